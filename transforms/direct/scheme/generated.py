"""What is known of a program because `onepass` wrote it, with its runtime."""

from transforms.direct.conventions import GENERATED_VALUE, is_named_continuation
from transforms.direct.groups import Group, Groups, Member, leaves
from transforms.direct.inference import Inferred
from transforms.direct.scheme import runtime
from transforms.direct.scheme.source import Source
from transforms.flow import Values
from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.term import walk

Replaced = dict[str, tuple[str, n.Procedure]]  # for each variable, its name and its value


def replaced_definitions(source: Source) -> Replaced:
    """Those that have a stand-in, or that only such a one needs."""
    found = {}
    for statement in source.program.statements if source.has_runtime else ():
        match statement:
            case n.Define(s.Var(unique), n.Procedure() as function):
                if (name := source.variables[unique].name) in runtime.UNNEEDED or runtime.is_procedure(name):
                    found[unique] = name, function
    return found


def known_in_cps(groups: Groups, replaced: Replaced) -> list[Group]:
    meetings = groups.meetings
    known = [*meetings.marked, *[meetings.free[name] for name in runtime.CALLED_IN_CPS if name in meetings.free]]
    for _, function in replaced.values():
        made = [part for part in walk(function) if isinstance(part, n.Procedure) and part.parameters]
        known += [groups.of(each) for each in made if is_named_continuation(each.parameters[0])]
    found = [groups.by_class[values] for values in dict.fromkeys(map(Values.find, known)) if values in groups.by_class]
    for group in found:
        _split(groups, group)
    return found


def _may_be_in_cps(member: Member) -> bool:
    first = member.items[0] if len(member.items) > member.spreads else None
    return first is not None and (
        is_named_continuation(first) or (isinstance(first, s.Function) and len(first.parameters) == 1)
    )


def _split(groups: Groups, group: Group) -> None:
    """Selective CPS tells apart uses of a function that it writes once, so direct code may seem to meet CPS."""
    direct = Group(Values())
    groups.meetings.direct.append(direct.values)
    moved = [member for member in group.members if not _may_be_in_cps(member)]
    groups.member |= {id(member.term): member._replace(group=direct) for member in moved}
    group.functions, group.calls = (list(filter(_may_be_in_cps, each)) for each in (group.functions, group.calls))
    for call in group.calls if any(isinstance(member.term, s.Function) for member in moved) else ():
        k = call.items[0]
        ends = leaves(k.body) if isinstance(k, s.Function) and not GENERATED_VALUE.fullmatch(k.parameters[0]) else ()
        if not all(isinstance(end, s.Call | n.Apply) and _continues(groups.member[id(end)]) for end in ends):
            raise TransformError("cannot tell whether this call passes a continuation", call.term.position)


def _continues(call: Member) -> bool:
    return is_named_continuation(call.rest) or _may_be_in_cps(call)


def check_nothing_is_left(groups: Groups, inferred: Inferred) -> None:
    """A stand-in would call a procedure that still wants a continuation without one."""
    calls = [call for group in groups.by_class.values() for call in group.calls]
    continued = [call.items[0] if call.group in inferred.chosen else call.rest for call in calls]
    names = {each.name for each in continued if isinstance(each, s.Var) and is_named_continuation(each)}
    for group in groups.by_class.values():
        for function in () if group in inferred.chosen else group.functions:
            if function.items and function.items[0] in names and id(function.term) not in groups.hidden:
                raise TransformError("cannot tell which calls reach this procedure", function.term.position)
