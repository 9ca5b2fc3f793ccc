"""The meta-language's grammar. Which of the two a term is depends on where it stands.

    values        V ::= x | c | λx. M | q(V, ...) for pure q | {λx. V} | {V V} | {if ...} | {let ...} | M
    computations  M ::= [V] | let x <= M in M | V V | q(V, ...) | x | if V then M else M | case ...
                      | let x = V in M | let rec f = λx. M in M

A computation in the place of a value is suspended: that is how an argument is passed by name.
"""

from twolevel import syntax as s
from twolevel.binding import survey
from twolevel.term import Term

META_NODES = (s.Unit, s.Bind, s.Total)


def is_monadic(term: Term) -> bool:
    return any(kind in META_NODES for kind in survey(term)[1])


def is_suspended(value: Term) -> bool:
    """Whether a term in the place of a value is a computation."""
    if isinstance(value, s.Prim):
        return not value.operator.pure
    return not isinstance(value, s.Var | s.Const | s.Function | s.ShortCircuit | s.Total)
