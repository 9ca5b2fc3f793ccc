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
        "OPERATOR": "|| && <> >= < > + /",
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
        "_BAR": "|",
        "_BANG": "!",
        **{f"_{word.upper()}": word for word in ("rec", "and", "in", "then", "else", "of")},
    }.items()
    for sign in signs.split()
}
_TOKEN = re.compile(  # a name is matched generously here, and checked by the builder
    r"""(?:[^\S\n]+|[\u200b\ufeff]|--[^\n]*)*+(?:
        (?P<NAME>[^\W\dλΛ](?:[\w']|[^\x00-\x7f\s\u200b\ufeff⟨⟩→⇒⇐∀])*+|`(?:[^`\\\n]|\\.)*+`)
       |(?P<sign>\|\||&&|<>|<=|>=|/\\|->|=>|::|[-+*/\\<>=()\[\]{},.:;|!λΛ∀→⇒⇐⟨⟩])
       |(?P<INTEGER>[0-9]\w*)
       |(?P<STRING>"(?:[^"\\\n]|\\.)*+")
       |(?P<ML_VARIABLE>'\w+)
       |(?P<newline>\n)
       |(?P<end>\Z)
       |(?P<stray>.))""",
    re.VERBOSE,
)


def scan(text: str) -> Iterator[Token]:
    """The tokens, and last a `$END` just after the one before."""
    line, line_start = 1, -1
    token = Token("", "", Position(1, 1))
    known = {sign: (terminal, sign) for sign, terminal in _SIGNS.items()}  # equal words share one string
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


def _complaint(character: str) -> str:
    if character in '"`':
        return f"unterminated {'name' if character == '`' else 'string'}; expected a closing {character}"
    return f"unexpected character {character!r}"
