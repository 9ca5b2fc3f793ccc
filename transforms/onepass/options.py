"""The choices that shape a CPS term."""

from operator import contains
from typing import Literal, NamedTuple, get_args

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
        if not all(map(contains, _ALLOWED, self)):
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
_ALLOWED = [get_args(literal) for literal in CHOICES.values()]  # in the order of the fields
