"""A program as the text of a Python module: a function for each of the IR's, their segments, and the source map."""

from collections.abc import Sequence
from dataclasses import replace

from transforms import ir
from transforms.python import blocks
from transforms.python.calls import segment_name
from transforms.python.code import Line, called, tuple_of
from transforms.python.direct import DirectStyle
from transforms.python.expressions import Context, Operations
from transforms.python.inlining import Inliner
from transforms.python.names import Globals
from transforms.python.plan import FunctionPlan, Plan
from transforms.python.segments import Segments, SegmentStyle
from transforms.python.sources import SourceMapWriter
from transforms.python.speculation import speculate
from twolevel.operators.arguments import IGNORED
from twolevel.primitives import STEP


def _with_counted_loops(lines: Sequence[Line]) -> list[Line]:
    """A `while True` that begins with a step becomes a `for` over the steps, which is quicker. Those never end."""
    step = STEP.python
    result: list[Line] = []
    for line in lines:
        is_first = bool(result) and result[-1].text == "while True:"
        if is_first and line.text in (step, f"if {step}:"):
            result[-1] = replace(result[-1], text="for due in LINK.steps:", site=line.site)
            result += [] if line.text == step else [replace(line, text="if due:")]
        else:
            result.append(line)
    return result


def _text(lines: Sequence[Line]) -> str:
    return "\n".join([line.text and "    " * line.indent + line.text for line in lines])


class ModuleWriter:
    """Writes one program. `pieces` gives the module."""

    def __init__(self, plan: Plan, names: Globals) -> None:
        self.plan = plan
        self.names = names
        self.source_map = SourceMapWriter()
        self.context = Context(plan, names, self.source_map, Inliner(names), dict(plan.kinds))
        self.speculated = {} if plan.may_pause else speculate(plan)  # a snapshot has one form for each function
        self.segments: list[str] = []
        self.catches: dict[str, dict[int, tuple[str, ...]]] = {}
        for name in (*plan.main.function.free, *plan.plans):  # these get the best names
            names.name(name)

    def pieces(self) -> list[str]:
        """Of the text, which defines `MODULE`, and `ENTRY`, the direct function that runs the program."""
        plan = self.plan
        definitions = [_text(self.function(function)) for function in plan.plans.values() if not function.captured]
        groups = [each for block in plan.blocks for each in block.statements if isinstance(each, ir.Closures)]
        definitions += [_text(self.maker(members, needed)) for members, needed in map(plan.closures, groups) if members]
        parts = [function for function in plan.plans.values() if function.name in plan.parts and function.captured]
        definitions += [_text(self.maker([part], part.captured)) for part in parts]
        if self.segments:
            self.segments[0] = (
                "# Where each function goes on, when it is returned to from a frame.\n" + self.segments[0]
            )
        code = [*filter(None, definitions), *self.context.handlers.values(), *self.segments]
        ending = [self.source_map.text()] if self.names.standalone else []
        self.names.objects["SOURCE_MAP"] = self.source_map.table()
        ending.append(f"MODULE = {self.module()}")
        ending += ["LINK = MODULE.link"] if plan.settings.counts else []
        ending += [f"CATCHES = {self.catches!r}"] if self.catches else []
        if any("Function" in text or "cps_function" in text for text in code):
            ending += "Function, CpsFunction = function_classes(MODULE.link)", "cps_function = CpsFunction.of"
        entry = self.names.name(plan.main.name)
        ending.append(f"ENTRY = {called('as_direct', entry) if plan.main.in_cps else entry}")
        return [*code, "\n".join(ending)]

    def module(self) -> str:
        """The call that makes the `Module`."""
        plan = self.plan
        settings = plan.settings
        keywords = {
            "shares": plan.shares_functions,
            "may_pause": plan.may_pause,
            "resumes_errors": plan.resumes_errors,
            "handles": settings.handles if plan.calls_python else None,
            "unconverted": sorted(map(self.entry_name, plan.summary.only_for_primitives)),
            "source": settings.source_name if settings.linked else None,
        }
        given = [f"{keyword}={value!r}" for keyword, value in keywords.items() if value]
        if settings.linked:
            given.append("link=LINKED_AND_COUNTED" if settings.counts else "link=LINKED")
        if settings.counts or settings.max_depth:
            given.append(f"limits=Limits{settings.max_steps, settings.max_depth, settings.pause_every}")
        return called("Module", "SOURCE_MAP", str(settings.depth), *given)

    def entry_name(self, function: str) -> str:
        """Of the Python function that an unknown call enters."""
        name = self.names.name(function)
        return self.names.name(name + "_checked", ("checked", name)) if self.plan.plans[function].assumed else name

    def maker(self, members: Sequence[FunctionPlan], needed: Sequence[str]) -> list[Line]:
        """A function that makes a group of closures. Its parameters give each group its own copy of the variables."""
        heading = called(self.names.maker(members[0].name), *map(self.names.name, needed))
        inside = [Line(line.indent + 1, line.text) for member in members for line in self.function(member)]
        result = ", ".join(self.names.name(member.name) for member in members)
        return [Line(0, f"def {heading}:"), *inside, Line(1, f"return {result}")] if inside else []

    def define(self, function: FunctionPlan, name: str, parameters: Sequence[str], body: list[Line]) -> list[Line]:
        if self.plan.settings.counts:
            body = _with_counted_loops(body)
        own_place = self.source_map.place(function.function.shown_name, function.function.position)
        sites = {number: line.site for number, line in enumerate(body, start=1) if line.site}
        self.source_map.lines[name] = {0: (own_place,), **sites}
        if catches := {number: line.catches for number, line in enumerate(body, start=1) if line.site and line.catches}:
            self.catches[name] = catches
        return [Line(0, f"def {called(name, 'depth', *parameters)}:"), *body]

    def heading(self, function: FunctionPlan, parameters: Sequence[str]) -> list[str]:
        """The parameters of its own definition, which may have defaults and take extra arguments."""
        if (signature := self.plan.signatures.get(function.name)) is None:
            return list(parameters)
        required = len(parameters) - len(signature.defaults)
        defaults = [self.names.literal(value, None) for value in signature.defaults]
        optional = [f"{name}={value}" for name, value in zip(parameters[required:], defaults, strict=True)]
        return [*parameters[:required], *optional, *["*_"] * (signature.rest == IGNORED)]

    def function(self, function: FunctionPlan) -> list[Line]:
        """Its definition. Its segments go to `self.segments`."""
        segments = Segments(self.plan.segments(function), self.shared(function))
        for label in segments.starts:
            if label != function.entry or _starts_in_a_segment(function, segments):
                self.segments.append(_text(self.segment(function, segments, label)))
        name = self.names.name(function.name)
        parameters = list(map(self.names.name, function.function.parameters))
        if function.name in self.plan.inlined and not parameters:  # a body is only ever written in place
            return []
        if not function.in_cps:
            return self.direct(function, name, parameters)
        if function.live is not None:
            return self.segment(function, segments, function.entry, own_name=name)
        start = segment_name(self.names, function, function.entry)
        given = tuple_of(["k", *self.kept_at_start(function), *parameters])
        return self.define(
            function, name, self.heading(function, ["k", *parameters]), [Line(1, f"return {start}, {given}")]
        )

    def kept_at_start(self, function: FunctionPlan) -> list[str]:
        if function.live is not None:
            return list(map(self.names.name, function.live[function.entry]))
        return ["{" + ", ".join(f"{name!r}: {name}" for name in map(self.names.name, function.captured)) + "}"]

    def direct(self, function: FunctionPlan, name: str, parameters: list[str]) -> list[Line]:
        operations = Operations(self.context, function)
        for block in function.blocks.values():
            for parameter in filter(self.speculated.__contains__, block.parameters):
                operations.learn(parameter, self.speculated[parameter])
        blocks.write(DirectStyle(operations), function.entry)
        operations.code.forget(0)
        heading = self.heading(function, parameters)
        lines = self.define(function, name, heading, operations.code.lines)
        if not function.assumed:
            return lines
        checked = self.entry_name(function.name)
        definition = self.define(function, checked, heading, self.checking(function, name, parameters))
        return [*lines, Line(0, ""), *definition, Line(0, f"{name}.checked = {checked}")]

    def checking(self, function: FunctionPlan, name: str, parameters: list[str]) -> list[Line]:
        """The body for callers that are not sure of what the function assumes."""
        tests = [f"type({self.names.name(each)}) is {cls.__name__}" for each, cls in function.assumed.items()]
        operations = Operations(self.context, function)
        operations.code.emit(f"if {' and '.join(tests)}: return {called(name, 'depth - 1', *parameters)}")
        if function.has_general_version:
            blocks.write(DirectStyle(operations), function.entry)
        else:
            start = segment_name(self.names, function, function.entry)
            operations.code.emit("return " + called("divert", start, *self.kept_at_start(function), *parameters))
        return operations.code.lines

    def shared(self, function: FunctionPlan) -> set[str]:
        """If it keeps its variables in a dict: those that are used outside the block that binds them."""
        if function.live is not None:
            return set()
        plan = self.plan
        own = function.blocks.values()
        used = {name for block in own for name in set(plan.used(block)).difference(plan.defined(block))}
        return used & {*function.captured, *[name for block in own for name in plan.defined(block)]}

    def segment(
        self, function: FunctionPlan, segments: Segments, label: str, own_name: str | None = None
    ) -> list[Line]:
        """With `own_name` it is the function itself, so what the function captures is in scope."""
        style = SegmentStyle(Operations(self.context, function), segments, label)
        code = style.code
        name = own_name or style.calls.segment(label)
        given = list(map(self.names.name, function.blocks[label].parameters))
        kept = [] if own_name else style.calls.kept(label)
        from_frame = segments.starts[label]
        parameters = ["frame", *given] if from_frame else ["k", *kept, *given]
        code.emit(f"if depth < 1: return {name}, {tuple_of(parameters)}")
        if from_frame:
            code.emit(f"{', '.join(['_', 'k', *kept])} = frame")
        if from_frame and segments.shared and function.name in self.plan.capturing:
            code.emit("variables = dict(variables)")  # the frame may be returned to again
        blocks.write(style, label)
        return self.define(function, name, self.heading(function, parameters) if own_name else parameters, code.lines)


def _starts_in_a_segment(function: FunctionPlan, segments: Segments) -> bool:
    """Whether anything goes to a segment for its first block, and not to the function itself."""
    loops_back = len(segments.starts) > 1 and bool(function.tree.predecessors[function.entry])
    in_a_dict = function.live is None and function.in_cps
    is_diverted = bool(function.descents) or (bool(function.assumed) and not function.has_general_version)
    return is_diverted or in_a_dict or (loops_back and bool(function.captured))
