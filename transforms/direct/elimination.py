"""Continuation elimination (Hatcliff and Danvy, figure 12): from CPS to the meta-language.

The current continuation becomes the empty context, and `λx. α` becomes `let x <= [·] in α`. What lies outside
the paper's grammar comes back as control: a jump to an outer continuation needs `escape`, and a continuation
that is called for its result, or dropped, needs `shift`.
"""

from enum import Enum
from typing import Literal, NoReturn

from transforms.direct.roles import Roles
from transforms.direct.shapes import CpsCall, Shapes, lambdas_in_a_row
from twolevel import syntax as s
from twolevel.binding import Names
from twolevel.errors import TransformError
from twolevel.lowering import advice, describe, is_foreign
from twolevel.notation.printer import excerpt
from twolevel.term import Term, binders, children, node, rebuild
from twolevel.traversal import Task, each, later, run

Reading = Literal["value", "name", "any"]
Control = Literal["none", "jumps", "all"]
Current = str | None  # the continuation that an answer returns to; None for the empty context
Before = list[tuple[str, Term]]  # computations found inside a value, to be run first


@node("continuation value")
class Jump(Term):
    """A call of a captured continuation."""

    continuation: Term
    value: Term


class Kind(Enum):
    VALUE = "a value"
    COMPUTATION = "a suspended computation"
    CONTINUATION = "a continuation"


def objection(term: Term, problem: str) -> TransformError:
    return TransformError(f"not in CPS: {problem}: {excerpt(term, length=60).splitlines()[0]}", term.position)


def refuse(term: Term, problem: str) -> NoReturn:
    raise objection(term, problem)


def _after(before: Before, last: Term) -> Term:
    for name, computation in reversed(before):
        last = s.Bind(name, computation, last, position=computation.position)
    return last


class Eliminator:
    """The binders of the term must be named apart."""

    def __init__(
        self, term: Term, names: Names, shapes: Shapes, reading: Reading, dynamic: bool, control: Control
    ) -> None:
        self.term, self.names, self.shapes, self.reading, self.dynamic, self.control = (
            term,
            names,
            shapes,
            reading,
            dynamic,
            control,
        )
        self.roles = Roles(term, shapes, reading == "name", totals=reading == "any" and dynamic)
        self.parameter_kind = Kind.COMPUTATION if reading == "name" else Kind.VALUE
        self.kinds: dict[str, Kind] = {}
        self.jumped_to: set[str] = set()
        self.called_for_result: set[str] = set()
        self.composable: set[str] = set()
        self.effects = 0  # of level 1, met so far
        self.wrote_control = False

    def eliminate(self) -> Term:
        def whole() -> Term:
            return run(self.computation(self.term) if self.dynamic else self.answer(self.term, None))

        result = whole()
        if self.called_for_result:  # only now is it known which binders need a shift
            self.composable |= self.called_for_result
            self.jumped_to.clear()
            result = whole()
        return result

    def kind(self, term: Term) -> Kind | None:
        return self.kinds.get(term.name, self.parameter_kind) if isinstance(term, s.Var) else None

    def require_control(self, term: Term, problem: str, needed: Control = "all") -> None:
        self.wrote_control = True
        if self.control not in (needed, "all"):
            refuse(term, problem)

    def delimited(self, k: str, body: Term) -> Task[Term]:
        """The answer `body`, which returns to `k`."""
        self.kinds[k] = Kind.CONTINUATION
        inside: Term = yield self.answer(body, None if k in self.composable else k)
        if k in self.composable:
            self.effects += 1
            return s.Shift(k, inside, position=body.position)
        return s.Escape(k, inside, position=body.position) if k in self.jumped_to else inside

    def computation(self, term: Term) -> Task[Term]:
        """λk. α"""
        if isinstance(term, s.Var) and (self.kind(term) is Kind.COMPUTATION or self.reading == "any"):
            return self.variable(term, Kind.COMPUTATION)
        if not isinstance(term, s.Lam):
            refuse(term, r"expected a computation, \k. ..., that takes its continuation")
        return (yield from self.apart(self.delimited(term.parameter, term.body)))

    def variable(self, term: s.Var, expected: Kind) -> Term:
        found = self.kind(term)
        if found is Kind.CONTINUATION or (found is not expected and self.reading != "any"):
            refuse(term, f"expected {expected.value}, but this is {found.value if found else ''}")
        return term

    def answer(self, term: Term, current: Current) -> Task[Term]:
        before: Before = []
        last: Term = yield from self.serious(term, current, before)
        return _after(before, last) if before else last

    def serious(self, term: Term, current: Current, before: Before) -> Task[Term]:
        at = term.position
        if call := self.shapes.call(term):
            return (yield from self.call(term, call, current, before))
        match term:
            case s.App(function, argument):
                if self.is_continuation(function):
                    value = yield self.value(argument, before)
                    return (yield from self.send(s.Unit(value, position=at), function, current))
                if not (isinstance(argument, s.Lam) or self.kind(argument) is Kind.CONTINUATION):
                    refuse(term, "this call passes no continuation")
                suspended = self.kind(function) is Kind.COMPUTATION or isinstance(function, s.Lam)
                if not (self.shapes.curried or suspended or self.reading == "any"):
                    return (yield from self.call(term, CpsCall(function, (), argument), current, before))
                if self.reading == "any" and not isinstance(function, s.Var | s.Lam):
                    first = yield self.value(function, before)
                elif suspended or self.reading == "any":
                    first = yield self.computation(function)
                else:
                    refuse(term, "this call needs both an argument and a continuation")
                self.effects += 1
                return (yield from self.send(first, argument, current))
            case s.MultiApp():
                refuse(term, "this call passes no continuation")
            case s.If() | s.Case() | s.Switch():
                self.kinds |= dict.fromkeys(binders(term), Kind.VALUE)
                subject, *branches = children(term)
                parts = [(yield self.value(subject, before))]
                return rebuild(term, [*parts, *(yield from each(lambda arm: self.answer(arm, current), branches))])
            case s.Sequence(first, second) if self.reading != "any":
                if (value := (yield self.value(first, before))) != s.Var(before[-1][0] if before else ""):
                    self.named(s.Unit(value), before)
                return (yield from later(self.answer(second, current)))
            case s.Let():
                return (yield from self.let(term, current, before))
            case s.LetRec(names, functions, body):
                self.kinds |= dict.fromkeys(names, Kind.VALUE)
                return rebuild(term, [*(yield each(self.function, functions)), (yield self.answer(body, current))])
        returned = s.Unit((yield self.value(term, before)), position=at)
        return returned if current is None else self.abandon(returned, term, "this is not passed to the continuation")

    def abandon(self, answer: Term, term: Term, problem: str) -> Term:
        self.require_control(term, problem)
        self.effects += 1
        return s.Shift(self.names.fresh("_"), answer, position=term.position)

    def is_continuation(self, term: Term) -> bool:
        return self.roles.is_continuation(term) if isinstance(term, s.Lam) else self.kind(term) is Kind.CONTINUATION

    def call(self, term: Term, call: CpsCall, current: Current, before: Before) -> Task[Term]:
        def argument(operand: Term) -> Task[Term] | Term:
            return self.computation(operand) if self.reading == "name" else self.value(operand, before)

        function = yield self.value(call.function, before)
        result = s.application(function, (yield each(argument, call.arguments)), term.position)
        self.effects += 1
        return (yield from self.send(result, call.continuation, current))

    def send(self, computation: Term, continuation: Term, current: Current) -> Task[Term]:
        """The computation in the context that the continuation stands for."""
        at = continuation.position
        if isinstance(continuation, s.Lam):
            self.kinds[continuation.parameter] = Kind.VALUE
            return s.Bind(
                continuation.parameter, computation, (yield self.answer(continuation.body, current)), position=at
            )
        if not isinstance(continuation, s.Var) or self.kind(continuation) is not Kind.CONTINUATION:
            refuse(continuation, "expected a continuation")
        k = continuation.name
        if k == current:
            return computation
        if isinstance(computation, s.Unit):
            jump: Term = Jump(continuation, computation.value, position=at)
        else:
            result = s.Var(self.names.fresh("v"))
            jump = s.Bind(result.name, computation, Jump(continuation, result, position=at), position=at)
        if k in self.composable:
            return (
                jump
                if current is None
                else self.abandon(jump, continuation, "the current continuation is dropped here")
            )
        if current is None:
            self.require_control(continuation, "this continuation is called for its result, not in tail position")
            self.called_for_result.add(k)
        self.require_control(continuation, "the meta-language has no jump to an outer continuation", "jumps")
        self.jumped_to.add(k)
        self.effects += 1
        return jump

    def let(self, term: s.Let, current: Current, before: Before) -> Task[Term]:
        name, bound, at = term.name, term.value, term.position
        if self.is_continuation(bound) and name not in self.roles.total_functions:  # a join point
            return (yield from self.send((yield self.delimited(name, term.body)), bound, current))
        if name in self.roles.total_functions:
            kind, value = Kind.VALUE, (yield self.total(bound))
        elif self.is_suspended(name, bound):
            kind, value = Kind.COMPUTATION, (yield self.computation(bound))
        else:
            kind, value = Kind.VALUE, (yield self.value(bound, before))
        self.kinds[name] = kind
        if name in self.roles.assigned and self.reading == "name":
            return s.StrictLet(name, value, (yield self.answer(term.body, current)), position=at)
        if before and value == s.Var(before[-1][0]):
            before[-1] = name, before[-1][1]
            return (yield from later(self.answer(term.body, current)))
        form = s.Def if kind is Kind.COMPUTATION and self.reading != "any" else s.Let
        return form(name, value, (yield self.answer(term.body, current)), position=at)

    def is_suspended(self, name: str, bound: Term) -> bool:
        if not isinstance(bound, s.Lam) or self.reading == "any":
            return self.kind(bound) is Kind.COMPUTATION
        if self.reading == "value" and not self.shapes.curried:
            return False  # it is a function of no argument just as well
        if name in self.roles.used_as_value or name in self.roles.run_as_computation:
            return name not in self.roles.used_as_value
        if self.kind(bound.body) is Kind.COMPUTATION:
            return False
        return not self.shapes.curried or lambdas_in_a_row(bound)[0] % 2 == 1

    def function(self, term: Term) -> Task[Term]:
        assert isinstance(term, s.Function)
        whole = self.shapes.function(term)
        lazy = self.reading != "value" or self.kind(term.body) is Kind.COMPUTATION  # λx. y is λx. λk. y k
        if whole is None and not (lazy and self.shapes == (True, True) and isinstance(term.body, s.Var)):
            hint = " (for a whole program \\k. ..., use the dynamic context)" if term is self.term else ""
            refuse(term, f"this function takes no continuation{hint}")
        parameters = whole.parameters if whole else term.parameters
        self.kinds |= dict.fromkeys(parameters, self.parameter_kind)
        body = s.Lam(whole.continuation, whole.body, position=term.position) if whole else term.body
        return s.abstraction(parameters, (yield self.computation(body)), term.position)

    def value(self, term: Term, before: Before) -> Task[Term] | Term:
        if not isinstance(term, s.Var):
            return term if isinstance(term, s.Const) else self.compound(term, before)
        variable = self.variable(term, Kind.VALUE)
        return self.named(s.Unit(variable), before) if term.name in self.roles.assigned else variable

    def compound(self, term: Term, before: Before) -> Task[Term]:
        match term:
            case s.Assign(_, value) if self.reading != "any":
                target = self.variable(s.Var(term.name, position=term.position), Kind.VALUE)
                return self.named(rebuild(term, [(yield self.value(value, before)), target]), before)
            case s.Sequence() | s.Switch() if self.reading != "any":
                return (yield from self.nested(term, before))
            case s.Lam() if self.reading == "any" and not (
                self.shapes.curried and isinstance(term.body, s.Function | s.Var)
            ):
                return (yield from self.computation(term))
            case s.Lam() | s.MultiLam():
                return (yield from self.function(term))
            case s.Prim(operator, operands):
                result = rebuild(term, (yield each(lambda operand: self.value(operand, before), operands)))
                return result if operator.pure else self.named(result, before)
            case s.ShortCircuit(_, left, right):
                inner: Before = []
                left, right = (yield self.value(left, before)), (yield self.value(right, inner))
                if not inner:
                    return rebuild(term, [left, right])
                right, decided = _after(inner, s.Unit(right)), s.Unit(s.Const(term.operator == "||"))
                return self.named(
                    s.If(left, *((right, decided) if term.operator == "&&" else (decided, right))), before
                )
            case s.Shift(name, body, level):
                self.require_control(term, "a control operator is left")
                self.kinds[name] = Kind.CONTINUATION
                self.composable.add(name)
                return self.named(
                    s.Shift(name, (yield self.apart(self.answer(body, None))), level + 1, position=term.position),
                    before,
                )
            case s.Reset(body, level):
                self.require_control(term, "a control operator is left")
                return self.named(
                    s.Reset((yield self.apart(self.answer(body, None))), level + 1, position=term.position), before
                )
            case s.App() | s.MultiApp() | s.If() | s.Case() | s.Let() | s.LetRec():
                return (yield from self.total(term) if self.roles.finds_totals else self.nested(term, before))
        if is_foreign(term):
            refuse(term, advice(term))
        refuse(
            term,
            "a primitive must be applied" if isinstance(term, s.Builtin) else f"{describe(term)} has no place here",
        )

    def apart(self, visit: Task[Term]) -> Task[Term]:
        """Visit a term whose effects of level 1 do not reach outside it."""
        effects = self.effects
        result: Term = yield visit
        self.effects = effects
        return result

    def nested(self, term: Term, before: Before) -> Task[Term]:
        """An answer in the place of a value."""
        effects = self.effects
        result: Term = yield self.answer(term, None)
        if self.effects != effects:
            self.require_control(term, "this call is not in tail position")
            self.effects = effects
            result = s.Reset(result, position=term.position)
        return self.named(result, before)

    def named(self, computation: Term, before: Before) -> Term:
        before.append((self.names.fresh("v"), computation))
        return s.Var(before[-1][0], position=computation.position)

    def total(self, term: Term) -> Task[Term]:
        """A term in direct style, as the totality encoding leaves it."""
        if isinstance(term, s.Var | s.Const) or (isinstance(term, s.Function) and not self.roles.total_calls(term)):
            value: Term = yield self.value(term, [])
            return value
        head = term
        while isinstance(head, s.Call):
            head = head.function
        known = not isinstance(head, s.Var) or head.name in self.roles.total_functions
        if not known or isinstance(term, s.LetRec) or (isinstance(term, s.Prim) and not term.operator.pure):
            refuse(term, "this is not in tail position, and is not known to be total")
        result = rebuild(term, (yield each(self.total, children(term))))
        return result if isinstance(result, s.Prim | s.ShortCircuit) else s.Total(result, position=term.position)
