"""What specializing gains at run time, and what it costs at compile time."""

from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from benchmarks.jobs import plain
from benchmarks.measuring import Results, progress, ratio, require, rounds, warm_up
from benchmarks.workloads import ROOT
from transforms.python import to_callable, to_source
from twolevel import Term, parse


class Job(NamedTuple):
    """A small input with its right result, and the input that is timed."""

    small: int
    result: int
    timed: int


# The jobs of the public effect-handlers benchmark suite, written from its descriptions, with its small inputs.
SUITE = {
    "countdown": Job(5, 0, 300_000),
    "fibonacci_recursive": Job(5, 5, 26),
    "generator": Job(5, 57, 15),
    "handler_sieve": Job(10, 17, 2500),
    "iterator": Job(5, 15, 300_000),
    "nqueens": Job(5, 10, 8),
    "parsing_dollars": Job(10, 55, 600),
    "product_early": Job(5, 0, 200),
    "resume_nontail": Job(5, 37, 150),
    "tree_explore": Job(5, 946, 10),
    "triples": Job(10, 779312, 130),
}
OTHERS = {
    "wrapped": Job(5, 45, 100_000),
    "pipeline": Job(5, 35, 100_000),
    "layers": Job(8, 182, 100_000),
    "state_passing": Job(5, 15, 100_000),
}


def program(name: str) -> Term:
    return parse((ROOT / "benchmarks" / "jobs" / f"{name}.lam").read_text(encoding="utf-8"))


def _over_plain(name: str, job: Job, quick: bool) -> tuple[float, float]:
    """With and without specializing."""
    progress(f"running {name}")
    n = job.small if quick else job.timed
    contestants = {
        "plain": partial(getattr(plain, name), n),
        "with": partial(to_callable(program(name)), n),
        "without": partial(to_callable(program(name), specialize=False), n),
    }
    require(len({action() for action in contestants.values()}) == 1, name)
    warm_up(contestants["plain"])
    times = rounds(contestants, 1 if quick else 3)
    return ratio(times, "with", "plain"), ratio(times, "without", "plain")


def _jobs(results: Results) -> None:
    suite = {name: _over_plain(name, job, results.quick) for name, job in SUITE.items()}
    others = {name: _over_plain(name, job, results.quick) for name, job in OTHERS.items()}
    running = list(suite.values())
    mean = geometric_mean(pair[0] for pair in running), geometric_mean(pair[1] for pair in running)
    rows = [*suite.items(), ("**geometric mean**", mean), *others.items()]
    header = ["time, over plain Python", "specialized", "not specialized"]
    results.table("jobs", header, [[name, f"{ours:.2f}", f"{before:.1f}"] for name, (ours, before) in rows])
    what = "specialized handlers, over plain Python"
    results.target(f"{what}: the suite's mean", "at most 2", f"{mean[0]:.2f}", mean[0] <= 2)
    for title, found, target in (("the suite's worst", suite, 25), ("the worst of the others", others, 3)):
        worst, name = max((pair[0], name) for name, pair in found.items())
        results.target(f"{what}: {title}", f"at most {target}", f"{worst:.1f} ({name})", worst <= target)


def _interpreter(results: Results) -> None:
    term = parse((ROOT / "docs" / "examples" / "compiler.lam").read_text(encoding="utf-8"))
    n = 5 if results.quick else 18
    contestants = {
        "plain": partial(plain.fibonacci_recursive, n),
        "with": partial(to_callable(term), n),
        "without": partial(to_callable(term, specialize=False), n),
    }
    require(len({action() for action in contestants.values()}) == 1, "the interpreter")
    times = rounds(contestants, 1 if results.quick else 5)
    row = ["time", f"{ratio(times, 'without', 'with'):.0f}", f"{ratio(times, 'with', 'plain'):.1f}"]
    results.table("interpreter", ["", "not specialized, over specialized", "specialized, over plain Python"], [row])


def _nothing_known(count: int) -> Term:
    """Recursive functions that call each other, on an unknown number."""
    functions = [
        f"f{i} n a = if n < 1 then a + {i} else f{(i + 1) % count} (n - 1) (a * n) + f{i} (n - 2) (hd (tl a))"
        for i in range(count)
    ]
    return parse(f"\\x. let rec {' and '.join(functions)} in f0 x x")


def _compile_time(results: Results) -> None:
    terms = {"fibonacci_recursive": program("fibonacci_recursive"), "50 recursive functions": _nothing_known(50)}
    terms |= {
        name: program(name)
        for name in ("parsing_dollars", "tree_explore", "product_early", "handler_sieve", "pipeline")
    }
    found = {}
    for name, term in terms.items():
        contestants = {"with": partial(to_source, term), "without": partial(to_source, term, specialize=False)}
        found[name] = ratio(rounds(contestants, 1 if results.quick else 7), "with", "without")
    header = ["", "`to_source`, over `specialize=False`"]
    results.table("specializing-time", header, [[name, f"{each:.2f}"] for name, each in found.items()])
    worst = max(found["fibonacci_recursive"], found["50 recursive functions"])
    results.target("specializing where nothing is known, over not", "at most 1.5", f"{worst:.2f}", worst <= 1.5)
    worst = max(found.values())
    results.target("specializing a job with handlers, over not", "at most 10", f"{worst:.1f} at worst", worst <= 10)


def measure(results: Results) -> None:
    _jobs(results)
    _interpreter(results)
    _compile_time(results)
