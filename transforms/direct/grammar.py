"""The grammar of CPS, and continuation elimination for it (Hatcliff and Danvy, figures 10 and 12).

    V ::= x | c | q(V, ...) | λx. λk. α                 values
    S ::= x | λk. α                                     suspended computations
    K ::= k | λx. α                                     continuations
    α ::= K V | S K | V A K | let k = K in α | let x = A in α | if V then α else α

An argument `A` is a `V` by value, and an `S` by name. The program's own continuation may be the empty context, where
`V` stands for `k V`. A suspended computation comes back as `λ(). M`. Binders must be named apart.
"""

from collections import Counter
from collections.abc import Container
from functools import cached_property
from typing import NamedTuple

from transforms.analysis.tails import never_returns, tails
from transforms.analysis.variables import definitions
from transforms.direct import faults
from transforms.direct.dialects import named
from transforms.direct.faults import Fault
from transforms.direct.sorts import Forms, Sorts
from transforms.onepass.options import Options
from twolevel import syntax as s
from twolevel.scope.binding import Names
from twolevel.semantics.options import Strategy
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, later, map_children, run

_SUSPENDED = "expected a value, but this is a suspended computation"


class Place(NamedTuple):
    k: str | None  # the current continuation, unless that is the empty context
    frame: Term | None  # the function or the operand whose answer this is; None for the program's

    @property
    def is_operand(self) -> bool:
        return not isinstance(self.frame, s.Function | None)


class Grammar:
    """It raises `TransformError` for a term that is not in the grammar. With no `strategy`, the two may be mixed.

    `result` counts only if the term `is_plain`: it returns to the current continuation and no other. A jump is admitted
    too, and if the term is `composable`, so is what shift and reset translate to.
    """

    def __init__(
        self,
        term: Term,
        free: set[str],
        assigned: Container[str],
        options: Options,
        strategy: Strategy | None,
        composable: bool = True,
    ) -> None:
        self.term = term
        self.free = free
        self.assigned = assigned
        self.strategy = strategy
        self.composable = composable
        curried = options.convention == "curried"
        last = options.continuation == "last"
        self.forms = Forms(curried, last, has_reduced=curried and last and strategy != "value")
        # Uncurried, a function of no argument looks like a suspended computation, and comes back as the same.
        self.tells_suspensions = curried and strategy is not None
        self.suspended = set(free if strategy == "name" else ())
        self.frames: dict[str, Term | None] = {}  # in which each continuation is bound
        self.uses: Counter[str] = Counter()
        self.levels: dict[int, int] = {}  # for each function in CPS, and each call of one, how many are curried
        self.reduced: set[int] = set()  # each `λx. y` that stands for `λx. λk. y k`
        self.is_plain = True
        is_computation = options.context == "dynamic"
        self.result = run(self.computation(term) if is_computation else self.answer(term, Place(None, None)))

    @cached_property
    def sorts(self) -> Sorts:
        return Sorts(self.term, self.free, self.forms)

    def expanded(self, names: Names) -> Term:
        """The term, with `λx. λk. y k` for each `λx. y` that stands for that."""

        def visit(term: Term) -> Task[Term] | Term:
            if id(term) not in self.reduced:
                return map_children(term, visit)
            k = names.fresh("k")
            return rebuild(term, [s.Lam(k, s.App(children(term)[0], s.Var(k)))])

        return run(visit(self.term)) if self.reduced else self.term

    def value(self, term: Term) -> Task[Term] | Term:
        if type(term) is s.Const:
            return term
        if isinstance(term, s.Var):
            if term.name in self.frames or term.name in self.suspended:
                raise Fault(term, faults.AS_VALUE if term.name in self.frames else _SUSPENDED).error()
            return term
        if type(term) is s.Prim:
            return map_children(term, self.value)
        if isinstance(term, s.Builtin):
            raise Fault(term, "a primitive must be applied").error()
        return self.function(term) if isinstance(term, s.Function) else self.answer(term, Place(None, term))

    def function(self, term: s.Function) -> Task[Term]:
        # λx. λk. α  =  λx. [[α]]k
        if parts := self.forms.function(term):
            self.levels[id(term)] = 1 + self.forms.curried
            if self.strategy == "name":
                self.suspended.update(parts.items)
            return s.abstraction(parts.items, (yield self.body(term, parts.continuation, parts.rest)), term.position)
        if self.is_reduced(term):
            self.reduced.add(id(term))
            self.suspended.update(term.parameters if self.strategy == "name" else ())
            return rebuild(term, [s.MultiApp((yield self.computation(term.body)), (), position=term.position)])
        may_be_suspended = term is self.term or not self.tells_suspensions
        if not (may_be_suspended and self.forms.is_unary(term)):
            raise Fault(term, faults.TAKES_NONE).error()
        return (yield from later(self.computation(term)))

    def computation(self, term: Term) -> Task[Term]:
        # λk. α  =  λ(). [[α]]k
        if isinstance(term, s.Lam) and (self.tells_suspensions or self.forms.is_unary(term)):
            self.levels[id(term)] = 1
            return s.MultiLam((), (yield self.body(term, term.parameter, term.body)), position=term.position)
        if isinstance(term, s.Var) and term.name in self.suspended:
            return term
        if self.tells_suspensions:
            raise Fault(term, "expected a suspended computation").error()
        value: Term = yield self.value(term)
        return value

    def body(self, function: Term, k: str, answer: Term) -> Task[Term]:
        self.frames[k] = function
        return self.answer(answer, Place(k, function))

    def answer(self, term: Term, place: Place) -> Task[Term]:
        if isinstance(term, s.Call):
            return self.call(term, place)
        if isinstance(term, s.Let | s.LetRec):
            return self.let(term, place)
        if isinstance(term, s.CONTROL_NODES):
            if not isinstance(term, s.Shift | s.Reset):
                raise Fault(term, faults.OPERATOR_LEFT).error()
            self.needs_control(term, faults.OPERATOR_LEFT)
            self.frames |= {term.name: term} if isinstance(term, s.Shift) else {}
        return self.compound(term, place)

    def compound(self, term: Term, place: Place) -> Task[Term]:
        last = tails(term)
        if isinstance(term, s.Var | s.Const | s.Builtin | s.Function):
            result: Term = yield self.value(term)
        else:
            parts = children(term)
            operands = yield from each(self.value, parts[: len(parts) - len(last)])
            result = rebuild(term, operands + (yield from each(lambda part: self.answer(part, place), last)))
        if not (place.k is None or last or never_returns(term)):
            self.needs_control(term, faults.DROPPED if isinstance(place.frame, s.Function) else None)
        return result

    def call(self, term: s.Call, place: Place) -> Task[Term]:
        computation: Term
        parts = self.forms.call(term)
        if isinstance(inner := parts.rest if parts else term.function, s.Call):
            raise Fault(inner, faults.PASSES_NONE).error()
        if parts:
            # V A K
            continuation = parts.continuation
            callee = yield self.value(parts.rest)
            arguments = yield from each(self.computation if self.strategy == "name" else self.value, parts.items)
            computation = s.application(callee, arguments, term.position)
            self.levels[id(term.function if self.forms.curried else term)] = 1 + self.forms.curried
        elif isinstance(term, s.App) and self.is_continuation(term.function):
            # K V
            continuation = term.function
            computation = yield self.value(term.argument)
            self.is_plain &= isinstance(continuation, s.Var)
        elif isinstance(term, s.App) and self.is_run(term):
            # S K
            continuation = term.argument
            callee = yield self.computation(term.function)
            is_literal = isinstance(callee, s.MultiLam) and not callee.parameters
            computation = callee.body if is_literal else s.MultiApp(callee, (), position=term.position)
            self.levels[id(term)] = 1
        else:
            raise Fault(term, faults.PASSES_NONE).error()
        if place.is_operand and continuation is not term.function:
            self.needs_control(term, faults.NOT_LAST)
        return (yield from self.continued(computation, continuation, place))

    def continued(self, computation: Term, continuation: Term, place: Place) -> Task[Term]:
        # M, and then λx. α  =  let x <= M in [[α]]
        if isinstance(continuation, s.Lam):
            rest = yield self.answer(continuation.body, place)
            return s.Bind(continuation.parameter, computation, rest, position=continuation.position)
        # M, and then k  =  M
        if not (isinstance(continuation, s.Var) and continuation.name in self.frames):
            raise faults.no_continuation(continuation, self.free).error()
        self.uses[continuation.name] += 1
        if continuation.name != place.k:
            is_for_result = place.is_operand and self.frames[continuation.name] is not place.frame
            self.needs_control(continuation, faults.FOR_RESULT if is_for_result else None)
        return computation

    def let(self, term: s.Let | s.LetRec, place: Place) -> Task[Term]:
        pairs = list(definitions(term))
        joins = {name for name, value in pairs if self.is_continuation(value)}
        self.frames |= dict.fromkeys(joins, place.frame)
        if isinstance(term, s.Let) and joins:
            # let j = K in β  =  [[β]]j, and then K
            first = yield self.answer(term.body, place._replace(k=term.name))
            if self.uses[term.name] < 2:  # then it is more likely a function of the user's
                self.needs_control(term.value, None if place.frame or self.uses[term.name] else faults.TAKES_NONE)
            return (yield from later(self.continued(first, term.value, place)))
        self.suspended.update(name for name, value in pairs if name not in joins and self.is_suspended(value))
        self.is_plain &= not joins
        bound = []
        for name, value in pairs:
            if name in joins:
                yield self.continued(value, value, place)
                bound.append(value)
            else:
                bound.append((yield self.computation(value) if name in self.suspended else self.value(value)))
        body = yield self.answer(term.body, place)
        return named(term, bound[0], body, self.assigned) if isinstance(term, s.Let) else rebuild(term, [*bound, body])

    def is_continuation(self, term: Term) -> bool:
        if isinstance(term, s.Var):
            return term.name in self.frames
        return self.forms.is_unary(term) and self.sorts.is_continuation(term)

    def is_run(self, call: s.App) -> bool:
        gives_continuation = self.is_continuation(call.argument) or isinstance(call.argument, s.Lam)
        return gives_continuation and (self.is_suspended(call.function) or not self.tells_suspensions)

    def is_suspended(self, term: Term) -> bool:
        if isinstance(term, s.Var):
            return term.name in self.suspended
        return self.tells_suspensions and self.forms.is_unary(term) and not self.is_reduced(term)

    def is_reduced(self, term: s.Function) -> bool:
        if not (self.forms.curried and self.forms.last and isinstance(term.body, s.Var)):
            return False
        if term.body.name in term.parameters:
            return self.strategy != "value"
        return term.body.name in self.suspended or self.strategy is None

    def needs_control(self, term: Term, problem: str | None) -> None:
        """With no `problem`, a jump is enough."""
        self.is_plain = False
        if problem and not self.composable:
            raise Fault(term, problem).error()
