"""From continuation-passing style back to direct style.

`elimination` has the equations, and needs a `reading`, which says what is in CPS. For a term that is in CPS
throughout, the `grammar` gives it. For any other, and for Scheme, `search` guesses one. If there is control,
`checking` corrects the reading. Then `unfolding` nests the result again.
"""

from transforms.direct.elimination import Eliminator
from transforms.direct.faults import Fault, refuse
from transforms.direct.monadic import MetaLanguage
from transforms.direct.scheme import direct_program
from transforms.direct.source import Source
from transforms.direct.warnings import Warn
from transforms.onepass.options import Context, Convention, Options, Placement
from twolevel import syntax as s
from twolevel.errors import OptionError
from twolevel.matching.declaring import redeclared
from twolevel.scheme import show
from twolevel.scheme.nodes import Program
from twolevel.scope.binding import substitute
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["check_cps", "direct_style", "eliminate"]


def with_halt(term: Term, halt: str | None) -> Term:
    """The last continuation is the identity."""
    return term if halt is None else substitute(term, {halt: s.Lam("v", s.Var("v"))})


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
    return redeclared(term, Source(with_halt(term, halt), options, strategy).inverted(convention, continuation, warn))


def eliminate(
    term: Term, *, convention: Convention = "curried", continuation: Placement = "last", context: Context = "dynamic"
) -> Term:
    """The computation of the meta-language that a CPS term stands for, whichever encoding it came from."""
    source = Source(term, Options("value", convention, continuation, "left", context).checked(), None)
    grammar = source.recognized(convention)
    if grammar and not (grammar.trial.has_operators or any(grammar.faults())):
        dialect = MetaLanguage(source.names, grammar.reading)
        eliminator = Eliminator(grammar.reading, dialect)
    else:  # it may have total functions, which are in direct style
        most_levels = 2 if convention == "curried" else 1
        search = source.search(source.analysed(source.term), continuation == "last", most_levels)
        dialect = MetaLanguage(source.names, search.reading)
        eliminator = search.delimiters.rewritten(dialect)
    refuse(eliminator.record.control_faults())
    refuse(Fault(use, "the meta-language has no jump to an outer continuation") for _, use in eliminator.record.jumps())
    (result,) = eliminator.results
    is_variable = source.is_computation and isinstance(result, s.Var)
    return redeclared(term, source.apart.restore(result if is_variable else dialect.translated(result)))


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
    options = Options(strategy, convention, continuation, "left", context).checked()
    grammar = Source(term, options, strategy).grammar(convention)
    if not composable:
        refuse(grammar.faults())
