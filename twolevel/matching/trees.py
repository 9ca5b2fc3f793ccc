"""From the arms of a match to a decision tree, after Maranget's *Compiling Pattern Matching to Good Decision Trees*.

A *row* is an arm with the tests that it still needs. Each node makes a test that the first row needs, and goes on with
the rows that agree with the outcome. Equal lists of rows share one node, which spares most trees from growing
exponentially. For the others there is a budget.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from twolevel.datatypes import Representation, View, projection
from twolevel.matching import patterns as p
from twolevel.matching.patterns import Head
from twolevel.primitives import PAIR, Primitive, Standard
from twolevel.term import size
from twolevel.traversal import Task, descend, run
from twolevel.values import switch_key

# In rows and tests that are looked at, for each node of the patterns.
WORK_PER_NODE = 40
WORK_AT_LEAST = 20_000


class TooLarge(Exception):
    """The tree is past the budget."""


@dataclass(eq=False)
class Occurrence:
    """A part of the subject: the subject itself, or a field of another part."""

    parent: "Occurrence | None" = None
    projection: Primitive | None = None
    fields: dict[Hashable, list["Occurrence"]] = field(default_factory=dict)  # for each constructor that is tested for

    def fields_under(self, head: Head) -> list["Occurrence"]:
        if isinstance(head, p.ConstantPattern):
            return []
        if head.constructor not in self.fields:
            self.fields[head.constructor] = [Occurrence(self, each) for each in projections(head.constructor)]
        return self.fields[head.constructor]


def projections(constructor: Standard | View) -> Sequence[Primitive]:
    if isinstance(constructor, View):
        return constructor.projections
    return [projection(constructor, index) for index in range(constructor.arity)]


@dataclass(eq=False)
class Binding:
    """A linked list of slots, each with the part that it names."""

    slot: int
    occurrence: Occurrence
    earlier: "Binding | None"


def unlinked(binding: Binding | None) -> Iterator[Binding]:
    while binding:
        yield binding
        binding = binding.earlier


class Row(NamedTuple):
    arm: int
    tests: tuple[tuple[Occurrence, p.Pattern], ...]
    bindings: Binding | None


@dataclass(eq=False)
class Failure:
    """No arm fits."""


@dataclass(eq=False)
class Leaf:
    """The first row's pattern fits. `otherwise` is for when its guard is false."""

    rows: list[Row]
    otherwise: "Node | None"


@dataclass(eq=False)
class Test:
    rows: list[Row]
    occurrence: Occurrence
    cases: list[tuple[Head, "Node"]]
    default: "Node"


Node = Failure | Leaf | Test


def key_of(head: Head) -> Hashable:
    return switch_key(head.value) if isinstance(head, p.ConstantPattern) else head.constructor


def family_of(pattern: p.Pattern) -> Representation | None:
    """Two different heads exclude each other only if they are of one family."""
    constructor = pattern.constructor if isinstance(pattern, p.ConstructorPattern) else None
    return constructor.representation if isinstance(constructor, View) else None


class Tree:
    """`references` counts the ways into each node. Building it raises `TooLarge` past the budget."""

    def __init__(self, arms: Sequence[p.Arm]) -> None:
        self.arms = arms
        self.budget = WORK_AT_LEAST + WORK_PER_NODE * sum(size(arm.pattern) for arm in arms)
        self.subject = Occurrence()
        self.references: Counter[Node] = Counter()
        self._nodes: dict[Hashable, Node] = {}
        self._bindings: dict[tuple[int, Occurrence, Binding | None], Binding] = {}
        rows = [self.with_tests(Row(n, (), None), [(self.subject, arm.pattern)]) for n, arm in enumerate(arms)]
        self.root: Node = run(self.node(rows))

    def spend(self, work: int) -> None:
        self.budget -= work
        if self.budget < 0:
            raise TooLarge

    def with_tests(self, row: Row, more: Sequence[tuple[Occurrence, p.Pattern]]) -> Row:
        """A wildcard needs no test, and a name only a binding."""
        self.spend(1 + len(row.tests) + len(more))
        tests = []
        bindings = row.bindings
        parts = [(at, part) for at, whole in more for part in descend(whole, _without_alias)]
        for occurrence, pattern in parts:
            if isinstance(pattern, p.Slot):
                key = pattern.index, occurrence, bindings
                bindings = self._bindings.setdefault(key, Binding(*key))
            elif not isinstance(pattern, p.Wildcard | p.AsPattern):
                tests.append((occurrence, pattern))
        return Row(row.arm, (*tests, *row.tests), bindings)

    def node(self, given: list[Row]) -> Task[Node]:
        rows: dict[Hashable, Row] = {}
        for row in given:
            self.spend(1 + len(row.tests))
            rows.setdefault((row.arm, row.bindings, *[(at, id(pattern)) for at, pattern in row.tests]), row)
            if not row.tests and self.arms[row.arm].guard is None:  # it is sure to fit, so no later row matters
                break
        if (key := tuple(rows)) not in self._nodes:
            self._nodes[key] = yield self.new_node(list(rows.values()))
        self.references[self._nodes[key]] += 1
        return self._nodes[key]

    def new_node(self, rows: list[Row]) -> Task[Node]:
        if not rows:
            return Failure()
        first = rows[0]
        if not first.tests:
            # The arm's other rows go too, so that its guard runs at most once.
            later = [row for row in rows if row.arm != first.arm]
            return Leaf(rows, (yield self.node(later)) if self.arms[first.arm].guard else None)
        # Taking the tuples apart first lets the rows that test different fields of them share nodes.
        occurrence, _ = next((each for each in first.tests if _is_pair(each[1])), first.tests[0])
        split = [part for row in rows for part in self.split(row, occurrence)]
        if split[0][1] is None:  # its first alternative needs no test here
            node: Node = yield self.new_node([self.joined(row, occurrence, head) for row, head in split])
            return node
        return (yield from self.test(rows, occurrence, split))

    def split(self, row: Row, occurrence: Occurrence) -> list[tuple[Row, Head | None]]:
        """A row for each alternative at the occurrence, with no test there; and what that test was."""
        found: list[tuple[Row, Head | None]] = []
        waiting = [row]
        while waiting:
            row = waiting.pop()
            pattern = next((pattern for at, pattern in row.tests if at is occurrence), None)
            rest = (
                row._replace(tests=tuple(each for each in row.tests if each[0] is not occurrence)) if pattern else row
            )
            if pattern is None or isinstance(pattern, Head):
                found.append((rest, pattern))
            else:
                waiting += [self.with_tests(rest, [(occurrence, each)]) for each in reversed(p.alternatives(pattern))]
        return found

    def joined(self, row: Row, occurrence: Occurrence, head: Head | None) -> Row:
        return self.with_tests(row, [(occurrence, head)]) if head else row

    def test(self, rows: list[Row], occurrence: Occurrence, split: list[tuple[Row, Head | None]]) -> Task[Node]:
        family = family_of(split[0][1] or p.Wildcard())
        branches: dict[Hashable, tuple[Head, list[Row]]] = {}
        default: list[Row] = []
        for row, head in split:
            if head is None or family_of(head) is not family:  # it agrees with every outcome
                self.spend(len(branches))
                undecided = self.joined(row, occurrence, head)
                for agreeing in (default, *[each for _, each in branches.values()]):
                    agreeing.append(undecided)
                continue
            if key_of(head) not in branches:
                self.spend(len(default))
                branches[key_of(head)] = head, default[:]
            fields = list(zip(occurrence.fields_under(head), p.subpatterns(head), strict=True))
            branches[key_of(head)][1].append(self.with_tests(row, fields))
        cases = []
        for head, agreeing in branches.values():
            cases.append((head, (yield self.node(agreeing))))
        return Test(rows, occurrence, cases, (yield self.node(default)))


def _without_alias(pattern: p.Pattern) -> tuple[p.Pattern, ...]:
    return p.subpatterns(pattern) if isinstance(pattern, p.AsPattern) else ()


def _is_pair(pattern: p.Pattern) -> bool:
    return isinstance(pattern, p.ConstructorPattern) and pattern.constructor is PAIR
