"""The tables between the frames and closures of a program that may pause, and the names in its IR.

In such code every function that is used as a value is a `CompiledFunction`, so its form does not depend on where it
is held. A variable that names a function holds the bare Python function too, for calls.
"""

from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

from transforms import ir
from transforms.python.calls import segment_name
from transforms.python.names import Globals
from transforms.python.plan import Plan


class Wait(NamedTuple):
    """A block that ends in a transfer with a label: what a frame stands for."""

    function: str
    block: str
    label: str
    segment: str
    live: tuple[str, ...] | None  # the variables in the frame; None if it has one dict of them


class Layout(NamedTuple):
    waits: dict[str, Wait]  # by the label of the block
    waits_by_segment: dict[str, Wait]
    in_cps: dict[str, bool]  # for each function
    objects: dict[str, str]  # for a function that is used as a value: the variable that the back end added for that
    functions_by_object: dict[str, str]
    defaults: dict[str, tuple[Any, ...]]  # of the Python functions that have any


def layout_of(plan: Plan, names: Globals) -> Layout:
    waits = {}
    by_segment: dict[str, Wait] = {}
    for function in plan.plans.values():
        for block in function.blocks.values():
            if plan.waits(block.transfer) and (label := ir.targets(block.transfer)[0]):
                segment = segment_name(names, function, label)
                live = None if function.live is None else function.live[label]
                wait = waits[block.label] = Wait(function.name, block.label, label, segment, live)
                # An escape may share its label with a call. The frame is taken for the call's, as in a stack trace.
                if not (isinstance(block.transfer, ir.Escape) and segment in by_segment):
                    by_segment[segment] = wait
    in_cps = {name: function.in_cps for name, function in plan.plans.items()}
    by_object = {name: function for function, name in plan.objects.items()}
    defaults = {name: signature.defaults for name, signature in plan.signatures.items()}
    return Layout(waits, by_segment, in_cps, plan.objects, by_object, defaults)


def read_after(plan: Plan, wait: Wait) -> list[str]:
    """The variables that the code from its label on may read, and does not bind first."""
    function = plan.plans[wait.function]
    reached = function.reached_from([wait.label]).values()
    used = dict.fromkeys(name for block in reached for name in plan.used(block))
    above = [label for label in function.blocks if label != wait.label and function.tree.dominates(label, wait.label)]
    bound = {*function.captured, *[name for label in above for name in plan.defined(function.blocks[label])]}
    return [name for name in used if name in bound]


def closed_over(function: FunctionType) -> dict[str, Any]:
    """The variables of a Python closure."""
    cells = function.__closure__ or ()
    return {name: cell.cell_contents for name, cell in zip(function.__code__.co_freevars, cells, strict=True)}


def empty_closure(code: CodeType, namespace: dict[str, Any], defaults: tuple[Any, ...] | None) -> FunctionType:
    """A Python closure whose variables are yet to be set, so that it can be part of a cycle."""
    return FunctionType(code, namespace, None, defaults, tuple([CellType() for _ in code.co_freevars]))


def close_over(function: FunctionType, *values: Any) -> None:
    """In the order of its code's `co_freevars`."""
    for cell, value in zip(function.__closure__ or (), values, strict=True):
        cell.cell_contents = value
