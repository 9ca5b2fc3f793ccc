"""The style of a segment, which is CPS: a call is given a frame for its label, and so is each control operator."""

from typing import NamedTuple

from transforms import ir
from transforms.python.calls import DEEPER, Calls
from transforms.python.code import called, tuple_of
from transforms.python.direct import TryWriter
from transforms.python.expressions import Operations
from transforms.python.structure import Arm
from twolevel.runtime.module import Site
from twolevel.values import FAILURES, PREEMPT, UNWIND

# Calls in CPS never return, so they would keep crossing from one chunk of CPython's stack to the next, which is slow.
# Counting each as five brings them back to the trampoline sooner.
_DEEPER_IN_CPS = "depth - 5"


class Segments(NamedTuple):
    """How a function is cut up."""

    starts: dict[str, bool]  # and whether each is entered from a frame
    shared: set[str]  # the variables that are kept in the dict `variables`, if the function has one


class SegmentStyle:
    is_whole = False

    def __init__(self, operations: Operations, segments: Segments, start: str) -> None:
        self.operations = operations
        self.code = operations.code
        self.plan = operations.plan
        self.names = operations.names
        self.function = function = operations.function
        self.calls = Calls(operations)
        self.segments = segments
        self.start = start
        self.deeper = _DEEPER_IN_CPS if function.in_cps else DEEPER
        self.may_loop = not segments.starts[start] and function.live is not None  # by a jump to its own start
        self.frames: dict[str, str] = {}  # the variable for each frame that this path has built already

    def descends(self, transfer: ir.Transfer) -> bool:
        """Whether it is a call that is written as a jump back to the start, with one more frame."""
        is_first = self.start == self.function.entry
        return is_first and isinstance(transfer, ir.Call) and transfer.label in self.function.descents

    def successors(self, transfer: ir.Transfer) -> list[str]:
        if self.descends(transfer):
            return [self.start]
        return [to for to in ir.targets(transfer) if to is not None and not self.is_elsewhere(to)]

    def is_elsewhere(self, label: str) -> bool:
        return label in self.segments.starts and not (label == self.start and self.may_loop)

    def before_statements(self, block: ir.Block) -> None:
        if shared := self.segments.shared:
            for name in sorted(shared.intersection(self.plan.used(block)).difference(self.plan.defined(block))):
                self.operations.assign(name, f"variables[{self.names.name(name)!r}]")

    def before_transfer(self, block: ir.Block) -> None:
        if shared := self.segments.shared:
            for name in filter(shared.__contains__, self.plan.defined(block)):
                self.code.emit(f"variables[{self.names.name(name)!r}] = {self.operations.variable(name)}")

    def frame(self, label: str | None) -> str:
        if label is None:
            return "k"
        return self.frames.get(label) or tuple_of([self.calls.segment(label), "k", *self.calls.kept(label)])

    def keep_frame(self, label: str) -> None:
        """Build it once for the rest of this path."""
        if label not in self.frames:
            name = self.names.name("frame", ("frame", label))
            self.code.emit(f"{name} = {self.frame(label)}")
            self.code.assume(self.frames, label, name)

    def go(self, label: str | None, values: list[str]) -> list[Arm]:
        function = self.function
        emit = self.code.emit
        if label is None and function.in_cps:
            emit(f"return k[0]({_DEEPER_IN_CPS}, k, {values[0]})")
        elif label is None:  # by way of the trampoline, so that the direct calls after it have the whole depth
            emit(f"return k[0], (k, {values[0]})")
        elif not self.is_elsewhere(label):
            return self.calls.jump(label, values)
        elif self.segments.starts[label]:
            emit("return " + called(self.calls.segment(label), self.deeper, self.frame(label), *values))
        elif label == function.entry and not function.captured and function.live is not None:
            self.restart(values)
        else:
            emit("return " + called(self.calls.segment(label), self.deeper, "k", *self.calls.kept(label), *values))
        return []

    def restart(self, values: list[str]) -> None:
        """A loop that was a tail call goes back to the function itself, and so to its direct version if it has one."""
        entry = self.operations.entry(self.function.name, self.function.in_cps)
        if self.function.in_cps:
            self.code.emit("return " + called(entry, _DEEPER_IN_CPS, "k", *values))
        else:
            # A tail call leaves no entry in the source's stack, but a failure needs a site here to find `k`.
            unnamed = self.operations.context.source_map.place("", None)
            self.code.emit(f"result = {called(entry, DEEPER, *values)}", (unnamed,))
            self.code.emit("if result is None and thread.saved: return resume(k)")
            self.go(None, ["result"])

    def call(self, call: ir.Call) -> list[Arm]:
        """The depth was tested at the start of the segment."""
        if self.descends(call):
            return self.descend(call)
        callee = self.calls.callee(call)
        if callee.is_exposed and self.plan.exposes_control:  # this saves a trip to the trampoline
            given = [self.operations.repeatable(atom, call.position).text for atom in call.arguments]
            quick = called(f"{callee.text}.entry", _DEEPER_IN_CPS, self.frame(call.label), *given)
            site = callee.site[0], callee.text, 2, len(given)
            self.code.emit(f"if type({callee.text}) is CpsFunction: return {quick}", site)
        if callee.is_exposed:
            return self.receive(call, self.calls.of_exposed(call, callee, has_depth=True), callee.site)
        arguments = self.operations.values(call.arguments, call.position)
        if not callee.in_cps:
            return self.receive(call, called(callee.text, DEEPER, *arguments), callee.site)
        self.calls.note_frame(call)
        self.code.emit("return " + called(callee.text, _DEEPER_IN_CPS, self.frame(call.label), *arguments), callee.site)
        return []

    def descend(self, call: ir.Call) -> list[Arm]:
        """It uses up the depth as a call would, since that is how `max_depth` gets to see the frames."""
        arguments = self.operations.values(call.arguments, call.position)
        self.calls.note_frame(call)
        self.code.emit(f"k = {self.frame(call.label)}")
        self.code.emit("depth -= 1")
        given = tuple_of(["k", *self.calls.kept(self.start), *arguments])
        self.code.emit(f"if depth < 1: return {self.calls.segment(self.start)}, {given}")
        return self.calls.jump(self.start, arguments)

    def receive(self, call: ir.Call | ir.Perform, text: str, site: Site) -> list[Arm]:
        self.code.emit(f"result = {text}", site)
        if self.plan.waits(call):
            self.calls.note_frame(call)
            self.code.emit(f"if result is None and thread.saved: return resume({self.frame(call.label)})")
        return self.go(call.label, ["result"])

    # Control

    def arm(self, atom: ir.Atom) -> str:
        """A known function, for the run-time library to call."""
        assert isinstance(atom, ir.Variable)
        return self.operations.entry(atom.name, in_cps=True)

    def adapter(self, name: str) -> str | None:
        """What puts a continuation, which is in CPS, into the style of the variable that is to hold it."""
        if name in self.plan.exposed:
            return "cps_function"
        return None if self.plan.held_in_cps(name) else "as_direct"

    def adapter_for(self, receiver: ir.Atom) -> str:
        assert isinstance(receiver, ir.Variable)
        return self.adapter(self.plan.functions[receiver.name].parameters[-1]) or "None"

    def clause(self, clause: ir.Clause) -> str:
        adapter = self.adapter_for(clause.function) if clause.resumes else "None"
        is_in_place = self.plan.resumes_last(clause) and adapter == "None"
        resumes = "IN_PLACE" if is_in_place else clause.resumes
        return f"{clause.operation!r}: ({self.arm(clause.function)}, {resumes}, {adapter})"

    def always_pauses(self, operation: str) -> bool:
        plan = self.plan
        if operation == PREEMPT:
            return True
        return plan.may_pause and not (operation in FAILURES or operation in plan.handled or plan.settings.linked)

    def control(self, transfer: ir.Control) -> list[Arm]:
        if isinstance(transfer, ir.Handle) and self.plan.has_direct_body(transfer):
            saves = [called("resume", self.frame(transfer.label))]
            return self.go(transfer.label, [TryWriter(self.operations, transfer).write(saves)])
        if isinstance(transfer, ir.Perform) and transfer.operation == UNWIND:
            text = called("go_on", self.operations.value(transfer.argument).text)
            return self.receive(transfer, text, self.operations.site(transfer.position))
        self.calls.note_frame(transfer)
        if isinstance(transfer, ir.Perform) and self.calls.raised(transfer):
            return []
        if isinstance(transfer, ir.Escape) and transfer.label:
            self.keep_frame(transfer.label)
        k = self.frame(transfer.label)
        at = transfer.position
        match transfer:
            case ir.Escape(body):
                escape = called("jump_to" if self.plan.has_plain_escapes else "escape_to", k)
                adapter = self.adapter(self.function.blocks[body].parameters[0])
                return self.go(body, [called(adapter, escape) if adapter else escape])
            case ir.Reset(level, function):
                text = called("reset", k, str(level), self.arm(function))
            case ir.Shift(level, function):
                text = called("shift", k, str(level), self.arm(function), self.adapter_for(function))
            case ir.Perform(operation, argument, None) if self.always_pauses(operation):
                text = "pause, " + tuple_of([k, repr(operation), *self.operations.values([argument], at)])
            case ir.Perform():
                function_name, arguments = self.calls.performing(transfer)
                is_plain = function_name == "performing"
                text = called("perform", k, *arguments) if is_plain else called(function_name, "depth", k, *arguments)
            case ir.Handle(function, clauses, result):
                arms = [*map(self.clause, clauses), f"None: {self.arm(result)}"]
                text = called("handle", k, self.arm(function), "{" + ", ".join(arms) + "}")
        self.code.emit(f"return {text}", self.operations.site(at))
        return []
