"""Before the rules run, settle everything that depends on scope, so that no rule needs an environment.

- A binder that a context may move under is renamed, if its name is in use there (sections 4.1 and 5.6).
- An occurrence says whether its variable holds a value or a computation, where the strategy does not; or is assigned.
- The uses of each captured continuation are counted, and its calls are singled out (section 5.5).

Where a context can move follows from the roles that a node gives its children.
"""

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from transforms.onepass.continuations import EMPTY, Continuation
from transforms.onepass.transformer import Evaluated, Mutable, Suspended
from twolevel import syntax as s
from twolevel.binding import Names, free_occurrences
from twolevel.lowering import Binder
from twolevel.rewriting import Rewriter
from twolevel.term import Role, Term, binders, node


@dataclass(eq=False)
class Uses:
    """How one captured continuation is used. `target` is set when its rule runs."""

    escapes: bool
    strand: object
    calls: int = 0
    passed: bool = False
    always_called: bool = False
    target: Continuation = EMPTY

    def count(self) -> int:
        """How many places need the continuation. The body of an escape is one, unless it cannot return."""
        return self.calls + self.passed + (self.escapes and not self.always_called)


@node("operator")
class Capturing(Term):
    operator: Term
    uses: Uses


@node("argument", operands="argument")
class Resume(Term):
    argument: Term
    uses: Uses


class Place(NamedTuple):
    tail: bool  # no context moves to here
    mobile: bool  # a shift may carry a context under any binder here
    region: list[str]  # the names that stay in use until the enclosing function or branch ends
    strand: object  # the same along a path on which evaluation is certain to go on
    uses: Uses | None = None  # for an escape or a shift that stands here


class Meaning(NamedTuple):
    name: str
    kind: type[s.Var]
    uses: Uses | None


class Facts(NamedTuple):
    """What a kind of node's declaration comes to, under one strategy."""

    roles: dict[str, Role]
    sheltered: bool  # no context moves under its binders
    sheltered_in_tail: bool  # none but its own
    variable: type[s.Var]
    captures: bool


def facts(kind: type[Term], by_name: bool) -> Facts:
    shape = kind._shape
    argument = Role.SUSPENDED if by_name else Role.OPERAND
    roles = {field: argument if role is Role.ARGUMENT else role for field, role in shape.roles.items()}
    exposing = {roles[field] for field in roles if shape.scopes[field]} - {Role.SUSPENDED, Role.BRANCH}
    unusual = ("value", Evaluated) if by_name else ("computation", Suspended)
    variable = unusual[1] if shape.binders and shape.holds == unusual[0] else s.Var
    return Facts(roles, not exposing, exposing <= {Role.TAIL}, variable, issubclass(kind, s.Escape | s.Shift))


class _Known(dict[type[Term], Facts]):
    def __init__(self, by_name: bool) -> None:
        self.by_name = by_name

    def __missing__(self, kind: type[Term]) -> Facts:
        return self.setdefault(kind, facts(kind, self.by_name))


def needs_resolving(kinds: Iterable[type[Term]], by_name: bool) -> bool:
    """False if resolving would leave any term of these nodes as it is."""
    known = [facts(kind, by_name) for kind in kinds]
    return any(each.captures or not each.sheltered or each.variable is not s.Var for each in known)


class Resolver(Rewriter[Meaning]):
    """With `naive`, a captured continuation is always a function."""

    def __init__(self, names: Names, by_name: bool, naive: bool, assigned: Container[Binder] = ()) -> None:
        super().__init__()
        self.names = names
        self.facts = _Known(by_name)
        self.naive = naive
        self.assigned = assigned
        self.in_use: Counter[str] = Counter(s.BUILTINS)

    def resolve(self, term: Term) -> Term:
        free = free_occurrences(term).keys()
        self.in_use.update(free)
        for name in free:
            if (0, name) in self.assigned:
                self.scope.push(name, Meaning(name, Mutable, None))
        return self.rewrite(term, Place(True, False, [], object()))

    def variable(self, term: s.Var, context: Place) -> Term:
        meaning = self.scope.get(term.name)
        if meaning is None or type(term) is not s.Var:
            return term
        if meaning.uses:
            meaning.uses.passed = True
        unchanged = meaning.name == term.name and meaning.kind is s.Var
        return term if unchanged else meaning.kind(meaning.name, position=term.position)

    def enter(self, term: Term, context: Place) -> tuple[Term, Place]:
        if type(term) is s.App and type(term.function) is s.Var and not self.naive:
            meaning = self.scope.get(term.function.name)
            if meaning and (uses := meaning.uses) and meaning.kind is not Mutable:
                uses.calls += 1
                uses.always_called |= context.strand is uses.strand
                return Resume(term.argument, uses, position=term.position), context
        elif isinstance(term, (s.Escape, s.Shift)):
            return term, context._replace(uses=Uses(isinstance(term, s.Escape), object()))
        return term, context

    def is_exposed(self, binder: Term, place: Place) -> bool:
        known = self.facts[type(binder)]
        return place.mobile or not (known.sheltered or (place.tail and known.sheltered_in_tail))

    def bind(self, name: str, binder: Term, context: Place) -> tuple[str, Meaning]:
        kind = self.facts[type(binder)].variable
        if self.assigned and (id(binder), name) in self.assigned:
            kind = Mutable
        if self.is_exposed(binder, context):
            name = self.names.fresh(name) if self.in_use[name] else name
            context.region.append(name)
        self.in_use[name] += 1
        return name, Meaning(name, kind, context.uses)

    def leave(self, term: Term, context: Place) -> Term:
        if term._shape.binders and not self.is_exposed(term, context):
            self.in_use.subtract(binders(term))
        if context.tail and context.region and not context.mobile:  # the region ends with its last node
            self.in_use.subtract(context.region)
            context.region.clear()
        return Capturing(term, context.uses, position=term.position) if context.uses else term

    def inside(self, term: Term, field: str, context: Place) -> Place:
        tail, mobile, region, strand, uses = context
        if uses and uses.escapes:
            return Place(tail, mobile, region, uses.strand)
        if uses and not tail and isinstance(term, s.Shift) and term.level == 1:
            return Place(False, True, region, object())
        role = self.facts[type(term)].roles[field]
        if role is Role.OPERAND:
            return Place(False, mobile, region, strand) if tail else context
        if role is Role.TAIL:
            return context
        if role is Role.UNKNOWN:  # its rule might move anything there, or never evaluate it
            return Place(False, mobile, region, object())
        return Place(True, mobile, region if mobile else [], object())
