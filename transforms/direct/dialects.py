"""What the equations write differently in the notation and in Scheme: functions, calls, and several values."""

from collections.abc import Container, Sequence

from transforms.direct.reading import Member, Shape, rows
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import lets, part
from twolevel.scheme import nodes as n
from twolevel.scope.binding import Names
from twolevel.term import Term


class Notation:
    is_scheme = False

    def __init__(self, names: Names) -> None:
        self.names = names
        self.partial: dict[int, Term] = {}  # the calls that only collect arguments, and so have no effect

    def abstraction(self, levels: list[list[str]], body: Term, at: Position | None, spreads: bool = False) -> Term:
        for row in reversed(levels):
            body = s.abstraction(row, body, at)
        return body

    def application(self, callee: Term, levels: list[list[Term]], at: Position | None, collects: bool = True) -> Term:
        if isinstance(callee, s.Builtin) and list(map(len, levels)) == [1]:
            return s.apply_builtin(callee.name, levels[0][0], at)
        for index, row in enumerate(levels):
            if index and collects:
                self.partial[id(callee)] = callee
            callee = s.application(callee, row, at)
        return callee

    def function(self, function: Member[str], body: Term, place: int | None = None) -> Term:
        """The function over a new body, without the continuation in that place."""
        levels = rows(function.shape, function.items, place)
        return self.abstraction(levels, body, function.term.position, function.spreads)

    def call(self, call: Member[Term], callee: Term, arguments: Sequence[Term], place: int | None = None) -> Term:
        """The call over new parts, without the continuation in that place."""
        levels = rows(call.shape, arguments, place)
        if call.spreads:
            return n.Apply(callee, tuple(levels[0]), position=call.term.position)
        if place == 0 and call.shape == (1,) and isinstance(callee, s.MultiLam) and not callee.parameters:
            return callee.body  # an administrative redex of Plotkin's
        is_known = place is not None or bool(call.group.functions)  # or else it may act on its first argument
        return self.application(callee, levels, call.term.position, collects=is_known)

    def names_result(self, value: Term, assigned: Container[str], is_direct: bool) -> bool:
        """Whether a let of the value may be one that a transformation wrote, to keep the order of effects."""
        match value:
            case s.Var(name):
                return not is_direct and name in assigned
            case s.Prim(operator):
                return not (is_direct or operator.pure)
            case n.HostCall():
                return not is_direct and value.writes
        return not is_direct and isinstance(value, s.Assign | s.Bind | s.Reset)

    def pack(self, values: Sequence[Term], at: Position | None) -> Term:
        """What a function returns, where it gave these to its continuation."""
        return s.tuple_of(values, at)

    def receive(self, names: Sequence[str], computation: Term, body: Term, at: Position | None) -> Term:
        """Bind the names to what `pack` made."""
        if len(names) < 2:
            return s.Bind(names[0] if names else self.names.fresh("v"), computation, body, position=at)
        pairs = [self.names.fresh("p") for _ in names[1:]]
        for pair, first, second in reversed(list(zip(pairs, names, [*pairs[1:], names[-1]], strict=False))):
            body = lets([(first, part("fst", s.Var(pair))), (second, part("snd", s.Var(pair)))], body)
        return s.Bind(pairs[0], computation, body, position=at)

    def fresh(self, shape: Shape) -> tuple[list[str], list[Term]]:
        names = [self.names.fresh("v") for _ in range(sum(shape))]
        return names, [s.Var(name) for name in names]

    def feed(self, function: Term, shape: Shape, computation: Term, at: Position | None) -> Term:
        """Call a function, which is an atom, on what the computation gives."""
        if shape == (1,):
            return self.application(function, [[computation]], at)
        names, variables = self.fresh(shape)
        return self.receive(names, computation, self.application(function, rows(shape, variables), at), at)

    def jump(self, continuation: str, shape: Shape, computation: Term, at: Position | None) -> Term:
        return s.App(s.Var(continuation), computation, position=at)


class Scheme(Notation):
    is_scheme = True

    def __init__(self, names: Names, may_be_generated: bool) -> None:
        super().__init__(names)
        self.may_be_generated = may_be_generated

    def abstraction(self, levels: list[list[str]], body: Term, at: Position | None, spreads: bool = False) -> Term:
        return n.Procedure(tuple(levels[0]), body, spreads, position=at)

    def names_result(self, value: Term, assigned: Container[str], is_direct: bool) -> bool:
        if self.may_be_generated:  # `onepass` names any operand
            return not isinstance(value, s.Function)
        return super().names_result(value, assigned, is_direct)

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
