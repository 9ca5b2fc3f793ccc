"""Terms as the data that `figure5.lam` reads and writes."""

from typing import Any

from transforms.onepass.driver import refuse_foreign_calculus
from twolevel import syntax as s
from twolevel.errors import Position, TransformError
from twolevel.lowering import advice, describe, is_foreign
from twolevel.scope.binding import Names
from twolevel.term import Term
from twolevel.traversal import Task, each, map_children
from twolevel.values import make_list


def desugar(term: Term, names: Names) -> Task[Term]:
    """The term in figure 5's language."""
    at = term.position
    refuse_foreign_calculus(type(term), term)
    match term:
        case s.ShortCircuit():
            term = s.unfold_short_circuit(term)
        case s.Builtin():
            term = s.unfold_builtin(term)
        case s.CallCC(function):
            c = s.Var(names.fresh("c"))
            term = s.Escape(c.name, s.App(function, c, position=at), position=at)
        case s.Throw(continuation):
            x = s.Var(names.fresh("c"))
            term = s.Let(x.name, continuation, x, position=at)
    return (yield from map_children(term, lambda child: desugar(child, names)))


def _nested(*parts: Any) -> Any:
    return parts[0] if len(parts) == 1 else (parts[0], _nested(*parts[1:]))


class Codec:
    def __init__(self, names: Names) -> None:
        self.names = names
        self.positions: list[Position | None] = []
        self.generated: dict[tuple[str, int], str] = {}

    def encode(self, term: Term) -> Task[Any]:
        number = len(self.positions)
        encode = self.encode
        self.positions.append(term.position)
        fields: tuple[Any, ...]
        match term:
            case s.Var(name):
                fields = "var", name
            case s.Const(value):
                fields = "const", value
            case s.Lam() | s.MultiLam():
                fields = "lam", make_list(term.parameters), (yield encode(term.body))
            case s.App() | s.MultiApp():
                fields = "app", (yield encode(term.function)), make_list((yield each(encode, term.arguments)))
            case s.Prim(operator, operands):
                fields = ("pure" if operator.pure else "effect", operator, make_list((yield each(encode, operands))))
            case s.If(test, consequent, alternative):
                fields = "if", *(yield each(encode, (test, consequent, alternative)))
            case s.Case(scrutinee, x, left, y, right):
                fields = ("case", (yield encode(scrutinee)), (x, (yield encode(left))), (y, (yield encode(right))))
            case s.Let(name, value, body):
                fields = "let", name, (yield encode(value)), (yield encode(body))
            case s.LetRec(names, functions, body):
                fields = ("letrec", make_list(names), make_list((yield each(encode, functions))), (yield encode(body)))
            case s.Escape(name, body) | s.Shift(name, body, 1):
                fields = type(term).__name__.lower(), name, (yield encode(body))
            case s.Reset(body, 1):
                fields = "reset", (yield encode(body))
            case _:
                what = f"level {term.level}" if isinstance(term, s.Shift | s.Reset) else describe(term)
                hint = advice(term) if is_foreign(term) else "use onepass"
                raise TransformError(f"figure 5 has no rule for {what}; {hint}", term.position)
        return _nested(fields[0], number, *fields[1:])

    def name(self, name: str | tuple[str, int]) -> str:
        if isinstance(name, str):
            return name
        if name not in self.generated:
            self.generated[name] = self.names.fresh(name[0])
        return self.generated[name]

    def decode(self, data: Any) -> Task[Term]:
        tag, (number, parts) = data
        at = self.positions[number]
        decode = self.decode
        name = self.name
        match tag, parts:
            case "var", x:
                return s.Var(name(x), position=at)
            case "const", value:
                return s.Const(value, position=at)
            case "lam", (xs, body):
                return s.abstraction(list(map(name, xs)), (yield decode(body)), at)
            case "app", (function, arguments):
                return s.application((yield decode(function)), (yield each(decode, arguments)), at)
            case "if", (test, branches):
                return s.If(*(yield each(decode, (test, *branches))), position=at)
            case "case", (scrutinee, ((x, left), (y, right))):
                return s.Case((yield decode(scrutinee)), x, (yield decode(left)), y, (yield decode(right)), position=at)
            case "let", (x, (value, body)):
                return s.Let(name(x), (yield decode(value)), (yield decode(body)), position=at)
            case "letrec", (fs, (functions, body)):
                return s.LetRec(tuple(fs), tuple((yield each(decode, functions))), (yield decode(body)), position=at)
        operator, operands = parts
        return s.Prim(operator, tuple((yield each(decode, operands))), position=at)
