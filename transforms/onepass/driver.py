"""From a term and options to a finished transformation."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from transforms.onepass import rules
from transforms.onepass.control import CONTROL
from transforms.onepass.exits import has_exits, with_plain_exits
from transforms.onepass.handlers import HANDLERS, with_operations
from transforms.onepass.options import Options
from transforms.onepass.scopes import needs_resolving, resolve
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.errors import LimitError, TransformError
from twolevel.lowering import Lowered, describe, lowered
from twolevel.lowering.building import clauses_in
from twolevel.lowering.variadics import refuse_adapters
from twolevel.matching.declaring import redeclared
from twolevel.scope.assignments import Binder, assigned_binders, bound_by_value
from twolevel.scope.binding import Names, survey
from twolevel.term import Term, walk
from twolevel.type_syntax import ANNOTATED

MAX_ITERATED_LEVEL = 8
RULES = {"value": Rules(rules.BY_VALUE, CONTROL), "name": Rules(rules.BY_NAME, CONTROL)}
_OTHER_CALCULI = (ANNOTATED, s.META_NODES)
T = TypeVar("T", bound=Transformer)


def rules_for(options: Options, own: Rules | None) -> Rules:
    return RULES[options.strategy] if own is None else own.over(RULES[options.strategy])


def refuse_foreign_calculus(kind: type, term: Term) -> None:
    if issubclass(kind, ANNOTATED):
        raise TransformError("this term has type annotations; transform it with fomega", term.position)
    if issubclass(kind, s.META_NODES):
        raise TransformError("this term is in the monadic meta-language; transform it with monadic", term.position)


def refuse_handlers(kinds: Mapping[type[Term], Term], name: str) -> None:
    for kind, example in kinds.items():
        if kind in (s.Perform, s.Handle):
            raise TransformError(f"{name} cannot take {describe(example)}; use onepass", example.position)


def _lowers_operations(kinds: Mapping[type[Term], Term], table: Rules) -> bool:
    return (s.Perform in kinds or s.Handle in kinds) and not table.declares(s.Perform)


def prepare(
    source: Term | Lowered,
    table: Rules,
    options: Options,
    make: Callable[[Rules, Names, Options], T],
    naive: bool = False,
    reserved: Iterable[str] = (),
) -> tuple[T, Term]:
    """A transformer for the term, and the term as its rules need it."""
    term, taken, kinds, *_ = source if isinstance(source, Lowered) else lowered(source, table.has_own_rule)
    if s.Prim in kinds and (options.strategy == "name" or options.continuation == "first"):
        refuse_adapters(term, "call by name" if options.strategy == "name" else 'continuation="first"')
    for kind, example in kinds.items():
        if issubclass(kind, _OTHER_CALCULI) and not table.declares(kind):
            refuse_foreign_calculus(kind, example)
    if _lowers_operations(kinds, table) and has_exits(term, kinds):
        term = with_plain_exits(term)
        taken, kinds = survey(term)
    by_name = options.strategy == "name"
    taken.update(reserved)
    if _lowers_operations(kinds, table):
        term = with_operations(term)
        table = table.with_rules(HANDLERS)
        naive = True
    assigned: set[Binder] = set()
    if s.Assign in kinds:
        lazy = ("computation", "argument") if by_name else ("computation",)
        if by_name or any(kind._shape.holds in lazy for kind in kinds):
            term = bound_by_value(term, lambda binder: binder._shape.holds in lazy)
        assigned = assigned_binders(term)
    for_errors = [clause for clause in clauses_in(term) if clause.operation == s.ERROR] if s.Handle in kinds else []
    if assigned or needs_resolving(kinds, by_name):
        term, names = resolve(term, taken, by_name, naive, assigned)
    else:
        names = Names(taken)
    transformer = make(table, names, options)
    transformer.may_compose = s.Shift in kinds or s.Reset in kinds
    transformer.catches_errors = bool(for_errors)
    transformer.resumes_errors = any(clause.continuation is not None for clause in for_errors)
    transformer.assigns = s.Assign in kinds
    return transformer, term


Pass = Callable[[Term, Rules, Options], tuple[Term, bool]]  # the result, and whether it needs another pass


def one_pass(term: Term, table: Rules, options: Options) -> tuple[Term, bool]:
    transformer, term = prepare(term, table, options, Transformer)
    return transformer.transform(term), transformer.composed


def transform(
    term: Term, table: Rules, options: Options, iterate: bool, once: Pass = one_pass, highest: int = MAX_ITERATED_LEVEL
) -> Term:
    source = term
    term = lowered(source, table.has_own_rule).term if iterate else source
    for operator in walk(term) if iterate else ():
        if isinstance(operator, s.Shift | s.Reset) and operator.level > highest:
            message = f"each level multiplies the size of an iterated result, so the limit is level {highest}"
            raise LimitError(message, operator.position)
    while True:
        result, composed = once(term, table, options)
        if not (iterate and composed):
            return redeclared(source, result)
        # Only the last pass takes the context, so the result wants one continuation however many were needed.
        if options.context == "dynamic":
            result, _ = once(term, table, options._replace(context="empty"))
        term = result
        table = RULES["value"]
        options = options._replace(strategy="value", order="left")
