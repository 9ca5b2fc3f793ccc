"""Unfolding for Scheme, whose hosts choose the order of operands: a result moves only where that cannot show."""

from itertools import accumulate

from transforms.analysis.flow import Values, effects
from transforms.direct.analysis import CallAnalysis
from transforms.direct.groups import AnyCall
from transforms.direct.unfolding import Pending, Unfolder
from twolevel import syntax as s
from twolevel.operators.effects import INERT, READING, Effect, Effects, Evaluation
from twolevel.scheme import nodes as n
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task


class _Writers(CallAnalysis):
    """A procedure that comes from elsewhere may do anything."""

    def __init__(self, program: Term, host: dict[str, bool], whole: bool) -> None:
        self.program = program
        self.whole = whole
        super().__init__(program, host)

    def finish(self) -> None:
        super().finish()
        functions = [part for part in walk(self.program) if isinstance(part, s.Function)]
        given = [] if self.whole else [self.named(name) for each in functions for name in each.parameters]
        seen = {self.classes[id(each)].find() for each in functions}
        unseen = {values for values in map(Values.find, self.classes.values()) if values not in seen}
        for values in (*unseen, *given, *self.free.values(), *self.direct):
            self.flow.causes(values, self.flow.any_effect, None)


class Nester(Unfolder):
    def __init__(self, program: Term, host: dict[str, bool], assigned: set[str], whole: bool) -> None:
        super().__init__(program, assigned)
        self.classes = _Writers(program, host, whole).classes
        self.effects = Effects(self.evaluation)
        self.filled: dict[int, Effect] = {}  # of each statement, with the results that have gone into it
        self.beside = Effect.NONE  # of the operands beside the place that is being filled
        self.moved = Effect.NONE  # of the results that have gone into this statement

    def evaluation(self, term: Term) -> Evaluation:
        if isinstance(term, s.Var | n.Literal | s.Function):
            return READING if isinstance(term, s.Var) and term.name in self.assigned else INERT
        if isinstance(term, AnyCall):
            writes = bool(effects(self.classes[id(term)]))
        elif isinstance(term, n.HostCall):
            writes = term.writes
        else:
            writes = not isinstance(term, s.If | s.Let | s.Bind | s.LetRec)
        return Effect.WRITES if writes else Effect.READS, children(term)

    def statement(self, term: Term, pending: Pending) -> Task[Term]:
        outside = (self.beside, self.moved)
        self.beside = Effect.NONE
        self.moved = Effect.NONE
        result: Term = yield self.place(term, pending)
        self.filled[id(term)] = max(self.effects.of(term), self.moved)
        self.beside, self.moved = outside
        return result

    def may_move(self, let: s.Bind) -> bool:
        own = self.filled[id(let.value)]
        others = max(self.beside, self.moved)
        if own and others and max(own, others) > Effect.READS:
            return False
        self.moved = max(self.moved, own)
        return True

    def operands(self, terms: tuple[Term, ...], pending: Pending) -> Task[list[Term]]:
        own = list(map(self.effects.of, terms))
        outside = self.beside
        earlier = list(accumulate(own, max, initial=outside))
        later = Effect.NONE
        results = []
        for index in reversed(range(len(terms))):
            self.beside = max(earlier[index], later)
            results.append((yield self.place(terms[index], pending)))
            later = max(later, own[index])
        self.beside = outside
        return results[::-1]

    def compound(self, term: Term, pending: Pending) -> Task[Term]:
        if isinstance(term, n.Assign):  # its variable is not read
            return rebuild(term, [term.variable, (yield self.place(term.value, pending))])
        if isinstance(term, AnyCall | n.HostCall | n.Define):
            return rebuild(term, (yield from self.operands(children(term), pending)))
        return (yield from super().compound(term, pending))

    def named(self, let: Term, bound: list[Term], body: Term) -> Term:
        if isinstance(let, s.LetRec):
            return rebuild(let, [*bound, body])
        assert isinstance(let, s.Bind | s.Let)
        value = bound[0]
        variable = s.Var(let.name)
        if not self.uses[let.name] and isinstance(let, s.Bind | n.Begin):
            return (
                body if isinstance(value, s.Var | n.Literal) else n.Begin(let.name, value, body, position=let.position)
            )
        if isinstance(body, s.If) and self.uses[let.name] == 2 and body.test == variable == body.consequent:
            return n.Or(value, body.alternative, position=let.position)
        return s.Let(let.name, value, body, position=let.position)
