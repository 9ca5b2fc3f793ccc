"""What the next pass of the specializer must not try, since an earlier one found that it does not work.

A pass is optimistic: it unfolds calls and removes delimiters. Where that fails, it adds a restriction, and its output
is thrown away. The restrictions only grow, so the passes end.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from transforms.specialize.values import Path
from twolevel.term import Term

Item = TypeVar("Item", bound=Hashable)


@dataclass
class Restrictions:
    """A node of the source is known by its id."""

    loops: set[tuple[int, ...]] = field(default_factory=set)  # the shapes of the calls that come round again
    unknown_constants: dict[int, set[Path]] = field(default_factory=dict)  # by function: where a constant is ignored
    unknown_parts: dict[int, set[Path]] = field(default_factory=dict)  # and where any value is
    opened: set[int] = field(default_factory=set)  # the closures that a copy takes apart, since they differ each time
    kept: set[int] = field(default_factory=set)  # the functions that are called with nothing known
    shared: set[int] = field(default_factory=set)  # the clauses and shifts whose continuation is written only once
    staying: dict[int, str] = field(default_factory=dict)  # the delimiters that stay, and why
    has_kept_commonest: bool = False  # the functions that were unfolded most often, when the budget ran out
    shapes: dict[Hashable, int] = field(default_factory=dict)
    _pending: list[Callable[[], None]] = field(default_factory=list)
    _to_stay: dict[int, str] = field(default_factory=dict)

    def shape(self, *description: Hashable) -> int:
        return self.shapes.setdefault(description, len(self.shapes) + 1)

    def add(self, known: set[Item], item: Item) -> bool:
        """It takes effect in the next pass, so that none changes during one. False if it is not new."""
        if item not in known:
            self._pending.append(partial(known.add, item))
        return item not in known

    def generalize(self, function: int, path: Path, only_constants: bool = False) -> bool:
        """Take that part of the function's calls to be unknown."""
        if path == (0,):
            return self.add(self.kept, function)
        paths = self.unknown_constants if only_constants else self.unknown_parts
        return self.add(paths.setdefault(function, set()), path)

    def keep_delimiter(self, delimiter: Term, reason: str) -> None:
        self._to_stay.setdefault(id(delimiter), reason)

    def commit(self) -> bool:
        """Whether the pass added anything."""
        added = bool(self._pending or self._to_stay)
        for add in self._pending:
            add()
        self.staying = self._to_stay | self.staying
        self._pending = []
        self._to_stay = {}
        return added
