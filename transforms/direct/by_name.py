"""From a program that is meant by value to one that means the same by name.

CPS by name is CPS by value of a program with thunks (Hatcliff and Danvy), so a suspended computation comes back from
the other stages as `λ(). M`, and running it as `x ()`. Both are erased where a whole class of thunks is only ever
passed, bound and run. Every other parameter and let becomes strict. The binders must be named apart.
"""

from collections.abc import Iterator

from transforms.analysis.flow import Values
from transforms.analysis.movement import movement_among
from transforms.direct.analysis import CallAnalysis
from transforms.direct.faults import Fault
from transforms.direct.unfolding import with_named
from twolevel import syntax as s
from twolevel.lowering.building import lets
from twolevel.scope.binding import Names
from twolevel.term import Term, binders, children, rebuild, walk
from twolevel.traversal import Task, each, reachable, run


def _is_thunk(term: Term) -> bool:
    return isinstance(term, s.MultiLam) and not term.parameters


def _is_force(term: Term) -> bool:
    return isinstance(term, s.MultiApp) and not term.arguments


class ByName:
    def __init__(self, term: Term, assigned: set[str], is_throughout: bool, names: Names, right_to_left: bool) -> None:
        self.term = term
        self.names = names
        self.right_to_left = right_to_left
        self.effects = movement_among(assigned)
        self.analysis = analysis = CallAnalysis(term, {})
        parts = list(walk(term))
        self.strict = {values.find() for part in parts for values in self._strict_classes(part)}
        self.strict.update(analysis.named(name).find() for name in assigned)
        callable_by_primitives = [] if is_throughout else [analysis.given_to_primitives]
        for values in (*analysis.direct, *callable_by_primitives):  # the host and continuations take values
            self.strict.update([values.find(), *values.inside()])
        if isinstance(term, s.Var) or _is_thunk(term):
            self.strict.add(self._class(term))
        self._check_unknown_code([part for part in parts if isinstance(part, s.Var) and part.name in analysis.free])

    def _check_unknown_code(self, free: list[s.Var]) -> None:
        """It is by name, so a free variable, and every argument that passes to or from it, must be erased."""
        seen: set[Values] = set()
        for variable in free:
            start = self._class(variable)
            reached = reachable([start], Values.inside, seen)
            arguments = [part for values in reached for key, part in values.parts.items() if isinstance(key, int)]
            if not self.strict.isdisjoint(map(Values.find, [start, *arguments])):
                raise Fault(
                    variable, "by name, this and the arguments that it meets are suspended computations"
                ).error()

    def _class(self, term: Term) -> Values:
        return self.analysis.named(term.name).find() if isinstance(term, s.Var) else self.analysis.of(term)

    def _is_lazy(self, name: str) -> bool:
        return self.analysis.named(name).find() not in self.strict

    def _lazy_places(self, term: Term) -> dict[int, Values]:
        """The children that may be suspended, by their index, each with the class of its place."""
        if isinstance(term, s.Call):
            callee = self.analysis.of(term)
            return {index + 1: callee[index] for index in range(len(term.arguments))} or {0: callee}
        return {0: self.analysis.named(term.name)} if isinstance(term, s.Let) else {}

    def _strict_classes(self, term: Term) -> Iterator[Values]:
        """The classes that one node shows not to be erasable thunks."""
        if isinstance(term, s.Function | s.Call) and not (_is_thunk(term) or _is_force(term)):
            yield self.analysis.of(term)
        if not isinstance(term, s.Function | s.Let):
            yield from map(self.analysis.named, binders(term))
        places = self._lazy_places(term)
        for index, child in enumerate(children(term)):
            is_suspension = isinstance(child, s.Var) or _is_thunk(child)
            if index in places and not is_suspension:
                yield places[index]
            elif index not in places and is_suspension:
                yield self._class(child)

    def converted(self) -> Term:
        return run(self._visit(self.term))

    def _visit(self, term: Term) -> Task[Term]:
        parts: list[Term] = yield from each(self._visit, children(term))
        at = term.position
        if (_is_thunk(term) or _is_force(term)) and self.analysis.of(term) not in self.strict:
            return parts[0]
        match term:
            case s.Lam(name) if not self._is_lazy(name):
                return s.StrictLam(name, parts[0], position=at)
            case s.MultiLam(names):
                strict = [(name, s.Var(name)) for name in names if not self._is_lazy(name)]
                return rebuild(term, [lets(strict, parts[0], at, s.StrictLet)])
            case s.Let(name):
                return (s.Let if self._is_lazy(name) else s.StrictLet)(name, parts[0], parts[1], position=at)
            case s.App() | s.MultiApp():
                return self._call(term, parts)
        return rebuild(term, parts)

    def _call(self, term: s.Call, parts: list[Term]) -> Term:
        """An argument with an effect is evaluated first, since a callee that is no function would never do it."""
        serious = [index for index, part in enumerate(children(term)) if self.effects.of(part)]
        callee = term.function
        evaluates_it = isinstance(callee, s.Lam) or (
            isinstance(callee, s.Var) and callee.name in self.analysis.captured
        )
        if serious == [0] or evaluates_it:
            return rebuild(term, parts)
        return with_named(term, parts, serious, self.names, s.StrictLet, self.right_to_left)
