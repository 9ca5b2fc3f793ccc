"""From an exception in compiled code to the source's call stack. It costs nothing until something fails.

The stack has three parts: the frames outside each delimiter, those that the innermost function in CPS was given, and
the direct calls since then, which are in Python's own traceback.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from types import FrameType, TracebackType

from twolevel.errors import EvaluationError
from twolevel.operators.failures import reported
from twolevel.runtime.control import EMPTY, Delimiters, Frame, Run, check_call, directly
from twolevel.runtime.handlers import failing, is_trampoline, pause, perform, raising
from twolevel.runtime.module import Module, Site, module_of
from twolevel.stacks import (
    CaughtStack,
    StackEntry,
    caught_stack,
    is_from_callback,
    is_shallow,
    mark_from_callback,
    set_source_stack,
    show_stack,
    source_stack,
)
from twolevel.values import Fault

GIVEN_FRAMES = (directly, pause, perform, raising, failing)  # each as its `k`

Call = tuple[FrameType, int]  # a frame, and the offset of the instruction that it had got to


def waiting_in(k: Frame) -> Iterator[StackEntry]:
    """The calls that frames wait for, innermost first."""
    while k is not None and k is not EMPTY:
        segment, k, *_ = k
        if module := module_of(segment):
            yield from module.entries(module.source_map.frames.get(segment.__name__))


def waiting_outside(delimiters: Delimiters) -> Iterator[StackEntry]:
    """The calls that the frames outside each delimiter wait for, innermost first."""
    while delimiters is not None:
        _, outside, delimiters, _ = delimiters
        yield from waiting_in(outside)


def calls_inside(trace: TracebackType | None) -> list[Call]:
    """From the code that caught the exception inwards, up to the next trampoline."""
    found: list[Call] = []
    while trace and not (found and is_trampoline(trace.tb_frame)):
        found.append((trace.tb_frame, trace.tb_lasti))
        trace = trace.tb_next
    return found


def calls_outside(trace: TracebackType | None) -> list[Call]:
    """From there outwards. These are still running, so where they are now must be noted."""
    found = []
    frame = trace.tb_frame if trace else None
    while frame and frame.f_code.co_name != "trampoline" and (frame := frame.f_back):
        found.append((frame, frame.f_lasti))
    return found


def site_of(call: Call) -> Site | None:
    frame, offset = call
    code = frame.f_code
    module = frame.f_globals.get("MODULE")
    if type(module) is not Module or not (sites := module.source_map.lines.get(code.co_name)):
        return None
    line = next((line for start, end, line in code.co_lines() if start <= offset < end), None)
    return sites.get(line - code.co_firstlineno) if line else None


def entries_of(calls: Iterable[Call], delimiters: Delimiters) -> Iterator[StackEntry]:
    """Both are innermost first."""
    for call, caller in pairwise([*calls, None]):
        assert call
        frame, _ = call
        if site := site_of(call):
            yield from frame.f_globals["MODULE"].entries(site[0])
        # Compiled code that calls one of these has the same frames, and knows its own position too.
        is_given = any(frame.f_code is each.__code__ for each in GIVEN_FRAMES) and not (caller and site_of(caller))
        if (site or is_given) and "k" in frame.f_locals:
            yield from waiting_in(frame.f_locals["k"])
            break  # in CPS a return is a call, so the Python frames further out are finished
    yield from waiting_outside(delimiters)


def wrong_call(error: BaseException) -> Fault | None:
    """Compiled code does not test a callee. Python raises `TypeError` for it, and this says what was wrong."""
    if type(error) is not TypeError or caught_stack(error):
        return None
    *_, call = calls_inside(error.__traceback__)
    site = site_of(call)
    if site is None or len(site) == 1:
        return None
    _, name, hidden, given = site
    frame, _ = call
    callee = frame.f_locals.get(name, frame.f_globals.get(name))
    try:
        check_call(getattr(callee, "entry", callee), hidden, given)
    except Fault as fault:
        return fault
    return None


def with_stack(error: BaseException, run: Run) -> BaseException:
    """For one that has just been caught. It keeps the stack that it gets here, which is worked out if it is wanted."""
    if caught_stack(error):
        return error
    trace = error.__traceback__
    outside = calls_outside(trace)
    delimiters = run.delimiters
    in_callback = source_stack(error) if is_from_callback(error) else ()

    def entries() -> Iterator[StackEntry]:
        return entries_of([*calls_inside(trace)[::-1], *outside], delimiters)

    if type(error) is TypeError:
        error = wrong_call(error) or error
    position = next(entries(), StackEntry(None, None)).position if isinstance(error, Fault) else None
    vars(error)["source_stack"] = CaughtStack(lambda: [*list(entries())[::-1], *in_callback], run, position)
    return error


def as_seen(error: BaseException, run: Run) -> BaseException:
    """What a `Try`, or Python, is given. The program's own failure becomes an `EvaluationError`."""
    error = with_stack(error, run)
    if isinstance(error, Fault):
        stack = vars(error)["source_stack"]
        error = reported(error, stack.position)
        vars(error)["source_stack"] = stack
    return error


def explained(error: BaseException, run: Run) -> BaseException:
    """For one that leaves the run. It gains the stack, as a note too."""
    error = as_seen(error, run)
    caught = vars(error)["source_stack"]
    if run.is_callback and caught.owner is not run:  # the code that waits caught it, and handed it in
        return error
    stack = source_stack(error)
    position = stack[-1].position if stack else None
    if not is_shallow(stack):
        note: str | None = show_stack(stack)
    else:
        note = f"at {position} of the compiled program" if position and type(error) is not EvaluationError else None
    set_source_stack(error, stack, note)
    if run.is_callback:
        mark_from_callback(error)
    return error
