"""Time and peak memory as terms grow. Each measurement has a process of its own, with the collector off."""

import gc
import os
import resource
import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from multiprocessing import get_context
from time import perf_counter
from typing import Any, NamedTuple

from benchmarks.measuring import Results, progress, require, seconds
from benchmarks.workloads import bushy, deep
from transforms import fomega, ir, metacircular, ml, monadic, onepass, plotkin
from transforms.direct import direct_style
from transforms.onepass.options import Context
from twolevel import App, MultiLam, Term, evaluate, parse, show, size
from twolevel.types import erase

SHAPES = {"deep": deep, "bushy": bushy}
_TYPES = {"f": "int -> int", "g": "int -> int -> int", "x": "int"}
STAGES: dict[str, Callable[[Term], Callable[[], object]]] = {
    "reading": lambda term: partial(parse, show(term)),
    "printing": lambda term: partial(show, onepass.cps(term)),
    "onepass": lambda term: partial(onepass.cps, term),
    "plotkin": lambda term: partial(plotkin.cps, term),
    "ml": lambda term: partial(ml.cps, term, environment=_TYPES),
    "fomega": lambda term: partial(fomega.cps, term, environment=_TYPES),
    "monadic": lambda term: partial(monadic.cps, term),
    "direct": lambda term: partial(direct_style, onepass.cps(term)),
    "metacircular": lambda term: partial(metacircular.cps, term),
    "ir": lambda term: partial(ir.to_ir, _closed(term), simplify=True),
}
LARGEST = dict.fromkeys(["metacircular", "ir", "monadic", "direct", "ml", "fomega"], 100_000)  # to keep the run short
WATCHED = 100_000  # the size at which the collector's share is measured
NOISE = 4.0  # MB; the resident size cannot tell less than this


def _closed(term: Term) -> Term:
    return App(parse(r"\run. run (\x. x + 1, \x. \y. 2 * x - y, 1)"), MultiLam(("f", "g", "x"), term))


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _resident() -> float:
    if not os.path.exists("/proc/self/statm"):
        return _peak()
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * resource.getpagesize() / 2**20


class Point(NamedTuple):
    nodes: int
    time: float
    memory: float
    collecting: float | None  # the share of the time that the collector takes when it is on


def _collecting(action: Callable[[], object]) -> float:
    marks: list[float] = []

    def watched() -> object:
        gc.callbacks.append(lambda phase, details: marks.append(perf_counter()))
        try:
            return action()
        finally:
            gc.callbacks.pop()

    gc.enable()
    taken = seconds(watched)
    return (sum(marks[1::2]) - sum(marks[::2])) / taken


def _one(job: tuple[str, str, int]) -> tuple[tuple[str, str, int], Point]:
    stage, shape, nodes = job
    gc.disable()
    STAGES[stage](SHAPES[shape](10))()  # tables and caches are built once, whatever the size
    term = SHAPES[shape](nodes)
    require(abs(size(term) - nodes) < 4, f"the size of a {shape} term")
    action, kept = STAGES[stage](term), list[object]()
    before = _resident()
    times = [seconds(lambda: kept.append(action()))]
    memory = _peak() - before
    result = kept.pop()
    if nodes <= 10_000:
        require(_is_right(stage, term, result), f"{stage} on a {shape} term")
    del result
    times += [seconds(action) for _ in range({1_000: 4, 10_000: 2, 100_000: stage != "metacircular"}.get(nodes, 0))]
    return job, Point(nodes, min(times), memory, _collecting(action) if nodes in (100, WATCHED) else None)


def _is_right(stage: str, term: Term, result: Any) -> bool:
    """Each result must lead back to the source."""
    if stage == "ir":
        return bool(ir.run(result) == evaluate(_closed(term)))
    if stage in ("reading", "direct"):
        return bool(result == term)
    passing = parse(result) if stage == "printing" else erase(result)
    context: Context = "empty" if stage in ("printing", "onepass", "metacircular") else "dynamic"
    return direct_style(passing, context=context) == term


def measure(results: Results) -> None:
    sizes = [10, 100] if results.quick else [1_000, 10_000, 100_000, 1_000_000]
    jobs = [job for job in product(STAGES, SHAPES, sizes) if job[2] <= LARGEST.get(job[0], job[2])]
    measured: dict[tuple[str, str, int], Point] = {}
    with get_context("fork").Pool(min(2, os.cpu_count() or 1), maxtasksperchild=1) as pool:
        for job, point in pool.imap_unordered(_one, sorted(jobs, key=lambda job: -job[2])):
            progress(f"scaling {len(measured) + 1}/{len(jobs)}: {job[0]}, {job[1]}, {job[2]:,} nodes")
            measured[job] = point
    rows, worst = [], {"time": (0.0, ""), "memory": (0.0, "")}
    results.plots["scaling"] = curves = {}
    for stage, shape in product(STAGES, SHAPES):
        points = curves[stage, shape] = [measured[stage, shape, n] for n in sizes if (stage, shape, n) in measured]
        growths = {
            "time": [after.time / before.time for before, after in pairwise(points)],
            "memory": [after.memory / before.memory for before, after in pairwise(points) if before.memory >= NOISE],
        }
        for what in worst:
            worst[what] = max(worst[what], (max(growths[what], default=0.0), f"{stage}, {shape}"))
        last = points[-1]
        shown = [" / ".join(f"{factor:.1f}" for factor in factors) for factors in growths.values()]
        largest = f"{last.nodes:,}: {last.time:.1f} s, {last.memory:.0f} MB"
        rows.append(
            [stage, shape, *shown, largest, *[f"{p.collecting:.0%}" for p in points if p.collecting is not None]]
        )
    header = ["stage", "shape", "time, each tenfold step", "memory", "largest", "collector's share"]
    results.table("scaling", header, rows)
    for what, (factor, where) in worst.items():
        found = f"{factor:.1f} times at worst ({where})"
        results.target(f"ten times the input, every stage: {what}", "at most 13 times", found, factor <= 13)
