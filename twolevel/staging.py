"""The two-level core: static functions are Python closures, and dynamic syntax is built by constructors.

Rules call each other, and their continuations, as plain functions. Each call uses a unit of `fuel`.
When none is left, the call is put off: a `Hole` stands for its result, and `Stage.build` makes the call
later, from an empty stack. So a rule may put a result inside a node, but must never look into it.
No hole is left in the term that `build` returns.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from twolevel.errors import Position
from twolevel.nodes.constructors import draft
from twolevel.scope.binding import Names, names_for
from twolevel.scope.recursion import T
from twolevel.syntax import App, Const, Lam, Let, Var
from twolevel.term import Term, children, distribute

__all__ = ["Stage", "app"]

Static = Callable[[Term], Term]

FUEL = 24  # calls between bounces; each takes up to about six Python frames


class Hole(Term):
    __slots__ = ("compute", "owner", "result")
    compute: Callable[[], Term]
    owner: Lam | None  # the function whose body this is, if that is known
    result: Term

    __setattr__ = object.__setattr__
    __delattr__ = object.__delattr__

    def __init__(self, compute: Callable[[], Term]) -> None:
        self.compute = compute
        self.owner = self.position = None  # type: ignore[misc]


_Var = draft(Var)
_Lam = draft(Lam)
_App = draft(App)


def app2(function: Term, first: Term, second: Term, position: Position | None = None) -> Term:
    """`app(app(function, first), second)`, in one call."""
    inner, outer = _App(), _App()
    inner.function = function
    inner.argument = first
    inner.position = position
    outer.function = inner
    outer.argument = second
    outer.position = position
    inner.__class__ = outer.__class__ = App
    return outer  # type: ignore[no-any-return]


def app(function: Term, argument: Term, position: Position | None = None) -> Term:
    """The dynamic application."""
    node = _App()
    node.function = function
    node.argument = argument
    node.position = position
    node.__class__ = App
    return node  # type: ignore[no-any-return]


class Stage:
    """The state of one run of a transformation: its fresh names and the calls that it has put off."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self._series = names.by_hint
        self.fuel = FUEL
        self.unowned = 0  # holes that only a search of the result can find
        self._holes: list[Hole] = []

    @classmethod
    def avoiding(cls, term: Term) -> "Stage":
        """A stage whose fresh names are not the term's."""
        return cls(names_for(term))

    def fresh(self, hint: str = "v", position: Position | None = None) -> Var:
        """A variable that occurs nowhere else."""
        node = _Var()
        node.name = next(self._series[hint])
        node.position = position
        node.__class__ = Var
        return node  # type: ignore[no-any-return]

    def later(self, compute: Callable[..., Term], *arguments: object) -> Term:
        """A hole, which `build` fills with `compute(*arguments)`."""
        hole = Hole(partial(compute, *arguments))
        self._holes.append(hole)
        self.unowned += 1
        return hole

    def apply(self, function: Callable[[T], Term], argument: T) -> Term:
        """The static application, in bounded stack."""
        fuel = self.fuel
        if not fuel:
            return self.later(function, argument)
        self.fuel = fuel - 1
        result = function(argument)
        self.fuel = fuel
        return result

    def inspect(self, compute: Callable[[], Term], finish: Static) -> Term:
        """`finish(compute())`, for a `finish` that does need to see the root of the result."""
        mark = len(self._holes)
        result = compute()
        if type(result) is not Hole:
            return finish(result)
        hole = self.later(lambda: finish(_contents(result)))
        self._holes.insert(mark, self._holes.pop())  # after all that `compute` put off
        return hole

    def close(self, name: str, body: Term, position: Position | None = None) -> Term:
        """The dynamic abstraction over a name that is already chosen."""
        node = _Lam()
        node.parameter = name
        node.body = body
        node.position = position
        node.__class__ = Lam
        if type(body) is Hole and body.owner is None:
            body.owner = node
            self.unowned -= 1
        return node  # type: ignore[no-any-return]

    def lam(self, body: Callable[[Var], Term], hint: str = "v", position: Position | None = None) -> Term:
        """The dynamic abstraction. `body` is given a fresh variable."""
        variable = _Var()  # this is `close(apply(body, fresh()))`, written out since it makes most of the output
        variable.name = name = next(self._series[hint])
        variable.position = position
        variable.__class__ = Var
        if fuel := self.fuel:
            self.fuel = fuel - 1
            inside = body(variable)
            self.fuel = fuel
        else:
            inside = self.later(body, variable)
        if type(inside) is Hole:
            return self.close(name, inside, position)
        node = _Lam()
        node.parameter = name
        node.body = inside
        node.position = position
        node.__class__ = Lam
        return node  # type: ignore[no-any-return]

    def let(self, value: Term, body: Callable[[Var], Term], hint: str = "v", position: Position | None = None) -> Term:
        """The dynamic let. `body` is given a fresh variable."""
        variable = self.fresh(hint, position)
        return Let(variable.name, value, self.apply(body, variable), position=position)

    def build(self, compute: Callable[..., Term], *arguments: object) -> Term:
        """Run a transformation to its end."""
        root = self.close("", compute(*arguments))
        holes = self._holes
        while holes:
            hole = holes.pop()
            self.fuel = FUEL
            hole.result = result = hole.compute()
            del hole.compute  # it holds what the call needed
            if hole.owner is not None:
                object.__setattr__(hole.owner, "body", result)
                if type(result) is Hole and result.owner is None:
                    result.owner = hole.owner
                    self.unowned -= 1
        if self.unowned:
            _fill_holes(root)
        return children(root)[0]


def _fill_holes(root: Term) -> None:
    stack: list[Any] = [root]
    seen: set[int] = set()  # types are shared, so the term may be far larger as a tree
    while stack:
        parent = stack.pop()
        while True:  # most of the output is of these three kinds
            kind = type(parent)
            if kind is App and (other := type(parent.function)) is not Hole and type(parent.argument) is not Hole:
                if other is not Var:
                    stack.append(parent.function)
                parent = parent.argument
            elif kind is Lam and type(parent.body) is not Hole:
                parent = parent.body
            elif kind is Let and type(parent.value) is not Hole and type(parent.body) is not Hole:
                stack.append(parent.value)
                parent = parent.body
            else:
                break
        if kind is Var or kind is Const:
            continue
        if not (inside := parent._shape.children(parent)) or id(parent) in seen:
            continue
        seen.add(id(parent))
        for child in inside:
            if type(child) is Hole:
                inside = tuple(map(_contents, inside))
                for field, value in distribute(parent, parent._shape.scopes, inside).items():
                    object.__setattr__(parent, field, value)
                break
        stack += inside


def _contents(term: Term) -> Term:
    while type(term) is Hole:
        term = term.result
    return term
