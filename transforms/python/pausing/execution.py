"""One line of a program's history: from its start, a fork or a load, through each pause that is resumed."""

from typing import Any

from transforms.python.units import Unit
from twolevel.runtime.control import Run
from twolevel.runtime.limits import meter_for

FIRST_DEPTH = 25  # frames of Python's stack that any caller is taken to have left
SLACK = 1000  # objects


class Visited:
    """Immutable data that a walk has been through, by id, so that the next walk takes time only for what is new.

    It keeps that data alive, so it starts again whenever it has doubled.
    """

    def __init__(self) -> None:
        self._objects: dict[int, Any] = {}
        self._limit: int | None = None

    def for_next_walk(self) -> dict[int, Any]:
        if self._limit is None:
            self._limit = 2 * len(self._objects) + SLACK if self._objects else None
        elif len(self._objects) > self._limit:
            self._objects = {}
            self._limit = None
        return self._objects


class Execution(Run):
    """The run that each resumption goes on with. While it is paused, it holds all of the program's state."""

    __slots__ = ("arguments", "first_depth", "immutable", "unit")
    can_pause = True

    def __init__(self, unit: Unit, immutable: Visited | None = None) -> None:
        super().__init__(unit.module, None, meter_for(unit.module.limits, None))
        self.is_over = True  # while no trampoline drives it
        self.unit = unit
        self.first_depth = 0 if self.meter else min(FIRST_DEPTH, unit.module.depth)
        self.arguments: tuple[Any, ...] = ()  # that the program's value is yet to be called with
        self.immutable = immutable or Visited()  # data that holds nothing for a fork to copy
