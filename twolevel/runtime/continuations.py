"""Shift, reset and escape, for code in CPS. `control.py` says what frames and delimiters are."""

from typing import Any

from twolevel.runtime.control import (
    CALLBACK,
    EMPTY,
    HANDLER,
    Code,
    Delimiters,
    Frame,
    Run,
    Step,
    Unwinding,
    delimit,
    level_of,
    thread,
)
from twolevel.values import (
    CANNOT_CROSS,
    UNWIND,
    Fault,
    packed,
)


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
