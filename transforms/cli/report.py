"""The one place where an error becomes text."""

import sys
from contextlib import suppress
from unicodedata import combining, east_asian_width

from transforms.cli.files import read_input
from twolevel.errors import FilePosition, TwoLevelError

_CONTEXT = 60  # characters on each side of the caret


def complain(message: str) -> None:
    if sys.stderr is not None:  # print would fall back on standard output
        print(message, file=sys.stderr)


def report(error: TwoLevelError, name: str, text: str) -> str:
    if error.position is None:
        return f"{name}: {error.message}"
    heading = f"{name}:{error.position}: {error.message}"
    if isinstance(error.position, FilePosition):
        heading = str(error)
        text = ""
        with suppress(TwoLevelError):
            text = read_input(error.position.path)
    line, column = error.position
    lines = text.split("\n", line)
    if not text or line > len(lines):
        return heading
    whole = lines[line - 1]
    start = max(0, column - 1 - _CONTEXT)
    before = ("..." if start else "") + _visible(whole[start : column - 1])
    after = _visible(whole[column - 1 : column + _CONTEXT]) + ("..." if len(whole) > column + _CONTEXT else "")
    width = sum(2 if east_asian_width(c) in "WF" else 1 for c in before if not combining(c))
    return f"{heading}\n  {before}{after}\n  {' ' * width}^"


def _visible(text: str) -> str:
    spaced = (" " if c.isspace() else c for c in text)
    return "".join(c if c.isprintable() else "?" for c in spaced)
