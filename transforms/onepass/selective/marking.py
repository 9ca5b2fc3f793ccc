"""An analysed term in; the same out, with nodes that mark what stays in direct style. Also the rules for those nodes.

What is not marked goes through the usual one-pass rules.
"""

from transforms.analysis.terms import Analysis
from transforms.onepass.continuations import EMPTY, Continuation
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.scheme.nodes import Apply
from twolevel.scope.binding import Names
from twolevel.term import Term, children, node, rebuild
from twolevel.traversal import Task, each, run


@node("code", suspended="code")
class Direct(Term):
    """Code that passes no continuation, outside the functions that it makes."""

    code: Term


@node("body", {"parameters": "body"})
class DirectFunction(s.MultiLam):
    def __post_init__(self) -> None:
        """Any number of parameters will do."""


@node("operands", operands="operands")
class DirectCall(Term):
    """A call of a direct function, with an operand that is in CPS."""

    operands: tuple[Term, ...]


_PLAIN = (
    s.Const,
    s.Prim,
    s.App,
    s.MultiApp,
    s.Let,
    s.LetRec,
    s.If,
    s.Case,
    s.Switch,
    s.Sequence,
    s.ShortCircuit,
    s.Assign,
)


class Marker:
    """A subterm is direct if it makes no call in CPS and has no control operator, outside the functions in it."""

    def __init__(self, analysis: Analysis, names: Names, right_to_left: bool = False) -> None:
        self.analysis = analysis
        self.names = names
        self.right_to_left = right_to_left
        self.wrapped: set[str] = set()

    def mark(self, term: Term) -> Term:
        return self.enclosed(*run(self.visit(term)))

    def enclosed(self, term: Term, direct: bool) -> Term:
        atomic = isinstance(term, s.Var | s.Const | s.Function)
        return Direct(term, position=term.position) if direct and not atomic else term

    def is_direct(self, call: s.Call | Apply) -> bool:
        """A captured continuation is called as the rules have made it, unless it is wrapped."""
        head = call.function
        analysis = self.analysis
        resumes = isinstance(head, s.Var) and head.name in analysis.captured and head.name not in self.wrapped
        return not (resumes or analysis.in_cps(analysis.classes[id(call)]))

    def needs_wrapper(self, term: Term) -> bool:
        """Whether it is a shift whose continuation goes where direct functions do."""
        analysis = self.analysis
        if (
            isinstance(term, s.Shift)
            and term.name in analysis.passed
            and not analysis.in_cps(analysis.named(term.name))
        ):
            self.wrapped.add(term.name)
            return True
        return False

    def with_wrapper(self, term: s.Shift, body: Term) -> Term:
        # shift c in M becomes shift c' in let c = λa. c' a in M
        at = term.position
        c = self.names.fresh(term.name)
        a = self.names.fresh("v")
        wrapper = self.direct_function((a,), s.App(s.Var(c), s.Var(a), position=at), term)
        return s.Shift(c, s.Let(term.name, wrapper, body, position=at), term.level, position=at)

    def direct_function(self, parameters: tuple[str, ...], body: Term, source: Term) -> Term:
        return DirectFunction(parameters, body, position=source.position)

    def visit(self, term: Term) -> Task[tuple[Term, bool]]:
        """The marked term, and whether all of it is direct."""
        wraps = self.needs_wrapper(term)
        visited = yield each(self.visit, children(term))
        direct = isinstance(term, s.Var) or (
            type(term) in _PLAIN and all(flag for _, flag in visited) and self.stays(term)
        )
        if direct and not self.is_reordered(term):
            return rebuild(term, [part for part, _ in visited]), True
        parts = [self.enclosed(*each) for each in visited]
        if isinstance(term, s.Function):
            in_cps = self.analysis.in_cps(self.analysis.classes[id(term)])
            return rebuild(term, parts) if in_cps else self.direct_function(term.parameters, parts[0], term), True
        if isinstance(term, s.Call) and self.is_direct(term):
            return DirectCall(tuple(parts), position=term.position), False
        return self.with_wrapper(term, parts[0]) if wraps and isinstance(term, s.Shift) else rebuild(term, parts), False

    def stays(self, term: Term) -> bool:
        """Whether the node itself needs no continuation. A failure that a handler waits for does."""
        if isinstance(term, s.Prim):
            return not (self.analysis.catches_errors and term.operator.performs_error)
        return not isinstance(term, s.Call) or self.is_direct(term)

    def is_reordered(self, term: Term) -> bool:
        """The output runs from left to right."""
        if not (self.right_to_left and isinstance(term, s.Call | s.Prim)):
            return False
        return sum(not isinstance(part, s.Const | s.Function) for part in children(term)) > 1


DIRECT = Rules()
rule = DIRECT.rule


@rule(Direct)
def direct(t: Transformer, term: Direct, kappa: Continuation) -> Term:
    # [[M]] κ = κ M, or let a = M in κ a
    def copy(part: Term) -> Term:
        if isinstance(part, s.Function):
            return t.value(part)
        inside = [
            s.Var(c.name, position=c.position) if isinstance(c, s.Var) else t.apply(copy, c) for c in children(part)
        ]
        return rebuild(part, inside)

    return t.apply(kappa, copy(term.code)) if t.is_trivial(term.code) else t.run(copy(term.code), kappa)


@rule(DirectFunction)
def direct_function(t: Transformer, term: DirectFunction, kappa: Continuation) -> Term:
    # [[λx. M]] κ = κ (λx. [[M]] (λm. m))
    return kappa(s.abstraction(term.parameters, t.cps(term.body, EMPTY), term.position))


@rule(DirectCall)
def direct_call(t: Transformer, term: DirectCall, kappa: Continuation) -> Term:
    # [[M N]] κ = [[M]] (λm. [[N]] (λn. κ (m n)))
    return t.all(term.operands, lambda ms: t.run(s.application(ms[0], ms[1:], term.position), kappa))
