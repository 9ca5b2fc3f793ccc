"""Before the rules run, settle everything that depends on scope, so that no rule needs an environment.

- A binder that a context may move under is renamed, if its name is in use there (sections 4.1 and 5.6).
- An occurrence says whether its variable holds a value or a computation, where the strategy does not; or is assigned.
- The uses of each captured continuation are counted, and its calls are singled out (section 5.5).

Where a context can move follows from the roles that a node gives its children.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass

from transforms.onepass.continuations import EMPTY, Continuation
from transforms.onepass.transformer import Evaluated, Mutable, Suspended
from twolevel import syntax as s
from twolevel.scope.assignments import Binder
from twolevel.scope.binding import Names
from twolevel.scope.rewriting import Rewriter
from twolevel.term import Role, Term, binders, node


@dataclass(eq=False, slots=True)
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


# Where a term stands. One is made for most nodes, so it is a plain tuple, and is unpacked by these names.
Place = tuple[
    bool,  # tail: no context moves to here
    bool,  # mobile: a shift may carry a context under any binder here
    list[str],  # region: the names that stay in use until the enclosing function or branch ends
    object,  # strand: the same along a path on which evaluation is certain to go on
    Uses | None,  # uses: those of an escape or a shift that stands here
]
Meaning = tuple[str, type[s.Var], Uses | None]


@dataclass(slots=True, eq=False, repr=False)
class Facts:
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
    """The library's own nodes are worked out once. A user's class is not held on to."""

    def __init__(self, by_name: bool) -> None:
        self.by_name = by_name
        self.update(_OWN[by_name])

    def __missing__(self, kind: type[Term]) -> Facts:
        return self.setdefault(kind, facts(kind, self.by_name))


_KINDS = [kind for kind in (*vars(s).values(), Resume) if isinstance(kind, type) and hasattr(kind, "_shape")]
_OWN = [{kind: facts(kind, by_name) for kind in _KINDS} for by_name in (False, True)]
_PRIMITIVES = dict.fromkeys(s.BUILTINS, 1)
_OPERAND = Role.OPERAND
_TAIL = Role.TAIL
_UNKNOWN = Role.UNKNOWN


def needs_resolving(kinds: Iterable[type[Term]], by_name: bool) -> bool:
    """False if resolving would leave any term of these nodes as it is."""
    for kind in kinds:
        known = _OWN[by_name].get(kind) or facts(kind, by_name)
        if known.captures or not known.sheltered or known.variable is not s.Var:
            return True
    return False


def resolve(
    term: Term, taken: set[str], by_name: bool, naive: bool, assigned: Collection[Binder]
) -> tuple[Term, Names]:
    """The term as the rules need it, and the names that are still fresh."""
    free = {name for binder, name in assigned if not binder}
    while True:  # it is taken to be closed, and resolved again only if a free variable could have been captured
        resolver = Resolver(Names(taken), by_name, naive, assigned)
        result = resolver.resolve(term, free)
        if resolver.exposed.isdisjoint(resolver.free - free):
            return result, resolver.names
        free |= resolver.free


class Resolver(Rewriter[Meaning, Place]):
    """With `naive`, a captured continuation is always a function."""

    places_variables = False
    not_entered = frozenset(kind for kind, known in _OWN[False].items() if not known.captures) - {s.App}

    def __init__(self, names: Names, by_name: bool, naive: bool, assigned: Container[Binder] = ()) -> None:
        super().__init__()
        self.names = names
        self.facts = _Known(by_name)
        self.naive = naive
        self.assigned = assigned
        self.in_use = defaultdict(int, _PRIMITIVES)
        self.free: set[str] = set()
        self.exposed: set[str] = set()
        self.captures = 0  # met so far

    def resolve(self, term: Term, free: Iterable[str]) -> Term:
        for name in free:
            self.in_use[name] += 1
            if (0, name) in self.assigned:
                self.scope.push(name, (name, Mutable, None))
        return self.rewrite(term, (True, False, [], object(), None))

    def variable(self, term: s.Var, context: Place) -> Term:
        meanings = self.scope.meanings.get(term.name)
        if not meanings or meanings[-1] is None:
            self.free.add(term.name)
            return term
        name, kind, uses = meanings[-1]
        if type(term) is not s.Var:
            return term
        if uses:
            uses.passed = True
        return term if kind is s.Var and name == term.name else kind(name, position=term.position)

    def enter(self, term: Term, context: Place) -> tuple[Term, Place]:
        if type(term) is s.App:
            if self.captures and type(term.function) is s.Var and not self.naive:
                _, kind, uses = self.scope.get(term.function.name) or ("", s.Var, None)
                if uses and kind is not Mutable:
                    uses.calls += 1
                    _, _, _, strand, _ = context
                    uses.always_called |= strand is uses.strand
                    return Resume(term.argument, uses, position=term.position), context
        elif self.facts[type(term)].captures:
            self.captures += 1
            tail, mobile, region, strand, _ = context
            return term, (tail, mobile, region, strand, Uses(isinstance(term, s.Escape), object()))
        return term, context

    def bind(self, name: str, binder: Term, context: Place) -> tuple[str, Meaning]:
        tail, mobile, region, _, uses = context
        known = self.facts[type(binder)]
        kind = known.variable
        if self.assigned and (id(binder), name) in self.assigned:
            kind = Mutable
        if mobile or not (known.sheltered or (tail and known.sheltered_in_tail)):
            self.exposed.add(name)
            name = self.names.rename(name) if self.in_use[name] else name
            region.append(name)
        self.in_use[name] += 1
        return name, (name, kind, uses)

    def leave(self, term: Term, context: Place) -> Term:
        tail, mobile, region, _, uses = context
        if not mobile:
            if type(term) is s.Lam:
                self.in_use[term.parameter] -= 1
            elif term._shape.binders:
                known = self.facts[type(term)]
                if known.sheltered or (tail and known.sheltered_in_tail):
                    for name in binders(term):
                        self.in_use[name] -= 1
            while tail and region:  # the region ends with its last node
                self.in_use[region.pop()] -= 1
        return Capturing(term, uses, position=term.position) if uses else term

    def inside(self, term: Term, field: str, context: Place) -> Place:
        tail, mobile, region, strand, uses = context
        if uses:
            if uses.escapes:
                return tail, mobile, region, uses.strand, None
            if not tail and isinstance(term, s.Shift) and term.level == 1:
                return False, True, region, object(), None
        role = self.facts[type(term)].roles[field]
        if role is _OPERAND:
            return (False, mobile, region, strand, None) if tail else context
        if role is _TAIL:
            return context
        if role is _UNKNOWN:  # its rule might move anything there, or never evaluate it
            return False, mobile, region, object(), None
        return True, mobile, region if mobile else [], object(), None
