"""The one binder-aware rewrite. It runs on every term that is read or transformed, so it keeps its own
stack of small records: a generator for each level would take ten times the memory.
"""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from twolevel.syntax import Const, Var
from twolevel.term import Term, distribute, members, rebuild
from twolevel.traversal import Scope

Meaning = TypeVar("Meaning")
_VISIT, _OPEN, _CLOSE, _LEAVE = range(4)


class Rewriter(Generic[Meaning]):
    """Rebuilds a term from left to right. A context is whatever a subclass hands down from parent to child."""

    def __init__(self, outermost: Iterable[tuple[str, Meaning]] = ()) -> None:
        self.scope = Scope(outermost)

    def variable(self, term: Var, context: Any) -> Term:
        return term

    def bind(self, name: str, binder: Term, context: Any) -> tuple[str, Meaning | None]:
        """A binder's new name, and what the old one means in its scope."""
        return name, None

    def enter(self, term: Term, context: Any) -> tuple[Term, Any]:
        """The node whose children are to be rewritten, and its context."""
        return term, context

    def inside(self, term: Term, field: str, context: Any) -> Any:
        """The context of the children in one field."""
        return context

    def leave(self, term: Term, context: Any) -> Term:
        """The result, given the node over its new children."""
        return term

    def rewrite(self, term: Term, context: Any = None) -> Term:
        work: list[tuple[Any, ...]] = [(_VISIT, term, context, None, None)]
        results: list[Term] = []
        while work:
            action, term, context, detail, bound = work.pop()
            if action == _VISIT:
                if isinstance(term, Var):
                    results.append(self.variable(term, context))
                elif type(term) is Const:
                    results.append(term)
                else:
                    term, context = self.enter(term, context)
                    self._plan(term, context, work, len(results))
            elif action == _LEAVE:
                inside = results[detail:]
                if bound:
                    self._cross(_CLOSE, term, context, next(reversed(term._shape.scopes.values()), ()), bound)
                result = rebuild(term, inside, **_new_names(term, bound)) if bound else rebuild(term, inside)
                results[detail:] = [self.leave(result, context)]
            else:
                self._cross(action, term, context, detail, bound)
        return results[0]

    def _plan(self, term: Term, context: Any, work: list[tuple[Any, ...]], start: int) -> None:
        shape = term._shape
        bound: list[Any] | None = [None] * len(shape.binders) if shape.binders else None
        work.append((_LEAVE, term, context, start, bound))
        last = next(reversed(shape.scopes), None)
        for field, reaching in reversed(shape.scopes.items()):
            inner = self.inside(term, field, context)
            if reaching and field != last:  # the last field's scope is closed on leaving, which saves a record
                work.append((_CLOSE, term, context, reaching, bound))
            if shape.places:
                work.append((_VISIT, getattr(term, field), inner, None, None))
            else:
                work += [(_VISIT, child, inner, None, None) for child in reversed(members(term, field))]
            if reaching:
                work.append((_OPEN, term, context, reaching, bound))

    def _cross(self, action: int, term: Term, context: Any, reaching: tuple[str, ...], bound: list[Any]) -> None:
        for binder in reaching:
            names, index = members(term, binder), term._shape.binders.index(binder)
            if bound[index] is None:
                bound[index] = tuple([self.bind(name, term, context) for name in names])
            for name, (_, meaning) in zip(names, bound[index], strict=True):
                self.scope.push(name, meaning) if action == _OPEN else self.scope.pop(name)


def _new_names(term: Term, bound: list[Any]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for binder, entries in zip(term._shape.binders, bound, strict=True):
        if entries and (names := tuple([name for name, _ in entries])) != members(term, binder):
            changes |= distribute(term, [binder], names)
    return changes


def map_variables(
    term: Term,
    bind: Callable[[str, Term], tuple[str, Meaning]],
    variable: Callable[[Var, Meaning | None], Term],
    outermost: Iterable[tuple[str, Meaning]] = (),
) -> Term:
    """`bind` gives each binder a name and a meaning, and `variable` replaces each occurrence, given its meaning."""
    return _Variables(bind, variable, outermost).rewrite(term)


class _Variables(Rewriter[Any]):
    def __init__(self, bind: Callable[..., Any], variable: Callable[..., Term], outermost: Iterable[Any]) -> None:
        super().__init__(outermost)
        self._bind = bind
        self._variable = variable

    def variable(self, term: Var, context: None) -> Term:
        return self._variable(term, self.scope.get(term.name))

    def bind(self, name: str, binder: Term, context: None) -> Any:
        return self._bind(name, binder)
