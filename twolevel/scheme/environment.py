"""What each name means during expansion, hygienically.

Depth 0 holds the standard meanings, depth 1 the program's top level, and each inner scope one more. Expansion
is depth first, so one stack of meanings for each name is enough: the scope in which a macro was defined is
always among those that are open.
"""

import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from twolevel.binding import Names
from twolevel.errors import LimitError, Position
from twolevel.scheme.data import Datum, Key, List, Mark, Symbol

STANDARD, TOP_LEVEL, ANY_DEPTH = 0, 1, 1 << 60
EXPANSION_BASE, EXPANSION_PER_CHARACTER = 1_500_000, 10
_NUMBERABLE = re.compile(r"(?:[^\W\d]|[!$%&*/:<=>?^~]|->)[\w!$%&*/:<=>?^~+\-.@]*")  # stays a name with digits added


@dataclass(eq=False)
class Variable:
    name: str
    unique: str
    depth: int
    definitions: int = 0
    assigned: bool = False
    first_use: int = ANY_DEPTH  # by the expander's clock
    position: Position | None = None


@dataclass(eq=False)
class Special:
    """A form that expands straight to a term."""

    name: str
    expand: Callable[[Any, List], Any]


@dataclass(eq=False)
class Macro:
    """A form that rewrites to another."""

    rewrite: Callable[["Environment", List], Datum]


Meaning = Variable | Special | Macro


def is_numberable(name: str) -> bool:
    return bool(_NUMBERABLE.fullmatch(name))


class Environment:
    def __init__(self, keywords: dict[str, Special | Macro], names: Names, characters: int) -> None:
        self.names = names
        self.variables: dict[str, Variable] = {}  # by their unique names
        self.free: dict[tuple[str, int], Variable] = {}
        self.outermost = TOP_LEVEL  # the depth of a name that nothing binds
        self.limit = EXPANSION_BASE + EXPANSION_PER_CHARACTER * characters
        self.spent = 0
        self.last_macro: Datum | None = None
        self._meanings: dict[Key, list[tuple[int, Meaning]]] = {name: [(STANDARD, m)] for name, m in keywords.items()}
        self._scopes: list[list[Key]] = [[], []]

    @property
    def depth(self) -> int:
        return len(self._scopes) - 1

    def enter(self) -> None:
        self._scopes.append([])

    def leave(self) -> None:
        for key in self._scopes.pop():
            self._meanings[key].pop()

    def hide_program(self) -> None:
        """From here on, names have only their standard meanings."""
        self.leave()
        self.enter()
        self.outermost = STANDARD

    def here(self, key: Key) -> Meaning | None:
        meanings = self._meanings.get(key)
        return meanings[-1][1] if meanings and meanings[-1][0] == self.depth else None

    def bind(self, key: Key, meaning: Meaning) -> None:
        if self.here(key):
            self._meanings[key].pop()
        else:
            self._scopes[-1].append(key)
        self._meanings.setdefault(key, []).append((self.depth, meaning))

    def variable(self, name: str, depth: int | None = None) -> Variable:
        depth = self.depth + 1 if depth is None else depth
        hint = name if depth > TOP_LEVEL else "%" + name.lstrip("%")  # no host has a name like that
        made = Variable(name, self.names.fresh(hint if is_numberable(hint) else "x"), depth)
        self.variables[made.unique] = made
        return made

    def unbound(self, name: str, depth: int) -> Variable:
        if (name, depth) not in self.free:
            self.free[name, depth] = self.variable(name, depth)
        return self.free[name, depth]

    def lookup(self, key: Key, limit: int = ANY_DEPTH) -> Meaning:
        while True:
            meanings = self._meanings.get(key, ())
            if visible := bisect_right(meanings, limit, key=itemgetter(0)):
                return meanings[visible - 1][1]
            if not isinstance(key, Mark):
                return self.unbound(key, min(limit, self.outermost))
            limit, key = min(limit, key.depth), key.base

    def means(self, datum: Datum, key: Key, limit: int = STANDARD) -> bool:
        """Whether a datum is a name that means what `key` does at that depth: `else`, say, unless shadowed."""
        if not isinstance(datum, Symbol):
            return False
        left, right = self.lookup(datum.key), self.lookup(key, limit)
        if isinstance(left, Variable) and isinstance(right, Variable) and left.name == right.name:
            return left is right or all(v.depth <= TOP_LEVEL and not v.definitions for v in (left, right))
        return left is right

    def spend(self, work: int) -> None:
        self.spent += work
        if self.spent > self.limit:
            form = self.last_macro
            name = form.items[0].name if isinstance(form, List) and isinstance(form.items[0], Symbol) else ""
            message = (
                f"the macro {name} expands without end, or past the limit of {self.limit:,} steps "
                "for one top-level form; give its recursion a rule that stops"
            )
            raise LimitError(message, form.position if form else None)
