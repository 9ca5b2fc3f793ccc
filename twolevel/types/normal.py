"""F-omega types in beta-eta normal form, so that equality is the comparison of two numbers.

A bound variable is a de Bruijn index, and a variable of the enclosing term is an atom, so nothing can be
captured. Names are only hints for printing. Each type knows which indices and how new an atom it holds,
so substitution skips what it would not change.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from twolevel import type_syntax as ts
from twolevel.scope.binding import Names
from twolevel.term import Term
from twolevel.traversal import Task, each
from twolevel.types.limits import Budget

BINDERS = (ts.Forall, ts.Operator)


class Leaf(Enum):
    ATOM = "a variable of the enclosing term"
    INDEX = "a bound variable"


ATOM, INDEX = Leaf
Form = Leaf | Callable[..., Term]  # or a node class


class Type:
    __slots__ = ("form", "identity", "indices", "kind", "name", "newest", "number", "parts", "size")
    form: Form
    number: int  # an atom's serial, or an index
    kind: Term | None  # of a binder's variable
    name: str
    parts: tuple["Type", ...]
    identity: int  # the same for types that are equal
    indices: int  # a bit for each loose index
    newest: int  # the serial of its newest atom
    size: int


class Kinded(NamedTuple):
    type: Type
    kind: Term


class Types:
    """Makes and remembers the types of one check."""

    def __init__(self, budget: Budget, names: Names) -> None:
        self.budget = budget
        self.names = names
        self.atoms = 0
        self._identities: dict[tuple[object, ...], int] = {}
        self._oldest: dict[str, int] = {}  # for each name, the first atom that had it
        self._written: dict[Type, Term] = {}

    def make(self, form: Form, *parts: Type, number: int = 0, kind: Term | None = None, name: str = "") -> Type:
        made = Type()
        made.form = form
        made.parts = parts
        made.number = number
        made.kind = kind
        made.name = name
        key = form, number, kind, *[part.identity for part in parts]
        made.identity = self._identities.setdefault(key, len(self._identities))
        made.indices = 1 << number if form is INDEX else 0
        made.newest = number if form is ATOM else 0
        made.size = 1
        for part in parts:
            made.indices |= part.indices >> 1 if form in BINDERS else part.indices
            made.newest = max(made.newest, part.newest)
            made.size += part.size
        self.budget.allow(made.size)
        return made

    def atom(self, name: str) -> Type:
        self.atoms += 1
        self._oldest.setdefault(name, self.atoms)
        return self.make(ATOM, number=self.atoms, name=name)

    def binder(self, form: Form, name: str, kind: Term | None, body: Type) -> Task[Type]:
        if form is ts.Operator and body.form is ts.OperatorApp:
            function, argument = body.parts
            if argument.form is INDEX and argument.number == 0 and not function.indices & 1:  # eta
                return (yield from self.shift(function, -1))
        return self.make(form, body, kind=kind, name=name)

    def apply(self, function: Type, argument: Type) -> Task[Type]:
        if function.form is ts.Operator:  # beta
            return (yield from self.instantiate(function, argument))
        return self.make(ts.OperatorApp, function, argument)

    def rewrite(
        self, root: Type, touched: Callable[[Type, int], object], leaf: Callable[[Type, int], Task[Type] | Type]
    ) -> Task[Type]:
        """Replace the touched variables, given how many binders are above each, and normalize again."""
        done: dict[tuple[Type, int], Type] = {}

        def visit(part: Type, depth: int) -> Task[Type]:
            if touched(part, depth) and (part, depth) not in done:
                self.budget.spend()
                below = depth + 1 if part.form in BINDERS else depth
                inside = yield each(lambda each: visit(each, below), part.parts)
                if part.form in BINDERS:
                    result = yield self.binder(part.form, part.name, part.kind, *inside)
                elif part.form is ts.OperatorApp:
                    result = yield self.apply(*inside)
                else:
                    result = yield self.make(ts.Arrow, *inside) if inside else leaf(part, depth)
                done[part, depth] = result
            return done.get((part, depth), part)

        return visit(root, 0)

    def shift(self, root: Type, by: int) -> Task[Type]:
        return self.rewrite(
            root, lambda t, depth: by and t.indices >> depth, lambda t, _: self.make(INDEX, number=t.number + by)
        )

    def instantiate(self, binder: Type, argument: Type) -> Task[Type]:
        def leaf(index: Type, depth: int) -> Task[Type] | Type:
            return self.shift(argument, depth) if index.number == depth else self.make(INDEX, number=index.number - 1)

        return self.rewrite(binder.parts[0], lambda t, depth: t.indices >> depth, leaf)

    def abstract(self, form: Form, name: str, kind: Term, atom: Type, body: Type) -> Task[Type]:
        """Bind the newest atom in `body`."""
        body = yield self.rewrite(
            body, lambda t, _: t.newest == atom.number, lambda _, depth: self.make(INDEX, number=depth)
        )
        return (yield from self.binder(form, name, kind, body))

    def written(self, root: Type) -> Task[Term]:
        """The type as syntax, in the user's names wherever they capture nothing."""
        bound: list[str] = []
        depths: dict[str, list[int]] = {}  # where each name is bound, among the enclosing binders

        def captures(name: str, body: Type) -> bool:
            outer = depths.get(name)
            shadows = bool(outer and body.indices >> (len(bound) - outer[-1]) & 1)
            return shadows or self._oldest.get(name, body.newest + 1) <= body.newest

        def visit(part: Type) -> Task[Term]:
            if part in self._written:
                return self._written[part]
            result: Term
            if isinstance(part.form, Leaf):
                result = ts.TypeVar(part.name if part.form is ATOM else bound[-1 - part.number])
            elif part.form in BINDERS:
                name = self.names.fresh(part.name) if captures(part.name, part.parts[0]) else part.name
                depths.setdefault(name, []).append(len(bound))
                bound.append(name)
                assert part.kind
                result = part.form(name, part.kind, (yield visit(part.parts[0])))
                depths[bound.pop()].pop()
            else:
                result = part.form(*(yield each(visit, part.parts)))
            if not part.indices:
                self._written[part] = result
            return result

        return visit(root)
