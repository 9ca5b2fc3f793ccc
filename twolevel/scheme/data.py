"""Scheme's data, as the reader gives them and macros rewrite them. An atom keeps the text it was written in."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NoReturn

from twolevel.errors import ParseError, Position
from twolevel.traversal import Task, descend, each, run


@dataclass(slots=True, eq=False)
class Mark:
    """A name that one macro expansion introduced. Unless something binds it, it means what `base` meant there."""

    base: "Key"
    depth: int  # of the scope in which the macro was defined


@dataclass(slots=True, eq=False)
class Private:
    """A name as one library wrote it."""

    name: str
    namespace: "Namespace"


class Namespace(dict[str, Private]):
    def __missing__(self, name: str) -> Private:
        return self.setdefault(name, Private(name, self))


Key = str | Mark | Private


def namespace_of(key: Key) -> Namespace | None:
    """None for the program's."""
    while isinstance(key, Mark):
        key = key.base
    return key.namespace if isinstance(key, Private) else None


def key_in(namespace: Namespace | None, name: str) -> Key:
    return name if namespace is None else namespace[name]


@dataclass(slots=True, eq=False)
class Symbol:
    name: str
    text: str
    key: Key
    position: Position | None


@dataclass(slots=True, eq=False)
class Atom:
    """A number, boolean, character, string or keyword."""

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
    """Each reference to the label is this same object, so data may be circular through it."""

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


def standard_list(position: Position | None, *items: Datum | str | int) -> List:
    """A form that a macro writes. A string stands for the standard name, and an integer for the number."""

    def datum(item: Datum | str | int) -> Datum:
        if isinstance(item, str):
            return standard(item, position)
        return Atom(str(item), position) if isinstance(item, int) else item

    return List(tuple(map(datum, items)), None, position)


def starts_with(form: Datum, *names: str) -> bool:
    return (
        isinstance(form, List) and bool(form.items) and isinstance(head := form.items[0], Symbol) and head.name in names
    )


def inside(datum: Datum) -> Iterator[Datum]:
    """The datum and its parts, short of those under a label."""

    def items(whole: Datum) -> Sequence[Datum]:
        if isinstance(whole, List) and whole.tail:
            return (*whole.items, whole.tail)
        return whole.items if isinstance(whole, List | Vector) else ()

    return descend(datum, items)


def moved_into(namespace: Namespace | None, whole: Datum) -> Datum:
    """The datum as though that library had written it."""
    return with_keys(whole, lambda symbol: key_in(namespace, symbol.name))


def with_keys(whole: Datum, key_of: Callable[[Symbol], Key]) -> Datum:
    """The same text, in which each name has the given key."""

    def compound(datum: List | Vector) -> Task[Datum]:
        items = tuple((yield each(visit, datum.items)))
        if isinstance(datum, Vector):
            return Vector(items, datum.opener, datum.position)
        return List(items, datum.tail and (yield visit(datum.tail)), datum.position)

    def atom(datum: Datum) -> Datum:
        return Symbol(datum.name, datum.text, key_of(datum), datum.position) if isinstance(datum, Symbol) else datum

    def visit(datum: Datum) -> Task[Datum] | Datum:
        return compound(datum) if isinstance(datum, List | Vector) else atom(datum)

    return run(compound(whole)) if isinstance(whole, List | Vector) else atom(whole)


def words(datum: Datum, spend: Callable[[int], object] = id, label: Callable[[str], str] = str) -> list[str]:
    """The datum's text, cut where there are spaces between its parts. `label` may choose another for each label."""
    labels: dict[Labeled, str] = {}
    result: list[list[str]] = [[]]
    stack: list[Datum | str | None] = [datum]
    while stack:
        top = stack.pop()
        spend(1)
        if top is None:
            result.append([])
        elif isinstance(top, str | Symbol | Atom):
            result[-1].append(top if isinstance(top, str) else top.text)
        elif isinstance(top, Labeled) and top in labels:
            result[-1].append(labels[top].replace("=", "#"))
        elif isinstance(top, Labeled):
            stack += top.datum, labels.setdefault(top, label(top.label))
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
