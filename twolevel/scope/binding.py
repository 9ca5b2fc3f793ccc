"""Names and scope: fresh names, free variables, alpha-equality and substitution, for every kind of node."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, filterfalse
from typing import Any

from twolevel.errors import TwoLevelError
from twolevel.scope.rewriting import map_variables
from twolevel.syntax import App, Case, Const, Lam, Var
from twolevel.term import Term, bound_in, members, outline
from twolevel.traversal import Scope
from twolevel.type_syntax import TypeVar

# Most nodes of a result need one of these, so they are spelled once.
_FIRST_NAMES = {stem: (stem, *[f"{stem}{number}" for number in range(1, 200)]) for stem in ("k", "v")}


class _Series(dict[str, Iterator[str]]):
    def __init__(self, taken: set[str]) -> None:
        self.taken = taken

    def __missing__(self, hint: str) -> Iterator[str]:
        stem = hint.rstrip("0123456789") or "x"  # series with different stems never meet
        if stem not in self:
            first = _FIRST_NAMES.get(stem, (stem,))
            others = map(stem.__add__, map(str, count(len(first))))
            self[stem] = filterfalse(self.taken.__contains__, chain(first, others))
        return self[stem]


class Names:
    """Fresh names `k`, `k1`, `k2`, ... that avoid the taken ones. One supply serves one transformation."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.by_hint = _Series(set(taken))
        self.originals: dict[str, str] = {}  # of the names that `rename` gave

    def reserve(self, names: Iterable[str]) -> None:
        self.by_hint.taken.update(names)

    def series(self, hint: str) -> Iterator[str]:
        return self.by_hint[hint]

    def fresh(self, hint: str) -> str:
        return next(self.by_hint[hint])

    def rename(self, name: str) -> str:
        """A fresh name for a binder of the source. Stack traces still show the old one."""
        self.originals[new := self.fresh(name)] = name
        return new


def survey(term: Term) -> tuple[set[str], dict[type[Term], Term]]:
    """Every name in a term, and the first node of each kind other than `Var`, `Lam` and `App`."""
    names: set[str] = set()
    kinds: dict[type[Term], Term] = {}
    stack: list[Any] = [term]
    while stack:
        top = stack.pop()
        while (kind := type(top)) is App or kind is Lam:
            if kind is App:
                stack.append(top.argument)
                top = top.function
            else:
                names.add(top.parameter)
                top = top.body
        if kind is Var:
            names.add(top.name)
        elif kind is Const:
            kinds.setdefault(kind, top)
        elif kind in kinds or (isinstance(top, Term) and hasattr(kind, "_shape")):
            if kind not in kinds:
                kinds[kind] = top
            shape = top._shape
            for binder in shape.binders:
                if type(held := getattr(top, binder)) is str:
                    names.add(held)
                else:
                    names.update(bound_in(top, binder))
            if shape.scopes:
                stack += shape.children(top)[::-1]
            elif isinstance(top, Var):
                names.add(top.name)
        else:
            hint = "read text with parse(), and declare a new kind of term with @node()"
            raise TwoLevelError(f"expected a term, but found a {kind.__name__}; {hint}")
    return names, kinds


def names_for(*terms: Term) -> Names:
    return Names(name for term in terms for name in survey(term)[0])


def resolved(term: Term) -> Iterator[tuple[Term, int | None]]:
    """Every subterm, parents first. A bound variable comes with the serial number of its binder."""
    scope: Scope[int] = Scope()
    serial = count()
    stack: list[Any] = [term]  # subterms; lists of names that enter the scope; and names that leave it
    while stack:
        top = stack.pop()
        kind = type(top)
        if kind is App:
            yield top, None
            stack += top.argument, top.function
        elif kind is Lam:
            yield top, None
            scope.push(top.parameter, next(serial))
            stack += top.parameter, top.body
        elif kind is str:
            scope.pop(top)
        elif kind is list:
            for name in top:
                scope.push(name, next(serial))
        elif isinstance(top, Var):
            yield top, scope.get(top.name)
        else:
            yield top, None
            shape = top._shape
            if not shape.binders:
                stack += shape.children(top)[::-1]
                continue
            for field, reaching in reversed(shape.scopes.items()):
                inside = (getattr(top, field),) if shape.places else members(top, field)[::-1]
                if reaching:
                    names = [name for binder in reaching for name in bound_in(top, binder)]
                    stack += (*names, *inside, names)
                else:
                    stack += inside


def free_occurrences(term: Term) -> dict[str, Var]:
    """The first occurrence of each free variable, type variables included."""
    found: dict[str, Var] = {}
    for subterm, binder in resolved(term):
        if binder is None and isinstance(subterm, Var):
            found.setdefault(subterm.name, subterm)
    return found


def free_variables(term: Term) -> frozenset[str]:
    """The names that the term uses and does not bind, without type variables."""
    return frozenset(name for name, use in free_occurrences(term).items() if type(use) is not TypeVar)


def alpha_equal(left: Term, right: Term) -> bool:
    """Whether two terms differ only in the names of bound variables."""
    for (a, a_binder), (b, b_binder) in zip(resolved(left), resolved(right), strict=False):
        kind = type(a)
        if kind is not type(b) or a_binder != b_binder:
            return False
        if a_binder is None and kind is not App and kind is not Lam and outline(a) != outline(b):
            return False
    return True


def substitute(term: Term, replacements: Mapping[str, Term]) -> Term:
    """Replace free variables, all at once, renaming any binder that could capture."""
    return substitute_parts(term, replacements, list(replacements.values()))


def substitute_parts(term: Term, replacements: Mapping[str, Term], wholes: Sequence[Term]) -> Term:
    """As `substitute`, where every name in the replacements is in `wholes` too, and as free."""
    exposed = {name for value in wholes for name in free_occurrences(value)}
    names = names_for(term, *wholes) if exposed else Names()

    def bind(name: str, binder: Term) -> tuple[str, Term | str]:
        new = names.fresh(name) if name in exposed else name
        return new, new

    def replace(variable: Var, meaning: Term | str | None) -> Term:
        return meaning if isinstance(meaning, Term) else renamed(variable, meaning)

    outermost: dict[str, Term | str] = dict(replacements)
    return map_variables(term, bind, replace, outermost.items())


def renamed(variable: Var, name: str | None) -> Var:
    return variable if name in (None, variable.name) else type(variable)(str(name), position=variable.position)


class Apart:
    """Gives every binder a name of its own, for a pass that moves code; and afterwards the old names back."""

    def __init__(self, term: Term, taken: Iterable[str] | None = None) -> None:
        """`taken` is every name in the term, if that is known."""
        taken = survey(term)[0] if taken is None else taken
        self.free: set[str] = set()
        self._rename(term, taken)
        if not self.free.isdisjoint(self._seen):  # it was taken to be closed, and a binder has a free name
            self._rename(term, taken)

    def _rename(self, term: Term, taken: Iterable[str]) -> None:
        self.originals: dict[str, str] = {}
        self.names = Names(taken)
        self._seen = set(self.free)
        self.term = map_variables(term, self._own_name, self._use)

    def _own_name(self, name: str, binder: Term) -> tuple[str, str]:
        if name not in self._seen:
            self._seen.add(name)
            return name, name
        self.originals[new := self.names.fresh(name)] = name
        return new, new

    def _use(self, variable: Var, name: str | None) -> Term:
        if name is None:
            self.free.add(variable.name)
        return renamed(variable, name)

    def restore(self, result: Term) -> Term:
        return restore_names(result, self.originals, self.names, self.free)


def restore_names(term: Term, originals: Mapping[str, str], names: Names, free: Iterable[str] | None = None) -> Term:
    """Give each binder its original name, unless a variable that has that name occurs in its scope."""
    if not originals:
        return term
    times, ends = _timeline(term)
    now = 0
    holders: dict[str, list[tuple[str, Term | None, int]]] = {
        name: [(name, None, ends[id(term)])] for name in (free_occurrences(term) if free is None else free)
    }

    def bind(name: str, binder: Term) -> tuple[str, str]:
        new = originals.get(name, name)
        end = ends[id(binder)]
        holding = holders.setdefault(new, [])
        while holding and holding[-1][2] <= now and holding[-1][1] is not binder:
            holding.pop()
        if holding:
            holder, bound_by, _ = holding[-1]
            sibling = bound_by is binder and not isinstance(binder, Case)
            if sibling or (times.get(holder) and times[holder][-1] < end):
                new = name if name != new else names.fresh(name)
                return new, new
        holding.append((name, binder, end))
        return new, new

    def replace(variable: Var, name: str | None) -> Term:
        nonlocal now
        now += 1
        times[variable.name].pop()
        return renamed(variable, name)

    return map_variables(term, bind, replace)


def _timeline(term: Term) -> tuple[dict[str, list[int]], dict[int, int]]:
    """Counting variables from left to right: when each name occurs (soonest last), and when each binding node ends."""
    times: dict[str, list[int]] = {}
    ends: dict[int, int] = {}
    now = 0
    stack: list[Term | int] = [id(term), term]
    while stack:
        top = stack.pop()
        if isinstance(top, int):
            ends[top] = now
        elif isinstance(top, Var):
            times.setdefault(top.name, []).append(now)
            now += 1
        elif type(top) is not Const:
            if top._shape.binders:
                stack.append(id(top))
            stack += top._shape.children(top)[::-1]
    return {name: moments[::-1] for name, moments in times.items()}, ends
