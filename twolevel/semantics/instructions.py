"""The machine's instructions: a term's nodes, with each variable resolved to a depth in the environment.

An instruction that binds a variable has the `depth` of the environment that it extends.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, final

from twolevel.errors import Position
from twolevel.primitives import Primitive


class Code:
    __slots__ = ()


# These take no step, and need no frame.


@final
@dataclass(slots=True, eq=False)
class Variable(Code):
    depth: int  # of the environment here
    target: int  # of its binding


@final
@dataclass(slots=True, eq=False)
class Constant(Code):
    value: Any


@final
@dataclass(slots=True, eq=False)
class Function(Code):
    body: Code
    arity: int
    depth: int
    is_strict: bool
    copies: Sequence[Variable] | None  # its free variables; with None, it keeps the whole environment


@final
@dataclass(slots=True, eq=False)
class Suspend(Code):
    body: Code


IMMEDIATE = frozenset([Variable, Constant, Function, Suspend])


# These evaluate their operands first.


@dataclass(slots=True, eq=False)
class WithOperands(Code):
    operands: Sequence[Code]  # in the order in which they are evaluated
    position: Position | None
    is_reversed: bool


@final
@dataclass(slots=True, eq=False)
class Call(WithOperands):
    """The function is the first operand."""

    is_instantiation: bool = False


@final
@dataclass(slots=True, eq=False)
class Operation(WithOperands):
    operator: Primitive
    takes_a_step: bool


# These wait for one value.


@dataclass(slots=True, eq=False)
class Waiting(Code):
    first: Code


@final
@dataclass(slots=True, eq=False)
class If(Waiting):
    consequent: Code
    alternative: Code
    position: Position | None


@final
@dataclass(slots=True, eq=False)
class Let(Waiting):
    body: Code
    depth: int


@final
@dataclass(slots=True, eq=False)
class Case(Waiting):
    left: Code
    right: Code
    depth: int
    position: Position | None


@final
@dataclass(slots=True, eq=False)
class Then(Waiting):
    second: Code


@final
@dataclass(slots=True, eq=False)
class Switch(Waiting):
    cases: dict[Hashable, Code]
    default: Code
    depth: int


@final
@dataclass(slots=True, eq=False)
class CallCC(Waiting):
    position: Position | None


@final
@dataclass(slots=True, eq=False)
class Perform(Waiting):
    operation: str
    position: Position | None


# These evaluate nothing first.


class Clause(NamedTuple):
    body: Code
    resumes: bool


@final
@dataclass(slots=True, eq=False)
class Handle(Code):
    body: Code
    clauses: dict[str, Clause]
    result: Code
    depth: int


@final
@dataclass(slots=True, eq=False)
class LetRec(Code):
    functions: Sequence[Function]
    body: Code
    depth: int
    takes_a_step: bool
    assigned: set[int]  # the depths of those that need a location


@final
@dataclass(slots=True, eq=False)
class Reset(Code):
    body: Code
    level: int


@final
@dataclass(slots=True, eq=False)
class Shift(Code):
    body: Code
    depth: int
    level: int
    position: Position | None


@final
@dataclass(slots=True, eq=False)
class Escape(Code):
    body: Code
    depth: int


@final
@dataclass(slots=True, eq=False)
class Abort(Code):
    body: Code


def call_of(function: Any, arguments: Sequence[Any], position: Position | None) -> Call:
    """A call whose operands are values already."""
    return Call([Constant(value) for value in (function, *arguments)], position, is_reversed=False)
