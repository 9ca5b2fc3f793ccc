"""One method for each rule of the grammar. The parser calls them as it reduces, so nothing recurses."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import LimitError, ParseError, Position
from twolevel.notation.lexicon import PRECEDENCE, RIGHT_ASSOCIATIVE, composed, stray_character
from twolevel.notation.scanner import Token
from twolevel.primitives import PRIMITIVES
from twolevel.term import Term, node
from twolevel.values import NIL, switch_key

MAX_DIGITS = 100_000
MAX_LEVEL = 1_000_000
QUOTED = "`"  # marks a backquoted name, so that it is not taken for a primitive's

_UNESCAPED = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", '"': '"', "`": "`"}
_ESCAPE = re.compile(r"\\(?:u\{([0-9a-fA-F]{1,6})\}|(.))")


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


class _Marked(NamedTuple):
    """`#operation` or `?primitive`, which may yet get its operands."""

    sign: str
    name: str
    position: Position

    def applied(self, operands: list[Term]) -> Term:
        if self.sign == "#":
            return s.Perform(self.name, s.tuple_of(operands, self.position), position=self.position)
        return Checked(self.name, tuple(operands), position=self.position)


class _Parameter(NamedTuple):
    form: Any  # the class of the function
    names: str | tuple[str, ...]
    annotation: tuple[Term, ...] = ()


def _within(token: Token, offset: int) -> Position:
    return Position(token.position.line, token.position.column + offset)


def _unescape(token: Token) -> str:
    def character(match: re.Match[str]) -> str:
        code = int(match[1], 16) if match[1] else None
        if code is not None and code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF:
            return chr(code)
        if match[2] in _UNESCAPED:
            return _UNESCAPED[match[2]]
        message = rf"unknown escape {match[0]}; expected \n, \t, \r, \\, \" or a code such as \u{{e9}}"
        raise ParseError(message, _within(token, match.start() + 1))

    return _ESCAPE.sub(character, token.text[1:-1])


def _name(token: Token) -> str:
    text = token.text
    if text[0] == "`":
        return QUOTED + _unescape(token)
    if not text.isascii() and (index := stray_character(text)) is not None:
        raise ParseError(f"unexpected character {text[index]!r} in a name", _within(token, index))
    return text


def _type_name(token: Token) -> str:
    return ts.TYPE_PREFIX + _name(token).removeprefix(QUOTED)


def _number(token: Token) -> int | float:
    text = token.text
    if token.type == "FLOAT":
        return float(text)
    if not (text.isascii() and text.isdigit()):
        raise ParseError("expected an integer, written in digits alone", token.position)
    if len(text) > MAX_DIGITS:
        raise LimitError(f"the integer is too long: the limit is {MAX_DIGITS:,} digits", token.position)
    return int(text if len(text) < 600 else Decimal(text))  # int refuses long strings


def _level(token: Token) -> int:
    level = int(token.text[5:20] or 1)
    if not 1 <= level <= MAX_LEVEL or len(token.text) > 20:
        raise ParseError(f"expected a level from 1 to {MAX_LEVEL:,}", token.position)
    return level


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
        if (name := _name(token)) in names:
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


class Builder:
    def open_form(self, items: list[Any]) -> Term:
        (method, *heading), last = items
        result: Term = method(self, [*heading, last])
        return result

    def sequence(self, items: list[Term]) -> Term:
        return s.Sequence(*items, position=items[0].position)

    def assignment(self, items: list[Any]) -> Term:
        return s.Assign(_name(items[0]), items[1], position=items[0].position)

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

    def marked(self, items: list[Token]) -> "_Marked":
        (token,) = items
        name = "/" if token.text == "?/" else _name(Token("NAME", token.text[1:], _within(token, 1)))
        name = name[1:] if name.startswith(QUOTED) else composed(name)
        if not name:
            raise ParseError("expected a name here", _within(token, 1))
        return _Marked(token.text[0], name, token.position)

    def application(self, items: list[Any]) -> Term:
        function, operand = items
        if type(function) is _Marked:
            return function.applied(operand.items if type(operand) is _Group else [_term(operand)])
        if type(operand) is _Group:
            return s.application(_term(function), operand.items, function.position)
        return s.App(_term(function), _term(operand), position=function.position)

    def variable(self, items: list[Token]) -> Term:
        return s.Var(_name(items[0]), position=items[0].position)

    def constant(self, items: list[Token]) -> Term:
        (token,) = items
        if token.type in ("INTEGER", "FLOAT", "STRING"):
            return s.Const(_unescape(token) if token.type == "STRING" else _number(token), position=token.position)
        return s.Const(NIL if token.text == "nil" else token.text == "true", position=token.position)

    def negative(self, items: list[Token]) -> Term:
        return s.Const(-_number(items[1]), position=items[0].position)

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
        return s.Bind(_name(name), value, body, position=keyword.position)

    def angles(self, items: list[Any]) -> Term:
        return s.Reset(items[1], position=items[0].position)

    def reset(self, items: list[Any]) -> Term:
        return s.Reset(_term(items[1]), _level(items[0]), position=items[0].position)

    @_heading
    def capture(self, items: list[Any]) -> Term:
        keyword, name, body = items
        if keyword.text == "escape":
            return s.Escape(_name(name), body, position=keyword.position)
        return s.Shift(_name(name), body, _level(keyword), position=keyword.position)

    @_heading
    def simple_function(self, items: list[Any]) -> Term:
        return s.Lam(_name(items[1]), items[2], position=items[0].position)

    @_heading
    def function(self, items: list[Any]) -> Term:
        return _abstract(items[1:-1], items[-1], items[0].position)

    def plain(self, items: list[Token]) -> _Parameter:
        return _Parameter(s.Lam, _name(items[0]))

    def strict(self, items: list[Token]) -> _Parameter:
        return _Parameter(s.StrictLam, _name(items[0]))

    def several(self, items: list[Token]) -> _Parameter:
        names = _distinct(items[1:])
        return _Parameter(s.Lam, names[0]) if len(names) == 1 else _Parameter(s.MultiLam, tuple(names))

    def typed(self, items: list[Any]) -> _Parameter:
        return _Parameter(ts.TypedLam, _name(items[-2]), (items[-1],))

    def conditional(self, items: list[Any]) -> Term:
        return s.If(*items[1:], position=items[0].position)

    def pattern(self, items: list[Any]) -> Token:
        if items[0].text not in ("inl", "inr"):
            raise ParseError(f"expected 'inl' or 'inr', but found '{items[0].text}'", items[0].position)
        return Token(items[0].text, _name(items[1]), items[0].position)  # one small thing, as it may wait long

    @_heading
    def case(self, items: list[Any]) -> Term:
        keyword, scrutinee, left, left_body, right, right_body = items
        if left.type == right.type:
            raise ParseError("expected one branch for 'inl' and one for 'inr'", right.position)
        if left.type == "inr":
            left, left_body, right, right_body = right, right_body, left, left_body
        return s.Case(scrutinee, left.text, left_body, right.text, right_body, position=keyword.position)

    def arm(self, items: list[Any]) -> s.Clause | tuple[Term, Term]:
        first, *names, body = items
        if not names:
            return _term(first), body
        continuation = _name(names[1]) if names[1:] else None
        return s.Clause(self.marked([first]).name, _name(names[0]), continuation, body, position=first.position)

    @_heading
    def arms(self, items: list[Any]) -> Term:
        keyword, subject, *arms, name, last = items
        seen = set()
        for arm in arms:
            head: Any = arm if isinstance(arm, s.Clause) else arm[0]
            key = head.operation if isinstance(arm, s.Clause) else switch_key(head.value)
            if type(arm) is not type(arms[0]):
                raise ParseError("a case has arms for constants, or for operations, but not both", head.position)
            if key in seen:
                raise ParseError("an arm before this one takes the same; expected another", head.position)
            seen.add(key)
        if arms and isinstance(arms[0], s.Clause):
            return s.Handle(subject, tuple(arms), _name(name), last, position=keyword.position)
        constants, branches = tuple(arm[0].value for arm in arms), tuple(arm[1] for arm in arms)
        return s.Switch(subject, constants, branches, _name(name), last, position=keyword.position)

    def binding(self, items: list[Any]) -> tuple[Token, Term]:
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
            result = form(_name(name), value, result, position=keyword.position)
        return result

    @_heading
    def let_rec(self, items: list[Any]) -> Term:
        keyword, *bindings, body = items
        for name, value in bindings:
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
