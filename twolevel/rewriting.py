"""The one binder-aware rewrite. It runs on every term that is read or transformed, so it keeps its own
stack of small records: a generator for each level would take ten times the memory.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from twolevel.syntax import Const, Var
from twolevel.term import Term, bound_in, distribute, members, rebuild
from twolevel.traversal import Scope

Meaning = TypeVar("Meaning")


class _Frame(Generic[Meaning]):
    """A node whose children are being rewritten."""

    __slots__ = ("bound", "changed", "context", "fields", "index", "open", "outer", "parts", "term")
    term: Term
    context: Any
    parts: list[Term]  # new before `index`, and old from there on
    fields: Sequence[str]  # of each part
    index: int
    changed: bool
    open: tuple[str, ...]  # the binder fields that are in scope now
    bound: dict[str, list[tuple[str, str, Meaning | None]]] | None  # for each: old name, new name and meaning
    outer: "_Frame[Meaning] | None"


class Rewriter(Generic[Meaning]):
    """Rebuilds a term from left to right. A context is whatever a subclass hands down from parent to child."""

    def __init__(self, outermost: Iterable[tuple[str, Meaning]] = ()) -> None:
        self.scope: Scope[Meaning | None] = Scope(outermost)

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
        if isinstance(term, Var) or type(term) is Const:
            return self.variable(term, context) if isinstance(term, Var) else term
        variable, inside, start = self.variable, self.inside, self._start
        frame = start(term, context, None)
        while True:
            term, parts, index = frame.term, frame.parts, frame.index
            if index < len(parts):
                frame.index = index + 1
                child, field = parts[index], frame.fields[index]
                if frame.bound is not None and (reaching := term._shape.scopes[field]) != frame.open:
                    self._cross(frame, reaching)
                if type(child) is Const:
                    continue
                if not isinstance(child, Var):
                    frame = start(child, inside(term, field, frame.context), frame)
                    continue
                result = variable(child, inside(term, field, frame.context))
            else:
                if frame.bound:
                    term = self._close(frame)
                elif frame.changed:
                    term = rebuild(term, parts)
                result = self.leave(term, frame.context)
                if frame.outer is None:
                    return result
                frame = frame.outer
                parts, index = frame.parts, frame.index - 1
            if result is not parts[index]:
                parts[index], frame.changed = result, True

    def _start(self, term: Term, context: Any, outer: _Frame[Meaning] | None) -> _Frame[Meaning]:
        frame: _Frame[Meaning] = _Frame()
        frame.term, frame.context = term, _ = self.enter(term, context)
        shape = term._shape
        frame.parts = list(shape.children(term))
        frame.fields = shape.order or [field for field in shape.scopes for _ in members(term, field)]
        frame.index, frame.changed, frame.open, frame.outer = 0, False, (), outer
        frame.bound = {} if shape.binders else None
        return frame

    def _cross(self, frame: _Frame[Meaning], reaching: tuple[str, ...]) -> None:
        term, bound, scope = frame.term, frame.bound, self.scope
        assert bound is not None
        for binder in frame.open:
            for old, _, _ in bound[binder]:
                scope.pop(old)
        for binder in reaching:
            if binder not in bound:
                bound[binder] = [(name, *self.bind(name, term, frame.context)) for name in bound_in(term, binder)]
            for old, _, meaning in bound[binder]:
                scope.push(old, meaning)
        frame.open = reaching

    def _close(self, frame: _Frame[Meaning]) -> Term:
        self._cross(frame, ())
        changes: dict[str, Any] = {}
        for binder, entries in (frame.bound or {}).items():
            for old, new, _ in entries:
                if old != new:
                    changes |= distribute(frame.term, [binder], [entry[1] for entry in entries])
                    break
        return rebuild(frame.term, frame.parts, **changes) if changes or frame.changed else frame.term


def map_variables(
    term: Term,
    bind: Callable[[str, Term], tuple[str, Meaning]],
    variable: Callable[[Var, Meaning | None], Term],
    outermost: Iterable[tuple[str, Meaning]] = (),
) -> Term:
    """`bind` gives each binder a name and a meaning, and `variable` replaces each occurrence, given its meaning."""
    return _Variables(bind, variable, outermost).rewrite(term)


class _Variables(Rewriter[Meaning]):
    def __init__(
        self,
        bind: Callable[[str, Term], tuple[str, Meaning]],
        variable: Callable[[Var, Meaning | None], Term],
        outermost: Iterable[tuple[str, Meaning]],
    ) -> None:
        super().__init__(outermost)
        self._bind = bind
        self._variable = variable

    def variable(self, term: Var, context: None) -> Term:
        return self._variable(term, self.scope.get(term.name))

    def bind(self, name: str, binder: Term, context: None) -> tuple[str, Meaning]:
        return self._bind(name, binder)
