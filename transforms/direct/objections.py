"""What is not in CPS under any reading, and where the fault is."""

from transforms.direct.conventions import Convention, Conventions
from transforms.direct.dialects import Notation
from transforms.direct.groups import Group, Member, leaves
from transforms.direct.labels import bound_functions
from transforms.direct.returning import suggest_halt
from transforms.onepass.selective.analysis import RESULT
from twolevel import syntax as s
from twolevel.errors import count
from twolevel.primitives import Primitive, Standard
from twolevel.scheme import nodes as n
from twolevel.term import Term


def _is_on_numbers_or_strings(operator: Primitive) -> bool:
    return isinstance(operator, Standard) and not operator.compares and operator.needs[:1] in ((int,), (str,))


class Objections:
    """`unknown` has the groups of the free names."""

    def __init__(self, term: Term, conventions: Conventions, dialect: Notation, unknown: list[Group]) -> None:
        self.term, self.conventions, self.groups = term, conventions, conventions.groups
        self.dialect, self.unknown = dialect, unknown

    def before(self) -> None:
        everything = self.groups.by_class.values()
        self.check_calls([group for group in everything if group.functions and self.conventions.is_plausible(group)])
        for group in self.conventions.required:
            self.check_room(group)

    def after(self, chosen: dict[Group, Convention]) -> None:
        (self.check_ends if self.dialect.is_scheme else self.check_results)(chosen)

    def check_room(self, group: Group) -> None:
        """Unknown code meets this group, so it must be in CPS."""
        plain, by_class = self.conventions.plain, self.groups.by_class
        for member in group.members:
            if isinstance(member.term, s.Function):
                place = plain.place(member)
                alone = len(member.items) == 1 and member.term is not self.term and not self.dialect.is_scheme
                if not member.items or (alone and member.values(place) not in by_class):
                    raise self.dialect.objection(member.term, "this function takes no continuation")
            elif not member.items or (
                len(member.items) == 1 and not self.dialect.is_scheme and not self.may_continue(member)
            ):
                raise self.dialect.objection(member.term, "this call passes no continuation")
        if not self.conventions.fits(group, plain):
            raise self.dialect.objection(
                group.members[0].term, "this meets both unknown code, which is in CPS, and a function that is not"
            )

    def may_continue(self, call: Member) -> bool:
        given = call.items[0]
        if isinstance(given, s.Var):
            return given.name not in self.groups.meetings.free and id(call.term) in self.conventions.tail_calls
        return isinstance(given, s.Function)

    def check_calls(self, plausible: list[Group]) -> None:
        """Point at a call, of a function by its own name, that has no continuation or an unknown one."""
        groups = self.groups
        pairs = [pair for part in groups.parts for pair in bound_functions(part)]
        pairs += [
            (part.variable.name, part.value)
            for part in groups.parts
            if isinstance(part, n.Define) and isinstance(part.variable, s.Var)
        ]
        known = {name: groups.member.get(id(value)) for name, value in pairs if isinstance(value, s.Function)}
        called = {
            part.function.name for part in groups.parts if isinstance(part, s.Call) and isinstance(part.function, s.Var)
        }
        for call in (call for group in plausible for call in group.calls if not call.spreads):
            own_name = isinstance(call.rest, s.Var) and call.rest.name not in groups.assigned
            function = known.get(call.rest.name) if own_name and isinstance(call.rest, s.Var) else None
            if function and not function.spreads and len(call.items) == len(function.items) - 1:
                takes = f"{count(len(function.items), 'argument')} with its continuation"
                raise self.dialect.objection(call.term, f"this calls a function in CPS, which takes {takes}")
            k = call.items[self.conventions.plain.place(call)]
            if function and isinstance(k, s.Var) and k.name in groups.meetings.free and k.name not in called:
                raise self.dialect.objection(k, suggest_halt(k))

    def check_ends(self, chosen: dict[Group, Convention]) -> None:
        """A chain of unknown procedures in CPS that ends in one more, with an unknown name for a continuation."""
        plain, free, member = self.conventions.plain, self.groups.meetings.free, self.groups.member
        unknown = set(self.unknown)
        given = [call.items[plain.place(call)] for group in self.unknown if group in chosen for call in group.calls]
        for end in (member.get(id(leaf)) for k in given if isinstance(k, s.Function) for leaf in leaves(k.body)):
            if end and end.group in unknown and end.group not in chosen and end.items[1:]:
                k = end.items[plain.place(end)]
                if isinstance(k, s.Var) and k.name in free:
                    raise self.dialect.objection(k, suggest_halt(k))

    def check_results(self, chosen: dict[Group, Convention]) -> None:
        """In a curried term, a call that forgets its continuation gives a function in the place of a number."""
        operands = [
            each
            for part in self.groups.parts
            if isinstance(part, s.Prim) and _is_on_numbers_or_strings(part.operator)
            for each in part.operands
        ]
        for call in [*operands, *leaves(self.term)]:
            group = self.groups.by_class.get(self.groups.of(call)[RESULT].find()) if isinstance(call, s.Call) else None
            waits = group in chosen and group.functions and all(len(each.items) == 1 for each in group.functions)
            if waits and self.groups.member[id(call)].group not in chosen:
                raise self.dialect.objection(call, "this call passes no continuation")
