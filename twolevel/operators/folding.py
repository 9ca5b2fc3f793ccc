"""What follows from a primitive's declaration, given what is known of its operands at compile time."""

import math
import operator as python
from collections.abc import Sequence
from types import BuiltinFunctionType

from twolevel import values
from twolevel.operators.kinds import PLAIN, Kind, class_of, satisfies
from twolevel.primitives import Primitive, Standard

LONGEST = 256  # bits or characters of a folded constant; squaring again and again must not fill the memory


# Python's own operators, which a user's primitive may be. On operands of one numeric class these cannot fail.
_UNARY = (python.neg, python.pos)
_CLOSED = (python.add, python.sub, python.mul, *_UNARY)
_ORDERING = (python.lt, python.le, python.gt, python.ge)
_EQUALITY = (python.eq, python.ne)
_NUMERIC = (*_CLOSED, *_ORDERING, *_EQUALITY)
_LOGICAL = (python.not_, python.truth, python.contains, python.is_, python.is_not)
_POWERS = (python.pow, python.ipow, pow)
_PRODUCTS = (python.mul, python.imul)
_SHIFTS = (python.lshift, python.ilshift)
_GROWING = (*_SHIFTS, math.factorial, math.comb, math.perm, round)
_FORMATS = (python.mod, python.imod, format)


def _is_among(operator: Primitive, functions: Sequence[object]) -> bool:
    return type(function := operator.implementation) is BuiltinFunctionType and function in functions


def is_arithmetic(operator: Primitive) -> bool:
    """Whether it is one of Python's operators that are meant for numbers."""
    return _is_among(operator, (*_CLOSED, *_ORDERING))


def follows_operands(operator: Primitive) -> bool:
    """Whether what is known of its result may depend on what is known of its operands."""
    return operator.result is None and _is_among(operator, _NUMERIC)


def numeric_result(operator: Primitive, operands: Sequence[Kind | None]) -> type | None:
    """The class of its result, if it is one of Python's operators and is sure to succeed on these numbers."""
    if not all(operands) or not _is_among(operator, _NUMERIC):
        return None
    function = operator.implementation
    cls = class_of(operands[0]) if len(operands) == (1 if function in _UNARY else 2) else None
    if cls not in (int, float) or class_of(operands[-1]) is not cls:
        return None
    return cls if function in _CLOSED else bool


def result_kind(operator: Primitive, operands: Sequence[Kind | None]) -> Kind | None:
    """What is known of its result: what it declares, or else what Python guarantees."""
    return operator.result_kind or (bool if _is_among(operator, _LOGICAL) else numeric_result(operator, operands))


def fold(operator: Primitive, operands: Sequence[object]) -> tuple[object] | None:
    """Its result on constants, in a tuple of one; or None if the call must stay."""
    # Any other object may change before the program runs, or be told from an equal one.
    if not operator.fold or not all(map(values.is_constant, operands)):
        return None
    if _may_be_huge(operator.implementation, operands):
        return None
    try:
        result = operator.implementation(*operands)
    except Exception:  # the failure belongs to run time
        return None
    is_long = (type(result) is int and result.bit_length() > LONGEST) or (type(result) is str and len(result) > LONGEST)
    return (result,) if values.is_constant(result) and not is_long else None


def _may_be_huge(function: object, operands: Sequence[object]) -> bool:
    """For Python's own operators, whose time follows the size of the result. CPython's own folding asks the same."""
    if type(function) is not BuiltinFunctionType:
        return False
    numbers = [abs(each) for each in operands if isinstance(each, int)]
    if function in _POWERS and len(numbers) == len(operands) == 2:
        return numbers[0].bit_length() * numbers[1] > 2 * LONGEST
    is_repeat = function in _PRODUCTS and len(numbers) < len(operands)
    if function in _FORMATS:
        return any(isinstance(each, str) for each in operands)  # the text may ask for any width
    return (is_repeat or function in _GROWING) and max(
        numbers[-1:] if function in _SHIFTS else numbers, default=0
    ) > LONGEST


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
