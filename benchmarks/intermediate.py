"""What the IR costs, and what simplifying it saves."""

import gc
from collections.abc import Callable
from functools import partial

from benchmarks.measuring import Results, growth, progress, ratio, require, rounds
from benchmarks.shapes import SHAPES
from benchmarks.sizes import PROGRAMS
from benchmarks.workloads import example, ordinary_programs
from transforms import ir, onepass
from transforms.ir.interpreter import Interpreter
from transforms.python import to_source
from twolevel import Term, evaluate, parse


def _steps(program: ir.Program, source: Term) -> int:
    interpreter = Interpreter(program)
    require(interpreter.run({}) == evaluate(source), "the IR against the machine")
    return interpreter.steps


def _row(terms: list[Term], number: int) -> tuple[list[str], float]:
    plain, simple = ([ir.to_ir(term, simplify=flag) for term in terms] for flag in (False, True))
    counts = [
        " → ".join(f"{sum(map(count, programs, terms)):,}" for programs in (plain, simple))
        for count in (lambda program, _: ir.size(program), _steps)
    ]
    many = terms * (30 // len(terms) or 1)  # one small program takes too little time to measure
    contestants = {
        "one-pass": lambda: list(map(onepass.cps, many)),
        "plain": lambda: list(map(ir.to_ir, many)),
        "simplified": lambda: [ir.to_ir(term, simplify=True) for term in many],
    }
    times = rounds(contestants, number)
    cost = ratio(times, "simplified", "one-pass")
    return [f"{ratio(times, 'plain', 'one-pass'):.1f}", f"{cost:.1f}", *counts], cost


def _stages(text: str) -> dict[str, tuple[Callable[[], object], int]]:
    """Each stage, and the size of what it gives."""
    term = parse(text)
    plain = ir.to_ir(term)
    return {
        "to_ir": (partial(ir.to_ir, term), ir.size(plain)),
        "simplify": (partial(ir.simplify, plain), ir.size(ir.simplify(plain))),
        "to_source": (partial(to_source, term), len(to_source(term))),
    }


def _shapes(results: Results) -> None:
    rows, slowest, largest = [], [], []
    n = 2 if results.quick else 100
    for name, shape in SHAPES.items():
        progress(f"the shape: {name}")
        small, large = _stages(shape(n)), _stages(shape(10 * n))
        row = [name]
        for stage in small:
            gc.disable()
            slower = growth(small[stage][0], large[stage][0], 1 if results.quick else 3)
            gc.enable()
            slowest.append((slower, f"{stage}, {name}"))
            largest.append((large[stage][1] / small[stage][1], f"{stage}, {name}"))
            row.append(f"{slowest[-1][0]:.1f}; {largest[-1][0]:.1f}")
        rows.append(row)
    results.table("shapes", ["time; size", "`to_ir`", "`simplify`", "`to_source`"], rows)
    for what, (factor, where), limit in (("time", max(slowest), 15), ("size", max(largest), 13)):
        measured = f"{factor:.1f} times at worst ({where})"
        results.target(f"ten times a hard shape: {what}", f"at most {limit} times", measured, factor <= limit)


def measure(results: Results) -> None:
    _shapes(results)
    progress("the IR")
    workloads = {name: [example(name)] for name in PROGRAMS[-1 if results.quick else 0 :]}
    workloads["ordinary programs"] = ordinary_programs(5 if results.quick else 60, control=False)
    rows = {name: _row(terms, 1 if results.quick else 7) for name, terms in workloads.items()}
    header = ["", "time, over one-pass", "with `simplify`", "size, before and after", "steps, before and after"]
    results.table("ir", header, [[name, *row] for name, (row, _) in rows.items()])
    cost = rows["ordinary programs"][1]
    results.target("the IR with `simplify`, over one-pass, on ordinary programs", "at most 6", f"{cost:.1f}", cost <= 6)
