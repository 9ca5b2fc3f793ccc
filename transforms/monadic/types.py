"""The meta-language's types (figure 4): `'a comp` is a computation, and every other type is of values."""

from typing import Any

from twolevel import syntax as s
from twolevel.term import Term
from twolevel.traversal import Task
from twolevel.types.ml import Environment, Inference, solve
from twolevel.types.unification import Cell, constructor


def infer(term: Term, environment: Environment | None = None) -> Term:
    """The principal type of a term of the meta-language."""
    return solve(MonadicInference, term, environment, "name", False).principal


class MonadicInference(Inference):
    """A call returns a computation, unless it is marked total."""

    def computation(self, result: Cell | None = None) -> Cell:
        return constructor("comp", result or self.fresh())

    def infer(self, term: Term) -> Task[Cell]:
        total = isinstance(term, s.Total)
        cell = yield from super().infer(term.body if isinstance(term, s.Total) else term)
        if isinstance(term, s.Assign) or (isinstance(term, s.Prim) and not term.operator.pure):
            return self.computation(cell)
        if isinstance(term, s.Call | s.If | s.Case | s.Switch | s.Let | s.LetRec) and not total:
            self.expect(self.computation(), cell, term)
        elif isinstance(term, s.Function):
            self.expect(self.computation(), cell.arguments[-1], term.body)
        return cell

    def other(self, term: Term) -> Any:
        return self.monadic(term) if isinstance(term, s.Unit | s.Bind) else super().other(term)

    def monadic(self, term: s.Unit | s.Bind) -> Task[Cell]:
        if isinstance(term, s.Unit):
            return self.computation((yield self.infer(term.value)))
        bound = self.fresh()
        result = self.computation()
        yield self.against(self.computation(bound), term.value)
        self.expect(result, (yield self.under({term.name: bound}, term.body)), term.body)
        return result
