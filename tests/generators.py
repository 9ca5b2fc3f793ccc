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

    def __init__(self, random, levels=0, escapes=False, extras=True):
        self.random, self.levels, self.escapes, self.extras = random, levels, escapes, extras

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
    return randoms.map(lambda random: parse(Programs(random, **features).integer(depth, {})))
