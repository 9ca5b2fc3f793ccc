"""Python's names for the program's variables, and its text for constants and primitives."""

import ast
import builtins
import keyword
import re
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from twolevel import values
from twolevel.binding import Names
from twolevel.errors import Position, TransformError
from twolevel.python.script import LIBRARY

_OWN = ["depth", "k", "frame", "result", "variables", "next_block", "SITES", "MODULE", "BOUNDARY", "ENTRY", "_"]


class Globals:
    """For a script, `imports` and `definitions` say what is needed. Otherwise `objects` holds it."""

    def __init__(self, standalone: bool) -> None:
        self.standalone = standalone
        self.supply = Names([*LIBRARY, *keyword.kwlist, *vars(builtins), *_OWN])
        self.identifiers: dict[object, str] = {}
        self.objects: dict[str, Any] = {}
        self.imports: list[str] = []
        self.definitions: list[str] = []
        self._kept: list[object] = []

    def name(self, hint: str, key: object = None) -> str:
        """Only ASCII, which Python does not normalize."""
        key = key or hint
        if key not in self.identifiers:
            stem = re.sub(r"[^A-Za-z0-9_]", "_", hint).strip("_").lstrip("0123456789_")
            self.identifiers[key] = self.supply.fresh(stem or "x")
        return self.identifiers[key]

    def literal(self, value: Any, at: Position | None) -> str:
        if value is None or values.is_constant(value):
            return _text(value) or ""
        return self.outside(type(value).__name__.lower(), value, at)

    def outside(self, hint: str, value: Any, at: Position | None) -> str:
        if id(value) in self.identifiers:
            return self.identifiers[id(value)]
        name = self.name(hint, id(value))
        self._kept.append(value)  # which keeps its id its own
        if not self.standalone:
            self.objects[name] = value
        elif text := _text(value):
            self.definitions.append(f"{name} = {text}")
        elif found := _importable(value):
            module, (first, *rest) = found[0], found[1].split(".")
            self.imports.append(f"from {module} import {first}" + f" as {name}" * (first != name))
            self.definitions += [f"{name} = {name}.{'.'.join(rest)}"] if rest else []
        else:
            message = f"{hint} is neither a literal nor importable by name, so a script cannot hold it; use to_callable"
            raise TransformError(message, at)
        return name


def _text(value: Any) -> str | None:
    if type(value) is int:
        return str(value) if value.bit_length() < 2000 else hex(value)  # Python refuses long decimal literals
    if type(value) is float:
        return repr(value) if value - value == 0 else f"float({str(value)!r})"
    if value is values.NIL or value is ...:
        return "NIL" if value is values.NIL else "..."
    if type(value) is values.List:
        return (items := _text(list(value))) and f"make_list({items})"
    try:
        copy = ast.literal_eval(text := repr(value))
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return None
    if type(copy) is not type(value) or copy != value:
        return None
    return "{" + ", ".join(sorted(map(repr, value))) + "}" if type(value) is set and value else text


def _importable(value: Any) -> tuple[str, str] | None:
    """A module and a dotted name in it."""
    module = getattr(value, "__module__", None) or getattr(getattr(value, "__objclass__", None), "__module__", None)
    path = getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(path, str)) or module == "__main__":
        return None
    for public in (module.lstrip("_"), module):
        plain = all(part.isidentifier() and not keyword.iskeyword(part) for part in f"{public}.{path}".split("."))
        if (
            plain
            and reduce(lambda whole, part: getattr(whole, part, None), path.split("."), sys.modules.get(public))
            is value
        ):
            return public, path
    return None


def unattempted(implementation: Callable[..., Any]) -> Callable[..., Any] | None:
    """The implementation of `q`, given that of `?q`."""
    is_attempt = isinstance(implementation, partial) and implementation.func is values.attempt
    return implementation.args[0] if is_attempt and isinstance(implementation, partial) else None
