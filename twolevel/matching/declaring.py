"""The declarations that a term needs. Lowering drops them, and they depend on no variable, so they go back on top."""

from collections.abc import Iterator

from twolevel import syntax as s
from twolevel.datatypes import Constructor, Declaration, Projection, in_order
from twolevel.matching import Declare
from twolevel.matching.patterns import ConstructorPattern
from twolevel.term import Term, children


def constructors_in(term: Term) -> list[Constructor]:
    """Those that the node itself mentions."""
    match term:
        case s.Prim(Projection() as operator):
            found: tuple[object, ...] = (operator.constructor,)
        case s.Prim(mentioned) | ConstructorPattern(mentioned):
            found = (mentioned,)
        case _:
            found = term.constants if isinstance(term, s.Switch) else ()
    return [each for each in found if isinstance(each, Constructor)]


def _scoped_walk(term: Term) -> Iterator[Term | Declaration]:
    """Every subterm, parents first; and each declaration, where its scope ends."""
    stack: list[Term | Declaration] = [term]
    while stack:
        yield (top := stack.pop())
        if isinstance(top, Term):
            stack += [top.declaration] if isinstance(top, Declare) else []
            stack += children(top)[::-1]


def placement(term: Term) -> tuple[list[Declaration], list[Declaration]]:
    """The declarations that must go on top of the term, and those that can stay where they are; each in order."""
    inside: dict[Declaration, None] = {}
    in_scope: set[Declaration] = set()
    misplaced: dict[Declaration, None] = {}
    for part in _scoped_walk(term):
        if isinstance(part, Declaration):
            in_scope.discard(part)
            continue
        needed = [each.typing.declaration for each in constructors_in(part) if each.typing]
        needed += part.declaration.uses if isinstance(part, Declare) else ()
        misplaced |= {each: None for each in needed if each not in in_scope}
        if isinstance(part, Declare):
            if part.declaration in inside:  # read back, two copies would be two types
                misplaced[part.declaration] = None
            inside[part.declaration] = None
            in_scope.add(part.declaration)
    on_top = in_order(sorted(misplaced, key=lambda each: each.definitions[0].serial))
    for declaration in on_top:
        inside.pop(declaration, None)
    return on_top, list(inside)


def redeclared(source: Term, result: Term) -> Term:
    """A transformation's result under its declarations, if the source starts with one. Else the printer adds them."""
    for declaration in reversed(placement(result)[0]) if isinstance(source, Declare) else ():
        result = Declare(declaration, result, position=source.position)
    return result
