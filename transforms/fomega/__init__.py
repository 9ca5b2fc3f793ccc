"""Type-preserving CPS for F-omega with callcc and abort, after Harper and Lillibridge (1993, 1996)."""

from typing import Literal

from transforms.fomega.forms import cps_forms
from transforms.fomega.rules import TABLES, Annotating, AnnotatingNaively
from transforms.fomega.types import TypeTranslation
from transforms.onepass.driver import prepare
from transforms.onepass.options import Options
from twolevel.errors import OptionError, check_choice
from twolevel.scope.binding import substitute
from twolevel.semantics.options import Strategy
from twolevel.term import Term
from twolevel.type_syntax import ANS, TypeVar
from twolevel.types.fomega import Checker, Environment, as_type

__all__ = ["cps", "cps_forms", "translate_type"]

Polymorphism = Literal["standard", "ml"]


def _translation(strategy: Strategy, polymorphism: Polymorphism, answer: Term) -> TypeTranslation:
    check_choice("strategy", strategy, Strategy)
    check_choice("polymorphism", polymorphism, Polymorphism)
    return TypeTranslation(strategy == "name", polymorphism == "standard", answer)


def _answer(checker: Checker) -> Term:
    answer = checker.written(checker.answer)
    if not isinstance(answer, TypeVar):  # the translation needs ans* = ans
        raise OptionError(f"the answer type must be int, bool or ans, not {answer}")
    return answer


def cps(
    term: Term,
    *,
    strategy: Strategy = "value",
    polymorphism: Polymorphism = "standard",
    naive: bool = False,
    answer: Term | str | None = None,
    environment: Environment | None = None,
) -> Term:
    """Check the term, and give a pure, fully annotated term that has `translate_type` of its type."""
    checker = Checker(term, environment, answer)
    types = _translation(strategy, polymorphism, _answer(checker))
    make = AnnotatingNaively if naive else Annotating
    transformer, term = prepare(checker.check(), TABLES[strategy], Options(strategy, context="dynamic"), make)
    transformer.checker = checker
    transformer.types = types
    return transformer.transform(term)


def translate_type(
    written: Term | str,
    *,
    strategy: Strategy = "value",
    polymorphism: Polymorphism = "standard",
    answer: Term | str | None = None,
    as_value: bool = False,
) -> Term:
    """|A|, the type of a translated term; or with `as_value` A*, the type of a translated value.

    >>> print(translate_type("forall a. a -> a", polymorphism="ml", as_value=True))
    forall a. a -> (a -> ans) -> ans
    """
    result = _answer(Checker(ANS, answer=answer))
    types = _translation(strategy, polymorphism, result)
    value = types.value(substitute(as_type(written), {ANS.name: result}))
    return value if as_value else types.computation(value)
