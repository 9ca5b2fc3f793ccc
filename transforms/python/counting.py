"""Makes a program of the IR count its steps: each call of a function, turn of a loop and return to a continuation."""

from dataclasses import replace

from transforms import ir
from transforms.ir.dominators import Dominators
from transforms.ir.nodes import successors, transfers, variables
from twolevel.primitives import STEP
from twolevel.values import PREEMPT


class Counting(ir.Pass):
    """If it `preempts`, a step at which a pause is due performs `PREEMPT`, and is then taken again."""

    def __init__(self, program: ir.Program, preempts: bool) -> None:
        self.preempts = preempts
        ends = transfers(program)
        handlers = [each for each in ends if isinstance(each, ir.Handle)]
        # These run once for each step of the code around them. A clause does count, so no cleanup outlasts the steps.
        free = {program.entry, *variables([atom for each in handlers for atom in (each.body, each.result)])}
        self.counted = {function.blocks[0].label for function in program.functions if function.name not in free}
        self.heads = {label for function in program.functions for label in _loop_heads(function)}
        self.counted |= self.heads
        self.counted |= {each.label for each in ends if isinstance(each, _RESUMED) and each.label}

    def _rewritten(self, block: ir.Block) -> ir.Block:
        if block.label not in self.counted:
            return block
        due = self.fresh("due")
        count = ir.Operation(due, STEP, (), position=self.function.position)
        if not self.preempts:
            return replace(block, statements=(count, *block.statements))
        pause, again, rest = map(self.fresh, ("pause", "again", "rest"))
        test = ir.Block(block.label, block.parameters, (count,), ir.Branch(ir.Variable(due), pause, rest))
        if block.label not in self.heads:  # so that no first block or return label becomes a loop's head
            test = replace(test, label=self.fresh("step"), parameters=())
            self.add_block(test)
        perform = ir.Perform(PREEMPT, ir.Constant(()), None, again, position=self.function.position)
        self.add_block(ir.Block(pause, (), (), perform))
        self.add_block(
            ir.Block(again, (self.fresh(),), (), ir.Jump(test.label, tuple(map(ir.Variable, test.parameters))))
        )
        self.add_block(ir.Block(rest, (), block.statements, block.transfer))
        return (
            test if block.label in self.heads else ir.Block(block.label, block.parameters, (), ir.Jump(test.label, ()))
        )


_RESUMED = (ir.Escape, ir.Shift, ir.Perform)


def _loop_heads(function: ir.Function) -> list[str]:
    """Every cycle, even one with two ways in, has an edge that does not go forwards in reverse postorder."""
    edges = {block.label: successors(block) for block in function.blocks}
    tree = Dominators(function.blocks[0].label, edges.__getitem__)
    return list(tree.loops)
