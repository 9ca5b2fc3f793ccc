"""The flow analysis, on the IR."""

from transforms.flow import Flow, Region, Values, effects
from transforms.ir import nodes as n
from transforms.ir.graph import Census, Exit, Node, Routine, Step, Value
from twolevel.syntax import ERROR
from twolevel.values import is_constant

_RESULT = "result"


def calls_back(block: Node) -> bool:
    """Whether it has a primitive of another compiler's, which may call a function that it is given."""
    return any(isinstance(step, Step) and not n.is_standard(step.operator) for step in block.steps)


class Analysis:
    """What is outside the program cannot take its continuations. It can call what it is given, and fail."""

    def __init__(self, census: Census) -> None:
        exits = [block.exit for block in census.owner]
        clauses = [clause for exit in exits if exit.kind is n.Handle for clause in exit.detail]
        self.flow = flow = Flow(
            [exit.detail for exit in exits if exit.kind in (n.Reset, n.Shift)],
            [*[exit.detail for exit in exits if exit.kind is n.Perform], *[operation for operation, _ in clauses]],
        )
        self.resumed = sum({flow.operations[operation] for operation, resumes in clauses if resumes})
        self.catches_errors = any(operation == ERROR for operation, _ in clauses)
        self.primitives = Values(is_open=True)  # what another compiler's primitives take and give
        self.classes: dict[Value, Values] = {}
        self.regions: dict[Routine | Exit, Region] = {exit: Region() for exit in exits}
        self.regions |= {routine: Region() for routine in census.blocks}
        self.continuations: list[Values] = []
        self.unknown_calls: list[tuple[Region, Values]] = []
        defined = set()
        for routine, blocks in census.blocks.items():
            self.function(routine)
            defined.add(routine.value)
            for block in blocks:
                defined.update(block.parameters)
                self.block(block, self.regions[routine])
        for value, values in list(self.classes.items()):
            if value.source is None and value not in defined:
                flow.merge(values, flow.unknown)
        result = self.of(census.graph.main.returns.parameters[0])
        flow.merge(result, flow.unknown)
        flow.merge(flow.answers, flow.unknown)  # the implicit reset's answer is the program's result
        if self.catches_errors:
            flow.merge(flow.signatures[ERROR, _RESULT], flow.unknown)
            for region, callee in self.unknown_calls:
                flow.causes(region, flow.operations[ERROR] * callee.find().is_open, None)
        flow.solve()

    def effects(self, code: Routine | Exit) -> int:
        return self.regions[code].effects

    def of_callbacks(self, block: Node) -> int:
        return effects(self.primitives) if calls_back(block) else 0

    def may_return_twice(self, exit: Exit) -> bool:
        return bool(self.effects(exit) & (self.resumed | sum(self.flow.levels.values())))

    def of(self, value: Value) -> Values:
        if isinstance(value.source, n.Constant):
            return Values() if is_constant(value.source.value) else self.primitives
        return self.classes.get(value) or self.classes.setdefault(value, Values())

    def function(self, routine: Routine) -> None:
        values = self.of(routine.value)
        for index, parameter in enumerate(routine.entry.parameters):
            self.flow.merge(values[index], self.of(parameter))
        self.flow.merge(values[_RESULT], self.of(routine.returns.parameters[0]))
        self.flow.depends(values, self.regions[routine])

    def block(self, block: Node, function: Region) -> None:
        for step in block.steps:
            if isinstance(step, Step):
                self.flow.merge(self.of(step.target), self.step(step, list(map(self.of, step.operands))))
        if calls_back(block):
            self.flow.depends(function, self.primitives)
        exit = block.exit
        if exit.kind is n.Jump:
            for parameter, argument in zip(exit.labels[0].parameters, exit.atoms, strict=True):
                self.flow.merge(self.of(parameter), self.of(argument))
        elif exit.kind not in (n.Branch, n.Switch):
            self.flow.depends(function, self.regions[exit])
            self.transfer(exit, self.regions[exit], self.of(exit.labels[0].parameters[0]))

    def step(self, step: Step, operands: list[Values]) -> Values:
        operator, made = step.operator, Values()
        if not n.is_standard(operator):
            for operand in operands:
                self.flow.merge(operand, self.primitives)
            return self.primitives
        if operator is n.GET or operator is n.PAYLOAD:
            return operands[0]["contents" if operator is n.GET else "payload"]
        if operator is n.NEW or operator is n.SET:
            self.flow.merge((made if operator is n.NEW else operands[0])["contents"], operands[-1])
            return made
        return self.flow.primitive(operator.name, operands)

    def call(self, region: Region, callee: Value, arguments: list[Values], passing: int = -1) -> Values:
        values = self.of(callee)
        if not isinstance(callee.source, Routine):
            self.unknown_calls.append((region, values))
        for index, argument in enumerate(arguments):
            self.flow.merge(values[index], argument)
        self.flow.depends(
            region, self.regions[callee.source] if isinstance(callee.source, Routine) else values, None, passing
        )
        return values[_RESULT]

    def continuation(self, takes: Values, gives: Values) -> Values:
        self.continuations.append(made := Values())
        made.parts = {0: takes, _RESULT: gives}
        return made

    def transfer(self, exit: Exit, region: Region, result: Values) -> None:
        flow, atoms = self.flow, exit.atoms
        match exit.kind:
            case n.Call:
                flow.merge(result, self.call(region, atoms[0], list(map(self.of, atoms[1:]))))
            case n.Escape:
                escape = flow.merge(self.of(exit.labels[1].parameters[0]), self.continuation(result, Values()))
                flow.causes(region, flow.levels[1], None)
                flow.causes(escape, flow.any_effect, None)
            case n.Reset:
                flow.merge(
                    flow.merge(result, flow.answers), self.call(region, atoms[0], [], flow.past_reset(exit.detail))
                )
            case n.Shift:
                k = self.continuation(result, flow.answers)
                flow.causes(region, flow.levels[exit.detail], None)
                flow.causes(k, flow.past_reset(exit.detail), None)
                flow.merge(flow.answers, self.call(region, atoms[0], [k]))
            case n.Perform:
                flow.causes(region, flow.operations[exit.detail], None)
                flow.merge(self.of(atoms[0]), flow.signatures[exit.detail, 0])
                flow.merge(result, flow.signatures[exit.detail, _RESULT])
            case n.Handle:
                returned = self.call(region, atoms[0], [], flow.past_handler(name for name, _ in exit.detail))
                flow.merge(result, self.call(region, atoms[1], [returned]))
                for (name, resumes), function in zip(exit.detail, atoms[2:], strict=True):
                    arguments = [flow.signatures[name, 0]]
                    if resumes:
                        arguments.append(self.continuation(flow.signatures[name, _RESULT], result))
                        flow.depends(arguments[1], region)
                    flow.merge(result, self.call(region, function, arguments))
