"""The tuples, lists and mappings that a node's field may nest its terms or its names in."""

from collections.abc import Iterator, Mapping
from typing import Any


class KeysCollide(Exception):
    """Refilling a mapping would lose an entry."""


def leaves(held: object, kind: type) -> Iterator[Any]:
    """What is of that kind, from left to right."""
    if isinstance(held, kind):
        yield held
    elif isinstance(held, tuple | list | Mapping):
        for item in held if isinstance(held, tuple | list) else held.items():
            yield from (item,) if isinstance(item, kind) else leaves(item, kind)


def refilled(held: object, kind: type, new: Iterator[object]) -> Any:
    """The same containers, with the next of `new` for each leaf of that kind."""
    if isinstance(held, kind):
        return next(new)
    if isinstance(held, Mapping):
        mapping = dict(refilled(list(held.items()), kind, new))
        if len(mapping) < len(held):
            raise KeysCollide
        return mapping
    if not isinstance(held, tuple | list):
        return held
    items = [refilled(item, kind, new) for item in held]
    if hasattr(held, "_make"):  # a named tuple
        return type(held)._make(items)
    return items if isinstance(held, list) else tuple(items)


def skeleton(held: object, blank: type | tuple[type, ...] = ()) -> object:
    """What two fields have in common if they differ only in leaves of those kinds. `1` is not `true`."""
    if isinstance(held, blank):
        return ...
    if blank and isinstance(held, tuple | list | Mapping):
        return tuple([skeleton(item, blank) for item in (held.items() if isinstance(held, Mapping) else held)])
    return type(held), repr(held) if isinstance(held, float) else held
