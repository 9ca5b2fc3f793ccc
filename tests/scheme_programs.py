"""Seeded whole Scheme programs. Each has a few kinds of feature, so that those few meet often.

A program is written once, with `[f a b]` for a call whose operands have effects. The judge gets `let*` there, to fix
its order; the transformation gets a plain call.
"""

import re
from random import Random

KINDS = ["assign", "closure", "values", "callcc", "shift", "wind", "guard", "parameter", "host", "error"]
HEADER = "(import (scheme base) (scheme write) (ice-9 control) (only (srfi srfi-1) fold))"
_START = """(define fuel 3) (define saved #f) (define kept #f) (define cell (list 3))
(define p (make-parameter 1)) (define q (make-parameter 2 (lambda (x) (+ x 1))))
(define (show x) (display x) (display " ") x) (define (minus a b) (- a b))
(define (code e) (cond ((number? e) e) ((error-object? e) 77) (else 78)))"""


class Program:
    def __init__(self, seed):
        self.random = r = Random(seed)
        self.kinds = set(r.sample(KINDS, r.randint(1, 4)))

    def text(self):
        r, numbers, functions, lines = self.random, [], [], [_START]
        for index in range(r.randint(2, 5)):
            scope = {"numbers": tuple(numbers), "functions": tuple(functions)}
            choice = r.random()
            if choice < 0.35:
                lines.append(f"(define g{index} {self.top(scope)})")
                numbers.append(f"g{index}")
            elif choice < 0.6:
                inside = self.number(3, scope | {"numbers": (*numbers, "x", "n"), "plain": True})
                lines.append(
                    f"(define f{index} (let ((n {self.number(0, scope)})) (lambda (x) (set! n (+ n 1)) {inside})))"
                )
                functions.append(f"f{index}")
            else:
                lines.append(f"(show {self.top(scope)})")
        lines.append(f"(show {self.top({'numbers': tuple(numbers), 'functions': tuple(functions)})})")
        return "\n".join([*lines, f"(show (list {' '.join(numbers)} (p) (q) (car cell)))"])

    def top(self, scope):
        """No continuation outlives its top-level form, since Guile's would not read the later forms again."""
        text = self.number(self.random.randint(1, 5), scope | {"delimited": "shift" in self.kinds})
        text = f"(reset {text})" if "shift" in self.kinds else text
        text = f"(guard (e (#t (+ 500 (code e)))) {text})" if self.kinds & {"guard", "error"} else text
        return f"(begin (set! saved #f) (set! kept #f) {text})" if self.kinds & {"callcc", "shift"} else text

    def number(self, depth, scope):
        r = self.random
        if depth <= 0:
            return r.choice(
                [*scope["numbers"], "1", "2", "7", "(car cell)", *["(p)", "(q)"] * ("parameter" in self.kinds)]
            )
        x = r.choice(["x", "k", "v", "v1", "t"])

        def n(*bound, **changes):
            return self.number(depth - r.randint(1, 2), scope | {"numbers": (*scope["numbers"], *bound)} | changes)

        def with_function(name, **changes):
            return n(functions=(*scope["functions"], name, name), **changes)

        def callback(*bound):  # nothing comes back into a host call
            return n(*bound, once=True, delimited=False)

        def handler(*bound):  # Guile 3.0.8 ignores a handler that a running handler installs
            return n(*bound, plain=True, functions=(), delimited=False)

        def quiet():
            return r.choice(["(show (p))", "(show 'w)", "(set-car! cell (+ (car cell) 1))"])

        variable = r.choice(scope["numbers"]) if scope["numbers"] else None
        c, plain, once = f"c{depth}", scope.get("plain"), scope.get("once")
        forms = {
            "": [
                lambda: f"[+ {n()} {n()}]",
                lambda: f"[minus {n()} {n()}]",
                lambda: f"(show {n()})",
                lambda: f"(let (({x} {n()})) {n(x)})",
                lambda: f"(if (odd? {n()}) {n()} {n()})",
                lambda: f"(or (and (odd? {n()}) {n()}) {n()})",
                lambda: f"(case (modulo {n()} 3) ((0) {n()}) ((1) => (lambda ({x}) {n(x)})) (else {n()}))",
                lambda: f"(do ((i 0 (+ i 1)) (s 0 (let ((z {n()})) (+ s z)))) ((= i 2) s))",
                lambda: f"(apply + [list {n()} {n()}])",
                *[lambda: f"({r.choice(scope['functions'])} {n()})"] * (4 if scope["functions"] else 0),
            ],
            "assign": [
                lambda: f"(begin (set-car! cell {n()}) {n()})",
                lambda: f"(begin (set! {variable} {n()}) {n()})" if variable else n(),
            ],
            "closure": [
                lambda: f"(let (({c} (lambda ({x}) {n(x, plain=True, delimited=False)}))) {with_function(c)})",
                lambda: f"(let () (define a{depth} {n()}) (define (b) a{depth}) [+ (b) {n(f'a{depth}')}])",
                lambda: f"(force (delay {n(once=True, delimited=False)}))",
                lambda: f"(let ((s 0)) (for-each (lambda ({x}) (set! s {n(x)})) '(1 2)) s)",
            ],
            "values": [
                lambda: f"(call-with-values (lambda () [values {n()} {n()}]) minus)",
                lambda: f"(let-values ((({x} . r) [values {n()} {n()}])) {n(x)})",
            ],
            "callcc": [
                lambda: f"(call/cc (lambda ({c}) {with_function(c)}))",
                lambda: n() if once or plain else f"(call/cc (lambda (c) (set! saved c) {n()}))",
                lambda: f"(begin (when (and saved (> fuel 0)) (set! fuel (- fuel 1)) (saved fuel)) {n()})",
            ],
            "shift": [
                lambda: f"(reset {n(delimited=True)})",
                *[lambda: f"(shift {c} {with_function(c)})"] * (2 if scope.get("delimited") else 0),
            ],
            "wind": [lambda: f"(dynamic-wind (lambda () {quiet()}) (lambda () {n()}) (lambda () {quiet()}))"],
            "guard": [
                lambda: f"(raise {n()})",
                lambda: n() if plain else f"(guard (e (#t (let (({x} (code e))) {n(x)}))) {n()})",
                # Guile's guard, unlike R7RS's, does not wind back in when no clause applies
                lambda: (
                    n()
                    if plain or "wind" in self.kinds or "host" in self.kinds
                    else f"(guard (e ((odd? (code e)) {n()})) {n()})"
                ),
                lambda: (
                    n()
                    if plain
                    else f"(with-exception-handler (lambda (e) (let (({x} (code e))) {handler(x)})) (lambda () [+ {n()} (raise-continuable {n()})]))"
                ),
            ],
            "error": [
                lambda: r.choice([f"(car {n()})", f"(vector-ref (vector) {n()})", f'(error "no" {n()})']),
                lambda: n() if plain else f"(guard (e (#t (let (({x} (code e))) {n(x)}))) {n()})",
            ],
            "parameter": [
                lambda: f"(let ((z {n()})) (parameterize (({r.choice('pq')} z)) {n()}))",
                lambda: f"(parameterize ((p 5) (q 6)) {n()})",
            ],
            "host": [
                lambda: f"(fold (lambda ({x} s) (let ((z {callback(x)})) (+ s z))) 0 '(1 2))",
                lambda: f"(length (filter (lambda ({x}) (odd? {callback(x)})) '(1 2)))",
                lambda: f"((compose 1+ (lambda ({x}) {callback(x)})) 4)",
                lambda: f"((assq-ref (acons 'a (lambda ({x}) {n(x)}) '()) 'a) 4)",
                lambda: f"(call-with-values (lambda () (euclidean/ {n()} 3)) minus)",
            ],
        }
        kind = r.choice(["", *sorted(self.kinds)] if r.random() < 0.8 else [""])
        return r.choice(forms[kind])()


def higher_order(seed):
    """A small program whose procedures take procedures and thunks, so that its own code often looks like CPS."""
    r = Random(seed)
    control = r.choice(["", "call/cc", "call/cc", "shift", "guard"])

    def number(depth, numbers, functions, thunks=()):
        x, g = f"x{depth}", f"g{depth}"

        def n(*bound, more=(), thunk=()):
            return number(depth - 1, [*numbers, *bound], [*functions, *more], [*thunks, *thunk])

        def function():
            return r.choice([f"(lambda ({x}) {n(x)})", *functions[-2:]])

        if depth <= 0:
            return r.choice([*numbers, "1", "2"])
        forms = [
            lambda: f"[+ {n()} {n()}]",
            lambda: f"(if (odd? {n()}) {n()} {n()})",
            lambda: f"(let (({x} {n()})) {n(x)})",
            lambda: f"(begin (display {n()}) {n()})",
            lambda: f"(let (({g} {function()})) {n(more=[g])})",
            lambda: f"((lambda ({g}) {n(more=[g])}) {function()})",
            lambda: f"(let (({g} (lambda () {n()}))) {n(thunk=[g])})",
            lambda: f"(call (same {function()}) {n()})",
            lambda: f"({r.choice(['call', 'twice', 'other'])} {function()} {n()})",
            lambda: f"(run (lambda () {n()}))",
            lambda: f"(with-one {function()})",
            lambda: f"(({r.choice(['same', 'same', 'late'])} (lambda () {n()})))",
            lambda: f"(run (same {r.choice([f'(lambda () {n()})', *thunks])}))",
            lambda: f"((same {r.choice(['call', 'twice'])}) {function()} {n()})",
            *[lambda: f"({r.choice(functions)} {n()})"] * (4 if functions else 0),
            *[lambda: f"({r.choice(thunks)})"] * (4 if thunks else 0),
        ]
        forms += {
            "": [],
            "call/cc": [lambda: f"(call/cc (lambda ({g}) {n(more=[g])}))"] * 3,
            "shift": [lambda: f"(shift {g} {n(more=[g])})", lambda: f"(reset {n()})"],
            "guard": [lambda: f"(raise {n()})", lambda: f"(guard ({x} (#t {n(x)})) {n()})"],
        }[control]
        return r.choice(forms)()

    around = {"shift": "(reset {})", "guard": "(guard (e (#t e)) {})"}.get(control, "{}")
    other = number(2, ["b"], ["p"]).replace("(other ", "(call ")  # so that nothing is recursive
    f = number(2, ["a"], []).replace("(late ", "(same ")
    other = other.replace("(late ", "(same ")
    return f"""(define (same f) f) (define (call f x) (f x)) (define (twice f x) (f (f x))) (define (run t) (t))
        (define (with-one f) (f 1)) (define (other p b) {other})
        (define (f a) {f}) (define (late t) (f 1) t)
        {" ".join(f"(display {around.format(number(r.randint(1, 3), [], ['f']))})" for _ in range(2))}"""


def plain(text):
    return text.replace("[", "(").replace("]", ")")


def ordered(text):
    """`[f a b]` becomes `(in-order f a b)`."""
    macro = """(define-syntax in-order (syntax-rules ()
      ((_ f a b) (let* ((left a) (right b)) (f left right)))))"""
    return macro + re.sub(r"\[", "(in-order ", text).replace("]", ")")


def batch(programs):
    """One Guile process runs them all, each in a module of its own, and prints a line for each."""
    runner = """(define (run forms)
      (let ((outside (set-current-module (make-fresh-user-module))))
        (catch #t (lambda () (for-each primitive-eval forms)) (lambda error (write error)))
        (set-current-module outside)
        (newline)))"""
    return "\n".join([runner, *[f"(run '({each}))" for each in programs]])
