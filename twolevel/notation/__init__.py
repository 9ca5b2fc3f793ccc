"""Text to terms and back. The parser is imported by the first call that reads."""

from collections.abc import Callable, Iterable, Iterator

from twolevel.errors import ParseError
from twolevel.notation.printer import show
from twolevel.primitives import Primitive
from twolevel.term import Term
from twolevel.text.source import normalize

__all__ = ["parse", "parse_each", "show"]

Warn = Callable[[ParseError], object]


def parse(text: str, *, primitives: Iterable[Primitive] = (), warn: Warn | None = None) -> Term:
    """Read one term. `primitives` adds your own to the standard ones. `warn` is told of what was likely not meant."""
    return _read(text, primitives, warn, 1)


def parse_each(text: str, *, primitives: Iterable[Primitive] = (), warn: Warn | None = None) -> Iterator[Term]:
    """Read a term from each line that holds more than a comment."""
    primitives = list(primitives)
    for number, line in enumerate(normalize(text).split("\n"), start=1):
        if line.partition("--")[0].strip():
            yield _read(line, primitives, warn, number)


def _read(text: str, primitives: Iterable[Primitive], warn: Warn | None, line: int) -> Term:
    from twolevel.notation.reader import read_term

    term = read_term(text, primitives, line)
    if warn:
        from twolevel.notation.warnings import doubts

        for doubt in doubts(normalize(text), term, line):
            warn(doubt)
    return term
