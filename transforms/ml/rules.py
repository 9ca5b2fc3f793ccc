"""Harper and Lillibridge's definitions 1 and 2, where they differ from the untyped rules.

A value of type `'a cont` is a bare continuation, so that its type translates to `'a -> ans`.
"""

from collections.abc import Container

from transforms.onepass.continuations import Continuation, Dynamic
from transforms.onepass.driver import RULES
from transforms.onepass.rules import strict_let
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import parse
from twolevel import syntax as s
from twolevel.scope.assignments import Binder
from twolevel.scope.rewriting import Rewriter, placed_at
from twolevel.staging import app
from twolevel.term import Term, node, rebuild
from twolevel.traversal import Task, map_children, run


@node("body")
class Generalized(Term):
    body: Term


@node("variable")
class Instantiated(Term):
    variable: Term


SERIOUS = Rules()


@SERIOUS.rule(Generalized)
def generalize(t: Transformer, term: Generalized, kappa: Continuation) -> Term:
    # GEN: λk. k |e|
    return kappa(t.suspend(term.body))


@SERIOUS.rule(Instantiated)
def instantiate(t: Transformer, term: Instantiated, kappa: Continuation) -> Term:
    # INST: λk. |e| (λx. x k)
    return t.cps(term.variable, lambda x: app(x, t.reify(kappa), term.position))


class Polymorphism(Rewriter[bool, None]):
    """Makes GEN and INST explicit, for the lets whose ids are given (section 4.4)."""

    def __init__(self, polymorphic: Container[int], assigned: Container[Binder] = ()) -> None:
        super().__init__()
        self.assigned = assigned
        self.polymorphic = polymorphic

    def enter(self, term: Term, context: None) -> tuple[Term, None]:
        if isinstance(term, s.Let | s.Def) and id(term) in self.polymorphic:
            term = rebuild(term, [Generalized(term.value), term.body])
        elif isinstance(term, s.LetRec) and id(term) in self.polymorphic:  # monomorphic until the body
            body = term.body
            for f in term.names:
                body = body if (id(term), f) in self.assigned else s.Let(f, Generalized(s.Var(f)), body)
            term = rebuild(term, [*term.functions, body])
        return term, None

    def bind(self, name: str, binder: Term, context: None) -> tuple[str, bool]:
        return name, isinstance(binder, s.Let | s.Def) and isinstance(binder.value, Generalized)

    def variable(self, term: s.Var, context: None) -> Term:
        return Instantiated(term, position=term.position) if self.scope.get(term.name) else term


ONE_PASS = Rules(SERIOUS)


@ONE_PASS.rule(s.CallCC)
def callcc(t: Transformer, term: s.CallCC, kappa: Continuation) -> Term:
    # [[callcc M]] κ = [[M]] (λm. m k k)
    at = term.position
    return t.cps(term.function, lambda m: t.share(kappa, lambda k: t.call(m, [t.argument(t.reify(k))], k, at), at))


def _jump_to(c: Term) -> Continuation:
    return Dynamic(c) if isinstance(c, s.Var) else lambda value: app(c, value, c.position)


@ONE_PASS.rule(s.Throw)
def throw(t: Transformer, term: s.Throw, kappa: Continuation) -> Term:
    # [[throw M]] κ = [[M]] (λc. κ (λx. λl. c x))
    return t.cps(term.continuation, lambda c: t.apply(kappa, t.strict_procedure(lambda _: _jump_to(c), term.position)))


@ONE_PASS.rule(s.App)
def call(t: Transformer, term: s.App, kappa: Continuation) -> Term:
    # [[throw M N]] κ = [[M]] (λc. [[N]] c)
    if isinstance(term.function, s.Throw):
        return t.cps(term.function.continuation, lambda c: t.cps(term.argument, _jump_to(c)))
    return RULES[t.options.strategy][s.App, object](t, term, kappa)


NAIVE = Rules(SERIOUS)
_CONSTANTS = {
    ("value", "callcc"): r"\f. \k. f k k",
    ("value", "throw"): r"\c. \k. k (\x. \l. c x)",
    ("name", "callcc"): r"\f. \k. f (\g. g (\l. l k) k)",
    ("name", "throw"): r"\c. \k. k (\x. \l. c (\d. x (\y. d y)))",
}


@NAIVE.rule(s.Builtin)
def constant(t: Transformer, term: s.Builtin, kappa: Continuation) -> Term:
    text = _CONSTANTS.get((t.options.strategy, term.name))
    return kappa(placed_at(parse(text), term.position)) if text else t.apply_rule(s.unfold_builtin(term), kappa)


@NAIVE.rule(s.CallCC, s.Throw)
def applied_constant(t: Transformer, term: s.CallCC | s.Throw, kappa: Continuation) -> Term:
    name, operand = ("callcc", term.function) if isinstance(term, s.CallCC) else ("throw", term.continuation)
    return t.apply_rule(s.App(s.Builtin(name, position=term.position), operand, position=term.position), kappa)


NAIVE_BY_VALUE = Rules(NAIVE)


@NAIVE_BY_VALUE.rule(s.Let)
def polymorphic_let(t: Transformer, term: s.Let, kappa: Continuation) -> Term:
    # |let x = v in e| = λk. let x = ||v|| in |e| k
    def value(v: Term) -> Task[Term] | Term:
        return map_children(v, value) if isinstance(v, s.Prim | s.ShortCircuit) else t.value(v)

    if not (isinstance(term.value, Generalized) or t.is_trivial(term.value)):
        return strict_let(t, term, kappa)
    return s.Let(term.name, run(value(term.value)), t.cps(term.body, kappa), position=term.position)


TABLES = {
    ("value", False): Rules(RULES["value"], ONE_PASS),
    ("name", False): Rules(RULES["name"], ONE_PASS),
    ("value", True): Rules(RULES["value"], NAIVE_BY_VALUE),
    ("name", True): Rules(RULES["name"], NAIVE),
}
