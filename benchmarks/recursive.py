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
        match term:
            case Var():
                return kappa(term)
            case Lam(x, body):
                k = f"k{next(numbers)}"
                return kappa(Lam(x, Lam(k, tail(body, Var(k)))))
            case App(function, argument):
                a = f"v{next(numbers)}"
                return static(function, lambda m: static(argument, lambda n: App(App(m, n), Lam(a, kappa(Var(a))))))

    def tail(term: Term, k: Term) -> Term:
        match term:
            case Var():
                return App(k, term)
            case Lam(x, body):
                inner = f"k{next(numbers)}"
                return App(k, Lam(x, Lam(inner, tail(body, Var(inner)))))
            case App(function, argument):
                return static(function, lambda m: static(argument, lambda n: App(App(m, n), k)))

    return static(term, lambda m: m)


def copy(term: Term) -> Term:
    match term:
        case Var(name):
            return Var(name)
        case Lam(x, body):
            return Lam(x, copy(body))
        case App(function, argument):
            return App(copy(function), copy(argument))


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
