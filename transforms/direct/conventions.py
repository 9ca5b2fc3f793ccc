"""How each group takes its continuation, if it does. A guess here is safe: `returning.py` refutes a wrong one."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from transforms.direct.groups import Group, Groups, Member, leaves
from transforms.flow import Values
from transforms.onepass.selective.analysis import RESULT
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term
from twolevel.traversal import descend

_GENERATED_CONTINUATION, GENERATED_VALUE = re.compile(r"k\d*"), re.compile(r"v\d*")
_NEVER_RETURN = ("error", "%error", "%violation", "errorf", "eopl:error", "assertion-violation", "exit")  # in Scheme


def never_returns(term: Term) -> bool:
    if isinstance(term, s.Prim):
        return not term.operator.returns
    return isinstance(term, n.HostCall) and isinstance(term.function, s.Var) and term.function.name in _NEVER_RETURN


def is_named_continuation(item: Term | str) -> bool:
    """Whether a parameter, or a variable, has a name that `onepass` gives to continuations."""
    name = item.name if isinstance(item, s.Var) else item
    return isinstance(name, str) and bool(_GENERATED_CONTINUATION.fullmatch(name))


def is_identity(term: Term) -> bool:
    if isinstance(term, n.Procedure) and term.variadic:  # it makes a list
        return False
    return isinstance(term, s.Function) and isinstance(term.body, s.Var) and term.parameters == (term.body.name,)


class Convention(NamedTuple):
    last: bool
    fails: bool = False  # a failure continuation follows the continuation

    def place(self, member: Member) -> int:
        return len(member.items) - 1 - self.fails if self.last else 0

    def places(self, member: Member) -> range:
        return range(self.place(member), self.place(member) + 1 + self.fails)


class Conventions:
    def __init__(self, groups: Groups, last: bool, is_scheme: bool, by_name_only: bool) -> None:
        self.groups = groups
        self.plain = Convention(last)
        self.is_scheme = is_scheme
        self.takes_thunks = True  # a continuation may have no parameter
        self.by_name_only = by_name_only  # the runtime of onepass is there, so names are known to tell
        self.fixed = set(map(Values.find, groups.meetings.direct))
        bodies = [each.rest for group in groups.by_class.values() for each in group.functions]
        self.tail_calls = {id(leaf) for body in bodies for leaf in leaves(body)}
        calls = [each for group in groups.by_class.values() for each in group.calls if each.items]
        self._arguments = {id(each.items[self.plain.place(each)]) for each in calls if id(each.term) in self.tail_calls}
        taking = {group for group in groups.by_class.values() if self.fits(group, self.plain) and self.is_named(group)}
        heads = [each.rest for group in groups.by_class.values() for each in group.calls]
        heads += [each.items[self.plain.place(each)] for each in calls if each.group in taking]
        self._continued = {each.name for each in heads if isinstance(each, s.Var)}
        self._first_parameters = {each.items[0] for group in taking for each in group.functions}
        self.continuing = {group.values for group in groups.by_class.values() if self._continues(group)}
        self.required: dict[Group, None] = {}
        self._given_to_unknown: set[Values] = set()
        self.evident = {group for group in groups.by_class.values() if self._is_evident(group)}
        self.single: set[Group] = set()  # refuted with a failure continuation
        self.refuted: set[Group] = set()

    def require(self, groups: Iterable[Group]) -> None:
        """These are known to be in CPS."""
        self.required = dict.fromkeys(groups)
        unknown = [self.groups.by_class.get(values.find()) for values in self.groups.meetings.free.values()]
        for group in (*self.required, *unknown):
            if group and self.fits(group, self.plain):
                self._given_to_unknown |= self.continuations(group, self.plain)

    def fits(self, group: Group, convention: Convention) -> bool:
        """Whether each member has room for the continuations."""
        return group.values not in self.fixed and all(
            len(each.items) > convention.fails + each.spreads and not (each.spreads and convention.last)
            for each in group.members
        )

    def continuations(self, group: Group, convention: Convention) -> set[Values]:
        return {each.values(index) for each in group.members for index in convention.places(each)}

    def shape(self, continuation: Values) -> tuple[int, ...] | None:
        """How the continuation is given its values, unless that varies."""
        group = self.groups.by_class.get(continuation)
        if group is None or self.by_name_only:
            return (1,)
        members = group.calls or [each for each in group.functions if not each.spreads][:1]
        shapes = {None if each.spreads else each.shape for each in members} or {(1,)}
        if not self.is_scheme and shapes <= {(0,), (1,)} and all(each.shape != (0,) for each in group.functions):
            return (1,)  # `k ()` returns unit
        return shapes.pop() if len(shapes) == 1 else None

    def is_named(self, group: Group) -> bool:
        return all(is_named_continuation(each.items[self.plain.place(each)]) for each in group.functions)

    def _continues(self, group: Group) -> bool:
        """Whether a tail call is given a lambda of the group that ends by calling another, as `λv. k (n * v)` does."""
        member = self.groups.member
        given = (each for each in group.functions if each.items and id(each.term) in self._arguments)
        ends = (member.get(id(leaf)) for each in given for leaf in leaves(each.rest))
        return any(end and end.group is group and not isinstance(end.term, s.Function) for end in ends)

    def _is_evident(self, group: Group) -> bool:
        """Whether it is so plainly in CPS that a shift is a better reading than a function that takes a function."""
        if not (group.functions and self.fits(group, self.plain)):
            return False
        given = [each.items[self.plain.place(each)] for each in group.calls]
        if self.is_scheme and not self.plain.last:
            used = any(each.items[0] in self._continued for each in group.functions)
            made = [isinstance(each, s.Function) for each in given]
            named = all(flag or is_named_continuation(each) for flag, each in zip(made, given, strict=True))
            handed_on = any(isinstance(each, s.Var) and each.name in self._first_parameters for each in given) and named
            if self.is_named(group) and (self.by_name_only or named) and (used or any(made) or handed_on):
                return True
        has_data = all(len(each.items) > 1 for each in group.functions)
        continued = bool(self.continuations(group, self.plain) & self.continuing)
        delimited = self.plain.last and not self.is_scheme and any(map(is_identity, given))
        return has_data and not self.by_name_only and (continued or delimited)

    def _is_thunk(self, values: Values) -> bool:
        group = self.groups.by_class.get(values)
        return group is not None and any(not each.items for each in group.members)

    def is_plausible(self, group: Group) -> bool:
        if not self.fits(group, self.plain) or (self.by_name_only and group.functions and group not in self.evident):
            return False
        classes = {each.values(self.plain.place(each)) for each in group.functions or group.calls}
        if not all(
            each in self.groups.by_class or each in self._given_to_unknown or each in self.fixed for each in classes
        ):
            return False
        if not self.takes_thunks and any(map(self._is_thunk, classes)):
            return False
        ends = (leaf for each in group.functions for leaf in leaves(each.rest))
        member = self.groups.member
        return group in self.evident or all(
            never_returns(end) or (id(end) in member and not isinstance(end, s.Function)) for end in ends
        )

    def _succeeds_or_fails(self, group: Group, plausible: set[Group]) -> bool:
        both = Convention(self.plain.last, fails=True)
        if self.by_name_only or group in self.single or not self.fits(group, both):
            return False
        if any(len(each.items) < 3 for each in group.members):  # more likely it chooses between two functions
            return False
        others = [self.groups.by_class.get(each) for each in self.continuations(group, both)]
        return all(
            other and other not in plausible and all(id(call.term) in self.tail_calls for call in other.calls)
            for other in others
        ) and any(other and other.calls for other in others)

    def chosen(self) -> dict[Group, Convention]:
        """A group cannot both take a continuation and be one. That with more parameters wins, and then the outer."""
        everything = self.groups.by_class.values()
        possible = [
            group for group in everything if group.members and group not in self.refuted and self.is_plausible(group)
        ]
        passed = {values for group in possible for values in self.continuations(group, self.plain)}
        possible.sort(
            key=lambda g: (-len(g.members[0].items), not (g.functions and self.is_named(g)), g.values in passed)
        )
        result: dict[Group, Convention] = {}
        continuations: set[Values] = set()
        plausible = set(possible)
        for group in [*self.required, *possible]:
            if group in result or not self.fits(group, self.plain):
                continue
            convention = Convention(self.plain.last, self._succeeds_or_fails(group, plausible))
            classes = self.continuations(group, convention)
            taken = any(self.groups.by_class.get(each) in result or each is group.values for each in classes)
            if group in self.required or not (taken or group.values in continuations):
                result[group] = convention
                continuations |= classes
        return result

    def exchanged(self, groups: Iterable[Group], in_cps: bool) -> list[Group]:
        """The groups, and those of the functions that their unknown members may be given, or may give."""
        by_class, seen = self.groups.by_class, set()

        def parts(values: Values) -> list[Values]:
            if (values := values.find()) in seen:
                return []
            seen.add(values)
            group = by_class.get(values)
            if not (in_cps and group and self.fits(group, self.plain)):
                return [part for key, part in values.parts.items() if not (in_cps and (key == RESULT or group))]
            items = [
                (each.values(i), i == self.plain.place(each)) for each in group.members for i in range(len(each.items))
            ]
            return [item[0] if is_continuation else item for item, is_continuation in items]

        found = (values.find() for group in groups for values in descend(group.values, parts))
        return [by_class[values] for values in dict.fromkeys(found) if values in by_class]
