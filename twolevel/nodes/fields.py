"""Check what a node holds against what it declared. `base` is `Term`, whose module is built on this one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, NamedTuple, get_args, get_origin

from twolevel.errors import Position, ShapeError
from twolevel.nodes.containers import leaves
from twolevel.primitives import Primitive
from twolevel.scope.recursion import descend


class Expectation(NamedTuple):
    """What a field of one of the library's own nodes must hold: one of a class, or a tuple of them."""

    kind: type
    noun: str
    many: bool = False
    optional: bool = False


def expectation(annotation: Any, base: type) -> Expectation | None:
    """None for a field that is not checked."""
    if get_origin(annotation) is tuple:
        item = expectation(get_args(annotation)[0], base)
        return item._replace(many=True) if item and get_args(annotation)[1:] == (...,) else None
    if annotation in (str, "str", str | None):
        return Expectation(str, "a string", optional=annotation == str | None)
    if annotation is int:
        return Expectation(int, "an integer")
    if annotation is Primitive:
        return Expectation(Primitive, 'a Primitive, such as PRIMITIVES["+"]')
    if isinstance(annotation, type) and issubclass(annotation, base):
        return Expectation(annotation, "a term" if annotation is base else f"a {annotation.__name__}")
    return None


def conformed(expected: Expectation, name: str, node: object, held: Any, position: Position | None) -> object:
    """What the field is to hold: a list becomes a tuple, and a subclass of `str` a plain one. Or else an error."""
    where = f"{type(node).__name__}.{name}"

    def one(item: object, verb: str) -> object:
        if not isinstance(item, expected.kind) and not (item is None and expected.optional):
            raise ShapeError(f"{where} must {verb} {expected.noun}, not {_described(item)}", position)
        return str.__str__(item) if isinstance(item, str) else item

    if not expected.many:
        return one(held, "be")
    if not isinstance(held, Iterable) or isinstance(held, str):
        raise ShapeError(f"{where} must be a tuple or a list, not {_described(held)}", position)
    return tuple([one(item, "hold, in each place,") for item in held])


def _described(value: object) -> str:
    return repr(value)[:40] if value is None or isinstance(value, str | int | float) else f"a {type(value).__name__}"


def checking(initialize: Callable[..., None], opaque: Sequence[str], base: type[Any]) -> Callable[..., None]:
    """The `__init__` of a user's node."""

    @wraps(initialize)
    def checked(term: Any, *values: Any, **named: Any) -> None:
        initialize(term, *values, **named)
        for name in term._shape.fields:
            if name not in opaque and (problem := _problem(term._shape, name, getattr(term, name), base)):
                raise ShapeError(f"{type(term).__name__}.{name} {problem}", term.position)

    return checked


def _problem(shape: Any, name: str, held: object, base: type[Any]) -> str | None:
    is_child = name in shape.scopes and name not in shape.uses
    if isinstance(held, base if is_child else str | int):
        return None if is_child or isinstance(held, str) or name in shape.data else "must hold names, as strings"
    parts = list(_contents(held, base))
    terms = [part for part in parts if isinstance(part, base) and part._has_variables]
    if name in shape.data:
        advice = f'add it to children="..." in @node, or to data="{name}" if no pass should look into it'
        return f"holds a term, but is declared as data; {advice}" if terms else None
    if not is_child:
        plain = all(part is None or isinstance(part, str | tuple | list) for part in parts)
        return None if plain else "must hold names: a string, or a tuple or list of them; declare terms as children"
    found = list(leaves(held, base))
    hidden = {id(term) for term in terms} - set(map(id, found))
    if (
        hidden
        or any(isinstance(part, Iterator) for part in parts)
        or not (held is None or isinstance(held, tuple | list | Mapping))
    ):
        advice = (
            "use a term, None, or tuples, lists and dicts of terms, and declare a class that holds terms with @node"
        )
        return f"is a child, but holds a {type(held).__name__} that passes cannot follow; {advice}"
    return None


def _contents(held: object, base: type[Any]) -> Iterator[object]:
    """Everything inside a field, short of what is inside a term."""
    seen: dict[int, object] = {}

    def parts(whole: Any) -> Sequence[object]:
        if isinstance(whole, (base, str, bytes, int, type)) or id(whole) in seen or callable(whole):
            return ()
        seen[id(whole)] = whole
        if isinstance(whole, Mapping):
            return [*whole, *whole.values()]
        if isinstance(whole, Sequence | set | frozenset) and not isinstance(whole, range):
            return list(whole)
        return [getattr(whole, each.name, None) for each in fields(whole)] if is_dataclass(whole) else ()

    return descend(held, parts)
