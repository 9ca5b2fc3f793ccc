"""From a file to its output, and from a failure to Lox's own message."""

import io
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from lox import runtime as rt
from lox.building import NIL, Fresh
from lox.failures import FAILURES, report
from lox.library import LIBRARY, SOURCES
from lox.parsing import CompileError, parse
from lox.resolving import Variable
from lox.statements import Block, then
from transforms.python import Done, Paused, to_callable, to_resumable
from twolevel import Const, Derived, Let, Term, node

USAGE, COMPILE_ERROR, NO_INPUT, RUNTIME_ERROR = 64, 65, 66, 70


@node("body")
class Program(Derived):
    body: Block
    globals: tuple[Variable, ...]
    text: str

    def expand(self, fresh: Fresh) -> Term:
        term = then(self.body, NIL)
        for variable in self.globals:
            if variable.is_used_early:
                built_in = LIBRARY.get(variable.name)
                term = Let(variable.unique, built_in(fresh) if built_in else Const(rt.UNDEFINED), term)
        return Let(SOURCES, Const(self.text), term)

    @property
    def reads_input(self) -> bool:
        return any(variable.name == "input" and variable.is_used_early for variable in self.globals)


def read(source: str) -> Program:
    body, variables = parse(source)
    return Program(body, tuple(variables), source)


def answer_inputs(start: Callable[[], Done | Paused]) -> None:
    """Run the program, with a line of standard input for each pause."""
    step = start()
    while isinstance(step, Paused):
        if step.operation == "input":
            sys.stdout.flush()
            line = sys.stdin.readline()
            step = step.resume(line.removesuffix("\n") if line else None)
        else:
            step = step.fail(f"nothing handles #{step.operation}")


def run(source: str) -> int:
    """Gives the exit status."""
    try:
        program = read(source)
    except CompileError as error:
        print(*error.args, sep="\n", file=sys.stderr)
        return COMPILE_ERROR
    compiled = partial(answer_inputs, to_resumable(program)) if program.reads_input else to_callable(program)
    try:
        compiled()
    except FAILURES as error:
        sys.stdout.flush()
        print(report(error, source), file=sys.stderr)
        return RUNTIME_ERROR
    return 0


def main(arguments: Sequence[str]) -> int:
    if len(arguments) != 1:
        print("Usage: lox FILE", file=sys.stderr)
        return USAGE
    try:
        data = Path(arguments[0]).read_bytes()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        source = io.TextIOWrapper(io.BytesIO(data), encoding).read()  # which takes any kind of line end
    except (OSError, UnicodeError) as error:
        print(f"Can't read {arguments[0]}: {error}", file=sys.stderr)
        return NO_INPUT
    return run(source)
