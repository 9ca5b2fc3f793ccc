"""Which let-bound lambdas are continuations, which are suspended computations, and which are functions.

Position settles every other lambda. For these, the uses do. In `p q` just one side is a continuation,
so the facts are equations and inequations between roles, which a union-find with parity solves.
The first fact wins, and a faulty term is left for the eliminator to report.
"""

from collections.abc import Iterable

from transforms.direct.shapes import Shapes, lambdas_in_a_row
from twolevel import syntax as s
from twolevel.term import Term, binders, children
from twolevel.traversal import descend

Key = str | int  # a variable's name, or a lambda's id
VALUE = 0
_ATOMS = (s.Var, s.Const)


class Roles:
    def __init__(self, term: Term, shapes: Shapes, by_name: bool, totals: bool) -> None:
        self.shapes = shapes
        self.by_name = by_name
        self.finds_totals = totals
        self.total_functions: dict[str, int] = {}
        self.run_as_computation: set[str] = set()
        self.used_as_value: set[str] = set()
        self.assigned: set[str] = set()
        self._links: dict[Key, tuple[Key, bool]] = {}
        self._guesses: list[tuple[int, Key, Key, bool]] = []
        self._bound: set[str] = set()
        self._returning: dict[int, bool] = {}
        self._rows: dict[int, tuple[int, Term]] = {}
        for _ in descend((term, False), self._visit):
            pass
        for _, left, right, differ in sorted(self._guesses, key=lambda guess: guess[0]):
            self._relate(left, right, differ)

    def is_continuation(self, term: Term) -> bool:
        key = self._key(term)
        self._relate(key, VALUE, False)
        return self._find(key)[1] != self._find(VALUE)[1]

    def total_calls(self, function: Term) -> int:
        """How many of some lambdas in a row return without a continuation, going by where their first path ends."""
        number, end = self._row(function)
        path, returns = [], True
        while returns and id(end) not in self._returning and isinstance(end, s.Let | s.If | s.Case | s.Call):
            path.append(id(end))
            calls = 0
            while isinstance(end, s.Call):
                calls, end = calls + 1, end.function
            if not calls:
                end = children(end)[1]
            elif isinstance(end, s.Var):
                returns = calls <= self.total_functions.get(end.name, 0)
            else:
                lambdas, body = self._row(end)
                returns, end = calls <= lambdas, body if calls == lambdas else end
        returns = returns and self._returning.get(id(end), not isinstance(end, s.LetRec))
        self._returning |= dict.fromkeys(path, returns)
        return number if returns else max(0, number - 1 - self.shapes.curried)

    def _row(self, term: Term) -> tuple[int, Term]:
        """`lambdas_in_a_row`, remembered for each of them."""
        if id(term) not in self._rows:
            number, end = lambdas_in_a_row(inner := term)
            for left in range(number, 0, -1):
                self._rows[id(inner)], inner = (left, end), children(inner)[0]
        return self._rows.get(id(term), (0, term))

    def _key(self, term: Term) -> Key:
        if isinstance(term, s.Var):
            return term.name if term.name in self._bound else VALUE
        return id(term) if isinstance(term, s.Lam) else VALUE

    def _find(self, key: Key) -> tuple[Key, bool]:
        link = self._links.get(key)
        if link is None or link[0] not in self._links:
            return link or (key, False)
        path, parity = [], False
        while key in self._links:
            path.append((key, parity))
            key, differs = self._links[key]
            parity ^= differs
        for visited, before in path:
            self._links[visited] = key, parity ^ before
        return key, parity

    def _relate(self, left: Key, right: Key, differ: bool) -> None:
        if left is right:
            return
        links = self._links
        left, left_parity = self._find(left) if left in links else (left, False)
        right, right_parity = self._find(right) if right in links else (right, False)
        if left != right:
            self._links[left] = right, differ ^ left_parity ^ right_parity

    def _values(self, *terms: Term, computations: bool = False) -> list[tuple[Term, bool]]:
        for term in terms:
            self._relate(self._key(term), VALUE, False)
            if isinstance(term, s.Var):
                (self.run_as_computation if computations else self.used_as_value).add(term.name)
        return self._inside(terms)

    def _inside(self, terms: Iterable[Term]) -> list[tuple[Term, bool]]:
        compound = [term for term in terms if type(term) not in _ATOMS]
        return [(term, self.finds_totals and not isinstance(term, s.Function)) for term in compound]

    def _visit(self, item: tuple[Term, bool]) -> list[tuple[Term, bool]]:
        """Note the facts of one node, and return its children, each with whether it is inside a total term."""
        term, total = item
        if type(term) in _ATOMS:
            return []
        if term._shape.binders:
            self._bound.update(binders(term))
        if (
            self.finds_totals
            and isinstance(term, s.Let)
            and isinstance(term.value, s.Function)
            and (calls := self.total_calls(term.value))
        ):
            self.total_functions[term.name] = calls
            return [(term.value, True), (term.body, total)]
        if total and not (isinstance(term, s.Function) and not self.total_calls(term)):
            return [(child, True) for child in children(term)]
        if isinstance(term, s.Function):
            return [(self._lambdas(term), False)]
        if call := self.shapes.call(term):
            self._relate(self._key(call.continuation), VALUE, True)
            arguments = self._values(*call.arguments, computations=self.by_name)
            return [*self._values(call.function), *arguments, (call.continuation, False)]
        match term:
            case s.App(function, argument):
                self._relate(self._key(function), self._key(argument), True)
                for side, uses in (function, self.run_as_computation), (argument, self.used_as_value):
                    uses.update([side.name] if isinstance(side, s.Var) else [])
                return self._inside((function, argument))
            case s.Let(name, value, body):
                self._relate(name, self._key(value), False)
                return [(value, self.finds_totals and not isinstance(value, s.Function)), (body, False)]
            case s.Shift(name, body):
                self._relate(name, VALUE, True)
                return [(body, False)]
            case s.Prim() | s.ShortCircuit() | s.Assign():
                self.assigned.update([term.name] if isinstance(term, s.Assign) else ())
                return self._values(*children(term))
            case s.If() | s.Case() | s.Switch() | s.Sequence() | s.LetRec():
                for name in binders(term):
                    self._relate(name, VALUE, False)
                number = len(term.names) if isinstance(term, s.LetRec) else 1
                return [*self._values(*children(term)[:number]), *[(rest, False) for rest in children(term)[number:]]]
        return [(child, False) for child in children(term)]

    def _lambdas(self, term: Term) -> Term:
        """Guess from the shape of lambdas in a row, which counts for less than their uses; return the last body."""
        number, end = lambdas_in_a_row(term)
        while isinstance(term, s.Function):
            whole = self.shapes.function(term) if number % 2 == 0 or not self.shapes.curried else None
            if whole and (self.shapes.curried or whole.parameters):
                self._bound.update([*whole.parameters, whole.continuation])
                facts: list[tuple[Key, bool]] = [
                    (id(term), False),
                    (whole.continuation, True),
                    *[(name, False) for name in whole.parameters],
                ]
                self._guesses += [(2, key, VALUE, differ) for key, differ in facts]
                term, number = whole.body, number - 2
                continue
            self._bound.update(term.parameters)
            if isinstance(term, s.Lam):  # a continuation takes a value, and a computation a continuation
                self._guesses.append((3 if isinstance(end, s.Var) else 1, id(term), term.parameter, True))
            term, number = term.body, number - 1
        return term
