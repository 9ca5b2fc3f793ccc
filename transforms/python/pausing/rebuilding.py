"""How a graph of objects is copied, for a fork and for a snapshot: as a flat list of calls, so that nothing recurs.

Each object has a *recipe*: a call that makes it, perhaps blank, and calls that fill it. An operand of a call stands for
its own copy. The calls that run none of the user's code come first. So when a key is hashed or a constructor is
called, all that can be complete is complete. Those calls are made for parts before wholes, as `pickle` makes them.
"""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from transforms.python.pausing import builders
from twolevel.runtime.boundary import ATOMIC

_CONTAINERS = (list, dict, set)


class Phase(IntEnum):
    MAKE = 0
    FILL = 1
    USERS = 2  # it may run the user's code, which reads its operands
    REPAIR = 3
    CHECK = 4


MAKE, FILL, USERS, REPAIR, CHECK = Phase


class Call(NamedTuple):
    phase: Phase
    function: Callable[..., Any] | None  # None fetches an object from outside the copy
    operands: tuple[Any, ...]
    original: Any = None  # what its result is the copy of; None for a call that fills its first operand


class Recipe:
    """An object that `is_immutable` need not be copied if none of its operands is."""

    __slots__ = ("fills", "is_immutable", "make")

    def __init__(self, make: Call, fills: Sequence[Call] = (), is_immutable: bool = False) -> None:
        self.make = make
        self.fills = fills
        self.is_immutable = is_immutable


class Rebuilder:
    """`recipe_of` gives None for an object that stands for itself. With `shared`, so does unchanged immutable data."""

    def __init__(self, recipe_of: Callable[[Any], Recipe | None], shared: dict[int, Any] | None = None) -> None:
        self.recipe_of = recipe_of
        self.shared = shared
        self.seen: dict[int, Any] = {}  # it keeps them alive, since some were made for a recipe
        self.copied: set[int] = set()
        self.phases: list[list[Call]] = [[], [], [], [], []]

    def add(self, whole: Any) -> None:
        """Add the calls for all that it reaches."""
        seen = self.seen
        shared = self.shared or ()
        stack = [whole]
        while stack:
            value = stack.pop()
            if type(value) is Recipe:
                self.finish(value)
            elif type(value) not in ATOMIC and id(value) not in seen and id(value) not in shared:
                seen[id(value)] = value
                if recipe := self.recipe_of(value):
                    self.copied.add(id(value))
                    stack.append(recipe)
                    stack += recipe.make.operands
                    for fill in recipe.fills:
                        stack += fill.operands

    def finish(self, recipe: Recipe) -> None:
        make = recipe.make
        if recipe.is_immutable and self.shared is not None and self.copied.isdisjoint(map(id, make.operands)):
            self.copied.remove(id(make.original))
            self.shared[id(make.original)] = make.original
            return
        self.phases[make.phase].append(make)
        for fill in recipe.fills:
            self.phases[fill.phase].append(fill)

    def calls(self) -> Iterator[Call]:
        """In the order of their phases, except that each waits until its operands are made."""
        # An object's id is missing until it is made; and the negative of a container's, until that is filled.
        missing = set(self.copied)
        if self.phases[USERS]:
            fills = [call for call in self.phases[FILL] + self.phases[USERS] if call.original is None]
            missing |= {-id(call.operands[0]) for call in fills if type(call.operands[0]) in _CONTAINERS}
        waiting: dict[int, list[tuple[Call, Iterator[int]]]] = {}
        for first in (call for phase in self.phases for call in phase):
            ready = [(first, _needs(first))] if missing else []
            if not missing:
                yield first
            while ready:
                call, needs = ready.pop()
                need = next(filter(missing.__contains__, needs), None)
                if need is None:
                    yield call
                    done = id(call.original) if call.original is not None else -id(call.operands[0])
                    missing.discard(done)
                    if done in waiting:
                        ready += sorted(waiting.pop(done), key=lambda each: -each[0].phase)
                elif call.function is builders.assign and len(call.operands) > 3:  # a hash may need the others
                    singles = [(call.operands[0], *item) for item in builders.pairs(call.operands[1:])]
                    ready += [(Call(FILL, builders.assign, each), map(id, each)) for each in reversed(singles)]
                else:
                    waiting.setdefault(need, []).append((call, needs))
        for (call, _), *_ in waiting.values():
            kind = type(call.operands[0] if call.original is None else call.original).__name__
            raise ValueError(f"a {kind} is in a cycle of objects, each of which is made from the next")

    def copies(self, made: dict[int, Any]) -> dict[int, Any]:
        """Make the calls, and add each copy to `made`, under the id of its original."""
        for _, function, operands, original in self.calls():
            result = function(*map(made.get, map(id, operands), operands)) if function else original
            if original is not None:
                made[id(original)] = result
        return made


def _needs(call: Call) -> Iterator[int]:
    if call.phase is not USERS:
        return map(id, call.operands)
    read = call.operands[call.original is None :]
    return iter([*map(id, call.operands), *[-id(each) for each in read]])
