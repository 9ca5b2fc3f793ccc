"""Blocks, in the two styles that `twolevel/python/runtime.py` describes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from transforms import ir
from transforms.python.inference import Types, type_of
from transforms.python.names import Globals
from transforms.python.operations import Operations
from transforms.python.routines import Plan, Routine

# Calls in CPS never return, so they would keep crossing from one chunk of CPython's stack to the next, which is slow.
_DEEPER = "depth - 5"
_BUILT = "a frame that is built"  # what a path may know of a label


@dataclass
class Layout:
    """How a function's version in CPS is cut up, and what each piece is given."""

    routine: Routine
    segments: dict[str, bool]
    live: Mapping[str, Sequence[str]] | None  # None if they are kept in one dict, `variables`
    may_be_none: bool  # None is a value in this program, so it alone does not say that a call was put off
    plain_escapes: bool


def called(function: str, *arguments: str) -> str:
    return f"{function}({', '.join(arguments)})"


def tuple_of(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' * (len(items) == 1)})"


class Direct(Operations):
    def __init__(self, plan: Plan, names: Globals, types: Types, layout: Layout) -> None:
        super().__init__(plan, names, types)
        self.layout = layout
        self.routine = layout.routine
        self.checks: dict[str, str] = {}  # of the depth, by label

    def successors(self, label: str) -> list[str]:
        return self.routine.successors(label)

    def leaves(self, label: str) -> bool:
        return False

    def segment(self, label: str) -> str:
        return self.names.name(f"{self.routine.function.name}_{label.rstrip('0123456789')}", ("segment", label))

    def kept(self, label: str) -> list[str]:
        return ["variables"] if self.layout.live is None else [self.variable(name) for name in self.layout.live[label]]

    def values(self, atoms: Iterable[ir.Atom], transfer: ir.Transfer) -> list[str]:
        return [self.value(atom, transfer.position).text for atom in atoms]

    def block(self, label: str) -> list[tuple[str, str]]:
        block = self.routine.blocks[label]
        if label in self.checks:
            self.emit(self.checks[label])
        for statement in block.statements:
            if isinstance(statement, ir.Operation):
                self.operation(statement)
            elif (made := self.plan.closures(statement))[0]:
                own = [each.function.name for each in made[0]]
                maker = called(self.names.name("make_" + own[0], ("maker", own[0])), *map(self.variable, made[1]))
                self.emit(f"{', '.join(map(self.names.name, own))} = {maker}")
        self.before_transfer(block)
        match transfer := block.transfer:
            case ir.Jump(target, arguments):
                return self.go(target, self.values(arguments, transfer))
            case ir.Return(value):
                return self.go(None, self.values([value], transfer))
            case ir.Branch(test, consequent, alternative):
                return [
                    (self.checked(test, "bool", "truth({})", transfer.position).text, consequent),
                    ("", alternative),
                ]
            case ir.Switch(subject, cases, default):
                text, kind = self.named(subject, transfer.position), type_of(subject, self.types)
                return [*[(self.matches(text, kind, case), target) for case, target in cases], ("", default)]
            case ir.Call():
                return self.call(transfer)
        return self.control(transfer)

    def before_transfer(self, block: ir.Block) -> None:
        """Nothing, in a function that is not cut up."""

    def matches(self, subject: str, kind: str | None, case: ir.Constant) -> str:
        equal = f"{subject} == {self.value(case).text}"
        if kind == type_of(case, {}) and kind in ("int", "bool", "str"):
            return equal
        return f"type({subject}) is {type(case.value).__name__} and {equal}"

    def go(self, label: str | None, values: list[str]) -> list[tuple[str, str]]:
        if label is None:
            self.emit(f"return {values[0]}")
            return []
        names = map(self.names.name, self.routine.blocks[label].parameters)
        if pairs := [(name, value) for name, value in zip(names, values, strict=True) if name != value]:
            self.emit(f"{', '.join(name for name, _ in pairs)} = {', '.join(value for _, value in pairs)}")
        return [("", label)]

    def callee(self, call: ir.Call) -> tuple[str, bool, tuple[object, ...]] | None:
        """Its text, whether it is in CPS, and the site. None after code that refuses the call."""
        function, at = call.function, call.position
        if known := self.plan.known(call):
            given = dict(zip(known.function.parameters, call.arguments, strict=True))
            sure = all(type_of(given[name], self.types) == "int" for name in known.assumed)
            return self.variable(known.function.name) + ".checked" * (not sure), known.in_cps, self.site(at)
        if isinstance(function, ir.Variable) and function.name in self.plan.routines:
            takes = len(self.plan.routines[function.name].function.parameters)
            self.emit(f"raise wrong_count({takes}, {len(call.arguments)})", self.site(at))
            return None
        if isinstance(function, ir.Constant):
            self.emit(f"result = {self.value(function, at).text}")
        text = self.variable(function.name) if isinstance(function, ir.Variable) else "result"
        in_cps = isinstance(function, ir.Variable) and self.plan.held_in_cps(function.name)
        return text, in_cps, self.site(at, text, 1 + in_cps, len(call.arguments))

    def call(self, call: ir.Call) -> list[tuple[str, str]]:
        if (callee := self.callee(call)) is None:
            return self.go(call.label, ["None"]) if call.label else []
        (function, in_cps, site), arguments = callee, self.values(call.arguments, call)
        if in_cps:
            return self.call_in_cps(call, function, arguments, site)
        return self.call_directly(call, called(function, "depth - 1", *arguments), site)

    def call_in_cps(
        self, call: ir.Call, function: str, arguments: list[str], site: tuple[object, ...]
    ) -> list[tuple[str, str]]:
        return self.call_directly(call, called(f"as_direct({function})", "depth - 1", *arguments), site[:1])

    def call_directly(self, call: ir.Call, text: str, site: tuple[object, ...]) -> list[tuple[str, str]]:
        if call.label is None:
            self.emit(f"return {text}", site)
            return []
        result = self.names.name(self.routine.blocks[call.label].parameters[0])
        self.emit(f"{result} = {text}", site)
        if self.plan.waits(call):
            saving = called("save", self.segment(call.label), *self.kept(call.label))
            self.emit(f"if {self.is_put_off(result)}: return {saving}")
        return [("", call.label)]

    def is_put_off(self, result: str) -> str:
        return f"{result} is None" + " and thread.saved" * self.layout.may_be_none

    def control(self, transfer: ir.Control) -> list[tuple[str, str]]:
        raise AssertionError("a function with a control transfer is in CPS")


class Segment(Direct):
    """One piece of a function in CPS."""

    def __init__(self, plan: Plan, names: Globals, types: Types, layout: Layout, start: str) -> None:
        super().__init__(plan, names, types, layout)
        self.start = start
        self.deeper = _DEEPER if layout.routine.in_cps else "depth - 1"
        self.loops = not layout.segments[start] and layout.live is not None  # it may jump to its own start
        self.shared: set[str] = set()  # those that are kept in `variables`

    def is_elsewhere(self, label: str) -> bool:
        return label in self.layout.segments and not (label == self.start and self.loops)

    def successors(self, label: str) -> list[str]:
        return [to for to in self.routine.successors(label) if not self.is_elsewhere(to)]

    def block(self, label: str) -> list[tuple[str, str]]:
        if self.layout.live is None:
            block = self.routine.blocks[label]
            for name in sorted(self.shared.intersection(self.plan.used(block)).difference(self.plan.defined(block))):
                self.assign(name, f"variables[{self.names.name(name)!r}]")
        return super().block(label)

    def before_transfer(self, block: ir.Block) -> None:
        for name in filter(self.shared.__contains__, self.plan.defined(block) if self.shared else ()):
            self.emit(f"variables[{self.names.name(name)!r}] = {self.variable(name)}")

    def leaves(self, label: str) -> bool:
        return self.is_elsewhere(label) and not self.go(label, [])

    def frame(self, label: str | None) -> str:
        if label is None or self.types.get(label) == _BUILT:
            return "k" if label is None else self.names.name("frame", ("frame", label))
        return tuple_of([self.segment(label), "k", *self.kept(label)])

    def keep_frame(self, label: str) -> None:
        """Build it once for the rest of this path."""
        if self.types.get(label) != _BUILT:
            self.emit(f"{self.names.name('frame', ('frame', label))} = {self.frame(label)}")
            self.learn(label, _BUILT)

    def go(self, label: str | None, values: list[str]) -> list[tuple[str, str]]:
        if label is None:  # the piece of a direct function bounces, so that the calls after it have the whole depth
            self.emit(
                f"return k[0]({_DEEPER}, k, {values[0]})" if self.routine.in_cps else f"return k[0], (k, {values[0]})"
            )
        elif not self.is_elsewhere(label):
            return super().go(label, values)
        elif self.layout.segments[label]:
            self.emit("return " + called(self.segment(label), self.deeper, self.frame(label), *values))
        elif label == self.routine.entry and not self.routine.captured and self.layout.live is not None:
            return self.restart(values)
        else:
            self.emit("return " + called(self.segment(label), self.deeper, "k", *self.kept(label), *values))
        return []

    def restart(self, values: list[str]) -> list[tuple[str, str]]:
        """A loop that was a tail call goes back to the function itself, and so to its direct version if it has one."""
        function = self.function(self.routine.function.name, self.routine.in_cps)
        if self.routine.in_cps:
            self.emit("return " + called(function, _DEEPER, "k", *values))
        else:
            self.emit("result = " + called(function, "depth - 1", *values))
            self.emit(f"return resume(k) if {self.is_put_off('result')} else (k[0], (k, result))")
        return []

    def call_in_cps(
        self, call: ir.Call, function: str, arguments: list[str], site: tuple[object, ...]
    ) -> list[tuple[str, str]]:
        self.emit("return " + called(function, _DEEPER, self.frame(call.label), *arguments), site)
        return []

    def call_directly(self, call: ir.Call, text: str, site: tuple[object, ...]) -> list[tuple[str, str]]:
        self.emit(f"result = {text}", site)
        if self.plan.waits(call):
            self.emit(f"if {self.is_put_off('result')}: return resume({self.frame(call.label)})")
        return self.go(call.label, ["result"])

    def arm(self, atom: ir.Atom) -> tuple[str, str]:
        """A function for the run-time library to call, and the adapter for a continuation as its last argument."""
        assert isinstance(atom, ir.Variable)
        parameters = self.plan.routines[atom.name].function.parameters
        return self.function(atom.name, True), "None" if not parameters or self.plan.held_in_cps(
            parameters[-1]
        ) else "as_direct"

    def control(self, transfer: ir.Control) -> list[tuple[str, str]]:
        if isinstance(transfer, ir.Escape) and transfer.label:
            self.keep_frame(transfer.label)
        k = self.frame(transfer.label)
        match transfer:
            case ir.Escape(body):
                (c,) = self.routine.blocks[body].parameters
                made = f"{'jump_to' if self.layout.plain_escapes else 'escape_to'}({k})"
                return self.go(body, [made if self.plan.held_in_cps(c) else f"as_direct({made})"])
            case ir.Reset(level, function):
                text = called("reset", k, str(level), self.arm(function)[0])
            case ir.Shift(level, function):
                text = called("shift", k, str(level), *self.arm(function))
            case ir.Perform(operation):
                text = called("perform", k, repr(operation), *self.values(ir.atoms(transfer), transfer))
            case ir.Handle(function, clauses, result):
                arms = [
                    f"{each.operation!r}: ({arm}, {each.resumes}, {adapt})"
                    for each in clauses
                    for arm, adapt in [self.arm(each.function)]
                ]
                text = called(
                    "handle", k, self.arm(function)[0], "{" + ", ".join([*arms, f"None: {self.arm(result)[0]}"]) + "}"
                )
        self.emit(f"return {text}", self.site(transfer.position))
        return []
