"""From the bytes of a snapshot to a paused program. It builds frames and closures, and calls none of them."""

import io
import pickle
import zlib
from functools import lru_cache
from types import FunctionType
from typing import Any

from transforms.ir.graph.freezing import thaw
from transforms.python.pausing import records as r
from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forkable import set_attributes
from transforms.python.pausing.loaded import CompiledProgram, LoadedProgram, close_over, empty_closure
from transforms.python.pausing.programs import StoredProgram, read_program, with_stand_ins
from transforms.python.plan import Plan
from transforms.settings import Settings
from twolevel.primitives import Primitive
from twolevel.runtime.boundary import CompiledFunction, note_import
from twolevel.runtime.control import (
    CALLBACK,
    EMPTY,
    HANDLER,
    Code,
    Continuation,
    Delimiters,
    Escape,
    Frame,
    as_cps,
    as_direct,
)

PROGRAMS_KEPT = 32


def restore(version: object, payload: bytes) -> Execution:
    if type(version) is int and version > r.VERSION:
        newest = f"this twolevel reads formats up to {r.VERSION}"
        raise r.SnapshotError(f"the paused program is in format {version}, and {newest}; upgrade it")
    try:
        pickles = zlib.decompress(payload, wbits=r.GZIP) if version == r.VERSION else b""
    except (zlib.error, TypeError):
        pickles = b""
    if not pickles:
        raise r.SnapshotError("the paused program is damaged")
    try:
        return _Restorer(_last(pickle.Unpickler(io.BytesIO(pickles)))).restored()
    except Exception as error:  # the user's classes and modules may raise anything
        raise r.SnapshotError(f"cannot load the paused program: {type(error).__name__}: {error}") from error


def _last(unpickler: pickle.Unpickler) -> r.Snapshot:
    while True:
        if isinstance(loaded := unpickler.load(), r.Snapshot):
            return loaded


@lru_cache(PROGRAMS_KEPT)
def _compiled(data: bytes, primitives: tuple[Primitive, ...], depth: int) -> CompiledProgram:
    program = read_program(data, primitives)
    return CompiledProgram(Plan(thaw(program, Settings(depth=depth, for_python=True, may_pause=True)), program))


class _Restorer:
    def __init__(self, snapshot: r.Snapshot) -> None:
        self.snapshot = snapshot
        self.compiled = _compiled(snapshot.program, with_stand_ins(snapshot.primitives), snapshot.depth)
        origin = StoredProgram(snapshot.program, snapshot.primitives)
        self.program = LoadedProgram(self.compiled, snapshot.constants, origin)
        self.execution = Execution(self.program)
        self.meanings = {id(each.blank): each.meaning for each in snapshot.functions}
        self.closures = [self.blank_closure(each.function) for each in snapshot.closures]
        self.frames: list[Frame] = []
        self.clauses: dict[int, dict[str | None, Any]] = {}

    def restored(self) -> Execution:
        snapshot = self.snapshot
        for frame in snapshot.frames:
            self.frames.append(self.built_frame(frame))
        for closure, record in zip(self.closures, snapshot.closures, strict=True):
            close_over(closure, self.variables(record.variables))
        for function in snapshot.functions:
            self.fill_function(function)
        for owner, attributes in snapshot.attributes:
            set_attributes(owner, attributes)
        for each in snapshot.imported:
            note_import(self.program.module, each)
        execution = self.execution
        execution.paused_at = self.frame(snapshot.frame), snapshot.operation, snapshot.argument
        execution.arguments = snapshot.arguments
        execution.delimiters = self.stacked(snapshot.delimiters, None)
        return execution

    def blank_closure(self, function: str) -> FunctionType:
        code = self.compiled.codes[self.compiled.names.name(function)]
        return empty_closure(code, self.program.namespace)

    def variables(self, saved: dict[str, Any]) -> dict[str, Any]:
        """By their names in Python. A function is there as its closure, and as a value too if it was saved as one."""
        plan = self.compiled.plan
        found = {}
        for name, value in saved.items():
            if name not in plan.plans:
                found[name] = value
            elif isinstance(value, r.ClosureNumber):
                found[name] = self.closures[value.number]
            else:
                meaning = self.meanings[id(value)]
                assert isinstance(meaning, r.ClosureNumber)
                found[name] = self.closures[meaning.number]
                found[plan.objects[name]] = value
        return {self.compiled.names.name(name): value for name, value in found.items()}

    def built_frame(self, record: r.Frame) -> Frame:
        wait = self.compiled.waits[record.block]
        segment = self.program.namespace[self.compiled.segment_name(wait)]
        return segment, self.frame(record.next), *self.compiled.packed(wait, self.variables(record.variables))

    def frame(self, number: int | None) -> Frame:
        return EMPTY if number is None else self.frames[number]

    def in_cps(self, number: int) -> bool:
        return self.compiled.plan.plans[self.snapshot.closures[number].function].in_cps

    def code(self, number: int, in_cps: bool) -> Code:
        """A closure, for a caller of that style."""
        closure = self.closures[number]
        if self.in_cps(number) == in_cps:
            return closure
        return as_cps(closure) if in_cps else as_direct(closure)

    def delimiter(self, record: r.Delimiter) -> tuple[int, Frame, Any]:
        if isinstance(record, r.Reset):
            return record.level, self.frame(record.outside), None
        if id(record.clauses) not in self.clauses:
            clauses = self.clauses[id(record.clauses)] = {None: self.code(record.result, in_cps=True)}
            for operation, (number, resumes) in record.clauses.items():
                clauses[operation] = self.code(number, in_cps=True), resumes, self.program.namespace["cps_function"]
        return HANDLER, self.frame(record.outside), self.clauses[id(record.clauses)]

    def stacked(self, records: list[r.Delimiter], delimiters: Delimiters) -> Delimiters:
        for level, outside, clauses in map(self.delimiter, records):
            delimiters = level, outside, delimiters, clauses
        return delimiters

    def entry(self, meaning: r.Meaning) -> Code:
        if isinstance(meaning, r.ClosureNumber):
            return self.closures[meaning.number]
        frame = self.frame(meaning.frame)
        if isinstance(meaning, r.Escape):
            home = (CALLBACK, None, None, None) if meaning.is_expired else None
            return Escape(frame, self.stacked(meaning.delimiters, home), self.execution).arrive
        crossed = list(map(self.delimiter, meaning.delimiters))
        level, _, clauses = self.delimiter(meaning.outermost)
        return Continuation(frame, crossed, level, clauses).reinstate

    def fill_function(self, record: r.Function) -> None:
        function: CompiledFunction = record.blank
        in_cps = not isinstance(record.meaning, r.ClosureNumber) or self.in_cps(record.meaning.number)
        function.__class__ = self.program.function_classes[in_cps]
        function.entry = self.entry(record.meaning)
        if record.was_argument:
            function.was_argument = True
        if record.was_result:
            function.was_result = True
