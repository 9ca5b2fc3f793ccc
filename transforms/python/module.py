"""The whole program: a Python function for each of the IR's, and then the pieces that frames return to."""

from collections.abc import Sequence

from transforms import ir
from transforms.python import structure
from transforms.python.inference import infer, intrinsic, speculate
from transforms.python.names import Globals
from transforms.python.routines import Plan, Routine, operations
from transforms.python.structure import Line
from transforms.python.transfers import Direct, Layout, Segment, called, tuple_of


class Writer:
    def __init__(self, program: ir.Program, names: Globals) -> None:
        self.plan = plan = Plan(program)
        self.names = names
        self.sites: dict[str, dict[int, tuple[object, ...]]] = {}
        self.pieces: list[list[Line]] = []
        for name in (*plan.main.function.free, *plan.routines):  # these get the best names
            names.name(name)
        self.live = {routine: plan.live(routine) for routine in plan.routines.values()}
        for routine, live in self.live.items():
            routine.in_cps |= live is None and bool(routine.calls)
        speculate(plan)
        self.certain = intrinsic(plan)
        self.inferred = infer(plan, self.certain)
        blocks = [block for routine in plan.routines.values() for block in routine.blocks.values()]
        steps = [each for block in blocks for each in operations(block)]
        atoms = [
            *[atom for each in steps for atom in each.operands],
            *[atom for block in blocks for atom in ir.atoms(block.transfer)],
        ]
        own = not all(ir.is_standard(each.operator) for each in steps)
        self.may_be_none = own or any(
            isinstance(atom, ir.Constant) and type(atom.value) not in (int, bool, str) and atom.value != ()
            for atom in atoms
        )
        callees = [
            call.function for routine in plan.routines.values() for call in routine.calls if not plan.known(call)
        ]
        calls_python = (own and plan.summary.primitives_see_functions) or any(
            not isinstance(atom, ir.Variable) or atom.name in plan.summary.exposed for atom in callees
        )
        self.plain_escapes = not (calls_python or any(isinstance(block.transfer, ir.Handle) for block in blocks))
        self.groups = [each for block in blocks for each in block.statements if isinstance(each, ir.Closures)]

    def text(self) -> str:
        plan, names = self.plan, self.names
        definitions = [self.function(routine) for routine in plan.routines.values() if not routine.captured]
        for members, needed in map(plan.closures, self.groups):
            if members:
                first, inside = members[0].function.name, [line for each in members for line in self.function(each)]
                heading = Line(
                    0, f"def {called(names.name('make_' + first, ('maker', first)), *map(names.name, needed))}:"
                )
                result = Line(1, "return " + ", ".join(names.name(each.function.name) for each in members))
                definitions.append([heading, *[line._replace(indent=line.indent + 1) for line in inside], result])
        texts = [
            "\n".join(("    " * line.indent + line.text).rstrip() for line in each)
            for each in (*definitions, *self.pieces)
        ]
        if self.pieces:
            texts[len(definitions)] = (
                "# Where each function goes on, when it is returned to from a frame.\n" + texts[len(definitions)]
            )
        sites = "".join(f"    {name!r}: {table!r},\n" for name, table in self.sites.items() if table)
        return "\n\n\n".join([*texts, f"SITES = {{\n{sites}}}"])

    def entry(self) -> str:
        name = self.names.name(self.plan.main.function.name)
        return f"as_direct({name})" if self.plan.main.in_cps else name

    def define(self, name: str, parameters: Sequence[str], body: list[Line]) -> list[Line]:
        self.sites[name] = {number: line.site for number, line in enumerate(body, start=1) if line.site}
        return [Line(0, f"def {called(name, 'depth', *parameters)}:"), *body]

    def function(self, routine: Routine) -> list[Line]:
        names, live = self.names, self.live[routine]
        layout = Layout(routine, self.plan.segments(routine), live, self.may_be_none, self.plain_escapes)
        name, parameters = names.name(routine.function.name), list(map(names.name, routine.function.parameters))
        model = Direct(self.plan, names, self.certain, layout)
        model.find_nestable(list(routine.blocks.values()))
        loops_back = bool(routine.tree.predecessors[routine.entry])
        start = model.segment(routine.entry)
        shared = self.shared(routine) if live is None and (routine.in_cps or routine.assumed) else set()
        kept = (
            model.kept(routine.entry)
            if live is not None
            else ["{" + ", ".join(f"{x!r}: {x}" for x in map(names.name, routine.captured)) + "}"]
        )
        for label in layout.segments:
            if (
                label != routine.entry
                or routine.assumed
                or (loops_back and routine.captured and layout.segments.keys() - {label})
                or (live is None and routine.in_cps)
            ):
                self.pieces.append(self.piece(model, label, model.segment(label), shared))
        if routine.in_cps and live is not None:
            return self.piece(model, routine.entry, name, shared, inline=True)
        if routine.in_cps:
            return self.define(
                name, ["k", *parameters], [Line(1, f"return {start}, {tuple_of(['k', *kept, *parameters])}")]
            )
        own = {name for block in routine.blocks.values() for name in block.parameters} & self.inferred.keys()
        self.certain |= {name: self.inferred[name] for name in own}
        if routine.calls:
            check = f"if depth < 1: return {called('postpone', name, *parameters)}"
            model.checks = dict.fromkeys(routine.checkpoints(), check)
        structure.write(model, routine.entry)
        model.forget(0)
        for each in own:
            del self.certain[each]
        lines = self.define(name, parameters, model.lines)
        if not routine.assumed:
            return lines
        test = " is ".join([*[f"type({names.name(each)})" for each in routine.assumed], "int"])
        checked = names.name(name + "_checked", ("checked", name))
        body = [
            f"if {test}: return {called(name, 'depth - 1', *parameters)}",
            "return " + called("divert", start, *kept, *parameters),
        ]
        return [
            *lines,
            Line(0, ""),
            *self.define(checked, parameters, [Line(1, text) for text in body]),
            Line(0, f"{name}.checked = {checked}"),
        ]

    def shared(self, routine: Routine) -> set[str]:
        """The variables that are used outside the block that binds them."""
        used = {
            name
            for block in routine.blocks.values()
            for name in set(self.plan.used(block)) - set(self.plan.defined(block))
        }
        return used & {
            *routine.captured,
            *[name for block in routine.blocks.values() for name in self.plan.defined(block)],
        }

    def piece(self, model: Direct, label: str, name: str, shared: set[str], inline: bool = False) -> list[Line]:
        """With `inline` it is the function itself, so what it captures is in scope."""
        layout = model.layout
        piece = Segment(self.plan, self.names, self.certain, layout, label)
        piece.nestable, piece.shared = model.nestable, shared
        own, kept = (
            list(map(self.names.name, layout.routine.blocks[label].parameters)),
            [] if inline else piece.kept(label),
        )
        parameters = ["frame", *own] if layout.segments[label] else ["k", *kept, *own]
        piece.emit(f"if depth < 1: return {name}, {tuple_of(parameters)}")
        if layout.segments[label]:
            piece.emit(f"{', '.join(['_', 'k', *kept])} = frame")
        if shared and layout.segments[label] and layout.routine.function.name in self.plan.summary.capturing:
            piece.emit("variables = dict(variables)")  # the frame may be returned to again
        structure.write(piece, label)
        piece.forget(0)
        return self.define(name, parameters, piece.lines)
