"""A *reading* of a term says which of its functions and calls are in CPS. It is all that the equations need to know.

`grammar` gives one for a term that is in CPS throughout, and `search` for any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from transforms.analysis.flow import RESULT, Values
from transforms.direct.analysis import CallAnalysis
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term

Shape = tuple[int, ...]  # how many items each curried level has
Item = TypeVar("Item", str, Term)


class Member(NamedTuple, Generic[Item]):
    """A function, with its parameters and its body; or a call, with its arguments and its callee.

    Curried levels that always come together count as one, so `λx. λy. λk. M` has three items, like `λ(x, y, k). M`.
    """

    term: Term
    group: "Group"
    shape: Shape
    items: tuple[Item, ...]
    rest: Term
    first: Term  # the node of its first level

    @property
    def spreads(self) -> bool:
        """Whether its last item is a list of further ones."""
        return type(self.first) is n.Apply or (type(self.first) is n.Procedure and self.first.variadic)

    def values(self, index: int) -> Values:
        """The class of one item."""
        level = self.group.values
        for width in self.shape:
            if index < width:
                break
            level = level[RESULT]
            index -= width
        return level[index].find()


AnyMember = Member[str] | Member[Term]


@dataclass(eq=False)
class Group:
    """Functions and calls that may meet. Either all of them take a continuation in the same place, or none does."""

    values: Values
    functions: list[Member[str]] = field(default_factory=list)
    calls: list[Member[Term]] = field(default_factory=list)

    @property
    def members(self) -> list[AnyMember]:
        return [*self.functions, *self.calls]


class Convention(NamedTuple):
    last: bool
    fails: bool = False  # a failure continuation follows the continuation

    def place(self, member: AnyMember) -> int:
        return len(member.items) - 1 - self.fails if self.last else 0

    def places(self, member: AnyMember) -> range:
        return range(self.place(member), self.place(member) + 1 + self.fails)

    def classes(self, group: Group) -> set[Values]:
        """Of the continuations that the group takes."""
        return {each.values(index) for each in group.members for index in self.places(each)}


@dataclass
class Reading:
    """It starts out with no need of control. `checking` corrects that, and withdraws from `chosen` and `labels`."""

    statements: Sequence[Term]
    assigned: set[str]
    candidates: dict[Group, Convention]
    analysis: Callable[[], CallAnalysis]
    is_open: bool  # it meets unknown code, which may shift
    is_throughout: bool = True  # every function is in CPS, or is a continuation
    functions: dict[int, Member[str]] = field(default_factory=dict)  # by the id of their terms
    calls: dict[int, Member[Term]] = field(default_factory=dict)
    shape: Callable[[AnyMember, int], Shape] = lambda member, place: (1,)  # of the continuation in that place
    labels: set[str] = field(default_factory=set)  # the continuations that lets bind
    joins: set[str] = field(default_factory=set)  # the labels in which every path of their scope ends
    composed: set[str] = field(default_factory=set)  # the parameters that need a shift
    writes_resets: bool = False

    def __post_init__(self) -> None:
        self.chosen = dict(self.candidates)

    def literal(self, term: Term, shape: Shape | None) -> Member[str] | None:
        """The lambda, if it is a continuation of that shape."""
        function = self.functions.get(id(term))
        fits = function and function.shape == shape and not function.spreads and function.group not in self.candidates
        return function if fits else None


def rows(shape: Shape, items: Sequence[Item], without: int | None = None) -> list[list[Item]]:
    """The items of each level. A level goes with its only item, unless no other level is left."""
    result: list[list[Item]] = []
    start: int = 0
    for width in shape:
        row = list(items[start : start + width])
        if without is not None and 0 <= without - start < width:
            del row[without - start]
        if row or not width:
            result.append(row)
        start += width
    return result if result else [[]]


def is_identity(term: Term) -> bool:
    if isinstance(term, n.Procedure) and term.variadic:  # it makes a list
        return False
    return isinstance(term, s.Function) and isinstance(term.body, s.Var) and term.parameters == (term.body.name,)
