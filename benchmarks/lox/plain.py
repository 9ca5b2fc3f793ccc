"""The Lox programs of this folder, as a Python programmer would write them. Their numbers are floats, as Lox's are."""

from collections.abc import Callable
from typing import Self


def calls(n: float) -> float:
    if n < 2.0:
        return n
    return calls(n - 1.0) + calls(n - 2.0)


def loops(size: float) -> float:
    total = i = 0.0
    while i < size:
        j = 0.0
        while j < size:
            total = total + i * j if i < j and j != 7.0 else total - 1.0
            j += 1.0
        i += 1.0
    return total


class Counter:
    def __init__(self, step: float) -> None:
        self.step = step
        self.total = 0.0

    def advance(self) -> Self:
        self.total += self.step
        return self

    def value(self) -> float:
        return self.total


class Doubling(Counter):
    def advance(self) -> Self:
        super().advance()
        return super().advance()


def methods(size: float) -> float:
    plain, doubling = Counter(1.0), Doubling(3.0)
    total = i = 0.0
    while i < size:
        total = total + plain.advance().value() + doubling.advance().value()
        i += 1.0
    return total


class Tree:
    def __init__(self, left: "Tree | None", right: "Tree | None") -> None:
        self.left = left
        self.right = right

    def size(self) -> float:
        if self.left is None:
            return 1.0
        return 1.0 + self.left.size() + self.right.size()  # type: ignore[union-attr]


def _grow(depth: float) -> Tree:
    if depth == 0.0:
        return Tree(None, None)
    return Tree(_grow(depth - 1.0), _grow(depth - 1.0))


def allocation(size: float) -> float:
    return sum(_grow(9.0).size() for _ in range(int(size)))


def _counter(step: float) -> Callable[[], float]:
    count = 0.0

    def following() -> float:
        nonlocal count
        count += step
        return count

    return following


def _twice(f: Callable[[], float]) -> Callable[[], float]:
    def both() -> float:
        return f() + f()

    return both


def closures(size: float) -> float:
    total = i = 0.0
    while i < size:
        f = _twice(_counter(i))
        total = total + f() + f()
        i += 1.0
    return total
