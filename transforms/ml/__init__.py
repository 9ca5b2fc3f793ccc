"""Type-preserving CPS for Damas-Milner, after Harper and Lillibridge (1993)."""

from functools import partial
from typing import Literal

from transforms.ml.declarations import with_translated_fields
from transforms.ml.exceptions import refuse_resumption, without_exceptions
from transforms.ml.rules import TABLES, Polymorphism
from transforms.onepass.driver import prepare
from transforms.onepass.options import Context, Options
from transforms.onepass.transformer import Transformer
from transforms.plotkin.naive import Naive
from twolevel.errors import check_choice
from twolevel.lowering import lower, lowered
from twolevel.matching.declaring import redeclared
from twolevel.semantics.options import Strategy
from twolevel.syntax import Handle, Perform, Reset
from twolevel.term import Term
from twolevel.traversal import Task, each, run
from twolevel.type_syntax import EFFECTFUL, MLType
from twolevel.types.answers import AnswerInference
from twolevel.types.ml import Environment, as_ml_type, is_typed_as_written
from twolevel.types.principal import typing

__all__ = ["cps", "translate_type"]

Instantiation = Literal["trivial", "serious"]
_ANSWER = MLType("ans")


def cps(
    term: Term,
    *,
    strategy: Strategy = "value",
    context: Context = "dynamic",
    naive: bool = False,
    unrestricted: bool = False,
    instantiation: Instantiation = "trivial",
    environment: Environment | None = None,
) -> Term:
    """Check that the term has a type, and give a CPS term that has `translate_type` of it.

    With `instantiation="serious"`, each use of a polymorphic variable is a computation (section 4.4).
    """
    options = Options(strategy, context=context).checked()
    check_choice("instantiation", instantiation, Instantiation)
    source = term
    term, _, kinds, *_ = lowered(source, is_typed_as_written)
    refuse_resumption(term)
    solved = typing(term, environment, strategy, unrestricted)
    if instantiation == "serious":
        term = Polymorphism(solved.polymorphic, solved.assigned).rewrite(term)
    if Perform in kinds or Handle in kinds:
        term = without_exceptions(lower(term))
    if isinstance(solved, AnswerInference):  # the type is that of the program inside its implicit reset
        term = Reset(term, position=term.position)
    transformer, term = prepare(term, TABLES[strategy, naive], options, Naive if naive else Transformer, naive)
    result = transformer.transform(term)
    if solved.schemes:
        result = with_translated_fields(result, solved, partial(translate_type, strategy=strategy, as_value=True))
    return redeclared(source, result)


def translate_type(written: Term | str, *, strategy: Strategy = "value", as_value: bool = False) -> Term:
    """|t|, the type of a translated term; or with `as_value` ||t||, the type of a translated value.

    >>> print(translate_type("int -> bool"))
    ((int -> (bool -> ans) -> ans) -> ans) -> ans
    """
    check_choice("strategy", strategy, Strategy)

    def negation(part: Term) -> Term:
        return MLType("->", (part, _ANSWER))

    def value(part: MLType) -> Task[Term]:
        inside = yield each(value, part.arguments)
        if part.name == EFFECTFUL:  # ||A / X -> B / Y|| = A -> (B -> X) -> Y
            needs, result, gives = inside[-3:]
            return MLType("->", (*inside[:-3], MLType("->", (MLType("->", (result, needs)), gives))))
        if part.name == "cont" and len(inside) == 2:
            return MLType("->", tuple(inside))
        if part.name == "->":
            first = 0 if strategy == "name" else len(inside) - 1
            inside[first:] = [negation(negation(each)) for each in inside[first:]]
        return negation(*inside) if part.name == "cont" and len(inside) == 1 else MLType(part.name, tuple(inside))

    source = as_ml_type(written)
    assert isinstance(source, MLType)
    return run(value(source)) if as_value else negation(negation(run(value(source))))
