"""What the printer must know of a subterm to decide where it needs parentheses, or a line of its own."""

from collections.abc import Sequence

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.lowering.exceptions import Finally, Try
from twolevel.matching import Declare, Match
from twolevel.matching.patterns import Arm
from twolevel.primitives import PAIR
from twolevel.term import Term, children

# The forms that reach as far to the right as they can.
_BINDING = (s.Lam, s.MultiLam, s.Let, s.Def, s.Bind, s.LetRec, s.Escape, s.Shift, ts.TypeLam, ts.TypeLet)
OPEN_ENDED = (*_BINDING, s.VariadicLam, s.If, s.Case, s.Switch, s.Handle, Match, Declare, Try, Finally)


def unbracketed(term: Term) -> Sequence[Term]:
    """The children that are printed with no closing word or sign between them and what follows."""
    if isinstance(term, s.Case | s.Switch | s.Handle | Match):
        return children(term)[1:]
    if isinstance(term, s.VariadicLam):
        return (term.body,)
    if isinstance(term, s.Assign):
        return (term.value,)
    return children(term)[-1:] if isinstance(term, (*OPEN_ENDED, s.Clause, Arm)) else ()


def ends_in_a_match(term: Term) -> bool:
    while not isinstance(term, Match):
        last = (term.second,) if isinstance(term, s.Sequence) else unbracketed(term)
        if not last:
            return False
        term = last[-1]
    return True


def hanging_continuation(term: Term) -> tuple[s.Call, int] | None:
    """The call and the place of a lambda that looks like a continuation: last, or else first."""
    if not isinstance(term, s.Call):
        return None
    places = [(term, len(term.arguments) - 1), (term, 0)] if term.arguments else []
    if isinstance(term.function, s.App):
        places.append((term.function, 0))
    for call, index in places:
        argument = call.arguments[index]
        if isinstance(argument, s.Lam) and not isinstance(argument.body, s.Function | s.Var | s.Const):
            return call, index
    return None


def is_pair(term: Term) -> bool:
    return isinstance(term, s.Prim) and term.operator is PAIR
