"""The one term type, and the `node` decorator that declares a kind of term.

A node says once which fields are children and which names it binds over them. Every generic
operation reads that declaration, and none of them recurses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter, is_
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

from twolevel.errors import Position

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform  # has frozen_default on Python 3.11
else:
    from typing import dataclass_transform


class Shape(NamedTuple):
    """What a kind of node declared."""

    fields: tuple[str, ...]
    scopes: dict[str, tuple[str, ...]]  # each child field, with the binder fields that reach it
    binders: tuple[str, ...]
    data: tuple[str, ...]
    children: Callable[[Any], tuple[Term, ...]]
    places: tuple[int, ...] | None  # where the children are among the fields, if each child field holds one term


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Term:
    """An immutable tree. Equality is structural, and ignores positions."""

    position: Position | None = field(default=None, kw_only=True)
    _shape: ClassVar[Shape]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Term):
            return NotImplemented
        pairs = zip(walk(self), walk(other), strict=False)
        return self is other or all(a is b or _label(a) == _label(b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash(tuple(hash(_label(each)) for each in walk(self)))

    def __str__(self) -> str:
        from twolevel.notation.printer import show

        return show(self)

    def __repr__(self) -> str:
        from twolevel.notation.printer import excerpt

        return f"<{type(self).__name__} {excerpt(self)}>"

    def _repr_html_(self) -> str:
        from html import escape

        from twolevel.notation.printer import excerpt

        return f"<pre>{escape(excerpt(self, unicode=True))}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (_flatten(self),)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self


Node = TypeVar("Node", bound=Term)


@dataclass_transform(frozen_default=True, eq_default=False)
def node(children: str = "", binds: Mapping[str, str] | None = None) -> Callable[[type[Node]], type[Node]]:
    """Declare a subclass of `Term` as a kind of node.

    `children` names the fields that hold a term or a tuple of terms. `binds` maps each field that
    holds a name, or a tuple of names, to the children in its scope. Other fields are plain data.
    """
    child_fields = children.split()
    reach = {binder: scope.split() for binder, scope in (binds or {}).items()}

    def declare(cls: type[Node]) -> type[Node]:
        cls.__doc__ = cls.__doc__ or cls.__name__  # or dataclass would make one up, slowly
        cls = dataclass(frozen=True, slots=True, eq=False, repr=False)(cls)
        types = {each.name: str(each.type) for each in fields(cls) if each.name != "position"}
        for name in (*child_fields, *reach):
            if name not in types:
                raise TypeError(f"{cls.__name__} has no field {name!r}")
        for binder, scope in reach.items():
            if not set(scope) <= set(child_fields):
                raise TypeError(f"{cls.__name__}: the scope of {binder!r} must be among the children")
        single = all(types[child] in _ONE_TERM for child in child_fields)
        cls._shape = Shape(
            fields=tuple(types),
            scopes={child: tuple(b for b in reach if child in reach[b]) for child in child_fields},
            binders=tuple(reach),
            data=tuple(name for name in types if name not in child_fields and name not in reach),
            children=_children_getter(child_fields, single),
            places=tuple(map(list(types).index, child_fields)) if single else None,
        )
        return cls

    return declare


_ONE_TERM = ("Term", str(Term))


def _children_getter(names: list[str], single: bool) -> Callable[[Any], tuple[Term, ...]]:
    if not names:
        return lambda term: ()
    if single and len(names) > 1:
        return attrgetter(*names)
    if single:
        only = attrgetter(names[0])
        return lambda term: (only(term),)
    if len(names) == 1:
        return lambda term: members(term, names[0])
    return lambda term: tuple([child for name in names for child in members(term, name)])


def members(term: Term, name: str) -> tuple[Any, ...]:
    """What a child or binder field holds, always as a tuple."""
    held = getattr(term, name)
    return held if type(held) is tuple else () if held is None else (held,)


def children(term: Term) -> tuple[Term, ...]:
    return term._shape.children(term)


def binders(term: Term) -> list[str]:
    return [name for binder in term._shape.binders for name in members(term, binder)]


def walk(term: Term) -> Iterator[Term]:
    """Every subterm, parents first, from left to right."""
    stack = [term]
    while stack:
        term = stack.pop()
        yield term
        stack += term._shape.children(term)[::-1]


def size(term: Term) -> int:
    """The number of nodes."""
    return sum(1 for _ in walk(term))


def distribute(term: Term, names: Iterable[str], items: Sequence[Any]) -> dict[str, Any]:
    """Deal a flat sequence out to the named fields, each taking as many as it holds in `term`."""
    dealt, start = {}, 0
    for name in names:
        held = getattr(term, name)
        if type(held) is tuple:
            dealt[name] = tuple(items[start : start + len(held)])
            start += len(held)
        elif held is not None:
            dealt[name] = items[start]
            start += 1
    return dealt


def rebuild(term: Node, new_children: Sequence[Term], **changes: Any) -> Node:
    """The same node over other children. It is `term` itself when nothing changes."""
    shape = term._shape
    if not changes and all(map(is_, new_children, shape.children(term))):
        return term
    if shape.places is None:
        changes |= distribute(term, shape.scopes, new_children)
    values = [changes[name] if name in changes else getattr(term, name) for name in shape.fields]
    for index, place in enumerate(shape.places or ()):
        values[place] = new_children[index]
    return type(term)(*values, position=changes.get("position", term.position))


def outline(term: Term) -> tuple[Any, ...]:
    """All of one node but its binders' names and its children. Types keep `1` apart from `true`."""
    shape = term._shape
    data = [(type(value), value) for name in shape.data for value in [getattr(term, name)]]
    return type(term), *data, *[len(members(term, name)) for name in (*shape.scopes, *shape.binders)]


def _label(term: Term) -> tuple[Any, ...]:
    return *outline(term), *binders(term)


_Row = tuple[type[Term], list[Any], Position | None]


def _flatten(term: Term) -> list[_Row]:
    """A table in which children are row numbers, so that `pickle` has nothing to recurse into."""
    rows: list[_Row] = []
    numbers: dict[int, int] = {}
    stack = [term]
    while stack:
        top = stack[-1]
        waiting = [child for child in children(top) if id(child) not in numbers]
        if waiting:
            stack += waiting
        elif id(stack.pop()) not in numbers:
            numbers[id(top)] = len(rows)
            links = distribute(top, top._shape.scopes, [numbers[id(c)] for c in children(top)])
            values = [links.get(name, getattr(top, name)) for name in top._shape.fields]
            rows.append((type(top), values, top.position))
    return rows


def _unflatten(rows: list[_Row]) -> Term:
    built: list[Term] = []
    for cls, values, position in rows:
        for index, name in enumerate(cls._shape.fields):
            link = values[index]
            if name in cls._shape.scopes and link is not None:
                values[index] = built[link] if type(link) is int else tuple(built[n] for n in link)
        built.append(cls(*values, position=position))
    return built[-1]
