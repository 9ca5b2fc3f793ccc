"""Recursion without the Python stack.

A recursive function is written as a generator, with `yield` before each recursive call.
`run` keeps the pending calls in a list. A yielded value that is not a generator comes straight
back, so a leaf needs no generator of its own.
"""

from collections.abc import Callable, Generator, Iterable
from types import GeneratorType
from typing import Any, Generic, TypeVar, overload

from twolevel.term import Term, children, rebuild

T = TypeVar("T")
Task = Generator[Any, Any, T]


@overload
def run(task: Task[T]) -> T: ...
@overload
def run(task: Task[T] | T) -> T: ...
def run(task: Any) -> Any:
    stack: list[Any] = []
    result: Any = task
    while True:
        if type(result) is GeneratorType:
            stack.append(result)
            result = None
        elif not stack:
            return result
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
