"""R7RS's lexical syntax, and square brackets."""

import re
from dataclasses import dataclass, field

from twolevel.errors import ParseError, Position
from twolevel.scheme.data import Atom, Datum, Labeled, Symbol, Vector, make_list
from twolevel.source import normalize

_WORD = r"""[^\s()\[\]";'`,|\ufeff\u200b]"""
_TOKEN = re.compile(
    rf"""(?P<blank>(?:[\s\ufeff\u200b]+|;[^\n]*)++)
      |(?P<open>[(\[]|\#\(|\#[uU]8\(|\#vu8\()
      |(?P<close>[)\]])
      |(?P<prefix>,@|['`,]|\#;|\#[0-9]+=)
      |(?P<string>"(?:[^"\\]|\\.)*+")
      |(?P<bars>\|(?:[^|\\]|\\.)*+\|)
      |(?P<comment>\#\|)
      |(?P<character>\#\\.{_WORD}*)
      |(?P<word>{_WORD}(?:{_WORD}|')*)""",
    re.VERBOSE | re.DOTALL,
)
_BLOCK = re.compile(r"\#\||\|\#")
_ESCAPE = re.compile(r"\\(?:[xX]([0-9a-fA-F]{1,6});|[ \t]*\n[ \t]*|(.))", re.DOTALL)
_ESCAPES = {
    "a": "\a",
    "b": "\b",
    "t": "\t",
    "n": "\n",
    "r": "\r",
    '"': '"',
    "\\": "\\",
    "|": "|",
    "f": "\f",
    "v": "\v",
    "0": "\0",
}
_CHARACTER = re.compile(
    r".|[xX][0-9a-fA-F]{1,6}|alarm|backspace|delete|escape|newline|null|return|space|tab|nul|linefeed|page|esc|rubout|vtab",
    re.DOTALL | re.IGNORECASE,
)
_ABBREVIATIONS = {"'": "quote", "`": "quasiquote", ",": "unquote", ",@": "unquote-splicing"}


def _number_syntax(magnitude: str) -> str:
    special = r"[+-](?:inf|nan)\.0"
    real = rf"(?:[+-]?{magnitude}|{special})"
    return rf"(?:{real}(?:@{real})?|{real}?(?:[+-]{magnitude}?|{special})i)"


_DECIMAL = _number_syntax(r"(?:[0-9]++/[0-9]++|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[esfdl][+-]?[0-9]++)?)")
_RADICES = [("(?:#d)?", _DECIMAL)] + [
    (f"#{letter}", _number_syntax(rf"(?:[{digits}]++(?:/[{digits}]++)?)"))
    for letter, digits in [("b", "01"), ("o", "0-7"), ("x", "0-9a-f")]
]
_ATOM = re.compile(
    "|".join(
        [r"#t|#f|#true|#false|#[0-9]+#", *[f"(?:{radix}(?:#[ei])?|#[ei]{radix}){number}" for radix, number in _RADICES]]
    ),
    re.IGNORECASE,
)


@dataclass(slots=True)
class _Open:
    """A bracket, or a prefix that waits for one datum."""

    text: str
    position: Position
    items: list[Datum] = field(default_factory=list)
    dot: int | None = None

    @property
    def is_prefix(self) -> bool:
        return self.text[-1] not in "(["


def read(text: str) -> list[Datum]:
    """Every datum of a text."""
    return _Reader(normalize(text)).read()


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.fold_case = False
        self.stack = [_Open("(", Position(1, 1))]

    def read(self) -> list[Datum]:
        text, offset, line, line_start = self.text, 0, 1, 0
        while offset < len(text):
            match = _TOKEN.match(text, offset)
            at = Position(line, offset - line_start + 1)
            if match is None:
                what = "string" if text[offset] == '"' else "name"
                raise ParseError(f"unterminated {what}; expected a closing {text[offset]}", at)
            end = self.skip_comment(offset, at) if match.lastgroup == "comment" else match.end()
            if match.lastgroup not in ("blank", "comment"):
                self.token(match.lastgroup, match[0], at)
            if newlines := text.count("\n", offset, end):
                line, line_start = line + newlines, text.rfind("\n", offset, end) + 1
            offset = end
        if len(self.stack) > 1:
            waiting = self.stack[-1]
            problem = "has no datum after it" if waiting.is_prefix else "is never closed"
            raise ParseError(f"this {waiting.text} {problem}", waiting.position)
        return self.stack[0].items

    def skip_comment(self, offset: int, at: Position) -> int:
        depth = 0
        for match in _BLOCK.finditer(self.text, offset):
            depth += 1 if match[0] == "#|" else -1
            if depth == 0:
                return match.end()
        raise ParseError("this #| comment is never closed", at)

    def token(self, kind: str | None, text: str, at: Position) -> None:
        if kind in ("open", "prefix"):
            self.stack.append(_Open(text, at))
        elif kind == "close":
            self.add(self.close(text, at))
        elif kind in ("string", "bars"):
            name = _unescape(text[1:-1], at)
            self.add(Atom(text, at) if kind == "string" else Symbol(name, text, name, at))
        elif kind == "character":
            if not _CHARACTER.fullmatch(text, 2):
                raise ParseError(f"unknown character {text[:20]}", at)
            self.add(Atom(text.lower() if self.fold_case and len(text) > 3 else text, at))
        else:
            self.word(text, at)

    def word(self, text: str, at: Position) -> None:
        top = self.stack[-1]
        if text == ".":
            if len(self.stack) == 1 or top.text not in "([" or not top.items or top.dot is not None:
                raise ParseError("unexpected dot; expected a datum", at)
            top.dot = len(top.items)
        elif text.lower() in ("#!fold-case", "#!no-fold-case"):
            self.fold_case = text.lower() == "#!fold-case"
        elif text[0] in "#+-.0123456789" and _ATOM.fullmatch(text):
            self.add(Atom(text, at))
        elif text[0] == "#":
            hint = ", and syntax-case is not supported; use syntax-rules" if text == "#" else ""
            raise ParseError(f"{text[:20]} is not R7RS syntax{hint}", at)
        elif not text.isprintable():
            raise ParseError(f"unexpected character in the name {text[:20]!r}", at)
        else:
            name = text.casefold() if self.fold_case else text
            self.add(Symbol(name, name, name, at))

    def close(self, text: str, at: Position) -> Datum:
        if len(self.stack) == 1:
            raise ParseError(f"this {text} closes nothing", at)
        top = self.stack.pop()
        if top.is_prefix:
            raise ParseError(f"this {top.text} has no datum after it", top.position)
        if (top.text == "[") != (text == "]"):
            raise ParseError(f"this {top.text} is closed by the {text} at {at}", top.position)
        if top.text[0] == "#":
            if top.text != "#(" and not all(isinstance(item, Atom) for item in top.items):
                raise ParseError("a bytevector holds numbers only", top.position)
            return Vector(tuple(top.items), top.text, top.position)
        if top.dot is None:
            return make_list(top.items, None, top.position)
        if top.dot != len(top.items) - 1:
            raise ParseError("expected exactly one datum after the dot", at)
        return make_list(top.items[:-1], top.items[-1], top.position)

    def add(self, datum: Datum) -> None:
        while self.stack[-1].is_prefix:
            prefix = self.stack.pop()
            if prefix.text == "#;":
                return
            if name := _ABBREVIATIONS.get(prefix.text):
                datum = make_list([Symbol(name, name, name, prefix.position), datum], None, prefix.position)
            else:
                datum = Labeled(prefix.text, datum, prefix.position)
        self.stack[-1].items.append(datum)


def _unescape(text: str, at: Position) -> str:
    def character(match: re.Match[str]) -> str:
        if match[1] and int(match[1], 16) <= 0x10FFFF:
            return chr(int(match[1], 16))
        if match[1] or (match[2] and match[2] not in _ESCAPES):
            raise ParseError(f"unknown escape {match[0]} in this text", at)
        return _ESCAPES.get(match[2], "")

    return _ESCAPE.sub(character, text)
