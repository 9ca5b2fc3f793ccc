"""Find how each function takes its continuation: guess, eliminate, and withdraw what was refuted, until nothing is."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import NamedTuple

from transforms.direct.conventions import GENERATED_VALUE, Convention, Conventions
from transforms.direct.dialects import Notation
from transforms.direct.frames import stays_inside
from transforms.direct.groups import Group, Groups
from transforms.direct.labels import Labels
from transforms.direct.objections import Objections
from transforms.direct.returning import Lessons, Returner
from transforms.onepass.options import Placement
from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.term import Term, children
from twolevel.traversal import Task, run

_PATIENCE = 8  # attempts, after which whatever may still be refuted is taken to be
_CONTROL = (s.Escape, s.CallCC, s.Throw, s.Handle, s.Perform, s.Shift, s.Reset)


class Inferred(NamedTuple):
    term: Term  # with `Bind` where a result was given to a continuation
    chosen: dict[Group, Convention]
    operators: int
    delimits: bool
    evidence: int  # the groups that are plainly in CPS
    calls_as_onepass: bool  # it gives unknown code a continuation whose parameter is v, v1, ...
    left: list[TransformError]  # why a group that calls its last parameter was left as it is

    def report(self, warn: Callable[[TransformError], object] | None) -> None:
        for fault in self.left:
            if warn:
                warn(TransformError(f"{fault.message}; so its function is left as it is", fault.position))


def inferred_in(place: Placement | None, infer: Callable[[bool], Inferred]) -> Inferred:
    """With the continuation last or first. Many a function calls its first argument, so that needs evidence."""
    if place:
        return infer(place == "last")
    try:
        first = infer(False)
    except TransformError:
        return infer(True)
    try:
        last = infer(True)
    except TransformError:
        if first.evidence and len(first.chosen) > first.operators:
            return first
        raise
    better = first.evidence and (first.evidence, len(first.chosen)) > (last.evidence, len(last.chosen))
    return first if better or (first.calls_as_onepass and not last.chosen) else last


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
        objections = Objections(self.term, conventions, self.dialect, self.unknown)
        objections.before()
        for attempts in count(1):
            chosen, learnt, labels_lost = conventions.chosen(), lessons.count(), len(lessons.not_labels)
            returner, result = self.attempt(chosen)
            if len(lessons.not_labels) == labels_lost and not self.withdraw(returner) and lessons.count() == learnt:
                break
            if attempts >= _PATIENCE:
                self.hurry(returner, attempts >= 2 * _PATIENCE)
        objections.after(chosen)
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
        given = [call.items[0] for group in self.unknown if group in chosen for call in group.calls]
        generated = any(isinstance(k, s.Function) and GENERATED_VALUE.fullmatch(" ".join(k.parameters)) for k in given)
        return Inferred(result, chosen, returner.shifts + returner.escapes, lessons.delimits, evidence, generated, left)

    def hurry(self, returner: Returner, give_up: bool) -> None:
        """Each attempt may learn about one level of nesting, so a deep term would take many."""
        self.lessons.all_composable = bool(self.lessons.composable)
        self.lessons.loops |= returner.labels.names
        if give_up:
            self.conventions.refuted |= returner.chosen.keys() - self.conventions.required.keys()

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
        """Whether it looks meant to be in CPS: it names its continuation so, or extends it."""
        conventions = self.conventions
        named = bool(group.functions) and conventions.is_named(group) and len(group.functions[0].items) > 1
        return named or bool(conventions.continuations(group, conventions.plain) & conventions.continuing)
