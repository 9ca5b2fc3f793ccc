"""What a compiled module knows of itself: where its code came from, and how it meets Python."""

import threading
from collections.abc import Collection
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from twolevel.errors import Position
from twolevel.stacks import StackEntry, entry_in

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


class Limits(NamedTuple):
    max_steps: int | None
    max_depth: int | None
    pause_every: int | None


class Link:
    """What the units of one program have in common. A module that is not linked has one to itself."""

    def __init__(self, module: "Module | None" = None) -> None:
        self.module = module  # unless it is shared
        self.classes: Any = None  # of its direct functions, and of those in CPS
        self.steps: Any = None  # where its code counts: see `limits.py`
        self.counting: dict[int, list[Any]] = {}  # by thread: the steps of each run that is under way
        self.lock = threading.RLock()
        # By id: the Python functions that came in as converted values. Not all of them can be held weakly.
        self.imported: WeakValueDictionary[int, Any] = WeakValueDictionary()
        self.imported_for_good: dict[int, Any] = {}


class Module:
    """`shares`: a primitive may take a function, or give one.

    `may_pause`: an operation that it does not handle may be a pause.
    `resumes_errors`: an `#error` clause with a continuation may wait for it.
    `handles`: the operations that its source has a clause for, if it calls Python.
    `unconverted`: the names of the functions that can leave it only by way of a primitive.
    `source`: the name of a linked unit.
    """

    def __init__(
        self,
        source_map: SourceMap,
        depth: int,
        shares: bool = False,
        may_pause: bool = False,
        resumes_errors: bool = False,
        handles: Collection[str] = (),
        unconverted: Collection[str] = (),
        source: str | None = None,
        link: Link | None = None,
        limits: Limits | None = None,
    ) -> None:
        self.source_map = source_map
        self.depth = depth
        self.shares = shares
        self.may_pause = may_pause
        self.resumes_errors = resumes_errors
        self.handles = handles
        self.unconverted = frozenset(unconverted)
        self.source = source
        self.limits = limits
        self.is_linked = link is not None
        self.link = link or Link(self)

    def entries(self, number: int | None) -> list[StackEntry]:
        """A place and those that it was inlined at, innermost first."""
        found = []
        while number is not None:
            function, position, number = self.source_map.places[number]
            if function:
                found.append(entry_in(self.source, function, Position(*position) if position else None))
        return found


def module_of(code: Any) -> Module | None:
    """That of a compiled Python function."""
    module: Module | None = code.__globals__.get("MODULE")
    return module
