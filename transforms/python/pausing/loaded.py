"""A program that may pause, as Python code; and the tables between that code's objects and the IR's names.

In such code every function that is used as a value is a `CompiledFunction`, so its form does not depend on where it
is held. A variable that names a function holds the bare Python function too, for calls.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

from transforms import ir
from transforms.python.calls import segment_name
from transforms.python.inlining import codes_in
from transforms.python.module import ModuleWriter
from transforms.python.names import Globals
from transforms.python.pausing.programs import StandIn, StoredProgram, stored
from transforms.python.plan import FunctionPlan, Plan
from twolevel.runtime.boundary import CompiledFunction
from twolevel.runtime.module import Module
from twolevel.runtime.script import LIBRARY


class Wait(NamedTuple):
    """A block that ends in a transfer with a label: what a frame stands for."""

    function: FunctionPlan
    block: ir.Block
    label: str


class CompiledProgram:
    """The code, which many snapshots can share."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.names = Globals(standalone=False)
        self.code = compile(ModuleWriter(plan, self.names).text(), "<twolevel>", "exec")
        self._read_after: dict[str, list[str]] = {}

    @cached_property
    def waits(self) -> dict[str, Wait]:
        """By the label of the block."""
        return {
            block.label: Wait(function, block, label)
            for function in self.plan.plans.values()
            for block in function.blocks.values()
            if self.plan.waits(block.transfer) and (label := ir.targets(block.transfer)[0])
        }

    @cached_property
    def waits_by_segment(self) -> dict[str, Wait]:
        """An escape may share its label with a call. The frame is then taken for the call's, as in a stack trace."""
        calls_last = sorted(self.waits.values(), key=lambda wait: not isinstance(wait.block.transfer, ir.Escape))
        return {self.segment_name(wait): wait for wait in calls_last}

    @cached_property
    def variables(self) -> dict[str, str]:
        """By their names in Python."""
        return {python: name for name, python in self.names.identifiers.items() if isinstance(name, str)}

    @cached_property
    def functions_by_object(self) -> dict[str, str]:
        """For each variable that the back end added to hold a function as a value: the function."""
        return {variable: function for function, variable in self.plan.objects.items()}

    @cached_property
    def codes(self) -> dict[str, CodeType]:
        """Of each Python function, by its name."""
        return {code.co_name: code for code in codes_in(self.code)}

    def segment_name(self, wait: Wait) -> str:
        return segment_name(self.names, wait.function, wait.label)

    def unpacked(self, wait: Wait, kept: Sequence[Any]) -> dict[str, Any]:
        """The live variables of a frame, by their names in Python. `kept` is what it has after the next frame."""
        if wait.function.live is not None:
            return dict(zip(map(self.names.name, wait.function.live[wait.label]), kept, strict=True))
        (variables,) = kept
        return {name: variables[name] for name in map(self.names.name, self.read_after(wait)) if name in variables}

    def packed(self, wait: Wait, variables: dict[str, Any]) -> list[Any]:
        """The inverse of `unpacked`."""
        if wait.function.live is None:
            return [variables]
        return [variables[self.names.name(name)] for name in wait.function.live[wait.label]]

    def read_after(self, wait: Wait) -> list[str]:
        """The variables that the code from its label on may read, and does not bind first."""
        if wait.label not in self._read_after:
            function = wait.function
            waiting = dict(function.blocks)
            reached = [waiting.pop(wait.label)]
            for block in reached:
                reached += [waiting.pop(label) for label in function.successors(block.label) if label in waiting]
            used = dict.fromkeys(name for block in reached for name in self.plan.used(block))
            above = [
                block
                for label, block in function.blocks.items()
                if label != wait.label and function.tree.dominates(label, wait.label)
            ]
            bound = {*function.captured, *[name for block in above for name in self.plan.defined(block)]}
            self._read_after[wait.label] = [name for name in used if name in bound]
        return self._read_after[wait.label]


class LoadedProgram:
    """The code in a namespace. `constants` has the values of its free names. `origin` is what it was read from."""

    def __init__(self, compiled: CompiledProgram, constants: dict[str, Any], origin: StoredProgram | None) -> None:
        self.compiled = compiled
        self.constants = constants
        self.origin = origin
        free = {compiled.names.name(name): value for name, value in constants.items()}
        self.namespace: dict[str, Any] = {**LIBRARY, **compiled.names.objects, **free}
        for name, each in compiled.names.objects.items():
            if origin and isinstance(each, StandIn):
                self.namespace[name] = origin.primitives[each.number].implementation
        exec(compiled.code, self.namespace)
        self.module: Module = self.namespace["MODULE"]
        self.function_classes: tuple[type[CompiledFunction], ...] = (
            self.namespace["Function"],
            self.namespace["CpsFunction"],
        )
        self.binding_names: dict[int, str] = {}  # by the id of the value, for a message

    @cached_property
    def stored(self) -> StoredProgram:
        return self.origin or stored(self.compiled.plan.source)


def closed_over(function: FunctionType) -> dict[str, Any]:
    """The variables of a Python closure."""
    cells = function.__closure__ or ()
    return {name: cell.cell_contents for name, cell in zip(function.__code__.co_freevars, cells, strict=True)}


def empty_closure(code: CodeType, namespace: dict[str, Any]) -> FunctionType:
    """A Python closure whose variables are yet to be set, so that it can be part of a cycle."""
    return FunctionType(code, namespace, None, None, tuple([CellType() for _ in code.co_freevars]))


def close_over(function: FunctionType, variables: Mapping[str, Any]) -> None:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        cell.cell_contents = variables[name]
