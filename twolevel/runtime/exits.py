"""Which clause takes an exception of Python's, and what it is given. A compiled `try` and the trampoline both ask.

A cleanup is given an *exit*: a pair of an operation and its argument, of `RAISE` and an exception, or of `UNWIND` and
an escape with its value. `go_on` takes that afterwards.
"""

from collections.abc import Container
from typing import Any

from twolevel.errors import EvaluationError
from twolevel.operators.operations import write
from twolevel.runtime.continuations import jump_exit
from twolevel.runtime.control import HANDLER, Run, Step, Thrown, Unwinding, divert, thread
from twolevel.runtime.failures import as_seen, calls_inside, with_stack, wrong_call
from twolevel.values import ERROR, RAISE, UNWIND, Failure, Fault, error_argument, mismatch


def takers(error: BaseException) -> tuple[str, ...]:
    """The operations whose clauses take it, best first."""
    if type(error) is Thrown:
        return error.args[0], UNWIND
    if not isinstance(error, Exception):
        return (UNWIND,)
    if isinstance(error, Fault | TypeError | OSError) and not performs_error(error):
        return RAISE, UNWIND
    return ERROR, RAISE, UNWIND


def performs_error(error: Exception) -> bool:
    """A wrong operand of a pure primitive does not, nor does a wrong call, nor a failure to print."""
    if isinstance(error, Fault):
        return isinstance(error, Failure) or "error_argument" in vars(error)
    if isinstance(error, OSError):
        return not any(frame.f_code is write.__code__ for frame, _ in calls_inside(error.__traceback__))
    return not wrong_call(error)


def taker(error: BaseException, operations: Container[str]) -> str | None:
    """Which of a `try`'s clauses takes it."""
    best = takers(error)
    return best[0] if best[0] in operations else next(filter(operations.__contains__, best), None)


def given_to(operation: str, error: Any) -> Any:
    """The argument of that clause."""
    if operation == ERROR:
        return error_argument(error)
    if operation == RAISE:
        return as_seen(error, thread.run)
    if type(error) is Thrown:
        return error.args if operation == UNWIND else error.args[1]
    if type(error) is Unwinding and error.args[0] is thread.run:
        _, arrive, (_, value) = error.args
        return jump_exit(thread.run, arrive, value)
    return RAISE, with_stack(error, thread.run) if isinstance(error, Exception) else error


def go_on(exit: Any) -> None:
    """Go on leaving, after a cleanup. It is called in direct style."""
    match exit:
        case (str(operation), BaseException() as error) if operation == RAISE:
            raise error
        case (str(operation), (escape, value)) if operation == UNWIND:
            divert(getattr(escape, "entry", escape), value)
        case (str(operation), argument):
            raise Thrown(operation, argument)
        case _:
            raise mismatch("#%unwind", "an exit", exit)


def caught(error: BaseException, run: Run) -> Step:
    """What the trampoline is to call for it, if one of the run's delimiters takes it; or else None."""
    if type(error) is Unwinding and error.args[0] is run:
        return error.args[1:]
    operations = takers(error)
    delimiters = run.delimiters
    while delimiters is not None:
        level, outside, delimiters, clauses = delimiters
        for operation in filter(clauses.__contains__, operations) if level == HANDLER else ():
            arm, resumes, _ = clauses[operation]
            if not resumes:
                given = given_to(operation, error)
                run.delimiters = delimiters
                return arm, (outside, given)
            if run.module.is_linked and operation == ERROR:
                problem = "an #error clause with a continuation cannot take the failure of another unit's own primitive"
                raise EvaluationError(f"{problem}: {error}") from error
    return None
