"""The time to transform, against the floor, the baseline and two Scheme compilers; and the time to start."""

import compileall
import re
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks import recursive
from benchmarks.measuring import Results, growth, progress, ratio, require, rounds
from benchmarks.workloads import ROOT, bushy, deep, ordinary_programs, random_terms, scheme_program
from transforms import monadic, onepass, plotkin
from transforms.direct import direct_style
from twolevel import App, Lam, Term, alpha_equal, evaluate, scheme, size

BASELINE = "plain recursive transformer"
_GUILE = """
(use-modules (system base compile) (language tree-il compile-cps))
(define trees (map (lambda (form) (compile form #:to 'tree-il #:env (current-module))) '({terms})))
(define (once)
  (let ((start (get-internal-real-time)))
    (for-each (lambda (tree) (compile-cps tree (current-module) '())) trees)
    (/ (- (get-internal-real-time) start) 1.0 internal-time-units-per-second)))
(once) (gc) (display (once))
"""


def _as_scheme(term: Term) -> str:
    if isinstance(term, Lam):
        return f"(lambda ({term.parameter}) {_as_scheme(term.body)})"
    return f"({_as_scheme(term.function)} {_as_scheme(term.argument)})" if isinstance(term, App) else str(term)


def _output(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout


def _peers(terms: list[Term], folder: Path) -> dict[str, Callable[[], float]]:
    """Each peer times its own pass, so that its start-up and its other passes do not count."""
    (folder / "guile.scm").write_text(_GUILE.format(terms="\n".join(map(_as_scheme, terms))))
    (folder / "terms.scm").write_text("\n".join(f"(define t{n} {_as_scheme(term)})" for n, term in enumerate(terms)))

    def chicken() -> float:
        log = _output(
            "chicken", folder / "terms.scm", "-debug", "b", "-analyze-only", "-output-file", folder / "terms.c"
        )
        found = re.search(r"cps conversion:\s*([\d.]+)", log)
        require(found, "CHICKEN did not time its CPS pass")
        return float(found[1] if found else 0) / 1000

    peers = {
        "guile": ("Guile's compile-cps", lambda: float(_output("guile", "--no-auto-compile", folder / "guile.scm"))),
        "chicken": ("CHICKEN's CPS pass", chicken),
    }
    return dict(peer for program, peer in peers.items() if shutil.which(program))


def measure(results: Results) -> None:
    progress("transformation time")
    terms = random_terms(10 if results.quick else 100, 150)
    plain = list(map(recursive.imported, terms))
    for term, other in zip(terms, plain, strict=True):
        expected = recursive.exported(recursive.cps(other))
        require(recursive.copy(other) == other, "the copy")
        require(alpha_equal(onepass.cps(term), expected), "one-pass against the baseline")
        require(alpha_equal(plotkin.cps(term, context="empty", reduce=True), expected), "Plotkin against the baseline")
    contestants = {
        "bare copy": lambda: list(map(recursive.copy, plain)),
        BASELINE: lambda: list(map(recursive.cps, plain)),
        "one-pass": lambda: list(map(onepass.cps, terms)),
        "Plotkin's two passes": lambda: [plotkin.cps(term, context="empty", reduce=True) for term in terms],
    }
    times = rounds(contestants, 3 if results.quick else 21)
    rows = [[name, f"{ratio(times, name, BASELINE):.2f}"] for name in contestants]
    with tempfile.TemporaryDirectory() as folder:
        for name, peer in _peers(terms, Path(folder)).items():
            ratios = [
                peer() / median(rounds({BASELINE: contestants[BASELINE]}, 3)[BASELINE])
                for _ in range(1 if results.quick else 5)
            ]
            rows.append([name, f"{median(ratios):.2f}"])
    results.table("transformation", ["", "time, over the plain recursive transformer"], rows)
    one_pass, two_passes = (ratio(times, "one-pass", BASELINE), ratio(times, "Plotkin's two passes", "one-pass"))
    results.target("one-pass, over the plain recursive transformer", "at most 1.3", f"{one_pass:.2f}", one_pass <= 1.3)
    results.target("Plotkin's two passes, over one-pass", "at least 3", f"{two_passes:.1f}", two_passes >= 3)
    _ordinary(results, contestants[BASELINE], sum(map(size, terms)))
    _memory(results)
    _start_up(results)
    _scheme(results)


def _ordinary(results: Results, baseline: Callable[[], object], nodes: int) -> None:
    """The time for each source node, in units of the baseline's on pure terms."""
    lets, control = (ordinary_programs(5 if results.quick else 100, flag) for flag in (False, True))
    passing = list(map(onepass.cps, lets))
    for term, result in zip([*lets, *control], [*passing, *map(onepass.cps, control)], strict=True):
        require(evaluate(result) == evaluate(term), "one-pass against the machine")
    for term, result in zip(lets, passing, strict=True):
        others = direct_style(result), monadic.cps(term, context="empty")
        require(set(map(evaluate, others)) == {evaluate(term)}, "direct and monadic against the machine")
    work: dict[str, tuple[Callable[[], object], list[Term], float]] = {
        "one-pass, on ordinary programs": (lambda: list(map(onepass.cps, lets)), lets, 3),
        "one-pass, on those with shift, reset and escape": (lambda: list(map(onepass.cps, control)), control, 3.5),
        "`direct`, on the CPS of ordinary programs": (lambda: list(map(direct_style, passing)), lets, 15),
        "`monadic`, on ordinary programs": (lambda: list(map(monadic.cps, lets)), lets, 20),
    }
    times = rounds({BASELINE: baseline} | {name: row[0] for name, row in work.items()}, 1 if results.quick else 15)
    for name, (_, sources, target) in work.items():
        found = ratio(times, name, BASELINE) * nodes / sum(map(size, sources))
        results.target(f"{name}, for each node", f"at most {target}", f"{found:.1f}", found <= target)


def _memory(results: Results) -> None:
    worst = 0.0
    for shape in (deep, bushy):
        term = shape(2_000 if results.quick else 100_000)
        tracemalloc.start()
        onepass.cps(term)
        worst = max(worst, tracemalloc.get_traced_memory()[1] / size(term))
        tracemalloc.stop()
    results.target("one-pass memory for each source node", "at most 600 bytes", f"{worst:.0f} bytes", worst <= 600)


def _start_up(results: Results) -> None:
    progress("start-up")
    for package in ("twolevel", "transforms"):  # as an installation does
        compileall.compile_dir(ROOT / package, quiet=1)
    command = (sys.executable, "-m", "transforms", "onepass", "-e", "f x")
    require(_output(*command) == "f x (\\v. v)\n", "the command")
    times = rounds(
        {"command": lambda: _output(*command), "bare": lambda: _output(sys.executable, "-c", "pass")},
        1 if results.quick else 15,
    )
    extra = 1000 * median(a - b for a, b in zip(times["command"], times["bare"], strict=True))
    results.target(
        "`twolevel onepass -e 'f x'`, over `python -c pass`",
        "at most 150 ms more",
        f"{extra:.0f} ms more",
        extra <= 150,
    )


def _scheme(results: Results) -> None:
    progress("Scheme")

    def transform(text: str, selective: bool = False) -> Callable[[], str]:
        return lambda: scheme.show(onepass.cps(scheme.parse(text), selective=selective))

    lines, items = (200, 1_000) if results.quick else (10_000, 100_000)
    program = scheme_program(lines)
    times = rounds({"whole": transform(program), "selective": transform(program, True)}, 1 if results.quick else 3)
    taken = median(times["whole"])
    results.target(f"{lines:,} lines of Scheme", "under 5 s", f"{taken:.1f} s", taken < 5)
    slower = ratio(times, "selective", "whole")
    results.target("the same with `--selective`, over without", "at most 2.5", f"{slower:.1f}", slower <= 2.5)
    for what, (start, item, end) in {
        "statements": ("", "(f 1)\n", ""),
        "items of a literal": ("'(", "a ", ")"),
    }.items():
        large, small = (transform(start + item * n + end) for n in (items, items // 10))
        factor = growth(small, large, 1 if results.quick else 3)
        results.target(
            f"Scheme, from {items // 10:,} to {items:,} {what}", "at most 13 times", f"{factor:.1f} times", factor <= 13
        )
