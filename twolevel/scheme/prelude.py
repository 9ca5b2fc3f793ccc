"""The standard environment: the special forms, and what `prelude.scm` and `host.scm` define."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from twolevel.scheme import hosts
from twolevel.scheme.data import Datum, List, Symbol, parts
from twolevel.scheme.environment import STANDARD, Macro, Special
from twolevel.scheme.forms import KEYWORDS
from twolevel.scheme.reader import read
from twolevel.scheme.standard import HOST, SYNONYMS
from twolevel.scheme.syntax_rules import SyntaxRules
from twolevel.text.packaged import packaged

_WORD = re.compile(r"[^\s()'`,@]+")


class Prelude(NamedTuple):
    keywords: dict[str, Special | Macro]
    definitions: dict[str, Datum]


def _text(name: str) -> str:
    return packaged(__name__, name)


@cache
def prelude() -> Prelude:
    result = Prelude(dict(KEYWORDS), {})
    for form in read(_text("prelude.scm")):
        keyword, target, value, *_ = parts(form, "a definition", 3)
        name = target.items[0] if isinstance(target, List) else target
        assert isinstance(keyword, Symbol) and isinstance(name, Symbol)
        if keyword.name == "define-syntax":
            result.keywords[name.name] = Macro(SyntaxRules(value, STANDARD))
        else:
            result.definitions[name.name] = form
    return result


def definitions_in(text: str) -> dict[str, str]:
    """The text of each definition, as the output has it, under its name."""
    found = re.finditer(r"^\(define \(?(\S+?)(@\w+)?[\s)].*(?:\n .*)*", text, re.MULTILINE)
    return {match[1] + (match[2] or ""): match[0].replace(match[2] or "", "", 1) for match in found}


@cache
def host_definitions() -> dict[str, str]:
    return definitions_in(_text("host.scm"))


def mentions(text: str) -> list[str]:
    return _WORD.findall(text)


@cache
def internal_names() -> frozenset[str]:
    """Names that keep their spelling in the output, so that no top-level name of a program may have it."""
    called = re.findall(r"\(%host:([^\s()]+)", _text("prelude.scm"))
    own = [name.partition("@")[0] for name in prelude().definitions if name[0] == "%"]
    words = mentions(" ".join(host_definitions().values()))
    return frozenset([*own, *called, *[word for word in words if word[0] == "%" or word in hosts.provided()]])


@cache
def assigned_names() -> frozenset[str]:
    return frozenset(re.findall(r"\(set! (%[^\s()]+)", _text("prelude.scm") + _text("host.scm")))


@cache
def standard_names() -> frozenset[str]:
    return frozenset(name for name in (*HOST, *prelude().definitions, *SYNONYMS) if name[0] != "%" and "@" not in name)


def variant(name: str, features: Iterable[str]) -> str | None:
    """Which definition a name has in a program with these features, if it has any."""
    choices = (*[f"{name}@{feature}" for feature in features], name)
    return next((each for each in choices if each in prelude().definitions or each in host_definitions()), None)
