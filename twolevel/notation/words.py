"""From one token to what it stands for: a name, a number, a string or a level."""

import re
from decimal import Decimal

from twolevel.errors import LimitError, ParseError, Position
from twolevel.notation.lexicon import stray_character
from twolevel.notation.scanner import Token

MAX_DIGITS = 100_000
MAX_LEVEL = 1_000_000
QUOTED = "`"  # marks a backquoted name, so that it is not taken for a primitive's

_UNESCAPED = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", '"': '"', "`": "`"}
_ESCAPE = re.compile(r"\\(?:u\{([0-9a-fA-F]{1,6})\}|(.))")


def position_in(token: Token, offset: int) -> Position:
    return Position(token.position.line, token.position.column + offset)


def unescaped(token: Token) -> str:
    def character(match: re.Match[str]) -> str:
        code = int(match[1], 16) if match[1] else None
        if code is not None and code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF:
            return chr(code)
        if match[2] in _UNESCAPED:
            return _UNESCAPED[match[2]]
        message = rf"unknown escape {match[0]}; expected \n, \t, \r, \\, \" or a code such as \u{{e9}}"
        raise ParseError(message, position_in(token, match.start() + 1))

    return _ESCAPE.sub(character, token.text[1:-1])


def name_of(token: Token) -> str:
    text = token.text
    if text[0] == "`":
        return QUOTED + unescaped(token)
    if not text.isascii() and (index := stray_character(text)) is not None:
        raise ParseError(f"unexpected character {text[index]!r} in a name", position_in(token, index))
    return text


def number_of(token: Token) -> int | float:
    text = token.text
    if token.type == "FLOAT":
        return float(text)
    if not (text.isascii() and text.isdigit()):
        raise ParseError("expected an integer, written in digits alone", token.position)
    if len(text) > MAX_DIGITS:
        raise LimitError(f"the integer is too long: the limit is {MAX_DIGITS:,} digits", token.position)
    return int(text if len(text) < 600 else Decimal(text))  # int refuses long strings


def level_of(token: Token) -> int:
    level = int(token.text[5:20] or 1)
    if not 1 <= level <= MAX_LEVEL or len(token.text) > 20:
        raise ParseError(f"expected a level from 1 to {MAX_LEVEL:,}", token.position)
    return level
