import pytest
from generators import OPTIONS, programs, pure_terms
from helpers import DEEP, SHAPES, assert_alpha_equal, deep_text, observe, observe_source
from hypothesis import given
from hypothesis import strategies as st

from transforms import plotkin
from transforms.direct import check_cps, direct_style
from transforms.onepass import cps
from twolevel import TransformError, evaluate, parse, show

options = st.sampled_from(OPTIONS)
contexts = st.sampled_from(["empty", "dynamic"])


@given(pure_terms(), options, contexts, st.booleans())
def test_it_inverts_the_transformation_of_pure_terms(term, chosen, context, keep_eta):
    back = direct_style(cps(term, **chosen, context=context, keep_eta=keep_eta), **chosen, context=context)
    assert back == term  # names included


@given(pure_terms(), options)
def test_it_inverts_plotkins_too(term, chosen):
    assert_alpha_equal(direct_style(plotkin.cps(term, **chosen), **chosen, context="dynamic"), term)


@given(st.one_of(programs(), programs(levels=3, escapes=True)), options, contexts)
def test_a_round_trip_keeps_the_meaning(term, chosen, context):
    expected = observe_source(term, **chosen)
    back = direct_style(cps(term, **chosen, context=context), **chosen, context=context)
    assert observe(back, strategy=chosen["strategy"], order=chosen["order"]) == expected


@given(programs(4, levels=3, escapes=True), options)
def test_an_iterated_result_is_proper_cps(term, chosen):
    layout = {"convention": chosen["convention"], "continuation": chosen["continuation"], "context": "dynamic"}
    assert check_cps(cps(term, **layout, iterate=True), **layout) is None


@pytest.mark.parametrize(
    "source",
    [
        r"\x. \x. f (if g x then 1 + h x else 2)",
        "let rec fact = \\n. if n = 0 then 1 else fact (n - 1) * n in fact 5",
        r"\x. case x of inl y -> hd y / 2 | inr y -> f (print y, g y)",
        r"\x. shift c in 1 + c x",
        r"\x. shift c in c (c x)",
        r"\x. escape c in f (\y. c y)",
        "1 + reset (f x)",
    ],
)
def test_natural_programs_come_back_as_written(source):
    assert show(direct_style(cps(parse(source)))).replace("k", "c") == source


def test_names_mean_nothing():
    written = parse(r"\k. \x. let v = \k1. k k1 x in if k then v 1 else v 2")
    assert_alpha_equal(direct_style(written), r"\f. f (if f then 1 else 2)")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (r"\k. f (g x) k", "1:8: not in CPS: this call passes no continuation: g x"),
        (r"\k. k (\x. x)", "1:8: .* takes no continuation"),
        (r"\k. f k k", "1:7: .* expected a value, but this is a continuation"),
        (r"\k. f x y", "1:9: .* expected a continuation"),
        ("f x", "1:1: .* expected a computation"),
    ],
)
def test_what_is_not_cps_is_pointed_at(source, message):
    for function in (direct_style, check_cps):
        with pytest.raises(TransformError, match=message):
            function(parse(source), context="dynamic")


@pytest.mark.parametrize("source", [r"\k. 1 + k 2", r"\k. 5", r"\k. k (f x (\v. v))"])
def test_the_check_wants_tail_calls_unless_told(source):
    with pytest.raises(TransformError, match="not in CPS"):
        check_cps(parse(source), context="dynamic")
    assert check_cps(parse(source), context="dynamic", composable=True) is None


@pytest.mark.parametrize("shape", SHAPES)
def test_depth_does_not_matter(shape):
    term = parse(deep_text(shape, DEEP // 10))
    assert evaluate(direct_style(cps(term))) == evaluate(term)
