"""The one term type, and the `node` decorator that declares a kind of term.

A node says once which fields are children, how each is evaluated, and which names it binds and uses. Every generic
operation reads that declaration, and none of them recurses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from itertools import repeat
from operator import attrgetter, is_
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

from twolevel.errors import Position, ShapeError, check_choice
from twolevel.nodes.constructors import LazyInitializer, remaker
from twolevel.nodes.containers import KeysCollide, leaves, refilled, skeleton
from twolevel.nodes.fields import checking
from twolevel.scope.recursion import Task, each, run

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform  # has frozen_default on Python 3.11
else:
    from typing import dataclass_transform


class Role(Enum):
    OPERAND = "evaluated once, before the node does anything"
    ARGUMENT = "an operand by value, and suspended by name"
    BRANCH = "perhaps evaluated, last, with a continuation that is shared"
    TAIL = "evaluated last, with the node's own continuation"
    SUSPENDED = "evaluated with a continuation of its own, if ever"
    UNKNOWN = "not declared"


Holds = Literal["value", "argument", "computation"]


@dataclass(slots=True, eq=False, repr=False)
class Shape:
    """What a kind of node declared. Every traversal reads it, and slots are read sooner than a named tuple's fields."""

    fields: tuple[str, ...]
    scopes: dict[str, tuple[str, ...]]  # each child field, with the binder fields that reach it
    binders: tuple[str, ...]
    data: tuple[str, ...]
    children: Callable[[Any], tuple[Term, ...]]
    places: tuple[int, ...] | None  # where the children are among the fields, if each child field holds one term
    roles: Mapping[str, Role]
    holds: Holds  # what the variables that it binds hold
    uses: tuple[str, ...]  # these count as child fields too, of variables
    steps: tuple[tuple[str, tuple[str, ...]], ...]  # the items of `scopes`
    nested: bool  # a field may be any nest of containers, not only a term or a tuple of them


# How a term is shown. The printer, which is built on this module, fills it in.
DISPLAY: dict[str, Callable[[Term], str]] = {}


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Term:
    """An immutable tree. Equality is structural, and ignores positions."""

    position: Position | None = field(default=None, kw_only=True)
    _shape: ClassVar[Shape]
    _has_variables: ClassVar[bool] = True

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Term):
            return NotImplemented
        pairs = zip(walk(self), walk(other), strict=False)
        return self is other or all(a is b or _label(a) == _label(b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash(tuple(map(_hash, walk(self))))

    def __str__(self) -> str:
        return DISPLAY["text"](self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {DISPLAY['excerpt'](self)}>"

    def _repr_html_(self) -> str:
        return DISPLAY["html"](self)

    def __reduce__(self) -> tuple[object, ...]:
        return _unflatten, (_flatten(self),)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self


Node = TypeVar("Node", bound=Term)


@dataclass_transform(frozen_default=True, eq_default=False)
def node(
    children: str = "",
    binds: Mapping[str, str] | None = None,
    *,
    uses: str = "",
    data: str = "",
    operands: str = "",
    arguments: str = "",
    branches: str = "",
    tail: str = "",
    suspended: str = "",
    holds: Holds | None = None,
) -> Callable[[type[Node]], type[Node]]:
    """Declare a subclass of `Term` as a kind of node.

    `children` names the fields that hold terms, in any nest of tuples, lists and mappings. `binds` maps each field
    that holds names to the children in their scope, and `uses` names the fields that refer to variables. Other fields
    are plain data, and may hold a term only if `data` names them. The remaining keywords give children their `Role`.
    """
    reach = {binder: scope.split() for binder, scope in (binds or {}).items()}
    given = zip(Role, (operands, arguments, branches, tail, suspended), strict=False)
    roles = {name: role for role, names in given for name in names.split()}
    child_fields = [*children.split(), *uses.split()]
    check_choice("holds", holds or "value", Holds)

    def declare(cls: type[Node]) -> type[Node]:
        cls.__doc__ = cls.__doc__ or cls.__name__  # or dataclass would make one up, slowly
        foreign = cls.__module__.partition(".")[0] not in ("twolevel", "transforms")
        cls = dataclass(frozen=True, slots=True, eq=False, repr=False, init=foreign)(cls)
        types = {each.name: str(each.type) for each in fields(cls) if each.name != "position"}
        for name in (*child_fields, *reach, *data.split()):
            if name not in types:
                raise ShapeError(f"{cls.__name__} has no field {name!r}")
        for what, names in {
            "the fields with a role": list(roles),
            **{f"the scope of {b!r}": reach[b] for b in reach},
        }.items():
            if not set(names) <= set(child_fields):
                raise ShapeError(f"{cls.__name__}: {what} must be among the children")
        if len(set(child_fields)) < len(child_fields) or set(uses.split()) & set(reach):
            raise ShapeError(f"{cls.__name__}: a field that uses a name can be neither a child nor a binder")
        nested = foreign or bool(uses)
        single = not nested and all(types[child] in _ONE_TERM for child in child_fields)
        base = getattr(cls, "_shape", None)
        known = {**(base.roles if base else {}), **roles}
        scopes = {child: tuple(b for b in reach if child in reach[b]) for child in child_fields}
        cls._shape = Shape(
            fields=tuple(types),
            scopes=scopes,
            binders=tuple(reach),
            data=tuple(name for name in types if name not in child_fields and name not in reach),
            children=_children_getter(child_fields, None if nested else [types[child] for child in child_fields]),
            places=tuple(map(list(types).index, child_fields)) if single else None,
            roles={child: known.get(child, Role.UNKNOWN) for child in child_fields},
            holds=holds or (base.holds if base else "value"),
            uses=tuple(uses.split()),
            steps=tuple(scopes.items()),
            nested=nested,
        )
        cls.__init__ = checking(cls.__init__, data.split(), Term) if foreign else LazyInitializer(cls, Term)  # type: ignore[method-assign, assignment]
        return cls

    return declare


_ONE_TERM = ("Term", str(Term))


def _children_getter(names: list[str], types: list[str] | None) -> Callable[[Any], tuple[Term, ...]]:
    """The quickest way to read these fields. Without their `types`, each may hold terms in any container."""
    if not names:
        return lambda term: ()
    fields_of: Callable[[Term], Any] = attrgetter(*names)
    are_single = [each in _ONE_TERM for each in types or ()]
    last_is_tuple = bool(types and types[-1].startswith("tuple"))
    if types and all(are_single):
        return fields_of if len(names) > 1 else lambda term: (fields_of(term),)
    if last_is_tuple and len(names) == 1:
        return fields_of
    if last_is_tuple and are_single == [True, False]:  # a call and its arguments
        first, rest = map(attrgetter, names)
        return lambda term: (first(term), *rest(term))

    def children(term: Term) -> tuple[Term, ...]:
        found: list[Term] = []
        for name in names:
            held = getattr(term, name)
            found += (held,) if isinstance(held, Term) else members(term, name)
        return tuple(found)

    return children


@node()
class Var(Term):
    """A variable."""

    name: str


Var.__module__ = "twolevel.syntax"  # where stored terms look for it


def members(term: Term, name: str) -> tuple[Any, ...]:
    """The terms of a child field, or else the names of a binder field."""
    held = getattr(term, name)
    shape = term._shape
    if not shape.nested:
        if type(held) is tuple:
            return held
        return () if held is None else (held,)
    if name in shape.uses:
        return tuple(
            [Var(each, position=term.position) for each in ((held,) if type(held) is str else leaves(held, str))]
        )
    if isinstance(held, Term) and name in shape.scopes:
        return (held,)
    return tuple(leaves(held, Term if name in shape.scopes else str))


def bound_in(term: Term, name: str) -> tuple[str, ...]:
    """The names of a binder field, which may be a child field too."""
    held = getattr(term, name)
    if type(held) is str:
        return (held,)
    return tuple(leaves(held, str)) if term._shape.nested else held or ()


def children(term: Term) -> tuple[Term, ...]:
    return term._shape.children(term)


def binders(term: Term) -> list[str]:
    names: list[str] = []
    for binder in term._shape.binders:
        names += (held,) if type(held := getattr(term, binder)) is str else bound_in(term, binder)
    return names


def walk(term: Term) -> Iterator[Term]:
    """Every subterm, parents first, from left to right."""
    stack = [term]
    while stack:
        term = stack.pop()
        yield term
        if type(term) is not Var:
            stack += term._shape.children(term)[::-1]


def size(term: Term) -> int:
    """The number of nodes."""
    return sum(1 for _ in walk(term))


def distribute(term: Term, names: Iterable[str], items: Sequence[Any]) -> dict[str, Any]:
    """Deal a flat sequence of terms, or of names, out to the fields, each taking as many as it holds in `term`."""
    dealt = {}
    start = 0
    shape = term._shape
    if shape.nested:
        rest = iter(items)
        kind = str if items and isinstance(items[0], str) else Term
        for name in names:
            used = name in shape.uses
            new = map(_name, rest, repeat(term)) if used else rest
            dealt[name] = _refilled_field(term, name, getattr(term, name), str if used else kind, new)
        return dealt
    for name in names:
        held = getattr(term, name)
        if type(held) is tuple:
            dealt[name] = tuple(items[start : start + len(held)])
            start += len(held)
        elif held is not None:
            dealt[name] = items[start]
            start += 1
    return dealt


def _refilled_field(term: Term, name: str, held: object, kind: type, new: Iterator[object]) -> object:
    try:
        return refilled(held, kind, new)
    except KeysCollide:
        problem = "is a dict, and two of its keys would become equal; hold its entries as a tuple of pairs"
        raise ShapeError(f"{type(term).__name__}.{name} {problem}", term.position) from None


def _name(variable: Term, user: Term) -> str:
    if not isinstance(variable, Var):
        message = f"{type(user).__name__} uses a variable by its name, so only a variable can replace that"
        raise ShapeError(message, user.position)
    return variable.name


class _Remakers(dict[tuple[type[Term], tuple[str, ...]], Callable[..., Any] | None]):
    """For a class, and the binder fields that change: a quick `rebuild`, if its children lie simply enough."""

    def __missing__(self, key: tuple[type[Term], tuple[str, ...]]) -> Callable[..., Any] | None:
        cls, renamed = key
        shape = cls._shape
        if shape.nested or not (shape.places or isinstance(shape.children, attrgetter)):
            return None  # nor is it remembered, so a user's class can be dropped
        parts = {name: f"parts[{index}]" if shape.places else "tuple(parts)" for index, name in enumerate(shape.scopes)}
        return self.setdefault(key, remaker(cls, parts, renamed))


REMAKERS = _Remakers()


def rebuild(term: Node, new_children: Sequence[Term], **changes: Any) -> Node:
    """The same node over other children. It is `term` itself when nothing changes."""
    shape = term._shape
    if not changes:
        if all(map(is_, new_children, shape.children(term))):
            return term
        if remake := REMAKERS[type(term), ()]:
            return remake(term, new_children)  # type: ignore[no-any-return]
    elif (
        len(changes) == 1 and "position" in changes and shape.scopes and (remake := REMAKERS[type(term), ("position",)])
    ):
        return remake(term, new_children, changes["position"])  # type: ignore[no-any-return]
    if shape.nested:
        dealt = distribute(term, shape.scopes, new_children)
        for name in dealt.keys() & changes.keys():  # pairs of a name and a term
            dealt[name] = _refilled_field(term, name, dealt[name], str, leaves(changes[name], str))
        return replace(term, **(changes | dealt))
    if shape.places is None:
        changes |= distribute(term, shape.scopes, new_children)
    values = [changes[name] if name in changes else getattr(term, name) for name in shape.fields]
    for index, place in enumerate(shape.places or ()):
        values[place] = new_children[index]
    return type(term)(*values, position=changes.get("position", term.position))


def outline(term: Term) -> tuple[object, ...]:
    """All of one node but its binders' names and its children."""
    shape = term._shape
    data = [skeleton(getattr(term, name)) for name in shape.data]
    if not shape.nested:
        return type(term), *data, *[len(members(term, name)) for name in (*shape.scopes, *shape.binders)]
    named = (*shape.binders, *shape.uses)
    forms = [skeleton(getattr(term, name), (Term, str) if name in named else Term) for name in (*shape.scopes, *named)]
    return type(term), *data, *forms


def _label(term: Term) -> tuple[object, ...]:
    return *outline(term), *binders(term)


def _hash(term: Term) -> int:
    with suppress(TypeError):  # its data may be a list
        return hash(_label(term))
    return hash(type(term))


class _Link(int):
    """A row's number, where plain numbers may be labels."""


_Row = tuple[type[Term], list[object], Position | None]


def _flatten(term: Term) -> list[_Row]:
    """A table in which children are row numbers, so that `pickle` has nothing to recurse into."""
    rows: list[_Row] = []
    numbers: dict[int, int] = {}

    def number(term: Term) -> Task[int]:
        if id(term) not in numbers:
            shape = term._shape
            values = {name: getattr(term, name) for name in shape.fields}
            for name in (name for name in shape.scopes if name not in shape.uses):
                links = yield each(number, members(term, name))
                values[name] = refilled(values[name], Term, map(_Link, links) if shape.nested else iter(links))
            numbers[id(term)] = len(rows)
            rows.append((type(term), [_Nested(v) if shape.nested else v for v in values.values()], term.position))
        return numbers[id(term)]

    run(number(term))
    return rows


class _Nested(NamedTuple):
    held: object


def _unflatten(rows: list[_Row]) -> Term:
    """Nothing is checked again, so a term that one release stored opens in a stricter one."""
    built: list[Term] = []
    for cls, values, position in rows:
        term = object.__new__(cls)
        object.__setattr__(term, "position", position)
        for name, value in zip(cls._shape.fields, values, strict=True):
            kind, value = (_Link, value.held) if isinstance(value, _Nested) else (int, value)
            if name in cls._shape.scopes:
                value = refilled(value, kind, map(built.__getitem__, leaves(value, kind)))
            object.__setattr__(term, name, value)
        built.append(term)
    return built[-1]
