"""Gives a graph the form of the program that a snapshot holds.

It holds no host object. What a fork must copy is in variables: the entry returns a function of the bindings and the
mutable constants. Any other host object is a free name.

It has no tail call of a function by itself, and no `Perform` in tail position, so what the back end saves in a frame
is what the IR says is live there.
"""

from typing import Any, NamedTuple

from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.nodes import Constant, Perform
from transforms.python.pausing.forking import holds_mutable
from twolevel.values import is_constant


class Closed(NamedTuple):
    """`parameters` are those of the function that the entry returns. `mutable` has values for some of them."""

    parameters: list[str]
    mutable: dict[str, Any]
    constants: dict[str, Any]  # for the free names


def close(graph: Graph) -> Closed:
    for function in graph.functions:
        _loop(graph, function)
    for transfer in list(graph.transfers()):
        if isinstance(g.form_of(transfer), Perform) and isinstance((edge := transfer.edges()[0]).target, g.ReturnLabel):
            graph.split_edge(edge, "after", 1)
    lifted = _lift_constants(graph)
    mutable = {variable: value for variable, value in lifted.items() if holds_mutable(value)}
    atoms = dict.fromkeys(use.atom for use in graph.uses())
    free = frozenset(graph.free)
    bindings = [atom for atom in atoms if isinstance(atom, g.Variable) and atom.name in free]
    _return_main(graph, [*bindings, *mutable])
    return Closed(
        [variable.name for variable in (*bindings, *mutable)],
        {variable.name: value for variable, value in mutable.items()},
        {variable.name: value for variable, value in lifted.items() if variable not in mutable},
    )


def _loop(graph: Graph, function: g.Function) -> None:
    """Each tail call of the function by itself becomes a jump."""
    calls = [call for call in function.known_calls() if call.label.target is function.returns]
    if not calls:
        return
    head = function.entry
    head.is_entry = False
    graph.add_parameters(head, function.parameters)
    function.parameters = [graph.variable(parameter.name) for parameter in head.parameters]
    function.entry = graph.block(graph.names.fresh("start"), (), head.origin)
    function.entry.is_entry = True
    graph.end(function.entry, g.Jump(g.Edge(head), list(map(g.Use, function.parameters))))
    for call in calls:
        graph.jump_instead(call, head, call.arguments)


def _lift_constants(graph: Graph) -> dict[g.Variable, Any]:
    """Make each host object a free variable."""
    variables: dict[Constant, g.Variable] = {}
    for use in graph.uses():
        if isinstance(atom := use.atom, Constant) and not (atom.value is None or is_constant(atom.value)):
            if atom not in variables:
                variables[atom] = graph.variable("constant")
            use.attach(variables[atom])
    return {variable: constant.value for constant, variable in variables.items()}


def _return_main(graph: Graph, parameters: list[g.Variable]) -> None:
    """A new entry returns the old one, which now takes those parameters."""
    main = graph.main
    main.parameters = parameters
    start = graph.block(graph.names.fresh("start"), (), g.Origin(""))
    graph.main = graph.function(graph.variable("entry"), [], start, None)
    graph.append(start, g.Closures({main: None}))
    graph.end(start, g.Jump(g.Edge(graph.main.returns), [g.Use(main.variable)]))
