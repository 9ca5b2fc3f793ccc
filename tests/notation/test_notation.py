import copy
import pickle
import shutil
import subprocess
import sys
from dataclasses import FrozenInstanceError

import pytest
from generators import programs, pure_terms
from helpers import DEEP, ROOT, SHAPES, assert_alpha_equal, deep_text
from hypothesis import given
from hypothesis import strategies as st

from transforms.onepass import cps
from twolevel import (
    PRIMITIVES,
    App,
    Builtin,
    Const,
    Lam,
    LimitError,
    ParseError,
    Position,
    Prim,
    Var,
    alpha_equal,
    evaluate,
    free_variables,
    parse,
    show,
    size,
    substitute,
)
from twolevel.notation import generate
from twolevel.text.source import decode


@given(st.one_of(pure_terms(), programs(4, levels=3, escapes=True)), st.integers(1, 120), st.booleans())
def test_print_then_parse_is_the_identity(term, width, unicode):
    assert parse(show(term, width=width, unicode=unicode)) == term


@given(st.text(), st.text(), st.integers())
def test_any_name_and_any_string_reads_back(name, text, number):
    term = Lam(name, App(App(Var(name), Const(text)), Const(number)))
    assert parse(show(term)) == term


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c) - d",
        "(a :: b) :: c :: d",
        "(a = b) = c || (d || e) && f",
        "f (-1) * (-2)",
        "f (a, b) ((a, b)) () (())",
        r"(\(). 1) + (if a then b else c)",
        r"\!x. \(y, z). fst (x, y, z)",
        "(fst) x fst",
        r"\fst. fst (a, b)",
        "reset2 (shift3 c in escape d in callcc c (throw d))",
        "case a of inl x -> case b of inl y -> y | inr z -> z | inr w -> w",
        r"type T = \f::(* => *) => *. f (\a. a) in /\a. \x:(forall b. b -> a). abort [T] (callcc [a] x [int])",
        "let x <= f ([1]) in [{g x}]",
        "καλά' 变量 हिन्दी _1",
    ],
)
def test_canonical_text_prints_as_it_is(text):
    assert show(parse(text), width=200) == text


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("λx y. x", r"\x. \y. x"),
        ("lambda x. fun y z -> x -- comment", r"\x. \y. \z. x"),
        (r"f \x. x y", r"f (\x. x y)"),
        ("let f x y = x; g = f in g", r"let f = \x. \y. x in let g = f in g"),
        ("letrec f x = g and g (a, b) = f in f", r"let rec f = \x. g and g = \(a, b). f in f"),
        ("n-1 -2", "n - 1 - 2"),
        ("⟨a⟩", "reset (a)"),
        ("case a of | inr y -> y | inl x -> x", "case a of inl x -> x | inr y -> y"),
        ("Λf::Ω ⇒ Ω. λx:∀a. a → f a. x", r"/\f::* => *. \x:(forall a. a -> f a). x"),
        ("\ufefff\u00a0x\r\ty", "f x y"),
    ],
)
def test_other_spellings(text, canonical):
    assert show(parse(text)) == canonical


def test_a_binder_cannot_capture_a_primitive_in_print():
    for term in (Lam("fst", Prim(PRIMITIVES["fst"], (Var("fst"),))), Var("print"), App(Builtin("hd"), Var("if"))):
        assert parse(show(term)) == term


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1:1: the input is empty; expected a term"),
        ("(f x", "1:5: expected ')' or ',', but found the end of the input"),
        ("f x)", "1:4: expected the end of the input, but found ')'"),
        ("if a\nthen b in", "2:8: expected 'else', but found 'in'"),
        ("let in", "1:5: expected a name, but found 'in'"),
        ('f "abc', '1:3: unterminated string; expected a closing "'),
        ("a # b", "1:3: unexpected character '#'; a comment starts with -- and runs to the end of the line"),
        ("a§", "1:2: unexpected character '§' in a name"),
        (r"\(x, x). 1", "1:6: x is bound twice here; expected another name"),
        ("let rec f = 1 in f", "1:13: let rec binds functions only; expected a function for f"),
        ("shift0 c in 1", "1:1: expected a level from 1 to 1,000,000"),
        ("12ab", "1:1: expected an integer, written in digits alone"),
    ],
)
def test_syntax_errors(text, message):
    with pytest.raises(ParseError) as raised:
        parse(text)
    assert str(raised.value) == message


def test_the_tables_are_those_of_the_grammar():
    assert (ROOT / "twolevel" / "notation" / "tables.json").read_text(encoding="utf-8") == generate.tables()


def test_a_run_writes_nothing_into_the_package(tmp_path):
    for package in ("twolevel", "transforms"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "twolevel" / "notation" / "__pycache__").mkdir()
    before = sorted(tmp_path.rglob("*"))
    done = subprocess.run(
        [sys.executable, "-B", "-m", "transforms", "run", "-e", "1"], cwd=tmp_path, capture_output=True
    )
    assert done.stdout == b"1\n" and sorted(tmp_path.rglob("*")) == before


def test_long_integers():
    assert show(parse("9" * 6000)) == "9" * 6000
    with pytest.raises(LimitError):
        parse("9" * 100_001)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(encoding, newline):
    text = '-- é\nlet café = "“x”" in\ncafé\n'
    assert decode(text.replace("\n", newline).encode(encoding)) == text


def test_bytes_that_are_not_text():
    with pytest.raises(ParseError, match="2:2: the input is not text"):
        decode(b"a\nb\x81")


def test_a_chain_has_a_call_to_a_line():
    assert show(cps(parse(r"\x. f (g (let y = h x in y / 2))")), width=24).split("\n") == [
        r"\x. \k.",
        r"  h x (\y.",
        "  let v = y / 2 in",
        r"  g v (\v1.",
        "  f v1 k))",
    ]


def test_terms_are_immutable_values():
    term = parse(r"  \x. x 1")
    assert term == Lam("x", App(Var("x"), Const(1))) != Lam("x", App(Var("x"), Const(True)))
    assert len({term, parse(r"\x. x 1"), parse(r"\y. y 1")}) == 2
    assert term.position == pickle.loads(pickle.dumps(term)).position == Position(1, 3)
    for each in (term, cps(term), cps(term).body):
        with pytest.raises(FrozenInstanceError):
            each.body = term
    match term:
        case Lam(x, App(Var(y), Const(n))):
            assert (x, y, n) == ("x", "x", 1)
        case _:
            pytest.fail("no match")


def test_binding():
    assert free_variables(parse("let rec f x = g y and g z = f x in let y = y in fst y")) == {"x", "y"}
    assert alpha_equal(
        parse(r"\(a, b). case a of inl a -> a | inr c -> b"), parse(r"\(b, a). case b of inl c -> c | inr b -> a")
    )
    for left, right in [
        (r"\x. \y. x", r"\x. \y. y"),
        (r"\x. y", r"\y. y"),
        ("a + b", "a - b"),
        ("reset (a)", "reset2 (a)"),
    ]:
        assert not alpha_equal(parse(left), parse(right))
    result = substitute(parse(r"\y. \y1. x y y1 (\x. x) z"), {"x": parse("y y1"), "z": Var("x")})
    assert_alpha_equal(result, r"\a. \b. y y1 a b (\c. c) x")


def test_display():
    assert repr(parse(r"\x. x")) == r"<Lam \x. x>"
    assert parse('"<b>"')._repr_html_() == "<pre>&quot;&lt;b&gt;&quot;</pre>"
    huge = Var("x")
    for _ in range(100):
        huge = App(Var("f"), App(huge, huge))
    assert len(repr(huge)) < 2100
    assert "..." in huge._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_depends_on_depth(shape):
    term = parse(deep_text(shape, DEEP // 4))
    result = cps(term)
    text = show(result)
    again = parse(text)
    assert again == result
    assert alpha_equal(again, result)
    assert hash(term) == hash(pickle.loads(pickle.dumps(term))) == hash(copy.deepcopy(term))
    assert len(text) < 60 * size(result)
    assert max(map(len, text.split("\n"))) <= 115
    assert evaluate(result) == evaluate(term) in (1, DEEP // 4, True)
    assert len(repr(result)) < 2100
