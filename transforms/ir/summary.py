"""A program in; a `Summary` out, which has what the flow analysis can tell a back end, by the names in the program."""

from dataclasses import dataclass
from typing import NamedTuple

from transforms.analysis.flow import EVERYTHING, Values, effects
from transforms.ir import nodes as n
from transforms.ir.graph import nodes as g
from transforms.ir.graph.analysis import Analysis
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import thaw
from twolevel.errors import Position
from twolevel.primitives import is_standard


@dataclass(frozen=True)
class Summary:
    """What `analyze` gives. Two variables that may hold the same function are in the same sets."""

    capturing: frozenset[str]  # the functions whose calls may capture, escape or perform
    controlling: frozenset[str]  # the variables that may hold such a function, or a continuation
    exposed: frozenset[str]  # those whose values may come from outside the program, or go there
    primitives_see_functions: bool  # a user's primitive may take a function, or give one that is called
    only_for_primitives: frozenset[str] = frozenset()  # the functions that can leave only by way of a primitive


def analyze(program: n.Program) -> Summary:
    """Which functions of a program may capture a continuation, and which values meet the outside."""
    return summarize(thaw(program), through_outside=True)


def summarize(graph: Graph, through_outside: bool) -> Summary:
    """For Python, an operation that nothing resumes is no capture."""
    analysis = Analysis(graph, graph.layout(), through_outside)
    counted = analysis.capturing if graph.settings.for_python else EVERYTHING
    continuations = {each.find() for each in analysis.continuations}
    roots = {variable.name: values.find() for variable, values in analysis.classes.items() if variable.name}
    primitives = analysis.primitives.find()
    is_apart = primitives is not analysis.flow.unknown.find()
    functions = [function.variable for function in graph.functions if function.variable.name in roots]
    return Summary(
        frozenset(function.variable.name for function in graph.functions if analysis.effects(function) & counted),
        frozenset(name for name, root in roots.items() if effects(root) & counted or root in continuations),
        frozenset(name for name, root in roots.items() if root.is_open),
        primitives in _function_classes(graph, analysis) or not is_apart,
        frozenset(
            each.name
            for each in functions
            if _only_to_primitives(each) or (is_apart and roots[each.name] is primitives)
        ),
    )


def _only_to_primitives(function: g.Variable) -> bool:
    """Whether it is an operand of a user's primitive, and is otherwise only called."""
    users = [use.user for use in function.uses if not (isinstance(use.user, g.Call) and use.user.function is use)]
    return bool(users) and all(isinstance(user, g.Operation) and not is_standard(user.operator) for user in users)


def _function_classes(graph: Graph, analysis: Analysis) -> set[Values]:
    """Those that hold a function of the program, or something that it calls."""
    made = [analysis.of(function.variable) for function in graph.functions]
    called = [callee for _, callee, _ in analysis.unknown_calls]
    return {values.find() for values in (*made, *called, *analysis.continuations)}


class Crossings(NamedTuple):
    """Whether a function may pass through a user's primitive; and through a free name or the program's result."""

    primitives: bool
    others: bool
    position: Position | None  # of a primitive that may see one


def crossings(graph: Graph) -> Crossings:
    analysis = Analysis(graph, graph.layout())
    classes = _function_classes(graph, analysis)
    statements = [each for block in graph.blocks for each in block.statements]
    own = [each for each in statements if isinstance(each, g.Operation) and not is_standard(each.operator)]
    given = [each for each in own if any(isinstance(g.definition(use.atom), g.Function) for use in each.operands)]
    primitives = bool(own) and analysis.primitives.find() in classes
    return Crossings(primitives, analysis.flow.unknown.find() in classes, (given or own)[0].position if own else None)
