"""A plan in; the classes that each function assumes of its parameters out.

A direct function that loops or recurs takes for granted the class of each parameter that it does arithmetic on:
an integer, for the standard primitives; or a float, for Python's operators beside a float. It then tests no type.

A caller that is not sure of that goes through a test. If that fails, the call is put off and goes on in the function's
segments, so the direct version of the caller never sees a result that was computed without the assumption. For floats
that would be slow, in a program that is right. So there the call goes on in a general version, and nothing is assumed
of its result.
"""

from collections import defaultdict

from transforms import ir
from transforms.ir.facts import Propagation, passed_by
from transforms.ir.nodes import operations, variables
from transforms.python.plan import Plan
from twolevel.operators.folding import is_arithmetic
from twolevel.operators.kinds import Kind, class_of
from twolevel.primitives import Standard


def _wanted_class(operation: ir.Operation) -> type | None:
    """Of its operands."""
    operator = operation.operator
    constants = [type(atom.value) for atom in operation.operands if isinstance(atom, ir.Constant)]
    if not isinstance(operator, Standard):
        return float if float in constants and is_arithmetic(operator) else None
    return int if operator.needs[:1] == (int,) and (int in constants or not operator.compares) else None


def _wanted_classes(plan: Plan) -> dict[str, type]:
    parameters = {block.label: block.parameters for block in plan.blocks}
    arguments: dict[str, list[ir.Atom]] = defaultdict(list)
    for transfer in (block.transfer for block in plan.blocks):
        jumped = (
            zip(transfer.arguments, parameters[transfer.label], strict=True) if isinstance(transfer, ir.Jump) else ()
        )
        for argument, parameter in (*jumped, *passed_by(transfer, plan.functions)):
            arguments[parameter].append(argument)
    demands = [(each, cls) for block in plan.blocks for each in operations(block) if (cls := _wanted_class(each))]
    worklist = [(name, cls) for operation, cls in demands for name in variables(operation.operands)]
    wanted: dict[str, type] = {}
    for name, cls in worklist:
        if name not in wanted:
            wanted[name] = cls
            worklist += [(argument, cls) for argument in variables(arguments[name])]
    return wanted


def speculate(plan: Plan) -> dict[str, Kind]:
    """Choose what each function assumes. Gives what then holds of a variable, in its own function's direct version."""
    groups = [each for block in plan.blocks for each in block.statements if isinstance(each, ir.Closures)]
    repeating = []
    for group in (frozenset(each.functions) for each in groups):
        for function in map(plan.plans.__getitem__, group):
            recurs = not group.isdisjoint(function.function.free)
            loops = any(map(function.successors, function.blocks)) and function.tree.loops
            if (recurs or loops) and not function.in_cps:
                repeating.append(function)
    wanted = _wanted_classes(plan) if repeating else {}
    for function in repeating:
        unknown = [name for name in function.function.parameters if class_of(plan.kinds.get(name)) is None]
        function.assumed = {name: wanted[name] for name in unknown if name in wanted}
    if not any(function.assumed for function in repeating):
        return {}
    propagation = Propagation()
    for function in plan.plans.values():
        if function.has_general_version:
            propagation.holds(function.entry, None)
        for name in function.function.parameters:
            propagation.holds(name, function.assumed.get(name) or plan.kinds.get(name))
        # A closure may have been made by a segment, which assumes nothing.
        free = {name: plan.kinds.get(name) for name in function.function.free}
        propagation.add_function(list(function.blocks.values()), plan.functions, free)
    return propagation.solve()
