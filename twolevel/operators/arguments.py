"""Any number of arguments. Every function takes a fixed number, and an *adapter* before it makes a call fit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twolevel.values import Fault, List, make_list, mismatch

# What becomes of the arguments that have no parameter.
REFUSED = "refused"
IGNORED = "ignored"
LISTED = "listed"  # the function takes a linked list of them
SPREAD = "spread"  # the first of them is a list, and its items stand in its place


def items_of(spread: Any) -> Sequence[Any]:
    if not isinstance(spread, List | Sequence):
        raise mismatch("spreading", "a list", spread)
    return list(spread)


def wrong_counts(least: int, most: int | None, given: int) -> Fault:
    takes = f"at least {least}" if most is None else str(least) if least == most else f"{least} to {most}"
    return Fault(f"wrong number of arguments: the function takes {takes}, but is given {given}")


class Signature(NamedTuple):
    """`named` counts the parameters, but for the rest. `defaults` are for the last of them."""

    named: int
    rest: str
    defaults: tuple[Any, ...]

    def fitted(
        self,
        given: Sequence[Any],
        arity: int | None = None,
        as_list: Callable[[Sequence[Any]], Any] = make_list,
        as_items: Callable[[Any], Sequence[Any]] = items_of,
    ) -> list[Any]:
        """The function's own arguments. If its `arity` is more than the source gave it, the last are continuations."""
        named, rest, defaults = self
        if rest == SPREAD:
            return [*given[:named], *as_items(given[named]), *given[named + 1 :]]
        count = len(given) - (0 if arity is None else arity - named - (rest == LISTED))
        required = named - len(defaults)
        if count < required or (count > named and rest == REFUSED):
            raise wrong_counts(required, named if rest == REFUSED else None, count)
        own = [*given[: min(count, named)], *defaults[count - required :]]
        return [*own, *[as_list(given[named:count])] * (rest == LISTED), *given[count:]]


class Adapter:
    """A function value, for an evaluator. Python may call it too."""

    __slots__ = ("function", "signature")

    def __init__(self, function: Any, signature: Signature) -> None:
        self.function = function
        self.signature = signature

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*self.signature.fitted(arguments))

    def __repr__(self) -> str:
        return "<function>"


def accepting(function: Any, named: int, rest: str, defaults: List) -> Adapter:
    return Adapter(function, Signature(named, rest, tuple(defaults)))


def spreading(function: Any, named: int) -> Adapter:
    """The argument after the first `named` is the list."""
    return Adapter(function, Signature(named, SPREAD, ()))
