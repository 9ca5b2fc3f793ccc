"""Pattern matching. `Match` is a derived node: `trees` decides the tests, and `expansion` writes them as core terms."""

from collections.abc import Callable

from twolevel.datatypes import Declaration
from twolevel.errors import ShapeError
from twolevel.lowering import Derived
from twolevel.matching.expansion import expand_match
from twolevel.matching.patterns import Arm
from twolevel.term import Term, node


@node("subject arms")
class Match(Derived):
    """The first arm that fits the subject's value, which is computed once. If none does, it performs `#error`."""

    subject: Term
    arms: tuple[Arm, ...]

    def __post_init__(self) -> None:
        if not self.arms:
            raise ShapeError("Match.arms is empty: a match needs an Arm or more", self.position)

    def expand(self, fresh: Callable[[str], str]) -> Term:
        """The decision tree, as switches and projections."""
        return expand_match(self.subject, self.arms, fresh, self.position)


@node("body")
class Declare(Derived):
    """`type ... in body`. Only the type checker and the printer need it: a constructor knows its own declaration."""

    declaration: Declaration
    body: Term

    def __post_init__(self) -> None:
        if not isinstance(self.declaration, Declaration):
            raise ShapeError("Declare.declaration must be a Declaration", self.position)

    def expand(self, fresh: Callable[[str], str]) -> Term:
        """Its body: each constructor knows its own declaration."""
        return self.body
