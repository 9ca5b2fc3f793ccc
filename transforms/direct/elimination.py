"""Continuation elimination (Hatcliff and Danvy, figure 12). What is not in CPS stays as it is.

The current continuation becomes the empty context, and `λx. α` becomes `let x <= [·] in α`. For any choice of whole
groups, the meaning is kept by

    λ(x, k). M = λx. shift k in M        f (x, K) = reset (K (f x))

The rules here are those two, with the operators left out where the reading says that they cancel. A first run takes
that on trust. Its result counts only if it needs no control; otherwise `checking` corrects the reading for a second.
"""

from collections.abc import Sequence

from transforms.analysis.tails import never_returns, operands, tails
from transforms.analysis.variables import definitions
from transforms.direct.dialects import Notation
from transforms.direct.faults import changes
from transforms.direct.reading import Member, Reading, Shape, rows
from transforms.direct.scopes import Continuation, Exit, Record, Scope, Taker
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import Definitions, lets
from twolevel.scope.binding import Names, free_variables
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, later, run


class Eliminator:
    """`results` has each statement in direct style, with a `Bind` where a result was given to a continuation."""

    def __init__(self, reading: Reading, dialect: Notation | None = None) -> None:
        self.reading = reading
        self.dialect = dialect or Notation(Names())  # a first run uses up no names: it needs them only for control
        self.has_operators = False
        self.record = Record()
        self.results = [run(self.statement(each)) for each in reading.statements]

    def statement(self, term: Term) -> Task[Term]:
        frame = Scope(None, Exit(), is_delimiter=True)
        self.record.statements.append(frame)
        result: Term = yield self.answer(term, frame)
        outside = []  # the definitions of functions that need not be under the escape
        while frame.exit and frame.exit.is_jumped_to and isinstance(result, s.Let | s.LetRec):
            values = [value for _, value in definitions(result)]
            if not all(isinstance(each, s.Function) and frame.exit.name not in free_variables(each) for each in values):
                break
            outside.append(result)
            result = result.body
        result = self.captured(frame, result)
        for definition in reversed(outside):
            result = rebuild(definition, [*children(definition)[:-1], result])
        # A term of the notation has a reset around it already.
        return self.reset(frame, result, term.position) if self.dialect.is_scheme else result

    def value(self, term: Term, here: Scope, taker: Taker = None) -> Task[Term] | Term:
        if isinstance(term, s.Const):
            return term
        if isinstance(term, (s.Var, s.Lam, s.MultiLam)):
            self.record.values.append((here, term, taker))
            return term if isinstance(term, s.Var) else self.function(self.reading.functions[id(term)], here)
        if id(term) in self.reading.calls or tails(term):
            return self.delimited(term, Scope(here, Exit(), is_delimiter=True))
        return self.operation(term, here)

    def values(self, terms: Sequence[Term], here: Scope) -> Task[list[Term]]:
        results = []
        for term in terms:
            result = self.value(term, here)
            results.append(term if result is term else (yield result))
        return results

    def operation(self, term: Term, here: Scope) -> Task[Term]:
        if isinstance(term, s.CONTROL_NODES):
            self.record.operators.append(term)
        parts = yield from self.values(children(term), here)
        if self.reading.writes_resets and isinstance(term, s.Shift | s.Reset):  # it must enclose the new ones
            return rebuild(term, parts, level=term.level + 1)
        return rebuild(term, parts)

    def delimited(self, term: Term, frame: Scope) -> Task[Term]:
        # α, where its answer is wanted  =  reset [[α]]
        return self.reset(frame, self.captured(frame, (yield self.answer(term, frame))), term.position)

    def function(self, function: Member[str], here: Scope) -> Task[Term]:
        convention = self.reading.chosen.get(function.group)
        if convention is None:
            frame = Scope(here, Exit(), function, is_delimiter=True)
            return self.dialect.function(function, (yield self.delimited(function.rest, frame)))
        place = convention.place(function)
        k = function.items[place]
        if k in self.reading.composed:
            # λ(x, k). α  =  λx. shift k in [[α]]
            frame = Scope(here, Exit(), is_delimiter=True)
            body = self.captured(frame, (yield self.answer(function.rest, frame)))
            return self.dialect.function(function, self.shift(k, body, function.rest.position), place)
        # λ(x, k). α  =  λx. [[α]]k
        frame = Scope(here, Exit(k, self.reading.shape(function, place)), function)
        self.record.binders |= dict.fromkeys(function.items, frame)
        self.record.continuations[k] = Continuation(k, frame, frame, frame.exit)
        if convention.fails:
            failure = function.items[place + 1]
            self.record.continuations[failure] = Continuation(failure, frame, frame, None, is_function=True)
        return self.dialect.function(function, self.captured(frame, (yield self.answer(function.rest, frame))), place)

    def answer(self, term: Term, here: Scope) -> Task[Term]:
        if call := self.reading.calls.get(id(term)):
            return self.call(call, here) if call.group in self.reading.chosen else self.direct_call(call, here)
        if isinstance(term, s.LetRec):
            return self.bindings(term, here)
        return self.let(term, here) if isinstance(term, s.Let) else self.compound(term, here)

    def compound(self, term: Term, here: Scope) -> Task[Term]:
        if last := tails(term):
            # if V then α else β  =  if V then [[α]] else [[β]]
            values = yield from self.values(operands(term), here)
            return rebuild(term, values + (yield from each(lambda part: self.answer(part, here), last)))
        result: Term = yield self.value(term, here)
        return result if never_returns(term) else self.dropped(term, result, here)

    def direct_call(self, call: Member[Term], here: Scope) -> Task[Term]:
        arguments = yield from self.values(call.items, here)
        if not call.spreads and (continuation := self.used(call.rest, here)):
            # k V  =  V
            return self.give(continuation, call.shape, arguments, call.term.position, here)
        if not (call.spreads or call.group in self.reading.candidates) and isinstance(call.rest, s.Function):
            # (λx. α) V  =  (λx. [[α]]) V
            redex = self.reading.functions[id(call.rest)]
            callee = self.dialect.function(redex, (yield self.answer(redex.rest, here)))
            return self.dialect.call(call, callee, arguments)
        return self.dropped(call.term, self.dialect.call(call, (yield self.value(call.rest, here)), arguments), here)

    def call(self, call: Member[Term], here: Scope) -> Task[Term]:
        place = self.reading.chosen[call.group].place(call)
        k = call.items[place]
        shape = self.reading.shape(call, place)
        at = call.term.position
        self.record.calls.append((here, call))
        here.frame.has_control = True
        callee = yield self.value(call.rest, here, call.group)
        arguments = yield from self.arguments(call, here)
        if continuation := self.used(k, here):
            # f (V, k)  =  f V
            result = self.dialect.call(call, callee, arguments, place)
            if continuation.is_function:
                result = self.dialect.feed(s.Var(continuation.name), shape, result, at)
            return self.leave(result, continuation.exit, here)
        if literal := self.reading.literal(k, shape):
            # f (V, λx. α)  =  let x <= f V in [[α]]
            result = self.dialect.call(call, callee, arguments, place)
            rest = yield self.continued(literal, call, Scope(here, here.exit))
            return self.dialect.receive(literal.items, result, rest, k.position)
        # f (V, g)  =  g (f V), but g is evaluated before the call is made, so it may need a name
        arguments[place] = yield self.value(k, here)
        before: Definitions = []
        if changes(k, self.reading.assigned):
            callee, *arguments = [self.named_if_needed(part, before) for part in (callee, *arguments)]
        result = self.dialect.feed(arguments[place], shape, self.dialect.call(call, callee, arguments, place), at)
        return lets(before, self.dropped(k, result, here), at, s.Bind)

    def arguments(self, call: Member[Term], here: Scope) -> Task[list[Term]]:
        """The continuation is left as it is."""
        convention = self.reading.chosen[call.group]
        place = convention.place(call)
        results = list(call.items)
        for index, item in enumerate(call.items):
            if index == place + 1 and convention.fails:
                results[index] = yield self.failure(call, index, here)
            elif index != place:
                results[index] = yield self.value(item, here, call.group)
        return results

    def continued(self, literal: Member[str], call: Member[Term], scope: Scope) -> Task[Term]:
        self.record.literals.append((scope, call.group))
        return self.answer(literal.rest, scope)

    def named_if_needed(self, operand: Term, before: Definitions) -> Term:
        if not changes(operand, self.reading.assigned):
            return operand
        before.append((self.dialect.names.fresh("v"), operand))
        return s.Var(before[-1][0])

    def failure(self, call: Member[Term], place: int, here: Scope) -> Task[Term]:
        """A failure continuation, as a function that jumps."""
        k = call.items[place]
        shape = self.reading.shape(call, place)
        nowhere = Scope(here, None)
        if literal := self.reading.literal(k, shape):
            return self.dialect.function(literal, (yield self.continued(literal, call, nowhere)))
        continuation = self.used(k, nowhere)
        if continuation and continuation.exit is None:
            return s.Var(continuation.name)
        names, variables = self.dialect.fresh(shape)
        if continuation:
            body = self.give(continuation, shape, variables, k.position, nowhere)
        else:
            body = self.dialect.application((yield self.value(k, here)), rows(shape, variables), k.position)
            body = self.dropped(k, body, nowhere)
        return self.dialect.abstraction(rows(shape, names), body, k.position)

    def let(self, term: s.Let, here: Scope) -> Task[Term]:
        if term.name not in self.reading.assigned and (k := self.record.continuation(term.value)):
            # let j = k in β  =  [[β]], with j for k
            self.record.continuations[term.name] = k
            return (yield from later(self.answer(term.body, here)))
        return (yield from self.join(term, here) if term.name in self.reading.joins else self.bindings(term, here))

    def join(self, term: s.Let, here: Scope) -> Task[Term]:
        # let j = λx. α in β  =  let x <= [[β]]j in [[α]]
        join = self.reading.functions[id(term.value)]
        inside = Scope(here, Exit(term.name, join.shape))
        after = Scope(here, here.exit)
        self.record.continuations[term.name] = Continuation(term.name, inside, after, inside.exit)
        first = self.captured(inside, (yield self.answer(term.body, inside)))
        return self.dialect.receive(join.items, first, (yield self.answer(join.rest, after)), term.position)

    def bindings(self, term: s.Let | s.LetRec, here: Scope) -> Task[Term]:
        # let x = V in α  =  let x = V in [[α]], and a label that is no join point stays a function
        values = dict(definitions(term))
        labels = [name for name in values if name in self.reading.labels]
        inside = Scope(here, here.exit) if labels else here
        around = inside if isinstance(term, s.LetRec) else here
        continuations = self.record.continuations
        for name in labels:
            continuations[name] = Continuation(name, inside, Scope(around, here.exit), here.exit, is_function=True)
        self.record.binders |= dict.fromkeys(values, here)
        bound = []
        for name, value in values.items():
            if name in continuations:
                label = self.reading.functions[id(value)]
                bound.append(self.dialect.function(label, (yield self.answer(label.rest, continuations[name].body))))
            else:
                bound.append((yield self.value(value, around, None if name in self.reading.assigned else term)))
        body = yield self.answer(term.body, inside)
        is_direct = here.frame.is_delimiter and here.frame.function is not None
        if type(term) is s.Let and self.dialect.names_result(bound[0], self.reading.assigned, is_direct):
            return s.Bind(term.name, bound[0], body, position=term.position)
        return rebuild(term, [*bound, body])

    # Returning to a continuation, and the control operators that it may take

    def used(self, term: Term, here: Scope) -> Continuation | None:
        """The continuation that the term is, if it is one, with this use noted."""
        if continuation := self.record.continuation(term):
            continuation.uses.append((here, term))
        return continuation

    def give(self, k: Continuation, shape: Shape, values: list[Term], at: Position | None, here: Scope) -> Term:
        if k.is_function:
            return self.leave(self.dialect.application(s.Var(k.name), rows(shape, values), at), k.exit, here)
        return self.leave(self.dialect.pack(values, at), k.exit, here)

    def leave(self, computation: Term, exit: Exit | None, here: Scope) -> Term:
        """Give what the computation returns to an exit. Any but the current one takes a jump."""
        if exit is None or exit is here.exit:
            return computation
        exit.name = exit.name or self.dialect.names.fresh("return")
        exit.is_jumped_to = self.has_operators = True
        return self.dialect.jump(exit.name, exit.shape, computation, computation.position)

    def dropped(self, source: Term, answer: Term, here: Scope) -> Term:
        # V, which no continuation is given  =  shift _ in V
        self.record.drops.append((here, source))
        if here.frame.is_delimiter:
            return self.leave(answer, here.frame.exit, here)
        return self.shift(self.dialect.names.fresh("_"), answer, answer.position)

    def captured(self, scope: Scope, body: Term) -> Term:
        if not (scope.exit and scope.exit.is_jumped_to):
            return body
        scope.frame.has_control = True
        return s.Escape(scope.exit.name, body, position=body.position)

    def shift(self, k: str, body: Term, at: Position | None) -> Term:
        self.has_operators = True
        return s.Shift(k, body, position=at)

    def reset(self, frame: Scope, body: Term, at: Position | None) -> Term:
        return s.Reset(body, position=at) if frame.has_control and self.reading.writes_resets else body
