"""The format of a snapshot. Stored pickles name what is here, so no name or field may change without a new version.

A snapshot is a gzip stream of pickles that share one memo. The last is a `Snapshot`. Each one before it is a list of
values, parts before wholes, so that `pickle` never has to recur along a chain.

It speaks of the program only by the names in its IR, and holds that too. So it does not depend on how the back end
compiles. A frame or a closure is referred to by its number in the snapshot's list; None is the empty continuation.
"""

import pickle
from typing import Any, NamedTuple

from transforms.python.pausing.forkable import Forkable, ForkableClass, set_attributes
from twolevel.errors import TwoLevelError
from twolevel.primitives import Primitive
from twolevel.runtime.boundary import CompiledFunction
from twolevel.values import construct

VERSION = 1
PROTOCOL = 5  # of pickle
GZIP = 31  # zlib's `wbits` for that format, which has a checksum


class SnapshotError(TwoLevelError, pickle.PicklingError, pickle.UnpicklingError):
    """A paused program cannot be pickled, or its pickle cannot be loaded."""


class ClosureNumber(NamedTuple):
    """In `variables`, under a function's name: its closure, where that is only called from here on."""

    number: int


class Closure(NamedTuple):
    """`variables` leaves out the program's free names, and the functions that need no others."""

    function: str
    variables: dict[str, Any]


class Frame(NamedTuple):
    """The transfer of `block` waits for a value. `variables` are those that are live after it, as in a `Closure`."""

    block: str
    variables: dict[str, Any]
    next: int | None  # it comes earlier in the list


class Reset(NamedTuple):
    outside: int | None
    level: int


class Handler(NamedTuple):
    """Two that share their `clauses` are one handler, which was captured and put back."""

    outside: int | None
    clauses: dict[str, tuple[int, bool]]  # the closure, and whether it takes the continuation
    result: int


Delimiter = Reset | Handler  # a list of them has the outermost first


class Continuation(NamedTuple):
    """A call of it puts back `outermost` around its caller's frames, then the `delimiters`, and then the frames."""

    outermost: Delimiter
    delimiters: list[Delimiter]
    frame: int | None


class Escape(NamedTuple):
    delimiters: list[Delimiter]
    frame: int | None
    is_expired: bool  # it was taken in a call from Python, which has returned


Meaning = ClosureNumber | Continuation | Escape


class Function(NamedTuple):
    """What a `blank_function` stands for."""

    blank: CompiledFunction
    meaning: Meaning
    was_argument: bool
    was_result: bool


class Attributes(NamedTuple):
    """What a `blank_instance` or a `blank_class` holds."""

    blank: Forkable | ForkableClass
    values: dict[str, Any]


class Snapshot(NamedTuple):
    program: bytes  # see `programs.py`
    primitives: list[Primitive]
    constants: dict[str, Any]
    depth: int
    operation: str
    argument: Any
    arguments: tuple[Any, ...]  # that the program's value is yet to be called with
    frame: int | None
    delimiters: list[Delimiter]
    frames: list[Frame]
    closures: list[Closure]
    functions: list[Function]
    attributes: list[Attributes]
    imported: list[Any]  # the Python functions whose results are converted


def blank_function() -> CompiledFunction:
    return CompiledFunction()


def blank_instance(cls: type[Forkable]) -> Forkable:
    return object.__new__(cls)


def blank_class(kind: type[ForkableClass], name: str, bases: tuple[type, ...], slots: dict[str, Any]) -> ForkableClass:
    return type.__new__(kind, name, bases, slots)


def fill(blank: Forkable, attributes: dict[str, Any]) -> None:
    """For an instance whose hash depends on its attributes, which therefore do not wait for the `Snapshot`."""
    set_attributes(blank, attributes)


def data(parts: list[Any] | None, tag: str, *fields: Any) -> Any:
    """A list cell, a sum or a variant. `parts` is only there to be pickled before the fields."""
    return construct(tag, fields)
