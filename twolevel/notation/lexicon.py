"""What the reader and the printer must agree on: names, keywords, literals and precedence."""

import re
import unicodedata
from collections.abc import Sequence

from twolevel.text.layout import CLOSE, FILL, OPEN, concatenated
from twolevel.values import is_constant, show_atom

KEYWORD = re.compile(
    r"lambda|fun|let|rec|letrec|and|in|if|then|else|case|of|escape|def|type|forall|mod|true|false|nil"
    r"|(?:shift|reset)[0-9]*"
)
_ASCII_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_']*")

# How tightly a form binds. The operators lie between the first two.
LOOSEST = 0
APPLICATION = 7
ATOM = 8
LINK = -1  # as loose as LOOSEST, and continues the enclosing chain in its group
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


Pieces = list[object]  # text, layout, and (term, precedence) pairs that are still to be expanded
Layout = tuple[int, Pieces]  # how tightly a form binds, and its pieces


def literal(value: object) -> str:
    """A constant's text. The reader refuses the `$` that marks one with no written form."""
    if not is_constant(value):
        return f"$({value!r})"
    return show_atom(value).replace("inf", "1e999") if type(value) is float else show_atom(value)


def listed(items: Sequence[object]) -> Pieces:
    grouped = [[OPEN, *(item if type(item) is list else [item]), CLOSE] for item in items]
    return [OPEN, "(", *concatenated(grouped, ",", FILL), ")", CLOSE]


def backquoted(name: str) -> str:
    return "`" + show_atom(name)[1:-1].replace("`", "\\`") + "`"


def quoted(name: str) -> str:
    """With backquotes, if it needs them."""
    return name if is_plain(name) else backquoted(name)
