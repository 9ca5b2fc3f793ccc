"""What is known of a program because `onepass` wrote it, with its runtime."""

from collections.abc import Sequence
from itertools import filterfalse

from transforms.analysis.flow import Values
from transforms.analysis.tails import leaves, never_returns
from transforms.analysis.variables import use_counts
from transforms.direct.scheme import runtime
from transforms.direct.scheme.source import Source
from transforms.direct.shapes import AnyCall, AnyMember, Group, Groups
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


class Generated:
    """`known` has the groups that a stand-in calls or belongs to, and those that the host calls."""

    def __init__(self, groups: Groups, replaced: Replaced) -> None:
        self.groups = groups
        self.continuations = _continuations(groups.term)
        analysis = groups.analysis
        known = [*analysis.marked, *[analysis.free[name] for name in runtime.CALLED_IN_CPS if name in analysis.free]]
        for part in (part for _, function in replaced.values() for part in walk(function)):
            takes_one = isinstance(part, n.Procedure) and self.starts_with_one(part.parameters)
            passes_one = isinstance(part, AnyCall) and self.starts_with_one(part.arguments) and not self.returns(part)
            known += [analysis.of(part)] if takes_one or passes_one else []
        self.known = list(dict.fromkeys(filter(None, map(groups.of, known))))
        for group in self.known:
            self.split(group)

    def starts_with_one(self, items: Sequence[Term | str]) -> bool:
        match items[:1]:
            case [str(name) | s.Var(name)]:
                return name in self.continuations
        return any(map(_is_unary, items[:1]))

    def returns(self, call: AnyCall) -> bool:
        return isinstance(call.function, s.Var) and call.function.name in self.continuations

    def continues(self, term: Term) -> bool:
        return isinstance(term, AnyCall) and (self.returns(term) or self.starts_with_one(term.arguments))

    def may_be_in_cps(self, member: AnyMember) -> bool:
        return len(member.items) > member.spreads and self.starts_with_one(member.items)

    def split(self, group: Group) -> None:
        """Selective CPS tells apart uses of a function that it writes once, so direct code may seem to meet CPS."""
        groups = self.groups
        direct = Group(Values())
        groups.fixed.add(direct.values)
        direct.functions = [each._replace(group=direct) for each in filterfalse(self.may_be_in_cps, group.functions)]
        direct.calls = [each._replace(group=direct) for each in filterfalse(self.may_be_in_cps, group.calls)]
        groups.functions |= {id(each.term): each for each in direct.functions}
        groups.calls |= {id(each.term): each for each in direct.calls}
        if direct.members:
            groups.by_class[direct.values] = direct
        group.functions = list(filter(self.may_be_in_cps, group.functions))
        group.calls = list(filter(self.may_be_in_cps, group.calls))
        for call in group.calls if direct.functions else ():
            # A direct function may be given a lambda too. It cannot be given one that goes on to a continuation.
            k = call.items[0]
            ends = leaves(k.body) if isinstance(k, s.Function) else ()
            if not all(map(self.continues, ends)):
                raise TransformError("cannot tell whether this call passes a continuation", call.term.position)


def _is_unary(term: object) -> bool:
    return isinstance(term, n.Procedure) and len(term.parameters) == 1 and not term.variadic


def _continuations(program: Term) -> set[str]:
    """The first parameters and the lets that are used as `onepass` uses continuations."""
    parts = list(walk(program))
    calls = [part for part in parts if isinstance(part, AnyCall) and part.arguments]
    places = [call.arguments[0] for call in calls] + [call.function for call in calls if isinstance(call, s.App)]
    data = use_counts(parts) - use_counts(places)
    found: set[str] = set()
    literal: set[int] = set()  # the lambdas that are continuations themselves
    for part in parts:
        match part:
            case s.Let(name, value) if _is_unary(value) and name not in data:
                found.add(name)
                literal.add(id(value))
            case s.App(s.Var(name)) if name in found:
                pass
            case s.App() | s.MultiApp() | n.Apply() if part.arguments and _is_unary(part.arguments[0]):
                literal.add(id(part.arguments[0]))
            case n.Procedure((name, *others), body, variadic) if id(part) not in literal and (others or not variadic):
                ends_in_calls = all(isinstance(end, AnyCall) or never_returns(end) for end in leaves(body))
                found.update([name] if ends_in_calls and name not in data else ())
    return found
