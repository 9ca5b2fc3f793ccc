"""Scheme text to terms and back. `transforms.onepass.cps` takes the program that `parse` gives."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Literal

from twolevel.errors import check_choice
from twolevel.scheme.nodes import Program
from twolevel.scheme.printer import show

__all__ = ["Program", "parse", "show"]

Free = Literal["host", "cps", "error"]


def parse(
    text: str,
    *,
    primitives: Iterable[str] = (),
    free: Free | None = None,
    path: str | PathLike[str] | None = None,
    include: Iterable[str | PathLike[str]] = (),
    warn: Callable[[str], object] | None = None,
) -> Program:
    """Read and expand an R7RS program. `primitives` names further procedures of the host, to be called directly.

    `free` says what every other free name is; `warn` is told of those that are taken to be in CPS. Libraries and
    included files are found beside `path` (without it, in the current folder), and then in `include`.
    """
    from twolevel.scheme.program import read_program

    if free is not None:
        check_choice("free", free, Free)
    return read_program(text, list(primitives), free, path, include, warn)
