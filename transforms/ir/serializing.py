"""The IR as JSON. Each node is an object of its fields, so `docs/ir.md` can give the format key by key."""

import json
import re
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, NoReturn, get_args, get_origin

from transforms.ir import nodes as n
from transforms.ir.verification import verify
from twolevel import values
from twolevel.errors import ParseError, Position, TransformError
from twolevel.primitives import CHECKED, Primitive, attempted
from twolevel.source import normalize

VERSION = 1
_TYPES = {int: "int", bool: "bool", str: "string", float: "float", tuple: "unit", values.List: "nil"}
_TAGGED = (*get_args(n.Statement), *get_args(n.Transfer))


@cache
def _fields(kind: Any) -> dict[str, Any]:
    return {each.name: each.type for each in fields(kind) if each.name != "position"}


def to_json(program: n.Program) -> str:
    """A line for each function."""
    functions = ",\n".join(json.dumps(_written(function, None)) for function in program.functions)
    return f'{{"version": {VERSION}, "entry": {json.dumps(program.entry)}, "functions": [\n{functions}\n]}}'


def _written(item: Any, at: Position | None) -> Any:
    if isinstance(item, tuple):
        return [_written(each, at) for each in item]
    if isinstance(item, n.Variable):
        return item.name
    if isinstance(item, n.Constant):
        return _constant(item.value, at)
    if isinstance(item, Primitive):
        return item.name if n.is_standard(item) else {"name": item.name, "arity": item.arity, "pure": item.pure}
    if not hasattr(item, "__dataclass_fields__"):
        return item
    result: dict[str, Any] = {"kind": type(item).__name__.lower()} if isinstance(item, _TAGGED) else {}
    at = getattr(item, "position", None)
    for name in _fields(item.__class__):
        result[name] = _written(getattr(item, name), at)
    return result | {"position": list(at)} if at else result


def _constant(value: Any, at: Position | None) -> dict[str, Any]:
    if not values.is_constant(value):
        raise TransformError(
            f"JSON cannot hold the constant {repr(value)[:60]}; give it as a free variable or a primitive", at
        )
    kind = _TYPES[type(value)]
    if kind == "int" and abs(value) > 2**53:
        value = hex(value)
    elif kind == "float" and abs(value) == float("inf"):
        value = repr(value)
    return {"type": kind} if kind in ("unit", "nil") else {"type": kind, "value": value}


def from_json(text: str, *, primitives: Iterable[Primitive] = ()) -> n.Program:
    """Read and verify a program. A primitive of your own that is not among `primitives` fails when it is run."""
    try:
        data = json.loads(normalize(text))
    except json.JSONDecodeError as error:
        raise ParseError(f"this is not JSON: {error.msg}", Position(error.lineno, error.colno)) from None
    except (RecursionError, ValueError):
        raise ParseError("this is not the IR: it nests too deeply, or has too long a number", Position(1, 1)) from None
    version = data.pop("version", None) if isinstance(data, dict) else None
    if type(version) is not int or version != VERSION:
        raise ParseError(f"expected an object whose version is {VERSION}", Position(1, 1))
    program: n.Program = _Reader(primitives).read(n.Program, data, "the program")
    verify(program)
    return program


def _refuse(path: str, expected: str) -> NoReturn:
    raise ParseError(f"in the JSON, {path} must be {expected}")


class _Reader:
    """Follows the fields' types, so it goes no deeper than they do."""

    def __init__(self, primitives: Iterable[Primitive]) -> None:
        self.own = {each.name: each for given in primitives for each in (given, attempted(given))}

    def read(self, kind: Any, data: Any, path: str) -> Any:
        if kind in (str, int, bool):
            return data if type(data) is kind else _refuse(path, f"of type {_TYPES[kind]}")
        if get_origin(kind) is tuple:
            parts = get_args(kind)
            if not isinstance(data, list) or (parts[1] is not ... and len(data) != len(parts)):
                _refuse(path, "an array" if parts[1] is ... else "an array of two")
            kinds = parts[:1] * len(data) if parts[1] is ... else parts
            return tuple(
                [self.read(part, each, f"{path}[{i}]") for i, (part, each) in enumerate(zip(kinds, data, strict=True))]
            )
        if kind is Primitive:
            return self.primitive(data, path)
        choices = get_args(kind) if isinstance(kind, UnionType) else (kind,)
        if data is None and NoneType in choices:
            return None
        if str in choices:
            return self.read(str, data, path)
        if n.Constant in choices:
            return n.Variable(data) if isinstance(data, str) and n.Variable in choices else self.constant(data, path)
        return self.node(choices, data, path)

    def node(self, choices: tuple[Any, ...], data: Any, path: str) -> Any:
        if not isinstance(data, dict):
            _refuse(path, "an object")
        kind = choices[0]
        if len(choices) > 1:
            named = {each.__name__.lower(): each for each in choices}
            kind = named.get(str(data.get("kind"))) or _refuse(f"{path}.kind", f"one of {', '.join(named)}")
        if missing := _fields(kind).keys() - data.keys():
            _refuse(path, f"an object with the key {min(missing)}")
        prefix = "" if kind is n.Program else path + "."
        found = {name: self.read(part, data[name], prefix + name) for name, part in _fields(kind).items()}
        if data.get("position") is not None and issubclass(kind, n.Located):
            found["position"] = Position(*self.read(tuple[int, int], data["position"], prefix + "position"))
        return kind(**found)

    def constant(self, data: Any, path: str) -> n.Constant:
        match data:
            case {"type": "unit" | "nil" as kind}:
                return n.Constant(() if kind == "unit" else values.NIL)
            case {"type": "int", "value": str(text)} if re.fullmatch("-?0x[0-9a-f]+", text):
                return n.Constant(int(text, 16))
            case {"type": "float", "value": "inf" | "-inf" as text}:
                return n.Constant(float(text))
            case {"type": "float", "value": value} if type(value) is int and abs(value) <= 2**53:
                return n.Constant(float(value))
            case {"type": kind, "value": value} if _TYPES.get(type(value)) == kind and values.is_constant(value):
                return n.Constant(value)
        _refuse(path, 'a name, or a constant such as {"type": "int", "value": 1}')

    def primitive(self, data: Any, path: str) -> Primitive:
        match data:
            case str() if data in n.OPERATORS:
                return n.OPERATORS[data]
            case {"name": str(name), "arity": int(arity), "pure": bool(pure)}:
                if name not in self.own or self.own[name].arity != arity:
                    self.own[name] = Primitive(name, arity, _Missing(name.removeprefix(CHECKED)), pure)
                return self.own[name]
        _refuse(path, "a standard operator, or an object with a name, an arity and pure")


class _Missing(str):
    def __call__(self, *operands: object) -> NoReturn:
        raise values.Fault(f"the primitive {self} has no implementation; give it to from_json")
