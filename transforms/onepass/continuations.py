"""The kinds of continuation. Each can be called on a value, like the plain closure that most of them are.

A static continuation is called at most once, since a second call would copy code, and only on a value:
a term that may be moved, because it has no effect and always returns.
"""

from collections.abc import Callable

from twolevel.errors import Position
from twolevel.staging import app, let_in
from twolevel.syntax import Const, Sequence, Var
from twolevel.term import Term

Continuation = Callable[[Term], Term]


class Dynamic:
    """A variable of the output, so the term is in tail position. It may be used any number of times."""

    __slots__ = ("variable",)

    def __init__(self, variable: Var) -> None:
        self.variable = variable

    def __call__(self, value: Term) -> Term:
        return app(self.variable, value, value.position)


class Empty:
    """The empty context, λm. m. It too may be used any number of times."""

    __slots__ = ()

    def __call__(self, value: Term) -> Term:
        return value


EMPTY = Empty()


class Binding:
    """`let name = [·] in body`. As a function it takes the user's name, so no identity let is built."""

    __slots__ = ("body", "name", "position")

    def __init__(self, name: str, body: Callable[[], Term], position: Position | None) -> None:
        self.name = name
        self.body = body
        self.position = position

    def __call__(self, value: Term) -> Term:
        return let_in(self.name, value, self.body(), self.position)


class Immediate:
    """A closure that evaluates its argument once, before anything else, so a computation need not be named."""

    __slots__ = ("closure",)

    def __init__(self, closure: Continuation) -> None:
        self.closure = closure

    def __call__(self, value: Term) -> Term:
        return self.closure(value)


class Discarding:
    """`[·]; body`"""

    __slots__ = ("body", "position")

    def __init__(self, body: Callable[[], Term], position: Position | None) -> None:
        self.body = body
        self.position = position

    def __call__(self, value: Term) -> Term:
        inert = isinstance(value, (Var, Const))
        return self.body() if inert else Sequence(value, self.body(), position=self.position)
