"""What compiled code runs on: its two styles of call, and the state of a run.

Every function takes `depth`, the number of calls that it may still nest.

A *direct* function returns its value. Out of depth, it puts off the call that it was about to make, and returns None.
Each caller in turn then saves what it had left to do, and the trampoline goes on from an empty stack.

A function *in CPS* also takes `k`, a frame `(segment, next frame, *variables)`. A segment is the code that goes on
after a call. The function returns what the trampoline is to call next, `(function, arguments)`; or `(None, result)`.

A handler with no continuation is a Python `try`. Only if its function is saved does it become a delimiter, where the
trampoline finds it. `exits.py` has what the two share. `continuations.py` and `handlers.py` have the control operators.

Frames are tuples, and their items have no types that a checker could follow, so this module says `Any` of them.
"""

import threading
from types import MethodType
from typing import Any

from twolevel.operators.arguments import wrong_counts
from twolevel.runtime.module import Module
from twolevel.values import (
    mismatch,
    wrong_count,
)

Frame = Any
Code = Any  # a compiled function, in either style
Step = Any  # what a function in CPS returns
Delimiters = Any  # None, or `(level, the frames outside it, the outer delimiters, detail)`

HANDLER = 0  # the level of a handler, whose detail is its clauses
CALLBACK = -1  # that of a call from Python, whose detail is the run that waits for it; or None, if on another thread
IN_PLACE = "in place"  # how a clause resumes that only does so last; for any other it is True or False
VARIABLE_ARGUMENTS = 4  # among a code object's flags


class Unwinding(BaseException):
    """Leaves a call of Python code. Its arguments are the run that is to go on, and what that is to call."""


class Thrown(BaseException):
    """An operation on its way to a clause that has no continuation. Its arguments are the name and the argument."""


class Run:
    """A computation that a trampoline drives. `outer` is the run on this thread that was under way when it began."""

    __slots__ = (
        "delimiters",
        "in_binding",
        "is_callback",
        "is_over",
        "meter",
        "module",
        "outer",
        "paused_at",
        "waiting",
    )
    can_pause = False
    outer: "Run | None"
    paused_at: tuple[Frame, str, Any]  # the frames, the operation and its argument

    def __init__(self, module: Module, delimiters: Delimiters, meter: Any) -> None:
        self.module = module
        self.meter = meter  # if it has limits
        self.delimiters = delimiters
        self.is_callback = delimiters is not None
        self.waiting: Run | None = delimiters and delimiters[-1]  # for a callback on the same thread
        self.in_binding = False  # it is waiting for a Python function whose arguments and result are converted
        self.is_over = False


class Thread(threading.local):
    def __init__(self) -> None:
        self.run: Any = None
        self.saved: Any = None  # while direct functions return None: the call that was put off, then their frames
        self.steps: Any = None  # of the run's meter


thread = Thread()


def is_adapter(function: Code) -> bool:
    """Whether it is one of the run time's own that take any arguments. A compiled function calls its extra ones `_`."""
    code = function.__code__
    return bool(code.co_flags & VARIABLE_ARGUMENTS) and code.co_varnames[code.co_argcount] != "_"


def arity_of(function: Code, in_cps: bool) -> int:
    return int(function.__code__.co_argcount) - (2 if in_cps else 1)


def check_call(function: Code, hidden: int, given: int) -> None:
    """`hidden` counts the depth, and the continuation if the function takes one."""
    if not callable(function):
        raise mismatch("a call", "a function", function)
    code = function.__code__
    most = code.co_argcount - hidden
    if most != given and not is_adapter(function):  # an adapter checks for itself
        least = most - len(function.__defaults__ or ())
        takes_more = code.co_flags & VARIABLE_ARGUMENTS
        if least == most and not takes_more:
            raise wrong_count(most, given)
        if given < least or (given > most and not takes_more):
            raise wrong_counts(least, None if takes_more else most, given)


def postpone(function: Code, *arguments: Any) -> None:
    """Put off a call of a direct function. A wrong call fails here, where its position is known."""
    check_call(function, 1, len(arguments))
    if type(function) is MethodType:
        function(0, *arguments)  # an adapter checks the call, and puts it off
    else:
        thread.saved = [(directly, (function, *arguments))]


def divert(function: Code, *arguments: Any) -> None:
    """Put off a call of a function in CPS, which needs the frames."""
    thread.saved = [(function, arguments)]


def save(segment: Code, *variables: Any) -> None:
    """A frame; or with no segment, the clauses of a handler."""
    thread.saved.append((segment, variables))


def resume(k: Frame) -> Step:
    """Put the saved frames on `k`, and make the call that was put off."""
    saved = thread.saved
    thread.saved = None
    for segment, variables in saved[:0:-1]:
        if segment is None:
            delimit(thread.run, HANDLER, k, *variables)
            k = EMPTY
        else:
            k = (segment, k) + variables  # noqa: RUF005  (this is quicker)
    function, arguments = saved[0]
    return function, (k, *arguments)


def directly(depth: int, k: Frame, function: Code, *arguments: Any) -> Step:
    """Call a direct function from CPS."""
    result = function(depth, *arguments)
    return resume(k) if result is None and thread.saved else (k[0], (k, result))


def as_direct(function: Code) -> Code:
    """An adapter is a method of the function that it adapts."""
    return MethodType(call_as_direct, function)


def as_cps(function: Code) -> Code:
    return MethodType(call_as_cps, function)


def call_as_direct(function: Code, depth: int, *arguments: Any) -> None:
    check_call(function, 2, len(arguments))
    return divert(function, *arguments)


def call_as_cps(function: Code, depth: int, k: Frame, *arguments: Any) -> Step:
    check_call(function, 1, len(arguments))
    return directly(depth - 1, k, function, *arguments) if depth > 0 else (directly, (k, function, *arguments))


def without_adapters(code: Code) -> Code:
    while type(code) is MethodType and code.__func__ in (call_as_direct, call_as_cps):
        code = code.__self__
    return code


def finish(depth: int, frame: Frame, value: Any) -> Step:
    """The empty continuation: go on outside the nearest delimiter."""
    run = thread.run
    if run.delimiters is None:
        return None, value
    level, k, outer, clauses = run.delimiters
    if level == CALLBACK:
        return None, value
    run.delimiters = outer
    return (clauses[None], (k, value)) if level == HANDLER else (k[0], (k, value))


EMPTY = (finish,)


def level_of(delimiters: Delimiters) -> int | None:
    """That of the innermost."""
    return delimiters and delimiters[0]  # type: ignore[no-any-return]


def delimit(run: Run, level: int, k: Frame, clauses: Any = None) -> None:
    outer = run.delimiters
    # A reset directly inside one of its level or higher does nothing, and leaving it out keeps a loop's space constant.
    if level == HANDLER or k is not EMPTY or (outer is not None and outer[0] < level):
        run.delimiters = level, k, outer, clauses
