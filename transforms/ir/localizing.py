"""Inside one function, an escape or an exception is a jump, and a cell is parameters."""

from transforms.ir import nodes as n
from transforms.ir.analysis import Analysis
from transforms.ir.dominators import Dominators
from transforms.ir.graph import RETURNED, Census, Exit, Node, Routine, Step, Value, constant
from twolevel.traversal import Scope, Task, descend, run


def localize_escapes(census: Census) -> bool:
    if n.Escape not in census.kinds:
        return False
    changed = False
    resumes = any(resumes for block in census.owner if block.exit.kind is n.Handle for _, resumes in block.exit.detail)
    analysis = Analysis(census) if resumes else None
    for routine, blocks in census.blocks.items():
        escapes = {block.exit.labels[1].parameters[0]: block for block in blocks if block.exit.kind is n.Escape}
        others = [b.exit for b in blocks if not (b.exit.kind is n.Call and b.exit.atoms[0] in escapes)]
        # An operation can move this function to another context, while an escape goes back to the old one.
        moves = analysis and any(analysis.effects(exit) & analysis.resumed for exit in others)
        for c, block in escapes.items():
            label, body = block.exit.labels
            for caller in () if moves else census.calls.get(c, ()):
                if census.owner[caller] is routine and len(caller.exit.atoms) == 2:
                    caller.exit = Exit(n.Jump, caller.exit.atoms[1:], [label], caller.exit.position)
                    changed, c.uses = True, c.uses - 1
            if not c.uses:
                changed, body.parameters, block.exit = True, [], Exit(n.Jump, [], [body], block.exit.position)
    return changed


class _Exceptions:
    """Merge into its function each handler that resumes nothing, if only its body's own blocks can reach a clause."""

    def __init__(self, census: Census) -> None:
        self.census = census
        self.analysis = Analysis(census)
        self.clauses: Scope[Node] = Scope()
        self.hidden: dict[Routine, int] = {}  # the effects that it has by way of calls
        self.local: set[Exit] = set()
        for routine in reversed(census.blocks):
            self.hidden[routine] = 0
            for block in census.blocks[routine]:
                self.hidden[routine] |= self.through_calls(block.exit) | self.analysis.of_callbacks(block)

    def through_calls(self, exit: Exit) -> int:
        if exit.kind is n.Perform:
            return 0
        if exit.kind is n.Handle and not any(resumes for _, resumes in exit.detail):
            own = [
                f.source
                for f in exit.atoms
                if isinstance(f.source, Routine) and f.uses == 1 and f.source in self.hidden
            ]
            caught = ~self.analysis.flow.past_handler(name for name, _ in exit.detail)
            if [len(f.entry.parameters) for f in own] == [0, *[1] * (len(exit.atoms) - 1)] and not self.hidden[
                own[0]
            ] & caught:
                self.local.add(exit)
                effects = 0
                for routine in own:
                    effects |= self.hidden[routine]
                return effects
        return self.analysis.effects(exit)

    def merge(self, routine: Routine) -> Task[None]:
        for block in self.census.blocks[routine]:
            exit = block.exit
            if exit.kind is n.Perform and (clause := self.clauses.get(exit.detail)):
                block.exit = Exit(n.Jump, exit.atoms[:1], [clause], exit.position)
            elif exit in self.local:
                body, *arms = (f.source for f in exit.atoms if isinstance(f.source, Routine))
                block.exit = Exit(n.Jump, [], [body.entry], exit.position)
                body.merge(arms[0].entry)
                entries = [(name, arm.entry) for (name, _), arm in zip(exit.detail, arms[1:], strict=True)]
                yield self.clauses.within(entries, self.merge, body)
                for arm in arms:
                    arm.merge(exit.labels[0])
                    yield self.merge(arm)


def localize_exceptions(census: Census) -> bool:
    if n.Handle not in census.kinds:
        return False
    exceptions = _Exceptions(census)
    for routine in census.blocks:
        if not routine.merged:
            run(exceptions.merge(routine))
    return bool(exceptions.local)


def promote_cells(census: Census, grow: bool) -> bool:
    """Without `grow`, a cell stays if its parameters and their arguments would outnumber what they replace."""
    if n.NEW not in census.kinds:
        return False
    analysis = Analysis(census) if census.kinds & {n.Escape, n.Shift, n.Handle} else None
    changed = False
    for routine, blocks in census.blocks.items():
        if (promotion := _Promotion(routine, blocks, analysis)).choose(grow):
            changed = True
            promotion.rename(census)
    return changed


class _Promotion:
    def __init__(self, routine: Routine, blocks: list[Node], analysis: Analysis | None) -> None:
        self.routine = routine
        self.blocks = blocks
        self.analysis = analysis
        self.accesses: dict[Value, list[tuple[Node, Step]]] = {}  # the one that makes the cell comes first
        for block in blocks:
            for step in block.steps:
                if isinstance(step, Step) and step.operator is n.NEW:
                    self.accesses[step.target] = [(block, step)]
                elif isinstance(step, Step) and (step.operator is n.GET or step.operator is n.SET):
                    self.accesses.get(step.operands[0], []).append((block, step))

    def choose(self, grow: bool) -> bool:
        cells = [cell for cell, accesses in self.accesses.items() if cell.uses == len(accesses) - 1]
        if not cells:
            return False
        self.tree = tree = Dominators(
            self.routine.entry, lambda b: [to for to in b.exit.labels if to.exit is not RETURNED]
        )
        twice = [b.exit.labels[0] for b in self.blocks if self.analysis and self.analysis.may_return_twice(b.exit)]
        reentered = tree.spread(label for label in twice if label.exit is not RETURNED)
        self.frontiers = self.dominance_frontiers()
        self.joins: dict[Node, list[Value]] = {}
        self.promoted: set[Value] = set()
        for cell in cells:
            ranks = [tree.rank[block] for block, _ in self.accesses[cell]]
            joins = self.joins_of(cell)
            added = sum(
                1 + len(join.entries) + 4 * sum(e.exit.kind is not n.Jump for e in join.entries) for join in joins
            )
            if reentered[ranks[0] + 1] > max(ranks) and (grow or added <= 2 * len(ranks)):
                self.promoted.add(cell)
                for join in joins:
                    self.joins.setdefault(join, []).append(cell)
        return bool(self.promoted)

    def dominance_frontiers(self) -> dict[Node, dict[Node, None]]:
        frontiers: dict[Node, dict[Node, None]] = {block: {} for block in self.blocks}
        for join in self.blocks:
            for at in join.entries if len(join.entries) > 1 else ():
                while at is not self.tree.parent[join] and join not in frontiers[at]:
                    frontiers[at][join], at = None, self.tree.parent[at]
        return frontiers

    def joins_of(self, cell: Value) -> list[Node]:
        """Where two of its values meet."""
        (home, _), *others = self.accesses[cell]
        found: dict[Node, None] = {}
        waiting = [block for block, step in others if step.operator is n.SET]
        while waiting:
            for join in self.frontiers[waiting.pop()]:
                if join not in found and join is not home and self.tree.dominates(home, join):
                    found[join] = None
                    waiting.append(join)
        return list(found)

    def rename(self, census: Census) -> None:
        current: dict[Value, list[Value]] = {cell: [] for cell in self.promoted}
        counts = {join: len(join.parameters) for join in self.joins}

        def visit(item: Node | list[Value]) -> list[Node | list[Value]]:
            if isinstance(item, list):
                for cell in item:
                    current[cell].pop()
                return []
            changed = list(self.joins.get(item, ()))
            for cell in changed:
                item.parameters.append(census.graph.value(cell.name))
                current[cell].append(item.parameters[-1])
            for step in item.steps:
                if isinstance(step, Step) and (cell := _cell_of(step)) in current:
                    step.dead = True
                    if step.operator is n.GET:
                        step.target.alias = current[cell][-1]
                    else:
                        step.target.alias = constant(())
                        current[cell].append(step.operands[-1])
                        changed.append(cell)
            exit = item.exit
            for index, label in enumerate(exit.labels):
                if label in self.joins and exit.kind is n.Jump:
                    exit.atoms = [*exit.atoms, *[current[cell][-1] for cell in self.joins[label]]]
                elif label in self.joins:  # only a jump can pass more
                    given = [census.graph.value("v") for _ in range(counts[label])]
                    edge = exit.labels[index] = Node(census.graph.names.fresh("edge"), given)
                    edge.exit = Exit(n.Jump, [*given, *[current[cell][-1] for cell in self.joins[label]]], [label])
            return [*self.tree.children[item], changed]

        start: Node | list[Value] = self.routine.entry
        for _ in descend(start, visit):
            pass


def _cell_of(step: Step) -> Value:
    return step.operands[0] if step.operator is n.GET or step.operator is n.SET else step.target
