"""The choices that the semantics and the transformations share."""

from typing import Literal

from twolevel.errors import EvaluationError, LimitError, OptionError, check_choice, count
from twolevel.lowering import advice, is_foreign
from twolevel.term import Term

Strategy = Literal["value", "name"]
Order = Literal["left", "right"]
Polymorphism = Literal["standard", "ml", "ml-prime"]


def check_semantics(strategy: Strategy, order: Order, polymorphism: Polymorphism, max_steps: int | None) -> None:
    check_choice("strategy", strategy, Strategy)
    check_choice("order", order, Order)
    check_choice("polymorphism", polymorphism, Polymorphism)
    if polymorphism == "ml-prime" and strategy != "name":
        raise OptionError("polymorphism ml-prime is a variant of call by name; use strategy name with it")
    if max_steps is not None and max_steps < 0:
        raise OptionError(f"max_steps cannot be negative, but is {max_steps}")


def out_of_steps(limit: int) -> LimitError:
    return LimitError(f"stopped after {count(limit, 'step')}, the limit; --max-steps changes it")


def no_meaning(term: Term) -> EvaluationError:
    hint = advice(term) if is_foreign(term) else "transform it into plain terms first"
    message = f"cannot evaluate a {type(term).__name__} node; {hint}"
    return EvaluationError(message, term.position)
