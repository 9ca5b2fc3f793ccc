"""Continuation introduction (figure 9), and A-normal form, which is the same with nothing passed.

As in the paper's C', `(λk. e) k` is never built.
"""

from collections.abc import Sequence

from transforms.monadic.language import is_suspended
from transforms.onepass.continuations import EMPTY, Binding, Continuation
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.errors import Position, TransformError
from twolevel.term import Term, children, rebuild


class Introduction(Transformer):
    def holds_computation(self, term: Term) -> bool:
        return isinstance(term, s.Var)

    def value(self, function: Term) -> Term:
        return self.apply(self._value, function)

    def _value(self, term: Term) -> Term:
        if type(term) in (s.Var, s.Const):
            return term
        if is_suspended(term):
            return self.delay(term)
        if isinstance(term, s.Function):  # C (λx. e) = λx. C e
            return self.function(term.parameters, term.body, term.position)
        inside = term.body if isinstance(term, s.Total) else term
        return rebuild(inside, list(map(self.value, children(inside))))

    def forwarded(self, name: str, body: Term) -> Term | None:
        return None  # let.eta is for normalization to do

    def delay(self, computation: Term) -> Term:
        return self.suspend(computation)

    def nested(self, computation: Term, kappa: Continuation) -> Term:
        return self.force(self.suspend(computation), kappa)


class ANormal(Introduction):
    """A suspended computation becomes a function of no argument."""

    def call(
        self, function: Term, arguments: Sequence[Term], kappa: Continuation, position: Position | None = None
    ) -> Term:
        return self.perform(s.application(function, arguments, position), kappa)

    def function(self, parameters: Sequence[str], body: Term, position: Position | None = None) -> Term:
        return s.abstraction(parameters, self.cps(body, EMPTY), position)

    def delay(self, computation: Term) -> Term:
        return self.function((), computation, computation.position)

    def force(self, computation: Term, kappa: Continuation) -> Term:
        return self.call(computation, (), kappa, computation.position)

    def nested(self, computation: Term, kappa: Continuation) -> Term:
        return self.perform(self.cps(computation, EMPTY), kappa)


RULES = Rules()
rule = RULES.rule


@rule(s.Unit)
def unit(t: Introduction, term: s.Unit, kappa: Continuation) -> Term:
    # C [e] = λk. k (C e)
    return kappa(t.value(term.value))


@rule(s.Bind)
def bind(t: Introduction, term: s.Bind, kappa: Continuation) -> Term:
    # C (let x <= e1 in e2) = λk. (C e1) (λx. (C e2) k)
    rest = Binding(term.name, lambda: t.cps(term.body, kappa), term.position)
    if isinstance(term.value, (s.Unit, s.Bind, s.Let, s.LetRec)):  # the redex that normalization removes
        return t.nested(term.value, rest)
    return t.cps(term.value, rest)


@rule(s.App, s.MultiApp)
def call(t: Introduction, term: s.Call, kappa: Continuation) -> Term:
    # C (e0 e1) = λk. (C e0) (C e1) k
    return t.call(t.value(term.function), list(map(t.value, term.arguments)), kappa, term.position)


@rule(s.Var, s.Prim, s.Total)
def variable_or_primitive(t: Introduction, term: Term, kappa: Continuation) -> Term:
    if isinstance(term, s.Prim) and not term.operator.pure:
        return t.perform(rebuild(term, list(map(t.value, term.operands))), kappa)
    return t.force(t.value(term), kappa)


@rule(s.If, s.Case, s.Switch)
def conditional(t: Introduction, term: Term, kappa: Continuation) -> Term:
    test, *arms = children(term)
    return t.share(kappa, lambda k: rebuild(term, [t.value(test), *[t.cps(arm, k) for arm in arms]]), term.position)


@rule(s.Assign)
def assign(t: Introduction, term: s.Assign, kappa: Continuation) -> Term:
    return t.perform(s.Assign(term.name, t.value(term.value), position=term.position), kappa)


@rule(s.Let, s.LetRec)
def let(t: Introduction, term: Term, kappa: Continuation) -> Term:
    *bound, body = children(term)
    return rebuild(term, [*map(t.value, bound), t.cps(body, kappa)])


@rule(Term)
def misplaced(t: Introduction, term: Term, kappa: Continuation) -> Term:
    hint = "; write [V] to return the value V" if not is_suspended(term) else ""
    raise TransformError(f"expected a computation of the meta-language{hint}", term.position)
