"""One method for each rule of the grammar. The parser calls them as it reduces, so nothing recurses."""

from collections.abc import Callable
from typing import Any, NamedTuple

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.datatypes import projection
from twolevel.errors import ParseError, Position, count
from twolevel.matching import Declare, Match
from twolevel.notation.cases import CaseBuilder, Parentheses, arm, operation_name
from twolevel.notation.declarations import reference
from twolevel.notation.lexicon import PRECEDENCE, RIGHT_ASSOCIATIVE
from twolevel.notation.scanner import Token
from twolevel.notation.words import QUOTED, level_of, name_of, number_of, unescaped
from twolevel.primitives import CHECKING, PRIMITIVES, Primitive
from twolevel.term import Term, node
from twolevel.values import NIL


@node()
class Parenthesized(s.Var):
    """`(fst)`: the function value, even when an argument follows."""


class _Group(NamedTuple):
    """Parentheses: the arguments of a call, or else a tuple."""

    items: list[Term]
    position: Position


@node("operands")
class Checked(Term):
    """`?q (...)`, until the reader knows which primitive `q` is."""

    name: str
    operands: tuple[Term, ...]


@node()
class Named(Term):
    """`?A` or `?A.1`, until the reader knows whether it is applied."""

    operator: Primitive


class _Marked(NamedTuple):
    """`#operation` or `?primitive`, which may yet get its operands."""

    name: str
    form: type[Checked] | None
    position: Position

    def applied(self, operands: list[Term]) -> Term:
        if self.form is None:
            return s.Perform(self.name, s.tuple_of(operands, self.position), position=self.position)
        return self.form(self.name, tuple(operands), position=self.position)


class _Parameter(NamedTuple):
    form: Any  # the class of the function
    names: str | tuple[str, ...]
    annotation: tuple[Term, ...] = ()


def _type_name(token: Token) -> str:
    return ts.TYPE_PREFIX + name_of(token).removeprefix(QUOTED)


def _term(atom: Term | _Group | _Marked) -> Term:
    if isinstance(atom, _Marked):
        return s.Lam("x", atom.applied([s.Var("x", position=atom.position)]), position=atom.position)
    if not isinstance(atom, _Group):
        return atom
    if len(atom.items) == 1 and type(only := atom.items[0]) is s.Var and only.name in s.BUILTINS:
        return Parenthesized(only.name, position=only.position)
    return s.tuple_of(atom.items, atom.position)


def _distinct(tokens: list[Token]) -> list[str]:
    names: dict[str, None] = {}
    for token in tokens:
        if (name := name_of(token)) in names:
            raise ParseError(f"{token.text} is bound twice here; expected another name", token.position)
        names[name] = None
    return list(names)


def _abstract(parameters: list[_Parameter], body: Term, position: Position) -> Term:
    for form, names, annotation in reversed(parameters):
        body = form(names, body, *annotation, position=position)
    return body


def _heading(method: Callable[[Any, list[Any]], Term]) -> Callable[[Any, list[Any]], tuple[Any, ...]]:
    """Put a method off until `open_form` has the term that ends its form."""
    return lambda builder, items: (method, *items)


class Builder(CaseBuilder):
    """One for each text, since it knows which constructors are in scope."""

    def open_form(self, items: list[Any]) -> Term:
        (method, *heading), last = items
        result: Term = method(self, [*heading, last])
        return result

    def sequence(self, items: list[Term]) -> Term:
        return s.Sequence(*items, position=items[0].position)

    def assignment(self, items: list[Any]) -> Term:
        return s.Assign(name_of(items[0]), items[1], position=items[0].position)

    def expression(self, items: list[Any]) -> Term:
        operands: list[Term] = [items[0]]
        operators: list[Token] = []

        def reduce_while_tighter(level: int) -> None:
            while operators and PRECEDENCE[operators[-1].text] >= level:
                operator, right, left = operators.pop(), operands.pop(), operands.pop()
                if operator.text in PRIMITIVES:
                    operands.append(s.Prim(PRIMITIVES[operator.text], (left, right), position=operator.position))
                else:
                    operands.append(s.ShortCircuit(operator.text, left, right, position=operator.position))

        for operator, operand in zip(items[1::2], items[2::2], strict=True):
            reduce_while_tighter(PRECEDENCE[operator.text] + (operator.text in RIGHT_ASSOCIATIVE))
            operators.append(operator)
            operands.append(operand)
        reduce_while_tighter(0)
        return operands[0]

    def alone(self, items: list[Any]) -> Term:
        return _term(items[0])

    def marked(self, items: list[Token]) -> "_Marked | Term":
        (token,) = items
        if token.type == "OPERATION":
            return _Marked(operation_name(token), None, token.position)
        if token.text in CHECKING:
            return _Marked(token.text[1:], Checked, token.position)
        wanted = reference(token)
        constructor = self.constructor_for(wanted, token.position)
        if constructor is None and wanted.field is None:
            return _Marked(wanted.name, Checked, token.position)
        if constructor is None:
            raise self.no_constructor(token)
        if wanted.field is None:
            return Named(constructor, position=token.position)
        if not 1 <= wanted.field <= constructor.arity:
            raise ParseError(f"{wanted.name} has {count(constructor.arity, 'field')}", token.position)
        return Named(projection(constructor, wanted.field - 1), position=token.position)

    def application(self, items: list[Any]) -> Term:
        function, operand = items
        if type(function) is _Marked:
            return function.applied(operand.items if type(operand) is _Group else [_term(operand)])
        if type(operand) is _Group:
            return s.application(_term(function), operand.items, function.position)
        return s.App(_term(function), _term(operand), position=function.position)

    def variable(self, items: list[Token]) -> Term:
        return s.Var(name_of(items[0]), position=items[0].position)

    def constant(self, items: list[Token]) -> Term:
        (token,) = items
        if token.type in ("INTEGER", "FLOAT", "STRING"):
            return s.Const(unescaped(token) if token.type == "STRING" else number_of(token), position=token.position)
        return s.Const(NIL if token.text == "nil" else token.text == "true", position=token.position)

    def negative(self, items: list[Token]) -> Term:
        return s.Const(-number_of(items[1]), position=items[0].position)

    def group(self, items: list[Any]) -> _Group:
        return _Group(items[1:], items[0].position)

    def unit(self, items: list[Any]) -> Term:
        if isinstance(items[1], s.Sequence):
            raise ParseError("expected one value between these brackets", items[0].position)
        return s.Unit(items[1], position=items[0].position)

    def total(self, items: list[Any]) -> Term:
        return s.Total(items[1], position=items[0].position)

    @_heading
    def bind(self, items: list[Any]) -> Term:
        keyword, name, _, value, body = items
        return s.Bind(name_of(name), value, body, position=keyword.position)

    def angles(self, items: list[Any]) -> Term:
        return s.Reset(items[1], position=items[0].position)

    def reset(self, items: list[Any]) -> Term:
        return s.Reset(_term(items[1]), level_of(items[0]), position=items[0].position)

    @_heading
    def capture(self, items: list[Any]) -> Term:
        keyword, name, body = items
        if keyword.text == "escape":
            return s.Escape(name_of(name), body, position=keyword.position)
        return s.Shift(name_of(name), body, level_of(keyword), position=keyword.position)

    @_heading
    def simple_function(self, items: list[Any]) -> Term:
        return s.Lam(name_of(items[1]), items[2], position=items[0].position)

    @_heading
    def function(self, items: list[Any]) -> Term:
        return _abstract(items[1:-1], items[-1], items[0].position)

    def plain(self, items: list[Token]) -> _Parameter:
        return _Parameter(s.Lam, name_of(items[0]))

    def strict(self, items: list[Token]) -> _Parameter:
        return _Parameter(s.StrictLam, name_of(items[0]))

    def several(self, items: list[Token]) -> _Parameter:
        names = _distinct(items[1:])
        return _Parameter(s.Lam, names[0]) if len(names) == 1 else _Parameter(s.MultiLam, tuple(names))

    def typed(self, items: list[Any]) -> _Parameter:
        return _Parameter(ts.TypedLam, name_of(items[-2]), (items[-1],))

    def conditional(self, items: list[Any]) -> Term:
        return s.If(*items[1:], position=items[0].position)

    def declaration(self, items: list[Any]) -> tuple[Any, ...]:
        return Builder.declared, items[0], self.open_declaration(items[1:])

    def declared(self, items: list[Any]) -> Term:
        keyword, declaration, body = items
        self.close_declaration(declaration)
        return Declare(declaration, body, position=keyword.position)

    def binding(self, items: list[Any]) -> tuple[Token | Parentheses, Term]:
        (name, *parameters, _), value = items
        return name, _abstract(parameters, value, name.position)

    def definiendum(self, items: list[Any]) -> list[Any]:
        return items

    @_heading
    def let(self, items: list[Any]) -> Term:
        keyword, *bindings, body = items
        form = s.Let if keyword.text == "let" else s.Def
        result: Term = body
        for name, value in reversed(bindings):
            if isinstance(name, Token):
                result = form(name_of(name), value, result, position=keyword.position)
            elif form is s.Let:
                result = Match(value, (arm(name, result),), position=keyword.position)
            else:
                raise ParseError("def binds a name, and no pattern; use let", name.position)
        return result

    @_heading
    def let_rec(self, items: list[Any]) -> Term:
        keyword, *bindings, body = items
        for name, value in bindings:
            if not isinstance(name, Token):
                raise ParseError("let rec binds functions only; expected a name, and no pattern", name.position)
            if not isinstance(value, s.Function):
                raise ParseError(f"let rec binds functions only; expected a function for {name.text}", value.position)
        names = _distinct([name for name, _ in bindings])
        return s.LetRec(tuple(names), tuple(value for _, value in bindings), body, position=keyword.position)

    def type_application(self, items: list[Any]) -> Term:
        function, _, argument = items
        return ts.TypeApp(_term(function), argument, position=function.position)

    @_heading
    def type_let(self, items: list[Any]) -> Term:
        keyword, name, _, value, body = items
        return ts.TypeLet(_type_name(name), value, body, position=keyword.position)

    def type_binder(self, items: list[Any]) -> tuple[str, Term]:
        return _type_name(items[0]), items[2] if len(items) > 1 else ts.STAR

    def type_binding(self, items: list[Any]) -> Term:
        keyword, *binders, body = items
        forms: dict[str, Any] = {"BIG_LAMBDA": ts.TypeLam, "FORALL": ts.Forall}
        result: Term = body
        for name, kind in reversed(binders):
            result = forms.get(keyword.type, ts.Operator)(name, kind, result, position=keyword.position)
        return result

    type_function = _heading(type_binding)

    def type_variable(self, items: list[Token]) -> Term:
        return ts.TypeVar(_type_name(items[0]), position=items[0].position)

    def arrow(self, items: list[Term]) -> Term:
        return ts.Arrow(*items, position=items[0].position)

    def operator_app(self, items: list[Term]) -> Term:
        return ts.OperatorApp(*items, position=items[0].position)

    def parenthesized(self, items: list[Term]) -> Term:
        return items[1]

    def star(self, items: list[Token]) -> Term:
        if items[0].text not in ("*", "Ω", "\N{OHM SIGN}"):
            raise ParseError(f"expected a kind such as * or * => *, but found '{items[0].text}'", items[0].position)
        return ts.STAR

    def kind_arrow(self, items: list[Term]) -> Term:
        return ts.KindArrow(*items)

    def ml_arguments(self, items: list[Any]) -> tuple[Term, ...]:
        return tuple(items[1:])

    def ml_arrow(self, items: list[Any]) -> Term:
        domain, result = items
        return ts.MLType("->", (*domain, result) if type(domain) is tuple else (domain, result))

    def ml_effectful(self, items: list[Any]) -> Term:
        domain, first, needs, result, second, gives = items
        for sign in first, second:
            if sign.text != "/":
                raise ParseError(f"expected '/', but found '{sign.text}'", sign.position)
        return ts.MLType(ts.EFFECTFUL, (*(domain if type(domain) is tuple else [domain]), needs, result, gives))

    def ml_pair(self, items: list[Any]) -> Term:
        return ts.MLType("*", (items[0], items[2]))

    def ml_constructor(self, items: list[Any]) -> Term:
        arguments = items[0] if type(items[0]) is tuple else tuple(items[:-1])
        return ts.MLType(items[-1].text, arguments, position=items[-1].position)
