"""Between the IR's frozen nodes and the graph that passes change."""

from transforms.ir import nodes as n
from transforms.ir.graph import RETURNED, Census, Exit, Graph, Node, Routine, Step, Value
from twolevel.binding import Names
from twolevel.traversal import descend


def thaw(program: n.Program) -> Graph:
    """The program must verify."""
    values: dict[str, Value] = {}

    def named(name: str) -> Value:
        return values.get(name) or values.setdefault(name, Value(name))

    def atom(given: n.Atom) -> Value:
        return named(given.name) if isinstance(given, n.Variable) else Value("", given)

    routines = {
        each.name: Routine(
            named(each.name), Node(each.blocks[0].label, list(map(named, each.parameters))), each.position
        )
        for each in program.functions
    }
    labels: list[str] = []
    for function in program.functions:
        routine = named(function.name).source = routines[function.name]
        nodes: dict[str | None, Node] = {
            b.label: Node(b.label, list(map(named, b.parameters))) for b in function.blocks
        }
        nodes |= {function.blocks[0].label: routine.entry, None: routine.returns}
        for block in function.blocks:
            labels.append(block.label)
            node, transfer = nodes[block.label], block.transfer
            for each in block.statements:
                if isinstance(each, n.Closures):
                    node.steps.append([routines[name] for name in each.functions])
                else:
                    step = Step(named(each.target), each.operator, list(map(atom, each.operands)), each.position)
                    step.target.source = step
                    node.steps.append(step)
            kind = n.Jump if isinstance(transfer, n.Return) else type(transfer)
            targets = [nodes[label] for label in n.targets(transfer)]
            node.exit = Exit(kind, list(map(atom, n.atoms(transfer))), targets, transfer.position, _detail(transfer))
    return Graph(routines[program.entry], Names([*values, *labels]))


def _detail(transfer: n.Transfer) -> object:
    match transfer:
        case n.Switch(_, cases):
            return [constant for constant, _ in cases]
        case n.Reset(detail) | n.Shift(detail) | n.Perform(detail):
            return detail
        case n.Handle(_, clauses):
            return [(clause.operation, clause.resumes) for clause in clauses]
    return None


def freeze(census: Census) -> n.Program:
    functions: dict[Routine, n.Function] = {}
    for routine in reversed(census.blocks):
        functions[routine] = _Freezer(functions).function(routine, census.blocks[routine])
    named = {function.name: function for function in functions.values()}

    def made_by(function: n.Function) -> list[n.Function]:
        groups = [each for block in function.blocks for each in block.statements if isinstance(each, n.Closures)]
        return [named[name] for group in groups for name in group.functions]

    main = functions[census.graph.main]
    return n.Program(main.name, tuple(descend(main, made_by)))


def _is_continued(block: Node) -> bool:
    """Whether it is only the rest of the block that jumps to it."""
    return len(block.entries) == 1 and not block.parameters and block.entries[0].exit.kind is n.Jump


class _Freezer:
    def __init__(self, inner: dict[Routine, n.Function]) -> None:
        self.inner = inner
        self.used: dict[str, None] = {}
        self.bound: set[str] = set()

    def names(self, values: list[Value]) -> tuple[str, ...]:
        names = tuple([value.name for value in values])
        self.bound.update(names)
        return names

    def atom(self, value: Value) -> n.Atom:
        if type(value.source) is n.Constant:
            return value.source
        self.used[value.name] = None
        return n.Variable(value.name)

    def function(self, routine: Routine, nodes: list[Node]) -> n.Function:
        blocks = tuple([self.block(node, node is routine.entry) for node in nodes if not _is_continued(node)])
        parameters = self.names(routine.entry.parameters)
        free = tuple([name for name in self.used if name not in self.bound])
        return n.Function(routine.value.name, parameters, free, blocks, position=routine.position)

    def block(self, first: Node, is_entry: bool) -> n.Block:
        last, statements = first, list(map(self.statement, first.steps))
        while last.exit.kind is n.Jump and _is_continued(last.exit.labels[0]):
            last = last.exit.labels[0]
            statements += map(self.statement, last.steps)
        parameters = () if is_entry else self.names(first.parameters)
        return n.Block(first.name, parameters, tuple(statements), self.transfer(last.exit))

    def statement(self, step: Step | list[Routine]) -> n.Statement:
        if isinstance(step, Step):
            self.bound.add(step.target.name)
            return n.Operation(
                step.target.name, step.operator, tuple(map(self.atom, step.operands)), position=step.position
            )
        for routine in step:
            self.used |= dict.fromkeys(self.inner[routine].free)
        return n.Closures(self.names([routine.value for routine in step]), position=step[0].position)

    def transfer(self, exit: Exit) -> n.Transfer:
        atoms, names = tuple(map(self.atom, exit.atoms)), [label.name for label in exit.labels]
        label, at = None if exit.labels[0].exit is RETURNED else names[0], exit.position
        match exit.kind:
            case n.Jump:
                return n.Return(atoms[0], position=at) if label is None else n.Jump(label, atoms, position=at)
            case n.Call:
                return n.Call(atoms[0], atoms[1:], label, position=at)
            case n.Branch:
                return n.Branch(atoms[0], names[0], names[1], position=at)
            case n.Switch:
                return n.Switch(atoms[0], tuple(zip(exit.detail, names, strict=False)), names[-1], position=at)
            case n.Escape:
                return n.Escape(names[1], label, position=at)
            case n.Perform:
                return n.Perform(exit.detail, atoms[0], atoms[1] if atoms[1:] else None, label, position=at)
            case n.Handle:
                clauses = (
                    n.Clause(name, f, resumes) for (name, resumes), f in zip(exit.detail, atoms[2:], strict=True)
                )
                return n.Handle(atoms[0], tuple(clauses), atoms[1], label, position=at)
        return (n.Reset if exit.kind is n.Reset else n.Shift)(exit.detail, atoms[0], label, position=at)
