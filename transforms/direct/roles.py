"""Stage 1, find: which groups take a continuation, and where. The rules, in the order in which they count:

1. A function that the host calls, or that is the host's, takes none.
2. A group is *required* to take one if it meets unknown code, which is in CPS.
3. A group is a candidate if its functions end each path in a call, and only call or hand on the parameter.
4. A group cannot both take a continuation and be one. That with more parameters wins, and then the outer.
5. A group with no other parameter is a suspended computation, if something says that its parameter is a continuation.

A wrong choice is safe, since `checking.py` withdraws it. So a name may rank two candidates, and no more.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from transforms.direct.shapes import AnyMember, Group, Groups, Shape, is_named_continuation, leaves
from transforms.flow import Values
from transforms.onepass.selective.candidates import definitions
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term

_NEVER_RETURN = ("error", "%error", "%violation", "errorf", "eopl:error", "assertion-violation", "exit")  # in Scheme


def never_returns(term: Term) -> bool:
    if isinstance(term, s.Prim):
        return not term.operator.returns
    return isinstance(term, n.HostCall) and isinstance(term.function, s.Var) and term.function.name in _NEVER_RETURN


def is_identity(term: Term) -> bool:
    if isinstance(term, n.Procedure) and term.variadic:  # it makes a list
        return False
    return isinstance(term, s.Function) and isinstance(term.body, s.Var) and term.parameters == (term.body.name,)


class Convention(NamedTuple):
    last: bool
    fails: bool = False  # a failure continuation follows the continuation

    def place(self, member: AnyMember) -> int:
        return len(member.items) - 1 - self.fails if self.last else 0

    def places(self, member: AnyMember) -> range:
        return range(self.place(member), self.place(member) + 1 + self.fails)


class Origin(NamedTuple):
    """What is known of where the term comes from."""

    is_scheme: bool = False
    is_generated: bool = False  # it is Scheme with the runtime of `onepass`
    by_name: bool = False
    is_uniform: bool = False  # every function is meant to be in CPS
    has_totals: bool = False  # but for the total ones
    has_shift: bool = True  # the result may have one


class Roles:
    """`chosen` has the candidates. One that is `evident` may be read with `shift`, and so may a required one."""

    def __init__(self, groups: Groups, origin: Origin, known: Iterable[Group]) -> None:
        self.groups = groups
        self.origin = origin
        self.plain = Convention(groups.layout.last)
        self.tail_calls = {id(leaf) for each in groups.functions.values() for leaf in leaves(each.rest)}
        self._result = next(leaves(groups.term))
        bound = (pair for part in groups.parts for pair in definitions(part))
        self._named_continuations = {id(value) for name, value in bound if is_named_continuation(name)}
        self._callees = {id(call.rest) for call in groups.calls.values()}
        self._uses = Counter([part.name for part in groups.parts if isinstance(part, s.Var)])
        self.used_as_data = self._used_as_data()
        self.returning_computations = set(filter(self._returns_computation, groups))
        self.unknown = dict.fromkeys(filter(None, map(groups.of, groups.analysis.free.values())))
        self.required = dict.fromkeys(known if origin.is_scheme else self._met_in_cps([*known, *self.unknown]))
        self.extended = self._extended_continuations()
        fitting = [
            each for each in groups if each.members and self.fits(each) and each not in self.returning_computations
        ]
        self._classes = {group: self.continuations(group, self.plain) for group in fitting}
        self._given_to_unknown = {values for group in self.unknown for values in self._classes.get(group, ())}
        self.evident = set(filter(self._is_evident, fitting))
        plausible = list(filter(self.is_plausible, fitting))
        generated = list(filter(self._may_be_generated, fitting))
        self.chosen = self._choice([*plausible, *generated], plausible)
        self.is_throughout = not origin.is_scheme and self._is_throughout()
        if self.is_throughout:
            self.evident.update(self.chosen if origin.is_uniform else generated)
        else:
            self.chosen = self._choice(plausible, plausible, filter(self.looks_like_cps, fitting))
        calls = [(call, convention) for group, convention in self.chosen.items() for call in group.calls]
        given = [call.items[place] for call, convention in calls for place in convention.places(call)]
        self.times_passed = Counter(each.name for each in given if isinstance(each, s.Var))

    def fits(self, group: Group, fails: bool = False) -> bool:
        """Whether each member has room for a continuation, or for two."""
        if self.groups.layout.most_levels == 2 and any(
            each.shape[-1 if self.plain.last else 0] != 1 for each in group.members
        ):
            return False  # it is curried throughout, so a continuation comes by itself
        return group.values not in self.groups.fixed and all(
            len(each.items) > fails + each.spreads and not (each.spreads and self.plain.last) for each in group.members
        )

    def continuations(self, group: Group, convention: Convention) -> set[Values]:
        return {each.values(index) for each in group.members for index in convention.places(each)}

    def shape(self, continuation: Values) -> Shape | None:
        """How the continuation is given its values, unless that varies."""
        group = self.groups.of(continuation)
        if group is None or self.origin.is_generated:
            return (1,)
        members: Sequence[AnyMember] = group.calls or [each for each in group.functions if not each.spreads][:1]
        shapes = {None if each.spreads else each.shape for each in members} or {(1,)}
        if not self.origin.is_scheme and shapes <= {(0,), (1,)} and all(each.items for each in group.functions):
            return (1,)  # `k ()` returns unit
        return shapes.pop() if len(shapes) == 1 else None

    def may_shift(self, group: Group) -> bool:
        is_cps = group in self.required or (group in self.evident and not self.origin.is_generated)
        return is_cps and self.origin.has_shift and not self.chosen[group].fails

    def is_named(self, group: Group) -> bool:
        """Whether its functions name a continuation as `onepass` does, and its calls could be passing one."""
        given = [call.items[self.plain.place(call)] for call in group.calls]
        names = [each.items[self.plain.place(each)] for each in group.functions]
        return all(map(is_named_continuation, names)) and all(isinstance(k, s.Var | s.Function) for k in given)

    def looks_like_cps(self, group: Group) -> bool:
        if not (group.functions and _has_data(group) and group in self._classes) or self.origin.is_generated:
            return False
        classes = self._classes[group]
        return bool(classes & self.extended) or (self.is_named(group) and any(map(self.groups.of, classes)))

    def _returns_computation(self, group: Group) -> bool:
        """Whether it has `λx. y`, where `y` is suspended, in the place of `λx. λk. y k`."""
        if not self.plain.last or self.groups.layout.most_levels == 1:
            return False
        variables = [each.rest for each in group.functions if isinstance(each.rest, s.Var)]
        if not variables or not all(isinstance(each.rest, s.Var | s.Function) for each in group.functions):
            return False
        held = self.groups.of(self.groups.analysis.named(variables[0].name))
        is_computation = bool(held and held.members and not _has_data(held))
        is_suspended = is_computation or (self.origin.by_name and not (held and held.members))
        return is_suspended and all(id(call.term) in self._callees for call in group.calls)

    def _used_as_data(self) -> set[str]:
        """The variables that are used where no continuation can be."""
        allowed = [part.value for part in self.groups.parts if isinstance(part, s.Let)]
        for call in self.groups.calls.values():
            number = 2 if len(call.items) > 2 else 1  # there may be a failure continuation
            allowed += call.rest, *(call.items[-number:] if self.plain.last else call.items[:number])
        return set(self._uses - Counter([each.name for each in allowed if isinstance(each, s.Var)]))

    def _met_in_cps(self, start: list[Group]) -> list[Group]:
        """The groups, and those of the functions that their unknown members may be given, or may give."""
        found = []
        seen = set()
        waiting = [group.values for group in reversed(start)]
        while waiting:
            if (values := waiting.pop().find()) in seen:
                continue
            seen.add(values)
            group = self.groups.of(values)
            if group is None or group in self.returning_computations:
                waiting += values.parts.values()
                continue
            found.append(group)
            for member in group.members if self.fits(group) else ():
                for index in range(len(member.items)):
                    item = member.values(index)
                    waiting.append(item[0] if index == self.plain.place(member) else item)
        return found

    def _extended_continuations(self) -> set[Values]:
        """The classes with a lambda that a tail call is given, and that ends by calling another: `λv. k (n * v)`."""
        found = set()
        for call in self.groups.calls.values():
            if call.items and id(call.term) in self.tail_calls:
                given = self.groups.functions.get(id(call.items[self.plain.place(call)]))
                ends = [self.groups.calls.get(id(leaf)) for leaf in leaves(given.rest)] if given and given.items else []
                found |= {end.group.values for end in ends if end and given and end.group is given.group}
        return found

    def _is_evident(self, group: Group) -> bool:
        """Whether it is so plainly in CPS that a shift is a better reading than a function that takes a function."""
        if not group.functions:
            return False
        given = [each.items[self.plain.place(each)] for each in group.calls]
        classes = self._classes[group]
        if self.origin.is_scheme and not self.plain.last and self.is_named(group):
            passes_one = all(isinstance(each, s.Function) or is_named_continuation(each) for each in given)
            is_used = given or any(each.items[0] in self._uses for each in group.functions)
            if passes_one and is_used and self._only_continues(group):
                return True
        if self.origin.is_generated or not _has_data(group):
            return False
        is_delimited = self.plain.last and not self.origin.is_scheme and any(map(is_identity, given))
        return is_delimited or bool(classes & self.extended)

    def _only_continues(self, group: Group) -> bool:
        others = filter(None, map(self.groups.of, self._classes[group]))
        if self.origin.by_name and any(not each.items for other in others for each in other.members):
            return False  # by name, a function of no parameter is a suspension, and no continuation
        return self.used_as_data.isdisjoint(each.items[self.plain.place(each)] for each in group.functions)

    def _may_be_generated(self, group: Group) -> bool:
        """Whether it may be what `onepass` makes of a function with a shift, which need not end in calls."""
        given = [call.items[self.plain.place(call)] for call in group.calls]
        passes_data = any(isinstance(k, s.Var) and k.name in self.used_as_data for k in given)
        if self.origin.is_scheme or passes_data or self._is_join(group):
            return False
        is_used = given or any(map(self.groups.of, self._classes[group])) or self.origin.is_uniform
        is_result = any(each.term is self._result for each in group.functions)
        return (
            self.is_named(group) and self._only_continues(group) and bool(is_used or (is_result and _has_data(group)))
        )

    def is_plausible(self, group: Group) -> bool:
        if group not in self._classes or (self.origin.is_generated and group.functions):
            return group in self.evident
        if not self._only_continues(group):
            return False
        ends = (leaf for each in group.functions for leaf in leaves(each.rest))
        ends_in_calls = all(never_returns(end) or id(end) in self.groups.calls for end in ends)
        return (
            ends_in_calls
            or group in self.evident
            or (self.origin.is_uniform and not self.origin.has_totals and _has_data(group))
        )

    def _choice(
        self, ranked: list[Group], plausible: list[Group], doubtful: Iterable[Group] = ()
    ) -> dict[Group, Convention]:
        """The `doubtful` ones come last. They are chosen so that the check says what is wrong with them."""
        choice = _Choice(self, ranked, set(plausible))
        passed = {values for group in ranked for values in self._classes[group]}

        def rank(group: Group) -> tuple[int, bool, bool, bool]:
            is_named = bool(group.functions) and self.is_named(group)
            return -len(group.members[0].items), not self._calls_parameter(group), not is_named, group.values in passed

        for group in self.required:
            if self.fits(group):
                choice.take(group)
        for group in [*sorted(ranked, key=rank), *doubtful]:
            if choice.is_free(group) and self._has_reason(group, choice.continuations):
                choice.take(group)
        return choice.chosen

    def _calls_parameter(self, group: Group) -> bool:
        others = filter(None, map(self.groups.of, self._classes[group]))
        return _has_data(group) or any(id(call.term) in self.tail_calls for other in others for call in other.calls)

    def _has_reason(self, group: Group, continuations: set[Values]) -> bool:
        """Whether anything says that the item is a continuation, and not a number, say."""
        classes = self._classes[group]
        if all(each in continuations or each in self.groups.fixed or self.groups.of(each) for each in classes):
            return True
        if self.origin.is_scheme:  # a fragment's callers are elsewhere
            return group in self.evident or classes <= self._given_to_unknown
        return all(isinstance(call.items[self.plain.place(call)], s.Var) for call in group.calls) and (
            _has_data(group) or (self.is_named(group) and any(each.items[0] in self._uses for each in group.functions))
        )

    def succeeds_or_fails(self, group: Group, plausible: set[Group]) -> bool:
        both = Convention(self.plain.last, fails=True)
        if self.origin.is_generated or self.origin.is_uniform or not self.fits(group, fails=True):
            return False
        if any(len(each.items) < 3 for each in group.members):  # more likely it chooses between two functions
            return False
        if any(each.items[place] in self.used_as_data for each in group.functions for place in both.places(each)):
            return False
        others = list(map(self.groups.of, self.continuations(group, both)))
        return any(other and other.calls for other in others) and all(
            other and other not in plausible and all(id(call.term) in self.tail_calls for call in other.calls)
            for other in others
        )

    def _is_join(self, group: Group) -> bool:
        """Whether its functions are bound to the names that `onepass` gives to join points."""
        is_named = all(id(each.term) in self._named_continuations for each in group.functions)
        given = [self.groups.of(each.values(0)) for each in group.functions if len(each.items) == 1]
        return bool(given) and is_named and all(_has_data(other) for other in given if other)

    def _is_throughout(self) -> bool:
        """Whether every function takes a continuation or is one."""
        continuations = {
            each for group, convention in self.chosen.items() for each in self.continuations(group, convention)
        }
        captured = {self.groups.analysis.named(name).find() for name in self.groups.analysis.captured}
        continuations |= captured
        return self.origin.is_uniform or all(
            group in self.chosen
            or group.values in continuations
            or self._is_join(group)
            or group in self.returning_computations
            for group in self.groups
        )


def _has_data(group: Group) -> bool:
    return all(len(each.items) > 1 for each in group.functions or group.calls)


class _Choice:
    """Rules 4 and 5. Each group that is taken says which classes are continuations, and so which take one."""

    def __init__(self, roles: Roles, ranked: list[Group], plausible: set[Group]) -> None:
        self.roles = roles
        self.plausible = plausible
        self.chosen: dict[Group, Convention] = {}
        self.continuations: set[Values] = set()
        self.returned: set[Values] = set()  # what continuations are given
        self.suspensions: dict[Values, list[Group]] = defaultdict(list)  # by the class of their one item
        for group in ranked:
            if not _has_data(group):
                self.suspensions[group.members[0].values(roles.plain.place(group.members[0]))].append(group)

    def is_free(self, group: Group) -> bool:
        classes = self.roles.continuations(group, self.roles.plain)
        if group in self.chosen or group.values in self.continuations or group.values in classes:
            return False
        if not _has_data(group) and not self.returned.isdisjoint(classes):
            return False  # it is a join point, λv. k v
        return not any(self.roles.groups.of(each) in self.chosen for each in classes)

    def take(self, first: Group) -> None:
        roles = self.roles
        waiting = [first]
        while waiting:
            group = waiting.pop()
            if group is not first and not self.is_free(group):
                continue
            convention = Convention(roles.plain.last, roles.succeeds_or_fails(group, self.plausible))
            self.chosen[group] = convention
            if roles.origin.by_name:  # each argument is a computation
                data = [
                    each.values(i)
                    for each in group.members
                    for i in range(len(each.items))
                    if i != convention.place(each)
                ]
                waiting += [
                    other
                    for other in map(roles.groups.of, data)
                    if other in self.plausible and other and not _has_data(other)
                ]
            for values in roles.continuations(group, convention) - self.continuations:
                self.continuations.add(values)
                if 0 in values.parts:
                    self.returned.add(values[0].find())
                waiting += self.suspensions.pop(values, ())
