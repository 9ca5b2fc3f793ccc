"""A cell becomes variables and block parameters, as in Cytron and others' construction of SSA form.

That is sound unless two parts of the program could tell that they no longer share it: a closure that writes it, or
reads it after a later write; or a continuation that uses it and may be resumed twice.
"""

from dataclasses import dataclass, field
from itertools import accumulate

from transforms.ir.dominators import Dominators
from transforms.ir.graph import nodes as g
from transforms.ir.graph.analysis import Analysis
from transforms.ir.graph.editing import Graph, Layout
from transforms.ir.nodes import UNIT
from twolevel.primitives import GET_CELL, NEW_CELL, SET_CELL
from twolevel.traversal import Task, run

# What promotion may add to the program's size, for each access that it removes. An access has size 2 or more.
COST_PER_ACCESS = 2
COST_PER_ACCESS_GROWING = 12
EDGE_BLOCK_COST = 4  # only a jump can pass more arguments, so any other edge needs a block, a jump and a value in each
FRONTIER_PER_BLOCK = 20  # dominance frontiers can be quadratic; past this, the function keeps its cells


@dataclass(eq=False)
class _Cell:
    creation: g.Operation
    depth: int  # of its function, in the nest of functions
    accesses: list[g.Operation] = field(default_factory=list)  # in its own function
    captured_reads: dict[g.Closures, list[g.Operation]] = field(default_factory=dict)  # by where the closure is made

    def count(self) -> int:
        return len(self.accesses) + sum(map(len, self.captured_reads.values()))


def promote_cells(graph: Graph, grow: bool) -> bool:
    """Without `grow`, a cell stays if its parameters and their arguments would outnumber what they replace."""
    statements = (each for block in graph.blocks for each in block.statements)
    if not any(type(each) is g.Operation and each.operator is NEW_CELL for each in statements):
        return False
    layout = graph.layout()
    candidates = _candidates(layout)
    analysis = Analysis(graph, layout) if candidates and (graph.has_captures() or graph.settings.linked) else None
    limit = COST_PER_ACCESS_GROWING if grow else COST_PER_ACCESS
    changes = [_Promotion(graph, layout[owner], analysis).promote(cells, limit) for owner, cells in candidates.items()]
    return any(changes)


def _candidates(layout: Layout) -> dict[g.Function, list[_Cell]]:
    """The cells that are only read and written, and written only by the function that makes them."""
    cells: dict[g.Atom, _Cell] = {}
    owners: dict[_Cell, g.Function] = {}
    depths = {next(iter(layout)): 0}
    nest: list[g.Function] = []  # the function at hand, after those that enclose it
    for function, blocks in layout.items():
        depth = depths[function]
        nest[depth:] = [function]
        for statement in [each for block in blocks for each in block.statements]:
            if isinstance(statement, g.Closures):
                depths |= dict.fromkeys(statement.functions, depth + 1)
            elif statement.operator is NEW_CELL:
                cells[statement.target] = new = _Cell(statement, depth)
                owners[new] = function
            elif _is_access(statement) and (cell := cells.get(statement.operands[0].atom)):
                if cell.depth == depth:
                    cell.accesses.append(statement)
                elif statement.operator is GET_CELL and (maker := nest[cell.depth + 1].closures):
                    cell.captured_reads.setdefault(maker, []).append(statement)
    found: dict[g.Function, list[_Cell]] = {}
    for cell, function in owners.items():
        if cell.count() == len(cell.creation.target.uses):
            found.setdefault(function, []).append(cell)
    return found


class _Promotion:
    """Of the cells of one function. A place is a block's rank in reverse postorder, and an index in the block."""

    def __init__(self, graph: Graph, blocks: list[g.Block], analysis: Analysis | None) -> None:
        self.graph = graph
        self.tree = tree = Dominators(blocks[0], g.Block.successors)
        self.places = {each: (tree.rank[block], n) for block in blocks for n, each in enumerate(block.statements)}
        transfers = [block.transfer for block in blocks if analysis and analysis.may_return_twice(block.transfer)]
        labels = [each.edges()[0].target for each in transfers]
        self.next_reentry = tree.next_marked(label for label in labels if isinstance(label, g.Block))
        self.loops_up_to = list(accumulate(block in tree.loops for block in tree.order))
        self.frontiers = tree.frontiers(FRONTIER_PER_BLOCK * len(blocks))
        self.costs = {block: _parameter_cost(block) for block in blocks if len(block.predecessors) > 1}
        self.joins: dict[g.Label, list[g.Atom]] = {}  # the cells that each block gets a parameter for
        self.arities: dict[g.Label, int] = {}  # of those blocks, before
        self.values: dict[g.Atom, list[g.Atom]] = {}  # of each promoted cell, the one that is current last
        self.captured_reads: dict[g.Closures, list[g.Operation]] = {}

    def promote(self, cells: list[_Cell], limit: int) -> bool:
        for cell in filter(self.is_sound, cells):
            if (joins := self.joins_of(cell, limit * (1 + cell.count()))) is None:
                continue
            self.values[cell.creation.target] = []
            for join in joins:
                self.joins.setdefault(join, []).append(cell.creation.target)
                self.arities[join] = len(join.parameters)
            for maker, reads in cell.captured_reads.items():
                self.captured_reads.setdefault(maker, []).extend(reads)
        if self.values:
            run(self.rename(self.tree.order[0]))
        return bool(self.values)

    def is_sound(self, cell: _Cell) -> bool:
        created = self.places[cell.creation]
        users: list[g.Statement] = [*cell.accesses, *cell.captured_reads]
        last_use = max([self.places[each] for each in users], default=created)
        if self.next_reentry[created[0] + 1] <= last_use[0]:  # a second return would bring back an old value
            return False
        if not cell.captured_reads:
            return True
        last_write = max([self.places[each] for each in cell.accesses if each.operator is SET_CELL], default=created)
        # A path from a later place back to a write goes through the head of a loop, or makes a new cell.
        in_no_loop = self.loops_up_to[last_write[0]] == self.loops_up_to[created[0]]
        return in_no_loop and all(last_write < self.places[maker] for maker in cell.captured_reads)

    def joins_of(self, cell: _Cell, budget: int) -> list[g.Block] | None:
        """The blocks where two of its values meet; or None if parameters for them would cost more than the budget."""
        home = cell.creation.block
        found: dict[g.Block, None] = {}
        waiting = list({each.block: None for each in cell.accesses if each.operator is SET_CELL})
        steps = FRONTIER_PER_BLOCK * budget
        while waiting:
            if self.frontiers is None:
                return None
            for join in self.frontiers[waiting.pop()]:
                steps -= 1
                if join not in found and join is not home and self.tree.dominates(home, join):
                    found[join] = None
                    waiting.append(join)
                    budget -= self.costs[join]
                if budget < 0 or steps < 0:
                    return None
        return list(found)

    def rename(self, block: g.Block) -> Task[None]:
        """Replace the accesses in a block, and in those that it dominates."""
        written = list(self.joins.get(block, ()))
        for cell in written:
            assert isinstance(cell, g.Variable)
            self.values[cell].append(parameter := self.graph.variable(cell.name))
            self.graph.add_parameters(block, [parameter])
        for statement in list(block.statements):
            if isinstance(statement, g.Closures):
                for read in self.captured_reads.get(statement, ()):
                    self.replace_read(read)
            elif (cell := _cell_of(statement)) not in self.values:
                continue
            elif statement.operator is GET_CELL:
                self.replace_read(statement)
            else:
                self.values[cell].append(statement.operands[-1].atom)
                written.append(cell)
                if statement.operator is SET_CELL:
                    self.graph.replace(statement.target, UNIT)
                self.graph.remove(statement)
        for edge in block.transfer.edges():
            if edge.target in self.joins:
                self.pass_values(edge)
        for child in self.tree.children[block]:
            yield self.rename(child)
        for cell in written:
            self.values[cell].pop()

    def replace_read(self, read: g.Operation) -> None:
        self.graph.replace(read.target, self.values[read.operands[0].atom][-1])
        self.graph.remove(read)

    def pass_values(self, edge: g.Edge) -> None:
        join = edge.target
        jump = (
            edge.source if isinstance(edge.source, g.Jump) else self.graph.split_edge(edge, "edge", self.arities[join])
        )
        self.graph.add_arguments(jump, [self.values[cell][-1] for cell in self.joins[join]])


def _parameter_cost(block: g.Block) -> int:
    return 1 + sum(1 if isinstance(edge.source, g.Jump) else 1 + EDGE_BLOCK_COST for edge in block.predecessors)


def _is_access(operation: g.Operation) -> bool:
    return operation.operator is GET_CELL or operation.operator is SET_CELL


def _cell_of(operation: g.Operation) -> g.Atom:
    return operation.operands[0].atom if _is_access(operation) else operation.target
