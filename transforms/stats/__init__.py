"""Sizes, redexes and steps of a term and of its two translations."""

from typing import Any, NamedTuple

from transforms import fomega, onepass, plotkin
from twolevel import App, EvaluationError, Lam, LimitError, Term, Var, free_variables, lower, size, walk
from twolevel.semantics.machine import Machine
from twolevel.syntax import Call, Function
from twolevel.type_syntax import TypeApp, TypeLam
from twolevel.types import has_annotations

__all__ = ["Row", "compare"]

MAX_STEPS = 1_000_000
_IDENTITY = Lam("v", Var("v"))


class Row(NamedTuple):
    """The measurements of one term."""

    size: int
    redexes: int  # beta
    eta_redexes: int  # of the shape λa. k a
    steps: int
    outcome: str  # "value", "stuck", or "limit" if there were more steps
    forms: tuple[str, ...]


def compare(term: Term, *, max_steps: int = MAX_STEPS, answer: str | None = None, **options: Any) -> dict[str, Row]:
    """The rows `source`, `plotkin` and `onepass`. `options` are those that the two transformations share.

    A result in the dynamic context is applied to the identity in order to count its steps.
    """
    term = lower(term)
    semantics = {name: options[name] for name in ("strategy", "order", "polymorphism") if name in options}
    if has_annotations(term):
        typed = {name: value for name, value in semantics.items() if name != "order"}
        naive, direct = (fomega.cps(term, naive=naive, answer=answer, **typed) for naive in (True, False))
        dynamic = True, True
    else:
        options.pop("polymorphism", None)
        naive = plotkin.cps(term, **options)
        direct = onepass.cps(term, **options)
        dynamic = options.get("context") != "empty", options.get("context") == "dynamic"
    return {
        "source": measure(term, False, max_steps, **semantics),
        "plotkin": measure(naive, dynamic[0], max_steps),
        "onepass": measure(direct, dynamic[1], max_steps),
    }


def measure(term: Term, dynamic: bool, max_steps: int, **semantics: Any) -> Row:
    machine = Machine(max_steps=max_steps, output=lambda line: None, **semantics)
    outcome = "value"
    try:
        machine.evaluate(
            App(term, _IDENTITY) if dynamic else term, dict.fromkeys(sorted(free_variables(term)), object())
        )
    except (EvaluationError, LimitError) as error:
        outcome = "limit" if isinstance(error, LimitError) else "stuck"
    beta, eta = (sum(map(test, walk(term))) for test in (_is_beta_redex, _is_eta_redex))
    return Row(size(term), beta, eta, machine.steps, outcome, fomega.cps_forms(term))


def _is_beta_redex(term: Term) -> bool:
    return isinstance(term, Call | TypeApp) and isinstance(term.function, Function | TypeLam)


def _is_eta_redex(term: Term) -> bool:
    match term:
        case Lam(x, App(Var(k), Var(y))):
            return x == y != k
    return False
