"""Continuations under known delimiters, and how they become functions of the output.

Code that may capture up to the delimiters D1 ... Dn, innermost first, takes n continuations, as in iterated CPS. The
first goes up to D1, and takes a value and the other n - 1. The code returns what Dn returns. With n = 0 that is direct
style, so a join point and a call need no other case.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from transforms.specialize import values as v
from transforms.specialize.residual import Residualizer
from transforms.specialize.values import Continuation, Delimiter, Meta, Value
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import lets
from twolevel.term import Term

Levels = tuple[Delimiter, ...]
Body = Callable[[Continuation, Meta | None], Term]


class Reach(NamedTuple):
    """Where some effects go: the delimiters that take any; the known ones that capture; and what passes them all."""

    takers: list[Delimiter]
    levels: Levels
    passing: int

    @property
    def known(self) -> list[Delimiter]:
        return [each for each in self.takers if each.site]


def reach(scope: Delimiter | None, effects: int) -> Reach:
    takers = []
    levels = []
    while scope and effects:
        if taken := effects & scope.takes:
            takers.append(scope)
            effects = (effects & scope.passing) | scope.in_place
            if taken & scope.captures:  # what is captured goes on to do whatever the rest of the construct does
                levels.append(scope)
                effects |= scope.effects
        scope = scope.outer
    return Reach(takers, tuple(levels), effects)


@dataclass(eq=False, slots=True)
class Join:
    """A continuation that is a variable of the output. It goes up to the first of its `levels`."""

    owner: "Continuations"
    name: str
    levels: Levels

    def __call__(self, value: Value, meta: Meta | None) -> Term:
        assert meta and meta.delimiter is self.levels[0]
        return self.owner.call_passing(
            self.name, [self.owner.out.reify(value)], self.levels[1:], meta.kappa, meta.rest, None
        )


def pushed(crossed: Sequence[tuple[Delimiter, Continuation]], meta: Meta | None) -> Meta | None:
    for delimiter, kappa in reversed(crossed):
        meta = Meta(delimiter, kappa, meta)
    return meta


def split(meta: Meta | None, target: Delimiter) -> tuple[list[tuple[Delimiter, Continuation]], Meta | None]:
    """The delimiters inside the target, innermost first; and the rest, from the target on. None if it is not there."""
    crossed = []
    while meta and meta.delimiter is not target:
        crossed.append((meta.delimiter, meta.kappa))
        meta = meta.rest
    return crossed, meta


class Continuations:
    def __init__(self, out: Residualizer) -> None:
        self.out = out

    def stay(self, delimiters: Sequence[Delimiter], reason: str) -> Term:
        """Note that they cannot be removed. This pass's output will be thrown away, so any term will do for it."""
        for delimiter in delimiters:
            self.out.restrictions.keep_delimiter(delimiter.term, reason)
        return s.Const(())

    def entered(self, levels: Levels) -> tuple[list[str], Continuation, Meta | None]:
        """The parameters that code for those levels takes, and the continuations that they stand for."""
        names = [self.out.temporary("k") for _ in levels]
        return names, *self.joins(names, levels)

    def joins(self, names: Sequence[str], levels: Levels) -> tuple[Continuation, Meta | None]:
        joins: list[Continuation] = [Join(self, name, levels[index:]) for index, name in enumerate(names)]
        first, *others = [*joins, self.out.returning]
        return first, pushed(list(zip(levels, others, strict=True)), None)

    def reify_continuation(
        self, kappa: Continuation, crossed: list[tuple[Delimiter, Continuation]], levels: Levels
    ) -> Term:
        """λ(a, k2 ... kn). κ a. Any delimiter that the caller has no use for is simply a part of it."""
        if isinstance(kappa, Join) and not crossed and kappa.levels == levels:
            return s.Var(kappa.name)
        self.out.emitted += 1
        value = self.out.temporary()
        names, outside, rest = self.entered(levels[1:])
        meta = pushed(crossed, Meta(levels[0], outside, rest))
        return s.abstraction([value, *names], self.out.give(kappa, v.Dynamic(s.Var(value)), meta))

    def passing(self, levels: Levels, kappa: Continuation, meta: Meta | None, use: Callable[[list[str]], Term]) -> Term:
        """Give `use` a variable for the continuation at each level. What it gives is what the last level returns."""
        names = []
        functions = {}
        for index, level in enumerate(levels):
            crossed, meta = split(meta, level)
            if meta is None:
                return self.stay([level], "its continuation is used after it has returned")
            function = self.reify_continuation(kappa, crossed, levels[index:])
            names.append(function.name if isinstance(function, s.Var) else self.out.temporary("k"))
            if not isinstance(function, s.Var):
                functions[names[-1]] = function
            kappa = meta.kappa
            meta = meta.rest
        code = self.out.emit(use(names), kappa, meta)
        return _bound(functions, code, self.out.removable)

    def call_passing(
        self,
        function: str,
        arguments: Sequence[Term],
        levels: Levels,
        kappa: Continuation,
        meta: Meta | None,
        at: Position | None,
    ) -> Term:
        def call(names: list[str]) -> Term:
            return s.application(s.Var(function, position=at), [*arguments, *map(s.Var, names)], at)

        return self.passing(levels, kappa, meta, call)

    def share(self, levels: Levels, kappa: Continuation, meta: Meta | None, body: Body) -> Term:
        """Give `body` continuations that it may use many times: join points, for the levels that it may capture."""
        return self.passing(levels, kappa, meta, lambda names: body(*self.joins(names, levels)))


def _bound(functions: dict[str, Term], body: Term, removable: set[str]) -> Term:
    removable.update(functions)
    return lets(functions.items(), body)
