"""The direct style: a call is a Python call, followed by a test of whether it was put off."""

from transforms import ir
from transforms.python.calls import DEEPER, Calls
from transforms.python.code import called
from transforms.python.expressions import Operations
from transforms.python.structure import Arm
from twolevel.runtime.module import Site


class DirectStyle:
    def __init__(self, operations: Operations) -> None:
        self.operations = operations
        self.code = operations.code
        self.plan = operations.plan
        self.calls = Calls(operations)
        self.tested: dict[str, bool] = {}  # it has "depth" on a path that has tested that

    def is_elsewhere(self, label: str) -> bool:
        return False

    def before_statements(self, block: ir.Block) -> None:
        """Nothing, since the variables are Python's own."""

    before_transfer = before_statements

    def go(self, label: str | None, values: list[str]) -> list[Arm]:
        if label is not None:
            return self.calls.jump(label, values)
        self.code.emit(f"return {values[0]}")
        return []

    def call(self, call: ir.Call) -> list[Arm]:
        callee = self.calls.callee(call)
        has_depth = "depth" in self.tested
        if callee.is_exposed:
            return self.receive(call, self.calls.of_exposed(call, callee, has_depth), callee.site)
        arguments = self.operations.values(call.arguments, call.position)
        if callee.in_cps:
            return self.receive(call, called(f"as_direct({callee.text})", DEEPER, *arguments), callee.site[:1])
        if self.plan.waits(call) and not has_depth:
            postponed = called("postpone", callee.text, *arguments)
            saved = "" if call.label is None else f" or {self.saving(call)}"
            self.code.emit(f"if depth < 1: return {postponed}{saved}", callee.site)
            self.code.assume(self.tested, "depth", True)
        return self.receive(call, called(callee.text, DEEPER, *arguments), callee.site)

    def saving(self, call: ir.Call) -> str:
        assert call.label
        self.calls.note_frame(call)
        return called("save", self.calls.segment(call.label), *self.calls.kept(call.label))

    def receive(self, call: ir.Call, text: str, site: Site) -> list[Arm]:
        """Make a direct call, and go on with its result unless it was put off."""
        if call.label is None:
            self.code.emit(f"return {text}", site)
            return []
        result = self.operations.names.name(self.operations.function.blocks[call.label].parameters[0])
        self.code.emit(f"{result} = {text}", site)
        if self.plan.waits(call):
            self.code.emit(f"if {result} is None and thread.saved: return {self.saving(call)}")
        return [Arm("", call.label)]

    def control(self, transfer: ir.Control) -> list[Arm]:
        raise AssertionError("a function with a control transfer is in CPS")
