"""The builder's methods for `type ... in`, and the constructors that are in scope as a text is read."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from twolevel.datatypes import BUILT_IN_CONSTRUCTORS, BUILT_IN_TYPES, Constructor, Declaration, Definition
from twolevel.errors import ParseError, Position, count
from twolevel.notation.lexicon import composed
from twolevel.notation.scanner import Token
from twolevel.notation.words import QUOTED, name_of, position_in
from twolevel.primitives import Standard
from twolevel.term import Term, rebuild
from twolevel.traversal import Scope, Task, each, run
from twolevel.type_syntax import EFFECTFUL, MLType

_REFERENCE = re.compile(r"\?(.*?)(?:@([0-9]{1,9}))?(?:\.([0-9]{1,9}))?")
_TYPE_OPERATORS = ("->", "*", EFFECTFUL)


class Reference(NamedTuple):
    """`?name@serial.field`: the serial counts the declarations of that name in the text, and 0 is the built-in one."""

    name: str
    serial: int | None
    field: int | None


def plain_name(token: Token) -> str:
    name = name_of(token)
    return name.removeprefix(QUOTED) if name.startswith(QUOTED) else composed(name)


def reference(token: Token) -> Reference:
    found = _REFERENCE.fullmatch(token.text)
    assert found
    name, serial, field = found.groups()
    name = plain_name(Token("NAME", name, position_in(token, 1)))
    return Reference(name, int(serial) if serial else None, int(field) if field else None)


class Alternative(NamedTuple):
    name: Token
    fields: list[MLType]


class WrittenDefinition(NamedTuple):
    parameters: list[Token]
    name: Token
    alternatives: list[Alternative]


class _Type(NamedTuple):
    definition: Definition
    declaration: Declaration | None  # None while it is being declared


class DeclarationBuilder:
    def __init__(self) -> None:
        self.constructors: Scope[Constructor] = Scope()
        self.types: Scope[_Type] = Scope()
        # All of each name so far, whether in scope or not.
        self.constructors_named: dict[str, list[Constructor]] = {}
        self.types_named: dict[str, list[_Type]] = {}

    def constructor_for(self, wanted: Reference, at: Position) -> Standard | None:
        """None if it has no serial, and no constructor has that name."""
        if wanted.serial is None:
            return self.constructors.get(wanted.name) or (
                BUILT_IN_CONSTRUCTORS.get(wanted.name) if wanted.field else None
            )
        known = [BUILT_IN_CONSTRUCTORS.get(wanted.name), *self.constructors_named.get(wanted.name, ())]
        if wanted.serial >= len(known) or known[wanted.serial] is None:
            raise ParseError(f"no constructor {wanted.name}@{wanted.serial} is declared before this", at)
        return known[wanted.serial]

    def no_constructor(self, token: Token) -> ParseError:
        in_scope = [name for name, meanings in self.constructors.meanings.items() if meanings]
        close = get_close_matches(token.text, in_scope, 1)
        advice = f"did you mean {close[0]}?" if close else "expected 'inl', 'inr', or one that a type declares"
        return ParseError(f"{token.text} is not a constructor; {advice}", token.position)

    def type_parameters(self, *tokens: Token) -> list[Token]:
        return [each for each in tokens if each.type == "ML_VARIABLE"]

    def alternative(self, name: Token, *rest: MLType | Token) -> Alternative:
        return Alternative(name, [each for each in rest if isinstance(each, MLType)])

    def definition(self, *items: list[Token] | Token | Alternative) -> WrittenDefinition:
        parameters = items[0] if isinstance(items[0], list) else []
        name = next(each for each in items if isinstance(each, Token))
        return WrittenDefinition(parameters, name, [each for each in items if isinstance(each, Alternative)])

    def open_declaration(self, written: Sequence[WrittenDefinition]) -> Declaration:
        """Its types and constructors are in scope until `close_declaration`."""
        _distinct([name for _, name, _ in written])
        headings = []
        for parameters, token, _ in written:
            earlier = self.types_named.setdefault(name := plain_name(token), [])
            headings.append(Definition(name, {}, tuple(_distinct(parameters)), len(earlier) + 1))
            earlier.append(_Type(headings[-1], None))
            self.types.push(name, earlier[-1])
        uses: dict[Declaration, None] = {}
        definitions = []
        for heading, (_, _, alternatives) in zip(headings, written, strict=True):
            names = _distinct([token for token, _ in alternatives])
            fields = [[run(self.resolved(part, heading, uses)) for part in parts] for _, parts in alternatives]
            definitions.append(heading._replace(constructors=dict(zip(names, fields, strict=True))))
        declaration = Declaration(*definitions, uses=uses)
        for heading in headings:
            self.types_named[heading.name][-1] = self.types.meanings[heading.name][-1] = _Type(heading, declaration)
        for constructor in declaration.constructors:
            self.constructors.push(constructor.name, constructor)
            self.constructors_named.setdefault(constructor.name, []).append(constructor)
        return declaration

    def close_declaration(self, declaration: Declaration) -> None:
        for definition in declaration.definitions:
            self.types.pop(definition.name)
        for constructor in declaration.constructors:
            self.constructors.pop(constructor.name)

    def resolved(self, written: MLType, owner: Definition, uses: dict[Declaration, None]) -> Task[Term]:
        """The type of a field, with each declared type under its key."""
        name = written.name
        at = written.position
        arguments = yield each(lambda part: self.resolved(part, owner, uses), written.arguments)
        if name.startswith("'") and name not in owner.parameters:
            raise ParseError(f"the type variable {name} is not a parameter of {owner.name}", at)
        if name.startswith("'") or name in _TYPE_OPERATORS:
            return rebuild(written, arguments)
        assert at
        token = Token("NAME", name, at)
        name, serial, _ = reference(token) if name.startswith("?") else Reference(plain_name(token), None, None)
        by_serial = dict(enumerate(self.types_named.get(name, ()), start=1)) if serial else {}
        declared = self.types.get(name) if serial is None else by_serial.get(serial)
        if declared is None and (serial or name not in BUILT_IN_TYPES):
            raise ParseError(f"there is no type {name}; declare it first, or beside this one with and", at)
        takes = len(declared.definition.parameters) if declared else BUILT_IN_TYPES[name]
        if takes != len(arguments) and (declared or (name, len(arguments)) != ("cont", 2)):
            raise ParseError(f"the type {name} takes {count(takes, 'argument')}, not {len(arguments)}", at)
        if declared and declared.declaration:
            uses[declared.declaration] = None
        return MLType(declared.definition.key if declared else name, tuple(arguments), position=at)


def _distinct(tokens: Sequence[Token]) -> list[str]:
    names: dict[str, None] = {}
    for token in tokens:
        if (name := token.text if token.type == "ML_VARIABLE" else plain_name(token)) in names:
            raise ParseError(f"{token.text} is declared twice here; expected another name", token.position)
        names[name] = None
    return list(names)
