"""Stage 3, rewrite: continuation elimination (Hatcliff and Danvy, figure 12). What is not in CPS stays as it is.

The current continuation becomes the empty context, and `λx. α` becomes `let x <= [·] in α`. For any choice of whole
groups, the meaning is kept by

    λ(x, k). M = λx. shift k in M        f (x, K) = reset (K (f x))

The rules here are those two, with the operators left out where the check has shown that they cancel.
"""

from dataclasses import dataclass
from typing import NamedTuple

from transforms.analysis.tails import never_returns, operands, tails
from transforms.analysis.variables import definitions
from transforms.direct.checking import Check
from transforms.direct.delimiters import Delimiters
from transforms.direct.dialects import Notation, named
from transforms.direct.faults import changes
from transforms.direct.shapes import Member, Shape
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import Definitions, lets
from twolevel.scheme import nodes as n
from twolevel.scope.binding import free_variables
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, later, run


@dataclass(eq=False)
class Exit:
    """A place that a value is returned to. If something jumps to it, `escape` gives it its name."""

    name: str
    shape: Shape = (1,)
    is_jumped_to: bool = False


@dataclass(eq=False)
class Frame:
    """Code with an answer of its own. A delimiter has an exit for that; a function in CPS has none."""

    answer: Exit | None = None
    is_direct: bool = False  # it is the body of a function that is left as it is
    calls: bool = False  # a function in CPS


class Target(NamedTuple):
    """What a continuation stands for. A label is a `function` that returns to `exit`; a failure has no exit."""

    exit: Exit | None
    function: s.Var | None = None


class Here(NamedTuple):
    frame: Frame
    current: Exit | None  # None in a failure continuation, which never returns


class Eliminator:
    def __init__(self, check: Check, delimiters: Delimiters, dialect: Notation) -> None:
        self.check = check
        self.delimiters = delimiters
        self.dialect = dialect
        self.groups = check.groups
        self.roles = check.roles
        self.writes_resets = delimiters.are_needed()
        self.targets: dict[str, Target] = {}
        self.operators = 0  # the shifts and escapes written

    def eliminate(self) -> Term:
        term = self.groups.term
        if not isinstance(term, n.Program):
            return run(self.delimited(term, is_statement=True, has_reset=True))
        statements = tuple(run(self.delimited(each, is_statement=True)) for each in self.groups.statements)
        return n.Program(term.header, term.names, statements, position=term.position)

    def value(self, term: Term) -> Task[Term] | Term:
        if isinstance(term, s.Function):
            return self.function(self.groups.functions[id(term)])
        return self.delimited(term) if children(term) else term

    def delimited(
        self, term: Term, is_statement: bool = False, has_reset: bool = False, is_direct: bool = False
    ) -> Task[Term]:
        # α, where its answer is wanted  =  reset [[α]]
        exit = Exit("")
        frame = Frame(exit, is_direct)
        result: Term = yield self.answer(term, Here(frame, exit))
        outside = []  # the definitions of functions that need not be under the escape
        while is_statement and exit.is_jumped_to and isinstance(result, s.Let | s.LetRec):
            values = [value for _, value in definitions(result)]
            if not all(isinstance(each, s.Function) and exit.name not in free_variables(each) for each in values):
                break
            outside.append(result)
            result = result.body
        result = self.captured(exit, result)
        for definition in reversed(outside):
            result = rebuild(definition, [*children(definition)[:-1], result])
        return (
            s.Reset(result, position=term.position) if frame.calls and self.writes_resets and not has_reset else result
        )

    def function(self, function: Member[str]) -> Task[Term]:
        convention = self.check.chosen.get(function.group)
        if convention is None:
            return self.dialect.function(function, (yield self.delimited(function.rest, is_direct=True)))
        place = convention.place(function)
        k = function.items[place]
        if k in self.check.composed:
            # λ(x, k). α  =  λx. shift k in [[α]]
            self.operators += 1
            inside = yield self.delimited(function.rest, has_reset=True)
            return self.dialect.returning(function, place, s.Shift(k, inside, position=function.rest.position))
        # λ(x, k). α  =  λx. [[α]]k
        exit = Exit(k, self.roles.shape(function.values(place)) or (1,))
        self.targets[k] = Target(exit)
        if convention.fails:
            self.targets[function.items[place + 1]] = Target(None, s.Var(function.items[place + 1]))
        inside = yield self.answer(function.rest, Here(Frame(), exit))
        return self.dialect.returning(function, place, self.captured(exit, inside))

    def answer(self, term: Term, here: Here) -> Task[Term]:
        if call := self.groups.calls.get(id(term)):
            return (
                yield from self.call(call, here) if call.group in self.check.chosen else self.direct_call(call, here)
            )
        if isinstance(term, s.Let | s.LetRec):
            return (yield from self.let(term, here))
        if isinstance(term, s.Var | s.Function):
            return self.dropped((yield self.value(term)), here)
        last = tails(term)
        values = yield each(self.value, operands(term))
        branches = yield each(lambda part: self.answer(part, here), last)
        if isinstance(term, s.Shift | s.Reset) and self.writes_resets:  # the term's own must enclose the new ones
            return self.dropped(rebuild(term, values, level=term.level + 1), here)
        result = rebuild(term, [*values, *branches])
        return result if last or never_returns(term) else self.dropped(result, here)

    def direct_call(self, call: Member[Term], here: Here) -> Task[Term]:
        arguments = yield each(self.value, call.items)
        if not call.spreads and (target := self.target(call.rest)):
            # k V  =  V
            return self.give(target, call.shape, arguments, call.term.position, here)
        if redex := self.check.redex(call):
            return self.dialect.call(
                call, self.dialect.function(redex, (yield self.answer(redex.rest, here))), arguments
            )
        return self.dropped(self.dialect.call(call, (yield self.value(call.rest)), arguments), here)

    def call(self, call: Member[Term], here: Here) -> Task[Term]:
        convention = self.check.chosen[call.group]
        place = convention.place(call)
        k = call.items[place]
        shape = self.roles.shape(call.values(place)) or (1,)
        at = call.term.position
        here.frame.calls = True
        target = self.target(k)
        literal = self.check.literal(k, shape)
        parts = [(yield self.value(call.rest))]
        for index, item in enumerate(call.items):
            if index == place + 1 and convention.fails:
                parts.append((yield self.failure(item, self.roles.shape(call.values(index)) or (1,), here)))
            else:
                parts.append(item if index == place and (target or literal) else (yield self.value(item)))
        # Any function will do as the last continuation. It is evaluated before the call is made, so it may need a name.
        before: Definitions = []
        if not (target or literal) and changes(k, self.groups.assigned):
            parts = [self.named_if_needed(part, before) for part in parts]
        computation = self.dialect.returning_call(call, place, parts[0], parts[1:])
        if target:
            # f (V, k)  =  f V
            result = self.dialect.feed(target.function, shape, computation, at) if target.function else computation
            return self.leave(result, target.exit, here)
        if literal:
            # f (V, λx. α)  =  let x <= f V in [[α]]
            return self.dialect.receive(literal.items, computation, (yield self.answer(literal.rest, here)), k.position)
        # f (V, g)  =  g (f V)
        result = self.dropped(self.dialect.feed(parts[place + 1], shape, computation, at), here)
        return lets(before, result, at, s.Bind)

    def named_if_needed(self, operand: Term, before: Definitions) -> Term:
        if not changes(operand, self.groups.assigned):
            return operand
        before.append((self.dialect.names.fresh("v"), operand))
        return s.Var(before[-1][0])

    def failure(self, term: Term, shape: Shape, here: Here) -> Task[Term]:
        """A failure continuation, as a function that jumps."""
        at = term.position
        nowhere = Here(here.frame, None)
        if literal := self.check.literal(term, shape):
            return self.dialect.function(literal, (yield self.answer(literal.rest, nowhere)))
        target = self.target(term)
        if target and target.exit is None and target.function:
            return target.function
        names, variables = self.dialect.fresh(shape)
        if target:
            body = self.give(target, shape, variables, at, nowhere)
        else:
            body = self.dropped(self.dialect.application((yield self.value(term)), shape, variables, at), nowhere)
        return self.dialect.abstraction(shape, names, body, at)

    def let(self, term: s.Let | s.LetRec, here: Here) -> Task[Term]:
        pairs = list(definitions(term))
        live = {name: found for name, _ in pairs if (found := self.check.continuations.get(name)) and not found.is_lost}
        if isinstance(term, s.Let) and live:
            if target := self.target(term.value):  # another name for a continuation
                self.targets[term.name] = target
                return (yield from later(self.answer(term.body, here)))
            if join := self.join(term, here):
                # let j = λx. α in β  =  let x <= [[β]]j in [[α]]
                exit = Exit(term.name, join.shape)
                self.targets[term.name] = Target(exit)
                first = self.captured(exit, (yield self.answer(term.body, Here(here.frame, exit))))
                return self.dialect.receive(join.items, first, (yield self.answer(join.rest, here)), term.position)
        self.targets |= {name: Target(here.current, s.Var(name)) for name in live}
        bound = []
        for name, value in pairs:
            if name in live:
                label = self.groups.functions[id(value)]
                bound.append(self.dialect.function(label, (yield self.answer(label.rest, here))))
            else:
                bound.append((yield self.value(value)))
        body = yield self.answer(term.body, here)
        if type(term) is s.Let and self.roles.is_from_scheme and not isinstance(term.value, s.Function):
            return s.Bind(term.name, bound[0], body, position=term.position)  # there `onepass` names any operand
        if type(term) is s.Let and not here.frame.is_direct:
            return named(term, bound[0], body, self.groups.assigned)
        return rebuild(term, [*bound, body])

    def join(self, term: s.Let, here: Here) -> Member[str] | None:
        """The label's function, if it can become the context of the let's body."""
        is_shared = self.groups.uses[term.name] > 1
        if not self.delimiters.is_join(term.name) or (here.frame.answer and not is_shared):
            return None
        return self.check.literal(term.value, self.roles.shape(self.groups.analysis.of(term.value)))

    def target(self, term: Term) -> Target | None:
        return self.targets.get(term.name) if isinstance(term, s.Var) else None

    def give(self, target: Target, shape: Shape, values: list[Term], at: Position | None, here: Here) -> Term:
        function = target.function
        given = self.dialect.application(function, shape, values, at) if function else self.dialect.pack(values, at)
        return self.leave(given, target.exit, here)

    def leave(self, computation: Term, exit: Exit | None, here: Here) -> Term:
        """Give what the computation returns to an exit. Any but the current one takes a jump."""
        if exit is None or exit is here.current:
            return computation
        exit.name = exit.name or self.dialect.names.fresh("return")
        exit.is_jumped_to = True
        return self.dialect.jump(exit.name, exit.shape, computation, computation.position)

    def captured(self, exit: Exit, body: Term) -> Term:
        self.operators += exit.is_jumped_to
        return s.Escape(exit.name, body, position=body.position) if exit.is_jumped_to else body

    def dropped(self, answer: Term, here: Here) -> Term:
        # V, which no continuation is given  =  shift _ in V
        if here.frame.answer:
            return self.leave(answer, here.frame.answer, here)
        self.operators += 1
        return s.Shift(self.dialect.names.fresh("_"), answer, position=answer.position)
