"""The rules of the flow analysis for the IR: a graph in; the effects of each function and each transfer out.

Python code cannot take the program's continuations. It can call what it is given, and it can fail. A linked unit can
do anything.
"""

from collections.abc import Sequence

from transforms.analysis.flow import EVERYTHING, FOREIGN, RESULT, Flow, Region, Values, effects
from transforms.ir import nodes as n
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph, Layout
from transforms.ir.nodes import Constant
from twolevel.primitives import Standard, is_standard
from twolevel.values import ERROR, FAILURES, PREEMPT, RAISE, is_constant


def calls_back(block: g.Block) -> bool:
    """Whether it has a user's primitive, which may call a function of the program."""
    return any(isinstance(each, g.Operation) and not is_standard(each.operator) for each in block.statements)


class Analysis:
    """Without `through_outside`, no effect passes through a call of a function that the outside can see."""

    def __init__(self, graph: Graph, layout: Layout, through_outside: bool = True) -> None:
        self.may_pause = graph.settings.may_pause
        self.linked = graph.settings.linked
        transfers = [block.transfer for blocks in layout.values() for block in blocks]
        forms = [each.form for each in transfers if isinstance(each, g.Control)]
        clauses = [clause for each in forms if isinstance(each, n.Handle) for clause in each.clauses]
        handled = [clause.operation for clause in clauses]
        performed = [each.operation for each in forms if isinstance(each, n.Perform) and each.operation != PREEMPT]
        levels = [each.level for each in forms if isinstance(each, n.Reset | n.Shift)]
        self.flow = flow = Flow(levels, [*performed, *handled, *([ERROR, FOREIGN] if self.linked else [])])
        self.resumed = flow.bits_of(clause.operation for clause in clauses if clause.resumes)
        pausing = flow.bits_of(set(performed).difference(handled, FAILURES)) if self.may_pause else 0
        self.capturing = flow.any_level | self.resumed | pausing  # the effects that need the continuation
        if self.linked:
            self.resumed = flow.bits_of(flow.operations)
        self.through_outside = through_outside
        self.primitives = Values(is_open=True)  # what users' primitives take and give
        self.callbacks = Region()  # whatever code outside the program may call
        self.classes: dict[g.Variable, Values] = {}
        calls = [each for each in transfers if isinstance(each, g.Returning)]
        self.regions: dict[g.Function | g.Transfer, Region] = {each: Region() for each in (*layout, *calls)}
        self.continuations: list[Values] = []
        self.several: set[int] = set()  # how many arguments an unknown call gives, where that is more than one
        self.unknown_calls: list[tuple[Region, Values, int]] = []
        for function, blocks in layout.items():
            self.function(function)
            for block in blocks:
                self.block(block, self.regions[function])
        self.pack_arguments()
        self.meet_the_outside(layout, catches_errors=ERROR in handled or self.linked)
        flow.solve()

    def pack_arguments(self) -> None:
        """A continuation that is called with several arguments gets them as a tuple."""
        for k in dict.fromkeys(map(Values.find, self.continuations)):
            for count in self.several:
                if count - 1 in k.find().parts:
                    whole = k[0]
                    for index in range(count - 1):
                        self.flow.merge(whole["fst"], k[index])
                        whole = whole["snd"]
                    self.flow.merge(whole, k[count - 1])

    def meet_the_outside(self, layout: Layout, catches_errors: bool) -> None:
        flow = self.flow
        parameters = {parameter for function in layout for parameter in function.parameters}
        labels = {function.returns.parameters[0] for function in layout}
        for variable, values in self.classes.items():
            if variable.definition is None and variable not in parameters and variable not in labels:
                flow.merge(values, flow.unknown)
        main = next(iter(layout))
        flow.merge(self.of(main.returns.parameters[0]), flow.unknown)
        flow.merge(flow.answers, flow.unknown)  # the implicit reset's answer is the program's result
        if catches_errors:
            flow.merge(flow.signatures[ERROR, RESULT], flow.unknown)
        if self.linked:
            flow.open_signatures()
            flow.causes(self.callbacks, flow.any_effect, None)
        # Python code can hand a function from a primitive to a free name, or back, where no rule sees it.
        flow.depends(self.callbacks, flow.unknown)
        flow.depends(self.callbacks, self.primitives)
        for region, callee, passing in self.unknown_calls:
            if not callee.find().is_open:
                flow.depends(region, callee, None, passing)
            elif self.through_outside:
                flow.depends(region, self.callbacks, None, passing)
                flow.causes(region, flow.operations[ERROR] & passing if catches_errors else 0, None)

    def effects(self, code: g.Function | g.Transfer) -> int:
        return self.regions[code].effects if code in self.regions else 0

    def of_statements(self, block: g.Block) -> int:
        return (effects(self.callbacks) if calls_back(block) else 0) | self.failure_in(block)

    def failure_in(self, block: g.Block) -> int:
        fails = self.flow.failure and any(
            type(each) is g.Operation and each.operator.performs_error for each in block.statements
        )
        return self.flow.failure if fails else 0

    def may_return_twice(self, transfer: g.Transfer) -> bool:
        return bool(self.effects(transfer) & (self.resumed | self.flow.any_level))

    def of(self, atom: g.Atom) -> Values:
        if isinstance(atom, Constant):
            return Values() if is_constant(atom.value) else self.primitives
        return self.classes.get(atom) or self.classes.setdefault(atom, Values())

    def holds(self, atom: g.Atom, values: Values) -> None:
        """As merging its class with that one, but it makes no class where the atom has none."""
        if isinstance(atom, g.Variable):
            if (known := self.classes.setdefault(atom, values)) is not values:
                self.flow.merge(known, values)
        elif not is_constant(atom.value):
            self.flow.merge(self.primitives, values)

    def of_all(self, uses: Sequence[g.Use]) -> list[Values]:
        return [self.of(use.atom) for use in uses]

    def function(self, function: g.Function) -> None:
        values = self.of(function.variable)
        for index, parameter in enumerate(function.parameters):
            self.holds(parameter, values[index])
        self.flow.merge(values[RESULT], self.of(function.returns.parameters[0]))
        self.flow.depends(values, self.regions[function])

    def block(self, block: g.Block, function: Region) -> None:
        for statement in block.statements:
            if isinstance(statement, g.Operation):
                self.holds(statement.target, self.operation(statement))
        if self.through_outside and calls_back(block):
            self.flow.depends(function, self.callbacks)
        if failure := self.failure_in(block):
            self.flow.causes(function, failure, None)
        transfer = block.transfer
        if isinstance(transfer, g.Jump):
            for parameter, argument in zip(transfer.label.target.parameters, transfer.arguments, strict=True):
                self.holds(argument.atom, self.of(parameter))
        elif not isinstance(transfer, g.Branch | g.Switch):
            self.flow.depends(function, self.regions[transfer])
            self.transfer(transfer, self.regions[transfer], self.of(transfer.label.target.parameters[0]))

    def operation(self, operation: g.Operation) -> Values:
        if isinstance(operation.operator, Standard):
            return self.flow.primitive(operation.operator, self.of_all(operation.operands))
        for use in operation.operands:
            self.holds(use.atom, self.primitives)
        return self.primitives

    def call(self, region: Region, callee: g.Use, arguments: list[Values], passing: int = EVERYTHING) -> Values:
        values = self.of(callee.atom)
        for index, argument in enumerate(arguments):
            self.flow.merge(values[index], argument)
        if isinstance(known := g.definition(callee.atom), g.Function):
            self.flow.depends(region, self.regions[known], None, passing)
        else:
            self.unknown_calls.append((region, values, passing))
            self.several |= {len(arguments)} - {0, 1}
        return values[RESULT]

    def continuation(self, takes: Values, gives: Values) -> Values:
        self.continuations.append(made := Values())
        made.parts = {0: takes, RESULT: gives}
        return made

    def transfer(self, transfer: g.Call | g.Escape | g.Control, region: Region, result: Values) -> None:
        flow = self.flow
        match transfer:
            case g.Call(function, arguments):
                flow.merge(result, self.call(region, function, self.of_all(arguments)))
            case g.Escape(body):
                escape = flow.merge(self.of(body.target.parameters[0]), self.continuation(result, Values()))
                flow.causes(region, flow.levels[1], None)
                flow.causes(escape, flow.any_effect, None)
            case g.Control(n.Reset(level), [function]):
                flow.merge(result, flow.answers)
                flow.merge(result, self.call(region, function, [], flow.past_reset(level)))
            case g.Control(n.Shift(level), [function]):
                k = self.continuation(result, flow.answers)
                flow.causes(region, flow.levels[level], None)
                flow.causes(k, flow.past_reset(level), None)
                flow.merge(flow.answers, self.call(region, function, [k]))
            case g.Control(n.Perform(operation), [argument, *_]) if operation != PREEMPT:  # which direct code can do
                flow.merge(result, flow.perform(region, operation, self.of(argument.atom), None, self.may_pause))
            case g.Control(n.Handle(_, clauses), operands):
                self.handle(clauses, operands, region, result)

    def handle(self, clauses: Sequence[n.Clause], operands: list[g.Use], region: Region, result: Values) -> None:
        flow = self.flow
        body, last, *arms = operands
        returned = self.call(region, body, [], flow.past_handler(each.operation for each in clauses))
        flow.merge(result, self.call(region, last, [returned]))
        for clause, arm in zip(clauses, arms, strict=True):
            arguments = [flow.signatures[clause.operation, 0]]
            if clause.operation == RAISE:
                flow.merge(arguments[0], self.primitives)
            if clause.resumes:
                resumption = self.continuation(flow.signatures[clause.operation, RESULT], result)
                flow.depends(resumption, region)
                arguments.append(resumption)
            flow.merge(result, self.call(region, arm, arguments))
