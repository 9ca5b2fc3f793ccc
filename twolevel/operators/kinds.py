"""What a pass can know of a value without knowing the value: its exact class, and perhaps a little more."""

from typing import NamedTuple

from twolevel import values


class Refinement(NamedTuple):
    """Some of the values of a class. `excludes` is a Python test for the others, with `{0}` for the value."""

    base: type
    excludes: str


Kind = type | Refinement

PAIR_OF_VALUES = Refinement(tuple, "len({0}) != 2")
CONS_CELL = Refinement(values.List, "{0} is NIL")
LEFT = Refinement(values.Sum, "not {0}.is_left")
RIGHT = Refinement(values.Sum, "{0}.is_left")
NONZERO = Refinement(int, "{0} == 0")
_BY_TAG: dict[str | None, Refinement] = {",": PAIR_OF_VALUES, "::": CONS_CELL, "inl": LEFT, "inr": RIGHT}

PLAIN = (int, bool, str)  # on two values of one of these, `=` is Python's `==`


def class_of(kind: Kind | None) -> type | None:
    return kind.base if isinstance(kind, Refinement) else kind


def kind_of(value: object) -> Kind:
    return NONZERO if type(value) is int and value else _BY_TAG.get(values.tag_of(value), type(value))


def satisfies(known: Kind | None, needed: Kind | None) -> bool:
    """Whether every value of the known kind is of the needed one. None is any value."""
    return needed is None or known == needed or class_of(known) is needed


def join(first: Kind | None, second: Kind | None) -> Kind | None:
    """What is known of a value that is of one kind or the other."""
    if first == second:
        return first
    return class_of(first) if class_of(first) is class_of(second) else None
