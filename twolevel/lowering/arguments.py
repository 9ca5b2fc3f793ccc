"""A continuation takes one value. A call of one with no argument gives it unit, and with several, a tuple.

This rewrites the calls whose callee is evidently a continuation, so that every pass sees one argument.
"""

from twolevel import syntax as s
from twolevel.scope.rewriting import Rewriter
from twolevel.term import Term

CAPTURING = (s.Shift, s.Escape, s.Clause, s.CallCC, s.Throw)


class OneArgument(Rewriter[bool, None]):
    """A name means True if it holds a continuation. `assigned` says which binders may come to hold anything else."""

    def __init__(self, assigned: set[tuple[int, str]]) -> None:
        super().__init__()
        self.assigned = assigned
        self.receivers: set[int] = set()  # the functions that are written as the operand of a callcc

    def is_continuation(self, term: Term) -> bool:
        return isinstance(term, s.Throw) or (isinstance(term, s.Var) and bool(self.scope.get(term.name)))

    def enter(self, term: Term, context: None) -> tuple[Term, None]:
        if isinstance(term, s.CallCC) and isinstance(term.function, s.Lam):
            self.receivers.add(id(term.function))
        if isinstance(term, s.MultiApp) and self.is_continuation(term.function):
            term = s.App(term.function, s.tuple_of(term.arguments, term.position), position=term.position)
        return term, None

    def bind(self, name: str, binder: Term, context: None) -> tuple[str, bool]:
        if isinstance(binder, s.Clause):
            holds = name == binder.continuation
        elif isinstance(binder, s.Let):
            holds = self.is_continuation(binder.value)
        else:
            holds = isinstance(binder, s.Shift | s.Escape) or id(binder) in self.receivers
        return name, holds and (id(binder), name) not in self.assigned
