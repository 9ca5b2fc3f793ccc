"""Run the LALR parser, word its errors, and tell primitives from the variables that shadow them."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from lark import Lark, UnexpectedCharacters, UnexpectedToken

from twolevel import syntax as s
from twolevel.errors import ParseError, Position, count
from twolevel.notation.builder import QUOTED, Builder, Parenthesized, at
from twolevel.primitives import Primitive
from twolevel.source import end_of, normalize
from twolevel.term import Term
from twolevel.traversal import Scope, Task, each, run
from twolevel.type_syntax import Abort, TypeApp, TypedCallCC

_PUNCTUATION = {
    **{f"_{word.upper()}": f"'{word}'" for word in ("then", "else", "in", "of", "and")},
    **{"_RPAREN": "')'", "_RBRACKET": "']'", "_RBRACE": "'}'", "_RANGLE": "'⟩'", "_COMMA": "','"},
    **{"_DOT": "'.'", "_ARROW": "'->'", "_BAR": "'|'", "EQUALS": "'='", "$END": "the end of the input"},
}


@cache
def _parser(start: str) -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic", start=start, transformer=Builder())


def read(text: str, start: str) -> Term:
    """Read a `term`, an F-omega `type` or an `ml_type`."""
    text = normalize(text)
    try:
        result: object = _parser(start).parse(text)
    except UnexpectedCharacters as error:
        message = f"unexpected character {error.char!r}"
        if error.char in '"`':
            message = f"unterminated {'string' if error.char != '`' else 'name'}; expected a closing {error.char}"
        raise ParseError(message, Position(error.line, error.column)) from None
    except UnexpectedToken as error:
        raise _unexpected(error, text) from None
    assert isinstance(result, Term)
    return result


def _unexpected(error: UnexpectedToken, text: str) -> ParseError:
    token, stack = error.token, error.interactive_parser.parser_state.state_stack
    expected = _in_words(error.interactive_parser.accepts())
    if token.type != "$END":
        return ParseError(f"expected {expected}, but found '{token[:40]}'", at(token))
    if len(stack) == 1:
        return ParseError(f"the input is empty; expected {expected}", Position(1, 1))
    end = Position(token.end_line, token.end_column) if token.end_line else end_of(text)
    return ParseError(f"expected {expected}, but found the end of the input", end)


def _in_words(accepted: set[str]) -> str:
    if "OPERATOR" in accepted:  # a term is complete, so say only what may close it
        accepted = accepted - {"EQUALS", "NAME", "INTEGER"}
    words = [word for terminal, word in _PUNCTUATION.items() if terminal in accepted]
    if "IF" in accepted and "OPERATOR" not in accepted:
        words.insert(0, "a term")
    elif "INTEGER" in accepted:
        words.insert(0, "digits after the minus sign (write 0 - x to negate x)")
    elif "ML_VARIABLE" in accepted or ("FORALL" in accepted):
        words.insert(0, "a type")
    elif "NAME" in accepted:
        words.insert(0, "a kind" if "STAR" in accepted else "a name")
    if len(words) > 1:
        return f"{', '.join(words[:-1])} or {words[-1]}"
    return words[0] if words else _PUNCTUATION["$END"]


def read_term(text: str, primitives: Iterable[Primitive]) -> Term:
    term = read(text, "term")
    own = {primitive.name: primitive for primitive in primitives}
    if re.search("|".join(map(re.escape, [QUOTED, "abort", *s.BUILTINS, *own])), text):
        return run(_Resolver(own).visit(term))
    return term


class _Resolver:
    """A primitive's name means the primitive wherever no binder shadows it."""

    def __init__(self, own: dict[str, Primitive]) -> None:
        self.own = own
        self.shadowed: Scope[bool] = Scope()

    def is_primitive(self, name: str) -> bool:
        return (name in s.BUILTINS or name in self.own) and not self.shadowed.get(name)

    def visit(self, term: Term, field: str = "") -> Task[Term] | Term:
        if isinstance(term, s.Var):
            return self.variable(term)
        if isinstance(term, s.Call):
            head = term.function
            if type(head) is s.Var and self.is_primitive(head.name):
                return self.primitive(head.name, term)
            if isinstance(head, TypeApp) and isinstance(term, s.App) and self.is_typed_control(head):
                return self.typed_control(head, term)
        if isinstance(term, TypeApp) and self.is_typed_control(term):
            raise ParseError(f"expected an argument after {term}", term.position)
        return self.shadowed.descend(term, lambda name: (name.removeprefix(QUOTED), True), self.visit)

    def variable(self, term: s.Var) -> Term:
        name, position = term.name, term.position
        if not self.is_primitive(name):
            plain = type(term) is not Parenthesized and not name.startswith(QUOTED)
            return term if plain else s.Var(name.removeprefix(QUOTED), position=position)
        if name not in self.own:
            return s.Builtin(name, position=position)
        parameters = [f"x{n}" for n in range(self.own[name].arity)]
        body = s.Prim(self.own[name], tuple(map(s.Var, parameters)), position=position)
        return s.abstraction(parameters, body, position)

    def primitive(self, name: str, call: s.Call) -> Task[Term]:
        operands = yield each(self.visit, call.arguments)
        if name not in self.own:
            return s.apply_builtin(name, s.tuple_of(operands, call.position), call.position)
        arity = self.own[name].arity
        if arity == 1:
            operands = [s.tuple_of(operands, call.position)]
        if arity != len(operands):
            raise ParseError(f"{name} takes {count(arity, 'argument')}, not {len(operands)}", call.position)
        return s.Prim(self.own[name], tuple(operands), position=call.position)

    def is_typed_control(self, term: TypeApp) -> bool:
        head = term.function
        return type(head) is s.Var and head.name in ("callcc", "abort") and not self.shadowed.get(head.name)

    def typed_control(self, head: TypeApp, call: s.App) -> Task[Term]:
        form = Abort if head.function == s.Var("abort") else TypedCallCC
        return form(head.argument, (yield self.visit(call.argument)), position=call.position)
