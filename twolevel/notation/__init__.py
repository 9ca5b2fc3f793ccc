"""Text to terms and back. The parser is imported by the first call that reads."""

from collections.abc import Iterable

from twolevel.notation.printer import show
from twolevel.primitives import Primitive
from twolevel.term import Term

__all__ = ["parse", "show"]


def parse(text: str, *, primitives: Iterable[Primitive] = ()) -> Term:
    """Read one term. `primitives` adds your own named primitives to the standard ones."""
    from twolevel.notation.reader import read_term

    return read_term(text, primitives)
