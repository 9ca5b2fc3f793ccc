"""The baseline: figure 3 as one would first write it. It renames nothing, and overflows at depth 250."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import twolevel


@dataclass(slots=True)
class Var:
    name: str


@dataclass(slots=True)
class Lam:
    parameter: str
    body: "Term"


@dataclass(slots=True)
class App:
    function: "Term"
    argument: "Term"


Term = Var | Lam | App


def cps(term: Term) -> Term:
    numbers = count()

    def static(term: Term, kappa: Callable[[Term], Term]) -> Term:
        if isinstance(term, Var):
            return kappa(term)
        if isinstance(term, Lam):
            k = f"k{next(numbers)}"
            return kappa(Lam(term.parameter, Lam(k, tail(term.body, Var(k)))))
        a, argument = f"v{next(numbers)}", term.argument
        return static(term.function, lambda m: static(argument, lambda n: App(App(m, n), Lam(a, kappa(Var(a))))))

    def tail(term: Term, k: Term) -> Term:
        if isinstance(term, Var):
            return App(k, term)
        if isinstance(term, Lam):
            inner = f"k{next(numbers)}"
            return App(k, Lam(term.parameter, Lam(inner, tail(term.body, Var(inner)))))
        argument = term.argument
        return static(term.function, lambda m: static(argument, lambda n: App(App(m, n), k)))

    return static(term, lambda m: m)


def copy(term: Term) -> Term:
    if isinstance(term, Var):
        return Var(term.name)
    if isinstance(term, Lam):
        return Lam(term.parameter, copy(term.body))
    return App(copy(term.function), copy(term.argument))


def imported(term: twolevel.Term) -> Term:
    if isinstance(term, twolevel.App):
        return App(imported(term.function), imported(term.argument))
    if isinstance(term, twolevel.Lam):
        return Lam(term.parameter, imported(term.body))
    assert isinstance(term, twolevel.Var)
    return Var(term.name)


def exported(term: Term) -> twolevel.Term:
    if isinstance(term, App):
        return twolevel.App(exported(term.function), exported(term.argument))
    if isinstance(term, Lam):
        return twolevel.Lam(term.parameter, exported(term.body))
    return twolevel.Var(term.name)
