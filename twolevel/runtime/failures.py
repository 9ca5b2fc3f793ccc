"""From an exception in compiled code to the source's call stack. It costs nothing until something fails.

The stack has three parts: the frames outside each delimiter, those that the innermost function in CPS was given, and
the direct calls since then, which are in Python's own traceback.
"""

from types import FrameType, TracebackType

from twolevel.errors import EvaluationError
from twolevel.runtime.control import EMPTY, Delimiters, Frame, Run, check_call, directly, pause
from twolevel.runtime.module import Module, Site, SourceMap
from twolevel.stacks import (
    StackEntry,
    is_from_callback,
    is_shallow,
    mark_from_callback,
    set_source_stack,
    show_stack,
    source_stack,
)
from twolevel.values import Fault


def waiting_in(k: Frame, source_map: SourceMap) -> list[StackEntry]:
    """The calls that frames wait for, innermost first."""
    found = []
    while k is not None and k is not EMPTY:
        found += source_map.entries(source_map.frames.get(k[0].__name__))
        k = k[1]
    return found


def waiting_outside(delimiters: Delimiters, source_map: SourceMap) -> list[StackEntry]:
    """The calls that the frames outside each delimiter wait for, innermost first."""
    found = []
    while delimiters is not None:
        _, outside, delimiters, _ = delimiters
        found += waiting_in(outside, source_map)
    return found


def own_frames(trace: TracebackType | None) -> list[tuple[FrameType, int]]:
    """Those under the trampoline that caught the exception, up to the next one; each with its line's offset."""
    found = []
    while trace and (trace := trace.tb_next) and trace.tb_frame.f_code.co_name != "trampoline":
        found.append((trace.tb_frame, trace.tb_lineno - trace.tb_frame.f_code.co_firstlineno))
    return found


def site_of(frame: FrameType, line: int, module: Module) -> Site | None:
    sites = module.source_map.lines.get(frame.f_code.co_name) if frame.f_globals is module.namespace else None
    return sites.get(line) if sites else None


def stack_at(frames: list[tuple[FrameType, int]], run: Run) -> list[StackEntry]:
    source_map = run.module.source_map
    stack: list[StackEntry] = []
    for frame, line in reversed(frames):
        if site := site_of(frame, line, run.module):
            stack += source_map.entries(site[0])
        if (site or frame.f_code in (directly.__code__, pause.__code__)) and "k" in frame.f_locals:
            stack += waiting_in(frame.f_locals["k"], source_map)
            break  # in CPS a return is a call, so the Python frames further out are finished
    stack += waiting_outside(run.delimiters, source_map)
    return stack[::-1]


def wrong_call(frame: FrameType, line: int, module: Module) -> Fault | None:
    """Compiled code does not test a callee. Python raises `TypeError` for it, and this says what was wrong."""
    site = site_of(frame, line, module)
    if site is None or len(site) == 1:
        return None
    _, name, hidden, given = site
    callee = frame.f_locals.get(name, module.namespace.get(name))
    try:
        check_call(getattr(callee, "entry", callee), hidden, given)
    except Fault as fault:
        return fault
    return None


def explained(error: Exception, run: Run) -> Exception:
    """The program's own failure becomes an `EvaluationError`. Any other keeps its type. Both gain the stack."""
    frames = own_frames(error.__traceback__)
    stack = stack_at(frames, run)
    if type(error) is TypeError and frames:
        error = wrong_call(*frames[-1], run.module) or error
    if is_from_callback(error):
        stack += source_stack(error)
    position = stack[-1].position if stack else None
    if isinstance(error, Fault):
        error = EvaluationError(str(error), position)
    if not is_shallow(stack):
        note: str | None = show_stack(stack)
    else:
        note = f"at {position} of the compiled program" if position and type(error) is not EvaluationError else None
    set_source_stack(error, stack, note)
    if run.is_callback:
        mark_from_callback(error)
    return error
