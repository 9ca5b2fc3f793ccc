"""Plotkin's transformation is the two-level one with nothing static.

With `[[M]] κ` built as an application of `λk. ...` instead of being reduced, the one-pass rules are
Danvy and Filinski's figures 1 and 6, and they extend to the whole language in the same way:

    [[x]]     = λk. k x                                   by name  x
    [[λx. M]] = λk. k (λx. [[M]])
    [[M N]]   = λk. [[M]] (λm. [[N]] (λn. m n k))         by name  λk. [[M]] (λm. m [[N]] k)
"""

from collections.abc import Callable

from transforms.onepass.continuations import Binding, Continuation, Dynamic
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from transforms.plotkin.reduction import Reducer
from twolevel.errors import Position
from twolevel.scope.binding import Names
from twolevel.staging import app
from twolevel.syntax import Var
from twolevel.term import Term


class Naive(Transformer):
    def __init__(self, rules: Rules, names: Names, options: Options) -> None:
        super().__init__(rules, names, options)
        self.administrative: set[str] = set()  # the parameters of the lambdas that the rules introduce
        self.continuations: set[str] = set()  # those of them that stand for continuations
        self.joins: dict[int, tuple[str, Term]] = {}  # the nodes that use a continuation twice, by id

    def cps(self, term: Term, kappa: Continuation) -> Term:
        return app(self.suspend(term), self.reify(kappa, term.position), term.position)

    def suspend(self, term: Term) -> Term:
        if self.holds_computation(term):
            return super().suspend(term)
        k = self.fresh("k", term.position)
        self.administrative.add(k.name)
        self.continuations.add(k.name)
        return self.close(k.name, self.apply_rule(term, Dynamic(k)), term.position)

    def lam(self, body: Callable[[Var], Term], hint: str = "v", position: Position | None = None) -> Term:
        variable = self.fresh(hint, position)
        self.administrative.add(variable.name)
        return self.close(variable.name, self.apply(body, variable), position)

    def share(self, kappa: Continuation, use: Callable[[Continuation], Term], position: Position | None = None) -> Term:
        site = super().share(kappa, use, position)
        if isinstance(kappa, Dynamic):
            self.joins[id(site)] = kappa.variable.name, site
        return site

    def compose(self, computation: Term, kappa: Continuation) -> Term:
        # `k M` would invite the second pass to substitute M, which is not a value.
        self.composed = True
        return self.perform(computation, kappa)

    def is_immediate(self, kappa: Continuation) -> bool:
        return False  # the second pass moves whatever a continuation is given

    def discarding(self, body: Callable[[], Term], position: Position | None = None) -> Continuation:
        return Binding(self.fresh("_").name, body, position)

    def reducer(self) -> Reducer:
        """The second pass, for what this one has built."""
        return Reducer(self.names, self.administrative, self.continuations, self.joins)
