"""The functions that put a copy together. Snapshots name them, so none may change without a new version.

Where a function takes `items`, those are keys and their values in turn.
"""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from types import MappingProxyType, MethodType
from typing import Any

from transforms.python.pausing.forkable import ForkableClass, copy_of_class, set_attributes
from twolevel.values import List, construct

Hashed = set[Any] | dict[Any, Any]


def pairs(items: tuple[Any, ...]) -> Iterable[tuple[Any, Any]]:
    return zip(items[::2], items[1::2], strict=True)


def as_tuple(*parts: Any) -> tuple[Any, ...]:
    return parts


def cons(head: Any, tail: List) -> List:
    return List(head, tail)


def data(tag: str, *fields: Any) -> Any:
    return construct(tag, fields)


def method(function: Any, owner: Any) -> MethodType:
    return MethodType(function, owner)


def proxy(mapping: Any) -> MappingProxyType[Any, Any]:
    return MappingProxyType(mapping)


def empty_class(kind: type[ForkableClass], name: str, bases: tuple[type, ...], slots: Any) -> ForkableClass:
    return copy_of_class(kind, name, bases, {} if slots is None else {"__slots__": slots})


def view(mapping: Any, kind: str) -> Any:
    return getattr(mapping, kind)()


def iterator(mapping: Any, kind: str, taken: int) -> Any:
    result = iter(view(mapping, kind))
    deque(islice(result, taken), maxlen=0)
    return result


def extend(sequence: Any, *parts: Any) -> None:
    sequence.extend(parts)


def assign(owner: object, *items: Any) -> None:
    set_attributes(owner, dict(pairs(items)))


def assign_hash(owner: object, name: str, hashed: Any) -> None:
    set_attributes(owner, {name: hash(hashed)})


def append(sequence: Any, *parts: Any) -> None:
    for part in parts:
        sequence.append(part)


def set_state(owner: Any, state: Any, setter: Any) -> None:
    if setter is None:
        owner.__setstate__(state)
    else:
        setter(owner, state)


def insert(collection: Any, *parts: Any) -> None:
    """The members of a set, or the items of a mapping."""
    if isinstance(collection, set):
        collection.update(parts)
    else:
        for key, value in pairs(parts):
            collection[key] = value


def _holds(collection: Any, parts: tuple[Any, ...]) -> bool:
    keys = parts if isinstance(collection, set | frozenset) else parts[::2]
    return len(collection) == len(keys) and all(key in collection for key in keys)


def try_to_insert(collection: Hashed, parts: tuple[Any, ...]) -> None:
    """In a cycle, a key may not have all that its hash needs yet."""
    with suppress(Exception):
        insert(collection, *parts)


def insert_again(collection: Hashed, parts: tuple[Any, ...]) -> None:
    if not _holds(collection, parts):
        collection.clear()
        insert(collection, *parts)


def check_members(collection: Any, parts: tuple[Any, ...]) -> None:
    if not _holds(collection, parts):
        raise ValueError(f"a copy of a {type(collection).__name__} loses members, whose hashes depend on it or changed")
