"""Timing, checking, and the tables that the results go into."""

import gc
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from time import perf_counter
from typing import Any


@dataclass
class Results:
    quick: bool
    tables: dict[str, str] = field(default_factory=dict)
    targets: list[list[str]] = field(default_factory=list)
    plots: dict[str, Any] = field(default_factory=dict)

    def table(self, name: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
        header = list(header)
        lines = [header, ["---"] * len(header), *rows]
        self.tables[name] = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)

    def target(self, what: str, target: str, measured: str, met: bool) -> None:
        self.targets.append([what, target, measured, "met" if met else "**missed**"])


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def require(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"wrong result: {what}")


def seconds(action: Callable[[], object]) -> float:
    gc.collect()
    start = perf_counter()
    result = action()
    elapsed = perf_counter() - start
    del result
    return elapsed


def warm_up(baseline: Callable[[], object]) -> None:
    """Python 3.11 specializes a `while test:` loop only from its function's eighth call, and our loops at once."""
    for _ in range(8):
        baseline()


def rounds(contestants: Mapping[str, Callable[[], object]], number: int) -> dict[str, list[float]]:
    """The contestants take turns, so that a slow moment of the machine falls on all of them."""
    times: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(number):
        for name, action in contestants.items():
            times[name].append(seconds(action))
    return times


def ratio(times: Mapping[str, list[float]], name: str, base: str) -> float:
    return median(mine / theirs for mine, theirs in zip(times[name], times[base], strict=True))


def growth(small: Callable[[], object], large: Callable[[], object], number: int) -> float:
    """The time for an input that is ten times as large, over that for the small one.

    The small one runs ten times in a row. The two sides then take about as long, so neither fits in a quick moment.
    """
    times = rounds({"small": lambda: [small() for _ in range(10)], "large": large}, number)
    return 10 * ratio(times, "large", "small")
