import pytest
from generators import programs, pure_terms
from helpers import DEEP, SHAPES, assert_alpha_equal, deep_text, observe, observe_dynamic, observe_source
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from transforms import monadic, onepass, plotkin
from transforms.direct import eliminate
from transforms.ml import translate_type
from transforms.monadic.types import MonadicInference
from twolevel import (
    Const,
    EvaluationError,
    LimitError,
    TransformError,
    TypeCheckError,
    application,
    evaluate,
    parse,
    show,
    size,
)
from twolevel.type_syntax import MLType
from twolevel.types import check, infer
from twolevel.types.ml import solve

MEANS = {
    "value": "value",
    "name": "name",
    "reynolds": "value",
    "reynolds-variant": "value",
    "strictness": "name",
    "totality": "value",
}
encodings = st.sampled_from(sorted(MEANS))
strategies = st.sampled_from(["value", "name"])
layouts = st.fixed_dictionaries(
    {"convention": st.sampled_from(["curried", "uncurried"]), "continuation": st.sampled_from(["last", "first"])}
)


@given(pure_terms(), strategies)
def test_property_8_unnormalized_is_plotkin(term, strategy):
    assert_alpha_equal(monadic.cps(term, strategy=strategy, normalize=False), plotkin.cps(term, strategy=strategy))


@given(pure_terms(), strategies, layouts, st.sampled_from(["left", "right"]))
def test_property_9_normalized_is_one_pass(term, strategy, layout, order):
    expected = onepass.cps(term, strategy=strategy, context="dynamic", order=order, **layout)
    assert_alpha_equal(monadic.cps(term, strategy=strategy, order=order, **layout), expected)


def test_property_9_with_lets_and_join_points():
    term = parse("let a = 1 in let b = f a in g (if h b then hd b else case a of inl c -> c | inr d -> f d)")
    assert_alpha_equal(monadic.cps(term), onepass.cps(term, context="dynamic"))


@given(
    programs(4), encodings, layouts, st.sampled_from([{}, {"normalize": False}, {"compact": True}, {"analyze": True}])
)
def test_each_encoding_evaluates_as_its_strategy_says(term, strategy, layout, extra):
    expected = observe_source(term, MEANS[strategy])
    assert observe_dynamic(monadic.cps(term, strategy=strategy, **layout, **extra)) == expected
    assert observe(monadic.cps(term, strategy=strategy, emit="anf", **extra)) == expected
    meta = monadic.cps(term, strategy=strategy, emit="monadic", **extra)
    assert parse(show(meta)) == meta


@settings(max_examples=50)
@given(programs(3), encodings, st.sampled_from(["direct", "cps"]), st.booleans())
def test_properties_1_and_3_both_patterns_give_the_sources_value(term, strategy, pattern, normalize):
    value, printed = observe_source(term, MEANS[strategy])
    seen = []
    meta = monadic.cps(term, strategy=strategy, emit="monadic", normalize=normalize)
    last = [meta, *monadic.steps(meta, pattern=pattern, output=seen.append)][-1]
    assert (last.value, seen) == (Const(value), printed)


def test_the_patterns_differ_in_let_assoc():
    term = parse("let x <= let y <= [1] in [y] in [x]")
    assert show(next(monadic.steps(term))) == "let x <= [1] in [x]"
    assert show(next(monadic.steps(term, pattern="cps"))) == "let y <= [1] in let x <= [y] in [x]"


def encoded_type(source, by_name):
    parts = [encoded_type(part, by_name) for part in source.arguments]
    if source.name == "->":
        parts = [MLType("comp", (part,)) if by_name or last else part for part, last in zip(parts, (0, 1), strict=True)]
    return MLType(source.name, tuple(parts))


@given(pure_terms(()), strategies)
def test_properties_2_and_4_types_are_preserved(term, strategy):
    try:
        source = infer(term)
    except TypeCheckError:
        reject()
    meta = monadic.encode(term, strategy=strategy)
    solve(MonadicInference, meta, {}, "name", False, MLType("comp", (encoded_type(source, strategy == "name"),)))
    check(monadic.introduce(meta), translate_type(source, strategy=strategy))


@given(programs(3), encodings)
def test_every_encoding_of_a_program_is_a_computation(term, strategy):
    assert show(monadic.infer(monadic.cps(term, strategy=strategy, emit="monadic"))) == "int comp"


@pytest.mark.parametrize("source", ["let x <= 1 in [x]", r"[\x. 1]", "[1 + [2]]"])
def test_values_and_computations_do_not_mix(source):
    with pytest.raises(TypeCheckError, match="comp"):
        monadic.infer(parse(source))


@given(pure_terms(), encodings, st.booleans())
def test_theorem_3_elimination_inverts_introduction(term, strategy, normalize):
    meta = monadic.cps(term, strategy=strategy, emit="monadic", normalize=normalize)
    passing = monadic.introduce(meta)
    assert_alpha_equal(monadic.normalize(eliminate(passing)), monadic.normalize(meta))
    assert_alpha_equal(monadic.introduce(eliminate(passing)), passing)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "source",
    [
        r"(\x. \k. k x) (f g) (\x. g)",
        r"\v. (\a. \k1. \k1. v) g (\a. \a. \k. a)",
        r"(\k. \a. (\v1. \a. v1) (\v. k x)) (\v. v (x x) (\k. k x k)) k",
    ],
)
def test_elimination_tells_a_total_function_from_one_in_cps(source, normalize):
    passing = monadic.cps(parse(source), strategy="totality", normalize=normalize)
    assert_alpha_equal(monadic.introduce(eliminate(passing)), passing)


@given(programs(4), encodings, st.booleans())
def test_elimination_keeps_the_meaning_of_any_encoding(term, strategy, normalize):
    expected = observe_source(term, MEANS[strategy])
    again = monadic.introduce(eliminate(monadic.cps(term, strategy=strategy, normalize=normalize)))
    assert observe_dynamic(again) == expected


@pytest.mark.parametrize("strategy", MEANS)
def test_divergence_tells_the_strategies_apart(strategy):
    def ends(source):
        try:
            return evaluate(monadic.cps(parse(source), strategy=strategy, context="empty"), max_steps=500) == 1
        except LimitError:
            return False

    assert ends(r"(\x. 1) ((\x. x x) (\x. x x))") == (MEANS[strategy] == "name")
    assert not ends(r"(\!x. 1) ((\x. x x) (\x. x x))")


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (r"\x. x", {"strategy": "reynolds", "normalize": False}, r"[\t. let v <= t in (\x. x) ([v])]"),
        (r"\x. x", {"strategy": "reynolds-variant", "normalize": False}, r"[\t. let x <= t in [x]]"),
        (r"(\!x. x) (f y)", {"strategy": "strictness"}, r"let g <= f in let v <= g y in (\x. [x]) v"),
        (r"\x. x + x", {"strategy": "strictness", "analyze": True}, r"[\t. let x <= t in [x + x]]"),
        (r"let add x y = x + y in f (add 1 2)", {"strategy": "totality"}, r"let a = {\x. {\y. x + y}} in f {{a 1} 2}"),
        (r"let g x = 1 / x in g 2", {"strategy": "totality"}, r"let g = \x. 1 / x in g 2"),
        (r"f ((\x. g x) y)", {"compact": True}, r"(\x. let v <= g x in f v) y"),
    ],
)
def test_shapes(source, options, expected):
    assert_alpha_equal(monadic.cps(parse(source), emit="monadic", **options), expected)


def test_a_normal_form_has_join_points():
    result = monadic.cps(parse("f (if a then g b else c)"), emit="anf")
    assert_alpha_equal(result, r"let j = \v. f v in if a then let w = g b in j w else j c")


@pytest.mark.parametrize("strategy", MEANS)
def test_lazy_data(strategy):
    term = parse("let p = (print 1, inl (1 / 0)) in case snd p of inl x -> 7 | inr y -> y")
    assert observe_dynamic(monadic.cps(term, strategy=strategy, lazy_data=True)) == (7, [])
    assert observe(monadic.cps(term, strategy=strategy, lazy_data=True, emit="anf")) == (7, [])


def test_an_encoding_of_ones_own():
    class ArgumentsFirst(monadic.Encoding):
        def call(self, term):
            return self.evaluate([*term.arguments, term.function], lambda xs: application(xs[-1], xs[:-1]))

    term = parse(r"snd (print 1, \(x, y). 0) (print 2, print 3)")
    assert observe_dynamic(monadic.cps(term, strategy=ArgumentsFirst)) == (0, ["2", "3", "1"])


@pytest.mark.parametrize("function", [monadic.cps, monadic.normalize, monadic.introduce, monadic.anf, monadic.steps])
def test_other_calculi_are_refused_inside_the_meta_language(function):
    with pytest.raises(TransformError, match="1:2: the meta-language has no counterpart"):
        function(parse(r"[\x:int. [x]]"))


def test_a_value_where_a_computation_belongs_is_pointed_at():
    with pytest.raises(EvaluationError, match=r"1:19: expected a computation"):
        list(monadic.steps(parse("let x <= [1] in x + 1")))


def test_control_is_refused_by_name():
    with pytest.raises(TransformError, match=r"1:5: .* shift"):
        monadic.cps(parse("1 + shift c in 1"))


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("strategy", ["name", "totality"])
def test_depth_does_not_matter(shape, strategy):
    term = parse(deep_text(shape, DEEP // 12))
    result = monadic.cps(term, strategy=strategy, analyze=True)
    assert size(result) < 20 * size(term)
    assert observe_dynamic(monadic.introduce(eliminate(result)))[0] == evaluate(term)
