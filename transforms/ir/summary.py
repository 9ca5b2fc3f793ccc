"""What the flow analysis can tell a back end."""

from dataclasses import dataclass

from transforms.flow import effects
from transforms.ir import nodes as n
from transforms.ir.analysis import Analysis
from transforms.ir.freezing import thaw
from transforms.ir.graph import Census, Routine


@dataclass(frozen=True)
class Summary:
    capturing: frozenset[str]  # the functions whose calls may capture, escape or perform
    controlling: frozenset[str]  # the variables that may hold such a function, or a continuation
    exposed: frozenset[str]  # those whose values may come from outside the program, or go there
    primitives_see_functions: bool  # one of another compiler's may take a function, or give one that is called


def analyze(program: n.Program) -> Summary:
    """Two variables that may hold the same function are in the same sets."""
    census = Census(thaw(program), sweep=False)
    analysis = Analysis(census)
    continuations = {each.find() for each in analysis.continuations}
    roots = {value: values.find() for value, values in analysis.classes.items() if value.name}
    functions = {root for value, root in roots.items() if isinstance(value.source, Routine) or value in census.calls}
    return Summary(
        frozenset(routine.value.name for routine in census.blocks if analysis.effects(routine)),
        frozenset(value.name for value, root in roots.items() if effects(root) or root in continuations),
        frozenset(value.name for value, root in roots.items() if root.is_open),
        analysis.primitives.find() in functions | continuations | {analysis.flow.unknown.find()},
    )
