"""The mutable twins of the public nodes, after Kennedy's *Compiling with Continuations, Continued*, section 4.

A variable knows its uses, and a label its predecessors. An operand is a `Use` and a target is an `Edge`, so that
either can be found from both ends. To replace a variable or a label everywhere, `Graph` links it to its replacement,
as in union-find; `Use.atom` and `Edge.target` follow the links.

There is one difference from the public nodes: a function's return is a label, so `Return` is a `Jump` to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from transforms.ir.nodes import Constant, Handle, Perform, Reset, Shift
from twolevel.errors import Position
from twolevel.operators.kinds import Kind, kind_of
from twolevel.primitives import Primitive


class Variable:
    """Its `definition` is a `Block` if it is that block's parameter, and None if it is a function's, or free."""

    __slots__ = ("definition", "name", "replacement", "uses")

    def __init__(self, name: str) -> None:
        self.name = name
        self.definition: Operation | Function | Block | None = None
        self.uses: dict[Use, None] = {}
        self.replacement: Atom | None = None


Atom = Variable | Constant


def resolve(atom: Atom) -> Atom:
    """What stands in its place now."""
    final = atom
    while type(final) is Variable and final.replacement is not None:
        final = final.replacement
    while type(atom) is Variable and atom.replacement is not None:
        following = atom.replacement
        atom.replacement = final
        atom = following
    return final


def definition(atom: Atom) -> Operation | Function | Block | None:
    return atom.definition if type(atom) is Variable else None


def known_kind(atom: Atom) -> Kind | None:
    if isinstance(atom, Constant):
        return kind_of(atom.value)
    return atom.definition.operator.result_kind if type(atom.definition) is Operation else None


class Use:
    """One operand of one instruction."""

    __slots__ = ("_atom", "user")
    user: Operation | Transfer

    def __init__(self, atom: Atom) -> None:
        if type(atom) is Variable and atom.replacement is not None:
            atom = resolve(atom)
        self._atom = atom
        if type(atom) is Variable:
            atom.uses[self] = None

    attach = __init__  # once it has been released

    @property
    def atom(self) -> Atom:
        atom = self._atom
        if type(atom) is Variable and atom.replacement is not None:
            atom = self._atom = resolve(atom)
        return atom


class Origin:
    """A function of the source, for stack traces. Once it is inlined, `caller` and `call` say where.

    If it `is_part` of another function of the source, it has that one's name, and inlining it leaves no trace.
    """

    __slots__ = ("call", "caller", "is_part", "name")

    def __init__(self, name: str, is_part: bool = False) -> None:
        self.name = name
        self.is_part = is_part or not name
        self.caller: Origin | None = None
        self.call: Position | None = None


class Label:
    """A block, or the return of a function."""

    __slots__ = ("origin", "parameters", "predecessors", "replacement")

    def __init__(self, parameters: list[Variable], origin: Origin) -> None:
        self.parameters = parameters
        self.origin = origin
        self.predecessors: dict[Edge, None] = {}
        self.replacement: Label | None = None


class Block(Label):
    __slots__ = ("is_entry", "name", "statements", "transfer")
    transfer: Transfer

    def __init__(self, name: str, parameters: list[Variable], origin: Origin) -> None:
        super().__init__(parameters, origin)
        self.name = name
        self.statements: dict[Statement, None] = {}
        self.is_entry = False

    def uses(self) -> list[Use]:
        operations = [each for each in self.statements if type(each) is Operation]
        return [*[use for each in operations for use in each.operands], *self.transfer.uses()]

    def successors(self) -> list[Block]:
        return [target for edge in self.transfer.edges() if type(target := edge.target) is Block]


class ReturnLabel(Label):
    __slots__ = ("function",)

    def __init__(self, function: Function, origin: Origin) -> None:
        super().__init__([Variable("")], origin)
        self.function = function


class Edge:
    """One target of one transfer."""

    __slots__ = ("_target", "source")
    source: Transfer

    def __init__(self, target: Label) -> None:
        self.attach(target)

    def attach(self, target: Label) -> None:
        self._target = target
        self.target.predecessors[self] = None

    @property
    def target(self) -> Label:
        label = final = self._target
        if label.replacement is None:
            return label
        while final.replacement is not None:
            final = final.replacement
        while label.replacement is not None:
            following = label.replacement
            label.replacement = final
            label = following
        self._target = final
        return final


class Function:
    """`variable` names its closure, and `closures` is the statement that makes that. The program's entry has none."""

    __slots__ = ("closures", "entry", "parameters", "position", "returns", "variable")

    def __init__(self, variable: Variable, parameters: list[Variable], entry: Block, position: Position | None) -> None:
        self.variable = variable
        self.parameters = parameters
        self.entry = entry
        self.position = position
        self.returns = ReturnLabel(self, entry.origin)
        self.closures: Closures | None = None

    @property
    def origin(self) -> Origin:
        return self.returns.origin

    def known_calls(self) -> list[Call]:
        """The calls that name it, and give it as many arguments as it takes."""
        return [use.user for use in self.variable.uses if type(use.user) is Call and use.user.fits(use, self)]


@dataclass(slots=True, eq=False)
class Instruction:
    """`origin` is the function of the source that it was written in. `Graph` sets the last three fields."""

    position: Position | None = field(default=None, kw_only=True)
    origin: Origin = field(init=False)
    block: Block = field(init=False)
    removed: bool = field(default=False, init=False)


@dataclass(slots=True, eq=False)
class Operation(Instruction):
    target: Variable
    operator: Primitive
    operands: list[Use]


@dataclass(slots=True, eq=False)
class Closures(Instruction):
    functions: dict[Function, None]


Statement = Operation | Closures


@dataclass(slots=True, eq=False)
class Jump(Instruction):
    label: Edge
    arguments: list[Use]

    def uses(self) -> Sequence[Use]:
        return self.arguments

    def edges(self) -> Sequence[Edge]:
        return (self.label,)


@dataclass(slots=True, eq=False)
class Branch(Instruction):
    test: Use
    consequent: Edge
    alternative: Edge

    def uses(self) -> Sequence[Use]:
        return (self.test,)

    def edges(self) -> Sequence[Edge]:
        return self.consequent, self.alternative


@dataclass(slots=True, eq=False)
class Switch(Instruction):
    subject: Use
    cases: list[tuple[Constant, Edge]]
    default: Edge

    def uses(self) -> Sequence[Use]:
        return (self.subject,)

    def edges(self) -> Sequence[Edge]:
        return [*[edge for _, edge in self.cases], self.default]


@dataclass(slots=True, eq=False)
class Returning(Instruction):
    """A transfer that gives a value to `label`, in the end."""

    label: Edge = field(kw_only=True)

    def edges(self) -> Sequence[Edge]:
        return (self.label,)


@dataclass(slots=True, eq=False)
class Call(Returning):
    function: Use
    arguments: list[Use]

    def uses(self) -> Sequence[Use]:
        return [self.function, *self.arguments]

    def fits(self, use: Use, callee: Function) -> bool:
        """Whether that use is the callee, and the number of arguments is right for it."""
        return self.function is use and len(self.arguments) == len(callee.parameters)


@dataclass(slots=True, eq=False)
class Escape(Returning):
    body: Edge

    def uses(self) -> Sequence[Use]:
        return ()

    def edges(self) -> Sequence[Edge]:
        return self.label, self.body


@dataclass(slots=True, eq=False)
class Control(Returning):
    """`form` is the public node, for all that it says but its label and its operands. Those are in its order."""

    form: Reset | Shift | Perform | Handle
    operands: list[Use]

    def uses(self) -> Sequence[Use]:
        return self.operands


Transfer = Jump | Branch | Switch | Call | Escape | Control


def form_of(transfer: Transfer) -> Reset | Shift | Perform | Handle | None:
    return transfer.form if type(transfer) is Control else None


def captures(transfer: Transfer) -> bool:
    if type(transfer) is not Control:
        return type(transfer) is Escape
    form = transfer.form
    return isinstance(form, Shift) or (isinstance(form, Handle) and any(clause.resumes for clause in form.clauses))
