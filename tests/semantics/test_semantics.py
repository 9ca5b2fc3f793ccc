import tracemalloc

import pytest
from generators import programs
from helpers import observe, observe_source
from hypothesis import given
from hypothesis import strategies as st

from twolevel import Const, EvaluationError, LimitError, evaluate, parse, show, show_value, steps
from twolevel.semantics.machine import Machine


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("(7 / 2, -7 / 2, -7 mod 2, 2 + 3 * 4)", "(3, (-4, (1, 14)))"),
        ('inl (-1) :: inr (inl "a\\n") :: nil', 'inl (-1) :: inr (inl "a\\n") :: nil'),
        ("((1 :: nil) :: nil = (1 :: nil) :: nil, 1 = true, (1, 2) <> (1, 3))", "(true, (false, true))"),
        ("false && 1 / 0 = 0 || not false", "true"),
        (r"(fst, \x. x)", "(<function>, <function>)"),
        (r"let fst = snd in (\not. not ((1, 2))) fst", "2"),
        ("let rec even n = n = 0 || odd (n - 1) and odd n = n <> 0 && even (n - 1) in even 9", "false"),
        (r"1 + callcc (\k. 10 + throw k 5)", "6"),
    ],
)
@pytest.mark.parametrize("strategy", ["value", "name"])
def test_values(source, shown, strategy):
    assert show_value(evaluate(parse(source), strategy=strategy)) == shown
    last = [parse(source), *steps(parse(source), strategy=strategy)][-1]
    assert show_value(evaluate(last)) == shown


def test_values_are_pythons():
    assert evaluate(parse('(1 :: 2 :: nil, "a", ())')) == ([1, 2], ("a", ()))
    assert evaluate(parse(r"\(a, b). a - b"))(5, 3) == 2


def test_the_strategies_and_orders_differ():
    term = parse(r"(\(x, y). (y, y)) (print 1, print 2)")
    assert observe(term)[1] == ["1", "2"]
    assert observe(term, order="right")[1] == ["2", "1"]
    assert observe(term, strategy="name")[1] == ["2", "2"]


@given(programs(4), st.sampled_from(["value", "name"]))
def test_the_machine_counts_the_steppers_steps(term, strategy):
    value, _ = observe_source(term, strategy)
    trace = [term, *steps(term, strategy=strategy, output=len)]
    machine = Machine(strategy, output=len)
    machine.evaluate(term)
    assert (trace[-1], len(trace) - 1) == (Const(value), machine.steps)


def test_steps_stop_at_a_free_variable():
    assert [show(each) for each in steps(parse(r"(\x. \y. x + y) y 1"))] == [r"(\y1. y + y1) 1", "y + 1"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("1 + 2 mod 0", "1:7: division by zero"),
        (r"(\x. x) (1, 2)", r"1:1: wrong number of arguments: the function takes 1, but is given 2; .* f \(\(a, b\)\)"),
        ("hd nil", "1:1: hd needs a list that is not empty, not nil"),
        ("1 + true", r"1:3: \+ needs an integer, not true"),
        ("3 4", "1:1: a call needs a function, not 3"),
        ("if 1 then 2 else 3", "a condition needs true or false"),
        ("fst = fst", "functions cannot be compared"),
    ],
)
def test_errors(source, message):
    for run in (evaluate, lambda term: list(steps(term))):
        with pytest.raises(EvaluationError, match=message):
            run(parse(source))


def test_limits():
    omega = parse(r"(\x. x x) (\x. x x)")
    with pytest.raises(LimitError, match="10,000 steps"):
        list(steps(omega))
    with pytest.raises(LimitError, match="50 steps"):
        evaluate(omega, max_steps=50)
    assert evaluate(parse("1 + 2"), max_steps=1) == 3


@pytest.mark.parametrize("call", ["loop (n - 1)", "reset (loop (n - 1))"])
def test_tail_calls_take_constant_space(call):
    term = parse(f"let rec loop n = if n = 0 then 0 else {call} in loop 10000")
    tracemalloc.start()
    try:
        assert evaluate(term) == 0
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()
