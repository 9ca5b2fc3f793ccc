"""Before the rules run, settle everything that depends on scope, so that no rule needs an environment.

- A binder that a context may move under is renamed, if its name is in use there (sections 4.1 and 5.6).
- An occurrence says whether its variable holds a value or a computation, where the strategy does not.
- The uses of each captured continuation are counted, and its calls are singled out (section 5.5).
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from transforms.onepass.continuations import EMPTY, Continuation
from transforms.onepass.transformer import Evaluated, Suspended
from twolevel import syntax as s
from twolevel.binding import Names, free_occurrences
from twolevel.rewriting import Rewriter
from twolevel.term import Term, binders, node
from twolevel.type_syntax import TypeLam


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


@node("argument")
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


# No context moves under these binders. Another compiler's rule might move anything under its own.
_SHELTERED = (s.Lam, s.MultiLam, s.Case, s.Shift)
_SEQUENTIAL = (s.Let, s.Def, s.LetRec)
_SHELTERED_IN_TAIL = (*_SEQUENTIAL, s.Escape)
_DELIMITING = (s.Lam, s.MultiLam, s.Reset, s.Shift, TypeLam)
_STRICT = (s.App, s.MultiApp, s.Prim, s.Let, s.If, s.Case, Resume)


class Resolver(Rewriter[Meaning]):
    """With `naive`, a captured continuation is always a function."""

    def __init__(self, names: Names, by_name: bool, naive: bool) -> None:
        super().__init__()
        self.names = names
        self.by_name = by_name
        self.naive = naive
        self.in_use: Counter[str] = Counter(s.BUILTINS)

    def resolve(self, term: Term) -> Term:
        self.in_use.update(free_occurrences(term).keys())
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
            if meaning and (uses := meaning.uses):
                uses.calls += 1
                uses.always_called |= context.strand is uses.strand
                return Resume(term.argument, uses, position=term.position), context
        elif isinstance(term, (s.Escape, s.Shift)):
            return term, context._replace(uses=Uses(isinstance(term, s.Escape), object()))
        return term, context

    def bind(self, name: str, binder: Term, context: Place) -> tuple[str, Meaning]:
        if _is_exposed(binder, context):
            name = self.names.fresh(name) if self.in_use[name] else name
            context.region.append(name)
        self.in_use[name] += 1
        return name, Meaning(name, self.kind_of_variable(binder), context.uses)

    def leave(self, term: Term, context: Place) -> Term:
        if term._shape.binders and not _is_exposed(term, context):
            self.in_use.subtract(binders(term))
        if context.tail and context.region and not context.mobile:  # the region ends with its last node
            self.in_use.subtract(context.region)
            context.region.clear()
        return Capturing(term, context.uses, position=term.position) if context.uses else term

    def kind_of_variable(self, binder: Term) -> type[s.Var]:
        if not self.by_name:
            return Suspended if isinstance(binder, s.Def) else s.Var
        lazy = isinstance(binder, s.Function | s.Let | s.Def) and not isinstance(binder, s.StrictLam)
        return s.Var if lazy else Evaluated

    def inside(self, term: Term, field: str, context: Place) -> Place:
        """What is not known to be safe is taken to be an operand."""
        tail, mobile, region, strand, uses = context
        if isinstance(term, _SEQUENTIAL) and field == "body":
            return context
        if uses and uses.escapes:
            return Place(tail, mobile, region, uses.strand)
        if isinstance(term, s.Shift) and term.level == 1 and not tail:
            return Place(False, True, region, object())
        if isinstance(term, _DELIMITING) or self.is_apart(term, field):
            return Place(True, mobile, region if mobile else [], object())
        if isinstance(term, _STRICT):
            return Place(False, mobile, region, strand) if tail else context
        return Place(False, mobile, region, object())

    def is_apart(self, term: Term, field: str) -> bool:
        """Whether a child is a branch, or is suspended."""
        if isinstance(term, (s.If, s.Case)):
            return field not in ("test", "scrutinee")
        lazy = isinstance(term, s.Def) or (self.by_name and isinstance(term, (s.App, s.MultiApp, s.Let)))
        return lazy and field != "function"


def needs_resolving(term: Term, kinds: Iterable[type[Term]], by_name: bool) -> bool:
    """False for the many terms that resolving would leave as they are. This walk is five times quicker."""
    binding = {kind for kind in kinds if kind._shape.binders} - {s.MultiLam}
    if not binding or by_name or not binding <= {s.Let, s.LetRec, s.Case}:
        return bool(binding)
    tails, operands = [term], list[Term]()
    while tails or operands:
        in_tail = not operands
        term = (operands or tails).pop()
        kind, inside = type(term), term._shape.children(term)
        if kind in _SEQUENTIAL and not in_tail:
            return True
        apart = 2 if kind in (s.If, s.Case) else kind in (s.Lam, s.MultiLam, s.Let, s.LetRec)
        operands += inside[: len(inside) - apart]
        tails += inside[len(inside) - apart :]
    return False


def _is_exposed(binder: Term, place: Place) -> bool:
    sheltered = isinstance(binder, _SHELTERED) or (place.tail and isinstance(binder, _SHELTERED_IN_TAIL))
    return (place.mobile or not sheltered) and not isinstance(binder, TypeLam)
