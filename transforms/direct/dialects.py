"""What the rewriting writes differently in the notation and in Scheme: functions, calls, and several values."""

from collections.abc import Container, Sequence
from itertools import islice

from transforms.direct.shapes import Item, Member, Shape
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.primitives import PRIMITIVES
from twolevel.scheme import nodes as n
from twolevel.scope.binding import Names
from twolevel.term import Term, rebuild


def without(shape: Shape, items: Sequence[Item], index: int) -> tuple[Shape, list[Item]]:
    """One item less. Its level goes too, if that leaves it empty and is not the only one."""
    widths = list(shape)
    level = next(level for level in range(len(shape)) if index < sum(shape[: level + 1]))
    widths[level] -= 1
    if widths[level] == 0 and len(widths) > 1:
        del widths[level]
    return tuple(widths), [item for place, item in enumerate(items) if place != index]


def named(let: s.Let, value: Term, body: Term, assigned: Container[str]) -> Term:
    """The let over new parts. It is a `Bind` if it names a result, as a transformation must to keep that in order."""
    match value:
        case s.Var(name):
            is_result = name in assigned
        case s.Prim(operator):
            is_result = not operator.pure
        case n.HostCall():
            is_result = value.writes
        case _:
            is_result = isinstance(value, s.Assign | s.Bind | s.Reset)
    return s.Bind(let.name, value, body, position=let.position) if is_result else rebuild(let, [value, body])


def _rows(shape: Shape, items: Sequence[Item]) -> list[tuple[Item, ...]]:
    rest = iter(items)
    return [tuple(islice(rest, width)) for width in shape]


class Notation:
    def __init__(self, names: Names) -> None:
        self.names = names
        self.partial: dict[int, Term] = {}  # the calls that only collect arguments, and so have no effect

    def abstraction(
        self, shape: Shape, names: Sequence[str], body: Term, at: Position | None, spreads: bool = False
    ) -> Term:
        for row in reversed(_rows(shape, names)):
            body = s.abstraction(row, body, at)
        return body

    def application(
        self,
        callee: Term,
        shape: Shape,
        items: Sequence[Term],
        at: Position | None,
        spreads: bool = False,
        collects: bool = True,
    ) -> Term:
        if isinstance(callee, s.Builtin) and shape == (1,):
            return s.apply_builtin(callee.name, items[0], at)
        for index, row in enumerate(_rows(shape, items)):
            if index and collects:
                self.partial[id(callee)] = callee
            callee = n.Apply(callee, row, position=at) if spreads else s.application(callee, row, at)
        return callee

    def function(self, function: Member[str], body: Term) -> Term:
        """The function, which is not in CPS, over a new body."""
        return self.abstraction(function.shape, function.items, body, function.term.position, function.spreads)

    def call(self, call: Member[Term], callee: Term, arguments: Sequence[Term]) -> Term:
        """The call, which is not in CPS. An unknown function may act on its first argument."""
        return self.application(
            callee, call.shape, arguments, call.term.position, call.spreads, bool(call.group.functions)
        )

    def returning(self, function: Member[str], place: int, body: Term) -> Term:
        """The function without its continuation."""
        shape, names = without(function.shape, function.items, place)
        return self.abstraction(shape, names, body, function.term.position, function.spreads)

    def returning_call(self, call: Member[Term], place: int, callee: Term, arguments: Sequence[Term]) -> Term:
        """The call without its continuation."""
        shape, items = without(call.shape, arguments, place)
        if shape == (0,) and isinstance(callee, s.MultiLam) and not callee.parameters:
            return callee.body  # an administrative redex of Plotkin's
        return self.application(callee, shape, items, call.term.position, call.spreads)

    def pack(self, values: Sequence[Term], at: Position | None) -> Term:
        """What a function returns, where it gave these to its continuation."""
        return s.tuple_of(values, at)

    def receive(self, names: Sequence[str], computation: Term, body: Term, at: Position | None) -> Term:
        """Bind the names to what `pack` made."""
        if len(names) < 2:
            return s.Bind(names[0] if names else self.names.fresh("v"), computation, body, position=at)
        pairs = [self.names.fresh("p") for _ in names[1:]]
        seconds = [*pairs[1:], names[-1]]
        for pair, first, second in reversed(list(zip(pairs, names, seconds, strict=False))):
            body = s.Let(second, s.Prim(PRIMITIVES["snd"], (s.Var(pair),)), body)
            body = s.Let(first, s.Prim(PRIMITIVES["fst"], (s.Var(pair),)), body)
        return s.Bind(pairs[0], computation, body, position=at)

    def fresh(self, shape: Shape) -> tuple[list[str], list[Term]]:
        names = [self.names.fresh("v") for _ in range(sum(shape))]
        return names, [s.Var(name) for name in names]

    def feed(self, function: Term, shape: Shape, computation: Term, at: Position | None) -> Term:
        """Call a function, which is an atom, on what the computation gives."""
        if shape == (1,):
            return self.application(function, shape, [computation], at)
        names, variables = self.fresh(shape)
        return self.receive(names, computation, self.application(function, shape, variables, at), at)

    def jump(self, continuation: str, shape: Shape, computation: Term, at: Position | None) -> Term:
        return s.App(s.Var(continuation), computation, position=at)


class Scheme(Notation):
    def abstraction(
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
        return with_values(computation, n.Procedure(tuple(names), body), at)

    def feed(self, function: Term, shape: Shape, computation: Term, at: Position | None) -> Term:
        if function == s.Var("values") and any(shape):
            return computation
        if sum(shape) < 2:
            return super().feed(function, shape, computation, at)
        if isinstance(computation, n.HostCall) and computation.function == s.Var("values"):
            return s.application(function, computation.arguments, at)
        return with_values(computation, function, at)

    def jump(self, continuation: str, shape: Shape, computation: Term, at: Position | None) -> Term:
        return self.feed(s.Var(continuation), shape if sum(shape) > 1 else (1,), computation, at)


def with_values(computation: Term, consumer: Term, at: Position | None) -> Term:
    return n.CrossingCall(s.Var("call-with-values"), (n.Procedure((), computation), consumer), True, position=at)
