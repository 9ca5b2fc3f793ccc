import pytest
from generators import OPTIONS, programs
from helpers import DEEP, assert_alpha_equal, cases, observe, observe_dynamic, observe_source
from hypothesis import given, settings
from hypothesis import strategies as st

from transforms import plotkin
from transforms.onepass import cps
from twolevel import Const, LimitError, Reset, Shift, evaluate, parse, size, steps, walk

options = st.sampled_from(OPTIONS)
controlled = programs(levels=3, escapes=True)


@pytest.mark.parametrize("case", cases("control"), ids=lambda case: case["input"])
def test_cases(case):
    term = parse(case["input"])
    assert evaluate(term) == case["value"]
    assert list(steps(term))[-1] == Const(case["value"])
    assert evaluate(cps(term)) == evaluate(cps(term, iterate=True)) == case["value"]
    assert observe_dynamic(plotkin.cps(term)) == (case["value"], [])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            r"let f = \x. shift k in k (k x) in 1 + reset (10 + f 100)",
            r"let f = \x. \k. k (k x) in 1 + f 100 (\v. 10 + v)",
        ),
        ("reset (10 + shift c in c 100)", "10 + 100"),
        ("1 + escape c in 10 + c 100", "1 + 100"),
        ("10 + shift c in c 1 + c 2", r"let k = \v. 10 + v in let a = k 1 in a + k 2"),
        (r"\f. escape c in 1 + f c", r"\f. \k. let c = \a. \j. k a in f c (\v. k (1 + v))"),
        (r"\x. shift c in f (c, c)", r"\x. \k. let c = \a. \j. j (k a) in f (c, c) (\v. v)"),
        (r"f (shift c in \f. c f)", r"\g. \k. k (f g (\v. v))"),
        (r"\x. escape c in c (f x)", r"\x. \k. f x k"),
        (r"\x. reset3 (shift2 c in c x)", r"\x. \k. k (reset2 (shift c in c x))"),
        (r"g (reset (f x)) ", r"let a = f x (\v. v) in g a (\v. v)"),
    ],
)
def test_shapes(source, expected):
    assert_alpha_equal(cps(parse(source)), expected)


@given(controlled, options, st.booleans())
def test_one_transformation_keeps_the_meaning(term, chosen, keep_eta):
    assert observe_source(term, **chosen) == observe(cps(term, **chosen, keep_eta=keep_eta))


@given(controlled, options)
def test_iteration_keeps_the_meaning_and_leaves_no_operator(term, chosen):
    expected = observe_source(term, **chosen)
    result = cps(term, **chosen, iterate=True)
    assert observe(result) == expected
    assert observe_dynamic(cps(term, **chosen, iterate=True, context="dynamic")) == expected
    assert not any(isinstance(each, Shift | Reset) for each in walk(result))


@settings(max_examples=30)
@given(programs(2, levels=2, escapes=True), options, st.booleans())
def test_plotkins_transformation_iterates_too(term, chosen, reduce):
    result = plotkin.cps(term, **chosen, reduce=reduce, iterate=True)
    assert observe_dynamic(result) == observe_source(term, **chosen)
    assert not any(isinstance(each, Shift | Reset) for each in walk(result))


@given(programs(4, levels=3, escapes=True), options)
def test_the_stepper_agrees_with_the_machine(term, chosen):
    value, printed = observe_source(term, **chosen)
    seen = []
    trace = [term, *steps(term, strategy=chosen["strategy"], order=chosen["order"], output=seen.append)]
    assert (trace[-1], seen) == (Const(value), printed)


@pytest.mark.parametrize(
    ("source", "printed"),
    [
        (r"(\x. 0) (reset (print 1))", ["1"]),
        (r"let x = reset (print 1) in fst (0, (x, x))", ["1"]),
        (r"fst (0, (reset (print 1), print 2))", ["1", "2"]),
        (r"reset (snd (print (shift c in fst (0, (c 1, (\x. print x) 2))), 0))", ["1", "2"]),
    ],
)
def test_a_delimited_result_is_a_computation(source, printed):
    assert observe(cps(parse(source))) == (0, printed)


def test_by_name_a_continuation_is_strict_and_an_argument_is_not():
    term = parse(r"(\x. 1) (shift c in 2) + reset (0 * (shift c in c (snd (print 7, 1))))")
    assert observe(term, strategy="name") == observe(cps(term, strategy="name")) == (1, ["7"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "opening", ["1 + reset (", "1 + (shift c in c (", "1 + (shift c in c 0 + c (", "1 + (escape c in c ("]
)
def test_deep_nests_stay_linear(opening):
    def nest(n):
        return parse(opening * n + "0" + ")" * (opening.count("(") * n))

    assert size(cps(nest(DEEP // 4))) < 5 * size(nest(DEEP // 4))
    assert evaluate(cps(nest(6), iterate=True)) == evaluate(nest(6))


def test_iteration_has_a_limit():
    with pytest.raises(LimitError, match="level 8"):
        cps(parse("reset40 (shift40 c in 1)"), iterate=True)
