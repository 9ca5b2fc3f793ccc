import pytest
from generators import programs, pure_terms
from helpers import assert_alpha_equal, deep_text, observe, observe_source
from hypothesis import given, settings
from hypothesis import strategies as st

from transforms import metacircular, onepass
from twolevel import Reset, Shift, TransformError, evaluate, parse, walk


@given(pure_terms(), st.sampled_from(["empty", "dynamic"]))
def test_on_pure_terms_it_is_figure_2(term, context):
    assert_alpha_equal(metacircular.cps(term, context=context), onepass.cps(term, context=context, keep_eta=True))


@given(programs(4, levels=1, escapes=True, extras=False))
def test_it_keeps_the_meaning(term):
    assert observe_source(term) == observe(metacircular.cps(term))


@settings(max_examples=15)
@given(programs(3, levels=1, escapes=True, extras=False))
def test_the_bootstrapped_transformer_gives_the_same_output(term):
    assert metacircular.cps(term, bootstrap=True) == metacircular.cps(term)


def test_the_bootstrap_reaches_a_fixed_point():
    source = metacircular.transformer()
    once = metacircular.cps(source)
    assert any(isinstance(each, Shift) for each in walk(source))
    assert not any(isinstance(each, Shift | Reset) for each in walk(once))
    assert metacircular.cps(source, bootstrap=True) == once


def test_depth_does_not_matter():
    assert evaluate(metacircular.cps(parse(deep_text("lets", 1500)))) == 1500


@pytest.mark.parametrize(("source", "what"), [("shift2 c in 1", "level 2"), ("def x = 1 in x", "def")])
def test_what_figure_5_lacks_is_refused(source, what):
    with pytest.raises(TransformError, match=f"1:1: figure 5 has no rule for {what}"):
        metacircular.cps(parse(source))
