"""The two evaluation patterns of figure 6. Pure operations on values take no step of their own."""

from collections.abc import Callable, Iterator
from typing import Literal

from transforms.monadic.language import checked, is_suspended
from twolevel import syntax as s
from twolevel.errors import EvaluationError, check_choice
from twolevel.scope.binding import free_variables, names_for, substitute
from twolevel.semantics.options import out_of_steps
from twolevel.semantics.stepper import MAX_STEPS, Frame, Stepper, Stuck, plug
from twolevel.semantics.store import Store
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, run

Pattern = Literal["direct", "cps"]


def steps(
    term: Term,
    *,
    pattern: Pattern = "direct",
    max_steps: int | None = MAX_STEPS,
    output: Callable[[str], object] = print,
) -> Iterator[Term]:
    """The computation after each step, down to `[V]`.

    The direct pattern descends into nested lets to find its redex; the cps pattern flattens them by let.assoc.
    """
    check_choice("pattern", pattern, Pattern)
    term, _ = checked(term)
    return _Patterns(Stepper("value", "left", "standard", output), pattern).reductions(term, max_steps)


class _Patterns:
    def __init__(self, plain: Stepper, pattern: Pattern) -> None:
        self.plain = plain
        self.flatten = pattern == "cps"

    def reductions(self, term: Term, max_steps: int | None) -> Iterator[Term]:
        taken = 0
        self.plain.store = Store(term)
        while True:
            context = []
            redex = term
            while isinstance(redex, s.Bind) and not isinstance(
                redex.value, s.Unit | s.Bind if self.flatten else s.Unit
            ):
                context.append(Frame(redex, 0))
                redex = redex.value
            try:
                if isinstance(redex, s.Unit) and run(self.value(redex.value)) is redex.value:
                    return
                if taken == max_steps:
                    raise out_of_steps(taken)
                term = plug(context, self.contract(redex))
                taken += 1
            except Stuck:
                return
            yield self.plain.store.around(term)

    def contract(self, redex: Term) -> Term:
        match redex:
            case s.Unit(value):
                return rebuild(redex, [run(self.value(value))])
            case s.Bind(x, s.Unit(value), body):  # let.beta
                return self.plain.store.bound(body, {x: run(self.value(value))})
            case s.Bind(x2, s.Bind(x1, e1, e2), e3):  # let.assoc
                if x1 != x2 and x1 in free_variables(e3):
                    renamed = names_for(redex).fresh(x1)
                    e2 = substitute(e2, {x1: s.Var(renamed)})
                    x1 = renamed
                return s.Bind(x1, e1, s.Bind(x2, e2, e3, position=redex.position))
            case s.Var():
                raise Stuck
            case s.Const() | s.Lam() | s.MultiLam():
                raise EvaluationError("expected a computation; write [V] to return the value V", redex.position)
            case s.Total():
                return run(self.value(redex))
        result = run(self.reduced(redex))
        if isinstance(redex, s.Prim) and result == redex:
            raise EvaluationError("expected a computation; write [V] to return the value V", redex.position)
        return (
            s.Unit(result)
            if isinstance(redex, s.Assign) or (isinstance(redex, s.Prim) and not redex.operator.pure)
            else result
        )

    def reduced(self, redex: Term) -> Task[Term]:
        """One step of the plain language, after evaluating the values that it needs."""
        parts = list(children(redex))
        needed = len(parts) if isinstance(redex, s.Call | s.Prim) else 1
        if isinstance(redex, s.LetRec):
            needed = 0
        parts[:needed] = yield each(self.value, parts[:needed])
        if isinstance(redex, s.Call) and isinstance(parts[0], s.Total):
            parts[0] = parts[0].body
        redex = rebuild(redex, parts)
        return redex if self.plain.is_value(redex) else self.plain.contract(redex, [])

    def value(self, term: Term) -> Task[Term]:
        inside = term.body if isinstance(term, s.Total) else term
        if isinstance(term, s.Var):
            return self.plain.store.get(term.name, term)
        if is_suspended(term) or isinstance(inside, s.Var | s.Const | s.Function):
            return term
        result: Term = yield self.reduced(inside)
        return result if isinstance(inside, s.Prim) else (yield self.value(result))
