"""The table from lines of Python back to the source, which `twolevel/runtime/failures.py` reads."""

from collections.abc import Iterable

from twolevel.errors import Position
from twolevel.runtime.module import Place, Site, SourceMap
from twolevel.scope.recursion import Task, run
from twolevel.text.inlining import Inlining, inlining_of


class SourceMapWriter:
    def __init__(self) -> None:
        self.numbers: dict[Place, int] = {}
        self.calls: dict[tuple[Inlining, str], int] = {}
        self.lines: dict[str, dict[int, Site]] = {}
        self.frames: dict[str, int] = {}

    def place(self, function: str, position: Position | None) -> int:
        """The number of a position in a function of the IR, which `function` names."""
        if inlining := inlining_of(position):
            return run(self._place(function, position, inlining))
        return self.numbers.setdefault((function, position and (position[0], position[1]), None), len(self.numbers))

    def _place(self, function: str, position: Position | None, inlining: Inlining | None) -> Task[int]:
        if inlining and (inlining, function) not in self.calls:
            self.calls[inlining, function] = yield self._place(function, inlining.call, inlining.outer)
        where = (position[0], position[1]) if position else None
        place = (inlining.function, where, self.calls[inlining, function]) if inlining else (function, where, None)
        return self.numbers.setdefault(place, len(self.numbers))

    def table(self) -> SourceMap:
        return SourceMap(list(self.numbers), self.lines, self.frames)

    def text(self) -> str:
        def rows(items: Iterable[str]) -> str:
            return "".join(f"        {item},\n" for item in items)

        places = rows(map(repr, self.numbers))
        lines = rows(f"{name!r}: {sites!r}" for name, sites in self.lines.items() if sites)
        frames = rows(f"{name!r}: {place}" for name, place in self.frames.items())
        return f"SOURCE_MAP = SourceMap(\n    [\n{places}    ],\n    {{\n{lines}    }},\n    {{\n{frames}    }},\n)"
