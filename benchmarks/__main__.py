import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    chez,
    compiling,
    control,
    features,
    handlers,
    intermediate,
    pausing,
    python,
    report,
    scaling,
    sizes,
    specializing,
    transformation,
)
from benchmarks.lox import comparing
from benchmarks.measuring import Results
from benchmarks.workloads import ROOT


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Measure twolevel, and write docs/benchmarks.md."
    )
    parser.add_argument(
        "--quick", action="store_true", help="tiny inputs, to see that it all runs; docs/ is left alone"
    )
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="write the page and its plots there instead")
    arguments = parser.parse_args()
    results = Results(arguments.quick)
    for part in (
        scaling,
        sizes,
        transformation,
        intermediate,
        python,
        comparing,
        control,
        features,
        compiling,
        specializing,
        pausing,
        chez,
        handlers,
    ):  # scaling forks, so it goes first
        part.measure(results)
    with tempfile.TemporaryDirectory() as scratch:
        report.write(results, arguments.output or (Path(scratch) if arguments.quick else ROOT / "docs"))
    print(results.tables["targets"])


if __name__ == "__main__":
    main()
