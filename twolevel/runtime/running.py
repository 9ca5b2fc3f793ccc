"""A compiled module, and the trampoline that runs its functions."""

import os
import sys
from types import FrameType
from typing import Any

from twolevel.errors import EvaluationError, LimitError
from twolevel.operators.failures import reported
from twolevel.runtime.control import EMPTY, Code, Run, Thrown, directly, thread
from twolevel.runtime.exits import caught
from twolevel.runtime.failures import explained
from twolevel.runtime.handlers import is_trampoline, pause
from twolevel.runtime.limits import OutOfSteps, drive, meter_for, waits_with
from twolevel.runtime.module import Module
from twolevel.stacks import is_shallow, show_stack, source_stack
from twolevel.values import show_value, unhandled_fault


def room(run: Run) -> int:
    """How deep compiled code may go: half of what the caller has left, at most.

    Where the stack is long, each run that waits further out leaves it less, since callbacks that nest go on nesting.
    """
    wanted = run.module.depth
    spare = sys.getrecursionlimit() - 2 * wanted
    try:
        sys._getframe(max(spare, 0) // 4)  # a call through C may count as four, so a stack this short is surely safe
    except ValueError:
        return wanted

    def probe(reached: int) -> int:
        try:
            return reached if reached == 2 * wanted else probe(reached + 1)
        except RecursionError:
            return reached

    depth = probe(0) // 2
    while depth and run.outer:
        depth //= 4
        run = run.outer
    return max(1, depth)


def check_stack(frame: FrameType | None) -> None:
    """A run that is under way must be further out on this stack, since the thread has one place for its state."""
    while frame and not is_trampoline(frame) and frame.f_code.co_qualname != "Paused.resume":
        frame = frame.f_back
    if frame is None:
        advice = "let gevent patch threading before twolevel is imported, or switch only while programs are paused"
        raise EvaluationError(f"compiled code is under way in another greenlet of this thread; {advice}")


def run_direct(run: Run, function: Code, *arguments: Any) -> Any:
    return trampoline(run, directly, (EMPTY, function, *arguments))


def trampoline(run: Run, step: Code, given: Any, first_depth: int = 0) -> Any:
    """Call a function in CPS, and then each that it returns. The result is the run itself if that has paused.

    `first_depth` is for a return to a frame that is likely to pause again soon. It saves asking for the `room`.

    A finalizer or a signal handler can call this between any two instructions of another run, even while that is saving
    its frames. So it leaves the thread's state as it found it.
    """
    state = thread.__dict__  # quicker than its attributes
    interrupted = state["saved"]
    run.outer = state["run"]
    if run.outer and "greenlet" in sys.modules:
        check_stack(sys._getframe(1))
    run.is_over = False
    try:
        state["run"] = run
        while True:
            try:
                state["saved"] = None
                if first_depth:
                    frame, value = given
                    step, given = step(first_depth, frame, value)
                    if step is pause:
                        run.paused_at = given
                        return run
                depth = room(run)
                if run.meter:
                    return drive(run, depth, step, given)
                while step is not None:
                    step, given = step(depth, *given)
                return given
            except BaseException as error:
                if (taken := caught(error, run)) is None:
                    raise
                step, given = taken
                first_depth = 0
    except Exception as error:
        if (told := explained(error, run)) is error:
            raise
        raise told from None
    except OutOfSteps as stop:
        if stop.args[0] is not run.meter or waits_with(run.outer, run.meter):
            raise
        limit = LimitError(f"the program has taken {run.meter.limits.max_steps:,} steps")
        raise explained(limit.with_traceback(stop.__traceback__), run) from None
    except Thrown as thrown:
        if run.outer:
            raise
        raise reported(unhandled_fault(*thrown.args), None) from None  # a cleanup was resumed away from its handler
    finally:
        state["run"] = run.outer
        state["saved"] = interrupted
        run.is_over = True


def main(module: Module, program: Code, source: str) -> None:
    """Run a script: print its value, or its failure."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            print(show_value(run_direct(Run(module, None, meter_for(module.limits, None)), program)))
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except (EvaluationError, LimitError) as error:
        if sys.stderr and not is_shallow(source_stack(error)):
            sys.stderr.write(show_stack(source_stack(error)) + "\n")
        sys.exit(f"{source}:{error}" if error.position else f"{source}: {error}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        sys.exit(141)
