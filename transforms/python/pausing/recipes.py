"""The recipe for a copy of each kind of Python object. `rebuilding.py` says what a recipe is."""

import copyreg
import gc
import operator
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain
from types import BuiltinMethodType, GeneratorType, MappingProxyType, MethodType, MethodWrapperType, ModuleType
from typing import Any

from transforms.python.pausing import builders as b
from transforms.python.pausing.forkable import Forkable, ForkableClass, attributes_of, set_attributes, slots_of
from transforms.python.pausing.rebuilding import CHECK, FILL, MAKE, REPAIR, USERS, Call, Recipe
from transforms.python.pausing.records import blank_instance
from twolevel.runtime.boundary import ATOMIC
from twolevel.values import NIL, List, Sum, Variant, fields_of, tag_of

METHODS = (MethodType, BuiltinMethodType, MethodWrapperType)
_PARTS = ("keys", "values", "items")
_VIEWS = {type(b.view(mapping(), part)): part for mapping in (dict, OrderedDict) for part in _PARTS}
_DICT_ITERATORS = {type(iter(b.view({}, part))): part for part in _PARTS}
_ITERATOR_MODULES = ("builtins", "itertools", "collections", "_collections")
_SMALL_HASH = 2**31  # that of a string or of an address is larger


def _immutable(value: Any, function: Callable[..., Any], *operands: Any) -> Recipe:
    return Recipe(Call(MAKE, function, operands, value), (), True)


def flat(items: Iterable[tuple[Any, Any]]) -> tuple[Any, ...]:
    return tuple(chain.from_iterable(items))


def _has_plain_hash(key: Any) -> bool:
    """Whether its hash needs no attribute."""
    parts = key if type(key) is tuple else (key,)
    return not any(type(part) not in ATOMIC and part is not None and _has_own_hash(part) for part in parts)


def _has_own_hash(value: Any) -> bool:
    method: Any = type(value).__hash__
    return method not in (None, object.__hash__)


def _inserts(collection: Any, keys: Iterable[Any], parts: tuple[Any, ...]) -> list[Call]:
    if ATOMIC.issuperset(map(type, keys)) or all(map(_has_plain_hash, keys)):
        return [Call(FILL, b.insert, (collection, *parts))]
    steps = (USERS, b.try_to_insert), (REPAIR, b.insert_again), (CHECK, b.check_members)
    return [Call(phase, function, (collection, parts)) for phase, function in steps]


def _set(value: set[Any]) -> Recipe:
    return Recipe(Call(MAKE, set, (), value), _inserts(value, value, tuple(value)))


def _frozen_set(value: frozenset[Any]) -> Recipe:
    members = tuple(value)
    if all(map(_has_plain_hash, members)):
        return _immutable(value, frozenset, members)
    return Recipe(Call(USERS, frozenset, (members,), value), [Call(CHECK, b.check_members, (value, members))], True)


def _mapping(value: dict[Any, Any]) -> Recipe:
    fills = _inserts(value, value, flat(value.items()))
    if type(value) is defaultdict:
        fills.append(Call(FILL, b.assign, (value, "default_factory", value.default_factory)))
    return Recipe(Call(MAKE, type(value), (), value), fills)


def _list(value: list[Any]) -> Recipe:
    return Recipe(Call(MAKE, list, (), value), [Call(FILL, b.extend, (value, *value))])


def _deque(value: deque[Any]) -> Recipe:
    return Recipe(Call(MAKE, deque, ((), value.maxlen), value), [Call(FILL, b.extend, (value, *value))])


def _data(value: Sum | Variant) -> Recipe:
    return _immutable(value, b.data, tag_of(value), *fields_of(value))


def _view(value: Any) -> Recipe:
    return _immutable(value, b.view, gc.get_referents(value)[0], _VIEWS[type(value)])


def _dict_iterator(value: Any) -> Recipe | None:
    """Its own way would list what is left, and so miss what is assigned later."""
    if not (left := operator.length_hint(value)):
        return reduced(value)
    mapping = gc.get_referents(value)[0]
    return Recipe(Call(USERS, b.iterator, (mapping, _DICT_ITERATORS[type(value)], len(mapping) - left), value))


def _list_iterator(generator: Any) -> Recipe:
    """That of a linked list is a generator, which is quickest. Its `rest` is the cell that it has just given."""
    variables = generator.gi_frame.f_locals if generator.gi_frame else {"self": NIL}
    remaining = variables["rest"].tail if "rest" in variables else variables["self"]
    return Recipe(Call(MAKE, iter, (remaining,), generator))


def _method(value: Any) -> Recipe | None:
    if value.__self__ is None or isinstance(value.__self__, ModuleType):
        return None
    if type(value) is MethodType:
        return _immutable(value, b.method, value.__func__, value.__self__)
    return _immutable(value, getattr, value.__self__, value.__name__)


BY_TYPE: dict[type, Callable[[Any], Recipe | None]] = {
    tuple: lambda value: Recipe(Call(MAKE, b.as_tuple, value, value), (), True) if value else None,
    List: lambda value: None if value is NIL else _immutable(value, b.cons, value.head, value.tail),
    Sum: _data,
    Variant: _data,
    frozenset: _frozen_set,
    list: _list,
    deque: _deque,
    bytearray: lambda value: Recipe(Call(MAKE, bytearray, (bytes(value),), value)),
    set: _set,
    MappingProxyType: lambda value: _immutable(value, b.proxy, *gc.get_referents(value)),
    staticmethod: lambda value: _immutable(value, staticmethod, value.__func__),
    classmethod: lambda value: _immutable(value, classmethod, value.__func__),
    property: lambda value: _immutable(value, property, value.fget, value.fset, value.fdel, value.__doc__),
    **dict.fromkeys((dict, defaultdict, OrderedDict, Counter), _mapping),
    **dict.fromkeys(_VIEWS, _view),
    **dict.fromkeys(_DICT_ITERATORS, _dict_iterator),
    **dict.fromkeys(METHODS, _method),
}


def of_forkable(value: Forkable | ForkableClass, keeps_strings: bool) -> Recipe:
    if isinstance(value, ForkableClass):
        make = Call(MAKE, b.empty_class, (type(value), value.__name__, value.__bases__, slots_of(value)), value)
    else:
        make = Call(MAKE, blank_instance, (type(value),), value)
    return Recipe(make, _assignments(value, attributes_of(value), keeps_strings))


def is_iterator(value: Any) -> bool:
    """Whether it is one of Python's own, other than a file."""
    return hasattr(type(value), "__next__") and type(value).__module__ in _ITERATOR_MODULES


def reduced(value: Any, keeps_strings: bool = True) -> Recipe | None:
    """By the protocol of `pickle` and `copy`. None for an object that is known by its name."""
    if type(value) is GeneratorType and value.gi_code is List.__iter__.__code__:
        return _list_iterator(value)
    reducer = copyreg.dispatch_table.get(type(value))
    parts: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return None
    padded: list[Any] = [*parts, None, None, None, None]
    function, arguments, state, appended, assigned, set_state = padded[:6]
    is_blank = function is vars(copyreg)["__newobj__"] and len(arguments) == 1
    make = Call(MAKE if is_blank else USERS, operator.call, (function, *arguments), value)
    fills = []
    if state is not None and (set_state or hasattr(value, "__setstate__")):
        fills.append(Call(USERS, b.set_state, (value, state, set_state)))
    elif state is not None:
        in_dict, in_slots = state if type(state) is tuple else (state, None)
        fills += _assignments(value, {**(in_dict or {}), **(in_slots or {})}, keeps_strings)
    if appended is not None:
        fills.append(Call(USERS, b.append, (value, *appended)))
    if assigned is not None:
        items = list(assigned)
        inserts = _inserts(value, [key for key, _ in items], flat(items))
        fills += [each._replace(phase=max(USERS, each.phase)) for each in inserts]
    return Recipe(make, fills)


def _assignments(owner: Any, attributes: dict[str, Any], keeps_strings: bool) -> list[Call]:
    """A hash that the owner has cached is left out, since that of a copy may differ."""
    fills = []
    if _has_own_hash(owner):
        large = [name for name, value in attributes.items() if type(value) is int and abs(value) >= _SMALL_HASH]
        for name in [name for name in large if attributes[name] == hash(owner)]:
            others = {key: value for key, value in attributes.items() if key != name}
            fills += _for_cached_hash(owner, name, others, keeps_strings)
            attributes = others
    return [Call(FILL, b.assign, (owner, *flat(attributes.items()))), *fills]


def _for_cached_hash(owner: Any, name: str, others: dict[str, Any], keeps_strings: bool) -> list[Call]:
    """`keeps_strings`: the copy stays in this process, so a string has the same hash in it."""
    cached = hash(owner)

    def variant(**changes: Any) -> Any:
        made = object.__new__(type(owner))
        set_attributes(made, others | changes)
        return made

    with suppress(Exception):  # it is computed when it is missing
        if hash(variant()) == cached:
            return []
    with suppress(Exception):  # or when it is None
        if hash(variant(**{name: None})) == cached:
            return [Call(FILL, b.assign, (owner, name, None))]
    for hashed in (*others.values(), tuple(others.values())):
        with suppress(TypeError):
            if type(hashed) is not int and hash(hashed) == cached:
                return [Call(USERS, b.assign_hash, (owner, name, hashed))]
    parts = [part for each in others.values() for part in (each if type(each) is tuple else (each,))]
    stays_right = all(type(part) in ATOMIC and (keeps_strings or type(part) is not str) for part in parts)
    if stays_right or variant(**{name: cached + 1}) != owner:  # or it is no cache, but part of what the object is
        return [Call(FILL, b.assign, (owner, name, cached))]
    raise ValueError(f"a {type(owner).__name__} keeps its hash in {name}; let __hash__ compute that when it is None")
