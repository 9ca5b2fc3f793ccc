"""Scheme text to terms and back. `transforms.onepass.cps` takes the program that `parse` gives."""

from collections.abc import Iterable

from twolevel.scheme.nodes import Program
from twolevel.scheme.printer import show

__all__ = ["Program", "parse", "show"]


def parse(text: str, *, primitives: Iterable[str] = ()) -> Program:
    """Read and expand an R7RS program. `primitives` names further procedures of the host, to be called directly."""
    from twolevel.scheme.program import read_program

    return read_program(text, list(primitives))
