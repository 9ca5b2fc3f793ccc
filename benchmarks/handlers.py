"""Handlers in compiled Python, beside Python's own generators and two effect libraries."""

import os
import platform
import subprocess
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any

from benchmarks import handwritten as hand
from benchmarks.measuring import Results, progress, ratio, require, rounds, seconds
from benchmarks.python import Action, compiled
from benchmarks.workloads import ROOT

GENERATOR = r"""\n. let rec up i = if i > n then () else (#yield i; up (i + 1)) in
    let total = 0 in case up 1 of #yield x k -> (total := total + x; k x) | v -> total"""
SEARCH = r"""\n. let rec each k i = if i > n then 0 else k i + each k (i + 1) in
    case (let a = #choose 1 in let b = #choose a in let c = #choose b in if a * a + b * b = c * c then 1 else 0)
    of #choose low k -> each k low | v -> v"""


def _with_effectful(limit: int) -> int:
    from effectful.ops.semantics import handler
    from effectful.ops.syntax import defop

    produce, total = defop(int), [0]

    def consume(*items: int) -> int:
        total[0] += items[0]
        return 0

    with handler({produce: consume}):
        for i in range(1, limit + 1):
            produce(i)
    return total[0]


def _with_aleff(items: int, bound: int) -> tuple[Action, Action]:
    from aleff import create_handler, effect

    produce, choose = effect("produce"), effect("choose")

    def generate() -> int:
        handler, total = create_handler(produce), [0]
        handler.on(produce)(lambda k, item: total.__setitem__(0, total[0] + item) or k(None))
        handler(lambda: [produce(i) for i in range(1, items + 1)])
        return total[0]

    def triple() -> int:
        a = choose(1)
        b = choose(a)
        c = choose(b)
        return int(a * a + b * b == c * c)

    def search() -> Any:
        handler = create_handler(choose)
        handler.on(choose)(lambda k, low: sum([k(i) for i in range(low, bound + 1)]))
        return handler(triple)

    return generate, search


def _repeat(action: Action, times: int) -> None:
    for _ in range(times):
        action()


def _rounded(found: float) -> str:
    return f"{found:.1f}" if found < 10 else f"{found:.0f}"


def measure(results: Results) -> None:
    progress("handlers")
    if other := os.environ.get("HANDLERS_PYTHON"):
        command = [other, "-m", "benchmarks.handlers"]
        results.tables["handlers"] = subprocess.check_output(command, cwd=ROOT, text=True).rstrip()
    else:
        _compare(results)


def _compare(results: Results) -> None:
    items, bound = (100, 5) if results.quick else (200, 20)
    contests: dict[str, dict[str, Action]] = {
        "a generator": {"ours": compiled(GENERATOR, items), "generators": partial(hand.generating, items)},
        "a backtracking search": {"ours": compiled(SEARCH, bound), "generators": partial(hand.searching, bound)},
    }
    if find_spec("effectful"):
        contests["a generator"]["effectful"] = partial(_with_effectful, items)
    number, repeats = 1 if results.quick else 5, (50, 2)  # once would take too little time to measure
    rows, bases = [], []
    for (name, contestants), many in zip(contests.items(), repeats, strict=True):
        require(len({action() for action in contestants.values()}) == 1, name)
        times = rounds({each: partial(_repeat, action, many) for each, action in contestants.items()}, number)
        found = {each: _rounded(ratio(times, each, "generators")) for each in times}
        rows.append([name, found["ours"], found.get("effectful", "not run"), "not run"])
        bases.append(median(times["generators"]))
    # Last, since importing it slows every call in the process.
    for index, action in enumerate(_with_aleff(items, bound) if find_spec("aleff") else ()):
        require(action() == contests[rows[index][0]]["generators"](), f"{rows[index][0]}, with aleff")
        taken = median(seconds(partial(_repeat, action, repeats[index])) for _ in range(number))
        rows[index][-1] = _rounded(taken / bases[index])
    header = [f"time, over generators, in Python {platform.python_version()}", "twolevel python", "effectful", "aleff"]
    results.table("handlers", header, rows)


if __name__ == "__main__":
    _compare(alone := Results(quick=False))
    print(alone.tables["handlers"])
