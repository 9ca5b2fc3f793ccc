"""Continuation elimination (Hatcliff and Danvy, figure 12) for a term in the grammar of the one-pass transformation.

    V ::= x | c | q(V, ...) | λx. λk. α
    α ::= k V | V V K | let k = λx. α in α | let x = V in α | if V then α else α
    K ::= k | λx. α

Here `k` is always the nearest continuation, so the place of a subterm says what it is, and nothing is searched for.
The program's own continuation may be the empty context, where `V` stands for `k V`. Binders must be named apart.
"""

from collections import Counter
from collections.abc import Container, Sequence

from transforms.analysis.tails import never_returns, tails
from transforms.direct.dialects import named
from transforms.direct.shapes import Item
from transforms.onepass.options import Convention
from twolevel import syntax as s
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, run


class _Outside(Exception):
    """The term is not in the grammar."""


def by_the_grammar(
    term: Term, assigned: Container[str], convention: Convention | None, last: bool, is_computation: bool
) -> Term | None:
    """It has `Bind` where a result was given to a continuation. None if the term is not in the grammar."""
    grammar = _Grammar(assigned, convention, last)
    try:
        if not is_computation:
            return run(grammar.answer(term, None))
        return run(grammar.returning(term.parameter, term.body)) if type(term) is s.Lam else None
    except _Outside:
        return None


class _Grammar:
    def __init__(self, assigned: Container[str], convention: Convention | None, last: bool) -> None:
        self.assigned = assigned
        self.convention = convention
        self.last = last
        self.uses: Counter[str] = Counter()  # it has every continuation that is in scope

    def value(self, term: Term) -> Task[Term] | Term:
        if type(term) is s.Const or (type(term) is s.Var and term.name not in self.uses):
            return term
        if type(term) is s.Lam or type(term) is s.MultiLam:
            # λx. λk. α  =  λx. [[α]]k
            return self.function(term)
        if not isinstance(term, s.Prim | s.ShortCircuit | s.Assign):
            raise _Outside
        return self.over(term, children(term), (), None)

    def answer(self, term: Term, k: str | None) -> Task[Term] | Term:
        if type(term) is s.App and type(term.function) is s.Var and term.function.name == k:
            # k V  =  V
            self.uses[k] += 1
            return self.value(term.argument)
        if type(term) is s.App or type(term) is s.MultiApp:
            return self.call(term, k)
        if type(term) is s.Let:
            return self.join(term, term.value, k) if self.is_join(term.value) else self.let(term, k)
        if last := tails(term):
            return self.over(term, children(term)[: -len(last)], last, k)
        if k is not None and not never_returns(term):
            raise _Outside
        return self.value(term)

    def over(self, term: Term, values: Sequence[Term], answers: Sequence[Term], k: str | None) -> Task[Term]:
        parts = []
        for value in values:
            parts.append((yield self.value(value)))
        for answer in answers:
            parts.append((yield self.answer(answer, k)))
        return rebuild(term, parts)

    def returning(self, k: str, answer: Term) -> Task[Term] | Term:
        self.uses[k] = 0
        return self.answer(answer, k)

    def function(self, term: s.Function) -> Task[Term]:
        inner = term.body if isinstance(term.body, s.Function) else None
        k, parameters = self.parted(term.parameters, inner.parameters if inner else None)
        body = yield self.returning(k, (inner or term).body)
        return s.abstraction(parameters, body, term.position)

    def call(self, term: s.Call, k: str | None) -> Task[Term]:
        inner = term.function if isinstance(term.function, s.Call) else None
        first = inner or term
        continuation, arguments = self.parted(first.arguments, term.arguments if inner else None)
        function = yield self.value(first.function)
        operands = []
        for argument in arguments:
            operands.append((yield self.value(argument)))
        computation = s.application(function, operands, term.position)
        if type(continuation) is s.Var and continuation.name == k:
            # V W k  =  V W
            self.uses[k] += 1
            return computation
        if type(continuation) is not s.Lam:
            raise _Outside
        # V W (λx. α)  =  let x <= V W in [[α]]
        rest = yield self.answer(continuation.body, k)
        return s.Bind(continuation.parameter, computation, rest, position=continuation.position)

    def join(self, term: s.Let, continuation: Term, k: str | None) -> Task[Term]:
        # let j = λx. α in β  =  let x <= [[β]]j in [[α]]
        assert isinstance(continuation, s.Lam)
        first = yield self.returning(term.name, term.body)
        if self.uses[term.name] < 2:  # then it is more likely a function of the user's
            raise _Outside
        rest = yield self.answer(continuation.body, k)
        return s.Bind(continuation.parameter, first, rest, position=term.position)

    def let(self, term: s.Let, k: str | None) -> Task[Term]:
        value = yield self.value(term.value)
        return named(term, value, (yield self.answer(term.body, k)), self.assigned)

    def is_join(self, bound: Term) -> bool:
        """A curried function has two lambdas. A join point has one, and in the empty context may give a function."""
        if type(bound) is not s.Lam or not isinstance(bound.body, s.Function):
            return type(bound) is s.Lam
        return self.convention == "uncurried" or isinstance(bound.body.body, s.Function)

    def parted(self, first: Sequence[Item], second: Sequence[Item] | None) -> tuple[Item, Sequence[Item]]:
        """The continuation and the other items, from one curried level or two. The first use fixes the convention."""
        self.convention = self.convention or ("uncurried" if second is None else "curried")
        if second is None and self.convention == "uncurried" and len(first) > 1:
            return (first[-1], first[:-1]) if self.last else (first[0], first[1:])
        if second is not None and self.convention == "curried" and len(second if self.last else first) == 1:
            return (second[0], first) if self.last else (first[0], second)
        raise _Outside
