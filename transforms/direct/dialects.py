"""What the two languages write differently: functions, calls, and several values."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from transforms.direct.elimination import objection
from twolevel import syntax as s
from twolevel.binding import Names
from twolevel.errors import Position, TransformError
from twolevel.primitives import PRIMITIVES
from twolevel.scheme import nodes as n
from twolevel.term import Term

Shape = tuple[int, ...]


def without(shape: Shape, items: Sequence[Any], index: int) -> tuple[Shape, list[Any]]:
    """One item less. Its level goes too, if that leaves it empty and is not the only one."""
    widths, level, offset = list(shape), 0, index
    while offset >= widths[level]:
        level, offset = level + 1, offset - widths[level]
    widths[level : level + 1] = [widths[level] - 1] if widths[level] > 1 or len(widths) == 1 else []
    return tuple(widths), [*items[:index], *items[index + 1 :]]


def _rows(shape: Shape, items: Sequence[Any]) -> list[tuple[Any, ...]]:
    rest = iter(items)
    return [tuple(islice(rest, width)) for width in shape]


class Notation:
    is_scheme = False

    def __init__(self, names: Names) -> None:
        self.names = names
        self.partial: dict[int, Term] = {}  # the calls that are not the last of their row

    def function(
        self, shape: Shape, names: Sequence[str], body: Term, at: Position | None, spreads: bool = False
    ) -> Term:
        for row in reversed(_rows(shape, names)):
            body = s.abstraction(row, body, at)
        return body

    def call(
        self, callee: Term, shape: Shape, items: Sequence[Term], at: Position | None, spreads: bool = False
    ) -> Term:
        if isinstance(callee, s.Builtin) and shape == (1,):
            return s.apply_builtin(callee.name, items[0], at)
        for index, row in enumerate(_rows(shape, items)):
            if index:
                self.partial[id(callee)] = callee
            callee = n.Apply(callee, row, position=at) if spreads else s.application(callee, row, at)
        return callee

    def pack(self, values: Sequence[Term], at: Position | None) -> Term:
        """What a function returns, where it gave these to its continuation."""
        return s.tuple_of(values, at)

    def receive(self, names: Sequence[str], computation: Term, body: Term, at: Position | None) -> Term:
        if len(names) == 1:
            return s.Bind(names[0], computation, body, position=at)
        wholes = [self.names.fresh("p" if names else "v") for _ in names[1:] or "v"] + list(names[-1:])
        for name, whole, rest in reversed(list(zip(names[:-1], wholes, wholes[1:], strict=False))):
            first, second = (s.Prim(PRIMITIVES[part], (s.Var(whole),)) for part in ("fst", "snd"))
            body = s.Let(name, first, s.Let(rest, second, body))
        return s.Bind(wholes[0], computation, body, position=at)

    def objection(self, term: Term, problem: str) -> TransformError:
        return objection(term, problem)

    def fresh(self, shape: Shape) -> tuple[list[str], list[Term]]:
        names = [self.names.fresh("v") for _ in range(sum(shape))]
        return names, [s.Var(name) for name in names]

    def feed(self, function: Term, shape: Shape, computation: Term, at: Position | None) -> Term:
        """Call a function, which is an atom, on what the computation gives."""
        if shape == (1,):
            return self.call(function, shape, [computation], at)
        names, variables = self.fresh(shape)
        return self.receive(names, computation, self.call(function, shape, variables, at), at)

    def jump(self, continuation: str, shape: Shape, computation: Term, at: Position | None) -> Term:
        return s.App(s.Var(continuation), computation, position=at)


class Scheme(Notation):
    is_scheme = True

    def objection(self, term: Term, problem: str) -> TransformError:
        return TransformError(f"not in CPS: {problem}", term.position)

    def function(
        self, shape: Shape, names: Sequence[str], body: Term, at: Position | None, spreads: bool = False
    ) -> Term:
        return n.Procedure(tuple(names), body, spreads, position=at)

    def pack(self, values: Sequence[Term], at: Position | None) -> Term:
        if len(values) > 1:
            return n.HostCall(s.Var("values"), tuple(values), False, position=at)
        return values[0] if values else n.UNSPECIFIED

    def receive(self, names: Sequence[str], computation: Term, body: Term, at: Position | None) -> Term:
        if len(names) < 2:
            return super().receive(names, computation, body, at)
        return _with_values(computation, n.Procedure(tuple(names), body), at)

    def feed(self, function: Term, shape: Shape, computation: Term, at: Position | None) -> Term:
        if function == s.Var("values") and any(shape):
            return computation
        if sum(shape) < 2:
            return super().feed(function, shape, computation, at)
        if isinstance(computation, n.HostCall) and computation.function == s.Var("values"):
            return s.application(function, computation.arguments, at)
        return _with_values(computation, function, at)

    def jump(self, continuation: str, shape: Shape, computation: Term, at: Position | None) -> Term:
        return self.feed(s.Var(continuation), shape if sum(shape) > 1 else (1,), computation, at)


def _with_values(computation: Term, consumer: Term, at: Position | None) -> Term:
    return n.CrossingCall(s.Var("call-with-values"), (n.Procedure((), computation), consumer), True, position=at)
