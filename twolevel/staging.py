"""The two-level core: static functions are Python closures, and dynamic syntax is built by constructors.

Rules call each other, and their continuations, as plain functions. Each call uses a unit of `fuel`.
When none is left, the call is put off: a `Hole` stands for its result, and `Stage.build` makes the call
later, from an empty stack. So a rule may put a result inside a node, but must never look into it.
No hole is left in the term that `build` returns.
"""

from collections.abc import Callable
from typing import Any

from twolevel.errors import Position
from twolevel.nodes.constructors import draft
from twolevel.scope.binding import Names, names_for
from twolevel.scope.recursion import T
from twolevel.syntax import App, Const, If, Lam, Let, Var
from twolevel.term import Term, children, distribute

__all__ = ["Stage", "app"]

Static = Callable[[Term], Term]

FUEL = 24  # calls between bounces; each takes up to about six Python frames


class Hole(Term):
    """Stands for `compute(*arguments)`. If the node that holds it is known, the result needs no search for it."""

    __slots__ = ("arguments", "compute", "place", "result")
    compute: Callable[..., Term]
    arguments: tuple[object, ...]
    place: tuple[Term, str] | None  # that node, and its field
    result: Term

    __setattr__ = object.__setattr__
    __delattr__ = object.__delattr__


_Var = draft(Var)
_Lam = draft(Lam)
_App = draft(App)
_Let = draft(Let)
_If = draft(If)


def _tell_holes(node: Term) -> None:
    """Tell the holes among a new node's children where they are."""
    for field in node._shape.scopes:
        if type(child := getattr(node, field)) is Hole:
            child.place = node, field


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
    if type(second) is Hole:
        _tell_holes(outer)
    return outer  # type: ignore[no-any-return]


def app(function: Term, argument: Term, position: Position | None = None) -> Term:
    """The dynamic application."""
    node = _App()
    node.function = function
    node.argument = argument
    node.position = position
    node.__class__ = App
    return node  # type: ignore[no-any-return]


def let_in(name: str, value: Term, body: Term, position: Position | None) -> Term:
    """The dynamic let over a name that is already chosen."""
    node = _Let()
    node.name = name
    node.value = value
    node.body = body
    node.position = position
    node.__class__ = Let
    if type(body) is Hole or type(value) is Hole:
        _tell_holes(node)
    return node  # type: ignore[no-any-return]


def if_then(test: Term, consequent: Term, alternative: Term, position: Position | None) -> Term:
    """The dynamic conditional."""
    node = _If()
    node.test = test
    node.consequent = consequent
    node.alternative = alternative
    node.position = position
    node.__class__ = If
    if type(consequent) is Hole or type(alternative) is Hole:
        _tell_holes(node)
    return node  # type: ignore[no-any-return]


class Stage:
    """The state of one run of a transformation: its fresh names and the calls that it has put off."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self._series = names.by_hint
        self.fuel = FUEL
        self.may_copy = True  # a rule may put one result in two places, and then only a search finds all the holes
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
        hole = object.__new__(Hole)
        hole.compute = compute
        hole.arguments = arguments
        hole.place = hole.position = None  # type: ignore[misc]
        self._holes.append(hole)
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
        hole = self.later(_finish_body, finish, self.close("", result))
        self._holes.insert(mark, self._holes.pop())  # after all that `compute` put off
        return hole

    def close(self, name: str, body: Term, position: Position | None = None) -> Term:
        """The dynamic abstraction over a name that is already chosen."""
        node = _Lam()
        node.parameter = name
        node.body = body
        node.position = position
        node.__class__ = Lam
        if type(body) is Hole:
            body.place = node, "body"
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
        return let_in(variable.name, value, self.apply(body, variable), position)

    def build(self, compute: Callable[..., Term], *arguments: object) -> Term:
        """Run a transformation to its end."""
        root = self.close("", compute(*arguments))
        holes = self._holes
        was_put_off = bool(holes)
        are_filled = True
        while holes:
            hole = holes.pop()
            self.fuel = FUEL
            hole.result = result = hole.compute(*hole.arguments)
            del hole.compute, hole.arguments  # they hold what the call needed
            if hole.place is None:
                are_filled = False
                continue
            object.__setattr__(*hole.place, result)
            if type(result) is Hole:
                result.place = hole.place
        if not are_filled or (was_put_off and self.may_copy):
            _fill_holes(root)
        return children(root)[0]


def _finish_body(finish: Static, function: Lam) -> Term:
    return finish(function.body)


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
