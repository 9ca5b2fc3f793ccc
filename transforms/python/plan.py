"""What the back end decides about each function before it writes any code: its style, and what its frames hold.

Every function has a direct version or is in CPS; `twolevel/runtime/control.py` describes the two. Either way, the code
after a call that may be put off is also written as a *segment*: a Python function that a saved frame can go on with.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeGuard

from transforms import ir
from transforms.analysis.clauses import End, resumes_last
from transforms.ir.dominators import Dominators
from transforms.ir.facts import known_callee, known_kinds, liveness, plain_cells, tested_kinds
from transforms.ir.graph.editing import Graph
from transforms.ir.nodes import names, operations, successors, used_by, variables
from transforms.ir.summary import summarize
from transforms.python.preparing import Preparation, is_catching
from twolevel.values import ERROR, FAILURES

# Listing the live variables of each block can be quadratic. Past this much work, a function keeps them in one dict.
WORK_PER_NAME = 20
WORK_AT_LEAST = 300
MANY_CALLS = 20  # in the program's own body. With fewer, its direct version costs little, and is easier to read
MAX_INLINED = 2  # bodies of handlers, one inside another. Each is written again in the segments of those around it


@dataclass(eq=False)
class FunctionPlan:
    """Its first block has the function's parameters, and a tail call of itself is a jump there."""

    function: ir.Function
    blocks: dict[str, ir.Block]
    entry: str
    in_cps: bool
    captured: list[str] = field(default_factory=list)  # the free variables that are not Python's globals
    assumed: dict[str, type] = field(default_factory=dict)  # the classes that its direct version takes for granted
    live: dict[str, tuple[str, ...]] | None = None  # for each block; None if they are kept in a dict
    descents: frozenset[str | None] = frozenset()  # the labels of the calls that `Plan.descents` finds

    @property
    def name(self) -> str:
        return self.function.name

    @cached_property
    def tree(self) -> Dominators[str]:
        return Dominators(self.entry, self.successors)

    def successors(self, label: str) -> list[str]:
        return successors(self.blocks[label])

    def reached_from(
        self, labels: Iterable[str], stops_at: Callable[[ir.Transfer], bool] | None = None
    ) -> dict[str, ir.Block]:
        """Those blocks, and all that they lead to."""
        found: dict[str, ir.Block] = {}
        waiting = list(labels)
        for label in waiting:
            if label not in found:
                found[label] = self.blocks[label]
                if not (stops_at and stops_at(found[label].transfer)):
                    waiting += self.successors(label)
        return found

    @cached_property
    def calls(self) -> list[ir.Call]:
        return [block.transfer for block in self.blocks.values() if isinstance(block.transfer, ir.Call)]

    @property
    def has_general_version(self) -> bool:
        """A second direct version, which assumes nothing. Where an operand is no float, Python's operators go on."""
        return float in self.assumed.values()

    @cached_property
    def may_wait(self) -> bool:
        return any(isinstance(block.transfer, ir.Call | ir.Control) for block in self.blocks.values())

    @property
    def always_returns(self) -> bool:
        """Whether a call of it is never put off."""
        return not (self.in_cps or self.may_wait or self.assumed)

    @property
    def is_identity(self) -> bool:
        first = self.blocks[self.entry]
        return not first.statements and [first.transfer] == [ir.Return(ir.Variable(name)) for name in first.parameters]


Made = tuple[list[FunctionPlan], list[str]]


def _is_self_call(transfer: ir.Transfer, function: ir.Function) -> TypeGuard[ir.Call]:
    match transfer:
        case ir.Call(ir.Variable(function.name), arguments):
            return len(arguments) == len(function.parameters)
    return False


def _with_jump_for_self_call(block: ir.Block, function: ir.Function) -> ir.Block:
    """If it ends in a tail call of its own function, it jumps to the first block instead."""
    if _is_self_call(block.transfer, function) and block.transfer.label is None:
        return replace(block, transfer=ir.Jump(function.blocks[0].label, block.transfer.arguments))
    return block


def _first_plan(function: ir.Function, capturing: bool) -> FunctionPlan:
    first, *others = function.blocks
    with_parameters = (ir.Block(first.label, function.parameters, first.statements, first.transfer), *others)
    blocks = {block.label: _with_jump_for_self_call(block, function) for block in with_parameters}
    controls = [block.transfer for block in function.blocks if isinstance(block.transfer, ir.Control)]
    in_cps = capturing or not all(isinstance(each, ir.Perform) or is_catching(each) for each in controls)
    return FunctionPlan(function, blocks, first.label, in_cps)


def _end(transfer: ir.Transfer, k: ir.Variable) -> End:
    if isinstance(transfer, ir.Return):
        return End.RETURNS
    return End.RESUMES if isinstance(transfer, ir.Call) and transfer.function == k else End.CALLS


class Plan:
    """With `may_pause`, any value may go to Python and come back, and any frame may be saved and returned to twice."""

    def __init__(self, graph: Graph, frozen: ir.Program) -> None:
        """`frozen` is the program that the graph stands for. It may count its steps, where the graph does not."""
        self.graph = graph
        self._used: dict[str, list[str]] = {}  # by the label of a block
        self._closures: dict[tuple[str, ...], Made] = {}
        self.settings = graph.settings
        self.may_pause = may_pause = graph.settings.may_pause
        self.source = frozen
        # A call of what Python can see is always direct. If the callee captures, the frames are saved then.
        self.summary = summarize(graph, through_outside=False)
        exposed = frozenset(names(self.source)) if may_pause else self.summary.exposed
        preparation = Preparation(self.source, exposed, self.summary.capturing)
        self.program = preparation.run(self.source, check=False)
        self.objects = preparation.objects
        self.signatures = preparation.signatures
        self.exposed = frozenset(names(self.program)) if may_pause else exposed | set(self.objects.values())
        self.functions = {each.name: each for each in self.program.functions}
        self.plans = {name: _first_plan(each, name in self.summary.capturing) for name, each in self.functions.items()}
        self.main = self.plans[self.program.entry]
        self.blocks = [block for plan in self.plans.values() for block in plan.blocks.values()]
        cells = plain_cells(self.program)
        self.kinds = {name: kind for name, kind in known_kinds(self.program, cells).items() if name not in cells}
        # Direct code never runs twice, so it can keep these in Python's variables. It makes the cells when it is saved.
        self.local_cells = cells.difference(name for each in self.program.functions for name in each.free)
        self.tested = tested_kinds(self.source)
        self.find_captured()
        handlers = [block.transfer for block in self.blocks if isinstance(block.transfer, ir.Handle)]
        clauses = [clause for handler in handlers for clause in handler.clauses]
        self.handled = frozenset(clause.operation for clause in clauses)
        self.thrown = frozenset(clause.operation for clause in clauses if not clause.resumes).difference(FAILURES)
        resumed = {clause.operation for clause in clauses if clause.resumes}
        self.resumes_errors = ERROR in resumed or self.settings.linked
        self.parts = self.find_parts() if handlers else frozenset()
        for clause in (clause for clause in clauses if clause.resumes):
            # A direct function would have to leave the stack to resume; and one that calls nothing gains nothing.
            self.arm_of(clause).in_cps |= self.resumes_last(clause) or not self.arm_of(clause).may_wait
        self.all_used = {name for block in self.blocks for name in self.used(block)}
        for plan in self.plans.values():
            plan.live = self.live(plan)
            plan.in_cps |= plan.live is None and plan.may_wait  # a direct version would list them at each call
        self.main.in_cps |= self.runs_each_call_once(self.main)
        self.inlined = self.find_inlined() if self.parts else frozenset()
        for plan in self.plans.values():
            plan.descents = self.descents(plan)

    def descents(self, plan: FunctionPlan) -> frozenset[str | None]:
        """The labels of the calls that a direct function makes of itself, before any other that may be put off.

        A recursion that has used up the stack is likely to go deeper still. So such a call then goes to the segment
        for the first block, which pushes its frames in a loop. That is several times quicker than saving them later.
        """
        if plan.in_cps or not any(_is_self_call(call, plan.function) for call in plan.calls):
            return frozenset()
        transfers = [block.transfer for block in plan.reached_from([plan.entry], stops_at=self.waits).values()]
        return frozenset(each.label for each in transfers if _is_self_call(each, plan.function))

    def runs_each_call_once(self, main: FunctionPlan) -> bool:
        """Then its segments are quick enough, and a direct version would only double the code."""
        waiting = [label for label, block in main.blocks.items() if self.waits(block.transfer)]
        return len(waiting) >= MANY_CALLS and main.tree.on_cycles().isdisjoint(waiting)

    def find_parts(self) -> frozenset[str]:
        """The bodies and arms of handlers that resume nothing. A closure of one is made only if it is needed."""
        codes = [each for block in self.blocks for each in (*operations(block), block.transfer)]
        uses = Counter(name for each in codes for name in used_by(each, {}))
        found = []
        for block in (block for block in self.blocks if is_catching(block.transfer)):
            groups = {each.functions for each in block.statements if isinstance(each, ir.Closures)}
            found += [name for name in variables(ir.atoms(block.transfer)) if uses[name] == 1 and (name,) in groups]
        return frozenset(found)

    def find_inlined(self) -> frozenset[str]:
        """The bodies and last arms among those that are written in place. The innermost run most often."""
        heights: dict[str, int] = {}
        for plan in reversed(self.plans.values()):
            handlers = [block.transfer for block in plan.blocks.values() if is_catching(block.transfer)]
            inside = [heights.get(name, 0) for each in handlers for name in variables(ir.atoms(each))]
            height = 1 + max(inside, default=0)
            if plan.name in self.parts and not plan.in_cps and plan.live is not None and height <= MAX_INLINED:
                heights[plan.name] = height
        handlers = [block.transfer for block in self.blocks if is_catching(block.transfer)]
        return frozenset(heights.keys() & variables([atom for each in handlers for atom in (each.body, each.result)]))

    def has_direct_body(self, handler: ir.Handle) -> bool:
        return is_catching(handler) and not self.plans[variables([handler.body])[0]].in_cps

    def needed_by(self, function: str) -> list[str]:
        """The variables that it takes to get a handler's body or arm."""
        captured = self.plans[function].captured
        return captured if function in self.parts or not captured else [function]

    def used_by_handler(self, handler: ir.Handle) -> list[str]:
        return [name for function in variables(ir.atoms(handler)) for name in self.needed_by(function)]

    def uses_parameter(self, arm: str) -> bool:
        return self.functions[arm].parameters[0] in self.all_used

    def find_captured(self) -> None:
        """A function that refers only to globals is one itself."""
        users: dict[str, list[FunctionPlan]] = {}
        for plan in self.plans.values():
            for name in plan.function.free:
                users.setdefault(name, []).append(plan)
        outside = set(self.main.function.free)
        worklist = [name for name in users if name not in self.plans and name not in outside]
        for name in worklist:
            for plan in users.get(name, ()):
                if not plan.captured:
                    worklist.append(plan.name)
                plan.captured.append(name)

    @cached_property
    def shares_functions(self) -> bool:
        """Whether a user's primitive may take a function, or give one."""
        if self.settings.linked:
            return True
        own = any(not ir.is_standard(each.operator) for block in self.blocks for each in operations(block))
        return own and self.summary.primitives_see_functions

    @cached_property
    def calls_python(self) -> bool:
        """Whether Python code may call a function of the program while the program waits for it."""
        calls = [call for plan in self.plans.values() for call in plan.calls]
        return self.shares_functions or any(not self.known(call) and self.is_exposed(call.function) for call in calls)

    @cached_property
    def has_plain_escapes(self) -> bool:
        return not (self.may_pause or self.calls_python or self.handled)

    @cached_property
    def capturing(self) -> frozenset[str]:
        """The functions whose frames may be returned to twice, whatever their style."""
        return frozenset(self.plans) if self.may_pause else summarize(self.graph, through_outside=True).capturing

    def arm_of(self, clause: ir.Clause) -> FunctionPlan:
        assert isinstance(clause.function, ir.Variable)
        return self.plans[clause.function.name]

    def resumes_last(self, clause: ir.Clause) -> bool:
        if not clause.resumes:
            return False
        blocks = self.arm_of(clause).blocks.values()
        k = ir.Variable(self.arm_of(clause).function.parameters[-1])
        ends = [_end(block.transfer, k) for block in blocks if None in ir.targets(block.transfer)]
        return resumes_last(ends, sum(self.used(block).count(k.name) for block in blocks), may_return=True)

    def known(self, call: ir.Call) -> FunctionPlan | None:
        callee = known_callee(call, self.functions)
        return self.plans[callee.name] if callee else None

    def is_exposed(self, atom: ir.Atom) -> bool:
        """Whether its value may come from Python, or go there."""
        return isinstance(atom, ir.Constant) or atom.name in self.exposed

    def held_in_cps(self, name: str) -> bool:
        """The style of the functions that a variable may hold."""
        if name in self.objects:  # it is only ever put into its object
            return name in self.summary.capturing
        return name in self.summary.controlling and name not in self.exposed

    @cached_property
    def exposes_control(self) -> bool:
        """Whether a value that Python can see may be a function in CPS, or a continuation."""
        return self.settings.linked or not self.summary.controlling.isdisjoint(self.exposed)

    def closures(self, group: ir.Closures) -> Made:
        """Those of the functions that are no globals, and the other variables that they need."""
        if group.functions not in self._closures:
            self._closures[group.functions] = self.made_by(group)
        return self._closures[group.functions]

    def made_by(self, group: ir.Closures) -> Made:
        members = [self.plans[name] for name in group.functions if self.plans[name].captured and name not in self.parts]
        own = set(group.functions)
        return members, list(dict.fromkeys([name for each in members for name in each.captured if name not in own]))

    def defined(self, block: ir.Block) -> list[str]:
        """The Python variables that a block binds."""
        found = list(block.parameters)
        for each in block.statements:
            if isinstance(each, ir.Operation):
                found.append(each.target)
            else:
                found += [member.name for member in self.closures(each)[0]]
        return found

    def used(self, block: ir.Block) -> list[str]:
        if block.label not in self._used:
            self._used[block.label] = self.read_by(block)
        return self._used[block.label]

    def read_by(self, block: ir.Block) -> list[str]:
        transfer = block.transfer
        found = self.used_by_handler(transfer) if isinstance(transfer, ir.Handle) else variables(ir.atoms(transfer))
        for each in block.statements:
            found += variables(each.operands) if isinstance(each, ir.Operation) else self.closures(each)[1]
        return found

    def live(self, plan: FunctionPlan) -> dict[str, tuple[str, ...]] | None:
        homes: dict[str, str | None] = dict.fromkeys(plan.captured)
        if len(plan.blocks) == 1:
            return {plan.entry: tuple(dict.fromkeys(filter(homes.__contains__, self.used(plan.blocks[plan.entry]))))}
        homes |= {name: label for label, block in plan.blocks.items() for name in self.defined(block)}
        uses = sum(len(self.used(block)) for block in plan.blocks.values())
        limit = WORK_PER_NAME * (len(homes) + len(plan.blocks)) + uses + WORK_AT_LEAST
        return liveness(plan.blocks.values(), plan.tree.predecessors, homes, self.used, limit)

    def waits(self, transfer: ir.Transfer) -> bool:
        """Whether its label may have to be reached from a frame."""
        known = self.known(transfer) if isinstance(transfer, ir.Call) else None
        return isinstance(transfer, ir.Call | ir.Control) and not (known and known.always_returns)

    def segments(self, plan: FunctionPlan) -> dict[str, bool]:
        """The blocks at which a segment starts, and whether each is entered from a frame.

        Every other block belongs to one segment. So a join of two segments starts one, and so does the head of a
        loop that holds the start of another. Code that only the direct version can reach is in no segment.
        """
        waiting = [block.transfer for block in plan.blocks.values() if self.waits(block.transfer)]
        returns = [label for transfer in waiting if (label := ir.targets(transfer)[0])]
        starts = {plan.entry: False} | dict.fromkeys(returns, True)
        if not returns:
            return starts
        tree = plan.tree
        next_return = tree.next_marked(returns)
        is_irreducible = not tree.is_reducible()
        reached = plan.reached_from(starts if plan.in_cps or plan.assumed or plan.descents else returns)
        segment_of: dict[str, str] = {}
        for label in filter(reached.__contains__, tree.order):
            sources = {segment_of[source] for source in tree.predecessors[label] if source in segment_of}
            holds_return = next_return[tree.rank[label]] == tree.rank[label]
            if len(sources) > 1 or (label in tree.loops and (holds_return or is_irreducible)):
                starts.setdefault(label, False)
            segment_of[label] = label if label in starts else sources.pop()
        return {label: starts[label] for label in tree.order if label in starts}
