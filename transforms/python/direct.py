"""The direct style: a call is a Python call, followed by a test of whether it was put off.

A handler that resumes nothing is a Python `try`, with its body written in place. A segment writes one in this way too.
"""

from collections.abc import Sequence
from typing import NamedTuple

from transforms import ir
from transforms.ir.nodes import variables
from transforms.python import blocks
from transforms.python.calls import DEEPER, Calls
from transforms.python.code import called, tuple_of
from transforms.python.expressions import Operations
from transforms.python.structure import END, Arm
from twolevel.runtime.module import Site
from twolevel.values import ERROR, FAILURES, RAISE, UNWIND


class Surroundings(NamedTuple):
    """Of a function that is written inside another: the variable for its result, and the calls that save the rest."""

    result: str
    saves: Sequence[str]


def _first_of(saves: Sequence[str]) -> str:
    """Each returns None, but perhaps the last."""
    return " or ".join(saves) or "None"


class DirectStyle:
    def __init__(self, operations: Operations, surroundings: Surroundings | None = None) -> None:
        operations.unboxed = operations.plan.local_cells
        self.operations = operations
        self.code = operations.code
        self.plan = operations.plan
        self.calls = Calls(operations)
        self.surroundings = surroundings
        self.is_whole = surroundings is None
        self.tested: dict[str, bool] = {}  # it has "depth" on a path that has tested that

    def successors(self, transfer: ir.Transfer) -> list[str]:
        """Where its blocks stand in another function, a return is a jump to their end."""
        targets = ir.targets(transfer)
        ends = [END] if self.surroundings and None in targets else []
        return [to for to in targets if to is not None] + ends

    def is_elsewhere(self, label: str) -> bool:
        return False

    def before_statements(self, block: ir.Block) -> None:
        """Nothing, since the variables are Python's own."""

    before_transfer = before_statements

    def go(self, label: str | None, values: list[str]) -> list[Arm]:
        if label is not None:
            return self.calls.jump(label, values)
        if self.surroundings is None:
            self.code.emit(f"return {values[0]}")
            return []
        if values[0] != self.surroundings.result:
            self.code.emit(f"{self.surroundings.result} = {values[0]}")
        return [Arm("", END)]

    def call(self, call: ir.Call) -> list[Arm]:
        callee = self.calls.callee(call)
        has_depth = "depth" in self.tested
        if callee.is_exposed:
            return self.receive(call, self.calls.of_exposed(call, callee, has_depth), callee.site)
        arguments = self.operations.values(call.arguments, call.position)
        if callee.in_cps:
            return self.receive(call, called(f"as_direct({callee.text})", DEEPER, *arguments), callee.site[:1])
        if self.plan.waits(call) and not has_depth:
            postponed = [self.put_off(call, callee.text, arguments), *self.saves(call)]
            self.code.emit(f"if depth < 1: return {_first_of(postponed)}", callee.site)
            self.code.assume(self.tested, "depth", True)
        return self.receive(call, called(callee.text, DEEPER, *arguments), callee.site)

    def put_off(self, call: ir.Call, callee: str, arguments: list[str]) -> str:
        function = self.operations.function
        if call.label in function.descents:
            return called("divert", self.calls.segment(function.entry), *self.calls.kept(function.entry), *arguments)
        return called("postpone", callee, *arguments)

    def saves(self, transfer: ir.Call | ir.Control, in_place: bool = False) -> list[str]:
        """The calls that save what is left to do after it."""
        outer = list(self.surroundings.saves) if self.surroundings else []
        if transfer.label is None:
            return outer
        self.calls.note_frame(transfer)
        segment = self.calls.segment(transfer.label)
        kept = self.calls.kept(transfer.label)
        if in_place:
            return [called("thread.saved.append", tuple_of([segment, tuple_of(kept)])), *outer]
        return [called("save", segment, *kept), *outer]

    def receive(self, transfer: ir.Call | ir.Control, text: str, site: Site) -> list[Arm]:
        """Make a direct call, and go on with its result unless it was put off."""
        label = transfer.label
        if label is not None:
            result = self.operations.names.name(self.operations.function.blocks[label].parameters[0])
        elif self.surroundings:
            result = self.surroundings.result
        else:
            self.code.emit(f"return {text}", site)
            return []
        self.code.emit(f"{result} = {text}", site)
        if self.plan.waits(transfer):
            # A deep recursion saves a frame for each call, so there the body of `save` is written in place.
            recurs = isinstance(transfer, ir.Call) and self.plan.known(transfer) is self.operations.function
            self.code.emit(f"if {result} is None and thread.saved: return {_first_of(self.saves(transfer, recurs))}")
        return self.go(label, [result])

    def control(self, transfer: ir.Control) -> list[Arm]:
        if isinstance(transfer, ir.Handle):
            return self.go(transfer.label, [TryWriter(self.operations, transfer).write(self.saves(transfer))])
        assert isinstance(transfer, ir.Perform)  # a function with any other is in CPS
        if self.calls.raised(transfer):
            return []
        function, arguments = self.calls.performing(transfer)
        if transfer.operation == UNWIND:
            text = called("go_on", arguments[1])
        elif function == "performing" and transfer.operation in self.plan.thrown:
            text = called("throw", *arguments)
        else:
            text = called("divert", function, *arguments)
        return self.receive(transfer, text, self.operations.site(transfer.position))


class TryWriter:
    """Writes one handler. Its arms run after the `try`, where Python is no longer handling the exception."""

    def __init__(self, operations: Operations, handler: ir.Handle) -> None:
        self.operations = operations
        self.code = operations.code
        self.plan = operations.plan
        self.handler = handler
        self.body, self.result, *self.arms = variables(ir.atoms(handler))
        self.value = operations.names.name("value", ("value", self.body))
        self.site = (operations.context.source_map.place("", None),)  # a failure needs one, to find a segment's `k`

    def write(self, saves: Sequence[str]) -> str:
        """Gives the variable that then has its value. `saves` save what follows it."""
        code = self.code
        operations = [clause.operation for clause in self.handler.clauses]
        for name in self.plan.used_by_handler(self.handler):  # so that none is bound inside the `try`
            self.operations.variable(name)
        outer = code.catches
        code.emit("try:")
        with code.indented():
            code.catches = (*outer, *[operation for operation in operations if operation not in FAILURES])
            self.run(self.body, [called("save", "None", self.clauses()), *saves])
            code.catches = outer
            code.emit("taken = None")
        code.emit(f"except {_classes(operations)} as error:")
        with code.indented():
            code.emit("thread.saved = None")  # an interrupt may have come while frames were being saved
            if operations in ([RAISE], [UNWIND]):  # it takes all that it catches
                code.emit(f"taken = {operations[0]!r}")
            else:
                code.emit(f"if (taken := taker(error, {tuple(operations)!r})) is None: raise")
            code.emit(f"{self.value} = {self.argument()}")
        code.emit("if taken is not None:")
        with code.indented():
            *firsts, last = [self.operations.entry(arm, in_cps=False) for arm in self.arms]
            choices = [f"{arm} if taken == {operation!r}" for arm, operation in zip(firsts, operations, strict=False)]
            self.call(" else ".join([*choices, last]), [self.value], saves)
        if not self.plan.plans[self.result].is_identity:
            code.emit("else:")
            with code.indented():
                self.run(self.result, saves)
        return self.value

    def argument(self) -> str:
        """It is worked out only for a clause that uses it."""
        clauses = zip(self.handler.clauses, self.arms, strict=True)
        using = tuple(clause.operation for clause, arm in clauses if self.plan.uses_parameter(arm))
        if len(using) == len(self.arms):
            return "given_to(taken, error)"
        return f"given_to(taken, error) if taken in {using!r} else None" if using else "None"

    def clauses(self) -> str:
        """The call that gives the clauses, for when the handler becomes a delimiter."""
        context = self.operations.context
        name = context.names.name("clauses", ("clauses", self.body))
        needed = dict.fromkeys(name for part in (self.result, *self.arms) for name in self.plan.needed_by(part))
        heading = called(name, *map(context.names.name, needed))
        entry = self.operations.entry
        arms = zip(self.handler.clauses, self.arms, strict=True)
        items = [f"{clause.operation!r}: ({entry(arm, in_cps=True)}, False, None)" for clause, arm in arms]
        items.append(f"None: {entry(self.result, in_cps=True)}")
        context.handlers[name] = f"def {heading}:\n    return {{{', '.join(items)}}}"
        return heading

    def run(self, name: str, saves: Sequence[str]) -> None:
        """The body, or the last arm."""
        function = self.plan.plans[name]
        arguments = [self.value] * len(function.function.parameters)
        if name not in self.plan.inlined:
            self.call(self.operations.entry(name, in_cps=False), arguments, saves)
            return
        style = DirectStyle(Operations(self.operations.context, function, self.code), Surroundings(self.value, saves))
        style.calls.jump(function.entry, arguments)
        blocks.write(style, function.entry)

    def call(self, function: str, arguments: list[str], saves: Sequence[str]) -> None:
        now, later = called("result", DEEPER, *arguments), called("postpone", "result", *arguments)
        self.code.emit(f"result = {function}")
        self.code.emit(f"{self.value} = {now} if depth > 0 else {later}", self.site)
        self.code.emit(f"if {self.value} is None and thread.saved: return {_first_of(saves)}")


def _classes(operations: Sequence[str]) -> str:
    """Those that may be for one of the clauses."""
    classes = {"Exception" if operation in (ERROR, RAISE) else "Thrown" for operation in operations}
    return classes.pop() if len(classes) == 1 and UNWIND not in operations else "BaseException"
