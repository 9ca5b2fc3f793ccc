"""Why the output is what it is: the source, Plotkin's term, the two-level term and the one-pass result."""

from typing import Literal

from transforms.explain.formats import as_html, as_latex, as_text
from transforms.explain.panels import panels
from transforms.onepass.options import Convention, Options, Placement
from twolevel.errors import check_choice
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = ["explain"]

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
) -> str:
    """The explanation, in the dynamic context. The last three options are for text."""
    check_choice("format", format, Format)
    shown = panels(term, Options(strategy, convention, continuation, order, "dynamic").checked())
    if format == "text":
        return as_text(shown, width, colour, unicode)
    return as_html(shown) if format == "html" else as_latex(shown)
