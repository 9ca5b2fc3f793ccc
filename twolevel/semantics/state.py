"""What the machine's registers hold. Each is a linked list, so that a continuation can share it.

The *frames* reach to the nearest delimiter. The *delimiters* each have the frames that wait outside them: resets,
handlers, and last the Python call that the program is running under, if any.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast, final

from twolevel.semantics.instructions import Code, Handle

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


def delimited(level: int, frames: Frames, outer: Delimiter | None, handler: Handler | None = None) -> Delimiter | None:
    # A reset directly inside one of its level or higher can catch nothing more, and would make a loop take space.
    is_redundant = level != HANDLER and frames is None and (outer is None or outer.level >= level)
    return outer if is_redundant else Delimiter(level, frames, outer, handler)


def split(
    delimiters: Delimiter | None, passes: Callable[[Delimiter], bool]
) -> tuple[list[Delimiter], Delimiter | None]:
    """The innermost ones that pass the test, and the others. Nothing passes a call from Python."""
    crossed = []
    while delimiters is not None and delimiters.level >= HANDLER and passes(delimiters):
        crossed.append(delimiters._replace(outer=None))
        delimiters = delimiters.outer
    return crossed, delimiters


def handler_of(operation: str, delimiters: Delimiter | None) -> Delimiter | None:
    """The nearest with a clause for the operation, even outside a Python call."""
    while delimiters is not None and not (delimiters.handler and operation in delimiters.handler.code.clauses):
        delimiters = delimiters.caller if delimiters.level == CALLBACK else delimiters.outer
    return delimiters
