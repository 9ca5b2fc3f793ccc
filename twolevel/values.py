"""Run-time values: what they are, and how they print, compare, pickle and fail.

Integers, booleans and strings are Python's; unit is `()` and a pair is a tuple of two.
The Python back end copies definitions from here into its output, so only the standard library is used.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NoReturn


class Fault(Exception):
    """A primitive was given what it cannot take. Whoever called it knows the position."""


class Failure(Fault):
    """A fault that an `#error` clause takes. Any other, such as a wrong call, goes only to a `Try`."""


class PerformedError(Failure):
    """`#error` itself, with its argument. Most are caught, so the message is made late."""

    def __str__(self) -> str:
        return f"unhandled operation #{ERROR} {abridged(self.args[0])}"


ERROR = "error"  # the operation that a primitive performs when it fails

# No text can spell a lone surrogate, so no program has other operations of these names.
RAISE = "\ud800raise"  # raises its argument. A clause for it takes any `Exception`
UNWIND = "\ud800unwind"  # a clause for it takes any exit from the body; to perform it is to go on with that exit
RESERVED = {RAISE: "%raise", UNWIND: "%unwind"}  # as they are written
PREEMPT = "\ud800preempt"  # a pause that only the back end performs
FAILURES = (ERROR, RAISE, UNWIND)  # if nothing handles one of these, the program does not pause

CANNOT_CROSS = "a continuation cannot take in a call from Python, come back into one, or leave its thread"


class Data:
    __slots__ = ()

    def __repr__(self) -> str:
        return show_value(self)

    def __eq__(self, other: object) -> bool:
        return equal(self, other, twins=True)

    def __hash__(self) -> int:
        return hash(tuple(outline(self)))

    def __reduce__(self) -> tuple[object, ...]:
        return (make_list, ((),)) if self is NIL else (from_table, (as_table(self),))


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


NIL = List(None, None)


class Sum(Data):
    """`inl value` or `inr value`."""

    __slots__ = ("is_left", "value")

    def __init__(self, is_left: bool, value: Any) -> None:
        self.is_left = is_left
        self.value = value


class Variant(Data):
    """A value of a declared type. `name` is its constructor's, and `tag` tells that from any other of the name.

    In a `match` statement it is `Variant(name, fields)`.
    """

    __slots__ = ("fields", "tag")
    __match_args__ = ("name", "fields")

    def __init__(self, tag: str, fields: tuple[Any, ...]) -> None:
        self.tag = tag
        self.fields = fields

    @property
    def name(self) -> str:
        """The name of its constructor."""
        return parts_of_tag(self.tag)[0]


def make_tag(type_key: str, name: str, arity: int) -> str:
    return f"{name}/{arity}/{type_key.replace('%', '%25').replace('/', '%2f')}"


def parts_of_tag(tag: str) -> tuple[str, int]:
    """The constructor's name, and its arity."""
    name, arity, _ = tag.rsplit("/", 2)
    return name, int(arity)


def tag_of(value: Any) -> str | None:
    """That of the constructor that made it."""
    kind = type(value)
    if kind is Variant:
        return str(value.tag)
    if kind is Sum:
        return "inl" if value.is_left else "inr"
    if kind is tuple:
        return "," if len(value) == 2 else None
    return "::" if kind is List and value is not NIL else None


def fields_of(value: Any) -> tuple[Any, ...]:
    """What its constructor was given. It must have a tag."""
    kind = type(value)
    if kind is List:
        return value.head, value.tail
    if kind is Sum:
        return (value.value,)
    fields: tuple[Any, ...] = value.fields if kind is Variant else value
    return fields


def construct(tag: str, fields: Sequence[Any]) -> Any:
    if tag in ("inl", "inr"):
        return Sum(tag == "inl", *fields)
    if tag == ",":
        return tuple(fields)
    return List(*fields) if tag == "::" else Variant(tag, tuple(fields))


def as_table(whole: Any) -> list[tuple[str | None, Any]]:
    """A row for each part, after those for its fields, so that `pickle` has nothing to recur into."""
    rows: list[tuple[str | None, Any]] = []
    numbers: dict[int, int] = {}
    stack = [whole]
    while stack:
        value = stack.pop()
        tag = tag_of(value)
        if tag and (waiting := [each for each in fields_of(value) if id(each) not in numbers]):
            stack += value, *waiting
        elif id(value) not in numbers:
            numbers[id(value)] = len(rows)
            rows.append((tag, [numbers[id(each)] for each in fields_of(value)] if tag else value))
    return rows


def from_table(rows: list[tuple[str | None, Any]]) -> Any:
    built: list[Any] = []
    for tag, held in rows:
        built.append(construct(tag, [built[number] for number in held]) if tag else held)
    return built[-1]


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
    if value is NIL:
        return "nil"
    return "<function>" if callable(value) else repr(value)


def variant_parts(value: Variant) -> list[Any]:
    """For `show_value`."""
    name = value.name if value.name.replace("'", "_").isidentifier() else f"`{show_atom(value.name)[1:-1]}`"
    if len(value.fields) < 2:
        return [name, *[part for each in value.fields for part in (" ", (each, 2))]]
    listed = [part for each in value.fields for part in (", ", (each, 0))]
    return [name, " (", *listed[1:], ")"]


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
            parts = ["(", (value[0], 0), ", ", (value[1], 0), ")"]
            binding = 2
        elif type(value) is List and value is not NIL:
            parts = [(value.head, 1), " :: ", (value.tail, 0)]
            binding = 0
        elif type(value) is Sum:
            parts = ["inl " if value.is_left else "inr ", (value.value, 2)]
            binding = 1
        elif type(value) is Variant:
            parts = variant_parts(value)
            binding = 1 if value.fields else 2
        else:
            parts = [show_atom(value)]
            binding = 1 if type(value) is int and value < 0 else 2
        stack += reversed(["(", *parts, ")"] if binding < tightness else parts)
    return "".join(text)


def display(value: Any) -> str:
    """What `print` writes: a string as it is, anything else in the notation."""
    return value if type(value) is str else show_value(value)


def abridged(value: Any) -> str:
    text = show_value(value, limit=200)
    return text if len(text) <= 60 else text[:57] + "..."


def mismatch(operation: str, expected: str, value: Any, kind: type[Fault] = Fault) -> Fault:
    return kind(f"{operation} needs {expected}, not {abridged(value)}")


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
        elif kind is Variant:
            if left.tag != right.tag:
                return False
            stack += zip(reversed(left.fields), reversed(right.fields), strict=True)
        elif left != right:
            return False
    return True


def functions_in(whole: Any, seen: dict[int, Any] | None = None) -> Iterator[Any]:
    """The functions that data holds, however deeply. It skips what `seen` has, by id, and adds the rest."""
    seen = {} if seen is None else seen
    stack = [whole]
    while stack:
        value = stack.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if tag_of(value):
            stack += fields_of(value)
        elif callable(value):
            yield value


def outline(whole: Any) -> Iterator[Any]:
    """Tags and hashes, in order. Equal values have equal outlines."""
    stack = [whole]
    while stack:
        value = stack.pop()
        value = make_list(value) if isinstance(value, list) else value
        if type(value) is tuple:
            stack += value
        elif tag := tag_of(value):
            yield tag
            stack += fields_of(value)
        elif value is not NIL:
            try:
                yield hash(value)
            except TypeError:
                yield None


def is_deep(whole: tuple[Any, ...]) -> bool:
    """Whether it has too many tuples inside one another for Python to show."""
    level = [whole]
    for _ in range(100):
        level = list({id(part): part for each in level for part in each if type(part) is tuple}.values())
    return bool(level)


def is_constant(value: Any) -> bool:
    """Whether the notation has a literal for it."""
    kind = type(value)
    return (
        kind in (int, bool, str) or value is NIL or (kind is tuple and not value) or (kind is float and value == value)
    )


def switch_key(value: Any) -> Any:
    """Equal for a constant and a value if a switch takes the constant's branch. For data, it is its tag."""
    return (type(value), value) if is_constant(value) else tag_of(value)


def attempt(operation: Callable[..., Any], *operands: Any) -> Sum:
    """`inl` the result, or what `failed` gives."""
    try:
        return Sum(True, operation(*operands))
    except Exception as error:
        return failed(error)


def failed(error: Exception) -> Sum:
    """`inr` a pair of the message, and the failure for `fail`."""
    return Sum(False, (error_argument(error), error))


def guard(operation: Callable[..., Any], *operands: Any) -> Sum:
    """`inl` the result, or `inr` whatever it raises."""
    try:
        return Sum(True, operation(*operands))
    except BaseException as error:
        return Sum(False, error)


def error_argument(error: Exception) -> Any:
    """What an `#error` clause is given for it. That stays the same when it becomes an `EvaluationError`."""
    if type(error) is PerformedError:
        return error.args[0]
    return vars(error)["error_argument"] if "error_argument" in vars(error) else str(error)


def exception_of(failure: Any) -> BaseException:
    return failure if isinstance(failure, BaseException) else Fault(display(failure))


def fail(failure: Any) -> NoReturn:
    raise exception_of(failure)


def unhandled_fault(operation: str, argument: Any) -> Fault:
    return PerformedError(argument) if operation == ERROR else Fault(f"unhandled operation #{operation}")


def unhandled(request: Any) -> NoReturn:
    """Of an operation's name; or of a pair of that and its argument."""
    raise unhandled_fault(*request) if tag_of(request) == "," else Fault(f"unhandled operation #{request}")


def truth(value: Any) -> bool:
    if type(value) is not bool:
        raise mismatch("a condition", "true or false", value)
    return value


def injection(value: Any) -> Sum:
    if type(value) is not Sum:
        raise mismatch("case", "an inl or an inr", value)
    return value


def packed(arguments: Sequence[Any]) -> Any:
    """The one value that a continuation gets: unit for no argument, and a tuple for several."""
    *firsts, result = arguments or [()]
    for each in reversed(firsts):
        result = each, result
    return result
