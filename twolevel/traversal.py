"""Recursion over terms, with or without their scopes. `recursion.py` has the mechanism."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, Generic

from twolevel.scope.recursion import T, Task, descend, each, later, reachable, run
from twolevel.term import Term, children, rebuild, walk

__all__ = ["Scope", "Task", "descend", "each", "later", "map_children", "reachable", "run"]


def map_children(term: Term, visit: Callable[[Term], Task[Term] | Term]) -> Task[Term]:
    """`term` over its visited children, for passes that do not care about scope."""
    return rebuild(term, (yield from each(visit, children(term))))


def unshared(term: Term) -> Term:
    """The term as a tree, for a pass that notes facts by the `id` of a node. Only leaves may still stand twice."""
    inner = [id(part) for part in walk(term) if children(part)]
    if len(set(inner)) == len(inner):
        return term

    def copy(part: Term) -> Task[Term]:
        return rebuild(part, (yield from each(copy, children(part))), position=part.position)

    return run(copy(term))


class Scope(Generic[T]):
    """What each name means at the point that a depth-first traversal has reached."""

    def __init__(self, outermost: Iterable[tuple[str, T]] = ()) -> None:
        self.meanings: dict[str, list[T]] = defaultdict(list, {name: [meaning] for name, meaning in outermost})

    def push(self, name: str, meaning: T) -> None:
        """Bind the name, until `pop`."""
        self.meanings[name].append(meaning)

    def pop(self, name: str) -> None:
        """End its innermost binding."""
        self.meanings[name].pop()

    def get(self, name: str) -> T | None:
        """Its innermost meaning, or None if it has none."""
        meanings = self.meanings.get(name)
        return meanings[-1] if meanings else None

    def within(self, bindings: Iterable[tuple[str, T]], visit: Callable[..., object], *what: object) -> Task[Any]:
        """`visit(*what)` with the bindings in force."""
        bindings = list(bindings)
        for name, meaning in bindings:
            self.push(name, meaning)
        result = yield visit(*what)
        for name, _ in bindings:
            self.pop(name)
        return result
