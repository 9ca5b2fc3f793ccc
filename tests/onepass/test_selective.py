import re

import pytest
from generators import OPTIONS, mixed_programs, programs, randoms, recursive_program
from helpers import (
    DEEP,
    EXAMPLES,
    IDENTITY,
    LOOP,
    assert_alpha_equal,
    cases,
    deep_text,
    expected_outcome,
    on_machine,
    peak_memory,
)
from hypothesis import given
from hypothesis import strategies as st
from schemes import transformed

from transforms.explain import explain
from transforms.onepass import cps
from twolevel import App, Reset, Shift, evaluate, parse, show, walk


@given(mixed_programs(), st.sampled_from(OPTIONS), st.booleans(), st.booleans())
def test_it_keeps_the_meaning(term, options, dynamic, iterate):
    expected = expected_outcome(term, **options)
    result = cps(term, **options, selective=True, iterate=iterate, context="dynamic" if dynamic else "empty")
    assert on_machine(App(result, IDENTITY) if dynamic else result) == expected
    assert not (iterate and any(isinstance(part, Shift | Reset) for part in walk(result)))


@given(randoms)
def test_it_keeps_the_meaning_of_recursive_programs(r):
    term = parse(recursive_program(r))
    result, printed = expected_outcome(term)
    found, found_printed = on_machine(cps(term, selective=True))
    if re.search(r"(\+|-|\*|<) needs", result):  # a pure primitive may meet its wrong operand later, or never
        assert found_printed[: len(printed)] == printed
    else:
        assert (found, found_printed) == (result, printed)


HIGHER = r"""let rec map f l = if null l then nil else f (hd l) :: map f (tl l) in let twice f x = f (f x) in
let rec sum l = if null l then 0 else hd l + sum (tl l) in let through f = sum (map (twice f) (1 :: 2 :: nil)) in
let pure x = x + 1; flip x = shift k in k x + k 0; stop = \x. escape e in x + e x in """


@given(randoms)
def test_functions_are_followed_through_parameters_results_and_data(r):
    def function(depth):
        a, b = (function(depth - 1) if depth else "pure" for _ in range(2))
        forms = [
            f"twice {a}",
            f"fst ({a}, {b})",
            f"hd (tl ({a} :: {b} :: nil))",
            f"case inl {a} of inl f -> f | inr g -> {b}",
        ]
        forms += [
            "reset (1 + shift k in k)",
            rf"\x. reset ({a} x)",
            rf"\x. through {a}",
            f"let f = {a} in (f := {b}; f)",
        ]
        forms += [f"case #give {a} of #give f -> f | v -> {b}", f"hd (map (\\f. f) ({a} :: nil))"]
        return r.choice(["pure", "pure", "flip", "stop", *[f"({each})" for each in forms] * bool(depth)])

    term = parse(HIGHER + " + ".join(f"reset ({function(2)} 1)" for _ in range(3)))
    assert expected_outcome(term) == on_machine(cps(term, selective=True))


def test_cases_and_examples():
    texts = [case["input"] for case in cases("effects") + cases("control")]
    for term in map(parse, texts + [path.read_text(encoding="utf-8") for path in EXAMPLES.glob("*.lam")]):
        assert on_machine(cps(term, selective=True)) == on_machine(term)


@given(programs(state=True))
def test_a_closed_program_with_no_control_is_unchanged(term):
    assert cps(term, selective=True) == term


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            r"let f x = x * x in let g x = f x + (shift k in k 1) in reset (g (f 2)) + f 3",
            r"let f x = x * x in let g = \x. \k. let v = f x in k (v + 1) in let a = (let b = f 2 in g b (\c. c)) in a + f 3",
        ),
        (r"let f x = reset (shift k in x) in f 1 + f 2", r"let f x = x in f 1 + f 2"),
        (
            r"let f x = x + 1 in let h x = x in g f (h 1)",
            r"let f = \x. \k. k (x + 1) in let h x = x in g f (\v. let w = h 1 in v w (\u. u))",
        ),
        (
            r"let both k = k 1 + k 2 in reset (3 * shift k in both k)",
            r"let both k = k 1 + k 2 in let k = \v. 3 * v in both k",
        ),
    ],
)
def test_shapes(text, expected):
    assert_alpha_equal(cps(parse(text), selective=True), expected)


def test_one_use_of_map_does_not_drag_the_others_in():
    result = show(
        cps(parse(HIGHER + "(map pure (map pure nil), reset (sum (map flip nil)))"), selective=True), width=1000
    )
    assert r"let rec map = \f. \l. if null l then nil else f (hd l) :: map f (tl l)" in result
    assert result.count("if null l") == 3
    source = (
        "(define (sq x) (* x x)) (display (map sq '(1))) (display (call/cc (lambda (k) (map k '(1))))) (map sq '(2))"
    )
    output = transformed(source, selective=True)
    assert "(define (sq x) (* x x))" in output and "(display (%map sq '(1)))" in output


def test_scheme_with_no_control_is_unchanged():
    text = "(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))\n(define x (fib 9))\n(display x)"
    assert transformed(text, selective=True) == text


def test_resuming_last_takes_constant_space():
    term = cps(parse(LOOP.format(3000)), selective=True)
    assert peak_memory(lambda: evaluate(term))[1] < 400_000


@pytest.mark.parametrize("shape", ["calls", "lets", "conditionals", "binders"])
def test_depth_does_not_matter(shape):
    term = parse(f"reset (fst ({deep_text(shape, DEEP // 5)}, shift k in k 1))")
    assert evaluate(cps(term, selective=True)) == evaluate(term)


def test_explain_gives_the_chain(cli):
    text = "let pure x = x in\nlet stop x = shift k in x in\nlet outer x = stop (pure x) in reset (outer 1)"
    assert explain(parse(text), selective=True) == (
        "stop at 2:5\n  reaches shift at 2:14\nouter at 3:5\n  calls stop at 3:15\n  which may be stop at 2:5\n  reaches shift at 2:14"
    )
    out = cli(
        "explain", "--selective", "--syntax", "scheme", "-e", "(define (f) (call/cc list)) (define (g) 1) (f)"
    ).out
    assert out.startswith("f at 1:1\n  calls %capture at 1:13") and "g at" not in out
