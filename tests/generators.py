"""Seeded random terms. Hypothesis draws the seeds, so a failure names the one that repeats it."""

import itertools
from random import Random

from hypothesis import strategies as st

from twolevel import App, Lam, Var, parse

NAMES = ["x", "y", "k", "k1", "v", "v1", "f", "a"]  # few, and like the generated ones, to provoke capture
OPTIONS = [
    dict(zip(("strategy", "convention", "continuation", "order"), values, strict=True))
    for values in itertools.product(("value", "name"), ("curried", "uncurried"), ("last", "first"), ("left", "right"))
]
randoms = st.integers(0, 2**32).map(Random)


def pure_term(random, size, scope=()):
    if size <= 1 and scope:
        return Var(random.choice(scope))
    if not scope or random.random() < 0.4:
        name = random.choice(NAMES)
        return Lam(name, pure_term(random, size - 1, (*scope, name)))
    left = random.randint(1, size - 1)
    return App(pure_term(random, left, scope), pure_term(random, size - left, scope))


def pure_terms(free=("x", "k")):
    return randoms.map(lambda random: pure_term(random, random.randint(1, 25), free))


def closed_pure_terms():
    return randoms.map(lambda r: App(App(pure_term(r, 8), pure_term(r, 6)), pure_term(r, 5)))


class Programs:
    """Closed programs of type int that print, and always end. `levels` adds shift and reset up to that level."""

    def __init__(
        self, random, levels=0, escapes=False, extras=True, state=False, handlers=False, data=False, exits=False
    ):
        self.random, self.levels, self.escapes, self.extras = random, levels, escapes, extras
        self.state, self.handlers, self.data, self.exits = state, handlers, data, exits

    def program(self, depth):
        text = self.integer(depth, {})
        if self.handlers and self.random.random() < 0.9:
            text = f"case ({text}) of #ask x k -> k (x + 1) | #tell x k -> k x + 1 | #fail x -> x | v -> v"
        return "type t = A | B of int | C of t * int | F of (int -> int) in " * self.data + text

    def integer(self, depth, scope):
        r = self.random
        integers = [name for name, kind in scope.items() if kind == "int"]
        if depth <= 0:
            return r.choice(integers) if integers and r.random() < 0.7 else str(r.randint(0, 9))
        x, y = r.sample(NAMES, 2)

        def n(**bound):
            return "(" + self.integer(depth - r.randint(1, 2), scope | bound) + ")"

        def under(*names, kind="int"):
            return n(**dict.fromkeys(names, kind))

        def f():
            return self.function(depth - 1, scope)

        forms = [
            lambda: f"{n()} {r.choice('+-*')} {n()}",
            lambda: f"{n()} + {n()}",
            lambda: f"{n()} {r.choice(['/', 'mod'])} 7",
            lambda: f"{f()} {n()}",
            lambda: f"{f()} {n()}",
            lambda: f"let {x} = {n()} in {under(x)}",
            lambda: f"let {x} = {n()} in {under(x)}",
            lambda: f"let {x} = {f()} in {under(x, kind='fun')}",
            lambda: f"snd (print {n()}, {n()})",
            lambda: f"snd (print {r.randint(10, 99)}, {n()})",
            lambda: f"if {self.boolean(depth - 1, scope)} then {n()} else {n()}",
            lambda: (
                f"case (if {n()} < 3 then inl {n()} else inr {n()}) of inl {x} -> {under(x)} | inr {y} -> {under(y)}"
            ),
            lambda: f"hd (tl ({n()} :: {n()} :: nil))",
            lambda: f"(\\({x}, {y}). {under(x, y)}) ({n()}, {n()})",
            lambda: f"(\\(). {n()}) ()",
            lambda: f"(\\{x}. {x} (({n(**{x: None})}, 0))) fst",
            lambda: f"let rec {x} {y} = if {y} < 1 then {n(**{x: None, y: 'int'})} else 1 + {x} ({y} - 1) in {x} 2",
        ]
        if self.extras:
            forms += [lambda: f"def {x} = {n()} in {under(x)}", lambda: f"(\\!{x}. {under(x)}) {n()}"]
        if self.escapes:
            forms += [lambda: f"escape {x} in {under(x, kind='fun')}"] * 3
            forms += [lambda: f"callcc (\\{x}. {n(**{x: None})} + (if {n(**{x: None})} < 4 then throw {x} 5 else 1))"]
        if self.levels:
            forms += [lambda: f"shift{r.randint(1, self.levels)} {x} in {under(x, kind='fun')}"] * 5
            forms += [lambda: f"reset{r.randint(1, self.levels)} {n()}"] * 4
        if self.state:
            forms += [lambda: f"{r.choice(integers)} := {n()}; {n()}"] * (6 if integers else 0)
            forms += [
                lambda: f"print {n()}; {n()}",
                lambda: f"let {x} = {n()} in {under(x)} + ({x} := {x} + {under(x)}; {under(x)}) + {x}",
                lambda: f"case {n()} mod 3 of 0 -> {n()} | 1 -> {n()} | {x} -> {under(x)}",
                lambda: f'case "a" ^ (if {n()} < 3 then "b" else "") of "a" -> {n()} | {x} -> {n(**{x: None})}',
                lambda: f"let rec {x} {y} = {n(**{x: None, y: 'int'})} in {x} 1 + ({x} := (\\{y}. {y}); {x} 2)",
                lambda: (
                    f"let {x} = 0 in let rec {y} n = if n < 1 then {x} else ({x} := {x} + {n(**{x: 'int', y: None})}; {y} (n - 1)) in {y} 2"
                ),
            ]
        if self.handlers:

            def handler():
                clauses = [
                    f"#ask {x} {y} -> {n(**{x: 'int', y: 'fun'})}",
                    f"#tell {x} {y} -> {y} {n(**{x: 'int', y: 'fun'})}",
                    f"#fail {x} -> {under(x)}",
                    r.choice([f"#error {x} -> print {x}; {n(**{x: None})}", f"#error {x} {y} -> {y} 3"]),
                ]
                return f"case {n()} of {' | '.join(r.sample(clauses, r.randint(1, 3)))} | {x} -> {under(x)}"

            forms += [handler] * 5 + [lambda: f"#{r.choice(['ask', 'ask', 'tell', 'fail'])} {n()}"] * 5
            forms += [lambda: f"case {n()} / ({n()} mod 2) of #error {x} -> 0 | {x} -> {x}", lambda: f"{n()} / {n()}"]
        if self.exits:
            wrong = ["{} + true", "if {} then 1 else 2", "#nobody {}", "#error {}", "%raise {}", "{} / 0"]
            forms += [lambda: f"%try {n()} %catch {x} -> print 100; {n(**{x: None})}"] * 4
            forms += [lambda: f"%try {n()} %catch {x} -> print {n(**{x: None})}; %raise {x}"] * 2
            forms += [lambda: f"%try {n()} %finally print {n()}"] * 5
            forms += [lambda: f"if {n()} < 3 then ({r.choice(wrong).format(n())}) else {n()}"] * 3
        if self.data:

            def value():
                return r.choice([lambda: "A", lambda: f"B {n()}", lambda: f"C (B {n()}, {n()})", lambda: f"F {f()}"])()

            def match():
                arms = [
                    lambda: f"A -> {n()}",
                    lambda: f"B {x} | C (_, {x}) if {under(x)} < 5 -> {under(x)}",
                    lambda: f"C (B {x}, {y}) -> {under(x, y)}",
                    lambda: f"B (0 | 1 | 2) -> {n()}",
                    lambda: f"F {x} -> {under(x, kind='fun')}",
                ]
                chosen = [arm() for arm in r.sample(arms, r.randint(1, 3))] + [f"_ -> {n()}"] * (r.random() < 0.9)
                return f"case (if {n()} < 4 then {value()} else {value()}) of {' | '.join(chosen)}"

            forms += [match] * 5 + [lambda: f"let ({x}, {y} :: _) = ({n()}, {n()} :: nil) in {under(x, y)}"]
        functions = [name for name, kind in scope.items() if kind == "fun"]
        if functions:
            forms += [lambda: f"{r.choice(functions)} {n()}"] * 8
        return r.choice(forms)()

    def function(self, depth, scope):
        functions = [name for name, kind in scope.items() if kind == "fun"]
        if functions and self.random.random() < 0.4:
            return self.random.choice(functions)
        name = self.random.choice(NAMES)
        return f"(\\{name}. {self.integer(depth, scope | {name: 'int'})})"

    def boolean(self, depth, scope):
        if depth > 0 and self.random.random() < 0.4:
            operator = self.random.choice(["&&", "||"])
            return f"({self.boolean(depth - 1, scope)}) {operator} not ({self.boolean(depth - 1, scope)})"
        operator = self.random.choice(["<", "=", "<>", ">="])
        return f"({self.integer(depth - 1, scope)}) {operator} ({self.integer(depth - 1, scope)})"


def programs(depth=5, **features):
    return randoms.map(lambda random: parse(Programs(random, **features).program(depth)))


def mixed_programs(depth=5):
    """Each has a few of the features, so that those meet; and may fail."""

    def make(r):
        features = {name: r.random() < 0.6 for name in ("escapes", "state", "handlers")}
        return parse(Programs(r, levels=r.choice([0, 0, 1, 2]), **features).program(depth))

    return randoms.map(make)


STRATEGIES, ORDERS = st.sampled_from(["value", "name"]), st.sampled_from(["left", "right"])


def recursive_program(r):
    """Functions that call each other, in and out of tail position, with loops inside and now and then a wrong type."""

    def expression(depth, numbers, functions):
        def e(*bound, more=()):
            return "(" + expression(depth - 1, [*numbers, *bound], [*functions, *more]) + ")"

        if depth <= 0:
            return r.choice([*numbers * 3, "1", "2", "0", *(['"s"', "true", "nil", "()"] if r.random() < 0.04 else [])])
        x, g = f"x{depth}", f"g{depth}"
        return r.choice(
            [
                *[lambda: f"{r.choice(functions)} (n - 1) {e()}"] * 4,
                lambda: f"{e()} {r.choice(['+', '-', '*', '/', 'mod'])} {e()}",
                lambda: f"{e()} + {e()}",
                *[
                    lambda: (
                        f"if {e()} {r.choice(['<', '=', '<>'])} {e()} {r.choice(['', '&& n > 1', '|| n = 2'])} then {e()} else {e()}"
                    )
                ]
                * 3,
                lambda: f"let {x} = {e()} in {e(x)}",
                lambda: f"print {e()}; {e()}",
                lambda: f"a := {e()}; {e()}",
                lambda: f"case {e()} of 0 -> {e()} | true -> {e()} | nil -> 3 | {x} -> {e(x)}",
                lambda: f"fst ({e()}, 0) + hd (tl ({e()} :: {e()} :: nil))",
                lambda: f"apply (\\{x}. {e(x)}) {e()}",
                lambda: f"escape {g} in if {e()} < 2 then {e()} + {g} {e()} else {e()}",
                lambda: f"reset ({e()} + shift {g} in {g} ({g} {e()}))",
                *[lambda: f"let rec {g} n {x} = if n < 1 then {e(x)} else {e(x, more=[g] * 4)} in {g} (n - 1) {e()}"]
                * 2,
                lambda: (
                    f"let rec {g} n {x} = if n < 1 then {x} else h (n - 1) {e(x)} and h n {x} = if n < 1 then {e(x)} else {g} (n - 1) {x} in if {e()} < 2 then {g} n 1 else h n 2"
                ),
            ]
        )()

    names = ["p", "q", "s"][: r.randint(1, 3)]
    bodies = [f"{name} n a = if n < 1 then a else {expression(3, ['n', 'a', 'outer'], names)}" for name in names]
    outer = r.choice(["2", "hd (2 :: nil) / 1", "(print 0; hd (2 :: tl (1 :: nil)))", "unknown 2"])
    return f"let rec unknown n = if n < 1 then 0 else 1 + unknown (n - 1) in let apply f x = f x in let outer = {outer} in let rec {' and '.join(bodies)} in p 3 1 + {r.choice(names)} 2 0"


def handwritten(r, helpers=False):
    """CPS that no transformation made: mixed conventions, loops, failures, jumps and nested answers.

    With `helpers`, other functions also build, wrap and apply its continuations.
    """
    functions = []
    builders = []

    def number(depth, scope):
        if depth <= 0 or r.random() < 0.4:
            return r.choice([*scope, *scope, "1", "2", "cell"])
        a, b = number(depth - 1, scope), number(depth - 1, scope)
        nested = f"({answer(depth - 1, scope, [None])})"
        return r.choice([f"({a} + {b})", f"(sq {a} mod 7)", f"(twice {a} (\\z. z + {b}))", f"(print {a}; {b})", nested])

    def give(k, value):
        if k is None:
            return value
        return f"send {k} {value}" if helpers and r.random() < 0.2 else f"{k} {value}"

    def continuation(depth, scope, ks):
        name = f"r{depth}"
        literal = f"(\\{name}. {answer(depth - 1, [*scope, name], ks)})"
        chosen = r.choice([literal, literal, ks[-1] or r.choice(["(\\x. x)", "sq"])])
        while builders and r.random() < 0.4:
            chosen = r.choice([*builders * 3, "(wrap {1})"]).format(number(depth, scope), chosen)
        return chosen

    def answer(depth, scope, ks):
        n = lambda: number(depth - 1, scope)  # noqa: E731
        again = lambda *names, more=(): answer(depth - 1, [*scope, *names], [*ks, *more])  # noqa: E731
        if depth <= 0:
            return give(r.choice(ks) if r.random() < 0.15 else ks[-1], n())

        def call():
            name, style = r.choice(functions)
            parts = [n(), n(), *[continuation(depth, scope, ks) for _ in range(1 + (style == "fails"))]]
            return f"{name} ({', '.join(parts)})" if style == "tuple" else f"{name} {' '.join(parts)}"

        j = f"j{depth}"
        return r.choice(
            [
                *[call] * (6 if functions else 0),
                lambda: f"if {n()} < 3 then {again()} else {again()}",
                lambda: f"let y = {n()} in {again('y')}",
                lambda: f"(saved := (\\y q{depth}. {again('y', more=[f'q{depth}'])}); {again()})",
                lambda: (
                    f"if fuel < 1 then {again()} else (fuel := fuel - 1; saved {n()} {continuation(depth, scope, ks)})"
                ),
                lambda: f"(cell := {n()}; {again()})",
                lambda: f"let {j} y = ({again('y')}) in {again(more=[j])}",
                lambda: f"let rec {j} y = if y < 2 then {j} (y + 5) else {again('y')} in {again(more=[j])}",
                lambda: (
                    f"let h{depth} y k{depth} = ({again('y', more=[f'k{depth}'])}) in h{depth} {n()} {continuation(depth, scope, ks)}"
                ),
            ]
        )()

    text = "let cell = 0; fuel = 3; saved = \\y k. k y in let sq x = x * x in let twice x f = f (f x) in "
    text += "let wrap k = k in let send k v = k v in " if helpers else ""
    for index in range(r.randint(1, 3)):
        if helpers:
            call = r.choice(["b%d {0} {1}", "b%d ({0}, {1})"]) % index
            text += f"let {call.format('a', 'k')} = \\built. ({answer(r.randint(0, 2), ['a', 'built'], ['k'])}) in "
            builders.append(f"({call})")
        style = r.choice(["curried", "tuple", "fails"])
        heading = {"curried": "a b k", "tuple": "(a, b, k)", "fails": "a b k no"}[style]
        body = answer(r.randint(0, 3), ["a", "b"], ["no", "k"] if style == "fails" else ["k"])
        body = f"if a < b then no a else {body}" if style == "fails" else body
        text += f"let f{index} {heading} = ({body}) in "
        functions.append((f"f{index}", style))
    return text + answer(3, [], [None])


class Passing:
    """Typed programs in the shapes of CPS, in which a continuation may be used in any way that its type allows."""

    def __init__(self, random):
        self.random = random
        self.numbers = itertools.count()
        self.freedom = random.choice([0.02, 0.1, 0.3])  # how often it leaves the grammar's tail calls

    def program(self):
        direct = self.random.choice(["", "let add a b = a + b in "])  # which takes it out of the grammar
        return f"{direct}let saved n k = k n in {self.answer(self.random.randint(2, 4), {'saved': 'f'})}"

    def bound(self, scope, *types):
        names = [f"{kind}{next(self.numbers)}" for kind in types]
        return names, scope | dict(zip(names, types, strict=True))

    def variable(self, kind, scope):
        names = [name for name in scope if scope[name] == kind]
        return self.random.choice(names[-2:] + names[-1:] * 2 + names[:1] * 2) if names else None

    def value(self, kind, depth, scope, named=0.6):
        """The types are `n`, a number; `k`, from a number to one; and `f`, from a number and a `k` to a number."""
        r = self.random
        if kind == "n" and depth > 0 and r.random() < self.freedom:
            return f"({self.answer(depth - 1, scope)})"
        if (name := self.variable(kind, scope)) and r.random() < named:
            return f"(fst ({name}, 0))" if r.random() < self.freedom / 3 else name
        if kind != "n" and depth > 0 and r.random() < self.freedom:  # a closure that outlives an operand
            (name,), inside = self.bound(scope, "k")
            result = self.function(kind, depth, inside)
            return f"(let {name} = {self.function('k', depth - 1, scope)} in {result})"
        if kind == "n":
            return f"({self.variable('n', scope) or 1} + {r.randint(1, 9)})"
        return self.function(kind, depth, scope)

    def function(self, kind, depth, scope):
        names, inside = self.bound(scope, *("nk" if kind == "f" else "n"))
        return f"(\\{' '.join(names)}. {self.answer(depth - 1, inside)})"

    def answer(self, depth, scope):
        r = self.random
        number = self.value("n", depth, scope)
        kind = r.choice("kkff")
        form = r.choice(["call", "call", "let", "let", "rec", "if", "print", "assign"] if depth > 0 else ["return"])
        if form == "call":
            return f"{self.value('f', depth, scope, 0.9)} {number} {self.value('k', depth, scope)}"
        if form == "let":
            (name,), inside = self.bound(scope, kind)
            return f"let {name} = {self.value(kind, depth, scope, 0.15)} in {self.answer(depth - 1, inside)}"
        if form == "rec":
            (first,), middle = self.bound(scope, "k")
            (second,), inside = self.bound(middle, kind)
            values = self.function("k", depth - 1, scope), self.function(kind, depth, middle)
            return f"let rec {first} = {values[0]} and {second} = {values[1]} in {self.answer(depth - 1, inside)}"
        if form == "if":
            return f"if {number} mod 2 = 0 then {self.answer(depth - 1, scope)} else {self.answer(depth - 1, scope)}"
        if form == "print":
            return f"(print {number}; {self.answer(depth - 1, scope)})"
        if form == "assign" and (name := self.variable(kind, scope)) and r.random() < 3 * self.freedom:
            return f"({name} := {self.value(kind, depth, scope)}; {self.answer(depth - 1, scope)})"
        k = self.variable("k", scope)
        return f"{k} {number}" if k and r.random() > self.freedom else number
