"""From a paused program to the bytes of a snapshot, in the format of `records.py`.

Each value is pickled as it is met, so that a failure can name the variable that holds it. A function or a `Forkable` is
pickled as a blank, and what it holds joins a queue.
"""

import io
import pickle
import zlib
from collections import deque
from collections.abc import Iterable, Mapping
from types import FunctionType
from typing import Any

from transforms.python.pausing import records as r
from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forkable import Forkable, ForkableClass, attributes_of, slots_of
from transforms.python.pausing.forking import immutable_parts
from transforms.python.pausing.loaded import closed_over
from twolevel.runtime.boundary import ATOMIC, CompiledFunction, is_imported
from twolevel.runtime.control import (
    CALLBACK,
    EMPTY,
    HANDLER,
    Code,
    Continuation,
    Escape,
    Frame,
    delimiters_between,
    level_of,
    split,
    without_adapters,
)
from twolevel.values import NIL, Data, fields_of, tag_of

Unfinished = CompiledFunction | Forkable | ForkableClass | FunctionType


def save(execution: Execution) -> bytes:
    file = io.BytesIO()
    _Saver(file, execution).write()
    return zlib.compress(file.getvalue(), level=1, wbits=r.GZIP)


def _nested_parts(value: Any) -> Iterable[Any] | None:
    """Of a value that `pickle` would recur into."""
    if type(value) is dict:
        return [*value, *value.values()]
    return value if type(value) is list else immutable_parts(value)


class _Saver(pickle.Pickler):
    def __init__(self, file: io.BytesIO, execution: Execution) -> None:
        super().__init__(file, r.PROTOCOL)
        self.execution = execution
        self.program = execution.program
        self.compiled = self.program.compiled
        self.holder = ""  # what holds the value that is being pickled
        self.queue: deque[tuple[Unfinished, str]] = deque()  # each with its holder
        self.written: set[int] = set()  # the ids of values that are pickled, or under way; the memo keeps them alive
        self.frame_numbers: dict[int, int | None] = {id(EMPTY): None}
        self.closure_numbers: dict[int, int] = {}
        self.clauses: dict[int, dict[str, tuple[int, bool]]] = {}
        self.frames: list[r.Frame] = []
        self.closures: list[r.Closure] = []
        self.functions: list[r.Function] = []
        self.attributes: list[r.Attributes] = []
        self.imported: list[Any] = []

    def write(self) -> None:
        stored = self.program.stored
        innermost, operation, argument = self.execution.paused_at
        for primitive in stored.primitives:
            self.write_value(primitive, f"the primitive {primitive.name}")
        for constant in self.program.constants.values():
            self.write_value(constant, "a constant of the program")
        frame = self.frame(innermost)
        delimiters = self.delimiters(delimiters_between(self.execution.delimiters, None))
        self.write_value(argument, f"the argument of #{operation}")
        self.write_value(self.execution.arguments, "an argument of the program")
        while self.queue:
            self.finish(*self.queue.popleft())
        self.dump(
            r.Snapshot(
                stored.data,
                stored.primitives,
                self.program.constants,
                self.compiled.plan.settings.depth,
                operation,
                argument,
                self.execution.arguments,
                frame,
                delimiters,
                self.frames,
                self.closures,
                self.functions,
                self.attributes,
                self.imported,
            )
        )

    # Values

    def write_value(self, value: Any, holder: str) -> None:
        if type(value) in ATOMIC or id(value) in self.written:
            return
        name = self.program.binding_names.get(id(value))
        self.holder = f"the binding {name}" if name else holder
        parts = self.parts_first([value])
        try:
            self.dump([*parts, value])
        except Exception as error:  # a user's `__reduce__` may raise anything
            raise r.SnapshotError(f"cannot pickle {self.holder}: {error}") from error
        self.written.update(map(id, parts), [id(value)])

    def parts_first(self, values: Iterable[Any]) -> list[Any]:
        """The data in these values that is not yet written, each after its own parts."""
        ordered = []
        begun = set()
        stack = [(value, False) for value in values]
        while stack:
            value, is_finished = stack.pop()
            if is_finished:
                ordered.append(value)
            elif id(value) not in self.written and id(value) not in begun and (parts := _nested_parts(value)):
                begun.add(id(value))
                stack.append((value, True))
                stack += [(part, False) for part in parts if type(part) not in ATOMIC]
        return ordered

    def reducer_override(self, value: Any) -> Any:
        if is_imported(self.program.module, value):
            self.imported.append(value)
        if isinstance(value, Data) and value is not NIL:  # its own way would copy a tail that two lists share
            self.written.add(id(value))
            return r.data, (self.parts_first(fields_of(value)) or None, tag_of(value), *fields_of(value))
        if not isinstance(value, CompiledFunction | Forkable | ForkableClass):
            return NotImplemented
        if isinstance(value, CompiledFunction) and type(value) not in self.program.function_classes:
            raise pickle.PicklingError(f"{value.__name__} is a function of another compiled program")
        if isinstance(value, Forkable) and type(value).__hash__ not in (None, object.__hash__):
            # As a key it needs its attributes at once.
            return r.blank_instance, (type(value),), attributes_of(value), None, None, r.fill
        self.queue.append((value, self.holder))
        if isinstance(value, ForkableClass):
            return r.blank_class, (type(value), value.__name__, value.__bases__, slots_of(value))
        return (r.blank_instance, (type(value),)) if isinstance(value, Forkable) else (r.blank_function, ())

    def finish(self, value: Unfinished, holder: str) -> None:
        if isinstance(value, FunctionType):
            record = self.closures[self.closure_numbers[id(value)]]
            record.variables.update(self.variables(closed_over(value)))
        elif isinstance(value, CompiledFunction):
            meaning = self.meaning(without_adapters(value.entry))
            marks = hasattr(value, "was_argument"), hasattr(value, "was_result")
            self.functions.append(r.Function(value, meaning, *marks))
        else:
            attributes = attributes_of(value)
            for each in attributes.values():
                self.write_value(each, holder)
            self.attributes.append(r.Attributes(value, attributes))

    # The runtime's own structures

    def variables(self, by_python_name: Mapping[str, Any]) -> dict[str, Any]:
        """By their names in the IR. Where a function is held in both forms, the value stands for the closure too."""
        compiled = self.compiled
        held = {compiled.variables[name]: value for name, value in by_python_name.items()}
        found: dict[str, Any] = {}
        for name, value in held.items():
            if name not in compiled.plan.plans:
                found[compiled.functions_by_object.get(name, name)] = value
                self.write_value(value, f"the variable {name}")
            elif compiled.plan.objects.get(name) not in held:
                found[name] = r.ClosureNumber(self.closure(value))
        return found

    def closure(self, code: Code) -> int:
        function = without_adapters(code)
        if id(function) not in self.closure_numbers:
            self.closure_numbers[id(function)] = len(self.closures)
            self.closures.append(r.Closure(self.compiled.variables[function.__name__], {}))
            self.queue.append((function, ""))
        return self.closure_numbers[id(function)]

    def frame(self, innermost: Frame) -> int | None:
        new = []
        frame = innermost
        while id(frame) not in self.frame_numbers:
            new.append(frame)
            frame = frame[1]
        for frame in reversed(new):
            segment, caller, *kept = frame
            wait = self.compiled.waits_by_segment[segment.__name__]
            variables = self.variables(self.compiled.unpacked(wait, kept))
            self.frame_numbers[id(frame)] = len(self.frames)
            self.frames.append(r.Frame(wait.block.label, variables, self.frame_numbers[id(caller)]))
        return self.frame_numbers[id(innermost)]

    def delimiter(self, level: int, outside: Frame, clauses: Any) -> r.Delimiter:
        if level != HANDLER:
            return r.Reset(self.frame(outside), level)
        if id(clauses) not in self.clauses:
            arms = {name: (self.closure(each[0]), each[1]) for name, each in clauses.items() if name is not None}
            self.clauses[id(clauses)] = arms
        return r.Handler(self.frame(outside), self.clauses[id(clauses)], self.closure(clauses[None]))

    def delimiters(self, outermost_first: list[Any]) -> list[r.Delimiter]:
        return [self.delimiter(*each) for each in outermost_first]

    def meaning(self, code: Code) -> r.Meaning:
        if isinstance(code, FunctionType):
            return r.ClosureNumber(self.closure(code))
        taken: Continuation | Escape = code.__self__
        frame = self.frame(taken.frames)
        if isinstance(taken, Escape):
            crossed, base = split(taken.target, 1)
            return r.Escape(self.delimiters(crossed), frame, is_expired=level_of(base) == CALLBACK)
        return r.Continuation(self.delimiter(taken.level, EMPTY, taken.clauses), self.delimiters(taken.crossed), frame)
