import itertools
import re
from random import Random
from unittest.mock import patch

import pytest
from generators import OPTIONS, Programs, programs, pure_terms, randoms
from helpers import DEEP, HANDWRITTEN, SHAPES, assert_alpha_equal, deep_text, observe, observe_source
from hypothesis import given
from hypothesis import strategies as st

from transforms import Compiler, plotkin
from transforms.direct import check_cps, direct_style
from transforms.direct.scheme import direct_program
from transforms.onepass import cps
from twolevel import (
    EvaluationError,
    LimitError,
    ParseError,
    TransformError,
    alpha_equal,
    evaluate,
    parse,
    scheme,
    show,
    substitute,
)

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
    """CPS has no name for a captured continuation, so that one comes back as `k`."""
    assert show(direct_style(cps(parse(source)))) == re.sub(r"\bc\b", "k", source)


def test_a_join_point_is_found_under_any_names():
    for x, k, join, v in itertools.permutations(["k", "k1", "v", "x"]):
        written = parse(rf"\{x}. \{k}. let {join} = \{v}. {x} {v} {k} in if {x} then {join} 1 else {join} 2")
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


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_depth_does_not_matter(shape):
    term = parse(deep_text(shape, DEEP // 10))
    assert evaluate(direct_style(cps(term))) == evaluate(term)


def test_a_variadic_lambda_is_not_the_identity(host):
    assert host(scheme.show(direct_program("(define (f x k) (k ((lambda items items) x))) (f 7 display)"))) == "(7)"


@pytest.mark.parametrize("form", ["(eval '(add 1 2 display) (interaction-environment))", "(load (read))"])
def test_code_that_is_run_later_is_refused(form):
    with pytest.raises(ParseError, match=f"2:2: direct does not support {form[1:5]}"):
        direct_program(f"(define (add a b k) (k (+ a b)))\n{form} (add 1 2 display)")


def test_a_primitive_named_error_may_return():
    compiler = Compiler()
    compiler.primitive("error", lambda message: 0, arity=1)
    term = compiler.parse(r'let div a b k = if b = 0 then error "zero" else k (a / b) in div 1 0 (\r. r + 100)')
    assert evaluate(direct_style(term)) == evaluate(term) == 0


def test_by_name_an_argument_escapes_before_its_callee_fails():
    term = parse(
        r"""case let a0 = 1 in let b0 = 2 in
        let rec x1 = \x3. x2 x3 and x2 = \x3. if x3 < 1 then a0 else ((escape x7 in b0); 1 + x2 0) in x1 3
        of #a x k -> k | #b x k -> k | v -> v"""
    )
    back = direct_style(cps(term, strategy="name", selective=True), strategy="name")
    assert evaluate(back, strategy="name") == 2


@given(programs(4, levels=1, escapes=True), st.sampled_from(["value", "name"]))
def test_selective_output_comes_back_with_its_meaning(term, strategy):
    back = direct_style(cps(term, strategy=strategy, selective=True), strategy=strategy)
    assert observe(back, strategy=strategy) == observe_source(term, strategy=strategy)


def test_selective_cps_keeps_a_procedure_eq_to_itself(host):
    text = """(define (visit g) (g 1) visit) (display (eq? (visit (lambda (x) x)) visit))
        (display (call/cc (lambda (k) (visit k))))"""
    assert host(scheme.show(cps(scheme.parse(text), selective=True))) == "#t1"


@pytest.mark.parametrize("strategy", ["value", "name"])
@pytest.mark.parametrize(
    "source",
    [
        r"g (\x. shift _ in \y. y)",
        r"f x; \y. y",
        r"\x. reset2 (1 + (shift2 k in k x))",
        r"let id = \x. x in f (unbox (box (id 1))) (id id)",
    ],
)
def test_open_terms_whose_levels_or_values_could_be_confused(source, strategy):
    compiler = Compiler()
    compiler.primitive("box", lambda x: [x], arity=1)
    compiler.primitive("unbox", lambda x: x[0], arity=1)
    term = compiler.parse(source)
    back = direct_style(cps(term, strategy=strategy), strategy=strategy)
    if strategy == "name" and "shift2" in source:  # x may capture up to k's call, which a reset says outright
        term = parse(r"\x. reset2 (1 + (shift2 k in reset (k x)))")
    assert alpha_equal(back, term)


@pytest.mark.parametrize("source", [r"\x. \k. k x", r"f x (\v. v)", r"\x. \k. k (x + 1)"])
def test_the_check_tells_the_strategies_apart(source):
    assert check_cps(parse(source)) is None
    with pytest.raises(TransformError, match="this is a suspended computation"):
        check_cps(parse(source), strategy="name")


def open_program(r, **features):
    """With free functions, which the judge binds to functions of the program's own kind."""
    first, second = (Programs(r, **features).integer(depth, {}) for depth in (3, 2))
    return parse(f"unknown (\\z. z + ({first})) ({second})")


@given(randoms, options)
def test_unknown_code_is_still_called_in_its_own_way(r, chosen):
    term = open_program(r, levels=r.randint(0, 1), escapes=True, state=True)
    back = direct_style(cps(term, **chosen), **chosen)
    closed = [substitute(each, {"unknown": parse(r"\f. \x. f (f 1) + x")}) for each in (term, back)]
    expected = observe_source(closed[0], **chosen)
    assert observe(closed[1], strategy=chosen["strategy"], order=chosen["order"]) == expected


@given(programs(4, state=True), options, contexts)
def test_onepass_output_with_no_control_needs_no_search(term, chosen, context):
    with patch("transforms.direct.source.Groups", side_effect=AssertionError("it was searched")):
        back = direct_style(cps(term, **chosen, context=context), **chosen, context=context)
    assert observe(back, strategy=chosen["strategy"], order=chosen["order"]) == observe_source(term, **chosen)


@given(programs(4, levels=2, escapes=True, state=True), options)
def test_a_computation_with_control_needs_no_search_either(term, chosen):
    with patch("transforms.direct.source.Groups", side_effect=AssertionError("it was searched")):
        back = direct_style(cps(term, **chosen, context="dynamic"), **chosen, context="dynamic")
    assert observe(back, strategy=chosen["strategy"], order=chosen["order"]) == observe_source(term, **chosen)


@given(programs(4, levels=2, escapes=True, state=True), options, contexts)
def test_the_check_accepts_whatever_onepass_writes(term, chosen, context):
    layout = {name: chosen[name] for name in ("strategy", "convention", "continuation")}
    assert check_cps(cps(term, **chosen, context=context), **layout, context=context, composable=True) is None


@given(programs(4, levels=1, escapes=True), options)
def test_a_computation_with_control_comes_back_whole(term, chosen):
    warnings = []
    back = direct_style(cps(term, **chosen, context="dynamic"), **chosen, context="dynamic", warn=warnings.append)
    assert not warnings
    assert observe(back, strategy=chosen["strategy"], order=chosen["order"]) == observe_source(term, **chosen)


def near_cps(r, depth, scope):
    """An untyped term in the shapes of CPS, in which any variable may stand anywhere."""
    name = f"x{len(scope)}"

    def atom():
        kind = r.random()
        if depth and kind < 0.25:
            return f"(\\{name}. {near_cps(r, depth - 1, [*scope, name])})"
        if depth and kind < 0.4:
            return f"(\\{name} k{name}. {near_cps(r, depth - 1, [*scope, name, 'k' + name])})"
        return r.choice(scope[-3:]) if scope and kind < 0.85 else str(r.randint(1, 9))

    forms = [
        *[lambda: f"{atom()} {atom()}"] * 3,
        lambda: f"{atom()} {atom()} {atom()}",
        lambda: f"{atom()} + 1",
        atom,
    ]
    if depth:
        forms += [lambda: f"let {name} = {atom()} in {near_cps(r, depth - 1, [*scope, name])}"] * 3
    return r.choice(forms)()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["value", "name"])
def test_a_term_that_only_looks_like_cps_keeps_its_meaning(strategy):
    changed = 0
    for seed in range(20 * HANDWRITTEN):
        term = parse(near_cps(Random(seed), 3, []))
        try:
            expected = evaluate(term, max_steps=200)
            back = direct_style(term, strategy=strategy) if isinstance(expected, int) else term
        except (EvaluationError, LimitError, TransformError):
            continue
        if back != term:
            changed += 1
            assert evaluate(back, strategy=strategy) == expected, f"seed {seed}: {term}"
    assert changed > HANDWRITTEN / 8


@given(programs(4, state=True), st.sampled_from([each for each in OPTIONS if each["strategy"] == "value"]))
def test_the_search_finds_what_the_grammar_does(term, chosen):
    passing = cps(term, **chosen)
    with patch("transforms.direct.source.Source.recognized", return_value=None):
        found = direct_style(passing, **chosen)
    assert_alpha_equal(found, direct_style(passing, **chosen))
