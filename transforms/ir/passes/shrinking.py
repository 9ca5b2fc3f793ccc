"""Kennedy's shrinking reductions, from the graph's worklist. Each makes the program smaller, and may enable others.

They drop what is unused, fold operations and branches on what is known, inline a function that is called once, and
drop the parameters of a block that are unused or always get one value.
"""

from collections import Counter

from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.nodes import Constant
from twolevel.operators.folding import fold, is_removable, needs_are_met
from twolevel.primitives import INL, TAG, TESTS, Primitive, Standard, is_constructor
from twolevel.values import switch_key

MAX_VISITS = 8  # of one block's parameters in one run: a visit looks at every jump to it, and any jump can ask for one


def shrink(graph: Graph) -> bool:
    return _Shrinker(graph).run()


class _Shrinker:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.changed = False
        self.joins: dict[g.Block, None] = {}  # their parameters wait until the worklist is empty, to save visits

    def run(self) -> bool:
        worklist = self.graph.worklist
        visits: Counter[g.Block] = Counter()
        while worklist or self.joins:
            while worklist:
                self.visit(worklist.popleft())
            if self.joins:
                block, _ = self.joins.popitem()
                visits[block] += 1
                if visits[block] <= MAX_VISITS and block in self.graph.blocks:
                    self.prune_parameters(block)
        worklist += [block for block, count in visits.items() if count > MAX_VISITS]
        return self.changed

    def visit(self, item: g.Operation | g.Transfer | g.Function | g.Label) -> None:
        if isinstance(item, g.Operation):
            if not item.removed:
                self.operation(item)
        elif isinstance(item, g.Label):
            self.label(item)
        elif isinstance(item, g.Function):
            self.function(item)
        elif item.removed:
            return
        elif isinstance(item, g.Jump):
            self.label(item.label.target)
        elif isinstance(item, g.Branch | g.Switch) and (chosen := _chosen(item)):
            self.changed = True
            self.graph.jump_instead(item, chosen.target)

    def label(self, label: g.Label) -> None:
        if not isinstance(label, g.Block) or label.is_entry or label not in self.graph.blocks:
            return
        if not label.predecessors:
            self.changed = True
            self.graph.remove_block(label)
        elif label.parameters:
            self.joins[label] = None

    def function(self, function: g.Function) -> None:
        graph = self.graph
        uses = function.variable.uses
        if function is graph.main or function not in graph.functions or len(uses) > 1:
            return
        if not uses:
            self.changed = True
            graph.remove_function(function)
        for call in function.known_calls():
            self.changed = True
            function.origin.caller = call.origin
            function.origin.call = call.position
            graph.dissolve(function, call.label.target)
            graph.jump_instead(call, function.entry, call.arguments)

    def operation(self, operation: g.Operation) -> None:
        operator = operation.operator
        is_known = operator.fold or operator.pure or operator.attempts or isinstance(operator, Standard)
        if not is_known:
            return
        target = operation.target
        operands = [use.atom for use in operation.operands]
        if not target.uses and is_removable(operator, list(map(g.known_kind, operands))):
            self.changed = True
            self.graph.remove(operation)
        elif result := _known_result(operator, operands):
            self.changed = True
            self.graph.replace(target, result)
            self.graph.remove(operation)
        elif operator.attempts and operands and (result := _known_result(operator.attempts, operands)):
            self.changed = True
            self.graph.recompute(operation, INL, [result])

    def prune_parameters(self, block: g.Block) -> None:
        jumps = [edge.source for edge in block.predecessors if isinstance(edge.source, g.Jump)]
        if len(jumps) < len(block.predecessors):  # any other transfer decides what it gives
            return
        dropped = set()
        for index, parameter in enumerate(block.parameters):
            arguments = [jump.arguments[index].atom for jump in jumps]
            others = [atom for atom in arguments if atom is not parameter]
            if others and all(atom == others[0] for atom in others):
                # The first jump to run gives that atom, so its definition dominates the block.
                self.graph.replace(parameter, others[0])
                dropped.add(index)
            elif len(parameter.uses) == len(arguments) - len(others):
                dropped.add(index)
        if dropped:
            self.changed = True
            self.graph.remove_parameters(block, dropped)


def _known_result(operator: Primitive, operands: list[g.Atom]) -> g.Atom | None:
    made = g.definition(operands[0]) if operands else None
    if isinstance(operator, Standard) and isinstance(made, g.Operation):
        constructor = made.operator
        if made.removed or not (isinstance(constructor, Standard) and is_constructor(constructor)):
            return None
        if operator is TAG:
            return Constant("" if constructor in TESTS else constructor.tag)
        if operator.recognizes:
            return Constant(operator.recognizes == constructor.gives)
        if operator.selects in constructor.builds and needs_are_met(operator, [constructor.gives]):
            return made.operands[constructor.builds.index(operator.selects)].atom
        return next((Constant(answer) for known, answer in operator.answers if known is constructor), None)
    constants = [atom.value for atom in operands if isinstance(atom, Constant)]
    result = fold(operator, constants) if len(constants) == len(operands) else None
    return Constant(result[0]) if result else None


def _chosen(transfer: g.Branch | g.Switch) -> g.Edge | None:
    """The edge that it is sure to take."""
    subject = transfer.uses()[0].atom
    if not isinstance(subject, Constant):
        return None
    if isinstance(transfer, g.Switch):
        key = switch_key(subject.value)
        return next((edge for case, edge in transfer.cases if switch_key(case.value) == key), transfer.default)
    if type(subject.value) is not bool:  # then it fails
        return None
    return transfer.consequent if subject.value else transfer.alternative
