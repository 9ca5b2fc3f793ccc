"""What may move, in the notation: a term whose `Effect` is NONE can be evaluated at any time, or never."""

from collections.abc import Callable, Container

from twolevel import syntax as s
from twolevel.operators.effects import ANYTHING, INERT, READING, Effect, Effects, Evaluation, Rule
from twolevel.term import Term

_VALUES = (s.Const, s.Lam, s.MultiLam, s.Builtin)


def movement(variable: Callable[[s.Var], Evaluation], otherwise: Rule) -> Rule:
    """Constants, functions and pure primitives may move. The two rules are for variables, and for any other node."""

    def rule(term: Term) -> Evaluation:
        if isinstance(term, s.Var):
            return variable(term)
        if isinstance(term, s.Prim) and term.operator.pure:
            return Effect.NONE, term.operands
        return INERT if isinstance(term, _VALUES) else otherwise(term)

    return rule


def movement_among(assigned: Container[str], otherwise: Rule = lambda term: ANYTHING) -> Effects:
    """Where binders are named apart."""
    return Effects(movement(lambda variable: READING if variable.name in assigned else INERT, otherwise))
