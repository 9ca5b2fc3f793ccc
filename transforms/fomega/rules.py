"""The typed rules. Variables, calls, let, if and primitives are the untyped ones.

Every subterm comes wrapped with its type, and hands that type to its continuation, which needs it
if it becomes a lambda.
"""

from collections.abc import Callable

from transforms.fomega.types import TypeTranslation
from transforms.onepass.continuations import EMPTY, Binding, Continuation, Dynamic
from transforms.onepass.driver import RULES
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import Position, TransformError
from twolevel.staging import app
from twolevel.term import Term
from twolevel.types.fomega import Checked, Checker, Typed


class Expecting:
    """A static continuation, and the term whose value it waits for."""

    def __init__(self, kappa: Continuation, term: Typed) -> None:
        self.kappa = kappa
        self.term = term

    def __call__(self, value: Term) -> Term:
        return self.kappa(value)


def expecting(kappa: Continuation, term: Typed) -> Continuation:
    return kappa if isinstance(kappa, Dynamic | Expecting) else Expecting(kappa, term)


class Annotating(Transformer):
    checker: Checker
    types: TypeTranslation

    def star(self, term: Term) -> Term:
        """A*, for a term of type A or for the annotation A."""
        assert isinstance(term, Typed | Checked)
        return self.types.value(self.checker.written(term.type))

    def typed_lam(self, annotation: Term, body: Callable[[s.Var], Term], hint: str, position: Position | None) -> Term:
        x = self.fresh(hint, position)
        return ts.TypedLam(x.name, self.apply(body, x), annotation, position=position)

    def suspend(self, term: Term) -> Term:
        # λk:A*→ans. [[M]] k
        assert isinstance(term, Typed)
        if self.holds_computation(term.term):
            return super().suspend(term.term)
        annotation = self.types.continuation(self.star(term))
        return self.typed_lam(annotation, lambda k: self.apply_rule(term, Dynamic(k)), "k", term.position)

    def reify(self, kappa: Continuation, position: Position | None = None) -> Term:
        if not isinstance(kappa, Expecting):
            return super().reify(kappa, position)
        annotation = self.star(kappa.term)
        inner = kappa.kappa
        if not isinstance(inner, Binding):
            return self.typed_lam(annotation, inner, "v", position)

        def receive(body: Term) -> Term:
            forwarded = self.forwarded(inner.name, body)
            return forwarded or ts.TypedLam(inner.name, body, annotation, position=inner.position)

        return self.inspect(inner.body, receive)

    def perform(self, computation: Term, kappa: Continuation) -> Term:
        return super().perform(computation, kappa.kappa if isinstance(kappa, Expecting) else kappa)


class AnnotatingNaively(Annotating):
    def cps(self, term: Term, kappa: Continuation) -> Term:
        assert isinstance(term, Typed)
        return app(self.suspend(term), self.reify(expecting(kappa, term), term.position), term.position)


TYPED = Rules()
rule = TYPED.rule
TYPED.ignore(Checked, ts.Star, ts.KindArrow)


@rule(Typed)
def typed(t: Annotating, term: Typed, kappa: Continuation) -> Term:
    return t.apply_rule(term.term, expecting(kappa, term))


@rule(ts.TypedLam)
def function(t: Annotating, term: ts.TypedLam, kappa: Continuation) -> Term:
    # (λx:A. M)* = λx:A*. |M|, and by name λx:|A|. |M|
    annotation = t.types.parameter(t.star(term.annotation))
    return kappa(ts.TypedLam(term.parameter, t.suspend(term.body), annotation, position=term.position))


@rule(ts.TypeLam)
def type_function(t: Annotating, term: ts.TypeLam, kappa: Continuation) -> Term:
    # (Λu. M)* = Λu. |M|, and ML-like (Λu. V)* = Λu. V*
    assert isinstance(term.body, Typed)
    inside = term.body.term
    is_value = isinstance(inside, s.Var | s.Const | s.Lam | ts.TypeLam) and not t.holds_computation(inside)
    if not (t.types.standard or is_value):
        message = (
            "the ML-like transformations need a value under a type abstraction: they give instantiation no "
            "continuation, so nothing may be left to compute. Abstract over a function, or use standard polymorphism"
        )
        raise TransformError(message, term.body.position)
    body = t.suspend(term.body) if t.types.standard else t.value(term.body)
    return kappa(ts.TypeLam(term.name, term.kind, body, position=term.position))


@rule(ts.TypeApp)
def type_call(t: Annotating, term: ts.TypeApp, kappa: Continuation) -> Term:
    # [[M [A]]] κ = [[M]] (λm. m [A*] κ), and ML-like [[M]] (λm. κ (m [A*]))
    def instantiate(m: Term) -> Term:
        instance = ts.TypeApp(m, t.star(term.argument), position=term.position)
        return app(instance, t.reify(kappa), term.position) if t.types.standard else t.apply(kappa, instance)

    return t.cps(term.function, instantiate)


@rule(ts.Abort)
def abort(t: Annotating, term: ts.Abort, kappa: Continuation) -> Term:
    # [[abort [A] M]] κ = [[M]] (λm:ans. m)
    return t.cps(term.body, EMPTY)


@rule(ts.TypedCallCC)
def callcc(t: Annotating, term: ts.TypedCallCC, kappa: Continuation) -> Term:
    # [[callcc [A] M]] κ = [[M]] (λm. m Y k), where Y is Λu. λx:A*. λk':u→ans. k x, suspended as its type demands
    types = t.types
    at = term.position
    a = t.star(term.annotation)
    u = ts.TypeVar(t.checker.names.fresh("'u"))

    def returned(value: Term, annotation: Term) -> Term:
        return t.typed_lam(types.continuation(annotation), lambda k: app(k, value, at), "l", at)

    def escape(k: Continuation) -> Term:
        def jump(x: s.Var) -> Term:
            return t.typed_lam(types.continuation(u), lambda _: app(x, t.reify(k), at) if t.by_name else k(x), "k", at)

        value = t.typed_lam(types.parameter(a), jump, "x", at)
        annotation: Term = ts.Arrow(types.parameter(a), types.computation(u))
        if types.standard:
            value = returned(value, annotation)
            annotation = types.computation(annotation)
        value = ts.TypeLam(u.name, ts.STAR, value, position=at)
        return returned(value, ts.Forall(u.name, ts.STAR, annotation)) if t.by_name else value

    return t.cps(term.body, lambda m: t.share(kappa, lambda k: t.call(m, [escape(k)], k, at), at))


TABLES = {strategy: Rules(untyped, TYPED) for strategy, untyped in RULES.items()}
