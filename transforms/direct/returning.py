"""Continuation elimination under inferred conventions. What is not in CPS stays as it is.

Any choice of whole groups keeps the meaning, by  λ(x, k). M = λx. shift k in M  and  f (x, K) = reset (K (f x)).
The rules here are those two, with the operators left out where they cancel. Where one would be left in a function
that is not evidently in CPS, the choice is refuted instead, and `inference.py` tries again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from transforms.direct.conventions import (
    GENERATED_VALUE,
    Convention,
    Conventions,
    is_named_continuation,
    never_returns,
)
from transforms.direct.dialects import Notation, Shape, without
from transforms.direct.frames import Exit, Frame, Use
from transforms.direct.groups import Group, Member, tails
from transforms.direct.labels import Labels, bound_functions
from transforms.flow import Values
from twolevel import syntax as s
from twolevel.binding import free_variables
from twolevel.errors import Position
from twolevel.scheme import nodes as n
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, later


def suggest_halt(k: s.Var) -> str:
    return f"expected a continuation; if this is the last one, say so with --halt {k.name}"


@dataclass
class Lessons:
    """What one attempt leaves for the next."""

    composable: set[str] = field(default_factory=set)  # continuations that shift must capture
    loops: set[str] = field(default_factory=set)  # labels that stay functions
    not_labels: set[str] = field(default_factory=set)
    all_composable: bool = False
    delimits: bool = False  # resets are written
    raises_levels: bool = False

    def count(self) -> int:
        return len(self.composable) + len(self.loops) + len(self.not_labels)


class Target(NamedTuple):
    """A variable that is a continuation. A label is a function that returns to `exit`; a failure has no exit."""

    exit: Exit | None
    frame: Frame
    function: s.Var | None = None


class Here(NamedTuple):
    frame: Frame
    current: Exit | None  # None in a failure continuation, which never returns


class Returner:
    def __init__(
        self,
        conventions: Conventions,
        chosen: Mapping[Group, Convention],
        labels: Labels,
        lessons: Lessons,
        dialect: Notation,
    ) -> None:
        self.conventions, self.chosen, self.labels, self.lessons = conventions, chosen, labels, lessons
        self.dialect, self.groups = dialect, conventions.groups
        self.targets: dict[str, Target] = {}
        self.faults: dict[Group, tuple[Term, str]] = {}
        self.needed_by: dict[Group, list[tuple[Group, Term]]] = {}
        self.given_continuations: set[Group] = set()  # by a function in CPS
        self.shifts = self.escapes = 0
        self.jumps: list[tuple[Frame, Frame]] = []
        self.uses: dict[Values, list[Use]] = {}
        self.binders: dict[str, Frame] = {}
        self.delimiters: list[Frame] = []

    def may_shift(self, group: Group) -> bool:
        is_cps = group in self.conventions.evident or group in self.conventions.required
        return is_cps and not self.chosen[group].fails

    def refute(self, group: Group, term: Term, problem: str) -> None:
        self.faults.setdefault(group, (term, problem))

    def relies(self, frame: Frame, group: Group, term: Term) -> None:
        if frame.group and not self.may_shift(frame.group):
            self.needed_by.setdefault(group, []).append((frame.group, term))

    def misuse(self, variable: s.Var, target: Target, problem: str, composes: bool) -> None:
        group, exit = target.frame.group, target.exit
        if variable.name in self.labels.names or group is None:
            self.lessons.not_labels.add(variable.name)
        elif composes and exit and exit.shape == (1,) and self.may_shift(group):
            self.lessons.composable.add(exit.name)
        else:
            self.refute(group, variable, problem)

    def target(self, term: Term, here: Here) -> Target | None:
        if not (isinstance(term, s.Var) and (target := self.targets.get(term.name))):
            return None
        if target.frame is not here.frame:
            if here.frame.group is None:
                self.misuse(term, target, "this continuation is called for its result, not in tail position", True)
            else:
                self.relies(target.frame, here.frame.group, term)
                self.jumps.append((here.frame, target.frame))
        return target

    def delimited(self, term: Term, parent: Frame | None, once: bool = False, implicit: bool = False) -> Task[Term]:
        """An answer, as a value."""
        frame = Frame(parent, once=once)
        frame.answer = exit = Exit("", frame)
        result: Term = yield self.answer(term, Here(frame, exit))
        definitions = []
        while once and exit.jumped and isinstance(result, s.Let | s.LetRec) and (pairs := bound_functions(result)):
            if any(exit.name in free_variables(function) for _, function in pairs):
                break
            definitions.append(result)
            result = result.body
        result = self.captured(exit, result)
        for definition in reversed(definitions):
            result = rebuild(definition, [*children(definition)[:-1], result])
        if frame.calls:
            self.delimiters.append(frame)
        wanted = frame.calls and self.lessons.delimits and not implicit
        return s.Reset(result, position=term.position) if wanted else result

    def captured(self, exit: Exit, body: Term) -> Term:
        self.escapes += exit.jumped
        return s.Escape(exit.name, body, position=body.position) if exit.jumped else body

    def leave(self, computation: Term, exit: Exit | None, here: Here) -> Term:
        """Give what the computation returns to a continuation."""
        if exit is None or exit is here.current:
            return computation
        passed = here.current if exit.frame is here.frame else None
        while passed and passed is not exit and passed.is_join and passed.name not in self.lessons.loops:
            self.lessons.loops.add(passed.name)  # as a function it needs no jump
            passed = passed.outer
        exit.name, exit.jumped = exit.name or self.dialect.names.fresh("return"), True
        return self.dialect.jump(exit.name, exit.shape, computation, computation.position)

    def give(self, target: Target, shape: Shape, values: list[Term], at: Position | None, here: Here) -> Term:
        function, dialect = target.function, self.dialect
        given = dialect.call(function, shape, values, at) if function else dialect.pack(values, at)
        return self.leave(given, target.exit, here)

    def final(self, result: Term, term: Term, here: Here) -> Term:
        """An answer that no continuation is given."""
        group = here.frame.group
        if group is None:
            return self.leave(result, here.frame.answer, here)
        if not self.may_shift(group):
            self.refute(group, term, "this is not passed to the continuation")
        self.shifts += 1
        return s.Shift(self.dialect.names.fresh("_"), result, position=term.position)

    def value(self, term: Term, frame: Frame, downward: bool = False) -> Task[Term] | Term:
        if isinstance(term, s.Var):
            if target := self.targets.get(term.name):
                self.misuse(term, target, "expected a value, but this is a continuation", False)
            elif term.name in self.binders:
                self.note(self.groups.meetings.named(term.name), Use(frame, self.binders[term.name], downward))
            return term
        if isinstance(term, s.Function):
            self.note(self.groups.of(term), Use(frame, frame, downward))
            return self.function(self.groups.member[id(term)], frame)
        return self.delimited(term, frame) if children(term) else term

    def note(self, values: Values, use: Use) -> None:
        self.uses.setdefault(values.find(), []).append(use)

    def function(self, member: Member, parent: Frame) -> Task[Term]:
        term, group, shape, parameters, body, spreads = member
        if (convention := self.chosen.get(group)) is None:
            return self.dialect.function(
                shape, parameters, (yield self.delimited(body, parent)), term.position, spreads
            )
        place, frame = convention.place(member), Frame(parent, group)
        k, returns = parameters[place], self.conventions.shape(member.values(place))
        if returns is None or any(parameters[index] in self.groups.assigned for index in convention.places(member)):
            self.refute(group, term, "its continuation is assigned, or is called in different ways")
        self.binders |= {name: frame for name in parameters if name not in self.groups.assigned}
        if self.may_shift(group) and (
            k in self.lessons.composable or (self.lessons.all_composable and returns == (1,))
        ):
            self.shifts += 1
            self.groups.captured.add(k)
            inside: Term = s.Shift(k, (yield self.delimited(body, frame, implicit=True)), position=body.position)
        else:
            exit = Exit(k, frame, returns or (1,))
            self.targets[k] = Target(exit, frame)
            if convention.fails:
                self.targets[parameters[place + 1]] = Target(None, frame, s.Var(parameters[place + 1]))
            inside = self.captured(exit, (yield self.answer(body, Here(frame, exit))))
        return self.dialect.function(*without(shape, parameters, place), inside, term.position, spreads)

    def answer(self, term: Term, here: Here) -> Task[Term]:
        frame = here.frame
        if (call := self.groups.member.get(id(term))) and not isinstance(term, s.Function):
            return (yield from self.call(call, here) if call.group in self.chosen else self.direct_call(call, here))
        if isinstance(term, s.Let | s.LetRec):
            return (yield from self.let(term, here))
        if isinstance(term, s.Var | s.Function):
            return self.final((yield self.value(term, frame)), term, here)
        parts, last = children(term), tails(term)
        operands = yield each(lambda part: self.value(part, frame), parts[: len(parts) - len(last)])
        level = {"level": term.level + 1} if isinstance(term, s.Shift | s.Reset) and self.lessons.raises_levels else {}
        result = rebuild(term, [*operands, *(yield each(lambda part: self.answer(part, here), last))], **level)
        return result if last or never_returns(term) else self.final(result, term, here)

    def direct_call(self, call: Member, here: Here) -> Task[Term]:
        term, _, shape, items, callee, spreads = call
        at, dialect = term.position, self.dialect
        arguments = yield each(lambda item: self.value(item, here.frame), items)
        if not spreads and (target := self.target(callee, here)):
            return self.give(target, shape, arguments, at, here)
        if not spreads and isinstance(callee, s.Function):  # a redex is a let
            redex = self.groups.member[id(callee)]
            body = yield self.answer(redex.rest, here)
            return dialect.call(
                dialect.function(redex.shape, redex.items, body, at, redex.spreads), shape, arguments, at
            )
        result = dialect.call((yield self.value(callee, here.frame)), shape, arguments, at, spreads)
        inner = result
        while not call.group.functions and isinstance(inner, s.Call) and id(inner := inner.function) in dialect.partial:
            del dialect.partial[id(inner)]  # an unknown function may act on its first argument
        return self.final(result, term, here)

    def call(self, call: Member, here: Here) -> Task[Term]:
        term, group, shape, items, callee, spreads = call
        convention, frame, at, dialect = self.chosen[group], here.frame, term.position, self.dialect
        place, frame.calls = convention.place(call), True
        self.relies(frame, group, term)
        k, returns = items[place], self.conventions.shape(call.values(place))
        if returns is None:
            self.refute(group, k, "this continuation is called in different ways")
        returns = returns or (1,)
        operands = [(yield self.value(callee, frame, True))]
        for index, item in enumerate(items):
            if index == place + 1 and convention.fails:
                operands.append((yield self.failure(call, index, here)))
            else:
                operands.append(item if index == place else (yield self.value(item, frame, True)))

        def computation() -> Term:
            return dialect.call(operands[0], *without(shape, operands[1:], place), at, spreads)

        if frame.group:
            self.given_continuations.add(group)
        if target := self.target(k, here):
            function = target.function
            return self.leave(
                dialect.feed(function, returns, computation(), at) if function else computation(), target.exit, here
            )
        if literal := self.literal(k, returns):
            return dialect.receive(literal.items, computation(), (yield self.answer(literal.rest, here)), k.position)
        # Any other function will do as the last continuation. It is evaluated before the call is made.
        self.check_last(group, k)
        operands[place + 1] = yield self.value(k, frame)
        named = []
        for index, operand in enumerate(operands if self.changes(k) else ()):
            named.append((name := dialect.names.fresh("v"), operand))
            operands[index] = s.Var(name)
        result = self.final(dialect.feed(operands[place + 1], returns, computation(), at), k, here)
        for name, operand in reversed(named):
            result = s.Bind(name, operand, result, position=at)
        return result

    def changes(self, term: Term) -> bool:
        """Whether it matters when the term is evaluated."""
        return (
            term.name in self.groups.assigned
            if isinstance(term, s.Var)
            else not isinstance(term, s.Builtin | s.Function)
        )

    def check_last(self, group: Group, k: Term) -> None:
        known = isinstance(k, s.Builtin) or (isinstance(k, s.Var) and k.name in self.groups.meetings.host)
        if isinstance(k, s.Var) and k.name in self.groups.meetings.free:
            self.refute(group, k, suggest_halt(k))
        elif isinstance(k, s.Const | n.Literal) or not (known or group.functions or self.holds_function(k)):
            self.refute(group, k, "expected a continuation")

    def holds_function(self, term: Term) -> bool:
        group = isinstance(term, s.Var) and self.groups.by_class.get(self.groups.meetings.named(term.name).find())
        return isinstance(term, s.Var) and (term.name in self.groups.captured or bool(group and group.functions))

    def literal(self, term: Term, shape: Shape | None) -> Member | None:
        member = self.groups.member[id(term)] if isinstance(term, s.Function) else None
        return (
            member
            if member and member.shape == shape and not member.spreads and member.group not in self.chosen
            else None
        )

    def failure(self, call: Member, index: int, here: Here) -> Task[Term]:
        """The failure continuation, as a function that jumps."""
        term: Term = call.items[index]
        shape, dialect = self.conventions.shape(call.values(index)), self.dialect
        at, nowhere = term.position, Here(here.frame, None)
        if literal := self.literal(term, shape):
            return dialect.function(literal.shape, literal.items, (yield self.answer(literal.rest, nowhere)), at)
        if shape is None or (self.changes(term) and not self.target(term, here)):
            self.refute(call.group, term, "expected a continuation")
            return term
        names, variables = dialect.fresh(shape)
        if not (target := self.target(term, here)):
            self.check_last(call.group, term)
            body = self.final(dialect.call((yield self.value(term, here.frame)), shape, variables, at), term, nowhere)
        elif target.exit is None and target.function:
            return target.function
        else:
            body = self.give(target, shape, variables, at, nowhere)
        return dialect.function(shape, names, body, at)

    def let(self, term: s.Let | s.LetRec, here: Here) -> Task[Term]:
        frame, labels, assigned = here.frame, self.labels.names, self.groups.assigned
        if isinstance(term, s.Let) and not isinstance(term, n.Begin) and term.name not in assigned:
            if isinstance(term.value, s.Var) and (other := self.targets.get(term.value.name)):
                self.targets[term.name] = other
                return (yield from later(self.answer(term.body, here)))
            if join := self.join(term, frame):
                exit = Exit(term.name, frame, join.shape, here.current, is_join=True)
                self.targets[term.name] = Target(exit, frame)
                first = self.captured(exit, (yield self.answer(term.body, Here(frame, exit))))
                return self.dialect.receive(join.items, first, (yield self.answer(join.rest, here)), term.position)
        pairs = bound_functions(term) if isinstance(term, s.LetRec) else [(term.name, term.value)]
        self.binders |= {name: frame for name, _ in pairs if name not in assigned}
        self.targets |= {name: Target(here.current, frame, s.Var(name)) for name, _ in pairs if name in labels}
        bound = []
        for name, value in pairs:
            if name in labels:
                label = self.groups.member[id(value)]
                body = yield self.answer(label.rest, here)
                bound.append(self.dialect.function(label.shape, label.items, body, value.position))
            else:
                bound.append((yield self.value(value, frame, name not in assigned)))
        body = yield self.answer(term.body, here)
        if type(term) is s.Let and GENERATED_VALUE.fullmatch(term.name) and not isinstance(term.value, s.Function):
            return s.Bind(term.name, bound[0], body, position=term.position)
        return rebuild(term, [*bound, body])

    def join(self, term: s.Let, frame: Frame) -> Member | None:
        name = term.name
        if name not in self.labels.names or name in self.lessons.loops:
            return None
        if frame.group is None and self.labels.passed.get(name, 0) < 2 and not is_named_continuation(name):
            return None
        return self.literal(term.value, self.conventions.shape(self.groups.of(term.value)))
