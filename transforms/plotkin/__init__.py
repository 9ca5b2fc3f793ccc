"""Plotkin's transformation, and the second pass that it needs: the baseline that one pass improves on."""

from transforms.onepass.driver import RULES, prepare
from transforms.onepass.options import Context, Convention, Options, Placement
from transforms.plotkin.naive import Naive
from transforms.plotkin.reduction import Reducer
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
    context: Context = "dynamic",
    reduce: bool = False,
) -> Term:
    r"""The term in continuation-passing style. `reduce` removes the administrative redexes afterwards.

    >>> from twolevel import parse
    >>> print(cps(parse("f x")))
    \k. (\k1. k1 f) (\v. (\k2. k2 x) (\v1. v v1 k))
    """
    options = Options(strategy, convention, continuation, order, context).checked()
    naive, term = prepare(term, RULES[strategy], options, Naive, naive=True)
    result = naive.transform(term)
    if reduce:
        return Reducer(naive.names, naive.administrative, naive.continuations, naive.joins).reduce(result)
    return result
