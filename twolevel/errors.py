"""Errors are data: a message and a position. The command line renders them, in one place."""

from typing import NamedTuple, get_args


class Position(NamedTuple):
    """A place in a source text. Lines and columns count from 1."""

    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.line}:{self.column}"


class RichPosition(Position):
    """One that knows more while a term is in memory. It equals the plain position, and is stored as that."""

    def __reduce__(self) -> tuple[object, ...]:
        return Position, tuple(self)

    def __repr__(self) -> str:
        return repr(Position(*self))


class FilePosition(Position):
    """A place in a file other than the one that was given: a library, or one that is included."""

    path: str
    reached_from: Position | None

    def __str__(self) -> str:
        return f"{self.path}:{self.line}:{self.column}"


class TwoLevelError(Exception):
    """The base of every error that the library raises."""

    def __init__(self, message: str, position: Position | None = None) -> None:
        super().__init__(message, position)
        self.message = message
        self.position = position

    def __str__(self) -> str:
        return f"{self.position}: {self.message}" if self.position else self.message


class ParseError(TwoLevelError):
    """The text is not a program."""


class TransformError(TwoLevelError):
    """The term is outside the language that a transformation takes."""


class TypeCheckError(TwoLevelError):
    """The term has no type."""


class EvaluationError(TwoLevelError):
    """The program went wrong while it ran."""


class LimitError(TwoLevelError):
    """A stated limit was reached."""


class OptionError(TwoLevelError, ValueError):
    """An option has a value that it cannot take."""


class ShapeError(TwoLevelError, TypeError):
    """A node is declared, or built, in a way that the passes could not follow."""


def check_choice(option: str, value: object, literal: object) -> None:
    """Refuse a value that is not one of a `Literal` type's."""
    choices = get_args(literal)
    if value not in choices:
        raise OptionError(f"{option} must be one of {', '.join(choices)}, not {value!r}")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
