import subprocess
import sys
import tracemalloc

import pytest
from generators import programs
from helpers import EXAMPLES, SHAPES, deep_text, observe_source
from hypothesis import given
from hypothesis import strategies as st

from transforms.python import to_callable, to_source
from twolevel import EvaluationError, evaluate, parse, show_value


def run_script(text, tmp_path):
    (tmp_path / "script.py").write_text(text, encoding="utf-8")
    command = [sys.executable, "-I", "-S", "-W", "error", tmp_path / "script.py"]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)


@given(programs(levels=3, escapes=True), st.sampled_from(["value", "name"]), st.sampled_from(["left", "right"]))
def test_a_script_prints_what_the_machine_does(term, strategy, order):
    value, printed = observe_source(term, strategy, order)
    seen = []
    exec(to_source(term, strategy=strategy, order=order), {"__name__": "__main__", "print": seen.append})
    assert seen == [*printed, show_value(value)]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.lam")), ids=lambda path: path.name)
def test_scripts_need_only_the_standard_library(path, tmp_path):
    term = parse(path.read_text(encoding="utf-8"))
    assert run_script(to_source(term), tmp_path).stdout == show_value(evaluate(term)) + "\n"


def test_any_name_and_string_is_safe(tmp_path):
    names = [
        "class",
        "None",
        "ﬁ",
        "fi",
        "x'",
        "x_",
        "type1",
        "int",
        "attempt",
        "__debug__",
        "saved",
        "program",
        "`a b`",
        "_",
    ]
    lets = "".join(f"let {name} = (\\y. y) {number} in " for number, name in enumerate(names))
    term = parse(lets + f'let p = print "\'\'\'\\"\\"\\"\\\\ é\\n" in ({" + ".join(names)}, ﬁ, {"9" * 5000} > 0)')
    done = run_script(to_source(term, source_name="a'\n\"b"), tmp_path)
    assert done.stdout == "'''\"\"\"\\ é\n\n(91, (2, true))\n"


@pytest.mark.parametrize(
    "source",
    [
        "1 +\n 2 / 0",
        r"(\x. x) (1, 2)",
        r"let f = \x. x 1 in f 2",
        "hd nil",
        r"(\x. x * 2) true",
        "if 1 then 2 else 3",
        "fst = 1",
        "not 1",
        "y",
        "case 1 of inl a -> a | inr b -> b",
    ],
)
def test_errors_are_the_machines(source):
    with pytest.raises(EvaluationError) as expected:
        evaluate(parse(source))
    with pytest.raises(EvaluationError) as found:
        to_callable(parse(source))()
    assert str(found.value) == str(expected.value)


def test_a_failing_script_names_the_position(tmp_path):
    done = run_script(to_source(parse("print 1 =\n 1 / 0"), source_name="a.lam"), tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (1, "1\n", "a.lam:2:4: division by zero\n")


def test_python_and_compiled_functions_call_each_other():
    bindings = {"sort": lambda items, key: sorted(items, key=key), "base": 10, "words": ["bb", "a"]}
    program = to_callable(parse(r"\l. (sort (l, \x. base - x), hd words, \y. y + base)"), bindings)
    ordered, (word, add) = program([1, 3, 2])
    assert (ordered, word, add(1)) == ([3, 2, 1], "bb", 11)
    with pytest.raises(TypeError, match="len") as raised:
        to_callable(parse("2 + size 1"), {"size": len})()
    assert raised.value.__notes__ == ["at 1:5 of the compiled program"]


def test_a_continuation_outlives_the_run():
    resume = to_callable(parse("reset (2 * shift c in c)"))()
    assert (resume(4), resume(5)) == (8, 10)


def test_a_closure_keeps_its_own_turn():
    source = r"let rec go (n, fs) = if n = 0 then fs else go (n - 1, (\(). n) :: fs) in go (3, nil)"
    assert [f() for f in to_callable(parse(source))()] == [1, 2, 3]


def test_a_self_tail_call_is_a_loop():
    term = parse("let rec gcd (a, b) = if b = 0 then a else gcd (b, a mod b) in gcd (1071, 462)")
    assert "continue" in to_source(term)
    assert to_callable(term)() == 21


def test_space():
    assert to_callable(parse("let rec sum n = if n = 0 then 0 else n + sum (n - 1) in sum"))(200_000) == 20_000_100_000
    mutual = to_callable(
        parse("let rec even n = n = 0 || odd (n - 1) and odd n = n <> 0 && reset (even (n - 1)) in even")
    )
    tracemalloc.start()
    try:
        assert mutual(20_000)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        *[lambda n, shape=shape: deep_text(shape, n) for shape in SHAPES],
        lambda n: "let f x = x in " + "f 1 + (" * n + "0" + ")" * n,
        lambda n: "if true then " * n + "1" + " else 0" * n,
        lambda n: "let f0 x = x in " + "let f0 x = f0 x in " * n + "f0 1",
    ],
)
def test_deep_programs_compile_in_linear_size(text):
    term = parse(text(2500))
    assert to_callable(term)() == evaluate(term)
    assert len(to_source(parse(text(1200)))) < 2.4 * len(to_source(parse(text(600))))
