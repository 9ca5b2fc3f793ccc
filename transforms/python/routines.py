"""What the back end knows of each function before it writes any code."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from transforms import ir
from transforms.ir.dominators import Dominators

WORK_PER_NAME = 20  # past this, listing each frame's variables would not be linear


@dataclass(eq=False)
class Routine:
    """Its first block has the function's parameters, and a tail call of itself is a jump there."""

    function: ir.Function
    blocks: dict[str, ir.Block]
    entry: str
    in_cps: bool
    captured: list[str] = field(default_factory=list)  # the free variables that are not Python's globals
    assumed: list[str] = field(default_factory=list)  # the parameters that its direct version takes to be integers

    @cached_property
    def tree(self) -> Dominators[str]:
        return Dominators(self.entry, self.successors)

    def successors(self, label: str) -> list[str]:
        return [to for to in ir.targets(self.blocks[label].transfer) if to is not None]

    @cached_property
    def calls(self) -> list[ir.Call]:
        return [block.transfer for block in self.blocks.values() if isinstance(block.transfer, ir.Call)]

    def checkpoints(self) -> set[str]:
        """Where it looks at its depth. Up to there it has only tested its arguments, so it can still start again."""
        found, waiting = set(), [self.entry]
        for label in waiting:
            block = self.blocks[label]
            quiet = all(ir.is_standard(each.operator) and each.operator.pure for each in operations(block))
            private = all(len(self.tree.predecessors[to]) == 1 and to != self.entry for to in self.successors(label))
            if quiet and private and isinstance(block.transfer, ir.Branch):
                waiting += self.successors(label)
            elif not isinstance(block.transfer, ir.Return):
                found.add(label)
        return found

    @property
    def always_returns(self) -> bool:
        """Whether a caller need not look for None."""
        return not (self.in_cps or self.calls or self.assumed)


def routine_of(function: ir.Function, capturing: bool) -> Routine:
    first, *others = function.blocks
    blocks = {}
    for block in (replace(first, parameters=function.parameters), *others):
        match block.transfer:
            case ir.Call(ir.Variable(function.name), arguments, None) if len(arguments) == len(function.parameters):
                block = replace(block, transfer=ir.Jump(first.label, arguments))
        blocks[block.label] = block
    in_cps = capturing or any(isinstance(block.transfer, ir.Control) for block in function.blocks)
    return Routine(function, blocks, first.label, in_cps)


def operations(block: ir.Block) -> Iterator[ir.Operation]:
    return (each for each in block.statements if isinstance(each, ir.Operation))


class Plan:
    def __init__(self, program: ir.Program) -> None:
        self.summary = ir.analyze(program)
        self.routines = {each.name: routine_of(each, each.name in self.summary.capturing) for each in program.functions}
        self.main = self.routines[program.entry]
        self.find_captured()

    def find_captured(self) -> None:
        """A function that refers only to globals is one itself."""
        users: dict[str, list[Routine]] = {}
        for routine in self.routines.values():
            for name in routine.function.free:
                users.setdefault(name, []).append(routine)
        outside = set(self.main.function.free)
        waiting = [name for name in users if name not in self.routines and name not in outside]
        for name in waiting:
            for routine in users.get(name, ()):
                waiting += [] if routine.captured else [routine.function.name]
                routine.captured.append(name)

    def known(self, call: ir.Call) -> Routine | None:
        routine = self.routines.get(call.function.name) if isinstance(call.function, ir.Variable) else None
        return routine if routine and len(routine.function.parameters) == len(call.arguments) else None

    def held_in_cps(self, name: str) -> bool:
        """The style of the functions that a variable may hold. Whatever meets Python is direct."""
        return name in self.summary.controlling and name not in self.summary.exposed

    def closures(self, group: ir.Closures) -> tuple[list[Routine], list[str]]:
        """Those of the functions that are no globals, and the other variables that they need."""
        members = [self.routines[name] for name in group.functions if self.routines[name].captured]
        own = set(group.functions)
        return members, list(dict.fromkeys(name for each in members for name in each.captured if name not in own))

    def defined(self, block: ir.Block) -> list[str]:
        names = list(block.parameters)
        for each in block.statements:
            names += (
                [each.target] if isinstance(each, ir.Operation) else [r.function.name for r in self.closures(each)[0]]
            )
        return names

    def used(self, block: ir.Block) -> list[str]:
        atoms, names = list(ir.atoms(block.transfer)), list[str]()
        for each in block.statements:
            if isinstance(each, ir.Operation):
                atoms += each.operands
            else:
                names += self.closures(each)[1]
        return names + [atom.name for atom in atoms if isinstance(atom, ir.Variable)]

    def waits(self, transfer: ir.Transfer) -> bool:
        """Whether its label may have to be reached from a frame."""
        known = self.known(transfer) if isinstance(transfer, ir.Call) else None
        return isinstance(transfer, ir.Call | ir.Control) and not (known and known.always_returns)

    def segments(self, routine: Routine) -> dict[str, bool]:
        """The blocks at which its version in CPS starts a new function, and whether each is entered from a frame."""
        tree, blocks = routine.tree, routine.blocks
        returns = [
            label
            for block in blocks.values()
            if self.waits(block.transfer) and (label := ir.targets(block.transfer)[0])
        ]
        starts = {routine.entry: False} | dict.fromkeys(returns, True)
        following, home = tree.spread(returns), dict[str, str]()
        reducible = all(tree.dominates(label, source) for label in blocks for source in tree.back_edges(label))
        for label in tree.order:
            homes = {home[source] for source in tree.predecessors[label] if source in home}
            cut = tree.back_edges(label) and (
                following[tree.rank[label]] == tree.rank[label] or (returns and not reducible)
            )
            if cut or len(homes) > 1:
                starts.setdefault(label, False)
            home[label] = label if label in starts else homes.pop()
        return {label: starts[label] for label in tree.order if label in starts}

    def live(self, routine: Routine) -> dict[str, list[str]] | None:
        """The variables that each block needs from before it; None if there are too many."""
        home = {name: label for label, block in routine.blocks.items() for name in self.defined(block)}
        home |= dict.fromkeys(routine.captured, "")
        needed: dict[str, dict[str, None]] = {label: {} for label in routine.blocks}
        work = WORK_PER_NAME * (len(home) + len(needed)) + 2000
        for label, block in routine.blocks.items():
            for name in self.used(block):
                waiting = [label] if name in home else []
                while waiting:
                    if (at := waiting.pop()) != home[name] and name not in needed[at]:
                        needed[at][name], work = None, work - 1
                        waiting += routine.tree.predecessors[at]
                if work < 0:
                    return None
        return {label: list(names) for label, names in needed.items()}
