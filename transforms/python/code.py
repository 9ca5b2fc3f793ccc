"""The lines of one Python function, and what is known on the path that is being written."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from twolevel.runtime.module import Site

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


def called(function: str, *arguments: str) -> str:
    return f"{function}({', '.join(arguments)})"


def tuple_of(items: Sequence[str]) -> str:
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"


@dataclass(slots=True)
class Line:
    indent: int
    text: str
    site: Site | None = None
    catches: tuple[str, ...] = ()  # the operations that a `try` around it takes


class Code:
    """What is assumed on one path is forgotten before another is written."""

    def __init__(self) -> None:
        self.lines: list[Line] = []
        self.indent = 1
        self.loops = 0  # that the next line is in
        self.catches: tuple[str, ...] = ()
        self._undo: list[Callable[[], object]] = []

    def emit(self, text: str, site: Site | None = None) -> None:
        self.lines.append(Line(self.indent, text, site, self.catches))

    def assume(self, facts: dict[Key, Value], key: Key, value: Value) -> None:
        """Set an entry for the rest of this path."""
        self._undo.append(partial(facts.__setitem__, key, facts[key]) if key in facts else partial(facts.pop, key))
        facts[key] = value

    def mark(self) -> int:
        """A point to which `forget` can go back."""
        return len(self._undo)

    def forget(self, mark: int) -> None:
        while len(self._undo) > mark:
            self._undo.pop()()

    @contextmanager
    def indented(self) -> Iterator[None]:
        mark = self.mark()
        self.indent += 1
        yield
        self.indent -= 1
        self.forget(mark)
