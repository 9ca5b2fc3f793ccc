"""Damas-Milner type inference, with Harper and Lillibridge's types for callcc and throw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from twolevel import syntax as s
from twolevel.datatypes import Constructor
from twolevel.errors import TypeCheckError, check_choice, count
from twolevel.lowering import advice, is_foreign, lower
from twolevel.matching import Declare, Match
from twolevel.notation.printer import excerpt
from twolevel.notation.reader import read
from twolevel.primitives import OPERATORS, Primitive, is_constructor
from twolevel.scope.assignments import assigned_binders
from twolevel.scope.binding import survey
from twolevel.semantics.options import Strategy
from twolevel.term import Term, binders, walk
from twolevel.traversal import Scope, Task, each, run
from twolevel.type_syntax import Arrow, MLType, OperatorApp, TypeVar
from twolevel.types import unification as u
from twolevel.types.limits import Budget
from twolevel.types.matches import DataRules, escaped
from twolevel.types.unification import GENERIC, Cell, constructor
from twolevel.values import NIL

Environment = Mapping[str, Term | str]
EXCEPTION = "exn"


def parse_ml_type(text: str) -> Term:
    """Read a type such as `'a list -> int`."""
    return read(text, "ml_type")


def as_ml_type(written: Term | str) -> Term:
    result = parse_ml_type(written) if isinstance(written, str) else written
    if isinstance(result, TypeVar | Arrow | OperatorApp):  # as parse_type reads `int list -> int`
        result = parse_ml_type(str(result))
    if not isinstance(result, MLType):
        raise TypeCheckError(f"expected an ML type, but found {result!r}")
    return result


def is_typed_as_written(kind: type[Term]) -> bool:
    """Whether it is a derived node with a rule of its own."""
    return issubclass(kind, Match | Declare)


def solve(
    make: Callable[..., "Inference"],
    term: Term,
    environment: Environment | None,
    strategy: Strategy,
    unrestricted: bool,
    expected: Term | None = None,
) -> "Inference":
    """Try the fast way; repeat a failure slowly, to say where and why."""
    check_choice("strategy", strategy, Strategy)
    term = lower(term, is_typed_as_written)

    def attempt(restricted: bool, careful: bool) -> "Inference":
        return make(term, environment or {}, restricted, careful)

    restricted = strategy == "value" and not unrestricted
    fast = attempt(restricted, careful=False)
    if fast.succeeds(expected):
        return fast
    careful = attempt(restricted, careful=True)
    try:
        careful.run(expected)
    except TypeCheckError as error:
        if careful.held_back is None or not attempt(False, careful=False).succeeds(expected):
            raise
        name = careful.held_back.name
        where = careful.held_back.position
        note = (
            f"{name}{f' (bound at {where})' if where else ''} is not polymorphic, because of the value restriction: "
            "by value, let generalizes only a value, since a computation can capture its continuation and "
            f"return again at another type. {careful.advice}"
        )
        raise TypeCheckError(f"{error.message}; {note}", error.position) from None
    return careful


def _signatures() -> dict[str, Cell]:
    """Made for each inference, since unification changes cells."""
    a, b = Cell(GENERIC), Cell(GENERIC)
    integer, boolean, string, exception = map(constructor, ("int", "bool", "string", EXCEPTION))
    items, pair, either, cont = (constructor(*t) for t in (("list", a), ("*", a, b), ("sum", a, b), ("cont", a)))
    table = {
        "+ - * / mod": (integer, integer, integer),
        "< <= > >=": (integer, integer, boolean),
        "= <>": (a, a, boolean),
        "&& ||": (boolean, boolean, boolean),
        "^": (string, string, string),
        "not": (boolean, boolean),
        ",": (a, b, pair),
        "fst": (pair, a),
        "snd": (pair, b),
        "inl": (a, either),
        "inr": (b, either),
        "::": (a, items, items),
        "hd": (items, a),
        "tl": (items, items),
        "null": (items, boolean),
        "print": (a, constructor("unit")),
        "callcc": (constructor("->", cont, a), a),
        "throw": (cont, constructor("->", a, b)),
        "?fail ?unmatched": (a, b),
        "?%failure": (string, a, integer, integer, constructor("*", string, constructor("*", string, exception))),
        "?%operation": (string, a, boolean, integer, integer, constructor("*", string, constructor("*", a, exception))),
        "?%catches": (exception, boolean),
    }
    return {name: constructor("->", *parts) for names, parts in table.items() for name in names.split()}


class Inference(DataRules):
    advice = "Bind a function, or use def"  # where the value restriction is in the way

    def __init__(self, term: Term, environment: Environment, restricted: bool, careful: bool) -> None:
        super().__init__(term)
        self.term = term
        self.restricted = restricted
        self.careful = careful
        self.signatures = _signatures()
        self.given = {name: self.read(as_ml_type(written)) for name, written in environment.items()}
        self.scope = Scope((name, (scheme, True)) for name, scheme in self.given.items())  # and: is it a value?
        self.level = 1
        self.budget = Budget(term)
        self.unified: list[Cell] = []
        self.values: set[int] = set()  # the ids of the subterms that were last seen to be values
        self.polymorphic: set[int] = set()  # the ids of the lets that generalized a variable
        self.held_back: s.Let | None = None
        self.result = Cell(0)
        self.kinds = survey(term)[1]
        self.assigned = assigned_binders(term) if s.Assign in self.kinds else set()
        given = {s.ERROR: "string", s.RAISE: EXCEPTION, s.UNWIND: "exit"}
        # What each operation takes and gives, in the whole program.
        self.operations = {name: (constructor(takes), Cell(0)) for name, takes in given.items()}
        self.resumes_errors = s.Handle in self.kinds and any(
            isinstance(part, s.Clause) and part.operation == s.ERROR and part.continuation for part in walk(term)
        )

    @property
    def principal(self) -> Term:
        written, size = run(u.Writer(self.result).write(self.result))
        self.budget.allow(size)
        return written

    def read(self, written: Term, rigid: bool = False) -> Cell:
        return u.from_syntax(written, rigid)

    def program(self) -> Task[Cell]:
        return self.infer(self.term)

    def run(self, expected: Term | None) -> None:
        self.result = run(self.program())
        if expected is not None:
            self.expect(self.read(expected, rigid=True), self.result, self.term)

    def succeeds(self, expected: Term | None) -> bool:
        try:
            self.run(expected)
        except TypeCheckError:
            return False
        return not u.has_cycle(self.unified)

    def expect(self, expected: Cell, found: Cell, term: Term) -> None:
        self.unified.append(expected)
        try:
            u.unify(expected, found, self.careful)
        except u.Clash as clash:
            raise self.mismatch(expected, found, term, clash.args[0]) from None
        except u.Escape as escape:
            raise escaped(escape, term) from None

    def mismatch(self, expected: Cell, found: Cell, term: Term, circular: bool) -> TypeCheckError:
        if not self.careful:
            return TypeCheckError("")
        writer = u.Writer(expected, found)
        wanted, got = (excerpt(run(writer.write(cell))[0], length=200) for cell in (expected, found))
        note = "; two declarations have that name" if wanted == got else ""
        if circular:
            note = "; no type can contain itself"
        return TypeCheckError(f"type mismatch: expected {wanted}, but found {got}{note}", term.position)

    def fresh(self) -> Cell:
        return Cell(self.level)

    def constant(self, value: object) -> Cell:
        return constructor("list", self.fresh()) if value is NIL else constructor(_base_type(value))

    def signature(self, operation: str) -> tuple[Cell, Cell]:
        return self.operations.setdefault(operation, (Cell(0), Cell(0)))

    def result_of(self, operation: str) -> Cell:
        """An operation that nothing can resume has every type."""
        never_returns = operation == s.UNWIND or (operation == s.ERROR and not self.resumes_errors)
        return self.fresh() if never_returns else self.signature(operation)[1]

    def instance(self, scheme: Cell, term: Term) -> Cell:
        self.budget.position = term.position
        return u.instantiate(scheme, self.level, self.budget)

    def against(self, expected: Cell, term: Term) -> Task[None]:
        self.expect(expected, (yield self.infer(term)), term)

    def arm(self, fork: list[Cell], branch: Term, task: Task[Any]) -> Task[Any]:
        """One of a node's branches, which share `fork`."""
        return task

    def under(self, bindings: Mapping[str, Cell], body: Term, values: bool = True) -> Task[Cell]:
        return self.scope.within([(name, (cell, values)) for name, cell in bindings.items()], self.infer, body)

    def within(self, bindings: Mapping[str, Cell], task: Task[Cell]) -> Task[Cell]:
        return self.scope.within([(name, (cell, True)) for name, cell in bindings.items()], lambda: task)

    def fields_of(self, made_by: Constructor) -> Sequence[Term]:
        """The types of its fields, as this program uses them."""
        assert made_by.typing
        return made_by.typing.fields

    def call(self, function: Cell, head: Term, arguments: tuple[Term, ...]) -> Task[Cell]:
        function = u.find(function)
        if function.name == "->" and len(function.arguments) != len(arguments) + 1:
            takes = count(len(function.arguments) - 1, "argument")
            raise TypeCheckError(f"the function takes {takes}, but is given {len(arguments)}", head.position)
        parts = function.arguments
        if function.name != "->":
            parts = tuple(self.fresh() for _ in range(len(arguments) + 1))
            self.expect(constructor("->", *parts), function, head)
        for parameter, argument in zip(parts, arguments, strict=False):
            self.expect(parameter, (yield self.infer(argument)), argument)
        return parts[-1]

    def named_scheme(self, operator: Primitive, term: Term) -> Cell:
        name = operator.name
        if operator.attempts and operator.is_guarded:
            *takes, gives = u.find(self.scheme(operator.attempts, term)).arguments
            return constructor("->", *takes, constructor("sum", gives, constructor(EXCEPTION)))
        scheme = (self.signatures if OPERATORS.get(name) is operator and name in self.signatures else self.given).get(
            name
        )
        if scheme is None:
            raise TypeCheckError(f"the primitive {name} has no type; give it one in the environment", term.position)
        return scheme

    def operation(self, name: str, term: Term, *operands: Term) -> Task[Cell]:
        return self.call(self.instance(self.signatures[name], term), term, operands)

    def generalized(self, cell: Cell, binder: Term) -> Cell:
        if run(u.generalize(cell, self.level)) == GENERIC:
            self.polymorphic.add(id(binder))
        return cell

    def let(self, term: s.Let | s.Def) -> Task[Cell]:
        self.level += 1
        cell = yield self.infer(term.value)
        self.level -= 1
        by_value = self.restricted or isinstance(term, s.StrictLet)
        if (id(term), term.name) in self.assigned:
            u.lower(cell, self.level)
        elif isinstance(term, s.Def) or not by_value or id(term.value) in self.values:
            self.generalized(cell, term)
        else:
            if self.careful and any(v.name is None and v.level > self.level for v in u.reachable(cell)):
                self.held_back = term
            u.lower(cell, self.level)
        return (yield from self.under({term.name: cell}, term.body, isinstance(term, s.Let)))

    def let_rec(self, term: s.LetRec) -> Task[Cell]:
        self.level += 1
        cells = {name: self.fresh() for name in term.names}
        bindings = [(name, (cell, True)) for name, cell in cells.items()]
        pairs = zip(cells.values(), term.functions, strict=True)
        yield self.scope.within(bindings, each, lambda pair: self.against(*pair), pairs)
        self.level -= 1
        for name in term.names:
            if (id(term), name) in self.assigned:
                u.lower(cells[name], self.level)
        return (yield from self.under({name: self.generalized(cell, term) for name, cell in cells.items()}, term.body))

    def infer(self, term: Term) -> Task[Cell]:
        cell: Cell
        fork: list[Cell] = []
        value = isinstance(term, s.Const | s.Function | s.Builtin)
        match term:
            case s.Var(name):
                if (bound := self.scope.get(name)) is None:
                    raise TypeCheckError(f"unbound variable {term}", term.position)
                cell = self.instance(bound[0], term)
                value = bound[1]
            case s.Const(constant):
                cell = self.constant(constant)
            case s.Lam() | s.MultiLam() if not hasattr(term, "annotation"):
                parameters = {name: self.fresh() for name in term.parameters}
                cell = constructor("->", *parameters.values(), (yield self.under(parameters, term.body)))
            case s.App() | s.MultiApp():
                cell = yield self.call((yield self.infer(term.function)), term.function, term.arguments)
            case s.Prim(operator, operands):
                cell = yield self.call(self.instance(self.scheme(operator, term), term), term, operands)
                if self.resumes_errors and operator.performs_error:
                    self.expect(self.signature(s.ERROR)[1], cell, term)
                value = is_constructor(operator) and all(id(operand) in self.values for operand in operands)
            case s.Builtin():
                cell = yield self.infer(s.unfold_builtin(term))
            case s.ShortCircuit(name, left, right):
                cell = yield self.operation(name, term, left, right)
            case s.CallCC(operand) | s.Throw(operand):
                cell = yield self.operation(type(term).__name__.lower(), term, operand)
            case s.If(test, consequent, alternative):
                yield self.against(constructor("bool"), test)
                cell = yield self.arm(fork, consequent, self.infer(consequent))
                yield self.arm(fork, alternative, self.against(cell, alternative))
            case s.Case(scrutinee, x, left, y, right):
                a, b = self.fresh(), self.fresh()
                yield self.against(constructor("sum", a, b), scrutinee)
                cell = yield self.arm(fork, left, self.under({x: a}, left))
                self.expect(cell, (yield self.arm(fork, right, self.under({y: b}, right))), right)
            case s.Let() | s.Def():
                cell = yield self.let(term)
            case s.LetRec():
                cell = yield self.let_rec(term)
            case s.Escape(name, body):  # the continuation never returns, so its result has every type
                cell = self.fresh()
                result = self.fresh() if (id(term), name) in self.assigned else Cell(GENERIC)
                self.expect(cell, (yield self.under({name: constructor("->", cell, result)}, body)), body)
            case s.Sequence(first, second):
                yield self.infer(first)
                cell = yield self.infer(second)
            case s.Assign(name, assigned):
                if (bound := self.scope.get(name)) is None or u.find(bound[0]).level == GENERIC:
                    problem = "is unbound" if bound is None else "is polymorphic, so it cannot be assigned"
                    raise TypeCheckError(f"the variable {s.Var(name)} {problem}", term.position)
                yield self.against(bound[0], assigned)
                cell = constructor("unit")
            case s.Switch(subject, constants, branches, name, default):
                subject_type = yield self.infer(subject)
                cell = self.fresh()
                for constant, branch in zip(constants, branches, strict=True):
                    self.expect(self.tested(constant, term), subject_type, subject)
                    yield self.arm(fork, branch, self.against(cell, branch))
                self.expect(cell, (yield self.arm(fork, default, self.under({name: subject_type}, default))), default)
            case Match():
                cell = yield self.match(term)
            case Declare(_, body):
                cell = yield self.declare(term)
                value = id(body) in self.values
            case s.Perform(s.RAISE, argument):  # to raise what is no exception is to raise a TypeError
                yield self.infer(argument)
                cell = self.result_of(s.ERROR)
            case s.Perform(operation, argument):
                yield self.against(self.signature(operation)[0], argument)
                cell = self.result_of(operation)
            case s.Handle(body, clauses, name, last):
                cell = yield self.under({name: (yield self.infer(body))}, last)
                for clause in clauses:
                    takes, gives = self.signature(clause.operation)
                    given = dict(zip(binders(clause), (takes, constructor("->", gives, cell)), strict=False))
                    self.expect(cell, (yield self.under(given, clause.body)), clause.body)
            case _:
                cell = yield self.other(term)
        self.values.add(id(term)) if value else self.values.discard(id(term))
        return cell

    def other(self, term: Term) -> Any:
        what = type(term).__name__
        hint = f"; {advice(term)}" if is_foreign(term) else ""
        raise TypeCheckError(f"Damas-Milner has no rule for a {what} node{hint}", term.position)


def _base_type(constant: object) -> str:
    names: dict[type, str] = {str: "string", tuple: "unit"}
    return EXCEPTION if isinstance(constant, BaseException) else names.get(type(constant), type(constant).__name__)
