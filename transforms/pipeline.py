"""The way that a program travels. The functions, `Compiler` and the command all come through here.

term -> lower -> specialize -> one-pass rules -> graph -> passes -> the public IR, or Python
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from transforms.ir import translation
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze
from transforms.ir.graph.nodes import form_of
from transforms.ir.nodes import Handle, Program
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
        forms = map(form_of, graph.transfers())
        handled = {clause.operation for form in forms if isinstance(form, Handle) for clause in form.clauses}
    else:
        source = translation.untyped(given, bound, settings)
        graph = graph_of(*specialized(source, settings))
        translation.check_bound(graph, bound, source.term)
        handled = {clause.operation for clause in clauses_in(source.term)} if syntax.Handle in source.kinds else set()
    graph.settings = replace(graph.settings, handles=tuple(sorted(handled)))
    run_passes(graph, simplifying(grow=True))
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
