"""Operations and their handlers, for compiled code. One that nothing handles is a pause, or else an error."""

import sys
from types import FrameType
from typing import Any

from twolevel.operators.failures import raisable
from twolevel.runtime.continuations import (
    Continuation,
)
from twolevel.runtime.control import (
    EMPTY,
    HANDLER,
    IN_PLACE,
    Code,
    Delimiters,
    Frame,
    Run,
    Step,
    Thrown,
    delimit,
    divert,
    thread,
)
from twolevel.values import (
    CANNOT_CROSS,
    ERROR,
    RAISE,
    UNWIND,
    Fault,
    error_argument,
    exception_of,
    packed,
    unhandled_fault,
)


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
