"""From a term to a program, and the order of the passes."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Literal

from transforms.ir import nodes as n
from transforms.ir.calls import contify, uncurry
from transforms.ir.flattening import Flattener
from transforms.ir.freezing import freeze, thaw
from transforms.ir.graph import Census, Graph
from transforms.ir.localizing import localize_escapes, localize_exceptions, promote_cells
from transforms.ir.rules import TRANSFERS, Labelling
from transforms.ir.shrinking import contract, eta, prune_parameters
from transforms.onepass.driver import RULES, prepare, transform
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from twolevel.binding import free_occurrences, survey
from twolevel.errors import check_choice
from twolevel.lowering import assigned_binders
from twolevel.term import Term
from twolevel.type_syntax import ANNOTATED

ControlChoice = Literal["keep", "none"]
Pass = Callable[[Census], bool]

LOCAL: list[Pass] = [localize_exceptions, localize_escapes, partial(promote_cells, grow=True)]
TABLES = {strategy: Rules(table, TRANSFERS) for strategy, table in RULES.items()}


def shrinking(grow: bool = False) -> list[Pass]:
    late: list[Pass] = [localize_exceptions, localize_escapes, partial(promote_cells, grow=grow), prune_parameters, eta]
    return [contract, partial(uncurry, wrap=grow), contify, *late]


def flattened(term: Term, own: Rules | None, options: Options) -> Graph:
    """The graph as the rules leave it. `own` are another compiler's."""
    table = TABLES[options.strategy] if own is None else own.over(TABLES[options.strategy])
    transformer, term = prepare(term, table, options._replace(convention="uncurried"), Labelling, naive=True)
    result = transformer.transform(term)
    names = transformer.names
    if own is not None:
        names.reserve(survey(result)[0])
    assigned = assigned_binders(result) if transformer.assigns or own is not None else set()
    return Flattener(names, free_occurrences(result), assigned, own is not None).graph(result)


def settle(graph: Graph, passes: Sequence[Pass], sweep: bool = True) -> Census:
    """Run the passes in turn until none changes anything."""
    census, idle = Census(graph, sweep), 0
    for each in cycle(passes):
        census, idle = (Census(graph, sweep), 0) if each(census) else (census, idle + 1)
        if idle == len(passes):
            break
    return census


def simplify(program: n.Program, *, grow: bool = False) -> n.Program:
    """The normal form of a program that verifies. With `grow`, speed may also cost a wrapper or some parameters."""
    return freeze(settle(thaw(program), shrinking(grow)))


def translate(term: Term, own: Rules | None, options: Options, simplified: bool, control: ControlChoice) -> n.Program:
    check_choice("control", control, ControlChoice)
    if any(issubclass(kind, ANNOTATED) for kind in survey(term)[1]):
        from twolevel.types import erase

        term = erase(term)

    def finished(graph: Graph) -> Census:
        census = settle(graph, LOCAL, sweep=False)
        return settle(graph, shrinking()) if simplified else census

    census = finished(flattened(term, own, options))
    if control == "none" and census.kinds & {n.Escape, n.Reset, n.Shift, n.Perform, n.Handle}:
        table = RULES[options.strategy] if own is None else own.over(RULES[options.strategy])
        census = finished(
            flattened(transform(term, table, options._replace(convention="uncurried"), True), None, Options())
        )
    return freeze(census)
