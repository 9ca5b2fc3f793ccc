"""What the IR costs, and what simplifying it saves."""

from benchmarks.measuring import Results, progress, ratio, require, rounds
from benchmarks.sizes import PROGRAMS
from benchmarks.workloads import example, ordinary_programs
from transforms import ir, onepass
from transforms.ir.interpreter import Interpreter
from twolevel import Term, evaluate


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


def measure(results: Results) -> None:
    progress("the IR")
    workloads = {name: [example(name)] for name in PROGRAMS[-1 if results.quick else 0 :]}
    workloads["ordinary programs"] = ordinary_programs(5 if results.quick else 60, control=False)
    rows = {name: _row(terms, 1 if results.quick else 7) for name, terms in workloads.items()}
    header = ["", "time, over one-pass", "with `simplify`", "size, before and after", "steps, before and after"]
    results.table("ir", header, [[name, *row] for name, (row, _) in rows.items()])
    cost = rows["ordinary programs"][1]
    results.target("the IR with `simplify`, over one-pass, on ordinary programs", "at most 6", f"{cost:.1f}", cost <= 6)
