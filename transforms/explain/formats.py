"""Panels as text, HTML or LaTeX. All of a term's text goes through the format's `escape`."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from transforms.explain.panels import Panel, Style
from twolevel.notation.lexicon import APPLICATION, ATOM, Layout, Pieces
from twolevel.notation.printer import Printer
from twolevel.syntax import App, Function, StrictLam
from twolevel.term import Term, size
from twolevel.text.layout import CLOSE, FILL, OPEN, Mark, render
from twolevel.text.packaged import packaged


class Signs(NamedTuple):
    """The markup for a lambda and for an application, in each style."""

    lambdas: Mapping[Style, str]
    applications: Mapping[Style, str]
    escape: Callable[[str], str]


class StyledPrinter(Printer):
    def __init__(self, panel: Panel, signs: Signs, decorate: Callable[[Term], tuple[Mark, Mark] | None] | None) -> None:
        super().__init__(panel.term, False, decorate)
        self.style = panel.style
        self.signs = signs

    def header(self, term: Term) -> Pieces:
        first, *rest = super().header(term)
        assert isinstance(term, Function | StrictLam) and isinstance(first, str)
        return [Mark(self.signs.lambdas[self.style(term)]), first.removeprefix("\\"), *rest]

    def form(self, term: Term) -> Layout:
        sign = self.signs.applications.get(self.style(term)) if isinstance(term, App) else None
        if sign is None or not isinstance(term, App):
            return super().form(term)
        operand = [OPEN, Mark(sign), " ", (term.argument, ATOM), CLOSE]
        return APPLICATION, [OPEN, (term.function, APPLICATION), FILL, *operand, CLOSE]


def _shown(
    panel: Panel, signs: Signs, width: int, decorate: Callable[[Term], tuple[Mark, Mark] | None] | None = None
) -> str:
    return render(StyledPrinter(panel, signs, decorate).pieces(), width, signs.escape)


def as_text(panels: Sequence[Panel], width: int, colour: bool, unicode: bool) -> str:
    def paint(code: str, text: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if colour else text

    lam = "λ" if unicode else "\\"
    lambdas: dict[Style, str] = {
        "plain": lam,
        "redex": paint("1;31", lam + "*"),
        "static": paint("1;34", lam + "^"),
        "dynamic": paint("32", lam),
    }
    signs = Signs(lambdas, {"static": paint("1;34", "@^"), "dynamic": paint("32", "@")}, str)
    legends = {
        "Plotkin": f"{lambdas['redex']} starts an administrative redex",
        "Two-level": "; ".join(
            f"{lambdas[style]} and {sign} are {style}" for style, sign in signs.applications.items()
        ),
    }
    sections = []
    for panel in panels:
        legend = [f"({legends[panel.title]})"] if panel.title in legends else []
        lines = [*legend, *_shown(panel, signs, max(1, width * 4 // 5)).split("\n")]  # marks take room too
        sections.append("\n  ".join([f"{paint('1', panel.title)}: {panel.note}", *lines]))
    return "\n\n".join(sections)


def as_html(panels: Sequence[Panel]) -> str:
    def sign(style: Style, text: str) -> str:
        return f'<b class="{style}">{text}</b>'

    styles: tuple[Style, ...] = ("redex", "static", "dynamic")
    lambdas: dict[Style, str] = {style: sign(style, "λ") for style in styles}
    signs = Signs({**lambdas, "plain": "λ"}, {style: sign(style, "@") for style in styles[1:]}, html.escape)

    def section(panel: Panel) -> str:
        def origin(term: Term) -> tuple[Mark, Mark] | None:
            extent = f' data-size="{size(term)}"' if panel is panels[0] else ""
            return term.position and (Mark(f'<span data-from="{term.position.line}"{extent}>'), Mark("</span>"))

        return (
            f"<section><h2>{panel.title}</h2><p>{panel.note}</p><pre>{_shown(panel, signs, 56, origin)}</pre></section>"
        )

    page = packaged(__name__, "page.html")
    return page.replace("<!-- panels -->", "\n".join(map(section, panels))).rstrip()


def _latex_text(text: str) -> str:
    def character(c: str) -> str:
        if not c.isascii():
            return f"<U+{ord(c):04X}>"  # pdfLaTeX would stop at most of these
        return rf"\symbol{{{ord(c)}}}" if c in '\\{}$&#^_~%`"' else c

    return "".join(map(character, text))


def as_latex(panels: Sequence[Panel]) -> str:
    lambdas: dict[Style, str] = {
        "plain": r"$\lambda$",
        "redex": r"$\lambda^{\ast}$",
        "static": r"$\overline{\lambda}$",
        "dynamic": r"$\underline{\lambda}$",
    }
    signs = Signs(lambdas, {"static": r"$\overline{@}$", "dynamic": r"$\underline{@}$"}, _latex_text)
    sections = []
    for panel in panels:
        lines = [r"\mbox{}" + line.replace(" ", "~") for line in _shown(panel, signs, 52).split("\n")]
        body = "\\\\\n".join(lines)
        sections.append(
            f"\\paragraph{{{panel.title}}} {panel.note}\n\\begin{{flushleft}}\\ttfamily\n{body}\n\\end{{flushleft}}"
        )
    return "\n\n".join(sections)
