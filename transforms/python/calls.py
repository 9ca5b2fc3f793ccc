"""What the two styles of call write alike: callees, jumps, and the names and contents of frames."""

from typing import NamedTuple

from transforms import ir
from transforms.python.code import called
from transforms.python.expressions import Operations
from transforms.python.names import Globals
from transforms.python.plan import FunctionPlan
from transforms.python.preparing import is_catching
from transforms.python.structure import Arm
from twolevel.operators.kinds import class_of
from twolevel.runtime.module import Site
from twolevel.values import ERROR, RAISE

DEEPER = "depth - 1"


def segment_name(names: Globals, function: FunctionPlan, label: str) -> str:
    """Of the Python function for the segment that starts at a block."""
    return names.name(f"{function.name}_{label.rstrip('0123456789')}", ("segment", label))


class Callee(NamedTuple):
    text: str
    site: Site
    in_cps: bool
    is_exposed: bool = False  # it may be Python's own, and is otherwise held in an object


class Calls:
    def __init__(self, operations: Operations) -> None:
        self.operations = operations
        self.code = operations.code
        self.plan = operations.plan
        self.function = operations.function

    def segment(self, label: str) -> str:
        return segment_name(self.operations.names, self.function, label)

    def kept(self, label: str) -> list[str]:
        """What a frame for that block holds."""
        live = self.function.live
        if live is None:
            return ["variables"]
        texts = {name: self.operations.variable(name) for name in live[label]}
        return [f"[{text}]" if name in self.operations.unboxed else text for name, text in texts.items()]

    def note_frame(self, transfer: ir.Call | ir.Control) -> None:
        """Record which call a frame for its label waits for."""
        if transfer.label is not None and not is_catching(transfer):  # its body's own frame says where it is
            frames = self.operations.context.source_map.frames
            if not (isinstance(transfer, ir.Escape) and self.segment(transfer.label) in frames):
                frames[self.segment(transfer.label)] = self.operations.place(transfer.position)

    def jump(self, label: str, values: list[str]) -> list[Arm]:
        """To a block of the same Python function."""
        names = map(self.operations.names.name, self.function.blocks[label].parameters)
        if changed := {name: value for name, value in zip(names, values, strict=True) if name != value}:
            self.code.emit(f"{', '.join(changed)} = {', '.join(changed.values())}")
        return [Arm("", label)]

    def callee(self, call: ir.Call) -> Callee:
        operations = self.operations
        if known := self.plan.known(call):
            given = dict(zip(known.function.parameters, call.arguments, strict=True))
            is_sure = all(class_of(operations.kind(given[name])) is cls for name, cls in known.assumed.items())
            text = operations.variable(known.name) + ("" if is_sure else ".checked")
            return Callee(text, operations.site(call.position), known.in_cps)
        text = operations.named(call.function, call.position).text
        if not text.isidentifier():  # a failure looks the callee up by its name
            self.code.emit(f"result = {text}")
            text = "result"
        in_cps = isinstance(call.function, ir.Variable) and self.plan.held_in_cps(call.function.name)
        site = operations.place(call.position), text, 2 if in_cps else 1, len(call.arguments)
        return Callee(text, site, in_cps, self.plan.is_exposed(call.function))

    def of_exposed(self, call: ir.Call, callee: Callee, has_depth: bool) -> str:
        """The expression for a call of a value that Python can see."""
        test = f"type({callee.text}) is Function" + ("" if has_depth else " and depth > 0")
        chosen = f"({callee.text}.entry if {test} else unknown({callee.text}))"
        return called(chosen, DEEPER, *self.operations.values(call.arguments, call.position))

    def raised(self, perform: ir.Perform) -> bool:
        """Write it as Python's `raise`, for where nothing can resume it. True if that is everywhere."""
        if perform.operation not in (ERROR, RAISE) or perform.cause:
            return False
        argument = self.operations.repeatable(perform.argument, perform.position).text
        exception = called("PerformedError", argument) if perform.operation == ERROR else argument
        test = "if not resumer_of_errors(thread.run): " if self.plan.resumes_errors else ""
        self.code.emit(f"{test}raise {exception}", self.operations.site(perform.position))
        return not test

    def performing(self, perform: ir.Perform) -> tuple[str, list[str]]:
        """The function in CPS that performs it, and its arguments."""
        operands = self.operations.values(ir.atoms(perform), perform.position)
        if perform.operation == RAISE:
            return "raising", operands[:1]
        return "failing" if perform.cause else "performing", [repr(perform.operation), *operands]
