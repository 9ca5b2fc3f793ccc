"""The rules for handlers, resets and escapes. A known delimiter leaves no trace: an operation becomes its clause.

`context.scope` says which delimiter takes each effect, and the meta-continuation has what follows each. A clause
that only resumes, last, runs where the operation is. Any other runs where the delimiter is, with the continuation up to
there as a known value.
"""

from collections.abc import Callable

from transforms.analysis.clauses import takes_exits
from transforms.specialize import values as v
from transforms.specialize.continuations import reach, split
from transforms.specialize.effects import Effects, operation_of
from transforms.specialize.evaluator import Evaluator, rule
from transforms.specialize.residual import placed
from transforms.specialize.values import Context, Continuation, Delimiter, Meta, Value
from twolevel import syntax as s
from twolevel.lowering import describe
from twolevel.primitives import PRIMITIVES, attempted
from twolevel.term import Term, binders

MAX_DEPTH = 12  # of delimiters that are known at once

Inside = Callable[[Context, Continuation, Meta | None], Term]
Leave = Callable[[Value, Continuation, Meta | None], Term]


def _effects(e: Evaluator) -> Effects:
    assert e.effects  # a program with a delimiter is analysed
    return e.effects


def _delimiter(e: Evaluator, term: s.Handle | s.Reset | s.Escape, context: Context) -> Delimiter:
    effects = _effects(e)
    flow = effects.flow
    in_place = 0
    if isinstance(term, s.Reset):
        passing = flow.past_reset(term.level)
        takes = captures = flow.levels[term.level] * 2 - 1
    elif isinstance(term, s.Escape):
        passing = flow.past_handler([operation_of(term)])
        takes = captures = flow.operations[operation_of(term)]
    else:
        e.out.spend(len(term.clauses))
        passing = flow.past_handler(clause.operation for clause in term.clauses)
        takes = flow.bits_of(clause.operation for clause in term.clauses)
        captures = flow.bits_of(clause.operation for clause in term.clauses if id(clause) not in e.source.in_place)
        for clause in (each for each in term.clauses if id(each) in e.source.in_place):
            in_place |= effects.of_clause(clause)
    depth = 1 + (context.scope.depth if context.scope else 0)
    if id(term) in e.restrictions.staying:
        return Delimiter(term, context, None, takes, passing, 0, 0, effects.of(term), depth)
    return Delimiter(term, context, e.out.site(), takes, passing, captures, in_place, effects.of(term), depth)


def _under(
    e: Evaluator, delimiter: Delimiter, body: Inside, leave: Leave, kappa: Continuation, meta: Meta | None
) -> Term:
    """The body under a known delimiter. `leave` gets its value, with what follows the delimiter by then."""
    assert delimiter.site
    if delimiter.depth > MAX_DEPTH:
        e.continuations.stay([delimiter], "it is nested too deeply, as in a recursion")
        return e.out.emit(s.Const(()), kappa, meta)
    inside = delimiter.context._replace(scope=delimiter)
    if not delimiter.captures:
        return v.Defining(delimiter.site, body(inside, lambda value, meta: leave(value, kappa, meta), meta))
    return v.Defining(delimiter.site, body(inside, _leaving(delimiter, leave), Meta(delimiter, kappa, meta)))


def _leaving(delimiter: Delimiter, leave: Leave) -> Continuation:
    def pop(value: Value, meta: Meta | None) -> Term:
        assert meta and meta.delimiter is delimiter
        return leave(value, meta.kappa, meta.rest)

    return pop


def _staying(e: Evaluator, delimiter: Delimiter, effects: int, captures: bool) -> Context:
    """The context inside a delimiter that stays. No known one outside it can be used, unless it runs in place."""
    outside = reach(delimiter.outer, effects)
    where = f"at {delimiter.term.position}"
    # What it captures may be resumed anywhere. And a clause that ran in place would run under it, and not outside.
    blocked = [each for each in outside.known if captures or each.in_place & delimiter.takes]
    e.continuations.stay([*outside.levels, *blocked], f"its effects pass through the one {where}, which stays")
    if delimiter.depth > 2 * MAX_DEPTH:
        e.continuations.stay(outside.known, "it has too many others inside it")
    scope = delimiter if outside.known and delimiter.depth <= 2 * MAX_DEPTH else None
    return delimiter.context.undecided()._replace(scope=scope)


def _taker(context: Context, takes: Callable[[Term], bool]) -> Delimiter | None:
    """The nearest delimiter that takes an effect, if it is known."""
    scope = context.scope
    while scope and not takes(scope.term):
        scope = scope.outer
    return scope if scope and scope.site else None


def _capture(
    e: Evaluator,
    target: Delimiter,
    taker: Term,
    kappa: Continuation,
    meta: Meta | None,
    use: Callable[[Value, Meta], Term],
) -> Term:
    """Give `use` the continuation up to the target, and the meta-continuation from the target on."""

    def take(kappa: Continuation, meta: Meta | None) -> Term:
        crossed, rest = split(meta, target)
        if rest is None:
            return e.continuations.stay([target], "its continuation is used after it has returned")
        k = v.Resumption(e.out.site(), e.restrictions.shape("continuation", id(taker)), kappa, crossed, target, taker)
        return v.Defining(k.site, use(k, rest))

    if id(taker) not in e.restrictions.shared:
        return take(kappa, meta)
    return e.continuations.share((target, *reach(target.outer, target.effects).levels), kappa, meta, take)


def _run(
    e: Evaluator,
    names: list[str],
    given: list[Value],
    body: Term,
    context: Context,
    kappa: Continuation,
    meta: Meta | None,
) -> Term:
    """A clause, an arm or the body of a shift, with its variables bound afresh."""
    inside = context._replace(environment=v.Environment(context.environment))
    return e.out.bind_all(names, given, inside, lambda bound: e.evaluate(body, bound, kappa, meta))


# Handlers


@rule(s.Handle)
def handle(e: Evaluator, term: s.Handle, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[case M of H | x -> N]] κ μ = [[M]] (λm. λ(H, κ') :: μ'. [[N]] ρ[x := m] κ' μ') ((H, κ) :: μ)
    delimiter = _delimiter(e, term, context)
    if delimiter.site:
        return _under(
            e,
            delimiter,
            lambda inside, k, meta: e.evaluate(term.body, inside, k, meta),
            lambda value, k, meta: _run(e, [term.name], [value], term.result, context, k, meta),
            kappa,
            meta,
        )
    captures = any(clause.continuation and id(clause) not in e.source.in_place for clause in term.clauses)
    # What passes a `Try` or a `Finally` must do so at run time: a clause must not fail under one, nor skip the other.
    inside = _staying(e, delimiter, delimiter.effects, captures or takes_exits(term))
    outside = context.undecided() if inside.scope else inside

    def arm(names: list[str], body: Term) -> tuple[list[str], Term]:
        fresh, given = e.out.parameters(names)
        return fresh, _run(e, names, given, body, outside, e.out.returning, None)

    clauses = []
    for clause in term.clauses:
        (parameter, *k), body = arm(binders(clause), clause.body)
        clauses.append(s.Clause(clause.operation, parameter, k[0] if k else None, body, position=clause.position))
    (name,), result = arm([term.name], term.result)
    body = e.evaluate(term.body, inside, e.out.returning, None)
    return e.out.emit(s.Handle(body, tuple(clauses), name, result, position=placed(term, context)), kappa, meta)


def _handler_of(e: Evaluator, operation: str, context: Context) -> tuple[Delimiter, s.Clause] | None:
    handler = _taker(context, lambda term: e.source.clause_for(operation, term) is not None)
    clause = e.source.clause_for(operation, handler.term) if handler else None
    return (handler, clause) if handler and clause else None


def _handled(
    e: Evaluator,
    handler: Delimiter,
    clause: s.Clause,
    value: Value,
    at: Context,
    kappa: Continuation,
    meta: Meta | None,
) -> Term:
    # It is inside the calls that performed it, for the purpose of ending a recursion.
    context = handler.context._replace(call=at.call, branches=at.branches)
    if id(clause) in e.source.in_place:  # [[#q m]] κ = [[N]] ρ[x := m] κ, for #q x k -> k N
        return _run(
            e, binders(clause), [value, v.InPlace()], clause.body, context._replace(inlining=at.inlining), kappa, meta
        )

    def run(k: Value, outside: Meta) -> Term:  # [[#q m]] κ (μ' ++ (H, κ') :: μ) = [[N]] ρ[x := m, k := (κ, μ')] κ' μ
        names = binders(clause)
        return _run(e, names, [value, k][: len(names)], clause.body, context, outside.kappa, outside.rest)

    return _capture(e, handler, clause, kappa, meta, run)


@rule(s.Perform)
def perform(e: Evaluator, term: s.Perform, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    def request(value: Value, meta: Meta | None) -> Term:
        if found := _handler_of(e, term.operation, context):
            return _handled(e, *found, value, context, kappa, meta)
        if e.effects:
            failure = e.effects.flow.failure_of(term.operation, e.effects.may_pause)
            e.leave_to_run_time(failure, context, f"{describe(term)} at {term.position} may raise an exception")
        return e.out.emit(s.Perform(term.operation, e.out.reify(value), position=placed(term, context)), kappa, meta)

    return e.evaluate(term.argument, context, request, meta)


def attempting(e: Evaluator, code: s.Prim, context: Context, kappa: Continuation, meta: Meta | None) -> Term | None:
    """A primitive that may fail, if a known handler waits for that: case ?q m of inl a -> κ a | inr e -> #error e"""
    if (found := _handler_of(e, s.ERROR, context)) is None:
        return None
    if _effects(e).for_python and found[1].continuation is None:
        return e.continuations.stay([found[0]], "Python's own `try` is quicker")

    def both(k: Continuation, meta: Meta | None) -> Term:
        result, failure = e.out.temporary(), e.out.temporary()
        message = s.Prim(PRIMITIVES["fst"], (s.Var(failure),))
        failed = e.out.emit(
            message, lambda m, meta: _handled(e, *found, m, context.undecided(), k, meta), meta, str, True
        )
        attempt = s.Prim(attempted(code.operator), code.operands, position=code.position)
        return s.Case(attempt, result, e.out.give(k, v.Dynamic(s.Var(result)), meta), failure, failed)

    return e.continuations.share(reach(context.scope, _effects(e).flow.operations[s.ERROR]).levels, kappa, meta, both)


# Shift and reset


@rule(s.Reset)
def reset(e: Evaluator, term: s.Reset, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[reset M]] κ μ = [[M]] (λm. λκ' :: μ'. κ' m μ') (κ :: μ)
    delimiter = _delimiter(e, term, context)
    effects = _effects(e)
    # An escape that is called under it goes on to do whatever its own context does, and only as far as this reset.
    has_escape = delimiter.effects & effects.escapes
    if delimiter.site and has_escape:
        e.continuations.stay([delimiter], "an escape from outside it is called under it")
    if delimiter.site:
        return _under(e, delimiter, lambda at, k, meta: e.evaluate(term.body, at, k, meta), _go_on(e), kappa, meta)
    inside = _staying(e, delimiter, effects.flow.any_effect if has_escape else delimiter.effects, captures=True)
    body = e.evaluate(term.body, inside, e.out.returning, None)
    return e.out.emit(s.Reset(body, term.level, position=placed(term, context)), kappa, meta)


def _go_on(e: Evaluator) -> Leave:
    return lambda value, kappa, meta: e.out.give(kappa, value, meta)


@rule(s.Shift)
def shift(e: Evaluator, term: s.Shift, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[shift k in M]] κ (μ' ++ κ' :: μ) = [[M]] ρ[k := (κ, μ')] (λm. λκ' :: μ'. κ' m μ') (κ' :: μ)
    target = _taker(context, lambda each: isinstance(each, s.Reset) and each.level >= term.level)
    if target is None:
        (name,), given = e.out.parameters([term.name])
        body = _run(e, [term.name], given, term.body, context.undecided()._replace(scope=None), e.out.returning, None)
        return e.out.emit(s.Shift(name, body, term.level, position=placed(term, context)), kappa, meta)
    if isinstance(target.term, s.Reset) and target.term.level != term.level:
        return e.continuations.stay([target], f"the shift at {term.position} is of a lower level")

    def run(k: Value, outside: Meta) -> Term:
        return _run(
            e, [term.name], [k], term.body, context._replace(scope=target), _leaving(target, _go_on(e)), outside
        )

    return _capture(e, target, term, kappa, meta, run)


# Escapes


@rule(s.Escape)
def escape(e: Evaluator, term: s.Escape, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[escape c in M]] κ μ = [[M]] ρ[c := E] (λm. λ(E, κ') :: μ'. κ' m μ') ((E, κ) :: μ)
    delimiter = _delimiter(e, term, context)
    effects = _effects(e)
    if delimiter.site is None:
        e.leave_to_run_time(effects.flow.levels[1], context, f"the escape at {term.position} stays")
        (name,), given = e.out.parameters([term.name])
        inside = _staying(e, delimiter, delimiter.effects, captures=False)
        body = _run(e, [term.name], given, term.body, inside, e.out.returning, None)
        return e.out.emit(s.Escape(name, body, position=placed(term, context)), kappa, meta)
    outside = reach(context.scope, delimiter.effects)
    # A resumed operation can move the body to another context, while an escape goes back to the old one.
    left = [each.takes for each in outside.takers if not each.site] + [each.captures for each in outside.levels]
    if any(bits & effects.resumable for bits in (outside.passing, *left)):
        e.continuations.stay([delimiter], "an operation may be resumed under it")
    c = v.Jump(delimiter.site, e.restrictions.shape("escape", id(term)), delimiter)
    return _under(
        e, delimiter, lambda at, k, meta: _run(e, [term.name], [c], term.body, at, k, meta), _go_on(e), kappa, meta
    )


def jump(e: Evaluator, c: v.Jump, value: Value, context: Context, meta: Meta | None) -> Term:
    # [[c m]] κ (μ' ++ (E, κ') :: μ) = κ' m μ
    _, outside = split(meta, c.target)
    if outside is None or _taker(context, lambda each: each is c.target.term) is not c.target:
        return e.continuations.stay([c.target], "its continuation is called from outside it")
    return e.out.give(outside.kappa, value, outside.rest)
