"""One-pass CPS as the Python back end wants it. Shift and reset become requests to the trampoline,
which keeps the meta-continuation, so one pass serves every level.
"""

from transforms.onepass.continuations import Continuation
from transforms.onepass.driver import prepare
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.binding import survey
from twolevel.python.generator import Request
from twolevel.term import Term, node
from twolevel.traversal import Task, map_children, run


@node("body", {"name": "body"})
class Capture(Term):
    """A shift whose continuation is not static."""

    name: str
    body: Term
    level: int


LOWERING = Rules()


@LOWERING.rule(s.Reset)
def reset(t: Transformer, term: s.Reset, kappa: Continuation) -> Term:
    return Request("reset", term.level, t.reify(kappa), t.function((), term.body), position=term.position)


@LOWERING.rule(Capture)
def shift(t: Transformer, term: Capture, kappa: Continuation) -> Term:
    def by_name(c: s.Var, k: Continuation) -> Term:
        strict = t.strict_procedure(lambda caller: lambda value: t.call(c, [value], caller), term.position)
        return s.Let(term.name, strict, t.cps(term.body, k))

    if t.by_name:
        c = t.fresh("c")
        body = t.procedure([c.name], lambda k: by_name(c, k))
    else:
        body = t.function([term.name], term.body)
    return Request("shift", term.level, t.reify(kappa), body, position=term.position)


def _dynamic_control(term: Term) -> Task[Term]:
    if isinstance(term, s.Shift):
        term = Capture(term.name, term.body, term.level, position=term.position)
    elif isinstance(term, s.ShortCircuit):  # its right operand may need statements
        term = s.unfold_short_circuit(term)
    return map_children(term, _dynamic_control)


def lower(term: Term, rules: Rules, options: Options) -> Term:
    if survey(term)[1].keys() & {s.Shift, s.ShortCircuit}:
        term = run(_dynamic_control(term))
    options = options._replace(convention="uncurried", continuation="first", context="dynamic")
    transformer, term = prepare(term, Rules(rules, LOWERING), options, Transformer)
    return transformer.transform(term)
