"""Danvy and Filinski's one-pass transformation. The equations are in `rules.py` and `control.py`."""

from transforms.onepass.driver import Pass, one_pass, rules_for, transform
from transforms.onepass.options import Context, Convention, Options, Placement
from transforms.onepass.table import Rules
from twolevel.scheme.nodes import Program
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["cps"]


def cps(
    term: Term,
    *,
    strategy: Strategy = "value",
    convention: Convention = "curried",
    continuation: Placement = "last",
    order: Order = "left",
    context: Context = "empty",
    keep_eta: bool = False,
    iterate: bool = False,
    selective: bool = False,
) -> Term:
    r"""The term in continuation-passing style, with no administrative redex.

    With `selective`, only the functions that need a continuation take one.

    >>> from twolevel import parse
    >>> print(cps(parse(r"\f. f x")))
    \f. \k. f x k
    """
    options = Options(strategy, convention, continuation, order, context, keep_eta)
    return transformed(term, None, options.checked(), iterate, selective)


def transformed(term: Term, own: Rules | None, options: Options, iterate: bool, selective: bool) -> Term:
    """`own` are a user's rules."""
    if isinstance(term, Program):
        from transforms.onepass import scheme

        return scheme.transform(term, options, iterate, selective)
    once: Pass = one_pass
    if selective:
        from transforms.onepass.selective import selective_pass as once
    return transform(term, rules_for(options, own), options, iterate, once)
