"""Stage 2, check: withdraw each candidate whose continuation does not behave as one.

One walk finds the *scopes* of the term, and the uses of continuations in each. A *delimiter* is a scope whose answer is
wanted as a value: an operand, or the body of a direct function. Then three rules are applied until nothing changes:

- A continuation that is used from inside a delimiter, or as a value, is an ordinary function after all.
- Then the body that it belongs to is a delimiter, and each of its uses drops the current continuation.
- A group that drops its continuation, or makes it an ordinary function, needs `shift`, or else is withdrawn.

No rule undoes another, so each scope and each use is dealt with once.
"""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from transforms.analysis.flow import Values
from transforms.analysis.tails import never_returns, operands, tails
from transforms.analysis.variables import definitions
from transforms.direct.faults import AS_VALUE, DROPPED, FOR_RESULT, Fault, last_continuation_fault
from transforms.direct.roles import Roles
from transforms.direct.shapes import Group, Member, Shape
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term, children
from twolevel.traversal import Task, descend, each, later, reachable, run

_GIVEN_AWAY = "this continuation is given to a function that is not in CPS"
_IN_DIRECT = "this call passes a continuation, but the code around it does not"
_CALLS_DIRECT = "this calls a function that is not in CPS"


@dataclass(eq=False)
class Scope:
    """With a `group`, the body of a function in CPS. Unless it is a delimiter, any other has its parent's answer."""

    parent: "Scope | None"
    is_delimiter: bool = False
    group: Group | None = None
    inner: "list[Scope]" = field(default_factory=list)
    uses: "list[tuple[Continuation, s.Var]]" = field(default_factory=list)
    calls: list[Member[Term]] = field(default_factory=list)  # of candidates
    dropped: Term | None = None  # an answer, here or in a scope inside, that no continuation is given

    def __post_init__(self) -> None:
        self.depth: int = self.parent.depth + 1 if self.parent else 0
        self.has_own_answer = self.is_delimiter or self.group is not None
        self.in_cps: bool = self.group is not None or bool(self.parent and self.parent.in_cps and not self.is_delimiter)


@dataclass(eq=False)
class Continuation:
    """A parameter of a function in CPS; or a *label*, which is a let-bound function that is only called last."""

    name: str
    scope: Scope  # in which it is bound
    body: Scope  # of its function
    shape: Shape | None = (1,)
    is_lost: bool = False
    uses: list[tuple[Scope, s.Var]] = field(default_factory=list)
    faults_if_withdrawn: list[tuple[Group, Fault]] = field(default_factory=list)  # of calls that pass it


class FunctionUse(NamedTuple):
    """Of a lambda, or of a variable that is bound in `binder`."""

    values: Values
    scope: Scope
    binder: Scope
    receiver: Group | None  # the call in CPS that it is part of
    is_bound: bool  # by a let


class Check:
    """`chosen` has the groups that are left, `faults` why the others went, and `composed` what needs a shift."""

    def __init__(self, roles: Roles, wrong_calls: dict[Group, Fault]) -> None:
        self.roles = roles
        self.groups = roles.groups
        self.chosen = dict(roles.chosen)
        self.faults = dict(wrong_calls)
        self.composed: dict[str, s.Var] = {}
        self.scopes: list[Scope] = []
        self.statements: list[Scope] = []
        self.continuations: dict[str, Continuation] = {}
        self.calls: dict[Group, list[tuple[Member[Term], Scope]]] = defaultdict(list)
        self.function_uses: list[FunctionUse] = []
        self._binders: dict[str, Scope] = {}
        self._literals: dict[Group, list[Scope]] = defaultdict(list)  # the lambdas that its calls pass as continuations
        self._parameters: dict[Group, list[Continuation]] = defaultdict(list)
        self._met_directly: set[Values] = set()
        self._order = count()
        self._refuted: list[tuple[Group, Fault]] = []
        self._delimited: list[tuple[int, int, Scope]] = []  # a heap, with the deepest first
        self._drops: list[tuple[Scope, Term]] = []
        self._values: list[tuple[Continuation, s.Var]] = []  # continuations that are used as values
        for statement in self.groups.statements:
            self.statements.append(self._scope(None, is_delimiter=True))
            run(self._answer(statement, self.statements[-1]))
        self._refuted += wrong_calls.items()  # these say most, so they are taken first
        self._solve()

    # The walk

    def _scope(self, parent: Scope | None, is_delimiter: bool = False, group: Group | None = None) -> Scope:
        scope = Scope(parent, is_delimiter, group)
        self.scopes.append(scope)
        if is_delimiter:
            heapq.heappush(self._delimited, (-scope.depth, next(self._order), scope))
        elif parent:
            parent.inner.append(scope)
        return scope

    def _used(self, term: Term, scope: Scope) -> Continuation | None:
        """The continuation that the term is, if it is one, with this use noted."""
        if not (isinstance(term, s.Var) and (continuation := self.continuations.get(term.name))):
            return None
        scope.uses.append((continuation, term))
        continuation.uses.append((scope, term))
        return continuation

    def _value(
        self, term: Term, scope: Scope, receiver: Group | None = None, is_bound: bool = False
    ) -> Task[None] | None:
        analysis = self.groups.analysis
        if isinstance(term, s.Var):
            if term.name in self.continuations:
                self._values.append((self.continuations[term.name], term))
            if binder := self._binders.get(term.name):
                self.function_uses.append(FunctionUse(analysis.named(term.name), scope, binder, receiver, is_bound))
            return None
        if isinstance(term, s.Function):
            self.function_uses.append(FunctionUse(analysis.of(term), scope, scope, receiver, is_bound))
            return self._function(self.groups.functions[id(term)], scope)
        return self._answer(term, self._scope(scope, is_delimiter=True)) if children(term) else None

    def _function(self, function: Member[str], parent: Scope) -> Task[None]:
        group = function.group
        convention = self.chosen.get(group)
        scope = self._scope(parent, group=group) if convention else self._scope(parent, is_delimiter=True)
        self._binders |= {name: scope for name in function.items if convention and name not in self.groups.assigned}
        for place in convention.places(function) if convention else ():
            name = function.items[place]
            self.continuations[name] = Continuation(name, scope, scope, self.roles.shape(function.values(place)))
            self._parameters[group].append(self.continuations[name])
            if name in self.groups.assigned or not self.continuations[name].shape:
                problem = "its continuation is assigned, or is called in different ways"
                self._refuted.append((group, Fault(function.term, problem)))
        yield self._answer(function.rest, scope)

    def _answer(self, term: Term, scope: Scope) -> Task[None]:
        if call := self.groups.calls.get(id(term)):
            yield self._call(call, scope) if call.group in self.chosen else self._direct_call(call, scope)
        elif isinstance(term, s.Let | s.LetRec):
            yield self._let(term, scope)
        elif isinstance(term, s.Var | s.Function):
            yield self._value(term, scope)
            self._drops.append((scope, term))
        else:
            last = tails(term)
            yield each(lambda part: self._value(part, scope), operands(term))
            yield each(lambda part: self._answer(part, scope), last)
            if not (last or never_returns(term)):
                self._drops.append((scope, term))

    def _direct_call(self, call: Member[Term], scope: Scope) -> Task[None]:
        yield each(lambda item: self._value(item, scope), call.items)
        if redex := self.redex(call):
            yield self._answer(redex.rest, scope)
        elif call.spreads or not self._used(call.rest, scope):
            yield self._value(call.rest, scope)
            self._drops.append((scope, call.term))

    def _call(self, call: Member[Term], scope: Scope) -> Task[None]:
        group = call.group
        places = self.chosen[group].places(call)
        self.calls[group].append((call, scope))
        scope.calls.append(call)
        data = [item for index, item in enumerate(call.items) if index not in places]
        yield each(lambda item: self._value(item, scope, group), [call.rest, *data])
        for place in places:
            k = call.items[place]
            shape = self.roles.shape(call.values(place))
            if shape is None:
                self._refuted.append((group, Fault(k, "this continuation is called in different ways")))
            if literal := self.literal(k, shape):
                self._literals[group].append(self._scope(scope))
                yield self._answer(literal.rest, self._literals[group][-1])
                continue
            fault = last_continuation_fault(self.groups, group, k, is_failure=place != places[0])
            faults = [(group, fault)] if fault else []
            if continuation := self._used(k, scope):
                continuation.faults_if_withdrawn += faults
            else:
                self._refuted += faults
                yield self._value(k, scope)
                self._drops.append((scope, k))

    def redex(self, call: Member[Term]) -> Member[str] | None:
        """The callee, if it is a lambda whose body has the call's answer, as a let's does."""
        function = self.groups.functions.get(id(call.rest))
        return None if call.spreads or call.group in self.roles.chosen else function

    def literal(self, term: Term, shape: Shape | None) -> Member[str] | None:
        """The lambda, if it is a continuation of that shape."""
        function = self.groups.functions.get(id(term))
        fits = function and function.shape == shape and not function.spreads and function.group not in self.roles.chosen
        return function if fits else None

    def _let(self, term: s.Let | s.LetRec, scope: Scope) -> Task[None]:
        pairs = list(definitions(term))
        if original := self._aliased(term):
            self.continuations[pairs[0][0]] = original
            return (yield from later(self._answer(term.body, scope)))
        labels = {
            name: self.groups.functions[id(value)]
            for name, value in pairs
            if self._may_be_label(name, value, scope, isinstance(term, s.Let))
        }
        inside = self._scope(scope) if labels else scope
        for name in labels:
            self.continuations[name] = Continuation(
                name, inside, self._scope(inside if isinstance(term, s.LetRec) else scope)
            )
        self._binders |= {name: scope for name, _ in pairs if name not in self.groups.assigned}
        for name, value in pairs:
            if name in labels:
                yield self._answer(labels[name].rest, self.continuations[name].body)
            else:
                yield self._value(value, scope, is_bound=name not in self.groups.assigned)
        yield self._answer(term.body, inside)

    def _aliased(self, term: s.Let | s.LetRec) -> Continuation | None:
        """The continuation that the let gives another name."""
        if (
            isinstance(term, n.Begin | s.LetRec)
            or term.name in self.groups.assigned
            or not isinstance(term.value, s.Var)
        ):
            return None
        return self.continuations.get(term.value.name)

    def _may_be_label(self, name: str, value: Term, scope: Scope, is_plain: bool) -> bool:
        function = self.groups.functions.get(id(value))
        if not function or function.spreads or function.group in self.chosen or name in self.groups.assigned:
            return False
        if self.roles.origin.by_name and not function.items:  # it is a suspension
            return False
        return scope.in_cps or name in self.roles.times_passed or (is_plain and self.groups.uses[name] > 1)

    # The rules

    def _solve(self) -> None:
        for continuation, use in self._values:
            self._misuse(continuation, use, AS_VALUE)
        for continuation in self.continuations.values():
            if continuation.scope.group is None and not continuation.uses:
                self._lose(continuation)
        is_transformed = self.roles.is_throughout or self.roles.origin.is_generated
        for group, calls in self.calls.items():
            is_known = group.functions or group in self.roles.required or group in self.roles.unknown
            if not (is_known or is_transformed or any(scope.in_cps for _, scope in calls)):
                self._refuted.append((group, Fault(calls[0][0].term, "nothing says that this takes a continuation")))
        for group in self.roles.unknown:
            if group not in self.chosen:
                self._meet_directly(group.values)
        if not self.roles.is_throughout:
            self._meet_directly(self.groups.analysis.given_to_primitives)
        # Drops come last, since a scope that becomes a delimiter keeps them to itself.
        while self._refuted or self._delimited or self._drops:
            if self._refuted:
                self._withdraw(*self._refuted.pop())
            elif self._delimited:
                self._close(heapq.heappop(self._delimited)[-1])
            else:
                self._drop(*self._drops.pop())

    def _close(self, delimiter: Scope) -> None:
        """No continuation from outside can be used in it."""
        for scope in descend(delimiter, lambda outer: [inner for inner in outer.inner if not inner.is_delimiter]):
            for continuation, use in scope.uses:
                if continuation.scope.depth < delimiter.depth:
                    self._misuse(continuation, use, FOR_RESULT)
        # The runtime of `onepass` keeps the dynamic context itself, so a reset would not do for a call's result.
        if self.roles.origin.is_generated and delimiter.parent:
            for scope in descend(delimiter, lambda outer: [inner for inner in outer.inner if not inner.has_own_answer]):
                self._refuted += [(call.group, Fault(call.term, _IN_DIRECT)) for call in scope.calls]

    def _misuse(self, continuation: Continuation, use: s.Var, problem: str) -> None:
        group = continuation.scope.group
        if group is None:
            return self._lose(continuation)
        # A function that stores its continuation is better left alone, if it can be. Unknown code could misuse it.
        may_compose = problem == FOR_RESULT or (group in self.roles.required and not self.roles.unknown)
        if not (may_compose and continuation.shape == (1,) and self.roles.may_shift(group)):
            return self._refuted.append((group, Fault(use, problem)))
        self.composed.setdefault(continuation.name, use)
        return self._lose(continuation)

    def _lose(self, continuation: Continuation) -> None:
        if not continuation.is_lost:
            continuation.is_lost = True
            self._delimit(continuation.body)
            self._drops += continuation.uses

    def _delimit(self, scope: Scope) -> None:
        if not scope.is_delimiter:
            scope.is_delimiter = scope.has_own_answer = True
            heapq.heappush(self._delimited, (-scope.depth, next(self._order), scope))

    def _drop(self, scope: Scope, answer: Term) -> None:
        while scope.dropped is None:
            scope.dropped = answer
            if scope.parent and not scope.has_own_answer:
                scope = scope.parent
            elif scope.group and not scope.is_delimiter and not self.roles.may_shift(scope.group):
                call = self.groups.calls.get(id(answer))
                problem = _CALLS_DIRECT if call and call.group in self.faults else DROPPED
                self._refuted.append((scope.group, Fault(answer, problem)))

    def _withdraw(self, group: Group, fault: Fault) -> None:
        convention = self.chosen.pop(group, None)
        if convention is None:
            return
        self.faults.setdefault(group, fault)
        for continuation in self._parameters[group]:
            self._lose(continuation)
            self._refuted += continuation.faults_if_withdrawn
        for scope in self._literals[group]:
            self._delimit(scope)
        for call, scope in self.calls[group]:
            self._drops.append((scope, call.term))
            for k in (call.items[place] for place in convention.places(call)):
                if isinstance(k, s.Var) and k.name in self.continuations:
                    self._misuse(self.continuations[k.name], k, _GIVEN_AWAY)
        if group in self.roles.unknown:
            self._meet_directly(group.values)

    def _meet_directly(self, start: Values) -> None:
        """Unknown code that passes no continuation may call whatever it is given."""
        for values in reachable([start.find()], Values.inside, self._met_directly):
            if (group := self.groups.of(values)) in self.chosen and group not in self.roles.required:
                self._refuted.append((group, Fault(group.members[0].term, "this function is given to unknown code")))
