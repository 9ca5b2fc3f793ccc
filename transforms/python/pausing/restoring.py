"""From the bytes of a snapshot to a paused program. It builds frames and closures, and calls none of them."""

import io
import pickle
import zlib
from collections.abc import Mapping
from types import FunctionType, MethodType
from typing import Any

from transforms.python.pausing import records as r
from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forkable import set_attributes
from transforms.python.pausing.layout import close_over, empty_closure
from transforms.python.pausing.outside import fetched, named_unit
from transforms.python.units import Unit, loaded
from twolevel.runtime.arguments import call_adapted
from twolevel.runtime.boundary import CompiledFunction, note_import
from twolevel.runtime.continuations import Continuation, Escape
from twolevel.runtime.control import CALLBACK, EMPTY, HANDLER, Code, Delimiters, Frame, as_cps, as_direct


def restore(version: object, payload: bytes, named: Mapping[str, Any], handed_on: list[Any]) -> Execution:
    if type(version) is int and version > r.VERSION:
        newest = f"this twolevel reads formats up to {r.VERSION}"
        raise r.SnapshotError(f"the paused program is in format {version}, and {newest}; upgrade it")
    try:
        pickles = zlib.decompress(payload, wbits=r.GZIP) if version in (1, r.VERSION) else b""
    except (zlib.error, TypeError):
        pickles = b""
    if not pickles:
        raise r.SnapshotError("the paused program is damaged")
    try:
        file = io.BytesIO(pickles)
        state = _state_of_version_1(file) if version == 1 else _state(file, named, handed_on)
        return _Restorer(state, [_unit(each, named) for each in state.units]).restored()
    except r.SnapshotError:
        raise
    except Exception as error:  # the user's classes and modules may raise anything
        raise r.SnapshotError(f"cannot load the paused program: {type(error).__name__}: {error}") from error


class _StateUnpickler(pickle.Unpickler):
    values: list[Any]

    def persistent_load(self, number: int) -> Any:
        return self.values[number]


def _state(file: io.BytesIO, named: Mapping[str, Any], handed_on: list[Any]) -> r.State:
    values: list[Any] = []
    for function, *operands in pickle.load(file):
        if function is None:
            values.append(fetched(operands[0] if len(operands) == 1 else tuple(operands), named, handed_on))
        else:
            values.append(function(*[values[-each[0]] if type(each) is tuple and each else each for each in operands]))
    unpickler = _StateUnpickler(file)
    unpickler.values = values
    state: r.State = unpickler.load()
    return state


def _state_of_version_1(file: io.BytesIO) -> r.State:
    unpickler = pickle.Unpickler(file)
    while not isinstance(old := unpickler.load(), r.Snapshot):
        pass
    for owner, attributes in old.attributes:
        set_attributes(owner, attributes)
    unit = r.SavedUnit(old.program, old.primitives, old.constants, {"depth": old.depth, "may_pause": True}, b"", b"")
    tables = old.frames, old.closures, old.functions, old.imported
    return r.State([unit], old.operation, old.argument, old.arguments, old.frame, old.delimiters, *tables)


def _unit(record: r.SavedUnit | r.NamedUnit, named: Mapping[str, Any]) -> Unit:
    if isinstance(record, r.SavedUnit):
        return loaded(record)
    if (unit := named_unit(record.name, named)).fingerprint != record.fingerprint:
        raise r.SnapshotError(f"outside[{record.name!r}] is another program than the one that was saved")
    return unit


class _Restorer:
    def __init__(self, state: r.State, units: list[Unit]) -> None:
        self.state = state
        self.units = units
        self.execution = Execution(units[0])
        self.function_classes = self.execution.module.link.classes
        self.meanings = {id(each.blank): each.meaning for each in state.functions}
        self.closures = [self.blank_closure(each) for each in state.closures]
        self.frames: list[Frame] = []
        self.clauses: dict[int, dict[str | None, Any]] = {}

    def restored(self) -> Execution:
        state = self.state
        for frame in state.frames:
            self.frames.append(self.built_frame(frame))
        for closure, record in zip(self.closures, state.closures, strict=True):
            unit = self.units[record.unit]
            variables = _by_python_name(unit, self.variables(unit, record.variables))
            close_over(closure, *[variables[name] for name in closure.__code__.co_freevars])
        for function in state.functions:
            self.fill_function(function)
        for each in state.imported:
            note_import(self.execution.module, each)
        execution = self.execution
        execution.paused_at = self.frame(state.frame), state.operation, state.argument
        execution.arguments = state.arguments
        execution.delimiters = self.stacked(state.delimiters, None)
        return execution

    def blank_closure(self, record: r.Closure) -> FunctionType:
        unit = self.units[record.unit]
        code = unit.codes[unit.compiled.names[record.function]]
        return empty_closure(code, unit.namespace, unit.layout.defaults.get(record.function))

    def variables(self, unit: Unit, saved: dict[str, Any]) -> dict[str, Any]:
        """A function is there as its closure, and as a value too if it was saved as one."""
        layout = unit.layout
        found = {}
        for name, value in saved.items():
            if name not in layout.in_cps:
                found[name] = value
            elif isinstance(value, r.ClosureNumber):
                found[name] = self.closures[value.number]
            else:
                meaning = self.meanings.get(id(value))  # it has none if it is outside the snapshot
                found[name] = self.closures[meaning.number] if isinstance(meaning, r.ClosureNumber) else value.entry
                found[layout.objects[name]] = value
        return found

    def built_frame(self, record: r.Frame) -> Frame:
        unit = self.units[record.unit]
        wait = unit.layout.waits[record.block]
        variables = self.variables(unit, record.variables)
        kept = [_by_python_name(unit, variables)] if wait.live is None else [variables[name] for name in wait.live]
        return unit.namespace[wait.segment], self.frame(record.next), *kept

    def frame(self, number: int | None) -> Frame:
        return EMPTY if number is None else self.frames[number]

    def in_cps(self, number: int) -> bool:
        record = self.state.closures[number]
        return self.units[record.unit].layout.in_cps[record.function]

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
                clauses[operation] = self.code(number, in_cps=True), resumes, self.function_classes[True].of
        return HANDLER, self.frame(record.outside), self.clauses[id(record.clauses)]

    def stacked(self, records: list[r.Delimiter], delimiters: Delimiters) -> Delimiters:
        for level, outside, clauses in map(self.delimiter, records):
            delimiters = level, outside, delimiters, clauses
        return delimiters

    def entry(self, meaning: r.Meaning) -> Code:
        if isinstance(meaning, r.ClosureNumber):
            return self.closures[meaning.number]
        if isinstance(meaning, r.Adapted):
            return MethodType(call_adapted, meaning.adapter)
        frame = self.frame(meaning.frame)
        if isinstance(meaning, r.Escape):
            home = (CALLBACK, None, None, None) if meaning.is_expired else None
            return Escape(frame, self.stacked(meaning.delimiters, home), self.execution).arrive
        crossed = list(map(self.delimiter, meaning.delimiters))
        level, _, clauses = self.delimiter(meaning.outermost)
        return Continuation(frame, crossed, level, clauses).reinstate

    def fill_function(self, record: r.Function) -> None:
        function: CompiledFunction = record.blank
        meaning = record.meaning
        in_cps = self.in_cps(meaning.number) if isinstance(meaning, r.ClosureNumber) else type(meaning) is not r.Adapted
        function.__class__ = self.function_classes[in_cps]
        function.entry = self.entry(meaning)
        if not record.is_older:
            function.made_in = self.execution
        elif not isinstance(meaning, r.ClosureNumber):
            function.made_in = Execution(self.units[0])


def _by_python_name(unit: Unit, variables: dict[str, Any]) -> dict[str, Any]:
    names = unit.compiled.names
    return {names[name]: value for name, value in variables.items() if name in names}
