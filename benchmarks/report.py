"""Put the tables between the page's markers, and draw its plots."""

import os
import platform
import re
from pathlib import Path

from benchmarks.measuring import Results, progress
from benchmarks.workloads import ROOT


def _processor() -> str:
    information = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*:\s*(.*)", information.read_text()) if information.exists() else None
    return found[1] if found else platform.machine()


def write(results: Results, folder: Path) -> None:
    results.table("targets", ["what", "target", "measured", ""], results.targets)
    results.tables["machine"] = (
        f"Measured on {_processor()}, {os.cpu_count()} cores, with Python {platform.python_version()}."
    )
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    page = re.sub(
        r"<!-- ([\w-]+) -->.*?<!-- end -->",
        lambda m: f"<!-- {m[1]} -->\n{results.tables[m[1]]}\n<!-- end -->",
        page,
        flags=re.DOTALL,
    )
    (folder / "images").mkdir(parents=True, exist_ok=True)
    (folder / "benchmarks.md").write_text(page, encoding="utf-8")
    _plot(results, folder / "images" / "benchmarks.png")


def _plot(results: Results, path: Path) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        progress("no plots, since matplotlib is not installed: pip install '.[bench]'")
        return
    figure = Figure(figsize=(13, 4), layout="constrained")
    conditionals, time, memory = (figure.add_subplot(1, 3, n) for n in (1, 2, 3))
    depths, *columns = zip(*results.plots["conditionals"], strict=True)
    for label, column in zip(("source", "join points", "copied contexts"), columns, strict=True):
        conditionals.plot(depths, column, marker="o", label=label)
    conditionals.set(title="Nested conditionals", xlabel="depth", ylabel="size", yscale="log")
    conditionals.legend()
    for index, ((stage, shape), points) in enumerate(results.plots["scaling"].items()):
        nodes, seconds, megabytes, _ = zip(*points, strict=True)
        colour, line = f"C{index // 2}", "-" if shape == "deep" else ":"
        time.plot(nodes, seconds, line, color=colour, label=stage if shape == "deep" else None)
        memory.plot(nodes[1:], [max(each, 1) for each in megabytes[1:]], line, color=colour)
    time.set(title="Time (solid: deep; dotted: bushy)", xlabel="nodes", ylabel="seconds", xscale="log", yscale="log")
    memory.set(title="Peak memory", xlabel="nodes", ylabel="MB", xscale="log", yscale="log")
    time.legend(fontsize="small", ncols=2)
    figure.savefig(path, dpi=90)
