"""A type can be exponentially larger than its term, so both type systems work to a budget."""

from twolevel.errors import LimitError, Position
from twolevel.term import Term, children, size
from twolevel.traversal import Task, each, run

BASE = 100_000
PER_NODE = 20
MAX_PRINTED = 10_000_000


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


def check_printable(term: Term) -> None:
    """Annotations share their parts in memory, but the text repeats them."""
    sizes: dict[int, int] = {}

    def measure(part: Term) -> Task[int]:
        if id(part) not in sizes:
            sizes[id(part)] = 1 + sum((yield each(measure, children(part))))
        return sizes[id(part)]

    if run(measure(term)) > MAX_PRINTED:
        raise LimitError(
            f"with its annotations the result is too large to print: the limit is {MAX_PRINTED:,} nodes", term.position
        )
