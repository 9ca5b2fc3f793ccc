"""Primitive operations. A term holds its primitives, so there is no table to register them in."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from twolevel import values


@dataclass(frozen=True, slots=True, repr=False)
class Primitive:
    """A direct-style operation. Unless it is `pure`, it runs exactly once, in source order."""

    name: str
    arity: int
    implementation: Callable[..., Any]
    pure: bool = False

    def __repr__(self) -> str:
        return f"<Primitive {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self is PRIMITIVES.get(self.name) or self is CHECKING.get(self.name):
            return _standard, (self.name,)
        return Primitive, (self.name, self.arity, self.implementation, self.pure)


def _standard(name: str) -> Primitive:
    return PRIMITIVES.get(name) or CHECKING[name]


def _on_integers(name: str, operation: Callable[[int, int], object]) -> Primitive:
    def checked(left: Any, right: Any) -> object:
        if type(left) is int is type(right):
            return operation(left, right)
        return operation(values.integer(name, left), values.integer(name, right))

    return Primitive(name, 2, checked, pure=True)


PRIMITIVES = {
    primitive.name: primitive
    for primitive in (
        _on_integers("+", operator.add),
        _on_integers("-", operator.sub),
        _on_integers("*", operator.mul),
        _on_integers("<", operator.lt),
        _on_integers("<=", operator.le),
        _on_integers(">", operator.gt),
        _on_integers(">=", operator.ge),
        Primitive("=", 2, values.equal, pure=True),
        Primitive("<>", 2, values.unequal, pure=True),
        Primitive(",", 2, values.pair, pure=True),
        Primitive("::", 2, values.cons, pure=True),
        Primitive("^", 2, values.concatenate, pure=True),
        Primitive("not", 1, values.negate, pure=True),
        Primitive("fst", 1, values.first, pure=True),
        Primitive("snd", 1, values.second, pure=True),
        Primitive("inl", 1, values.inject_left, pure=True),
        Primitive("inr", 1, values.inject_right, pure=True),
        Primitive("null", 1, values.is_null, pure=True),
        Primitive("/", 2, values.divide),
        Primitive("mod", 2, values.modulo),
        Primitive("hd", 1, values.head),
        Primitive("tl", 1, values.tail),
        Primitive("print", 1, values.write),
    )
}


def can_fail(operator: Primitive) -> bool:
    """Whether a failure of it performs `#error`."""
    return not (operator.pure or operator is PRIMITIVES["print"] or operator.name.startswith(CHECKED))


def attempted(operator: Primitive) -> Primitive:
    """`?q`, which gives what `values.attempt` does. CPS has it where a handler waits for the failure of `q`."""
    if PRIMITIVES.get(operator.name) is operator and CHECKED + operator.name in CHECKING:
        return CHECKING[CHECKED + operator.name]
    return Primitive(CHECKED + operator.name, operator.arity, partial(values.attempt, operator.implementation))


CHECKED = "?"
FAIL, UNHANDLED = Primitive("?fail", 1, values.fail), Primitive("?unhandled", 1, values.unhandled)
CHECKING = {FAIL.name: FAIL, UNHANDLED.name: UNHANDLED}
CHECKING |= {CHECKED + name: attempted(operator) for name, operator in PRIMITIVES.items() if can_fail(operator)}
PAIR, CONS, INL, INR, PRINT = (PRIMITIVES[name] for name in (",", "::", "inl", "inr", "print"))
CONSTRUCTORS = (PAIR, CONS, INL, INR)
