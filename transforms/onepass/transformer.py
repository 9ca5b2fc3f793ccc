"""What a rule is written with: the translation itself, and the constructors that know the options."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

from transforms.analysis.movement import movement
from transforms.onepass.continuations import EMPTY, Binding, Continuation, Discarding, Dynamic, Empty, Immediate
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.operators.effects import ANYTHING, INERT, READING, Effect, Effects, Evaluation
from twolevel.scope.binding import Names
from twolevel.staging import Stage, app, app2
from twolevel.term import Term, children, node


@node()
class Suspended(s.Var):
    """A variable that holds a computation, where others hold values."""


@node()
class Evaluated(s.Var):
    """A variable that holds a value, where others hold computations."""


@node()
class Mutable(s.Var):
    """A variable that is assigned, so reading it is an effect."""


class _Operands:
    """The continuation of each operand in turn. As closures it would take four times the memory."""

    __slots__ = ("immediate", "t", "terms", "then", "values")

    def __init__(
        self, t: "Transformer", terms: Sequence[Term], then: Callable[[list[Term]], Term], immediate: range
    ) -> None:
        self.t = t
        self.terms = terms
        self.then = then
        self.immediate = immediate  # the operands whose result `then` may be given as it is
        self.values: list[Term] = []

    def receive(self, value: Term | None = None) -> Term:
        """With no value it starts."""
        if value is not None:
            self.values.append(value)
        index = len(self.values)
        if index == len(self.terms):
            return self.then(self.values[::-1] if self.t.leftward else self.values)
        return self.t.cps(self.terms[index], Immediate(self.receive) if index in self.immediate else self.receive)


_NONE = range(0)
_IMMEDIATE = (Dynamic, Empty, Binding, Immediate, Discarding)


class Transformer(Stage):
    """One run of the one-pass transformation. A rule gets it as `t`, and builds its output with these methods.

    They follow the options, so one rule serves every convention and order. Their results may not be built yet: put
    them into a node, but do not look inside.
    """

    def __init__(self, rules: Rules, names: Names, options: Options) -> None:
        super().__init__(names)
        self.may_copy = False  # until a user's rule runs, or those for operations
        self.rules = rules
        self.by_node = rules.by_node
        self.options = options
        self.by_name = options.strategy == "name"
        self.keep_eta = options.keep_eta
        self.curried = options.convention == "curried"
        self.last = options.continuation == "last"
        self.usual = self.curried and self.last
        self.leftward = options.order == "right"
        self.may_compose = False  # the source has shift or reset
        self.composed = False  # the output is not proper CPS: it has them still, or a call that is not last
        self.assigns = False
        self.catches_errors = False  # the source has a clause for #error
        self.resumes_errors = False  # and one with a continuation
        self.delimit: Term | None = None  # the function that stands for a reset, in a program with operations
        self._movement = Effects(_MOVEMENT[self.by_name])

    def transform(self, term: Term) -> Term:
        """The whole result, in the context that the options ask for."""
        if self.options.context == "dynamic":
            return self.build(self.suspend, term)
        return self.build(self.cps, term, EMPTY)

    def apply_rule(self, term: Term, kappa: Continuation) -> Term:
        """[[M]] κ: the CPS form of the term, which gives its value to `kappa`. A rule calls it as `t.cps`."""
        if fuel := self.fuel:
            self.fuel = fuel - 1
            return self.by_node[type(term)](self, term, kappa)
        return self.later(self.apply_rule, term, kappa)

    cps = apply_rule

    def all(self, terms: Sequence[Term], then: Callable[[list[Term]], Term], immediate: bool = False) -> Term:
        """[[M1]] (λm1. ... [[Mn]] (λmn. then [m1, ..., mn])), in the chosen order.

        `immediate` says that `then` evaluates its arguments at once.
        """
        ordered = terms[::-1] if self.leftward else terms
        return _Operands(self, ordered, then, self._nested(ordered) if immediate else _NONE).receive()

    def _nested(self, operands: Sequence[Term]) -> range:
        """Those that need no name, since no operand with an effect comes after them."""
        is_simple = self.only_reads if self.assigns else self.is_trivial
        last = len(operands) - 1
        while last >= 0 and is_simple(operands[last]):
            last -= 1
        return range(last + 1, len(operands)) if self.assigns else range(last, last + 1)

    def value(self, function: Term) -> Term:
        """The translation of a function of the source."""
        return self.apply_rule(function, EMPTY)

    def suspend(self, term: Term) -> Term:
        """λk. [[M]] k: the term as a computation that waits for its continuation."""
        if isinstance(term, s.Var) and self.holds_computation(term) and not self.keep_eta:
            return s.Var(term.name, position=term.position)
        at = term.position
        k = self.fresh("k", at)
        return self.close(k.name, self.cps(term, Dynamic(k)), at)

    def holds_computation(self, term: Term) -> bool:
        """Whether it is a variable that must be run to get a value."""
        return _holds_computation(term, self.by_name)

    def reify(self, kappa: Continuation, position: Position | None = None) -> Term:
        """A continuation as a term: k, or λa. κ a."""
        if type(kappa) is Dynamic and not self.keep_eta:
            return kappa.variable
        if type(kappa) is Binding:
            return self.inspect(kappa.body, partial(self._receiver, kappa))
        return self.lam(kappa, "v", position)

    def _receiver(self, kappa: Binding, body: Term) -> Term:
        return self.forwarded(kappa.name, body) or self.close(kappa.name, body, kappa.position)

    def forwarded(self, name: str, body: Term) -> Term | None:
        """k, if λname. body is the eta-redex λx. k x, as `let x = f y in x` would leave."""
        if type(body) is s.App and type(body.function) is s.Var and type(body.argument) is s.Var:
            return body.function if body.argument.name == name != body.function.name and not self.keep_eta else None
        return None

    def share(self, kappa: Continuation, use: Callable[[Continuation], Term], position: Position | None = None) -> Term:
        """Give `use` a continuation that it may use many times, through a join point if one is needed."""
        if type(kappa) in (Dynamic, Empty):
            return use(kappa)
        join = self.reify(kappa, position)
        if type(join) is s.Var:
            return use(Dynamic(join))
        return self.let(join, lambda k: use(Dynamic(k)), "k", position)

    def perform(self, computation: Term, kappa: Continuation) -> Term:
        """Run a direct-style computation here, exactly once, and continue with its value."""
        if type(kappa) in (Empty, Binding, Discarding):
            return self.apply(kappa, computation)
        return self.let(computation, kappa, "v", computation.position)

    def compose(self, computation: Term, kappa: Continuation) -> Term:
        """As `perform`, for a computation that is itself in CPS. It stays nested where that is safe."""
        self.composed |= kappa is not EMPTY
        return self.apply(kappa, computation) if self.is_immediate(kappa) else self.perform(computation, kappa)

    def run(self, computation: Term, kappa: Continuation) -> Term:
        """As `perform`, but with no name where the continuation evaluates it at once."""
        return self.apply(kappa, computation) if isinstance(kappa, _IMMEDIATE) else self.perform(computation, kappa)

    def is_immediate(self, kappa: Continuation) -> bool:
        """Whether `kappa` evaluates what it is given at once, so that an effect needs no name first."""
        return (self.may_compose or self.assigns) and isinstance(kappa, _IMMEDIATE)

    def at_once(self, closure: Continuation) -> Continuation:
        """For a closure that evaluates its argument first, so that an assigned variable need not be named for it."""
        return Immediate(closure) if self.assigns else closure

    def read(self, variable: s.Var, kappa: Continuation) -> Term:
        """Continue with the value that an assigned variable has now."""
        return kappa(variable) if self.is_immediate(kappa) else self.let(variable, kappa, "v", variable.position)

    def discarding(self, body: Callable[[], Term], position: Position | None = None) -> Continuation:
        """A continuation that ignores its value, and goes on with `body()`."""
        return Discarding(body, position)

    def force(self, computation: Term, kappa: Continuation) -> Term:
        """Run a suspended computation."""
        return app(computation, self.reify(kappa, computation.position), computation.position)

    def call(
        self, function: Term, arguments: Sequence[Term], kappa: Continuation, position: Position | None = None
    ) -> Term:
        """Call a CPS function on translated arguments."""
        k = self.reify(kappa, position)
        if self.usual and len(arguments) == 1:
            return app2(function, arguments[0], k, position)
        if not self.curried:
            return s.application(function, (*arguments, k) if self.last else (k, *arguments), position)
        if not self.last:
            return s.application(app(function, k, position), arguments, position)
        return app(s.application(function, arguments, position), k, position)

    def function(self, parameters: Sequence[str], body: Term, position: Position | None = None) -> Term:
        """The CPS function for a source function's parameters and body."""
        if not self.usual:
            return self.procedure(parameters, partial(self.cps, body), position)
        if len(parameters) == 1:
            return self.close(parameters[0], self.suspend(body), position)
        return s.abstraction(parameters, self.suspend(body), position)

    def procedure(
        self, parameters: Sequence[str], body: Callable[[Continuation], Term], position: Position | None = None
    ) -> Term:
        """A CPS function whose body is built from its continuation."""
        k = self.fresh("k", position)
        inside = self.apply(body, Dynamic(k))
        if not self.curried:
            return s.abstraction((*parameters, k.name) if self.last else (k.name, *parameters), inside, position)
        if self.last:
            return s.abstraction(parameters, self.close(k.name, inside, position), position)
        return self.close(k.name, s.abstraction(parameters, inside, position), position)

    def strict_procedure(self, use: Callable[[Continuation], Continuation], position: Position | None) -> Term:
        """The function that sends its argument's value to `use(k)`. By name it forces the argument first."""
        a = self.fresh("v", position)
        if self.by_name:
            return self.procedure([a.name], lambda k: self.force(a, use(k)), position)
        return self.procedure([a.name], lambda k: use(k)(a), position)

    def argument(self, value: Term) -> Term:
        """A value, as a function of this strategy expects to be given it."""
        if not self.by_name:
            return value
        return self.lam(lambda k: app(k, value, value.position), "k", value.position)

    def is_trivial(self, term: Term) -> bool:
        """Whether the term translates to a value, with no code before it."""
        return type(term) is s.Const or not self._movement.of(term)

    def only_reads(self, term: Term) -> bool:
        """Whether it would be trivial if no variable were assigned."""
        return self._movement_at_once.of(term) <= Effect.READS

    @cached_property
    def _movement_at_once(self) -> Effects:
        """For what is evaluated at once. A `&&` that reads is not, since it becomes a conditional."""
        whole = self._movement
        return Effects(
            movement(partial(_of_variable, self.by_name), lambda term: ANYTHING if whole.of(term) else INERT)
        )


def _of_variable(by_name: bool, term: s.Var) -> Evaluation:
    if type(term) is Mutable:
        return READING
    return ANYTHING if _holds_computation(term, by_name) else INERT


def _of_short_circuit(term: Term) -> Evaluation:
    return (Effect.NONE, children(term)) if isinstance(term, s.ShortCircuit) else ANYTHING


def _holds_computation(term: Term, by_name: bool) -> bool:
    return type(term) is Suspended or (by_name and type(term) is s.Var)


_MOVEMENT = {by_name: movement(partial(_of_variable, by_name), _of_short_circuit) for by_name in (False, True)}
