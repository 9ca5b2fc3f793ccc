"""Exceptions as plain operations, which is what the rules of `handlers.py` take. A term in, a term out.

An operation first asks its handler, which answers `inl` a value if it resumes. It answers `inr true` if its clause has
no continuation, and the outermost handler answers `inr false`. After an `inr`, the operation becomes an *exit*,
`#exit (name, (argument, exception))`. Only that reaches a cleanup, a `Try`, or a clause that does not resume.
"""

from collections.abc import Mapping

from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import Builder, clauses_in, operations_in, part
from twolevel.lowering.sugar import without_sugar
from twolevel.lowering.winding import takes_an_escape, with_winding
from twolevel.operators.failures import NOT_FOR_CLAUSES
from twolevel.operators.folding import needs_are_met
from twolevel.operators.kinds import Kind, kind_of
from twolevel.primitives import (
    CHECKING,
    FAIL,
    FAILURE_EXIT,
    GUARDED,
    INJECTION,
    INL,
    INR,
    IS_EXCEPTION,
    OPERATION_EXIT,
    TRUTH,
    Primitive,
    Standard,
    attempted,
)
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, map_children, run
from twolevel.values import RESERVED


def has_exits(term: Term, kinds: Mapping[type[Term], Term]) -> bool:
    return (s.Perform in kinds or s.Handle in kinds) and not RESERVED.keys().isdisjoint(operations_in(term))


def with_plain_exits(term: Term) -> Term:
    term = with_winding(term)
    return _Exits(term).program(term)


def line_and_column(at: Position | None) -> list[Term]:
    """A primitive does not know where it stands, so one that makes an `EvaluationError` is told."""
    return [s.Const(number) for number in at or (0, 0)]


def _known_kind(term: Term) -> Kind | None:
    if isinstance(term, s.Const):
        return kind_of(term.value)
    return term.operator.result_kind if isinstance(term, s.Prim) else None


def _may_fail(operator: Primitive, kinds: list[Kind | None]) -> bool:
    if not isinstance(operator, Standard):
        return operator.performs_error
    is_safe = operator.returns and not operator.writes and needs_are_met(operator, kinds)
    return GUARDED + operator.name in CHECKING and not is_safe


class _Exits:
    def __init__(self, term: Term) -> None:
        self.make = Builder(term)
        self.exit = self.make.operations.fresh("exit")
        self.ask_error = self.make.operations.fresh("failure")  # under its own name, no rule takes it for `#error`
        clauses = clauses_in(term)
        self.sees_every_fault = any(clause.operation in RESERVED for clause in clauses)
        self.resumes_errors = any(clause.operation == s.ERROR and clause.continuation is not None for clause in clauses)

    def program(self, term: Term) -> Term:
        make = self.make
        body = run(self.visit(run(without_sugar(term, make.names))))
        levels = [each.level for each in walk(term) if isinstance(each, s.Shift)]
        if levels or any(map(takes_an_escape, walk(term))):  # or they would take the outermost handler away
            body = s.Reset(body, max(levels, default=1))
        names = dict.fromkeys(
            [*[self.asked(name) for name in operations_in(term) if name not in RESERVED], self.ask_error]
        )
        refusals = [make.answering(name, s.Prim(INR, (s.Const(False),))) for name in names]
        return make.handle(body, [*refusals, make.clause(self.exit, lambda e: s.Prim(FAIL, (part("snd snd", e),)))])

    def asked(self, operation: str) -> str:
        return self.ask_error if operation == s.ERROR else operation

    def visit(self, term: Term) -> Task[Term]:
        kinds = list(map(_known_kind, children(term)))
        result: Term = yield map_children(term, self.visit)
        at = term.position
        match result:
            case s.Prim(operator, operands):
                return self.guarded(operator, operands, kinds, at) or result
            case s.If(first) | s.Case(first):
                check, where = (TRUTH, children(term)[0].position) if isinstance(term, s.If) else (INJECTION, at)
                checked = self.guarded(check, (first,), kinds[:1], where)
                return rebuild(result, [checked or first, *children(result)[1:]])
            case s.Perform(s.RAISE, exception):
                return self.failure(s.ERROR, exception, at)
            case s.Perform(s.UNWIND, exit):
                return s.MultiApp(exit, (), position=at)
            case s.Perform(operation, argument):
                return self.make.let(argument, lambda x: self.perform(operation, x, at))
            case s.Handle():
                return self.handle(result)
        return result

    def guarded(
        self, operator: Primitive, operands: tuple[Term, ...], kinds: list[Kind | None], at: Position | None
    ) -> Term | None:
        # q M  =  case ?!q M of inl v -> v | inr e -> the failure e
        if not ((self.sees_every_fault or operator.performs_error) and _may_fail(operator, kinds)):
            return None
        name = s.ERROR if operator.performs_error else NOT_FOR_CLAUSES
        attempt = s.Prim(attempted(operator, GUARDED), operands, position=at)
        return self.make.case(attempt, lambda v: v, lambda e: self.failure(name, e, at))

    def failure(self, name: str, exception: Term, at: Position | None) -> Term:
        make = self.make
        made = s.Prim(FAILURE_EXIT, (s.Const(name), exception, *line_and_column(at)), position=at)
        if not (name == s.ERROR and self.resumes_errors):
            return s.Perform(self.exit, made, position=at)

        def asking(exit: s.Var) -> Term:
            leave = s.Perform(self.exit, exit)
            ask = make.case(s.Perform(self.ask_error, part("fst snd", exit)), lambda v: v, lambda _: leave)
            return s.Switch(part("fst", exit), (s.ERROR,), (ask,), make.names.fresh("other"), leave)

        return make.let(made, asking, "e")

    def perform(self, operation: str, argument: Term, at: Position | None) -> Term:
        # #q x  =  case #q x of inl v -> v | inr handled -> #exit (...)
        def leave(is_handled: Term) -> Term:
            made = s.Prim(OPERATION_EXIT, (s.Const(operation), argument, is_handled, *line_and_column(at)))
            return s.Perform(self.exit, made, position=at)

        return self.make.case(s.Perform(self.asked(operation), argument, position=at), lambda v: v, leave)

    def handle(self, term: s.Handle) -> Term:
        make = self.make
        clauses = {
            self.asked(each.operation): self.resumable(each) for each in term.clauses if each.continuation is not None
        }
        leaving = {each.operation: each for each in term.clauses if each.continuation is None}
        for operation in leaving:
            if operation != s.UNWIND:
                asked = self.asked(s.ERROR if operation == s.RAISE else operation)
                clauses.setdefault(asked, make.answering(asked, s.Prim(INR, (s.Const(True),))))
        if leaving:
            clauses[self.exit] = make.clause(self.exit, lambda exit: self.take(exit, leaving))
        return s.Handle(term.body, tuple(clauses.values()), term.name, term.result, position=term.position)

    def resumable(self, clause: s.Clause) -> s.Clause:
        # #q x k -> M  =  #q x k' -> let k = λv. k' (inl v) in M
        assert clause.continuation is not None
        k = self.make.names.fresh("k")
        resume = self.make.function(lambda v: s.App(s.Var(k), s.Prim(INL, (v,))))
        body = s.StrictLet(clause.continuation, resume, clause.body)
        return s.Clause(self.asked(clause.operation), clause.parameter, k, body, position=clause.position)

    def take(self, exit: s.Var, clauses: Mapping[str, s.Clause]) -> Term:
        def entered(clause: s.Clause, given: Term) -> Term:
            return s.StrictLet(clause.parameter, given, clause.body)

        rest: Term = s.Perform(self.exit, exit)
        if s.UNWIND in clauses:
            rest = entered(clauses[s.UNWIND], s.MultiLam((), rest))
        if s.RAISE in clauses:
            exception = part("snd snd", exit)
            rest = s.If(s.Prim(IS_EXCEPTION, (exception,)), entered(clauses[s.RAISE], exception), rest)
        named = {
            name: entered(clause, part("fst snd", exit)) for name, clause in clauses.items() if name not in RESERVED
        }
        other = self.make.names.fresh("other")
        return s.Switch(part("fst", exit), tuple(named), tuple(named.values()), other, rest) if named else rest
