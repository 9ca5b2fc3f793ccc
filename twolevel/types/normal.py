"""F-omega types in beta-eta normal form, so that equality is the comparison of two numbers.

A bound variable is a de Bruijn index, and a variable of the enclosing term is an atom, so nothing can be
captured. Names are only hints for printing. Each type knows which indices and how new an atom it holds,
so substitution skips what it would not change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from twolevel import type_syntax as ts
from twolevel.binding import Names
from twolevel.term import Term
from twolevel.traversal import Task, each
from twolevel.types.limits import Budget

ATOM, INDEX = "atom", "index"
BINDERS = (ts.Forall, ts.Operator)


class Type:
    """`form` is ATOM, INDEX or a node class; `detail` is the atom's serial, the index, or the binder's kind."""

    __slots__ = ("detail", "form", "identity", "indices", "name", "newest", "parts", "size")
    form: Any
    detail: Any
    name: str
    parts: tuple["Type", ...]
    identity: int  # the same for types that are equal
    indices: int  # a bit for each loose index
    newest: int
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
        self._identities: dict[tuple[Any, ...], int] = {}
        self._oldest: dict[str, int] = {}  # for each name, the first atom that had it
        self._written: dict[Type, Term] = {}

    def make(self, form: Any, *parts: Type, detail: Any = None, name: str = "") -> Type:
        made = Type()
        made.form, made.parts, made.detail, made.name = form, parts, detail, name
        key = form, detail, *[part.identity for part in parts]
        made.identity = self._identities.setdefault(key, len(self._identities))
        made.indices = 1 << detail if form == INDEX else 0
        made.newest = detail if form == ATOM else 0
        made.size = 1
        for part in parts:
            made.indices |= part.indices >> (form in BINDERS)
            made.newest = max(made.newest, part.newest)
            made.size += part.size
        self.budget.allow(made.size)
        return made

    def atom(self, name: str) -> Type:
        self.atoms += 1
        self._oldest.setdefault(name, self.atoms)
        return self.make(ATOM, detail=self.atoms, name=name)

    def binder(self, form: Any, name: str, kind: Term, body: Type) -> Task[Type]:
        if form is ts.Operator and body.form is ts.OperatorApp:
            function, argument = body.parts
            if argument.form == INDEX and argument.detail == 0 and not function.indices & 1:  # eta
                return (yield from self.shift(function, -1))
        return self.make(form, body, detail=kind, name=name)

    def apply(self, function: Type, argument: Type) -> Task[Type]:
        if function.form is ts.Operator:  # beta
            return (yield from self.instantiate(function, argument))
        return self.make(ts.OperatorApp, function, argument)

    def rewrite(
        self, root: Type, touched: Callable[[Type, int], object], leaf: Callable[[Type, int], Any]
    ) -> Task[Type]:
        """Replace the touched variables, given how many binders are above each, and normalize again."""
        done: dict[tuple[Type, int], Type] = {}

        def visit(part: Type, depth: int) -> Task[Type]:
            if touched(part, depth) and (part, depth) not in done:
                self.budget.spend()
                inside = yield each(lambda each: visit(each, depth + (part.form in BINDERS)), part.parts)
                if part.form in BINDERS:
                    result = yield self.binder(part.form, part.name, part.detail, *inside)
                elif part.form is ts.OperatorApp:
                    result = yield self.apply(*inside)
                else:
                    result = yield self.make(ts.Arrow, *inside) if inside else leaf(part, depth)
                done[part, depth] = result
            return done.get((part, depth), part)

        return visit(root, 0)

    def shift(self, root: Type, by: int) -> Task[Type]:
        return self.rewrite(
            root, lambda t, depth: by and t.indices >> depth, lambda t, _: self.make(INDEX, detail=t.detail + by)
        )

    def instantiate(self, binder: Type, argument: Type) -> Task[Type]:
        def leaf(index: Type, depth: int) -> Task[Type] | Type:
            return self.shift(argument, depth) if index.detail == depth else self.make(INDEX, detail=index.detail - 1)

        return self.rewrite(binder.parts[0], lambda t, depth: t.indices >> depth, leaf)

    def abstract(self, form: Any, name: str, kind: Term, atom: Type, body: Type) -> Task[Type]:
        """Bind the newest atom in `body`."""
        body = yield self.rewrite(
            body, lambda t, _: t.newest == atom.detail, lambda _, depth: self.make(INDEX, detail=depth)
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
            if part.form in BINDERS:
                name = self.names.fresh(part.name) if captures(part.name, part.parts[0]) else part.name
                depths.setdefault(name, []).append(len(bound))
                bound.append(name)
                result = part.form(name, part.detail, (yield visit(part.parts[0])))
                depths[bound.pop()].pop()
            elif part.parts:
                result = part.form(*(yield each(visit, part.parts)))
            else:
                result = ts.TypeVar(part.name if part.form == ATOM else bound[-1 - part.detail])
            if not part.indices:
                self._written[part] = result
            return result

        return visit(root)
