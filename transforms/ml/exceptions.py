"""Exceptions in a typed program, as escapes and assignment. A term in, and a term of the same type out.

A variable holds the handler of failures, and one that of each other operation. A handler sets them for its body. It
sets them back when that is left, and so does an escape.
"""

from collections.abc import Callable

from transforms.onepass.exits import line_and_column
from twolevel import syntax as s
from twolevel.errors import Position, TransformError
from twolevel.lowering import describe
from twolevel.lowering.building import UNIT, Builder, clauses_in, operations_in, part
from twolevel.primitives import FAIL, FAILURE_EXIT, GUARDED, IS_EXCEPTION, OPERATION_EXIT, attempted
from twolevel.term import Term, walk
from twolevel.traversal import Task, map_children, run

_FAILURES = (s.ERROR, s.RAISE)


def refuse_resumption(term: Term) -> None:
    """A cleanup has no typed translation here. Nor has an operation that may be resumed, or that other code shares."""
    clauses = clauses_in(term)
    performed = {each.operation for each in walk(term) if isinstance(each, s.Perform)}
    taken = {*_FAILURES, *performed.intersection(clause.operation for clause in clauses)} - {s.UNWIND}
    taken -= {clause.operation for clause in clauses if clause.continuation is not None}
    for each in walk(term):
        uses = each.clauses if isinstance(each, s.Handle) else [each] if isinstance(each, s.Perform) else []
        if not taken.issuperset(use.operation for use in uses):
            raise TransformError(f"ml cannot take {describe(each)}; use onepass", each.position)


def without_exceptions(term: Term) -> Term:
    return _Exceptions(term).program(term)


def _never(effect: Term) -> Term:
    """The effect does not return, so what follows it may have any type."""
    return s.Prim(FAIL, (effect,))


class _Exceptions:
    def __init__(self, term: Term) -> None:
        self.make = Builder(term)
        self.has_handlers = bool(clauses_in(term))
        named = [operation for operation in operations_in(term) if operation not in _FAILURES]
        self.variables = {operation: self.make.names.fresh("handler") for operation in (s.ERROR, *named)}

    def program(self, term: Term) -> Term:
        result: Term = run(self.visit(term))
        for operation, variable in reversed(self.variables.items()) if self.has_handlers else ():
            result = s.StrictLet(variable, self.outermost(operation), result, position=term.position)
        return result

    def outermost(self, operation: str) -> Term:
        """That of failures takes an exit, as in `onepass/exits.py`. Any other takes an argument and a position."""
        if operation == s.ERROR:
            return self.make.function(lambda exit: s.Prim(FAIL, (part("snd snd", exit),)))

        def unhandled(request: s.Var) -> Term:
            at = part("fst snd", request), part("snd snd", request)
            return self.fail(s.Prim(OPERATION_EXIT, (s.Const(operation), s.Const(""), s.Const(False), *at)))

        return self.make.function(unhandled)

    def fail(self, exit: Term) -> Term:
        if not self.has_handlers:
            return _never(part("snd snd", exit))
        return _never(s.App(s.Var(self.variables[s.ERROR]), exit))

    def raising(self, exception: Term, at: Position | None) -> Term:
        made = s.Prim(FAILURE_EXIT, (s.Const(s.ERROR), exception, *line_and_column(at)))
        return self.make.let(made, self.fail, "e")

    def visit(self, term: Term) -> Task[Term]:
        make = self.make
        result: Term = yield map_children(s.unfold_builtin(term) if isinstance(term, s.Builtin) else term, self.visit)
        at = term.position
        match result:
            case s.Prim(operator, operands) if operator.performs_error and self.has_handlers:
                attempt = s.Prim(attempted(operator, GUARDED), operands, position=at)
                return make.case(attempt, lambda v: v, lambda e: self.raising(e, at))
            case s.Perform(s.RAISE, exception):
                return self.raising(exception, at)
            case s.Perform(s.ERROR, message):
                made = s.Prim(OPERATION_EXIT, (s.Const(s.ERROR), message, s.Const(False), *line_and_column(at)))
                return make.let(made, self.fail, "e")
            case s.Perform(operation, argument):
                handler = s.Var(self.variables[operation])
                return make.let(s.tuple_of([argument, *line_and_column(at)]), lambda x: _never(s.App(handler, x)))
            case s.Handle():
                return self.saving(lambda saved: self.handle(result, saved))
            case s.Escape() | s.CallCC() if self.has_handlers:
                return self.saving(lambda saved: make.let(result, lambda v: self.restoring(saved, v)))
        return result

    def saving(self, use: Callable[[dict[str, s.Var]], Term]) -> Term:
        saved = {operation: s.Var(self.make.names.fresh("outer")) for operation in self.variables}
        result = use(saved)
        for operation, variable in saved.items():
            result = s.StrictLet(variable.name, s.Var(self.variables[operation]), result)
        return result

    def restoring(self, saved: dict[str, s.Var], rest: Term) -> Term:
        for operation, variable in saved.items():
            rest = s.Sequence(s.Assign(self.variables[operation], variable), rest)
        return rest

    def handle(self, term: s.Handle, saved: dict[str, s.Var]) -> Term:
        # case M of #q x -> N | v -> P  =  (escape k in (q := λx. k (λ(). N); let v = M in λ(). P)) ()
        make = self.make
        k = make.names.fresh("k")
        clauses = {clause.operation: clause for clause in term.clauses}

        def enter(clause: s.Clause, given: Term) -> Term:
            arm = s.MultiLam((), s.StrictLet(clause.parameter, given, clause.body))
            return s.Sequence(s.App(s.Var(k), arm), UNIT)

        def on_failure(exit: s.Var) -> Term:
            rest: Term = s.App(saved[s.ERROR], exit)
            if s.RAISE in clauses:
                exception = part("snd snd", exit)
                rest = s.If(s.Prim(IS_EXCEPTION, (exception,)), enter(clauses[s.RAISE], exception), rest)
            if s.ERROR not in clauses:
                return rest
            taken = enter(clauses[s.ERROR], part("fst snd", exit))
            return s.Switch(part("fst", exit), (s.ERROR,), (taken,), make.names.fresh("other"), rest)

        def on_operation(clause: s.Clause) -> Term:
            return make.function(lambda request: enter(clause, part("fst", request)))

        handlers = {name: on_operation(clause) for name, clause in clauses.items() if name not in _FAILURES}
        handlers |= {s.ERROR: make.function(on_failure)} if clauses.keys() & _FAILURES else {}
        body = make.let(term.body, lambda v: s.MultiLam((), s.StrictLet(term.name, v, term.result)))
        for operation, handler in handlers.items():
            body = s.Sequence(s.Assign(self.variables[operation], handler), body)
        return make.let(s.Escape(k, body), lambda arm: self.restoring(saved, s.MultiApp(arm, ())), "arm")
