"""How long the compiler takes, beside Hy's and beside the last release's. Each measurement has a process of its own."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from statistics import median

from benchmarks.lox import large
from benchmarks.measuring import Results, progress
from benchmarks.workloads import ROOT

RELEASE = os.environ.get("RELEASE")


def _measured(root: object, name: str, count: int) -> dict[str, float]:
    done = subprocess.run(
        [sys.executable, large.__file__, str(root), name, str(count)], capture_output=True, check=True
    )
    found: dict[str, float] = json.loads(done.stdout)
    return found


def _row(name: str, count: int, turns: int) -> dict[str, float]:
    found: dict[str, list[float]] = {}
    for _ in range(turns):
        ours = _measured(ROOT, name, count)
        now = {"seconds": ours["seconds"], "loading": ours["loading"] / ours["seconds"]}
        if RELEASE:
            old = _measured(RELEASE, name, count)
            now |= {"time": ours["seconds"] / old["seconds"], "memory": ours["memory"] / max(old["memory"], 1)}
        if name == "functions" and find_spec("hy"):
            now["hy"] = ours["seconds"] / _measured(ROOT, "hy", count)["seconds"]
        for key, value in now.items():
            found.setdefault(key, []).append(value)
    return {key: median(values) for key, values in found.items()}


def measure(results: Results) -> None:
    jobs = (
        [("functions", 1, 1)]
        if results.quick
        else [*[(name, 100, 21) for name in large.PROGRAMS], ("functions", 1000, 7)]
    )
    rows = {}
    for name, count, turns in jobs:
        progress(f"compiling {name}")
        rows[f"{name}, {count * 10:,} lines"] = _row(name, count, turns)
    columns = {
        "seconds": "seconds",
        "hy": "over Hy",
        "time": "over the release",
        "memory": "memory, over the release",
        "loading": "loading its pickle, over compiling",
    }
    cells = [[name, *[f"{row[key]:.2f}" if key in row else "" for key in columns]] for name, row in rows.items()]
    results.table("compiling", ["", *columns.values()], cells)
    for key, what, limit in [
        ("time", "compile time, over the last release's", 0.4),
        ("memory", "the compiler's memory, over the last release's", 0.5),
        ("loading", "loading a pickled program, over compiling it", 0.1),
    ]:
        if found := {name: row[key] for name, row in rows.items() if key in row}:
            worst = max(found, key=found.__getitem__)
            results.target(what, f"at most {limit}", f"{found[worst]:.2f} at worst ({worst})", found[worst] <= limit)
