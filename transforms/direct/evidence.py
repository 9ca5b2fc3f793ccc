"""What each group's own functions and calls say about whether it takes a continuation. `roles.py` weighs it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from transforms.analysis.flow import Values
from transforms.analysis.tails import leaves, never_returns
from transforms.direct.groups import Groups
from transforms.direct.reading import AnyMember, Convention, Group, Shape, is_identity
from twolevel import syntax as s


class Origin(NamedTuple):
    """What is known of where the term comes from."""

    is_scheme: bool = False
    is_generated: bool = False  # it is Scheme with the runtime of `onepass`
    by_name: bool = False
    has_totals: bool = False  # every function is in CPS but the total ones, and nothing shifts


class Survey(dict[Group, "Evidence"]):
    """The evidence for each group, and the facts about the whole term that it rests on."""

    def __init__(self, groups: Groups, origin: Origin) -> None:
        self.groups = groups
        self.origin = origin
        self.plain = Convention(groups.layout.last)
        self.tail_calls = {id(leaf) for each in groups.functions.values() for leaf in leaves(each.rest)}
        self.ends = self.tail_calls | {id(leaf) for statement in groups.statements for leaf in leaves(statement)}
        super().__init__({group: Evidence(group, self) for group in groups})

    def of(self, values: Values) -> "Evidence | None":
        group = self.groups.of(values)
        return self[group] if group else None


class Evidence:
    """The *item* of a function or a call is the parameter or argument that would be its continuation."""

    def __init__(self, group: Group, survey: Survey) -> None:
        self.group = group
        self.survey = survey
        self.groups = groups = survey.groups
        self.origin = survey.origin
        self.has_data = all(len(each.items) > 1 for each in group.functions or group.calls)
        self.tail_calls = sum(id(call.term) in survey.tail_calls for call in group.calls)
        self.calls_for_results = sum(id(call.term) not in survey.ends for call in group.calls)
        self.ends = [leaf for each in group.functions for leaf in leaves(each.rest)]
        self.fits = self.has_room(1)
        place = survey.plain.place
        self.classes = survey.plain.classes(group) if self.fits else set()  # of its items
        self.names = [each.items[place(each)] for each in group.functions] if self.fits else []
        self.given = [each.items[place(each)] for each in group.calls] if self.fits else []
        self.uses_item = any(name in groups.uses for name in self.names)
        self.is_given_identity = any(map(is_identity, self.given))

    def has_room(self, continuations: int) -> bool:
        last = self.groups.layout.last
        for member in self.group.members:
            if len(member.items) < continuations + member.spreads or (member.spreads and last):
                return False
            if self.origin.has_totals and len(member.shape) > 1 and member.shape[-1 if last else 0] != 1:
                return False  # the term is curried throughout, so a continuation comes by itself
        return self.group.values not in self.groups.fixed

    @cached_property
    def items(self) -> list["Evidence"]:
        """The evidence for the classes of its items, where they hold functions or are called."""
        return list(filter(None, map(self.survey.of, self.classes)))

    @cached_property
    def shape(self) -> Shape | None:
        """If it is a continuation: how it is given its values, unless that varies."""
        functions = self.group.functions
        members: Sequence[AnyMember] = self.group.calls or [each for each in functions if not each.spreads][:1]
        shapes = {None if each.spreads else each.shape for each in members} or {(1,)}
        if not self.origin.is_scheme and shapes <= {(0,), (1,)} and all(each.items for each in functions):
            return (1,)  # `k ()` returns unit
        return shapes.pop() if len(shapes) == 1 else None

    @cached_property
    def is_regular(self) -> bool:
        """Its item is used as `onepass` uses a continuation, and its calls could be passing one."""
        may_be_one = self.groups.may_be_continuation
        are_given = all(isinstance(k, s.Function) or may_be_one(k) for k in self.given)
        return self.fits and are_given and all(map(may_be_one, self.names))

    @cached_property
    def is_called_last(self) -> bool:
        return self.tail_calls == len(self.group.calls)

    @cached_property
    def is_extended(self) -> bool:
        """It is given a lambda that ends by calling another such item, as `λv. k (n * v)` does."""
        given = [
            k for call, k in zip(self.group.calls, self.given, strict=False) if id(call.term) in self.survey.tail_calls
        ]
        literals = filter(None, map(self.groups.functions.get, map(id, given)))
        ends = [(each, self.groups.calls.get(id(end))) for each in literals if each.items for end in leaves(each.rest)]
        return any(call and call.group is literal.group for literal, call in ends)

    @cached_property
    def is_evident(self) -> bool:
        """It is so plainly in CPS that a shift is a better reading than a function that takes a function."""
        if self.origin.is_generated or not (self.names and self.has_data):
            return False
        # Many a function takes a function first. In Scheme many take one last, too.
        is_usual = not self.origin.is_scheme if self.survey.plain.last else self.returns
        return self.is_extended or (is_usual and self.is_given_identity)

    @cached_property
    def returns(self) -> bool:
        return self.uses_item and bool(self.items) and all(item.is_called_last for item in self.items)

    @cached_property
    def is_plausible(self) -> bool:
        """Its functions end in calls, and do nothing with their item but call it and hand it on."""
        if not (self.fits and self.groups.used_as_data.isdisjoint(self.names)):
            return False
        if self.names and self.origin.has_totals and (self.calls_for_results or not self.uses_item):
            return False  # nothing shifts, so it is total
        if self.names and self.origin.is_generated and not self.is_regular:
            return False
        return self.is_evident or all(never_returns(end) or id(end) in self.groups.calls for end in self.ends)

    @cached_property
    def is_used_last(self) -> bool:
        """One that is only called for its result, or never, more likely takes a function than a continuation."""
        if not self.group.calls:
            return not any(id(each.term) in self.groups.unused for each in self.group.functions)
        is_last = self.calls_for_results < len(self.group.calls) or self.is_given_identity
        return is_last and not self.hands_on_for_result

    @cached_property
    def hands_on_for_result(self) -> bool:
        """As `map` hands its function on."""
        calls = zip(self.group.calls, self.given, strict=False)
        return any(id(call.term) not in self.survey.ends and isinstance(k, s.Var) for call, k in calls)

    @cached_property
    def is_join(self) -> bool:
        """Its functions take one value and are bound by lets, as join points are."""
        are_bound = all(id(each.term) in self.groups.joins for each in self.group.functions)
        return bool(self.names) and are_bound and not self.has_data and all(item.has_data for item in self.items)

    @cached_property
    def succeeds_or_fails(self) -> bool:
        """It takes two continuations. With no other parameter, it more likely chooses between two functions."""
        if self.origin.is_generated or self.origin.has_totals or not self.has_room(3):
            return False
        both = Convention(self.survey.plain.last, fails=True)
        names = [each.items[place] for each in self.group.functions for place in both.places(each)]
        items = list(map(self.survey.of, both.classes(self.group)))
        are_continuations = all(
            item and item.is_called_last and not (item.is_plausible and item.items) for item in items
        )
        return are_continuations and self.groups.used_as_data.isdisjoint(names)
