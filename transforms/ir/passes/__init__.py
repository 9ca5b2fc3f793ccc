"""The passes over the graph, and their order.

A pass takes a graph in which everything is reachable, and says whether it changed it. Each takes linear time. One
pass can make work for another, so they run in rounds, until a round changes nothing or `MAX_ROUNDS` have run.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, islice

from transforms.ir import nodes as n
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze, thaw
from transforms.ir.passes.blocks import cut_after_raising, eta_reduce, merge_blocks, sweep
from transforms.ir.passes.calls import contify, uncurry
from transforms.ir.passes.cells import promote_cells
from transforms.ir.passes.localizing import localize_escapes, localize_exceptions
from transforms.ir.passes.shrinking import shrink

Pass = Callable[[Graph], bool]

MAX_ROUNDS = 10  # without a limit, a program that needs a round for each function would take quadratic time

# These run on every program, so that control and assignment that stay in one function need nothing at run time.
LOCAL: list[Pass] = [localize_exceptions, localize_escapes, partial(promote_cells, grow=True), merge_blocks]


def simplifying(grow: bool) -> list[Pass]:
    """With `grow`, a pass may make the program larger, for speed."""
    return [
        shrink,
        merge_blocks,
        partial(uncurry, grow=grow),
        contify,
        localize_exceptions,
        localize_escapes,
        partial(promote_cells, grow=grow),
        partial(cut_after_raising, grow=grow),
        eta_reduce,
    ]


def run_passes(graph: Graph, passes: Sequence[Pass]) -> None:
    drop_unused = shrink in passes
    sweep(graph, drop_unused)
    idle = 0
    for each in islice(cycle(passes), MAX_ROUNDS * len(passes)):
        if each(graph):
            idle = 0
            if each is not merge_blocks:  # which leaves the same code reachable
                sweep(graph, drop_unused)
        elif (idle := idle + 1) == len(passes):
            return


def simplify(program: n.Program, *, grow: bool = False) -> n.Program:
    """A program that verifies, with all that is known at compile time folded away. It means the same.

    It is never larger, unless `grow` lets speed cost a wrapper or some parameters.
    """
    graph = thaw(program)
    run_passes(graph, simplifying(grow))
    return freeze(graph)
