"""Time each Lox program in four ways; and floats through `operator`, in the notation."""

import io
import operator
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from benchmarks.lox import interpreter, plain
from benchmarks.measuring import Results, progress, ratio, require, rounds, warm_up
from lox.compiling import Program
from lox.running import read
from lox.runtime import show
from transforms import Compiler, ir
from transforms.python import to_callable

SIZES = {  # for a quick run, and for a full one
    "calls": (6, 24),
    "loops": (9, 400),
    "methods": (5, 30_000),
    "allocation": (1, 40),
    "closures": (5, 20_000),
}
FIB = r"""let rec fib n = if below (n, 2.0) then n else plus (fib (minus (n, 1.0)), fib (minus (n, 2.0))) in
    \n. call (fib, n)"""


class WithoutInlining(ir.Pass):
    def statement(self, statement: ir.Statement) -> None:
        if isinstance(statement, ir.Operation) and statement.operator.inline:
            statement = replace(statement, operator=replace(statement.operator, inline=False))
        self.emit(statement)


def printed(action: Callable[[], object]) -> str:
    with redirect_stdout(io.StringIO()) as output:
        action()
    return output.getvalue()


def program_of(name: str, size: int) -> Program:
    return read((Path(__file__).parent / f"{name}.lox").read_text(encoding="utf-8").replace("SIZE", str(size)))


def contestants(name: str, size: int) -> dict[str, Callable[[], str]]:
    program = program_of(name, size)
    actions = {
        "compiled": to_callable(program),
        "not inlined": to_callable(WithoutInlining().run(ir.to_ir(program))),
        "interpreter": interpreter.prepare(program.body, program.globals),
        "plain": lambda: print(show(getattr(plain, name)(float(size)))),
    }
    return {way: partial(printed, action) for way, action in actions.items()}


def _floats(results: Results) -> None:
    compiler = Compiler()
    for name, function in {"plus": operator.add, "minus": operator.sub, "below": operator.lt}.items():
        compiler.primitive(name, function, arity=2)
    compiler.primitive("call", lambda f, x: f(x), arity=2)
    n = 6.0 if results.quick else 25.0
    both = {"ours": partial(compiler.to_callable(compiler.parse(FIB)), n), "plain": partial(plain.calls, n)}
    require(both["ours"]() == both["plain"](), "fib on floats")
    found = ratio(rounds(both, 1 if results.quick else 15), "ours", "plain")
    what = "fib on floats through `operator`, called by a primitive, over plain Python"
    results.target(what, "at most 1.6", f"{found:.2f}", found <= 1.6)


def measure(results: Results) -> None:
    pairs = [("compiled", "plain"), ("not inlined", "plain"), ("interpreter", "plain")]
    pairs += [("interpreter", "compiled"), ("interpreter", "not inlined")]
    rows = {}
    for name, (small, large) in SIZES.items():
        progress(f"Lox: {name}")
        ways = contestants(name, small if results.quick else large)
        require(len({action() for action in ways.values()}) == 1, f"Lox: {name}")
        warm_up(ways["plain"])
        times = rounds(ways, 1 if results.quick else 7)
        rows[name] = [ratio(times, *pair) for pair in pairs]
    worst = max(rows, key=lambda name: rows[name][0])
    means = rows["**geometric mean**"] = list(map(geometric_mean, zip(*rows.values(), strict=True)))
    header = ["time", *[f"{mine}, over {theirs}" for mine, theirs in pairs]]
    results.table("lox", header, [[name, *[f"{each:.1f}" for each in row]] for name, row in rows.items()])
    measured = f"{means[0]:.1f}; {rows[worst][0]:.1f} at worst ({worst})"
    results.target("compiled Lox, over plain Python", "at most 5", measured, means[0] <= 5)
    results.target("a closure interpreter, over compiled Lox", "at least 5", f"{means[3]:.1f}", means[3] >= 5)
    results.target("the same, with no `inline=True`", "at least 3", f"{means[4]:.1f}", means[4] >= 3)
    _floats(results)
