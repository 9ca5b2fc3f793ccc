"""A program as the text of a Python module: a function for each of the IR's, their segments, and the source map."""

from collections.abc import Sequence

from transforms import ir
from transforms.python import structure
from transforms.python.expressions import Context, called, used_once
from transforms.python.inlining import Inliner
from transforms.python.names import Globals
from transforms.python.plan import FunctionPlan, Plan
from transforms.python.sources import SourceMapWriter
from transforms.python.speculation import speculate
from transforms.python.structure import Line
from transforms.python.transfers import DirectWriter, Segments, SegmentWriter, maker_name, tuple_of


def _text(lines: Sequence[Line]) -> str:
    return "\n".join(("    " * line.indent + line.text).rstrip() for line in lines)


class ModuleWriter:
    """Writes one program. `text` gives the module."""

    def __init__(self, program: ir.Program, names: Globals, may_pause: bool = False) -> None:
        self.plan = plan = Plan(program, may_pause)
        self.names = names
        self.source_map = SourceMapWriter()
        self.context = Context(plan, names, self.source_map, Inliner(names), dict(plan.kinds))
        self.speculated = {} if may_pause else speculate(plan)  # a snapshot has one form for each function
        self.segments: list[list[Line]] = []
        for name in (*plan.main.function.free, *plan.plans):  # these get the best names
            names.name(name)

    def text(self, depth: int) -> str:
        """It defines `MODULE`, and `ENTRY`, the direct function that runs the program."""
        plan = self.plan
        definitions = [self.function(function) for function in plan.plans.values() if not function.captured]
        groups = [each for block in plan.blocks for each in block.statements if isinstance(each, ir.Closures)]
        definitions += [self.maker(members, needed) for members, needed in map(plan.closures, groups) if members]
        if self.segments:
            self.segments[0].insert(0, Line(0, "# Where each function goes on, when it is returned to from a frame."))
        code = [*map(_text, definitions), *map(_text, self.segments)]
        flags = f"calls_python={plan.calls_python}, shares={plan.shares_functions}"
        flags += ", may_pause=True" if plan.may_pause else ""
        ending = [self.source_map.text(), f"MODULE = Module(globals(), SOURCE_MAP, {depth}, {flags})"]
        if any("Function" in text for text in code):
            ending.append("Function = function_class(MODULE)")
        entry = self.names.name(plan.main.name)
        ending.append(f"ENTRY = {called('as_direct', entry) if plan.main.in_cps else entry}")
        return "\n\n\n".join([*code, "\n".join(ending)])

    def maker(self, members: Sequence[FunctionPlan], needed: Sequence[str]) -> list[Line]:
        """A function that makes a group of closures. Its parameters give each group its own copy of the variables."""
        heading = called(maker_name(self.context, members), *map(self.names.name, needed))
        inside = [line._replace(indent=line.indent + 1) for member in members for line in self.function(member)]
        result = ", ".join(self.names.name(member.name) for member in members)
        return [Line(0, f"def {heading}:"), *inside, Line(1, f"return {result}")]

    def define(self, function: FunctionPlan, name: str, parameters: Sequence[str], body: list[Line]) -> list[Line]:
        own_place = self.source_map.place(function.function.shown_name, function.function.position)
        sites = {number: line.site for number, line in enumerate(body, start=1) if line.site}
        self.source_map.lines[name] = {0: (own_place,), **sites}
        return [Line(0, f"def {called(name, 'depth', *parameters)}:"), *body]

    def function(self, function: FunctionPlan) -> list[Line]:
        """Its definition. Its segments go to `self.segments`."""
        direct = DirectWriter(self.context, function, used_once(self.plan, function))
        segments = Segments(self.plan.segments(function), self.shared(function))
        for label in segments.starts:
            if label != function.entry or _starts_in_a_segment(function, segments):
                self.segments.append(self.segment(direct, segments, label))
        name = self.names.name(function.name)
        parameters = list(map(self.names.name, function.function.parameters))
        if not function.in_cps:
            return self.direct(direct, name, parameters)
        if function.live is not None:
            return self.segment(direct, segments, function.entry, own_name=name)
        start = tuple_of(["k", *self.kept_at_start(direct), *parameters])
        return self.define(
            function, name, ["k", *parameters], [Line(1, f"return {direct.segment(function.entry)}, {start}")]
        )

    def kept_at_start(self, writer: DirectWriter) -> list[str]:
        function = writer.function
        if function.live is not None:
            return writer.kept(function.entry)
        return ["{" + ", ".join(f"{name!r}: {name}" for name in map(self.names.name, function.captured)) + "}"]

    def direct(self, writer: DirectWriter, name: str, parameters: list[str]) -> list[Line]:
        function = writer.function
        for block in function.blocks.values():
            for parameter in filter(self.speculated.__contains__, block.parameters):
                writer.learn(parameter, self.speculated[parameter])
        structure.write(writer, function.entry)
        writer.forget(0)
        lines = self.define(function, name, parameters, writer.lines)
        if not function.assumed:
            return lines
        checked = self.names.name(name + "_checked", ("checked", name))
        definition = self.define(function, checked, parameters, self.checking(writer, name, parameters))
        return [*lines, Line(0, ""), *definition, Line(0, f"{name}.checked = {checked}")]

    def checking(self, direct: DirectWriter, name: str, parameters: list[str]) -> list[Line]:
        """The body for callers that are not sure of what the function assumes."""
        function = direct.function
        tests = [f"type({self.names.name(each)}) is {cls.__name__}" for each, cls in function.assumed.items()]
        writer = DirectWriter(self.context, function, direct.nestable)
        writer.emit(f"if {' and '.join(tests)}: return {called(name, 'depth - 1', *parameters)}")
        if function.has_general_version:
            structure.write(writer, function.entry)
            writer.forget(0)
        else:
            start = writer.segment(function.entry)
            writer.emit("return " + called("divert", start, *self.kept_at_start(writer), *parameters))
        return writer.lines

    def shared(self, function: FunctionPlan) -> set[str]:
        """If it keeps its variables in a dict: those that are used outside the block that binds them."""
        if function.live is not None:
            return set()
        plan = self.plan
        blocks = function.blocks.values()
        used = {name for block in blocks for name in set(plan.used(block)).difference(plan.defined(block))}
        return used & {*function.captured, *[name for block in blocks for name in plan.defined(block)]}

    def segment(self, direct: DirectWriter, segments: Segments, label: str, own_name: str | None = None) -> list[Line]:
        """With `own_name` it is the function itself, so what the function captures is in scope."""
        function = direct.function
        writer = SegmentWriter(self.context, function, direct.nestable, segments, label)
        name = own_name or writer.segment(label)
        given = list(map(self.names.name, function.blocks[label].parameters))
        kept = [] if own_name else writer.kept(label)
        from_frame = segments.starts[label]
        parameters = ["frame", *given] if from_frame else ["k", *kept, *given]
        writer.emit(f"if depth < 1: return {name}, {tuple_of(parameters)}")
        if from_frame:
            writer.emit(f"{', '.join(['_', 'k', *kept])} = frame")
        if from_frame and segments.shared and function.name in self.plan.capturing:
            writer.emit("variables = dict(variables)")  # the frame may be returned to again
        structure.write(writer, label)
        writer.forget(0)
        return self.define(function, name, parameters, writer.lines)


def _starts_in_a_segment(function: FunctionPlan, segments: Segments) -> bool:
    """Whether anything goes to a segment for its first block, and not to the function itself."""
    loops_back = bool(function.tree.predecessors[function.entry]) and len(segments.starts) > 1
    in_a_dict = function.live is None and function.in_cps
    is_diverted = bool(function.assumed) and not function.has_general_version
    return is_diverted or in_a_dict or (loops_back and bool(function.captured))
