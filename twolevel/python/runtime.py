"""What compiled code runs on. A script gets a copy of the definitions that it needs.

A compiled function takes its continuation first, and returns the next call: `(function, arguments, where)`.
A call of `None` is a request to the trampoline, which alone knows the enclosing resets.
"""

import sys
from collections.abc import Callable
from typing import Any

from twolevel.values import Fault, mismatch, show_value, wrong_count


class Failure(Exception):
    """A run-time error: its message, then its line and column in the source, if they are known."""


def locate(error: Exception, where: Any) -> None:
    """An exception of the user's own Python code keeps its type, and gains the source position as a note."""
    if where and not isinstance(error, Failure) and not hasattr(error, "__notes__"):
        error.add_note(f"at {where[0]}:{where[1]} of the compiled program")


def attempt(where: Any, operation: Callable[..., Any], *operands: Any) -> Any:
    try:
        return operation(*operands)
    except Fault as fault:
        raise Failure(str(fault), where) from None
    except Exception as error:
        locate(error, where)
        raise


def finish(value: Any) -> Any:
    """The empty continuation."""
    return None, (None, value), None


def trampoline(function: Any, *arguments: Any) -> Any:
    resets = where = None  # resets is (level, continuation, outer resets)
    while True:
        try:
            while function is not None:
                function, arguments, where = function(*arguments)
        except Exception as error:
            if not isinstance(error, TypeError) or (error.__traceback__ and error.__traceback__.tb_next):
                locate(error, where)
                raise
            if callable(function):
                raise Failure(str(wrong_count(function.__code__.co_argcount - 1, len(arguments) - 1)), where) from None
            raise Failure(str(mismatch("a call", "a function", function)), where) from None
        request, arguments = arguments[0], arguments[1:]
        if request is not None:
            function, arguments, resets = request(resets, *arguments)
        elif resets is not None:
            _, function, resets = resets
        else:
            return arguments[0]


def delimited(level: int, k: Any, resets: Any) -> Any:
    redundant = k is finish and (resets is None or resets[0] >= level)
    return resets if redundant else (level, k, resets)


def reset(resets: Any, level: int, k: Any, body: Any) -> Any:
    return body, (finish,), delimited(level, k, resets)


def shift(resets: Any, level: int, k: Any, body: Any) -> Any:
    crossed = []
    while resets is not None and resets[0] < level:
        crossed.append(resets[:2])
        resets = resets[2]

    def reinstate(resets: Any, caller: Any, value: Any) -> Any:
        resets = delimited(level, caller, resets)
        for lower, outside in reversed(crossed):
            resets = lower, outside, resets
        return k, (value,), resets

    return body, (finish, lambda caller, value: (None, (reinstate, caller, value), None)), resets


def main(program: Any, source: str) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        print(show_value(trampoline(program, finish)))
    except Failure as failure:
        message, where = failure.args
        sys.exit(f"{source}:{where[0]}:{where[1]}: {message}" if where else f"{source}: {message}")
