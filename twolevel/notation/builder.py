"""From the parts of a grammar rule to its term. There is one method for each rule of `grammar.lark`.

The parser calls a method as it reduces, so nothing recurses. The arguments are the rule's symbols, without those whose
names start with an underscore.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.datatypes import projection
from twolevel.errors import ParseError, Position, count
from twolevel.lowering.exceptions import Finally, Raise, Try
from twolevel.matching import Declare, Match
from twolevel.notation.cases import Parentheses, arm, operation_name
from twolevel.notation.declarations import WrittenDefinition, reference
from twolevel.notation.lexicon import PRECEDENCE, RIGHT_ASSOCIATIVE
from twolevel.notation.parameters import Parameter, ParameterBuilder, abstract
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
    spread: Term | None = None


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
    """`#operation`, `?primitive` or `%raise`, which may yet get its operands."""

    name: str
    form: type[Checked | Raise] | None
    position: Position

    def applied(self, operands: list[Term]) -> Term:
        if self.form is None:
            return s.Perform(self.name, s.tuple_of(operands, self.position), position=self.position)
        if self.form is Raise:
            return Raise(s.tuple_of(operands, self.position), position=self.position)
        return Checked(self.name, tuple(operands), position=self.position)


class _Definiendum(NamedTuple):
    """What stands before the `=` of a binding."""

    name: Token | Parentheses
    parameters: list[Parameter]


class _Binding(NamedTuple):
    name: Token | Parentheses
    value: Term


class _TypeBinder(NamedTuple):
    name: str
    kind: Term


_Atom = Term | _Group | _Marked
_Heading = Callable[[Term], Term]  # the start of a form that ends in a term, which it is still to be given
_Domain = Term | tuple[Term, ...]  # of a function's type
T = TypeVar("T")


def _only(kind: type[T], items: Sequence[object]) -> list[T]:
    return [item for item in items if isinstance(item, kind)]


def _type_name(token: Token) -> str:
    return ts.TYPE_PREFIX + name_of(token).removeprefix(QUOTED)


def _term(atom: _Atom) -> Term:
    if isinstance(atom, _Marked):
        return s.Lam("x", atom.applied([s.Var("x", position=atom.position)]), position=atom.position)
    if not isinstance(atom, _Group):
        return atom
    if atom.spread:
        raise ParseError("only the arguments of a function can be spread", atom.position)
    if len(atom.items) == 1 and type(only := atom.items[0]) is s.Var and only.name in s.BUILTINS:
        return Parenthesized(only.name, position=only.position)
    return s.tuple_of(atom.items, atom.position)


def _distinct(tokens: Sequence[Token]) -> list[str]:
    names: dict[str, None] = {}
    for token in tokens:
        if (name := name_of(token)) in names:
            raise ParseError(f"{token.text} is bound twice here; expected another name", token.position)
        names[name] = None
    return list(names)


def _bind_types(keyword: Token, binders: Sequence[_TypeBinder], body: Term) -> Term:
    forms: dict[str, Callable[..., Term]] = {"BIG_LAMBDA": ts.TypeLam, "FORALL": ts.Forall}
    form = forms.get(keyword.type, ts.Operator)
    for name, kind in reversed(binders):
        body = form(name, kind, body, position=keyword.position)
    return body


def _let(keyword: Token, bindings: Sequence[_Binding], body: Term) -> Term:
    form = s.Let if keyword.text == "let" else s.Def
    for name, value in reversed(bindings):
        if isinstance(name, Token):
            body = form(name_of(name), value, body, position=keyword.position)
        elif form is s.Let:
            body = Match(value, (arm(name, body),), position=keyword.position)
        else:
            raise ParseError("def binds a name, and no pattern; use let", name.position)
    return body


def _let_rec(keyword: Token, bindings: Sequence[_Binding], body: Term) -> Term:
    names = []
    for name, value in bindings:
        if not isinstance(name, Token):
            raise ParseError("let rec binds functions only; expected a name, and no pattern", name.position)
        if not isinstance(value, s.Function | s.VariadicLam):
            raise ParseError(f"let rec binds functions only; expected a function for {name.text}", value.position)
        names.append(name)
    return s.LetRec(tuple(_distinct(names)), tuple(value for _, value in bindings), body, position=keyword.position)


def _several(domain: _Domain) -> tuple[Term, ...]:
    return domain if isinstance(domain, tuple) else (domain,)


class Builder(ParameterBuilder):
    """One for each text, since it knows which constructors are in scope."""

    # Terms

    def sequence(self, first: Term, second: Term) -> Term:
        return s.Sequence(first, second, position=first.position)

    def assignment(self, name: Token, value: Term) -> Term:
        return s.Assign(name_of(name), value, position=name.position)

    def expression(self, first: Term, *rest: Token | Term) -> Term:
        """Operators and operands in turn, by Dijkstra's shunting-yard algorithm."""
        operands = [first]
        operators: list[Token] = []

        def reduce_while_tighter(level: int) -> None:
            while operators and PRECEDENCE[operators[-1].text] >= level:
                operator = operators.pop()
                right = operands.pop()
                left = operands.pop()
                if operator.text in PRIMITIVES:
                    operands.append(s.Prim(PRIMITIVES[operator.text], (left, right), position=operator.position))
                else:
                    operands.append(s.ShortCircuit(operator.text, left, right, position=operator.position))

        for item in rest:
            if isinstance(item, Token):
                level = PRECEDENCE[item.text]
                reduce_while_tighter(level + 1 if item.text in RIGHT_ASSOCIATIVE else level)
                operators.append(item)
            else:
                operands.append(item)
        reduce_while_tighter(0)
        return operands[0]

    def alone(self, atom: _Atom) -> Term:
        return _term(atom)

    def marked(self, token: Token) -> _Marked | Term:
        if token.type == "OPERATION":
            return _Marked(operation_name(token), None, token.position)
        if token.type == "RAISE":
            return _Marked("", Raise, token.position)
        if token.text in CHECKING or token.text[1] in "!%":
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

    def application(self, function: _Atom, operand: _Atom) -> Term:
        if type(function) is _Marked:
            return function.applied(
                operand.items if type(operand) is _Group and not operand.spread else [_term(operand)]
            )
        if type(operand) is _Group:
            return s.application(_term(function), operand.items, function.position, spread=operand.spread)
        return s.App(_term(function), _term(operand), position=function.position)

    def variable(self, name: Token) -> Term:
        return s.Var(name_of(name), position=name.position)

    def constant(self, token: Token) -> Term:
        if token.type in ("INTEGER", "FLOAT", "STRING"):
            return s.Const(unescaped(token) if token.type == "STRING" else number_of(token), position=token.position)
        return s.Const(NIL if token.text == "nil" else token.text == "true", position=token.position)

    def negative(self, minus: Token, number: Token) -> Term:
        return s.Const(-number_of(number), position=minus.position)

    def group(self, opening: Token, *items: Term) -> _Group:
        return _Group(list(items), opening.position)

    def spreading(self, opening: Token, *items: Term | Token) -> _Group:
        *arguments, spread = _only(Term, items)
        return _Group(arguments, opening.position, spread)

    def unit(self, opening: Token, value: Term) -> Term:
        if isinstance(value, s.Sequence):
            raise ParseError("expected one value between these brackets", opening.position)
        return s.Unit(value, position=opening.position)

    def total(self, opening: Token, body: Term) -> Term:
        return s.Total(body, position=opening.position)

    def angles(self, opening: Token, body: Term) -> Term:
        return s.Reset(body, position=opening.position)

    def reset(self, keyword: Token, body: _Atom) -> Term:
        return s.Reset(_term(body), level_of(keyword), position=keyword.position)

    def conditional(self, keyword: Token, test: Term, consequent: Term, alternative: Term) -> Term:
        return s.If(test, consequent, alternative, position=keyword.position)

    def type_application(self, function: _Atom, opening: Token, argument: Term) -> Term:
        return ts.TypeApp(_term(function), argument, position=function.position)

    # Forms that end in a term, and their headings

    def open_form(self, heading: _Heading, last: Term) -> Term:
        return heading(last)

    def bind(self, keyword: Token, name: Token, sign: Token, value: Term) -> _Heading:
        return lambda body: s.Bind(name_of(name), value, body, position=keyword.position)

    def capture(self, keyword: Token, name: Token) -> _Heading:
        if keyword.text == "escape":
            return lambda body: s.Escape(name_of(name), body, position=keyword.position)
        return lambda body: s.Shift(name_of(name), body, level_of(keyword), position=keyword.position)

    def try_catch(self, keyword: Token, body: Term, name: Token) -> _Heading:
        return lambda handler: Try(body, name_of(name), handler, position=keyword.position)

    def try_finally(self, keyword: Token, body: Term) -> _Heading:
        return lambda cleanup: Finally(body, cleanup, position=keyword.position)

    def simple_function(self, keyword: Token, name: Token) -> _Heading:
        return lambda body: s.Lam(name_of(name), body, position=keyword.position)

    def function(self, keyword: Token, *parameters: Parameter) -> _Heading:
        return partial(abstract, parameters, position=keyword.position)

    def type_function(self, keyword: Token, *binders: _TypeBinder) -> _Heading:
        return partial(_bind_types, keyword, binders)

    def declaration(self, keyword: Token, *definitions: WrittenDefinition) -> _Heading:
        declaration = self.open_declaration(definitions)

        def declared(body: Term) -> Term:
            self.close_declaration(declaration)
            return Declare(declaration, body, position=keyword.position)

        return declared

    def let(self, keyword: Token, *bindings: _Binding) -> _Heading:
        return partial(_let, keyword, bindings)

    def let_rec(self, keyword: Token, *bindings: _Binding) -> _Heading:
        return partial(_let_rec, keyword, bindings)

    def type_let(self, keyword: Token, name: Token, equals: Token, value: Term) -> _Heading:
        return lambda body: ts.TypeLet(_type_name(name), value, body, position=keyword.position)

    def definiendum(self, name: Token | Parentheses, *rest: Parameter | Token) -> _Definiendum:
        return _Definiendum(name, _only(Parameter, rest))

    def binding(self, left: _Definiendum, value: Term) -> _Binding:
        return _Binding(left.name, abstract(left.parameters, value, left.name.position))

    # The types and kinds of F-omega

    def type_binder(self, name: Token, colons: Token | None = None, kind: Term = ts.STAR) -> _TypeBinder:
        return _TypeBinder(_type_name(name), kind)

    def type_binding(self, keyword: Token, *rest: _TypeBinder | Term) -> Term:
        (body,) = _only(Term, rest)
        return _bind_types(keyword, _only(_TypeBinder, rest), body)

    def type_variable(self, name: Token) -> Term:
        return ts.TypeVar(_type_name(name), position=name.position)

    def arrow(self, domain: Term, codomain: Term) -> Term:
        return ts.Arrow(domain, codomain, position=domain.position)

    def operator_app(self, function: Term, argument: Term) -> Term:
        return ts.OperatorApp(function, argument, position=function.position)

    def parenthesized(self, opening: Token, inside: Term) -> Term:
        return inside

    def star(self, token: Token) -> Term:
        if token.text not in ("*", "Ω", "\N{OHM SIGN}"):
            raise ParseError(f"expected a kind such as * or * => *, but found '{token.text}'", token.position)
        return ts.STAR

    def kind_arrow(self, domain: Term, codomain: Term) -> Term:
        return ts.KindArrow(domain, codomain)

    # The types of Damas-Milner

    def ml_arguments(self, opening: Token, *types: Term) -> tuple[Term, ...]:
        return types

    def ml_arrow(self, domain: _Domain, result: Term) -> Term:
        return ts.MLType("->", (*_several(domain), result))

    def ml_effectful(
        self, domain: _Domain, first: Token, needs: Term, result: Term, second: Token, gives: Term
    ) -> Term:
        for sign in first, second:
            if sign.text != "/":
                raise ParseError(f"expected '/', but found '{sign.text}'", sign.position)
        return ts.MLType(ts.EFFECTFUL, (*_several(domain), needs, result, gives))

    def ml_pair(self, first: Term, star: Token, second: Term) -> Term:
        return ts.MLType("*", (first, second))

    def ml_name(self, name: Token) -> Term:
        return ts.MLType(name.text, (), position=name.position)

    def ml_constructor(self, arguments: _Domain, name: Token) -> Term:
        return ts.MLType(name.text, _several(arguments), position=name.position)
