"""Between the public nodes and the graph: `thaw` makes a graph of a program, and `freeze` a program of a graph."""

from collections.abc import Iterable
from dataclasses import replace

from transforms.ir import nodes as n
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.settings import Settings
from twolevel.errors import Position
from twolevel.scope.binding import Names
from twolevel.scope.recursion import Task, run
from twolevel.text.inlining import InlinedPosition, Inlining, inlining_of


def thaw(program: n.Program, settings: Settings | None = None) -> Graph:
    """The program must verify."""
    return _Thawer(program, settings or Settings()).graph


class _Thawer:
    def __init__(self, program: n.Program, settings: Settings) -> None:
        free = next(each.free for each in program.functions if each.name == program.entry)
        self.graph = Graph(Names(n.names(program)), free, settings)
        self.variables: dict[str, g.Variable] = {}
        self.labels: dict[str | None, g.Label] = {}
        self.functions = {each.name: self.heading(each) for each in program.functions}
        self.graph.main = self.functions[program.entry]
        for function in program.functions:
            self.body(function, self.functions[function.name])

    def variable(self, name: str) -> g.Variable:
        if name not in self.variables:
            self.variables[name] = g.Variable(name)
        return self.variables[name]

    def use(self, atom: n.Atom) -> g.Use:
        return g.Use(self.variable(atom.name) if isinstance(atom, n.Variable) else atom)

    def uses(self, atoms: Iterable[n.Atom]) -> list[g.Use]:
        return list(map(self.use, atoms))

    def edge(self, label: str | None) -> g.Edge:
        return g.Edge(self.labels[label])

    def heading(self, function: n.Function) -> g.Function:
        entry = self.graph.block(function.blocks[0].label, (), g.Origin(function.shown_name))
        parameters = list(map(self.variable, function.parameters))
        return self.graph.function(self.variable(function.name), parameters, entry, function.position)

    def body(self, source: n.Function, function: g.Function) -> None:
        blocks = [function.entry]
        for block in source.blocks[1:]:
            blocks.append(self.graph.block(block.label, map(self.variable, block.parameters), function.origin))
        self.labels = {None: function.returns} | {block.name: block for block in blocks}
        for old, new in zip(source.blocks, blocks, strict=True):
            for statement in old.statements:
                self.graph.append(new, self.statement(statement))
            transfer = self.transfer(old.transfer)
            transfer.position = old.transfer.position
            self.graph.end(new, transfer)

    def statement(self, statement: n.Statement) -> g.Statement:
        if isinstance(statement, n.Closures):
            return g.Closures({self.functions[name]: None for name in statement.functions})
        target = self.variable(statement.target)
        return g.Operation(target, statement.operator, self.uses(statement.operands), position=statement.position)

    def transfer(self, transfer: n.Transfer) -> g.Transfer:
        use = self.use
        edge = self.edge
        match transfer:
            case n.Jump(label, arguments):
                return g.Jump(edge(label), self.uses(arguments))
            case n.Return(value):
                return g.Jump(edge(None), [use(value)])
            case n.Branch(test, consequent, alternative):
                return g.Branch(use(test), edge(consequent), edge(alternative))
            case n.Switch(subject, cases, default):
                return g.Switch(use(subject), [(constant, edge(label)) for constant, label in cases], edge(default))
            case n.Call(function, arguments):
                return g.Call(use(function), self.uses(arguments), label=edge(transfer.label))
            case n.Escape(body):
                return g.Escape(edge(body), label=edge(transfer.label))
        return g.Control(transfer, self.uses(n.atoms(transfer)), label=edge(transfer.label))


def freeze(graph: Graph) -> n.Program:
    """What the entry reaches."""
    freezer = _Freezer()
    functions = [freezer.function(function, blocks) for function, blocks in graph.layout().items()]
    return n.Program(graph.main.variable.name, n.with_free_lists(functions))


def _names(variables: Iterable[g.Variable]) -> tuple[str, ...]:
    return tuple([variable.name for variable in variables])


def _label(edge: g.Edge) -> str | None:
    target = edge.target
    return target.name if isinstance(target, g.Block) else None


def _block(edge: g.Edge) -> str:
    target = edge.target
    assert isinstance(target, g.Block)  # a return takes a value, so no branch leads to one
    return target.name


class _Freezer:
    def __init__(self) -> None:
        self.inlinings: dict[g.Origin, Inlining | None] = {}
        self.nestings: dict[tuple[Inlining, Inlining], Inlining] = {}
        self.variables: dict[g.Variable, n.Variable] = {}  # its uses share one

    def atom(self, use: g.Use) -> n.Atom:
        atom = use.atom
        if isinstance(atom, n.Constant):
            return atom
        return self.variables.get(atom) or self.variables.setdefault(atom, n.Variable(atom.name))

    def atoms(self, uses: Iterable[g.Use]) -> tuple[n.Atom, ...]:
        return tuple(map(self.atom, uses))

    def function(self, function: g.Function, blocks: list[g.Block]) -> n.Function:
        name = function.variable.name
        frozen = tuple(map(self.block, blocks))
        parameters = _names(function.parameters)
        return n.Function(name, parameters, (), frozen, position=function.position, source_name=function.origin.name)

    def block(self, block: g.Block) -> n.Block:
        statements = tuple(map(self.statement, block.statements))
        return n.Block(block.name, _names(block.parameters), statements, self.transfer(block.transfer))

    def statement(self, statement: g.Statement) -> n.Statement:
        if isinstance(statement, g.Closures):
            functions = list(statement.functions)
            return n.Closures(_names(each.variable for each in functions), position=functions[0].position)
        operands = self.atoms(statement.operands)
        return n.Operation(statement.target.name, statement.operator, operands, position=self.position(statement))

    def transfer(self, transfer: g.Transfer) -> n.Transfer:
        at = self.position(transfer)
        match transfer:
            case g.Jump(label, arguments):
                if isinstance(label.target, g.ReturnLabel):
                    return n.Return(self.atom(arguments[0]), position=at)
                return n.Jump(_block(label), self.atoms(arguments), position=at)
            case g.Call(function, arguments):
                return n.Call(self.atom(function), self.atoms(arguments), _label(transfer.label), position=at)
            case g.Branch(test, consequent, alternative):
                return n.Branch(self.atom(test), _block(consequent), _block(alternative), position=at)
            case g.Switch(subject, cases, default):
                named = tuple([(constant, _block(edge)) for constant, edge in cases])
                return n.Switch(self.atom(subject), named, _block(default), position=at)
            case g.Escape(body):
                return n.Escape(_block(body), _label(transfer.label), position=at)
        return replace(
            n.with_atoms(transfer.form, self.atoms(transfer.operands)), label=_label(transfer.label), position=at
        )

    def position(self, instruction: g.Instruction) -> Position | None:
        """Its position, with the calls that were inlined on the way to it."""
        position = instruction.position
        origin = instruction.origin
        if position is None or origin.caller is None:
            return position
        outer = self.inlinings[origin] if origin in self.inlinings else run(self.inlining(origin))
        inlining = run(self.nested(inlining_of(position), outer))
        return InlinedPosition.at(position, inlining)

    def inlining(self, origin: g.Origin) -> Task[Inlining | None]:
        if origin.caller is not None and origin not in self.inlinings:
            outer = yield self.inlining(origin.caller)
            if not origin.is_part:
                outer = Inlining(origin.name, origin.call, (yield self.nested(inlining_of(origin.call), outer)))
            self.inlinings[origin] = outer
        return self.inlinings.get(origin)

    def nested(self, inner: Inlining | None, outer: Inlining | None) -> Task[Inlining | None] | Inlining | None:
        """The calls that an earlier pass inlined, inside those that this one did."""
        return self._nested(inner, outer) if inner and outer else inner or outer

    def _nested(self, inner: Inlining, outer: Inlining) -> Task[Inlining | None]:
        if (inner, outer) not in self.nestings:
            self.nestings[inner, outer] = Inlining(inner.function, inner.call, (yield self.nested(inner.outer, outer)))
        return self.nestings[inner, outer]
