"""Python names for variables, and how a variable reaches code that was moved to the top level."""

import ast
import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from twolevel.binding import Names

SAVED = "saved"


@dataclass(eq=False)
class Local:
    """One binder's variable. No other has its identifier, and it is assigned once unless it is a loop's."""

    identifier: str
    part: int  # which of the open parts binds it; -1 for a global
    known: str | None = None  # the name of its Python type, once that is certain
    arity: int | None = None  # of the function that it names, if calling that directly is bounded
    height: int = 0  # how many direct calls deep that can go


@dataclass
class Part:
    """A top-level function. Nesting is bounded, so deeper code starts a new one, and gets a dict of variables."""

    given: dict[str, None] = field(default_factory=dict)  # what the enclosing part must add to the dict
    taken: dict[str, None] = field(default_factory=dict)  # what this one reads from it


class Variables:
    def __init__(self, reserved: Iterable[str]) -> None:
        self.names = Names([*reserved, *keyword.kwlist, "bool", "int", "type", SAVED])
        self.parts = [Part()]

    def new(self, hint: str, is_global: bool = False) -> Local:
        """Only ASCII, which Python does not normalize."""
        stem = re.sub(r"[^A-Za-z0-9_]", "_", hint).strip("_").lstrip("0123456789_")
        return Local(self.names.fresh(stem or "x"), -1 if is_global else len(self.parts) - 1)

    def load(self, local: Local) -> ast.expr:
        if 0 <= local.part < len(self.parts) - 1:
            self.parts[local.part + 1].given[local.identifier] = None
            self.parts[-1].taken[local.identifier] = None
        return ast.Name(local.identifier)
