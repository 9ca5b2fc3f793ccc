"""A term of the notation, on its way through the inverse."""

from transforms.analysis.tails import leaves
from transforms.analysis.variables import use_counts
from transforms.direct.analysis import CallAnalysis
from transforms.direct.by_name import ByName
from transforms.direct.checking import Check, Policy
from transforms.direct.delimiters import Delimiters
from transforms.direct.dialects import Notation
from transforms.direct.elimination import Eliminator
from transforms.direct.evidence import Origin
from transforms.direct.faults import TAKES_NONE, Fault
from transforms.direct.grammar import Grammar
from transforms.direct.groups import Groups, Layout
from transforms.direct.helpers import Inliner
from transforms.direct.reading import is_identity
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

    def __init__(self, term: Term, options: Options, strategy: Strategy | None) -> None:
        term, taken, kinds, *_ = lowered(term)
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
        self.has_tuples = s.MultiLam in kinds or s.MultiApp in kinds
        self.apart = Apart(term, taken)
        self.term = self.apart.term
        self.names = self.apart.names
        self.assigned = assigned_names(walk(self.term) if s.Assign in kinds else ())

    def grammar(self, convention: Convention) -> Grammar:
        return Grammar(self.apart, self.assigned, self.options._replace(convention=convention), self.strategy)

    def recognized(self, convention: Convention) -> Grammar | None:
        try:
            return self.grammar(convention)
        except TransformError:
            return None

    def inverted(self, convention: Convention | None, place: Placement | None, warn: Warn | None) -> Term:
        dialect = Notation(self.names)
        grammar = self.recognized(self.options.convention)
        # With shifts, a curried function would also pass for an uncurried one that drops its continuation.
        plain = grammar or (self.recognized("uncurried") if self.has_tuples and not convention else None)
        if plain and plain.is_plain():
            return self.natural(plain.trial, is_throughout=True)
        if grammar and not self.is_doubtful(grammar, delimiters := Delimiters(Check(grammar.trial, Policy()))):
            return self.natural(delimiters.rewritten(dialect), is_throughout=True)
        analysis = self.without_helpers()
        search = best_search(place, lambda last: self.search(analysis, last, 1 if convention == "uncurried" else None))
        value = search.groups.functions.get(id(next(leaves(self.term))))
        if value and len(value.items) < 2 and not search.chosen:
            raise Fault(value.term, TAKES_NONE).error()
        report(search, warn)
        return self.natural(search.delimiters.rewritten(dialect), search.roles.is_throughout)

    def is_doubtful(self, grammar: Grammar, delimiters: Delimiters) -> bool:
        """A function that needs a shift may just take a function. Then only the search can weigh the evidence."""
        shifting = {id(each.term) for each in delimiters.shifting}
        if not shifting or self.is_computation or self.strategy == "name":
            return False
        record = grammar.trial.record
        ends = {id(call) for _, call in record.calls if is_identity(call.items[grammar.convention.place(call)])}
        uses = use_counts(term for _, term, _ in record.values)
        uses -= use_counts(call.rest for scope, call in record.calls if scope.is_operand and id(call) not in ends)
        if any(id(value) in shifting and name not in uses for name, value in grammar.bound.items()):
            return True  # it is only called for its result, or never
        functions = [each for each in grammar.reading.functions.values() if each.group is grammar.passing]
        result = grammar.reading.functions.get(id(next(leaves(self.term))))
        if result:
            return len(result.items) < 2
        return len(functions) == len(shifting) and not (ends or self.apart.free)  # nothing else shows CPS

    def analysed(self, term: Term) -> CallAnalysis:
        """Go on with this form of it. In the dynamic context, its answer is what it gives to a continuation."""
        refuse_adapters(term, "direct")
        self.term = unshared(term)
        return CallAnalysis(s.App(self.term, s.Const(())) if self.is_computation else self.term, {})

    def without_helpers(self) -> CallAnalysis:
        inliner = Inliner(self.term, {}, self.names, set())
        analysis = self.analysed(inliner.result())
        analysis.leave_alone(inliner.inlined)
        self.apart.originals |= {new: self.apart.originals.get(old, old) for new, old in inliner.copied.items()}
        self.assigned = inliner.assigned
        return analysis

    def search(self, analysis: CallAnalysis, last: bool, most_levels: int | None) -> Search:
        groups = Groups(self.term, analysis, Layout(last, most_levels, self.is_computation))
        whole = groups.functions.get(id(self.term)) if self.is_computation else None
        origin = Origin(by_name=self.strategy == "name", has_totals=self.strategy is None)
        return Search(groups, origin, [whole.group] if whole else [])

    def natural(self, eliminator: Eliminator, is_throughout: bool) -> Term:
        right_to_left = self.options.order == "right"
        (result,) = eliminator.results
        result = NotationUnfolder(result, self.assigned, eliminator.dialect.partial, self.names, right_to_left).unfold()
        if self.is_computation:
            result = result.body if isinstance(result, s.MultiLam) else s.MultiApp(result, ())
        if self.strategy == "name":
            result = ByName(result, self.assigned, is_throughout, self.names, right_to_left).converted()
        return self.apart.restore(result)
