"""What stops a program that goes on too long, or recurs too deeply.

Compiled code takes one item of its link's `steps` for each step. The item is true if the program is to pause.
Depth costs the code nothing: it is given no more of Python's stack than the limit leaves, and is measured when that
has run out.
"""

import sys
import threading
from collections.abc import Iterator
from itertools import chain, repeat
from operator import attrgetter
from types import FrameType
from typing import Any, NoReturn

from twolevel.errors import LimitError
from twolevel.runtime.control import EMPTY, Code, Delimiters, Frame, Run, thread
from twolevel.runtime.handlers import is_trampoline, raising
from twolevel.runtime.module import Limits, Link

KNOWN_AT_LEAST = 1000  # frames whose depth is remembered
FRAMES_PER_CALL = 6  # at most, with the handlers that are written in place
MOST_UNMEASURED = 32  # calls by the trampoline, far from the limit. A continuation can add any number of frames


class OutOfSteps(BaseException):
    """No clause takes it, and a cleanup cannot take its first step. Its argument is the meter."""


class Meter:
    """What is left for one call from Python, or one resumption, with all its callbacks."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.is_spent = False
        self.steps = chain.from_iterable(self.stretches())
        self.place: Any = None  # of the trampoline's last call: the depth of its run, its frames and its delimiters
        self.depths: dict[int, tuple[object, int]] = {}  # by id: frames and delimiters, each with its depth

    def stretches(self) -> Iterator[Iterator[bool]]:
        max_steps, _, pause_every = self.limits
        left = sys.maxsize if max_steps is None else min(max_steps, sys.maxsize)
        first = min(left, pause_every or left)
        yield repeat(False, first)
        for _ in range(left - first):  # a callback cannot pause, so the pause waits for the first step after it
            yield repeat(thread.run.can_pause, 1)
        self.is_spent = True
        yield iter(self.stop, None)

    def stop(self) -> NoReturn:
        raise OutOfSteps(self)

    def depth_of_frames(self, k: Frame) -> int:
        new = []
        while k is not EMPTY and k is not None and id(k) not in self.depths:
            new.append(k)
            k = k[1]
        _, depth = self.depths.get(id(k), (None, 0))
        for frame in reversed(new):
            depth += 1
            self.depths[id(frame)] = frame, depth
        return depth

    def depth_of_delimiters(self, delimiters: Delimiters) -> int:
        new = []
        while delimiters is not None and id(delimiters) not in self.depths:
            new.append(delimiters)
            _, _, delimiters, _ = delimiters
        _, depth = self.depths.get(id(delimiters), (None, 0))
        for each in reversed(new):
            _, outside, _, _ = each
            depth += max(1, self.depth_of_frames(outside))
            self.depths[id(each)] = each, depth
        return depth

    def depth(self, k: Frame, delimiters: Delimiters) -> int:
        """It takes time only for the frames that are new."""
        most_known = KNOWN_AT_LEAST + 4 * (self.limits.max_depth or 0)
        if len(self.depths) > most_known:  # most are finished, and this keeps them alive
            self.depths.clear()
        return self.depth_of_frames(k) + self.depth_of_delimiters(delimiters)


def direct_calls(frame: FrameType | None) -> int:
    """How many compiled functions there are on Python's stack, from that frame out to the trampoline."""
    count = 0
    while frame and not is_trampoline(frame):
        count += frame.f_code.co_varnames[:1] == ("depth",) and "MODULE" in frame.f_globals
        frame = frame.f_back
    return count


def meter_for(limits: Limits | None, waiting: Run | None) -> Meter | None:
    """A run that another of the same program waits for uses up that one's steps."""
    meter: Meter | None = waiting and waiting.meter  # type: ignore[assignment]
    return meter or (limits and Meter(limits))


def count_with(link: Link, steps: Iterator[bool] | None) -> None:
    """Begin to, on this thread; or with None, end.

    To ask for the thread at each step would double the cost, so that is done only while several run the program.
    """
    with link.lock:
        stack = link.counting.setdefault(threading.get_ident(), [])
        if steps is None:
            del stack[-1:]
        else:
            stack.append(steps)
        if not stack:
            del link.counting[threading.get_ident()]
        innermost = [each[-1] for each in link.counting.values() if each]
        link.steps = innermost[0] if len(innermost) == 1 else map(next, map(attrgetter("steps"), repeat(thread)))


def drive(run: Run, depth: int, step: Code, given: Any) -> Any:
    """The trampoline's loop, for a run with limits."""
    meter = run.meter
    outer_steps = thread.steps
    outer_place = meter.place
    link = run.module.link
    try:
        thread.steps = meter.steps
        count_with(link, meter.steps)
        if meter.limits.max_depth:
            given = drive_within_depth(run, depth, step, given)
        else:
            while step is not None:
                step, given = step(depth, *given)
    finally:
        count_with(link, None)
        thread.steps = outer_steps
        meter.place = outer_place
    if meter.is_spent:  # Python code has swallowed the exception
        meter.stop()
    if given is run:
        run.meter = Meter(meter.limits)  # it has paused
    return given


def drive_within_depth(run: Run, depth: int, step: Code, given: Any) -> Any:
    meter = run.meter
    max_depth = meter.limits.max_depth
    base = 0
    if meter.place:  # this is a callback
        base, k, delimiters = meter.place
        base += meter.depth(k, delimiters) + direct_calls(sys._getframe(3))
    unmeasured = 0
    room = depth
    while step is not None:
        meter.place = base, given[0], run.delimiters
        if unmeasured:
            unmeasured -= 1
        else:
            left = max_depth - base - meter.depth(given[0], run.delimiters)
            room = max(1, min(depth, left))
            unmeasured = max(0, min(MOST_UNMEASURED, left // (FRAMES_PER_CALL * depth) - 1))
            if left < 0:
                step, given = raising, (given[0], LimitError(f"more than {max_depth:,} calls are under way"))
        step, given = step(room, *given)
    return given


def waits_with(run: Run | None, meter: Meter) -> bool:
    """Whether that run, or one further out, has the meter."""
    while run is not None and run.meter is not meter:
        run = run.outer
    return run is not None
