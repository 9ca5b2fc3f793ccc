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
from typing import Any, NamedTuple

from twolevel.errors import LimitError, Position
from twolevel.scheme.data import Datum, Key, List, Mark, Private, Symbol, inside
from twolevel.scheme.files import Files
from twolevel.scope.binding import Names

STANDARD = 0
TOP_LEVEL = 1
ANY_DEPTH = 1 << 60
EXPANSION_BASE = 1_500_000
EXPANSION_PER_CHARACTER = 10
EXPANSION_PER_PAIR = 30
MACRO_USE = 12
_NUMBERABLE = re.compile(r"(?:[^\W\d]|[!$%&*/:<=>?^~]|->)[\w!$%&*/:<=>?^~+\-.@]*")  # stays a name with digits added


class Imported(NamedTuple):
    """A name in one of the host's libraries. With `alias`, the output must import it under a name of its own."""

    library: str
    kind: str
    standard: bool
    alias: str | None


@dataclass(eq=False)
class Variable:
    name: str
    unique: str
    depth: int
    definitions: int = 0
    assigned: bool = False
    first_use: int = ANY_DEPTH  # by the expander's clock
    position: Position | None = None
    free: bool = False  # until it is defined, it means what its name does outside the program
    imported: Imported | None = None
    replaces: "Meaning | None" = None  # the import that the program's own definition hides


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
    def __init__(self, keywords: dict[str, Special | Macro], names: Names, files: Files) -> None:
        self.keywords = dict(keywords)
        self.names = names
        self.files = files
        self.libraries: dict[tuple[str, ...], dict[str, Meaning] | None] = {}  # their exports; None while loading
        self.variables: dict[str, Variable] = {}  # by their unique names
        self.free: dict[tuple[Key, int], Variable] = {}
        self.outermost = TOP_LEVEL  # the depth of a name that nothing binds
        self.spent = self.spent_on_uses = self.widest = 0
        self.last_macro: Datum | None = None
        self._labels: set[str] = set()
        self._meanings: dict[Key, list[tuple[int, Meaning]]] = {}
        self._scopes: list[list[Key]] = [[], []]

    @property
    def depth(self) -> int:
        return len(self._scopes) - 1

    def enter(self) -> None:
        self._scopes.append([])

    def leave(self) -> list[tuple[Key, Meaning]]:
        """What the scope bound."""
        return [(key, self._meanings[key].pop()[1]) for key in self._scopes.pop()]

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

    def unbound(self, key: str | Private, depth: int) -> Variable:
        if (key, depth) not in self.free:
            self.free[key, depth] = self.variable(key if isinstance(key, str) else key.name, depth)
            self.free[key, depth].free = True
        return self.free[key, depth]

    def lookup(self, key: Key, limit: int = ANY_DEPTH) -> Meaning:
        while True:
            meanings = self._meanings.get(key, ())
            if visible := bisect_right(meanings, limit, key=itemgetter(0)):
                return meanings[visible - 1][1]
            if not isinstance(key, Mark):
                break
            limit = min(limit, key.depth)
            key = key.base
        name = key if isinstance(key, str) else key.name
        depth = min(limit, self.outermost)
        if name in self.keywords and (depth == STANDARD or name[0] != "%"):
            return self.keywords[name]
        return self.unbound(key, depth)

    def label(self, written: str) -> str:
        """A datum label that no other literal has, since literals of several forms may come to stand in one."""
        number = len(self._labels)
        written = "#" + written[1:-2].lstrip("0") + written[-2:]
        while written in self._labels:
            written = f"#{number}="
            number += 1
        self._labels.add(written)
        return written

    def means(self, datum: Datum, key: Key, limit: int = STANDARD) -> bool:
        """Whether a datum is a name that means what `key` does at that depth: `else`, say, unless shadowed."""
        if not isinstance(datum, Symbol):
            return False
        left, right = self.lookup(datum.key), self.lookup(key, limit)
        if isinstance(left, Variable) and isinstance(right, Variable) and left.name == right.name:
            return left is right or all(v.depth <= TOP_LEVEL and not v.definitions for v in (left, right))
        return left is right

    def start(self, form: Datum) -> None:
        """Begin the account of one top-level form."""
        self.spent = self.spent_on_uses = self.widest = 0
        self.allow_for(form)

    def allow_for(self, form: Datum) -> None:
        self.widest = max(self.widest, *[len(each.items) for each in inside(form) if isinstance(each, List)], 0)

    def use_macro(self, form: Datum) -> None:
        self.last_macro = form
        self.spent_on_uses += MACRO_USE
        self.spend(MACRO_USE)

    def spend(self, work: int) -> None:
        """A macro that goes down a list takes steps in the square of its length, but few uses."""
        self.spent += work
        if self.spent <= EXPANSION_BASE:
            return
        linear = EXPANSION_BASE + EXPANSION_PER_CHARACTER * self.files.characters
        if self.spent_on_uses > linear or self.spent > linear + EXPANSION_PER_PAIR * self.widest**2:
            form = self.last_macro
            name = form.items[0].name if isinstance(form, List) and isinstance(form.items[0], Symbol) else ""
            message = (
                f"the macro {name} expands without end, or past the limit for one top-level form "
                f"({self.spent:,} steps here); give its recursion a rule that stops"
            )
            raise LimitError(message, form.position if form else None)
