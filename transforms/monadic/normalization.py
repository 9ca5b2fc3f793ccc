"""let.beta, let.eta and let.assoc (figure 5) in one pass, and let.ctxt (section 5) on request.

The pass carries the let that waits for each computation, so it rotates nothing. It stops at a conditional:
`let x <= if ... in M` is the join point for M, and comes out as one in CPS and in A-normal form.
"""

from collections.abc import Container
from typing import NamedTuple

from transforms.analysis.movement import movement_among
from transforms.analysis.variables import use_counts
from transforms.monadic.language import is_suspended
from twolevel import syntax as s
from twolevel.operators.effects import Effect
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Apart
from twolevel.staging import Stage
from twolevel.term import Term, children, rebuild, walk


class Waiting(NamedTuple):
    """`let x <= [·] in M`, inside the rest of the context."""

    bind: s.Bind
    outer: "Waiting | None"


class Normalizer(Stage):
    def __init__(self, apart: Apart, term: Term, compact: bool, kept: Container[str]) -> None:
        self.apart = apart
        self.term = term
        super().__init__(self.apart.names)
        self.compact = compact
        self.kept = kept
        parts = list(walk(term))
        self.uses = use_counts(parts)
        self.assigned = assigned_names(parts)
        self.reads = movement_among(self.assigned, lambda part: (Effect.NONE, children(part)))
        self.values: dict[str, Term] = {}  # still to be normalized, at their one use

    def normalize(self) -> Term:
        return self.build(self.computation, self.term, None)

    def lookup(self, term: Term) -> Term:
        return self.values.get(term.name, term) if isinstance(term, s.Var) else term

    def value(self, term: Term) -> Term:
        term = self.lookup(term)
        if type(term) in (s.Var, s.Const):
            return term
        if is_suspended(term):
            return self.computation(term, None)
        if isinstance(term, s.Function):
            return rebuild(term, [self.computation(term.body, None)])
        if isinstance(term, s.Total):
            return s.Total(self.over_values(term.body), position=term.position)
        return self.over_values(term)

    def over_values(self, term: Term) -> Term:
        return rebuild(term, [self.apply(self.value, child) for child in children(term)])

    def computation(self, term: Term, context: Waiting | None) -> Term:
        return self.apply(lambda term: self.in_context(term, context), term)

    def in_context(self, term: Term, context: Waiting | None) -> Term:
        atomic: Term
        match term:
            case s.Bind(_, first):  # let.assoc
                return self.computation(first, Waiting(term, context))
            case s.Unit(value) if context:
                return self.returned(self.lookup(value), context)
            case s.Unit(value):
                return s.Unit(self.value(value), position=term.position)
            case s.Let() | s.LetRec():
                *bound, body = children(term)
                return rebuild(
                    term, [*[self.apply(self.value, each) for each in bound], self.computation(body, context)]
                )
            case s.If() | s.Case() | s.Switch():
                test, *arms = children(term)
                atomic = rebuild(term, [self.value(test), *[self.computation(arm, None) for arm in arms]])
            case s.App() | s.MultiApp() if (
                self.compact and context and isinstance(callee := self.lookup(term.function), s.Function)
            ):
                function = rebuild(callee, [self.computation(callee.body, context)])  # let.ctxt
                return rebuild(term, [function, *[self.apply(self.value, each) for each in term.arguments]])
            case s.Assign(name, value):
                atomic = s.Assign(name, self.value(value), position=term.position)
            case _:
                atomic = self.over_values(self.lookup(term))
        if context is None:
            return atomic
        bind = context.bind

        def sequence(rest: Term) -> Term:
            returns = isinstance(rest, s.Unit) and isinstance(rest.value, s.Var) and rest.value.name == bind.name
            return atomic if returns else rebuild(bind, [atomic, rest])  # let.eta

        return self.inspect(lambda: self.computation(bind.body, context.outer), sequence)

    def returned(self, value: Term, context: Waiting) -> Term:
        """let.beta, unless it would copy code or undo one of the user's lets."""
        bind = context.bind
        cheap = isinstance(value, (s.Var, s.Const)) or (self.uses[bind.name] <= 1 and not is_suspended(value))
        if self.assigned:  # a location stays, and so does a read of one
            cheap &= bind.name not in self.assigned and not self.reads.of(value)
        if cheap and self.apart.originals.get(bind.name, bind.name) not in self.kept:
            self.values[bind.name] = value
            return self.computation(bind.body, context.outer)
        return s.Let(bind.name, self.value(value), self.computation(bind.body, context.outer), position=bind.position)
