"""What compiled code runs on. A script gets a copy of the definitions that it needs.

Every function takes `depth`, the number of calls that it may still nest. It is in one of two styles.

A direct function returns its value. Out of depth it returns None instead, and each caller in turn saves what it had
left to do; the trampoline then goes on from an empty stack.

A function in CPS also takes `k`, a frame `(segment, next frame, *variables)`. It returns what the trampoline is to
call next, as `(function, arguments)`; or `(None, result)`.
"""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from twolevel.values import CANNOT_CROSS, Fault, fail, mismatch, show_value, unhandled, wrong_count

HANDLER = 0  # the level of a delimiter that is not a reset
CALLBACK = -1


class Failure(Exception):
    """A run-time error: its message, then its line and column in the source, if they are known."""


class Unwinding(BaseException):
    """Leaves a call of Python code. Its arguments are the run that is to go on, and what that is to call."""


class Module(NamedTuple):
    """`sites` gives, for a function and a line in it, the source's line and column; and for a call, what it calls."""

    namespace: dict[str, Any]
    sites: dict[str, dict[int, tuple[Any, ...]]]
    depth: int


class Run:
    """One trampoline. `delimiters` is a linked list of `(level, k, outer delimiters, clauses or the calling run)`."""

    __slots__ = ("delimiters", "module", "outer")
    delimiters: Any
    module: Module
    outer: "Run | None"


class Thread(threading.local):
    run: Any = None
    saved: Any = None  # while direct functions return None: the call that was put off, then their frames


thread = Thread()


def postpone(function: Any, *arguments: Any) -> None:
    thread.saved = [(directly, (function, *arguments))]


def divert(function: Any, *arguments: Any) -> None:
    """As `postpone`, for a function in CPS."""
    thread.saved = [(function, arguments)]


def save(segment: Any, *variables: Any) -> None:
    thread.saved.append((segment, variables))


def resume(k: Any) -> Any:
    """Put the saved frames on `k`, and make the call that was put off."""
    saved, thread.saved = thread.saved, None
    for segment, variables in saved[:0:-1]:
        k = (segment, k) + variables  # noqa: RUF005  (this is quicker)
    function, arguments = saved[0]
    return function, (k, *arguments)


def directly(depth: int, k: Any, function: Any, *arguments: Any) -> Any:
    result = function(depth, *arguments)
    return resume(k) if result is None and thread.saved else (k[0], (k, result))


def check_call(function: Any, hidden: int, given: int) -> None:
    """`hidden` counts the depth, and the continuation if the function takes one."""
    if not callable(function):
        raise mismatch("a call", "a function", function)
    code = function.__code__
    if code.co_argcount - hidden != given and not code.co_flags & 4:  # one with *arguments checks for itself
        raise wrong_count(code.co_argcount - hidden, given)


def as_direct(function: Any) -> Any:
    def adapted(depth: int, *arguments: Any) -> None:
        check_call(function, 2, len(arguments))
        return divert(function, *arguments)

    return adapted


def as_cps(function: Any) -> Any:
    def adapted(depth: int, k: Any, *arguments: Any) -> Any:
        check_call(function, 1, len(arguments))
        return directly(depth - 1, k, function, *arguments) if depth > 0 else (directly, (k, function, *arguments))

    return adapted


def finish(depth: int, frame: Any, value: Any) -> Any:
    """The empty continuation: go on outside the nearest delimiter."""
    run = thread.run
    if run.delimiters is None or run.delimiters[0] == CALLBACK:
        return None, value
    level, k, run.delimiters, detail = run.delimiters
    return (detail[None], (k, value)) if level == HANDLER else (k[0], (k, value))


EMPTY = (finish,)


def delimit(run: Run, level: int, k: Any, detail: Any = None) -> None:
    outer = run.delimiters
    if level == HANDLER or k is not EMPTY or (outer is not None and outer[0] < level):
        run.delimiters = level, k, outer, detail


def split(delimiters: Any, level: int) -> tuple[list[Any], Any]:
    """Those below a level, outermost first; and the rest."""
    crossed = []
    while delimiters is not None and CALLBACK < delimiters[0] < level:
        crossed.append((delimiters[0], delimiters[1], delimiters[3]))
        delimiters = delimiters[2]
    return crossed[::-1], delimiters


def continuation(k: Any, crossed: list[Any], level: int, detail: Any, adapt: Any) -> Any:
    def reinstate(depth: int, caller: Any, value: Any) -> Any:
        run = thread.run
        delimit(run, level, caller, detail)
        for lower, outside, clauses in crossed:
            run.delimiters = lower, outside, run.delimiters, clauses
        return k[0], (k, value)

    return adapt(reinstate) if adapt else reinstate


def reset(k: Any, level: int, body: Any) -> Any:
    delimit(thread.run, level, k)
    return body, (EMPTY,)


def shift(k: Any, level: int, body: Any, adapt: Any = None) -> Any:
    run = thread.run
    crossed, rest = split(run.delimiters, level)
    if rest is not None and rest[0] == CALLBACK:
        raise Fault(CANNOT_CROSS)
    run.delimiters = rest
    return body, (EMPTY, continuation(k, crossed, level, None, adapt))


def jump_to(k: Any) -> Any:
    """An escape, in a program with no handler that calls no Python code."""
    return lambda depth, caller, value: k[0](depth - 1, k, value)


def escape_to(k: Any) -> Any:
    crossed, home = split(thread.run.delimiters, 1)
    home = home if home is not None and home[0] == CALLBACK else None  # then it holds in that callback alone

    def arrive(depth: int, caller: Any, value: Any) -> Any:
        run = thread.run
        rest = split(run.delimiters, 1)[1]
        if rest is not None and rest[0] == CALLBACK and rest is not home:
            raise Unwinding(rest[3], arrive, (None, value))
        if home is not None and rest is not home:
            raise Fault(CANNOT_CROSS)
        for level, outside, clauses in crossed:
            rest = level, outside, rest, clauses
        run.delimiters = rest
        return k[0], (k, value)

    return arrive


def handle(k: Any, body: Any, clauses: dict[str | None, Any]) -> Any:
    """Under None is the last arm; under an operation, its arm, whether that resumes, and its continuation's adapter."""
    delimit(thread.run, HANDLER, k, clauses)
    return body, (EMPTY,)


def handler_of(operation: str) -> tuple[Run, list[Any], Any]:
    """The run that it is in, the delimiters inside it, and the handler or None."""
    run, crossed = thread.run, []
    at = run.delimiters
    while at is not None and not (at[0] == HANDLER and operation in at[3]):
        if at[0] == CALLBACK:
            run = at[3]
            at = run.delimiters
        else:
            crossed.append((at[0], at[1], at[3]))
            at = at[2]
    return run, crossed[::-1], at


def perform(k: Any, operation: str, argument: Any, *cause: Any) -> Any:
    run, crossed, handler = handler_of(operation)
    if handler is None:
        return fail(*cause) if cause else unhandled(operation)
    _, outside, outer, clauses = handler
    arm, resumes, adapt = clauses[operation]
    if run is not thread.run:
        raise Fault(CANNOT_CROSS) if resumes else Unwinding(run, performing, (None, operation, argument))
    run.delimiters = outer
    return arm, (outside, argument, continuation(k, crossed, HANDLER, clauses, adapt)) if resumes else (
        outside,
        argument,
    )


def performing(depth: int, k: Any, operation: str, argument: Any) -> Any:
    return perform(k, operation, argument)


def room(wanted: int) -> int:
    """How deep compiled code may go: half of what the caller has left, at most."""
    try:
        sys._getframe((sys.getrecursionlimit() - 2 * wanted) // 4 if sys.getrecursionlimit() > 2 * wanted else 0)
    except ValueError:
        return wanted

    def probe(reached: int) -> int:
        try:
            return reached if reached == 2 * wanted else probe(reached + 1)
        except RecursionError:
            return reached

    return max(1, probe(0) // 2)


def explained(error: Exception, module: Module) -> Exception:
    """The program's own error, with its position. Any other keeps its type, and gains the position as a note."""
    site: tuple[Any, ...] = (None,)
    trace: Any = error.__traceback__
    while trace:
        frame, code = trace.tb_frame, trace.tb_frame.f_code
        if frame.f_globals is module.namespace:
            site = module.sites.get(code.co_name, {}).get(trace.tb_lineno - code.co_firstlineno) or site[:1]
        trace = trace.tb_next
    if isinstance(error, TypeError) and site[1:] and frame.f_globals is module.namespace:
        try:
            check_call(frame.f_locals.get(site[1], module.namespace.get(site[1])), *site[2:])
        except Fault as fault:
            error = fault
    if isinstance(error, Fault):
        return Failure(str(error), site[0])
    if site[0] and not hasattr(error, "__notes__"):
        error.add_note(f"at {site[0][0]}:{site[0][1]} of the compiled program")
    return error


def trampoline(module: Module, function: Callable[..., Any], arguments: tuple[Any, ...], fresh: bool = False) -> Any:
    """Call a direct function. Unless the run is `fresh`, it is a callback if the same program is waiting for Python."""
    run, depth = Run(), room(module.depth)
    run.module, run.outer = module, thread.run
    caller = None if fresh else run.outer
    while caller and caller.module is not module:
        caller = caller.outer
    run.delimiters = caller and (CALLBACK, None, None, caller)
    thread.run, thread.saved = run, None
    step, given = directly, (EMPTY, function, *arguments)
    try:
        while True:
            try:
                while step is not None:
                    step, given = step(depth, *given)
                return given
            except Unwinding as unwinding:
                target, step, given = unwinding.args
                if target is not run:
                    raise
    except Exception as error:
        if (told := explained(error, module)) is error:
            raise
        raise told from None
    finally:
        thread.run = run.outer


def main(module: Module, program: Any, source: str) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            print(show_value(trampoline(module, program, (), fresh=True)))
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except Failure as failure:
        message, where = failure.args
        sys.exit(f"{source}:{where[0]}:{where[1]}: {message}" if where else f"{source}: {message}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        sys.exit(141)
