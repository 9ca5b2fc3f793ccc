"""Short ways to write the terms that rewrites make."""

from collections.abc import Callable, Iterable

from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.primitives import PRIMITIVES
from twolevel.scope.binding import Names, names_for
from twolevel.term import Term, walk

UNIT = s.Const(())
Definitions = list[tuple[str, Term]]


def lets(
    definitions: Iterable[tuple[str, Term]],
    body: Term,
    position: Position | None = None,
    kind: type[s.Let | s.Bind] = s.Let,
) -> Term:
    """The body under a let for each definition, with the first one outermost."""
    for name, value in reversed(list(definitions)):
        body = kind(name, value, body, position=position)
    return body


def primitive(name: str, *operands: Term) -> Term:
    return s.Prim(PRIMITIVES[name], operands)


def part(path: str, whole: Term) -> Term:
    """`part("fst snd", M)` is `fst (snd M)`."""
    for name in reversed(path.split()):
        whole = s.Prim(PRIMITIVES[name], (whole,), position=whole.position)
    return whole


def clauses_in(term: Term) -> list[s.Clause]:
    return [each for each in walk(term) if isinstance(each, s.Clause)]


def operations_in(term: Term) -> list[str]:
    """Each that it performs or handles, once."""
    return list(dict.fromkeys(each.operation for each in walk(term) if isinstance(each, s.Perform | s.Clause)))


class Builder:
    """Each method binds a fresh variable, by value, and gives it to a function that makes its scope."""

    def __init__(self, term: Term) -> None:
        self.names = names_for(term)
        self.operations = Names(operations_in(term))

    def let(self, value: Term, body: Callable[[s.Var], Term], hint: str = "v") -> Term:
        name = self.names.fresh(hint)
        return s.StrictLet(name, value, body(s.Var(name)))

    def case(self, either: Term, left: Callable[[s.Var], Term], right: Callable[[s.Var], Term]) -> Term:
        a, b = self.names.fresh("v"), self.names.fresh("e")
        return s.Case(either, a, left(s.Var(a)), b, right(s.Var(b)), position=either.position)

    def function(self, body: Callable[[s.Var], Term]) -> Term:
        name = self.names.fresh("v")
        return s.StrictLam(name, body(s.Var(name)))

    def clause(self, operation: str, body: Callable[[s.Var], Term]) -> s.Clause:
        name = self.names.fresh("e")
        return s.Clause(operation, name, None, body(s.Var(name)))

    def resuming(self, operation: str, body: Callable[[s.Var, s.Var], Term]) -> s.Clause:
        name, k = self.names.fresh("x"), self.names.fresh("k")
        return s.Clause(operation, name, k, body(s.Var(name), s.Var(k)))

    def answering(self, operation: str, answer: Term) -> s.Clause:
        return self.resuming(operation, lambda _, k: s.App(k, answer))

    def handle(self, body: Term, clauses: Iterable[s.Clause]) -> Term:
        name = self.names.fresh("v")
        return s.Handle(body, tuple(clauses), name, s.Var(name))
