"""The second pass: contract the administrative redexes, and no others.

Each administrative variable has a name of its own and is used once, so one table serves as the
environment and nothing is copied. Where branches share a continuation, it is named instead.
"""

from collections.abc import Container

from twolevel.scope.binding import Names
from twolevel.staging import app
from twolevel.syntax import App, Lam, Let, Var
from twolevel.term import Term
from twolevel.traversal import Task, map_children, run


class Reducer:
    def __init__(
        self,
        names: Names,
        administrative: Container[str],
        continuations: Container[str],
        joins: dict[int, tuple[str, Term]],
    ) -> None:
        self.names = names
        self.administrative = administrative
        self.continuations = continuations
        self.joins = joins
        self.arguments: dict[str, Term] = {}
        self.contractions = 0

    def reduce(self, term: Term) -> Term:
        return run(self.visit(term))

    def lookup(self, term: Term) -> Term:
        return self.arguments.get(term.name, term) if type(term) is Var else term

    def visit(self, term: Term) -> Task[Term] | Term:
        term = self.lookup(term)
        while type(term) is App and id(term) not in self.joins:
            function = self.lookup(term.function)
            if type(function) is not Lam or function.parameter not in self.administrative:
                return self.residual_call(term, function)
            self.contractions += 1
            if self.is_identity(function):  # the one continuation that may be used twice
                term = self.lookup(term.argument)
            else:
                self.arguments[function.parameter] = self.lookup(term.argument)
                term = self.lookup(function.body)
        if type(term) is Var:
            return term
        return self.joined(term) if id(term) in self.joins else map_children(term, self.visit)

    def residual_call(self, term: App, function: Term) -> Task[Term]:
        function = yield self.visit(function)
        argument = yield self.visit(term.argument)
        if type(function) is Lam and type(term.function) is Var and term.function.name in self.continuations:
            return Let(function.parameter, argument, function.body, position=function.position)  # the user's let
        return app(function, argument, term.position)

    def joined(self, term: Term) -> Task[Term]:
        k, _ = self.joins.pop(id(term))
        continuation = self.lookup(Var(k))
        if type(continuation) is not Lam or self.is_identity(continuation):
            unshared: Term = yield self.visit(term)
            return unshared
        join = self.arguments[k] = Var(self.names.fresh("k"))
        return Let(join.name, (yield self.visit(continuation)), (yield self.visit(term)), position=term.position)

    def is_identity(self, function: Lam) -> bool:
        name = function.parameter
        body = function.body
        return type(body) is Var and body.name == name and name in self.administrative
