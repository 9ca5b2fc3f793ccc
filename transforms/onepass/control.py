"""Danvy and Filinski's section 5. One pass removes escape and level 1, and lowers the other levels by one.

A captured continuation is static (5.5): a call of it is translated in place, and it becomes a function
only if it is passed on. Under both strategies it evaluates its argument first.
"""

from transforms.onepass.continuations import EMPTY, Continuation, Dynamic, Immediate
from transforms.onepass.scopes import Capturing, Resume
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.staging import let_in
from twolevel.term import Term

CONTROL = Rules()
rule = CONTROL.rule
CONTROL.ignore(s.Escape, s.Shift)  # they reach the rules inside a Capturing node


def jumping(t: Transformer, target: Continuation, position: Position | None) -> Term:
    # λa. λk'. κ a
    return t.strict_procedure(lambda k: target, position)


def composing(t: Transformer, target: Continuation, k: Continuation) -> Continuation:
    # λa. k (κ a)
    if k is EMPTY or target is EMPTY:
        return target if k is EMPTY else k
    if isinstance(target, Dynamic):
        return Immediate(lambda a: t.compose(target(a), k))
    return lambda a: t.compose(t.apply(target, a), k)


@rule(Capturing)
def capture(t: Transformer, term: Capturing, kappa: Continuation) -> Term:
    operator = term.operator
    uses = term.uses
    at = term.position
    assert isinstance(operator, (s.Escape, s.Shift))

    def body(target: Continuation) -> Term:
        uses.target = target
        if uses.escapes:  # [[escape c in M]] κ = let c = λa. λk'. κ a in [[M]] κ
            function = jumping(t, target, at) if uses.passed else None
            rest = t.cps(operator.body, target)
        else:  # [[shift c in M]] κ = let c = λa. λk'. k' (κ a) in [[M]] (λm. m)
            function = t.strict_procedure(lambda k: composing(t, target, k), at) if uses.passed else None
            rest = t.cps(operator.body, EMPTY)
        return rest if function is None else let_in(operator.name, function, rest, at)

    t.composed |= not uses.escapes and kappa is not EMPTY  # the body of a shift returns past κ
    if isinstance(operator, s.Shift) and operator.level > 1:
        # [[shift(n+1) c in M]] κ = κ (shift(n) k in [[M]] (λm. m)), where c calls k
        t.composed = True
        k = t.fresh("k", at)
        return t.compose(s.Shift(k.name, body(Dynamic(k)), operator.level - 1, position=at), kappa)
    return body(kappa) if uses.count() <= 1 else t.share(kappa, body, at)


@rule(Resume)
def resume(t: Transformer, term: Resume, kappa: Continuation) -> Term:
    # [[c M]] κ = [[M]] κc after escape, and [[M]] (λm. κ (κc m)) after shift
    target = term.uses.target
    return t.cps(term.argument, target if term.uses.escapes else composing(t, target, kappa))


@rule(s.Reset)
def reset(t: Transformer, term: s.Reset, kappa: Continuation) -> Term:
    # [[reset M]] κ = κ ([[M]] (λm. m)), and [[reset(n+1) M]] κ = κ (reset(n) ([[M]] (λm. m)))
    if t.is_trivial(term.body):
        return t.cps(term.body, kappa)
    delimited = t.cps(term.body, EMPTY)
    if term.level > 1:
        t.composed = True
        delimited = s.Reset(delimited, term.level - 1, position=term.position)
    return t.compose(delimited, kappa)


@rule(s.CallCC)
def callcc(t: Transformer, term: s.CallCC, kappa: Continuation) -> Term:
    # [[callcc M]] κ = [[M]] (λm. m (λa. λk'. κ a) κ)
    at = term.position
    return t.cps(
        term.function, lambda m: t.share(kappa, lambda k: t.call(m, [t.argument(jumping(t, k, at))], k, at), at)
    )


@rule(s.Throw)
def throw(t: Transformer, term: s.Throw, kappa: Continuation) -> Term:
    # Without types a continuation is a function already.
    return t.cps(term.continuation, kappa)
