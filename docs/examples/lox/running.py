"""The command: it runs a file or the prompt, and answers each pause of the program."""

import io
import sys
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from lox import runtime as rt
from lox.caching import cached
from lox.compiling import new_session, unit, whole
from lox.compiling import read as read
from lox.failures import FAILURES, report
from lox.parsing import CompileError
from transforms.python import Done, Paused

USAGE, COMPILE_ERROR, NO_INPUT, RUNTIME_ERROR = 64, 65, 66, 70


def text_of(path: Path) -> str:
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return io.TextIOWrapper(io.BytesIO(data), encoding).read()  # which takes any kind of line end


def complain(*lines: str) -> None:
    sys.stdout.flush()
    print(*lines, sep="\n", file=sys.stderr)


def loaded(folder: Path, name: Any) -> Any:
    """The function of a file's unit."""
    if type(name) is not str:
        raise rt.LoadError("Can only load a path.")
    try:
        source = text_of(folder / name)
        return cached(folder / name, "unit", f"{name!r} {source}", lambda: unit(source, name))()
    except (OSError, ValueError) as error:
        raise rt.LoadError(f"Can't read {name}: {error}") from None
    except CompileError as error:
        raise rt.LoadError("\n".join([f"Can't compile {name}:", *error.args])) from None


def answered(step: Done | Paused, folder: Path) -> Done | Paused:
    """Go on until the program ends, or until a session has failed or wants its next unit."""
    while isinstance(step, Paused) and step.operation not in ("next", "failed"):
        if step.operation == "input":
            sys.stdout.flush()
            line = sys.stdin.readline()
            step = step.resume(line.removesuffix("\n") if line else None)
        elif step.operation == "load":
            try:
                function = loaded(folder, step.argument)
            except rt.LoadError as error:
                step = step.throw(error)
            else:
                step = step.resume(function)
        else:
            step = step.fail(f"nothing handles #{step.operation}")
    return step


def entered(session: Paused, function: Any, folder: Path = Path()) -> tuple[Paused, bool]:
    """Run a unit's function. Gives the session, which waits for the next; and whether it went well."""
    step = answered(session.resume(function), folder)
    assert isinstance(step, Paused)
    if has_failed := step.operation == "failed":
        complain(step.argument)
        step = step.resume()
        assert isinstance(step, Paused)
    return step, not has_failed


def prompt() -> int:
    """Each line is a unit."""
    session = new_session()
    for number in count(1):
        print("> " if sys.stdin.isatty() else "", end="", flush=True)
        if not (line := sys.stdin.readline()):
            break
        try:
            session, _ = entered(session, unit(line, f"input {number}")())
        except CompileError as error:
            complain(*error.args)
    return 0


def run(source: str, path: Path | None = None) -> int:
    """Gives the exit status."""
    folder = path.parent if path else Path()
    try:
        start: Callable[[], Any] | None = (
            cached(path, "whole", source, lambda: whole(source)) if path else whole(source)
        )
        if start is None:
            function = loaded(folder, path.name) if path else unit(source, "script")()
            return 0 if entered(new_session(), function, folder)[1] else RUNTIME_ERROR
        answered(start(), folder)
    except CompileError as error:
        complain(*error.args)
        return COMPILE_ERROR
    except FAILURES as error:
        complain(report(error, source))
        return RUNTIME_ERROR
    return 0


def main(arguments: Sequence[str]) -> int:
    if not arguments:
        return prompt()
    if len(arguments) > 1:
        complain("Usage: lox [FILE]")
        return USAGE
    try:
        source = text_of(Path(arguments[0]))
    except (OSError, UnicodeError) as error:
        complain(f"Can't read {arguments[0]}: {error}")
        return NO_INPUT
    return run(source, Path(arguments[0]))
