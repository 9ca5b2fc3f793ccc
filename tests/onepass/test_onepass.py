import itertools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest
from generators import OPTIONS, closed_pure_terms, mixed_programs, programs, pure_terms
from helpers import assert_alpha_equal, expected_outcome, observe, observe_dynamic, observe_source, on_machine
from hypothesis import assume, given
from hypothesis import strategies as st

from transforms import plotkin
from transforms.onepass import cps
from twolevel import (
    App,
    Lam,
    Let,
    OptionError,
    Position,
    TransformError,
    TwoLevelError,
    Var,
    free_variables,
    parse,
    show,
    size,
    steps,
    walk,
)
from twolevel.staging import Hole, Stage

options = st.sampled_from(OPTIONS)
strategies = st.sampled_from(["value", "name"])


def test_names_are_short_and_the_users_stay():
    assert show(cps(parse(r"\f. f x"))) == r"\f. \k. f x k"
    assert show(cps(parse(r"(\x. x) (\x. \x. x)"))) == r"(\x. \k. k x) (\x. \k1. k1 (\x. \k2. k2 x)) (\v. v)"
    assert show(cps(parse("let x = f 1 in let x = g x in x + 1"))) == r"f 1 (\x. g x (\x. x + 1))"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("(let x = 1 in x) + (let x = 2 in x)", "let x = 1 in let y = 2 in x + y"),
        ("(let x = 1 in x) + x", "let y = 1 in y + x"),
        ("k (v k1)", r"v k1 (\a. k a (\b. b))"),
        ("fst p + (let fst = 1 in fst)", "let y = 1 in fst p + y"),
        (r"\x. let y = f x in y", r"\x. \k. f x k"),
        (r"\x. let y = x in y", r"\x. \k. let y = x in k y"),
        (r"\x. let y = hd x in g y", r"\x. \k. let y = hd x in g y k"),
        (r"\x. (print x, f x)", r"\x. \k. let a = print x in f x (\b. k ((a, b)))"),
        (r"\x. a && b + c * d < x", r"\x. \k. k (a && b + c * d < x)"),
        (r"\x. a && f x", r"\x. \k. if a then f x k else k false"),
        ("if a then f b else c", r"if a then f b (\v. v) else c"),
        (r"\x. let y = if x then 1 else 2 in g y", r"\x. \k. let j = \y. g y k in if x then j 1 else j 2"),
        ("fst", r"\x. \k. k (fst x)"),
        (r"\(). f ()", r"\(). \k. f () k"),
    ],
)
def test_shapes(source, expected):
    assert_alpha_equal(cps(parse(source)), expected)


def test_one_node_may_occur_twice():
    shared = parse(r"let x = f 1 in \y. x")
    assert_alpha_equal(cps(App(shared, shared)), cps(parse(rf"({shared}) ({shared})")))
    assert_alpha_equal(cps(App(shared, shared)), r"f 1 (\a. f 1 (\b. (\y. \k. k a) (\y. \k. k b) (\v. v)))")


def test_positions_survive():
    result = cps(parse("f\n  (1 / x)"))
    assert isinstance(result, Let)
    assert result.value.position == Position(2, 6)
    assert result.body.position == Position(1, 1)


@given(programs(), options, st.booleans(), st.booleans())
def test_source_and_cps_behave_alike(term, chosen, keep_eta, dynamic):
    expected = observe_source(term, **chosen)
    result = cps(term, **chosen, keep_eta=keep_eta, context="dynamic" if dynamic else "empty")
    assert (observe_dynamic if dynamic else observe)(result) == expected
    assert parse(show(result)) == result


@given(programs(levels=3, escapes=True), options, st.booleans())
def test_source_and_plotkin_behave_alike(term, chosen, reduce):
    expected = observe_source(term, **chosen)
    assert observe_dynamic(plotkin.cps(term, **chosen, reduce=reduce)) == expected


def figure_1_or_6(term, by_name, fresh):
    """Written out again, with nothing from the library but its nodes."""
    k, m, n = (Var(f"%{next(fresh)}") for _ in range(3))
    match term:
        case Var():
            return term if by_name else Lam(k.name, App(k, term))
        case Lam(x, body):
            return Lam(k.name, App(k, Lam(x, figure_1_or_6(body, by_name, fresh))))
    function, argument = (figure_1_or_6(part, by_name, fresh) for part in (term.function, term.argument))
    rest = App(App(m, argument), k) if by_name else App(argument, Lam(n.name, App(App(m, n), k)))
    return Lam(k.name, App(function, Lam(m.name, rest)))


@given(pure_terms(), strategies)
def test_plotkin_is_figures_1_and_6(term, strategy):
    assert_alpha_equal(plotkin.cps(term, strategy=strategy), figure_1_or_6(term, strategy == "name", itertools.count()))


@given(pure_terms(), options, st.sampled_from(["empty", "dynamic"]))
def test_theorem_1_one_pass_is_reduced_plotkin(term, chosen, context):
    result = cps(term, **chosen, context=context)
    assert_alpha_equal(result, plotkin.cps(term, **chosen, context=context, reduce=True))
    assert free_variables(result) == free_variables(term)


def test_the_second_pass_names_a_shared_continuation():
    term = parse("f (if g x then (let y = 1 in y) else z)")
    assert_alpha_equal(plotkin.cps(term, reduce=True), cps(term, context="dynamic"))


def census(term):
    counts = Counter(type(each) for each in walk(term))
    return counts[Var], counts[Lam], counts[App]


@given(pure_terms())
def test_observations_1_and_2_give_the_sizes(term):
    variables, lambdas, calls = census(term)
    assert census(cps(term, keep_eta=True))[1:] == (2 * lambdas + calls, lambdas + 2 * calls)
    by_name = census(cps(term, keep_eta=True, strategy="name"))
    assert by_name[1:] == (variables + 2 * lambdas + 2 * calls, variables + lambdas + 3 * calls)


@given(closed_pure_terms())
def test_theorem_2_simulation_and_indifference(term):
    source = []
    for reduct in steps(term):
        assume(len(source) < 12 and size(reduct) < 300)
        source.append(reduct)
    by_value = list(steps(cps(term)))
    assert by_value == list(steps(cps(term), strategy="name"))
    assert len(by_value) <= 3 * len(source)
    assert_alpha_equal(by_value[-1], cps(source[-1]))


def beta_redexes(term):
    return sum(isinstance(each, App) and isinstance(each.function, Lam) for each in walk(term))


@given(pure_terms(), strategies)
def test_redexes_are_neither_made_nor_lost(term, strategy):
    assert beta_redexes(cps(term, strategy=strategy)) == beta_redexes(term)


@given(programs(escapes=True))
def test_no_continuation_is_an_eta_redex(term):
    for each in walk(cps(term, context="dynamic")):
        match each:
            case App(_, Lam(a, App(Var(k), Var(b)))):
                assert a != b, k


def test_contexts_are_not_copied():
    def nested(n):
        return size(cps(parse("f (" + "if " * n + "x" + " then a else b" * n + ")")))

    assert nested(60) - nested(40) == nested(40) - nested(20)


def test_threads_get_the_same_output():
    term = parse("let f = \\x. x in " + "f (if a then b else c) + " * 200 + "1")
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: show(cps(parse(show(term)))), range(8))) == {show(cps(term))}


def test_bad_arguments_are_refused():
    with pytest.raises(OptionError, match="value, name"):
        cps(Var("x"), strategy="need")
    with pytest.raises(TwoLevelError, match="parse"):
        cps("x")
    with pytest.raises(TransformError, match="fomega"):
        cps(parse(r"\x:int. x"))


@pytest.mark.parametrize("fuel", [1, 2, 5])
@given(mixed_programs(4), st.sampled_from(OPTIONS))
def test_a_call_may_be_put_off_anywhere(fuel, term, chosen):
    expected = expected_outcome(term, **chosen)
    with patch("twolevel.staging.FUEL", fuel):
        result = cps(term, **chosen)
    assert not any(isinstance(part, Hole) for part in walk(result))
    assert on_machine(result) == expected


def test_a_users_stage_may_put_one_result_in_two_places():
    t = Stage.avoiding(Var("x"))

    def both():
        result = t.later(Var, "x")
        return App(t.close("y", result), result)

    assert t.build(both) == parse(r"(\y. x) x")
