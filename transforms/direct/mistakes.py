"""The calls that are wrong, and the functions that unknown code could not call."""

from collections.abc import Iterator

from transforms.analysis.flow import RESULT
from transforms.analysis.tails import leaves
from transforms.analysis.variables import definitions
from transforms.direct.faults import PASSES_NONE, TAKES_NONE, Fault, unknown_continuation
from transforms.direct.reading import AnyMember, Group
from transforms.direct.roles import Roles
from twolevel import syntax as s
from twolevel.errors import count
from twolevel.primitives import Primitive, Standard

_MEETS_BOTH = "this meets both unknown code, which is in CPS, and a function that is not"


def faults_with_unknown_code(roles: Roles) -> Iterator[Fault]:
    """A required group cannot be left as it is, so each of these is an error."""
    for group in roles.required:
        evidence = roles.survey[group]
        # In the notation, a continuation with no other item would be that of a suspended computation.
        may_be_alone = roles.origin.is_scheme or (evidence.is_regular and not evidence.hands_on_for_result)
        for members, problem in (group.functions, TAKES_NONE), (group.calls, PASSES_NONE):
            for member in members:
                if len(member.items) < (1 if may_be_alone or member.term is roles.groups.term else 2):
                    yield Fault(member.term, problem)
        if not evidence.fits:
            yield Fault(group.members[0].term, _MEETS_BOTH)


def wrong_calls(roles: Roles) -> dict[Group, Fault]:
    """For each candidate that has one, the first call that forgets its continuation, or passes an unknown one."""
    found: dict[Group, Fault] = {}
    in_language = _unfinished_chains(roles) if roles.origin.is_scheme else _partial_calls(roles)
    for group, fault in (*_calls_by_name(roles), *in_language):
        evidence = roles.survey[group]
        is_chosen = group in roles.chosen and (evidence.is_plausible or evidence.has_data)
        if is_chosen or (evidence.is_plausible and evidence.items):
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
