"""The printer's forms for types and kinds. Each gives a node's `Layout`."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twolevel import type_syntax as ts
from twolevel.notation.lexicon import APPLICATION, ATOM, LOOSEST, Layout, Pieces, listed, quoted
from twolevel.term import Term
from twolevel.text.layout import CLOSE, FILL, LINE, OPEN

# How tightly `A -> B` and `A * B` bind, and what a factor needs.
_ARROW = 1
_PRODUCT = 2
_FACTOR = 3


class Printing(Protocol):
    """What these forms need of the printer."""

    def sign(self, text: str) -> str: ...
    def type_name(self, key: str) -> str: ...


def name_of(variable: str) -> str:
    return quoted(variable.removeprefix(ts.TYPE_PREFIX))


def binder(printer: Printing, sign: str, term: ts.TypeLam | ts.Forall | ts.Operator) -> Pieces:
    kind: Pieces = [] if isinstance(term.kind, ts.Star) else ["::", (term.kind, LOOSEST)]
    return [printer.sign(sign) + name_of(term.name), *kind, "."]


def _binding(printer: Printing, term: ts.Forall | ts.Operator) -> Layout:
    header = binder(printer, "forall " if isinstance(term, ts.Forall) else "\\", term)
    return LOOSEST, [OPEN, *header, FILL, OPEN, (term.body, LOOSEST), CLOSE, CLOSE]


def _arrow(printer: Printing, term: ts.Arrow | ts.KindArrow) -> Layout:
    sign = printer.sign("->" if isinstance(term, ts.Arrow) else "=>")
    return _ARROW, [OPEN, (term.domain, _PRODUCT), f" {sign}", LINE, (term.codomain, LOOSEST), CLOSE]


def _application(printer: Printing, term: ts.OperatorApp) -> Layout:
    return APPLICATION, [OPEN, (term.function, APPLICATION), FILL, OPEN, (term.argument, ATOM), CLOSE, CLOSE]


def _operands(types: Sequence[Term], needed: int) -> Pieces:
    return [(types[0], needed)] if len(types) == 1 else listed([(each, LOOSEST) for each in types])


def _ml_type(printer: Printing, term: ts.MLType) -> Layout:
    arrow = f" {printer.sign('->')}"
    if term.name == "->":
        *domain, result = term.arguments
        return _ARROW, [OPEN, *_operands(domain, _PRODUCT), arrow, LINE, (result, LOOSEST), CLOSE]
    if term.name == ts.EFFECTFUL:
        *domain, needs, result, gives = term.arguments
        left = [*_operands(domain, _PRODUCT), " / ", (needs, _PRODUCT)]
        return _ARROW, [OPEN, *left, arrow, LINE, (result, _PRODUCT), " / ", (gives, _PRODUCT), CLOSE]
    if term.name == "*":
        first, second = term.arguments
        return _PRODUCT, [OPEN, (first, _FACTOR), " *", LINE, (second, _FACTOR), CLOSE]
    name = printer.type_name(term.name)
    return ATOM, [*_operands(term.arguments, ATOM), " ", name] if term.arguments else [name]


FORMS: dict[type, Callable[..., Layout]] = {
    ts.TypeVar: lambda printer, term: (ATOM, [name_of(term.name)]),
    ts.Forall: _binding,
    ts.Operator: _binding,
    ts.Arrow: _arrow,
    ts.KindArrow: _arrow,
    ts.OperatorApp: _application,
    ts.Star: lambda printer, term: (ATOM, ["*"]),
    ts.MLType: _ml_type,
}
