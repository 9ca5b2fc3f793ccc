"""Why the output is what it is: the source, Plotkin's term, the two-level term and the one-pass result."""

from typing import Literal

from transforms.analysis.variables import definitions, use_counts
from transforms.explain.formats import as_html, as_latex, as_text
from transforms.explain.panels import panels
from transforms.onepass.options import Convention, Options, Placement
from transforms.onepass.scheme import selective as scheme
from transforms.onepass.selective import selection
from transforms.settings import Settings
from transforms.specialize.reasons import reasons
from twolevel.errors import OptionError, check_choice
from twolevel.lowering import lower
from twolevel.scheme import Program
from twolevel.scope.assignments import assigned_names
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["assigned_names", "explain", "use_counts"]

Format = Literal["text", "html", "latex"]


def explain(
    term: Term,
    *,
    format: Format = "text",
    strategy: Strategy = "value",
    convention: Convention = "curried",
    continuation: Placement = "last",
    order: Order = "left",
    width: int = 100,
    colour: bool = False,
    unicode: bool = False,
    selective: bool = False,
    specialize: bool = False,
) -> str:
    """The explanation, in the dynamic context. `width`, `colour` and `unicode` are for text.

    With `selective`, it is the text of why each function takes a continuation; then the term may be a Scheme program.
    With `specialize`, it is the text of which handlers, resets and escapes the specializer leaves, and why.
    """
    check_choice("format", format, Format)
    if specialize:
        if selective or format != "text":
            raise OptionError("the explanation of specializing is text, and stands alone; leave the other option out")
        return reasons(term, Settings(strategy=strategy, order=order))
    if selective:
        if format != "text":
            raise OptionError("the selective explanation is text; leave the format out")
        return _reasons(term, Options(strategy).checked())
    shown = panels(term, Options(strategy, convention, continuation, order, "dynamic").checked())
    if format == "text":
        return as_text(shown, width, colour, unicode)
    return as_html(shown) if format == "html" else as_latex(shown)


def _reasons(term: Term, options: Options) -> str:
    if not isinstance(term, Program):
        return selection(lower(term), options).reasons()
    prelude = [name for each in term.statements if not each.position for name, _ in definitions(each)]
    return scheme.selection(term).reasons(frozenset(prelude))
