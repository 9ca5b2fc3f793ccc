"""Whether a reading is CPS in the papers' sense: one convention for every function, and every call a tail call."""

from collections.abc import Iterator
from typing import Literal

from transforms.direct.checking import DROPPED, FOR_RESULT
from transforms.direct.faults import PASSES_NONE, TAKES_NONE, Fault
from transforms.direct.reading import Reading
from transforms.direct.shapes import AnyMember, Group
from twolevel import syntax as s

Control = Literal["none", "jumps", "all"]


def layout_faults(reading: Reading, curried: bool, by_name: bool | None) -> Iterator[Fault]:
    """The functions and calls that neither are a continuation nor take one. If `by_name` is None, some may be total."""
    groups = reading.groups
    roles = reading.roles
    continuations = {each for group, rule in reading.chosen.items() for each in rule.classes(group)}
    continuations |= {
        groups.analysis.named(name).find() for name in (*reading.check.continuations, *groups.analysis.captured)
    }

    def is_suspension(group: Group | None) -> bool:
        return group in reading.chosen and group is not None and not roles.survey[group].has_data

    def problem(member: AnyMember) -> str | None:
        lacking = TAKES_NONE if isinstance(member.term, s.Function) else PASSES_NONE
        if member.group not in reading.chosen:
            is_continuation = member.group.values in continuations or _is_redex(member.group)
            is_allowed = (is_continuation and member.shape == (1,)) or roles.survey[member.group].returns_computation
            return None if is_allowed or by_name is None else lacking
        for index in range(len(member.items)) if by_name is not None else ():
            other = groups.of(member.values(index)) if index != roles.plain.place(member) else None
            if other and by_name and not is_suspension(other):
                return "by name, each argument is a suspended computation"
            if other and curried and not by_name and is_suspension(other):
                return "expected a value for each argument, but one is a suspended computation"
        return None

    yield from reading.check.faults.values() if by_name is not None else ()
    yield from _suspensions_as_values(reading) if by_name else ()
    for part in groups.parts:
        member = groups.functions.get(id(part)) or groups.calls.get(id(part))
        if member and (found := problem(member)):
            yield Fault(part, found)
        if isinstance(part, s.Builtin):
            yield Fault(part, "a primitive must be applied")


def _suspensions_as_values(reading: Reading) -> Iterator[Fault]:
    """By name, a parameter or a free variable can only be run, or passed on."""
    groups = reading.groups
    taking = [each for group in reading.chosen for each in group.functions]
    suspended = {name for each in taking for name in each.items if name not in reading.check.continuations}
    suspended.update(groups.analysis.free)
    values = [each for part in groups.parts if isinstance(part, s.Prim) for each in part.operands]
    for call in groups.calls.values():
        evidence = reading.roles.survey[call.group]
        if call.group in reading.chosen:
            values += [call.rest] if evidence.has_data else []
        elif not evidence.returns_computation:
            values += call.items
    for value in values:
        if isinstance(value, s.Var) and value.name in suspended and value.name not in groups.assigned:
            yield Fault(value, "expected a value, but this is a suspended computation")


def _is_redex(group: Group) -> bool:
    return len(group.calls) == 1 and isinstance(group.calls[0].rest, s.Function)


def control_faults(reading: Reading, allowed: Control) -> Iterator[Fault]:
    """What would come back as a control operator that is not allowed."""
    delimiters = reading.delimiters
    for part in reading.groups.parts:
        is_composing = isinstance(part, s.Shift | s.Reset) and allowed != "all"
        if is_composing or isinstance(part, s.Escape | s.CallCC | s.Throw | s.Handle | s.Perform):
            yield Fault(part, "a control operator is left")
    if allowed != "all":
        yield from (Fault(use, FOR_RESULT) for use in delimiters.composes)
        yield from (Fault(answer, DROPPED) for answer in delimiters.drops)
        inner = [call for frame, call in delimiters.calling.items() if frame.parent]
        yield from (Fault(call, "this call is not in tail position") for call in inner)
    if allowed == "none":
        yield from (
            Fault(use, "the meta-language has no jump to an outer continuation") for _, _, use in delimiters.jumps
        )
