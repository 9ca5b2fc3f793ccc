"""Primitive operations, and what each declares. Passes read the declarations, and keep no list of names.

A term holds its primitives, so there is no table to register them in.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, TypeVar

from twolevel import values
from twolevel.errors import ShapeError
from twolevel.operators import arguments, failures, operations
from twolevel.operators.kinds import CONS_CELL, LEFT, NONZERO, PAIR_OF_VALUES, RIGHT, Kind, Refinement


@dataclass(frozen=True, slots=True, repr=False)
class Primitive:
    """A direct-style operation. Unless it is `pure`, it runs exactly once, in source order.

    `pure`: it has no effect and does not fail, so it may be moved or dropped.
    `fold`: it may be run at compile time, on constants, and is quick on any. If it raises there, the call stays.
    `result`: the exact class of what it returns, so that no test is needed.
    `returns`: False if it always raises.
    `inline`: the Python back end may write its body in place.
    """

    name: str
    arity: int
    implementation: Callable[..., Any]
    pure: bool = False
    fold: bool = False
    result: type | None = None
    returns: bool = True
    inline: bool = False
    attempts: "Primitive | None" = field(default=None, kw_only=True)  # for `?q` and `?!q`, it is `q`

    def __post_init__(self) -> None:
        for name, kind, expected in _FIELDS:
            if not isinstance(getattr(self, name), kind):
                raise ShapeError(f"Primitive.{name} must be {expected}, not {getattr(self, name)!r}")
        function = self.implementation
        if self.attempts is None and isinstance(function, partial) and function.func is values.attempt:
            # A pickle of version 1 holds `?q` without `q`.
            inner = Primitive(self.name.removeprefix(CHECKED), self.arity, function.args[0])
            object.__setattr__(self, "attempts", inner)

    @property
    def performs_error(self) -> bool:
        """Whether a failure of it performs `#error`."""
        return not self.pure and self.attempts is None

    @property
    def is_guarded(self) -> bool:
        """Whether it is `?!q`."""
        return isinstance(self.implementation, partial) and self.implementation.func is values.guard

    @property
    def result_kind(self) -> Kind | None:
        """What a pass may assume of its result, if anything."""
        return self.result

    def __repr__(self) -> str:
        return f"<Primitive {self.name}>"

    def __reduce__(self) -> tuple[object, ...]:
        if self.attempts is not None:
            return attempted, (self.attempts, *[GUARDED] * self.is_guarded)
        declared = self.pure, self.fold, self.result, self.returns, self.inline
        return Primitive, (self.name, self.arity, self.implementation, *declared)


_FIELDS = (("name", str, "a string"), ("arity", int, "an integer"), ("result", type | None, "a class"))
P = TypeVar("P", bound=Primitive)
CHECKED = "?"
GUARDED = "?!"
REST = "rest"  # the part of a list that is a list again


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Standard(Primitive):
    """One of the library's own primitives. It calls no function of the program, and declares more.

    `needs`: what each operand must be. Given that, it does not fail, and `python` is code for it: an expression,
    or a statement if the result is unit.
    `compares`: any two operands of one plain class meet its needs too, and it may yet succeed on others.
    `trusted`: the translation only puts it where its needs are met.
    `writes`: it has an effect, even where its needs are met.
    `adapts`: it gives a function that calls its first operand, on other arguments than it was given.
    `builds`, `selects`, `stores`: the parts of data that it makes of its operands, takes out, or overwrites.
    `tag`: for a constructor, what `values.tag_of` gives for what it makes.
    `answers`: for a test of data, its result on what each constructor makes. `recognizes`: the kind that it is true of.
    """

    _: KW_ONLY
    needs: tuple[Kind | None, ...] = ()
    python: str | None = None
    gives: Kind | None = None  # more than `result` can say
    raises_error: bool = False
    compares: bool = False
    trusted: bool = False
    writes: bool = False
    adapts: bool = False
    tag: str = ""
    recognizes: Refinement | None = None
    builds: tuple[str, ...] = ()
    selects: str | None = None
    stores: str | None = None
    answers: tuple[tuple[Primitive, bool], ...] = ()

    @property
    def performs_error(self) -> bool:
        return self.raises_error

    @property
    def result_kind(self) -> Kind | None:
        return self.gives or self.result

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[object, ...]:
        return _standard, (self.name,)


def _standard(name: str) -> Primitive:
    return STEP if name == STEP.name else OPERATORS[name]


def is_standard(operator: Primitive) -> bool:
    """Whether it is the library's own: one of `OPERATORS`, a constructor or a projection."""
    return isinstance(operator, Standard)


def is_constructor(operator: object) -> bool:
    """Whether it makes data that never changes."""
    return isinstance(operator, Standard) and bool(operator.tag)


def _attempt(kind: type[P], operator: Primitive, mark: str) -> P:
    implementation = partial(values.attempt if mark == CHECKED else values.guard, operator.implementation)
    return kind(mark + operator.name, operator.arity, implementation, result=values.Sum, attempts=operator)


def attempted(operator: Primitive, mark: str = CHECKED) -> Primitive:
    """`?q`, which gives what `values.attempt` does; or `?!q`, what `values.guard` does.

    CPS has the first where an `#error` clause waits for the failure of `q`, and the second in a program that raises.
    """
    if is_standard(operator) and mark + operator.name in CHECKING:
        return CHECKING[mark + operator.name]
    return _attempt(Primitive, operator, mark)


def _by_name(*operators: Standard) -> dict[str, Standard]:
    return {operator.name: operator for operator in operators}


_pure = partial(Standard, pure=True, fold=True)
_partial = partial(Standard, fold=True, raises_error=True)
_on_integers = partial(_pure, needs=(int, int))

PAIR = _pure(
    ",", 2, operations.pair, result=tuple, gives=PAIR_OF_VALUES, tag=",", builds=("fst", "snd"), python="({0}, {1})"
)
INL = _pure(
    "inl",
    1,
    operations.inject_left,
    result=values.Sum,
    gives=LEFT,
    tag="inl",
    builds=("payload",),
    python="Sum(True, {0})",
)
INR = _pure(
    "inr",
    1,
    operations.inject_right,
    result=values.Sum,
    gives=RIGHT,
    tag="inr",
    builds=("payload",),
    python="Sum(False, {0})",
)
CONS = _pure(
    "::",
    2,
    operations.cons,
    needs=(None, values.List),
    result=values.List,
    gives=CONS_CELL,
    tag="::",
    builds=("item", REST),
    python="List({0}, {1})",
)
PRINT = Standard("print", 1, operations.write, result=tuple, writes=True)

# The notation's.
PRIMITIVES = _by_name(
    _on_integers("+", 2, operations.add, result=int, python="{0} + {1}"),
    _on_integers("-", 2, operations.subtract, result=int, python="{0} - {1}"),
    _on_integers("*", 2, operations.multiply, result=int, python="{0} * {1}"),
    _on_integers("<", 2, operations.less, result=bool, python="{0} < {1}"),
    _on_integers("<=", 2, operations.at_most, result=bool, python="{0} <= {1}"),
    _on_integers(">", 2, operations.greater, result=bool, python="{0} > {1}"),
    _on_integers(">=", 2, operations.at_least, result=bool, python="{0} >= {1}"),
    _on_integers("=", 2, values.equal, compares=True, result=bool, python="{0} == {1}"),
    _on_integers("<>", 2, operations.unequal, compares=True, result=bool, python="{0} != {1}"),
    PAIR,
    CONS,
    _pure("^", 2, operations.concatenate, needs=(str, str), result=str, python="{0} + {1}"),
    _pure("not", 1, operations.negate, needs=(bool,), result=bool, python="not {0}"),
    _pure("fst", 1, operations.first, needs=(PAIR_OF_VALUES,), selects="fst", python="{0}[0]"),
    _pure("snd", 1, operations.second, needs=(PAIR_OF_VALUES,), selects="snd", python="{0}[1]"),
    INL,
    INR,
    _pure(
        "null", 1, operations.is_null, needs=(values.List,), result=bool, answers=((CONS, False),), python="{0} is NIL"
    ),
    _partial("/", 2, operations.divide, needs=(int, NONZERO), result=int, python="{0} // {1}"),
    _partial("mod", 2, operations.modulo, needs=(int, NONZERO), result=int, python="{0} % {1}"),
    _partial("hd", 1, operations.head, needs=(CONS_CELL,), selects="item", python="{0}.head"),
    _partial("tl", 1, operations.tail, needs=(CONS_CELL,), result=values.List, selects=REST, python="{0}.tail"),
    PRINT,
)

# Those that stand for a failure in CPS.
FAIL = Standard("?fail", 1, values.fail, returns=False)
UNHANDLED = Standard("?unhandled", 1, values.unhandled, returns=False)
UNMATCHED = Standard("?unmatched", 1, operations.unmatched, returns=False, raises_error=True)
FAILURE_EXIT = Standard("?%failure", 4, failures.failure_exit, writes=True)
OPERATION_EXIT = Standard("?%operation", 5, failures.operation_exit, writes=True)
IS_EXCEPTION = _pure("?%catches", 1, failures.is_exception, result=bool)
TRUTH = Standard("%truth", 1, values.truth, needs=(bool,))  # these two are only ever guarded
INJECTION = Standard("%injection", 1, values.injection, needs=(values.Sum,))

# Those that give a function any number of arguments. `operators/arguments.py` says what they take.
ACCEPTING = Standard(
    "?%accepting", 4, arguments.accepting, pure=True, adapts=True, python="adapted({0}, {1}, {2}, {3})"
)
SPREADING = Standard("?%spreading", 2, arguments.spreading, pure=True, adapts=True, python="spread_into({0}, {1})")

_MAY_FAIL = [each for each in PRIMITIVES.values() if each.needs or each.writes]
CHECKING = _by_name(FAIL, UNHANDLED, UNMATCHED, FAILURE_EXIT, OPERATION_EXIT, IS_EXCEPTION, ACCEPTING, SPREADING)
CHECKING |= _by_name(*[_attempt(Standard, each, CHECKED) for each in (*_MAY_FAIL, UNMATCHED) if each.performs_error])
CHECKING |= _by_name(*[_attempt(Standard, each, GUARDED) for each in (*_MAY_FAIL, FAIL, UNMATCHED, TRUTH, INJECTION)])

# Those that only the IR has.
NEW_CELL = Standard("cell.new", 1, operations.new_cell, builds=("contents",), python="[{0}]")
GET_CELL = Standard("cell.get", 1, operations.get_cell, trusted=True, selects="contents", python="{0}[0]")
SET_CELL = Standard(
    "cell.set",
    2,
    operations.set_cell,
    result=tuple,
    trusted=True,
    writes=True,
    stores="contents",
    python="{0}[0] = {1}",
)
IS_LEFT = _pure(
    "sum.is_left",
    1,
    operations.is_left,
    needs=(values.Sum,),
    result=bool,
    answers=((INL, True), (INR, False)),
    python="{0}.is_left",
)
PAYLOAD = _pure(
    "sum.value", 1, operations.payload, needs=(values.Sum,), trusted=True, selects="payload", python="{0}.value"
)
TAG = _pure("data.tag", 1, operations.variant_tag, result=str, python='{0}.tag if type({0}) is Variant else ""')


def _test(name: str, constructor: Standard, python: str) -> Standard:
    kind = constructor.gives
    assert isinstance(kind, Refinement)
    return _pure(name, 1, partial(operations.has_tag, constructor.tag), result=bool, recognizes=kind, python=python)


# For each built-in constructor: whether it made a value, which may be of any type.
TESTS = {
    PAIR: _test("is.pair", PAIR, "type({0}) is tuple and len({0}) == 2"),
    CONS: _test("is.cons", CONS, "type({0}) is List and {0} is not NIL"),
    INL: _test("is.inl", INL, "type({0}) is Sum and {0}.is_left"),
    INR: _test("is.inr", INR, "type({0}) is Sum and not {0}.is_left"),
}

# Only the back end adds this one. It counts a step, and says whether a pause is due.
STEP = Standard("step", 0, bool, result=bool, writes=True, python="next(LINK.steps)")

OPERATORS = PRIMITIVES | CHECKING | _by_name(NEW_CELL, GET_CELL, SET_CELL, IS_LEFT, PAYLOAD, TAG, *TESTS.values())


def branch_key(constant: object) -> object:
    """What `values.switch_key` gives for the values that take a switch's branch for a constant, or a constructor."""
    return constant.tag if isinstance(constant, Standard) else values.switch_key(constant)
