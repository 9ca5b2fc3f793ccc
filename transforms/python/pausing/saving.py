"""From a paused program to the bytes of a snapshot, in the format of `records.py`.

Each value is taken apart as it is met, so that a failure can name the variable that holds it. A function is saved as a
blank, and what it holds joins a queue.
"""

import io
import pickle
import zlib
from collections import deque
from collections.abc import Mapping
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

from transforms.python.pausing import recipes
from transforms.python.pausing import records as r
from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forkable import Forkable, ForkableClass
from transforms.python.pausing.layout import Wait, closed_over, read_after
from transforms.python.pausing.outside import Outside
from transforms.python.pausing.rebuilding import CHECK, MAKE, Call, Rebuilder, Recipe
from transforms.python.units import Unit
from twolevel.runtime.boundary import ATOMIC, CompiledFunction, is_imported
from twolevel.runtime.continuations import Continuation, Escape, split
from twolevel.runtime.control import CALLBACK, EMPTY, HANDLER, Code, Frame, level_of, without_adapters
from twolevel.runtime.handlers import delimiters_between

_BY_NAME = (type, FunctionType, BuiltinFunctionType, bytes, type(None), type(...), type(NotImplemented))
_OWN_DATA = (tuple, list, dict, *[kind for kind in recipes.BY_TYPE if kind.__module__.startswith("twolevel")])


def save(execution: Execution, outside: Outside) -> bytes:
    saver = _Saver(execution, outside)
    state = saver.state()
    file = io.BytesIO()
    numbers: dict[int, int] = {}
    try:
        if saver.rebuilder.phases[CHECK]:  # only a trial shows that the keys can be hashed when they must be
            saver.rebuilder.copies({})
        pickle.dump(_numbered(saver.rebuilder, numbers), file, r.PROTOCOL)
        _StatePickler(file, numbers).dump(state)
    except Exception as error:
        raise r.SnapshotError(f"cannot pickle the program: {error}") from error
    return zlib.compress(file.getvalue(), level=1, wbits=r.GZIP)


def _numbered(rebuilder: Rebuilder, numbers: dict[int, int]) -> list[r.Row]:
    rows: list[r.Row] = []
    for _, function, operands, original in rebuilder.calls():
        given = [(len(rows) - numbers[id(each)],) if id(each) in numbers else each for each in operands]
        if original is not None:
            numbers[id(original)] = len(rows)
        rows.append((function, *given))
    return rows


class _StatePickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, numbers: dict[int, int]) -> None:
        super().__init__(file, r.PROTOCOL)
        self.numbers = numbers

    def persistent_id(self, value: object) -> int | None:
        return self.numbers.get(id(value))


class _Saver:
    def __init__(self, execution: Execution, outside: Outside) -> None:
        self.execution = execution
        self.outside = outside
        self.rebuilder = Rebuilder(self.recipe_of)
        self.queue: deque[CompiledFunction | FunctionType] = deque()
        self.unit_numbers: dict[Unit, int] = {}
        self.binding_names: dict[int, str] = {}
        self.frame_numbers: dict[int, int | None] = {id(EMPTY): None}
        self.closure_numbers: dict[int, int] = {}
        self.clauses: dict[int, dict[str, tuple[int, bool]]] = {}
        self.read: dict[tuple[Unit, str], list[str]] = {}
        self.units: list[r.SavedUnit | r.NamedUnit] = []
        self.frames: list[r.Frame] = []
        self.closures: list[r.Closure] = []
        self.functions: list[r.Function] = []
        self.imported: list[Any] = []

    def state(self) -> r.State:
        execution = self.execution
        innermost, operation, argument = execution.paused_at
        self.unit(execution.unit)
        frame = self.frame(innermost)
        delimiters = self.delimiters(delimiters_between(execution.delimiters, None))
        self.add(argument, f"the argument of #{operation}")
        self.add(execution.arguments, "an argument of the program")
        while self.queue:
            self.finish(self.queue.popleft())
        tables = self.frames, self.closures, self.functions, self.imported
        return r.State(self.units, operation, argument, execution.arguments, frame, delimiters, *tables)

    def unit(self, unit: Unit) -> int:
        if unit not in self.unit_numbers:
            self.unit_numbers[unit] = len(self.units)
            self.binding_names |= unit.binding_names
            if unit in self.outside.units:
                self.units.append(r.NamedUnit(self.outside.units[unit], unit.fingerprint))
            else:
                self.units.append(unit.saved)
                for host in unit.saved.hosts:
                    self.add(host, f"the primitive {host.name}")
                for constant in unit.free.values():
                    self.add(constant, "a constant of the program")
        return self.unit_numbers[unit]

    # Values

    def add(self, value: Any, holder: str) -> None:
        try:
            if type(value) not in ATOMIC:
                self.rebuilder.add(value)
        except Exception as error:  # a user's `__reduce__` may raise anything
            name = self.binding_names.get(id(value))
            raise r.SnapshotError(f"cannot pickle {f'the binding {name}' if name else holder}: {error}") from error

    def recipe_of(self, value: Any) -> Recipe | None:
        kind = type(value)
        module = self.execution.module
        if callable(value) and is_imported(module, value):
            self.imported.append(value)
        is_own = kind in _OWN_DATA and id(value) not in self.outside.references
        if not is_own and (reference := self.outside.reference(value)) is not None:
            return Recipe(Call(MAKE, None, reference if isinstance(reference, tuple) else (reference,), value))
        if isinstance(value, CompiledFunction):
            if value.link is not module.link:
                raise ValueError(f"{value.__name__} is a function of another compiled program, which is not linked")
            self.queue.append(value)
            return Recipe(Call(MAKE, r.blank_function, (), value))
        if isinstance(value, Forkable | ForkableClass):
            return recipes.of_forkable(value, keeps_strings=False)
        if kind is MethodType and getattr(value.__self__, getattr(value, "__name__", ""), None) == value:
            recipe = recipes.reduced(value)  # its function may have no name that `pickle` can find
        elif kind in recipes.BY_TYPE:
            recipe = recipes.BY_TYPE[kind](value)
        else:
            recipe = None if isinstance(value, _BY_NAME) else recipes.reduced(value, keeps_strings=False)
        if recipe is None:
            pickle.dumps(value, r.PROTOCOL)  # so that it fails while its holder is known
        return recipe

    def finish(self, value: CompiledFunction | FunctionType) -> None:
        if isinstance(value, FunctionType):
            record = self.closures[self.closure_numbers[id(value)]]
            unit = value.__globals__["UNIT"]
            held = {unit.variables[name]: each for name, each in closed_over(value).items()}
            record.variables.update(self.variables(unit, held))
        else:
            is_older = getattr(value, "made_in", None) is not self.execution
            self.functions.append(r.Function(value, self.meaning(value.entry), False, is_older))

    # The runtime's own structures

    def variables(self, unit: Unit, held: Mapping[str, Any]) -> dict[str, Any]:
        """Where a function is held in both forms, the value stands for the closure too."""
        layout = unit.layout
        found: dict[str, Any] = {}
        for name, value in held.items():
            if name not in layout.in_cps:
                found[layout.functions_by_object.get(name, name)] = value
                self.add(value, f"the variable {name}")
            elif layout.objects.get(name) not in held:
                found[name] = r.ClosureNumber(self.closure(value))
        return found

    def closure(self, code: Code) -> int:
        function = without_adapters(code)
        if id(function) not in self.closure_numbers:
            unit = function.__globals__["UNIT"]
            self.closure_numbers[id(function)] = len(self.closures)
            self.closures.append(r.Closure(unit.variables[function.__name__], {}, self.unit(unit)))
            self.queue.append(function)
        return self.closure_numbers[id(function)]

    def live(self, unit: Unit, wait: Wait, kept: list[Any]) -> dict[str, Any]:
        """The variables of a frame. `kept` is what it has after the next frame."""
        if wait.live is not None:
            return dict(zip(wait.live, kept, strict=True))
        if (unit, wait.label) not in self.read:
            self.read[unit, wait.label] = read_after(unit.plan, wait)
        (variables,) = kept
        names = unit.compiled.names
        return {name: variables[names[name]] for name in self.read[unit, wait.label] if names[name] in variables}

    def frame(self, innermost: Frame) -> int | None:
        new = []
        frame = innermost
        while id(frame) not in self.frame_numbers:
            new.append(frame)
            frame = frame[1]
        for frame in reversed(new):
            segment, caller, *kept = frame
            unit = segment.__globals__["UNIT"]
            number = self.unit(unit)
            wait = unit.layout.waits_by_segment[segment.__name__]
            variables = self.variables(unit, self.live(unit, wait, kept))
            self.frame_numbers[id(frame)] = len(self.frames)
            self.frames.append(r.Frame(wait.block, variables, self.frame_numbers[id(caller)], number))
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

    def meaning(self, entry: Code) -> r.Meaning:
        code = without_adapters(entry)
        if isinstance(code, FunctionType):
            return r.ClosureNumber(self.closure(code))
        if type(code.__self__) is tuple:
            self.add(code.__self__, "a function")
            return r.Adapted(code.__self__)
        taken: Continuation | Escape = code.__self__
        frame = self.frame(taken.frames)
        if isinstance(taken, Escape):
            crossed, base = split(taken.target, 1)
            return r.Escape(self.delimiters(crossed), frame, is_expired=level_of(base) == CALLBACK)
        return r.Continuation(self.delimiter(taken.level, EMPTY, taken.clauses), self.delimiters(taken.crossed), frame)
