"""Partial evaluation: whatever is known at compile time is done then, and the rest is left as a program.

It is a two-level evaluator, after section 6.4 of Danvy and Filinski. `rules` and `control` have the equations.
"""

from transforms.settings import Settings
from transforms.specialize.driver import as_term
from twolevel.term import Term

__all__ = ["specialize"]


def specialize(term: Term) -> Term:
    r"""A term that means the same by value, with its known functions, data and handlers gone.

    It always ends. What it cannot do within its budget, it leaves as it was.

    >>> from twolevel import parse
    >>> print(specialize(parse(r"\y. case y + #ask () of #ask x k -> k 41 | v -> v")))
    \y. y + 41
    """
    return as_term(term, Settings())
