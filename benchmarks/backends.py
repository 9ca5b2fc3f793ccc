"""How fast the output runs: the Python back end among its rivals, and CPS Scheme against its source in Chez."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import handwritten
from benchmarks.measuring import Results, progress, ratio, require, rounds
from transforms import onepass
from transforms.python import to_callable
from twolevel import evaluate, parse, scheme

HAND, OURS = "hand-written trampoline", "twolevel python"


class Program(NamedTuple):
    notation: str
    scheme: str
    arguments: tuple[int, ...]
    quick: tuple[int, ...]
    in_chez: tuple[int, ...]


PROGRAMS = {
    "fib": Program(
        "let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in fib",
        "(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))",
        (20,),
        (8,),
        (36,),
    ),
    "tak": Program(
        """let rec tak (x, y, z) = if y < x then tak (tak (x - 1, y, z), tak (y - 1, z, x), tak (z - 1, x, y)) else z
           in tak""",
        "(define (tak x y z) (if (< y x) (tak (tak (- x 1) y z) (tak (- y 1) z x) (tak (- z 1) x y)) z))",
        (16, 10, 5),
        (6, 4, 2),
        (30, 20, 10),
    ),
    "ctak": Program(
        r"""let rec step (out, x, y, z) =
              if y < x then
                escape c in step (c, escape c in step (c, x - 1, y, z), escape c in step (c, y - 1, z, x),
                                     escape c in step (c, z - 1, x, y))
              else out z
            in \(x, y, z). escape c in step (c, x, y, z)""",
        """(define (ctak x y z) (call/cc (lambda (c) (step c x y z))))
           (define (step out x y z)
             (if (< y x)
                 (call/cc (lambda (c) (step c (call/cc (lambda (c) (step c (- x 1) y z)))
                                              (call/cc (lambda (c) (step c (- y 1) z x)))
                                              (call/cc (lambda (c) (step c (- z 1) x y))))))
                 (out z)))""",
        (12, 8, 4),
        (6, 4, 2),
        (26, 17, 8),
    ),
}


def _call(name: str, arguments: tuple[int, ...]) -> str:
    return f"({name} {' '.join(map(str, arguments))})"


def _calysto(name: str, program: Program, arguments: tuple[int, ...]) -> Callable[[], Any]:
    from calysto_scheme import scheme as calysto

    calysto.execute_string_rm(f"(begin {program.scheme})")
    return lambda: calysto.execute_string_rm(_call(name, arguments))


def measure(results: Results) -> None:
    rows, header = [], list[str]()
    for name, program in PROGRAMS.items():
        progress(f"running {name}")
        arguments = program.quick if results.quick else program.arguments
        term = parse(program.notation)
        contestants: dict[str, Callable[[], Any]] = {
            "plain Python": partial(getattr(handwritten, name), *arguments),
            HAND: partial(handwritten.trampoline, getattr(handwritten, f"{name}_cps"), *arguments),
            OURS: partial(to_callable(term)(), *arguments),
            "the machine": partial(evaluate(term), *arguments),
        }
        if find_spec("calysto_scheme") and not results.quick:
            contestants["Calysto Scheme"] = _calysto(name, program, arguments)
        require(len({action() for action in contestants.values()}) == 1, name)
        times = rounds(contestants, 1 if results.quick else 7)
        header = list(contestants)
        rows.append([name, *[f"{ratio(times, each, HAND):.2f}" for each in contestants]])
        ours = ratio(times, OURS, HAND)
        results.target(
            f"the Python back end over a hand-written trampoline: {name}", "at most 1.5", f"{ours:.2f}", ours <= 1.5
        )
    results.table("python", ["time, over the trampoline", *header], rows)
    _chez(results)


def _chez(results: Results) -> None:
    chez = shutil.which("chezscheme") or shutil.which("chez")
    rows = []
    with tempfile.TemporaryDirectory() as folder:

        def runner(name: str, text: str) -> Callable[[], str]:
            path = Path(folder, name)
            path.write_text(text)
            return lambda: (
                subprocess.run([str(chez), "--script", path], capture_output=True, text=True, check=True).stdout
            )

        for name, program in PROGRAMS.items() if chez else ():
            progress(f"running {name} in Chez")
            source = f"{program.scheme} (display {_call(name, program.quick if results.quick else program.in_chez)})"
            contestants = {
                "source": runner("source", source),
                "cps": runner("cps", scheme.show(onepass.cps(scheme.parse(source)))),
            }
            require(contestants["source"]() == contestants["cps"](), f"{name} in Chez")
            rows.append([name, f"{ratio(rounds(contestants, 1 if results.quick else 5), 'cps', 'source'):.2f}"])
    results.table(
        "chez", ["", "CPS over source, with Chez's start-up in both"], rows or [["Chez is not installed", ""]]
    )
