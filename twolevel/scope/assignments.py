"""Which variables are assigned. Each of them is a location, so no pass may copy its value or move a read of it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from twolevel import syntax as s
from twolevel.scheme import nodes as scheme
from twolevel.term import Term, bound_in, children, members, rebuild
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
    return free_and_assigned(term)[1]


def used_binders(term: Term) -> set[Binder]:
    """Those that are assigned, or read."""
    return {(binder, name) for name, binder, _ in _uses(term)}


def free_and_assigned(term: Term) -> tuple[list[str], set[Binder]]:
    free: dict[str, None] = {}
    assigned = set()
    for name, binder, assigns in _uses(term):
        if not binder:
            free[name] = None
        if assigns:
            assigned.add((binder, name))
    return list(free), assigned


def _uses(term: Term) -> Iterator[tuple[str, int, bool]]:
    """Of variables, from left to right: the name, the id of its binder, and whether it is assigned there."""
    scope: dict[str, int] = {}
    stack: list[Any] = [term]  # subterms; and pairs of a name and the binder that it has from there on
    while stack:
        top = stack.pop()
        kind = type(top)
        if isinstance(top, s.Var):
            yield top.name, scope.get(top.name, 0), False
        elif kind is tuple:
            scope[top[0]] = top[1]
        elif kind is s.Let:
            name = top.name
            stack += (name, scope.get(name, 0)), top.body, (name, id(top)), top.value
        elif kind is s.Prim:
            stack += top.operands[::-1]
        elif kind is s.Sequence:
            stack += top.second, top.first
        elif kind is s.Const:
            continue
        elif (shape := top._shape).binders:
            for field, reaching in reversed(shape.scopes.items()):
                entering = []
                for binder in reaching:
                    for name in bound_in(top, binder):
                        entering.append((name, id(top)))
                        stack.append((name, scope.get(name, 0)))
                stack += *members(top, field)[::-1], *entering
        elif shape.scopes:
            if (assigned := assigned_by(top)) is not None:
                yield assigned, scope.get(assigned, 0), True
            stack += shape.children(top)[::-1]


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
