"""A real language: Lox, compiled by `docs/examples/lox`, beside an interpreter and plain Python."""

import sys

from benchmarks.workloads import ROOT

sys.path.append(str(ROOT / "docs" / "examples"))  # where the package `lox` is
