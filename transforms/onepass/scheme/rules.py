"""Scheme's nodes, added to the by-value rules. Functions are uncurried, continuation first (section 4.4)."""

from transforms.onepass import rules
from transforms.onepass.continuations import EMPTY, Continuation, Dynamic
from transforms.onepass.driver import RULES
from transforms.onepass.scheme.transformer import SchemeTransformer
from transforms.onepass.table import Rules
from twolevel import syntax as s
from twolevel.operators.effects import Effect
from twolevel.scheme import nodes as n
from twolevel.term import Term, node, rebuild

LINK_LENGTH = 20  # top-level forms to a procedure; hosts are slow to expand deeper nests


@node("body", {"parameters": "body"})
class DirectProcedure(n.Procedure):
    """In selective CPS, one that takes no continuation."""


@node("function arguments")
class DirectCall(n.HostCall):
    """A call of such a procedure."""


SCHEME = Rules(RULES["value"])
rule = SCHEME.rule
rule(n.Literal, n.Read)(rules.atom)
rule(s.App)(rules.call_with_operands)


@rule(n.Procedure)
def procedure(t: SchemeTransformer, term: n.Procedure, kappa: Continuation) -> Term:
    # [[(lambda (x . y) M)]] κ = κ (lambda (k x . y) [[M]] k)
    k = t.fresh("k")
    body = t.cps(term.body, Dynamic(k))
    return kappa(n.Procedure((k.name, *term.parameters), body, term.variadic, position=term.position))


@rule(n.HostCall)
def host_call(t: SchemeTransformer, term: n.HostCall, kappa: Continuation) -> Term:
    return t.all(term.arguments, lambda ms: t.apply(kappa, rebuild(term, [term.function, *ms])))


@rule(DirectProcedure)
def direct_procedure(t: SchemeTransformer, term: DirectProcedure, kappa: Continuation) -> Term:
    return kappa(n.Procedure(term.parameters, t.cps(term.body, EMPTY), term.variadic, position=term.position))


@rule(DirectCall)
def direct_call(t: SchemeTransformer, term: DirectCall, kappa: Continuation) -> Term:
    def call(ms: list[Term]) -> Term:
        return t.apply(kappa, n.HostCall(ms[0], tuple(ms[1:]), term.writes, position=term.position))

    return t.all((term.function, *term.arguments), call)


@rule(n.Apply)
def apply(t: SchemeTransformer, term: n.Apply, kappa: Continuation) -> Term:
    # [[(apply M N)]] κ = [[M]] (λm. [[N]] (λn. (apply m (lambda (a) κ a) n)))
    return t.all(
        (term.function, *term.arguments), lambda ms: n.Apply(ms[0], (t.reify(kappa), *ms[1:]), position=term.position)
    )


@rule(n.Define)
def define(t: SchemeTransformer, term: n.Define, kappa: Continuation) -> Term:
    # Its value makes no call. Whatever that names first stays inside the definition.
    return kappa(rebuild(term, [term.variable, t.cps(term.value, EMPTY)]))


@rule(n.Assign)
def assign(t: SchemeTransformer, term: n.Assign, kappa: Continuation) -> Term:
    return t.cps(term.value, lambda m: t.apply(kappa, rebuild(term, [term.variable, m])))


@rule(n.Begin)
def begin(t: SchemeTransformer, term: n.Begin, kappa: Continuation) -> Term:
    def discard(m: Term) -> Term:
        rest = t.cps(term.body, kappa)
        return rest if isinstance(m, s.Var | n.Literal) else rebuild(term, [m, rest])

    return t.cps(term.value, discard)


rule(s.If, continuation=Dynamic)(rules.conditional)


@rule(s.If)
def conditional(t: SchemeTransformer, term: s.If, kappa: Continuation) -> Term:
    # With no call in its branches, a conditional is a direct expression, and needs no join point.
    if max(t.effects.of(term.consequent), t.effects.of(term.alternative)) == Effect.CALLS:
        return rules.conditional(t, term, kappa)
    return t.cps(
        term.test,
        lambda p: t.apply(kappa, rebuild(term, [p, t.cps(term.consequent, EMPTY), t.cps(term.alternative, EMPTY)])),
    )


@rule(n.Program)
def program(t: SchemeTransformer, term: n.Program, kappa: Continuation) -> Term:
    """From the first call on, the statements share one chain. Every so often its continuation gets a name."""
    statements = term.statements
    first = next((i for i, each in enumerate(statements) if t.effects.of(each) == Effect.CALLS), len(statements))
    links = [
        n.sequence(statements[start : start + LINK_LENGTH]) for start in range(first, len(statements), LINK_LENGTH)
    ]
    names = [t.fresh("rest") for _ in links[1:]]
    ends: list[Continuation] = [*map(Dynamic, names), kappa]
    chain = [t.apply(lambda pair: t.cps(*pair), pair) for pair in zip(links, ends, strict=False)]
    named = [n.Define(name, t.close(t.fresh().name, link)) for name, link in zip(names, chain[1:], strict=True)]
    direct = [t.apply(t.value, statement) for statement in statements[:first]]
    defined = (*term.names, *[name.name for name in names])
    return n.Program(term.header, defined, (*direct, *named, *chain[:1]), position=term.position)
