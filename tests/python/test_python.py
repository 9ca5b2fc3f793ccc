import math
import operator
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
from generators import ORDERS, STRATEGIES, mixed_programs, randoms, recursive_program
from helpers import (
    CALL,
    CALLBACKS,
    EXAMPLES,
    LOOP,
    SHAPES,
    cases,
    deep_text,
    expected_outcome,
    in_python,
    on_machine,
    peak_memory,
)
from hypothesis import given

from transforms import Compiler
from transforms.python import to_callable, to_resumable, to_source
from twolevel import NIL, PRIMITIVES, App, Const, EvaluationError, Prim, TransformError, evaluate, parse, show_value


def run_script(text, tmp_path):
    (tmp_path / "script.py").write_text(text, encoding="utf-8")
    command = [sys.executable, "-I", "-S", "-W", "error", tmp_path / "script.py"]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)


@pytest.fixture(params=[(1, False), (2, False), (3, True), (180, False)], autouse=True, ids=str)
def depth(request, monkeypatch):
    """At the small depths, the fallback is taken everywhere. Specializing would leave little of a closed program."""
    for function in (to_source, to_callable, Compiler.to_source, Compiler.to_callable):
        monkeypatch.setitem(function.__kwdefaults__, "depth", request.param[0])
        monkeypatch.setitem(function.__kwdefaults__, "specialize", request.param[1])
    if request.param[0] == 2:  # so the program's own body is written as a long one is
        monkeypatch.setattr("transforms.python.plan.MANY_CALLS", 1)


@pytest.mark.slow
@given(mixed_programs(), STRATEGIES, ORDERS)
def test_a_script_prints_what_the_machine_does(term, strategy, order):
    assert expected_outcome(term, strategy, order) == in_python(term, strategy=strategy, order=order)


@pytest.mark.slow
@given(randoms)
def test_loops_and_recursion_with_values_of_any_type(r):
    term = parse(recursive_program(r))
    assert expected_outcome(term) == in_python(term)


@pytest.mark.slow
def test_cases():
    for case in cases("effects") + cases("control"):
        assert in_python(parse(case["input"])) == on_machine(parse(case["input"]))


@pytest.mark.slow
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


@pytest.mark.parametrize(
    "body",
    [
        "if n = 0 then base else n + f (n - 1)",
        "if n = 0 then base else if n mod 2 = 0 then 1 + f (n - 1) else f (n - 1) - n",
        "if n = 0 then base else if n mod 3 = 0 then f (n - 1) else n - f (n - 1)",
        "if n < 1 then base else f (n - 1) + f (n - 498)",
        r"if n = 0 then base else let g = \x. x + n in g (f (n - 1))",
        r"if n = 0 then base else let c = n in let g = \x. (c := c + x; c) in g (f (n - 1)) + g 1",
        "if n = 0 then base else (base := base + n; f (n - 1) - base)",
        "if n = 0 then base / n else n + f (n - 1)",
    ],
)
def test_a_deep_recursion_goes_on_in_a_loop(body):
    term = parse(rf"\base. let rec f n = {body} in %try f 500 %catch _ -> 0 - base")
    assert "divert(f_start, " in to_source(term, specialize=False)
    assert to_callable(term)(7) == evaluate(App(term, Const(7)))


def test_a_deep_recursion_pauses_with_its_stack():
    step = to_resumable(parse("let rec f n = if n = 0 then #ask 0 else n + f (n - 1) in f"))(500)
    copy = pickle.loads(pickle.dumps(step))
    assert len(step.stack) == len(copy.stack) == 501
    assert (step.resume(1).value, copy.resume(2).value) == (125_251, 125_252)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [(1, False), (180, False)], indirect=True, ids=str)
def test_space():
    assert to_callable(parse("let rec sum n = if n = 0 then 0 else n + sum (n - 1) in sum"))(200_000) == 20_000_100_000
    mutual = to_callable(
        parse("let rec even n = n = 0 || odd (n - 1) and odd n = n <> 0 && reset (even (n - 1)) in even")
    )
    tracemalloc.start()
    try:
        assert mutual(100_000)
        assert tracemalloc.get_traced_memory()[1] < 400_000  # Python 3.13's free lists hold half of that
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        *[lambda n, shape=shape: deep_text(shape, n) for shape in SHAPES],
        lambda n: "let f x = x in " + "f 1 + (" * n + "0" + ")" * n,
        lambda n: "let rec f x = if x < 1 then 1 else f (x - 1) + 1 in " + "f 1 + (" * n + "0" + ")" * n,
        lambda n: (
            "let f x = shift k in (if x = 0 then k 1 + k 2 else k x) in f 0 + (" + "f 1 + (" * n + "f 0" + ")" * n + ")"
        ),
        lambda n: (
            "let rec f x = if x < 1 then true else not (f (x - 1)) in let p = f 2 in "
            + "1 + (if p then " * n
            + "0"
            + " else 0)" * n
        ),
        lambda n: "if true then " * n + "1" + " else 0" * n,
        lambda n: "let f0 x = x in " + "let f0 x = f0 x in " * n + "f0 1",
    ],
)
@pytest.mark.parametrize("depth", [(1, False), (180, True)], indirect=True, ids=str)
def test_deep_programs_compile_in_linear_size(text):
    term = parse(text(1100))
    assert to_callable(term)() == evaluate(term)
    assert len(to_source(parse(text(500)))) < 2.4 * len(to_source(parse(text(250))))


def test_resuming_last_takes_constant_space():
    value, peak = peak_memory(to_callable(parse(LOOP.format(20_000))))
    assert (value, peak < 200_000) == (0, True)


@pytest.mark.parametrize(("text", "value"), CALLBACKS)
def test_control_and_python_callbacks(text, value):
    for program in (
        to_callable(parse(text, primitives=[CALL])),
        to_callable(parse(text), {"call": CALL.implementation}),
    ):
        if value:
            assert program() == value
            continue
        with pytest.raises(EvaluationError, match="a call from Python"):
            program()


def test_an_exception_of_python_reaches_an_error_clause():
    compiler = Compiler()
    compiler.primitive("number", int, arity=1)
    for run in (
        lambda text: compiler.to_callable(compiler.parse(text))(),
        lambda text: to_callable(parse(text), {"number": int})(),
    ):
        assert run('case number "x" of #error m -> m | v -> v').startswith("invalid literal")
        assert run('case 1 + number "x" of #error m k -> k 2 | v -> v') == 3
        with pytest.raises(ValueError, match="invalid literal") as raised:
            run('(case 1 of #error m -> 0 | v -> v) + number "x"')
        assert raised.value.__notes__ == ["at 1:38 of the compiled program"]


def test_the_boundary():
    identity = to_callable(parse(r"\x. x"))()
    items = identity([1, [2, (3, [])], []])
    assert (len(items), bool(items), bool(items[2]), items == [1, [2, (3, [])], []], items == [1]) == (
        3,
        True,
        False,
        True,
        False,
    )
    assert identity(len) is len and identity((int, 1))[0] is int
    crossing = own = to_callable(parse(r"let id = \x. x in (id, \y. y + 1)"))()
    for _ in range(600):
        crossing = own[0](crossing)
    assert (crossing == own, crossing[1](1)) == (True, 2)
    shared = [len]
    for _ in range(60):
        shared = (shared, shared)
    back = identity(shared)
    assert back[0] is back[1]
    compiler = Compiler()
    compiler.primitive("nothing", lambda x: None, arity=1)
    with pytest.raises(EvaluationError, match="1:1: a call needs a function, not None"):
        compiler.to_callable(compiler.parse("nothing 1 2"))()
    assert (
        compiler.to_callable(compiler.parse("let rec f n = if n = 0 then nothing 1 else fst (f (n - 1), 0) in f 500"))()
        is None
    )
    with pytest.raises(EvaluationError, match="wrong number of arguments"):
        identity(1, 2)


def test_a_script_holds_literals_and_what_can_be_imported(tmp_path):
    compiler = Compiler()
    hypot, add = (compiler.primitive(f.__name__, f, arity=2) for f in (math.hypot, operator.add))
    upper = compiler.primitive("upper", str.upper, arity=1)
    term = Const(NIL)
    for item in [
        *map(Const, [None, math.inf, b"a", {"a": [1.5]}]),
        Prim(hypot, (Const(3), Const(4.0))),
        Prim(add, (Const([1]), Const([2]))),
        Prim(upper, (Const("a"),)),
    ]:
        term = Prim(PRIMITIVES["::"], (item, term))
    assert run_script(compiler.to_source(term), tmp_path).stdout == show_value(evaluate(term)) + "\n"
    with pytest.raises(TransformError, match="use to_callable"):
        to_source(App(parse(r"\x. x"), Const(object())))


def test_a_short_stack_and_several_threads_will_do():
    total = to_callable(parse("let rec sum n = if n = 0 then 0 else n + sum (n - 1) in sum"))()

    def near_the_limit():
        try:
            left, result = near_the_limit()
        except RecursionError:
            return 0, None
        return left + 1, total(3000) if left == 30 else result

    assert near_the_limit()[1] == 4_501_500
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(total, [20_000] * 8)) == {200_010_000}


def test_it_takes_about_200_frames():
    def height(_):
        frame, count = sys._getframe(), 0
        while frame:
            frame, count = frame.f_back, count + 1
        heights.append(count)
        return 0

    heights = []
    to_callable(parse("let rec f n = if n = 0 then 0 else height n + f (n - 1) in f 1000"), {"height": height})()
    assert max(heights) - min(heights) <= 200


def test_a_closed_pipe_ends_a_script_quietly(tmp_path):
    (tmp_path / "script.py").write_text(to_source(parse("let rec f n = f (print n) in f 1")), encoding="utf-8")
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, b"")


def test_a_long_program_is_written_once_unless_a_call_is_in_a_loop():
    def copies(text):
        source = to_source(parse(text), specialize=False)
        assert in_python(parse(text)) == on_machine(parse(text))
        return source.count("12345")

    start = "let rec f n = if n = 0 then 0 else 1 + f (n - 1) in " + "print (f 2); " * 30 + "print 12345; "
    assert copies(start + "0") == 1
    assert copies(start + "let rec loop n = if n = 0 then 0 else (print (f n); loop (n - 1)) in loop 3") == 2
