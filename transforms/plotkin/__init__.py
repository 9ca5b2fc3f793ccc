"""Plotkin's transformation, and the second pass that it needs: the baseline that one pass improves on."""

from transforms.onepass.driver import MAX_ITERATED_LEVEL, RULES, prepare, transform
from transforms.onepass.options import Context, Convention, Options, Placement
from transforms.onepass.table import Rules
from transforms.plotkin.naive import Naive
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["cps"]

MAX_UNREDUCED_LEVEL = 3  # each pass makes the term about seven times larger


def cps(
    term: Term,
    *,
    strategy: Strategy = "value",
    convention: Convention = "curried",
    continuation: Placement = "last",
    order: Order = "left",
    context: Context = "dynamic",
    reduce: bool = False,
    iterate: bool = False,
) -> Term:
    r"""The term in continuation-passing style. `reduce` removes the administrative redexes afterwards.

    >>> from twolevel import parse
    >>> print(cps(parse("f x")))
    \k. (\k1. k1 f) (\v. (\k2. k2 x) (\v1. v v1 k))
    """
    options = Options(strategy, convention, continuation, order, context).checked()

    def once(term: Term, table: Rules, options: Options) -> tuple[Term, bool]:
        naive, term = prepare(term, table, options, Naive, naive=True)
        result = naive.transform(term)
        return naive.reducer().reduce(result) if reduce else result, naive.composed

    highest = MAX_ITERATED_LEVEL if reduce else MAX_UNREDUCED_LEVEL
    return transform(term, RULES[strategy], options, iterate, once, highest)
