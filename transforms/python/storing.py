"""A program of the IR as bytes that hold none of the user's objects, so that equal bytes can share compiled code.

The bytes are a compressed pickle of a pair: a table of inlinings, and the program's own pickle. In that, a user's
primitive or constant is its number in a list that is kept beside the bytes, and a position in inlined code has a row of
the table.
"""

import io
import pickle
import zlib
from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

from transforms import ir
from transforms.python.hosts import Host
from transforms.python.pausing.records import PROTOCOL
from twolevel.errors import Position
from twolevel.primitives import Primitive, is_standard
from twolevel.text.inlining import InlinedPosition, Inlining
from twolevel.values import is_constant

Row = tuple[str, tuple[int, int] | None, int | None]  # the function, the position of its call, and the outer row
Reference = int | tuple[int, int, int]  # a host's number; or a line, a column and a row


class StoredProgram(NamedTuple):
    data: bytes
    hosts: list[Host]


def _is_host(value: object) -> TypeGuard[Host]:
    if isinstance(value, ir.Constant):
        return not (value.value is None or is_constant(value.value))
    return isinstance(value, Primitive) and not (is_standard(value) or value.attempts)


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, PROTOCOL)
        self.hosts: list[Host] = []
        self.host_numbers: dict[int, int] = {}  # by id, since an implementation need not have a hash
        self.rows: list[Row] = []
        self.row_numbers: dict[Inlining | None, int | None] = {None: None}

    def persistent_id(self, value: object) -> Reference | None:
        if isinstance(value, InlinedPosition) and value.inlining:
            return value.line, value.column, self.row_of(value.inlining)
        if not _is_host(value):
            return None
        if id(value) not in self.host_numbers:
            self.host_numbers[id(value)] = len(self.hosts)
            self.hosts.append(value)
        return self.host_numbers[id(value)]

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
    return StoredProgram(zlib.compress(both), writer.hosts)


class _Reader(pickle.Unpickler):
    def __init__(self, pickled: bytes, rows: list[Row], hosts: Sequence[Host]) -> None:
        super().__init__(io.BytesIO(pickled))
        self.hosts = hosts
        self.inlinings: list[Inlining] = []
        for function, call, outer in rows:
            position = Position(*call) if call else None
            self.inlinings.append(Inlining(function, position, None if outer is None else self.inlinings[outer]))

    def persistent_load(self, reference: Reference) -> Host | Position:
        if isinstance(reference, int):
            return self.hosts[reference]
        line, column, row = reference
        return InlinedPosition.at(Position(line, column), self.inlinings[row])


def read_program(data: bytes, hosts: Sequence[Host]) -> ir.Program:
    rows, pickled = pickle.loads(zlib.decompress(data))
    program: ir.Program = _Reader(pickled, rows, hosts).load()
    ir.verify(program)
    return program
