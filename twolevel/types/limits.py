"""A type can be exponentially larger than its term, so both type systems work to a budget."""

from twolevel.errors import LimitError, Position
from twolevel.term import Term, size

BASE, PER_NODE = 100_000, 20


class Budget:
    """The most nodes that one type may have, and that copying or normalizing types may visit in all."""

    def __init__(self, term: Term) -> None:
        self.limit = BASE + PER_NODE * size(term)
        self.spent = 0
        self.position: Position | None = term.position

    def spend(self) -> None:
        self.spent += 1
        self.allow(self.spent)

    def allow(self, nodes: int) -> None:
        if nodes > self.limit:
            rule = f"{BASE:,} nodes, and {PER_NODE} more for each node of the term"
            raise LimitError(f"the types grow too large: the limit is {rule}", self.position)
