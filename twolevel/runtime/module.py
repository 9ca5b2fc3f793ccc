"""What a compiled module knows of itself: where its code came from, and how it meets Python."""

from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from twolevel.errors import Position
from twolevel.stacks import StackEntry

Place = tuple[str, tuple[int, int] | None, int | None]
Site = tuple[int] | tuple[int, str, int, int]


class SourceMap(NamedTuple):
    """Where each part of a compiled module came from.

    A place is a function of the source, a position in it, and the number of the place that it was inlined at.
    A site is the number of a place; and for a call of an unknown function, what `check_call` takes.
    """

    places: list[Place]
    lines: dict[str, dict[int, Site]]  # by Python function, and line in it; line 0 is the function's own place
    frames: dict[str, int]  # by segment: the place of the call that it waits for

    def entries(self, number: int | None) -> list[StackEntry]:
        """A place and those that it was inlined at, innermost first."""
        found = []
        while number is not None:
            function, position, number = self.places[number]
            if function:
                found.append(StackEntry(function, Position(*position) if position else None))
        return found


class Module:
    """`calls_python`: it may hand a function to Python code while it runs. `shares`: to a primitive, in particular.

    `may_pause`: an operation that it does not handle is a pause, and no error.
    `resumes_errors`: it has an `#error` clause with a continuation.
    """

    def __init__(
        self,
        namespace: dict[str, Any],
        source_map: SourceMap,
        depth: int,
        calls_python: bool,
        shares: bool,
        may_pause: bool = False,
        resumes_errors: bool = False,
    ) -> None:
        self.namespace = namespace
        self.source_map = source_map
        self.depth = depth
        self.calls_python = calls_python
        self.shares = shares
        self.may_pause = may_pause
        self.resumes_errors = resumes_errors
        self.runs: set[object] = set()  # that are under way, on any thread
        # By id: the Python functions that came in as converted values. Not all of them can be held weakly.
        self.imported: WeakValueDictionary[int, Any] = WeakValueDictionary()
        self.imported_for_good: dict[int, Any] = {}
