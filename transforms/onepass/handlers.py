"""Operations and handlers. A handler is a delimiter that inspects its answer, which is one of

    inl v                                  the body returned v
    inr ((name, (v, fail)), resume)        it performed an operation; `fail ()` reports that nothing handles it
    inr (("", (n, f)), resume)             it shifted at level n; the reset's new answer is `f resume`

A delimiter passes on what is not for it, and adds itself to `resume`. So in a program with operations, these rules
for shift, reset and escape replace those of `control.py`, and one pass removes every level.
"""

from collections.abc import Callable
from functools import cache

from transforms.onepass import rules
from transforms.onepass.continuations import Continuation, Dynamic
from transforms.onepass.scopes import Capturing
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Evaluated, Transformer
from twolevel import parse
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import part
from twolevel.lowering.winding import takes_an_escape
from twolevel.primitives import FAIL, INL, INR, UNHANDLED, attempted
from twolevel.scope.binding import renamed
from twolevel.scope.rewriting import map_variables, placed_at
from twolevel.staging import app
from twolevel.term import Term, node, walk

HANDLERS = Rules()
rule = HANDLERS.rule

_DELIMIT = r"""\(level, answer, k). case answer of inl v -> k v | inr r ->
    if fst (fst r) = "" && fst (snd (fst r)) <= level then delimit (level, snd (snd (fst r)) (snd r), k)
    else inr (fst r, \a. delimit (level, snd r a, k))"""


@node("body", suspended="body")
class Outermost(Term):
    """A program with operations. `level` is the highest that it shifts or resets at; an escape counts as 1."""

    body: Term
    level: int


@node("failure", operands="failure")
class Failed(Term):
    """`#error`, for what `?q` gives when it fails."""

    failure: Term


def with_operations(term: Term) -> Outermost:
    def level(part: Term) -> int:
        return part.level if isinstance(part, s.Shift | s.Reset) else takes_an_escape(part)

    return Outermost(term, int(max(map(level, walk(term)))), position=term.position)


def done(value: Term) -> Term:
    return s.Prim(INL, (value,), position=value.position)


def request(name: str, payload: list[Term], resume: Term, at: Position | None) -> Term:
    return s.Prim(INR, (s.tuple_of([s.tuple_of([s.Const(name, position=at), *payload], at), resume], at),), position=at)


def raw(t: Transformer, body: Callable[[s.Var], Term], hint: str, at: Position | None) -> Term:
    """A function that is part of an answer, so it is not administrative."""
    x = t.fresh(hint, at)
    return t.close(x.name, t.apply(body, x), at)


def delimited(t: Transformer, level: int, answer: Term, k: Term, at: Position | None) -> Term:
    assert t.delimit
    return s.MultiApp(t.delimit, (s.Const(level, position=at), answer, k), position=at)


@cache
def _delimit() -> Term:
    return placed_at(parse(_DELIMIT), None)


@rule(Outermost)
def outermost(t: Transformer, term: Outermost, kappa: Continuation) -> Term:
    # [[M]] κ = case [[M]] inl of inl v -> κ v | inr r -> fail ()
    at = term.position
    t.composed = True
    t.may_copy = True
    t.delimit = t.fresh("delimit", at) if term.level else None
    if t.is_trivial(term.body):
        result = t.cps(term.body, kappa)
    else:
        answer = t.cps(term.body, done)
        v = t.fresh("v", at)
        r = t.fresh("r", at)
        answer = delimited(t, term.level, answer, raw(t, done, "v", at), at) if term.level else answer
        result = s.Case(answer, v.name, t.apply(kappa, v), r.name, s.MultiApp(part("snd snd fst", r), ()), position=at)
    if not isinstance(t.delimit, s.Var):
        return result
    function = map_variables(
        _delimit(), lambda name, _: (t.fresh(name).name,) * 2, renamed, [("delimit", t.delimit.name)]
    )
    return s.LetRec((t.delimit.name,), (function,), result, position=at)


@rule(s.Perform)
def perform(t: Transformer, term: s.Perform, kappa: Continuation) -> Term:
    # [[#q M]] κ = [[M]] (λm. inr (("q", (m, fail)), λa. κ a))
    at = term.position

    def ask(m: Term) -> Term:
        name: Term = s.Const(term.operation, position=at)
        shown = s.tuple_of([name, m], at) if term.operation == s.ERROR else name
        fail = s.MultiLam((), s.Prim(UNHANDLED, (shown,), position=at), position=at)
        return request(term.operation, [m, fail], t.reify(kappa, at), at)

    def named(m: Term) -> Term:  # the error of an `#error` shows its argument, so that stands twice
        return ask(m) if isinstance(m, s.Var | s.Const) else t.let(m, ask, "v", at)

    return t.cps(term.argument, named if term.operation == s.ERROR else ask)


@rule(s.Handle)
def handle(t: Transformer, term: s.Handle, kappa: Continuation) -> Term:
    # [[case M of #q x c -> N | v -> P]] κ = let rec h (answer, k) = case answer of inl v -> [[P]] k | inr r ->
    #     case r's name of "q" -> let x = r's value; c = λa. λk'. h (resume a, k') in [[N]] k
    #                    | _ -> inr (fst r, λa. h (resume a, k))
    #   in h ([[M]] inl, λa. κ a)
    at = term.position
    h, answer, k, r = (t.fresh(hint, at) for hint in ("handler", "answer", "k", "r"))

    def resumed(k: Continuation) -> Continuation:
        return lambda a: s.MultiApp(h, (app(part("snd", r), a, at), t.reify(k, at)), position=at)

    def arm(clause: s.Clause) -> Term:
        body = t.cps(clause.body, Dynamic(k))
        if clause.continuation is not None:
            body = s.Let(clause.continuation, t.strict_procedure(resumed, at), body, position=clause.position)
        return s.Let(clause.parameter, part("fst snd fst", r), body, position=clause.position)

    names = tuple(clause.operation for clause in term.clauses)
    arms = tuple(map(arm, term.clauses))
    passed_on = s.Prim(INR, (s.tuple_of([part("fst", r), raw(t, resumed(Dynamic(k)), "v", at)], at),), position=at)
    operation = s.Switch(part("fst fst", r), names, arms, t.fresh("other").name, passed_on, position=at)
    inspect = s.Case(answer, term.name, t.cps(term.result, Dynamic(k)), r.name, operation, position=at)
    start = s.MultiApp(h, (t.cps(term.body, done), t.reify(kappa, at)), position=at)
    return s.LetRec((h.name,), (s.MultiLam((answer.name, k.name), inspect, position=at),), start, position=at)


def checked(t: Transformer, term: s.Prim) -> Term:
    # q M = case ?q M of inl v -> v | inr e -> #error e
    at = term.position
    v = t.fresh("v").name
    e = t.fresh("e").name
    attempt = s.Prim(attempted(term.operator), term.operands, position=at)
    return s.Case(attempt, v, Evaluated(v, position=at), e, Failed(Evaluated(e, position=at), position=at), position=at)


@rule(s.Prim)
def primitive(t: Transformer, term: s.Prim, kappa: Continuation) -> Term:
    if t.catches_errors and term.operator.performs_error:
        return t.apply_rule(checked(t, term), kappa)
    return rules.primitive(t, term, kappa)


@rule(Failed)
def failed(t: Transformer, term: Failed, kappa: Continuation) -> Term:
    assert isinstance(term.failure, s.Var)
    at = term.position
    e = s.Var(term.failure.name, position=at)
    fail = s.MultiLam((), s.Prim(FAIL, (part("snd", e),), position=at), position=at)
    return request(s.ERROR, [part("fst", e), fail], t.reify(kappa, at), at)


@rule(s.Reset)
def reset(t: Transformer, term: s.Reset, kappa: Continuation) -> Term:
    # [[reset(n) M]] κ = delimit (n, [[M]] inl, λa. κ a)
    return delimited(t, term.level, t.cps(term.body, done), t.reify(kappa, term.position), term.position)


def shifting(t: Transformer, level: int, answer: Callable[[s.Var], Term], resume: Term, at: Position | None) -> Term:
    return request("", [s.Const(level, position=at), raw(t, answer, "r", at)], resume, at)


def escaping(
    t: Transformer, body: Callable[[Term, Continuation], Term], kappa: Continuation, at: Position | None
) -> Term:
    """The reset sends back `resume` itself, under inl. A jump sends its value there, under inr."""

    def jump(resume: Term) -> Term:
        def send(a: Term) -> Term:
            return shifting(t, 1, lambda _: app(resume, s.Prim(INR, (a,)), at), s.Const((), position=at), at)

        return t.strict_procedure(lambda _: send, at)

    def arrive(reply: Term, k: Continuation) -> Term:
        resume, v = t.fresh("r", at), t.fresh("v", at)
        return s.Case(reply, resume.name, body(jump(resume), k), v.name, k(v), position=at)

    return t.share(
        kappa, lambda k: shifting(t, 1, lambda r: app(r, done(r), at), raw(t, lambda a: arrive(a, k), "v", at), at), at
    )


@rule(Capturing)
def capture(t: Transformer, term: Capturing, kappa: Continuation) -> Term:
    operator = term.operator
    at = term.position
    if isinstance(operator, s.Escape):
        return escaping(t, lambda c, k: s.Let(operator.name, c, t.cps(operator.body, k), position=at), kappa, at)
    assert isinstance(operator, s.Shift)

    # [[shift(n) c in M]] κ = inr (("", (n, λr. let c = λa. λk. delimit (n, r a, k) in [[M]] inl)), λa. κ a)
    def answer(r: Term) -> Term:
        c = t.strict_procedure(lambda k: lambda a: delimited(t, operator.level, app(r, a, at), t.reify(k, at), at), at)
        return s.Let(operator.name, c, t.cps(operator.body, done), position=at)

    return shifting(t, operator.level, answer, t.reify(kappa, at), at)


@rule(s.CallCC)
def callcc(t: Transformer, term: s.CallCC, kappa: Continuation) -> Term:
    at = term.position
    return t.cps(term.function, lambda m: escaping(t, lambda c, k: t.call(m, [t.argument(c)], k, at), kappa, at))
