"""Recursion without the Python stack.

A recursive function is written as a generator, with `yield` before each recursive call.
`run` keeps the pending calls in a list. A yielded value that is not a generator comes straight
back, so a leaf needs no generator of its own.
"""

from collections.abc import Callable, Generator, Iterable
from types import GeneratorType
from typing import Any, Generic, TypeVar

from twolevel.term import Term, children, distribute, members, rebuild

T = TypeVar("T")
Task = Generator[Any, Any, T]


def run(task: Task[T] | T) -> T:
    stack: list[Any] = []
    result: Any = task
    while True:
        if type(result) is GeneratorType:
            stack.append(result)
            result = None
        elif not stack:
            return result  # type: ignore[no-any-return]
        try:
            result = stack[-1].send(result)
        except StopIteration as finished:
            stack.pop()
            result = finished.value


def each(visit: Callable[[Any], Any], items: Iterable[Any]) -> Task[list[Any]]:
    results = []
    for item in items:
        results.append((yield visit(item)))
    return results


def map_children(term: Term, visit: Callable[[Term], Any]) -> Task[Term]:
    """`term` over its visited children, for passes that do not care about scope."""
    return rebuild(term, (yield from each(visit, children(term))))


class Scope(Generic[T]):
    """What each name means at the point that a depth-first traversal has reached."""

    def __init__(self, outermost: Iterable[tuple[str, T]] = ()) -> None:
        self._meanings: dict[str, list[T]] = {name: [meaning] for name, meaning in outermost}

    def push(self, name: str, meaning: T) -> None:
        self._meanings.setdefault(name, []).append(meaning)

    def pop(self, name: str) -> None:
        self._meanings[name].pop()

    def get(self, name: str) -> T | None:
        meanings = self._meanings.get(name)
        return meanings[-1] if meanings else None

    def within(self, bindings: Iterable[tuple[str, T]], visit: Callable[..., Any], *what: Any) -> Task[Any]:
        """`visit(*what)` with the bindings in force."""
        bindings = list(bindings)
        for name, meaning in bindings:
            self.push(name, meaning)
        result = yield visit(*what)
        for name, _ in bindings:
            self.pop(name)
        return result

    def descend(
        self, term: Term, bind: Callable[[str], tuple[str, T]], visit: Callable[[Term, str], Any]
    ) -> Task[Term]:
        """Rebuild `term`. `bind` gives each binder a name and a meaning; `visit` gets a child and its field."""
        shape = term._shape
        bound: dict[str, list[tuple[str, str, T]]] = {}
        results = []
        for field, reaching in shape.scopes.items():
            for binder in reaching:
                if binder not in bound:
                    bound[binder] = [(name, *bind(name)) for name in members(term, binder)]
                for name, _, meaning in bound[binder]:
                    self.push(name, meaning)
            for child in members(term, field):
                results.append((yield visit(child, field)))
            for binder in reaching:
                for name, _, _ in bound[binder]:
                    self.pop(name)
        changes: dict[str, Any] = {}
        for binder, entries in bound.items():
            if any(old != new for old, new, _ in entries):
                changes |= distribute(term, [binder], [new for _, new, _ in entries])
        return rebuild(term, results, **changes)
