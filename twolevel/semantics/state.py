"""What the machine's registers hold. Each is a linked list, so that a continuation can share it.

The *frames* reach to the nearest delimiter. The *delimiters* each have the frames that wait outside them: resets,
handlers, and last the Python call that the program is running under, if any.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast, final

from twolevel.semantics.instructions import Clause, Code, Handle
from twolevel.stacks import keep_source_stack
from twolevel.values import ERROR, RAISE, UNWIND

# A value, the environment that it extends, and a shortcut to one further out; `code.py` says which.
Environment: TypeAlias = tuple[Any, "Environment", "Environment"]

# The instruction that waits, its environment, the values of its operands so far, and the older frames.
Frames: TypeAlias = "tuple[Code, Environment, tuple[Any, ...], Frames] | None"

_empty: list[object] = [None, None]
_empty.append(_empty)  # its shortcut leads to itself
EMPTY = cast(Environment, _empty)


@final
@dataclass(slots=True, eq=False)
class Thunk(Code):
    """A suspended argument. As an instruction, it runs itself."""

    code: Code
    environment: Environment


class Handler(NamedTuple):
    code: Handle
    environment: Environment


# The levels of the delimiters that are no resets.
HANDLER = 0
CALLBACK = -1  # a call from Python
OTHER_THREAD = -2  # a call from Python, for which another thread is waiting


class Delimiter(NamedTuple):
    level: int
    frames: Frames = None
    outer: "Delimiter | None" = None
    handler: Handler | None = None
    caller: "Delimiter | None" = None  # for a callback, the delimiters of the code that called Python
    height: int = 0  # how many are outside it

    def over(self, outer: "Delimiter | None") -> "Delimiter":
        return Delimiter(self.level, self.frames, outer, self.handler, None, outer.height + 1 if outer else 0)

    def clause_for(self, operation: str) -> Clause | None:
        return self.handler.code.clauses.get(operation) if self.handler else None


@final
@dataclass(slots=True, eq=False)
class Exit(Code):
    """On its way out, to a clause for the operation that has no continuation; or to a `Try`, if it has an `error`."""

    operation: str
    argument: Any
    error: BaseException | None

    def taken_by(self, delimiter: Delimiter) -> tuple[Clause, Any] | None:
        """The clause, and what that is given."""
        if (clause := delimiter.clause_for(self.operation)) and not clause.resumes:
            return clause, self.argument
        if (clause := delimiter.clause_for(RAISE)) and isinstance(self.error, Exception):
            keep_source_stack(self.error)
            return clause, self.error
        return (clause, self) if (clause := delimiter.clause_for(UNWIND)) else None


@final
@dataclass(slots=True, eq=False)
class Jump(Code):
    """An escape that waits for a cleanup. If the delimiters are then the `expected`, `leaving` has the others."""

    call: Code
    leaving: "Leaving"
    expected: Delimiter | None


Leaving: TypeAlias = "tuple[Delimiter, Leaving] | None"


def delimited(level: int, frames: Frames, outer: Delimiter | None, handler: Handler | None = None) -> Delimiter | None:
    # A reset directly inside one of its level or higher can catch nothing more, and would make a loop take space.
    is_redundant = level != HANDLER and frames is None and (outer is None or outer.level >= level)
    return outer if is_redundant else Delimiter(level, frames, outer, handler, None, outer.height + 1 if outer else 0)


def split(
    delimiters: Delimiter | None, passes: Callable[[Delimiter], bool]
) -> tuple[list[Delimiter], Delimiter | None]:
    """The innermost ones that pass the test, and the others. Nothing passes a call from Python."""
    crossed = []
    while delimiters is not None and delimiters.level >= HANDLER and passes(delimiters):
        crossed.append(delimiters.over(None))
        delimiters = delimiters.outer
    return crossed, delimiters


class Divergence(NamedTuple):
    """The handlers that a jump leaves and enters, innermost first; and what is outside each of those lists."""

    left: list[Delimiter]
    entered: list[Delimiter]
    here: Delimiter | None
    there: Delimiter | None

    def cleanups(self) -> Leaving:
        """A handler that was captured and put back is still the same one."""
        kept = {id(each.handler) for each in self.entered}
        leaving: Leaving = None
        for each in reversed(self.left):
            if each.clause_for(UNWIND) and id(each.handler) not in kept:
                leaving = each, leaving
        return leaving


def divergence(here: Delimiter | None, there: Delimiter | None) -> Divergence:
    """It stops at the first delimiter that the two share, so it takes no time for those further out."""
    left = []
    entered = []
    while here is not there:
        if there and there.handler and not (here and here.handler and here.height >= there.height):
            entered.append(there)
            there = there.outer
        elif here and here.handler:
            left.append(here)
            here = here.outer
        else:
            break
    return Divergence(left, entered, here, there)


def handler_of(operation: str, delimiters: Delimiter | None) -> Delimiter | None:
    """The nearest with a clause for the operation, even outside a Python call."""
    while delimiters is not None and not delimiters.clause_for(operation):
        delimiters = delimiters.caller if delimiters.level == CALLBACK else delimiters.outer
    return delimiters


def resumer_of_errors(delimiters: Delimiter | None) -> Delimiter | None:
    """The nearest that takes a failure, if that has a continuation. Python's own code has its turn first."""
    while delimiters is not None and not (delimiters.clause_for(ERROR) or delimiters.clause_for(RAISE)):
        delimiters = delimiters.outer
    return delimiters if delimiters and (clause := delimiters.clause_for(ERROR)) and clause.resumes else None
