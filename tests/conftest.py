import gc
import io
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],  # a smaller seed is no simpler a term
    max_examples=int(os.environ.get("EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# As the command does. At Python's thresholds, the collector takes half the time of a test on a large term.
gc.set_threshold(200_000, 50, 100)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process."""
    from transforms.cli import run

    def invoke(*arguments, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        try:
            status = run([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return invoke


@pytest.fixture(params=["guile", "chez"])
def host(request, tmp_path):
    from schemes import Host

    return Host(request.param, tmp_path)


@pytest.fixture
def guile(tmp_path):
    from schemes import Host

    return Host("guile", tmp_path)
