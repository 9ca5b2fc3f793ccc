"""What compiled code runs on: its two styles of call, and the control operators.

Every function takes `depth`, the number of calls that it may still nest.

A *direct* function returns its value. Out of depth, it puts off the call that it was about to make, and returns None.
Each caller in turn then saves what it had left to do, and the trampoline goes on from an empty stack.

A function *in CPS* also takes `k`, a frame `(segment, next frame, *variables)`. A segment is the code that goes on
after a call. The function returns what the trampoline is to call next, `(function, arguments)`; or `(None, result)`.

A handler with no continuation is a Python `try`. Only if its function is saved does it become a delimiter, where the
trampoline finds it. `exits.py` has what the two share.

Frames are tuples, and their items have no types that a checker could follow, so this module says `Any` of them.
"""

import sys
import threading
from types import FrameType, MethodType
from typing import Any

from twolevel.operators.arguments import wrong_counts
from twolevel.operators.failures import raisable
from twolevel.runtime.module import Module
from twolevel.values import (
    CANNOT_CROSS,
    ERROR,
    RAISE,
    UNWIND,
    Fault,
    error_argument,
    exception_of,
    mismatch,
    packed,
    unhandled_fault,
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


def split(delimiters: Delimiters, bound: int) -> tuple[list[Any], Delimiters]:
    """Those below a level, outermost first; and the rest."""
    crossed = []
    while delimiters is not None:
        level, outside, outer, detail = delimiters
        if not CALLBACK < level < bound:
            break
        crossed.append((level, outside, detail))
        delimiters = outer
    return crossed[::-1], delimiters


class Continuation:
    """A call of `reinstate` puts back a delimiter, then those that were `crossed` inside it, and then the frames."""

    __slots__ = ("clauses", "crossed", "frames", "level")

    def __init__(self, frames: Frame, crossed: list[Any], level: int, clauses: Any) -> None:
        self.frames = frames
        self.crossed = crossed
        self.level = level
        self.clauses = clauses

    def reinstate(self, depth: int, caller: Frame, *given: Any) -> Step:
        value = given[0] if len(given) == 1 else packed(given)
        run = thread.run
        if self.level == HANDLER:
            run.delimiters = HANDLER, caller, run.delimiters, self.clauses
        else:
            delimit(run, self.level, caller)
        for level, outside, detail in self.crossed:
            run.delimiters = level, outside, run.delimiters, detail
        k = self.frames
        return k[0](depth - 5, k, value) if depth > 0 else (k[0], (k, value))


def reset(k: Frame, level: int, body: Code) -> Step:
    delimit(thread.run, level, k)
    return body, (EMPTY,)


def shift(k: Frame, level: int, body: Code, adapt: Any = None) -> Step:
    run = thread.run
    crossed, rest = split(run.delimiters, level)
    if level_of(rest) == CALLBACK:
        raise Fault(CANNOT_CROSS)
    run.delimiters = rest
    taken = Continuation(k, crossed, level, None).reinstate
    return body, (EMPTY, adapt(taken) if adapt else taken)


def jump_to(k: Frame) -> Code:
    """An escape, in a program with no handler that calls no Python code."""
    return lambda depth, caller, *given: k[0](depth - 1, k, given[0] if len(given) == 1 else packed(given))


def escape_to(k: Frame) -> Code:
    return Escape(k, thread.run.delimiters, thread.run).arrive


def divergence(here: Delimiters, there: Delimiters) -> tuple[list[Delimiters], list[Delimiters]]:
    """The path outwards from each, over handlers. Both stop where they meet, so what is further out takes no time."""
    paths = [here], [there]
    seen = {id(here), id(there)}
    while here is not there and HANDLER in (level_of(paths[0][-1]), level_of(paths[1][-1])):
        for path in (path for path in paths if level_of(path[-1]) == HANDLER):
            _, _, outer, _ = path[-1]
            path.append(outer)
            if id(outer) in seen:
                left, entered = (each[: list(map(id, each)).index(id(outer)) + 1] for each in paths)
                return left, entered
            seen.add(id(outer))
    return paths


class Escape:
    """A call of `arrive` drops its caller's frames and handlers, and puts back its own: `frames`, under `target`.

    One that was taken in a callback, with no reset, holds in that callback alone.
    """

    __slots__ = ("frames", "progress", "taken_in", "target")

    def __init__(self, frames: Frame, target: Delimiters, taken_in: Run) -> None:
        self.frames = frames
        self.target = target
        self.taken_in = taken_in
        self.progress: Any = None  # the delimiters after the last cleanup, and the cleanups that were still to run

    def arrive(self, depth: int, caller: Frame, *given: Any) -> Step:
        value = given[0] if len(given) == 1 else packed(given)
        run = thread.run
        if run.delimiters is not self.target or run is not self.taken_in:
            expected, leaving = self.progress or (None, None)
            if leaving := (leaving if run.delimiters is expected else None) or self.move(run, value):
                return self.clean_up(run, leaving, value)
        k = self.frames
        return k[0], (k, value)

    def move(self, run: Run, value: Any) -> Any:
        """Change the run's delimiters; unless there are cleanups to run first, which it gives as nested pairs."""
        (*left, here), (*entered, there) = divergence(run.delimiters, self.target)
        kept = {id(clauses) for *_, clauses in entered}  # a handler that was captured and put back is the same one
        leaving: Any = None
        for handler in reversed(left):
            *_, clauses = handler
            leaving = (handler, leaving) if UNWIND in clauses and id(clauses) not in kept else leaving
        if leaving:
            return leaving
        if here is not there and level_of(here) == CALLBACK:
            *_, waiting = here
            raise Unwinding(waiting, self.arrive, (None, value)) if waiting else Fault(CANNOT_CROSS)
        waits_elsewhere = (
            here is None and run is not self.taken_in and not self.taken_in.is_over
        )  # it would go on twice
        if waits_elsewhere or (here is not there and level_of(there) == CALLBACK):
            raise Fault(CANNOT_CROSS)
        for level, outside, _, clauses in reversed(entered) if here is not there else ():
            here = level, outside, here, clauses
        run.delimiters = self.target if here is there else here
        return None

    def clean_up(self, run: Run, leaving: Any, value: Any) -> Step:
        (_, outside, run.delimiters, clauses), others = leaving
        self.progress = others and (run.delimiters, others)
        arm, _, _ = clauses[UNWIND]
        return arm, (outside, jump_exit(run, self.arrive, value))


def jump_exit(run: Run, arrive: Code, value: Any) -> Any:
    """What a cleanup holds of an escape. It is made of the program's values, since the cleanup may pause."""
    if not run.module.may_pause:
        return UNWIND, (arrive, value)
    _, cps_class = run.module.link.classes
    return UNWIND, (cps_class.of(arrive), value)


def handle(k: Frame, body: Code, clauses: dict[str | None, Any]) -> Step:
    """Under None is the last arm; under an operation, its arm, how that resumes, and its continuation's adapter."""
    delimit(thread.run, HANDLER, k, clauses)
    return body, (EMPTY,)


def delimiters_between(inner: Delimiters, outer: Delimiters) -> list[Any]:
    """Outermost first."""
    crossed = []
    while inner is not outer:
        level, outside, inner, detail = inner
        crossed.append((level, outside, detail))
    return crossed[::-1]


def handler_of(operation: str, delimiters: Delimiters, or_else: str | None = None) -> Delimiters:
    """The nearest of the run's own handlers that has a clause for either operation; or None."""
    while delimiters is not None:
        level, _, outer, clauses = delimiters
        if level == HANDLER and (operation in clauses or (or_else is not None and or_else in clauses)):
            return delimiters
        delimiters = outer
    return None


def resumer_of_errors(run: Run) -> Delimiters:
    """The nearest handler that takes a failure, if it does so with a continuation."""
    if (handler := handler_of(ERROR, run.delimiters, RAISE)) is None:
        return None
    *_, clauses = handler
    _, resumes, _ = clauses.get(ERROR, (None, False, None))
    return handler if resumes else None


def catching_frame(operation: str, frame: FrameType | None) -> FrameType | None:
    """From there outwards: the first Python frame that is in a `try` for the operation, or else the trampoline's."""
    while frame is not None:
        if frame.f_code.co_exceptiontable:  # most functions have no `try` at all
            code = frame.f_code
            lines = frame.f_globals.get("CATCHES", {}).get(code.co_name)
            if code.co_name == "trampoline" or (
                lines and operation in lines.get(frame.f_lineno - code.co_firstlineno, ())
            ):
                break
        frame = frame.f_back
    return frame


def is_trampoline(frame: FrameType | None) -> bool:
    return frame is None or frame.f_code.co_name == "trampoline"


def throw(operation: str, argument: Any) -> None:
    """Perform it, in direct style. If no `try` on Python's stack takes it, the frames are saved for `perform`."""
    if not is_trampoline(catching_frame(operation, sys._getframe(1))):
        raise Thrown(operation, argument)
    divert(performing, operation, argument)


def is_caught_outside(operation: str, run: Run) -> bool:
    """Whether a clause takes it in the code that waits for this callback. That clause cannot have a continuation."""
    frame = catching_frame(operation, sys._getframe(1))
    link = run.module.link
    while frame and run.outer:
        run = run.outer
        frame = catching_frame(operation, frame.f_back)
        if run.module.link is not link and operation in run.module.handles:  # its handler may have been compiled away
            raise Fault(f"#{operation} cannot reach the handler of another unit; compile both with linked=True")
        if not is_trampoline(frame):
            return True
        if handler := handler_of(operation, run.delimiters):
            *_, clauses = handler
            _, resumes, _ = clauses[operation]
            if resumes:
                raise Fault(CANNOT_CROSS)
            return True
        if run.module.link is link and not run.is_callback:
            break
    return False


def perform(k: Frame, operation: str, argument: Any) -> Step:
    run = thread.run
    inside = handler = run.delimiters
    if handler is None or handler[0] != HANDLER or operation not in handler[3]:  # it is mostly the nearest
        handler = resumer_of_errors(run) if operation == ERROR else handler_of(operation, inside)
        if handler is None:
            return unhandled_here(k, operation, argument)
    _, outside, outer, clauses = handler
    arm, resumes, adapt = clauses[operation]
    if not resumes and handler is not inside and handler_of(operation, inside, UNWIND) is not handler:
        raise Thrown(operation, argument)  # the trampoline runs the cleanups on its way
    run.delimiters = outer
    if resumes is IN_PLACE:
        return arm, ((leave_clause, outside, k, inside, handler), argument, resume_in_place)
    if resumes:
        crossed = [] if inside is handler else delimiters_between(inside, handler)
        taken = Continuation(k, crossed, HANDLER, clauses).reinstate
        return arm, (outside, argument, adapt(taken) if adapt else taken)
    return arm, (outside, argument)


def unhandled_here(k: Frame, operation: str, argument: Any) -> Step:
    run = thread.run
    if operation != ERROR and run.can_pause:
        return pause, (k, operation, argument)
    if operation != ERROR and run.outer and is_caught_outside(operation, run) and run.waiting:
        raise Thrown(operation, argument)
    while run.waiting:
        run = run.waiting
    if operation != ERROR and (run.can_pause or (run.module.may_pause and not run.module.is_linked)):
        return pause, (k, operation, argument)  # which says why it cannot
    raise unhandled_fault(operation, argument)


def raising(depth: int, k: Frame, raised: Any) -> Step:
    """Raise it; unless the clause that is to take it has a continuation."""
    error = raisable(raised)
    if isinstance(error, Exception) and resumer_of_errors(thread.run):
        return perform(k, ERROR, error_argument(error))
    raise error


def failing(depth: int, k: Frame, operation: str, argument: Any, cause: Any) -> Step:
    """Perform an operation that has a cause, which is its error if nothing else takes it."""
    run = thread.run
    if resumer_of_errors(run) if operation == ERROR else handler_of(operation, run.delimiters):
        return perform(k, operation, argument)
    error = exception_of(cause)
    if operation == ERROR:
        vars(error)["error_argument"] = argument
    raise error.with_traceback(error.__traceback__ and error.__traceback__.tb_next)  # `k` says where it was caught


def pause(depth: int, k: Frame, operation: str, argument: Any) -> Step:
    """End the trampoline. Its result is the run, which no program can have as a value."""
    run = thread.run
    if not run.can_pause:
        raise Fault(f"#{operation} cannot pause the program inside a function that Python called")
    run.paused_at = k, operation, argument
    return None, run


def leave_clause(depth: int, frame: Frame, value: Any) -> Step:
    """A clause that ran in place has returned without resuming."""
    outside = frame[1]
    return outside[0], (outside, value)


def resume_in_place(depth: int, frame: Frame, *given: Any) -> Step:
    """The clause calls this last, so `frame` is the one that `perform` made, and nothing had to be captured."""
    _, outside, k, inside, handler = frame
    run = thread.run
    _, _, outer, clauses = handler
    if run.delimiters is not outer:  # the clause performed something that was resumed under other delimiters
        return Continuation(k, delimiters_between(inside, handler), HANDLER, clauses).reinstate(depth, outside, *given)
    run.delimiters = inside
    value = given[0] if len(given) == 1 else packed(given)
    return k[0](depth - 5, k, value) if depth > 0 else (k[0], (k, value))


def performing(depth: int, k: Frame, operation: str, argument: Any) -> Step:
    return perform(k, operation, argument)
