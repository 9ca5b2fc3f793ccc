"""`max_steps`, `max_depth` and `pause_every`."""

import contextlib
import threading

import pytest
from generators import randoms
from helpers import in_python
from hypothesis import given
from language import behaviour, on_the_machine, open_program

from transforms.python import Done, Preempted, to_callable, to_resumable, to_source
from twolevel import LimitError, OptionError, parse


def swallow(function):
    with contextlib.suppress(BaseException):
        function(0)


def forever(function):
    while True:
        function(0)


BINDINGS = {"swallow": swallow, "forever": forever, "call": lambda function, x: function(x)}
SPIN = "let rec spin n = spin (n + 1) in "
ENDLESS = [
    SPIN + "spin 0",
    "let rec f n = 1 + f n in f 0",
    r"(\x. x x) (\x. x x)",
    r"let k = callcc (\k. k) in k k",
    "let again = 0 in (shift k in (again := k; k 0)); again 0",
    "let again = 0 in case (#here 0; again 0) of #here x k -> (again := k; k 0) | v -> v",
    SPIN + "%try spin 0 %catch e -> print 1",
    SPIN + "%try spin 0 %finally print 1",
    SPIN + "case spin 0 of #error m -> print 1 | v -> v",
    SPIN + "call (spin, 0)",
    SPIN + "swallow spin",
    r"forever (\x. x)",
]


@pytest.mark.parametrize("text", ENDLESS)
@pytest.mark.parametrize("linked", [False, True])
def test_nothing_outlasts_the_steps(text, linked, capsys):
    for compile in (to_callable, to_resumable):
        with pytest.raises(LimitError, match="5,000 steps"):
            compile(parse(text), BINDINGS, max_steps=5000, linked=linked)()
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("text", ENDLESS[:9])
def test_an_endless_program_is_preempted(text):
    step = to_resumable(parse(text), pause_every=100)()
    for _ in range(20):
        assert isinstance(step, Preempted)
        step = step.resume()


def test_a_run_stops_at_the_same_step_on_any_thread_and_at_any_depth():
    def reached(program):
        seen = []
        with pytest.raises(LimitError):
            program(seen.append)
        counts.append(len(seen))

    counts = []
    term = parse(r"\see. let rec f n = (see n; 1 + f (n + 1)) in f 0")
    programs = [to_callable(term, max_steps=3000, depth=depth) for depth in (1, 7, 180)]
    threads = [threading.Thread(target=reached, args=[program]) for program in programs * 3]
    [each.start() for each in threads], [each.join() for each in threads]
    assert len(counts) == 9 and len(set(counts)) == 1 and 2990 < counts[0] <= 3000


def test_each_resumption_has_its_own_steps():
    step = to_resumable(parse("let rec f n = if n = 0 then 0 else (#ask n; f (n - 1)) in f"), max_steps=10)(100)
    while not isinstance(step, Done):
        step = step.resume(0)
    assert step.value == 0


def test_a_pause_that_is_due_in_a_callback_comes_after_it():
    text = r"let rec down n = if n = 0 then 0 else down (n - 1) in let rec f n = (call (down, 99); f n) in f 0"
    assert isinstance(to_resumable(parse(text), BINDINGS, pause_every=50)(), Preempted)


def test_steps_are_shared_by_linked_units_which_must_all_count():
    term = parse(SPIN + "spin")
    counting, other = to_callable(term, linked=True, max_steps=10**9)(), to_callable(term, linked=True)()
    with pytest.raises(LimitError, match="100 steps"):
        to_callable(parse("f 0"), {"f": counting}, linked=True, max_steps=100)()
    assert isinstance(to_resumable(parse("f 0"), {"f": counting}, linked=True, pause_every=100)(), Preempted)
    with pytest.raises(LimitError, match="must all count"):
        to_callable(parse("f 0"), {"f": other}, linked=True, max_steps=100)()


@pytest.mark.parametrize("limit", [20, 1000, 30_000])
@pytest.mark.parametrize("step", ["1 + f (n - 1)", "1 + f (#ask n - 1)", "1 + other (f, n - 1)"])
def test_the_depth(limit, step):
    text = rf"\n. case (let rec f n = if n = 0 then 0 else {step} in f n) of #ask x k -> k x | v -> v"
    other = to_callable(parse(r"\(f, x). f x"), linked=True)()
    program = to_callable(parse(text), {"other": other}, max_depth=limit, linked=True)
    assert program(limit - 5) == limit - 5
    with pytest.raises(LimitError, match=f"more than {limit:,} calls"):
        program(limit + 5)


@pytest.mark.parametrize(
    "text",
    [
        "let rec f n = 1 + f n in f 0",
        "let rec f n = case f n of #a x k -> k 1 | v -> v in f 0",
        "let rec f n = (#a n; f n) in case f 0 of #a x k -> 1 + k 0 | v -> v",
        r"let rec deep (n, g) = if n = 0 then g 0 else 1 + deep (n - 1, g) in let rec f n = deep (20, \u. call (f, n)) in f 0",
    ],
)
def test_the_program_can_catch_too_much_depth(text):
    program = to_callable(parse(f"%try {text} %catch e -> e"), BINDINGS, max_depth=300, specialize=False)
    assert isinstance(program(), LimitError)


def test_tail_calls_have_no_depth():
    text = "let rec f (g, n) = if n = 0 then 0 else g (g, n - 1) in f"
    function = to_callable(parse(text), max_depth=5)()
    assert function(function, 10_000) == 0


def test_a_script_has_limits_and_otherwise_no_counter():
    assert in_python(parse(ENDLESS[0]), max_steps=50)[0].endswith("the program has taken 50 steps")
    assert in_python(parse(ENDLESS[1]), max_depth=50)[0].endswith("more than 50 calls are under way")
    assert "next(" not in to_source(parse(ENDLESS[0]), max_depth=50).rpartition("def program")[2]


@pytest.mark.parametrize("option", [{"max_steps": -1}, {"max_depth": 0}, {"pause_every": 0}, {"max_steps": 1.5}])
def test_a_bad_limit(option):
    with pytest.raises(OptionError):
        to_resumable(parse("1"), **option)


@pytest.mark.slow
@given(randoms)
def test_limits_that_are_not_reached_change_nothing(r):
    term, inputs = open_program(r, callbacks=r.random() < 0.3)
    expected = on_the_machine(term, inputs)
    program = to_callable(term, inputs, max_steps=10**5, max_depth=10**4, depth=r.choice([1, 3, 180]))
    assert behaviour(program) == expected
