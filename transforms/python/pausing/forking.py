"""A copy of a paused program that shares nothing mutable with it, but for host objects.

Immutable data is shared unless a part of it must be copied. A mutable object is copied in two steps, a blank first and
its contents later, so that neither a cycle nor a long chain needs recursion. An assigned variable is a list of one.
"""

import copy
from collections import Counter, OrderedDict, defaultdict, deque
from operator import is_
from types import FunctionType, MethodType
from typing import Any

from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forkable import Forkable, ForkableClass, attributes_of, set_attributes, slots_of
from transforms.python.pausing.loaded import close_over, closed_over, empty_closure
from transforms.python.pausing.records import blank_class, blank_instance
from twolevel.runtime import control
from twolevel.runtime.boundary import ATOMIC, is_imported, note_import
from twolevel.runtime.control import Continuation, Escape
from twolevel.values import NIL, List, Sum, Variant, construct, fields_of, tag_of

_SEQUENCES = (list, deque, bytearray)
_MAPPINGS = (dict, defaultdict, OrderedDict, Counter)
_COLLECTIONS = frozenset([*_SEQUENCES, *_MAPPINGS, set])


def immutable_parts(value: Any) -> tuple[Any, ...] | None:
    """None unless it is a tuple, a frozen set or the program's data."""
    kind = type(value)
    if kind is tuple or kind is frozenset:
        return tuple(value)
    return fields_of(value) if kind is Sum or kind is Variant or (kind is List and value is not NIL) else None


def _with_parts(value: Any, parts: list[Any]) -> Any:
    return type(value)(parts) if type(value) in (tuple, frozenset) else construct(tag_of(value) or "", parts)


def holds_mutable(whole: Any) -> bool:
    """Whether a fork would copy a host object, or a part of it."""
    seen = {id(whole)}
    found = [whole]
    for value in found:
        if type(value) in _COLLECTIONS or isinstance(value, Forkable | ForkableClass):
            return True
        new = {id(part): part for part in immutable_parts(value) or () if id(part) not in seen}
        seen.update(new)
        found += new.values()
    return False


def fork(original: Execution) -> Execution:
    execution = Execution(original.program, original.immutable)
    parts = original.paused_at, original.delimiters, original.arguments
    execution.paused_at, execution.delimiters, execution.arguments = _Copier(original, execution).complete_copy(parts)
    return execution


class _Copier:
    def __init__(self, original: Execution, execution: Execution) -> None:
        self.program = original.program
        self.immutable = original.immutable.for_next_walk()
        self.copies: dict[int, Any] = {id(original): execution}  # an escape knows the run that it was taken in
        self.unfilled: list[tuple[Any, Any]] = []  # each original, with its blank
        self.entries: list[tuple[Any, list[Any]]] = []  # each blank set or mapping, with what is to go into it

    def complete_copy(self, whole: Any) -> Any:
        result = self.copy_of(whole)
        while self.unfilled:
            self.fill(*self.unfilled.pop())
        for collection, entries in self.entries:  # last, since the hash of a key may depend on its attributes
            if isinstance(collection, set):
                collection.update(entries)
            else:
                for key, value in entries:
                    collection[key] = value
        return result

    def is_settled(self, value: Any) -> bool:
        return type(value) in ATOMIC or id(value) in self.copies or id(value) in self.immutable

    def copy_of(self, whole: Any) -> Any:
        """Its mutable parts may still be blank."""
        stack = [whole]
        while stack:
            value = stack.pop()
            if self.is_settled(value):
                continue
            parts = immutable_parts(value)
            if parts is None:
                blank = self.copies[id(value)] = self.blank(value)
                self.unfilled += [(value, blank)] if blank is not value and type(value) is not MethodType else []
            elif waiting := [part for part in parts if not self.is_settled(part)]:
                stack += value, *waiting
            else:
                self.rebuild(value, parts)
        return self.copies.get(id(whole), whole)

    def rebuild(self, value: Any, parts: tuple[Any, ...]) -> None:
        copied = [self.copies.get(id(part), part) for part in parts]
        if all(map(is_, copied, parts)):
            self.immutable[id(value)] = value
        else:
            self.copies[id(value)] = _with_parts(value, copied)

    def blank(self, value: Any) -> Any:
        """The value itself, if it is to be shared."""
        kind = type(value)
        if kind in _COLLECTIONS:
            blank = copy.copy(value)  # which keeps a `maxlen` or a `default_factory`
            blank.clear()
            return blank
        if kind is FunctionType and value.__closure__ and value.__globals__ is self.program.namespace:
            return empty_closure(value.__code__, value.__globals__)
        if kind in (*self.program.function_classes, Continuation, Escape):
            return object.__new__(kind)
        if kind is MethodType and getattr(value, "__globals__", None) is vars(control):  # an adapter, or a continuation
            return MethodType(value.__func__, self.copy_of(value.__self__))
        if isinstance(value, ForkableClass):
            for ancestor in reversed(value.__mro__[1:]):  # so that the bases need no recursion
                self.copy_of(ancestor)
            return blank_class(kind, value.__name__, tuple(map(self.copy_of, value.__bases__)), slots_of(value))
        return blank_instance(self.copy_of(kind)) if isinstance(value, Forkable) else value

    def copied_values(self, variables: dict[str, Any]) -> dict[str, Any]:
        return {name: self.copy_of(value) for name, value in variables.items()}

    def fill(self, value: Any, blank: Any) -> None:
        kind = type(value)
        if kind in _SEQUENCES:
            blank.extend(map(self.copy_of, value))
        elif kind in _MAPPINGS:
            self.entries.append((blank, [(self.copy_of(key), self.copy_of(each)) for key, each in value.items()]))
        elif kind is set:
            self.entries.append((blank, list(map(self.copy_of, value))))
        elif kind is FunctionType:
            close_over(blank, self.copied_values(closed_over(value)))
        else:
            set_attributes(blank, self.copied_values(attributes_of(value)))
            if is_imported(self.program.module, value):
                note_import(self.program.module, blank)
