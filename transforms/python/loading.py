"""From a graph of the IR to a script, or to a function in this process."""

from collections.abc import Mapping
from typing import Any

from transforms.ir.graph.editing import Graph
from transforms.python.module import ModuleWriter
from transforms.python.names import Globals
from transforms.python.pausing.closing import close
from transforms.python.pausing.records import SavedUnit, SnapshotError
from transforms.python.pausing.steps import Done, Paused, started
from transforms.python.units import Unit, compiled, loaded, planned
from twolevel.runtime.boundary import call_value, direct_entry, inward, waiting_run
from twolevel.runtime.control import Run
from twolevel.runtime.limits import meter_for
from twolevel.runtime.running import run_direct
from twolevel.runtime.script import script

VERSION = 1  # of a pickled program


def as_script(graph: Graph) -> str:
    names = Globals(standalone=True)
    text = "\n\n\n".join(ModuleWriter(planned(graph), names).pieces())
    constants = "\n".join(names.definitions) + "\n\n\n" if names.definitions else ""
    start = f'\n\nif __name__ == "__main__":\n    main(MODULE, ENTRY, {graph.settings.source_name!r})'
    return script(constants + text + start, names.imports)


class CompiledProgram:
    """What `to_callable` gives. A program that may pause takes its `bindings` and `mutable` constants as arguments."""

    def __init__(self, unit: Unit, parameters: list[str], bindings: dict[str, Any], mutable: dict[str, Any]) -> None:
        self._unit = unit
        self._parameters = parameters
        self._bindings = {name: inward(unit.module, value) for name, value in bindings.items()}
        self._mutable = mutable
        self._entry = unit.namespace["ENTRY"]
        inputs = self._bindings | mutable
        self._given = [inputs[name] for name in parameters]
        if unit.settings.may_pause:
            unit.binding_names = {id(value): name for name, value in self._bindings.items()}
            self._entry = direct_entry(run_direct(Run(unit.module, None, None), self._entry))
        else:
            unit.bind(self._bindings)

    def __call__(self, *arguments: Any) -> Any:
        module = self._unit.module
        run = Run(module, None, module.limits and meter_for(module.limits, waiting_run(module.link)))
        value = run_direct(run, self._entry, *self._given)
        if not arguments:
            return value
        return run_direct(run, call_value, module, value, *[inward(module, each) for each in arguments])

    def __reduce__(self) -> tuple[Any, ...]:
        is_resumable = isinstance(self, ResumableProgram)
        return load, (VERSION, is_resumable, self._unit.saved, self._parameters, self._bindings, self._mutable)

    def __deepcopy__(self, memo: object) -> "CompiledProgram":
        return self  # as a function does

    def __repr__(self) -> str:
        return "<compiled program>"


class ResumableProgram(CompiledProgram):
    """What `to_resumable` gives."""

    def __call__(self, *arguments: Any) -> Done | Paused:
        converted = tuple([inward(self._unit.module, each) for each in arguments])
        return started(self._unit, self._entry, self._given, converted)


def as_function(graph: Graph, bindings: Mapping[str, Any], is_resumable: bool) -> CompiledProgram:
    closed = close(graph) if graph.settings.may_pause else None
    plan = planned(graph)
    unit = Unit(compiled(plan), plan.source, graph.settings)
    if closed is None:
        return CompiledProgram(unit, [], {name: bindings[name] for name in plan.main.function.free}, {})
    unit.bind(closed.constants)
    used = {name: bindings[name] for name in closed.parameters if name not in closed.mutable}
    return (ResumableProgram if is_resumable else CompiledProgram)(unit, closed.parameters, used, closed.mutable)


def load(version: int, *fields: Any) -> CompiledProgram:
    """Stored pickles name this function."""
    if version != VERSION:
        raise SnapshotError(f"the program is in format {version}, and this twolevel reads format {VERSION}; upgrade it")
    is_resumable, saved, *inputs = fields
    assert isinstance(saved, SavedUnit)
    return (ResumableProgram if is_resumable else CompiledProgram)(loaded(saved), *inputs)
