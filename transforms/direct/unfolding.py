"""From a chain of `let x <= M` to a natural program: unfold each let that can go (Hatcliff and Danvy, section 6).

The results that are still to be used form a stack. A computation goes back into the place of its variable when
that is its only use, and it is on top of the stack as the operands are read from last to first. So it is
evaluated when it was, and as often.
"""

from collections.abc import Container

from transforms.analysis.movement import movement_among
from transforms.analysis.variables import use_counts
from twolevel import syntax as s
from twolevel.lowering.building import lets
from twolevel.operators.effects import ANYTHING, Effect
from twolevel.scope.binding import Names
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, each, run

Pending = list[tuple[Term, list[Term]]]  # lets, each with its translated right-hand sides
_LETS = (s.Bind, s.Let, s.LetRec)
_ORDERED = (s.App, s.MultiApp, s.Prim)
_FIRST_ONLY = (s.If, s.Case, s.Switch, s.ShortCircuit, s.Sequence, s.Assign)


class Unfolder:
    """A subclass says, in `compound`, how far among the operands of its language a result may move."""

    def __init__(self, term: Term, assigned: set[str]) -> None:
        self.term = term
        self.assigned = assigned
        self.uses = use_counts(walk(term))

    def unfold(self) -> Term:
        return run(self.block(self.term))

    def block(self, term: Term) -> Task[Term]:
        pending: Pending = []
        while isinstance(term, _LETS):
            if isinstance(term, s.LetRec):
                bound = yield each(self.block, term.functions)
            else:
                bound = [(yield self.statement(term.value, pending))]
            pending.append((term, bound))
            term = term.body
        result: Term = yield self.statement(term, pending)
        for let, bound in reversed(pending):
            result = self.named(let, bound, result)
        return result

    def named(self, let: Term, bound: list[Term], body: Term) -> Term:
        """A let that could not go."""
        if not isinstance(let, s.Bind):
            return rebuild(let, [*bound, body])
        if not self.uses[let.name] and not isinstance(bound[0], s.Var):
            return s.Sequence(bound[0], body, position=let.position)
        return s.Let(let.name, bound[0], body, position=let.position)

    def statement(self, term: Term, pending: Pending) -> Task[Term] | Term:
        return self.place(term, pending)

    def place(self, term: Term, pending: Pending) -> Task[Term] | Term:
        """The term, with those pending results in it that it needs first."""
        if not isinstance(term, s.Var):
            return term if type(term) is s.Const else self.compound(term, pending)
        if pending and self.uses[term.name] == 1 and term.name not in self.assigned:
            let, bound = pending[-1]
            if isinstance(let, s.Bind) and let.name == term.name and self.may_move(let):
                pending.pop()
                return bound[0]
        return term

    def may_move(self, let: s.Bind) -> bool:
        return True

    def compound(self, term: Term, pending: Pending) -> Task[Term]:
        parts = children(term)
        if isinstance(term, _FIRST_ONLY):
            return rebuild(term, [(yield self.place(parts[0], pending)), *(yield from each(self.block, parts[1:]))])
        if isinstance(term, _LETS):
            return (yield from self.block(term))
        return rebuild(term, (yield from each(self.block, parts)))


class NotationUnfolder(Unfolder):
    """The term's own operands run from left to right. The result's may run the other way."""

    def __init__(
        self, term: Term, assigned: set[str], partial: Container[int], names: Names, right_to_left: bool
    ) -> None:
        """`partial` has the ids of the calls that only collect arguments."""
        super().__init__(term, assigned)
        self.effects = movement_among(
            assigned, lambda part: (Effect.NONE, children(part)) if id(part) in partial else ANYTHING
        )
        self.names = names
        self.right_to_left = right_to_left

    def compound(self, term: Term, pending: Pending) -> Task[Term]:
        if not isinstance(term, _ORDERED):
            return (yield from super().compound(term, pending))
        parts = list(children(term))
        has_order = pending or self.right_to_left  # or else nothing can move
        serious = [index for index, part in enumerate(parts) if self.effects.of(part)] if has_order else []
        if self.right_to_left and len(serious) > 1:  # names keep the order of operands with effects
            return with_named(term, (yield from each(self.block, parts)), serious[:-1], self.names, s.Let)
        order = range(len(parts))[:: -1 if self.right_to_left else 1]
        last = order.index(serious[0]) if serious else len(parts)  # no result may move past an operand with an effect
        for turn, index in reversed(list(enumerate(order))):
            placed = self.place(parts[index], pending if turn <= last else [])
            parts[index] = placed if isinstance(placed, Term) else (yield placed)
        return rebuild(term, parts)


def with_named(
    term: Term, parts: list[Term], places: list[int], names: Names, kind: type[s.Let], right_to_left: bool = False
) -> Term:
    """The node over those parts, of which the ones at `places` are computed first."""
    fresh = {index: names.fresh("v") for index in places}
    result = rebuild(term, [s.Var(fresh[index]) if index in fresh else part for index, part in enumerate(parts)])
    named = [(name, parts[index]) for index, name in fresh.items()]
    return lets(named[::-1] if right_to_left else named, result, term.position, kind)
