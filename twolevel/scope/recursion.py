"""Recursion without the Python stack.

A recursive function is written as a generator, with `yield` before each recursive call.
`run` keeps the pending calls in a list. A yielded value that is not a generator comes straight
back, so a leaf needs no generator of its own.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from types import GeneratorType
from typing import Any, TypeVar, overload

T = TypeVar("T")
Task = Generator[object, Any, T]  # what a `yield` gives depends on what is yielded, which no type can say


@overload
def run(task: Task[T]) -> T: ...
@overload
def run(task: Task[T] | T) -> T: ...
def run(task: object) -> object:
    """The task's result."""
    stack: list[Task[object]] = []
    result = task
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


def each(visit: Callable[..., object], items: Iterable[object]) -> Task[list[Any]]:
    """The result of each visit, in order."""
    results = []
    for item in items:
        results.append((yield visit(item)))
    return results


def descend(root: T, parts: Callable[[T], Sequence[T]]) -> Iterator[T]:
    """For a search that returns nothing to a parent: the root, then each of its parts likewise, from left to right."""
    stack = [root]
    while stack:
        yield (top := stack.pop())
        stack += parts(top)[::-1]


def reachable(roots: Iterable[T], successors: Callable[[T], Iterable[T]], seen: set[T] | None = None) -> list[T]:
    """Each node of a graph that the roots lead to, once. A search adds to `seen`, and stops at what is there."""
    seen = set() if seen is None else seen
    found = []
    waiting = list(roots)[::-1]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            found.append(node)
            waiting += successors(node)
    return found


def later(task: Task[T]) -> Task[T]:
    """For a last call that may recur: `yield from` alone would keep it on the Python stack."""
    result: T = yield task
    return result
