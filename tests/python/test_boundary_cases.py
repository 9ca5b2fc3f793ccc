"""Where compiled code meets Python. Each case is a file of its own, which must end without an error."""

import subprocess
import sys

import pytest
from helpers import ROOT, cases

GROUPS = ["exceptions", "calls", "compiling", "forks"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [case for group in GROUPS for case in cases("boundary", group)], ids=lambda case: case["what"]
)
def test_case(case, tmp_path):
    script = tmp_path / "case.py"
    script.write_text(cases("boundary", "prelude") + case["code"])
    environment = {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
