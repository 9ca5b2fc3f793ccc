"""How much evaluating a term can do, which decides what it may be moved past. Each language gives its own rule."""

from collections.abc import Callable, Sequence
from enum import IntEnum

from twolevel.term import Term
from twolevel.traversal import Task, run


class Effect(IntEnum):
    NONE = 0
    READS = 1  # or allocates, or may fail
    WRITES = 2
    CALLS = 3  # or takes control


Evaluation = tuple[Effect, Sequence[Term]]  # what one node does itself, and the parts that it may evaluate
Rule = Callable[[Term], Evaluation]

INERT: Evaluation = Effect.NONE, ()
READING: Evaluation = Effect.READS, ()
ANYTHING: Evaluation = Effect.CALLS, ()


class Effects:
    """The effect of a term is the greatest of those of its nodes. Each node is looked at once."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._known: dict[int, tuple[Effect, Term]] = {}

    def of(self, term: Term) -> Effect:
        found = self._visit(term)
        return found if isinstance(found, Effect) else run(found)

    def _visit(self, term: Term) -> Task[Effect] | Effect:
        if known := self._known.get(id(term)):
            return known[0]
        effect, parts = self._rule(term)
        return self._with_parts(term, effect, parts) if parts else effect

    def _with_parts(self, term: Term, effect: Effect, parts: Sequence[Term]) -> Task[Effect]:
        for part in parts:
            if effect is not Effect.CALLS:
                effect = max(effect, (yield self._visit(part)))
        self._known[id(term)] = effect, term  # holding the term keeps its id its own
        return effect
