"""What the specializer knows of a value: all of it, some of it, or only the code that stands for it.

Each value has a `shape`, a number that is equal for two values if the same is known of them. It stays the same from
one pass to the next, so a restriction can name a shape. `birth` orders values and sites by
when they were made.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from twolevel import syntax as s
from twolevel.operators.kinds import Kind
from twolevel.primitives import Standard
from twolevel.term import Term, node
from twolevel.text.inlining import Inlining

UNKNOWN_SHAPE = 0
Path = tuple[int, ...]  # to a part of a call: which of the callee and its arguments, then which part of that, and so on


@dataclass(eq=False, slots=True)
class Site:
    """A place in the output where definitions go, once it turns out that they are needed."""

    birth: int
    data: dict[str, Term] = field(default_factory=dict)
    functions: dict[str, Term] = field(default_factory=dict)


@node("body", data="site")
class Defining(Term):
    site: Site
    body: Term


@dataclass(eq=False, slots=True)
class Dynamic:
    """`atom` is a variable of the output, or a constant that is not to be looked at."""

    atom: s.Var | s.Const
    kind: Kind | None = None
    shape = UNKNOWN_SHAPE


@dataclass(eq=False, slots=True)
class Known:
    """A constant. `sources` are those that it was computed from, until it `decides` a branch; then they do too."""

    value: object
    shape: int
    birth: int
    sources: tuple[Known, ...] = ()
    decides: bool = False


@dataclass(eq=False, slots=True)
class Location:
    """An assigned variable. It is always left for run time, so nothing can roll it back or share it."""

    name: str
    site: Site
    shape: int


@dataclass(eq=False, slots=True)
class Structure:
    """A value that is made at run time only if it is needed then: once, at its `site`, so that it keeps its identity.

    One with an `original` is that very value, with less known of it. One that is `passed` to a copy of a function has
    been taken apart by the caller.
    """

    site: Site
    shape: int
    name: str | None = field(default=None, kw_only=True)
    original: Structure | None = field(default=None, kw_only=True)
    passed: tuple[int, Path] | None = field(default=None, kw_only=True)


@dataclass(eq=False, slots=True)
class Data(Structure):
    """It is ground if it is made of constants alone."""

    constructor: Standard
    fields: tuple[Value, ...]
    is_ground: bool


@dataclass(eq=False, slots=True)
class Closure(Structure):
    """`definition` is the function itself, or the `LetRec` that binds it."""

    function: s.Function
    definition: Term
    context: Context
    unfoldings: int = 0


@dataclass(eq=False, slots=True)
class Partial(Structure):
    """A curried function that has been given the arguments of its first few `levels`."""

    closure: Closure
    arguments: tuple[Value, ...]
    levels: int
    context: Context


@dataclass(eq=False, slots=True)
class Resumption(Structure):
    """What a clause or a shift has captured: a continuation, and the delimiters between that and `target`."""

    kappa: Continuation
    crossed: list[tuple[Delimiter, Continuation]]
    target: Delimiter
    taker: Term
    runs: int = 0


@dataclass(eq=False, slots=True)
class Jump(Structure):
    """The continuation of a known `escape`."""

    target: Delimiter


class InPlace:
    """The resumption of a clause that is run where the operation is. Resuming is then just going on."""

    shape = -1


Value = Dynamic | Known | Location | Data | Closure | Partial | Resumption | Jump | InPlace


class Environment:
    """The variables of one call of a function. A continuation that is run again binds its variables in a new one."""

    __slots__ = ("parent", "variables")

    def __init__(self, parent: Environment | None) -> None:
        self.parent = parent
        self.variables: dict[str, Value] = {}

    def bind(self, name: str, value: Value) -> Environment:
        environment = Environment(self) if name in self.variables else self
        environment.variables[name] = value
        return environment

    def lookup(self, name: str) -> Value:
        passed = []
        environment = self
        while name not in environment.variables:
            passed.append(environment)
            assert environment.parent
            environment = environment.parent
        for each in passed:  # so that the next search is short
            each.variables[name] = environment.variables[name]
        return environment.variables[name]


@dataclass(eq=False, slots=True)
class Delimiter:
    """A handler, a reset or an escape that the code at hand runs under. One with no `site` stays in the output.

    It `takes` some effects and lets the `passing` ones by. For those that it `captures` it needs the continuation; the
    others run in place, and have the effects `in_place`. `effects` are those of the whole construct.
    """

    term: Term
    context: Context
    site: Site | None
    takes: int
    passing: int
    captures: int
    in_place: int
    effects: int
    depth: int

    @property
    def outer(self) -> Delimiter | None:
        return self.context.scope


@dataclass(eq=False, slots=True)
class Recursion:
    """What the calls under one outermost call of a function have in common."""

    birth: int
    emitted: int  # how much output there was at its start
    seen: set[object] = field(default_factory=set)  # their signatures and their shapes
    variants: int = 0


@dataclass(eq=False, slots=True)
class Call:
    """One that is under way. `parts` are the callee, and then all its arguments."""

    parts: tuple[Value, ...]
    function: s.Function
    shapes: tuple[int, ...]
    signature: object
    recursion: Recursion
    context: Context
    birth: int
    repeats_code: bool = False  # under it, a function was copied that had been copied in the same way before


class Context(NamedTuple):
    """Where a term is evaluated. `branches` counts the tests and functions round it that are left for run time."""

    environment: Environment
    scope: Delimiter | None
    call: Call | None
    branches: int
    inlining: Inlining | None

    def bind(self, name: str, value: Value) -> Context:
        environment = self.environment.bind(name, value)
        return self if environment is self.environment else self._replace(environment=environment)

    def undecided(self) -> Context:
        """For code that may or may not be run."""
        return self._replace(branches=self.branches + 1)


class Meta(NamedTuple):
    """The meta-continuation: the known delimiters that may be captured up to, each with what follows it."""

    delimiter: Delimiter
    kappa: Continuation
    rest: Meta | None


Continuation = Callable[[Value, Meta | None], Term]
