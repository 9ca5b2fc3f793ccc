"""Nodes that say what they mean in other nodes, and the one pass that replaces them."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from twolevel import syntax as s
from twolevel.errors import LimitError, Position, ShapeError
from twolevel.lowering.arguments import CAPTURING, OneArgument
from twolevel.lowering.variadics import Variadics
from twolevel.scope.assignments import assigned_binders
from twolevel.scope.binding import Names, survey
from twolevel.term import Term, children, rebuild, size
from twolevel.traversal import Task, run
from twolevel.values import RESERVED

EXPANSIONS = 100_000
EXPANSIONS_PER_NODE = 20


class Derived(Term):
    """A node that works in every pass, since it expands into nodes that the passes know."""

    __slots__ = ()

    def expand(self, fresh: Callable[[str], str]) -> Term:
        """One level of it; the children are lowered afterwards. `fresh("t")` gives a name that nothing else has."""
        raise ShapeError(f"{type(self).__name__} is Derived, so it must define expand(self, fresh)", self.position)


def advice(term: Term) -> str:
    """For a pass that has met a node that it does not know."""
    name = type(term).__name__
    return f"make {name} a subclass of twolevel.Derived, whose expand() says what it means in other nodes"


def describe(term: Term) -> str:
    """A node by name, for an error."""
    if isinstance(term, s.Perform):
        return RESERVED.get(term.operation, f"the operation #{term.operation}")
    if isinstance(term, s.Handle):
        operation = term.clauses[0].operation
        return {s.RAISE: "the %try", s.UNWIND: "the %finally"}.get(operation) or f"the handler of #{operation}"
    return f"a {type(term).__name__} node" if is_foreign(term) else type(term).__name__.lower()


def is_foreign(term: Term) -> bool:
    return type(term).__module__.partition(".")[0] not in ("twolevel", "transforms")


class Lowered(NamedTuple):
    """A term with no derived node left to expand; its names; its first node of each kind; the names that
    the expansions invented; and, for each binder that a pass has renamed, what the source called it.
    """

    term: Term
    names: set[str]
    kinds: dict[type[Term], Term]
    invented: frozenset[str] = frozenset()
    originals: Mapping[str, str] = MappingProxyType({})


def lower(term: Term, keep: Callable[[type[Term]], bool] = lambda kind: False) -> Term:
    """The term with no derived node but those to `keep`. What an expansion adds gets the derived node's position."""
    return lowered(term, keep)[0]


def lowered(term: Term, keep: Callable[[type[Term]], bool] = lambda kind: False) -> Lowered:
    """The result of `lower`, with what was found on the way."""
    found = _expanded(term, keep)
    if s.VariadicLam in found.kinds or s.SpreadApp in found.kinds:
        variadics = Variadics(found.term, Names(found.names))
        adapted = variadics.rewrite(found.term, {})
        found = Lowered(adapted, *survey(adapted), found.invented.union(variadics.invented))
    if s.MultiApp not in found.kinds or found.kinds.keys().isdisjoint(CAPTURING):
        return found
    rewritten = OneArgument(assigned_binders(found.term) if s.Assign in found.kinds else set()).rewrite(found.term)
    return found if rewritten is found.term else Lowered(rewritten, *survey(rewritten), found.invented)


def _expanded(term: Term, keep: Callable[[type[Term]], bool]) -> Lowered:
    taken, kinds = survey(term)
    if all(map(keep, [kind for kind in kinds if issubclass(kind, Derived)])):
        return Lowered(term, taken, kinds)
    expander = _Expander(term, Names(taken), keep)
    result = run(expander.visit(term, None))
    return Lowered(result, *survey(result), frozenset(expander.invented))


def _placed_leaf(term: s.Var | s.Const, at: Position) -> Term:
    return s.Var(term.name, position=at) if isinstance(term, s.Var) else s.Const(term.value, position=at)


class _Expander:
    def __init__(self, whole: Term, names: Names, keep: Callable[[type[Term]], bool]) -> None:
        self.whole = whole
        self.names = names
        self.keep = keep
        self.invented: list[str] = []
        self.expansions = 0
        self.limit = EXPANSIONS

    def fresh(self, hint: str) -> str:
        self.invented.append(self.names.fresh(hint))
        return self.invented[-1]

    def expand(self, term: Derived, at: Position | None) -> Term:
        self.expansions += 1
        if self.expansions == EXPANSIONS:  # most terms are spared this walk
            self.limit += EXPANSIONS_PER_NODE * size(self.whole)
        if self.expansions > self.limit:
            rule = f"{EXPANSIONS:,} expansions, and {EXPANSIONS_PER_NODE} more for each node"
            raise LimitError(f"{type(term).__name__} expands without end, or past the limit of {rule}", at)
        result = term.expand(self.fresh)
        if not isinstance(result, Term):
            raise ShapeError(f"{type(term).__name__}.expand must return a term, not a {type(result).__name__}", at)
        return result

    def visit(self, term: Term, at: Position | None) -> Task[Term] | Term:
        """A leaf needs no task."""
        while isinstance(term, Derived) and not self.keep(type(term)):
            at = term.position or at
            term = self.expand(term, at)
        if type(term) is s.Var or type(term) is s.Const:
            return term if term.position or not at else _placed_leaf(term, at)
        if not hasattr(term, "_shape") or not isinstance(term, Term):
            survey(term)  # which says what is wrong
        return self.compound(term, None if term.position else at)

    def compound(self, term: Term, at: Position | None) -> Task[Term]:
        parts = []
        for child in children(term):
            part = self.visit(child, at)
            parts.append(part if isinstance(part, Term) else (yield part))
        return rebuild(term, parts, position=at) if at else rebuild(term, parts)
