"""The other files of a program: those that it includes or loads, and its libraries."""

from collections import Counter
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from twolevel.errors import FilePosition, LimitError, ParseError, Position, TwoLevelError
from twolevel.scheme.data import Datum
from twolevel.scheme.reader import read
from twolevel.text import source

Location = str | PathLike[str]
LIBRARY_SUFFIXES = (".sld", ".sls", ".scm", ".ss", ".sch")
MAX_LOADS = 100  # of one file; thirty files that each load the next twice would never finish


class Files:
    def __init__(self, path: Location | None, folders: Iterable[Location], characters: int) -> None:
        self.main = None if path is None else Path(path)
        self.folders = [self.main.parent if self.main else Path(), *map(Path, folders)]
        self.characters = characters
        self.loads = Counter[Path]()
        self._read: set[Path] = set()

    def searched(self) -> str:
        return ", ".join(map(str, self.folders))

    def library(self, parts: Sequence[str]) -> Path | None:
        stem = "/".join(parts)
        return _first_file(folder / (stem + suffix) for folder in self.folders for suffix in LIBRARY_SUFFIXES)

    def included(self, name: str, at: Position | None, fold_case: bool) -> list[Datum]:
        return self.forms(self._found([name], "include", at), at, fold_case)

    def loaded(self, name: str, at: Position | None) -> list[Datum]:
        path = self._found([name, name + ".scm"], "load", at)
        self.loads[path.resolve()] += 1
        if self.loads[path.resolve()] > MAX_LOADS:
            raise LimitError(f"{path} is loaded more than {MAX_LOADS} times, and the output would hold each", at)
        return self.forms(path, at)

    def _found(self, names: Sequence[str], action: str, at: Position | None) -> Path:
        """The first file of those names: beside the file that names it, or else in the folders."""
        beside = [Path(at.path).parent] if isinstance(at, FilePosition) else []
        path = _first_file(folder / name for name in names for folder in (*beside, *self.folders))
        if path is None:
            raise ParseError(f"cannot find {names[0][:80]} in {self.searched()}; add its folder with -I", at)
        being_read = [self.main] if self.main else []
        outer = at
        while isinstance(outer, FilePosition):
            being_read.append(Path(outer.path))
            outer = outer.reached_from
        if path.resolve() in [each.resolve() for each in being_read]:
            raise ParseError(f"circular {action}: {path} is being read already", at)
        return path

    def forms(self, path: Path, at: Position | None, fold_case: bool = False) -> list[Datum]:
        def place(line: int, column: int) -> Position:
            position = FilePosition(line, column)
            position.path = str(path)
            position.reached_from = at
            return position

        try:
            with path.open("rb") as stream:
                text = source.read(stream)
        except OSError as error:
            raise ParseError(f"cannot read {path}: {error.strerror}", at) from None
        except TwoLevelError as error:
            raise type(error)(error.message, place(*error.position or (1, 1))) from None
        if path.resolve() not in self._read:
            self._read.add(path.resolve())
            self.characters += len(text)
        return read(text, place, fold_case)


def _first_file(paths: Iterable[Path]) -> Path | None:
    for path in paths:
        try:
            if path.is_file():
                return path
        except OSError:  # a name that is too long, say
            continue
    return None
