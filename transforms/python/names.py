"""Python's names for the program's variables, and its text for constants and other objects from outside."""

import builtins
import keyword
import re
import sys
from functools import reduce
from types import ModuleType

from twolevel import values
from twolevel.errors import Position, TransformError
from twolevel.runtime.script import LIBRARY
from twolevel.scope.binding import Names
from twolevel.scope.recursion import Task, each, run

# The names that generated code uses for its own ends.
_RESERVED = ["depth", "k", "frame", "result", "error", "taken", "due", "variables", "next_block", "_"]
_RESERVED += ["Function", "CpsFunction", "cps_function", "SOURCE_MAP", "CATCHES", "MODULE", "ENTRY", "UNIT", "LINK"]

_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9_]")
_BRACKETS = {
    list: "[{}]",
    tuple: "({})",
    set: "set([{}])",
    frozenset: "frozenset([{}])",
    values.List: "make_list([{}])",
}


class Globals:
    """For a script, `imports` and `definitions` say what is needed. Otherwise `objects` holds it."""

    def __init__(self, standalone: bool) -> None:
        self.standalone = standalone
        self.supply = Names([*LIBRARY, *keyword.kwlist, *vars(builtins), *_RESERVED])
        self.identifiers: dict[object, str] = {}
        self.objects: dict[str, object] = {}
        self.imports: list[str] = []
        self.definitions: list[str] = []
        self._held: dict[int, tuple[object, str | None]] = {}  # by id, which holding the object keeps its own

    def name(self, hint: str, key: object = None) -> str:
        """The same key, by default the hint, gets the same name. It is ASCII, which Python does not normalize."""
        if (name := self.identifiers.get(key or hint)) is None:
            plain = hint if hint.isascii() and hint.isalnum() else _NOT_IN_A_NAME.sub("_", hint)
            stem = plain.strip("_").lstrip("0123456789_")
            name = self.identifiers[key or hint] = self.supply.fresh(stem or "x")
        return name

    def maker(self, function: str) -> str:
        """Of the Python function that makes a group of closures, of which that is the first."""
        return self.name("make_" + function, ("maker", function))

    def literal(self, value: object, at: Position | None) -> str:
        """The text of a constant: a literal, or a name."""
        if value is None or values.is_constant(value):
            return _scalar(value) or ""
        return self.outside(type(value).__name__.lower(), value, at)

    def outside(self, hint: str, value: object, at: Position | None) -> str:
        """A global name for an object."""
        if name := run(self._hold(hint, value)):
            return name
        problem = f"{hint} is neither a literal nor importable by name, so a script cannot hold it"
        raise TransformError(f"{problem}; use to_callable", at)

    def shared(self, hint: str, value: object) -> str | None:
        """A global name for that very object, and not a copy. A script can have one only for a module."""
        return None if self.standalone and not isinstance(value, ModuleType) else run(self._hold(hint, value))

    def _hold(self, hint: str, value: object) -> Task[str | None]:
        if id(value) not in self._held:
            self._held[id(value)] = value, None  # so an object that contains itself is refused
            text = (yield self._text(value)) if self.standalone else None
            name = self.name(hint, ("object", id(value)))
            if not self.standalone:
                self.objects[name] = value
            elif text:
                self.definitions.append(f"{name} = {text}")
            elif not self._import(name, value):
                return None
            self._held[id(value)] = value, name
        return self._held[id(value)][1]

    def _part(self, value: object) -> Task[str | None] | str:
        """Whatever is not a scalar has a name, so what was shared stays shared."""
        return _scalar(value) or self._hold(type(value).__name__.lower(), value)

    def _text(self, value: object) -> Task[str | None]:
        if isinstance(value, dict) and type(value) is dict:
            keys = yield each(self._part, value)
            items = yield each(self._part, value.values())
            pairs = [f"{key}: {item}" for key, item in zip(keys, items, strict=True)]
            return "{" + ", ".join(pairs) + "}" if all(keys) and all(items) else None
        if _scalar(value) or not (isinstance(value, tuple(_BRACKETS)) and type(value) in _BRACKETS):
            return _scalar(value)
        parts = yield each(self._part, value)  # type: ignore[arg-type]
        if not all(parts):
            return None
        ordered = sorted(parts) if isinstance(value, set | frozenset) else parts
        return _BRACKETS[type(value)].format(", ".join(ordered) + ("," if type(value) is tuple else ""))

    def _import(self, name: str, value: object) -> bool:
        if isinstance(value, ModuleType):
            if importable := value.__name__ != "__main__" and _lookup(value.__name__, []) is value:
                self.imports.append(f"import {value.__name__} as {name}")
            return importable
        if found := _importable(value):
            module, (first, *rest) = found
            self.imports.append(f"from {module} import {first}" + ("" if first == name else f" as {name}"))
            self.definitions += [f"{name} = {name}.{'.'.join(rest)}"] if rest else []
        return bool(found)


def _scalar(value: object) -> str | None:
    """The literal for a value that has no parts."""
    if type(value) is int:
        return str(value) if value.bit_length() < 2000 else hex(value)  # Python refuses long decimal literals
    if type(value) is float:
        return repr(value) if value - value == 0 else f"float({str(value)!r})"
    if type(value) is complex:
        return f"complex({_scalar(value.real)}, {_scalar(value.imag)})"
    if value is values.NIL or value is ...:
        return "NIL" if value is values.NIL else "..."
    is_unit = type(value) is tuple and not value
    return repr(value) if value is None or is_unit or type(value) in (bool, str, bytes) else None


def _lookup(module: str, path: list[str]) -> object:
    if not all(part.isidentifier() and not keyword.iskeyword(part) for part in (*module.split("."), *path)):
        return None
    start: object = sys.modules.get(module)
    return reduce(lambda whole, part: getattr(whole, part, None), path, start)


def _importable(value: object) -> tuple[str, list[str]] | None:
    """A module, and the path to the object in it."""
    module = getattr(value, "__module__", None) or getattr(getattr(value, "__objclass__", None), "__module__", None)
    name = getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str)) or module == "__main__":
        return None
    path = name.split(".")
    return next(((public, path) for public in (module.lstrip("_"), module) if _lookup(public, path) is value), None)
