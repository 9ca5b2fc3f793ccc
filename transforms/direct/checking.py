"""The check of a reading: which continuations do not behave as such, and what follows from that.

It reads the scopes of a first run of the equations, and applies three rules until nothing changes:

- A continuation that is used from inside a delimiter, or as a value, is an ordinary function after all.
- Then the body that it belongs to is a delimiter, and each of its uses drops the current continuation.
- A group that drops its continuation, or makes it an ordinary function, needs `shift`, or else is withdrawn.

No rule undoes another, so each scope and each use is dealt with once.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from typing import TypeVar

from transforms.direct.elimination import Eliminator
from transforms.direct.faults import AS_VALUE, DROPPED, FOR_RESULT, Fault
from transforms.direct.reading import Group
from transforms.direct.scopes import Continuation, Record, Scope
from twolevel.term import Term
from twolevel.traversal import descend

Key = TypeVar("Key")
T = TypeVar("T")
Refutation = tuple[Group, Fault]

_GIVEN_AWAY = "this continuation is given to a function that is not in CPS"
_IN_DIRECT = "this call passes a continuation, but the code around it does not"
_CALLS_DIRECT = "this calls a function that is not in CPS"


def _index(pairs: Iterable[tuple[Key, T]]) -> dict[Key, list[T]]:
    index = defaultdict(list)
    for key, value in pairs:
        index[key].append(value)
    return index


class Policy:
    """What the check may assume. This one is for a term that is in CPS throughout, so it withdraws nothing."""

    may_reset = True

    def may_shift(self, group: Group, problem: str) -> bool:
        return True

    def refutations(self, record: Record) -> Iterable[Refutation]:
        return ()

    def consequences(self, withdrawn: Group) -> Iterable[Refutation]:
        return ()


class Check:
    """It corrects the reading of the trial. `faults` says why each group was withdrawn."""

    def __init__(self, trial: Eliminator, policy: Policy) -> None:
        self.record = record = trial.record
        self.reading = trial.reading
        self.policy = policy
        self.scopes = [scope for frame in record.statements for scope in descend(frame, lambda outer: outer.inner)]
        self.faults: dict[Group, Fault] = {}
        self.lost: set[Continuation] = set()  # the ordinary functions after all
        self.dropped: set[Scope] = set()  # it, or a scope inside, has an answer that no continuation is given
        continuations = dict.fromkeys(record.continuations.values())
        self._parameters = _index((k.scope.function.group, k) for k in continuations if k.scope.function)
        self._literals = _index((group, scope) for scope, group in record.literals)
        self._calls = _index((call.group, (scope, call)) for scope, call in record.calls)
        self._calls_in = _index(record.calls)
        self._returns = _index((scope, (k, use)) for scope, k, use in record.returns())
        self._refuted = list(policy.refutations(record))
        self._drops = list(record.drops)
        self._order = count()
        self._delimited = [(-scope.depth, next(self._order), scope) for scope in self.scopes if scope.is_delimiter]
        heapq.heapify(self._delimited)  # the deepest first
        for _, term, _ in record.values:
            if continuation := record.continuation(term):
                self._misuse(continuation, term, AS_VALUE)
        for continuation in continuations:
            if not (continuation.scope.function or continuation.uses):
                self._lose(continuation)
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
            for continuation, use in self._returns[scope]:
                if continuation.scope.depth < delimiter.depth:
                    self._misuse(continuation, use, FOR_RESULT)
        if delimiter.parent and not self.policy.may_reset:
            for scope in descend(delimiter, lambda outer: [inner for inner in outer.inner if not inner.is_frame]):
                self._refuted += [(call.group, Fault(call.term, _IN_DIRECT)) for call in self._calls_in[scope]]

    def _misuse(self, continuation: Continuation, use: Term, problem: str) -> None:
        if function := continuation.scope.function:
            takes_one = continuation.exit and continuation.exit.shape == (1,)  # as the one that shift gives does
            if not (takes_one and self.policy.may_shift(function.group, problem)):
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
            self.dropped.add(scope)
            if scope.parent and not scope.is_frame:
                scope = scope.parent
            elif scope.function and not scope.is_delimiter and not self.policy.may_shift(scope.function.group, DROPPED):
                call = self.reading.calls.get(id(answer))
                problem = _CALLS_DIRECT if call and call.group in self.faults else DROPPED
                self._refuted.append((scope.function.group, Fault(answer, problem)))

    def _withdraw(self, group: Group, fault: Fault) -> None:
        convention = self.reading.chosen.pop(group, None)
        if convention is None:
            return
        self.faults[group] = fault
        self._refuted += self.policy.consequences(group)
        for continuation in self._parameters[group]:
            self._lose(continuation)
        for scope in self._literals[group]:
            self._delimit(scope)
        for scope, call in self._calls[group]:
            self._drops.append((scope, call.term))
            for k in (call.items[place] for place in convention.places(call)):
                if passed := self.record.continuation(k):
                    self._misuse(passed, k, _GIVEN_AWAY)
