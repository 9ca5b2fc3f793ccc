"""From continuation-passing style back to direct style. Continuations are found by position and use."""

from collections.abc import Callable

from transforms.direct.elimination import Control, Eliminator, Reading
from transforms.direct.shapes import Shapes
from transforms.direct.unfolding import Unfolder
from transforms.onepass.options import Context, Convention, Options, Placement
from twolevel import syntax as s
from twolevel.binding import Apart, substitute
from twolevel.errors import OptionError, TransformError
from twolevel.lowering import lowered
from twolevel.matching.declaring import redeclared
from twolevel.scheme.nodes import Program
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["check_cps", "direct_style", "eliminate"]


def with_halt(term: Term, halt: str | None) -> Term:
    """The last continuation is the identity."""
    return term if halt is None else substitute(term, {halt: s.Lam("v", s.Var("v"))})


def _eliminator(apart: Apart, options: Options, reading: Reading, control: Control) -> Eliminator:
    shapes = Shapes(options.convention == "curried", options.continuation == "last")
    return Eliminator(apart.term, apart.names, shapes, reading, options.context == "dynamic", control)


def _eliminated(term: Term, options: Options, reading: Reading, control: Control) -> tuple[Apart, Term]:
    apart = Apart(*lowered(term)[:2])
    return apart, _eliminator(apart, options.checked(), reading, control).eliminate()


def direct_style(
    term: Term,
    *,
    strategy: Strategy = "value",
    convention: Convention | None = None,
    continuation: Placement | None = None,
    order: Order = "left",
    context: Context = "empty",
    halt: str | None = None,
    warn: Callable[[TransformError], object] | None = None,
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
        from transforms.direct.scheme import direct_program
        from twolevel.scheme import show

        if (strategy, order, context) != ("value", "left", "empty") or convention == "curried":
            raise OptionError("of the options, only continuation and halt apply to Scheme; leave the others out")
        return direct_program(show(term), continuation=continuation, halt=halt, warn=warn)
    apart = Apart(*lowered(with_halt(term, halt))[:2])
    uniform: Term | TransformError
    eliminator = _eliminator(apart, options, strategy, "all")
    try:
        uniform = Unfolder(eliminator.eliminate(), strategy == "name", order == "right").unfold()
    except TransformError as error:
        uniform = error
    if isinstance(uniform, Term) and not eliminator.wrote_control:
        return redeclared(term, apart.restore(uniform))
    from transforms.direct.readings import best_reading

    best = best_reading(apart, options, convention, continuation, eliminator, uniform, warn)
    return redeclared(term, apart.restore(best))


def eliminate(
    term: Term, *, convention: Convention = "curried", continuation: Placement = "last", context: Context = "dynamic"
) -> Term:
    """The computation of the meta-language that a CPS term stands for, whichever encoding it came from."""
    apart, monadic = _eliminated(term, Options("value", convention, continuation, "left", context), "any", "none")
    return redeclared(term, apart.restore(monadic))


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
    _eliminated(
        term, Options(strategy, convention, continuation, "left", context), strategy, "all" if composable else "jumps"
    )
