"""Quick ways to make the library's own nodes. A frozen dataclass sets each field through `object.__setattr__`."""

from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields
from functools import cache, partial
from types import MethodType
from typing import Any

from twolevel.nodes.fields import Expectation, conformed, expectation


@cache
def draft(cls: type) -> Any:
    """A writable twin of a node's class. Filling one in, then setting its `__class__`, is thrice as fast."""
    writable = {name: getattr(object, name) for name in ("__init__", "__setattr__", "__delattr__")}
    return type(cls.__name__, (cls,), {"__slots__": (), **writable})


def _compiled(heading: str, lines: Sequence[str], names: dict[str, Any]) -> Any:
    exec(f"def made{heading}:\n " + "\n ".join(lines), names)
    return names["made"]


def _check(name: str, expected: Expectation) -> list[str]:
    """Lines that cost a test or two where the field is as it should be."""
    wrong = "type({0}) is not str" if expected.kind is str else f"not isinstance({{0}}, class_{name})"
    mend = f"{name} = mend_{name}(self, {name}, position)"
    if not expected.many:
        return [f"if {wrong.format(name)}: {mend}"]
    return [f"if type({name}) is not tuple: {mend}", f"for item in {name}:", f" if {wrong.format('item')}: {mend}"]


def initializer(cls: Any, base: type | None) -> Callable[..., None]:
    """The `__init__` that `dataclass` would write, but it checks each field, and uses the slots' own setters.

    `base` is `Term`, whose module is built on this one. Without it nothing is checked.
    """
    own = [each for each in fields(cls) if not each.kw_only]
    names = [each.name for each in fields(cls)]
    scope: dict[str, Any] = {f"set_{name}": getattr(cls, name).__set__ for name in names}
    lines = []
    for each in own:
        if expected := base and expectation(each.type, base):
            scope[f"class_{each.name}"] = expected.kind
            scope[f"mend_{each.name}"] = partial(conformed, expected, each.name)
            lines += _check(each.name, expected)
    lines += [f"set_{name}(self, {name})" for name in names]
    lines += ["self.__post_init__()"] if hasattr(cls, "__post_init__") else []
    heading = f"(self, {''.join(each.name + ', ' for each in own)}*, position=None)"
    made = _compiled(heading, lines, scope)
    made.__defaults__ = tuple(each.default for each in own if each.default is not MISSING)
    made.__name__ = "__init__"
    made.__qualname__ = f"{cls.__qualname__}.__init__"
    return made  # type: ignore[no-any-return]


class LazyInitializer:
    """Compiles the `initializer` when it is first wanted. Most runs make few kinds of node, and so start sooner."""

    def __init__(self, cls: Any, base: type) -> None:
        self.cls = cls
        self.base = base

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., None]:
        made = self.cls.__init__ = initializer(self.cls, self.base)
        return made if instance is None else MethodType(made, instance)


def remaker(cls: Any, children: dict[str, str], renamed: Sequence[str]) -> Callable[..., Any]:
    """`made(term, parts, *names)`: a copy in which each child field is its expression over `parts`."""
    values = {each.name: f"term.{each.name}" for each in fields(cls)} | children | {name: name for name in renamed}
    lines = ["new = draft()", *[f"new.{name} = {value}" for name, value in values.items()], "new.__class__ = cls"]
    heading = f"({', '.join(['term', 'parts', *renamed])})"
    return _compiled(heading, [*lines, "return new"], {"draft": draft(cls), "cls": cls})  # type: ignore[no-any-return]
