"""From continuation-passing style back to direct style.

A term in the `grammar` of the one-pass transformation's output is rewritten at once. Any other, and Scheme, has three
stages. `roles` finds what is a continuation, among the groups of functions and calls that `shapes` makes. `checking`
withdraws what does not behave as one. `elimination` rewrites. Either way, `unfolding` nests the result again.
"""

from transforms.analysis.tails import leaves
from transforms.direct.analysis import CallAnalysis
from transforms.direct.by_name import ByName
from transforms.direct.dialects import Notation
from transforms.direct.evidence import Origin
from transforms.direct.faults import TAKES_NONE, Fault
from transforms.direct.grammar import by_the_grammar
from transforms.direct.helpers import Inliner
from transforms.direct.monadic import MetaLanguage
from transforms.direct.reading import Reading, best_reading
from transforms.direct.scheme import direct_program
from transforms.direct.shapes import Groups, Layout
from transforms.direct.unfolding import NotationUnfolder
from transforms.direct.uniform import Control, control_faults, layout_faults
from transforms.direct.warnings import Warn, report
from transforms.onepass.options import Context, Convention, Options, Placement
from twolevel import syntax as s
from twolevel.errors import OptionError
from twolevel.lowering import advice, describe, is_foreign, lowered
from twolevel.lowering.variadics import refuse_adapters
from twolevel.matching.declaring import redeclared
from twolevel.scheme import show
from twolevel.scheme.nodes import Program
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Apart, substitute
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term, walk
from twolevel.type_syntax import ANNOTATED

__all__ = ["check_cps", "direct_style", "eliminate"]


def with_halt(term: Term, halt: str | None) -> Term:
    """The last continuation is the identity."""
    return term if halt is None else substitute(term, {halt: s.Lam("v", s.Var("v"))})


def _prepared(term: Term, options: Options) -> tuple[Apart, set[str]]:
    """With the variables that it assigns."""
    term, taken, kinds, *_ = lowered(term)
    refuse_adapters(term, "direct")
    for example in kinds.values():
        if is_foreign(example):
            raise Fault(example, advice(example)).error()
        if isinstance(example, (*ANNOTATED, *s.META_NODES)):
            raise Fault(example, f"{describe(example)} has no place here").error()
    if options.context == "dynamic" and not isinstance(term, s.Lam | s.Var):
        raise Fault(term, r"expected a computation, \k. ..., that takes its continuation").error()
    apart = Apart(term, taken)
    return apart, assigned_names(walk(apart.term) if s.Assign in kinds else ())


def _analysed(term: Term, options: Options) -> CallAnalysis:
    """In the dynamic context, the program's answer is what the term gives once it has a continuation."""
    return CallAnalysis(s.App(term, s.Const(())) if options.context == "dynamic" else term, {})


def _read(term: Term, analysis: CallAnalysis, layout: Layout, origin: Origin) -> Reading:
    groups = Groups(term, analysis, layout)
    whole = groups.functions.get(id(term)) if layout.is_computation else None
    return Reading(groups, origin, [whole.group] if whole else [])


def _read_uniformly(term: Term, options: Options, by_name: bool | None, control: Control) -> tuple[Apart, Reading]:
    apart, _ = _prepared(term, options.checked())
    curried = options.convention == "curried"
    layout = Layout(
        last=options.continuation == "last",
        most_levels=2 if curried else 1,
        is_computation=options.context == "dynamic",
        by_name=by_name is not False,
        has_totals=by_name is None,
    )
    reading = _read(
        apart.term,
        _analysed(apart.term, options),
        layout,
        Origin(by_name=by_name is not False, is_uniform=True, has_totals=by_name is None, has_shift=control == "all"),
    )
    reading.refuse(layout_faults(reading, curried, by_name))
    reading.refuse(control_faults(reading, control))
    return apart, reading


def direct_style(
    term: Term,
    *,
    strategy: Strategy = "value",
    convention: Convention | None = None,
    continuation: Placement | None = None,
    order: Order = "left",
    context: Context = "empty",
    halt: str | None = None,
    warn: Warn | None = None,
) -> Term:
    r"""The program that a CPS term stands for. The options say how the term was made, as for `onepass.cps`.

    How each function takes its continuation is inferred. `halt` is a free name for the last continuation, and
    `warn` is told of each function that seems meant to be in CPS, but is not.

    >>> from twolevel import parse
    >>> print(direct_style(parse(r"\x. \k. g x (\a. f a k)")))
    \x. f (g x)
    >>> print(direct_style(parse(r"let add x y k = k (x + y) in add 1 2 (\r. r)")))
    let add = \x. \y. x + y in add 1 2
    """
    options = Options(strategy, convention or "curried", continuation or "last", order, context).checked()
    if isinstance(term, Program):
        if (strategy, order, context) != ("value", "left", "empty") or convention == "curried":
            raise OptionError("of the options, only continuation and halt apply to Scheme; leave the others out")
        return direct_program(show(term), continuation=continuation, halt=halt, warn=warn)
    apart, assigned = _prepared(with_halt(term, halt), options)
    result = None
    if strategy == "value":
        result = by_the_grammar(apart.term, assigned, convention, continuation != "first", context == "dynamic")
    if result is None:
        result = _natural(_searched(apart, options, continuation, warn), apart, options)
    else:
        result = NotationUnfolder(result, assigned, (), apart.names, order == "right").unfold()
    return redeclared(term, apart.restore(result))


def _searched(apart: Apart, options: Options, place: Placement | None, warn: Warn | None) -> Reading:
    inliner = Inliner(apart.term, {}, apart.names, set())
    source = inliner.result()
    apart.originals |= {new: apart.originals.get(old, old) for new, old in inliner.copied.items()}
    analysis = _analysed(source, options)
    analysis.direct += map(analysis.named, inliner.inlined)
    by_name = options.strategy == "name"
    layout = Layout(True, 1 if options.convention == "uncurried" else None, options.context == "dynamic", by_name)
    reading = best_reading(
        place, lambda last: _read(source, analysis, layout._replace(last=last), Origin(by_name=by_name))
    )
    value = reading.groups.functions.get(id(next(leaves(source))))
    if value and len(value.items) < 2 and not reading.chosen and not (by_name and isinstance(value.rest, s.Var)):
        raise Fault(value.term, TAKES_NONE).error()
    report(reading, warn, inliner.inlined)
    return reading


def _natural(reading: Reading, apart: Apart, options: Options) -> Term:
    dialect = Notation(apart.names)
    result, _ = reading.rewritten(dialect)
    right_to_left = options.order == "right"
    result = NotationUnfolder(result, reading.groups.assigned, dialect.partial, apart.names, right_to_left).unfold()
    if options.context == "dynamic":
        result = result.body if isinstance(result, s.MultiLam) else s.MultiApp(result, ())
    if options.strategy == "name":
        return ByName(result, reading.roles, apart.names, right_to_left).converted()
    return result


def eliminate(
    term: Term, *, convention: Convention = "curried", continuation: Placement = "last", context: Context = "dynamic"
) -> Term:
    """The computation of the meta-language that a CPS term stands for, whichever encoding it came from."""
    apart, reading = _read_uniformly(term, Options("value", convention, continuation, "left", context), None, "none")
    dialect = MetaLanguage(apart.names, reading.roles.survey, reading.groups.assigned)
    result, _ = reading.rewritten(dialect)
    is_variable = context == "dynamic" and isinstance(result, s.Var)
    return redeclared(term, apart.restore(result if is_variable else dialect.translated(result)))


def check_cps(
    term: Term,
    *,
    strategy: Strategy = "value",
    convention: Convention = "curried",
    continuation: Placement = "last",
    context: Context = "empty",
    composable: bool = False,
) -> None:
    """Raise `TransformError`, at the offending subterm, unless the term is in CPS.

    Every call must be a tail call, unless `composable` admits what shift and reset translate to.
    """
    options = Options(strategy, convention, continuation, "left", context)
    control: Control = "all" if composable else "jumps"
    _read_uniformly(term, options, strategy == "name", control)
