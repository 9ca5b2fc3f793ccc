"""The transformer as a program of the notation, `figure5.lam`, run on the machine."""

from functools import cache

from transforms.metacircular.data import Codec, desugar
from transforms.onepass.options import Context
from twolevel import App, Const, Lam, MultiLam, Term, Var, evaluate, lower, parse
from twolevel.errors import check_choice
from twolevel.lowering.variadics import refuse_adapters
from twolevel.scope.binding import Apart, names_for
from twolevel.term import children
from twolevel.text.packaged import packaged
from twolevel.traversal import run

__all__ = ["cps", "transformer"]


@cache
def transformer() -> Term:
    """Figure 5 as a term."""
    return parse(packaged(__name__, "figure5.lam"))


@cache
def _transformed_by_itself() -> Term:
    return cps(transformer())


def cps(term: Term, *, context: Context = "empty", bootstrap: bool = False) -> Term:
    """The term in CPS, by value. With `bootstrap`, figure 5 first transforms itself, and the result does the work."""
    check_choice("context", context, Context)
    term = lower(term)
    refuse_adapters(term, "metacircular")
    term = run(desugar(term, names_for(term)))
    apart = Apart(MultiLam((), term) if context == "dynamic" else term)  # a function's body is λk. ...
    codec = Codec(apart.names)
    data = Const(run(codec.encode(apart.term)))
    program = App(App(_transformed_by_itself(), data), Lam("v", Var("v"))) if bootstrap else App(transformer(), data)
    result = apart.restore(run(codec.decode(evaluate(program))))
    return children(result)[0] if context == "dynamic" else result
