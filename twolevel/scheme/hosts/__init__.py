"""What Guile and Chez provide, as `generate.py` found it."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

from twolevel.text.packaged import packaged

PROCEDURE = "procedure"
SYNTAX = "syntax"
VALUE = "value"
# SRFI 97's names for those that count as standard.
_TITLES = "cond-expand lists basic-string-ports records let-values case-lambda error exception-handling parameters lazy"


@cache
def _rows() -> dict[str, list[tuple[str, str]]]:
    rows: dict[str, list[tuple[str, str]]] = {}
    for line in packaged(__name__, "names.txt").splitlines():
        library, kind, names = line.split("\t")
        rows.setdefault(library, []).append((kind, names))
    return rows


def canonical(parts: Sequence[str]) -> str:
    """Guile's name for a library: `(srfi 1)` and `(srfi :1 lists)` are `(srfi srfi-1)`."""
    if len(parts) > 1 and parts[0] == "srfi" and re.fullmatch(":?[0-9]+", parts[1]):
        parts = ["srfi", "srfi-" + parts[1].lstrip(":")]
    return "(chezscheme)" if list(parts) == ["scheme"] else f"({' '.join(parts)})"


def has_library(parts: Sequence[str]) -> bool:
    """Whether that very name is a host's. `(srfi :1 lists)` is, and `(srfi :1 extra)` may be the user's."""
    library = canonical(parts)
    has_other_title = library.startswith("(srfi srfi-") and " ".join(parts[2:]) not in ("", *_TITLES.split())
    return exports(library) is not None and not has_other_title


@cache
def exports(library: str) -> Mapping[str, str] | None:
    """The kind of each name in a library, if a host has it."""
    if library in ("(srfi srfi-0)", "(srfi srfi-23)"):  # Guile has them built in
        return {"cond-expand": SYNTAX, "error": PROCEDURE}
    rows = _rows().get(library)
    return None if rows is None else {name: kind for kind, names in rows for name in names.split()}


@cache
def provided() -> Mapping[str, str]:
    """What either has with no import. Where they differ, syntax wins, and then a procedure."""
    both = [*_rows()["(guile)"], *_rows()["(chezscheme)"]]
    return {
        name: kind for kind in (VALUE, PROCEDURE, SYNTAX) for of, names in both if of == kind for name in names.split()
    }
