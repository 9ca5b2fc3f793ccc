"""How calls and functions look under each calling convention."""

from typing import NamedTuple

from twolevel import syntax as s
from twolevel.term import Term


class CpsCall(NamedTuple):
    function: Term
    arguments: tuple[Term, ...]
    continuation: Term


class CpsFunction(NamedTuple):
    parameters: tuple[str, ...]
    continuation: str
    body: Term


class Shapes(NamedTuple):
    curried: bool
    last: bool

    def call(self, term: Term) -> CpsCall | None:
        """None for all else, including a lone `p q`, which may be a return."""
        if not self.curried:
            if not isinstance(term, s.MultiApp) or not term.arguments:
                return None
            everything = term.arguments
            return CpsCall(
                term.function, *((everything[:-1], everything[-1]) if self.last else (everything[1:], everything[0]))
            )
        if not (isinstance(term, s.Call) and isinstance(inner := term.function, s.Call)):
            return None
        data, control = (inner, term) if self.last else (term, inner)
        return CpsCall(inner.function, data.arguments, control.argument) if isinstance(control, s.App) else None

    def function(self, term: s.Function) -> CpsFunction | None:
        if not self.curried:
            names = term.parameters
            if not names:
                return None
            return CpsFunction(*((names[:-1], names[-1]) if self.last else (names[1:], names[0])), term.body)
        if not isinstance(inner := term.body, s.Function):
            return None
        data, control = (term, inner) if self.last else (inner, term)
        return CpsFunction(data.parameters, control.parameter, inner.body) if isinstance(control, s.Lam) else None


def lambdas_in_a_row(term: Term) -> tuple[int, Term]:
    """How many, and the body of the last."""
    number = 0
    while isinstance(term, s.Function):
        number, term = number + 1, term.body
    return number, term
