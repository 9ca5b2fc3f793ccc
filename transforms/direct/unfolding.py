"""From the meta-language to a natural program: unfold each let that can go (Hatcliff and Danvy, section 6).

The results that are still to be used form a stack. A computation goes back into the place of its variable when
that is its only use, and it is on top of the stack as the operands are read from last to first. So it is
evaluated when it was, and as often.
"""

from collections import Counter

from transforms.direct.elimination import Jump
from twolevel import syntax as s
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, each, run

Pending = list[tuple[Term, list[Term]]]  # lets, each with its translated right-hand sides


class Unfolder:
    def __init__(self, term: Term, by_name: bool, right_to_left: bool) -> None:
        self.term = term
        self.by_name = by_name
        self.backward = 1 if right_to_left else -1
        self.uses = Counter(each.name for each in walk(term) if isinstance(each, s.Var))

    def unfold(self) -> Term:
        return run(self.block(self.term))

    def block(self, term: Term) -> Task[Term]:
        pending: Pending = []
        while isinstance(term, s.Bind | s.Let | s.Def | s.LetRec):
            if isinstance(term, s.Bind):
                bound = [(yield self.computation(term.value, pending))]
            elif isinstance(term, s.Def):
                bound = [(yield self.block(term.value))]
            else:
                bound = yield self.operands(children(term)[:-1], [] if self.by_name else pending)
            pending.append((term, bound))
            term = term.body
        result: Term = yield self.computation(term, pending)
        for let, bound in reversed(pending):
            result = self.named(let, bound, result)
        return result

    def named(self, let: Term, bound: list[Term], body: Term) -> Term:
        if isinstance(let, s.Bind) and self.by_name:  # by name, a let would not evaluate it
            return s.App(s.StrictLam(let.name, body, position=let.position), bound[0], position=let.position)
        if isinstance(let, s.Bind) or (isinstance(let, s.Def) and self.by_name):
            return s.Let(let.name, bound[0], body, position=let.position)
        return rebuild(let, [*bound, body])

    def computation(self, term: Term, pending: Pending) -> Task[Term]:
        match term:
            case s.Unit(value):
                return (yield from self.value(value, pending))
            case s.Var():
                return term
            case s.Prim():
                return (yield from self.value(term, pending))
            case Jump(continuation, value):
                return s.App(continuation, (yield self.value(value, pending)), position=term.position)
            case s.App(function) | s.MultiApp(function) if self.by_name:
                return rebuild(term, [(yield self.value(function, pending)), *(yield each(self.block, term.arguments))])
            case s.App() | s.MultiApp():
                return rebuild(term, (yield self.operands(children(term), pending)))
            case s.If(test, left, right) | s.Case(test, _, left, _, right):
                return rebuild(term, [(yield self.value(test, pending)), *(yield each(self.block, (left, right)))])
            case s.Escape(_, body) | s.Shift(_, body) | s.Reset(body):
                return rebuild(term, [(yield self.block(body))])
        return (yield from self.block(term))

    def operands(self, terms: tuple[Term, ...], pending: Pending) -> Task[list[Term]]:
        results = yield from each(lambda term: self.value(term, pending), terms[:: self.backward])
        return results[:: self.backward]

    def value(self, term: Term, pending: Pending) -> Task[Term]:
        match term:
            case s.Var(name) if pending and self.uses[name] == 1:
                let, bound = pending[-1]
                if isinstance(let, s.Bind) and let.name == name:
                    pending.pop()
                    return bound[0]
            case s.Lam() | s.MultiLam():
                return self.function(term, (yield self.block(term.body)))
            case s.Prim(_, operands):
                return rebuild(term, (yield self.operands(operands, pending)))
            case s.ShortCircuit(_, left, right):
                return rebuild(term, [(yield self.value(left, pending)), (yield self.value(right, []))])
        return term

    def function(self, term: s.Function, body: Term) -> Term:
        match term, body:
            case s.Lam(thunk), s.App(s.StrictLam() as strict, s.Var(forced)) if (
                thunk == forced and self.uses[thunk] == 1
            ):
                return strict
        return rebuild(term, [body])
