"""A term of the notation, on its way through the inverse."""

from collections.abc import Container
from contextlib import suppress

from transforms.analysis.tails import leaves
from transforms.direct.analysis import CallAnalysis
from transforms.direct.by_name import ByName
from transforms.direct.evidence import Origin
from transforms.direct.faults import TAKES_NONE, Fault
from transforms.direct.grammar import Grammar
from transforms.direct.groups import Groups, Layout
from transforms.direct.helpers import Inliner
from transforms.direct.search import Search, best_search
from transforms.direct.unfolding import NotationUnfolder
from transforms.direct.warnings import Warn, report
from transforms.onepass.options import Convention, Options, Placement
from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.lowering import advice, describe, is_foreign, lowered
from twolevel.lowering.variadics import refuse_adapters
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Apart
from twolevel.semantics.options import Strategy
from twolevel.term import Term, walk
from twolevel.traversal import unshared
from twolevel.type_syntax import ANNOTATED


class Source:
    """With what is said of how it was made. With no `strategy`, it may come from any encoding."""

    def __init__(self, term: Term, options: Options, strategy: Strategy | None, convention: Convention | None) -> None:
        term, taken, kinds, *_ = lowered(term)
        refuse_adapters(term, "direct")
        for example in kinds.values():
            if is_foreign(example):
                raise Fault(example, advice(example)).error()
            if isinstance(example, (*ANNOTATED, *s.META_NODES)):
                raise Fault(example, f"{describe(example)} has no place here").error()
        self.is_computation = options.context == "dynamic"
        if self.is_computation and not isinstance(term, s.Lam | s.Var):
            raise Fault(term, r"expected a computation, \k. ..., that takes its continuation").error()
        self.options = options
        self.strategy = strategy
        self.conventions: list[Convention] = [convention or "curried"]
        if not convention and (s.MultiLam in kinds or s.MultiApp in kinds):
            self.conventions.append("uncurried")
        self.apart = Apart(term, taken)
        self.term = self.apart.term
        self.names = self.apart.names
        self.assigned = assigned_names(walk(self.term) if s.Assign in kinds else ())
        self.grammars: dict[bool, Grammar | None] = {}  # of `term` as it is now

    def grammar(self, options: Options) -> Grammar:
        grammar = Grammar(self.term, self.apart.free, self.assigned, options, self.strategy)
        if grammar.reduced:
            return Grammar(grammar.expanded(self.names), self.apart.free, self.assigned, options, self.strategy)
        return grammar

    def recognized(self, last: bool) -> Grammar | None:
        if last not in self.grammars:
            self.grammars[last] = self._recognized(last)
        return self.grammars[last]

    def _recognized(self, last: bool) -> Grammar | None:
        for convention in self.conventions:
            with suppress(TransformError):
                grammar = self.grammar(
                    self.options._replace(convention=convention, continuation="last" if last else "first")
                )
                # With shifts, a curried function would also pass for an uncurried one that drops its continuation.
                may_shift = self.strategy is not None and convention == self.conventions[0]
                return grammar if may_shift or grammar.is_plain else None
        return None

    def analysed(self, term: Term) -> CallAnalysis:
        """Go on with this form of it. In the dynamic context, its answer is what it gives to a continuation."""
        term = unshared(term)
        if term is not self.term:
            self.term = term
            self.grammars.clear()
        return CallAnalysis(s.App(self.term, s.Const(())) if self.is_computation else self.term, {})

    def read(self, analysis: CallAnalysis, last: bool, most_levels: int | None) -> Search:
        grammar = self.recognized(last)
        layout = Layout(last, most_levels, self.is_computation, grammar.levels() if grammar else {})
        groups = Groups(self.term, analysis, layout)
        whole = groups.functions.get(id(self.term)) if self.is_computation else None
        origin = Origin(by_name=self.strategy == "name", has_totals=self.strategy is None)
        return Search(groups, origin, [whole.group] if whole else [])

    def searched(self, grammar: Grammar | None, place: Placement | None, warn: Warn | None) -> Search:
        analysis = self.analysed(grammar.term) if grammar else self._without_helpers()
        most_levels = None if "curried" in self.conventions else 1
        search = best_search(place, lambda last: self.read(analysis, last, most_levels))
        value = search.groups.functions.get(id(next(leaves(self.term))))
        if value and len(value.items) < 2 and not search.chosen:
            raise Fault(value.term, TAKES_NONE).error()
        report(search, warn)
        return search

    def _without_helpers(self) -> CallAnalysis:
        inliner = Inliner(self.term, {}, self.names, set())
        analysis = self.analysed(inliner.result())
        analysis.leave_alone(inliner.inlined)
        self.apart.originals |= {new: self.apart.originals.get(old, old) for new, old in inliner.copied.items()}
        self.assigned = inliner.assigned
        return analysis

    def natural(self, result: Term, partial: Container[int], is_throughout: bool) -> Term:
        right_to_left = self.options.order == "right"
        result = NotationUnfolder(result, self.assigned, partial, self.names, right_to_left).unfold()
        if self.is_computation:
            result = result.body if isinstance(result, s.MultiLam) else s.MultiApp(result, ())
        if self.strategy == "name":
            result = ByName(result, self.assigned, is_throughout, self.names, right_to_left).converted()
        return self.apart.restore(result)
