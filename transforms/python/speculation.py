"""A direct function that loops or recurs takes for granted that the parameters which it does arithmetic on are
integers. It then tests no type.

A caller that is not sure of that goes through a test, and on to the function's segments if the test fails. That puts
off the call, so the direct version of the caller never sees a result that was computed without the assumption.
"""

from collections import defaultdict
from collections.abc import Iterator

from transforms import ir
from transforms.ir.facts import Propagation
from transforms.ir.nodes import operations, variables
from transforms.python.plan import FunctionPlan, Plan
from twolevel.kinds import Kind, class_of
from twolevel.primitives import Standard


def _wants_integers(operation: ir.Operation) -> bool:
    operator = operation.operator
    if not isinstance(operator, Standard) or operator.needs[:1] != (int,):
        return False
    is_integer = [isinstance(atom, ir.Constant) and type(atom.value) is int for atom in operation.operands]
    return any(is_integer) or not operator.compares


def _passed(plan: Plan, function: FunctionPlan) -> Iterator[tuple[ir.Atom, str]]:
    """Each argument with its parameter, where that is known."""
    for block in function.blocks.values():
        if isinstance(transfer := block.transfer, ir.Jump):
            yield from zip(transfer.arguments, function.blocks[transfer.label].parameters, strict=True)
        elif isinstance(transfer, ir.Call) and (callee := plan.known(transfer)):
            yield from zip(transfer.arguments, callee.function.parameters, strict=True)


def _wanted_as_integers(plan: Plan) -> set[str]:
    arguments: dict[str, list[ir.Atom]] = defaultdict(list)
    for function in plan.plans.values():
        for argument, parameter in _passed(plan, function):
            arguments[parameter].append(argument)
    arithmetic = [each for block in plan.blocks for each in operations(block) if _wants_integers(each)]
    worklist = [name for operation in arithmetic for name in variables(operation.operands)]
    wanted = set()
    for name in worklist:
        if name not in wanted:
            wanted.add(name)
            worklist += variables(arguments[name])
    return wanted


def speculate(plan: Plan) -> dict[str, Kind]:
    """Choose what each function assumes. Gives what then holds of a variable, in its own function's direct version."""
    wanted = _wanted_as_integers(plan)
    groups = [each for block in plan.blocks for each in block.statements if isinstance(each, ir.Closures)]
    for group in (frozenset(each.functions) for each in groups):
        for function in map(plan.plans.__getitem__, group):
            recurs = not group.isdisjoint(function.function.free)
            loops = any(map(function.tree.back_edges, function.blocks))
            if (recurs or loops) and not function.in_cps:
                unknown = [name for name in function.function.parameters if class_of(plan.kinds.get(name)) is None]
                function.assumed = [name for name in unknown if name in wanted]
    propagation = Propagation()
    for function in plan.plans.values():
        assumed = dict.fromkeys(function.assumed, int)
        for name in function.function.parameters:
            propagation.holds(name, assumed.get(name) or plan.kinds.get(name))
        # A closure may have been made by a segment, which assumes nothing.
        free = {name: plan.kinds.get(name) for name in function.function.free}
        propagation.add_function(list(function.blocks.values()), plan.functions, free)
    return propagation.solve()
