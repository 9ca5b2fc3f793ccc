"""The two sorts of a term that is in CPS throughout: continuations, and everything else.

A term's place nearly always gives its sort. The exception is a lambda of one parameter that a let binds, or that is
called at once: `λx. α` is a continuation, and `λk. α` is not. But whatever takes one argument is of the other sort than
that argument. So the sorts spread from the places that are certain. Binders must be named apart.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Generic, NamedTuple, TypeGuard

from transforms.analysis.variables import definitions
from transforms.direct.shapes import Item
from twolevel import syntax as s
from twolevel.term import Term, binders, children


class Parts(NamedTuple, Generic[Item]):
    """Of a function in CPS, with its body; or of a call of one, with its callee."""

    continuation: Item
    items: Sequence[Item]
    rest: Term


class Forms:
    """How functions and calls look. If `has_reduced`, `λx. y` may stand for `λx. λk. y k`, as Plotkin has it."""

    def __init__(self, curried: bool, last: bool, has_reduced: bool) -> None:
        self.curried = curried
        self.last = last
        self.has_reduced = has_reduced
        self._lambdas: dict[int, int] = {}  # how many stand in a row, from each one on

    def is_unary(self, term: Term) -> TypeGuard[s.Lam]:
        """Whether it is `λx. α` or `λk. α`. Curried, any value starts with an even number of lambdas."""
        return isinstance(term, s.Lam) and (not self.curried or self._in_a_row(term) % 2 == 1)

    def function(self, term: s.Function) -> Parts[str] | None:
        if not self.curried:
            return self._parted(term.parameters, term.body)
        if isinstance(term.body, s.Function):
            return self._paired(term.parameters, term.body.parameters, term.body.body)
        return None

    def call(self, term: s.Call) -> Parts[Term] | None:
        if not self.curried:
            return self._parted(term.arguments, term.function)
        if isinstance(term.function, s.Call):
            return self._paired(term.function.arguments, term.arguments, term.function.function)
        return None

    def _parted(self, items: Sequence[Item], rest: Term) -> Parts[Item] | None:
        if len(items) < 2:
            return None
        return Parts(items[-1], items[:-1], rest) if self.last else Parts(items[0], items[1:], rest)

    def _paired(self, first: Sequence[Item], second: Sequence[Item], rest: Term) -> Parts[Item] | None:
        alone, others = (second, first) if self.last else (first, second)
        return Parts(alone[0], others, rest) if len(alone) == 1 else None

    def _in_a_row(self, term: s.Function) -> int:
        if id(term) not in self._lambdas:
            row = [term]
            while isinstance(inner := row[-1].body, s.Function):
                row.append(inner)
            length = len(row) + (self.has_reduced and len(row) > 1 and isinstance(inner, s.Var))
            self._lambdas |= {id(each): length - index for index, each in enumerate(row)}
        return self._lambdas[id(term)]


class Sorts:
    def __init__(self, term: Term, free: Iterable[str], forms: Forms) -> None:
        self.forms = forms
        self._known = dict.fromkeys(free, False)  # whether each variable is a continuation
        self._related: dict[str, list[tuple[str, bool]]] = defaultdict(list)  # with whether their sorts differ
        self._waiting: list[Term] = []
        self._fix([term], False)
        while self._waiting:
            self._constrain(self._waiting.pop())
        names = [name for name in self._known if name in self._related]
        for name in names:
            for other, differs in self._related[name]:
                if other not in self._known:
                    self._known[other] = self._known[name] != differs
                    names.append(other)

    def is_continuation(self, term: Term) -> bool:
        name, differs = self._variable(term)
        return name in self._known and self._known[name] != differs

    def _constrain(self, term: Term) -> None:
        forms = self.forms
        if isinstance(term, s.Prim):
            self._fix(term.operands, False)
        elif isinstance(term, s.Call) and (call := forms.call(term)):
            self._fix([call.continuation], True)
            self._fix([call.rest, *call.items], False)
        elif isinstance(term, s.App):
            self._relate(term.function, term.argument, differ=True)
        elif forms.is_unary(term):
            self._fix([term.body], False)
        elif isinstance(term, s.Function) and (function := forms.function(term)):
            self._known |= dict.fromkeys(function.items, False)
            self._known[function.continuation] = True
            self._fix([function.rest], False)
        elif isinstance(term, s.Let | s.LetRec):
            for name, value in definitions(term):
                self._relate(s.Var(name), value, differ=False)
            self._fix([term.body], False)
        else:
            self._known |= dict.fromkeys(binders(term), isinstance(term, s.Shift))
            self._fix(children(term), False)

    def _variable(self, term: Term) -> tuple[str | None, bool]:
        """A variable that the term's sort follows, and whether as its opposite. None stands for any value."""
        if isinstance(term, s.Var):
            return term.name, False
        if not self.forms.is_unary(term):
            return None, False
        is_unknown = self.forms.has_reduced and isinstance(term.body, s.Var)
        return (f"λ{term.parameter}", False) if is_unknown else (term.parameter, True)

    def _fix(self, terms: Iterable[Term], are_continuations: bool) -> None:
        for term in terms:
            if type(term) is s.Var:
                self._known.setdefault(term.name, are_continuations)
            elif type(term) is not s.Const:
                self._waiting.append(term)
                name, differs = self._variable(term) if isinstance(term, s.Lam) else (None, False)
                if name is not None:
                    self._known.setdefault(name, are_continuations != differs)

    def _relate(self, first: Term, second: Term, differ: bool) -> None:
        one, one_differs = self._variable(first)
        other, other_differs = self._variable(second)
        if one is None or other is None:
            self._fix([first], one is not None and differ)
            self._fix([second], other is not None and differ)
        else:
            self._waiting += [each for each in (first, second) if not isinstance(each, s.Var)]
            differs = differ ^ one_differs ^ other_differs
            self._related[one].append((other, differs))
            self._related[other].append((one, differs))
