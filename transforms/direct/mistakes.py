"""The calls that are wrong, and the functions that unknown code could not call."""

from collections import defaultdict
from collections.abc import Iterator

from transforms.analysis.flow import RESULT, Values
from transforms.analysis.tails import leaves
from transforms.analysis.variables import definitions
from transforms.direct.checking import Policy, Refutation
from transforms.direct.faults import (
    DROPPED,
    FOR_RESULT,
    PASSES_NONE,
    TAKES_NONE,
    Fault,
    changes,
    no_continuation,
    unknown_continuation,
)
from transforms.direct.reading import AnyMember, Group, Member, Reading
from transforms.direct.roles import Roles
from transforms.direct.scopes import Record
from twolevel import syntax as s
from twolevel.errors import count
from twolevel.primitives import Primitive, Standard
from twolevel.scheme import nodes as n
from twolevel.term import Term
from twolevel.traversal import reachable


class Doubts(Policy):
    """For a reading that the search has guessed."""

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
        """Any function will do as the last continuation."""
        k = call.items[place]
        analysis = self.groups.analysis
        is_function = isinstance(k, s.Builtin) or bool(call.group.functions)
        if isinstance(k, s.Var):
            other = self.groups.of(analysis.named(k.name))
            is_function |= k.name in analysis.host or k.name in analysis.captured or bool(other and other.functions)
            is_function &= k.name not in analysis.free
        is_failure = place != self.roles.chosen[call.group].place(call)
        is_late = is_failure and changes(k, self.groups.assigned)  # it would be evaluated only if it is called
        if self.reading.literal(k, self.reading.shape(call, place)):
            return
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


def faults_with_unknown_code(roles: Roles) -> Iterator[Fault]:
    """A required group cannot be left as it is, so each of these is an error."""
    groups = roles.groups
    is_notation = not roles.origin.is_scheme
    for group in (each for each in roles.required if each.members):
        for function in group.functions:
            is_alone = len(function.items) == 1 and function.term is not groups.term and is_notation
            ends_in_call = all(id(leaf) in groups.calls for leaf in leaves(function.rest))
            if not function.items or (is_alone and not (ends_in_call or roles.survey[group].is_regular)):
                yield Fault(function.term, TAKES_NONE)
        for call in group.calls:
            if not call.items or (len(call.items) == 1 and is_notation and not _may_continue(roles, call)):
                yield Fault(call.term, PASSES_NONE)
        if not roles.survey[group].fits:
            yield Fault(
                group.members[0].term, "this meets both unknown code, which is in CPS, and a function that is not"
            )


def _may_continue(roles: Roles, call: Member[Term]) -> bool:
    given = call.items[0]
    if isinstance(given, s.Var):
        is_join = given.name in roles.groups.let_bound
        return given.name not in roles.groups.analysis.free and (is_join or id(call.term) in roles.survey.tail_calls)
    return isinstance(given, s.Function)


def wrong_calls(roles: Roles) -> dict[Group, Fault]:
    """For each candidate that has one, the first call that forgets its continuation, or passes an unknown one."""
    found: dict[Group, Fault] = {}
    in_language = _unfinished_chains(roles) if roles.origin.is_scheme else _partial_calls(roles)
    for group, fault in (*_calls_by_name(roles), *in_language):
        evidence = roles.survey.get(group)
        if group in roles.chosen or (evidence and evidence.is_plausible and evidence.items):
            found.setdefault(group, fault)
    return found


def _calls_by_name(roles: Roles) -> Iterator[tuple[Group, Fault]]:
    groups = roles.groups
    bound = (pair for part in groups.parts for pair in definitions(part))
    known = {name: groups.functions.get(id(value)) for name, value in bound if name not in groups.assigned}
    for call in groups.calls.values():
        function = known.get(call.rest.name) if isinstance(call.rest, s.Var) else None
        if not function or call.spreads or function.spreads:
            continue
        if _arity(call, roles) != _arity(function, roles):
            takes = f"{count(len(function.items), 'argument')} with its continuation"
            yield call.group, Fault(call.term, f"this calls a function in CPS, which takes {takes}")
        elif (
            call.items
            and isinstance(k := call.items[roles.plain.place(call)], s.Var)
            and k.name in groups.analysis.free
        ):
            yield call.group, unknown_continuation(k)


def _arity(member: AnyMember, roles: Roles) -> int:
    """In the notation, `()` may be an argument."""
    return len(member.items) + (0 if roles.origin.is_scheme else member.shape.count(0))


def _unfinished_chains(roles: Roles) -> Iterator[tuple[Group, Fault]]:
    """A chain of unknown procedures in CPS that ends in one more, with an unknown name for a continuation."""
    groups = roles.groups
    for call in (call for group in roles.unknown if group in roles.chosen for call in group.calls):
        k = call.items[roles.plain.place(call)]
        for end in map(groups.calls.get, map(id, leaves(k.body) if isinstance(k, s.Function) else ())):
            if end and end.group in roles.unknown and end.items[1:]:
                last = end.items[roles.plain.place(end)]
                if isinstance(last, s.Var) and last.name in groups.analysis.free:
                    yield call.group, unknown_continuation(last)


def _partial_calls(roles: Roles) -> Iterator[tuple[Group, Fault]]:
    """In a curried term, a call that forgets its continuation gives a function in the place of a number."""
    groups = roles.groups
    primitives = [
        part for part in groups.parts if isinstance(part, s.Prim) and _is_on_numbers_or_strings(part.operator)
    ]
    for term in [*[operand for each in primitives for operand in each.operands], *leaves(groups.term)]:
        call = groups.calls.get(id(term))
        result = groups.of(groups.analysis.of(term)[RESULT]) if call and call.group not in roles.chosen else None
        if result and result.functions and all(len(each.items) == 1 for each in result.functions):
            yield result, Fault(term, PASSES_NONE)


def _is_on_numbers_or_strings(operator: Primitive) -> bool:
    return isinstance(operator, Standard) and not operator.compares and operator.needs[:1] in ((int,), (str,))
