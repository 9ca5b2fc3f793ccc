"""A base class for a user's own pass: a program in, and a program that verifies out."""

from collections.abc import Iterable
from dataclasses import replace
from operator import is_

from transforms.ir import nodes as n
from transforms.ir.verification import check_fields, verify
from twolevel.errors import Position
from twolevel.primitives import Primitive
from twolevel.scope.binding import Names
from twolevel.traversal import descend


class Pass:
    """Override `statement`, `transfer` or both, and call `run`.

    Each hook sees every node of its kind once, in the order of the program, while `function` and `block` say where it
    is. Afterwards what nothing reaches is dropped, the blocks are put in order, and the free lists are worked out.
    """

    program: n.Program
    function: n.Function
    block: n.Block

    def statement(self, statement: n.Statement) -> None:
        """`emit` what is to stand in its place: nothing, itself, or any others."""
        self.emit(statement)

    def transfer(self, transfer: n.Transfer) -> n.Transfer:
        """What is to stand in its place. It may `emit` statements, which run before that."""
        return transfer

    def emit(self, statement: n.Statement) -> None:
        """Add a statement to the current block."""
        self._statements.append(statement)

    def compute(self, operator: Primitive, *operands: n.Atom, position: Position | None = None) -> n.Variable:
        """Emit an operation with a fresh target, and give that."""
        target = self.fresh("t")
        self.emit(n.Operation(target, operator, operands, position=position))
        return n.Variable(target)

    def fresh(self, hint: str = "v") -> str:
        """A name for a variable, a label or a function, that nothing else has."""
        return self._names.fresh(hint)

    def add_block(self, block: n.Block) -> None:
        """Add a block to the current function. The hooks do not see it."""
        self._blocks.append(block)

    def add_function(self, function: n.Function) -> None:
        """Add a function, for a `Closures` statement to make. Its `free` is ignored, and the hooks do not see it."""
        self._functions.append(function)

    def run(self, program: n.Program, *, check: bool = True) -> n.Program:
        """The new program. With `check`, a fault of the pass is a `VerificationError`."""
        self.program = program
        self._names = Names(n.names(program))
        self._functions: list[n.Function] = []
        for self.function in program.functions:
            self._blocks: list[n.Block] = []
            blocks = [self._rewritten(block) for block in self.function.blocks]
            is_same = not self._blocks and all(map(is_, blocks, self.function.blocks))
            self._functions.append(
                self.function if is_same else replace(self.function, blocks=(*blocks, *self._blocks))
            )
        if (
            not check
            and len(self._functions) == len(program.functions)
            and all(map(is_, self._functions, program.functions))
        ):
            return program
        if check:
            check_fields(n.Program(program.entry, tuple(self._functions)))
        result = n.Program(program.entry, _tidied(program.entry, self._functions))
        if check:
            verify(result)
        return result

    def _rewritten(self, block: n.Block) -> n.Block:
        self.block = block
        self._statements: list[n.Statement] = []
        for statement in block.statements:
            self.statement(statement)
        transfer = self.transfer(block.transfer)
        is_same = len(self._statements) == len(block.statements) and all(map(is_, self._statements, block.statements))
        if is_same and transfer is block.transfer:
            return block
        return n.Block(block.label, block.parameters, tuple(self._statements), transfer)


def _tidied(entry: str, functions: Iterable[n.Function]) -> tuple[n.Function, ...]:
    waiting = {function.name: replace(function, blocks=_reached(function.blocks)) for function in functions}

    def made_by(function: n.Function) -> list[n.Function]:
        return [waiting.pop(name) for name in n.made_by(function) if name in waiting]

    return n.with_free_lists(list(descend(waiting.pop(entry), made_by)))


def _reached(blocks: tuple[n.Block, ...]) -> tuple[n.Block, ...]:
    """Those that the first one reaches, each after its dominators."""
    waiting = {block.label: block for block in blocks[1:]}

    def successors(block: n.Block) -> list[n.Block]:
        return [waiting.pop(label) for label in n.successors(block) if label in waiting]

    return tuple(descend(blocks[0], successors)) if blocks else ()
