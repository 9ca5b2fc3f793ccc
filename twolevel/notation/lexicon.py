"""What the reader and the printer must agree on: names, keywords and precedence."""

import re
import unicodedata

KEYWORD = re.compile(
    r"lambda|fun|let|rec|letrec|and|in|if|then|else|case|of|escape|def|type|forall|mod|true|false|nil"
    r"|(?:shift|reset)[0-9]*"
)
_ASCII_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_']*")

LOOSEST, APPLICATION, ATOM = 0, 7, 8
PRECEDENCE = {
    operator: level
    for level, operators in enumerate(["||", "&&", "= <> < <= > >=", "::", "+ - ^", "* / mod"], start=1)
    for operator in operators.split()
}
RIGHT_ASSOCIATIVE = ("||", "&&", "::")
COMPARISON = PRECEDENCE["="]


def stray_character(name: str) -> int | None:
    """The index of the first character that a name cannot hold there."""
    if _ASCII_NAME.fullmatch(name):
        return None
    for index, character in enumerate(name):
        category = unicodedata.category(character)[0]
        starts = character == "_" or (category == "L" and character not in "λΛ")
        if not (starts or (index and (category in "LMN" or character == "'"))):
            return index
    return None if name else 0


def composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def is_plain(name: str) -> bool:
    """Whether a name reads back without backquotes."""
    return stray_character(name) is None and not KEYWORD.fullmatch(name) and name == composed(name)
