"""A copy of a paused program that shares nothing mutable with it, but for host objects.

An assigned variable is a list of one, so it is copied as any list is.
"""

from functools import partial
from types import FunctionType, ModuleType
from typing import Any

from transforms.python.pausing import builders, recipes
from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forkable import Forkable, ForkableClass, attributes_of
from transforms.python.pausing.layout import close_over, closed_over, empty_closure
from transforms.python.pausing.rebuilding import FILL, MAKE, USERS, Call, Rebuilder, Recipe
from transforms.python.pausing.records import SnapshotError
from transforms.python.units import Unit
from twolevel.runtime.boundary import CompiledFunction, is_imported, note_import
from twolevel.runtime.continuations import Continuation, Escape
from twolevel.runtime.control import Run

_NEVER_COPIED = (type, ModuleType, FunctionType, Run, CompiledFunction, bytes, complex, range, type(None))


def holds_mutable(whole: Any) -> bool:
    """Whether a fork would copy a host object, or a part of it."""

    def recipe_of(value: Any) -> Recipe | None:
        if type(value) in recipes.METHODS:
            return None
        if isinstance(value, Forkable | ForkableClass):
            return Recipe(Call(MAKE, None, (), value))
        return recipes.BY_TYPE[type(value)](value) if type(value) in recipes.BY_TYPE else None

    rebuilder = Rebuilder(recipe_of, {})
    rebuilder.add(whole)
    return id(whole) in rebuilder.copied


def fork(original: Execution, deep: bool) -> Execution:
    execution = Execution(original.unit, original.immutable)
    state = original.paused_at, original.delimiters, original.arguments
    forker = _Forker(original, execution, deep)
    try:
        forker.copy(state)
    except Exception as error:  # a user's `__reduce__` or `__hash__` may raise anything
        raise SnapshotError(f"cannot fork the program: {error}") from error
    execution.paused_at, execution.delimiters, execution.arguments = forker.copies.get(id(state), state)
    return execution


class _Forker:
    def __init__(self, original: Execution, execution: Execution, deep: bool) -> None:
        self.original = original
        self.execution = execution
        self.module = original.module
        self.deep = deep
        self.copies: dict[int, Any] = {}
        self.units: set[Unit] = set()
        self.hosts: set[int] = set()  # the ids of the bindings and the constants of those units
        self.host_methods: list[Any] = []  # that were shared
        self.following: set[int] = set()  # the ids of those that are copied after all, since their objects are
        self.imported: list[Any] = []
        self.meet(original.unit)

    def meet(self, unit: Unit) -> None:
        if unit not in self.units:
            self.units.add(unit)
            self.hosts.update(unit.binding_names, map(id, unit.free.values()))

    def copy(self, state: Any) -> None:
        """A walk may meet an object before it learns how to treat it, and then it starts again."""
        immutable = {} if self.deep else self.original.immutable.for_next_walk()
        while True:
            known = len(self.units), len(self.following)
            self.host_methods = []
            rebuilder = Rebuilder(self.recipe_of, immutable)
            rebuilder.add(state)
            if self.host_methods:  # whether those are shared depends on the rest
                immutable.clear()
                self.following |= {id(each) for each in self.host_methods if id(each.__self__) in rebuilder.copied}
            if known == (len(self.units), len(self.following)):
                break
        rebuilder.copies(self.copies)
        for value in self.imported:
            note_import(self.module, self.copies.get(id(value), value))

    def recipe_of(self, value: Any) -> Recipe | None:
        kind = type(value)
        if callable(value) and kind is not FunctionType and self.is_from_host(value):
            self.imported.append(value)
            if kind in recipes.METHODS and id(value) not in self.following:
                self.host_methods.append(value)
                return None
        if recipe_of := recipes.BY_TYPE.get(kind):
            return recipe_of(value)
        if kind is FunctionType:
            return self.of_closure(value)
        if kind in (Continuation, Escape) or kind in self.module.link.classes:
            items = recipes.flat(attributes_of(value).items())
            return Recipe(Call(MAKE, object.__new__, (kind,), value), [Call(FILL, builders.assign, (value, *items))])
        if value is self.original:  # an escape knows the run that it was taken in
            return Recipe(Call(MAKE, lambda: self.execution, (), value))
        if isinstance(value, Forkable | ForkableClass):
            return recipes.of_forkable(value, keeps_strings=True)
        if isinstance(value, _NEVER_COPIED) or id(value) in self.hosts:
            return None
        return self.of_ordinary(value) if self.deep or recipes.is_iterator(value) else None

    def is_from_host(self, function: Any) -> bool:
        """Whether it came in as a binding, an argument or an answer, and not from a primitive or the run time."""
        if self.module.shares:
            return is_imported(self.module, function)
        return not str(getattr(function, "__module__", "")).startswith("twolevel.runtime.")

    def of_closure(self, function: FunctionType) -> Recipe | None:
        unit = function.__globals__.get("UNIT")
        if not (isinstance(unit, Unit) and unit.module.link is self.module.link):
            return None
        self.meet(unit)
        if not function.__closure__:
            return None
        blank = partial(empty_closure, function.__code__, unit.namespace, function.__defaults__)
        fill = Call(FILL, close_over, (function, *closed_over(function).values()))
        return Recipe(Call(MAKE, blank, (), function), [fill])

    def of_ordinary(self, value: Any) -> Recipe | None:
        if hasattr(type(value), "__deepcopy__"):
            return Recipe(Call(USERS, partial(value.__deepcopy__, self.copies), (), value))
        try:
            return recipes.reduced(value)
        except Exception as error:
            kind = type(value)
            raise ValueError(f"it holds a {kind.__module__}.{kind.__qualname__}, which cannot be copied") from error
