"""The four translations of types (definition 5.1)."""

from twolevel import type_syntax as ts
from twolevel.scope.binding import free_occurrences, substitute
from twolevel.term import Term
from twolevel.traversal import Task, map_children, run


class TypeTranslation:
    def __init__(self, by_name: bool, standard: bool, answer: Term) -> None:
        self.by_name = by_name
        self.standard = standard
        self.answer = answer
        self._free = frozenset(free_occurrences(answer))
        self._done: dict[int, tuple[Term, Term]] = {}  # a shared type is translated once

    def continuation(self, value: Term) -> Term:
        return ts.Arrow(value, self.answer)

    def computation(self, value: Term) -> Term:
        """|A|, given A*."""
        return self.continuation(self.continuation(value))

    def parameter(self, value: Term) -> Term:
        return self.computation(value) if self.by_name else value

    def value(self, source: Term) -> Term:
        """A*"""
        return run(self._star(source))

    def _star(self, source: Term) -> Task[Term]:
        if id(source) not in self._done:
            safe = source
            if isinstance(source, ts.Forall | ts.Operator) and source.name in self._free:
                safe = substitute(source, {"": self.answer})  # renames the binder, which would capture the answer
            result = yield map_children(safe, self._star)
            if isinstance(result, ts.Arrow):
                result = ts.Arrow(self.parameter(result.domain), self.computation(result.codomain))
            elif isinstance(result, ts.Forall) and self.standard:
                result = ts.Forall(result.name, result.kind, self.computation(result.body))
            self._done[id(source)] = result, source
        return self._done[id(source)][0]
