"""The format of a snapshot. Stored pickles name what is here, so no name or field may change without a new version.

A snapshot is a gzip stream of two pickles. The first is a list of `Row`s, which build the values. The second is a
`State`, in which a value's persistent id is the number of its row. In version 1 it was a series of pickles that share
one memo, with a `Snapshot` last.

It speaks of the program only by the names in its IR, and holds that too. So it does not depend on how the back end
compiles. A frame or a closure is referred to by its number in the snapshot's list; None is the empty continuation.
"""

import pickle
from typing import Any, NamedTuple

from transforms.python.pausing.forkable import Forkable, ForkableClass, copy_of_class, set_attributes
from twolevel.errors import TwoLevelError
from twolevel.primitives import Primitive
from twolevel.runtime.boundary import CompiledFunction
from twolevel.values import construct

VERSION = 2
PROTOCOL = 5  # of pickle
GZIP = 31  # zlib's `wbits` for that format, which has a checksum


class SnapshotError(TwoLevelError, pickle.PicklingError, pickle.UnpicklingError):
    """A paused program cannot be forked or pickled, or its pickle cannot be loaded."""


# A function and its operands, among which `(n,)` is the result of the row `n` before. With None for the function, it is
# a reference to an object that is outside the snapshot.
Row = tuple[Any, ...]


class SavedUnit(NamedTuple):
    """A compiled program. Any later version can compile its `program` again, if the `code_version` is not its own."""

    program: bytes  # see `transforms/python/storing.py`
    hosts: list[Any]  # the primitives and the constants that it refers to by number
    free: dict[str, Any]
    options: dict[str, Any]  # fields of `Settings`
    code_version: bytes
    code: bytes


class NamedUnit(NamedTuple):
    """One that is outside the snapshot."""

    name: str
    fingerprint: bytes


class ClosureNumber(NamedTuple):
    """In `variables`, under a function's name: its closure, where that is only called from here on."""

    number: int


class Closure(NamedTuple):
    """`variables` leaves out the program's free names, and the functions that need no others."""

    function: str
    variables: dict[str, Any]
    unit: int = 0


class Frame(NamedTuple):
    """The transfer of `block` waits for a value. `variables` are those that are live after it, as in a `Closure`."""

    block: str
    variables: dict[str, Any]
    next: int | None  # it comes earlier in the list
    unit: int = 0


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


class Adapted(NamedTuple):
    """A function that takes any number of arguments."""

    adapter: tuple[Any, ...]  # the function that it calls, and the fields of a `Signature`


Meaning = ClosureNumber | Continuation | Escape | Adapted


class Function(NamedTuple):
    """What a `blank_function` stands for."""

    blank: CompiledFunction
    meaning: Meaning
    was_argument: bool  # no longer read
    is_older: bool  # it was not made by the run that is saved


class State(NamedTuple):
    units: list[SavedUnit | NamedUnit]  # the one that was started is first
    operation: str
    argument: Any
    arguments: tuple[Any, ...]  # that the program's value is yet to be called with
    frame: int | None
    delimiters: list[Delimiter]
    frames: list[Frame]
    closures: list[Closure]
    functions: list[Function]
    imported: list[Any]  # the Python functions whose results are converted


def blank_function() -> CompiledFunction:
    return CompiledFunction()


def blank_instance(cls: type[Forkable]) -> Forkable:
    return object.__new__(cls)


# Only version 1 has the rest.


class Attributes(NamedTuple):
    """What a `blank_instance` or a `blank_class` holds."""

    blank: Forkable | ForkableClass
    values: dict[str, Any]


class Snapshot(NamedTuple):
    program: bytes
    primitives: list[Primitive]
    constants: dict[str, Any]
    depth: int
    operation: str
    argument: Any
    arguments: tuple[Any, ...]
    frame: int | None
    delimiters: list[Delimiter]
    frames: list[Frame]
    closures: list[Closure]
    functions: list[Function]
    attributes: list[Attributes]
    imported: list[Any]


def blank_class(kind: type[ForkableClass], name: str, bases: tuple[type, ...], slots: dict[str, Any]) -> ForkableClass:
    return copy_of_class(kind, name, bases, slots)


def fill(blank: Forkable, attributes: dict[str, Any]) -> None:
    """For an instance whose hash depends on its attributes, which therefore do not wait for the `Snapshot`."""
    set_attributes(blank, attributes)


def data(parts: list[Any] | None, tag: str, *fields: Any) -> Any:
    """A list cell, a sum or a variant. `parts` is only there to be pickled before the fields."""
    return construct(tag, fields)
