r"""Arity raising: a function whose result is always called at once takes that argument itself.

A handler that passes state leaves such functions, and each of their calls would make a closure:

    f = \x. if t then \s. M else f y        f = \(x, s). if t then M else f (y, s)
    f x a                               =>  f (x, a)

The term's binders are named apart. Functions that may meet at a call, a class of the flow analysis, are raised
together.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from transforms.analysis.flow import Values
from transforms.analysis.tails import leaves, never_returns, tails
from transforms.analysis.terms import Analysis
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Names
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, each, map_children, run


def raise_arities(term: Term, names: Names) -> Term:
    parts = list(walk(term))
    applications = [part for part in parts if isinstance(part, s.App) and _tail_calls(part.function)]
    # A continuation is called like a function, and cannot be given another parameter.
    if not applications or any(isinstance(part, s.CONTROL_NODES) for part in parts):
        return term
    raiser = _Raiser(Analysis(term, direct_outside=True), assigned_names(parts), names)
    raiser.choose(parts, applications)
    return run(raiser.rewritten(term)) if raiser.raised else term


def _tail_calls(term: Term) -> list[s.Call]:
    return [leaf for leaf in leaves(term) if isinstance(leaf, s.Call)]


class _Raiser:
    def __init__(self, analysis: Analysis, assigned: set[str], names: Names) -> None:
        self.analysis = analysis
        self.assigned = assigned
        self.names = names
        self.raised: set[Values] = set()
        self.renamed: dict[str, str] = {}  # the parameter of a closure that is gone, and the one that stands for it

    def class_of(self, term: Term) -> Values:
        """Of a function, or of a call's callee."""
        return self.analysis.classes[id(term)].find()

    def choose(self, parts: Sequence[Term], applications: Sequence[s.App]) -> None:
        """Find the largest set of classes that can be raised."""
        functions = [part for part in parts if isinstance(part, s.Function)]
        calls = [part for part in parts if isinstance(part, s.Call)]
        other_uses = Counter(map(self.class_of, calls))  # of a result, besides calling it at once and returning it
        refused = {each for each in other_uses if each.is_open}  # code outside the program may have it

        for application in applications:
            refused.add(self.class_of(application))  # its functions may be about to go
            if self.is_fixed(application.argument):
                other_uses.subtract(map(self.class_of, _tail_calls(application.function)))

        # A tail call hands on the new argument, so its caller and its callee are raised together or not at all.
        linked: dict[Values, list[Values]] = defaultdict(list)
        for function in functions:
            caller = self.class_of(function)
            for leaf in leaves(function.body):
                if isinstance(leaf, s.Call):
                    callee = self.class_of(leaf)
                    other_uses[callee] -= 1
                    linked[caller].append(callee)
                    linked[callee].append(caller)
                elif not (type(leaf) is s.Lam or never_returns(leaf)):
                    refused.add(caller)  # calling its result may fail, at a position that only the caller knows

        refused.update(each for each, count in other_uses.items() if count)
        refused.update(each for each in linked if each not in other_uses)  # it is never called
        refused.update(self.with_mixed_arities(functions, calls))  # the error for a wrong call counts the arguments
        waiting = list(refused)
        while waiting:
            reached = set(linked.pop(waiting.pop(), ())) - refused
            refused |= reached
            waiting += reached
        self.raised = other_uses.keys() - refused

    def is_fixed(self, argument: Term) -> bool:
        """Whether it may be evaluated before the call: it cannot fail, and the call cannot change it."""
        if isinstance(argument, s.Var):
            return argument.name in self.analysis.variables and argument.name not in self.assigned
        return isinstance(argument, s.Const)

    def with_mixed_arities(self, functions: Sequence[s.Function], calls: Sequence[s.Call]) -> list[Values]:
        arities = {(self.class_of(each), len(each.parameters)) for each in functions}
        arities |= {(self.class_of(each), len(each.arguments)) for each in calls}
        counts = Counter(values for values, _ in arities)
        return [values for values, count in counts.items() if count > 1]

    def is_raised(self, term: Term) -> bool:
        return self.class_of(term) in self.raised

    def rewritten(self, term: Term) -> Task[Term]:
        if isinstance(term, s.Var) and term.name in self.renamed:
            return s.Var(self.renamed[term.name], position=term.position)
        if isinstance(term, s.Function) and self.is_raised(term):
            name = self.names.fresh("s")
            body = yield self.applied(term.body, s.Var(name), None)
            return s.abstraction((*term.parameters, name), body, term.position)
        if isinstance(term, s.App) and any(map(self.is_raised, _tail_calls(term.function))):
            argument = yield self.rewritten(term.argument)
            return (yield from self.applied(term.function, argument, term.position))
        return (yield from map_children(term, self.rewritten))

    def applied(self, term: Term, argument: Term, at: Position | None) -> Task[Term]:
        """The term's value, applied to a fixed argument by a call at that position."""
        if branches := tails(term):
            operands = yield each(self.rewritten, children(term)[: -len(branches)])
            results = yield each(lambda branch: self.applied(branch, argument, at), branches)
            return rebuild(term, [*operands, *results])
        if type(term) is s.Lam:
            return (yield from self.inlined(term, argument))
        if isinstance(term, s.Call) and self.is_raised(term):
            function, *arguments = yield each(self.rewritten, children(term))
            return s.application(function, (*arguments, argument), term.position)
        leaf: Term = yield self.rewritten(term)
        return leaf if never_returns(leaf) else s.App(leaf, argument, position=at)

    def inlined(self, function: s.Lam, argument: Term) -> Task[Term]:
        if isinstance(argument, s.Var) and function.parameter not in self.assigned:
            self.renamed[function.parameter] = argument.name
            return (yield from self.rewritten(function.body))
        body = yield self.rewritten(function.body)
        return s.Let(function.parameter, argument, body, position=function.position)
