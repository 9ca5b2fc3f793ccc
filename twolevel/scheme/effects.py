"""What each of Scheme's nodes does, for `Effects`."""

from twolevel import syntax as s
from twolevel.operators.effects import ANYTHING, INERT, READING, Effect, Evaluation
from twolevel.scheme import nodes as n
from twolevel.term import Term, children


def evaluation(term: Term) -> Evaluation:
    if isinstance(term, s.Var | n.Literal):
        return INERT
    if isinstance(term, n.Procedure | n.Read):
        return READING
    if not isinstance(term, n.HostCall | n.Assign | n.Define | s.If | s.Let | s.LetRec):
        return ANYTHING
    writes = isinstance(term, n.Assign) or (isinstance(term, n.HostCall) and term.writes)
    return Effect.WRITES if writes else Effect.READS, children(term)
