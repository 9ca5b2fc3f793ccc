"""What the check may assume of a reading that the search has guessed, and what refutes one of its groups."""

from collections import defaultdict
from collections.abc import Iterator

from transforms.analysis.flow import Values
from transforms.direct.checking import Policy, Refutation
from transforms.direct.faults import DROPPED, FOR_RESULT, Fault, changes, no_continuation
from transforms.direct.reading import Group, Member, Reading
from transforms.direct.roles import Roles
from transforms.direct.scopes import Record
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term
from twolevel.traversal import reachable


class Doubts(Policy):
    def __init__(self, roles: Roles, reading: Reading, wrong_calls: dict[Group, Fault]) -> None:
        self.reading = reading
        self.roles = roles
        self.groups = roles.groups
        self.wrong_calls = wrong_calls
        # The runtime of `onepass` keeps the dynamic context itself, and every shift goes through it.
        self.may_reset = not roles.origin.is_generated
        self._if_withdrawn: dict[Group, list[Refutation]] = defaultdict(list)
        self._met_directly: set[Values] = set()

    def may_shift(self, group: Group, problem: str) -> bool:
        roles = self.roles
        # A function that stores its continuation is better left alone, if it can be. Unknown code could misuse it.
        suits = problem in (DROPPED, FOR_RESULT) or (group in roles.required and not roles.unknown)
        has_shift = not (roles.origin.is_generated or roles.origin.has_totals or roles.chosen[group].fails)
        return suits and has_shift and roles.is_plainly_cps(group)

    def refutations(self, record: Record) -> Iterator[Refutation]:
        roles = self.roles
        in_cps = {call.group for scope, call in record.calls if not scope.frame.is_delimiter}
        for group, convention in roles.chosen.items():
            is_known = group.functions or group in in_cps or group in roles.required or group in roles.unknown
            if not (is_known or roles.is_throughout or roles.origin.is_generated):
                yield group, Fault(group.calls[0].term, "nothing says that this takes a continuation")
            for member in group.members:
                for place in convention.places(member):
                    k = member.items[place]
                    if not roles.shape(member.values(place)) or (isinstance(k, str) and k in self.groups.assigned):
                        yield group, Fault(member.term, "its continuation is assigned, or is called in different ways")
            for call in group.calls:
                for place in convention.places(call):
                    yield from self._of_continuation(call, place, record)
        yield from self._meet_directly([group.values for group in roles.unknown if group not in roles.chosen])
        yield from self._meet_directly([] if roles.is_throughout else [self.groups.analysis.given_to_primitives])
        yield from self.wrong_calls.items()  # these say most, and the last are taken first

    def consequences(self, withdrawn: Group) -> Iterator[Refutation]:
        yield from self._if_withdrawn[withdrawn]
        yield from self._meet_directly([withdrawn.values] if withdrawn in self.roles.unknown else [])

    def _of_continuation(self, call: Member[Term], place: int, record: Record) -> Iterator[Refutation]:
        """Any function will do as the last continuation. If the callee is unknown, it must plainly be one."""
        k = call.items[place]
        analysis = self.groups.analysis
        if self.reading.literal(k, self.reading.shape(call, place)):
            return
        is_function = isinstance(k, s.Builtin) or bool(call.group.functions)
        if isinstance(k, s.Var):
            other = self.groups.of(analysis.named(k.name))
            is_function |= k.name in analysis.host or k.name in analysis.captured or bool(other and other.functions)
            is_function &= k.name not in analysis.free
        # A failure continuation would be evaluated only if it is called.
        is_late = place != self.roles.chosen[call.group].place(call) and changes(k, self.groups.assigned)
        if is_late or isinstance(k, s.Const | n.Literal) or not is_function:
            refutation = call.group, no_continuation(k, analysis.free)
            if not (continuation := record.continuation(k)):
                yield refutation
            elif continuation.scope.function:
                self._if_withdrawn[continuation.scope.function.group].append(refutation)

    def _meet_directly(self, start: list[Values]) -> Iterator[Refutation]:
        """Unknown code that passes no continuation may call whatever it is given."""
        for values in reachable(map(Values.find, start), Values.inside, self._met_directly):
            if (group := self.groups.of(values)) and group not in self.roles.required:
                yield group, Fault(group.members[0].term, "this function is given to unknown code")
