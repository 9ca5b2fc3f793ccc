import pytest
from generators import programs, pure_terms
from helpers import DEEP, SHAPES, assert_alpha_equal, cases, deep_text, observe_dynamic, observe_source
from hypothesis import given, reject
from hypothesis import strategies as st

from transforms import ml, plotkin
from twolevel import LimitError, TypeCheckError, evaluate, parse, show
from twolevel.types import check, infer, parse_ml_type

COUNTEREXAMPLE = parse(r"let f = callcc (\k. \x. throw k (\y. x)) in (\x. \y. y) (f 0) (f true)")
variants = st.fixed_dictionaries(
    {
        "strategy": st.sampled_from(["value", "name"]),
        "naive": st.booleans(),
        "instantiation": st.sampled_from(["trivial", "serious"]),
    }
)


@pytest.mark.parametrize("case", cases("types", "ml"), ids=lambda case: case["input"])
def test_cases(case):
    if "type" in case:
        assert show(infer(parse(case["input"]))) == case["type"]
        assert infer(parse(case["input"])) == parse_ml_type(case["type"])
    else:
        with pytest.raises(TypeCheckError, match=case["error"]):
            infer(parse(case["input"]))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (r"\s. case s of inl a -> a | inr b -> 0", "(int, 'a) sum -> int"),
        (r"\(f, x). f ()", "(() -> 'a, 'b) -> 'a"),
        ('escape c in if c "a" then c "b" + 1 = 2 && c "" else c "c" 1', None),
        ("escape c in if c 1 then c 2 else 3", "int"),
        (r"let p = (\x. x, nil) in (fst p 1, fst p true)", "int * bool"),
        (r"def f = (\x. x) (\x. x) in (f 1, f true)", "int * bool"),
        (r"def f = (\x. x) (\x. x) in let g = f in (g 1, g true)", None),
        ("let rec even n = n = 0 || odd (n - 1) and odd n = n <> 0 && even (n - 1) in odd", "int -> bool"),
        (r"fst (1, \x. x x)", None),
        (r"\x. let y = x in (y 1, y true)", None),
        ("(1, 2, print 3)", "int * (int * unit)"),
    ],
)
def test_principal_types(source, expected):
    if expected is None:
        with pytest.raises(TypeCheckError):
            infer(parse(source))
    else:
        assert infer(parse(source)) == parse_ml_type(expected)


def test_errors_say_where_and_what():
    with pytest.raises(TypeCheckError, match="2:3: type mismatch: expected int list, but found bool list"):
        infer(parse("if true then 1 :: nil else\n  (\\x. x) (true :: nil)"))
    with pytest.raises(TypeCheckError, match="1:5: shift2 has no"):
        infer(parse("1 + shift2 c in 1"))


def test_free_variables_take_their_types_from_the_caller():
    assert show(infer(parse("(size nil, size (1 :: nil))"), {"size": "'a list -> int"})) == "int * int"
    with pytest.raises(TypeCheckError):
        check(parse(r"\x. x + 1"), "'a -> 'a")


@pytest.mark.parametrize("naive", [False, True])
def test_the_counterexample(naive):
    with pytest.raises(TypeCheckError, match=r"f \(bound at 1:1\) .* value restriction"):
        ml.cps(COUNTEREXAMPLE)
    assert show(infer(COUNTEREXAMPLE, unrestricted=True)) == "bool"
    assert repr(evaluate(COUNTEREXAMPLE)) == "0"
    with pytest.raises(TypeCheckError):
        infer(ml.cps(COUNTEREXAMPLE, unrestricted=True, naive=naive))
    assert observe_dynamic(ml.cps(COUNTEREXAMPLE, strategy="name", naive=naive))[0] is True


def assert_types_are_preserved(term, variant):
    source = infer(term, strategy=variant["strategy"])
    result = ml.cps(term, **variant)
    check(result, ml.translate_type(source, strategy=variant["strategy"]))
    return result


@given(programs(4, escapes=True), variants)
def test_theorems_4_and_5_on_programs(term, variant):
    expected = observe_source(term, **variant)
    assert observe_dynamic(assert_types_are_preserved(term, variant)) == expected


@given(pure_terms(()), variants)
def test_theorems_4_and_5_on_pure_terms(term, variant):
    try:
        infer(term)
    except TypeCheckError:
        reject()
    assert_types_are_preserved(term, variant)


@given(
    st.sampled_from(
        [
            r"let id = \x. x in let p = (id, nil) in (id 1, fst p true)",
            "let rec map f l = if null l then nil else f (hd l) :: map f (tl l) in (map not nil, map fst nil)",
            r"def f = (\x. x) (\x. x) in (f 1, f true)",
            r"let t = throw; c = callcc in (c (\k. t k 1), c (\k. t k true))",
            r"escape c in let d = c in if d (1, 2) = 0 then d ((1, 2)) else (3, 4)".replace("d (1, 2)", "d ((1, 2))"),
        ]
    ),
    variants,
)
def test_polymorphism_survives(source, variant):
    term = parse(source)
    assert observe_dynamic(assert_types_are_preserved(term, variant)) == observe_source(term, **variant)


def test_shapes():
    assert_alpha_equal(ml.cps(parse("callcc")), r"\k. k (\f. \k. f k k)")
    assert_alpha_equal(ml.cps(parse("throw")), r"\k. k (\c. \k. k (\x. \l. c x))")
    assert_alpha_equal(ml.cps(parse(r"let i = \x. x in i"), naive=True), r"\k. let i = \x. \k. k x in (\k. k i) k")
    serious = ml.cps(parse(r"let i = \x. x in i 1"), instantiation="serious")
    assert_alpha_equal(serious, r"\k. let i = \k. k (\x. \k. k x) in i (\f. f 1 k)")
    assert_alpha_equal(ml.cps(parse(r"\f. f 1"), naive=True), plotkin.cps(parse(r"\f. f 1")))


@pytest.mark.slow
@pytest.mark.parametrize("step", [r"let f = \y. f (f y) in ", "let f = (f, f) in "])
def test_exponential_types_are_refused(step):
    with pytest.raises(LimitError, match="limit"):
        infer(parse(r"let f = \y. (y, y) in " + step * 60 + "f"))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape != "spine"])
def test_depth_does_not_matter(shape):
    term = parse(deep_text(shape, DEEP // 10))
    check(ml.cps(term), ml.translate_type(infer(term)))
