"""The four terms of an explanation. Their marks are recorded by the transformations as they run."""

from collections.abc import Callable
from itertools import count
from typing import Literal, NamedTuple

from transforms.onepass.continuations import Binding, Continuation, Discarding, Dynamic, Empty, Immediate
from transforms.onepass.driver import RULES, one_pass, prepare
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from transforms.plotkin.naive import Naive
from twolevel import errors
from twolevel.errors import LimitError, Position
from twolevel.lowering import lower
from twolevel.scope.binding import Names
from twolevel.staging import app
from twolevel.syntax import App, Lam, Var
from twolevel.term import Term, children, rebuild, size, walk
from twolevel.traversal import Task, each, run

MAX_NODES = 500
Style = Literal["plain", "redex", "static", "dynamic"]


class Panel(NamedTuple):
    """The line of each node's position is the number, in the order of `walk`, of the source node that it came from."""

    title: str
    note: str
    term: Term
    style: Callable[[Term], Style] = lambda term: "plain"


class Unreduced(Transformer):
    """The one-pass rules, with the static lambdas and applications written down instead of carried out."""

    def __init__(self, rules: Rules, names: Names, options: Options) -> None:
        super().__init__(rules, names, options)
        self.static: set[str] = set()  # the parameters of static lambdas
        self.closures: set[str] = set()  # those that stand for static lambdas themselves

    def cps(self, term: Term, kappa: Continuation) -> Term:
        if isinstance(kappa, Binding | Discarding | Empty | Immediate):
            return self.apply_rule(term, kappa)
        at = term.position
        if isinstance(kappa, Dynamic):
            return app(self.static_lam(lambda k: self.apply_rule(term, Dynamic(k)), "k", at), kappa.variable, at)

        def body(c: Var) -> Term:
            self.closures.add(c.name)
            return self.apply_rule(term, lambda value: app(c, value, at))

        return app(self.static_lam(body, "c", at), self.static_lam(kappa, "m", at), at)

    def static_lam(self, body: Callable[[Var], Term], hint: str, position: Position | None) -> Term:
        variable = self.fresh(hint, position)
        self.static.add(variable.name)
        return self.close(variable.name, self.apply(body, variable), position)

    def forwarded(self, name: str, body: Term) -> Term | None:
        return None

    def style(self, term: Term) -> Style:
        head = term.function if isinstance(term, App) else term
        static = (
            head.parameter in self.static
            if isinstance(head, Lam)
            else isinstance(head, Var) and head.name in self.closures
        )
        return "static" if static else "dynamic"


def _numbered(term: Term) -> Term:
    numbers = count()

    def visit(term: Term) -> Task[Term]:
        position = Position(next(numbers), 0)
        return rebuild(term, (yield each(visit, children(term))), position=position)

    return run(visit(term))


def panels(term: Term, options: Options) -> list[Panel]:
    term = lower(term)
    if (nodes := size(term)) > MAX_NODES:
        raise LimitError(f"the term has {nodes:,} nodes, and the limit for explain is {MAX_NODES}", term.position)
    table = RULES[options.strategy]
    one_pass(term, table, options)  # while an error can still give the real position
    source = _numbered(term)
    naive, resolved = prepare(source, table, options, Naive, naive=True)
    plotkin = naive.transform(resolved)
    heads = [each.function for each in walk(plotkin) if isinstance(each, App)]
    redexes = {id(head) for head in heads if isinstance(head, Lam) and head.parameter in naive.administrative}
    reducer = naive.reducer()
    reducer.reduce(plotkin)
    unreduced, resolved = prepare(source, table, options, Unreduced)
    two_level = unreduced.transform(resolved)
    transformer, resolved = prepare(source, table, options, Transformer)
    result = transformer.transform(resolved)
    counted = f"{len(redexes)} administrative redex{'' if len(redexes) == 1 else 'es'}"
    return [
        Panel("Source", f"size {nodes}", source),
        Panel(
            "Plotkin",
            f"size {size(plotkin)}; {counted}, which take {errors.count(reducer.contractions, 'step')} to remove",
            plotkin,
            lambda term: "redex" if id(term) in redexes else "plain",
        ),
        Panel(
            "Two-level",
            "the transformer runs the static part, and builds the dynamic part",
            two_level,
            unreduced.style,
        ),
        Panel("One-pass", f"size {size(result)}; no administrative redex", result),
    ]
