"""Scheme's nodes, added to the by-value rules. Functions are uncurried, continuation first (section 4.4).

Here a static continuation may be given any direct expression, not only a value, and must evaluate it at once.
Only operands wait for each other, so `all` names those that a later one could disturb. What is left nested
gives the same result in any order that the host picks.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

from transforms.onepass import rules
from transforms.onepass.continuations import EMPTY, Continuation, Dynamic
from transforms.onepass.driver import RULES, prepare
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.binding import Names
from twolevel.errors import OptionError
from twolevel.scheme import nodes as n
from twolevel.scheme.effects import Effect, Effects
from twolevel.term import Term, rebuild

OPTIONS = Options(convention="uncurried", continuation="first")
LINK_LENGTH = 20  # top-level forms to a procedure; hosts are slow to expand deeper nests


class SchemeTransformer(Transformer):
    def __init__(self, rules: Rules, names: Names, options: Options) -> None:
        super().__init__(rules, names, options)
        names.reserve(n.SYNTAX)
        self.effects = Effects()

    def all(self, terms: Sequence[Term], then: Callable[[list[Term]], Term], immediate: bool = False) -> Term:
        effects = list(map(self.effects.of, terms))
        later = list(accumulate(reversed(effects), max, initial=Effect.NONE))[-2::-1]
        values: list[Term] = []

        def keep(value: Term) -> Term:
            values.append(value)
            return evaluate()

        def evaluate() -> Term:
            index = len(values)
            if index == len(terms):
                return then(values)
            if not later[index] or max(effects[index], later[index]) <= Effect.READS:
                return self.cps(terms[index], keep)
            return self.cps(
                terms[index], lambda m: keep(m) if isinstance(m, s.Var | n.Literal) else self.perform(m, keep)
            )

        return evaluate()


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


@rule(n.Apply)
def apply(t: SchemeTransformer, term: n.Apply, kappa: Continuation) -> Term:
    # [[(apply M N)]] κ = [[M]] (λm. [[N]] (λn. (apply m (lambda (a) κ a) n)))
    return t.all(
        (term.function, *term.arguments), lambda ms: n.Apply(ms[0], (t.reify(kappa), *ms[1:]), position=term.position)
    )


@rule(n.Assign, n.Define)
def assign(t: SchemeTransformer, term: n.Assign | n.Define, kappa: Continuation) -> Term:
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


def transform(term: n.Program, options: Options, iterate: bool) -> Term:
    """The convention and the continuation's place are fixed; the other options must be left as they are."""
    chosen = options._replace(convention="uncurried", continuation="first")
    refused = [f"{name}={value}" for name, value in chosen._asdict().items() if value != getattr(OPTIONS, name)]
    if refused or iterate:
        raise OptionError(f"{(refused or ['iterate'])[0]} does not apply to Scheme; leave it out")
    transformer, resolved = prepare(term, SCHEME, OPTIONS, SchemeTransformer)
    return transformer.transform(resolved)
