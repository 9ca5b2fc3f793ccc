"""The IR as JSON. Each node is an object of its fields, so `docs/ir-reference.md` can give the format key by key."""

import json
import re
from collections.abc import Iterable
from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import Any, NoReturn, get_args, get_origin

from transforms.ir import nodes as n
from transforms.ir.facts import immediate_dominators, known_callees, known_types, live_variables, loop_headers
from transforms.ir.verification import field_types, verify
from twolevel import values
from twolevel.datatypes import Constructor, Projection, constructor_of, projection
from twolevel.errors import ParseError, Position, TransformError
from twolevel.primitives import (
    ACCEPTING,
    CHECKED,
    GUARDED,
    OPERATORS,
    SPREADING,
    TESTS,
    Primitive,
    Standard,
    attempted,
    is_standard,
)
from twolevel.text.source import decode, normalize

VERSION = 2  # a program that needs nothing of it is written as version 1
Json = Any  # what `json.loads` gives

_CONSTANT_TYPES = {int: "int", bool: "bool", str: "string", float: "float", tuple: "unit", values.List: "nil"}
_VALUE_TYPES = _CONSTANT_TYPES | {tuple: "tuple", values.List: "list", values.Sum: "sum", values.Variant: "data"}
_TAGGED = (*get_args(n.Statement), *get_args(n.Transfer))


def to_json(program: n.Program, *, facts: bool = False) -> str:
    """The program, with a line for each function. With `facts`, also what `transforms.ir` can work out about it."""
    writer = _Writer()
    functions = ",\n".join(json.dumps(writer.written(function, None)) for function in program.functions)
    more = f', "facts": {json.dumps(_facts(program))}' if facts else ""
    return (
        f'{{"version": {writer.version}, "entry": {json.dumps(program.entry)}, "functions": [\n{functions}\n]{more}}}'
    )


def _type_name(cls: type) -> str:
    return _VALUE_TYPES.get(cls) or f"{cls.__module__}.{cls.__qualname__}"


def _facts(program: n.Program) -> Json:
    return {
        "live": live_variables(program),
        "dominators": {label: above for f in program.functions for label, above in immediate_dominators(f).items()},
        "loop_headers": [label for function in program.functions for label in loop_headers(function)],
        "callees": known_callees(program),
        "types": {name: _type_name(cls) for name, cls in known_types(program).items()},
    }


class _Writer:
    def __init__(self) -> None:
        self.own: dict[tuple[str, int], Primitive] = {}
        self.version = 1

    def written(self, item: object, at: Position | None) -> Json:
        if isinstance(item, tuple | list):
            return [self.written(each, at) for each in item]
        if isinstance(item, n.Variable):
            return item.name
        if isinstance(item, n.Constant):
            return _constant(item.value, at)
        if isinstance(item, Constructor):
            return {"constructor": item.tag}
        if isinstance(item, Projection):
            return {"constructor": item.constructor.tag, "field": item.index}
        if isinstance(item, Primitive):
            self.version = 2 if item in (ACCEPTING, SPREADING) else self.version
            return item.name if is_standard(item) else self.primitive(item, at)
        if not is_dataclass(item):
            return item
        result: Json = {"kind": type(item).__name__.lower()} if isinstance(item, _TAGGED) else {}
        at = item.position if isinstance(item, n.Located) else None
        kind: type = type(item)
        result |= {name: self.written(getattr(item, name), at) for name in field_types(kind)}
        if isinstance(item, n.Perform | n.Clause) and item.operation in values.RESERVED:
            result["operation"] = {"exit": values.RESERVED[item.operation][1:]}
            self.version = 2
        if isinstance(item, n.Function) and item.shown_name != item.name:
            result["source_name"] = item.source_name
        return result | {"position": list(at)} if at else result

    def primitive(self, operator: Primitive, at: Position | None) -> Json:
        declared = operator.attempts or operator
        if self.own.setdefault((declared.name, declared.arity), declared) != declared:
            problem = f"two different primitives are named {declared.name}, and JSON knows a primitive by its name"
            raise TransformError(f"{problem}; rename one", at)
        result: Json = {"name": operator.name, "arity": operator.arity, "pure": operator.pure}
        if operator.result:
            result["result"] = _type_name(operator.result)
        return result if operator.returns else result | {"returns": False}


def _constant(value: object, at: Position | None) -> Json:
    if not values.is_constant(value):
        problem = f"JSON cannot hold the constant {repr(value)[:60]}"
        raise TransformError(f"{problem}; give it as a free variable or a primitive", at)
    kind = _CONSTANT_TYPES[type(value)]
    if type(value) is int and abs(value) > 2**53:
        value = hex(value)
    elif type(value) is float and abs(value) == float("inf"):
        value = repr(value)
    return {"type": kind} if kind in ("unit", "nil") else {"type": kind, "value": value}


def from_json(text: str | bytes | bytearray, *, primitives: Iterable[Primitive] = ()) -> n.Program:
    """Read and verify a program. A primitive of your own that is not among `primitives` fails when it is run."""
    try:
        data = json.loads(normalize(text) if isinstance(text, str) else decode(bytes(text)))
    except json.JSONDecodeError as error:
        raise ParseError(f"this is not JSON: {error.msg}", Position(error.lineno, error.colno)) from None
    except (RecursionError, ValueError):
        raise ParseError("this is not the IR: it nests too deeply, or has too long a number", Position(1, 1)) from None
    version = data.pop("version", None) if isinstance(data, dict) else None
    if type(version) is not int or not 1 <= version <= VERSION:
        raise ParseError(f"expected an object whose version is 1 or {VERSION}", Position(1, 1))
    program: n.Program = _Reader(primitives).read(n.Program, data, "the program")
    verify(program)
    return program


def _refuse(path: str, expected: str) -> NoReturn:
    raise ParseError(f"in the JSON, {path} must be {expected}")


class _Reader:
    """Follows the fields' types, so it goes no deeper than they do."""

    def __init__(self, primitives: Iterable[Primitive]) -> None:
        self.given: dict[tuple[str, int], list[Primitive]] = {}
        for primitive in primitives:
            for each in (primitive, attempted(primitive), attempted(primitive, GUARDED)):
                self.given.setdefault((each.name, each.arity), []).append(each)

    def read(self, kind: Any, data: Json, path: str) -> Any:
        if kind in (str, int, bool):
            return data if type(data) is kind else _refuse(path, f"of type {_CONSTANT_TYPES[kind]}")
        if get_origin(kind) is tuple:
            return self.items(get_args(kind), data, path)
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

    def items(self, kinds: tuple[Any, ...], data: Json, path: str) -> tuple[object, ...]:
        any_number = kinds[1] is ...
        if not isinstance(data, list) or not (any_number or len(data) == len(kinds)):
            _refuse(path, "an array" if any_number else "an array of two")
        return tuple([self.read(kinds[0 if any_number else i], each, f"{path}[{i}]") for i, each in enumerate(data)])

    def node(self, choices: tuple[type, ...], data: Json, path: str) -> object:
        if not isinstance(data, dict):
            _refuse(path, "an object")
        kind = choices[0]
        if len(choices) > 1:
            named = {each.__name__.lower(): each for each in choices}
            kind = named.get(str(data.get("kind"))) or _refuse(f"{path}.kind", f"one of {', '.join(named)}")
        if missing := field_types(kind).keys() - data.keys():
            _refuse(path, f"an object with the key {min(missing)}")
        for name, written in values.RESERVED.items():
            data = data | {"operation": name} if data.get("operation") == {"exit": written[1:]} else data
        prefix = "" if kind is n.Program else path + "."
        found = {name: self.read(part, data[name], prefix + name) for name, part in field_types(kind).items()}
        if data.get("position") is not None and issubclass(kind, n.Located):
            found["position"] = Position(*self.read(tuple[int, int], data["position"], prefix + "position"))
        if kind is n.Function:
            found["source_name"] = self.read(str | None, data.get("source_name"), prefix + "source_name")
        return kind(**found)

    def constant(self, data: Json, path: str) -> n.Constant:
        match data:
            case {"type": "unit" | "nil" as kind}:
                return n.Constant(() if kind == "unit" else values.NIL)
            case {"type": "int", "value": str(text)} if re.fullmatch("-?0x[0-9a-f]+", text):
                return n.Constant(int(text, 16))
            case {"type": "float", "value": "inf" | "-inf" as text}:
                return n.Constant(float(text))
            case {"type": "float", "value": value} if type(value) is int and abs(value) <= 2**53:
                return n.Constant(float(value))
            case {"type": kind, "value": value} if values.is_constant(value) and _CONSTANT_TYPES[type(value)] == kind:
                return n.Constant(value)
        _refuse(path, 'a name, or a constant such as {"type": "int", "value": 1}')

    def primitive(self, data: Json, path: str) -> Primitive:
        match data:
            case str() if data in OPERATORS:
                return OPERATORS[data]
            case {"constructor": str(tag), **rest} if made_by := _constructor(tag):
                if "field" not in rest and isinstance(made_by, Constructor):
                    return made_by
                if type(index := rest.get("field")) is int and 0 <= index < made_by.arity:
                    return projection(made_by, index)
            case {"name": str(name), "arity": int(arity), "pure": bool(pure)}:
                if (name, arity) not in self.given:
                    return _stand_in(name, arity, pure, data)
                first, *others = self.given[name, arity]
                if any((each.attempts or each) != (first.attempts or first) for each in others):
                    raise ParseError(f"two different primitives named {name} are given, for {path}")
                return first
        _refuse(path, "a standard operator, a constructor, or an object with a name, an arity and pure")


def _constructor(tag: str) -> Standard | None:
    if re.fullmatch(r".*/[0-9]{1,4}/[^/]*", tag, re.DOTALL):
        return constructor_of(tag)
    return next((each for each in TESTS if each.tag == tag), None)


def _stand_in(name: str, arity: int, pure: bool, data: Json) -> Primitive:
    """For a primitive that was not given. It keeps the declarations that JSON holds, and fails when it is run."""
    result = next((cls for cls, written in _VALUE_TYPES.items() if written == data.get("result")), None)
    returns = data.get("returns") is not False
    return Primitive(name, arity, _Missing(name.removeprefix(CHECKED)), pure, result=result, returns=returns)


class _Missing(str):
    def __call__(self, *operands: object) -> NoReturn:
        raise values.Fault(f"the primitive {self} has no implementation; give it to from_json")
