"""The back end's rivals: plain Python, and the trampolined CPS that one would write by hand."""

from collections.abc import Callable, Iterator
from typing import Any

Continuation = Callable[[int], Any]


def fib(n: int) -> int:
    return n if n < 2 else fib(n - 1) + fib(n - 2)


def tak(x: int, y: int, z: int) -> int:
    return tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y)) if y < x else z


class _Escape(Exception):
    """Plain Python's escape. In ctak each one is used where it is caught, so no tag is needed."""


def ctak(x: int, y: int, z: int) -> int:
    try:
        raise _Escape(ctak(ctak(x - 1, y, z), ctak(y - 1, z, x), ctak(z - 1, x, y)) if y < x else z)
    except _Escape as escape:
        return int(escape.args[0])


def trampoline(function: Any, *arguments: Any) -> Any:
    arguments = (lambda value: (None, value), *arguments)
    while function is not None:
        function, arguments = function(*arguments)
    return arguments


def fib_cps(k: Continuation, n: int) -> Any:
    if n < 2:
        return k, (n,)
    return fib_cps, (lambda a: (fib_cps, (lambda b: (k, (a + b,)), n - 2)), n - 1)


def tak_cps(k: Continuation, x: int, y: int, z: int) -> Any:
    if not y < x:
        return k, (z,)

    def first(a: int) -> Any:
        return tak_cps, (lambda b: (tak_cps, (lambda c: (tak_cps, (k, a, b, c)), z - 1, x, y)), y - 1, z, x)

    return tak_cps, (first, x - 1, y, z)


def ctak_cps(k: Continuation, x: int, y: int, z: int) -> Any:
    def escape(k: Continuation) -> Any:
        return lambda ignored, value: (k, (value,))

    def step(k: Continuation, out: Any, x: int, y: int, z: int) -> Any:
        if not y < x:
            return out, (k, z)

        def first(a: int) -> Any:
            def second(b: int) -> Any:
                def third(c: int) -> Any:
                    return step, (k, escape(k), a, b, c)

                return step, (third, escape(third), z - 1, x, y)

            return step, (second, escape(second), y - 1, z, x)

        return step, (first, escape(first), x - 1, y, z)

    return step, (k, escape(k), x, y, z)


def sum_cps(k: Continuation, n: int) -> Any:
    return (sum_cps, (lambda total: (k, (n + total,)), n - 1)) if n else (k, (0,))


def ackermann(m: int, n: int) -> int:
    if m == 0:
        return n + 1
    return ackermann(m - 1, 1) if n == 0 else ackermann(m - 1, ackermann(m, n - 1))


def counting(i: int) -> int:
    total = 0
    while i != 0:
        total += i
        i -= 1
    return total


def mapping(rounds: int) -> int:
    return sum(sum([x * n for x in range(1, 51)]) for n in range(1, rounds + 1))


def generating(limit: int) -> int:
    def up() -> Iterator[int]:
        i = 1
        while i <= limit:
            yield i
            i += 1

    total = 0
    for item in up():
        total += item
    return total


def searching(limit: int) -> int:
    def choose(low: int) -> Iterator[int]:
        yield from range(low, limit + 1)

    return sum(a * a + b * b == c * c for a in choose(1) for b in choose(a) for c in choose(b))
