"""What each group's own functions and calls say about whether it takes a continuation. `roles.py` weighs it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from transforms.analysis.flow import Values
from transforms.analysis.tails import leaves, never_returns
from transforms.direct.groups import Groups
from transforms.direct.reading import AnyMember, Convention, Group, Shape, is_identity
from twolevel import syntax as s
from twolevel.term import Term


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
        self.result = next(leaves(groups.term))
        self.tail_calls = {id(leaf) for each in groups.functions.values() for leaf in leaves(each.rest)}
        self.ends = self.tail_calls | {id(leaf) for statement in groups.statements for leaf in leaves(statement)}
        self.joins = {id(value) for name, value in groups.let_bound.items() if groups.may_be_continuation(name)}
        self.extended: set[Group] = set()  # one of its lambdas ends by calling another: λv. k (n * v)
        for call in groups.calls.values():
            given = groups.functions.get(id(call.items[self.plain.place(call)])) if call.items else None
            if given and given.items and id(call.term) in self.tail_calls:
                ends = filter(None, [groups.calls.get(id(leaf)) for leaf in leaves(given.rest)])
                self.extended.update(end.group for end in ends if end.group is given.group)
        super().__init__({group: Evidence(group, self) for group in groups if group.members})

    def of(self, values: Values) -> "Evidence | None":
        group = self.groups.of(values)
        return self.get(group) if group else None


class Evidence:
    """The *item* of a function or a call is the parameter or argument that would be its continuation."""

    def __init__(self, group: Group, survey: Survey) -> None:
        self.group = group
        self.survey = survey
        self.origin = survey.origin
        self.has_data = all(len(each.items) > 1 for each in group.functions or group.calls)
        self.has_thunk = any(not each.items for each in group.members)
        self.tail_calls = sum(id(call.term) in survey.tail_calls for call in group.calls)
        self.calls_for_results = sum(id(call.term) not in survey.ends for call in group.calls)
        self.fits = self.has_room(1)
        place = survey.plain.place
        self.classes = survey.plain.classes(group) if self.fits else set()  # of its items
        self.names = [each.items[place(each)] for each in group.functions] if self.fits else []
        self.given = [each.items[place(each)] for each in group.calls] if self.fits else []

    def has_room(self, continuations: int) -> bool:
        groups = self.survey.groups
        last = groups.layout.last
        for member in self.group.members:
            if len(member.items) < continuations + member.spreads or (member.spreads and last):
                return False
            if groups.layout.most_levels == 2 and member.shape[-1 if last else 0] != 1:
                return False  # the term is curried throughout, so a continuation comes by itself
        return self.group.values not in groups.fixed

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
        may_be_one = self.survey.groups.may_be_continuation
        return all(map(may_be_one, self.names)) and all(isinstance(k, s.Function) or may_be_one(k) for k in self.given)

    @cached_property
    def only_continues(self) -> bool:
        """Its functions do nothing with their item but call it and hand it on."""
        if self.origin.by_name and any(item.has_thunk for item in self.items):
            return False  # by name, a function of no parameter is a suspension, and no continuation
        return self.survey.groups.used_as_data.isdisjoint(self.names)

    @cached_property
    def is_extended(self) -> bool:
        return any(item.group in self.survey.extended for item in self.items)

    @cached_property
    def uses_item(self) -> bool:
        return any(name in self.survey.groups.uses for name in self.names)

    @cached_property
    def is_result(self) -> bool:
        return self.has_data and any(each.term is self.survey.result for each in self.group.functions)

    @cached_property
    def ends_with_identity(self) -> bool:
        return any(map(is_identity, self.given))

    @cached_property
    def calls_item_last(self) -> bool:
        return all(item.tail_calls == len(item.group.calls) for item in self.items)

    @cached_property
    def ends(self) -> list[Term]:
        return [leaf for each in self.group.functions for leaf in leaves(each.rest)]

    @cached_property
    def is_evident(self) -> bool:
        """It is so plainly in CPS that a shift is a better reading than a function that takes a function."""
        if self.origin.is_generated or not (self.names and self.has_data):
            return False
        # Many a function takes a function first. In Scheme many take one last, too.
        is_usual = not self.origin.is_scheme if self.survey.plain.last else self.is_regular and self.calls_item_last
        return self.is_extended or (is_usual and self.ends_with_identity)

    @cached_property
    def is_plausible(self) -> bool:
        if not (self.fits and self.only_continues) or (self.origin.has_totals and self.is_total):
            return False
        if self.origin.is_generated and self.names and not (self.is_regular and self.uses_item):
            return False
        return self.is_evident or all(never_returns(end) or id(end) in self.survey.groups.calls for end in self.ends)

    @cached_property
    def is_total(self) -> bool:
        """With no shift, a function that is called for its result, or that drops its item, takes no continuation."""
        drops = not (self.uses_item or any(map(never_returns, self.ends)))
        return bool(self.names) and (self.calls_for_results > 0 or drops)

    @cached_property
    def may_be_generated(self) -> bool:
        """It may be what `onepass` makes of a function with a shift, which need not end in calls."""
        is_used = bool(self.given or self.items or self.is_result)
        return self.fits and self.is_regular and is_used and not (self.is_join or self.origin.has_totals)

    @cached_property
    def looks_like_cps(self) -> bool:
        """It is worth checking, so that a warning can say what is wrong."""
        is_like = bool(self.items) and all(map(self.survey.groups.may_be_continuation, self.names))
        return (self.is_extended or is_like) and bool(self.names) and self.has_data and not self.origin.is_generated

    @cached_property
    def is_used_last(self) -> bool:
        """One that is only called for its result, or never, more likely takes a function than a continuation."""
        if not self.group.calls:
            return not any(id(each.term) in self.survey.groups.unused for each in self.group.functions)
        calls = zip(self.group.calls, self.given, strict=False)
        if any(id(call.term) not in self.survey.ends and isinstance(k, s.Var) for call, k in calls):
            return False  # as `map` hands its function on
        return self.calls_for_results < len(self.group.calls) or self.ends_with_identity

    @cached_property
    def is_join(self) -> bool:
        """Its functions are bound by lets and called last, as join points are, and are given no continuation."""
        if not self.names or self.has_data or self.calls_for_results:
            return False
        are_bound = all(id(each.term) in self.survey.joins for each in self.group.functions)
        return are_bound and all(item.has_data for item in self.items)

    @cached_property
    def succeeds_or_fails(self) -> bool:
        """It takes two continuations. With no other parameter, it more likely chooses between two functions."""
        if self.origin.is_generated or self.origin.has_totals or not self.has_room(3):
            return False
        both = Convention(self.survey.plain.last, fails=True)
        names = [each.items[place] for each in self.group.functions for place in both.places(each)]
        items = list(map(self.survey.of, both.classes(self.group)))
        are_called_last = all(item and item.tail_calls == len(item.group.calls) for item in items)
        takes_one = any(item and item.is_plausible and item.items for item in items)
        is_called = any(item and item.tail_calls for item in items)
        return are_called_last and is_called and not takes_one and self.survey.groups.used_as_data.isdisjoint(names)
