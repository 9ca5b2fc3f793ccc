"""What is not in CPS, and where: the calls that are wrong, and the functions that unknown code could not call."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from transforms.analysis.flow import RESULT
from transforms.analysis.tails import leaves
from transforms.analysis.variables import definitions
from transforms.direct.roles import Roles
from transforms.direct.shapes import Group, Groups, Member
from twolevel import syntax as s
from twolevel.errors import TransformError, count
from twolevel.notation.printer import excerpt
from twolevel.primitives import Primitive, Standard
from twolevel.scheme import nodes as n
from twolevel.term import Term

TAKES_NONE = "this function takes no continuation"
PASSES_NONE = "this call passes no continuation"
FOR_RESULT = "this continuation is called for its result, not in tail position"
DROPPED = "this is not passed to the continuation"
NOT_LAST = "this call is not in tail position"
OPERATOR_LEFT = "a control operator is left"
AS_VALUE = "expected a value, but this is a continuation"
_INERT = (s.Const, n.Literal, s.Builtin, s.Lam, s.MultiLam)


class Fault(NamedTuple):
    term: Term
    problem: str

    def error(self, is_scheme: bool = False, consequence: str = "") -> TransformError:
        shown = "" if is_scheme else f": {excerpt(self.term, length=60).splitlines()[0]}"
        return TransformError(f"not in CPS: {self.problem}{shown}{consequence}", self.term.position)


def changes(term: Term, assigned: set[str]) -> bool:
    """Whether it matters when the term is evaluated."""
    return term.name in assigned if isinstance(term, s.Var) else not isinstance(term, _INERT)


def _unknown_continuation(k: s.Var) -> Fault:
    return Fault(k, f"expected a continuation; if this is the last one, say so with --halt {k.name}")


def no_continuation(k: Term, free: Container[str]) -> Fault:
    return _unknown_continuation(k) if isinstance(k, s.Var) and k.name in free else Fault(k, "expected a continuation")


def last_continuation_fault(groups: Groups, group: Group, k: Term, is_failure: bool) -> Fault | None:
    """Why a term that is not a continuation cannot stand for the last one either."""
    analysis = groups.analysis
    if isinstance(k, s.Var) and k.name in analysis.free:
        return _unknown_continuation(k)
    is_function = isinstance(k, s.Builtin)
    if isinstance(k, s.Var):
        other = groups.of(analysis.named(k.name))
        is_function = k.name in analysis.host or k.name in analysis.captured or bool(other and other.functions)
    is_late = is_failure and changes(k, groups.assigned)  # it would be evaluated only if it is called
    if is_late or isinstance(k, s.Const | n.Literal) or not (is_function or group.functions):
        return Fault(k, "expected a continuation")
    return None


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
        is_join = given.name in roles.times_passed and given.name in roles.groups.let_bound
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
        if len(call.items) != len(function.items):
            takes = f"{count(len(function.items), 'argument')} with its continuation"
            yield call.group, Fault(call.term, f"this calls a function in CPS, which takes {takes}")
        elif (
            call.items
            and isinstance(k := call.items[roles.plain.place(call)], s.Var)
            and k.name in groups.analysis.free
        ):
            yield call.group, _unknown_continuation(k)


def _unfinished_chains(roles: Roles) -> Iterator[tuple[Group, Fault]]:
    """A chain of unknown procedures in CPS that ends in one more, with an unknown name for a continuation."""
    groups = roles.groups
    for call in (call for group in roles.unknown if group in roles.chosen for call in group.calls):
        k = call.items[roles.plain.place(call)]
        for end in map(groups.calls.get, map(id, leaves(k.body) if isinstance(k, s.Function) else ())):
            if end and end.group in roles.unknown and end.items[1:]:
                last = end.items[roles.plain.place(end)]
                if isinstance(last, s.Var) and last.name in groups.analysis.free:
                    yield call.group, _unknown_continuation(last)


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
