"""From text to tokens."""

import re
from typing import NamedTuple

from twolevel import Position

KEYWORDS = {"and", "class", "else", "false", "for", "fun", "if", "nil", "or"}
KEYWORDS |= {"print", "return", "super", "this", "true", "var", "while"}
TOKEN = re.compile(
    r"""(?P<space>[ \t\r\n]+|//[^\n]*)
    | (?P<number>[0-9]+(?:\.[0-9]+)?)
    | (?P<name>[A-Za-z_][A-Za-z0-9_]*)
    | (?P<string>"[^"]*")
    | (?P<sign>[!=<>]=?|[-+*/(){},.;])
    | (?P<unterminated>"[^"]*)
    | (?P<stray>.)""",
    re.VERBOSE,
)
PROBLEMS = {"unterminated": "Unterminated string.", "stray": "Unexpected character."}


class Token(NamedTuple):
    """The `kind` of a keyword or a sign is its text. The others are `name`, `number`, `string` and `end`."""

    kind: str
    text: str
    position: Position

    def error(self, message: str) -> str:
        where = "end" if self.kind == "end" else f"'{self.text}'"
        return f"[line {self.position.line}] Error at {where}: {message}"


def scan(source: str, errors: list[str]) -> list[Token]:
    tokens = []
    line, line_start = 1, 0
    for match in TOKEN.finditer(source):
        kind, text = match.lastgroup or "", match.group()
        if "\n" in text:
            line += text.count("\n")
            line_start = match.start() + text.rindex("\n") + 1
        if kind in PROBLEMS:
            errors.append(f"[line {line}] Error: {PROBLEMS[kind]}")
        elif kind != "space":
            position = Position(line, max(match.start() - line_start, 0) + 1)
            tokens.append(Token(text if kind == "sign" or text in KEYWORDS else kind, text, position))
    return [*tokens, Token("end", "", Position(line, len(source) - line_start + 1))]
