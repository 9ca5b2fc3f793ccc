"""A program as a graph, and every change that a pass can make to it.

Each change keeps the uses and the predecessors right, takes time in proportion to what it adds or removes, and puts
on the worklist whatever it may have made reducible.
"""

from collections import deque
from collections.abc import Container, Iterable, Iterator, Sequence

from transforms.ir.graph import nodes as g
from transforms.ir.nodes import Constant
from transforms.settings import Settings
from twolevel.errors import Position
from twolevel.primitives import Primitive, is_constructor
from twolevel.scope.binding import Names

Layout = dict[g.Function, list[g.Block]]


class Graph:
    """`blocks` and `functions` hold what has not been removed. Some of it may be out of reach, until a sweep."""

    main: g.Function

    def __init__(self, names: Names, free: Iterable[str], settings: Settings) -> None:
        self.names = names
        self.settings = settings
        self.free = tuple(free)  # the program's free names, before any pass
        self.blocks: dict[g.Block, None] = {}
        self.functions: dict[g.Function, None] = {}
        self.worklist: deque[g.Operation | g.Transfer | g.Function | g.Label] = deque()

    def transfers(self) -> Iterator[g.Transfer]:
        return (block.transfer for block in self.blocks)

    def uses(self) -> Iterator[g.Use]:
        return (use for block in self.blocks for use in block.uses())

    def has_control(self) -> bool:
        return any(isinstance(transfer, g.Escape | g.Control) for transfer in self.transfers())

    def has_captures(self) -> bool:
        """Whether anything in it makes a value of a continuation."""
        return any(map(g.captures, self.transfers()))

    def layout(self) -> Layout:
        """The blocks of each function, each after its dominators. The functions are in preorder of their nesting."""
        found: Layout = {}
        waiting = [self.main]
        while waiting:
            function = waiting.pop()
            found[function] = blocks_from(function.entry)
            statements = [each for block in found[function] for each in block.statements if type(each) is g.Closures]
            waiting += [made for each in statements for made in each.functions][::-1]
        return found

    # Adding

    def variable(self, hint: str) -> g.Variable:
        return g.Variable(self.names.fresh(hint))

    def block(self, name: str, parameters: Iterable[g.Variable], origin: g.Origin) -> g.Block:
        block = g.Block(name, [], origin)
        self.blocks[block] = None
        self.add_parameters(block, parameters)
        return block

    def function(
        self, variable: g.Variable, parameters: list[g.Variable], entry: g.Block, position: Position | None
    ) -> g.Function:
        variable.definition = function = g.Function(variable, parameters, entry, position)
        entry.is_entry = True
        self.functions[function] = None
        self.worklist.append(function)
        return function

    def add_parameters(self, block: g.Block, parameters: Iterable[g.Variable]) -> None:
        for parameter in parameters:
            parameter.definition = block
            block.parameters.append(parameter)
        self.worklist.append(block)

    def add_arguments(self, jump: g.Jump, arguments: Iterable[g.Atom]) -> None:
        for use in map(g.Use, arguments):
            use.user = jump
            jump.arguments.append(use)

    def append(self, block: g.Block, statement: g.Statement) -> None:
        statement.block = block
        statement.origin = block.origin
        block.statements[statement] = None
        if isinstance(statement, g.Closures):
            for function in statement.functions:
                function.closures = statement
            return
        statement.target.definition = statement
        for use in statement.operands:
            use.user = statement
        self.worklist.append(statement)

    def end(self, block: g.Block, transfer: g.Transfer) -> None:
        """Give a block the transfer that it lacks."""
        block.transfer = transfer
        transfer.block = block
        transfer.origin = block.origin
        for use in transfer.uses():
            use.user = transfer
        for edge in transfer.edges():
            edge.source = transfer
        self.worklist.append(transfer)

    # Replacing

    def replace_transfer(self, old: g.Transfer, new: g.Transfer) -> None:
        """The new one keeps the old one's place in the source."""
        self.end(old.block, new)
        new.position = old.position
        new.origin = old.origin
        self._remove_transfer(old)

    def jump_instead(self, old: g.Transfer, target: g.Label, arguments: Sequence[g.Use] = ()) -> None:
        self.replace_transfer(old, g.Jump(g.Edge(target), [g.Use(each.atom) for each in arguments]))

    def recompute(self, operation: g.Operation, operator: Primitive, operands: Iterable[g.Atom]) -> None:
        """Give an operation's target its value in another way."""
        old = operation.operands
        operation.operator = operator
        operation.operands = list(map(g.Use, operands))
        for use in operation.operands:
            use.user = operation
        for use in old:
            self.release(use)
        self.worklist += operation, *[use.user for use in operation.target.uses]

    def replace(self, old: g.Variable, new: g.Atom) -> None:
        """Make every use of a variable a use of the atom."""
        new = g.resolve(new)
        if new is old:  # which only unreachable code can ask for
            return
        old.replacement = new
        moved = old.uses
        if isinstance(new, Constant) or _knowledge(new) > _knowledge(old):
            self.worklist += [use.user for use in moved]
        if isinstance(new, g.Variable):
            if len(moved) > len(new.uses):  # moving the smaller set keeps a chain of replacements near linear
                moved, new.uses = new.uses, moved
            new.uses.update(moved)
            self.worklist += [use.user for use in moved]  # two arguments for one parameter may be the same now
        old.uses = {}

    def redirect(self, old: g.Label, new: g.Label) -> None:
        """Make every edge to a label an edge to another."""
        if new is old:  # which only unreachable code can ask for
            return
        old.replacement = new
        moved = old.predecessors
        if len(moved) > len(new.predecessors):
            moved, new.predecessors = new.predecessors, moved
        new.predecessors.update(moved)
        old.predecessors = {}
        self.worklist += old, new

    def split_edge(self, edge: g.Edge, hint: str, arity: int) -> g.Jump:
        """Lead it through a new block, which passes its parameters on with the jump that is returned."""
        given = [self.variable("v") for _ in range(arity)]
        between = self.block(self.names.fresh(hint), given, edge.source.origin)
        self.end(between, jump := g.Jump(g.Edge(edge.target), list(map(g.Use, given))))
        self._release_edge(edge)
        edge.attach(between)
        return jump

    def dissolve(self, function: g.Function, label: g.Label) -> None:
        """Make a function's blocks ordinary ones, which return to the label. Each use of it must become a jump."""
        self.add_parameters(function.entry, function.parameters)
        self.redirect(function.returns, label)
        self.remove_function(function)

    def concatenate(self, block: g.Block, rest: g.Block) -> None:
        """Move the code of `rest` to the end of `block`, in place of its transfer. Nothing else may lead to `rest`."""
        self._remove_transfer(block.transfer)
        for statement in rest.statements:
            statement.block = block
        block.statements.update(rest.statements)
        block.transfer = rest.transfer
        block.transfer.block = block
        del self.blocks[rest]

    # Removing

    def release(self, use: g.Use) -> None:
        """Take back a use that its instruction no longer has."""
        if type(atom := use.atom) is g.Variable:
            del atom.uses[use]
            # A parameter that is only passed back to itself is unused, however many uses that makes.
            if atom.definition and (len(atom.uses) <= 1 or type(atom.definition) is g.Block):
                self.worklist.append(atom.definition)

    def _release_edge(self, edge: g.Edge) -> None:
        target = edge.target
        del target.predecessors[edge]
        self.worklist.append(target)

    def _remove_transfer(self, transfer: g.Transfer) -> None:
        transfer.removed = True
        for use in transfer.uses():
            self.release(use)
        for edge in transfer.edges():
            self._release_edge(edge)

    def remove(self, statement: g.Statement) -> None:
        if isinstance(statement, g.Closures):
            for function in list(statement.functions):
                self.remove_function(function)
            return
        statement.removed = True
        del statement.block.statements[statement]
        for use in statement.operands:
            self.release(use)

    def remove_parameters(self, block: g.Block, places: Container[int]) -> None:
        """And their arguments. Only jumps may lead to the block."""
        block.parameters = [each for place, each in enumerate(block.parameters) if place not in places]
        for edge in block.predecessors:
            jump = edge.source
            assert isinstance(jump, g.Jump)
            for place, use in enumerate(jump.arguments):
                if place in places:
                    self.release(use)
            jump.arguments = [use for place, use in enumerate(jump.arguments) if place not in places]

    def remove_function(self, function: g.Function) -> None:
        """Its blocks stay for as long as something jumps to them."""
        del self.functions[function]
        function.entry.is_entry = False
        self.worklist.append(function.entry)
        if group := function.closures:
            del group.functions[function]
            if not group.functions:
                del group.block.statements[group]

    def remove_block(self, block: g.Block) -> None:
        del self.blocks[block]
        for statement in list(block.statements):
            self.remove(statement)
        self._remove_transfer(block.transfer)


def _knowledge(variable: g.Variable) -> int:
    """How much its definition tells its users. It can rise only twice, so each user is revisited only twice for it."""
    made = variable.definition
    if isinstance(made, g.Function) or (isinstance(made, g.Operation) and is_constructor(made.operator)):
        return 2
    return 0 if g.known_kind(variable) is None else 1


def blocks_from(entry: g.Block) -> list[g.Block]:
    """Those that it reaches, each after its dominators."""
    found = []
    seen = {entry}
    waiting = [entry]
    while waiting:
        found.append(block := waiting.pop())
        for edge in reversed(block.transfer.edges()):
            if type(successor := edge.target) is g.Block and successor not in seen:
                seen.add(successor)
                waiting.append(successor)
    return found
