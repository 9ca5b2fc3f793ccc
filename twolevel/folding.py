"""What follows from a primitive's declaration, given what is known of its operands at compile time."""

from collections.abc import Sequence

from twolevel import values
from twolevel.kinds import PLAIN, Kind, class_of, satisfies
from twolevel.primitives import Primitive, Standard

LONGEST = 256  # bits or characters of a folded constant; squaring again and again must not fill the memory


def fold(operator: Primitive, operands: Sequence[object]) -> tuple[object] | None:
    """Its result on constants, in a tuple of one; or None if the call must stay."""
    # Any other object may change before the program runs, or be told from an equal one.
    if not operator.fold or not all(map(values.is_constant, operands)):
        return None
    try:
        result = operator.implementation(*operands)
    except Exception:  # the failure belongs to run time
        return None
    length = result.bit_length() if type(result) is int else len(result) if type(result) is str else 0
    return (result,) if values.is_constant(result) and length <= LONGEST else None


def needs_are_met(operator: Standard, operands: Sequence[Kind | None]) -> bool:
    if operator.compares:
        first, second = map(class_of, operands)
        return first is second and first in PLAIN
    return all(map(satisfies, operands, operator.needs))


def is_removable(operator: Primitive, operands: Sequence[Kind | None]) -> bool:
    """Whether a call with operands of these kinds has no effect and cannot fail."""
    if not operator.returns:
        return False
    if not isinstance(operator, Standard):
        return operator.pure
    return not operator.writes and (operator.trusted or needs_are_met(operator, operands))
