"""The builder's methods for what stands between a function's name, or its lambda, and its body."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import ParseError, Position
from twolevel.matching import Match
from twolevel.matching import patterns as p
from twolevel.notation.cases import Aliased, Bare, CaseBuilder, Constant, Written, arm
from twolevel.notation.scanner import Token
from twolevel.notation.words import name_of
from twolevel.scope.binding import Names
from twolevel.term import Term


class Parameter(NamedTuple):
    """`function` makes one of a body and a position."""

    function: Callable[[Term, Position], Term]


class _Formal(NamedTuple):
    """A name with a default; or with none, the rest."""

    name: str
    default: s.Const | None
    position: Position


def abstract(parameters: Sequence[Parameter], body: Term, position: Position) -> Term:
    for parameter in reversed(parameters):
        body = parameter.function(body, position)
    return body


def _name(formal: Written | _Formal) -> str | None:
    """A name alone is a variable, even if a constructor has it too."""
    if isinstance(formal, _Formal) or (isinstance(formal, Bare) and formal.injection is None):
        return formal.name
    return name_of(formal.token) if isinstance(formal, Constant) else None


def _check_order(formals: Sequence[Written | _Formal]) -> None:
    for earlier, later in pairwise(formals):
        if isinstance(earlier, _Formal) and earlier.default is None:
            raise ParseError("the rest parameter comes last; expected ')'", later.position)
        if isinstance(earlier, _Formal) and not isinstance(later, _Formal):
            raise ParseError("after a parameter with a default, expected another with one", later.position)


class ParameterBuilder(CaseBuilder):
    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    @cached_property
    def names(self) -> Names:
        """For a parameter that is written as a pattern. It has every word of the text, so nothing is captured."""
        return Names(re.findall(r"\w+", self.text))

    def plain(self, name: Token) -> Parameter:
        return Parameter(lambda body, at: s.Lam(name_of(name), body, position=at))

    def strict(self, name: Token) -> Parameter:
        return Parameter(lambda body, at: s.StrictLam(name_of(name), body, position=at))

    def typed(self, *items: Token | Term) -> Parameter:
        """With parentheses or without."""
        *_, name, annotation = items
        assert isinstance(name, Token) and isinstance(annotation, Term)
        return Parameter(lambda body, at: ts.TypedLam(name_of(name), body, annotation, position=at))

    def defaulted(self, name: Token, equals: Token, value: s.Const | Token) -> _Formal:
        default = value if isinstance(value, s.Const) else s.Const((), position=value.position)
        return _Formal(name_of(name), default, name.position)

    def rest(self, dots: Token, name: Token) -> _Formal:
        return _Formal(name_of(name), None, name.position)

    def several(self, opening: Token, *formals: Written | _Formal) -> Parameter:
        _check_order(formals)
        for aliased in (each for each in formals[1:] if isinstance(each, Aliased)):
            raise ParseError("these are separate parameters; put the one with as in parentheses", aliased.position)
        names: dict[str, Written | _Formal] = {}
        for formal in formals:
            name = _name(formal) or self.names.fresh("p")
            if name in names:
                raise ParseError(f"{name} is bound twice here; expected another name", formal.position)
            names[name] = formal
        patterns = {name: each for name, each in names.items() if not isinstance(each, _Formal) and not _name(each)}
        optional = [each for each in formals if isinstance(each, _Formal)]
        defaults = [each.default for each in optional if each.default]
        rest = optional[-1].name if len(defaults) < len(optional) else None

        def function(body: Term, at: Position) -> Term:
            bound = set(names)
            for name, pattern in reversed(patterns.items()):
                only: p.Arm = arm(pattern, body)
                if twice := sorted(bound.intersection(only.variables)):
                    raise ParseError(f"{twice[0]} is bound twice here; expected another name", pattern.position)
                bound.update(only.variables)
                body = Match(s.Var(name, position=pattern.position), (only,), position=pattern.position)
            return s.abstraction([name for name in names if name != rest], body, at, defaults=defaults, rest=rest)

        return Parameter(function)
