"""Danvy and Filinski's figures 3 and 4 (by value) and 8 and 9 (by name); with `keep_eta`, 2 and 7.

Figure 3 has each rule twice, for a static continuation κ and for a variable k. The two differ only where
the continuation becomes syntax, so `reify` and `share` hold that difference, and each rule stands once.
"""

from transforms.onepass.continuations import EMPTY, Binding, Continuation
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Evaluated, Mutable, Suspended, Transformer
from twolevel import syntax as s
from twolevel.staging import if_then, let_in
from twolevel.term import Term, rebuild

COMMON = Rules()
rule = COMMON.rule


@rule(s.Const)
def atom(t: Transformer, term: Term, kappa: Continuation) -> Term:
    # [[x]] κ = κ x
    return kappa(term)


@rule(Evaluated)
def evaluated(t: Transformer, term: s.Var, kappa: Continuation) -> Term:
    return kappa(s.Var(term.name, position=term.position))


@rule(Suspended)
def force(t: Transformer, term: s.Var, kappa: Continuation) -> Term:
    # [[x]] κ = x (λa. κ a)
    return t.force(s.Var(term.name, position=term.position), kappa)


@rule(s.Lam)
def function(t: Transformer, term: s.Lam, kappa: Continuation) -> Term:
    # [[λx. M]] κ = κ (λx. λk. [[M]] k)
    return kappa(t.function((term.parameter,), term.body, term.position))


@rule(s.MultiLam)
def function_of_several(t: Transformer, term: s.MultiLam, kappa: Continuation) -> Term:
    return kappa(t.function(term.parameters, term.body, term.position))


@rule(s.Builtin)
def builtin(t: Transformer, term: s.Builtin, kappa: Continuation) -> Term:
    # [[q]] = [[λx. q x]]
    return t.apply_rule(s.unfold_builtin(term), kappa)


@rule(s.Prim)
def primitive(t: Transformer, term: s.Prim, kappa: Continuation) -> Term:
    # [[q(M, N)]] κ = [[M]] (λm. [[N]] (λn. κ q(m, n))), with let a = q(m, n) in κ a unless q is pure
    def operate(operands: list[Term]) -> Term:
        result = s.Prim(term.operator, tuple(operands), position=term.position)
        return t.apply(kappa, result) if term.operator.pure else t.perform(result, kappa)

    return t.all(term.operands, operate, immediate=t.is_immediate(kappa) or (t.assigns and not term.operator.pure))


@rule(s.ShortCircuit)
def short_circuit(t: Transformer, term: s.ShortCircuit, kappa: Continuation) -> Term:
    if not t.is_trivial(term.right):
        return t.apply_rule(s.unfold_short_circuit(term), kappa)
    at = term.position
    return t.cps(
        term.left,
        lambda m: t.cps(term.right, lambda n: t.apply(kappa, s.ShortCircuit(term.operator, m, n, position=at))),
    )


@rule(s.If)
def conditional(t: Transformer, term: s.If, kappa: Continuation) -> Term:
    # [[if P then M else N]] κ = [[P]] (λp. let k = λa. κ a in if p then [[M]] k else [[N]] k)
    def branch(p: Term, k: Continuation) -> Term:
        return if_then(p, t.cps(term.consequent, k), t.cps(term.alternative, k), term.position)

    return t.cps(term.test, t.at_once(lambda p: t.share(kappa, lambda k: branch(p, k), term.position)))


@rule(s.Case)
def case(t: Transformer, term: s.Case, kappa: Continuation) -> Term:
    def branch(p: Term, k: Continuation) -> Term:
        left, right = t.cps(term.left, k), t.cps(term.right, k)
        return s.Case(p, term.left_name, left, term.right_name, right, position=term.position)

    return t.cps(term.scrutinee, lambda p: t.share(kappa, lambda k: branch(p, k), term.position))


@rule(s.Switch)
def switch(t: Transformer, term: s.Switch, kappa: Continuation) -> Term:
    def branch(p: Term, k: Continuation) -> Term:
        return rebuild(term, [p, *[t.cps(arm, k) for arm in (*term.branches, term.default)]])

    return t.cps(term.subject, t.at_once(lambda p: t.share(kappa, lambda k: branch(p, k), term.position)))


@rule(s.Sequence)
def sequence(t: Transformer, term: s.Sequence, kappa: Continuation) -> Term:
    # [[M; N]] κ = [[M]] (λm. m; [[N]] κ)
    return t.cps(term.first, t.discarding(lambda: t.cps(term.second, kappa), term.position))


@rule(Mutable)
def read(t: Transformer, term: s.Var, kappa: Continuation) -> Term:
    # [[x]] κ = let a = x in κ a
    return t.read(s.Var(term.name, position=term.position), kappa)


@rule(s.Assign)
def assign(t: Transformer, term: s.Assign, kappa: Continuation) -> Term:
    # [[x := M]] κ = [[M]] (λm. x := m; κ ())
    def write(m: Term) -> Term:
        at = term.position
        assignment = s.Assign(term.name, m, position=at)
        return (
            assignment
            if kappa is EMPTY
            else s.Sequence(assignment, t.apply(kappa, s.Const((), position=at)), position=at)
        )

    return t.cps(term.value, t.at_once(write))


@rule(s.StrictLet)
def strict_let(t: Transformer, term: s.Let, kappa: Continuation) -> Term:
    # [[let x = N in M]] κ = [[N]] (λx. [[M]] κ)
    return t.cps(term.value, Binding(term.name, lambda: t.cps(term.body, kappa), term.position))


@rule(s.Def)
def lazy_let(t: Transformer, term: s.Let | s.Def, kappa: Continuation) -> Term:
    # [[def x = N in M]] κ = let x = λk. [[N]] k in [[M]] κ
    return let_in(term.name, t.suspend(term.value), t.cps(term.body, kappa), term.position)


@rule(s.LetRec)
def let_rec(t: Transformer, term: s.LetRec, kappa: Continuation) -> Term:
    # [[let rec f = λx. N in M]] κ = let rec f = λx. λk. [[N]] k in [[M]] κ
    functions = tuple(map(t.value, term.functions))
    return s.LetRec(term.names, functions, t.cps(term.body, kappa), position=term.position)


BY_VALUE = Rules(COMMON)
BY_VALUE.rule(s.Var)(atom)
BY_VALUE.rule(s.Let)(strict_let)


@BY_VALUE.rule(s.App)
def call_by_value(t: Transformer, term: s.App, kappa: Continuation) -> Term:
    # [[M N]] κ = [[M]] (λm. [[N]] (λn. m n (λa. κ a)))
    if t.leftward:
        return call_with_operands(t, term, kappa)
    return t.cps(term.function, lambda m: t.cps(term.argument, lambda n: t.call(m, (n,), kappa, term.position)))


@BY_VALUE.rule(s.MultiApp)
def call_with_operands(t: Transformer, term: s.Call, kappa: Continuation) -> Term:
    return t.all((term.function, *term.arguments), lambda ms: t.call(ms[0], ms[1:], kappa, term.position))


BY_NAME = Rules(COMMON)
BY_NAME.rule(s.Var)(force)
BY_NAME.rule(s.Let)(lazy_let)


@BY_NAME.rule(s.App, s.MultiApp)
def call_by_name(t: Transformer, term: s.Call, kappa: Continuation) -> Term:
    # [[M N]] κ = [[M]] (λm. m (λk. [[N]] k) (λa. κ a))
    return t.cps(term.function, lambda m: t.call(m, list(map(t.suspend, term.arguments)), kappa, term.position))


@BY_NAME.rule(s.StrictLam)
def strict_function(t: Transformer, term: s.StrictLam, kappa: Continuation) -> Term:
    # [[λ!x. M]] κ = κ (λa. λk. a (λx. [[M]] k))
    def enter(k: Continuation) -> Continuation:
        return Binding(term.parameter, lambda: t.cps(term.body, k), term.position)

    return kappa(t.strict_procedure(enter, term.position))
