"""From an exception to what Lox says of it. Nothing is kept for this while the program runs, but its text."""

from functools import lru_cache
from itertools import groupby
from typing import Any

from lox import runtime as rt
from lox.expressions import Expression
from lox.parsing import parse
from twolevel import EvaluationError, Position, source_stack, walk

FAILURES = (TypeError, AttributeError, NameError, EvaluationError, rt.Thrown)
MOST_LINES = 20  # of a stack trace


@lru_cache(maxsize=16)
def _expressions(text: str) -> dict[Position | None, Expression]:
    nodes = [each for each in walk(parse(text)[0]) if isinstance(each, Expression)]
    return {each.position: each for each in reversed(nodes)}


def message(error: Exception, text: str) -> str:
    if isinstance(error, rt.Thrown):
        return f"Uncaught {rt.show(error.args[0])}."
    if isinstance(error, EvaluationError):  # the only one that a program can cause
        return "Can't yield outside a generator."
    positions = [at for _, at in source_stack(error) if at]  # a built-in function has none, so its call is blamed
    failed = _expressions(text).get(positions[-1]) if positions else None
    return failed.failure(error) if failed else "Can only call functions and classes."


def caught(error: Exception, text: str) -> Any:
    """What the second argument of `try` is given."""
    if not isinstance(error, FAILURES):
        raise error
    return error.args[0] if isinstance(error, rt.Thrown) else message(error, text)


def report(error: Exception, text: str) -> str:
    """The message, and then the calls, innermost first."""
    stack = [(function or "", at) for function, at in reversed(source_stack(error)) if at]
    names = {"<program>": "script"}
    lines = [f"[line {at.line}] in {names.get(name) or name.partition('#')[0] + '()'}" for name, at in stack]
    return "\n".join([message(error, text), *[line for line, _ in groupby(lines)][:MOST_LINES]])
