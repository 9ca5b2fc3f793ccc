"""The first stages of `transforms/pipeline.py`: from what a user gives to a graph of the IR."""

from collections.abc import Container, Iterable
from dataclasses import replace

from transforms.ir import nodes as n
from transforms.ir.flattening import Flattener
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import thaw
from transforms.ir.rules import TRANSFERS, Labelling
from transforms.ir.summary import crossings
from transforms.ir.verification import verify
from transforms.onepass.driver import RULES, one_pass, prepare, refuse_foreign_calculus, rules_for, transform
from transforms.onepass.options import Options
from transforms.onepass.selective import selected_pass, selection
from transforms.onepass.table import Rules
from transforms.settings import Settings
from twolevel.errors import EvaluationError, OptionError, TransformError
from twolevel.lowering import Lowered, is_foreign, lowered
from twolevel.scope.assignments import free_and_assigned
from twolevel.scope.binding import free_occurrences, survey
from twolevel.term import Term, Var
from twolevel.type_syntax import ANNOTATED
from twolevel.types import erase

_TABLES = {strategy: Rules(table, TRANSFERS) for strategy, table in RULES.items()}


def without_types(term: Term, settings: Settings) -> Lowered:
    source = lowered(term, settings.has_own_rule)
    has_types = any(issubclass(kind, ANNOTATED) for kind in source.kinds)
    return lowered(erase(source.term), settings.has_own_rule) if has_types else source


def untyped(term: Term, settings: Settings) -> Lowered:
    """It is refused if it has types."""
    source = lowered(term, settings.has_own_rule)
    for kind, example in source.kinds.items():
        refuse_foreign_calculus(kind, example)
    return source


def check_source(source: Lowered, bound: Container[str], settings: Settings) -> None:
    """Refuse a free name that is not `bound`."""
    if settings.rules is None or not any(map(is_foreign, source.kinds.values())):  # a rule may bind what looks free
        _refuse_unbound(free_occurrences(source.term).values(), bound)


def check_bound(graph: Graph, bound: Container[str], source: Term | None) -> None:
    if unbound := [name for name in graph.free if name not in bound]:
        uses = free_occurrences(source) if source else {}
        _refuse_unbound([uses.get(name) or Var(name) for name in unbound], bound)


def _refuse_unbound(uses: Iterable[Var], bound: Container[str]) -> None:
    for use in uses:
        if use.name not in bound:
            raise EvaluationError(f"unbound variable {use}", use.position)


def thawed(program: n.Program, settings: Settings) -> Graph:
    """The graph of a program that a user gives."""
    if settings.may_pause:  # the passes that made it took a pause for a failure
        raise TransformError(f"{'linked=True' if settings.linked else 'to_resumable'} takes a term, not a Program")
    if (settings.strategy, settings.order) != ("value", "left"):
        raise OptionError("a program of the IR has its strategy and its order already; give them to to_ir")
    verify(program)
    handlers = [each for each in n.transfers(program) if isinstance(each, n.Handle)]
    handled = {clause.operation for each in handlers for clause in each.clauses}
    graph = thaw(program, replace(settings, handles=tuple(sorted(handled))))
    for transfer in [each for each in graph.transfers() if isinstance(each, g.Control)]:
        for use, arity in zip(transfer.operands, n.arities(transfer.form), strict=False):
            if not (isinstance(known := g.definition(use.atom), g.Function) and len(known.parameters) == arity):
                _wrap(graph, use, arity)
    return graph


def _wrap(graph: Graph, callee: g.Use, arity: int) -> None:
    """The back end needs each function that a control transfer calls to be a known one, as the translation makes it."""
    transfer = callee.user
    entry = graph.block(graph.names.fresh("start"), (), g.Origin(transfer.origin.name))
    wrapper = graph.function(graph.variable("function"), [graph.variable("v") for _ in range(arity)], entry, None)
    arguments = list(map(g.Use, wrapper.parameters))
    graph.end(entry, g.Call(g.Use(callee.atom), arguments, label=g.Edge(wrapper.returns), position=transfer.position))
    graph.append(transfer.block, g.Closures({wrapper: None}))
    graph.release(callee)
    callee.attach(wrapper.variable)


def flattened(source: Lowered, settings: Settings) -> Graph:
    """The graph as the one-pass rules leave it."""
    own = settings.rules
    table = _TABLES[settings.strategy] if own is None else own.over(_TABLES[settings.strategy])
    transformer, term = prepare(source, table, settings.options, Labelling, naive=True)
    if settings.for_python:  # a failure is then a transfer only if it may be resumed
        transformer.catches_errors = transformer.resumes_errors
    assert isinstance(transformer, Labelling)
    transformer.is_linked = settings.linked
    term = transformer.transform(term)
    names = transformer.names
    renamed = {new: source.originals.get(old, old) for new, old in names.originals.items()}
    names.originals = {**source.originals, **renamed}
    if own is not None:
        names.reserve(survey(term)[0])
    free, assigned = free_and_assigned(term)
    return Flattener(Graph(names, free, settings), assigned, source.invented).flatten(term)


class _SeenInCps(Exception):
    """A function that the outside can see needs a continuation."""


def without_control(term: Term, graph: Graph) -> Term:
    """The term in iterated CPS. A function that the outside can see keeps its parameters, where that is possible."""
    options = graph.settings.options
    table = rules_for(options, graph.settings.rules)
    crossing = crossings(graph)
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
    chosen = selection(term, options, direct_outside=True)
    if chosen.analysis.in_cps(chosen.analysis.primitives) or chosen.analysis.in_cps(chosen.analysis.flow.unknown):
        raise _SeenInCps
    return selected_pass(chosen, table, options)
