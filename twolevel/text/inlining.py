"""Positions in code that was inlined, so that a stack trace can still show the calls that led there."""

from dataclasses import dataclass

from twolevel.errors import Position, RichPosition


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Inlining:
    """The body of `function` stands in place of a call of it. `outer` is the inlining that the call is part of."""

    function: str
    call: Position | None
    outer: "Inlining | None"


class InlinedPosition(RichPosition):
    """A position in code that was inlined."""

    inlining: Inlining | None

    @staticmethod
    def at(position: Position, inlining: Inlining | None) -> Position:
        if inlining is None:
            return position
        made = InlinedPosition(*position)
        made.inlining = inlining
        return made


def inlining_of(position: Position | None) -> Inlining | None:
    return position.inlining if isinstance(position, InlinedPosition) else None
