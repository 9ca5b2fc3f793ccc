"""Lay text out to a width, in linear time. Both printers use it.

A printer expands each node into pieces. A group goes on one line if it fits; otherwise its breaks
become new lines. Indentation stops growing at half the width, so the text is linear in the term.
"""

from array import array
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from itertools import chain
from typing import NamedTuple


class Piece(Enum):
    OPEN = "start a group"
    CLOSE = "end it"
    LINE = "a space, or a new line under the line on which the group starts"
    INDENT = "a space, or a new line two columns further in"
    FILL = "as INDENT, but a space whenever the group that follows fits"


OPEN, CLOSE, LINE, INDENT, FILL = Piece


class Mark(NamedTuple):
    """Markup. It takes no room, and is not escaped."""

    text: str


_REMEMBERED = 4096
_TRAILING = 12  # how much of the text after a group counts against it


def flatten(items: Sequence[object], expand: Callable[..., Sequence[object]], limit: int | None = None) -> list[object]:
    """Expand items until only pieces are left. Past `limit` pieces, an ellipsis stands for the rest."""
    pieces: list[object] = []
    recent: dict[str, str] = {}
    stack = list(reversed(items))
    while stack:
        item = stack.pop()
        if type(item) is str:  # equal pieces that lie near each other share one string
            recent = recent if len(recent) < _REMEMBERED else {}
            pieces.append(recent.setdefault(item, item))
        elif type(item) is Piece or type(item) is Mark:
            pieces.append(item)
        elif limit is not None and len(pieces) > limit:
            return [*pieces, "...", *[CLOSE] * (pieces.count(OPEN) - pieces.count(CLOSE))]
        else:
            stack += reversed(expand(item))
    return pieces


def joined(items: Iterable[object], *separator: object) -> list[object]:
    return [piece for item in items for piece in (*separator, item)][len(separator) :]


def concatenated(parts: Iterable[Sequence[object]], *separator: object) -> list[object]:
    """As `joined`, where each part is several pieces."""
    return [piece for part in parts for piece in (*separator, *part)][len(separator) :]


def _widths(pieces: Sequence[object]) -> Sequence[int]:
    """For each group, in order, its width on one line with the text that must follow it."""
    widths = array("q")
    opened = array("q")  # the groups that have not ended
    closed = array("q")  # those that have, since the last break
    ends = array("q")  # and where
    total = 0
    for piece in chain(pieces, [LINE]):
        if type(piece) is str:
            total += len(piece)
        elif piece is OPEN:
            opened.append(len(widths))
            widths.append(-total)
        elif piece is CLOSE:
            closed.append(opened.pop())
            ends.append(total)
        elif type(piece) is Piece:
            while closed:
                widths[closed.pop()] += min(total, ends.pop() + _TRAILING)
            total += 1
    return widths


def render(pieces: Sequence[object], width: int, escape: Callable[[str], str] | None = None) -> str:
    widths = _widths(pieces)
    text: list[str] = []
    new_line = "\n"
    new_lines: dict[int, str] = {}  # one string for each indentation
    margins = [0]  # of the open groups; -1 for one that fits
    column = indentation = groups = 0
    for index, piece in enumerate(pieces):
        margin = margins[-1]
        if type(piece) is str:
            if piece == ")" and column >= width:  # a long chain ends in a long run of these
                text.append(new_line)
                column = indentation
            text.append(escape(piece) if escape else piece)
            column += len(piece)
        elif piece is OPEN:
            margins.append(-1 if margin < 0 or column + widths[groups] <= width else indentation)
            groups += 1
        elif piece is CLOSE:
            margins.pop()
        elif type(piece) is Mark:
            text.append(piece.text)
        elif margin < 0 or (piece is FILL and pieces[index + 1] is OPEN and column + widths[groups] < width):
            text.append(" ")
            column += 1
        else:
            column = indentation = min(margin if piece is LINE else margin + 2, width // 2 or 1)
            new_line = new_lines.get(indentation) or new_lines.setdefault(indentation, "\n" + " " * indentation)
            text.append(new_line)
    del pieces, widths  # they are as large as the text
    return "".join(text)
