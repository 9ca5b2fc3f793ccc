import json
import shlex
import signal
import subprocess
import sys

import pytest
from helpers import EXAMPLES, assert_alpha_equal, cases

from transforms.cli.arguments import COMMANDS
from twolevel import __version__, parse

ANSWERS = {
    "all-answers": "(3, (4, 5)) :: (5, (12, 13)) :: (6, (8, 10)) :: nil",
    "church": "26",
    "compiler": "<function>",
    "generators": "(true, false)",
    "interpreter": "3628800",
    "mergesort": "4 :: 5 :: 7 :: 8 :: 9 :: 9 :: 15 :: 26 :: 31 :: 35 :: nil",
    "queens": "4",
    "queens-flip": "inl (5 :: 3 :: 1 :: 6 :: 4 :: 2 :: nil)",
    "satisfiable": "(true, false)",
    "state": '((1, "a") :: (2, "b") :: (3, "c") :: nil, 4)',
    "tak": "5",
}


@pytest.mark.parametrize("case", cases("shapes"), ids=lambda case: f"{case['command']} {case['input']}")
def test_shapes(case, cli):
    assert_alpha_equal(parse(cli(*case["command"].split(), "-e", case["input"]).out), case["output"])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.lam")), ids=lambda path: path.stem)
def test_examples_through_pipes(path, cli):
    expected = (0, ANSWERS[path.stem] + "\n", "")
    passing = cli("onepass", path).out
    assert cli("run", path) == cli("run", "-", stdin=passing) == expected
    assert cli("run", stdin=cli("direct", "-", stdin=passing).out) == expected


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_examples_that_work(command, cli):
    examples = [line for line in cli(command, "--help").out.split("\n") if line.startswith("  twolevel ")]
    assert examples
    assert {cli(*shlex.split(example)[1:]).status for example in examples} == {0}


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_a_module(command):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-m", f"transforms.{command}", "--version"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, f"twolevel {__version__}\n", "")


@pytest.mark.parametrize("command", COMMANDS)
def test_errors_look_alike(command, cli):
    assert cli(command, "-e", "f\n\t(x in") == (
        1,
        "",
        "<text>:2:5: expected ')' or ',', but found 'in'\n   (x in\n      ^\n",
    )


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run -e ''", 1, "empty"),
        ("run absent.lam", 1, "absent.lam: cannot read the input: No such file"),
        ("run -e 'print 1 + y'", 1, "1:11: unbound variable y"),
        ("run -e 1 -o absent/out", 1, "cannot write absent/out"),
        (r"run --max-steps 5 -e '(\x. x x) \x. x x'", 1, "after 5 steps"),
        ("run --max-steps -1 -e 1", 2, "whole number"),
        ("onepass --strategy need -e 1", 2, "invalid choice"),
        ("onepass a.lam -e 1", 2, "not both"),
        ("onepass --primitive f -e 1", 2, "--primitive does not apply"),
        ("onepass --syntax scheme --strategy name -e 1", 2, "--strategy does not apply to Scheme"),
        ("plotkin a.scm", 2, "plotkin does not apply to Scheme"),
        ("frobnicate", 2, "invalid choice"),
        ("", 2, "COMMAND"),
    ],
)
def test_failures(arguments, status, message, cli):
    outcome = cli(*shlex.split(arguments))
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


def test_a_huge_file_is_refused(cli, tmp_path):
    with open(tmp_path / "huge.lam", "wb") as file:
        file.truncate(64 * 2**20 + 1)
    assert "64 MB" in cli("run", tmp_path / "huge.lam").err


def test_a_huge_typed_result_is_refused(cli):
    assert "too large to print" in cli("fomega", "-e", r"\x:int. " * 3000 + "x").err


def test_output_is_whole_or_absent(cli, tmp_path):
    target = tmp_path / "out.lam"
    assert cli("onepass", "-e", "x", "-o", target) == (0, "", "")
    assert cli("run", "-e", "(print 1, 1 / 0)", "-o", target).status == 1
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "x\n")]


def test_a_file_is_scheme_by_its_suffix(cli, tmp_path):
    (tmp_path / "a.ss").write_bytes("(f\u00a0x) ; é\r\n".encode("utf-16"))
    assert cli("onepass", tmp_path / "a.ss").out == "(f (lambda (v) v) x)\n"


@pytest.mark.parametrize("text", ["-1+2", "--x=y\n1", "-1=-1&&true"])
def test_a_program_may_start_with_a_minus(text, cli):
    assert cli("run", "-e", text).out in ("1\n", "true\n")


def test_steps(cli):
    assert (
        cli("steps", "-e", r"(\x. print x) (1 + 2)").out
        == "(\\x. print x) (1 + 2)\n-> (\\x. print x) 3\n-> print 3\n3\n-> ()\n"
    )


def test_stats(cli):
    rows = json.loads(cli("stats", "--json", "-e", r"(\x. x) (\y. y)").out)
    assert [(row["size"], row["redexes"], row["steps"]) for row in rows.values()] == [(5, 1, 1), (26, 2, 8), (14, 1, 3)]
    assert "over 9" in cli("stats", "--max-steps", "9", "-e", r"(\x. x x) (\x. x x)").out
    assert "strict" in cli("stats", "-e", r"(/\a. \x:a. x) [int] 1").out


def test_the_meta_language_runs_and_types(cli):
    meta = cli("monadic", "--emit", "monadic", "--strategy", "name", "-e", r"(\x. x + x) 2").out
    assert [cli(command, stdin=meta).out for command in ("run", "type")] == ["4\n", "int comp\n"]
    assert cli("steps", "--pattern", "cps", stdin=meta).out.endswith("-> [4]\n")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("interrupt", [False, True])
def test_a_quiet_end(interrupt):
    command = [sys.executable, "-m", "transforms", "run", "-e", "let rec f n = f (print n) in f 1"]
    restore = (
        "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", restore, *command], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        if interrupt:
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (130 if interrupt else 141, b"")
