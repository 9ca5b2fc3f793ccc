"""From a term to a program of the IR: the one-pass rules, then flattening, then the passes."""

from functools import partial
from typing import Literal

from transforms.ir import nodes as n
from transforms.ir.flattening import Flattener
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze
from transforms.ir.passes import LOCAL, run_passes, simplifying
from transforms.ir.rules import TRANSFERS, Labelling
from transforms.ir.summary import Crossings, crossings
from transforms.onepass.driver import RULES, one_pass, prepare, transform
from transforms.onepass.options import Options
from transforms.onepass.selective import Selection, selected_pass
from transforms.onepass.selective.analysis import Analysis
from transforms.onepass.selective.thunks import by_value
from transforms.onepass.table import Rules
from twolevel.binding import free_occurrences, survey
from twolevel.errors import TransformError, check_choice
from twolevel.lowering import Lowered, assigned_binders, lowered
from twolevel.term import Term
from twolevel.type_syntax import ANNOTATED
from twolevel.types import erase

ControlChoice = Literal["keep", "none"]

_TABLES = {strategy: Rules(table, TRANSFERS) for strategy, table in RULES.items()}


def lower_for(term: Term, own: Rules | None) -> Lowered:
    """`own` are a user's rules, whose nodes stay."""
    return lowered(term) if own is None else lowered(term, own.has_own_rule)


def flattened(source: Lowered, own: Rules | None, options: Options) -> Graph:
    """The graph as the rules leave it."""
    table = _TABLES[options.strategy] if own is None else own.over(_TABLES[options.strategy])
    transformer, term = prepare(source, table, options._replace(convention="uncurried"), Labelling, naive=True)
    result = transformer.transform(term)
    names = transformer.names
    names.originals = {
        **source.originals,
        **{new: source.originals.get(old, old) for new, old in names.originals.items()},
    }
    if own is not None:
        names.reserve(survey(result)[0])
    assigned = assigned_binders(result) if transformer.assigns or own is not None else set()
    return Flattener(names, free_occurrences(result), assigned, source.invented, own is not None).flatten(result)


def specializing(
    source: Lowered, own: Rules | None, options: Options, open_world: bool
) -> tuple[Lowered, Rules | None, Options]:
    """The same program, specialized; and the rules and the options that it then needs."""
    from transforms.specialize.driver import specialized

    if own is not None and own.apply_to(source.kinds):  # they say what it means
        return source, own, options
    result = specialized(source, options, open_world)
    return (source, own, options) if result is None else (result.lowered, None, Options())


def translate(
    term: Term, own: Rules | None, options: Options, simplified: bool, control: ControlChoice, specialize: bool
) -> n.Program:
    check_choice("control", control, ControlChoice)
    source = lower_for(term, own)
    if any(issubclass(kind, ANNOTATED) for kind in source.kinds):
        source = lower_for(erase(source.term), own)
    if specialize:
        source, own, options = specializing(source, own, options, open_world=True)

    def finished(graph: Graph) -> Graph:
        run_passes(graph, LOCAL)
        if simplified:
            run_passes(graph, simplifying(grow=False))
        return graph

    graph = finished(flattened(source, own, options))
    if control == "none" and any(isinstance(transfer, g.Control) for transfer in graph.transfers()):
        plain = _without_control(source.term, own, options, crossings(graph))
        graph = finished(flattened(lowered(plain), None, Options()))
    return freeze(graph)


class _SeenInCps(Exception):
    """A function that the outside can see needs a continuation."""


def _without_control(term: Term, own: Rules | None, options: Options, crossing: Crossings) -> Term:
    """The term in iterated CPS. A function that the outside can see keeps its parameters, where that is possible."""
    table = RULES[options.strategy] if own is None else own.over(RULES[options.strategy])
    options = options._replace(convention="uncurried")
    if crossing.primitives or crossing.others:
        try:
            return transform(term, table, options, True, _keeping_the_outside_direct)
        except _SeenInCps:
            if crossing.primitives:
                message = (
                    'control="none" would add a continuation to a function that a primitive may call; '
                    'use control="keep", or keep control out of the functions that primitives can see'
                )
                raise TransformError(message, crossing.position) from None
    return transform(term, table, options, True, one_pass)


def _keeping_the_outside_direct(term: Term, table: Rules, options: Options) -> tuple[Term, bool]:
    by_name = options.strategy == "name"
    if by_name and free_occurrences(term):  # a free name is then a suspension, which the analysis does not know
        raise _SeenInCps
    chosen = Selection(by_value(term, by_name), partial(Analysis, direct_outside=True))
    if chosen.analysis.in_cps(chosen.analysis.primitives) or chosen.analysis.in_cps(chosen.analysis.flow.unknown):
        raise _SeenInCps
    return selected_pass(chosen, table, options)
