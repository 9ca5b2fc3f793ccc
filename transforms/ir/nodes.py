"""The IR, after Kennedy's *Compiling with Continuations, Continued*: continuations are labels, not values.

Every function, label and variable has a name of its own. A variable is bound once, where it dominates its uses. A label
is used only in its own function. Where a transfer's `label` is None, the value is the function's result.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import filterfalse, zip_longest
from typing import Any, TypeVar

from twolevel import values
from twolevel.errors import Position
from twolevel.nodes.constructors import initializer
from twolevel.nodes.containers import skeleton
from twolevel.primitives import OPERATORS, Primitive


@dataclass(frozen=True, slots=True)
class Variable:
    """An operand that is a parameter, a function, an operation's target, or one of the program's free names."""

    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Constant:
    """An operand that is given. An object that the notation cannot write equals only itself, whatever it may say."""

    value: Any

    def _key(self) -> object:
        return skeleton(self.value) if values.is_constant(self.value) else id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constant) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


Atom = Variable | Constant
UNIT = Constant(())


@dataclass(frozen=True, slots=True)
class Located:
    """A node with a place in the source, which equality ignores."""

    position: Position | None = field(default=None, kw_only=True, compare=False)


@dataclass(frozen=True, slots=True)
class Operation(Located):
    """Bind `target` to the result of a primitive."""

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
    """Go to a block, with a value for each of its parameters."""

    label: str
    arguments: tuple[Atom, ...]


@dataclass(frozen=True, slots=True)
class Branch(Located):
    """Go to one of two blocks. It fails unless the test is a boolean."""

    test: Atom
    consequent: str
    alternative: str


@dataclass(frozen=True, slots=True)
class Switch(Located):
    """Go to the block of the first constant that has the subject's type and value; or else to `default`."""

    subject: Atom
    cases: tuple[tuple[Constant, str], ...]
    default: str


@dataclass(frozen=True, slots=True)
class Call(Located):
    """Call a function, and give its result to `label`. With no label it is a tail call."""

    function: Atom
    arguments: tuple[Atom, ...]
    label: str | None


@dataclass(frozen=True, slots=True)
class Return(Located):
    """Give the function's result."""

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
T = TypeVar("T", bound=Transfer)
for _kind in (Operation, Closures, Jump, Branch, Call, Return):  # a compiler makes many, and this takes half the time
    setattr(_kind, "__init__", initializer(_kind, None))  # noqa: B010
_ONLY_OPERAND = {Branch: "test", Switch: "subject", Return: "value", Reset: "body", Shift: "body"}


@dataclass(frozen=True, slots=True)
class Block:
    """A continuation: it takes its parameters, runs its statements in order, and ends in one transfer."""

    label: str
    parameters: tuple[str, ...]
    statements: tuple[Statement, ...]
    transfer: Transfer


@dataclass(frozen=True, slots=True)
class Function(Located):
    """It starts at its first block, which has no parameter and is no transfer's target.

    `free` lists the variables that it takes from where its closure is made. `source_name` is for stack traces: by
    default they show `name`, and they leave out a function whose `source_name` is empty.
    """

    name: str
    parameters: tuple[str, ...]
    free: tuple[str, ...]
    blocks: tuple[Block, ...]
    source_name: str | None = field(default=None, kw_only=True, compare=False)

    @property
    def shown_name(self) -> str:
        """What a stack trace calls it."""
        return self.name if self.source_name is None else self.source_name


def _restore(function: Function, state: list[object]) -> None:
    """A pickle of version 1 lacks the last field."""
    for each, value in zip_longest(fields(function), state):
        object.__setattr__(function, each.name, value)


setattr(Function, "__setstate__", _restore)  # noqa: B010  (before Python 3.11.4, `dataclass` would overwrite a method)


@dataclass(frozen=True, slots=True)
class Program:
    """The entry is a function of no parameter. Its free variables are the program's."""

    entry: str
    functions: tuple[Function, ...]


def _operator(name: str) -> Primitive:
    """Pickles of version 1 name it."""
    return OPERATORS[name]


def atoms(transfer: Transfer) -> tuple[Atom, ...]:
    """Its operands."""
    match transfer:
        case Jump():
            return transfer.arguments
        case Branch():
            return (transfer.test,)
        case Call():
            return (transfer.function, *transfer.arguments)
        case Return(atom) | Switch(atom) | Reset(_, atom) | Shift(_, atom):
            return (atom,)
        case Perform(_, argument, cause):
            return (argument,) if cause is None else (argument, cause)
        case Handle(body, clauses, result):
            return (body, result, *[clause.function for clause in clauses])
    return ()


def with_atoms(transfer: T, new: Sequence[Atom]) -> T:
    """The transfer with other operands, in the order of `atoms`."""
    changes: dict[str, Any] = {}
    match transfer:
        case Jump():
            changes = {"arguments": tuple(new)}
        case Call():
            changes = {"function": new[0], "arguments": tuple(new[1:])}
        case Perform():
            changes = {"argument": new[0], "cause": new[1] if new[1:] else None}
        case Handle(_, clauses):
            arms = [replace(clause, function=arm) for clause, arm in zip(clauses, new[2:], strict=True)]
            changes = {"body": new[0], "result": new[1], "clauses": tuple(arms)}
        case Branch() | Switch() | Return() | Reset() | Shift():
            changes = {_ONLY_OPERAND[type(transfer)]: new[0]}
    return replace(transfer, **changes)


def arities(transfer: Transfer) -> list[int]:
    """For a control transfer whose operands are functions: how many arguments it gives to each."""
    if isinstance(transfer, Handle):
        return [0, 1, *[1 + clause.resumes for clause in transfer.clauses]]
    return [int(isinstance(transfer, Shift))] if isinstance(transfer, Reset | Shift) else []


def targets(transfer: Transfer) -> tuple[str | None, ...]:
    """Where it can go next. None is the function's return."""
    match transfer:
        case Branch():
            return transfer.consequent, transfer.alternative
        case Jump() | Call():
            return (transfer.label,)
        case Switch(_, cases, default):
            return (*[label for _, label in cases], default)
        case Escape(body, label):
            return label, body
        case Return():
            return (None,)
    return (transfer.label,)


def successors(block: Block) -> list[str]:
    """The blocks that it can go to."""
    return [label for label in targets(block.transfer) if label is not None]


def size(program: Program) -> int:
    """The number of functions, blocks, parameters, statements, transfers and operands."""
    total = sum(1 + len(function.parameters) for function in program.functions)
    for block in (block for function in program.functions for block in function.blocks):
        total += 2 + len(block.parameters) + len(atoms(block.transfer))
        total += sum(1 + len(s.operands) if isinstance(s, Operation) else len(s.functions) for s in block.statements)
    return total


def operations(block: Block) -> list[Operation]:
    return [each for each in block.statements if isinstance(each, Operation)]


def transfers(program: Program) -> list[Transfer]:
    return [block.transfer for function in program.functions for block in function.blocks]


def made_by(function: Function) -> list[str]:
    """The functions whose closures it makes."""
    groups = [each for block in function.blocks for each in block.statements if isinstance(each, Closures)]
    return [name for group in groups for name in group.functions]


def bound_by(statement: Statement) -> tuple[str, ...]:
    return statement.functions if isinstance(statement, Closures) else (statement.target,)


def used_by(code: Statement | Transfer, functions: Mapping[str, Function]) -> list[str]:
    """The variables that it reads. To make a closure of one of the `functions` is to read what is free in that."""
    if isinstance(code, Closures):
        return [name for made in code.functions if made in functions for name in functions[made].free]
    return variables(code.operands if isinstance(code, Operation) else atoms(code))


def names(program: Program) -> Iterator[str]:
    """Each name once, where it is defined: the program's free ones, the functions, the labels and the variables."""
    for function in program.functions:
        yield from function.free if function.name == program.entry else ()
        yield function.name
        yield from function.parameters
        for block in function.blocks:
            yield block.label
            yield from block.parameters
            yield from (each.target for each in operations(block))


def with_free_lists(functions: Sequence[Function]) -> tuple[Function, ...]:
    """The functions, with `free` worked out from their code. Each must come after the one that makes it."""
    done: dict[str, Function] = {}
    for function in reversed(functions):
        used: list[Atom] = []
        bound = set(function.parameters)
        for block in function.blocks:
            bound.update(block.parameters)
            for statement in block.statements:
                bound.update(bound_by(statement))
                if isinstance(statement, Operation):
                    used += statement.operands
                else:
                    used += map(Variable, used_by(statement, done))
            used += atoms(block.transfer)
        free = filterfalse(bound.__contains__, dict.fromkeys(variables(used)))
        done[function.name] = replace(function, free=tuple(free))
    return tuple(reversed(done.values()))


def variables(operands: Sequence[Atom]) -> list[str]:
    return [atom.name for atom in operands if type(atom) is Variable]
