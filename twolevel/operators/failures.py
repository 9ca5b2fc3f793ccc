"""What a `Try` is given, in every evaluator; and the primitives with which CPS says the same."""

from typing import Any

from twolevel.errors import EvaluationError, Position
from twolevel.stacks import keep_source_stack, note_position
from twolevel.values import ERROR, Failure, Fault, error_argument, unhandled_fault

NOT_FOR_CLAUSES = ""  # in the place of an operation's name: no `#error` clause takes this exception


def raisable(value: Any) -> BaseException:
    """What Python's `raise` would raise for it."""
    if isinstance(value, type) and issubclass(value, BaseException):
        try:
            return value()
        except Exception as error:
            return error
    return value if isinstance(value, BaseException) else TypeError("exceptions must derive from BaseException")


def reported(error: BaseException, position: Position | None) -> BaseException:
    """The program's own fault becomes an `EvaluationError`. Any other exception stays itself."""
    if not isinstance(error, Fault):
        return error
    result = EvaluationError(str(error), position)
    if isinstance(error, Failure):
        vars(result)["error_argument"] = error_argument(error)
    return result


def placed(error: BaseException, position: Position | None) -> BaseException:
    """As `reported`, for an evaluator that knows no more than where it was raised."""
    if not isinstance(error, Fault):
        note_position(error, position)
    return reported(error, position)


# In CPS an *exit* is `(name, (argument, exception))`: it goes to a clause of that name, or to a `Try`.


def failure_exit(name: str, raised: Any, line: int, column: int) -> Any:
    error = placed(raisable(raised), Position(line, column) if line else None)
    keep_source_stack(error)
    if name == ERROR and isinstance(error, Exception):
        return name, (error_argument(error), error)
    return NOT_FOR_CLAUSES, ("", error)


def operation_exit(name: str, argument: Any, is_handled: bool, line: int, column: int) -> Any:
    if is_handled and name != ERROR:
        return name, (argument, ())
    error = reported(unhandled_fault(name, argument), Position(line, column) if line else None)
    return name if name == ERROR else NOT_FOR_CLAUSES, (argument, error)


def is_exception(value: Any) -> bool:
    return isinstance(value, Exception)
