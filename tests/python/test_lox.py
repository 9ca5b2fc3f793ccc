"""The Lox example: chosen programs with what the language's description says they do, and random ones against the
closure interpreter of the benchmarks.
"""

import contextlib
import io
import pickle
import sqlite3
import subprocess
import sys

import pytest
from generators import randoms
from helpers import EXAMPLES, ROOT
from hypothesis import given

from benchmarks.lox import comparing, interpreter
from transforms.python import to_callable

running = sys.modules["lox.running"]


@pytest.fixture
def lox(capsys):
    def run(source):
        status = running.run(source)
        out, err = capsys.readouterr()
        return status, out.split(), err.splitlines()

    return run


@pytest.mark.parametrize(
    ("source", "printed"),
    [
        (
            'print 1 + 2 * 3 - -4 / 8; print "a" + "b"; print -0; print 1 / 0; print 0 / 0 == 0 / 0;',
            "7.5 ab -0 Infinity false",
        ),
        (
            'print nil or 0; print "" and false; print !0; print 1 == true; print nil == false; print 1 != "1";',
            "0 false false false false true",
        ),
        ('var a = "g"; { fun show() { print a; } show(); var a = "b"; show(); print a; }', "g g b"),
        ("var a = 1; var a = a + 1; print a; { var b = b = 3; print b; }", "2 3"),
        (
            "fun even(n) { return n == 0 or odd(n - 1); } fun odd(n) { return n != 0 and even(n - 1); } print even(10001);",
            "false",
        ),
        (
            "var f; var g; for (var i = 0; i < 2; i = i + 1) { var j = i; fun h() { print i; print j; } if (j == 0) f = h; else g = h; } f(); g();",
            "2 0 2 1",
        ),
        (
            "fun f() { while (true) { for (;;) { return 1; } } } print f(); fun g() {} print g(); print g; print clock;",
            "1 nil <fn g> <native fn>",
        ),
        ("fun f() { return 1; } fun g() { return f(); } fun f() { return 2; } print g();", "2"),
        (
            "class A { init(x) { this.x = x; return; } get() { return this.x; } } var a = A(1); print a.init(2) == a; var m = a.get; a.x = 3; print m(); print A; print a; print m; print a.get == a.get;",
            "true 3 A A instance <fn get> false",
        ),
        (
            'class A { m() { return "A"; } } class B < A { m() { fun f() { return super.m; } return f()() + "B"; } } class C < B {} print C().m();',
            "AB",
        ),
        ("class A { init(a, b) { print a + b; } } class B < A {} B(1, 2);", "3"),
        (
            "class A { m() { return 1; } } fun two() { return 2; } var a = A(); a.m = two; print a.m(); a.m = A; print a.m().m();",
            "2 1",
        ),
        ("{ class Local { make() { return Local; } } print Local().make(); }", "Local"),
        ("fun deep(n) { if (n == 0) return 0; return 1 + deep(n - 1); } print deep(50000);", "50000"),
        ("print 0" + " + 1" * 3000 + ";", "3000"),
        (
            "fun count() { for (var i = 0; i < 2; i = i + 1) yield(i); return 9; } var g = generator(count); print g(); print g(); print g(); print g();",
            "0 1 nil nil",
        ),
        ("fun yield(x) { return x; } print yield(1);", "1"),
        ("fun f() { throw(7); print 0; } fun g(e) { return e + 1; } print try(f, g);", "8"),
        ("fun f() { return 1; } fun g(e) { return 2; } print try(f, g);", "1"),
        ("fun f() { return missing; } fun g(e) { return e; } print try(f, g);", "Undefined variable 'missing'."),
        (
            "fun f() { yield(1); throw(2); } fun g(e) { yield(e); } fun both() { try(f, g); } var n = generator(both); print n(); print n();",
            "1 2",
        ),
        (
            "fun d(n) { if (n == 0) throw(5); return 1 + d(n - 1); } fun f() { d(50000); } fun g(e) { return e; } print try(f, g);",
            "5",
        ),
    ],
    ids=range(22),
)
def test_programs(lox, source, printed):
    assert lox(source) == (0, printed.split(), [])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ('-"a";', "Operand must be a number."),
        ('"a" < "b";', "Operands must be numbers."),
        ("true * 2;", "Operands must be numbers."),
        ('1 / "";', "Operands must be numbers."),
        ('1 + "a";', "Operands must be two numbers or two strings."),
        ("missing;", "Undefined variable 'missing'."),
        ("later = 1; var later;", "Undefined variable 'later'."),
        ('"f"();', "Can only call functions and classes."),
        ("fun f(a) {} f(1, 2);", "Expected 1 arguments but got 2."),
        ("class A { m(a) {} } A().m();", "Expected 1 arguments but got 0."),
        ("class A {} A(1);", "Expected 0 arguments but got 1."),
        ("class A {} A().x;", "Undefined property 'x'."),
        ("class A {} class B < A { m() { super.m(); } } B().m();", "Undefined property 'm'."),
        ("class A {} A.x;", "Only instances have properties."),
        ("fun f() {} f.x = 1;", "Only instances have fields."),
        ("true.x = 1;", "Only instances have fields."),
        ("fun f() {} class A < f {}", "Superclass must be a class."),
        ("yield(1);", "Can't yield outside a generator."),
        ("generator(1)();", "Can only call functions and classes."),
    ],
)
def test_failures(lox, source, message):
    status, printed, errors = lox("print 1;\n" + source + "\nprint 2;")
    assert (status, printed, errors[0], errors[1][:8]) == (70, ["1"], message, "[line 2]")


def test_a_failure_shows_the_calls(lox):
    source = "fun inner(x) {\n while (true) if (x) -nil;\n}\nclass A { m() {\n inner(1); } }\nA().m();"
    assert lox(source)[2][1:] == ["[line 2] in inner()", "[line 5] in m()", "[line 6] in script"]


@pytest.mark.parametrize(
    ("source", "errors"),
    [
        ("print;\nvar 1;", ["1] Error at ';': Expect expression.", "2] Error at '1': Expect variable name."]),
        ('@\n"a', ["1] Error: Unexpected character.", "2] Error: Unterminated string."]),
        ("(a) = 1;", ["1] Error at '=': Invalid assignment target."]),
        ("{ print 1;", ["1] Error at end: Expect '}' after block."]),
        ("{ var a = a; }", ["1] Error at 'a': Can't read local variable in its own initializer."]),
        ("fun f(a, a) {}", ["1] Error at 'a': Already a variable with this name in this scope."]),
        ("return;", ["1] Error at 'return': Can't return from top-level code."]),
        ("class A { init() { return 1; } }", ["1] Error at 'return': Can't return a value from an initializer."]),
        ("this;", ["1] Error at 'this': Can't use 'this' outside of a class."]),
        ("super.m;", ["1] Error at 'super': Can't use 'super' outside of a class."]),
        ("class A { m() { super.m; } }", ["1] Error at 'super': Can't use 'super' in a class with no superclass."]),
        ("class A < A {}", ["1] Error at 'A': A class can't inherit from itself."]),
        ("f(" + "1, " * 255 + "2);", ["1] Error at '2': Can't have more than 255 arguments."]),
        ("(" * 5000, ["1] Error at '(': Too much nesting."]),
    ],
    ids=range(14),
)
def test_what_does_not_compile(lox, source, errors):
    assert lox(source) == (65, [], ["[line " + each for each in errors])


@pytest.mark.slow
def test_the_command(tmp_path):
    def command(*arguments):
        line = [sys.executable, EXAMPLES / "lox", *arguments]
        done = subprocess.run(line, capture_output=True, text=True, env={"PYTHONPATH": str(ROOT)})
        return done.returncode, done.stdout, done.stderr

    (tmp_path / "bad.lox").write_bytes('print "é";\r\nnil.x;'.encode("utf-8-sig"))
    assert command(EXAMPLES / "lox" / "programs" / "generators.lox") == (0, "true\nfalse\n", "")
    assert command(tmp_path / "bad.lox") == (70, "é\n", "Only instances have properties.\n[line 2] in script\n")
    (tmp_path / "old.lox").write_bytes(b"// a comment ends at a lone carriage return\rprint 1;\r")
    assert command(tmp_path / "old.lox") == (0, "1\n", "")
    assert (command("a", "b")[0], command(tmp_path / "none.lox")[0]) == (64, 66)


def test_input_pauses_the_program(lox, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("a\nb"))
    assert lox("print input() + input(); print input();") == (0, ["ab", "nil"], [])
    assert lox("input();\nyield(1);") == (70, [], ["Can't yield outside a generator.", "[line 2] in script"])


def test_endless_recursion_overflows_the_stack(lox):
    assert lox("fun f() { f(); } fun g(e) { print e; } try(f, g);\nf();") == (
        70,
        ["Stack", "overflow."],
        ["Stack overflow.", "[line 1] in f()", "[line 2] in script"],
    )


def test_each_line_at_the_prompt_is_a_unit(capsys, monkeypatch):
    lines = [
        "fun twice(x) { yield(x); yield(x + step); }",
        "fun both() { twice(1); twice(5); } var next = generator(both);",
        "var step = 1; print next(); print -nil;",
        "print (;",
        "class A { m() { return next(); } }",
        "print A().m(); step = 10; print next(); print next(); print missing;",
    ]
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(lines)))
    assert running.main([]) == 0
    out, err = capsys.readouterr()
    assert out.split() == ["1", "2", "5", "15"]
    assert err.splitlines() == [
        "Operand must be a number.",
        "[input 3, line 1] in script",
        "[line 1] Error at ';': Expect expression.",
        "Undefined variable 'missing'.",
        "[input 6, line 1] in script",
    ]


def test_a_paused_prompt_can_be_pickled(capsys):
    def entered(session, line):
        return running.entered(session, running.unit(line, line)())[0]

    session = entered(running.new_session(), "var n = 0; fun up() { while (true) yield(n = n + 1); }")
    session = entered(session, "var next = generator(up); next();")
    for each in (pickle.loads(pickle.dumps(session)), session.fork(), session):
        entered(each, "print next();")
    assert capsys.readouterr().out.split() == ["2", "2", "2"]


def test_a_file_is_loaded_and_cached(tmp_path, capsys, monkeypatch):
    def run():
        return running.main([str(tmp_path / "main.lox")]), *capsys.readouterr()

    (tmp_path / "main.lox").write_text('var base = 1; load("lib.lox");\nprint add(2); add(nil);')
    (tmp_path / "lib.lox").write_text("fun add(x) {\n return base + x; }")
    message = "Operands must be two numbers or two strings.\n[lib.lox, line 2] in add()\n[main.lox, line 2] in script\n"
    assert run() == (70, "3\n", message)
    entry = tmp_path / "__pycache__" / "lib.lox.unit"
    entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == (70, "3\n", message)
    with monkeypatch.context() as patch:
        patch.setattr(running, "unit", None)  # nothing is compiled
        assert run() == (70, "3\n", message)
    (tmp_path / "lib.lox").write_text("fun add(x) { return 0; }")
    assert run() == (0, "0\n", "")
    (tmp_path / "lib.lox").unlink()
    assert run()[2].startswith("Can't read lib.lox")


@pytest.mark.slow
def test_the_scheduler_goes_on_after_it_is_killed(tmp_path):
    line = [sys.executable, EXAMPLES / "pausing" / "scheduler.py", tmp_path / "db", "200"]
    options = {"text": True, "env": {"PYTHONPATH": str(ROOT)}}
    with subprocess.Popen(line, stderr=subprocess.PIPE, **options) as first:
        assert first.stderr.readline() == "a round is saved\n"
        first.kill()
    assert subprocess.run(line, capture_output=True, **options).stdout == "199 finished\n1 stopped\n"
    with contextlib.closing(sqlite3.connect(tmp_path / "db")) as database:
        outputs = [output for (output,) in database.execute("select output from scripts")]
    assert outputs[1:] == [f"{sum(range(n % 10 * 500 + 1))}\n" for n in range(1, 200)]


@pytest.mark.parametrize("name", comparing.SIZES)
def test_the_benchmarks_agree(name):
    assert len({action() for action in comparing.contestants(name, 6).values()}) == 1


def random_lox(r):
    """Each call uses fuel, so it ends. A line has one statement, and now and then a value of the wrong type."""

    def expression(depth, names):
        def e():
            return f"({expression(depth - 1, names)})"

        if depth <= 0:
            odd = ['"s"', "nil", "true", "o", "f", "A", "late"] * (r.random() < 0.04)
            return r.choice([*names, *names, "0", "1", "2", *odd * 2])
        return r.choice(
            [
                *[lambda: f"{e()} {r.choice('+-*/+')} {e()}"] * 2,
                lambda: f"{e()} {r.choice(['<', '<=', '>', '==', '!='])} {e()} and {e()} or -{e()}",
                lambda: f"{r.choice([name for name in names if name != 'this.x'])} = {e()}",
                lambda: f"{r.choice(['f', 'f', 'h', 'o.m', 'o.g', '(o.m)'])}({e()})",
                lambda: f"{r.choice('AB')}({e()}).{r.choice(['x', 'm(1)'])}",
                lambda: f"o.x = {e()}",
                lambda: r.choice(names),
            ]
        )()

    def statement(depth, names, returns):
        def e():
            return expression(r.randint(0, 2), names)

        def s(*more):
            return statement(depth - 1, [*names, *more], returns)

        x = f"x{depth}"
        simple = [lambda: f"print {e()};", lambda: f"{e()};", *[lambda: f"return {e()};"] * returns]
        compound = [
            lambda: f"if ({r.choice(['', '!'])}({e()} < 2))\n{{ {s()} }}\nelse {s()}",
            lambda: f"for (var i = 0; i < 2; i = i + 1) {{ var {x} = i;\n{s(x)} }}",
            lambda: f"{{ var {x} = {e()};\n{s(x)}\n{s(x)} }}",
            lambda: (
                f"{{ var {x} = 1; {body('fun c', depth - 1, [*names, x])}\n{r.choice(['h', 'o.g'])} = c;\n{s(x)} }}"
            ),
        ]
        return r.choice(simple + compound * 2 * (depth > 0))()

    def body(heading, depth, names):
        inside = [statement(depth, [*names, "p"], True), f"return {expression(1, [*names, 'p'])};"]
        return f"{heading}(p) {{ if ((fuel = fuel - 1) < 0) return p;\n" + "\n".join(inside) + " }"

    return "\n".join(
        [
            "var fuel = 25; var a = 1; var b = 2;",
            body("fun f", 2, ["a", "b"]),
            f"class A {{ init(x) {{ this.x = x; }}\n{body('m', 1, ['a', 'this.x'])} }}",
            "class B < A { m(p) { return super.m(p + 1) + this.x; } }",
            "var o = B(3); var h = f; o.g = f;",
            *[statement(3, ["a", "b"], False) for _ in range(3)],
            "var late = 5; print a; print o.x;",
        ]
    )


@pytest.mark.slow
@given(randoms)
def test_random_programs_do_what_the_interpreter_does(r):
    program = running.read(random_lox(r))
    outcomes = []

    def interpret():
        try:
            interpreter.prepare(program.body, program.globals)()
        except interpreter.Failure as failure:
            outcomes.append("{}\n[line {}]".format(*failure.args))

    def execute():
        try:
            to_callable(program)()
        except running.FAILURES as error:
            outcomes.append(running.report(error, program.text).partition(" in ")[0])

    assert comparing.printed(interpret) == comparing.printed(execute)
    assert not outcomes or outcomes == [outcomes[0]] * 2
