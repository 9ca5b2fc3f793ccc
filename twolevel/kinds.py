"""What a pass can know of a value without knowing the value: its exact class, and perhaps a little more."""

from collections.abc import Callable
from typing import Any, NamedTuple

from twolevel import values


class Refinement(NamedTuple):
    """Some of the values of a class. `excludes` is a Python test for the others, with `{0}` for the value."""

    base: type
    holds: Callable[[Any], bool]
    excludes: str


Kind = type | Refinement

PAIR_OF_VALUES = Refinement(tuple, lambda value: len(value) == 2, "len({0}) != 2")
CONS_CELL = Refinement(values.List, lambda value: value is not values.NIL, "{0} is NIL")
NONZERO = Refinement(int, lambda value: value != 0, "{0} == 0")
_REFINEMENTS = {each.base: each for each in (PAIR_OF_VALUES, CONS_CELL, NONZERO)}

PLAIN = (int, bool, str)  # on two values of one of these, `=` is Python's `==`


def class_of(kind: Kind | None) -> type | None:
    return kind.base if isinstance(kind, Refinement) else kind


def kind_of(value: object) -> Kind:
    refinement = _REFINEMENTS.get(type(value))
    return refinement if refinement and refinement.holds(value) else type(value)


def satisfies(known: Kind | None, needed: Kind | None) -> bool:
    """Whether every value of the known kind is of the needed one. None is any value."""
    return needed is None or known is needed or class_of(known) is needed


def join(first: Kind | None, second: Kind | None) -> Kind | None:
    """What is known of a value that is of one kind or the other."""
    if first is second:
        return first
    return class_of(first) if class_of(first) is class_of(second) else None
