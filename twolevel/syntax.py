"""The nodes of the untyped language, and of the monadic meta-language."""

from collections.abc import Iterable
from collections.abc import Sequence as Items
from typing import Any, NoReturn, overload

from twolevel.errors import Position, ShapeError, count
from twolevel.primitives import PAIR, PRIMITIVES, Primitive, is_constructor
from twolevel.term import Term, node
from twolevel.term import Var as Var
from twolevel.values import ERROR as ERROR
from twolevel.values import RAISE as RAISE
from twolevel.values import RESERVED, is_constant
from twolevel.values import UNWIND as UNWIND


def _refuse(term: Term, field: str, problem: str) -> NoReturn:
    raise ShapeError(f"{type(term).__name__}.{field} {problem}", term.position)


def _check_level(term: Term, level: int) -> None:
    if level < 1:
        _refuse(term, "level", f"must be 1 or more, not {level}")


@node()
class Const(Term):
    """An integer, a float, a boolean, a string, `()` or `NIL`. Any other object will do, but has no written form."""

    value: Any


@node("body", {"parameter": "body"}, suspended="body", holds="argument")
class Lam(Term):
    r"""`\x. M`: a function of one parameter."""

    parameter: str
    body: Term

    @property
    def parameters(self) -> tuple[str, ...]:
        """Its one parameter, as a `MultiLam` has them."""
        return (self.parameter,)


@node("body", {"parameter": "body"}, holds="value")
class StrictLam(Lam):
    r"""`\!x. M` evaluates its argument first, under every strategy."""


@node("function argument", operands="function", arguments="argument")
class App(Term):
    """`M N`: a call with one argument."""

    function: Term
    argument: Term

    @property
    def arguments(self) -> tuple[Term, ...]:
        """Its one argument, as a `MultiApp` has them."""
        return (self.argument,)


@node("body", {"parameters": "body"}, suspended="body", holds="argument")
class MultiLam(Term):
    """A function of no parameter, or of several."""

    parameters: tuple[str, ...]
    body: Term

    def __post_init__(self) -> None:
        if len(self.parameters) == 1:
            _refuse(self, "parameters", "has one name: a function of one parameter is a Lam, not a MultiLam")


@node("function arguments", operands="function", arguments="arguments")
class MultiApp(Term):
    """A call with no argument, or with several."""

    function: Term
    arguments: tuple[Term, ...]

    def __post_init__(self) -> None:
        if len(self.arguments) == 1:
            _refuse(self, "arguments", "has one term: a call with one argument is an App, not a MultiApp")


@node("body defaults", {"parameters": "body", "rest": "body"})
class VariadicLam(Term):
    r"""`\(a, b = 7, ...rest). M`. `defaults` are constants for the last parameters. Lowering replaces it."""

    parameters: tuple[str, ...]
    body: Term
    defaults: tuple[Term, ...] = ()
    rest: str | None = None

    def __post_init__(self) -> None:
        if len(self.defaults) > len(self.parameters) or not all(isinstance(each, Const) for each in self.defaults):
            _refuse(self, "defaults", "must be constants, and no more than the parameters")
        if not self.defaults and self.rest is None:
            _refuse(self, "rest", "or a default must be given: any other function is a Lam or a MultiLam")
        if self.rest in self.parameters:
            _refuse(self, "rest", "has the name of a parameter")


@node("function arguments spread")
class SpreadApp(Term):
    """`M (N, ...L)`: the items of the list are its last arguments. Lowering replaces it."""

    function: Term
    arguments: tuple[Term, ...]
    spread: Term


@node("operands", operands="operands")
class Prim(Term):
    """A primitive with all its operands. Pairs, injections and `::` are primitives too."""

    operator: Primitive
    operands: tuple[Term, ...]

    def __post_init__(self) -> None:
        if self.operator.arity != len(self.operands):
            takes = count(self.operator.arity, "argument")
            _refuse(self, "operands", f"does not fit: {self.operator.name} takes {takes}, not {len(self.operands)}")


@node()
class Builtin(Term):
    """A named primitive, `callcc` or `throw`, used as a function value."""

    name: str

    def __post_init__(self) -> None:
        if self.name not in BUILTINS:
            _refuse(self, "name", f"must be one of {', '.join(sorted(BUILTINS))}, not {self.name!r}")


@node("left right")
class ShortCircuit(Term):
    """`&&` or `||`."""

    operator: str
    left: Term
    right: Term

    def __post_init__(self) -> None:
        if self.operator not in ("&&", "||"):
            _refuse(self, "operator", f"must be '&&' or '||', not {self.operator!r}")


@node("test consequent alternative", operands="test", branches="consequent alternative")
class If(Term):
    """`if M then N else P`. The test must be a boolean."""

    test: Term
    consequent: Term
    alternative: Term


@node("scrutinee left right", {"left_name": "left", "right_name": "right"}, operands="scrutinee", branches="left right")
class Case(Term):
    """`case M of inl x -> N | inr y -> P`: takes a sum apart."""

    scrutinee: Term
    left_name: str
    left: Term
    right_name: str
    right: Term


@node("value body", {"name": "body"}, arguments="value", tail="body", holds="argument")
class Let(Term):
    """`let x = M in N`. By name, `M` is evaluated at each use of `x`."""

    name: str
    value: Term
    body: Term


@node("value body", {"name": "body"}, operands="value", holds="value")
class StrictLet(Let):
    """A `let` that is by value under every strategy. It is written `case M of x -> N`."""


@node("value body", {"name": "body"}, suspended="value", tail="body", holds="computation")
class Def(Term):
    """A `let` that is by name, and polymorphic, under every strategy."""

    name: str
    value: Term
    body: Term


@node("functions body", {"names": "functions body"}, suspended="functions", tail="body")
class LetRec(Term):
    """`let rec f = ... and g = ... in M`: functions that may call each other."""

    names: tuple[str, ...]
    functions: tuple[Term, ...]
    body: Term

    def __post_init__(self) -> None:
        if not self.names or len(self.names) != len(self.functions):
            _refuse(self, "functions", "does not fit: let rec needs one function for each name, and at least one")
        for function in self.functions:
            # A node from elsewhere may yet become a function.
            if type(function).__module__ == __name__ and not isinstance(
                function, Lam | MultiLam | VariadicLam | Builtin
            ):
                _refuse(self, "functions", f"must hold functions only, not a {type(function).__name__}")


@node("body", {"name": "body"}, tail="body")
class Escape(Term):
    """`escape c in M`: a call of `c` drops its own context up to a reset, and returns from this form."""

    name: str
    body: Term


@node("body", {"name": "body"}, suspended="body")
class Shift(Term):
    """`shift c in M`: removes the context up to a reset of this level or higher, and makes it the function `c`."""

    name: str
    body: Term
    level: int = 1

    def __post_init__(self) -> None:
        _check_level(self, self.level)


@node("body", suspended="body")
class Reset(Term):
    """`reset (M)`: the limit of what a shift of this level or lower captures."""

    body: Term
    level: int = 1

    def __post_init__(self) -> None:
        _check_level(self, self.level)


@node("function")
class CallCC(Term):
    """`callcc f`: `escape c in f c`."""

    function: Term


@node("continuation")
class Throw(Term):
    """`throw c`: the function that jumps to `c`."""

    continuation: Term


@node("first second", operands="first", tail="second")
class Sequence(Term):
    """`M; N`: evaluates `M` for its effects, and gives the value of `N`."""

    first: Term
    second: Term


@node("value", uses="name", operands="value")
class Assign(Term):
    """`x := M`. A variable that is assigned anywhere is bound by value, under every strategy."""

    name: str
    value: Term


@node("subject branches default", {"name": "default"}, operands="subject", branches="branches default")
class Switch(Term):
    """The branch of the first constant that the subject equals; or else the default, with the subject named.

    A constructor may stand for a constant. Its branch is for whatever it makes.
    """

    subject: Term
    constants: tuple[Any, ...]
    branches: tuple[Term, ...]
    name: str
    default: Term

    def __post_init__(self) -> None:
        if not isinstance(self.constants, Iterable) or isinstance(self.constants, str):
            _refuse(self, "constants", "must be a tuple or a list")
        object.__setattr__(self, "constants", tuple(self.constants))
        testable = all(is_constant(each) or is_constructor(each) for each in self.constants)
        if len(self.constants) != len(self.branches) or not testable:
            rule = (
                "a switch needs one branch for each constant: a number, a boolean, a string, (), NIL or a constructor"
            )
            _refuse(self, "constants", f"does not fit: {rule}")


@node("argument", operands="argument")
class Perform(Term):
    """`#operation M`: asks the nearest handler that has a clause for the operation."""

    operation: str
    argument: Term

    def __post_init__(self) -> None:
        if not self.operation:
            _refuse(self, "operation", "is empty: an operation needs a name")


@node("body", {"parameter": "body", "continuation": "body"}, suspended="body")
class Clause(Term):
    """`#operation x k -> M`, in a handler. Without a continuation it catches an exception."""

    operation: str
    parameter: str
    continuation: str | None
    body: Term

    def __post_init__(self) -> None:
        if not self.operation:
            _refuse(self, "operation", "is empty: an operation needs a name")
        if self.operation in RESERVED and self.continuation is not None:
            _refuse(self, "continuation", f"must be None: #{RESERVED[self.operation]} is never resumed")


@node("body clauses result", {"name": "result"}, suspended="body clauses result")
class Handle(Term):
    """`case M of #operation x k -> A | ... | v -> B`. It is deep, and its continuations may be called many times."""

    body: Term
    clauses: tuple[Clause, ...]
    name: str
    result: Term

    def __post_init__(self) -> None:
        operations = {clause.operation for clause in self.clauses if isinstance(clause, Clause)}
        if not operations or len(operations) != len(self.clauses):
            _refuse(self, "clauses", "does not fit: a handler needs a Clause or more, each for another operation")


@node("value")
class Unit(Term):
    """`[V]` in the meta-language: the computation that only returns."""

    value: Term


@node("value body", {"name": "body"})
class Bind(Term):
    """`let x <= M in N` in the meta-language: run `M`, then `N`."""

    name: str
    value: Term
    body: Term


@node("body")
class Total(Term):
    """`{f V}` in the meta-language: a call, conditional or let that is a value, since it must return."""

    body: Term


Function = Lam | MultiLam
Call = App | MultiApp
CONTROL_NODES = (Shift, Reset, Escape, CallCC, Throw, Perform, Handle)
META_NODES = (Unit, Bind, Total)
BUILTINS = frozenset({name for name, p in PRIMITIVES.items() if p.arity == 1} | {"callcc", "throw"})


@overload
def abstraction(parameters: Items[str], body: Term, position: Position | None = None) -> Function: ...
@overload
def abstraction(
    parameters: Items[str],
    body: Term,
    position: Position | None = None,
    *,
    defaults: Items[Any] = (),
    rest: str | None = None,
) -> Function | VariadicLam: ...
def abstraction(
    parameters: Items[str],
    body: Term,
    position: Position | None = None,
    *,
    defaults: Items[Any] = (),
    rest: str | None = None,
) -> Function | VariadicLam:
    """A `Lam` or a `MultiLam`, as the number of parameters demands.

    `defaults` are values for the last parameters, and `rest` names a linked list of any extra arguments.
    """
    if defaults or rest is not None:
        constants = [each if isinstance(each, Term) else Const(each) for each in defaults]
        return VariadicLam(tuple(parameters), body, tuple(constants), rest, position=position)
    if len(parameters) == 1:
        return Lam(parameters[0], body, position=position)
    return MultiLam(tuple(parameters), body, position=position)


@overload
def application(function: Term, arguments: Items[Term], position: Position | None = None) -> Call: ...
@overload
def application(
    function: Term, arguments: Items[Term], position: Position | None = None, *, spread: Term | None
) -> Call | SpreadApp: ...
def application(
    function: Term, arguments: Items[Term], position: Position | None = None, *, spread: Term | None = None
) -> Call | SpreadApp:
    """An `App` or a `MultiApp`, as the number of arguments demands. The items of `spread` are further arguments."""
    if spread is not None:
        return SpreadApp(function, tuple(arguments), spread, position=position)
    if len(arguments) == 1:
        return App(function, arguments[0], position=position)
    return MultiApp(function, tuple(arguments), position=position)


def tuple_of(items: Items[Term], position: Position | None = None) -> Term:
    """Unit, the item itself, or pairs nested to the right."""
    if not items:
        return Const((), position=position)
    result = items[-1]
    for item in reversed(items[:-1]):
        result = Prim(PAIR, (item, result), position=position)
    return result


def apply_builtin(name: str, argument: Term, position: Position | None) -> Term:
    if name == "callcc":
        return CallCC(argument, position=position)
    if name == "throw":
        return Throw(argument, position=position)
    return Prim(PRIMITIVES[name], (argument,), position=position)


def unfold_builtin(term: Builtin) -> Lam:
    r"""`q` is `\x. q x`."""
    at = term.position
    return Lam("x", apply_builtin(term.name, Var("x", position=at), at), position=at)


def unfold_short_circuit(term: ShortCircuit) -> If:
    at = term.position
    if term.operator == "&&":
        return If(term.left, term.right, Const(False, position=at), position=at)
    return If(term.left, Const(True, position=at), term.right, position=at)
