"""Texts that parse, but most likely not as their writer meant. Their reading stays, so these are only warnings."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

from twolevel.errors import ParseError, Position
from twolevel.matching import Declare, Match
from twolevel.notation.hints import COMMENT, LIST, SCHEME
from twolevel.notation.match_warnings import match_warnings
from twolevel.notation.scanner import Token, scan
from twolevel.scope.binding import free_variables, survey
from twolevel.syntax import Bind
from twolevel.term import Term, walk

_ATOMS = {"NAME", "INTEGER", "FLOAT", "STRING", "TRUE", "FALSE", "NIL"}
_ENDS = {*_ATOMS, "_RPAREN", "_RBRACKET", "_RBRACE", "_RANGLE"}
_STARTS = {*_ATOMS, "LPAREN", "LAMBDA", "BIG_LAMBDA", "FUN", "LET", "LETREC", "DEF", "IF", "CASE", "ESCAPE", "SHIFT"}
_STARTS |= {"RESET", "OPERATION", "LANGLE", "TRY", "RAISE"}
_SCHEME_HEADS = ("define", "display", "begin", "import", "write", "newline", "cond", "cons", "car", "cdr", "list")
_NEW_TERM = (
    "this is read as an argument of the term before it; indent it if it is one, put ; between the two, "
    "or give --each for a term on each line"
)


def doubts(text: str, term: Term, line: int = 1) -> Iterator[ParseError]:
    """Those about matches, and then the first of each other kind. `term` is what the text was read as."""
    if re.search(r"\bcase\b|(?:\blet|;)\s*\(", text) or Match in survey(term)[1]:
        yield from match_warnings(term)
    seen = set()
    for message, token in _doubts(text, term, line):
        if message not in seen:
            seen.add(message)
            yield ParseError(message, token.position)
        if message == SCHEME:
            return


def _doubts(text: str, term: Term, line: int) -> Iterator[tuple[str, Token]]:
    free = cache(lambda: free_variables(term))
    is_monadic = cache(lambda: Bind in survey(term)[1])
    constructors = cache(lambda: _constructors(term))
    recent: deque[Token] = deque([Token("", "", Position(1, 1))] * 5, maxlen=5)
    heading: list[Token] = []  # the names that start a line
    depth = 0
    for token in scan(text, line):
        kind = token.type
        last = recent[-1]
        if kind == "NAME":
            if token.text in _SCHEME_HEADS and (recent[-2].type, last.type) == ("", "LPAREN"):
                if not re.search(r"[,\\λ]", text):
                    yield SCHEME, last
            elif token.text == "or" and last.type in _ENDS and "or" in free():
                yield "or is read as a variable; write || for it, and && for and", token
            elif token.text == "cc" and (recent[-2].text, last.text) == ("call", "/") and _touch(recent[-2], token, 5):
                yield "call/cc is read as a division; write callcc f, or escape k in M", recent[-2]
        elif kind == "_RPAREN":
            depth -= 1
            if [each.type for each in recent][1:] in (
                ["RESET", "LPAREN", word, "LPAREN"] for word in ("FUN", "LAMBDA")
            ):
                yield "this resets a function, which is not called; write reset (M), with no fun ()", recent[1]
        elif kind == "LBRACKET" and (last.type == "CONS" or (last.type not in _ENDS and not is_monadic())):
            yield f"this is read as a computation of the meta-language; {LIST}", token
        elif kind == "LPAREN" and recent[-2].type == "LET" and last.text in constructors():
            advice = f"to take a value apart, write let ({last.text} (...)) = ..."
            yield f"this defines a function that is named {last.text}; {advice}", last
        if _is_comment(recent, token, free):
            yield f"this is read as an operation; {COMMENT}", last if last.type == "OPERATION" else recent[-2]
        starts_line = token.position.line > last.position.line or not last.type
        if starts_line and not depth and token.position.column == 1 and last.type in _ENDS and kind in _STARTS:
            yield _NEW_TERM, token
        if kind == "EQUALS" and heading[1:] and all(each.text in free() for each in heading):
            yield (
                f"this is read as a comparison; to define {heading[0].text}, write let {heading[0].text} ... in",
                heading[0],
            )
        if kind == "NAME" and starts_line and not depth and last.type in ("", "_SEMICOLON", *_ENDS):
            heading = [token]
        elif kind == "NAME" and heading:
            heading.append(token)
        elif heading:
            heading = []
        depth += kind == "LPAREN"
        recent.append(token)


def _constructors(term: Term) -> set[str]:
    declared = [each for part in walk(term) if isinstance(part, Declare) for each in part.declaration.constructors]
    return {"inl", "inr", *[each.name for each in declared]}


def _is_comment(recent: deque[Token], token: Token, free: Callable[[], frozenset[str]]) -> bool:
    """`#word` alone on its line, or `#word` and two more words that nothing binds."""
    *_, before, first, last = recent
    if last.type == "OPERATION":
        return last.position.column == 1 and token.position.line > last.position.line
    words = (first.type, last.type, token.type) == ("OPERATION", "NAME", "NAME") and before.type not in ("_OF", "_BAR")
    return words and {last.text, token.text} <= free()


def _touch(first: Token, last: Token, distance: int) -> bool:
    return last.position == (first.position.line, first.position.column + distance)
