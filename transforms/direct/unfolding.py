"""From the meta-language to a natural program: unfold each let that can go (Hatcliff and Danvy, section 6).

The results that are still to be used form a stack. A computation goes back into the place of its variable when
that is its only use, and it is on top of the stack as the operands are read from last to first. So it is
evaluated when it was, and as often.
"""

import re
from collections import Counter
from collections.abc import Container

from transforms.direct.elimination import Jump
from twolevel import syntax as s
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, each, run

Pending = list[tuple[Term, list[Term]]]  # lets, each with its translated right-hand sides
_UNNAMED = re.compile(r"[v_]\d*")
_LETS = (s.Bind, s.Let, s.Def, s.LetRec)
_FIRST_ONLY = (s.If, s.Case, s.Switch, s.ShortCircuit, s.Sequence)


class Unfolder:
    operating: tuple[type[Term], ...] = (s.App, s.MultiApp, s.Prim)  # all their children are operands

    def __init__(self, term: Term, by_name: bool = False, right_to_left: bool = False) -> None:
        self.term = term
        self.by_name = by_name
        self.backward = 1 if right_to_left else -1
        self.uses = Counter([each.name for each in walk(term) if isinstance(each, s.Var)])

    def unfold(self) -> Term:
        return run(self.block(self.term))

    def block(self, term: Term) -> Task[Term]:
        pending: Pending = []
        while isinstance(term, _LETS):
            if isinstance(term, s.Bind):
                bound = [(yield self.statement(term.value, pending))]
            elif isinstance(term, s.Def | s.LetRec) or (self.by_name and not isinstance(term, s.StrictLet)):
                bound = yield each(self.block, children(term)[:-1])
            else:
                bound = [(yield self.statement(term.value, pending))]
            pending.append((term, bound))
            term = term.body
        result: Term = yield self.statement(term, pending)
        for let, bound in reversed(pending):
            result = self.named(let, bound, result)
        return result

    def named(self, let: Term, bound: list[Term], body: Term) -> Term:
        is_statement = isinstance(let, s.Bind) and not self.uses[let.name] and _UNNAMED.fullmatch(let.name)
        if is_statement and not isinstance(bound[0], s.Var):
            return s.Sequence(bound[0], body, position=let.position)
        if isinstance(let, s.Bind) and self.by_name:  # by name, a let would not evaluate it
            return s.App(s.StrictLam(let.name, body, position=let.position), bound[0], position=let.position)
        if isinstance(let, s.Bind) or (isinstance(let, s.Def) and self.by_name):
            return s.Let(let.name, bound[0], body, position=let.position)
        return rebuild(let, [*bound, body])

    def place(self, term: Term, pending: Pending) -> Task[Term] | Term:
        """The term, with those pending results in it that it needs first."""
        if type(term) is s.Unit:
            term = term.value
        if not isinstance(term, s.Var):
            return term if type(term) is s.Const else self.compound(term, pending)
        if pending and self.uses[term.name] == 1:
            let, bound = pending[-1]
            if isinstance(let, s.Bind) and let.name == term.name and self.may_move(let):
                pending.pop()
                return bound[0]
        return term

    statement = place

    def may_move(self, let: s.Bind) -> bool:
        return True

    def compound(self, term: Term, pending: Pending) -> Task[Term]:
        parts = children(term)
        if isinstance(term, _FIRST_ONLY) or (self.by_name and isinstance(term, s.Call)):
            return rebuild(term, [(yield self.place(parts[0], pending)), *(yield from each(self.block, parts[1:]))])
        if isinstance(term, self.operating):
            return rebuild(term, (yield from self.operands(parts, pending)))
        if isinstance(term, s.Function):
            return self.function(term, (yield self.block(term.body)))
        if isinstance(term, Jump):
            return s.App(term.continuation, (yield self.place(term.value, pending)), position=term.position)
        if isinstance(term, s.Assign):
            return rebuild(term, [(yield self.place(term.value, pending)), parts[1]])
        if isinstance(term, _LETS):
            return (yield from self.block(term))
        return rebuild(term, (yield from each(self.block, parts)))

    def operands(self, terms: tuple[Term, ...], pending: Pending) -> Task[list[Term]]:
        results = []
        for term in terms[:: self.backward]:
            results.append((yield self.place(term, pending)))
        return results[:: self.backward]

    def function(self, term: s.Function, body: Term) -> Term:
        match term, body:
            case s.Lam(thunk), s.App(s.StrictLam() as strict, s.Var(forced)) if (
                thunk == forced and self.uses[thunk] == 1 and self.by_name
            ):
                return strict
        return rebuild(term, [body])


class AmongEffects(Unfolder):
    """For a term whose operands may have effects of their own, past which no result may move."""

    def __init__(self, term: Term, assigned: set[str], partial: Container[int] = ()) -> None:
        super().__init__(term)
        self.partial = partial  # the ids of calls that only collect arguments
        self.assigned = assigned
        self._inert: dict[int, bool] = {}

    def is_inert(self, term: Term) -> Task[bool] | bool:
        if (isinstance(term, s.Prim) and term.operator.pure) or id(term) in self.partial:
            return self._inert[id(term)] if id(term) in self._inert else self._all_inert(term)
        if isinstance(term, s.Var):
            return term.name not in self.assigned
        return isinstance(term, s.Const | s.Function | s.Builtin)

    def _all_inert(self, term: Term) -> Task[bool]:
        return self._inert.setdefault(id(term), all((yield from each(self.is_inert, children(term)))))

    def operands(self, terms: tuple[Term, ...], pending: Pending) -> Task[list[Term]]:
        inert = yield from each(self.is_inert, terms)
        reachable = inert.index(False) if False in inert else len(terms)
        results = []
        for index in reversed(range(len(terms))):
            results.append((yield self.place(terms[index], pending if index <= reachable else [])))
        return results[::-1]
