"""Before the rules run, settle everything that depends on scope, so that no rule needs an environment.

- A binder that a context may move under is renamed, if its name is in use there (sections 4.1 and 5.6).
- An occurrence says whether its variable holds a value or a computation, where the strategy does not.
- The uses of each captured continuation are counted, and its calls are singled out (section 5.5).
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from transforms.onepass.continuations import EMPTY, Continuation
from transforms.onepass.transformer import Evaluated, Suspended
from twolevel import syntax as s
from twolevel.binding import Names, free_occurrences
from twolevel.term import Term, node
from twolevel.traversal import Scope, Task, run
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


class Meaning(NamedTuple):
    name: str
    kind: type[s.Var]
    uses: Uses | None


# No context moves under these binders. Another compiler's rule might move anything under its own.
_SHELTERED = (s.Lam, s.MultiLam, s.Case, s.Shift, TypeLam)
_SHELTERED_IN_TAIL = (s.Let, s.Def, s.LetRec, s.Escape)


class Resolver:
    """With `naive`, a captured continuation is always a function."""

    def __init__(self, names: Names, by_name: bool, naive: bool) -> None:
        self.names = names
        self.by_name = by_name
        self.naive = naive
        self.scope: Scope[Meaning] = Scope()
        self.in_use: Counter[str] = Counter(s.BUILTINS)

    def resolve(self, term: Term) -> Term:
        self.in_use.update(free_occurrences(term).keys())
        return run(self.visit(term, Place(True, False, [], object())))

    def visit(self, term: Term, place: Place) -> Task[Term] | Term:
        if isinstance(term, s.Var):
            return self.variable(term)
        if type(term) is s.App and type(term.function) is s.Var and not self.naive:
            meaning = self.scope.get(term.function.name)
            if meaning and meaning.uses:
                return self.resume(term, meaning.uses, place)
        return term if type(term) is s.Const else self.compound(term, place)

    def variable(self, term: s.Var) -> Term:
        meaning = self.scope.get(term.name)
        if meaning is None or type(term) is not s.Var:
            return term
        if meaning.uses:
            meaning.uses.passed = True
        unchanged = meaning.name == term.name and meaning.kind is s.Var
        return term if unchanged else meaning.kind(meaning.name, position=term.position)

    def resume(self, term: s.App, uses: Uses, place: Place) -> Task[Term]:
        uses.calls += 1
        uses.always_called |= place.strand is uses.strand
        argument = yield self.visit(term.argument, Place(False, *place[1:]))
        return Resume(argument, uses, position=term.position)

    def compound(self, term: Term, place: Place) -> Task[Term]:
        uses = Uses(isinstance(term, s.Escape), object()) if isinstance(term, s.Escape | s.Shift) else None
        local: list[str] = []

        def bind(name: str) -> tuple[str, Meaning]:
            sheltered = isinstance(term, _SHELTERED) or (place.tail and isinstance(term, _SHELTERED_IN_TAIL))
            exposed = place.mobile or not sheltered
            if exposed and self.in_use[name] and not name.startswith("'"):
                name = self.names.fresh(name)
            self.in_use[name] += 1
            (place.region if exposed else local).append(name)
            return name, Meaning(name, self.kind_of_variable(term), uses)

        def visit(child: Term, field: str) -> Task[Term] | Term:
            inner = self.place_of(term, field, place, uses)
            return self.visit(child, inner) if inner.region is place.region else self.in_region(child, inner)

        result = yield from self.scope.descend(term, bind, visit)
        self.release(local)
        return Capturing(result, uses, position=term.position) if uses else result

    def in_region(self, term: Term, place: Place) -> Task[Term]:
        result: Term = yield self.visit(term, place)
        self.release(place.region)
        return result

    def release(self, names: list[str]) -> None:
        for name in names:
            self.in_use[name] -= 1

    def kind_of_variable(self, binder: Term) -> type[s.Var]:
        if not self.by_name:
            return Suspended if isinstance(binder, s.Def) else s.Var
        lazy = isinstance(binder, s.Function | s.Let | s.Def) and not isinstance(binder, s.StrictLam)
        return s.Var if lazy else Evaluated

    def place_of(self, parent: Term, field: str, place: Place, uses: Uses | None) -> Place:
        """The place of a child. What is not known to be safe is taken to be an operand."""
        tail, mobile, region, strand = place
        operand = field in ("argument", "arguments", "value")
        lazy = (self.by_name and operand and isinstance(parent, s.Call | s.Let)) or (operand and type(parent) is s.Def)
        if isinstance(parent, s.Let | s.Def | s.LetRec) and field == "body":
            return place
        if uses and uses.escapes:
            return Place(tail, mobile, region, uses.strand)
        if isinstance(parent, s.Shift) and parent.level == 1 and not tail:
            return Place(False, True, region, object())
        branch = isinstance(parent, s.If | s.Case) and field not in ("test", "scrutinee")
        if lazy or branch or isinstance(parent, s.Function | s.Reset | s.Shift | TypeLam):
            return Place(True, mobile, region if mobile else [], object())
        certain = isinstance(parent, s.Call | s.Prim | s.Let | s.If | s.Case)
        return Place(False, mobile, region, strand if certain else object())
