"""Sequence, assignment, switch, operations and handlers."""

from random import Random

import pytest
from generators import OPTIONS, ORDERS, STRATEGIES, Programs, mixed_programs, programs
from helpers import (
    CALL,
    CALLBACKS,
    DEEP,
    EXAMPLES,
    IDENTITY,
    LOOP,
    cases,
    expected_outcome,
    in_python,
    on_machine,
    on_stepper,
    outcome,
    peak_memory,
)
from hypothesis import given
from hypothesis import strategies as st

from transforms import fomega, metacircular, ml, monadic, plotkin
from transforms.explain import explain
from transforms.onepass import cps
from transforms.stats import compare
from twolevel import (
    App,
    EvaluationError,
    LimitError,
    ParseError,
    TwoLevelError,
    TypeCheckError,
    evaluate,
    parse,
    show,
    show_value,
    size,
    walk,
)
from twolevel import syntax as s
from twolevel.term import children
from twolevel.types import check, infer


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("effects"), ids=lambda case: case["name"])
def test_cases(case):
    term = parse(case["input"])
    assert parse(show(term)) == term
    results = [
        term,
        cps(term),
        cps(term, iterate=True),
        plotkin.cps(term, context="empty"),
        plotkin.cps(term, context="empty", reduce=True),
    ]
    assert [evaluate(parse(show(each))) for each in results] == [case["value"]] * 5
    assert on_stepper(term) == (str(case["value"]), [])
    assert {row.outcome for row in compare(term).values()} == {"value"}
    assert "One-pass" in explain(term)


@pytest.mark.parametrize(
    ("name", "value", "printed"),
    [
        ("cleanup", "0", ["closed one", "closed six", "no number: six"]),
        ("generator", "0 :: 1 :: 1 :: 2 :: 3 :: 5 :: 8 :: nil", []),
        ("state", '("done", 55)', []),
        ("scheduler", "()", list("ababa")),
        ("inference", "(2000, 4400)", []),
    ],
)
def test_examples(name, value, printed):
    term = parse((EXAMPLES / "effects" / f"{name}.lam").read_text(encoding="utf-8"))
    assert on_machine(term) == on_machine(cps(term)) == in_python(term) == (value, printed)


@given(mixed_programs(), st.integers(1, 100), st.booleans())
def test_printed_terms_read_back(term, width, unicode):
    for each in (term, cps(term)):
        assert parse(show(each, width=width, unicode=unicode)) == each


@given(mixed_programs(4), STRATEGIES, ORDERS)
def test_the_stepper_agrees_with_the_machine(term, strategy, order):
    assert expected_outcome(term, strategy, order) == on_stepper(term, strategy=strategy, order=order)


@given(mixed_programs(), st.sampled_from(OPTIONS), st.booleans(), st.booleans())
def test_one_transformation_keeps_the_meaning(term, options, keep_eta, dynamic):
    expected = expected_outcome(term, **options)
    result = cps(term, **options, keep_eta=keep_eta, context="dynamic" if dynamic else "empty")
    assert on_machine(App(result, IDENTITY) if dynamic else result) == expected
    assert size(result) < 40 * size(term) + 100


@given(mixed_programs(4), st.sampled_from(OPTIONS))
def test_iteration_leaves_only_tail_calls(term, options):
    expected, result = expected_outcome(term, **options), cps(term, **options, iterate=True)
    assert on_machine(result) == expected
    assert not any(isinstance(part, s.Perform | s.Handle | s.Shift | s.Reset | s.Escape) for part in walk(result))
    assert "standard" in fomega.cps_forms(result)


@given(mixed_programs(4), st.sampled_from(OPTIONS), st.booleans())
def test_plotkin_keeps_the_meaning(term, options, reduce):
    assert expected_outcome(term, **options) == on_machine(plotkin.cps(term, **options, context="empty", reduce=reduce))


@given(
    programs(state=True),
    st.sampled_from(["value", "name", "reynolds", "reynolds-variant", "strictness", "totality"]),
    st.booleans(),
)
def test_monadic_takes_assignment(term, strategy, normalize):
    meaning = "name" if strategy in ("name", "strictness") else "value"
    expected = expected_outcome(term, meaning)
    if strategy.startswith("reynolds"):  # these evaluate an argument after the function has it
        expected = on_machine(monadic.cps(term, strategy=strategy, context="empty", normalize=False))
    for emit in ("cps", "anf"):
        assert (
            on_machine(monadic.cps(term, strategy=strategy, context="empty", normalize=normalize, emit=emit))
            == expected
        )


@given(programs(3, state=True), st.sampled_from(["direct", "cps"]))
def test_the_meta_language_steps_through_assignment(term, pattern):
    def reduce(output):
        encoded = monadic.cps(term, emit="monadic")
        return evaluate(monadic.anf([encoded, *monadic.steps(encoded, pattern=pattern, output=output)][-1]))

    assert expected_outcome(term) == outcome(reduce)


@given(programs(4, state=True, escapes=True), STRATEGIES, st.booleans())
def test_ml_keeps_the_type_and_the_meaning(term, strategy, naive):
    result = ml.cps(term, strategy=strategy, naive=naive)
    check(result, ml.translate_type("int", strategy=strategy))
    assert expected_outcome(term, strategy) == on_machine(App(result, IDENTITY))


def as_scheme(term):
    """By value, left to right. Only the prompts are Guile's own; nothing of the library's semantics is used."""
    part = [as_scheme(child) for child in children(term)]
    match term:
        case s.Var(name):
            return f"${name}"
        case s.Const(value):
            return {"true": "#t", "false": "#f", "nil": "'()"}.get(show_value(value), show_value(value))
        case s.Lam() | s.MultiLam():
            return f"(lambda ({' '.join('$' + p for p in term.parameters)}) {part[0]})"
        case s.Builtin(name):
            return f"%{name}"
        case s.App() | s.MultiApp() | s.Prim():
            names = [f"t{n}" for n in range(len(part))]
            head = ["%" + term.operator.name.replace(",", "pair")] if isinstance(term, s.Prim) else []
            return f"(let* ({' '.join(f'({n} {p})' for n, p in zip(names, part, strict=True))}) ({' '.join(head + names)}))"
        case s.Switch(_, constants, _, name):
            arms = " ".join(f"((equal? t {show_value(c)}) {p})" for c, p in zip(constants, part[1:], strict=False))
            return f"(let ((t {part[0]})) (cond {arms} (else (let ((${name} t)) {part[-1]}))))"
        case s.Clause(operation, x, k):
            return f"(cons '{operation} (lambda (${x} ${k}) {part[0]}))"
        case s.Handle():
            return f"(handle (lambda () {part[0]}) (list {' '.join(part[1:-1])}) (lambda (${term.name}) {part[-1]}))"
    template = {
        s.If: "(if {0} {1} {2})",
        s.ShortCircuit: "(" + ("and" if getattr(term, "operator", "") == "&&" else "or") + " {0} {1})",
        s.Case: "(let ((t {0})) (if (car t) (let ((${t.left_name} (cdr t))) {1}) (let ((${t.right_name} (cdr t))) {2})))",
        s.Let: "(let ((${t.name} {0})) {1})",
        s.LetRec: "(letrec ((${t.names[0]} {0})) {1})",
        s.Sequence: "(begin {0} {1})",
        s.Assign: "(set! {1} {0})",
        s.Perform: "(abort-to-prompt 'operation '{t.operation} {0})",
        s.Reset: "(reset {0})",
        s.Shift: "(shift ${t.name} {0})",
        s.Escape: "(%callcc (lambda (${t.name}) {0}))",
        s.CallCC: "(%callcc {0})",
        s.Throw: "{0}",
    }[type(term)]
    return template.format(*part, t=term)


GUILE = """(use-modules (ice-9 control))
(define (handle body clauses return)
  ((call-with-prompt 'operation
     (lambda () (let ((v (body))) (lambda () (return v))))
     (lambda (k name x) (lambda () (dispatch k name x clauses))))))
(define (dispatch k name x clauses)
  (define (resume y) ((call-with-prompt 'operation (lambda () (k y)) (lambda (k name x) (lambda () (dispatch k name x clauses))))))
  (let ((clause (assq name clauses))) (if clause ((cdr clause) x resume) (resume (abort-to-prompt 'operation name x)))))
(define (%callcc f) ((shift k (k (lambda () (f (lambda (x) (shift ignored (k (lambda () x))))))))))
(define (dividing f) (lambda (a b) (if (= b 0) (abort-to-prompt 'operation 'error "division by zero") (f a b))))
(define-values (%+ %- %* %< %>= %= %not %pair %:: %fst %snd %hd %tl %^) (values + - * < >= = not cons cons car cdr car cdr string-append))
(define-values (%/ %mod) (values (dividing floor-quotient) (dividing modulo)))
(define (%<> a b) (not (= a b))) (define (%inl x) (cons #t x)) (define (%inr x) (cons #f x))
(define (%print x) (display x) (display ";"))
(define (run program) (display (call-with-prompt 'operation (lambda () (reset (program))) (lambda _ "error"))) (newline))
"""


@pytest.mark.slow
def test_the_machine_agrees_with_guiles_prompts(guile):
    terms, expected = [], []
    for seed in range(400):
        term = parse(
            Programs(Random(seed), seed % 2, seed % 3 == 0, extras=False, state=True, handlers=True).program(5)
        )
        try:
            value, printed = on_machine(term, max_steps=3000)
        except LimitError:
            continue
        terms.append(term)
        expected.append("".join(line + ";" for line in printed) + ("error" if ":" in value else value))
    assert len(terms) > 350
    assert guile(GUILE + "\n".join(f"(run (lambda () {as_scheme(term)}))" for term in terms)).splitlines() == expected


@pytest.mark.parametrize(
    ("text", "grouped"),
    [
        (r"let a = \x. x; b = 2 in a; b", r"let a = (\x. x) in let b = 2 in (a; b)"),
        ("let a = shift k in k; b = 2 in b", "let a = (shift k in k) in let b = 2 in b"),
        ("let a = let c = 1 in c; b = 2 in b", "let a = (let c = 1 in c) in let b = 2 in b"),
        ("let rec f x = a; b in f", "let rec f x = (a; b) in f"),
        (r"\x. if p then a; b else c; d", r"\x. ((if p then (a; b) else c); d)"),
        ("x := y := a || b; c", "(x := (y := (a || b))); c"),
        (
            "case a of 0 -> case b of -1 -> c | y -> d | z -> e; f",
            "case a of 0 -> (case b of -1 -> c | y -> d) | z -> (e; f)",
        ),
        ("#get () + #put (1, 2) 3", "(#get (())) + (#put ((1, 2))) 3"),
        ("f #ask 1", r"(f (\x. #ask x)) 1"),
        ("try raise with match", "((try raise) with) match"),
        (r"\print. print := 1", r"\`print`. (`print` := 1)"),
    ],
)
def test_reading(text, grouped):
    assert parse(text) == parse(grouped) == parse(show(parse(text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case x of 0 -> a | #e y -> b | y -> c", "1:11: .* not both"),
        ("1 + x := 2", "1:7"),
    ],
)
def test_bad_text(text, message):
    with pytest.raises(ParseError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\x. x := x + 1; f x", r"\x. \k. x := x + 1; let v = x in f v k"),
        (r"\x. x + f (x := 1)", r"\x. \k. let v = x in x := 1; f (()) (\v1. k (v + v1))"),
        (r"\x. print x; g x; 1", r"\x. \k. print x; g x (\v. k 1)"),
        ("1 + (case x of 0 -> f 1 | y -> y)", r"let k = \v. 1 + v in case x of 0 -> f 1 k | y -> k y"),
    ],
)
def test_shapes(text, expected):
    assert show(cps(parse(text))) == expected


@pytest.mark.parametrize(
    ("text", "written"),
    [
        (r"\x. x := 1", "int -> unit"),
        ('case #ask 1 ^ "a" of #ask x k -> k "b" + x | v -> 0', "int"),
        (r"\u. (#get (), #get ())", "'a -> 'b * 'b"),
        (r"\x. case x of nil -> 0 | y -> hd y", "int list -> int"),
        (r"let f = \x. x in f := (\y. y + 1); f true", None),
        (r"def f = \x. x in f := f; (f 1, f true)", None),
        (r"let rec f x = x in f := f; (f 1, f true)", None),
        (r"let f = (let l = nil in \x. l := x :: l) in f 1; f true", None),
        ("#ask 1; #ask true", None),
        ("case 1 / 0 of #error m k -> k true | v -> v", None),
    ],
)
def test_types(text, written):
    if written:
        assert show(infer(parse(text))) == written
        return
    with pytest.raises(TypeCheckError, match="mismatch"):
        infer(parse(text))


@pytest.mark.parametrize("transform", [ml.cps, monadic.cps, metacircular.cps, fomega.cps])
def test_other_passes_refuse_handlers_by_name(transform):
    with pytest.raises(TwoLevelError, match=r"1:6: .*the handler of #ask"):
        transform(parse("1 + (case 2 of #ask x -> x | v -> v)"))


@pytest.mark.slow
@pytest.mark.parametrize("route", [lambda term: term, cps, lambda term: cps(term, iterate=True)])
def test_resuming_last_takes_constant_space(route):
    term = route(parse(LOOP.format(4000)))
    value, peak = peak_memory(lambda: evaluate(term))
    assert (value, peak < 400_000) == (0, True)


@pytest.mark.slow
def test_depth_does_not_matter():
    n = DEEP // 8
    handlers = parse(
        "case " * n + "#ask 1" + " of #other x -> x | v -> v + 1" * (n - 1) + " of #ask x k -> k x | v -> v"
    )
    statements = parse("let x = 0 in " + "x := x + 1; " * n + "x")
    assert [evaluate(each) for term in (handlers, statements) for each in (term, parse(show(cps(term))))] == [n] * 4


@pytest.mark.parametrize(("text", "value"), CALLBACKS)
def test_control_and_python_callbacks(text, value):
    term = parse(text, primitives=[CALL])
    if value:
        assert evaluate(term) == value
        return
    with pytest.raises(EvaluationError, match="a call from Python"):
        evaluate(term)
