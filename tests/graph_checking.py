"""Check a graph's own invariants, and then the program that it stands for."""

from collections import Counter

from transforms.ir import nodes as n
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze
from transforms.ir.verification import VerificationError, verify


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise VerificationError(f"in the graph, {problem}")


def verify_graph(graph: Graph) -> n.Program:
    """Its program. Raises `VerificationError` unless all of it is reachable, and every back link is exact."""
    layout = graph.layout()
    _require(layout.keys() == graph.functions.keys(), "a function is out of reach, or was removed")
    reached = Counter(block for blocks in layout.values() for block in blocks)
    _require(reached == Counter(graph.blocks.keys()), "a block is out of reach, was removed, or is in two functions")
    uses: dict[g.Variable, set[g.Use]] = {}
    edges: dict[g.Label, set[g.Edge]] = {}
    for function, blocks in layout.items():
        _require(function.variable.definition is function, f"{function.variable.name} has the wrong definition")
        edges.setdefault(function.returns, set())
        for variable in (function.variable, *function.parameters):
            uses.setdefault(variable, set())
        for block in blocks:
            _require(block.is_entry == (block is function.entry), f"{block.name} is wrong about being an entry")
            _check_block(block, uses)
            edges.setdefault(block, set())
            for edge in block.transfer.edges():
                _require(edge.source is block.transfer, f"an edge of {block.name} has the wrong source")
                own = isinstance(edge.target, g.Block) or edge.target is function.returns
                _require(own, f"{block.name} returns from another function")
                edges.setdefault(edge.target, set()).add(edge)
    for variable, found in uses.items():
        _require(variable.uses.keys() == found, f"the uses of {variable.name} are out of date")
    for label, arriving in edges.items():
        _require(label.predecessors.keys() == arriving, "the predecessors of a label are out of date")
    program = freeze(graph)
    verify(program)
    return program


def _check_block(block: g.Block, uses: dict[g.Variable, set[g.Use]]) -> None:
    for parameter in block.parameters:
        _require(parameter.definition is block, f"{parameter.name} has the wrong definition")
        uses.setdefault(parameter, set())
    instructions: list[g.Statement | g.Transfer] = [*block.statements, block.transfer]
    for each in instructions:
        _require(each.block is block and not each.removed, f"an instruction does not belong in {block.name}")
        if isinstance(each, g.Closures):
            _require(all(made.closures is each for made in each.functions), "a function has the wrong maker")
            continue
        if isinstance(each, g.Operation):
            _require(each.target.definition is each, f"{each.target.name} has the wrong definition")
            uses.setdefault(each.target, set())
        for use in each.operands if isinstance(each, g.Operation) else each.uses():
            _require(use.user is each, f"a use in {block.name} has the wrong user")
            if isinstance(use.atom, g.Variable):
                uses.setdefault(use.atom, set()).add(use)
