"""Which variable each name means, and what is known of it. The parser calls this as it goes, and a record is complete
once the whole program is read.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

from lox.scanning import Token


@dataclass(eq=False)
class Variable:
    name: str
    unique: str  # its name in the compiled program
    arity: int | None = None  # if `fun` declares it
    is_defined: bool = False  # by the point that the parser has reached
    is_assigned: bool = False  # or declared twice, as a global may be
    is_used_early: bool = False  # a global that is mentioned before it is defined, so it may fail at run time
    is_shared: bool = False  # a global of linked units, which is an attribute of one object
    uses: int = 0
    direct_calls: int = 0  # those of the uses that call it with `arity` arguments

    @property
    def is_known_function(self) -> bool:
        """Whether it always holds the function that declares it."""
        return self.arity is not None and not (self.is_assigned or self.is_used_early)


@dataclass(eq=False)
class Property:
    """A name after a dot."""

    name: str
    is_method: bool = False  # of any class in the program


class Resolver:
    """In a `linked` unit, another may assign any global, and make any property a method."""

    def __init__(self, linked: bool) -> None:
        self.linked = linked
        self.errors: list[str] = []
        self.globals: dict[str, Variable] = {}
        self.scopes: list[dict[str, Variable]] = []
        self.properties: dict[str, Property] = {}
        self.serial = count(1)

    def refuse(self, token: Token, message: str) -> None:
        self.errors.append(token.error(message))

    def new(self, name: str) -> Variable:
        return Variable(name, f"{name}#{next(self.serial)}")

    @contextmanager
    def scope(self, *implicit: Variable) -> Iterator[None]:
        self.scopes.append({variable.name: variable for variable in implicit})
        try:
            yield
        finally:
            self.scopes.pop()

    def implicit(self, name: str) -> Variable:
        """`this` or `super`."""
        variable = self.new(name)
        variable.is_defined = True
        return variable

    def global_named(self, name: str) -> Variable:
        if name not in self.globals:
            variable = self.globals[name] = self.new(name)
            variable.is_shared = variable.is_used_early = self.linked
        return self.globals[name]

    def declare(self, name: Token) -> Variable:
        """The caller sets `is_defined`, where the variable's scope begins."""
        if not self.scopes:
            variable = self.global_named(name.text)
            variable.is_assigned |= variable.is_defined
            return variable
        if name.text in self.scopes[-1]:
            self.refuse(name, "Already a variable with this name in this scope.")
        variable = self.scopes[-1][name.text] = self.new(name.text)
        return variable

    def local_named(self, name: str) -> Variable | None:
        return next((scope[name] for scope in reversed(self.scopes) if name in scope), None)

    def use(self, name: Token, reads: bool = True) -> Variable:
        variable = self.local_named(name.text)
        if variable is None:
            variable = self.global_named(name.text)
        elif not variable.is_defined and reads:
            self.refuse(name, "Can't read local variable in its own initializer.")
        variable.uses += 1
        variable.is_used_early |= not variable.is_defined and variable is self.globals.get(name.text)
        return variable

    def property(self, name: Token) -> Property:
        return self.properties.setdefault(name.text, Property(name.text, self.linked))
