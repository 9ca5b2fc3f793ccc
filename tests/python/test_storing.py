"""Pickles of compiled programs."""

import base64
import json
import multiprocessing
import operator
import os
import pickle
import subprocess
import sys

import pytest
from helpers import ROOT
from hypothesis import given
from language import behaviour, on_the_machine, open_programs

from transforms import Compiler
from transforms.python import Done, SnapshotError, hosts, loading, loads, to_callable, to_resumable, units
from twolevel import parse

LARGE = "".join(f"let rec f{n} x = if x < {n} then own x else 1 + f{n} (x - 1) in print (f{n} p); " for n in range(20))


def with_own(function, text=rf"\p. {LARGE} own p", arity=1):
    compiler = Compiler()
    compiler.primitive("own", function, arity=arity, inline=True)
    return compiler.to_callable(compiler.parse(text))


@pytest.mark.slow
@given(open_programs(callbacks=True, depth=4))
def test_a_loaded_program_does_what_the_machine_does(case):
    term, inputs = case
    assert behaviour(pickle.loads(pickle.dumps(to_callable(term, inputs)))) == on_the_machine(term, inputs)


def test_code_is_used_only_by_the_build_that_made_it(monkeypatch):
    data = pickle.dumps(with_own(abs))
    compilations = []
    monkeypatch.setattr(units, "compiled", lambda plan, old=units.compiled: compilations.append(1) or old(plan))
    assert (pickle.loads(data)(-3), compilations) == (3, [])
    monkeypatch.setattr(hosts, "_build", lambda: b"another")
    assert (pickle.loads(data)(-3), compilations) == (3, [1])


def test_programs_that_differ_only_in_a_primitive_do_not_share_code():
    programs = [with_own(function, r"\p. own (p, 2)", 2) for function in (operator.add, operator.sub)]
    assert [pickle.loads(pickle.dumps(each))(5) for each in programs] == [7, 3]


@pytest.mark.slow
def test_a_primitive_that_was_written_in_place_and_has_changed(tmp_path):
    def run(body, code):
        (tmp_path / "mine.py").write_text(f"def own(x):\n    return {body}\n")
        environment = os.environ | {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}:{ROOT / 'tests' / 'python'}"}
        line = [sys.executable, "-B", "-c", "import pickle, mine, test_storing; " + code]
        return subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True).stdout

    run("x + 1", "open('program', 'wb').write(pickle.dumps(test_storing.with_own(mine.own)))")
    use = "print(pickle.load(open('program', 'rb'))(100))"
    assert [run(body, use).split()[-1] for body in ("x + 1", "x + 2")] == ["101", "102"]


@pytest.mark.slow
def test_a_program_goes_to_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(to_callable(parse(r"\x. size x + 1"), {"size": len}), ["a", "bc"]) == [2, 3]


def test_a_resumable_program_keeps_its_options():
    start = pickle.loads(pickle.dumps(to_resumable(parse(r"\x. x + #ask n"), {"n": 1}, pause_every=1)))
    step = start(2)
    while step.operation != "ask":
        step = step.resume()
    while not isinstance(step := step.resume(*[5][: step.operation == "ask"]), Done):
        pass
    assert step.value == 7


def test_a_later_format_is_refused():
    with pytest.raises(SnapshotError, match="upgrade"):
        loading.load(loading.VERSION + 1)


def test_what_was_stored_in_the_current_formats_still_opens(capsys):
    stored = json.loads((ROOT / "tests" / "cases" / "stored.json").read_text())
    step, named, program = (base64.b64decode(stored[key]) for key in ("pickle", "dumps", "program"))
    assert pickle.loads(step).resume(10) == loads(named, outside={"size": len}).resume(10) == Done(16)
    assert capsys.readouterr().out == "10\n10\n"
    assert pickle.loads(program)(20) == 241
