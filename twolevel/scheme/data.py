"""Scheme's data, as the reader gives them and macros rewrite them. An atom keeps the text it was written in."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NoReturn

from twolevel.errors import ParseError, Position


@dataclass(slots=True, eq=False)
class Mark:
    """A name that one macro expansion introduced. Unless something binds it, it means what `base` meant there."""

    base: "Key"
    depth: int  # of the scope in which the macro was defined


Key = str | Mark


@dataclass(slots=True, eq=False)
class Symbol:
    name: str
    text: str
    key: Key
    position: Position | None


@dataclass(slots=True, eq=False)
class Atom:
    """A number, boolean, character or string; or a reference to a label."""

    text: str
    position: Position | None


@dataclass(slots=True, eq=False)
class List:
    items: "tuple[Datum, ...]"
    tail: "Datum | None"  # never a list
    position: Position | None


@dataclass(slots=True, eq=False)
class Vector:
    items: "tuple[Datum, ...]"
    opener: str  # "#(" or "#u8("
    position: Position | None


@dataclass(slots=True, eq=False)
class Labeled:
    label: str
    datum: "Datum"
    position: Position | None


Datum = Symbol | Atom | List | Vector | Labeled


def make_list(items: Iterable[Datum], tail: Datum | None, position: Position | None) -> Datum:
    items = tuple(items)
    if isinstance(tail, List):
        return List(items + tail.items, tail.tail, position)
    return tail if tail is not None and not items else List(items, tail, position)


def standard(name: str, position: Position | None) -> Symbol:
    """A name with its standard meaning, whatever the program has bound."""
    return Symbol(name, name, Mark(name, 0), position)


def words(datum: Datum, spend: Callable[[int], object] = id) -> list[str]:
    """The datum's text, cut where there are spaces between its parts."""
    result: list[list[str]] = [[]]
    stack: list[Datum | str | None] = [datum]
    while stack:
        top = stack.pop()
        spend(1)
        if top is None:
            result.append([])
        elif isinstance(top, str | Symbol | Atom):
            result[-1].append(top if isinstance(top, str) else top.text)
        elif isinstance(top, Labeled):
            stack += top.datum, top.label
        else:
            parts = [*top.items, ".", top.tail] if isinstance(top, List) and top.tail else top.items
            spaced = [piece for part in reversed(parts) for piece in (None, part)][1:]
            stack += ")", *spaced, top.opener if isinstance(top, Vector) else "("
    return ["".join(word) for word in result]


def malformed(form: Datum, expected: str) -> NoReturn:
    head = form.items[0] if isinstance(form, List) and form.items else None
    what = f"malformed {head.name}" if isinstance(head, Symbol) else "malformed form"
    raise ParseError(f"{what}: expected {expected}", form.position)


def parts(
    form: Datum, expected: str, least: int = 0, most: int | None = None, within: Datum | None = None
) -> tuple[Datum, ...]:
    """The items of a proper list of the right length. An error names the form that it is `within`."""
    if isinstance(form, List) and form.tail is None and least <= len(form.items) <= (most or len(form.items)):
        return form.items
    head = within.items[:1] if isinstance(within, List) else None
    malformed(form if head is None else List(head, None, form.position), expected)


def name_of(datum: Datum, within: Datum) -> Symbol:
    if not isinstance(datum, Symbol):
        malformed(List(within.items[:1] if isinstance(within, List) else (), None, datum.position), "a name here")
    return datum
