"""How a language says that its own mutable objects are part of a program's state."""

from types import BuiltinFunctionType, MemberDescriptorType
from typing import Any

from twolevel.errors import ShapeError

_MADE_BY_PYTHON = ("__dict__", "__weakref__", "__slots__", "__slotnames__")  # among a class's attributes
_BEING_COPIED = "__being_copied__"


class Forkable:
    """A base class for a language's mutable objects: a fork of a paused program gets its own copy of each.

    All the state of an instance must be in its attributes. A fork and a snapshot copy those, at any depth, and do
    not call `__init__`, `__getstate__` or `__reduce__`.
    """

    __slots__ = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for base in cls.__mro__[:-1]:
            if isinstance(vars(base).get("__new__"), BuiltinFunctionType):  # it has state that no attribute shows
                raise ShapeError(f"{cls.__name__} cannot be both Forkable and a {base.__name__}; let it hold one")


class ForkableClass(type):
    """For a language that makes Python classes while it runs: `ForkableClass(name, bases, attributes)`.

    A fork gets its own copy of such a class, and a snapshot holds its attributes. One of its bases must be `Forkable`.
    """

    def mro(cls) -> list[type]:
        """Python takes `__init_subclass__` from the class that comes next."""
        first, *others = super().mro()
        return [first, _Uninitialized, *others] if _BEING_COPIED in vars(cls) else [first, *others]


class _Uninitialized:
    __slots__ = ()

    def __init_subclass__(cls) -> None:
        """Nothing."""


def attributes_of(owner: object) -> dict[str, Any]:
    if isinstance(owner, ForkableClass):
        own = {name: value for name, value in vars(owner).items() if name not in _MADE_BY_PYTHON}
        return {name: value for name, value in own.items() if not isinstance(value, MemberDescriptorType)}
    state: Any = object.__getstate__(owner)
    in_dict, in_slots = state if type(state) is tuple else (state, {})
    return {**(in_dict or {}), **in_slots}


def set_attributes(owner: object, attributes: dict[str, Any]) -> None:
    """It runs no `__setattr__` or property of the owner's."""
    for name, value in attributes.items():
        if isinstance(owner, ForkableClass):
            type.__setattr__(owner, name, value)
        elif isinstance(getattr(type(owner), name, None), MemberDescriptorType):
            object.__setattr__(owner, name, value)
        else:
            vars(owner)[name] = value


def slots_of(cls: ForkableClass) -> tuple[str, ...] | None:
    slots = vars(cls).get("__slots__")
    return None if slots is None else (slots,) if isinstance(slots, str) else tuple(slots)


def copy_of_class(
    kind: type[ForkableClass], name: str, bases: tuple[type, ...], slots: dict[str, Any]
) -> ForkableClass:
    """An empty one. It runs no `__init_subclass__`, which has had its turn with the original."""
    cls = type.__new__(kind, name, bases, {**slots, _BEING_COPIED: True})
    type.__delattr__(cls, _BEING_COPIED)
    type.__setattr__(cls, "__bases__", bases)  # so that Python asks for the `mro` again
    return cls
