"""Ways to run a program of the IR, and to look inside one."""

import cProfile
import pstats

from graph_checking import verify_graph
from helpers import outcome

from transforms import ir
from transforms.ir.passes import LOCAL, simplifying
from transforms.ir.passes.blocks import sweep
from transforms.ir.translation import flattened
from transforms.settings import Settings
from twolevel.lowering import lowered


def ran(program):
    ir.verify(program)
    return outcome(lambda output: ir.run(program, output=output))


def after_each_pass(term, options):
    """The graph's own invariants are checked each time."""
    graph = flattened(lowered(term), Settings(strategy=options.strategy, order=options.order))
    sweep(graph, drop_unused=False)
    yield verify_graph(graph)
    for each in [*LOCAL, *simplifying(grow=False) * 2, *simplifying(grow=True) * 2]:
        if each(graph):
            sweep(graph, drop_unused=each not in LOCAL)
            yield verify_graph(graph)


def transfers(program):
    return [block.transfer for function in program.functions for block in function.blocks]


def operators(program):
    statements = [each for function in program.functions for block in function.blocks for each in block.statements]
    return [each.operator.name for each in statements if isinstance(each, ir.Operation)]


def has_control(program):
    return any(isinstance(each, ir.Control) for each in transfers(program))


def work(action):
    """Python's calls are counted, since a clock would not give the same answer twice."""
    with cProfile.Profile() as profile:
        result = action()
    return result, pstats.Stats(profile).total_calls
