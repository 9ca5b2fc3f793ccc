"""What each standard primitive does. A script gets a copy of those that it needs."""

from typing import Any, NoReturn

from twolevel.values import (
    NIL,
    Failure,
    List,
    Sum,
    Variant,
    abridged,
    display,
    equal,
    fields_of,
    injection,
    mismatch,
    tag_of,
)


def unequal(left: Any, right: Any) -> bool:
    return not equal(left, right)


def concatenate(left: Any, right: Any) -> str:
    for value in left, right:
        if type(value) is not str:
            raise mismatch("^", "a string", value)
    return f"{left}{right}"


def integer(operation: str, value: Any) -> int:
    if type(value) is not int:
        raise mismatch(operation, "an integer", value, Failure)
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


def divisor(operation: str, value: Any) -> int:
    if integer(operation, value) == 0:
        raise Failure("division by zero")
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
        raise mismatch("hd", "a list that is not empty", value, Failure)
    return value.head


def tail(value: Any) -> Any:
    if type(value) is not List or value is NIL:
        raise mismatch("tl", "a list that is not empty", value, Failure)
    return value.tail


def is_null(value: Any) -> bool:
    if type(value) is not List:
        raise mismatch("null", "a list", value)
    return value is NIL


def variant(tag: str, *fields: Any) -> Variant:
    return Variant(tag, fields)


def has_tag(tag: str, value: Any) -> bool:
    return tag_of(value) == tag


def variant_tag(value: Any) -> str:
    return value.tag if type(value) is Variant else ""


def field_of(tag: str, index: int, value: Any) -> Any:
    if tag_of(value) != tag:
        raise mismatch("a projection", f"a value that {tag.rsplit('/', 2)[0]} made", value)
    return fields_of(value)[index]


def unmatched(value: Any) -> NoReturn:
    raise Failure(f"no arm of the case fits {abridged(value)}")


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
