import os
import re
from random import Random

import pytest
from helpers import DEEP, EXAMPLES, ROOT, cases
from schemes import transformed

from transforms.onepass import cps
from twolevel import LimitError, OptionError, ParseError, scheme
from twolevel.scheme.data import List, Symbol
from twolevel.scheme.prelude import host_definitions
from twolevel.scheme.reader import read
from twolevel.scheme.standard import HOST


def assert_only_tail_calls(text):
    """Reads the output as plain data, so it shares nothing with the transformation but the list of primitives."""
    for verbatim in host_definitions().values():
        text = text.replace(verbatim, "")
    stack = [(form, True) for form in read(text)]
    while stack:
        form, tail = stack.pop()
        if not isinstance(form, List):
            continue
        head, *rest = form.items
        name = head.name if isinstance(head, Symbol) else None
        if name in ("quote", "import"):
            continue
        if name in ("let", "letrec"):
            stack += [(binding.items[1], False) for binding in rest[0].items]
        if name in ("lambda", "let", "letrec", "begin") or (name == "define" and isinstance(rest[0], List)):
            body = rest if name == "begin" else rest[1:]
            stack += [(each, each is body[-1] and (tail or name in ("lambda", "define"))) for each in body]
        elif name == "if":
            stack += [(rest[0], False), *[(branch, tail) for branch in rest[1:]]]
        else:
            callee = rest[0].name if name == "apply" and isinstance(rest[0], Symbol) else name
            assert (
                tail
                or callee in HOST
                or callee in ("set!", "define", "exit", "ash", "integer-length", *host_definitions())
            ), f"{callee} at {form.position}"
            stack += [(each, False) for each in form.items]
    assert not re.search("call/cc|call-with-current|dynamic-wind|call-with-values", text)


def test_the_structural_check_can_fail():
    with pytest.raises(AssertionError):
        assert_only_tail_calls("(lambda (k x) (k (f x)))")


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("scheme") + cases("scheme", "library"), ids=lambda case: case["name"])
def test_cases(case, host):
    output = transformed(case["program"])
    assert host(output) == host(transformed(case["program"], selective=True)) == case["prints"]
    assert_only_tail_calls(output)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [*sorted((ROOT / "tests" / "programs").glob("*.scm")), *EXAMPLES.glob("*.scm")], ids=lambda p: p.name
)
def test_whole_programs_agree_with_the_host(path, host):
    text = path.read_text(encoding="utf-8")
    output = transformed(text)
    assert host(output) == host(transformed(text, selective=True)) == host(text) != ""
    assert_only_tail_calls(output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "prints"),
    [
        ("(display (+ 1 (reset (+ 10 (shift k (k (k 100)))))))", "121"),
        ("(display (reset (map (lambda (x) (shift k (append (k x) (k (- x))))) '(1 2))))", "(1 2 1 -2 -1 2 -1 -2)"),
        ("(define (go) (reset 1)) (define (reset x) (+ x 1)) (display (go))", "2"),
        (
            "(define old car) (define (car x) 'new) (display (list (old '(1)) (car '(1)) (map cadr '((1 2)))))",
            "(1 new (2))",
        ),
        ("(set! + -) (display (+ 5 3)) (define (list . x) 0) (display `(,(list) ,@'(1)))", "2(0 1)"),
        (
            "(define (f) (time (while (sort 1)))) (define (time x) x) (define (while x) x) (define (sort x) x) (display (f))",
            "1",
        ),
        ("(define (sort n) (if (= n 0) (add 1) (sort (- n 1)))) (define (add x) x) (display (sort 2))", "1"),
        ("(define x 1) (define (f) x) (display (f)) (define x 2) (display (f))", "12"),
        (
            "(define (if a) a) (define lambda 2) (define (apply) 3) (display (cond (#t (map if (list lambda (apply))))))",
            "(2 3)",
        ),
        (
            "(define (f if1 list1) (list (let ((if1 1) (list1 2)) (list if1 list1)) (if if1 list1 0))) (display (f 3 4))",
            "((1 2) 4)",
        ),
        (
            "(define (%map-one) 1) (define %extents 2) (display (call/cc (lambda (k) (map - (list (%map-one) %extents)))))",
            "(-1 -2)",
        ),
        ("#!fold-case (DISPLAY 'AB) #!no-fold-case (display 'AB) (display [let ([x #xFF]) x])", "abAB255"),
        ("(define (|a b| 1+ +) (list 1+ (let ((+ 3)) +) +)) (display (|a b| 1 2))", "(1 3 2)"),
        ("(display (let ((=> #f) (else #f)) (cond (else 0) (#t => 'ok))))", "ok"),
        ("(define ((adder a) b) (+ a b)) (display ((adder 1) 2)) (display (case 3 ((3) => -) (else 0)))", "3-3"),
        ("(define (f) (define (a) (b)) (define c 1) (define (b) c) (a)) (display (f))", "1"),
        (
            "(define k #f) (define n 0) (define x (call/cc (lambda (c) (set! k c) 0))) (display x) (set! n (+ n 1)) (if (< n 3) (k n))",
            "012",
        ),
        (
            "(define k #f) (define r '()) (set! r (cons (list (list 1) (call/cc (lambda (c) (set! k c)))) r)) (if (null? (cdr r)) (k 0)) (display (eq? (caar r) (caadr r)))",
            "#t",
        ),
        (
            "(display (let ((c #f)) (letrec ((x (call/cc (lambda (k) (set! c k) 0))) (y (call/cc (lambda (k) (set! c k) 0)))) (if c (let ((k c)) (set! c #f) (set! x 1) (set! y 1) (k 0)) (+ x y)))))",
            "0",
        ),
        (
            "(define (loop n) (if (= n 0) (delay 'end) (delay-force (loop (- n 1))))) (display (force (loop 100000)))",
            "end",
        ),
        ('(with-output-to-file "t.txt" (lambda () (write \'a))) (display (with-input-from-file "t.txt" read))', "a"),
        ("(dynamic-wind list (lambda () (exit)) (lambda () (display 'out))) (display 'never)", "out"),
        (
            "(guard (e (#t (display e))) (guard (e (#f 0)) (dynamic-wind (lambda () (display '<)) (lambda () (raise 1)) (lambda () (display '>)))))",
            "<><>1",  # R7RS 4.2.7: what no clause takes is raised again from inside
        ),
        ("(cond-expand ((and r7rs (not other)) (define x 1)) (else (define x 2))) (display x)", "1"),
        ("(define-syntax m (syntax-rules ::: () ((_ a :::) '(a ::: ...)))) (display (m 1 2))", "(1 2 ...)"),
        (
            "(import (prefix (scheme base) b:) (rename (scheme write) (display show))) (b:define x (b:map b:- (b:list 1))) (show x)",
            "(-1)",
        ),
        ("(define (f x) x)" + "(display (f 1))" * 70, "1" * 70),
    ],
)
def test_meaning(program, prints, host):
    assert host(transformed(program)) == host(transformed(program, selective=True)) == prints


def test_an_uncaught_exception_stops_the_program(host):
    assert host(transformed('(display 1) (error "bad" 2) (display 3)'), status=1) == "1"


def random_expression(r, depth, variables):
    """The expression twice: plain, and with let* to fix its operand order for the host."""
    if depth == 0:
        return (r.choice([*variables, "1", "2", "(car cell)"]),) * 2
    x = r.choice(["x", "k", "v", "v1"])
    parts = [random_expression(r, depth - r.randint(1, min(depth, 2)), variables) for _ in range(3)]
    parts.append(random_expression(r, depth - 1, [*variables, x]))
    target = r.choice(variables)
    template = r.choice(
        [
            ("(+ {0} {1} {2})", "(let* ((a {0}) (b {1}) (c {2})) (+ a b c))"),
            ("(minus {0} {1})", "(let* ((a {0}) (b {1})) (minus a b))"),
            ("(apply + (list {0} {1}))", "(let* ((a {0}) (b {1})) (+ a b))"),
            f"(begin (set! {target} {{0}}) {{1}})",
            "(begin (set-car! cell {0}) {1})",
            "(let ((shown {0})) (display shown) (display '_) shown)",
            f"(let (({x} {{0}})) {{3}})",
            f"((lambda ({x}) {{3}}) {{0}})",
            "(if (odd? {0}) {1} {2})",
            "(or (and (odd? {0}) {1}) {2})",
            "(call/cc (lambda (c) (set! saved c) {0}))",
            "(call/cc (lambda (c) (if (odd? {0}) (c {1}) {2})))",
            "(begin (again) {0})",
            "(dynamic-wind (lambda () (display '<)) (lambda () {0}) (lambda () (display '>)))",
        ]
    )
    templates = (template, template) if isinstance(template, str) else template
    return tuple(each.format(*[part[side] for part in parts]) for side, each in enumerate(templates))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("EXAMPLES", "60")) // 30))
def test_random_programs_agree_with_the_host(seed, host):
    frame = """(let ((x 1) (k 2) (cell (list 3)) (saved #f) (fuel 3))
      (define (minus a b) (- a b))
      (define (again) (when (and saved (> fuel 0)) (set! fuel (- fuel 1)) (saved fuel)))
      (display {}) (again) (newline))"""
    expressions = [random_expression(Random(seed * 100 + n), 4, ["x", "k"]) for n in range(40)]
    plain, ordered = ("\n".join(frame.format(pair[side]) for pair in expressions) for side in (0, 1))
    output = transformed(plain)
    assert host(output) == host(transformed(plain, selective=True)) == host(ordered)
    assert_only_tail_calls(output)


def test_a_fragment_is_as_small_as_in_a_textbook():
    assert transformed("(lambda (x) (f (g x)))") == "(lambda (k x) (g (lambda (v) (f k v)) x))"
    assert transformed("(lambda (x) (f (g x)))", primitives=["g"]) == "(lambda (k x) (f k (g x)))"
    assert transformed("(lambda (x) (k (f x)))", primitives=["k"]) == "(lambda (k1 x) (f (lambda (v) (k1 (k v))) x))"
    assert transformed("(list car car)").count("define") == 1


def test_literals_come_out_as_they_went_in():
    literal = r"""'(#e1.50 #x-Ff +inf.0 1e3 +i #\x41 #\( "a\x41;\
  b" |a b| #u8(1 2) #true #0=(a . #0#))"""
    assert transformed(literal) == literal


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("(display (eval '(+ 1 2)))", "1:11: eval is not supported"),
        ("\n (load (read))", "2:3: load is not supported: only"),
        ('(include "x.scm")', "1:10: cannot find x.scm"),
        ("(f (define-library (a)))", "1:4: define-library is not supported here"),
        ("(define-macro (f) 1)", "1:1: define-macro .* syntax-rules"),
        ("(define-syntax f (lambda (x) (syntax-case x ())))", "1:18: .* syntax-case"),
        ("(import (no such))", r"1:9: cannot find the library \(no such\)"),
        ("(define (f x)\n  (g x)", r"1:1: this \( is never closed"),
        ("(a [b)]", r"1:4: this \[ is closed by the \) at 1:6"),
        ("a)", "1:2: .* closes nothing"),
        ('(f "abc)', "1:4: unterminated string"),
        ("(let ((x)) x)", "1:7: malformed let"),
        ("(lambda (x x) x)", "1:12: x is bound twice"),
        ("(if)", "1:1: malformed if"),
        ("(f (define x 1))", "1:4: define cannot stand here"),
        ("(guard 1)", "1:1: malformed guard"),
        ("(map if '())", "1:6: if is syntax"),
        ("; nothing", "empty"),
    ],
)
def test_refusals(program, message):
    with pytest.raises(ParseError, match=message):
        scheme.parse(program)


@pytest.mark.slow
@pytest.mark.parametrize("template", ["(f x ...)", "(list (f x ...))", "(f x ... x ...)"])
def test_a_macro_that_never_ends_is_refused(template):
    with pytest.raises(LimitError, match="2:1: the macro f expands without end"):
        scheme.parse(f"(define-syntax f (syntax-rules () ((_ x ...) {template})))\n(f 1)")


def test_options_that_do_not_apply_are_refused():
    with pytest.raises(OptionError, match="strategy"):
        cps(scheme.parse("1"), strategy="name")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("(f ", ")"),
        ("(let ((x (f))) ", ")"),
        ("(f) ", ""),
        ("'(", ")"),
        ("`(,a ", ")"),
        ("(lambda () ", ")"),
        ("(if a 1 ", ")"),
    ],
)
def test_depth_does_not_matter(start, end):
    text = start * (DEEP // 5) + "1" + end * (DEEP // 5)
    assert len(text) / 2 < len(transformed(text)) < 30 * len(text)
