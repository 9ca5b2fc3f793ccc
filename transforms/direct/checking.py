"""The check of a reading: withdraw each candidate whose continuation does not behave as one.

It reads the scopes of a first run of the equations, and applies three rules until nothing changes:

- A continuation that is used from inside a delimiter, or as a value, is an ordinary function after all.
- Then the body that it belongs to is a delimiter, and each of its uses drops the current continuation.
- A group that drops its continuation, or makes it an ordinary function, needs `shift`, or else is withdrawn.

No rule undoes another, so each scope and each use is dealt with once.
"""

import heapq
from collections import defaultdict
from itertools import count

from transforms.analysis.flow import Values
from transforms.direct.elimination import Eliminator
from transforms.direct.faults import AS_VALUE, DROPPED, FOR_RESULT, Fault
from transforms.direct.mistakes import last_continuation_fault
from transforms.direct.reading import Group, Member
from transforms.direct.roles import Roles
from transforms.direct.scopes import Continuation, Scope
from twolevel.term import Term
from twolevel.traversal import descend, reachable

_GIVEN_AWAY = "this continuation is given to a function that is not in CPS"
_IN_DIRECT = "this call passes a continuation, but the code around it does not"
_CALLS_DIRECT = "this calls a function that is not in CPS"


class Check:
    """It corrects the reading of `roles`. `faults` says why each group was withdrawn."""

    def __init__(self, roles: Roles, wrong_calls: dict[Group, Fault]) -> None:
        self.roles = roles
        self.reading = roles.reading
        self.trial = Eliminator(self.reading)
        self.faults = dict(wrong_calls)
        self.lost: set[Continuation] = set()  # the ordinary functions after all
        self.dropped: dict[Scope, Term] = {}  # an answer, there or in a scope inside, that no continuation is given
        self._calls: dict[Group, list[tuple[Member[Term], Scope]]] = defaultdict(list)
        self._literals: dict[Group | None, list[Scope]] = defaultdict(list)
        self._parameters: dict[Group, list[Continuation]] = defaultdict(list)
        self._faults_if_withdrawn: dict[Continuation, list[tuple[Group, Fault]]] = defaultdict(list)
        self._met_directly: set[Values] = set()
        self._order = count()
        self._refuted: list[tuple[Group, Fault]] = []
        self._delimited: list[tuple[int, int, Scope]] = []  # a heap, with the deepest first
        self._drops = [(scope, answer) for scope in self.trial.scopes for answer in scope.drops]
        for scope in self.trial.scopes:
            self._read(scope)
        self._refuted += wrong_calls.items()  # these say most, so they are taken first
        self._refute_by_use()
        # Drops come last, since a scope that becomes a delimiter keeps them to itself.
        while self._refuted or self._delimited or self._drops:
            if self._refuted:
                self._withdraw(*self._refuted.pop())
            elif self._delimited:
                self._close(heapq.heappop(self._delimited)[-1])
            else:
                self._drop(*self._drops.pop())

    def _read(self, scope: Scope) -> None:
        self._literals[scope.passed_to].append(scope)
        if scope.is_delimiter:
            heapq.heappush(self._delimited, (-scope.depth, next(self._order), scope))
        elif function := scope.function:
            for place in self.reading.candidates[function.group].places(function):
                name = function.items[place]
                self._parameters[function.group].append(self.trial.continuations[name])
                if name in self.reading.assigned or not self.roles.shape(function.values(place)):
                    problem = "its continuation is assigned, or is called in different ways"
                    self._refuted.append((function.group, Fault(function.term, problem)))
        for call in scope.calls:
            self._calls[call.group].append((call, scope))
            for place in self.reading.candidates[call.group].places(call):
                k = call.items[place]
                if not (shape := self.roles.shape(call.values(place))):
                    self._refuted.append((call.group, Fault(k, "this continuation is called in different ways")))
                if not self.reading.literal(k, shape) and (fault := last_continuation_fault(self.roles, call, place)):
                    known = self.trial.continuation(k)
                    (self._faults_if_withdrawn[known] if known else self._refuted).append((call.group, fault))

    def _refute_by_use(self) -> None:
        roles = self.roles
        for term, _ in (value for scope in self.trial.scopes for value in scope.values):
            if continuation := self.trial.continuation(term):
                self._misuse(continuation, term, AS_VALUE)
        for continuation in self.trial.continuations.values():
            if continuation.name in self.reading.labels and not continuation.uses:
                self._lose(continuation)
        for group, calls in self._calls.items():
            is_known = group.functions or group in roles.required or group in roles.unknown
            is_transformed = roles.is_throughout or roles.origin.is_generated
            if not (is_known or is_transformed) and all(scope.frame.is_delimiter for _, scope in calls):
                self._refuted.append((group, Fault(calls[0][0].term, "nothing says that this takes a continuation")))
        for group in roles.unknown:
            if group not in self.reading.chosen:
                self._meet_directly(group.values)
        if not roles.is_throughout:
            self._meet_directly(roles.groups.analysis.given_to_primitives)

    def _close(self, delimiter: Scope) -> None:
        """No continuation from outside can be used in it."""
        for scope in descend(delimiter, lambda outer: [inner for inner in outer.inner if not inner.is_delimiter]):
            for continuation, use in scope.returns:
                if continuation.scope.depth < delimiter.depth:
                    self._misuse(continuation, use, FOR_RESULT)
        # The runtime of `onepass` keeps the dynamic context itself, so a reset would not do for a call's result.
        if self.roles.origin.is_generated and delimiter.parent:
            for scope in descend(delimiter, lambda outer: [inner for inner in outer.inner if not inner.is_frame]):
                self._refuted += [(call.group, Fault(call.term, _IN_DIRECT)) for call in scope.calls]

    def _misuse(self, continuation: Continuation, use: Term, problem: str) -> None:
        if function := continuation.scope.function:
            # A function that stores its continuation is better left alone, if it can be. Unknown code could misuse it.
            may_compose = problem == FOR_RESULT or (function.group in self.roles.required and not self.roles.unknown)
            if not (may_compose and continuation.shape == (1,) and self.roles.may_shift(function.group)):
                return self._refuted.append((function.group, Fault(use, problem)))
            self.reading.composed.add(continuation.name)
        return self._lose(continuation)

    def _lose(self, continuation: Continuation) -> None:
        if continuation not in self.lost:
            self.lost.add(continuation)
            self.reading.labels.discard(continuation.name)
            self._delimit(continuation.body)
            self._drops += continuation.uses

    def _delimit(self, scope: Scope) -> None:
        if not scope.is_delimiter:
            scope.is_delimiter = True
            heapq.heappush(self._delimited, (-scope.depth, next(self._order), scope))

    def _drop(self, scope: Scope, answer: Term) -> None:
        while scope not in self.dropped:
            self.dropped[scope] = answer
            if scope.parent and not scope.is_frame:
                scope = scope.parent
            elif scope.function and not scope.is_delimiter and not self.roles.may_shift(scope.function.group):
                call = self.reading.calls.get(id(answer))
                problem = _CALLS_DIRECT if call and call.group in self.faults else DROPPED
                self._refuted.append((scope.function.group, Fault(answer, problem)))

    def _withdraw(self, group: Group, fault: Fault) -> None:
        convention = self.reading.chosen.pop(group, None)
        if convention is None:
            return
        self.faults.setdefault(group, fault)
        for continuation in self._parameters[group]:
            self._lose(continuation)
            self._refuted += self._faults_if_withdrawn[continuation]
        for scope in self._literals[group]:
            self._delimit(scope)
        for call, scope in self._calls[group]:
            self._drops.append((scope, call.term))
            for k in (call.items[place] for place in convention.places(call)):
                if passed := self.trial.continuation(k):
                    self._misuse(passed, k, _GIVEN_AWAY)
        if group in self.roles.unknown:
            self._meet_directly(group.values)

    def _meet_directly(self, start: Values) -> None:
        """Unknown code that passes no continuation may call whatever it is given."""
        for values in reachable([start.find()], Values.inside, self._met_directly):
            if (group := self.roles.groups.of(values)) in self.reading.chosen and group not in self.roles.required:
                self._refuted.append((group, Fault(group.members[0].term, "this function is given to unknown code")))
