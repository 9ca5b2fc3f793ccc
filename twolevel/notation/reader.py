"""Parse, word the errors, and tell primitives from the variables that shadow them."""

import re
import unicodedata
from collections.abc import Iterable

from twolevel import syntax as s
from twolevel.datatypes import Constructor
from twolevel.errors import ParseError, Position, count
from twolevel.matching import Declare
from twolevel.notation.builder import Checked, Named, Parenthesized
from twolevel.notation.hints import with_hint
from twolevel.notation.lexicon import composed
from twolevel.notation.parser import Unexpected, parse_tokens
from twolevel.notation.printer import excerpt
from twolevel.notation.scanner import scan, with_declarations, with_separators
from twolevel.notation.words import QUOTED
from twolevel.primitives import CHECKED, CHECKING, GUARDED, Primitive, attempted
from twolevel.scope.binding import renamed
from twolevel.scope.rewriting import Rewriter, map_variables
from twolevel.term import Term, binders, walk
from twolevel.text.source import normalize
from twolevel.type_syntax import Abort, TypeApp, TypedCallCC

_PUNCTUATION = {
    **{f"_{word.upper()}": f"'{word}'" for word in ("then", "else", "in", "of", "and")},
    "_CATCH": "'%catch'",
    "_FINALLY": "'%finally'",
    "_RPAREN": "')'",
    "_RBRACKET": "']'",
    "_RBRACE": "'}'",
    "_RANGLE": "'⟩'",
    "_COMMA": "','",
    "_DOT": "'.'",
    "_ARROW": "'->'",
    "_BAR": "'|'",
    "EQUALS": "'='",
    "$END": "the end of the input",
}


def read(text: str, start: str, line: int = 1) -> Term:
    """Read a `term`, an F-omega `type` or an `ml_type`, whose text starts on that line."""
    text = normalize(text)
    tokens = with_declarations(scan(text, line)) if "type" in text else scan(text, line)
    try:
        result = parse_tokens(with_separators(tokens) if ";" in text else tokens, start, text)
    except Unexpected as error:
        token = error.token
        expected = _in_words(error.accepted)
        found = "the end of the input" if token.type == "$END" else f"'{token.text[:40]}'"
        empty = token.type == "$END" and token == next(scan(text, line))
        message = f"the input is empty; expected {expected}" if empty else f"expected {expected}, but found {found}"
        raise ParseError(message, token.position) from None
    return result if unicodedata.is_normalized("NFC", text) else _with_composed_names(result)


def _with_composed_names(term: Term) -> Term:
    """Two spellings stay two names only if the text binds both, or has a decomposed one in backquotes."""
    spellings: dict[str, set[str]] = {}
    for part in walk(term):
        quoted = [part.name] if isinstance(part, s.Var) and part.name.startswith(QUOTED) else []
        for name in (*binders(part), *quoted):
            plain = name.removeprefix(QUOTED)
            exact = [plain, composed(plain)] if name != plain else [plain]
            spellings.setdefault(composed(plain), set()).update(exact)

    def spelling(name: str) -> str:
        return name if len(spellings.get(composed(name.removeprefix(QUOTED)), ())) > 1 else composed(name)

    return map_variables(term, lambda name, _: (spelling(name), None), lambda use, _: renamed(use, spelling(use.name)))


def _in_words(accepted: set[str]) -> str:
    if "OPERATOR" in accepted:  # a term is complete, so say only what may close it
        accepted = accepted - {"EQUALS", "NAME", "INTEGER"}
    if "_DOT" in accepted or ("_IN" in accepted and "OPERATOR" not in accepted):  # one spelling is enough to name
        accepted = accepted - {"_ARROW"} - ({"_DOT"} if "_IN" in accepted else set())
    words = [word for terminal, word in _PUNCTUATION.items() if terminal in accepted]
    if "IF" in accepted and "OPERATOR" not in accepted:
        words.insert(0, "a term")
    elif "OPERATION" in accepted and "OPERATOR" not in accepted:
        words.insert(0, "a pattern, an operation")
    elif "INTEGER" in accepted:
        words.insert(0, "digits after the minus sign (write 0 - x to negate x)")
    elif "ML_VARIABLE" in accepted or ("FORALL" in accepted):
        words.insert(0, "a type")
    elif "NAME" in accepted:
        words.insert(0, "a kind" if "STAR" in accepted else "a name")
    if len(words) > 1:
        return f"{', '.join(words[:-1])} or {words[-1]}"
    return words[0] if words else _PUNCTUATION["$END"]


def read_term(text: str, primitives: Iterable[Primitive], line: int = 1) -> Term:
    try:
        term = read(text, "term", line)
    except ParseError as error:
        raise with_hint(error, normalize(text), line) from None
    own = {primitive.name: primitive for primitive in primitives}
    if re.search("|".join(map(re.escape, [QUOTED, CHECKED, "abort", "type", *s.BUILTINS, *own])), text):
        return _Resolver(own).rewrite(term)
    return term


def _applied(operator: Primitive, operands: tuple[Term, ...], at: Position | None) -> Term:
    if operator.arity == 1:
        operands = (s.tuple_of(operands, at),)
    if isinstance(operator, Constructor) and not operator.arity:
        raise ParseError(f"{operator.name} takes no argument", at)
    if operator.arity != len(operands):
        raise ParseError(f"{operator.name} takes {count(operator.arity, 'argument')}, not {len(operands)}", at)
    return s.Prim(operator, operands, position=at)


def _as_value(operator: Primitive, at: Position | None) -> Term:
    """A function that applies it; but a constructor with no field is its value."""
    parameters = [f"x{n}" for n in range(operator.arity)]
    body = s.Prim(operator, tuple(map(s.Var, parameters)), position=at)
    return body if isinstance(operator, Constructor) and not parameters else s.abstraction(parameters, body, at)


class _Resolver(Rewriter[bool | Constructor, bool]):
    """The name of a primitive, or of a constructor, means that wherever no binder shadows it."""

    def __init__(self, own: dict[str, Primitive]) -> None:
        super().__init__()
        self.own = own

    def operator(self, name: str) -> Primitive | None:
        """A constructor, or one of the user's primitives."""
        meaning = self.scope.get(name)
        if isinstance(meaning, Constructor):
            return meaning
        return None if meaning else self.own.get(name)

    def is_primitive(self, name: str) -> bool:
        return bool(self.operator(name)) or (name in s.BUILTINS and not self.scope.get(name))

    def bind(self, name: str, binder: Term, context: bool) -> tuple[str, bool]:
        return name.removeprefix(QUOTED), True

    def leave(self, term: Term, context: bool) -> Term:
        for constructor in term.declaration.constructors if isinstance(term, Declare) else ():
            self.scope.pop(constructor.name)
        return _as_value(term.operator, term.position) if isinstance(term, Named) else term

    def enter(self, term: Term, context: bool) -> tuple[Term, bool]:
        if isinstance(term, s.App | s.MultiApp):
            head = term.function
            if type(head) is s.Var and self.is_primitive(head.name):
                term = self.primitive(head.name, term)
            elif isinstance(head, Named):
                term = _applied(head.operator, term.arguments, term.position)
            elif isinstance(head, TypeApp) and isinstance(term, s.App) and self.is_typed_control(head):
                form = Abort if head.function == s.Var("abort") else TypedCallCC
                term = form(head.argument, term.argument, position=term.position)
        elif isinstance(term, Declare):
            for constructor in term.declaration.constructors:
                self.scope.push(constructor.name, constructor)
        elif isinstance(term, Checked):
            mark = GUARDED if term.name.startswith("!") else CHECKED
            own = self.own.get(term.name.removeprefix("!"))
            if (operator := attempted(own, mark) if own else CHECKING.get(CHECKED + term.name)) is None:
                usual = [name for name in CHECKING if name[1] not in "!%"]
                raise ParseError(f"expected one of {' '.join(usual)}", term.position)
            term = _applied(operator, term.operands, term.position)
        elif isinstance(term, TypeApp) and self.is_typed_control(term):
            raise ParseError(f"expected an argument after {excerpt(term, length=60)}", term.position)
        return term, context

    def inside(self, term: Term, field: str, context: bool) -> bool:
        """Whether only a variable can stand there."""
        return field in term._shape.uses

    def variable(self, term: s.Var, context: bool) -> Term:
        name = term.name
        position = term.position
        if context or not self.is_primitive(name):
            plain = type(term) is not Parenthesized and not name.startswith(QUOTED)
            return term if plain else s.Var(name.removeprefix(QUOTED), position=position)
        operator = self.operator(name)
        return _as_value(operator, position) if operator else s.Builtin(name, position=position)

    def primitive(self, name: str, call: s.Call) -> Term:
        if operator := self.operator(name):
            return _applied(operator, call.arguments, call.position)
        return s.apply_builtin(name, s.tuple_of(call.arguments, call.position), call.position)

    def is_typed_control(self, term: TypeApp) -> bool:
        head = term.function
        return type(head) is s.Var and head.name in ("callcc", "abort") and not self.scope.get(head.name)
