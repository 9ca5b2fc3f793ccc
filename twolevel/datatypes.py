"""Declared data types. A constructor is a primitive that knows its declaration, so no pass needs to know scopes.

A type is known by its name and a serial number, which tells apart the declarations of one name. So a value means the
same in another process, and in another reading of the same text.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from twolevel import values
from twolevel.errors import ShapeError
from twolevel.operators import operations
from twolevel.operators.kinds import Refinement
from twolevel.primitives import CONS, INL, INR, PAIR, PRIMITIVES, Primitive, Standard
from twolevel.scope.recursion import Task, each, run
from twolevel.term import Term
from twolevel.type_syntax import MLType

# With how many arguments each takes.
BUILT_IN_TYPES = dict.fromkeys(["int", "bool", "string", "float", "unit", "ans", "any"], 0)
BUILT_IN_TYPES |= {"list": 1, "cont": 1, "comp": 1, "sum": 2}


class Definition(NamedTuple):
    """One type. Each constructor has the ML types of its fields; or their number, in a language with no types."""

    name: str
    constructors: Mapping[str, Sequence[Term] | int]
    parameters: tuple[str, ...] = ()
    serial: int = 1

    @property
    def key(self) -> str:
        """The name that an `MLType` has for it."""
        is_only = self.serial == 1 and self.name not in BUILT_IN_TYPES and "@" not in self.name
        return self.name if is_only else f"{self.name}@{self.serial}"


def written_name(key: str) -> str:
    return key.rpartition("@")[0] or key


class Declaration:
    """Types that may refer to each other, and to those of the declarations that it `uses`.

    `declaration["Node"]` is a constructor.
    """

    def __init__(self, *definitions: Definition, uses: Iterable[Declaration] = ()) -> None:
        if not definitions or not all(isinstance(each, Definition) and each.constructors for each in definitions):
            raise ShapeError("a Declaration needs a Definition or more, each with a constructor or more")
        self.definitions = tuple(map(_with_field_types, definitions))
        self.uses = tuple(uses)
        self.types = {each.key: self._constructors(each) for each in self.definitions}
        self.constructors = [constructor for group in self.types.values() for constructor in group]
        self._by_name = {constructor.name: constructor for constructor in self.constructors}

    def _constructors(self, definition: Definition) -> tuple[Constructor, ...]:
        result = MLType(definition.key, tuple(map(MLType, definition.parameters)))
        made = []
        for name, fields in definition.constructors.items():
            assert not isinstance(fields, int)
            made.append(
                constructor_of(values.make_tag(definition.key, name, len(fields)), Typing(self, result, fields))
            )
        return tuple(made)

    def __getitem__(self, name: str) -> Constructor:
        return self._by_name[name]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Declaration) and self.definitions == other.definitions)

    def __hash__(self) -> int:
        return hash(self.definitions[0].key)

    def __repr__(self) -> str:
        return f"<Declaration of {', '.join(self.types)}>"

    def __reduce__(self) -> tuple[object, ...]:
        # All that it rests on comes first, in order, so that `pickle` has no chain to recur along.
        return _declaration, (in_order(self.uses), self.definitions, self.uses)


def _declaration(earlier: object, definitions: tuple[Definition, ...], uses: tuple[Declaration, ...]) -> Declaration:
    return Declaration(*definitions, uses=uses)


def _with_field_types(definition: Definition) -> Definition:
    def types(fields: Sequence[Term] | int) -> tuple[Term, ...]:
        if not isinstance(fields, int) and not all(isinstance(each, MLType) for each in fields):
            raise ShapeError(f"the fields of {definition.name} must be ML types, as from parse_ml_type, or a number")
        return (MLType("any"),) * fields if isinstance(fields, int) else tuple(fields)

    constructors = {name: types(fields) for name, fields in definition.constructors.items()}
    return definition._replace(constructors=constructors, parameters=tuple(definition.parameters))


def in_order(declarations: Iterable[Declaration]) -> list[Declaration]:
    """Those, and all that they use, each after what it uses."""
    found: dict[Declaration, None] = {}

    def visit(declaration: Declaration) -> Task[None]:
        if declaration not in found:
            yield each(visit, declaration.uses)
            found[declaration] = None

    run(each(visit, declarations))
    return list(found)


class Typing(NamedTuple):
    declaration: Declaration
    result: MLType
    fields: Sequence[Term]


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Constructor(Standard):
    """`Prim(constructor, operands)` makes a value. One that was read from the IR's JSON has no `typing`."""

    typing: Typing | None = field(default=None, kw_only=True)

    def value(self, *fields: Any) -> values.Variant:
        """A value to give to a program, from Python."""
        if len(fields) != self.arity:
            raise ShapeError(f"{self.name} takes {self.arity} fields, not {len(fields)}")
        return values.Variant(self.tag, fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constructor) and self.tag == other.tag

    def __hash__(self) -> int:
        return hash(self.tag)

    def __reduce__(self) -> tuple[object, ...]:
        return (_constructor_in, (self.typing.declaration, self.tag)) if self.typing else (constructor_of, (self.tag,))


def _constructor_in(declaration: Declaration, tag: str) -> Constructor:
    return next(each for each in declaration.constructors if each.tag == tag)


def _in_template(text: str) -> str:
    return repr(text).replace("{", "{{").replace("}", "}}")


def made_by(tag: str) -> Refinement:
    return Refinement(values.Variant, f"{{0}}.tag != {_in_template(tag)}")


def constructor_of(tag: str, typing: Typing | None = None) -> Constructor:
    name, arity = values.parts_of_tag(tag)
    fields = "".join(f"{{{index}}}, " for index in range(arity))
    return Constructor(
        name,
        arity,
        partial(operations.variant, tag),
        pure=True,
        result=values.Variant,
        gives=made_by(tag),
        tag=tag,
        builds=tuple(f"{tag}.{index}" for index in range(arity)),
        python=f"Variant({_in_template(tag)}, ({fields}))",
        typing=typing,
    )


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Projection(Standard):
    """One field of what a constructor makes. A match is compiled to these, each under a test of that constructor."""

    constructor: Standard = field(kw_only=True)
    index: int = field(kw_only=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Projection) and (self.constructor, self.index) == (other.constructor, other.index)

    def __hash__(self) -> int:
        return hash((self.constructor, self.index))

    def __reduce__(self) -> tuple[object, ...]:
        return projection, (self.constructor, self.index)


BUILT_IN_CONSTRUCTORS = {"cons": CONS, "inl": INL, "inr": INR}  # as a projection names them
_ATTRIBUTES = {CONS: ("head", "tail"), INL: ("value",), INR: ("value",)}


def constructor_name(constructor: Standard) -> str:
    return "cons" if constructor is CONS else constructor.name


def projection(constructor: Standard, index: int) -> Standard:
    if constructor is PAIR:
        return PRIMITIVES[PAIR.builds[index]]
    attribute = _ATTRIBUTES[constructor][index] if constructor in _ATTRIBUTES else f"fields[{index}]"
    return Projection(
        f"?{constructor_name(constructor)}.{index + 1}",
        1,
        partial(operations.field_of, constructor.tag, index),
        pure=True,
        needs=(constructor.gives,),
        trusted=True,
        selects=constructor.builds[index],
        python="{0}." + attribute,
        constructor=constructor,
        index=index,
    )


@dataclass(frozen=True, eq=False, repr=False)
class View:
    """A constructor of a user's own `Representation`, for patterns."""

    name: str
    test: Primitive
    projections: tuple[Primitive, ...]
    representation: Representation

    @property
    def arity(self) -> int:
        return len(self.projections)

    def __repr__(self) -> str:
        return f"<View {self.name}>"


class Representation:
    """A type whose values are a user's own objects. Each case has a test, and a projection for each of its fields.

    They take one operand and have no effect, and every value of the type passes exactly one test.
    `representation["Node"]` is a case, to use in a pattern as a constructor is.
    """

    def __init__(self, cases: Mapping[str, tuple[Primitive, Sequence[Primitive]]]) -> None:
        for name, (test, projections) in cases.items():
            if not all(isinstance(each, Primitive) and each.arity == 1 for each in (test, *projections)):
                raise ShapeError(f"the test and the projections of {name} must be primitives of one operand")
        self.views = {name: View(name, test, tuple(fields), self) for name, (test, fields) in cases.items()}

    def __getitem__(self, name: str) -> View:
        return self.views[name]
