"""What is known of a program because `onepass` wrote it, with its runtime."""

from collections.abc import Sequence

from transforms.analysis.flow import Values
from transforms.analysis.tails import leaves
from transforms.direct.elimination import GENERATED_VALUE
from transforms.direct.scheme import runtime
from transforms.direct.scheme.source import Source
from transforms.direct.shapes import AnyCall, AnyMember, Group, Groups, Member, is_named_continuation
from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.term import Term, walk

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
    """The groups that a stand-in calls or belongs to, and those that the host calls."""
    analysis = groups.analysis
    known = [*analysis.marked, *[analysis.free[name] for name in runtime.CALLED_IN_CPS if name in analysis.free]]
    for part in (part for _, function in replaced.values() for part in walk(function)):
        takes_one = isinstance(part, n.Procedure) and _is_continuation(part.parameters[:1])
        passes_one = (
            isinstance(part, AnyCall)
            and _is_continuation(part.arguments[:1])
            and not is_named_continuation(part.function)
        )
        known += [analysis.of(part)] if takes_one or passes_one else []
    found = list(dict.fromkeys(filter(None, map(groups.of, known))))
    for group in found:
        _split(groups, group)
    return found


def _is_continuation(first: Sequence[Term | str]) -> bool:
    """Whether a first parameter or argument, if there is one, is a continuation as `onepass` writes them."""
    return any(
        is_named_continuation(each) or (isinstance(each, s.Function) and len(each.parameters) == 1) for each in first
    )


def _may_be_in_cps(member: AnyMember) -> bool:
    return len(member.items) > member.spreads and _is_continuation(member.items[:1])


def _split(groups: Groups, group: Group) -> None:
    """Selective CPS tells apart uses of a function that it writes once, so direct code may seem to meet CPS."""
    direct = Group(Values())
    groups.fixed.add(direct.values)
    direct.functions = [each._replace(group=direct) for each in group.functions if not _may_be_in_cps(each)]
    direct.calls = [each._replace(group=direct) for each in group.calls if not _may_be_in_cps(each)]
    groups.functions |= {id(each.term): each for each in direct.functions}
    groups.calls |= {id(each.term): each for each in direct.calls}
    if direct.members:
        groups.by_class[direct.values] = direct
    group.functions = list(filter(_may_be_in_cps, group.functions))
    group.calls = list(filter(_may_be_in_cps, group.calls))
    for call in group.calls if direct.functions else ():
        k = call.items[0]
        ends = leaves(k.body) if isinstance(k, s.Function) and not GENERATED_VALUE.fullmatch(k.parameters[0]) else ()
        if not all(id(end) in groups.calls and _continues(groups.calls[id(end)]) for end in ends):
            raise TransformError("cannot tell whether this call passes a continuation", call.term.position)


def _continues(call: Member[Term]) -> bool:
    return is_named_continuation(call.rest) or _may_be_in_cps(call)
