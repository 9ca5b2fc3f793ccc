"""Stage 1, find: which groups take a continuation, and where. The rules, in the order in which they count:

1. A function that the host calls, or that is the host's, takes none.
2. A group is *required* to take one if it meets unknown code, which is in CPS.
3. A group is a candidate if its functions end each path in a call, and only call or hand on the parameter.
4. A group cannot both take a continuation and be one. That with more parameters wins, and then the outer.
5. A group with no other parameter is a suspended computation, if something says that its parameter is a continuation.

A wrong choice is safe, since `checking.py` withdraws it. No rule looks at a name.
"""

from collections.abc import Callable, Iterable, Iterator

from transforms.analysis.flow import Values
from transforms.analysis.variables import definitions, use_counts
from transforms.direct.evidence import Evidence, Origin, Survey
from transforms.direct.groups import Groups
from transforms.direct.reading import Convention, Group, Reading, Shape
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term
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

        # If every function is in CPS, the term is a transformation's, and its shifts are meant.
        choice = _Choice(self)
        choice.offer(lambda each: each.is_plausible or each.may_be_generated, may_hand_on=True)
        self.is_throughout = origin.has_totals or (self._covers_all(choice) and self._shows_cps(choice))
        if not self.is_throughout:
            choice = _Choice(self)
            may_hand_on = origin.is_generated or not origin.is_scheme  # a fragment's callers are elsewhere
            choice.offer(lambda each: each.is_plausible, may_hand_on)
            choice.offer(lambda each: each.looks_like_cps, may_hand_on)  # the check will say what is wrong
        self.chosen = choice.chosen
        calls = [(call, convention) for group, convention in self.chosen.items() for call in group.calls]
        passed = [call.items[place] for call, convention in calls for place in convention.places(call)]
        self.times_passed = use_counts(passed)
        self.reading = Reading(
            groups.statements,
            groups.assigned,
            self.chosen,
            lambda: groups.analysis,
            bool(self.unknown) and not origin.is_scheme,
            self.is_throughout,
            groups.functions,
            groups.calls,
        )
        self.reading.shape = lambda member, place: self.shape(member.values(place)) or (1,)
        self.reading.labels = {name for part in groups.parts for name in self._labels(part)} - groups.assigned
        self.reading.joins = {
            name
            for name, value in groups.let_bound.items()
            if name in self.reading.labels and self.reading.literal(value, self.shape(groups.analysis.of(value)))
        }

    def _labels(self, term: Term) -> Iterator[str]:
        """Any other function that a let binds may be a continuation. The check finds whether it is only called last."""
        for name, value in definitions(term) if isinstance(term, s.Let | s.LetRec) else ():
            function = self.groups.functions.get(id(value))
            is_suspension = function and self.origin.by_name and not function.items
            if function and self.reading.literal(value, function.shape) and not is_suspension:
                yield name

    def shape(self, continuation: Values) -> Shape | None:
        """How the continuation is given its values, unless that varies."""
        evidence = self.survey.of(continuation)
        return evidence.shape if evidence and not self.origin.is_generated else (1,)

    def is_plainly_cps(self, group: Group) -> bool:
        evidence = self.survey[group]
        is_generated = self.is_throughout and evidence.may_be_generated and evidence.is_used_last
        return group in self.required or evidence.is_evident or is_generated

    def _met_in_cps(self, start: list[Group]) -> list[Group]:
        """The groups, and those of the functions that their unknown members may be given, or may give."""

        def passed(values: Values) -> Iterator[Values]:
            evidence = self.survey.of(values)
            if evidence is None:
                yield from values.inside()
            for member in evidence.group.members if evidence and evidence.fits else ():
                for index in range(len(member.items)):
                    item = member.values(index)
                    yield item[0].find() if index == self.plain.place(member) else item

        found = reachable([group.values for group in start], passed)
        return [evidence.group for evidence in map(self.survey.of, found) if evidence]

    def _shows_cps(self, choice: "_Choice") -> bool:
        """Functions that only ignore a parameter, or call it for its result, are common in direct style too."""
        if self.origin.is_scheme and (self.plain.last or self.origin.is_generated):
            return False
        chosen = [self.survey[group] for group in choice.chosen]
        named = [each for each in chosen if each.names]
        if self.origin.is_scheme and not any(each.items for each in named):
            return not named
        returns = [each.uses_item and each.calls_item_last for each in named]
        is_known = any(each.is_result or each.ends_with_identity or each.is_extended for each in chosen)
        return bool(self.required) or not returns or any(returns) or is_known

    def _covers_all(self, choice: "_Choice") -> bool:
        """Whether every function takes a continuation or is one."""
        analysis = self.groups.analysis
        continuations = choice.continuations | {analysis.named(name).find() for name in analysis.captured}
        # A procedure that Scheme defines is no continuation of `onepass`, even if it is passed first.
        if isinstance(self.groups.term, n.Program):
            continuations -= {analysis.named(name).find() for name in self.groups.term.names}
        return all(
            group in choice.chosen or group.values in continuations or evidence.is_join
            for group, evidence in self.survey.items()
        )


class _Choice:
    """Rules 4 and 5. Each group that is taken says which classes are continuations, and so which take one."""

    def __init__(self, roles: Roles) -> None:
        self.survey = survey = roles.survey
        self.chosen: dict[Group, Convention] = {}
        self.continuations: set[Values] = set()
        self._returned: set[Values] = set()  # what continuations are given
        self._given_to_unknown = {each for group in roles.unknown if group in survey for each in survey[group].classes}
        for group in roles.required:
            if group in survey and survey[group].fits:
                self._take(survey[group])

    def offer(self, is_candidate: Callable[[Evidence], bool], may_hand_on: bool) -> None:
        """With `may_hand_on`, an item that is only handed on may count as a continuation."""
        candidates = list(filter(is_candidate, self.survey.values()))
        passed = {values for candidate in candidates for values in candidate.classes}

        def rank(candidate: Evidence) -> tuple[int, bool, bool]:
            group = candidate.group
            is_regular = candidate.is_regular and bool(group.functions)
            return -len(group.members[0].items), not is_regular, group.values in passed

        for candidate in sorted(candidates, key=rank):
            if self._is_free(candidate) and self._has_reason(candidate, may_hand_on):
                self._take(candidate)

    def _is_free(self, candidate: Evidence) -> bool:
        group = candidate.group
        if group in self.chosen or group.values in self.continuations or group.values in candidate.classes:
            return False
        if not candidate.has_data and not self._returned.isdisjoint(candidate.classes):
            return False  # it is a join point, λv. k v
        return not any(item.group in self.chosen for item in candidate.items)

    def _has_reason(self, candidate: Evidence, may_hand_on: bool) -> bool:
        """Whether anything says that its item is a continuation, and not a number, say."""
        groups = self.survey.groups
        if all(each in self.continuations or each in groups.fixed or groups.of(each) for each in candidate.classes):
            return True
        if self.survey.origin.is_scheme and (candidate.is_evident or candidate.classes <= self._given_to_unknown):
            return True
        hands_on = may_hand_on and all(isinstance(k, s.Var) for k in candidate.given)
        is_enough = candidate.has_data and not self.survey.origin.is_scheme
        return hands_on and (is_enough or (candidate.is_regular and candidate.uses_item))

    def _take(self, candidate: Evidence) -> None:
        convention = self.chosen[candidate.group] = Convention(self.survey.plain.last, candidate.succeeds_or_fails)
        classes = convention.classes(candidate.group)
        self.continuations |= classes
        self._returned.update(values[0].find() for values in classes if 0 in values.parts)
