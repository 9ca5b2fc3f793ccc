"""Which groups take a continuation, and where. The rules, in the order in which they count:

1. A function that the host calls, or that is the host's, takes none.
2. A group is *required* to take one if it meets unknown code, which is in CPS.
3. A group is a candidate if its functions only call or hand on the parameter.
4. A group cannot both take a continuation and be one. That with more parameters wins, and then the outer.
5. A group with no other parameter is a suspended computation, if something says that its parameter is a continuation.

A wrong choice is safe, since `checking.py` withdraws it. No rule looks at a name.
"""

from collections.abc import Iterable, Iterator

from transforms.analysis.flow import Values
from transforms.analysis.tails import leaves
from transforms.analysis.variables import definitions
from transforms.direct.evidence import Evidence, Origin, Survey
from transforms.direct.groups import Groups
from transforms.direct.reading import Convention, Group, Reading, Shape
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.traversal import reachable


class Roles:
    """`chosen` has the candidates. `known` has groups that are required for a reason of the caller's."""

    def __init__(self, groups: Groups, origin: Origin, known: Iterable[Group]) -> None:
        self.groups = groups
        self.origin = origin
        self.survey = survey = Survey(groups, origin)
        self.plain = survey.plain
        self.unknown = dict.fromkeys(filter(None, map(groups.of, groups.analysis.free.values())))
        self.required = dict.fromkeys(known if origin.is_scheme else self._met_in_cps([*known, *self.unknown]))
        self.chosen: dict[Group, Convention] = {}
        self._continuations: set[Values] = set()
        self._returned: set[Values] = set()  # what continuations are given
        self._given_to_unknown = {each for group in self.unknown for each in survey[group].classes}
        for group in self.required:
            if survey[group].fits:
                self._take(survey[group])
        candidates = list(filter(self._is_candidate, survey.values()))
        passed = {values for candidate in candidates for values in candidate.classes}

        def rank(candidate: Evidence) -> tuple[int, bool, bool]:
            group = candidate.group
            is_regular = candidate.is_regular and bool(group.functions)
            return -len(group.members[0].items), not is_regular, group.values in passed

        for candidate in sorted(candidates, key=rank):
            if self._is_free(candidate) and self._has_reason(candidate):
                self._take(candidate)
        # If every function is in CPS, the term is a transformation's, and its shifts are meant.
        self.is_throughout = origin.has_totals or (self._covers_all() and self._shows_cps())

    def reading(self) -> Reading:
        groups = self.groups
        is_open = bool(self.unknown) and not self.origin.is_scheme
        reading = Reading(groups.statements, groups.assigned, self.chosen, lambda: groups.analysis, is_open)
        reading.is_throughout = self.is_throughout
        reading.functions = groups.functions
        reading.calls = groups.calls
        reading.shape = lambda member, place: self.shape(member.values(place)) or (1,)
        # Any other function that a let binds may be a label. The check finds whether it is only called last.
        for part in (each for each in groups.parts if isinstance(each, s.Let | s.LetRec)):
            for name, value in definitions(part):
                function = groups.functions.get(id(value))
                if function and reading.literal(value, function.shape) and name not in groups.assigned:
                    reading.labels.add(name)
                    if isinstance(part, s.Let) and function.shape == self.shape(function.group.values):
                        reading.joins.add(name)
        return reading

    def shape(self, continuation: Values) -> Shape | None:
        """How the continuation is given its values, unless that varies."""
        evidence = self.survey.of(continuation)
        return evidence.shape if evidence and not self.origin.is_generated else (1,)

    def is_plainly_cps(self, group: Group) -> bool:
        evidence = self.survey[group]
        is_generated = self.is_throughout and evidence.is_regular and evidence.is_used_last
        return group in self.required or evidence.is_evident or is_generated

    def _met_in_cps(self, start: list[Group]) -> list[Group]:
        """The groups, and those of the functions that their unknown members may be given, or may give."""

        def passed(values: Values) -> Iterator[Values]:
            group = self.groups.of(values)
            if group is None:
                yield from values.inside()
            for member in group.members if group else ():
                for index in range(len(member.items)):
                    item = member.values(index)
                    yield item[0].find() if index == self.plain.place(member) else item

        return list(filter(None, map(self.groups.of, reachable([group.values for group in start], passed))))

    def _is_candidate(self, each: Evidence) -> bool:
        """One that is not plausible needs a shift, or else the check will say what is wrong."""
        if self.origin.by_name and any(not member.items for item in each.items for member in item.group.members):
            return False  # a function of no parameter is a suspension, and no continuation
        if self.origin.is_generated or self.origin.has_totals:
            return each.is_plausible
        is_like = bool(each.items) and all(map(self.groups.may_be_continuation, each.names))
        looks_like_cps = each.has_data and (each.is_extended or is_like)
        return each.is_plausible or looks_like_cps or (each.is_regular and not each.is_join)

    def _is_free(self, candidate: Evidence) -> bool:
        group = candidate.group
        if group in self.chosen or group.values in self._continuations or group.values in candidate.classes:
            return False
        if not candidate.has_data and not self._returned.isdisjoint(candidate.classes):
            return False  # it is a join point, λv. k v
        return not any(item.group in self.chosen for item in candidate.items)

    def _has_reason(self, candidate: Evidence) -> bool:
        """Whether anything says that its item is a continuation, and not a number, say."""
        known = (self._continuations, self._given_to_unknown, self.groups.fixed, self.groups.by_class)
        if all(any(each in classes for classes in known) for each in candidate.classes):
            return True
        if self.origin.is_scheme and self.plain.last:
            return False  # a fragment's callers are elsewhere, and may pass anything
        is_handed_on = all(isinstance(k, s.Var) for k in candidate.given)
        is_enough = candidate.has_data and not self.origin.is_scheme
        return is_handed_on and (is_enough or (candidate.is_regular and candidate.uses_item))

    def _take(self, candidate: Evidence) -> None:
        convention = self.chosen[candidate.group] = Convention(self.plain.last, candidate.succeeds_or_fails)
        classes = convention.classes(candidate.group)
        self._continuations |= classes
        self._returned.update(values[0].find() for values in classes if 0 in values.parts)

    def _covers_all(self) -> bool:
        """Whether every function takes a continuation or is one."""
        analysis = self.groups.analysis
        continuations = self._continuations | {analysis.named(name).find() for name in analysis.captured}
        # A procedure that Scheme defines is no continuation of `onepass`, even if it is passed first.
        if isinstance(self.groups.term, n.Program):
            continuations -= {analysis.named(name).find() for name in self.groups.term.names}
        return all(
            each.is_join
            or group.values in continuations
            or (group in self.chosen and (each.is_plausible or each.is_regular))
            for group, each in self.survey.items()
        )

    def _shows_cps(self) -> bool:
        """Functions that only ignore a parameter, or call it for its result, are common in direct style too."""
        if self.origin.is_scheme and (self.plain.last or self.origin.is_generated):
            return False
        chosen = [self.survey[group] for group in self.chosen]
        is_function = id(next(leaves(self.groups.term))) in self.groups.functions
        return bool(self.required) or is_function or any(each.returns or each.is_given_identity for each in chosen)
