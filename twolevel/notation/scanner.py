"""Text to tokens. They are a fifth the size of lark's own, which matters while a million brackets are open."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from twolevel.errors import ParseError, Position
from twolevel.notation.lexicon import KEYWORD


class Token(NamedTuple):
    type: str
    text: str
    position: Position


# A terminal whose name starts with an underscore never reaches the builder.
_SIGNS = {
    sign: terminal
    for terminal, signs in {
        "OPERATOR": "|| && <> >= < > + / ^",
        "BIG_LAMBDA": "/\\ Λ",
        "LAMBDA": "\\ λ lambda",
        "FORALL": "∀",
        "_ARROW": "-> →",
        "_KIND_ARROW": "=> ⇒",
        "BIND": "⇐",
        "AT_MOST": "<=",
        "EQUALS": "=",
        "MINUS": "-",
        "STAR": "*",
        "CONS": "::",
        "LPAREN": "(",
        "LBRACKET": "[",
        "LBRACE": "{",
        "LANGLE": "⟨",
        "_RPAREN": ")",
        "_RBRACKET": "]",
        "_RBRACE": "}",
        "_RANGLE": "⟩",
        "_COMMA": ",",
        "_DOT": ".",
        "_COLON": ":",
        "_SEMICOLON": ";",
        "_ASSIGN": ":=",
        "_BAR": "|",
        "_BANG": "!",
        **{f"_{word.upper()}": word for word in ("rec", "and", "in", "then", "else", "of")},
    }.items()
    for sign in signs.split()
}
_SPELLINGS = {"==": "=", "!=": "<>", "≠": "<>", "≤": "<=", "≥": ">="}  # only ever operators
_NAME = r"[^\W\dλΛ](?:[\w']|[^\x00-\x7f\s\u200b\ufeff⟨⟩→⇒⇐∀−≠≤≥])*+|`(?:[^`\\\n]|\\.)*+`"
_TOKEN = re.compile(  # a name is matched generously here, and checked by the builder
    r"""(?:[^\S\n]+|[\u200b\ufeff]|--[^\n]*)*+(?:
        (?P<NAME>{name})
       |(?P<OPERATION>\#(?:{name}))
       |(?P<CHECKED>\?(?:/|{name}))
       |(?P<sign>\|\||&&|<>|<=|>=|/\\|->|=>|::|:=|==|!=|[-+*/^\\<>=()\[\]{},.:;|!λΛ∀→⇒⇐⟨⟩−≠≤≥])
       |(?P<FLOAT>[0-9]++(?:\.[0-9]++(?:[eE][-+]?[0-9]++)?|[eE][-+]?[0-9]++)(?!\w))
       |(?P<INTEGER>[0-9]\w*)
       |(?P<STRING>"(?:[^"\\\n]|\\.)*+")
       |(?P<ML_VARIABLE>'\w+)
       |(?P<newline>\n)
       |(?P<end>\Z)
       |(?P<stray>.))""".replace("{name}", _NAME),
    re.VERBOSE,
)


def scan(text: str, line: int = 1) -> Iterator[Token]:
    """The tokens, and last a `$END` just after the one before."""
    line_start, token = -1, Token("", "", Position(line, 1))
    known = {sign: (terminal, sign) for sign, terminal in _SIGNS.items()}  # equal words share one string
    known |= {sign: ("OPERATOR", usual) for sign, usual in _SPELLINGS.items()} | {"−": known["-"]}
    make = tuple.__new__
    for match in _TOKEN.finditer(text):
        group = match.lastgroup or ""
        word, start = match[group], match.start(group)
        if group == "newline":
            line, line_start = line + 1, start
            continue
        position = make(Position, (line, start - line_start))
        if word not in known:
            if group == "end":
                break
            if group == "stray":
                raise ParseError(_complaint(word), position)
            known[word] = word.rstrip("0123456789").upper() if KEYWORD.fullmatch(word) else group, word
        token = make(Token, (*known[word], position))
        yield token
    yield Token("$END", "", Position(token.position.line, token.position.column + len(token.text)))


_OPENING = {"LPAREN", "LBRACKET", "LBRACE", "LANGLE", "LET", "DEF", "LETREC", "TYPE", "IF", "CASE"}
_CAPTURING = {"SHIFT", "ESCAPE"}  # their `in` closes no let
_CLOSING = {"_RPAREN", "_RBRACKET", "_RBRACE", "_RANGLE", "_IN", "_ELSE", "_OF"}


def with_separators(tokens: Iterator[Token]) -> Iterator[Token]:
    """Directly in the right side of a `let` or a `def`, a semicolon ends the binding; elsewhere it makes a sequence."""
    separates, since, opener = [False], 0, ""
    for token in tokens:
        kind, since = token.type, since + 1
        if kind in _OPENING or kind in _CAPTURING:
            separates.append(kind in ("LET", "DEF"))
            since, opener = 0, kind
        elif (kind in _CLOSING or (since == 2 and opener in _CAPTURING)) and len(separates) > 1:
            separates.pop()
        elif kind == "_REC" or (since == 2 and kind in ("AT_MOST", "BIND")):
            separates[-1] = False
        elif kind == "_SEMICOLON" and separates[-1]:
            token = token._replace(type="_SEPARATOR")
        since += 2 * (kind in _CLOSING)
        yield token


def _complaint(character: str) -> str:
    if character in '"`':
        return f"unterminated {'name' if character == '`' else 'string'}; expected a closing {character}"
    if character == "$":
        return "unexpected character '$'; it marks a Python object that was printed, and has no written form"
    return f"unexpected character {character!r}"
