"""From continuation-passing style back to direct style. Continuations are found by position, not by name."""

from transforms.direct.elimination import Control, Eliminator, Reading
from transforms.direct.shapes import Shapes
from transforms.direct.unfolding import Unfolder
from transforms.onepass.options import Context, Convention, Options, Placement
from twolevel.binding import Apart
from twolevel.lowering import lower
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["check_cps", "direct_style", "eliminate"]


def _eliminated(term: Term, options: Options, reading: Reading, control: Control) -> tuple[Apart, Term]:
    options.checked()
    apart = Apart(lower(term))
    shapes = Shapes(options.convention == "curried", options.continuation == "last")
    return apart, Eliminator(
        apart.term, apart.names, shapes, reading, options.context == "dynamic", control
    ).eliminate()


def direct_style(
    term: Term,
    *,
    strategy: Strategy = "value",
    convention: Convention = "curried",
    continuation: Placement = "last",
    order: Order = "left",
    context: Context = "empty",
) -> Term:
    r"""The program that a CPS term stands for. The options say how the term was made, as for `onepass.cps`.

    >>> from twolevel import parse
    >>> print(direct_style(parse(r"\x. \k. g x (\a. f a k)")))
    \x. f (g x)
    """
    apart, monadic = _eliminated(term, Options(strategy, convention, continuation, order, context), strategy, "all")
    return apart.restore(Unfolder(monadic, strategy == "name", order == "right").unfold())


def eliminate(
    term: Term, *, convention: Convention = "curried", continuation: Placement = "last", context: Context = "dynamic"
) -> Term:
    """The computation of the meta-language that a CPS term stands for, whichever encoding it came from."""
    apart, monadic = _eliminated(term, Options("value", convention, continuation, "left", context), "any", "none")
    return apart.restore(monadic)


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
