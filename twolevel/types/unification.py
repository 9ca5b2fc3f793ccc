"""ML types as graphs: union-find, with levels for generalization.

Every cell has a level, which bounds those of the variables below it, so a walk stops where it has nothing
to change. The occurs check would make unification quadratic, so it is done once, by `has_cycle`.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from string import ascii_lowercase

from twolevel.term import Term
from twolevel.traversal import Task, descend, each, run
from twolevel.type_syntax import EFFECTFUL, MLType
from twolevel.types.limits import Budget

GENERIC = 1 << 60


class Cell:
    """A variable, if it has no name, or a constructor. A local type's level never goes below its `scope`."""

    __slots__ = ("arguments", "level", "link", "name", "scope")

    def __init__(self, level: int, name: str | None = None, arguments: tuple["Cell", ...] = ()) -> None:
        self.level = level
        self.name = name
        self.arguments = arguments
        self.link: Cell | None = None
        self.scope = 0


def constructor(name: str, *arguments: Cell) -> Cell:
    return Cell(max([find(argument).level for argument in arguments], default=0), name, arguments)


def find(cell: Cell) -> Cell:
    root = cell
    while root.link is not None:
        root = root.link
    while cell.link is not None:
        cell.link, cell = root, cell.link
    return root


class Escape(Exception):
    """A local type would be part of one from outside its declaration. The argument is its name."""


def lower(cell: Cell, level: int) -> None:
    stack = [cell]
    while stack:
        cell = find(stack.pop())
        if cell.level > level:
            if cell.scope > level:
                raise Escape(cell.name)
            cell.level = level
            stack += cell.arguments


class Clash(Exception):
    """Two types do not unify. The argument says whether one would have to contain itself."""


def unify(left: Cell, right: Cell, occurs_check: bool) -> None:
    """With `occurs_check`, constructors are not merged, so that a failure can show both types as they were."""
    stack = [(left, right)]
    seen: set[tuple[Cell, Cell]] = set()
    while stack:
        left, right = map(find, stack.pop())
        if left is right or (left, right) in seen:
            continue
        if right.name is None:
            left, right = right, left
        if left.name is None:
            if occurs_check and left in reachable(right):
                raise Clash(True)
        elif left.name != right.name or len(left.arguments) != len(right.arguments):
            raise Clash(False)
        else:
            stack += zip(left.arguments[::-1], right.arguments[::-1], strict=True)
            if occurs_check:
                seen.add((left, right))
                continue
        lower(right, left.level)
        lower(left, right.level)
        left.link = right


def reachable(cell: Cell) -> set[Cell]:
    seen: set[Cell] = set()

    def parts(cell: Cell) -> Sequence[Cell]:
        known = (cell := find(cell)) in seen
        seen.add(cell)
        return () if known else cell.arguments

    return set(map(find, descend(cell, parts)))


def has_cycle(cells: list[Cell]) -> bool:
    finished: dict[Cell, bool] = {}
    stack = [(cell, False) for cell in cells]
    while stack:
        cell, leaving = stack.pop()
        cell = find(cell)
        if leaving:
            finished[cell] = True
        elif cell not in finished:
            finished[cell] = False
            stack += (cell, True), *[(argument, False) for argument in cell.arguments]
        elif not finished[cell]:
            return True
    return False


def generalize(cell: Cell, level: int) -> Task[int]:
    """Make generic the variables above `level`, and return the cell's new level."""
    cell = find(cell)
    if level < cell.level < GENERIC:
        cell.level = GENERIC
        if cell.name is not None:
            cell.level = max([cell.scope, *(yield each(lambda part: generalize(part, level), cell.arguments))])
    return cell.level


def instantiate(scheme: Cell, level: int, budget: Budget) -> Cell:
    copies: dict[Cell, Cell] = {}

    def copy(cell: Cell) -> Task[Cell]:
        cell = find(cell)
        if cell.level == GENERIC and cell not in copies:
            budget.spend()
            copies[cell] = Cell(level, cell.name)
            copies[cell].scope = cell.scope
            copies[cell].arguments = tuple((yield each(copy, cell.arguments)))
        return copies.get(cell, cell)

    return run(copy(scheme)) if find(scheme).level == GENERIC else scheme


def from_syntax(
    written: Term, rigid: bool = False, scopes: Mapping[str, int] | None = None, given: Mapping[str, Cell] | None = None
) -> Cell:
    """A type scheme over the written variables; or, if `rigid`, a type in which they match only themselves.

    `scopes` has the levels of the local types, and `given` the variables that are not to be generic.
    """
    variables = dict(given or {})

    def convert(part: MLType) -> Task[Cell]:
        if part.name.startswith("'") and not rigid:
            return variables.setdefault(part.name, Cell(GENERIC))
        cell = constructor(part.name, *(yield each(convert, part.arguments)))
        cell.scope = scopes.get(part.name, 0) if scopes else 0
        cell.level = max(cell.level, cell.scope)
        return cell

    assert isinstance(written, MLType)
    return run(convert(written))


class Writer:
    """Cells to syntax, with the variables named in order of appearance."""

    def __init__(self, *cells: Cell) -> None:
        self.written: dict[Cell, tuple[MLType, int]] = {}
        parts = {part for cell in cells for part in reachable(cell)}
        rigid = {part.name for part in parts}
        self.mentions = Counter(map(find, (*cells, *[argument for part in parts for argument in part.arguments])))
        self.names: Iterator[str] = (
            name for n in count() for letter in ascii_lowercase if (name := f"'{letter}{n or ''}") not in rigid
        )

    def is_own_variable(self, needs: Cell, gives: Cell) -> bool:
        """Whether an arrow is polymorphic in its answer type."""
        return needs is gives and needs.name is None and self.mentions[needs] == 2

    def write(self, cell: Cell) -> Task[tuple[MLType, int]]:
        """The type, and its size as a tree."""
        cell = find(cell)
        if cell not in self.written:
            name = cell.name
            arguments = cell.arguments
            if name == EFFECTFUL and self.is_own_variable(find(arguments[-3]), find(arguments[-1])):
                name = "->"
                arguments = (*arguments[:-3], arguments[-2])
            parts = yield each(self.write, arguments)
            written = MLType(name or next(self.names), tuple(part for part, _ in parts))
            self.written[cell] = written, min(GENERIC, 1 + sum(size for _, size in parts))
        return self.written[cell]
