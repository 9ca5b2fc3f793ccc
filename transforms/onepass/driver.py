"""From a term and options to a finished transformation."""

from collections.abc import Callable
from typing import TypeVar

from transforms.onepass import rules
from transforms.onepass.control import CONTROL
from transforms.onepass.options import Options
from transforms.onepass.scopes import Resolver, needs_resolving
from transforms.onepass.table import Rules, no_rule
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.binding import Names, survey
from twolevel.errors import LimitError, TransformError
from twolevel.term import Term, walk
from twolevel.type_syntax import ANNOTATED

MAX_ITERATED_LEVEL = 8
RULES = {"value": Rules(rules.BY_VALUE, CONTROL), "name": Rules(rules.BY_NAME, CONTROL)}
T = TypeVar("T", bound=Transformer)


def refuse_foreign_calculus(kind: type, term: Term) -> None:
    if issubclass(kind, ANNOTATED):
        raise TransformError("this term has type annotations; transform it with fomega", term.position)
    if issubclass(kind, s.META_NODES):
        raise TransformError("this term is in the monadic meta-language; transform it with monadic", term.position)


def prepare(
    term: Term, table: Rules, options: Options, make: Callable[[Rules, Names, Options], T], naive: bool = False
) -> tuple[T, Term]:
    """A transformer for the term, and the term as its rules need it."""
    taken, kinds = survey(term)
    for kind, example in kinds.items():
        if not table.declares(kind):
            refuse_foreign_calculus(kind, example)
            if not table.covers(kind):
                raise no_rule(example)
    transformer = make(table, Names(taken), options)
    transformer.may_compose = s.Shift in kinds or s.Reset in kinds
    if needs_resolving(term, kinds, transformer.by_name):
        term = Resolver(transformer.names, transformer.by_name, naive).resolve(term)
    return transformer, term


Pass = Callable[[Term, Rules, Options], tuple[Term, bool]]  # the result, and whether it needs another pass


def one_pass(term: Term, table: Rules, options: Options) -> tuple[Term, bool]:
    transformer, term = prepare(term, table, options, Transformer)
    return transformer.transform(term), transformer.composed


def transform(
    term: Term, table: Rules, options: Options, iterate: bool, once: Pass = one_pass, highest: int = MAX_ITERATED_LEVEL
) -> Term:
    for operator in walk(term) if iterate and isinstance(term, Term) else ():
        if isinstance(operator, s.Shift | s.Reset) and operator.level > highest:
            message = f"each level multiplies the size of an iterated result, so the limit is level {highest}"
            raise LimitError(message, operator.position)
    while True:
        result, composed = once(term, table, options)
        if not (iterate and composed):
            return result
        # Only the last pass takes the context, so the result wants one continuation however many were needed.
        if options.context == "dynamic":
            result, _ = once(term, table, options._replace(context="empty"))
        term, table, options = result, RULES["value"], options._replace(strategy="value", order="left")
