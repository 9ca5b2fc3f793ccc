"""The IR, after Kennedy's *Compiling with Continuations, Continued*: continuations are labels, not values.

Every function, label and variable has a name of its own. A variable is bound once, where it dominates its uses. A label
is used only in its own function. Where a transfer's `label` is None, the value is the function's result.
"""

from dataclasses import dataclass, field
from typing import Any

from twolevel import values
from twolevel.containers import skeleton
from twolevel.errors import Position
from twolevel.primitives import CHECKING, PRIMITIVES, Primitive


@dataclass(frozen=True, slots=True)
class Variable:
    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Constant:
    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constant) and skeleton(self.value) == skeleton(other.value)

    def __hash__(self) -> int:
        return hash(values.switch_key(self.value))


Atom = Variable | Constant


@dataclass(frozen=True, slots=True)
class Located:
    position: Position | None = field(default=None, kw_only=True, compare=False)


@dataclass(frozen=True, slots=True)
class Operation(Located):
    target: str
    operator: Primitive
    operands: tuple[Atom, ...]


@dataclass(frozen=True, slots=True)
class Closures(Located):
    """Bind the name of each function to its closure. They may refer to each other."""

    functions: tuple[str, ...]


Statement = Operation | Closures


@dataclass(frozen=True, slots=True)
class Jump(Located):
    label: str
    arguments: tuple[Atom, ...]


@dataclass(frozen=True, slots=True)
class Branch(Located):
    test: Atom
    consequent: str
    alternative: str


@dataclass(frozen=True, slots=True)
class Switch(Located):
    subject: Atom
    cases: tuple[tuple[Constant, str], ...]
    default: str


@dataclass(frozen=True, slots=True)
class Call(Located):
    function: Atom
    arguments: tuple[Atom, ...]
    label: str | None


@dataclass(frozen=True, slots=True)
class Return(Located):
    value: Atom


@dataclass(frozen=True, slots=True)
class Escape(Located):
    """Jump to `body` with a function that drops its caller's continuation, and sends its argument to `label`."""

    body: str
    label: str | None


@dataclass(frozen=True, slots=True)
class Reset(Located):
    """Call `body`, with no argument, under a reset."""

    level: int
    body: Atom
    label: str | None


@dataclass(frozen=True, slots=True)
class Shift(Located):
    """Take the continuation, from `label` up to a reset of this level or higher, and call `body` with it there."""

    level: int
    body: Atom
    label: str | None


@dataclass(frozen=True, slots=True)
class Perform(Located):
    """If nothing handles it, the error is that of the `cause`, a failure that `?q` gave; or else names it."""

    operation: str
    argument: Atom
    cause: Atom | None
    label: str | None


@dataclass(frozen=True, slots=True)
class Clause:
    """`function` takes the operation's argument and, if it `resumes`, the continuation."""

    operation: str
    function: Atom
    resumes: bool


@dataclass(frozen=True, slots=True)
class Handle(Located):
    """Call `body`, with no argument, under a handler. If it returns, call `result` with its value."""

    body: Atom
    clauses: tuple[Clause, ...]
    result: Atom
    label: str | None


Control = Escape | Reset | Shift | Perform | Handle
Transfer = Jump | Branch | Switch | Call | Return | Control


@dataclass(frozen=True, slots=True)
class Block:
    label: str
    parameters: tuple[str, ...]
    statements: tuple[Statement, ...]
    transfer: Transfer


@dataclass(frozen=True, slots=True)
class Function(Located):
    """It starts at its first block, which has no parameter and is no transfer's target."""

    name: str
    parameters: tuple[str, ...]
    free: tuple[str, ...]
    blocks: tuple[Block, ...]


@dataclass(frozen=True, slots=True)
class Program:
    """The entry is a function of no parameter. Its free variables are the program's."""

    entry: str
    functions: tuple[Function, ...]


def _new(value: Any) -> list[Any]:
    return [value]


def _read(cell: Any) -> Any:
    if type(cell) is not list:
        raise values.mismatch("this", "a cell", cell)
    return cell[0]


def _assign(cell: Any, value: Any) -> tuple[()]:
    _read(cell)
    cell[0] = value
    return ()


def _is_left(either: Any) -> bool:
    return values.injection(either).is_left


def _payload(either: Any) -> Any:
    return values.injection(either).value


class _Own(Primitive):
    """It is unpickled as itself."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _operator, (self.name,)


def _operator(name: str) -> Primitive:
    return OPERATORS[name]


NEW: Primitive = _Own("cell.new", 1, _new)
GET: Primitive = _Own("cell.get", 1, _read)
SET: Primitive = _Own("cell.set", 2, _assign)
IS_LEFT: Primitive = _Own("sum.is_left", 1, _is_left, pure=True)
PAYLOAD: Primitive = _Own("sum.value", 1, _payload, pure=True)
OPERATORS = PRIMITIVES | CHECKING | {each.name: each for each in (NEW, GET, SET, IS_LEFT, PAYLOAD)}


def is_standard(operator: Primitive) -> bool:
    return OPERATORS.get(operator.name) is operator


def atoms(transfer: Transfer) -> tuple[Atom, ...]:
    match transfer:
        case Jump(_, arguments):
            return arguments
        case Call(function, arguments):
            return (function, *arguments)
        case Branch(atom) | Switch(atom) | Return(atom) | Reset(_, atom) | Shift(_, atom):
            return (atom,)
        case Perform(_, argument, cause):
            return (argument,) if cause is None else (argument, cause)
        case Handle(body, clauses, result):
            return (body, result, *[clause.function for clause in clauses])
    return ()


def targets(transfer: Transfer) -> tuple[str | None, ...]:
    """Where it can go next. None is the function's return."""
    match transfer:
        case Branch(_, consequent, alternative):
            return consequent, alternative
        case Switch(_, cases, default):
            return (*[label for _, label in cases], default)
        case Escape(body, label):
            return label, body
        case Return():
            return (None,)
    return (transfer.label,)


def size(program: Program) -> int:
    """The number of functions, blocks, parameters, statements, transfers and operands."""
    total = sum(1 + len(function.parameters) for function in program.functions)
    for block in (block for function in program.functions for block in function.blocks):
        total += 2 + len(block.parameters) + len(atoms(block.transfer))
        total += sum(1 + len(s.operands) if isinstance(s, Operation) else len(s.functions) for s in block.statements)
    return total
