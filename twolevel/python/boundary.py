"""Values between compiled code and ordinary Python. A script gets a copy of this too, if it needs one."""

from collections.abc import Callable
from functools import partial
from typing import Any

from twolevel.python.runtime import Failure, Module, check_call, divert, handler_of, performing, trampoline
from twolevel.values import NIL, Fault, List, Sum, make_list

PLAIN = frozenset([int, bool, str, float])


class Exported:
    """A compiled function, as Python calls it. `data` says whether lists and None are converted too."""

    __slots__ = ("boundary", "data", "function")

    def __init__(self, boundary: "Boundary", function: Any, data: bool) -> None:
        self.boundary = boundary
        self.function = function
        self.data = data

    def __call__(self, *arguments: Any) -> Any:
        boundary = self.boundary
        given = tuple([boundary.inward(each, self.data) for each in arguments])
        return boundary.outward(boundary.call(self.function, given), self.data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Exported) and other.function is self.function

    def __hash__(self) -> int:
        return hash(self.function)

    def __repr__(self) -> str:
        return "<function>"


class Boundary:
    """`error` makes, of a message and a position, what a Python caller gets when the program fails."""

    def __init__(self, module: Module, error: Callable[[str, Any], Exception] = Failure) -> None:
        self.module = module
        self.error = error

    def call(self, function: Any, arguments: tuple[Any, ...], fresh: bool = False) -> Any:
        try:
            return trampoline(self.module, checked, (function, *arguments), fresh)
        except Failure as failure:
            raise self.error(*failure.args) from None

    def imported(self, function: Any, data: bool) -> Any:
        if type(function) is Exported and function.boundary is self:
            return function.function

        def adapted(depth: int, *arguments: Any) -> Any:
            try:
                return self.inward(function(*[self.outward(each, data) for each in arguments]), data)
            except Exception as error:
                if handler_of("error")[2] is None:
                    raise
                return divert(performing, "error", str(error))

        adapted.original = function  # type: ignore[attr-defined]
        return adapted

    def exported(self, function: Any, data: bool) -> Any:
        return function.original if hasattr(function, "original") else Exported(self, function, data)

    def inward(self, value: Any, data: bool = True) -> Any:
        return value if type(value) in PLAIN else converted(value, partial(self.imported, data=data), data)

    def outward(self, value: Any, data: bool = True) -> Any:
        return value if type(value) in PLAIN else converted(value, partial(self.exported, data=data), False)

    def primitive(self, implementation: Callable[..., Any], *operands: Any) -> Any:
        """It gets and gives the program's own data; only functions are converted."""
        return self.inward(implementation(*[self.outward(each, False) for each in operands]), False)


def checked(depth: int, function: Any, *arguments: Any) -> Any:
    check_call(function, 1, len(arguments))
    return function(depth, *arguments)


def parts_of(value: Any, lists: bool) -> Any:
    if type(value) is List and value is not NIL:
        return value.head, value.tail
    if type(value) is Sum:
        return (value.value,)
    return value if (type(value) is tuple and len(value) == 2) or (lists and type(value) is list) else None


def converted(whole: Any, adapt: Callable[[Any], Any], lists: bool) -> Any:
    """With `lists`, also Python's lists and None. What is shared is converted once, and only if it changes."""
    done: dict[int, Any] = {}
    begun: set[int] = set()
    stack = [(whole, False)]
    while stack:
        value, finishing = stack.pop()
        parts = parts_of(value, lists)
        if finishing:
            new = [done.get(id(part), part) for part in parts]
            if type(value) is list:
                done[id(value)] = make_list(new)
            elif any(a is not b for a, b in zip(new, parts, strict=True)):
                done[id(value)] = (
                    List(*new)
                    if type(value) is List
                    else Sum(value.is_left, *new)
                    if type(value) is Sum
                    else tuple(new)
                )
            else:
                done[id(value)] = value
        elif id(value) in done:
            continue
        elif parts is None:
            done[id(value)] = () if value is None and lists else adapt(value) if callable(value) else value
        elif id(value) in begun:
            raise Fault("a Python list that contains itself cannot be converted")
        else:
            begun.add(id(value))
            stack += (value, True), *[(part, False) for part in parts if type(part) not in PLAIN]
    return done[id(whole)]
