"""Find how each function takes its continuation: guess, eliminate, and withdraw what was refuted, until nothing is."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from transforms.direct.conventions import Convention, Conventions
from transforms.direct.dialects import Notation
from transforms.direct.frames import stays_inside
from transforms.direct.groups import Group, Groups, Member, leaves
from transforms.direct.labels import Labels, bound_functions
from transforms.direct.returning import Lessons, Returner, suggest_halt
from transforms.selective.analysis import RESULT
from twolevel import syntax as s
from twolevel.errors import TransformError, count
from twolevel.scheme import nodes as n
from twolevel.term import Term, children
from twolevel.traversal import Task, run

_PATIENCE = 8  # attempts, after which whatever may still be refuted is taken to be
_CONTROL = (s.Escape, s.CallCC, s.Throw, s.Handle, s.Perform, s.Shift, s.Reset)
_ON_NUMBERS = ("+", "-", "*", "/", "mod", "<", "<=", ">", ">=", "^")


class Inferred(NamedTuple):
    term: Term  # with `Bind` where a result was given to a continuation
    chosen: dict[Group, Convention]
    operators: int
    delimits: bool
    evidence: int  # the groups that are plainly in CPS
    left: list[TransformError]  # why a group that calls its last parameter was left as it is

    def report(self, warn: Callable[[TransformError], object] | None) -> None:
        notes = [
            TransformError(f"{each.message}; so its function is left as it is", each.position) for each in self.left
        ]
        if not self.chosen and not notes:
            notes.append(TransformError("no function takes a continuation, so the program is as it was"))
        for note in notes:
            if warn:
                warn(note)


class Inference:
    def __init__(self, term: Term, groups: Groups, dialect: Notation, last: bool, required: Iterable[Group], own: bool):
        self.term, self.groups, self.dialect = term, groups, dialect
        self.conventions = conventions = Conventions(groups, last, dialect.is_scheme, own)
        free = (groups.by_class.get(values.find()) for values in groups.meetings.free.values())
        self.unknown = [group for group in dict.fromkeys(free) if group]
        if dialect.is_scheme:
            conventions.require(required)
        else:  # as for the transformation, unknown code is in CPS
            conventions.require(conventions.exchanged([*required, *self.unknown], in_cps=True))
        self.lessons = Lessons()
        self.left: dict[Group, tuple[Term, str]] = {}

    def attempt(self, chosen: dict[Group, Convention]) -> tuple[Returner, Term]:
        labels = Labels(self.term, self.groups, chosen, self.lessons.not_labels)
        returner, term = Returner(self.conventions, chosen, labels, self.lessons, self.dialect), self.term

        def statements(program: n.Program) -> Task[Term]:
            results = []
            for statement in program.statements:
                hidden = id(children(statement)[-1]) in self.groups.hidden if isinstance(statement, n.Define) else False
                results += [] if hidden else [(yield returner.delimited(statement, None, once=True))]
            return n.Program(program.header, program.names, tuple(results), position=program.position)

        whole = statements(term) if isinstance(term, n.Program) else returner.delimited(term, None, True, True)
        return returner, run(whole)

    def infer(self) -> Inferred:
        conventions, lessons = self.conventions, self.lessons
        self.check_calls(
            [each for each in self.groups.by_class.values() if each.functions and conventions.is_plausible(each)]
        )
        for group in conventions.required:
            self.check_room(group)
        attempts = 0
        while True:
            chosen, learnt, labels_lost = conventions.chosen(), lessons.count(), len(lessons.not_labels)
            returner, result = self.attempt(chosen)
            attempts += 1
            if attempts % _PATIENCE == 0:
                self.give_up(returner)
            elif len(lessons.not_labels) == labels_lost and not self.withdraw(returner) and lessons.count() == learnt:
                break
        if not self.dialect.is_scheme:
            self.check_results(chosen)
        unknown_calls = (
            not self.dialect.is_scheme and bool(self.unknown) and any(not f.once for f in returner.delimiters)
        )
        lessons.delimits = bool(returner.shifts or unknown_calls) or not stays_inside(
            returner.jumps, returner.uses, returner.delimiters
        )
        operators = [part for part in self.groups.parts if isinstance(part, _CONTROL)]
        if operators and (lessons.delimits or returner.escapes):
            for operator in operators:
                if self.dialect.is_scheme or not isinstance(operator, s.Shift | s.Reset):
                    raise self.dialect.objection(operator, "a control operator is left")
            lessons.delimits = lessons.raises_levels = True
        result = self.attempt(chosen)[1] if lessons.delimits else result
        left = [
            self.dialect.objection(*fault)
            for group, fault in self.left.items()
            if group not in chosen and self.calls_continuation(group)
        ]
        evidence = sum(group in conventions.evident or group in conventions.required for group in chosen)
        return Inferred(result, chosen, returner.shifts + returner.escapes, lessons.delimits, evidence, left)

    def give_up(self, returner: Returner) -> None:
        """Each attempt may learn about one level of nesting, so a deep term would take many."""
        if self.lessons.all_composable:
            self.conventions.refuted |= returner.chosen.keys() - self.conventions.required.keys()
        self.lessons.all_composable = True
        self.lessons.loops |= returner.labels.names

    def withdraw(self, returner: Returner) -> bool:
        """Refute the groups at fault, and those that hand them a continuation. False if there is none."""
        conventions, chosen = self.conventions, returner.chosen
        faults = dict(returner.faults)
        for group in chosen.keys() - conventions.required.keys():
            if not (group.functions or group in returner.given_continuations or group in self.unknown):
                faults.setdefault(group, (group.calls[0].term, "nothing says that this takes a continuation"))
        host_calls = [group for group in self.unknown if group not in chosen]
        for group in conventions.exchanged(host_calls, in_cps=False):
            if group in chosen:
                faults.setdefault(group, (group.members[0].term, "this function is given to unknown code"))
        with_failure = [group for group in faults if chosen[group].fails]
        conventions.single.update(with_failure)
        waiting = [] if with_failure else [group for group in chosen if group in faults]
        while waiting:
            group = waiting.pop()
            if group in conventions.required or (conventions.by_name_only and group in conventions.evident):
                raise self.dialect.objection(*faults[group])
            conventions.refuted.add(group)
            self.left[group] = faults[group]
            for other, call in returner.needed_by.get(group, ()):
                if other not in faults:
                    faults[other] = call, "this gives the continuation to a function that is not in CPS"
                    waiting.append(other)
        return bool(faults)

    def calls_continuation(self, group: Group) -> bool:
        """Whether it looks meant to be in CPS: it takes a function that it calls last, and that goes on likewise."""
        return bool(self.conventions.continuations(group, self.conventions.plain) & self.conventions.continuing)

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

    def check_results(self, chosen: dict[Group, Convention]) -> None:
        """The same in a curried term, where such a call gives a function in the place of a number."""
        operands = [
            each
            for part in self.groups.parts
            if isinstance(part, s.Prim) and part.operator.name in _ON_NUMBERS
            for each in part.operands
        ]
        for call in [*operands, *leaves(self.term)]:
            group = self.groups.by_class.get(self.groups.of(call)[RESULT].find()) if isinstance(call, s.Call) else None
            waits = group in chosen and group.functions and all(len(each.items) == 1 for each in group.functions)
            if waits and self.groups.member[id(call)].group not in chosen:
                raise self.dialect.objection(call, "this call passes no continuation")
