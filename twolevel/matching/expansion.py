"""A match as core terms: switches of one level, projections, and a local function for whatever is reached twice.

Each guard and each body is written once. Where the decision tree would be too large, the arms are tried in two
halves, one after the other; and a single arm that is too large is tried from left to right.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from twolevel import syntax as s
from twolevel.datatypes import View
from twolevel.errors import Position
from twolevel.lowering.building import lets
from twolevel.matching import patterns as p
from twolevel.matching.patterns import Head
from twolevel.matching.trees import Failure, Leaf, Node, Occurrence, Test, TooLarge, Tree, projections, unlinked
from twolevel.primitives import UNMATCHED
from twolevel.term import Term, walk
from twolevel.traversal import Task, run

Fresh = Callable[[str], str]
OTHER_TYPE = "_else"  # names the last arm of a switch. It is also there for values of another type, so gets no warning


def expand_match(subject: Term, arms: Sequence[p.Arm], fresh: Fresh, at: Position | None) -> Term:
    value = s.Var(fresh("v"))  # a copy, since a guard may assign the subject's variable
    return s.StrictLet(value.name, subject, _tried(arms, value, s.Prim(UNMATCHED, (value,), position=at), fresh))


def _tried(arms: Sequence[p.Arm], value: s.Var, failure: Term, fresh: Fresh) -> Term:
    """`failure` is small, and may be copied."""
    try:
        return _TreeWriter(Tree(arms), value, failure, fresh).term()
    except TooLarge:
        if len(arms) == 1:
            (arm,) = arms
            return run(_in_turn(arm.pattern, value, _guarded(arm, failure), failure, arm.variables, fresh))
    middle = len(arms) // 2
    later = _tried(arms[middle:], value, failure, fresh)
    return _shared(later, (), fresh, lambda go_on: _tried(arms[:middle], value, go_on, fresh))


def _call(function: str, arguments: Sequence[Term] = ()) -> Term:
    return s.application(s.Var(function), arguments)


def _shared(code: Term, parameters: Sequence[str], fresh: Fresh, use: Callable[[Term], Term]) -> Term:
    """Give `use` a call that stands for the code."""
    join = fresh("j")
    return s.Let(join, s.abstraction(parameters, code), use(_call(join, list(map(s.Var, parameters)))))


def _guarded(arm: p.Arm, otherwise: Term) -> Term:
    return s.If(arm.guard, arm.body, otherwise) if arm.guard else arm.body


def _switch(value: s.Var, cases: Sequence[tuple[Head, Term]], default: Term, fresh: Fresh) -> Term:
    heads = [head.value if isinstance(head, p.ConstantPattern) else head.constructor for head, _ in cases]
    if not isinstance(heads[0], View):
        return s.Switch(value, tuple(heads), tuple(branch for _, branch in cases), fresh(OTHER_TYPE), default)
    for view, (_, branch) in reversed(list(zip(heads, cases, strict=True))):
        assert isinstance(view, View)
        default = s.If(s.Prim(view.test, (value,)), branch, default)
    return default


def _in_turn(
    pattern: p.Pattern, part: Term, success: Term, failure: Term, names: Sequence[str], fresh: Fresh
) -> Task[Term]:
    """Match one pattern by backtracking, in code that is linear in it."""
    if isinstance(pattern, p.Wildcard | p.Slot):
        return s.Let(names[pattern.index], part, success) if isinstance(pattern, p.Slot) else success
    value = s.Var(fresh("v"))
    if isinstance(pattern, p.AsPattern):
        for inner in p.subpatterns(pattern):
            success = yield _in_turn(inner, value, success, failure, names, fresh)
        return s.Let(value.name, part, success)
    if isinstance(pattern, Head):
        fields = projections(pattern.constructor) if isinstance(pattern, p.ConstructorPattern) else ()
        for project, inner in reversed(list(zip(fields, p.subpatterns(pattern), strict=True))):
            success = yield _in_turn(inner, s.Prim(project, (value,)), success, failure, names, fresh)
        return s.Let(value.name, part, _switch(value, [(pattern, success)], failure, fresh))
    *earlier, last = p.alternatives(pattern)
    bound = list({names[each.index]: None for each in walk(last) if isinstance(each, p.Slot)})
    fits = _call(join := fresh("j"), list(map(s.Var, bound)))
    code = yield _in_turn(last, value, fits, failure, names, fresh)
    for alternative in reversed(earlier):
        rest = fresh("j")
        tried = yield _in_turn(alternative, value, fits, _call(rest), names, fresh)
        code = s.Let(rest, s.abstraction((), code), tried)
    return s.Let(value.name, part, s.Let(join, s.abstraction(bound, success), code))


class _Join(NamedTuple):
    name: str
    parameters: Sequence[str]
    body: Term


class _TreeWriter:
    """A part of the subject gets a variable where it is tested. Its fields are projected from that, where needed."""

    def __init__(self, tree: Tree, value: s.Var, failure: Term, fresh: Fresh) -> None:
        self.tree = tree
        self.failure = failure
        self.fresh = fresh
        self.variables: dict[Occurrence, s.Var] = {tree.subject: value}
        self.joins: dict[Node | int, _Join] = {}  # of nodes and of arms, each after those that it calls
        self.entries: Counter[int] = Counter()  # the places at which each arm is chosen
        for node, references in tree.references.items():
            if isinstance(node, Leaf):
                self.entries[node.rows[0].arm] += 1 if node.otherwise else references

    def term(self) -> Term:
        code = run(self.node(self.tree.root))
        for name, parameters, body in reversed(self.joins.values()):
            code = s.Let(name, s.abstraction(parameters, body), code)
        return code

    def variable(self, occurrence: Occurrence) -> s.Var:
        if occurrence not in self.variables:
            self.variables[occurrence] = s.Var(self.fresh("v"))
        return self.variables[occurrence]

    def part(self, occurrence: Occurrence) -> Term:
        if occurrence.parent is None or occurrence.projection is None:
            return self.variable(occurrence)
        return s.Prim(occurrence.projection, (self.variable(occurrence.parent),))

    def node(self, node: Node) -> Task[Term]:
        if isinstance(node, Failure):
            return self.failure
        code = self.leaf(node) if isinstance(node, Leaf) else self.test(node)
        if self.tree.references[node] == 1 or (isinstance(node, Leaf) and not node.otherwise):
            return (yield from code)
        if node not in self.joins:
            self.joins[node] = _Join(self.fresh("j"), self.needed(node), (yield code))
        name, parameters, _ = self.joins[node]
        self.tree.spend(len(parameters))
        return _call(name, list(map(s.Var, parameters)))

    def needed(self, node: Leaf | Test) -> list[str]:
        """The variables that its code projects from, and does not bind."""
        parts = [occurrence for row in node.rows for occurrence, _ in row.tests]
        parts += [binding.occurrence for row in node.rows for binding in unlinked(row.bindings)]
        self.tree.spend(len(parts))
        parents = {part.parent: None for part in parts if part.parent and part.parent is not self.tree.subject}
        return [self.variable(parent).name for parent in parents]

    def test(self, test: Test) -> Task[Term]:
        value = self.variable(test.occurrence)
        cases = []
        for head, node in test.cases:
            cases.append((head, (yield self.node(node))))
        switch = _switch(value, cases, (yield self.node(test.default)), self.fresh)
        return s.Let(value.name, self.part(test.occurrence), switch) if test.occurrence.parent else switch

    def leaf(self, leaf: Leaf) -> Task[Term]:
        row = leaf.rows[0]
        arm = self.tree.arms[row.arm]
        self.tree.spend(len(arm.variables))
        parts = {binding.slot: self.part(binding.occurrence) for binding in unlinked(row.bindings)}
        values = [parts[slot] for slot in range(len(parts))]
        # What follows a false guard is a function made out here, where the arm's names capture nothing.
        otherwise = [s.abstraction((), (yield self.node(leaf.otherwise)))] if leaf.otherwise else []
        if row.arm not in self.joins:
            go_on = [self.fresh("j") for _ in otherwise]
            join = _Join("", [*go_on, *arm.variables], _guarded(arm, _call(go_on[0]) if go_on else self.failure))
            if self.entries[row.arm] == 1:
                return lets(zip(join.parameters, [*otherwise, *values], strict=True), join.body)
            self.joins[row.arm] = join._replace(name=self.fresh("j"))
        return _call(self.joins[row.arm].name, [*otherwise, *values])
