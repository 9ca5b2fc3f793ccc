"""The rules for functions and data. Each has a case for what is known, and one that leaves code for run time."""

from collections.abc import Sequence

from transforms.specialize import values as v
from transforms.specialize.control import attempting, jump
from transforms.specialize.evaluator import Evaluator, rule
from transforms.specialize.residual import Naming, kind_of_value, placed
from transforms.specialize.values import Context, Continuation, Meta, Value
from twolevel import syntax as s
from twolevel.operators.folding import fold, is_removable, needs_are_met, result_kind
from twolevel.primitives import INL, INR, PRIMITIVES, Primitive, Standard, branch_key, is_constructor
from twolevel.term import Term, children
from twolevel.values import is_constant, switch_key


@rule(s.Const)
def constant(e: Evaluator, term: s.Const, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[c]] κ = κ c
    return e.out.give(kappa, e.out.known(term.value), meta)


@rule(s.Var)
def variable(e: Evaluator, term: s.Var, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[x]] κ = κ (ρ x), or let a = x in κ a if x is assigned
    value = context.environment.lookup(term.name)
    if isinstance(value, v.Location):
        return e.out.emit(s.Var(value.name, position=placed(term, context)), kappa, meta, removable=True)
    return e.out.give(kappa, value, meta)


@rule(s.Assign)
def assign(e: Evaluator, term: s.Assign, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[x := M]] κ = [[M]] (λm. x := m; κ ())
    def write(value: Value, meta: Meta | None) -> Term:
        location = context.environment.lookup(term.name)
        assert isinstance(location, v.Location)
        code = s.Assign(location.name, e.out.reify(value), position=placed(term, context))
        return e.out.emit(code, lambda _, meta: e.out.give(kappa, e.out.known(()), meta), meta)

    return e.evaluate(term.value, context, write, meta)


@rule(s.Lam, s.StrictLam, s.MultiLam)
def function(e: Evaluator, term: s.Function, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[λx. M]] κ = κ (λx. M, ρ)
    (closure,), _ = e.out.closures(term, context, e.out.site())
    return v.Defining(closure.site, e.out.give(kappa, closure, meta))


@rule(s.Let, s.StrictLet)
def let(e: Evaluator, term: s.Let, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[let x = N in M]] κ = [[N]] (λn. [[M]] ρ[x := n] κ)
    def rest(value: Value, meta: Meta | None) -> Term:
        return e.out.bind_all([term.name], [value], context, lambda inside: e.evaluate(term.body, inside, kappa, meta))

    return e.evaluate(term.value, context, rest if term.name in e.source.assigned else Naming(term.name, rest), meta)


@rule(s.LetRec)
def let_rec(e: Evaluator, term: s.LetRec, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    site = e.out.site()
    _, inside = e.out.closures(term, context, site)
    return v.Defining(site, e.evaluate(term.body, inside, kappa, meta))


@rule(s.Sequence)
def sequence(e: Evaluator, term: s.Sequence, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[M; N]] κ = [[M]] (λm. [[N]] κ)
    return e.evaluate(term.first, context, lambda _, meta: e.evaluate(term.second, context, kappa, meta), meta)


@rule(s.App, s.MultiApp)
def call(e: Evaluator, term: s.Call, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[M N]] κ = [[M]] (λm. [[N]] (λn. m n κ)), or let a = m n in κ a if m is not known
    def apply(operands: list[Value], meta: Meta | None) -> Term:
        callee, *arguments = operands
        if isinstance(callee, v.InPlace):
            return e.out.give(kappa, arguments[0], meta)
        if isinstance(callee, v.Resumption):
            return e.resume(callee, arguments[0], context.scope, kappa, meta)
        if isinstance(callee, v.Jump):
            return jump(e, callee, arguments[0], context, meta)
        if isinstance(callee, v.Closure | v.Partial):
            if code := e.calls.apply_function(callee, arguments, term, context, kappa, meta):
                return code
        elif e.effects:
            e.leave_to_run_time(e.effects.of_callee(term), context, f"the function at {term.position} is not known")
        at = placed(term, context)
        return e.out.emit(
            s.application(e.out.reify(callee, at), [e.out.reify(each, at) for each in arguments], at), kappa, meta
        )

    return e.all(children(term), context, meta, apply)


@rule(s.Prim)
def primitive(e: Evaluator, term: s.Prim, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[q(M, N)]] κ = [[M]] (λm. [[N]] (λn. κ q(m, n))), or let a = q(m, n) in κ a if that is not known
    operator = term.operator

    def operate(operands: list[Value], meta: Meta | None) -> Term:
        if result := _known_result(e, operator, operands):
            return e.out.give(kappa, result, meta)
        kinds = list(map(kind_of_value, operands))
        cannot_fail = is_removable(operator, kinds)
        if isinstance(operator, Standard) and is_constructor(operator) and cannot_fail:
            data = e.out.data(operator, operands, e.out.site())
            return v.Defining(data.site, e.out.give(kappa, data, meta))
        code = s.Prim(operator, tuple(map(e.out.reify, operands)), position=placed(term, context))
        if isinstance(operator, Standard) and is_constructor(operator):
            return e.out.emit(code, _with_fields(e, operator, operands, kappa), meta)
        if e.effects:
            reason = f"the primitive {operator.name} at {term.position} may call a function"
            e.leave_to_run_time(e.effects.of_callbacks(term), context, reason)
            if operator.performs_error and not cannot_fail and (attempt := attempting(e, code, context, kappa, meta)):
                return attempt
        return e.out.emit(code, kappa, meta, result_kind(operator, kinds), cannot_fail)

    return e.all(term.operands, context, meta, operate)


def _with_fields(e: Evaluator, constructor: Standard, fields: Sequence[Value], kappa: Continuation) -> Continuation:
    """For data that has to be made now, since that may fail. What it is made of is still known."""

    def made(whole: Value, meta: Meta | None) -> Term:
        assert isinstance(whole, v.Dynamic) and isinstance(whole.atom, s.Var)
        data = e.out.data(constructor, fields, e.out.site())
        data.name = whole.atom.name
        return v.Defining(data.site, e.out.give(kappa, data, meta))

    return made


def _known_result(e: Evaluator, operator: Primitive, operands: list[Value]) -> Value | None:
    constants = tuple(each for each in operands if isinstance(each, v.Known))
    if len(constants) == len(operands) and (result := fold(operator, [each.value for each in constants])):
        return e.out.known(result[0], constants)
    if not isinstance(operator, Standard) or not any(isinstance(each, v.Data) for each in operands):
        return None
    if operator.compares:
        same = _equal(e, *operands)
        return None if same is None else e.out.known(same == (operator is PRIMITIVES["="]))
    whole = operands[0]
    if not isinstance(whole, v.Data):
        return None
    if operator.selects in whole.constructor.builds and needs_are_met(operator, [whole.constructor.gives]):
        return whole.fields[whole.constructor.builds.index(operator.selects)]
    return next((e.out.known(answer) for made_by, answer in operator.answers if made_by is whole.constructor), None)


def _equal(e: Evaluator, left: Value, right: Value) -> bool | None:
    """From left to right, as at run time, where a function on the way is an error. None if it is not known."""
    waiting = [(left, right)]
    while waiting:
        e.out.spend()
        a, b = waiting.pop()
        if (_key(a) is None) or (_key(b) is None):
            return None
        if _key(a) != _key(b):
            return False
        if isinstance(a, v.Data) and isinstance(b, v.Data):
            waiting += zip(reversed(a.fields), reversed(b.fields), strict=True)
    return True


def _key(value: Value) -> object:
    """What a switch goes by, if that is known."""
    if isinstance(value, v.Known) and is_constant(value.value):
        return switch_key(value.value)
    return value.constructor.tag if isinstance(value, v.Data) else None


def _decided_by(value: Value) -> None:
    waiting = [value] if isinstance(value, v.Known) else []
    for known in waiting:
        waiting += known.sources
        known.sources = ()
        known.decides = True


@rule(s.If)
def conditional(e: Evaluator, term: s.If, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    # [[if P then M else N]] κ = [[P]] (λp. if p then [[M]] κ else [[N]] κ), with a join point if p is not known
    def choose(test: Value, meta: Meta | None) -> Term:
        if isinstance(test, v.Known) and type(test.value) is bool:
            _decided_by(test)
            return e.evaluate(term.consequent if test.value else term.alternative, context, kappa, meta)

        def both(k: Continuation, meta: Meta | None) -> Term:
            arms = [e.evaluate(arm, context.undecided(), k, meta) for arm in (term.consequent, term.alternative)]
            return s.If(e.out.reify(test, placed(term.test, context)), *arms, position=placed(term, context))

        return e.branch(term, context, kappa, meta, both)

    return e.evaluate(term.test, context, choose, meta)


def _arm(
    e: Evaluator, name: str, value: Value, body: Term, context: Context, k: Continuation, meta: Meta | None
) -> Term:
    return e.out.bind_all([name], [value], context, lambda inside: e.evaluate(body, inside, k, meta))


@rule(s.Case)
def case(e: Evaluator, term: s.Case, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    arms = {INL: (term.left_name, term.left), INR: (term.right_name, term.right)}

    def choose(either: Value, meta: Meta | None) -> Term:
        if isinstance(either, v.Data) and either.constructor in arms:
            name, body = arms[either.constructor]
            return _arm(e, name, either.fields[0], body, context, kappa, meta)

        def both(k: Continuation, meta: Meta | None) -> Term:
            (x, y), (a, b) = e.out.parameters([term.left_name, term.right_name])
            left = _arm(e, term.left_name, a, term.left, context.undecided(), k, meta)
            right = _arm(e, term.right_name, b, term.right, context.undecided(), k, meta)
            return s.Case(e.out.reify(either), x, left, y, right, position=placed(term, context))

        return e.branch(term, context, kappa, meta, both)

    return e.evaluate(term.scrutinee, context, choose, meta)


@rule(s.Switch)
def switch(e: Evaluator, term: s.Switch, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
    def choose(subject: Value, meta: Meta | None) -> Term:
        if (key := _key(subject)) is not None or not term.constants:
            _decided_by(subject)
            e.out.spend(len(term.constants) // 8)
            arms = zip(term.constants, term.branches, strict=True)
            if chosen := next((arm for constant, arm in arms if branch_key(constant) == key), None):
                return e.evaluate(chosen, context, kappa, meta)
            return _arm(e, term.name, subject, term.default, context, kappa, meta)

        def every(k: Continuation, meta: Meta | None) -> Term:
            branches = [e.evaluate(arm, context.undecided(), k, meta) for arm in term.branches]
            (name,), (value,) = e.out.parameters([term.name])
            default = _arm(e, term.name, value, term.default, context.undecided(), k, meta)
            return s.Switch(
                e.out.reify(subject), term.constants, tuple(branches), name, default, position=placed(term, context)
            )

        return e.branch(term, context, kappa, meta, every)

    return e.evaluate(term.subject, context, choose, meta)
