"""The rewriting's result in the monadic meta-language, where a computation that stands as a value is suspended."""

from collections.abc import Sequence

from transforms.analysis.tails import operands, tails
from transforms.analysis.variables import definitions
from transforms.direct.dialects import Notation
from transforms.direct.faults import OPERATOR_LEFT, TAKES_NONE, Fault
from transforms.direct.reading import Member, Reading
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import Definitions
from twolevel.scope.binding import Names
from twolevel.term import Term, children, node, rebuild
from twolevel.traversal import Task, each, map_children, run


@node("body")
class _Suspend(Term):
    """What was `λk. α`."""

    body: Term


@node("computation")
class _Run(Term):
    """What was given a continuation."""

    computation: Term


_NOT_TOTAL = (s.LetRec, s.Sequence, s.Unit, s.Builtin, _Run)


class MetaLanguage(Notation):
    """A dialect that marks where each continuation was, so that `translated` can tell computations from values."""

    def __init__(self, names: Names, reading: Reading) -> None:
        super().__init__(names)
        self.reading = reading
        self.labels: set[str] = set()  # those that have become functions to computations

    def function(self, function: Member[str], body: Term, place: int | None = None) -> Term:
        if place is not None:
            body = _Suspend(body, position=body.position)
        return body if place == 0 and function.shape == (1,) else super().function(function, body, place)

    def call(self, call: Member[Term], callee: Term, arguments: Sequence[Term], place: int | None = None) -> Term:
        if place is None:
            return super().call(call, callee, arguments)
        if call.shape != (1,):
            callee = super().call(call, callee, arguments, place)
        return callee.body if isinstance(callee, _Suspend) else _Run(callee, position=call.term.position)

    def pack(self, values: Sequence[Term], at: Position | None) -> Term:
        return s.Unit(super().pack(values, at), position=at)

    def translated(self, term: Term) -> Term:
        return run(self._computation(term.body if isinstance(term, _Suspend) else term))

    def _computation(self, term: Term) -> Task[Term]:
        before: Definitions = []  # computations found inside a value, to be run first
        result: Term
        at = term.position
        match term:
            case _Run(s.App() | s.MultiApp() as call):
                result = yield map_children(call, lambda part: self._value(part, before))
            case s.App() if self._calls_label(term):
                result = yield self._computation(_Run(term))
            case _Run(computation):
                result = yield self._value(computation, before)
            case s.Bind():
                result = yield map_children(term, self._computation)
            case s.App(s.Lam(name, rest), value) if not isinstance(rest, _Suspend):  # a continuation, given its value
                result = yield self._computation(s.Bind(name, value, rest, position=at))
            case s.Unit(value):
                result = s.Unit((yield self._value(value, before)), position=at)
            case s.Sequence(first, rest):
                result = yield self._computation(s.Bind(self.names.fresh("v"), first, rest, position=at))
            case s.Let(name, s.Prim() | s.Assign() as effect, rest) if _has_effect(effect):
                result = yield self._computation(s.Bind(name, effect, rest, position=at))
            case s.Assign(name, value):
                result = s.Assign(name, (yield self._value(value, before)), position=at)
            case s.Let() | s.LetRec():
                pairs = list(definitions(term))
                self.labels.update(name for name, value in pairs if self._is_label(name, value))
                values = yield each(lambda pair: self._bound(term, pair[0], pair[1], before), pairs)
                result = rebuild(term, [*values, (yield self._computation(term.body))])
            case _ if tails(term) or _has_effect(term):
                values = yield each(lambda part: self._value(part, before), operands(term))
                result = rebuild(term, values + (yield each(self._computation, tails(term))))
            case _:
                result = s.Unit((yield self._value(term, before)), position=at)
        for name, computation in reversed(before):
            result = s.Bind(name, computation, result, position=computation.position)
        return result

    def _is_label(self, name: str, value: Term) -> bool:
        return name in self.reading.labels and isinstance(value, s.Lam) and not isinstance(value.body, s.Function)

    def _calls_label(self, term: Term) -> bool:
        return isinstance(term, s.App) and isinstance(term.function, s.Var) and term.function.name in self.labels

    def _bound(self, let: Term, name: str, value: Term, before: Definitions) -> Task[Term]:
        if name in self.labels:
            return map_children(value, self._computation)
        if isinstance(let, s.LetRec) and not any(isinstance(body, _Suspend) for body in children(value)):
            raise Fault(value, TAKES_NONE).error()  # nothing shows that a recursive function is total
        return self._value(value, before)

    def _value(self, term: Term, before: Definitions) -> Task[Term]:
        at = term.position
        match term:
            case s.Var(name) if name in self.reading.assigned:
                return self._named(s.Unit(term, position=at), before)
            case s.Var() | s.Const():
                return term
            case s.Prim(operator) if operator.pure:
                return (yield from map_children(term, lambda part: self._value(part, before)))
            case s.Escape() | s.Shift():
                raise Fault(term, OPERATOR_LEFT).error()
            case s.ShortCircuit():
                term = s.unfold_short_circuit(term)
            case _Suspend() | s.Lam() | s.MultiLam() | s.App() | s.MultiApp() | s.Builtin():
                return (yield from self._total(term))
        return self._named((yield self._computation(term)), before)

    def _total(self, term: Term) -> Task[Term]:
        """A value with no effect. The totality encoding leaves functions and calls in direct style among them."""
        match term:
            case _Suspend(body):
                return (yield from self._computation(body))
            case s.Lam(_, _Suspend(body)) | s.MultiLam(_, _Suspend(body)):
                return rebuild(term, [(yield self._computation(body))])
            case s.Var() | s.Const():
                return term
        if _has_effect(term) or isinstance(term, _NOT_TOTAL) or self._calls_label(term):
            shown = children(term)[0] if isinstance(term, s.Unit | _Run) else term
            raise Fault(shown, "this is not in tail position, and is not known to be total").error()
        parts = yield each(self._total, children(term))
        result = s.Let(term.name, *parts, position=term.position) if isinstance(term, s.Bind) else rebuild(term, parts)
        return result if isinstance(result, s.Prim | s.ShortCircuit) else s.Total(result, position=term.position)

    def _named(self, computation: Term, before: Definitions) -> Term:
        before.append((self.names.fresh("v"), computation))
        return s.Var(before[-1][0], position=computation.position)


def _has_effect(term: Term) -> bool:
    return isinstance(term, s.Assign) or (isinstance(term, s.Prim) and not term.operator.pure)
