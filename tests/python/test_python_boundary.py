"""Compiled code beside ordinary Python: primitives, functions that cross, threads, and where a failure says it was."""

import ast
import functools
import gc
import importlib
import operator
import re
import subprocess
import sys
import traceback
import zipfile
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import language
import pytest
import typing_extensions
from generators import ORDERS
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from inspecting import work
from language import COMPILER, PRIMITIVES, behaviour, on_the_machine, open_programs

from transforms import Compiler, ir
from transforms.python import to_callable, to_source
from twolevel import (
    Const,
    EvaluationError,
    Lam,
    Let,
    MultiLam,
    Position,
    Prim,
    Primitive,
    Term,
    Var,
    evaluate,
    node,
    parse,
    source_stack,
)
from twolevel.runtime import control

DEPTHS = st.sampled_from([1, 2, 3, 180])


@pytest.mark.slow
@given(open_programs(callbacks=True), ORDERS, DEPTHS)
def test_compiled_code_does_what_the_machine_does(case, order, depth):
    term, inputs = case
    expected = on_the_machine(term, inputs, order=order)
    assert behaviour(to_callable(term, inputs, order=order, depth=depth, specialize=False)) == expected


def program_text(term, compiler=None):
    """What is written for the program itself."""
    source = (compiler or Compiler()).to_source(term)
    return source[source.index("def program(") : source.index("SOURCE_MAP =")]


def compiled(text, *primitives, **bindings):
    return to_callable(parse(text, primitives=[*PRIMITIVES, *primitives]), bindings)


def test_a_primitive_costs_the_same_for_any_list():
    empty = Primitive("empty", 1, operator.not_)
    text = r"let rec f l = if empty l then call (\x. x, 0) else f (tl l) in f"
    for program in (compiled(text, empty), compiled(text, empty=lambda items: not items)):
        small, large = (work(functools.partial(program, [*range(n)]))[1] for n in (300, 3000))
        assert large < 11 * small


def test_functions_cross_as_themselves():
    assert compiled(r"let f = \x. x in same (f, f)")() is True
    assert compiled(r"let make u = \x. x in same (make 1, make 1)")() is False
    assert compiled(r"let rec f x = f in same (f, f 1)")() is True
    assert compiled("reset (shift k in same (k, k))")() is True
    seen = []
    pair = compiled(r"let f = \x. x + 1 in (keep f; (f, f :: nil))", Primitive("keep", 1, seen.append))()
    assert pair[0] is pair[1][0] is seen[0] and seen[0](1) == 2
    assert (seen[0].__name__, seen[0].position) == ("f", Position(1, 9))


def test_a_primitive_calls_what_it_finds_and_gives_what_is_called():
    second = Primitive("second", 1, lambda table: table[0].head[1](20))
    adder = Primitive("adder", 1, lambda n: lambda x: [x + n])
    assert compiled(r"second (box ((1, \x. x + 1) :: nil))", second)() == 21
    assert type(compiled("adder 1 2", adder)()) is list  # a primitive's function deals in the program's own values
    assert compiled(r"call (\l. item (l, 0), box 7)")() == 7
    assert compiled(r"call (\x. x, 0) + hd (listed 7)", listed=lambda x: [x])() == 7


def test_a_function_that_is_kept_is_called_as_it_was_handed_over():
    kept = []
    compiled(r"keep (\x. x); hold (\x. x); call (\x. x, 0)", Primitive("keep", 1, kept.append), hold=kept.append)()
    assert (kept[0](None), kept[1](None)) == (None, ())


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in operator.__all__ if name[0] != "_"])
def test_each_function_of_operator_keeps_its_meaning(name):
    function = getattr(operator, name)

    def outcome(action):
        try:
            return repr(action())
        except Exception as error:
            return type(error)

    for operands in [(6,), (-7, 2), (2.5, -1), ("ab", 1), ("ab", "b"), (None, None), (True, 0), (6, 1, 2)]:
        primitive = Primitive(name, len(operands), function)
        names = tuple("abc"[: len(operands)])
        body = Prim(primitive, tuple(map(Var, names)))
        for given_as, term in [(body, names), (Prim(primitive, tuple(map(Const, operands))), ())]:
            for each, value in zip(term, operands, strict=False):
                given_as = Let(each, Prim(Primitive("hidden", 0, lambda value=value: value), ()), given_as)
            assert outcome(to_callable(given_as)) == outcome(functools.partial(function, *operands))


def test_operators_and_attributes_are_written_as_syntax():
    own = [Primitive(name, 2, function) for name, function in [("plus", operator.add), ("get", getattr)]]
    text = program_text(
        parse(
            r'\(a, b). if below (a, 1.5) then plus (get (a, "real"), item (b, 0)) else get (a, "if")',
            primitives=[*PRIMITIVES, *own],
        )
    )
    assert all(piece in text for piece in ("a < 1.5", "a.real", "b[0]", " + ", "(a, 'if')"))
    assert "attempt" not in text and "try:" not in text


def test_a_body_is_written_in_place_and_keeps_its_globals(monkeypatch):
    term = COMPILER.parse(r"\SCALE. if small SCALE then scaled (SCALE + 1) else 0")
    text = program_text(term)
    assert "language.SCALE" in text and "truth" not in text and "scaled(" not in text
    assert text.count("type(") == 2  # `SCALE + 1` is known to be an integer, so `scaled` tests nothing
    program = to_callable(term)
    monkeypatch.setattr(language, "SCALE", 10)
    assert program(2) == 30


def test_two_lambdas_on_a_line_and_a_closure():
    factor = 2
    one, other, outer = (lambda x: x + 1), (lambda x: x * factor), (lambda x: lambda x: x - 1)
    own = [Primitive(name, 1, f, inline=True) for name, f in [("one", one), ("other", other), ("inner", outer(0))]]
    program = compiled(r"\x. (one x, other x, inner x, outer x 5)", *own, Primitive("outer", 1, outer, inline=True))
    factor = 7
    assert program(3) == (4, (21, (2, 4)))
    assert "x + 1" in program_text(parse(r"\x. one x", primitives=own))


def test_what_cannot_be_written_in_place_is_called(tmp_path, monkeypatch):
    class Private:
        __hidden = 4

        @staticmethod
        def read(x):
            return Private.__hidden + x

    def decorated(function):
        return functools.wraps(function)(lambda *given: function(*given) + 1)

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited.py").write_text("def f(x):\n    return x + 1\n")
    edited = importlib.import_module("edited").f
    (tmp_path / "edited.py").write_text("def f(x):\n    return x + 100\n")
    for function in [
        edited,
        eval("lambda x: x + 1"),
        Private.read,
        decorated(lambda x: x),
        lambda x: sum([x * x for x in range(x)]),
        lambda x, y=1: x + y,
        lambda x: f"{x}'",
        lambda x: (x := x + 1) * x,
        lambda x: len(locals()),
        abs,
    ]:
        assert compiled(r"\x. (f x, x)", Primitive("f", 1, function, inline=True))(5) == (function(5), 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        lambda a, b: type(a) is int is type(b),
        lambda a, b: type(a) is type(b) is str,
        lambda a, b: type(a) is type(b),
        lambda a, b: type(a) is not int or b,
        lambda a, b: b and type(a) is int,
        lambda a, b: type(a) is int and type(b) is not bool and "{both}",
        lambda a, b: a is b if type(b) is bool else -(a**2) if type(a) is int else a[0],
    ],
    ids=range(7),
)
def test_known_types_are_folded_rightly(body):
    primitive, hidden = Primitive("f", 2, body, inline=True), Primitive("hidden", 1, lambda x: x)
    for a, b in [(-3, 4), (-3, "s"), ("s", "s"), (1, True), ("s", 0)]:
        choices = [(Const(value), Prim(hidden, (Const(value),))) for value in (a, b)]
        results = {repr(to_callable(Prim(primitive, (x, y)))()) for x in choices[0] for y in choices[1]}
        assert results == {repr(body(a, b))}


def test_a_script_holds_a_body_that_it_could_not_import(tmp_path):
    term = parse(
        r"case inverse 0 of #error m -> m | v -> v", primitives=[Primitive("inverse", 1, lambda x: 1 // x, inline=True)]
    )
    done = subprocess.run([sys.executable, "-I", "-W", "error", "-c", to_source(term)], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f'"{evaluate(term)}"\n', "")


def test_a_script_keeps_what_its_constants_share():
    shared = []
    put = Primitive("append", 2, list.append)
    term = Let("_", Prim(put, (Const(shared), Const(1))), Const([shared, (shared,), {1.0: shared}]))
    done = subprocess.run([sys.executable, "-I", "-c", to_source(term)], capture_output=True, text=True)
    assert done.stdout == "[[1], ([1],), {1.0: [1]}]\n"


@pytest.mark.parametrize("arm", [lambda i: i * 3, lambda i: f'"s{i}"', lambda i: f"{i}.5" if i % 2 else i])
def test_a_switch_makes_few_tests(arm):
    term = parse(r"\z. case z of " + "".join(f"{arm(i)} -> {i} | " for i in range(1000)) + "w -> -1")
    function = to_callable(term)()
    lines = []

    def count(frame, event, _):
        lines.extend([frame.f_lineno] * (frame.f_code.co_filename == "<twolevel>"))
        return count

    for i in (0, 500, 999):
        value = evaluate(parse(str(arm(i))))
        before = sys.gettrace()
        sys.settrace(count)
        try:
            assert function(value) == i
        finally:
            sys.settrace(before)
    assert len(lines) < 3 * 20
    assert [function(each) for each in (False, 0.0, [], {}, len)] == [-1] * 5


def stack_of(action, kind=Exception):
    with pytest.raises(kind) as raised:
        action()
    return [(entry.function, str(entry.position)) for entry in source_stack(raised.value)], raised.value


CHAIN = "let inner x = 1 + {} x in\nlet outer x = 2 * inner x in\n\\x. 3 + outer x"


@pytest.mark.parametrize("depth", [1, 2, 180])
@pytest.mark.parametrize(("failing", "kind"), [("hd", EvaluationError), ("stop", KeyError), ("#lost", EvaluationError)])
@pytest.mark.parametrize("ending", ["", " + outer 1 + inner 1"], ids=["inlined", "called"])
def test_a_failure_shows_the_calls(failing, kind, ending, depth):
    term = COMPILER.parse(CHAIN.format(failing) + ending)
    for program in (term, ir.to_ir(term, simplify=True)):
        stack, error = stack_of(functools.partial(to_callable(program, depth=depth), 0), kind)
        assert stack == [("<function>", "3:9"), ("outer", "2:19"), ("inner", "1:19")]
        assert "at 2:19, in outer\n  at 1:19, in inner" in "".join(traceback.format_exception(error))


@pytest.mark.parametrize("depth", [5, 8, 180])
def test_a_loop_that_goes_on_from_a_saved_frame_keeps_its_callers(depth):
    text = r"""let rec count n = if n = 0 then 0 else 1 + count (n - 1) in
        let rec loop n = if n = 0 then 1 / n else loop (count n - 1) in \n. 1 + loop n + loop n"""
    function = to_callable(parse(text), depth=depth)
    stack, _ = stack_of(lambda: function(20))
    assert [position for _, position in stack] == ["2:81", "2:42"]


def test_a_deep_stack_is_whole_and_is_shown_folded():
    text = (
        "let rec even n = if n = 0 then hd nil else 1 + odd (n - 1)\nand odd n = 1 + even (n - 1) in\n\\n. 0 + even n"
    )
    stack, error = stack_of(lambda: compiled(text)(5000))
    assert stack == [("<function>", "3:9"), *[("even", "1:48"), ("odd", "2:17")] * 2500, ("even", "1:32")]
    assert error.__notes__[0].splitlines()[2:] == [
        "  at 1:48, in even",
        "  at 2:17, in odd",
        "  ... those 2 calls, 2,499 more times",
        "  at 1:32, in even",
    ]
    assert str(error) == "1:32: hd needs a list that is not empty, not nil"


def test_the_stack_goes_through_handlers_and_callbacks():
    text = """let rec fail n = if n = 0 then stop (#ask 0) else 1 + fail (n - 1) in
let asking u = case 1 + fail 1 of #ask x k -> 1 + k 2 | v -> v in
1 + call (\\u. 1 + asking u, 0)"""
    stack, error = stack_of(COMPILER.to_callable(COMPILER.parse(text), specialize=False), KeyError)
    assert [position for _, position in stack] == ["3:5", "3:19", "2:16", "2:51", "2:25", "1:55", "1:32"]
    assert [name for name, _ in stack] == ["<program>", "<function>", "asking", "asking", "asking", "fail", "fail"]
    assert len(error.__notes__) == 1
    specialized, _ = stack_of(compiled(text), KeyError)  # the handler is gone, and so is its call of k
    assert specialized == stack[:2] + stack[4:]


def test_two_calls_that_return_to_one_place_are_told_apart():
    text = "let rec f n = 1 + (if n = 0 then hd nil else if n mod 2 = 0 then f (n - 1) else f (n - 1)) in f"
    stack, _ = stack_of(lambda: compiled(text)(400))
    assert [position for _, position in stack] == ["1:66", "1:81"] * 200 + ["1:34"]


def test_a_tree_supplies_names_and_positions():
    def method(body):
        return Let("Point.move", MultiLam((), body, position=Position(7, 1)), Var("Point.move"))

    failing = Prim(PRIMITIVES[6], (Const(1),), position=Position(8, 3))
    function = to_callable(Let("other", method(Const(0)), Lam("x", method(failing))))(0)
    assert stack_of(function)[0] == [("Point.move", "8:3")]
    assert (function.__name__, function.position) == ("Point.move", (7, 1))


def test_a_script_shows_the_calls():
    source = to_source(parse(f"({CHAIN.format('hd')}) 1"), source_name="a.lam")
    done = subprocess.run([sys.executable, "-I", "-c", source], capture_output=True, text=True)
    assert re.findall(r"in (\w+)$", done.stderr, re.MULTILINE) == ["outer", "inner"]
    assert done.stderr.endswith("a.lam:1:20: hd needs a list that is not empty, not 1\n")
    assert {
        each.module.split(".")[0] for each in ast.walk(ast.parse(source)) if isinstance(each, ast.ImportFrom)
    } <= sys.stdlib_module_names


@pytest.mark.parametrize("run", [evaluate, lambda term: ir.run(ir.to_ir(term))])
@pytest.mark.parametrize(("text", "at"), [("1 +\n stop 2", "2:2"), ("call (\\x.\n  stop x, 1)", "2:3")])
def test_the_interpreters_say_where_a_primitive_raised(run, text, at):
    stack, error = stack_of(lambda: run(COMPILER.parse(text)), KeyError)
    assert (stack, error.__notes__) == ([(None, at)], [f"at {at} of the program"])


def on_a_pool(function, items):
    with ThreadPoolExecutor(2) as pool:
        return sum(1 for _ in pool.map(function, list(items)))


@pytest.mark.parametrize("route", ["primitive", "binding", "machine", "ir"])
@pytest.mark.parametrize(
    ("body", "value"),
    [
        ("if x > 1 then found x else ()", None),
        ("shift k in 1", None),
        ("#ask x", None),
        ("reset (1 + shift k in k x)", 0),
        ("escape own in own x", 0),
    ],
)
def test_control_does_not_leave_a_callback_on_another_thread(route, body, value):
    noted = []
    own = {"each": Primitive("each", 2, on_a_pool), "keep": Primitive("keep", 1, noted.append)}
    text = rf"let r = escape found in (each (\x. {body}, 1 :: 2 :: nil); 0) in (keep r; r)"
    if "#ask" in body:
        text = f"case {text} of #ask x k -> k x | v -> v"
    term = parse(text, primitives=own.values())
    run = {
        "primitive": lambda: to_callable(term)(),
        "binding": lambda: to_callable(parse(text), {name: each.implementation for name, each in own.items()})(),
        "machine": lambda: evaluate(term),
        "ir": lambda: ir.run(ir.to_ir(term)),
    }[route]
    if value is None:
        with pytest.raises(EvaluationError):
            run()
        assert noted == []
    else:
        assert (run(), noted) == (value, [value])


def test_a_returned_function_may_shift_on_many_threads_at_once():
    term = COMPILER.parse(r"\x. 1 + (shift k in k (call (\y. y, x)) + k 0)")
    for function in (to_callable(term)(), evaluate(term)):
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(function, range(2000))) == list(range(2, 2002))


def test_compiled_code_can_be_entered_at_every_instruction():
    """A trace function stands in for a signal handler, and runs the program again between every two instructions."""
    text = (
        "let rec sum n = if n = 0 then 0 else n + sum (n - 1) in \\n. case sum n + #ask 1 of #ask x k -> k x | v -> v"
    )
    function = to_callable(parse(text), depth=3)()
    results = []

    def interrupt(frame, event, _):
        frame.f_trace_opcodes = True
        results.append(function(8))
        return interrupt

    before = sys.gettrace()
    sys._getframe().f_trace_opcodes = True  # Python 3.12 reports instructions only if asked before `settrace`
    sys.settrace(interrupt)
    try:
        value = function(10)
    finally:
        sys.settrace(before)
    assert (value, set(results), len(results) > 500) == (56, {37}, True)
    assert (control.thread.run, control.thread.saved) == (None, None)


def test_a_finalizer_may_call_compiled_code():
    total, results = compiled("let rec sum n = if n = 0 then 0 else n + sum (n - 1) in sum")(), []

    class Noisy:
        def __del__(self):
            results.append(total(400))

    text = "let rec f n = if n = 0 then 0 else (let kept = noisy () in 1 + f (n - 1)) in f"
    assert compiled(text, Primitive("noisy", 0, Noisy))(400) == 400
    gc.collect()
    assert results == [80_200] * 400


@pytest.mark.parametrize("depth", [1, 2, 180])
@pytest.mark.parametrize("argument", [7.0, 7, True, Fraction(15, 2), 6.5])
def test_a_function_that_expects_floats_takes_any_number(argument, depth):
    text = """let rec f (n, total) = if below (n, 2.0) then minus (total, n) else if below (n, 5.0) then f (minus (n, 1), n)
        else minus (f (minus (n, 1.0), total), f (minus (n, 2), 1)) in f"""

    def f(n, total):
        return total - n if n < 2.0 else f(n - 1, n) if n < 5.0 else f(n - 1.0, total) - f(n - 2, 1)

    assert repr(to_callable(COMPILER.parse(text), depth=depth)(argument, 3)) == repr(f(argument, 3))


def test_a_second_greenlet_is_told_what_it_needs():
    greenlet = pytest.importorskip("greenlet")
    main = greenlet.getcurrent()
    program = compiled("case wait 0 + #ask 1 of #ask x k -> k x | v -> v", wait=main.switch)
    first = greenlet.greenlet(program)
    first.switch()
    with pytest.raises(EvaluationError, match="another greenlet"):
        greenlet.greenlet(program).switch()
    assert first.switch(5) == 6


def test_a_rule_is_chosen_by_the_order_of_a_nodes_classes():
    left, right = (node()(type(name, (Term,), {})) for name in ("Left", "Right"))
    compiler = Compiler()
    compiler.rule(right)(lambda t, term, kappa: t.cps(Const(2), kappa))
    compiler.rule(left)(lambda t, term, kappa: t.cps(Const(1), kappa))
    kinds = [node()(type("Both", bases, {})) for bases in [(left, right), (right, left)]]
    assert [compiler.evaluate(kind()) for kind in kinds] == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("has_sources", [True, False])
def test_the_library_in_a_zip_file(tmp_path, has_sources):
    with zipfile.PyZipFile(tmp_path / "library.zip", "w") as archive:
        for package in ("twolevel", "transforms"):
            for path in (ROOT / package).rglob("*.*"):
                if path.suffix != ".pyc" and (has_sources or path.suffix != ".py"):
                    archive.write(path, path.relative_to(ROOT))
            if not has_sources:
                archive.writepy(ROOT / package)
    code = """import pickle; from twolevel import parse; from transforms.python import *
print(pickle.loads(pickle.dumps(to_callable(parse("6 * 7"))))()); print(len(to_source(parse("1"))) > 0)"""
    done = subprocess.run(
        [sys.executable, "-S", "-c", code],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env={"PYTHONPATH": f"library.zip:{Path(typing_extensions.__file__).parent}"},
    )
    assert done.stdout == ("42\nTrue\n" if has_sources else "42\n")
    assert has_sources or "which are not installed" in done.stderr
