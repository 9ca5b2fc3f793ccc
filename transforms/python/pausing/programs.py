"""A program of the IR as bytes that hold none of the user's objects, so that equal bytes can share compiled code.

The bytes are a compressed pickle of a pair: a table of inlinings, and the program's own pickle. In that, a user's
primitive is its number in a list that is kept beside the bytes, and a position in inlined code has a row of the table.
"""

import io
import pickle
import zlib
from dataclasses import dataclass, replace
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import NamedTuple, NoReturn

from transforms import ir
from transforms.python.pausing.records import PROTOCOL
from twolevel.errors import Position
from twolevel.primitives import Primitive, is_standard
from twolevel.text.inlining import InlinedPosition, Inlining

Row = tuple[str, tuple[int, int] | None, int | None]  # the function, the position of its call, and the outer row
Reference = int | tuple[int, int, int]  # a primitive's number; or a line, a column and a row


class StoredProgram(NamedTuple):
    data: bytes
    primitives: list[Primitive]


@dataclass(frozen=True)
class StandIn:
    """In code that snapshots share, it takes the place of an implementation that each has its own copy of."""

    number: int

    def __call__(self) -> NoReturn:
        raise AssertionError("loading a program replaces each stand-in")


def with_stand_ins(primitives: list[Primitive]) -> tuple[Primitive, ...]:
    return tuple(
        each if _is_pickled_by_name(each.implementation) else replace(each, implementation=StandIn(number))
        for number, each in enumerate(primitives)
    )


def _is_pickled_by_name(function: object) -> bool:
    if isinstance(function, BuiltinFunctionType):
        return isinstance(function.__self__, ModuleType)
    return type(function) in (FunctionType, type)


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, PROTOCOL)
        self.primitives: list[Primitive] = []
        self.primitive_numbers: dict[int, int] = {}  # by id, since an implementation need not have a hash
        self.rows: list[Row] = []
        self.row_numbers: dict[Inlining | None, int | None] = {None: None}

    def persistent_id(self, value: object) -> Reference | None:
        if isinstance(value, InlinedPosition) and value.inlining:
            return value.line, value.column, self.row_of(value.inlining)
        if not isinstance(value, Primitive) or is_standard(value) or value.attempts:
            return None
        if id(value) not in self.primitive_numbers:
            self.primitive_numbers[id(value)] = len(self.primitives)
            self.primitives.append(value)
        return self.primitive_numbers[id(value)]

    def row_of(self, inlining: Inlining) -> int:
        new = []
        outer: Inlining | None = inlining
        while outer is not None and outer not in self.row_numbers:
            new.append(outer)
            outer = outer.outer
        for each in reversed(new):
            call = (each.call.line, each.call.column) if each.call else None
            self.row_numbers[each] = len(self.rows)
            self.rows.append((each.function, call, self.row_numbers[each.outer]))
        number = self.row_numbers[inlining]
        assert number is not None
        return number


def stored(program: ir.Program) -> StoredProgram:
    file = io.BytesIO()
    writer = _Writer(file)
    writer.dump(program)
    both = pickle.dumps((writer.rows, file.getvalue()), PROTOCOL)
    return StoredProgram(zlib.compress(both), writer.primitives)


class _Reader(pickle.Unpickler):
    def __init__(self, pickled: bytes, rows: list[Row], primitives: tuple[Primitive, ...]) -> None:
        super().__init__(io.BytesIO(pickled))
        self.primitives = primitives
        self.inlinings: list[Inlining] = []
        for function, call, outer in rows:
            position = Position(*call) if call else None
            self.inlinings.append(Inlining(function, position, None if outer is None else self.inlinings[outer]))

    def persistent_load(self, reference: Reference) -> Primitive | Position:
        if isinstance(reference, int):
            return self.primitives[reference]
        line, column, row = reference
        return InlinedPosition.at(Position(line, column), self.inlinings[row])


def read_program(data: bytes, primitives: tuple[Primitive, ...]) -> ir.Program:
    rows, pickled = pickle.loads(zlib.decompress(data))
    program: ir.Program = _Reader(pickled, rows, primitives).load()
    ir.verify(program)
    return program
