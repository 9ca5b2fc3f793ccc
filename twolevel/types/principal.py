"""The way in to Damas-Milner, with answer types where they are needed."""

from twolevel import syntax as s
from twolevel.errors import TypeCheckError
from twolevel.lowering import lowered
from twolevel.matching import Declare
from twolevel.semantics.options import Strategy
from twolevel.term import Term, walk
from twolevel.type_syntax import EFFECTFUL, MLType
from twolevel.types.answers import AnswerInference
from twolevel.types.ml import Environment, Inference, as_ml_type, is_typed_as_written, solve


def infer(
    term: Term, environment: Environment | None = None, *, strategy: Strategy = "value", unrestricted: bool = False
) -> Term:
    """The principal type. `environment` gives type schemes to free variables, and to your own primitives.

    By value only values are generalized, unless `unrestricted`.
    """
    return typing(term, environment, strategy, unrestricted).principal


def check(term: Term, expected: Term | str, environment: Environment | None = None) -> None:
    """Raise `TypeCheckError` unless the term has the type, whatever its variables stand for."""
    typing(term, environment, "value", False, as_ml_type(expected))


def typing(
    term: Term, environment: Environment | None, strategy: Strategy, unrestricted: bool, expected: Term | None = None
) -> Inference:
    """With answer types if the term has a shift or a reset, or a type that is given has any."""
    term, _, kinds, *_ = lowered(term, is_typed_as_written)
    given = [*map(as_ml_type, (environment or {}).values()), *([expected] if expected else [])]
    declared = [part.declaration for part in walk(term) if isinstance(part, Declare)] if Declare in kinds else []
    given += [field for each in declared for made in each.constructors if made.typing for field in made.typing.fields]
    control = next((kinds[kind] for kind in kinds if kind in (s.Shift, s.Reset)), None)
    if control is None and not any(
        part.name == EFFECTFUL for each in given for part in walk(each) if isinstance(part, MLType)
    ):
        return solve(Inference, term, environment, strategy, unrestricted, expected)
    if strategy == "name":
        raise TypeCheckError("shift and reset have types only by value, not by name", (control or term).position)
    return solve(AnswerInference, term, environment, strategy, unrestricted, expected)
