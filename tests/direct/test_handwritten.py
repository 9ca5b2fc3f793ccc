"""The inverse on CPS that people wrote, on selective CPS, and on Scheme."""

import os
import re
import shlex
from contextlib import suppress
from itertools import count
from random import Random

import pytest
from generators import OPTIONS, Passing, handwritten, mixed_programs, programs, randoms, recursive_program
from helpers import DEEP, HANDWRITTEN, ROOT, assert_alpha_equal, cases, expected_outcome, on_machine
from hypothesis import given
from hypothesis import strategies as st
from scheme_programs import HEADER, Program, batch, higher_order, ordered, plain
from schemes import transformed

from transforms import monadic
from transforms.analysis.variables import definitions
from transforms.direct import direct_style, eliminate
from transforms.direct.scheme import direct_program
from transforms.onepass import cps
from twolevel import App, Escape, LimitError, Reset, Shift, TransformError, evaluate, parse, scheme, show, walk
from twolevel import syntax as s
from twolevel.primitives import PAIR
from twolevel.scope.assignments import assigned_names
from twolevel.term import children

SCHEME_OPERATORS = ["call/cc", "call-with-current-continuation", "shift", "reset"]
IN_SCHEME = {"print": "display", "mod": "modulo", "fst": "car", PAIR.name: "cons"}


def operators(term):
    return sum(isinstance(part, Shift | Reset | Escape) for part in walk(term))


def scheme_operators(text):
    defined = re.findall(r"\(define \((\S+)", text)
    return [name for name in SCHEME_OPERATORS if re.search(rf"\({name}\s", text) and name not in defined]


def inverse(text, **options):
    return scheme.show(direct_program(text, **options))


@pytest.mark.parametrize("case", cases("handwritten"), ids=lambda case: case["input"])
def test_the_cases(case, cli):
    status, output, errors = cli("direct", *shlex.split(case.get("flags", "")), "-e", case["input"])
    assert (status, errors) == (0, "")
    assert_alpha_equal(parse(output), case["output"])


@pytest.mark.parametrize("case", cases("handwritten", "scheme"), ids=lambda case: case["input"])
def test_the_scheme_cases(case, cli, host):
    _, output, _ = cli("direct", "--syntax", "scheme", *shlex.split(case.get("flags", "")), "-e", case["input"])
    assert "lambda" not in output and host(output + case["call"]) == case["prints"]


@pytest.mark.parametrize("case", cases("textbook"), ids=lambda case: case["input"])
def test_textbook_programs(case):
    term = parse(case["input"])
    notes = []
    back = direct_style(term, warn=notes.append)
    assert not notes
    assert on_machine(parse(show(back))) == on_machine(term)
    if "output" in case:
        assert_alpha_equal(back, case["output"])
    else:
        assert operators(back) == case["operators"]


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("textbook", "scheme"), ids=lambda case: case["input"])
def test_textbook_scheme(case, host):
    notes = []
    back = inverse(case["input"], warn=notes.append)
    assert not notes and scheme_operators(back) == case.get("operators", [])
    assert "output" not in case or " ".join(back.split()) == case["output"]
    if host.name == "guile" or "shift" not in back:
        assert host(back) == host(case["input"]) != ""


@pytest.mark.parametrize("case", cases("textbook", "refused"), ids=lambda case: case["input"])
def test_what_is_not_cps_is_refused(case, cli):
    status, output, errors = cli("direct", "--syntax", case.get("syntax", "notation"), "-e", case["input"])
    assert (status, output) == (1, "") and re.search(case["message"], errors)


def test_a_call_with_no_argument_returns_unit():
    back = direct_style(parse(r"let say x k = (print x; k ()) in say 1 (\_. say 2 (\u. u))"))
    assert_alpha_equal(back, "let say x = (print x; ()) in say 1; say 2")


def test_a_function_that_is_left_is_pointed_at(cli, guile):
    text = "(define saved #f) (define (f n k) (set! saved k) (if (= n 0) (k 1) (f (- n 1) (lambda (r) (k r))))) (f 1 display)"
    status, output, errors = cli("direct", "--syntax", "scheme", "-e", text)
    assert status == 0 and "1:47: warning: not in CPS: expected a value, but this is a continuation" in errors
    assert guile(output) == "1"


@pytest.mark.slow
@given(
    st.one_of(programs(), programs(state=True), mixed_programs(), randoms.map(recursive_program).map(parse)),
    st.sampled_from([{}] * 16 + OPTIONS),
    st.booleans(),
)
def test_the_inverse_of_a_random_program(term, chosen, selective):
    expected = expected_outcome(term, **chosen)
    back = direct_style(cps(term, **chosen, selective=selective), **chosen)
    found = on_machine(back, strategy=chosen.get("strategy", "value"), order=chosen.get("order", "left"))
    if not expected[0].lstrip("-").isdigit():  # a wrong type is met at another place in CPS
        assert not found[0].lstrip("-").isdigit()
    else:
        assert found == expected
    assert operators(back) == 0 or re.search(r"shift|reset|escape|callcc|#", show(term))


@pytest.mark.slow
@pytest.mark.parametrize(("helpers", "share"), [(False, 0.7), (True, 0.6)])
def test_the_inverse_of_random_handwritten_programs(helpers, share):
    inverted = 0
    for seed in range(HANDWRITTEN):
        term = parse(text := handwritten(Random(seed), helpers))
        back = direct_style(term)
        assert on_machine(back) == on_machine(term), f"seed {seed}: {text}"
        inverted += not re.search(r"f\d = \\(a\. \\b\. \\k|\(a, b, k)", " ".join(show(back).split()))
    assert inverted > share * HANDWRITTEN


def as_scheme(term, names, assigned=()):
    """Uncurried, and with the operands named so that no host's order can show."""
    parts = lambda *terms: " ".join(as_scheme(each, names, assigned) for each in terms)  # noqa: E731
    match term:
        case s.Var(name) | s.Const(name):
            return str(name)
        case s.Lam() | s.MultiLam():
            parameters = []
            while isinstance(term, s.Function) and not (parameters and term.parameters == ("built",)):
                parameters, term = [*parameters, *term.parameters], term.body
            return f"(lambda ({' '.join(parameters)}) {parts(term)})"
        case s.Let() | s.LetRec():
            bound = " ".join(f"({name} {parts(value)})" for name, value in definitions(term))
            return f"({'let' if isinstance(term, s.Let) else 'letrec'} ({bound}) {parts(term.body)})"
        case s.If() | s.Sequence():
            return f"({'if' if isinstance(term, s.If) else 'begin'} {parts(*children(term))})"
        case s.Assign(name, value):
            return f"(set! {name} {parts(value)})"
    head, operands = term, list(getattr(term, "operands", ()))
    while isinstance(head, s.Call):
        head, operands = head.function, [*head.arguments, *operands]
    is_primitive = head is term
    name = IN_SCHEME.get(head.operator.name, head.operator.name) if is_primitive else parts(head)
    if not is_primitive and (isinstance(head, s.Prim) or str(head) in assigned):  # it is read first
        operands = [head, *operands]
        name = ""
    changing = [
        each
        for each in operands
        if not isinstance(each, s.Function) and (children(each) or str(each) == "cell" or str(each) in assigned)
    ]
    if changing and re.match(r"(b\d|wrap) ", str(changing[-1])):  # a helper's call stays an operand, if it is the last
        changing.pop()
    named = {id(each): f"v{next(names)}" for each in changing}
    lets = " ".join(f"({named[id(each)]} {parts(each)})" for each in operands if id(each) in named)
    arguments = " ".join(named.get(id(each)) or parts(each) for each in operands)
    return f"(let* ({lets}) ({name} {arguments}))"


@pytest.mark.slow
def test_the_inverse_of_random_handwritten_scheme(host):
    texts = [as_scheme(parse(handwritten(Random(seed), helpers=seed % 3 == 0)), count()) for seed in range(HANDWRITTEN)]
    pairs = [(text, inverse(text)) for text in (f"(display {text}) (newline)" for text in texts)]
    assert sum("(call/cc" in back for _, back in pairs) > HANDWRITTEN / 20
    pairs = [pair for pair in pairs if host.name == "guile" or "(ice-9 control)" not in pair[1]]
    expected, found = (host("\n".join(side)).splitlines() for side in zip(*pairs, strict=True))
    for (text, _), wanted, got in zip(pairs, expected, found, strict=True):
        assert got == wanted, text


def passing_programs(number):
    """Those that end, each with its seed."""
    for seed in range(number):
        term = parse(Passing(Random(seed)).program())
        with suppress(LimitError):
            evaluate(term, output=lambda _: None, max_steps=3000)
            yield seed, term


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["value", "name"])
def test_continuations_that_are_used_in_any_way(strategy):
    changed = 0
    for seed, term in passing_programs(4 * HANDWRITTEN):
        back = direct_style(term, strategy=strategy)
        changed += back != term
        assert on_machine(back, strategy=strategy) == on_machine(term), f"seed {seed}"
    assert changed > 2 * HANDWRITTEN


@pytest.mark.slow
def test_continuations_that_are_used_in_any_way_in_the_meta_language():
    accepted = 0
    for seed, term in passing_programs(4 * HANDWRITTEN):
        with suppress(TransformError):
            again = App(monadic.introduce(eliminate(term, context="empty")), parse(r"\v. v"))
            accepted += 1
            assert on_machine(again) == on_machine(term), f"seed {seed}"
    assert accepted > HANDWRITTEN


@pytest.mark.slow
def test_continuations_that_are_used_in_any_way_in_scheme(guile):
    terms = [term for _, term in passing_programs(2 * HANDWRITTEN)]
    texts = [f"(display {as_scheme(term, count(), assigned_names(walk(term)))}) (newline)" for term in terms]
    expected, found = (guile("\n".join(side)).splitlines() for side in (texts, map(inverse, texts)))
    for text, wanted, got in zip(texts, expected, found, strict=True):
        assert got == wanted, text


@pytest.mark.slow
@pytest.mark.parametrize("selective", [False, True])
def test_the_inverse_of_random_scheme(selective, guile):
    # In 77 a procedure is called that no lambda reaches. In the last four, direct ones seem to meet some in CPS.
    sources = list(map(Program, [*range(int(os.environ.get("SCHEME_INVERSES", "30"))), 77, 46, 661, 825, 837]))
    texts = [each.text() for each in sources]
    inverses = [inverse(transformed(HEADER + plain(text), selective)) for text in texts]
    expected = guile(batch(HEADER + ordered(text) for text in texts)).splitlines()
    for seed, row in enumerate(zip(sources, inverses, expected, guile(batch(inverses)).splitlines(), strict=True)):
        source, back, wanted, found = row
        assert found == wanted, f"seed {seed}"
        assert not scheme_operators(back) or source.kinds & {"callcc", "shift", "guard", "error"}, f"seed {seed}"
        assert "(define (show x)" in back, f"seed {seed}"


@pytest.mark.slow
@pytest.mark.parametrize("selective", [False, True])
def test_the_inverse_of_random_higher_order_scheme(selective, guile):
    texts = list(map(higher_order, range(2 * int(os.environ.get("SCHEME_INVERSES", "30")))))
    inverses = [inverse(transformed(HEADER + plain(text), selective)) for text in texts]
    expected = guile(batch(HEADER + ordered(text) for text in texts)).splitlines()
    for seed, row in enumerate(zip(texts, inverses, expected, guile(batch(inverses)).splitlines(), strict=True)):
        text, back, wanted, found = row
        assert found == wanted, f"seed {seed}"
        if not selective and "(shift " not in text and "(reset " not in text:
            assert "(define (f a)" in back and "(define (other p b)" in back, f"seed {seed}"


@pytest.mark.parametrize("selective", [False, True])
@pytest.mark.parametrize(
    ("program", "prints"),
    [
        ("(display (let ((t (lambda () (call/cc (lambda (c) (c 1)))))) (+ (t) 1)))", "2"),
        (
            """(define (same f) f) (define (call f x) (f x)) (define (f a) (raise 3))
            (display (guard (e (#t e)) (call (same f) (call (same (lambda (x) 2)) 1))))""",
            "3",
        ),
    ],
    ids=["a thunk that a let binds", "a function that passes on both styles"],
)
def test_all_that_reaches_the_runtime_loses_its_continuation(program, prints, selective, host):
    back = inverse(transformed(program, selective))
    assert "shift" not in back and host(back) == prints


def test_the_runtime_is_not_given_code_that_stays_in_cps():
    text = transformed("(define (f a) (call/cc (lambda (c) a))) (display (f 1))")
    with pytest.raises(TransformError, match="not in CPS"):
        direct_program(text + "(display (+ 1 (f (lambda (v) v) 2)))")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["control", "interpreter", "macros"])
@pytest.mark.parametrize("selective", [False, True])
def test_whole_scheme_programs_come_back(name, selective, host):
    text = transformed((ROOT / "tests" / "programs" / f"{name}.scm").read_text(encoding="utf-8"), selective)
    back = inverse(text)
    assert len(back) < len(text) * 1.1
    if host.name == "guile" or "(ice-9 control)" not in back:
        assert host(back) == host(text)


def test_a_program_goes_there_and_back_as_a_term(guile):
    back = direct_style(cps(scheme.parse("(define (f x) (call/cc (lambda (k) (k x)))) (display (+ 1 (f 2)))")))
    assert " ".join(scheme.show(back).split()) == "(define (f x) (call/cc (lambda (k) (k x)))) (display (+ 1 (f 2)))"
    assert guile(scheme.show(cps(back))) == "3"


def test_depth_does_not_matter():
    n = DEEP // 10
    chain = "let add x y k = k (x + y) in " + "add 1 1 (\\x. " + "add x 1 (\\x. " * n + "x" + ")" * (n + 1)
    assert evaluate(direct_style(parse(chain))) == n + 2
    text = "(define (add x k) (k (+ x 1))) (add 0 (lambda (x) " + "(add x (lambda (x) " * n + "x" + "))" * (n + 1)
    assert inverse(text).count("lambda") == 0


@pytest.mark.parametrize("text", ["(display (f (g 1)))", "(define (h x) (f (lambda (y) (g x y))))", "(lambda () (f))"])
def test_scheme_with_procedures_from_elsewhere(text):
    assert inverse(transformed(text, free="cps")) == text


def test_a_procedure_from_elsewhere_may_just_take_a_procedure():
    text = "(define (doubled l) (my-map (lambda (x) (* x 2)) (cdr l)))"
    assert inverse(text) == text


def test_a_long_scheme_program_is_cut_into_statements_again():
    text = "(define (f x) x)\n" + "\n".join(
        f"(define x{n} (f {n}))\n(display (if (f x{n}) (f 1) 2))" for n in range(30)
    )
    assert inverse(transformed(text)) == text


def test_a_link_that_is_used_twice_is_a_join_point():
    text = "(define (f x) x)\n" + "\n".join(f"(if (f {n}) (f 1) (display 2))" for n in range(70))
    assert inverse(transformed(text)) == text


def test_a_definition_does_not_capture_a_name_of_a_stand_in(host):
    text = "(define (list a k) (k (* a 2))) (display (guard (e (#t e)) (list 4 (lambda (x) x))))"
    assert host(inverse(text)) == "8"


@pytest.mark.parametrize(
    "case", cases("inverse", "scheme") + cases("inverse", "helpers"), ids=lambda case: case["input"]
)
def test_what_people_write(case, host):
    back = inverse(case["input"])
    assert f"(define {case['has']}" in back and "shift" not in back and host(back) == case["prints"]


@pytest.mark.parametrize("case", cases("inverse", "refused"), ids=lambda case: case["says"])
def test_a_refusal_names_its_cause(case, cli):
    status, output, errors = cli("direct", "--syntax", "scheme", "-e", case["input"])
    assert (status, output) == (1, "") and case["says"] in errors.splitlines()[0]


def test_a_helper_is_given_a_value_that_a_call_computes(host):
    text = """(define (say n) (display n) n) (define (times-k n k) (lambda (r) (k (* n r))))
    (define (fact n k) (if (= n 0) (k 1) (fact (say (- n 1)) (times-k (say n) k)))) (fact 3 display)"""
    assert "(define (fact n)" in inverse(text) and host(inverse(text)) == "2312016"


@pytest.mark.parametrize("case", cases("inverse", "round_trip"), ids=lambda case: case["input"])
def test_the_runtime_survives_a_round_trip(case, host):
    assert host(inverse(transformed(case["input"]))) == case["prints"]


BUILDERS = """
(define (fib n k) (if (< n 2) (k n) (fib (- n 1) (after-first n k))))
(define (after-first n k) (lambda (a) (fib (- n 2) (after-second a k))))
(define (after-second a k) (lambda (b) (apply-k k (+ a b))))
(define (apply-k k . results) (apply k results))
(define (times n k) (lambda (v) (apply-k k (* n v))))
(define (product l k) (if (null? l) (apply-k k 1) (product (cdr l) (times (car l) (times 2 k)))))
(fib 10 display) (product '(3 4) display)"""


def test_helpers_that_build_continuations(host):
    back = " ".join(inverse(BUILDERS).split())
    assert "(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))" in back and "(define (product l)" in back
    assert "after" not in back and host(back) == host(BUILDERS) == "5548"


def test_a_helper_that_builds_a_continuation_in_the_notation():
    text = r"let plus n k v = k (n + v) in let rec sum l k = if null l then k 0 else sum (tl l) (plus (hd l) k) in sum (1 :: 2 :: nil) (\r. r)"
    back = direct_style(parse(text))
    assert "else hd l + sum (tl l)" in " ".join(show(back).split()) and evaluate(back) == 3


def test_a_builder_does_not_move_past_an_effect(host):
    text = """(define cell (list 1)) (define (plus n k) (lambda (v) (k (+ n v)))) (define (id x k) (k x))
      (define (f k) (let ((a (begin (set-car! cell 5) 2))) (id a (plus (begin (display (car cell)) 7) k)))) (f display)"""
    assert host(inverse(text)) == host(text) == "59"


def test_a_builder_does_not_move_past_an_earlier_level_of_its_call():
    text = r"""let c = 1 in let plus n k = \v. k (n + v) in let f a = (c := 5; \k. k a) in
        let g x k = if x = 0 then f x k else f x (plus c k) in g 1 (\r. r)"""
    assert evaluate(direct_style(parse(text))) == evaluate(parse(text)) == 6


def test_a_dropped_continuation_is_still_the_last_parameter():
    back = direct_style(parse(r"let div a b k = if b = 0 then 0 else k (a / b) in div 1 0 (\r. r + 100)"))
    assert_alpha_equal(back, "let div a b = if b = 0 then shift _ in 0 else a / b in div 1 0 + 100")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("(define (f x k) (k x)) (define (oops) (f 1))", "1:39: .* takes 2 arguments"),
        ("(define (f x k) (if x (k 1) 0)) (f 1 display)", "1:29: .* not passed to the continuation"),
        ("(define (f x k) (+ 1 (k x))) (f 1 (lambda (x) x))", "1:1: .* left as it is|called for its result"),
        ("(define (f x k y) (k (+ x y))) (f 1 display 2)", "1:1: .* is not its last parameter"),
        ("(define (f x cont) (cont x)) (for-each f '(1) (list display))", "1:1: .* given to the host"),
    ],
)
def test_what_looks_like_cps_and_is_left_gets_a_warning(text, warning):
    notes = []
    assert "(define (f x " in inverse(text, warn=notes.append)
    assert len(notes) == 1 and re.search(warning, str(notes[0]))


def test_a_number_named_k_gets_no_warning():
    notes = []
    inverse("(define (choose n k) (if (= k 0) 1 (choose (- n 1) (- k 1)))) (display (choose 3 2))", warn=notes.append)
    assert not notes


def test_the_inverse_follows_a_load(host, tmp_path):
    (tmp_path / "add.scm").write_text("(define (add a b k) (k (+ a b)))")
    back = inverse('(load "add.scm") (add 1 2 display)', path=tmp_path / "main.scm")
    assert "(define (add a b)" in back and host(back) == "3"


@pytest.mark.slow
@pytest.mark.parametrize("selective", [False, True])
@pytest.mark.parametrize(
    "program",
    [
        "(define (twice k x) (k (k x))) (define (drop k1 x) (if x (k1 x) 0)) (display (twice - (drop (lambda (v) v) 1)))",
        """(define (tak k x y) (if (< y x) (tak (lambda (v) (tak k v (+ y 1))) (- x 1) y) (k x)))
           (define (first-odd l) (call/cc (lambda (k) (for-each (lambda (x) (if (odd? x) (k x))) l))))
           (display (tak (lambda (a) a) 3 1)) (display (first-odd (map (lambda (x) (tak - x 1)) '(2 3))))""",
        "(define (f k) (+ 1 (k 1)))" + "(display (f (lambda (x) x))) (display (call/cc f))" * 30,
    ],
    ids=range(3),
)
def test_call_cc_alone_needs_no_shift(program, selective, host):
    program += "(call/cc (lambda (k) (k (display 0))))"
    back = inverse(transformed(program, selective))
    assert "shift" not in back and host(back) == host(program)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["refuted", "composed", "nested"])
def test_a_long_chain_of_consequences_is_followed_to_its_end(shape):
    n = 1200
    calls = "".join(f"let f{i + 1} x k = f{i} x (\\v. k (v + 1)) in " for i in range(n))
    nested = "".join(f"let g{i} x k{i} = " for i in range(n)) + "k0 1 + 1"
    nested += "".join(f" in g{i} 1 (\\v. k{max(i - 1, 0)} v)" for i in range(n - 1, 0, -1))
    text = {
        "refuted": f"let saved = 0 in let f0 x k = (saved := k; k x) in {calls} f{n} 0 (\\r. r)",
        "composed": f"let f0 x k = k (k x) in {calls} f{n} 0 (\\r. r)",
        "nested": nested + " in g0 1 (\\r. r)",
    }[shape]
    assert evaluate(direct_style(parse(text))) == evaluate(parse(text))


@pytest.mark.parametrize(
    "text",
    [
        r"let twice f x = f (f x) in twice (\y. y + 1) 2",
        r"let twice x k = k (k x) in twice 2 (\y. y + 1)",
        r"let apply f x = f x in apply (\y. y + 1) 2",
        r"let rec map l f = if null l then nil else f (hd l) :: map (tl l) f in map (1 :: nil) (\x. x + 1)",
        r"let compose f g x = f (g x) in let inc x = x + 1 in compose inc inc 1",
        r"let const a b = a in const 1 (\x. x + 1)",
        r"let next x f = f x + 1 in let add a b = a + b in next (add 1 2)",
    ],
)
def test_a_function_that_takes_a_function_is_left_as_it_is(text):
    assert direct_style(parse(text)) == parse(text)


@pytest.mark.parametrize("rest", ["k (1 + g 0)", "print (1 + g 0); k 2"])
def test_a_direct_function_may_call_a_continuation_of_its_own_let_rec(rest):
    term = parse(rf"let f a k = (let rec j v = k v and g x = j x in (g := g; {rest})) in f 1 (\r. r + 10)")
    assert on_machine(direct_style(term)) == on_machine(term)


def test_unit_may_be_an_argument_before_the_continuation():
    back = direct_style(parse(r"let f u a k = k (a + 1) in f () 1 (\r. r)"))
    assert_alpha_equal(back, "let f u a = a + 1 in f () 1")


def test_a_closure_that_is_stored_may_jump():
    text = r"let saved = 0 in let f x k = ((saved := \y j. k y); saved 1 (\v. k (v + 1))) in f 1 (\r. r + 10)"
    back = direct_style(parse(text))
    assert_alpha_equal(back, r"let saved = 0 in let f x = (escape k in ((saved := \y. k y); saved 1 + 1)) in f 1 + 10")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\k. let j v = k (v + 1) in if x then j 1 else k 2", r"let j = \v. [v + 1] in if x then j 1 else [2]"),
        (
            r"\k. let rec j v = if v then k v else f v j in j x",
            r"let rec j v = if v then [v] else let w <= f v in j w in j x",
        ),
    ],
)
def test_a_continuation_that_is_no_join_point_becomes_a_function_of_the_meta_language(text, expected):
    assert_alpha_equal(eliminate(parse(text)), expected)


@pytest.mark.parametrize("text", [r"\k. k print", r"\k. let rec f x = x + 1 in k (f 1)"])
def test_what_the_meta_language_cannot_hold_is_refused(text):
    with pytest.raises(TransformError, match=r"1:(7|1.): not in CPS"):
        eliminate(parse(text))


@pytest.mark.parametrize(
    "text",
    [
        r"let saved = \y q. q y in let a = (let j v = v + 1 in ((saved := \y q. j y); j 1)) in saved a (\r. r * 100)",
        r"let f = (let j v = v + 1 in if false then j 1 else \y q. j y) in f 5 (\r. r * 100)",
    ],
)
def test_a_jump_into_an_operand_ends_with_that_operand(text):
    assert evaluate(direct_style(parse(text)), max_steps=1000) == evaluate(parse(text))
