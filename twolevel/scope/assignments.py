"""Which variables are assigned. Each of them is a location, so no pass may copy its value or move a read of it."""

from collections.abc import Callable, Collection, Iterable

from twolevel import syntax as s
from twolevel.scheme import nodes as scheme
from twolevel.scope.rewriting import Rewriter
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, run

Binder = tuple[int, str]  # the id of a binding node, or 0 for what is free; and a name


def assigned_by(term: Term) -> str | None:
    """The variable that this one node assigns, in the notation or in Scheme."""
    if isinstance(term, s.Assign):
        return term.name
    return term.variable.name if type(term) is scheme.Assign and isinstance(term.variable, s.Var) else None


def assigned_names(parts: Iterable[Term]) -> set[str]:
    """For the subterms of a term whose binders are named apart."""
    return {name for name in map(assigned_by, parts) if name is not None}


def assigned_binders(term: Term) -> set[Binder]:
    """For a term in which a name may be bound more than once."""
    finder = _Assignments()
    finder.rewrite(term)
    return finder.found


def used_binders(term: Term) -> set[Binder]:
    """Those that are assigned, or read."""
    finder = _Uses()
    finder.rewrite(term)
    return finder.found


class _Assignments(Rewriter[int, None]):
    def __init__(self) -> None:
        super().__init__()
        self.found: set[Binder] = set()

    def bind(self, name: str, binder: Term, context: None) -> tuple[str, int]:
        return name, id(binder)

    def enter(self, term: Term, context: None) -> tuple[Term, None]:
        if (name := assigned_by(term)) is not None:
            self.found.add((self.scope.get(name) or 0, name))
        return term, None


class _Uses(_Assignments):
    def variable(self, term: s.Var, context: None) -> Term:
        self.found.add((self.scope.get(term.name) or 0, term.name))
        return term


def bound_by_value(term: Term, lazy: Callable[[Term], bool]) -> Term:
    """Make strict each assigned variable whose binder is `lazy`."""
    assigned = assigned_binders(term)

    def forcing(binder: Term, names: Collection[str], body: Term) -> Term:
        for name in reversed([name for name in names if (id(binder), name) in assigned]):
            body = s.StrictLet(name, s.Var(name, position=binder.position), body, position=binder.position)
        return body

    def visit(term: Term) -> Task[Term]:
        parts = yield each(visit, children(term))
        if term._shape.binders and lazy(term):
            match term:
                case s.Let(name) | s.Def(name) if (id(term), name) in assigned:
                    return s.StrictLet(name, *parts, position=term.position)
                case s.Lam() | s.MultiLam():
                    parts[-1] = forcing(term, term.parameters, parts[-1])
                case s.Case(_, left, _, right):
                    parts[1:] = forcing(term, [left], parts[1]), forcing(term, [right], parts[2])
        return rebuild(term, parts)

    return run(visit(term))
