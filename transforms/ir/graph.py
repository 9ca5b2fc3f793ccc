"""The IR as the passes change it. A use points at its definition, and a function's return is a label like any other.

To replace a value or a label everywhere, a pass sets its `alias`. A `Census` then brings the whole graph up to date.
"""

from dataclasses import dataclass, field
from typing import Any, Self

from transforms.ir import nodes as n
from twolevel.binding import Names
from twolevel.errors import Position
from twolevel.primitives import INL, INR, PAIR, PRIMITIVES, Primitive


class Replaceable:
    __slots__ = ("alias", "name", "uses")

    def __init__(self, name: str) -> None:
        self.name = name
        self.uses = 0
        self.alias: Self | None = None

    def find(self) -> Self:
        root = at = self
        while root.alias:
            root = root.alias
        while at.alias:
            at.alias, at = root, at.alias
        return root

    def become(self, other: Self) -> None:
        other.uses += self.uses
        self.alias = other


class Value(Replaceable):
    __slots__ = ("source",)

    def __init__(self, name: str, source: "n.Constant | Step | Routine | None" = None) -> None:
        self.name = name
        self.uses = 0
        self.alias = None
        self.source = source


class Node(Replaceable):
    """A block; or, with no exit, a function's return."""

    __slots__ = ("entries", "exit", "parameters", "steps")

    def __init__(self, name: str, parameters: list[Value]) -> None:
        super().__init__(name)
        self.parameters = parameters
        self.steps: list[Step | Group] = []
        self.exit: Exit = RETURNED
        self.entries: list[Node] = []


@dataclass(slots=True, eq=False)
class Exit:
    """`atoms` and `labels` are in the order of `nodes.atoms` and `nodes.targets`."""

    kind: type
    atoms: list[Value]
    labels: list[Node]
    position: Position | None = None
    detail: Any = None  # a level, an operation, a switch's constants, or each clause's operation and whether it resumes


RETURNED = Exit(n.Return, [], [])


@dataclass(slots=True, eq=False)
class Step:
    target: Value
    operator: Primitive
    operands: list[Value]
    position: Position | None
    removable: bool = False
    dead: bool = False


@dataclass(slots=True, eq=False)
class Routine:
    """A function. Its parameters are its entry's."""

    value: Value
    entry: Node
    position: Position | None
    returns: Node = field(default_factory=lambda: Node("", [Value("")]))
    merged: bool = False  # its blocks are another's now

    def merge(self, label: Node) -> None:
        self.merged = True
        self.returns.become(label)


Group = list[Routine]


@dataclass
class Graph:
    main: Routine
    names: Names

    def value(self, hint: str) -> Value:
        return Value(self.names.fresh(hint))


def constant(value: object) -> Value:
    return Value("", n.Constant(value))


ARITHMETIC = frozenset(["+", "-", "*", "/", "mod"])
_SAFE_ON_INTEGERS = frozenset(PRIMITIVES[name].name for name in ("+", "-", "*", "<", "<=", ">", ">=", "=", "<>"))
_SAFE = frozenset(each.name for each in (PAIR, INL, INR, n.NEW, n.GET, n.PAYLOAD))


def _is_integer(value: Value) -> bool:
    source = value.source
    if isinstance(source, Step):
        return source.operator.name in ARITHMETIC and n.is_standard(source.operator)
    return isinstance(source, n.Constant) and type(source.value) is int


def is_removable(step: Step) -> bool:
    """Whether it has no effect, and cannot fail."""
    if not n.is_standard(step.operator):
        return step.operator.pure
    name = step.operator.name
    return name in _SAFE or (name in _SAFE_ON_INTEGERS and all(map(_is_integer, step.operands)))


class Census:
    """What is reachable, with aliases resolved and uses counted. With `sweep`, what nothing uses is dropped."""

    def __init__(self, graph: Graph, sweep: bool = True) -> None:
        self.graph = graph
        self.blocks: dict[Routine, list[Node]] = {}  # a function comes after the one that makes it
        self.calls: dict[Value, list[Node]] = {}  # the blocks that end in a call of it
        self.owner: dict[Node, Routine] = {}
        self.groups: dict[Routine, Group] = {}
        self.kinds: set[object] = set()  # of the exits; and the operator that makes cells, if it occurs
        self._sweep = sweep
        self._waiting = [graph.main]
        while self._waiting:
            self._routine(self._waiting.pop())
        for block in self.owner:
            if block.steps:
                block.steps = [kept for step in block.steps if (kept := self._kept(step))]

    def _kept(self, step: Step | Group) -> Step | Group | None:
        if isinstance(step, list):
            group = [routine for routine in step if routine in self.blocks]
            self.groups |= dict.fromkeys(group, group)
            return group
        return None if step.dead or (step.removable and not step.target.uses) else step

    def _use(self, atoms: list[Value]) -> None:
        for value in (pending := atoms[:]):
            value.uses += 1
            if value.uses == 1 and self._sweep:
                if type(source := value.source) is Routine:
                    self._waiting.append(source)
                elif type(source) is Step and source.removable:
                    pending += source.operands

    def _routine(self, routine: Routine) -> None:
        owner, blocks, stack = self.owner, self.blocks.setdefault(routine, []), [routine.entry]
        routine.entry.uses, routine.entry.entries, routine.returns.uses = 1, [], 0
        owner[routine.entry] = routine
        while stack:
            blocks.append(block := stack.pop())
            for value in block.parameters:
                value.uses = 0
            for step in block.steps:
                self._step(step)
            exit = block.exit
            exit.atoms = [value.find() if value.alias else value for value in exit.atoms]
            exit.labels = [label.find() if label.alias else label for label in exit.labels]
            self._use(exit.atoms)
            self.kinds.add(exit.kind)
            if exit.kind is n.Call:
                self.calls.setdefault(exit.atoms[0], []).append(block)
            for label in reversed(exit.labels):
                if label.exit is RETURNED:
                    label.uses += 1
                elif label in owner:
                    label.uses += 1
                    label.entries.append(block)
                else:
                    owner[label], label.uses, label.entries = routine, 1, [block]
                    stack.append(label)

    def _step(self, step: Step | Group) -> None:
        if isinstance(step, list):
            for routine in step:
                routine.value.uses = 0
                if not (self._sweep or routine.merged):
                    self._waiting.append(routine)
        elif not step.dead:
            step.target.uses = 0
            step.operands = [value.find() if value.alias else value for value in step.operands]
            step.removable = self._sweep and is_removable(step)
            if not step.removable:
                self._use(step.operands)
            if step.operator is n.NEW:
                self.kinds.add(n.NEW)

    def known_calls(self, routine: Routine) -> list[Node]:
        """Those that give it as many arguments as it takes."""
        arity = len(routine.entry.parameters) + 1
        return [block for block in self.calls.get(routine.value, ()) if len(block.exit.atoms) == arity]
