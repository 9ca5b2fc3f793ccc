"""The one rewrite that knows about binders: a term in, a term out, with a subclass's hooks called on the way.

It runs on every term that is read or transformed, so it keeps its own stack of small records, and its state in local
variables: a generator for each level would take ten times the memory.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from twolevel.errors import Position
from twolevel.syntax import Const, Var
from twolevel.term import REMAKERS, Term, bound_in, children, distribute, members, rebuild
from twolevel.traversal import Scope, Task, each, run

Meaning = TypeVar("Meaning")
Context = TypeVar("Context")

Step = tuple[str, tuple[str, ...]]  # a child's field, and the binder fields that reach it
Bound = dict[str, list[tuple[str, str, Meaning | None]]]  # for each binder field: old name, new name and meaning
# A node, its context, its parts and their steps; how far it is, and whether any changed; and the state of its scope.
Waiting = tuple[
    Term, Context, list[Term], Sequence[Step], int, bool, tuple[str, ...], Sequence[str], Bound[Meaning] | None
]


class Rewriter(Generic[Meaning, Context]):
    """Rebuilds a term from left to right. A context is whatever a subclass hands down from parent to child."""

    places_variables = True  # whether `variable` needs the context of its own field
    not_entered: frozenset[type[Term]] = frozenset()  # the kinds of node that `enter` would leave as they are

    def __init__(self, outermost: Iterable[tuple[str, Meaning]] = ()) -> None:
        self.scope: Scope[Meaning | None] = Scope(outermost)

    def variable(self, term: Var, context: Context) -> Term:
        return term

    def bind(self, name: str, binder: Term, context: Context) -> tuple[str, Meaning | None]:
        """A binder's new name, and what the old one means in its scope."""
        return name, None

    def enter(self, term: Term, context: Context) -> tuple[Term, Context]:
        """The node whose children are to be rewritten, and its context."""
        return term, context

    def inside(self, term: Term, field: str, context: Context) -> Context:
        """The context of the children in one field."""
        return context

    def leave(self, term: Term, context: Context) -> Term:
        """The result, given the node over its new children."""
        return term

    def rewrite(self, term: Term, context: Context = None) -> Term:  # type: ignore[assignment]
        hooks = type(self)  # one that is not overridden is not called
        enter = None if hooks.enter is Rewriter.enter else self.enter
        inside = None if hooks.inside is Rewriter.inside else self.inside
        leave = None if hooks.leave is Rewriter.leave else self.leave
        variable = self.variable
        bind = self.bind
        meanings = self.scope.meanings
        placed = self.places_variables
        not_entered = self.not_entered
        stack: list[Waiting[Context, Meaning]] = []
        # The node whose children are being rewritten. Its parts are new before `index`, and old from there on.
        parts = [term]
        index = 0
        changed = False
        steps: Sequence[Step] = [("", ())]
        opened: tuple[str, ...] = ()  # the binder fields that are in scope now
        active: Sequence[str] = ()  # and their names
        bound: Bound[Meaning] | None = None
        while True:
            if index < len(parts):
                child = parts[index]
                field, reaching = steps[index]
                index += 1
                if reaching != opened:
                    opened = reaching
                    is_last = bound is None and index == len(parts) and len(reaching) == 1
                    if is_last and type(old := getattr(term, reaching[0])) is str:  # as in a function, or a let
                        new, meaning = bind(old, term, context)
                        meanings[old].append(meaning)
                        active = (old,)
                        bound = None if new == old else {reaching[0]: [(old, new, meaning)]}
                    else:
                        bound = bound or {}
                        active = self._change_scope(term, context, active, reaching, bound)
                if type(child) is Const:
                    continue
                if isinstance(child, Var):
                    result = variable(child, inside(term, field, context) if placed and inside and stack else context)
                else:
                    inner = inside(term, field, context) if inside and stack else context
                    stack.append((term, context, parts, steps, index, changed, opened, active, bound))
                    if enter and type(child) not in not_entered:
                        child, inner = enter(child, inner)
                    term = child
                    context = inner
                    shape = term._shape
                    parts = [*shape.children(term)]
                    steps = shape.steps if shape.places else _steps(term, len(parts))
                    index = 0
                    changed = False
                    opened = active = ()
                    bound = None
                    continue
            elif not stack:
                return parts[0]
            else:
                for old in active:
                    meanings[old].pop()
                if bound:
                    term = _renamed(term, parts, bound)
                elif changed:
                    remake = REMAKERS[type(term), ()]
                    term = remake(term, parts) if remake else rebuild(term, parts)
                result = leave(term, context) if leave else term
                term, context, parts, steps, index, changed, opened, active, bound = stack.pop()
            if result is not parts[index - 1]:
                parts[index - 1] = result
                changed = True

    def _change_scope(
        self, term: Term, context: Context, active: Sequence[str], reaching: tuple[str, ...], bound: Bound[Meaning]
    ) -> list[str]:
        """End the scope of the `active` names, and begin that of those binder fields. Gives their names."""
        for name in active:
            self.scope.pop(name)
        names = []
        for binder in reaching:
            if binder not in bound:
                bound[binder] = [(old, *self.bind(old, term, context)) for old in bound_in(term, binder)]
            for old, _, meaning in bound[binder]:
                self.scope.push(old, meaning)
                names.append(old)
        return names


def _steps(term: Term, number: int) -> Sequence[Step]:
    """One for each child, where a field may hold several."""
    steps = term._shape.steps
    if len(steps) == 1:
        return steps * number
    found: list[Step] = []
    for step in steps:
        found += [step] * len(members(term, step[0]))
    return found


def _renamed(term: Term, parts: list[Term], bound: Bound[Meaning]) -> Term:
    changes: dict[str, object] = {}
    for binder, entries in bound.items():
        names = [new for _, new, _ in entries]
        if names == [old for old, _, _ in entries]:
            continue
        if len(bound) == 1 and type(getattr(term, binder)) is str and (remake := REMAKERS[type(term), (binder,)]):
            return remake(term, parts, *names)  # type: ignore[no-any-return]
        changes |= distribute(term, [binder], names)
    return rebuild(term, parts, **changes)


def map_variables(
    term: Term,
    bind: Callable[[str, Term], tuple[str, Meaning]],
    variable: Callable[[Var, Meaning | None], Term],
    outermost: Iterable[tuple[str, Meaning]] = (),
) -> Term:
    """`bind` gives each binder a name and a meaning, and `variable` replaces each occurrence, given its meaning."""
    return _Variables(bind, variable, Scope(outermost)).rewrite(term)


def placed_at(term: Term, position: Position | None) -> Term:
    """For code of the library's own, whose positions would mean nothing to a user."""

    def visit(part: Term) -> Task[Term]:
        return rebuild(part, (yield each(visit, children(part))), position=position)

    return run(visit(term))


@dataclass
class _Variables(Rewriter[Meaning, None]):
    new_binder: Callable[[str, Term], tuple[str, Meaning]]
    new_variable: Callable[[Var, Meaning | None], Term]
    scope: Scope[Meaning | None]

    def variable(self, term: Var, context: None) -> Term:
        meanings = self.scope.meanings.get(term.name)
        return self.new_variable(term, meanings[-1] if meanings else None)

    def bind(self, name: str, binder: Term, context: None) -> tuple[str, Meaning]:
        return self.new_binder(name, binder)
