"""The printer's forms for declarations, patterns and matches. Each gives a node's `Layout`."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twolevel.datatypes import Constructor, Declaration, Definition, View
from twolevel.matching import Declare, Match
from twolevel.matching import patterns as p
from twolevel.notation.data_names import DataNames
from twolevel.notation.lexicon import APPLICATION, ATOM, LINK, LOOSEST, Layout, Pieces, listed, literal, quoted
from twolevel.primitives import CONS, INL, INR, PAIR, Standard
from twolevel.term import Term
from twolevel.text.layout import CLOSE, FILL, INDENT, LINE, OPEN, joined
from twolevel.traversal import Task, map_children, run

_LIST = LOOSEST + 1  # how tightly `p :: q` binds


class Printing(Protocol):
    """What these forms need of the printer."""

    def data_names(self) -> DataNames: ...
    def name(self, name: str) -> str: ...
    def arms(self, subject: Term, arms: Sequence[tuple[str | Pieces, Term]]) -> Layout: ...


def heading(printer: Printing, declaration: Declaration) -> Pieces:
    """`type ... in`, and the break after it."""
    pieces: Pieces = []
    for index, definition in enumerate(declaration.definitions):
        is_last = index == len(declaration.definitions) - 1
        pieces += OPEN, "and " if index else "type ", *_definition(definition), " in" if is_last else "", CLOSE, LINE
    return pieces


def _definition(definition: Definition) -> Pieces:
    parameters = ", ".join(definition.parameters)
    start = f"({parameters})" if len(definition.parameters) > 1 else parameters
    pieces: Pieces = [f"{start} {quoted(definition.name)} =".lstrip()]
    for index, (name, fields) in enumerate(definition.constructors.items()):
        assert not isinstance(fields, int)
        is_alone = len(definition.constructors) == 1 and not fields  # `type t = A` would name a type of F-omega
        types = joined([(each, ATOM) for each in fields], " * ")
        bar = "| " if index or is_alone else ""
        pieces += INDENT, OPEN, bar + quoted(name), " of " if fields else "", *types, CLOSE
    return pieces


def declare(printer: Printing, term: Declare) -> Layout:
    is_hoisted = term.declaration in printer.data_names().hoisted
    return LINK, [OPEN, *([] if is_hoisted else heading(printer, term.declaration)), (term.body, LINK), CLOSE]


def _is_name(pattern: p.Pattern) -> bool:
    return isinstance(pattern, p.Wildcard | p.Slot)


def _reads_as_another_node(arms: Sequence[p.Arm], index: int) -> bool:
    """Whether, without parentheses round that arm's pattern, the case would end there, or be a `Case` or a `Switch`."""
    if arms[index].guard:
        return False
    if _is_name(arms[index].pattern):
        return index < len(arms) - 1 or all(p.one_level(arm.pattern) and not arm.guard for arm in arms[:-1])
    firsts = [arm.pattern for arm in arms[:2] if index == 0 and not arm.guard]
    injections = {
        each.constructor
        for each in firsts
        if isinstance(each, p.ConstructorPattern) and all(map(_is_name, each.fields))
    }
    return injections == {INL, INR}


def _named(pattern: Term, names: Sequence[str]) -> Task[Term] | Term:
    if isinstance(pattern, p.Slot):
        return p.NamePattern(names[pattern.index], position=pattern.position)
    return map_children(pattern, lambda part: _named(part, names))


def _arm_heading(arm: p.Arm, enclosed: bool) -> Pieces:
    pattern = (run(_named(arm.pattern, arm.variables)), ATOM + 1 if enclosed else LOOSEST)
    return [pattern, FILL, OPEN, "if ", (arm.guard, LOOSEST + 1), CLOSE] if arm.guard else [pattern]


def match(printer: Printing, term: Match) -> Layout:
    headings = [_arm_heading(arm, _reads_as_another_node(term.arms, n)) for n, arm in enumerate(term.arms)]
    return printer.arms(term.subject, [(each, arm.body) for each, arm in zip(headings, term.arms, strict=True)])


def arm(printer: Printing, term: p.Arm) -> Layout:
    return LOOSEST, [OPEN, *_arm_heading(term, False), " ->", INDENT, (term.body, LOOSEST), CLOSE]


def constructor_text(printer: Printing, constructor: Standard | View) -> str:
    if isinstance(constructor, Constructor):
        return printer.data_names().constructor(constructor)
    return f"${constructor.name}" if isinstance(constructor, View) else constructor.name  # a view has no written form


def constructor_pattern(printer: Printing, term: p.ConstructorPattern) -> Layout:
    fields = list(term.fields)
    if term.constructor is CONS:
        return _LIST, [OPEN, OPEN, (fields[0], _LIST + 1), " ::", CLOSE, LINE, (fields[1], _LIST), CLOSE]
    if term.constructor is PAIR:
        while isinstance(last := fields[-1], p.ConstructorPattern) and last.constructor is PAIR:
            fields[-1:] = last.fields
        return ATOM, listed([(each, LOOSEST) for each in fields])
    name = constructor_text(printer, term.constructor)
    if not fields:
        return ATOM, [name]
    return APPLICATION, [
        name,
        " ",
        *([(fields[0], ATOM)] if len(fields) == 1 else listed([(f, LOOSEST) for f in fields])),
    ]


def branch_heading(printer: Printing, constant: object) -> Pieces:
    """Of a switch's branch."""
    if not isinstance(constant, Standard):
        return [literal(constant)]
    if isinstance(constant, Constructor):
        return [constructor_text(printer, constant) + (" _" if constant.arity else "")]
    wildcard = p.ConstructorPattern(constant, (p.Wildcard(),) * constant.arity)
    return [(wildcard, ATOM if constant in (INL, INR) else LOOSEST)]  # or it would be an arm of a `Case`


FORMS: dict[type, Callable[..., Layout]] = {
    Declare: declare,
    Match: match,
    p.Arm: arm,
    p.Wildcard: lambda printer, term: (ATOM, ["_"]),
    p.NamePattern: lambda printer, term: (ATOM, ["`_`" if term.name == "_" else printer.name(term.name)]),
    p.ConstantPattern: lambda printer, term: (ATOM, [literal(term.value)]),
    p.ConstructorPattern: constructor_pattern,
    p.AsPattern: lambda printer, term: (ATOM, ["(", (term.pattern, LOOSEST), " as ", (term.alias, ATOM), ")"]),
    p.OrPattern: lambda printer, term: (LOOSEST, [OPEN, (term.left, LOOSEST), LINE, "| ", (term.right, _LIST), CLOSE]),
}
