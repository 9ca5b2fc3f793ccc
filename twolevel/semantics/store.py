"""The stepper's locations. One is a variable with a name of its own, and is shown as a let around the term."""

from collections.abc import Mapping

from twolevel import syntax as s
from twolevel.scope.assignments import assigned_binders
from twolevel.scope.binding import Names, free_occurrences, substitute, survey
from twolevel.term import Term
from twolevel.traversal import descend


class Store(dict[str, Term]):
    def __init__(self, program: Term) -> None:
        self.taken, kinds = survey(program)
        self.is_needed = s.Assign in kinds
        self.names = Names(self.taken)

    def assigned(self, body: Term) -> set[str]:
        """The variables that a body assigns, and does not bind."""
        return {name for binder, name in assigned_binders(body) if not binder} if self.is_needed else set()

    def new(self, name: str, value: Term) -> s.Var:
        location = self.names.fresh(name.rstrip("0123456789") + "'")  # no other series of fresh names has that stem
        self[location] = value
        return s.Var(location)

    def bound(self, body: Term, values: Mapping[str, Term]) -> Term:
        """The body with each value, or a new location that holds it, in place of its name."""
        assigned = self.assigned(body)
        return substitute(body, {x: self.new(x, value) if x in assigned else value for x, value in values.items()})

    def around(self, term: Term) -> Term:
        """A program that means what the term does in this store."""
        if not self:
            return term
        reached: dict[str, None] = {}

        def contents(part: Term) -> list[Term]:
            new = [name for name in free_occurrences(part) if name in self and name not in reached]
            reached.update(dict.fromkeys(new))
            return [self[name] for name in new]

        for _ in descend(term, contents):
            pass
        tied = [name for name in reached if not reached.keys().isdisjoint(free_occurrences(self[name]))]
        for name in tied:
            term = s.Sequence(s.Assign(name, self[name]), term)
        for name in reversed(reached):
            term = s.Let(name, s.Const(()) if name in tied else self[name], term)
        return term
