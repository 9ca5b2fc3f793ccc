"""From an exception to what Lox says of it. Nothing is kept for this while the program runs, but its text."""

from functools import lru_cache
from itertools import groupby
from typing import Any

from lox import runtime as rt
from lox.expressions import Expression
from lox.parsing import parse
from twolevel import EvaluationError, LimitError, Position, source_stack, walk

FAILURES = (TypeError, AttributeError, NameError, EvaluationError, LimitError, rt.Thrown, rt.LoadError)
Sources = str | dict[str, str]  # the text of a program, or that of each of its units
MOST_LINES = 20  # of a stack trace


@lru_cache(maxsize=16)
def _expressions(text: str) -> dict[Position | None, Expression]:
    nodes = [each for each in walk(parse(text)[0]) if isinstance(each, Expression)]
    return {each.position: each for each in reversed(nodes)}


def message(error: Exception, sources: Sources) -> str:
    if isinstance(error, rt.LoadError):
        return str(error)
    if isinstance(error, LimitError):
        return "Stack overflow." if "under way" in error.message else "Out of steps."
    if isinstance(error, rt.Thrown):
        return f"Uncaught {rt.show(error.args[0])}."
    if isinstance(error, EvaluationError):  # the only one that a program can cause
        return "Can't yield outside a generator."
    entries = [
        each for each in source_stack(error) if each.position
    ]  # a built-in function has none; its call is blamed
    failed = None
    if entries:
        text = sources if isinstance(sources, str) else sources[entries[-1].source or ""]
        failed = _expressions(text).get(entries[-1].position)
    return failed.failure(error) if failed else "Can only call functions and classes."


def caught(error: Exception, sources: Sources) -> Any:
    """What the second argument of `try` is given."""
    if not isinstance(error, FAILURES):
        raise error
    return error.args[0] if isinstance(error, rt.Thrown) else message(error, sources)


def report(error: Exception, sources: Sources) -> str:
    """The message, and then the calls, innermost first."""
    lines = []
    for entry in reversed(source_stack(error)):
        name = (entry.function or "").partition("#")[0]
        if entry.position:
            place = f"{entry.source}, line {entry.position.line}" if entry.source else f"line {entry.position.line}"
            lines.append(f"[{place}] in {'script' if name in ('<program>', '') else name + '()'}")
    return "\n".join([message(error, sources), *[line for line, _ in groupby(lines)][:MOST_LINES]])
