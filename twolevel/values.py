"""Run-time values, and the primitive operations on them.

Integers, booleans and strings are Python's; unit is `()` and a pair is a tuple of two.
The Python back end copies definitions from here into its output, so only the standard library is used.
"""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import Any, NoReturn


class Fault(Exception):
    """A primitive was given what it cannot take. Whoever called it knows the position."""


CANNOT_CROSS = "a continuation cannot take in a call from Python, come back into one, or leave its thread"


class Data:
    __slots__ = ()

    def __repr__(self) -> str:
        return show_value(self)

    def __eq__(self, other: object) -> bool:
        return equal(self, other, twins=True)

    def __hash__(self) -> int:
        return hash(show_value(self))


class List(Data):
    """A linked list. It reads like the Python list of its items, and equals it."""

    __slots__ = ("head", "tail")

    def __init__(self, head: Any, tail: "List | None") -> None:
        self.head = head
        self.tail = tail

    def __iter__(self) -> Iterator[Any]:
        rest = self
        while rest.tail is not None:
            yield rest.head
            rest = rest.tail

    def __bool__(self) -> bool:
        return self.tail is not None

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def __reversed__(self) -> Iterator[Any]:
        return iter(list(self)[::-1])

    def __reduce__(self) -> tuple[Any, ...]:
        return make_list, (list(self),)


NIL = List(None, None)


class Sum(Data):
    """`inl value` or `inr value`."""

    __slots__ = ("is_left", "value")

    def __init__(self, is_left: bool, value: Any) -> None:
        self.is_left = is_left
        self.value = value


def make_list(items: Iterable[Any]) -> List:
    result = NIL
    for item in reversed(list(items)):
        result = List(item, result)
    return result


ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"}


def show_atom(value: Any) -> str:
    if type(value) is bool:
        return "true" if value else "false"
    if type(value) is int:
        return str(value if value.bit_length() < 2000 else Decimal(value))  # str refuses long integers
    if type(value) is str:
        text = "".join(ESCAPES.get(c) or (c if c.isprintable() else f"\\u{{{ord(c):x}}}") for c in value)
        return f'"{text}"'
    return "nil" if value is NIL else "<function>" if callable(value) else repr(value)


def show_value(value: Any, limit: int | None = None) -> str:
    """A value in the notation. Past `limit` pieces of text, the rest is left out."""
    text: list[str] = []
    stack: list[Any] = [(value, 0)]  # a value with how tightly it must bind, or finished text
    while stack and (limit is None or len(text) < limit):
        item = stack.pop()
        if type(item) is str:
            text.append(item)
            continue
        value, tightness = item
        parts: list[Any]
        if type(value) is tuple and len(value) == 2:
            parts, binding = ["(", (value[0], 0), ", ", (value[1], 0), ")"], 2
        elif type(value) is List and value is not NIL:
            parts, binding = [(value.head, 1), " :: ", (value.tail, 0)], 0
        elif type(value) is Sum:
            parts, binding = ["inl " if value.is_left else "inr ", (value.value, 2)], 1
        else:
            parts, binding = [show_atom(value)], 1 if type(value) is int and value < 0 else 2
        stack += reversed(["(", *parts, ")"] if binding < tightness else parts)
    return "".join(text)


def display(value: Any) -> str:
    """What `print` writes: a string as it is, anything else in the notation."""
    return value if type(value) is str else show_value(value)


def mismatch(operation: str, expected: str, value: Any) -> Fault:
    found = show_value(value, limit=200)
    return Fault(f"{operation} needs {expected}, not {found if len(found) <= 60 else found[:57] + '...'}")


def wrong_count(expected: int, given: int) -> Fault:
    message = f"wrong number of arguments: the function takes {expected}, but is given {given}"
    if expected == 1 and given > 1:
        message += "; f (a, b) passes two arguments, and f ((a, b)) passes one pair"
    elif expected == 1:
        message += "; f () passes no argument, and f (()) passes unit"
    return Fault(message)


def equal(left: Any, right: Any, twins: bool = False) -> bool:
    """With `twins`, as Python would have it: a list equals a Python list, and a function equals itself."""
    stack = [(left, right)]
    while stack:
        left, right = stack.pop()
        if twins:
            if left is right:
                continue
            left, right = (make_list(each) if isinstance(each, list) else each for each in (left, right))
        elif callable(left) or callable(right):
            raise Fault("functions cannot be compared")
        kind = type(left)
        if kind is not type(right):
            return False
        if kind is tuple and len(left) == len(right):
            stack += zip(reversed(left), reversed(right), strict=True)
        elif kind is List:
            if (left is NIL) != (right is NIL):
                return False
            if left is not NIL:
                stack += (left.tail, right.tail), (left.head, right.head)
        elif kind is Sum:
            stack += (left.value, right.value), (left.is_left, right.is_left)
        elif left != right:
            return False
    return True


def functions_in(whole: Any) -> Iterator[Any]:
    """The functions that data holds, however deeply."""
    seen: set[int] = set()
    stack = [whole]
    while stack:
        value = stack.pop()
        if id(value) in seen:
            continue
        seen.add(id(value))
        if type(value) is tuple:
            stack += value
        elif type(value) is List:
            stack += value.head, value.tail
        elif type(value) is Sum:
            stack.append(value.value)
        elif callable(value):
            yield value


def unequal(left: Any, right: Any) -> bool:
    return not equal(left, right)


def is_constant(value: Any) -> bool:
    """Whether the notation has a literal for it."""
    kind = type(value)
    return (
        kind in (int, bool, str) or value is NIL or (kind is tuple and not value) or (kind is float and value == value)
    )


def switch_key(value: Any) -> Any:
    """Equal for a constant and a value if a switch takes the constant's branch."""
    return (type(value), value) if is_constant(value) else None


def concatenate(left: Any, right: Any) -> str:
    for value in left, right:
        if type(value) is not str:
            raise mismatch("^", "a string", value)
    return f"{left}{right}"


def attempt(operation: Callable[..., Any], *operands: Any) -> Sum:
    """`inl` the result, or what `failed` gives."""
    try:
        return Sum(True, operation(*operands))
    except Exception as error:
        return failed(error)


def failed(error: Exception) -> Sum:
    """`inr` a pair of the message, and the failure for `fail`."""
    return Sum(False, (str(error), error))


def fail(failure: Any) -> NoReturn:
    raise failure if isinstance(failure, Exception) else Fault(display(failure))


def unhandled(operation: Any) -> NoReturn:
    raise Fault(f"unhandled operation #{operation}")


def integer(operation: str, value: Any) -> int:
    if type(value) is not int:
        raise mismatch(operation, "an integer", value)
    return value


def not_integers(operation: str, left: Any, right: Any) -> NoReturn:
    raise mismatch(operation, "an integer", right if type(left) is int else left)


def add(left: Any, right: Any) -> int:
    return left + right if type(left) is int is type(right) else not_integers("+", left, right)


def subtract(left: Any, right: Any) -> int:
    return left - right if type(left) is int is type(right) else not_integers("-", left, right)


def multiply(left: Any, right: Any) -> int:
    return left * right if type(left) is int is type(right) else not_integers("*", left, right)


def less(left: Any, right: Any) -> bool:
    return left < right if type(left) is int is type(right) else not_integers("<", left, right)


def at_most(left: Any, right: Any) -> bool:
    return left <= right if type(left) is int is type(right) else not_integers("<=", left, right)


def greater(left: Any, right: Any) -> bool:
    return left > right if type(left) is int is type(right) else not_integers(">", left, right)


def at_least(left: Any, right: Any) -> bool:
    return left >= right if type(left) is int is type(right) else not_integers(">=", left, right)


def truth(value: Any) -> bool:
    if type(value) is not bool:
        raise mismatch("a condition", "true or false", value)
    return value


def divisor(operation: str, value: Any) -> int:
    if integer(operation, value) == 0:
        raise Fault("division by zero")
    return int(value)


def divide(left: Any, right: Any) -> int:
    return integer("/", left) // divisor("/", right)


def modulo(left: Any, right: Any) -> int:
    return integer("mod", left) % divisor("mod", right)


def negate(value: Any) -> bool:
    if type(value) is not bool:
        raise mismatch("not", "true or false", value)
    return not value


def first(value: Any) -> Any:
    if type(value) is not tuple or len(value) != 2:
        raise mismatch("fst", "a pair", value)
    return value[0]


def second(value: Any) -> Any:
    if type(value) is not tuple or len(value) != 2:
        raise mismatch("snd", "a pair", value)
    return value[1]


def pair(left: Any, right: Any) -> tuple[Any, Any]:
    return left, right


def inject_left(value: Any) -> Sum:
    return Sum(True, value)


def inject_right(value: Any) -> Sum:
    return Sum(False, value)


def injection(value: Any) -> Sum:
    if type(value) is not Sum:
        raise mismatch("case", "an inl or an inr", value)
    return value


def is_left(either: Any) -> bool:
    return injection(either).is_left


def payload(either: Any) -> Any:
    return injection(either).value


def cons(item: Any, rest: Any) -> List:
    if type(rest) is not List:
        raise mismatch("::", "a list on its right", rest)
    return List(item, rest)


def head(value: Any) -> Any:
    if type(value) is not List or value is NIL:
        raise mismatch("hd", "a list that is not empty", value)
    return value.head


def tail(value: Any) -> Any:
    if type(value) is not List or value is NIL:
        raise mismatch("tl", "a list that is not empty", value)
    return value.tail


def is_null(value: Any) -> bool:
    if type(value) is not List:
        raise mismatch("null", "a list", value)
    return value is NIL


def new_cell(value: Any) -> list[Any]:
    return [value]


def get_cell(cell: Any) -> Any:
    if type(cell) is not list:
        raise mismatch("this", "a cell", cell)
    return cell[0]


def set_cell(cell: Any, value: Any) -> tuple[()]:
    get_cell(cell)
    cell[0] = value
    return ()


def write(value: Any) -> tuple[()]:
    print(display(value))
    return ()
