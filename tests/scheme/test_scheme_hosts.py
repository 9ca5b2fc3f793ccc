"""Whole programs, with their hosts' names, errors and libraries."""

import os
import re

import pytest
from helpers import ROOT, cases
from scheme_programs import HEADER, Program, batch, ordered, plain
from schemes import transformed

from twolevel import LimitError, ParseError, scheme
from twolevel.scheme.hosts import generate


def lay_out(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("scheme-hosts") + cases("scheme-files"), ids=lambda case: case["name"])
def test_cases(case, host, cli, tmp_path):
    lay_out(tmp_path / "source", {"main.scm": case["program"], **case.get("files", {})})
    for flags in ([], ["--selective"]):
        status, output, errors = cli("onepass", *flags, tmp_path / "source" / "main.scm")
        assert (status, errors) == (0, "")
        if host.name in case["hosts"]:
            assert host(output) == case["prints"]


@pytest.mark.parametrize("case", cases("scheme-files", "selective"), ids=lambda case: case["direct"])
def test_selective_cps_leaves_a_procedure_alone(case, host):
    output = transformed(case["program"], selective=True)
    assert f"(define {case['direct']}" in output and host(output) == host(case["program"])


NO_CONTROL = """(define (split l) (partition odd? l)) (define (both values) (call-with-values (lambda () (split values)) list))
(define (adder n) (if (number? n) (lambda (x) (+ x n)) (error 'adder "no" adder)))
(let-values (((a b) (split '(1 2 3))) ((c . d) (values (adder 1) 5)))
  (display (list (map c a) b d (both '(4 5)) (filter (lambda (x) (> (c x) 2)) '(1 2)) (map car '((1))))))"""


def test_a_program_with_no_control_pays_for_nothing(host):
    output = transformed("(import (rnrs))" + NO_CONTROL, selective=True)
    assert not re.search(r"%export|%entry|%call\b|%values|%unpack|eval|\bk\d*\b", output)
    assert host(output) == host("(import (rnrs))" + NO_CONTROL)


def test_only_what_meets_the_host_is_boxed(host):
    program = """(define (adder n) (lambda (x) (+ x n))) (define (twice f x) (f (f x)))
      (display (call/cc (lambda (k) (filter (lambda (x) (k (twice (adder 1) 5))) '(1)))))"""
    output = transformed(program, selective=True)
    assert "(define (adder n) (lambda (x) (+ x n)))" in output and host(output) == "7"


RECORDS = """(import (rnrs))
(define-record-type a (fields x (mutable y)) (protocol (lambda (new) (lambda (x) (new x (* 2 x))))))
(define-record-type (b new-b is-b) (parent a) (fields (mutable z)) (protocol (lambda (n) (lambda (z) ((n (+ z 1)) z)))))
(define-record-type c (parent b) (fields (immutable w get-w)) (protocol (lambda (n) (lambda (f) (let ((p (n (f 1)))) (p (f 2)))))))
(define-record-type d (fields p)) (define-record-type e (parent d) (fields q r)) (define-record-type f (parent e))
(define-condition-type &low &error make-low low? (level low-level))
(define-condition-type &lower &low make-lower lower? (action lower-action))
(define (local) (define-record-type t (nongenerative)) (cons (make-t) t?))
(define (fresh) (define-record-type t) (cons (make-t) t?))
(define (kind f) (guard (e ((assertion-violation? e) 'assertion)) (f)))"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "expression",
    [
        "(let ((v (make-c -))) (a-y-set! v 7) (b-z-set! v 8) (list (a-x v) (a-y v) (b-z v) (get-w v) (a? v) (is-b v)))",
        "(list (c? (new-b 1)) (d? (make-a 1)) (a? 5) (a? (vector)) (a? (vector 1 2 3)))",
        "(let ((v (make-f 1 2 3))) (list (d-p v) (e-q v) (e-r v) (d? v) (f? (make-e 1 2 3))))",
        "(call/cc (lambda (k) (make-c k)))",
        "(list ((cdr (local)) (car (local))) ((cdr (fresh)) (car (fresh))))",
        "(map kind (list (lambda () (b-z (make-a 1))) (lambda () (assert #f)) (lambda () (make-e 1 2))))",
        """(guard (e ((low? e) (list (lower? e) (error? e) (low-level e) ((lower-action e) 1) (condition-message e))))
             (raise (condition (make-lower 3 (lambda (x) (+ x 1))) (make-message-condition "m"))))""",
        """(let ((x 1) (f (lambda () 'outer)))
             (let-syntax ((f (syntax-rules () ((_) x)))) (define (g) (let ((x 2)) (f))) (define y (f)))
             (letrec-syntax ((or2 (syntax-rules () ((_) #f) ((_ a . b) (if a a (or2 . b)))))) (define z (or2 #f 3)))
             (list (g) y z (f)))""",
    ],
)
def test_r6rs_does_what_the_host_does(expression, host):
    program = f"{RECORDS} (write {expression})"
    assert host(transformed(program)) == host(transformed(program, selective=True)) == host(program)


def test_the_let_syntax_of_r7rs_keeps_its_definitions(guile):
    program = "(import (scheme base) (scheme write)) (display (let ((x 1)) (let-syntax () (define x 2) #f) x))"
    assert guile(transformed(program)) == guile(program) == "1"


def test_loads_nest_and_bring_macros(host, tmp_path):
    files = {
        "parts/outer.scm": '(load "inner") (define (assert x) (twice (display x)))',
        "parts/inner.scm": "(define-syntax twice (syntax-rules () ((_ e) (begin e e))))",
    }
    lay_out(tmp_path / "source", files)
    program = (
        '(define (go) (assert 1)) (begin (load "parts/outer.scm") (go)) (twice (go)) (define (load x) x) (load "a")'
    )
    assert host(transformed(program, path=tmp_path / "source" / "main.scm")) == "111111"


def test_a_file_is_loaded_a_limited_number_of_times(tmp_path):
    lay_out(tmp_path, {f"{n}.scm": f'(load "{n + 1}.scm")' * 2 for n in range(30)} | {"30.scm": ""})
    with pytest.raises(LimitError, match="loaded more than 100 times"):
        scheme.parse('(load "0.scm")', path=tmp_path / "main.scm")


@pytest.mark.slow
@pytest.mark.parametrize("start", range(0, int(os.environ.get("SCHEME_PROGRAMS", "100")), 50))
def test_random_programs_agree_with_guile(start, guile):
    texts = [Program(seed).text() for seed in range(start, start + 50)]
    expected = guile(batch(HEADER + ordered(text) for text in texts)).splitlines()
    assert len(expected) == 50 and all(line.endswith(") ") for line in expected)
    for selective in (False, True):
        found = guile(batch(transformed(HEADER + plain(text), selective) for text in texts)).splitlines()
        for seed, (text, wanted, got) in enumerate(zip(texts, expected, found, strict=True), start):
            assert got == wanted, f"seed {seed}: {text}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "prints"),
    [
        (
            "(define (f x) x) (display (eq? f (car (cons* f '())))) (display ((car (filter procedure? (list f))) 1))",
            "#t1",
        ),
        ("(display (eq? car (car (filter procedure? (list car)))))", "#t"),
        ("(display (guard (e (#t e)) (filter (lambda (x) (raise x)) '(7))))", "7"),
        ("(display (filter (lambda (x) (guard (e (#t #f)) (car x))) '((1) 2 (3))))", "((1) (3))"),
        ("(display (with-exception-handler not (lambda () (filter raise-continuable '(#f 1)))))", "(#f)"),
        ("(display (guard (e (#t e)) (guard (e (#f 0)) (filter raise '(7)))))", "7"),
        ("(display (reset (list 1 (filter (lambda (x) (shift k x)) '(7)))))", "7"),
        ("(display (call/cc (lambda (k) (with-output-to-string (lambda () (display 1) (k 2))))))", "2"),
        ("(dynamic-wind list (lambda () (filter (lambda (x) (exit 0)) '(1))) (lambda () (display 1)))", "1"),
        ("(guard (e (#t (display 'caught))) (display 1) (exit 0))", "1"),
        ("(display (+ 1 (call/cc (lambda (k) (reset (+ 10 (k 1)))))))", "2"),
        ("(dynamic-wind list (lambda () (display (shift k (k 1) (k 2) (display 3)))) list) (display 'a)", "1a2a3"),
        (
            '(write (guard (e (#t (cons (error-object-message e) (error-object-irritants e)))) (error "a~" 1 "b")))',
            '("a~" 1 "b")',
        ),
        (
            """(define (kind f) (guard (e (#t (list (error-object? e) (file-error? e) (read-error? e)))) (f)))
            (display (map kind (list (lambda () (open-input-file "absent")) (lambda () (read (open-input-string "(a")))
                                     (lambda () (car 1)) (lambda () (raise 1)))))""",
            "((#t #t #f) (#t #f #t) (#t #f #f) (#f #f #f))",
        ),
        (
            "(define i 0) (display (while #t (set! i (+ i 1)) (if (= i 2) (continue)) (if (> i 3) (break)) (display i)))",
            "13#t",
        ),
        (
            "(display (list (receive (a . b) (values 1 2) b) (and-let* ((x 1) ((odd? x)) x) x) ((cut list 1 <> <...>) 2 3)))",
            "((2) 1 (1 2 3))",
        ),
        (
            "(define (from n) (cons-stream n (from (+ n 1)))) (display (list (car (force (cdr (from 1)))) true false nil))",
            "(2 #t #f ())",
        ),
        ("(define old iota) (define (iota n) (reverse (old n))) (display (iota 3))", "(2 1 0)"),
        (
            "(define (f) (remq 1)) (define (remq x) x) (define (%here) 2) (define (eval x) x) (display (guard (e (#f 0)) (eval (+ (f) (%here)))))",
            "3",
        ),
        (
            "(define-record-type point (fields x (mutable y))) (define p (make-point 1 2)) (point-y-set! p 3) (display (list (point? p) (point-y p)))",
            "(#t 3)",
        ),
        (
            '(define-syntax m (syntax-rules () ((_ 1/2) 1) ((_ .5) 2) ((_ "A") 3) ((_ x) 4))) (display (list (m #e.5) (m 5e-1) (m "\\x41;") (m 2/3)))',
            "(1 2 3 4)",
        ),
        (
            "(do ((n 0 (+ n 1))) ((= n 70000)) (receive (s r) (exact-integer-sqrt n) (assert (<= 0 r (* 2 s))))) (display 1)",
            "1",
        ),
    ],
)
def test_meaning(program, prints, host):
    assert host(transformed(program)) == host(transformed(program, selective=True)) == prints


def test_a_primitive_takes_procedures(host):
    own = "(define (twice f) (lambda (x) (f (f x))))"
    assert host(own + transformed("(display ((twice (lambda (x) (* x 3))) 1))", primitives=["twice"])) == "9"
    fragment = transformed("(define (odds l) (filter (lambda (x) (odd? x)) l))", primitives=["filter"])
    assert host(fragment + "(odds display '(1 2 3))") == "(1 3)"
    mixed = transformed("(display (outside (lambda (x) (filter odd? x))))")
    assert host("(define (outside k f) (f k '(1 2)))" + mixed) == "(1)"


def test_coming_back_into_a_host_call_is_an_error(host):
    program = "(define k #f) (display (filter (lambda (x) (call/cc (lambda (c) (set! k c) x))) '(1))) (k 1)"
    assert host(transformed(program), status=1) == "(1)"
    assert "come back into a host call" in host.errors


@pytest.mark.parametrize("form", ["{}", "(guard (e (#f 0)) {})"])
def test_an_uncaught_error_says_what_it_is(form, host):
    host(transformed(form.format('(error "bad thing:" 42 (quote x))')), status=1)
    assert re.search(r"bad thing:.*42 x", host.errors, re.DOTALL)


def test_catching_takes_constant_space(guile):
    program = """(define (depth) (stack-length (make-stack #t)))
      (define (catching n) (do ((i 0 (+ i 1))) ((= i n) (depth)) (guard (e (#t 0)) (filter car '(1)))))
      (display (= (catching 10) (catching 3000)))"""
    assert guile(transformed(program)) == "#t"


def test_a_program_pays_for_what_it_uses():
    output = transformed('(display (call/cc (lambda (k) (map (lambda (x) (if x (1+ x) (error "no"))) (k 1)))))')
    assert not re.search("%here|%drive|%export|with-exception-handler|eval", output)


def test_free_names(cli):
    def outcome(*arguments):
        return cli("onepass", "--syntax", "scheme", *arguments)

    assert outcome("-e", "(lambda (x) (iota (g x)))").err.count("warning: ") == 1
    assert ": g iota;" in outcome("-e", "(lambda (x) (iota (g x)))").err
    assert ": g;" in outcome("-e", "(iota (g 1))").err
    assert outcome("--free", "cps", "-e", "(iota 1)").out == "(iota (lambda (v) v) 1)\n"
    assert outcome("--free", "host", "-e", "(lambda (x) (g x))") == (0, "(lambda (k x) (k (g x)))\n", "")
    assert "1:10: g is not defined" in outcome("--free", "error", "-e", "(display g)").err


LIBRARIES = {
    "lib/stack.sld": """(define-library (stack) (export push! (rename top peek) with-count)
        (import (scheme base) (prefix (srfi 1) l:)) (include "parts/stack.scm"))""",
    "lib/parts/stack.scm": """(define items '()) (define (push! x) (set! items (cons x items))) (define (top) (car items))
        (define (count) (l:count number? items)) (define-syntax with-count (syntax-rules () ((_ f) (f (count)))))""",
    "twice.sls": "#!r6rs (library (twice (1)) (export (rename (again twice))) (import (rnrs) (stack)) (define (again x) (for-all push! (list x x))))",
    "a.sld": "(define-library (a) (import (b)))",
    "b.sld": "(define-library (b)\n (import (a)))",
    "cycle.scm": '(load "cycle.scm")',
    "loop.scm": '(include "loop.scm")',
    "broken.sld": "(define-library (broken) (export x)\n (begin (define y 1)))",
}


def test_libraries_keep_their_names(guile, cli, tmp_path):
    main = """(import (scheme base) (scheme write) (prefix (except (stack) push!) s:) (only (twice) twice))
      (define items 'mine) (define (count) 'mine) (twice 5) (write (s:with-count (lambda (n) (list n (s:peek) items (count)))))"""
    lay_out(tmp_path, {**LIBRARIES, "main.scm": main})
    assert guile(cli("onepass", "-I", tmp_path / "lib", tmp_path / "main.scm").out) == "(2 5 mine mine)"


def test_an_error_names_its_file(cli, tmp_path):
    lay_out(tmp_path, {**LIBRARIES, "main.scm": "(import (a))"})
    assert cli("onepass", tmp_path / "main.scm").err.endswith(
        "b.sld:2:10: circular import: the library (a) needs itself\n   (import (a)))\n           ^\n"
    )


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ('(include "loop.scm")', "loop.scm:1:10: circular include"),
        ('(load "cycle.scm")', "cycle.scm:1:7: circular load"),
        ('(load "none.scm")', "1:7: cannot find none.scm"),
        ('(define (f) (load "loop.scm"))', "1:14: load is not supported"),
        ("(import (rnrs)) (define-record-type a (parent &error))", "1:47: a record's parent must be"),
        ("(define-condition-type &a &b make-a a?)", "1:27: &b is not a condition type"),
        ("(import (broken))", "broken.sld:1:34: the library exports x, but does not define it"),
        ("(import (twice))", r"twice.sls:1:\d+: cannot find the library \(stack\)"),
        ("(define-library (c)) (import (only (c) x))", "1:40: the library has no x"),
        ("(use-modules (ice-9 match)) (match 1 ((a . b) a))", "1:30: match is a macro of the host"),
        ("(time (display 1))", "1:2: time is a macro of the host"),
        ("(call-with-prompt 1 2 3)", "1:2: call-with-prompt is not supported"),
        ("#lang racket\n1", "1:1: #lang"),
        ("#!/usr/bin/guile -e main -s\n!#\n1", "-e would make Guile"),
        ("'#1#", "1:2: #1# refers to no label"),
    ],
)
def test_refusals(program, message, tmp_path):
    lay_out(tmp_path, LIBRARIES)
    with pytest.raises(ParseError, match=message):
        scheme.parse(program, path=tmp_path / "main.scm")


@pytest.mark.slow
def test_a_long_macro_is_not_an_endless_one(guile):
    macro = (
        "(define-syntax my (syntax-rules () ((_ () e) e) ((_ ((a b) (c d) ...) e) (let ((a b)) (my ((c d) ...) e)))))"
    )
    bindings = " ".join(f"(x{n + 1} (+ x{n} 1))" for n in range(600))
    assert guile(transformed(f"{macro} (define x0 0) (display (my ({bindings}) x600))")) == "600"


def test_the_table_is_what_the_script_finds(host):
    def core(table):
        return {name for line in table.splitlines() if line.startswith(f"({host.name}") for name in line.split()}

    query = generate._GUILE.format(library="(guile)") if host.name == "guile" else generate._CHEZ
    found = {line.split()[1] for line in host(query).splitlines()}
    stored = core((ROOT / "twolevel" / "scheme" / "hosts" / "names.txt").read_text(encoding="utf-8"))
    assert len(found & stored) > 0.9 * len(found) > 1000  # another version of the host may differ a little
