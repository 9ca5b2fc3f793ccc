"""Text to tokens. They are a fifth the size of lark's own, which matters while a million brackets are open."""

import re
from collections.abc import Iterator
from itertools import chain, islice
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
        "ELLIPSIS": "...",
        "_COLON": ":",
        "_SEMICOLON": ";",
        "_ASSIGN": ":=",
        "_BAR": "|",
        "_BANG": "!",
        "RAISE": "%raise",
        "TRY": "%try",
        "_CATCH": "%catch",
        "_FINALLY": "%finally",
        **{f"_{word.upper()}": word for word in ("rec", "and", "in", "then", "else", "of")},
    }.items()
    for sign in signs.split()
}
_SPELLINGS = {"==": "=", "!=": "<>", "≠": "<>", "≤": "<=", "≥": ">="}  # only ever operators
_NAME = r"[^\W\dλΛ](?:[\w']|[^\x00-\x7f\s\u200b\ufeff⟨⟩→⇒⇐∀−≠≤≥])*+|`(?:[^`\\\n]|\\.)*+`"
_TOKEN = re.compile(  # a name is matched generously here, and checked by the builder
    r"""(?:[^\S\n]+|[\u200b\ufeff]|--[^\n]*)*+(?:
        (?P<NAME>{name})
       |(?P<OPERATION>\#(?:{name}|%raise\b|%unwind\b))
       |(?P<CHECKED>\?(?:!(?:<>|<=|>=|::|[-+*/^<>=]|[?%]?(?:{name}))|%[a-z]+
                     |/|\?unmatched\b|(?:{name})(?:@[0-9]{1,9})?(?:\.[0-9]{1,9}(?!\w))?))
       |(?P<sign>%(?:raise|try|catch|finally)\b
               |\.\.\.|\|\||&&|<>|<=|>=|/\\|->|=>|::|:=|==|!=|[-+*/^\\<>=()\[\]{},.:;|!λΛ∀→⇒⇐⟨⟩−≠≤≥])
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
    line_start = -1
    token = Token("", "", Position(line, 1))
    known = {sign: (terminal, sign) for sign, terminal in _SIGNS.items()}  # equal words share one string
    known |= {sign: ("OPERATOR", usual) for sign, usual in _SPELLINGS.items()} | {"−": known["-"]}
    make = tuple.__new__
    for match in _TOKEN.finditer(text):
        group = match.lastgroup or ""
        word = match[group]
        start = match.start(group)
        if group == "newline":
            line += 1
            line_start = start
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


def with_declarations(tokens: Iterator[Token]) -> Iterator[Token]:
    """Tell the `type` that declares constructors from F-omega's, `type t = A in`, which names a type."""
    for token in tokens:
        if token.type != "TYPE":
            yield token
            continue
        ahead = list(islice(tokens, 3))
        ahead += islice(tokens, int(ahead[-1].type == "NAME"))
        kinds = [each.type for each in ahead]
        declares = kinds[0] in ("ML_VARIABLE", "LPAREN") or kinds[-1] in ("_BAR", "_OF", "_AND")
        yield from chain([token._replace(type="DATA") if declares else token], ahead)


_OPENING = {"LPAREN", "LBRACKET", "LBRACE", "LANGLE", "LET", "DEF", "LETREC", "TYPE", "DATA", "IF", "CASE", "TRY"}
_CAPTURING = {"SHIFT", "ESCAPE"}  # their `in` closes no let
_CLOSING = {"_RPAREN", "_RBRACKET", "_RBRACE", "_RANGLE", "_IN", "_ELSE", "_OF", "_CATCH", "_FINALLY"}
_SEPARATING = ("LET", "DEF")


def with_separators(tokens: Iterator[Token]) -> Iterator[Token]:
    """Directly in the right side of a `let` or a `def`, a semicolon ends the binding; elsewhere it makes a sequence."""
    openers = [""]
    since = 0  # tokens after the last opener, if nothing has closed
    in_pattern = False
    for token in tokens:
        kind = token.type
        since += 1
        is_guard = kind == "IF" and in_pattern  # it has no `else`
        is_field = kind == "_OF" and openers[-1] == "DATA"
        in_pattern = kind in ("_OF", "_BAR") or (in_pattern and kind not in ("_ARROW", "IF", "EQUALS", "_IN", "_DOT"))
        if (kind in _OPENING and not is_guard) or kind in _CAPTURING:
            openers.append(kind)
            since = 0
        elif (kind in _CLOSING and not is_field) or (since == 2 and openers[-1] in _CAPTURING):
            del openers[max(len(openers) - 1, 1) :]
            since += 2
        elif kind == "_REC" or (since == 2 and kind in ("AT_MOST", "BIND") and openers[-1] in _SEPARATING):
            openers[-1] = "LETREC"
        elif kind == "_SEMICOLON" and openers[-1] in _SEPARATING:
            token = token._replace(type="_SEPARATOR")
        yield token


def _complaint(character: str) -> str:
    if character in '"`':
        return f"unterminated {'name' if character == '`' else 'string'}; expected a closing {character}"
    if character == "$":
        return "unexpected character '$'; it marks a Python object that was printed, and has no written form"
    return f"unexpected character {character!r}"
