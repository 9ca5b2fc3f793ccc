"""R7RS's lexical syntax, and square brackets."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from math import nan

from twolevel.errors import ParseError, Position
from twolevel.scheme.data import Atom, Datum, Labeled, Symbol, Vector, make_list
from twolevel.text.source import normalize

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
_NAMED = {"alarm": 7, "backspace": 8, "tab": 9, "newline": 10, "linefeed": 10, "vtab": 11, "page": 12, "return": 13}
_NAMED |= {"escape": 27, "esc": 27, "space": 32, "delete": 127, "rubout": 127, "null": 0, "nul": 0}
_CHARACTER = re.compile(r".|[xX][0-9a-fA-F]{1,6}|" + "|".join(_NAMED), re.DOTALL | re.IGNORECASE)
_SCRIPT = re.compile(r"#![ /](?:.*!#|(?:.*\n)+?[ \t]*!#(?=\s|\Z)|.*)")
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
        [
            r"#t|#f|#true|#false|#!eof|#:.+",
            *[f"(?:{radix}(?:#[ei])?|#[ei]{radix}){number}" for radix, number in _RADICES],
        ]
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


def read(text: str, place: Callable[[int, int], Position] = Position, fold_case: bool = False) -> list[Datum]:
    """Every datum of a text."""
    return _Reader(normalize(text), place, fold_case).read()


def script_header(text: str) -> str:
    """Guile's, which ends with `!#`, or a first line such as Chez takes."""
    found = _SCRIPT.match(text)
    return found[0] if found else ""


def value_of(atom: Atom) -> object:
    """Something that is equal for two atoms when they are `equal?`."""
    text = atom.text
    lower = atom.text.lower()
    if text[0] == '"':
        return "string", _unescape(text[1:-1], atom.position)
    if text.startswith("#\\"):
        coded = len(text) > 3 and lower[2] == "x"
        return "character", int(text[3:], 16) if coded else _NAMED.get(lower[2:], ord(text[2]))
    number = re.fullmatch(r"((?:#[bodxei])*)([+-]?[0-9a-f./]+(?:[esfdl][+-]?[0-9]{1,4})?)", lower)
    if lower in ("#true", "#false"):
        return lower[:2]
    if not number:
        return text if text.startswith("#:") else lower
    prefix, digits = number.groups()
    radix = next((base for letter, base in {"b": 2, "o": 8, "x": 16}.items() if letter in prefix), 10)
    top, _, bottom = (re.sub("[sfdl]", "e", digits) if radix == 10 else digits).partition("/")
    above, below = (Fraction(Decimal(part) if radix == 10 else int(part, radix)) for part in (top, bottom or "1"))
    if "e" in prefix or not ("i" in prefix or (radix == 10 and re.search("[.esfdl]", digits))):
        return above / below if below else lower
    return "inexact", top[0] == "-", float(Decimal(above.numerator) / above.denominator) / (float(below) or nan)


class _Reader:
    def __init__(self, text: str, place: Callable[[int, int], Position], fold_case: bool) -> None:
        self.text = text
        self.place = place
        self.fold_case = fold_case
        self.labels: dict[str, Labeled] = {}  # those of the outermost datum that is being read
        self.stack = [_Open("(", Position(1, 1))]

    def read(self) -> list[Datum]:
        text = self.text
        offset = len(script_header(self.text))
        line = text.count("\n", 0, offset) + 1
        line_start = text.rfind("\n", 0, offset) + 1
        while offset < len(text):
            match = _TOKEN.match(text, offset)
            at = self.place(line, offset - line_start + 1)
            if match is None:
                what = "string" if text[offset] == '"' else "name"
                raise ParseError(f"unterminated {what}; expected a closing {text[offset]}", at)
            end = self.skip_comment(offset, at) if match.lastgroup == "comment" else match.end()
            if match.lastgroup not in ("blank", "comment"):
                self.token(match.lastgroup, match[0], at)
            if newlines := text.count("\n", offset, end):
                line += newlines
                line_start = text.rfind("\n", offset, end) + 1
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
            if text[-1] == "=":  # its datum is filled in when it is complete
                self.stack[-1].items.append(label := Labeled(text, Atom(text, at), at))
                self.labels[text[1:-1].lstrip("0")] = label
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
        elif text in ("#!r6rs", "#!chezscheme"):
            pass
        elif re.fullmatch("#[0-9]+#", text):
            if text[1:-1].lstrip("0") not in self.labels:
                raise ParseError(f"{text[:20]} refers to no label before it in this form", at)
            self.add(self.labels[text[1:-1].lstrip("0")])
        elif text[0] in "#+-.0123456789" and _ATOM.fullmatch(text):
            self.add(Atom(text, at))
        elif text == "#lang":
            raise ParseError("#lang starts a Racket module, which is not supported; write R7RS without that line", at)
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
                (label,) = prefix.items
                assert isinstance(label, Labeled)
                if isinstance(datum, Labeled) and isinstance(datum.datum, Atom) and datum.datum.text[-1] == "=":
                    raise ParseError("a label cannot stand for nothing but itself", prefix.position)
                label.datum = datum
                datum = label
        self.stack[-1].items.append(datum)
        if len(self.stack) == 1:
            self.labels.clear()


def _unescape(text: str, at: Position | None) -> str:
    def character(match: re.Match[str]) -> str:
        if match[1] and int(match[1], 16) <= 0x10FFFF:
            return chr(int(match[1], 16))
        if match[1] or (match[2] and match[2] not in _ESCAPES):
            raise ParseError(f"unknown escape {match[0]} in this text", at)
        return _ESCAPES.get(match[2], "")

    return _ESCAPE.sub(character, text)
