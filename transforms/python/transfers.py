"""A block of the IR in, its Python statements out, in the two styles that `twolevel/python/runtime.py` describes.

In a direct function a call is a Python call, followed by a test of whether it was put off. In CPS it is given a frame
for its label.
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from transforms import ir
from transforms.python.expressions import Context, OperationWriter, called
from transforms.python.names import Globals
from transforms.python.plan import FunctionPlan
from transforms.python.structure import Arm
from twolevel.kinds import PLAIN, class_of
from twolevel.python.module import Site
from twolevel.syntax import ERROR

# Calls in CPS never return, so they would keep crossing from one chunk of CPython's stack to the next, which is slow.
# Counting each as five brings them back to the trampoline sooner.
_DEEPER_IN_CPS = "depth - 5"
_DEEPER = "depth - 1"


class Fact(Enum):
    """What a path may have done already."""

    TESTED_DEPTH = auto()
    BUILT_FRAME = auto()


class Callee(NamedTuple):
    text: str
    in_cps: bool
    site: Site


def tuple_of(items: Sequence[str]) -> str:
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"


class DirectWriter(OperationWriter):
    """Writes the direct version of a function."""

    def __init__(self, context: Context, function: FunctionPlan, nestable: set[str]) -> None:
        super().__init__(context, function, nestable)
        self.facts: dict[tuple[Fact, str], bool] = {}

    def successors(self, label: str) -> list[str]:
        return self.function.successors(label)

    def leaves(self, label: str) -> bool:
        return False

    def segment(self, label: str) -> str:
        return segment_name(self.names, self.function, label)

    def kept(self, label: str) -> list[str]:
        """What a frame for that block holds."""
        live = self.function.live
        return ["variables"] if live is None else [self.variable(name) for name in live[label]]

    def values(self, atoms: Iterable[ir.Atom], transfer: ir.Transfer) -> list[str]:
        return [self.value(atom, transfer.position).text for atom in atoms]

    def block(self, label: str) -> list[Arm]:
        block = self.function.blocks[label]
        if label in self.plan.tested:
            self.learn(*self.plan.tested[label])
        last = self.folded_operation(block)
        for statement in block.statements[:-1] if last else block.statements:
            if isinstance(statement, ir.Operation):
                self.operation(statement)
            else:
                self.closures(statement)
        self.before_transfer(block)
        match transfer := block.transfer:
            case ir.Jump(target, arguments):
                return self.go(target, self.values(arguments, transfer))
            case ir.Return(value):
                return self.go(None, self.values([value], transfer))
            case ir.Branch():
                return [self.condition(transfer, last), Arm("", transfer.alternative)]
            case ir.Switch(subject, cases, default):
                return [*[Arm(self.matches(subject, case), target) for case, target in cases], Arm("", default)]
            case ir.Call():
                return self.call(transfer)
        return self.control(transfer)

    def closures(self, group: ir.Closures) -> None:
        members, needed = self.plan.closures(group)
        if members:
            maker = called(maker_name(self.context, members), *map(self.variable, needed))
            self.emit(f"{', '.join(self.names.name(each.name) for each in members)} = {maker}")

    def before_transfer(self, block: ir.Block) -> None:
        """Nothing, where the variables are Python's own."""

    def folded_operation(self, block: ir.Block) -> ir.Operation | None:
        """The last one, if it can be the condition of the branch. Python runs a comparison faster there."""
        match block.statements[-1:], block.transfer:
            case [ir.Operation(target, operator) as last], ir.Branch(ir.Variable(test)):
                return last if target == test and target in self.nestable and not operator.attempts else None
        return None

    def condition(self, branch: ir.Branch, last: ir.Operation | None) -> Arm:
        if last:
            expression, _ = self.expression(last.operator, last)
            if self.kind(branch.test) is bool:
                return Arm(expression.text, branch.consequent, self.site(last.position))
            self.assign(last.target, expression.text, self.site(last.position))
        if self.kind(branch.test) is bool:
            return Arm(self.value(branch.test).text, branch.consequent)
        test = self.named(branch.test, branch.position).text
        if isinstance(branch.test, ir.Variable):
            self.learn(branch.test.name, bool)
        text = f"{test} is True or {test} is not False and truth({test})"
        return Arm(text, branch.consequent, self.site(branch.position))

    def matches(self, subject: ir.Atom, case: ir.Constant) -> str:
        text = self.repeatable(subject).enclosed()
        kind = type(case.value)
        equal = f"{text} == {self.value(case).text}"
        is_known = class_of(self.kind(subject)) is kind and kind in PLAIN
        return equal if is_known else f"type({text}) is {kind.__name__} and {equal}"

    def go(self, label: str | None, values: list[str]) -> list[Arm]:
        if label is None:
            self.emit(f"return {values[0]}")
            return []
        names = map(self.names.name, self.function.blocks[label].parameters)
        if changed := {name: value for name, value in zip(names, values, strict=True) if name != value}:
            self.emit(f"{', '.join(changed)} = {', '.join(changed.values())}")
        return [Arm("", label)]

    # Calls

    def callee(self, call: ir.Call) -> Callee:
        if known := self.plan.known(call):
            given = dict(zip(known.function.parameters, call.arguments, strict=True))
            is_sure = all(class_of(self.kind(given[name])) is cls for name, cls in known.assumed.items())
            text = self.variable(known.name) + ("" if is_sure else ".checked")
            return Callee(text, known.in_cps, self.site(call.position))
        text = self.named(call.function, call.position).text
        if not text.isidentifier():  # a failure looks the callee up by its name
            self.emit(f"result = {text}")
            text = "result"
        in_cps = isinstance(call.function, ir.Variable) and self.plan.held_in_cps(call.function.name)
        return Callee(text, in_cps, (self.place(call.position), text, 2 if in_cps else 1, len(call.arguments)))

    def call(self, call: ir.Call) -> list[Arm]:
        callee = self.callee(call)
        known = self.plan.known(call)
        if not known and self.plan.is_exposed(call.function):
            arguments = [self.repeatable(atom, call.position).text for atom in call.arguments]
            test = f"type({callee.text}) is Function" + ("" if self.has_depth() else " and depth > 0")
            quick = called(f"{callee.text}.entry", _DEEPER, *arguments)
            general = called("call_unknown", "MODULE", callee.text, *arguments)
            return self.receive(call, f"{quick} if {test} else {general}", callee.site)
        arguments = self.values(call.arguments, call)
        if callee.in_cps:
            return self.call_in_cps(call, callee, arguments)
        if self.plan.waits(call) and not self.has_depth():
            postponed = called("postpone", callee.text, *arguments)
            saved = "" if call.label is None else f" or {self.saving(call)}"
            self.emit(f"if depth < 1: return {postponed}{saved}", callee.site)
            self.assume(self.facts, (Fact.TESTED_DEPTH, ""), True)
        return self.receive(call, called(callee.text, _DEEPER, *arguments), callee.site)

    def has_depth(self) -> bool:
        return (Fact.TESTED_DEPTH, "") in self.facts

    def call_in_cps(self, call: ir.Call, callee: Callee, arguments: list[str]) -> list[Arm]:
        return self.receive(call, called(f"as_direct({callee.text})", _DEEPER, *arguments), callee.site[:1])

    def note_frame(self, transfer: ir.Call | ir.Control) -> None:
        """Record which call a frame for its label waits for."""
        if transfer.label is not None:
            frames = self.context.source_map.frames
            if not (isinstance(transfer, ir.Escape) and self.segment(transfer.label) in frames):
                frames[self.segment(transfer.label)] = self.place(transfer.position)

    def saving(self, call: ir.Call) -> str:
        assert call.label
        self.note_frame(call)
        return called("save", self.segment(call.label), *self.kept(call.label))

    def receive(self, call: ir.Call, text: str, site: Site) -> list[Arm]:
        """Make a direct call, and go on with its result unless it was put off."""
        if call.label is None:
            self.emit(f"return {text}", site)
            return []
        result = self.names.name(self.function.blocks[call.label].parameters[0])
        self.emit(f"{result} = {text}", site)
        if self.plan.waits(call):
            self.emit(f"if {result} is None and thread.saved: return {self.saving(call)}")
        return [Arm("", call.label)]

    def control(self, transfer: ir.Control) -> list[Arm]:
        raise AssertionError("a function with a control transfer is in CPS")


def segment_name(names: Globals, function: FunctionPlan, label: str) -> str:
    """Of the Python function for the segment that starts at a block."""
    return names.name(f"{function.name}_{label.rstrip('0123456789')}", ("segment", label))


def maker_name(context: Context, members: Sequence[FunctionPlan]) -> str:
    """Of the Python function that makes a group of closures."""
    return context.names.name("make_" + members[0].name, ("maker", members[0].name))


class Segments(NamedTuple):
    """How a function is cut up."""

    starts: dict[str, bool]  # and whether each is entered from a frame
    shared: set[str]  # the variables that are kept in the dict `variables`, if the function has one


class SegmentWriter(DirectWriter):
    """Writes one segment, which is in CPS."""

    def __init__(
        self, context: Context, function: FunctionPlan, nestable: set[str], segments: Segments, start: str
    ) -> None:
        super().__init__(context, function, nestable)
        self.segments = segments
        self.start = start
        self.deeper = _DEEPER_IN_CPS if function.in_cps else _DEEPER
        self.may_loop = not segments.starts[start] and function.live is not None  # by a jump to its own start

    def has_depth(self) -> bool:
        return True  # it was tested at the start

    def is_elsewhere(self, label: str) -> bool:
        return label in self.segments.starts and not (label == self.start and self.may_loop)

    def successors(self, label: str) -> list[str]:
        return [to for to in self.function.successors(label) if not self.is_elsewhere(to)]

    def block(self, label: str) -> list[Arm]:
        if shared := self.segments.shared:
            block = self.function.blocks[label]
            for name in sorted(shared.intersection(self.plan.used(block)).difference(self.plan.defined(block))):
                self.assign(name, f"variables[{self.names.name(name)!r}]")
        return super().block(label)

    def before_transfer(self, block: ir.Block) -> None:
        if shared := self.segments.shared:
            for name in filter(shared.__contains__, self.plan.defined(block)):
                self.emit(f"variables[{self.names.name(name)!r}] = {self.variable(name)}")

    def leaves(self, label: str) -> bool:
        if self.is_elsewhere(label):
            self.go(label, [])
        return self.is_elsewhere(label)

    def frame(self, label: str | None) -> str:
        if label is None:
            return "k"
        if (Fact.BUILT_FRAME, label) in self.facts:
            return self.names.name("frame", ("frame", label))
        return tuple_of([self.segment(label), "k", *self.kept(label)])

    def keep_frame(self, label: str) -> None:
        """Build it once for the rest of this path."""
        if (Fact.BUILT_FRAME, label) not in self.facts:
            self.emit(f"{self.names.name('frame', ('frame', label))} = {self.frame(label)}")
            self.assume(self.facts, (Fact.BUILT_FRAME, label), True)

    def go(self, label: str | None, values: list[str]) -> list[Arm]:
        function = self.function
        if label is None and function.in_cps:
            self.emit(f"return k[0]({_DEEPER_IN_CPS}, k, {values[0]})")
        elif label is None:  # by way of the trampoline, so that the direct calls after it have the whole depth
            self.emit(f"return k[0], (k, {values[0]})")
        elif not self.is_elsewhere(label):
            return super().go(label, values)
        elif self.segments.starts[label]:
            self.emit("return " + called(self.segment(label), self.deeper, self.frame(label), *values))
        elif label == function.entry and not function.captured and function.live is not None:
            self.restart(values)
        else:
            self.emit("return " + called(self.segment(label), self.deeper, "k", *self.kept(label), *values))
        return []

    def restart(self, values: list[str]) -> None:
        """A loop that was a tail call goes back to the function itself, and so to its direct version if it has one."""
        code = self.code(self.function.name, self.function.in_cps)
        if self.function.in_cps:
            self.emit("return " + called(code, _DEEPER_IN_CPS, "k", *values))
        else:
            # A tail call leaves no entry in the source's stack, but a failure needs a site here to find `k`.
            unnamed = self.context.source_map.place("", None)
            self.emit(f"result = {called(code, _DEEPER, *values)}", (unnamed,))
            self.emit("if result is None and thread.saved: return resume(k)")
            self.go(None, ["result"])

    def call_in_cps(self, call: ir.Call, callee: Callee, arguments: list[str]) -> list[Arm]:
        self.note_frame(call)
        self.emit("return " + called(callee.text, _DEEPER_IN_CPS, self.frame(call.label), *arguments), callee.site)
        return []

    def receive(self, call: ir.Call, text: str, site: Site) -> list[Arm]:
        self.emit(f"result = {text}", site)
        if self.plan.waits(call):
            self.note_frame(call)
            self.emit(f"if result is None and thread.saved: return resume({self.frame(call.label)})")
        return self.go(call.label, ["result"])

    # Control

    def arm(self, atom: ir.Atom) -> str:
        """A known function, for the run-time library to call."""
        assert isinstance(atom, ir.Variable)
        return self.code(atom.name, in_cps=True)

    def adapter(self, name: str) -> str | None:
        """What puts a continuation, which is in CPS, into the style of the variable that is to hold it."""
        if name in self.plan.exposed:
            return "Function.of_cps"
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
        return self.plan.may_pause and operation != ERROR and operation not in self.plan.handled

    def control(self, transfer: ir.Control) -> list[Arm]:
        self.note_frame(transfer)
        if isinstance(transfer, ir.Escape) and transfer.label:
            self.keep_frame(transfer.label)
        k = self.frame(transfer.label)
        match transfer:
            case ir.Escape(body):
                escape = called("jump_to" if self.plan.has_plain_escapes else "escape_to", k)
                adapter = self.adapter(self.function.blocks[body].parameters[0])
                return self.go(body, [called(adapter, escape) if adapter else escape])
            case ir.Reset(level, function):
                text = called("reset", k, str(level), self.arm(function))
            case ir.Shift(level, function):
                text = called("shift", k, str(level), self.arm(function), self.adapter_for(function))
            case ir.Perform(operation, argument) if self.always_pauses(operation):
                text = "pause, " + tuple_of([k, repr(operation), *self.values([argument], transfer)])
            case ir.Perform(operation):
                text = called("perform", k, repr(operation), *self.values(ir.atoms(transfer), transfer))
            case ir.Handle(function, clauses, result):
                arms = [*map(self.clause, clauses), f"None: {self.arm(result)}"]
                text = called("handle", k, self.arm(function), "{" + ", ".join(arms) + "}")
        self.emit(f"return {text}", self.site(transfer.position))
        return []
