"""CPS Scheme against its source, in Chez."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import Results, progress, ratio, require, rounds
from transforms import onepass
from twolevel import scheme


class Program(NamedTuple):
    notation: str
    scheme: str
    quick: tuple[int, ...]
    in_chez: tuple[int, ...]


PROGRAMS = {
    "fib": Program(
        "let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in fib",
        "(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))",
        (8,),
        (36,),
    ),
    "tak": Program(
        """let rec tak (x, y, z) = if y < x then tak (tak (x - 1, y, z), tak (y - 1, z, x), tak (z - 1, x, y)) else z
           in tak""",
        "(define (tak x y z) (if (< y x) (tak (tak (- x 1) y z) (tak (- y 1) z x) (tak (- z 1) x y)) z))",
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
        (6, 4, 2),
        (26, 17, 8),
    ),
}


def _call(name: str, arguments: tuple[int, ...]) -> str:
    return f"({name} {' '.join(map(str, arguments))})"


# Most of its time goes to code with no control. One search leaves a for-each early.
CORNER = """
(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
(define (upto n) (if (= n 0) '() (cons n (upto (- n 1)))))
(define (total items) (let ((sum 0)) (for-each (lambda (x) (set! sum (+ sum x))) items) sum))
(define (first-over limit items)
  (call/cc (lambda (return) (for-each (lambda (x) (when (> x limit) (return x))) items) #f)))
(define (turn n) (+ (fib 15) (total (map (lambda (x) (* x n)) (upto 200))) (first-over 5 (upto 10))))
(define (corner turns) (do ((n 0 (+ n 1)) (sum 0 (+ sum (turn n)))) ((= n turns) sum)))"""

TITLES = {"corner": "control in one corner", "kanren": "no control, but `filter`, `values` and `error`"}


def measure(results: Results) -> None:
    chez = shutil.which("chezscheme") or shutil.which("chez")
    whole_programs = {
        "corner": Program("", CORNER, (10,), (40_000,)),
        "kanren": Program("", Path(__file__).with_name("kanren.scm").read_text(encoding="utf-8"), (2,), (100_000,)),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:

        def runner(name: str, text: str) -> Callable[[], str]:
            path = Path(folder, name)
            path.write_text(text)
            command = [str(chez), "--script", str(path)]
            return lambda: subprocess.run(command, capture_output=True, text=True, check=True).stdout

        for name, program in (PROGRAMS | whole_programs).items() if chez else ():
            progress(f"running {name} in Chez")
            source = f"{program.scheme} (display {_call(name, program.quick if results.quick else program.in_chez)})"
            contestants = {"source": runner("source", source)}
            for kind in ("whole", "selective"):
                result = onepass.cps(scheme.parse(source), selective=kind == "selective")
                contestants[kind] = runner(kind, scheme.show(result))
            require(len({action() for action in contestants.values()}) == 1, f"{name} in Chez")
            times = rounds(contestants, 1 if results.quick else 5)
            whole, selective = (ratio(times, kind, "source") for kind in ("whole", "selective"))
            rows.append([TITLES.get(name, name), f"{whole:.2f}", f"{selective:.2f}"])
            if name in whole_programs:
                what = f"Scheme with {TITLES[name]}, `--selective`, over its source in Chez"
                results.target(what, "at most 1.1", f"{selective:.2f}", selective <= 1.1)
    header = ["time, over the source", "CPS", "selective CPS"]
    results.table("chez", header, rows or [["Chez is not installed", "", ""]])
