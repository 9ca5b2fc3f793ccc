"""How much evaluating a term can do, which decides what it may be moved past."""

from enum import IntEnum

from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term, children
from twolevel.traversal import Task, each, run


class Effect(IntEnum):
    NONE = 0
    READS = 1  # or allocates, or may fail
    WRITES = 2
    CALLS = 3  # or takes control


class Effects:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Effect, Term]] = {}

    def of(self, term: Term) -> Effect:
        return run(self._visit(term))

    def _visit(self, term: Term) -> Task[Effect] | Effect:
        if isinstance(term, s.Var | n.Literal):
            return Effect.NONE
        if isinstance(term, n.Procedure | n.Read):
            return Effect.READS
        if not isinstance(term, n.HostCall | n.Assign | n.Define | s.If | s.Let | s.LetRec):
            return Effect.CALLS
        return self._known[id(term)][0] if id(term) in self._known else self._compound(term)

    def _compound(self, term: Term) -> Task[Effect]:
        writes = isinstance(term, n.Assign) or (isinstance(term, n.HostCall) and term.writes)
        effect: Effect = max([Effect.WRITES if writes else Effect.READS, *(yield each(self._visit, children(term)))])
        self._known[id(term)] = effect, term  # holding the term keeps its id its own
        return effect
