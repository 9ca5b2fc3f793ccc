"""The user's primitives and constants, as stored code refers to them; and what that code depends on."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType
from typing import Any

import transforms
import twolevel
from transforms.ir.nodes import Constant
from twolevel.operators.kinds import kind_of
from twolevel.primitives import Primitive
from twolevel.values import abridged, is_constant

Host = Primitive | Constant
Reference = tuple[int, int] | tuple[Any]  # the numbers of a host and of its part; or else the value itself


def _parts(host: Host) -> list[Any]:
    """What code may hold of it. A primitive that is written in place reads its own function's variables."""
    if isinstance(host, Constant):
        return [host.value]
    function = host.implementation
    if not (host.inline and isinstance(function, FunctionType)):
        return [function]
    namespace = function.__globals__
    return [function, namespace, sys.modules.get(namespace.get("__name__", "")), *(function.__closure__ or ())]


def _places(hosts: Sequence[Host]) -> dict[int, tuple[int, int]]:
    """By the id of each part."""
    numbered = [(number, *each) for number, host in enumerate(hosts) for each in enumerate(_parts(host))]
    return {id(part): (number, index) for number, index, part in numbered if part is not None}


def references(objects: Mapping[str, Any], hosts: Sequence[Host]) -> dict[str, Reference]:
    places = _places(hosts)
    return {name: places.get(id(value), (value,)) for name, value in objects.items()}


def resolved(given: Mapping[str, Reference], hosts: Sequence[Host]) -> dict[str, Any]:
    parts = list(map(_parts, hosts))
    return {name: each[0] if len(each) == 1 else parts[each[0]][each[1]] for name, each in given.items()}


def description(constant: Any) -> str:
    """One that has no address in it."""
    is_plain = type(constant) is tuple and all(map(is_constant, constant))
    return abridged(constant) if is_plain or type(constant) is bytes else type(constant).__name__


def code_version(hosts: Sequence[Host]) -> bytes:
    """It changes with Python, with the library, and with all that the back end reads off a primitive or a constant."""
    places = _places(hosts)
    sharing = [places.get(id(part)) for host in hosts for part in _parts(host)]  # code has one name for one object
    text = repr([sys.implementation.cache_tag, MAGIC_NUMBER, _build(), sharing, *map(_declaration, hosts)])
    return hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=16).digest()


def _declaration(host: Host) -> object:
    if isinstance(host, Constant):
        return kind_of(host.value)
    function = host.implementation
    built_in = (function.__module__, function.__qualname__) if isinstance(function, BuiltinFunctionType) else None
    return host.arity, host.pure, host.result, host.returns, built_in, host.inline and _meaning(function)


def _meaning(function: object) -> object:
    if not isinstance(function, FunctionType):
        return None
    code = function.__code__
    constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
    is_global = [name in function.__globals__ for name in code.co_names]
    return code.co_code, code.co_argcount, constants, code.co_names, code.co_varnames, code.co_freevars, is_global


def _source_files() -> Iterator[Path]:
    for package in (twolevel, transforms):
        for folder, _, names in sorted(os.walk(package.__path__[0])):
            yield from (Path(folder, name) for name in sorted(names) if name.endswith(".py"))


@cache
def _build() -> bytes:
    """Where the library is not a folder of sources, it is unknown, and only this process trusts its own code."""
    sources = [path.read_bytes() for path in _source_files()]
    return hashlib.blake2b(b"".join(sources)).digest() if sources else os.urandom(16)
