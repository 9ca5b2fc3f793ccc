import itertools
import re

import pytest
from generators import randoms
from helpers import assert_alpha_equal, cases
from hypothesis import given
from hypothesis import strategies as st

from transforms import fomega
from twolevel import App, Const, LimitError, TransformError, TypeCheckError, evaluate, parse, show, steps
from twolevel.types import erase, parse_type, type_of, types_equal

VARIANTS = [
    {"strategy": strategy, "polymorphism": polymorphism}
    for strategy, polymorphism in itertools.product(("value", "name"), ("standard", "ml"))
]


@pytest.mark.parametrize("case", cases("types", "fomega"), ids=lambda case: case["input"])
@pytest.mark.parametrize("naive", [False, True])
def test_cases(case, naive):
    term = parse(case["input"])
    assert_alpha_equal(type_of(term), parse_type(case["type"]))
    for strategy in ("value", "name"):
        expected = parse_type(case[f"by_{strategy}"])
        assert_alpha_equal(fomega.translate_type(case["type"], strategy=strategy), expected)
        assert_alpha_equal(type_of(parse(show(fomega.cps(term, strategy=strategy, naive=naive)))), expected)


def integer_program(r, depth, scope=()):
    """Text of type int, with few names, so that type and term variables get shadowed."""
    if depth == 0:
        return r.choice([*scope, "1", "2", "7"])
    x, a = r.choice(["x", "k", "v"]), r.choice(["a", "u", "ans"])

    def n(*bound):
        return f"({integer_program(r, depth - 1, (*scope, *bound))})"

    return r.choice(
        [
            lambda: f"{n()} + {n()} / 2",
            lambda: f"if {n()} < {n()} || not (1 = {n()}) then {n()} else {n()}",
            lambda: f"let {x} = {n()} in {n(x)}",
            lambda: f"(\\{x}:int. {n(x)}) {n()}",
            lambda: f"(/\\{a}. \\y:{a}. /\\{a}. \\z:{a}. y) [int] {n()} [bool] true",
            lambda: f"(/\\f::* => *. \\g:f int. g) [\\{a}. {a} -> {a}] (\\{x}:int. {n(x)}) {n()}",
            lambda: f"type T = forall {a}. {a} -> {a} in (\\i:T. i [T] i [int] {n()}) (/\\b. \\y:b. y)",
            lambda: f"callcc [int] (\\c:forall {a}. int -> {a}. {n()} + (if {n()} < 3 then c [int] {n()} else 0))",
            lambda: f"if {n()} < 2 then abort [int] {n()} else {n()}",
        ]
    )()


@pytest.mark.slow
@given(randoms, st.sampled_from(VARIANTS), st.booleans())
def test_types_and_values_are_preserved(random, variant, naive):
    term = parse(integer_program(random, 3))
    result = parse(show(fomega.cps(term, **variant, naive=naive, answer="int")))
    assert types_equal(type_of(result), "(int -> int) -> int")
    assert ("strict" if variant["polymorphism"] == "standard" else "relaxed") in fomega.cps_forms(result)
    expected = evaluate(term, **variant)
    assert evaluate(App(result, parse(r"\x:int. x"))) == expected
    assert evaluate(erase(term), strategy=variant["strategy"]) == expected


@given(randoms, st.sampled_from(VARIANTS), st.booleans())
def test_no_bound_name_changes_the_result(random, variant, naive):
    text = integer_program(random, 2)
    others = dict(zip(["x", "k", "v", "a", "u", "ans"], ["k", "v", "x", "ans", "a", "u"], strict=True))
    renamed = re.sub(r"\w+", lambda word: others.get(word[0], word[0]), text)
    assert_alpha_equal(*(fomega.cps(parse(each), **variant, naive=naive, answer="int") for each in (text, renamed)))


@given(randoms, st.sampled_from([*VARIANTS, {"strategy": "name", "polymorphism": "ml-prime"}]))
def test_steps_preserve_the_type_and_agree_with_the_machine(random, variant):
    term = parse(integer_program(random, 2))
    trace = [term, *steps(term, **variant)]
    assert all(show(type_of(each, answer="int")) == "int" for each in trace)
    assert trace[-1] == Const(evaluate(term, **variant))


def test_the_semantics_differ_under_a_type_abstraction():
    term = parse(r"(\x:forall a. a. 1) (/\a. abort [a] 2)")
    assert [evaluate(term, **variant) for variant in VARIANTS] == [1, 2, 1, 1]
    assert [list(steps(term, **variant))[-1].value for variant in VARIANTS] == [1, 2, 1, 1]
    redex = parse(r"(/\a. (\x:int. x) 1) [int]")
    assert show(next(steps(redex, strategy="name", polymorphism="ml"))) == r"(/\a. 1) [int]"
    assert show(next(steps(redex, strategy="name", polymorphism="ml-prime"))) == r"(\x:int. x) 1"
    with pytest.raises(TransformError, match=r"1:27: .* need a value"):
        fomega.cps(term, polymorphism="ml", answer="int")


@pytest.mark.parametrize(
    ("source", "forms"),
    [
        (r"(\x:int. x) (/\u. (\y:int. y) 1)", ("standard",)),
        (r"/\u. (\x:int. x) 1", ("standard", "ml", "relaxed")),
        ("k (x [int])", ("relaxed",)),
        (r"/\u. \k:u. f [u] k", ("standard", "ml", "strict", "relaxed")),
        ("f (g x)", ()),
        ("abort [int] x", ()),
    ],
)
def test_cps_forms(source, forms):
    assert fomega.cps_forms(parse(source)) == forms


def test_types_are_equal_up_to_beta_and_eta():
    assert types_equal(r"\f::* => *. \a. f a", r"\g::* => *. g")
    assert types_equal(
        r"forall f::* => * => *. (\g::* => *. \a. g a) (f int) bool", "forall h::* => * => *. h int bool"
    )
    assert not types_equal(r"\a. \b. a", r"\a. \b. b")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (r"/\a. \x:a. /\a. \y:a. x", "forall a. a -> forall b. b -> a"),
        (r"/\b. (/\a. /\b. \x:a. \y:b. x) [b]", "forall c. forall b. c -> b -> c"),
        (r"/\ans. \x:ans. x", "forall a. a -> a"),
        (r"/\int. \x:int. 1", "forall a. a -> int"),
    ],
)
@pytest.mark.parametrize("variant", VARIANTS[:3:2])
def test_no_type_variable_is_captured(source, expected, variant):
    found = type_of(parse(source))
    assert_alpha_equal(found, parse_type(expected))
    assert types_equal(
        type_of(parse(show(fomega.cps(parse(source), **variant)))), fomega.translate_type(found, **variant)
    )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (r"/\elem. \x:elem. x + 1", "1:18: type mismatch: expected int, but found elem"),
        (r"\x:int int. x", "1:4: kind mismatch"),
        (r"/\f::* => *. \x:f. x", r"expected kind \*, but found kind \* => \*"),
        (r"\x:a. x", "unbound type variable a"),
        (r"\x:int. \y. y", "needs its type"),
        ("abort [int] 1", "expected ans, but found int"),
    ],
)
def test_errors(source, message):
    with pytest.raises(TypeCheckError, match=message):
        type_of(parse(source))


def test_exponential_types_are_refused():
    with pytest.raises(LimitError, match="limit"):
        type_of(parse(r"type F = \a. a -> a in " + r"type F = \a. F (F a) in " * 40 + r"\x:F int. x"))


@pytest.mark.slow
def test_depth_does_not_matter():
    term = parse(r"let id = /\a. \x:a. x in " + "id [int] (" * 2000 + "1" + ")" * 2000)
    assert show(type_of(fomega.cps(term))) == "(int -> ans) -> ans"
    assert show(type_of(parse(r"/\a. \x:a. " * 2000 + "x"))).count("forall") == 2000
