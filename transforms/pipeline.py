"""The way that a program travels. The functions, `Compiler` and the command all come through here.

term -> lower -> specialize -> one-pass rules -> graph -> passes -> the public IR, or Python
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from transforms.analysis.opportunities import can_pay
from transforms.ir import translation
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze
from transforms.ir.nodes import Program
from transforms.ir.passes import LOCAL, run_passes, simplifying
from transforms.settings import Settings
from twolevel import syntax
from twolevel.lowering import Lowered
from twolevel.lowering.building import clauses_in
from twolevel.term import Term

if TYPE_CHECKING:
    from transforms.python.pausing.steps import Done, Paused


def specialized(source: Lowered, settings: Settings) -> tuple[Lowered, Settings]:
    """The specializer's result runs by value, from left to right, and needs no rule of the user's."""
    if settings.specialize:
        from transforms.specialize import driver

        if result := driver.specialized(source, settings):
            return result.lowered, replace(settings, rules=None, strategy="value", order="left")
    return source, settings


def graph_of(source: Lowered, settings: Settings) -> Graph:
    graph = translation.flattened(source, settings)
    if graph.has_captures() or not settings.for_python:  # or else the passes that follow do as well
        run_passes(graph, LOCAL)
    return graph


def to_ir(term: Term, settings: Settings) -> Program:
    source, settings = specialized(translation.without_types(term, settings), settings)
    graph = graph_of(source, settings)
    if settings.simplify:
        run_passes(graph, simplifying(grow=False))
    if settings.control == "none" and graph.has_control():
        plain = translation.without_control(source.term, graph)
        return to_ir(plain, Settings(simplify=settings.simplify))
    return freeze(graph)


def optimized(given: Term | Program, bound: Container[str], settings: Settings) -> Graph:
    """The graph that Python is written from. Only the names that are `bound` may be free."""
    settings = replace(settings, for_python=True)
    if isinstance(given, Program):
        graph = translation.thawed(given, settings)
        translation.check_bound(graph, bound, None)
    else:
        graph = _graph_for_python(given, bound, settings)
    run_passes(graph, simplifying(grow=True))
    return graph


def _graph_for_python(term: Term, bound: Container[str], settings: Settings) -> Graph:
    source = translation.untyped(term, settings)
    clauses = clauses_in(source.term) if syntax.Handle in source.kinds else []
    settings = replace(settings, handles=tuple(sorted({clause.operation for clause in clauses})))
    if settings.specialize and can_pay(source.term):
        translation.check_source(source, bound, settings)  # before code that never runs is dropped
        graph = graph_of(*specialized(source, settings))
    else:
        graph = graph_of(source, settings)
    translation.check_bound(graph, bound, source.term)
    return graph


def to_source(given: Term | Program, settings: Settings) -> str:
    from transforms.python.loading import as_script

    return as_script(optimized(given, (), settings))


def to_callable(given: Term | Program, bindings: Mapping[str, Any], settings: Settings) -> Callable[..., Any]:
    from transforms.python.loading import as_function

    graph = optimized(given, bindings, replace(settings, may_pause=settings.linked))  # another unit may pause in it
    return as_function(graph, bindings, is_resumable=False)


def to_resumable(term: Term, bindings: Mapping[str, Any], settings: Settings) -> Callable[..., "Done | Paused"]:
    from transforms.python.loading import as_function

    return as_function(optimized(term, bindings, replace(settings, may_pause=True)), bindings, is_resumable=True)
