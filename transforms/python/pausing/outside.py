"""The objects that a snapshot only refers to: those that the user names, and those that a `Pickler` has an id for."""

import gc
import pickle
from collections.abc import Mapping
from types import FrameType
from typing import Any

from transforms.python.pausing.records import SnapshotError
from transforms.python.units import Unit
from twolevel.runtime.boundary import ATOMIC

Reference = str | int | tuple[str, str]  # a name; a number among those handed on; or a program's name and its constant


def unit_of(value: object) -> Unit | None:
    """Of what `to_resumable` or `to_callable` gave."""
    unit = getattr(value, "_unit", None)
    return unit if isinstance(unit, Unit) else None


class Outside:
    """`handed_on` is for the pickler that is saving the step to deal with."""

    def __init__(self, named: Mapping[str, Any], picklers: list[Any]) -> None:
        self.picklers = picklers
        self.handed_on: list[Any] = []
        self.references: dict[int, Reference] = {}
        self.units: dict[Unit, str] = {}
        for name, value in named.items():
            if type(name) is not str or type(value) in ATOMIC or value is None:  # Python shares equal ones at will
                raise SnapshotError(f"outside[{name!r}] needs a string for its name, and an object with an identity")
            if unit := unit_of(value):
                self.units[unit] = name
                self.references |= {id(each): (name, key) for key, each in unit.free.items()}
        self.references |= {id(value): name for name, value in named.items()}

    def reference(self, value: Any) -> Reference | None:
        if id(value) not in self.references and any(each.persistent_id(value) is not None for each in self.picklers):
            self.references[id(value)] = len(self.handed_on)
            self.handed_on.append(value)
        return self.references.get(id(value))


def fetched(reference: Reference, named: Mapping[str, Any], handed_on: list[Any]) -> Any:
    if isinstance(reference, int):
        return handed_on[reference]
    if isinstance(reference, tuple):
        return named_unit(reference[0], named).free.get(reference[1])
    if reference not in named:
        raise SnapshotError(f"the paused program needs outside[{reference!r}], which was not given")
    return named[reference]


def named_unit(name: str, named: Mapping[str, Any]) -> Unit:
    if unit := unit_of(fetched(name, named, [])):
        return unit
    raise SnapshotError(f"outside[{name!r}] must be the compiled program that was saved")


def picklers_with_ids(caller: FrameType | None) -> list[Any]:
    """Those of the user's that may be at work. Python does not tell `__reduce__` which pickler has called it.

    One is found by its class, if that defines the method; or else among the variables of the code that is pickling.
    """
    classes: list[type] = [pickle.Pickler, vars(pickle)["_Pickler"]]
    for cls in classes:
        classes += cls.__subclasses__()
    own = [cls for cls in classes[2:] if not cls.__module__.startswith("transforms.")]
    definers = tuple([cls for cls in own if "persistent_id" in vars(cls)])
    wanted = [cls for cls in own if issubclass(cls, definers)]
    found = [each for each in gc.get_referrers(*wanted) if type(each) in wanted] if wanted else []
    variables = list(caller.f_locals.values()) if caller else []
    return found + [each for each in variables if type(each) in classes and hasattr(each, "persistent_id")]
