"""The two-level evaluator. Its rules are in `rules` and `control`; this is what they are written with."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias, TypeVar

from transforms.specialize import values as v
from transforms.specialize.calls import Calls
from transforms.specialize.continuations import Body, Continuations, pushed, reach
from transforms.specialize.effects import Effects
from transforms.specialize.recursion import Recursions
from transforms.specialize.residual import OverBudget, Residualizer
from transforms.specialize.restrictions import Restrictions
from transforms.specialize.source import Source
from transforms.specialize.values import Context, Continuation, Meta, Value
from twolevel import syntax as s
from twolevel.term import Term

Rule = Callable[..., Term]  # of the evaluator, a node, its context, its continuation and the meta-continuation
_Linked: TypeAlias = "tuple[Value, _Linked] | None"  # not a list, since a continuation may be run again
R = TypeVar("R", bound=Rule)
RULES: dict[type, Rule] = {}

OFTEN = 8  # when the budget runs out, whatever was done at least an eighth as often as the commonest thing is blamed


def rule(*kinds: type) -> Callable[[R], R]:
    def register(function: R) -> R:
        RULES.update(dict.fromkeys(kinds, function))
        return function

    return register


def _commonest(counts: Counter[int]) -> list[int]:
    most = max(counts.values(), default=0)
    return [key for key, count in counts.items() if count * OFTEN >= most > OFTEN]


class Evaluator:
    """`out` writes the code that is left. `calls` unfolds calls, for as long as `recursions` allows."""

    def __init__(
        self, source: Source, effects: Effects | None, restrictions: Restrictions, right_to_left: bool
    ) -> None:
        self.source = source
        self.effects = effects
        self.restrictions = restrictions
        self.out = Residualizer(source, restrictions, self.function_code)
        self.continuations = Continuations(self.out)
        self.recursions = Recursions(self.out)
        self.calls = Calls(self.continuations, self.recursions, effects, self.evaluate)
        self.right_to_left = right_to_left
        self.reruns: Counter[int] = Counter()  # of the continuations that each clause or shift took

    def specialize(self, term: Term) -> Term:
        environment = v.Environment(None)
        for name in self.source.free:
            is_assigned = name in self.source.assigned
            environment.variables[name] = (
                v.Location(name, self.calls.top, -2) if is_assigned else v.Dynamic(s.Var(name))
            )
        context = Context(environment, None, None, 0, None)
        return v.Defining(
            self.calls.top, self.out.finish(lambda: self.evaluate(term, context, self.out.returning, None))
        )

    def evaluate(self, term: Term, context: Context, kappa: Continuation, meta: Meta | None) -> Term:
        if not self.out.fuel:
            return self.out.later(self.evaluate, term, context, kappa, meta)
        self.out.fuel -= 1
        self.out.spend()
        return RULES[type(term)](self, term, context, kappa, meta)

    def all(
        self,
        terms: Sequence[Term],
        context: Context,
        meta: Meta | None,
        then: Callable[[list[Value], Meta | None], Term],
    ) -> Term:
        """[[M1]] (λm1. ... [[Mn]] (λmn. then [m1, ..., mn])), in the chosen order."""
        ordered = terms[::-1] if self.right_to_left else terms

        def proceed(index: int, done: _Linked, meta: Meta | None) -> Term:
            if index < len(ordered):
                return self.evaluate(ordered[index], context, lambda m, rest: proceed(index + 1, (m, done), rest), meta)
            results = []
            while done:
                value, done = done
                results.append(value)
            return then(results if self.right_to_left else results[::-1], meta)

        return proceed(0, None, meta)

    def branch(self, term: Term, context: Context, kappa: Continuation, meta: Meta | None, arms: Body) -> Term:
        """A test that is left for run time."""
        effects = self.effects.of(term) if self.effects else 0
        return self.continuations.share(reach(context.scope, effects).levels, kappa, meta, arms)

    def leave_to_run_time(self, effects: int, context: Context, reason: str) -> None:
        """Code that is not specialized here has those effects, so whatever takes them must be there when it runs."""
        self.continuations.stay(reach(context.scope, effects).known, reason)

    def resume(
        self, k: v.Resumption, value: Value, scope: v.Delimiter | None, kappa: Continuation, meta: Meta | None
    ) -> Term:
        # What was captured has been specialized for the delimiters outside its own, so they must be the same ones.
        before, now = (reach(each, k.target.effects).known for each in (k.target.outer, scope))
        if before != now:
            changed = [each for each in (*before, *now) if (each in before) != (each in now)]
            return self.continuations.stay(
                changed or before, "a continuation that uses it is resumed under other handlers"
            )
        k.runs += 1
        self.reruns[id(k.taker)] += k.runs > 1
        return self.out.give(k.kappa, value, pushed(k.crossed, Meta(k.target, kappa, meta)))

    def function_code(self, value: v.Structure) -> Term:
        if isinstance(value, v.Jump):
            return self.continuations.stay([value.target], "its continuation is passed to code that is not known")
        if not isinstance(value, v.Resumption):
            return self.calls.function_code(value)
        name = self.out.temporary()
        return s.Lam(name, self.resume(value, v.Dynamic(s.Var(name)), None, self.out.returning, None))

    def restrict_costliest(self) -> None:
        """Restrict what used up the budget: copied continuations, or numbers that grew; or else whole functions."""
        restrictions = self.restrictions
        added = [restrictions.add(restrictions.shared, taker) for taker in self.reruns if self.reruns.total() > OFTEN]
        # Comparing the calls takes steps too.
        self.out.step_limit = self.out.steps + self.out.step_limit // 4
        self.out.emitted = 0
        with suppress(OverBudget):
            for function in _commonest(self.recursions.repeats):
                added.append(self.recursions.generalize_differences(*self.recursions.last_repeat[function]))
        if any(added):
            return
        # If keeping the commonest has been tried, each pass might keep only a few more.
        for function, count in self.recursions.unfoldings.items():
            is_shared = self.source.uses[self.source.binders.get(function, "")] > 1
            if count > OFTEN or (restrictions.has_kept_commonest and is_shared):
                restrictions.add(restrictions.kept, function)
        restrictions.has_kept_commonest = True
