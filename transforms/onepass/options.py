"""The choices that shape a CPS term."""

from typing import Literal, NamedTuple

from twolevel.errors import check_choice
from twolevel.semantics.options import Order, Strategy

Convention = Literal["curried", "uncurried"]
Placement = Literal["last", "first"]
Context = Literal["empty", "dynamic"]


class Options(NamedTuple):
    strategy: Strategy = "value"
    convention: Convention = "curried"
    continuation: Placement = "last"
    order: Order = "left"
    context: Context = "empty"
    keep_eta: bool = False

    def checked(self) -> "Options":
        for name, literal in CHOICES.items():
            check_choice(name, getattr(self, name), literal)
        return self


CHOICES = {
    "strategy": Strategy,
    "convention": Convention,
    "continuation": Placement,
    "order": Order,
    "context": Context,
}
