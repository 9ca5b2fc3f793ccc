"""The runtime that `onepass` writes into its output, and what stands in for it in direct style."""

import re
from functools import cache

from twolevel.scheme.data import Datum, List, Symbol, parts, starts_with, words
from twolevel.scheme.environment import STANDARD, Macro
from twolevel.scheme.prelude import definitions_in, host_definitions
from twolevel.scheme.reader import read
from twolevel.scheme.syntax_rules import SyntaxRules
from twolevel.text.packaged import packaged

CONVERSIONS = ("%export", "%entry", "%from-cps", "%to-cps")
CALLED_IN_CPS = ("%ready", "%restart")  # of the procedures of host.scm
UNNEEDED = ("%arrive", "%enter", "%leave")  # only the driver, and what has a stand-in, call them
_DRIVER = ("%level", "%escaping", "%watch", "%drive", "%restart", "%callback", "%box", "%call", *CONVERSIONS)
_TEXT = packaged(__name__, "standins.scm")


@cache
def standins() -> dict[str, str]:
    return definitions_in(_TEXT)


@cache
def macros() -> dict[str, Macro]:
    forms = [parts(form, "") for form in read(_TEXT) if starts_with(form, "define-syntax")]
    return {words(name)[0]: Macro(SyntaxRules(rules, STANDARD)) for _, name, rules in forms}


@cache
def _host_outlines() -> set[tuple[str, ...]]:
    return {_outline(read(text)[0]) for text in host_definitions().values()}


def _outline(form: Datum) -> tuple[str, ...]:
    """Its parentheses and the runtime's own names, which no renaming of its variables changes."""
    return tuple(re.findall(r"[()]|(?<![^\s(])%[^\s()]+", " ".join(words(form))))


def defined_name(form: Datum) -> str | None:
    target = form.items[1] if isinstance(form, List) and starts_with(form, "define") and form.items[1:] else None
    name = target.items[0] if isinstance(target, List) and target.items else target
    return name.name if isinstance(name, Symbol) else None


def is_host_code(form: Datum) -> bool:
    """Whether it is a definition of `host.scm`, up to the names in it."""
    return (defined_name(form) or "").startswith("%") and _outline(form) in _host_outlines()


def is_procedure(name: str) -> bool:
    """Whether a procedure of that name is among the stand-ins."""
    return standins().get(name, "").startswith("(define (")


def support(tagged_values: bool) -> dict[str, str]:
    """Every definition that the output may need, in order."""
    kept = {name: text for name, text in host_definitions().items() if "@" not in name and name not in _DRIVER}
    texts = kept | standins()
    if not tagged_values:
        texts["%shift"] = "(define (%shift receiver) (shift k (receiver k)))"
    return texts
