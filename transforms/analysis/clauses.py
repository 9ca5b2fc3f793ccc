"""How a handler's clause resumes. One that only does so last can run where the operation is, and capture nothing."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

from transforms.analysis.tails import leaves
from twolevel import syntax as s
from twolevel.term import Term
from twolevel.values import RESERVED


class End(Enum):
    """What a clause does last, on one path."""

    RESUMES = auto()
    RETURNS = auto()
    CALLS = auto()  # some other function, or takes control


def resumes_last(ends: Iterable[End], uses: int, *, may_return: bool) -> bool:
    """Whether all the `uses` of its continuation are ends, and any other end is a return that is allowed.

    Another call is never allowed: the clause runs on top of the operation's frames, so a loop through it would grow.
    """
    counts = Counter(ends)
    return counts[End.RESUMES] == uses and not counts[End.CALLS] and (may_return or not counts[End.RETURNS])


def always_resumes_last(clause: s.Clause, uses: Counter[str]) -> bool:
    """For a term whose binders are named apart, and whose variables have those `uses`."""
    if clause.continuation is None:
        return False
    k = s.Var(clause.continuation)
    ends = [End.RESUMES if isinstance(end, s.App) and end.function == k else End.CALLS for end in leaves(clause.body)]
    return resumes_last(ends, uses[k.name], may_return=False)


def takes_exits(term: Term) -> bool:
    """Whether it is the handler of a `Try` or a `Finally`."""
    return isinstance(term, s.Handle) and any(clause.operation in RESERVED for clause in term.clauses)
