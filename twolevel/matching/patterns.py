"""Patterns, and the arms of a match. They are terms, so they compare, print and pickle at any depth."""

from typing import Any

from twolevel.datatypes import View
from twolevel.errors import ShapeError, count
from twolevel.primitives import Standard, is_constructor
from twolevel.term import Term, node, rebuild
from twolevel.traversal import Task, descend, each, run
from twolevel.values import is_constant


@node()
class Pattern(Term):
    """The base of the patterns."""


@node()
class Wildcard(Pattern):
    """`_`, which fits any value."""


@node()
class NamePattern(Pattern):
    """It fits any value, and binds the name to it."""

    name: str


@node()
class Slot(Pattern):
    """What a `NamePattern` becomes inside an `Arm`: the place of its name among the arm's `names`."""

    index: int


@node()
class ConstantPattern(Pattern):
    """It fits a value of the same type that equals it: a number, a boolean, a string, `()` or `NIL`."""

    value: Any

    def __post_init__(self) -> None:
        if not is_constant(self.value):
            raise ShapeError("ConstantPattern.value must be a number, a boolean, a string, () or NIL", self.position)


@node("fields")
class ConstructorPattern(Pattern):
    """The constructor is a declared one; a case of a `Representation`; or `,`, `::`, `inl` or `inr` of `PRIMITIVES`."""

    constructor: Standard | View
    fields: tuple[Pattern, ...] = ()

    def __post_init__(self) -> None:
        made_by = self.constructor
        if not (isinstance(made_by, View) or is_constructor(made_by)):
            raise ShapeError(f"ConstructorPattern.constructor must be a constructor, not {made_by!r}", self.position)
        if made_by.arity != len(self.fields):
            takes = f"{made_by.name} takes {count(made_by.arity, 'argument')}, not {len(self.fields)}"
            raise ShapeError(f"ConstructorPattern.fields does not fit: {takes}", self.position)


Head = ConstantPattern | ConstructorPattern  # where only the outermost constant or constructor matters


@node("left right")
class OrPattern(Pattern):
    """`left | right`. Both bind the same names, and the left one wins if both fit."""

    left: Pattern
    right: Pattern


@node("pattern alias")
class AsPattern(Pattern):
    """`pattern as name`. `alias` is a `NamePattern`, which names the whole of what the pattern fits."""

    pattern: Pattern
    alias: Pattern

    def __post_init__(self) -> None:
        if not isinstance(self.alias, NamePattern | Slot):
            raise ShapeError("AsPattern.alias must be a NamePattern", self.position)


@node("pattern guard body", {"names": "guard body"})
class Arm(Term):
    """`pattern if guard -> body`. Leave `names` out: they are taken from the pattern, whose names become slots."""

    pattern: Pattern
    body: Term
    guard: Term | None = None
    names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not (self.guard is None or isinstance(self.guard, Term)):
            raise ShapeError("Arm.guard must be a term, or None", self.position)
        if self.names is None:
            indices: dict[str, int] = {}
            pattern, _ = run(_numbered(self.pattern, indices))
            object.__setattr__(self, "pattern", pattern)
            object.__setattr__(self, "names", tuple(indices))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that its pattern binds."""
        return self.names or ()


def subpatterns(pattern: Pattern) -> tuple[Pattern, ...]:
    if isinstance(pattern, OrPattern):
        return pattern.left, pattern.right
    if isinstance(pattern, AsPattern):
        return pattern.pattern, pattern.alias
    return pattern.fields if isinstance(pattern, ConstructorPattern) else ()


def one_level(pattern: Pattern) -> Head | None:
    """The pattern, if it only tests for a constant or a constructor."""
    is_flat = all(isinstance(each, Wildcard) for each in subpatterns(pattern))
    return pattern if is_flat and isinstance(pattern, Head) else None


def alternatives(pattern: Pattern) -> list[Pattern]:
    """From left to right. None of them is an `OrPattern`."""
    parts = descend(pattern, lambda part: subpatterns(part) if isinstance(part, OrPattern) else ())
    return [part for part in parts if not isinstance(part, OrPattern)]


def _numbered(pattern: Pattern, indices: dict[str, int]) -> Task[tuple[Pattern, dict[str, Pattern]]]:
    """The pattern with slots for its names; and where it binds each name."""
    if isinstance(pattern, NamePattern):
        return Slot(indices.setdefault(pattern.name, len(indices)), position=pattern.position), {pattern.name: pattern}
    if isinstance(pattern, Slot):
        raise ShapeError("Arm.names must be given with a pattern that has slots", pattern.position)
    visited = yield each(lambda part: _numbered(part, indices), subpatterns(pattern))
    bound = [names for _, names in visited]
    if isinstance(pattern, OrPattern):
        left, right = bound
        for name, place in (left | right).items():
            if (name in left) != (name in right):
                raise ShapeError(f"{name} is bound in only one alternative of this pattern", place.position)
        bound = [left]
    names: dict[str, Pattern] = max(bound, key=len, default={})  # adding to the largest keeps a deep pattern linear
    for others in (part for part in bound if part is not names):
        for name, place in others.items():
            if name in names:
                later = max(place, names[name], key=lambda each: each.position or (0, 0))
                raise ShapeError(f"{name} is bound twice in this pattern; expected another name", later.position)
            names[name] = place
    return rebuild(pattern, [part for part, _ in visited]), names
