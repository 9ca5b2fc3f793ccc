"""The standard environment: the special forms, and what `prelude.scm` defines."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from twolevel.scheme.data import Datum, List, Symbol, parts
from twolevel.scheme.environment import STANDARD, Macro, Special
from twolevel.scheme.forms import KEYWORDS
from twolevel.scheme.reader import read
from twolevel.scheme.syntax_rules import SyntaxRules


class Prelude(NamedTuple):
    keywords: dict[str, Special | Macro]
    definitions: dict[str, Datum]


@cache
def prelude() -> Prelude:
    result = Prelude(dict(KEYWORDS), {})
    for form in read(Path(__file__).with_name("prelude.scm").read_text(encoding="utf-8")):
        keyword, target, value, *_ = parts(form, "a definition", 3)
        name = target.items[0] if isinstance(target, List) else target
        assert isinstance(keyword, Symbol) and isinstance(name, Symbol)
        if keyword.name == "define-syntax":
            result.keywords[name.name] = Macro(SyntaxRules(value, STANDARD))
        else:
            result.definitions[name.name] = form
    return result
