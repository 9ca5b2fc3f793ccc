"""Hatcliff and Danvy's account: encode an evaluation order, normalize, then introduce continuations."""

from collections.abc import Container
from typing import Literal

from transforms.monadic import analyses
from transforms.monadic.encodings import ENCODINGS, Encoding, Reynolds, ReynoldsVariant
from transforms.monadic.introduction import RULES, ANormal, Introduction
from transforms.monadic.language import checked, foreign
from transforms.monadic.normalization import Normalizer
from transforms.monadic.patterns import steps
from transforms.monadic.types import infer
from transforms.onepass.driver import refuse_foreign_calculus, refuse_handlers
from transforms.onepass.options import Context, Convention, Options, Placement
from twolevel import syntax as s
from twolevel.errors import OptionError, check_choice
from twolevel.lowering import lowered
from twolevel.lowering.sugar import SUGAR, without_sugar
from twolevel.lowering.variadics import refuse_adapters
from twolevel.matching.declaring import redeclared
from twolevel.scope.assignments import bound_by_value
from twolevel.scope.binding import Apart, Names
from twolevel.semantics.options import Order
from twolevel.term import Term
from twolevel.traversal import run

__all__ = ["Encoding", "anf", "cps", "encode", "infer", "introduce", "normalize", "steps"]

Emit = Literal["cps", "monadic", "anf"]


def encode(
    term: Term,
    *,
    strategy: str | type[Encoding] = "value",
    order: Order = "left",
    lazy_data: bool = False,
    analyze: bool = False,
) -> Term:
    """The term in the meta-language. `analyze` first marks the parameters that it can show to be strict."""
    apart, encoded = _encoded(term, strategy, order, lazy_data, analyze)
    return apart.restore(encoded)


def _encoded(
    term: Term, strategy: str | type[Encoding], order: Order, lazy_data: bool, analyze: bool
) -> tuple[Apart, Term]:
    """Its binders are still named apart."""
    check_choice("order", order, Order)
    if isinstance(strategy, str) and strategy not in ENCODINGS:
        raise OptionError(f"strategy must be one of {', '.join(ENCODINGS)}, or an Encoding, not {strategy!r}")
    make = ENCODINGS[strategy] if isinstance(strategy, str) else strategy
    if order == "right" and issubclass(make, Reynolds | ReynoldsVariant):
        raise OptionError("Reynolds's encodings evaluate a function before its argument, so order must be left")
    term, taken, kinds, *_ = lowered(term)
    refuse_handlers(kinds, "monadic")
    refuse_adapters(term, "monadic")
    for kind, example in kinds.items():
        refuse_foreign_calculus(kind, example)
    for kind in (s.Shift, s.Reset, s.Escape, s.CallCC, s.Throw):
        if kind in kinds:
            raise foreign(kinds[kind])
    if s.Assign in kinds:
        term = bound_by_value(term, lambda binder: True)
    apart = Apart(term, taken) if kinds.keys().isdisjoint(SUGAR) else Apart(run(without_sugar(term, Names(taken))))
    source = (
        analyses.mark_strict(apart.term, order == "right", lazy_data)
        if analyze and s.Assign not in kinds
        else apart.term
    )
    return apart, make(apart.names, order == "right", lazy_data).encode_program(source)


def normalize(term: Term, *, compact: bool = False, keep: Container[str] = ()) -> Term:
    """The monadic normal form. A value is named by a let where it would be copied, or its name is in `keep`."""
    apart = Apart(*checked(term))
    return apart.restore(Normalizer(apart, apart.term, compact, keep).normalize())


def introduce(
    term: Term, *, convention: Convention = "curried", continuation: Placement = "last", context: Context = "dynamic"
) -> Term:
    """A computation of the meta-language, in continuation-passing style."""
    options = Options(convention=convention, continuation=continuation, context=context).checked()
    term, taken = checked(term)
    return Introduction(RULES, Names(taken), options).transform(term)


def anf(term: Term) -> Term:
    """A computation of the meta-language, in the plain notation. From a normal form, that is A-normal form."""
    term, taken = checked(term)
    return ANormal(RULES, Names(taken), Options()).transform(term)


_normalize = normalize


def cps(
    term: Term,
    *,
    strategy: str | type[Encoding] = "value",
    convention: Convention = "curried",
    continuation: Placement = "last",
    order: Order = "left",
    context: Context = "dynamic",
    lazy_data: bool = False,
    analyze: bool = False,
    normalize: bool = True,
    compact: bool = False,
    emit: Emit = "cps",
) -> Term:
    r"""All three steps. A term that is in the meta-language already is not encoded again.

    >>> from twolevel import parse
    >>> print(cps(parse("f (g x)"), emit="monadic"))
    let v1 <= g x in f v1
    """
    check_choice("emit", emit, Emit)
    if compact and not normalize:
        raise OptionError("compact is a kind of normalization, so it cannot go with no normalization")
    source = term
    term, keep, kinds, *_ = lowered(source)
    if any(kind in s.META_NODES for kind in kinds):
        term = _normalize(term, compact=compact) if normalize else term  # its names need not be the user's
    elif normalize and isinstance(strategy, str):  # our own encodings keep the binders apart
        apart, term = _encoded(term, strategy, order, lazy_data, analyze)
        term = apart.restore(Normalizer(apart, term, compact, keep).normalize())
    else:
        term = encode(term, strategy=strategy, order=order, lazy_data=lazy_data, analyze=analyze)
        term = _normalize(term, compact=compact, keep=keep) if normalize else term
    if emit == "cps":
        term = introduce(term, convention=convention, continuation=continuation, context=context)
    return redeclared(source, anf(term) if emit == "anf" else term)
