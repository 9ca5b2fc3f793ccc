import pickle
import runpy
import subprocess
import sys

import pytest
from helpers import DEEP, EXAMPLES, assert_alpha_equal

from transforms import Compiler, Dynamic
from transforms.onepass import cps
from twolevel import (
    PRIMITIVES,
    App,
    Const,
    If,
    Let,
    ParseError,
    Prim,
    Term,
    TransformError,
    Var,
    alpha_equal,
    evaluate,
    free_variables,
    node,
    parse,
    show,
    substitute,
)


@node(children="value")
class Twice(Term):
    value: Term


@node(children="value body otherwise", binds={"name": "body"})
class IfPositive(Term):
    name: str
    value: Term
    body: Term
    otherwise: Term


@pytest.fixture
def compiler():
    made = Compiler()

    @made.rule(Twice)
    def twice(t, term, kappa):
        return t.cps(term.value, lambda m: kappa(Prim(PRIMITIVES["*"], (Const(2), m))))

    @made.rule(IfPositive)
    def if_positive(t, term, kappa):
        def branch(m, k):
            test = Prim(PRIMITIVES[">"], (Var(term.name), Const(0)))
            return Let(term.name, m, If(test, t.cps(term.body, k), t.cps(term.otherwise, k)))

        return t.cps(term.value, lambda m: t.share(kappa, lambda k: branch(m, k)))

    return made


def test_a_node_gets_binding_and_printing():
    term = IfPositive("x", Var("x"), Var("x"), Var("y"))
    assert show(term) == "IfPositive(x, x. x, y)"
    assert free_variables(term) == {"x", "y"}
    assert alpha_equal(term, IfPositive("z", Var("x"), Var("z"), Var("y")))
    assert not alpha_equal(term, IfPositive("z", Var("x"), Var("x"), Var("y")))
    assert substitute(term, {"x": Const(1)}) == IfPositive("x", Const(1), Var("x"), Var("y"))
    assert pickle.loads(pickle.dumps(term)) == term


def test_a_rule_cannot_capture(compiler):
    term = IfPositive("x", parse("f 1"), Var("x"), Var("x"))
    assert_alpha_equal(compiler.cps(term), r"f 1 (\v. let y = v in if y > 0 then y else x)")
    assert_alpha_equal(compiler.cps(App(Var("g"), Twice(parse("f 1")))), r"f 1 (\v. g (2 * v) (\w. w))")


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        Twice,
        lambda term: IfPositive("x", term, Var("x"), Const(0)),
        lambda term: IfPositive("x", Const(0), Var("x"), term),
    ],
)
def test_a_rule_needs_no_care_for_depth(compiler, wrap):
    term = Const(1)
    for _ in range(DEEP // 4):
        term = wrap(term)
    expected = 2 ** (DEEP // 4) if wrap is Twice else 1
    assert compiler.evaluate(term) == compiler.to_callable(term)() == expected


def test_a_rule_for_tail_position(compiler):
    compiler.rule(Twice, continuation=Dynamic)(lambda t, term, kappa: kappa(Const("tail")))
    assert show(compiler.cps(Twice(Twice(Const(1))), context="dynamic")) == r'\k. k "tail"'
    assert show(compiler.cps(Twice(Const(1)))) == "2 * 1"


def test_compilers_do_not_see_each_other(compiler):
    compiler.primitive("sqrt", lambda n: int(n**0.5), arity=1, pure=True)
    assert compiler.evaluate(compiler.parse("sqrt 16")) == 4
    assert free_variables(Compiler().parse("sqrt 16")) == {"sqrt"}
    for transform in (Compiler().cps, cps):
        with pytest.raises(TransformError, match=r"@compiler.rule\(Twice\)"):
            transform(Twice(Const(1)))
    with pytest.raises(TransformError, match="already"):
        compiler.rule(Twice)(lambda t, term, kappa: term)


def test_copying_a_context_is_refused():
    careless = Compiler()
    careless.rule(Twice)(lambda t, term, kappa: If(Var("p"), kappa(Const(1)), kappa(Const(2))))
    with pytest.raises(TransformError, match=r"t\.share"):
        careless.cps(App(Var("f"), Twice(Const(1))))


def test_effects_keep_their_order(compiler):
    log = []
    compiler.primitive("note", lambda a, b: log.append(a) or b, arity=2)
    term = compiler.parse(r"(\x. 0) (note (1, 0) + (\f. f (2, 0)) note + note (3, 0))")
    assert evaluate(term) == compiler.evaluate(term) == compiler.to_callable(term)() == 0
    assert log == [1, 2, 3] * 3
    with pytest.raises(TransformError, match="to_callable"):
        compiler.to_source(term)
    with pytest.raises(ParseError, match="note takes 2 arguments"):
        compiler.parse("note 1")


def test_transforming_does_not_import_the_parser():
    code = "import sys, twolevel as t, transforms.onepass as o; print(o.cps(t.Lam('x', t.Var('x')))); print('lark' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "\\x. \\k. k x\nFalse\n"
    )


def test_the_languages_do_not_import_the_transformations():
    sources = (EXAMPLES.parent.parent / "twolevel").rglob("*.py")
    assert not [path for path in sources if "from transforms" in path.read_text(encoding="utf-8")]


def test_the_worked_example():
    example = runpy.run_path(str(EXAMPLES / "python_subset.py"))
    assert example["answers"](example["TRIPLES"], 12) == [(3, 4, 5), (5, 12, 13), (6, 8, 10), (9, 12, 15)]
    text = """
def main(n):
    total = 0
    while n:
        n -= 1
        if n % 3 == 0 or not n < 9000:
            continue
        i = 0
        while True:
            i += 2
            if i > 3:
                break
        total = total + n // i
    return total
"""
    python = {}
    exec(text, python)
    assert example["answers"](text, 10_000) == [python["main"](10_000)]


def test_the_worked_example_raises_and_yields():
    text = """
def evens(n):
    i = 0
    while True:
        try:
            if i > n:
                raise KeyError
            yield 12 // (i - 4)
        except ZeroDivisionError:
            yield 1000
        i += 2

def doubled(n):
    for x in evens(n):
        if x == 6:
            continue
        yield x * 2

def main(n):
    total = 0
    try:
        for x in doubled(n):
            total = total * 3 + x
            if x == 4:
                break
    except KeyError:
        total = -total
    else:
        total += 1
    return total
"""
    python = {}
    exec(text, python)
    answers = runpy.run_path(str(EXAMPLES / "python_subset.py"))["answers"]
    assert [answers(text, n) for n in (6, 20)] == [[python["main"](n)] for n in (6, 20)]
