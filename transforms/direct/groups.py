"""The functions and calls of a term, in the groups that the flow analysis makes of them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from transforms.analysis.flow import Values
from transforms.analysis.variables import use_counts
from transforms.direct.analysis import CallAnalysis
from transforms.direct.reading import Group, Member
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.scope.assignments import assigned_names
from twolevel.term import Term, children
from twolevel.traversal import descend

AnyCall = s.App | s.MultiApp | n.Apply


class Layout(NamedTuple):
    """What is assumed of the whole term."""

    last: bool  # or else a continuation comes first
    most_levels: int | None = 1  # that may count as one
    is_computation: bool = False  # the term is `λk. ...`


class Groups:
    """`hidden` has values of top-level definitions. They count for the flow of values alone."""

    def __init__(self, term: Term, analysis: CallAnalysis, layout: Layout, hidden: Sequence[Term] = ()) -> None:
        self.term = term
        self.analysis = analysis
        self.layout = layout
        unseen = set(map(id, hidden))
        self.parts = list(descend(term, lambda part: () if id(part) in unseen else children(part)))
        statements = term.statements if isinstance(term, n.Program) else [term]
        self.statements = [each for each in statements if unseen.isdisjoint(map(id, children(each)))]
        self.fixed = set(map(Values.find, analysis.direct))
        self.by_class: dict[Values, Group] = {}
        self.functions: dict[int, Member[str]] = {}
        self.calls: dict[int, Member[Term]] = {}
        self.assigned = assigned_names(self.parts)

        functions = [part for part in self.parts if isinstance(part, s.Function)]
        calls = [part for part in self.parts if isinstance(part, AnyCall)]
        lets = [part for part in self.parts if isinstance(part, s.Let)]
        self.let_bound = {let.name: let.value for let in lets if isinstance(let.value, s.Function | s.Var)}
        self._caller = {id(call.function): call for call in calls}
        self._levels = self._common_levels(functions, calls)
        self._add_calls(calls)
        self.uses = use_counts(self.parts)
        self.unused = {id(value) for name, value in self.let_bound.items() if name not in self.uses}
        self.used_as_data = set(self.uses - use_counts(self._continuation_places()))
        others = use_counts(call.rest for call in self.calls.values() if len(call.items) != 1)
        self._unary = {name for part in functions for name in part.parameters} | self.let_bound.keys()
        self._unary -= self.used_as_data | others.keys()
        self.joins = {id(value) for name, value in self.let_bound.items() if name in self._unary}
        self._add_functions(functions)

    def __iter__(self) -> Iterator[Group]:
        return iter(self.by_class.values())

    def of(self, values: Values) -> Group | None:
        return self.by_class.get(values.find())

    def may_be_continuation(self, item: Term | str) -> bool:
        """Whether a parameter, or a variable, is only called with one value, and passed where a continuation goes."""
        name = item.name if isinstance(item, s.Var) else item
        return isinstance(name, str) and name in self._unary

    def _continuation_places(self) -> list[Term]:
        found: list[Term] = list(self.let_bound.values())
        for call in self.calls.values():
            number = 2 if len(call.items) > 2 else 1  # there may be a failure continuation
            found += call.rest, *(call.items[-number:] if self.layout.last else call.items[:number])
        return found

    def _common_levels(self, functions: list[s.Function], calls: list[AnyCall]) -> dict[Values, int]:
        """For each class, how many lambdas in a row all its functions have, and arguments in a row all its calls."""
        in_a_row: dict[int, int] = {}
        for function in reversed(functions):
            in_a_row[id(function)] = 1 + (in_a_row[id(function.body)] if isinstance(function.body, s.Function) else 0)
        for call in calls:
            in_a_row[id(call)] = 1 + (in_a_row[id(self._caller[id(call)])] if id(call) in self._caller else 0)
        if self.layout.is_computation:
            in_a_row[id(self.term)] = 1
        common: dict[Values, int] = {}
        for part in (*functions, *calls):
            values = self.analysis.of(part)
            common[values] = min(common.get(values, self.layout.most_levels or len(self.parts)), in_a_row[id(part)])
        return {values: 1 if values in self.fixed else number for values, number in common.items()}

    def _group(self, part: Term) -> Group:
        values = self.analysis.of(part)
        return self.by_class.get(values) or self.by_class.setdefault(values, Group(values))

    def _add_calls(self, calls: list[AnyCall]) -> None:
        members = []
        taken: set[int] = set()
        for first in reversed(calls):  # so a callee comes before its call
            if id(first) not in taken:
                row = [first]
                while len(row) < self._levels[self.analysis.of(first)]:
                    row.append(self._caller[id(row[-1])])
                taken.update(map(id, row))
                members.append(row)
        for row in reversed(members):
            shape = tuple(len(each.arguments) for each in row)
            items = tuple(argument for each in row for argument in each.arguments)
            member = Member(row[-1], self._group(row[0]), shape, items, row[0].function, row[0])
            member.group.calls.append(member)
            self.calls[id(member.term)] = member

    def _add_functions(self, functions: list[s.Function]) -> None:
        place = -1 if self.layout.last else 0
        passed = {call.values(place % len(call.items)) for call in self.calls.values() if call.items}
        taken: set[int] = set()
        for first in (each for each in functions if id(each) not in taken):
            group = self._group(first)
            if not group.calls and group.values in passed and self._levels[group.values] % 2 == 1:
                self._levels[group.values] = 1  # no call says so, but it is λv. λx. λk. M
            row = [first]
            while len(row) < self._levels[group.values] and isinstance(inner := row[-1].body, s.Function):
                row.append(inner)
            taken.update(map(id, row))
            shape = tuple(len(each.parameters) for each in row)
            items = tuple(name for each in row for name in each.parameters)
            self.functions[id(first)] = Member(first, group, shape, items, row[-1].body, first)
            group.functions.append(self.functions[id(first)])
