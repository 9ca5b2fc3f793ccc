"""Sizes and reduction steps. These are counts, so they are the same on every machine."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from benchmarks.measuring import Results, progress, require
from benchmarks.workloads import IDENTITY, example, random_term
from transforms import monadic, onepass, plotkin
from twolevel import App, If, Lam, LimitError, Term, Var, parse, size
from twolevel.semantics.machine import Machine

_one_pass = partial(onepass.cps, context="dynamic")
VARIANTS: dict[str, Callable[[Term], Term]] = {
    "Plotkin": plotkin.cps,
    "Plotkin reduced": partial(plotkin.cps, reduce=True),
    "one-pass, eta kept": partial(_one_pass, keep_eta=True),
    "one-pass": _one_pass,
    "uncurried": partial(_one_pass, convention="uncurried"),
    "compact": partial(monadic.cps, compact=True),
    "by name": partial(_one_pass, strategy="name"),
    "totality": partial(monadic.cps, strategy="totality"),
}
PROGRAMS = ("queens", "mergesort", "tak", "interpreter", "church")
STEP_LIMIT = 500_000


def _run(term: Term, limit: int = STEP_LIMIT) -> tuple[Any, int] | None:
    machine = Machine(max_steps=limit)
    try:
        return machine.evaluate(term), machine.steps
    except LimitError:
        return None


def _terminating(number: int) -> list[tuple[Term, int]]:
    """Closed pure terms that take from 1 to 200 steps, with their steps."""
    random, found = Random(1975), list[tuple[Term, int]]()
    while len(found) < number:
        term = App(App(random_term(random, 10), random_term(random, 10)), random_term(random, 10))
        if outcome := _run(term, 200):
            found.append((term, outcome[1]))
    return found


def measure(results: Results) -> None:
    progress("sizes and steps")
    terms = _terminating(20 if results.quick else 500)
    workloads = {name: [example(name)] for name in PROGRAMS[-1 if results.quick else 0 :]}
    workloads[f"{len(terms)} random terms"] = [term for term, _ in terms]
    sizes, steps = [], []
    for name, sources in workloads.items():
        expected = [_run(source) or (None, 0) for source in sources]
        size_row, step_row = [sum(map(size, sources))], [f"{sum(taken for _, taken in expected):,}"]
        for variant, transform in VARIANTS.items():
            transformed = list(map(transform, sources))
            outcomes = [_run(App(term, IDENTITY), STEP_LIMIT // (50 if results.quick else 1)) for term in transformed]
            for outcome, (value, _) in zip(outcomes, expected, strict=True):
                agrees = outcome and (callable(outcome[0]) if callable(value) else outcome[0] == value)
                require(agrees or (outcome is None and variant == "by name"), f"{variant} on {name}")
            size_row.append(sum(map(size, transformed)))
            step_row.append(f"{sum(o[1] for o in outcomes if o):,}" if all(outcomes) else "over the limit")
        sizes.append([name, *[f"{each:,}" for each in size_row]])
        steps.append([name, *step_row])
    results.table("sizes", ["size", "source", *VARIANTS], sizes)
    results.table("steps", ["steps", "source", *VARIANTS], steps)
    ratios = [(_run(onepass.cps(term)) or (None, STEP_LIMIT))[1] / taken for term, taken in terms]
    results.table(
        "theorem-2",
        ["bound", "worst measured", "mean"],
        [["3", f"{max(ratios):.2f}", f"{sum(ratios) / len(ratios):.2f}"]],
    )
    _conditionals(results)


def _copying(term: Term, kappa: Callable[[Term], Term]) -> Term:
    """Figure 4's rule for a conditional, which puts the context in both branches."""
    if isinstance(term, If):
        return _copying(term.test, lambda p: If(p, _copying(term.consequent, kappa), _copying(term.alternative, kappa)))
    return kappa(term)


def _conditionals(results: Results) -> None:
    rows = []
    for depth in (1, 2, 4, 8) if results.quick else (1, 2, 4, 8, 12, 16):
        test = parse("if " * depth + "x" + " then a else b" * depth)
        joined = _one_pass(App(Var("f"), test))
        copied = Lam("k", _copying(test, lambda v: App(App(Var("f"), v), Var("k"))))
        closed = [
            parse(rf"let x = true; a = false; b = true; f = \v. \k. k v in ({each}) (\v. v)")
            for each in (joined, copied)
        ]
        require([(_run(each) or [None])[0] for each in closed] == [depth % 2 == 0] * 2, "nested conditionals")
        rows.append([depth, size(test) + 2, size(joined), size(copied)])
    results.table("conditionals", ["nested conditionals", "source", "join points", "copied contexts"], rows)
    results.plots["conditionals"] = rows
