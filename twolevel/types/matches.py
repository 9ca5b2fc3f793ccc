"""Damas-Milner's rules for declared types, constructors and matches, as OCaml has them.

A match is typed as it is written, so an arm that is never reached counts too. A name in a pattern is not polymorphic.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from twolevel import syntax as s
from twolevel.datatypes import Constructor, Projection, View, written_name
from twolevel.errors import TypeCheckError
from twolevel.matching import Declare, Match
from twolevel.matching import patterns as p
from twolevel.matching.coverage import coverage
from twolevel.primitives import Primitive
from twolevel.term import Term
from twolevel.traversal import Task, descend
from twolevel.type_syntax import MLType
from twolevel.types import unification as u
from twolevel.types.unification import Cell, constructor


def outermost_declarations(program: Term) -> set[int]:
    """The ids of those whose scope runs to the program's end. Their types may be in its result."""

    def rest(term: Term) -> list[Term]:
        if isinstance(term, Match):
            return [term.arms[0].body] if len(term.arms) == 1 else []
        if isinstance(term, s.Sequence):
            return [term.second]
        return [term.body] if isinstance(term, Declare | s.Let | s.Def | s.LetRec | s.Reset) else []

    return {id(term) for term in descend(program, rest) if isinstance(term, Declare)}


class DataRules(ABC):
    """The part of `Inference` that is about data. The abstract methods are what it needs of the rest."""

    level: int
    resumes_errors: bool

    def __init__(self, program: Term) -> None:
        self.outermost = outermost_declarations(program)
        self.scopes: dict[str, int] = {}  # the level of each local type. No type of a lower level may hold it
        self.schemes: dict[str, Cell] = {}  # of the constructors, by tag

    @abstractmethod
    def infer(self, term: Term) -> Task[Cell]: ...
    @abstractmethod
    def expect(self, expected: Cell, found: Cell, term: Term) -> None: ...
    @abstractmethod
    def fresh(self) -> Cell: ...
    @abstractmethod
    def constant(self, value: object) -> Cell: ...
    @abstractmethod
    def instance(self, scheme: Cell, term: Term) -> Cell: ...
    @abstractmethod
    def named_scheme(self, operator: Primitive, term: Term) -> Cell: ...
    @abstractmethod
    def signature(self, operation: str) -> tuple[Cell, Cell]: ...
    @abstractmethod
    def arm(self, fork: list[Cell], branch: Term, task: Task[Any]) -> Task[Any]: ...
    @abstractmethod
    def within(self, bindings: Mapping[str, Cell], task: Task[Cell]) -> Task[Cell]: ...

    def field_scheme(self, fields: MLType, level: int) -> Cell:
        """The arguments of `fields` are a constructor's fields, and then its result."""
        return u.from_syntax(fields, scopes=self.scopes)

    def scheme(self, operator: Primitive, term: Term) -> Cell:
        """The type of any primitive."""
        if isinstance(operator, Projection):
            *fields, whole = self.scheme(operator.constructor, term).arguments
            return constructor("->", whole, fields[operator.index])
        if not (isinstance(operator, Constructor) and operator.typing):
            return self.named_scheme(operator, term)
        if operator.tag not in self.schemes:
            _, result, types = operator.typing
            self.schemes[operator.tag] = self.field_scheme(
                MLType("->", (*types, result)), self.scopes.get(result.name, 0)
            )
        return self.schemes[operator.tag]

    def declare(self, term: Declare) -> Task[Cell]:
        if id(term) in self.outermost:
            return (yield from self.within({}, self.infer(term.body)))
        self.level += 1
        self.scopes |= dict.fromkeys(term.declaration.types, self.level)
        cell: Cell = yield self.infer(term.body)
        self.level -= 1
        try:
            self.leave_scope(cell)
        except u.Escape as escape:
            raise escaped(escape, term) from None
        return cell

    def leave_scope(self, result: Cell) -> None:
        u.lower(result, self.level)

    def tested(self, head: object, term: Term) -> Cell:
        """The type that a switch's constant, or its constructor, is of."""
        if isinstance(head, Primitive):
            return self.instance(self.scheme(head, term), term).arguments[-1]
        return self.constant(head)

    def pattern(self, whole: p.Pattern, subject: Cell, slots: list[Cell]) -> None:
        def parts(item: tuple[p.Pattern, Cell]) -> list[tuple[p.Pattern, Cell]]:
            pattern, cell = item
            types = [cell, cell]
            if isinstance(pattern, p.Slot):
                self.expect(slots[pattern.index], cell, pattern)
            elif isinstance(pattern, p.ConstantPattern):
                self.expect(cell, self.constant(pattern.value), pattern)
            elif isinstance(pattern, p.ConstructorPattern):
                types = self.field_types(pattern, cell)
            return list(zip(p.subpatterns(pattern), types, strict=False))

        for _ in descend((whole, subject), parts):
            pass

    def field_types(self, pattern: p.ConstructorPattern, cell: Cell) -> list[Cell]:
        made_by = pattern.constructor
        if not isinstance(made_by, View):
            *fields, result = self.instance(self.scheme(made_by, pattern), pattern).arguments
            self.expect(cell, result, pattern)
            return fields
        types = [self.instance(self.scheme(each, pattern), pattern) for each in (made_by.test, *made_by.projections)]
        for each in types:
            self.expect(cell, each.arguments[0] if each.arguments else each, pattern)
        return [each.arguments[-2 if len(each.arguments) > 2 else -1] for each in types[1:]]

    def guard(self, term: Term) -> Task[None]:
        self.expect(constructor("bool"), (yield self.infer(term)), term)

    def guarded(self, arm: p.Arm) -> Task[Cell]:
        if arm.guard:
            yield self.guard(arm.guard)
        cell: Cell = yield self.infer(arm.body)
        return cell

    def match(self, term: Match) -> Task[Cell]:
        subject = yield self.infer(term.subject)
        result = self.fresh()
        variables = [[self.fresh() for _ in arm.variables] for arm in term.arms]
        for arm, slots in zip(term.arms, variables, strict=True):
            self.pattern(arm.pattern, subject, slots)
        fork: list[Cell] = []
        for arm, slots in zip(term.arms, variables, strict=True):
            bindings = dict(zip(arm.variables, slots, strict=True))
            self.expect(result, (yield self.arm(fork, arm.body, self.within(bindings, self.guarded(arm)))), arm.body)
        if self.resumes_errors and ((found := coverage(term.arms)) is None or found.missing):
            self.expect(self.signature(s.ERROR)[1], result, term)
        return result


def escaped(escape: u.Escape, term: Term) -> TypeCheckError:
    problem = f"the type {written_name(escape.args[0])} would escape the scope of its declaration"
    return TypeCheckError(f"{problem}; declare it further out", term.position)
