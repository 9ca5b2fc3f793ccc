"""A graph of blocks in, structured Python out: `while`, `if`, `break` and `continue`, since Python has no goto.

Where those cannot express the graph, or would nest too deeply for Python, one loop picks the next block by its number.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from transforms.ir.dominators import Dominators
from transforms.python.code import Code, Line
from twolevel.runtime.module import Site
from twolevel.traversal import Task, run

# Python allows 100 and 20.
MAX_NESTING = 30
MAX_LOOPS = 12
NEXT = "next_block"
END = ""  # as a label: the code is to run off its end


class Arm(NamedTuple):
    """Where a block may go on. The last arm has no condition, and `site` is for a condition that can fail."""

    condition: str
    label: str
    site: Site | None = None


class Blocks(Protocol):
    """Writes single blocks, in `code`."""

    code: Code

    def successors(self, label: str) -> list[str]:
        """Those that are in the same Python function."""

    def block(self, label: str) -> list[Arm]:
        """Write it, and say where it may go on."""

    def leaves(self, label: str) -> bool:
        """Write the jump to a block with no parameter, if that is in another Python function."""


class _Unstructured(Exception):
    """Python's loops and branches cannot express the graph, or not within its limits."""


class _Context(NamedTuple):
    follow: str | None = None  # what comes next, if the code just ends
    loop: str | None = None
    after_loop: str | None = None

    def before(self, label: str) -> "_Context":
        return _Context(label, self.loop, self.after_loop)


def write(blocks: Blocks, root: str, tree: Dominators[str] | None) -> None:
    """Write all that the root reaches. `tree` is its dominator tree, if that is known."""
    if not blocks.successors(root):  # most segments are one block
        for arm in blocks.block(root):
            _leave(blocks, arm)
        return
    tree = tree or Dominators(root, blocks.successors)
    start = len(blocks.code.lines)
    indent = blocks.code.indent
    loops = blocks.code.loops
    mark = blocks.code.mark()
    try:
        run(_Nesting(blocks, tree).chain(root, _Context(END if END in tree.rank else None)))
    except _Unstructured:
        del blocks.code.lines[start:]
        blocks.code.indent = indent
        blocks.code.forget(mark)
        blocks.code.loops = loops + 1
        _dispatch(blocks, tree)
        blocks.code.loops = loops


def _leave(blocks: Blocks, arm: Arm) -> None:
    """For a block in another Python function."""
    if not arm.condition:
        blocks.leaves(arm.label)
        return
    blocks.code.emit(f"if {arm.condition}:", arm.site)
    with blocks.code.indented():
        blocks.leaves(arm.label)


class _Nesting:
    """After Ramsey's *Beyond Relooper*: a block that several others reach is written after its dominator."""

    def __init__(self, blocks: Blocks, tree: Dominators[str]) -> None:
        self.blocks = blocks
        self.tree = tree
        self.placed: set[str] = {END}  # each is written at some point that is chosen already
        if not tree.is_reducible():
            raise _Unstructured

    def is_join(self, label: str) -> bool:
        return len(self.tree.predecessors[label]) - len(self.tree.loops.get(label, ())) > 1

    def exit_of(self, head: str, context: _Context) -> str | None:
        """Where `break` is to lead. The loop's other exits are written inside it."""
        inside = {head}
        worklist = list(self.tree.loops[head])
        for label in worklist:
            if label not in inside:
                inside.add(label)
                worklist += self.tree.predecessors[label]
        exits = [
            to
            for label in sorted(inside, key=self.tree.rank.__getitem__)
            for to in self.blocks.successors(label)
            if to not in inside
        ]
        joins = [
            child
            for label in inside
            for child in self.tree.children[label]
            if child not in inside and self.is_join(child)
        ]
        if joins:
            return max(joins, key=self.tree.rank.__getitem__)
        if len(set(exits)) == 1:
            return exits[0] if self.blocks.successors(exits[0]) or exits[0] in self.placed else None
        return context.follow

    def chain(self, label: str, context: _Context) -> Task[bool]:
        """Write a block and what it dominates. Returns whether the code may run off its end."""
        blocks = self.blocks
        later: list[tuple[str, int]] = []  # the joins that are still to be written here, last first, with their marks
        current: str | None = label
        while True:
            while current is not None:
                here = context.before(later[-1][0]) if later else context
                if current in self.tree.loops and context.loop != current:
                    current, falls = yield from self.loop(current, here)
                    continue
                arms = blocks.block(current)
                joins = [each for each in self.tree.children[current] if self.is_join(each) and each not in self.placed]
                self.placed.update(joins)
                later += [(each, blocks.code.mark()) for each in reversed(joins)]
                current, falls = yield from self.arms(arms, context.before(later[-1][0]) if later else context)
            if not later:
                return falls
            current, mark = later.pop()
            blocks.code.forget(mark)

    def loop(self, head: str, context: _Context) -> Task[tuple[str | None, bool]]:
        if self.blocks.code.loops >= MAX_LOOPS:
            raise _Unstructured
        after = self.exit_of(head, context)
        own = after is not None and after not in self.placed
        self.placed.update([head] if after is None else [head, after])
        self.blocks.code.emit("while True:")
        self.blocks.code.loops += 1
        yield self.nested(head, _Context(None, head, after), self.chain)
        self.blocks.code.loops -= 1
        return (after, False) if own or after is None else self.go(after, context)

    def nested(self, label: str, context: _Context, writer: Callable[[str, _Context], Task[bool]]) -> Task[bool]:
        blocks = self.blocks
        start = len(blocks.code.lines)
        mark = blocks.code.mark()
        blocks.code.indent += 1
        if blocks.code.indent > MAX_NESTING:
            raise _Unstructured
        falls: bool = yield writer(label, context)
        if len(blocks.code.lines) == start:
            blocks.code.emit("pass")
        blocks.code.indent -= 1
        blocks.code.forget(mark)
        return falls

    def go(self, label: str, context: _Context) -> tuple[str | None, bool]:
        """The block to write next, if it belongs here; and if not, whether the code runs on."""
        if self.blocks.leaves(label):
            return None, False
        if label in (context.loop, context.after_loop) and label != context.follow:
            self.blocks.code.emit("continue" if label == context.loop else "break")
            return None, False
        if label != context.follow and label in self.placed:
            raise _Unstructured
        return (None, True) if label == context.follow else (label, False)

    def arm(self, label: str, context: _Context) -> Task[bool]:
        following, falls = self.go(label, context)
        return (yield from self.chain(following, context)) if following else falls

    def arms(self, arms: Sequence[Arm], context: _Context) -> Task[tuple[str | None, bool]]:
        blocks = self.blocks
        falling = 0  # the arms since the first whose code may run off its end; Python nests each `elif`
        for condition, label, site in arms[:-1]:
            blocks.code.emit(f"{'elif' if falling else 'if'} {condition}:", site)
            if (yield self.nested(label, context, self.arm)) or falling:
                falling += 1
            if falling > MAX_NESTING:
                raise _Unstructured
        if not falling:
            return self.go(arms[-1].label, context) if arms else (None, False)
        blocks.code.emit("else:")
        yield self.nested(arms[-1].label, context, self.arm)
        if [line.text for line in blocks.code.lines[-2:]] == ["else:", "pass"]:
            del blocks.code.lines[-2:]
        return None, True


def _dispatch(blocks: Blocks, tree: Dominators[str]) -> None:
    """One loop, with a binary search for the next block."""
    numbers = {tree.order[0]: 0}
    bodies: list[list[Line]] = []
    outer = blocks.code.lines
    indent = blocks.code.indent
    worklist = [tree.order[0]]

    def jump(label: str) -> None:
        if label == END:
            blocks.code.emit("break")
        elif not blocks.leaves(label):
            if label not in numbers:
                worklist.append(label)
            blocks.code.emit(f"{NEXT} = {numbers.setdefault(label, len(numbers))}")
            blocks.code.emit("continue")

    for label in worklist:
        blocks.code.lines = []
        blocks.code.indent = 0
        mark = blocks.code.mark()
        while arms := blocks.block(label):
            for condition, target, site in arms[:-1]:
                blocks.code.emit(f"if {condition}:", site)
                with blocks.code.indented():
                    jump(target)
            label = arms[-1].label
            if len(tree.predecessors.get(label, ())) != 1 or label in (tree.order[0], END):
                jump(label)
                break
        bodies.append(blocks.code.lines)
        blocks.code.forget(mark)
    blocks.code.lines = outer
    blocks.code.indent = indent
    blocks.code.emit(f"{NEXT} = 0")
    blocks.code.emit("while True:")

    def search(low: int, high: int, indent: int) -> None:
        while high - low > 1:
            middle = (low + high) // 2
            outer.append(Line(indent, f"if {NEXT} < {middle}:"))
            search(low, middle, indent + 1)
            low = middle
        outer.extend(replace(line, indent=line.indent + indent) for line in bodies[low])

    search(0, len(bodies), indent + 1)
