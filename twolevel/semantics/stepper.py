"""Small-step reduction by substitution: find the redex and its evaluation context, contract, plug.

A free variable is an unknown value. Reduction stops where it would need to look into one.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel import values
from twolevel.datatypes import constructor_of
from twolevel.lowering import lower
from twolevel.lowering.variadics import listed, refuse_adapters
from twolevel.lowering.winding import with_winding
from twolevel.operators.arguments import SPREAD, Signature, items_of
from twolevel.operators.failures import placed, raisable
from twolevel.primitives import ACCEPTING, CONS, INL, INR, PAIR, PRINT, SPREADING, Primitive, branch_key, is_constructor
from twolevel.scope.binding import free_variables, names_for, substitute, substitute_parts
from twolevel.semantics.options import Order, Polymorphism, Strategy, check_semantics, no_meaning, out_of_steps
from twolevel.semantics.store import Store
from twolevel.stacks import keep_source_stack
from twolevel.term import Term, binders, children, rebuild, walk
from twolevel.traversal import Task, descend, each, run

MAX_STEPS = 10_000


def steps(
    term: Term,
    *,
    strategy: Strategy = "value",
    order: Order = "left",
    polymorphism: Polymorphism = "standard",
    max_steps: int | None = MAX_STEPS,
    output: Callable[[str], object] = print,
) -> Iterator[Term]:
    """The term after each step. The last is a value, or is stuck on a free variable."""
    check_semantics(strategy, order, polymorphism, max_steps)
    term = lower(term)
    if strategy == "name":
        refuse_adapters(term, "call by name")
    return Stepper(strategy, order, polymorphism, output).reductions(with_winding(term), max_steps)


class Frame(NamedTuple):
    """A node with a hole at one of its children."""

    parent: Term
    hole: int


def plug(context: Sequence[Frame], term: Term) -> Term:
    for parent, hole in reversed(context):
        siblings = list(children(parent))
        siblings[hole] = term
        term = rebuild(parent, siblings)
    return term


class _Raised(NamedTuple):
    """An exception on its way out. `argument` is the term for an `#error` clause, if the program gave one."""

    error: BaseException
    performs_error: bool
    argument: Term | None = None


class Stuck(Exception):
    """The redex needs to know what a free variable is."""


class Stepper:
    def __init__(
        self, strategy: Strategy, order: Order, polymorphism: Polymorphism, output: Callable[[str], object]
    ) -> None:
        self.by_name = strategy == "name"
        self.direction = 1 if order == "left" else -1
        self.polymorphism = polymorphism
        self.output = output
        self.store = Store(s.Const(()))

    def reductions(self, term: Term, max_steps: int | None) -> Iterator[Term]:
        taken = 0
        self.store = Store(term)
        while True:
            context: list[Frame] = []
            redex = run(self.decompose(term, context))
            if redex is None:
                return
            if taken == max_steps:
                raise out_of_steps(taken)
            try:
                contractum = self.contract(redex, context)
            except Stuck:
                return
            term = plug(context, contractum)
            taken += 1
            yield self.store.around(term)

    def holes(self, term: Term) -> Iterator[int]:
        """The grammar of evaluation contexts: which children are evaluated, in order."""
        match term:
            case s.App(function) | s.MultiApp(function) if self.by_name:
                yield 0
                function = unrolled(function)
                if isinstance(function, s.Function) and len(function.parameters) == len(term.arguments):
                    strict = (
                        function.parameters if isinstance(function, s.StrictLam) else self.store.assigned(function.body)
                    )
                    yield from (index for index, name in enumerate(function.parameters, start=1) if name in strict)
            case s.App() | s.MultiApp() | s.Prim():
                yield from range(len(children(term)))[:: self.direction]
            case s.Let() if not self.by_name or isinstance(term, s.StrictLet):
                yield 0
            case s.Let(name, _, body) | s.Def(name, _, body) if name in self.store.assigned(body):
                yield 0
            case s.Sequence() | s.Assign() | s.Switch() | s.Perform() | s.Handle():
                yield 0
            case ts.TypeApp(ts.TypeLam()) if self.polymorphism == "ml-prime":
                pass
            case s.If() | s.Case() | s.ShortCircuit() | s.Reset() | s.CallCC() | s.Throw() | ts.TypeApp():
                yield 0
            case ts.TypeLam() if self.polymorphism != "standard":
                yield 1

    def is_value(self, term: Term) -> bool:
        """Given that the holes of `term` hold values."""
        if isinstance(term, s.Prim):
            return is_constructor(term.operator) or term.operator in (ACCEPTING, SPREADING)
        if isinstance(term, s.Var):
            return term.name not in self.store
        if isinstance(term, s.LetRec):
            return _is_recursive(term) and not self.assigned_functions(term)
        return isinstance(term, s.Const | s.Function | s.Builtin | ts.TypeLam)

    def assigned_functions(self, group: s.LetRec) -> set[str]:
        return (
            self.store.assigned(s.tuple_of(children(group))).intersection(group.names)
            if self.store.is_needed
            else set()
        )

    def decompose(self, term: Term, context: list[Frame]) -> Task[Term | None]:
        """The next redex, leaving its context in `context`; or None for a value."""
        for hole in self.holes(term):
            context.append(Frame(term, hole))
            redex: Term | None = yield self.decompose(children(term)[hole], context)
            if redex is not None:
                return redex
            context.pop()
        return None if self.is_value(term) else term

    def contract(self, redex: Term, context: list[Frame]) -> Term:
        """The contractum. A control operator, or a failure, also shortens `context`."""
        try:
            result = self.reduce(redex, context)
        except Stuck:
            raise
        except BaseException as error:
            result = _Raised(placed(error, redex.position), False)
        return self.fail(result, context) if isinstance(result, _Raised) else result

    def reduce(self, redex: Term, context: list[Frame]) -> Term | _Raised:
        bound = self.store.bound
        match redex:
            case s.App(s.Prim(operator)) | s.MultiApp(s.Prim(operator)) if operator in (ACCEPTING, SPREADING):
                return _adapted(redex)
            case s.App() | s.MultiApp():
                return call(redex.function, redex.arguments, bound)
            case s.Let(name, value, body) | s.Def(name, value, body) | s.Handle(value, _, name, body):
                return bound(body, {name: value})
            case s.Var(name):
                return self.store[name]
            case s.Assign(name, value):
                if name not in self.store:
                    raise Stuck
                self.store[name] = value
                return s.Const((), position=redex.position)
            case s.Sequence(_, second):
                return second
            case s.Switch(subject, constants, branches, name, default):
                key = values.switch_key(_known(subject))
                arms = (
                    branch for constant, branch in zip(constants, branches, strict=True) if branch_key(constant) == key
                )
                return next(arms, None) or bound(default, {name: subject})
            case s.Perform(s.RAISE, exception):
                return _Raised(placed(raisable(_known(exception)), redex.position), True)
            case s.Perform(s.UNWIND, exit):
                return (
                    exit.value
                    if isinstance(exit, s.Const) and isinstance(exit.value, _Raised)
                    else s.MultiApp(exit, ())
                )
            case s.Perform():
                return self.perform(redex, context)
            case s.LetRec(names, functions, body) if self.assigned_functions(redex):
                locations = {name: self.store.new(name, body) for name in names}
                for location, function in zip(locations.values(), functions, strict=True):
                    self.store[location.name] = substitute(function, locations)
                return substitute(body, locations)
            case s.LetRec():
                return _tie(redex, redex.body)
            case s.Prim():
                return self.primitive(redex)
            case s.ShortCircuit():
                return self.reduce(s.unfold_short_circuit(redex), context)
            case s.If(test, consequent, alternative):
                return consequent if values.truth(_known(test)) else alternative
            case s.Case(scrutinee, left_name, left, right_name, right):
                name, body = (left_name, left) if values.injection(_known(scrutinee)).is_left else (right_name, right)
                return bound(body, {name: children(scrutinee)[0]})
            case s.Reset(value) | s.Throw(value):
                return value
            case s.Shift(name, body, level):
                captured = _split(context, level)
                return bound(body, {name: self.reify(captured, lambda rest: s.Reset(rest, level))})
            case s.Escape(name, body):
                return bound(body, {name: self.escape(context)})
            case s.CallCC(function):
                return s.App(function, self.escape(context), position=redex.position)
            case ts.TypeApp(ts.TypeLam(name, _, body), argument) | ts.TypeLet(name, argument, body):
                return substitute(body, {name: argument})
            case ts.TypeApp(function):
                raise values.mismatch("a type application", "a type abstraction", _known(function))
            case ts.Abort(_, body):
                context.clear()
                return body
            case ts.TypedCallCC(annotation, body):  # M (/\u. \x:A. abort [u] E[x])
                u, x = map(names_for(plug(context, redex)).fresh, ("'u", "x"))
                jump = ts.TypedLam(x, ts.Abort(ts.TypeVar(u), plug(context, s.Var(x))), annotation)
                return s.App(body, ts.TypeLam(u, ts.STAR, jump), position=redex.position)
        raise no_meaning(redex)

    def perform(self, redex: s.Perform, context: list[Frame]) -> Term | _Raised:
        operation = redex.operation
        if operation == s.ERROR or not (found := _nearest(context, operation)):
            fault = values.unhandled_fault(operation, run(_as_value(redex.argument)))
            return _Raised(placed(fault, redex.position), operation == s.ERROR, redex.argument)
        if found[1].continuation is None:  # a cleanup on the way performs it again
            found = _nearest(context, operation, s.UNWIND) or found
        given = s.MultiLam((), redex) if found[1].operation == s.UNWIND else redex.argument
        return self.enter(*found, given, context)

    def fail(self, raised: _Raised, context: list[Frame]) -> Term:
        error = raised.error
        takers = [s.ERROR] * raised.performs_error + [s.RAISE] if isinstance(error, Exception) else []
        found = _nearest(context, *takers)
        if not (found and found[1].continuation is not None):  # the body is left, and not suspended
            found = _nearest(context, *takers, s.UNWIND)
        if found is None:
            raise error
        keep_source_stack(error)
        given: Term = s.Const(raised if found[1].operation == s.UNWIND else error)
        if found[1].operation == s.ERROR and isinstance(error, Exception):
            given = raised.argument or run(_as_term(values.error_argument(error), _constructors_in(given)))
        return self.enter(*found, given, context)

    def enter(self, index: int, clause: s.Clause, argument: Term, context: list[Frame]) -> Term:
        """The body of a clause of the handler at that place in the context."""
        resumption = self.reify(context[index:], lambda rest: rest)
        del context[index:]
        return self.store.bound(clause.body, dict(zip(binders(clause), (argument, resumption), strict=False)))

    def reify(self, context: Sequence[Frame], delimit: Callable[[Term], Term]) -> Term:
        x = names_for(plug(context, s.Const(()))).fresh("x")
        return (s.StrictLam if self.by_name else s.Lam)(x, delimit(plug(context, s.Var(x))))

    def escape(self, context: list[Frame]) -> Term:
        return self.reify(_split(context[:], 1), lambda rest: s.Shift(names_for(rest).fresh("_"), rest))

    def primitive(self, redex: s.Prim) -> Term | _Raised:
        operands = [_known(operand) for operand in redex.operands]
        if redex.operator is PRINT:
            self.output(values.display(operands[0]))
            return s.Const((), position=redex.position)
        try:
            result = run(_as_term(redex.operator.implementation(*operands), _constructors_in(redex)))
        except Exception as error:
            if isinstance(error, values.Fault) and any(_holds_variable(operand) for operand in redex.operands):
                raise Stuck from None
            return _Raised(placed(error, redex.position), redex.operator.performs_error)
        return rebuild(result, children(result), position=result.position or redex.position)


def call(
    function: Term, arguments: Sequence[Term], bound: Callable[[Term, dict[str, Term]], Term] = substitute
) -> Term:
    """Beta-reduction."""
    function = unrolled(function)
    if isinstance(function, s.Builtin):
        function = s.unfold_builtin(function)
    if not isinstance(function, s.Function):
        raise values.mismatch("a call", "a function", _known(function))
    if len(function.parameters) != len(arguments):
        raise values.wrong_count(len(function.parameters), len(arguments))
    return bound(function.body, dict(zip(function.parameters, arguments, strict=True)))


def _adapted(redex: s.Call) -> Term:
    """The call that an adapter makes."""

    def items(linked: Term) -> list[Term]:
        constructors = _constructors_in(linked)
        return [run(_as_term(item, constructors)) for item in items_of(_known(linked))]

    function, named, *others = children(redex.function)
    rest, defaults = (_known(others[0]), tuple(items(others[1]))) if others else (SPREAD, ())
    arity = len(inner.parameters) if isinstance(inner := unrolled(function), s.Function) else None
    arguments = Signature(_known(named), rest, defaults).fitted(redex.arguments, arity, listed, items)
    return s.application(function, arguments, redex.position)


def _is_recursive(term: Term) -> bool:
    """`let rec f = F in f` is the value that stands for a recursive function."""
    return isinstance(term, s.LetRec) and isinstance(term.body, s.Var) and term.body.name in term.names


def _tie(group: s.LetRec, term: Term) -> Term:
    knots = {
        name: s.LetRec(group.names, group.functions, s.Var(name))
        for name in free_variables(term).intersection(group.names)
    }
    return substitute_parts(term, knots, list(knots.values())[:1])


def unrolled(function: Term) -> Term:
    if isinstance(function, s.LetRec) and isinstance(function.body, s.Var) and _is_recursive(function):
        return _tie(function, function.functions[function.names.index(function.body.name)])
    return function


def _nearest(context: list[Frame], *operations: str) -> tuple[int, s.Clause] | None:
    """The place of the innermost handler with a clause for one of them, and its clause for the first such."""
    for index in reversed(range(len(context))):
        if isinstance(handler := context[index].parent, s.Handle):
            clauses = [clause for name in operations for clause in handler.clauses if clause.operation == name]
            if clauses:
                return index, clauses[0]
    return None


def _split(context: list[Frame], level: int) -> list[Frame]:
    """Remove and return the frames inside the nearest reset of this level or higher."""
    inside = []
    while context and not (isinstance(reset := context[-1].parent, s.Reset) and reset.level >= level):
        inside.append(context.pop())
    return inside[::-1]


class _Opaque:
    """A function or a free variable, inside a value that a primitive is given."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def __call__(self, *arguments: object) -> NoReturn:
        raise values.Fault("a primitive cannot call a function in the stepper; use evaluate")


def _holds_variable(value: Term) -> bool:
    parts = descend(value, lambda part: part.operands if isinstance(part, s.Prim) else ())
    return any(isinstance(part, s.Var) for part in parts)


def _known(term: Term) -> Any:
    if isinstance(term, s.Var):
        raise Stuck
    return run(_as_value(term))


def _as_value(term: Term) -> Task[Any]:
    if isinstance(term, s.Prim) and is_constructor(term.operator):
        operands = yield each(_as_value, term.operands)
        if term.operator is CONS and isinstance(operands[1], _Opaque) and _holds_variable(term):
            raise Stuck
        return term.operator.implementation(*operands)
    return term.value if isinstance(term, s.Const) else _Opaque(term)


def _constructors_in(redex: Term) -> dict[object, Primitive]:
    """By tag: those that its result may be made of."""
    operators = [part.operator for part in walk(redex) if isinstance(part, s.Prim)]
    return {branch_key(each): each for each in (PAIR, CONS, INL, INR, *operators) if is_constructor(each)}


def _as_term(value: Any, constructors: dict[object, Primitive]) -> Task[Term]:
    if tag := values.tag_of(value):
        fields = yield each(lambda field: _as_term(field, constructors), values.fields_of(value))
        return s.Prim(constructors.get(tag) or constructor_of(tag), tuple(fields))
    return value.term if isinstance(value, _Opaque) else s.Const(value)
