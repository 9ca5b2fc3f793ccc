"""Lox's values, and the primitives on them.

A number is a float, a string a str, and nil is None. The booleans are not Python's, which would do arithmetic. So
Python's own operators and attributes fail exactly where Lox's do, and a check costs nothing until it fails. The node
at the position of the failure then says what went wrong.
"""

import math
import operator
import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn

from transforms.python import Forkable, ForkableClass
from twolevel import Const, Prim, Primitive, Term


class Special:
    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text

    def __reduce__(self) -> str:
        """There is one of each, so a pickle holds its name."""
        return self.text.upper()


TRUE, FALSE = Special("true"), Special("false")
UNDEFINED = Special("undefined")  # in a global, before its declaration has run


class Instance(Forkable):
    """Each class of Lox is a subclass. Its methods and its instances' fields are attributes, named by `attribute`."""


class Function(Forkable):
    """A function, a bound method or a class. Its code is in an attribute that is named for its arity, by `entry`."""

    __slots__ = ("instances", "text")
    arity: int
    text: str
    instances: type[Instance]  # only if it is a class


class Method(Forkable):
    """A method that has no `this` yet. Its code takes that first, and is under `entry` too.

    `bind` makes a function of it for an instance. The `construct` of an initializer makes one for a class.
    """

    arity: int


class Globals(Forkable):
    """Those of linked units, as attributes that `attribute` names. `sources` has each unit's text, by its name."""

    def __init__(self) -> None:
        self.sources: dict[str, str] = {}


class LoadError(Exception):
    """What `load` raises for a file that cannot be read or compiled. Its argument is the message."""


class Thrown(Exception):
    """What `throw` raises. Its argument is a value of Lox."""


def attribute(name: str) -> str:
    return "lox_" + name


def entry(arity: int) -> str:
    return f"call{arity}"


@cache
def function_class(arity: int) -> type:
    return type(f"Function{arity}", (Function,), {"__slots__": (entry(arity),), "arity": arity})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        """How `pickle` finds a function's class."""
        if not re.fullmatch(r"Function[0-9]+", name):
            raise AttributeError(name)
        return function_class(int(name.removeprefix("Function")))


def show(value: Any) -> str:
    if type(value) is float:
        return repr(value).removesuffix(".0").replace("inf", "Infinity").replace("nan", "NaN")
    if isinstance(value, Instance):
        return f"{type(value).__name__} instance"
    if isinstance(value, Function | Special):
        return value.text
    return "nil" if value is None else str(value)


def write(value: Any) -> None:
    print(show(value))


def is_truthy(value: Any) -> bool:
    return value is not None and value is not FALSE


def is_method(value: Any) -> bool:
    return type(value) is Method


def divide(left: Any, right: Any) -> Any:
    return left / right if right else left * math.copysign(math.inf, right)


def undefined() -> NoReturn:
    raise NameError


def defined(value: Any) -> Any:
    return value if value is not UNDEFINED else undefined()


def subclass(name: str, base: type) -> type:
    return ForkableClass(name, (base,), {})


def method(arity: int, code: Any, bind: Any, construct: Any) -> Method:
    made = Method()
    for name, value in {"arity": arity, entry(arity): code, "bind": bind, "construct": construct}.items():
        setattr(made, name, value)  # `vars` would make a real dict, which CPython then reads more slowly
    return made


def nil_for_unit(value: Any) -> Any:
    """Python's None comes into a program as unit."""
    return None if value == () else value


def primitive(function: Callable[..., Any], arity: int, result: type | None = None) -> Callable[..., Term]:
    """A function from the terms for the operands to the term for the call."""
    declared = Primitive(function.__name__, arity, function, result=result, inline=True)
    return lambda *operands: Prim(declared, operands)


ARITHMETIC = {
    "+": primitive(operator.add, 2),
    "-": primitive(operator.sub, 2, float),
    "*": primitive(operator.mul, 2, float),
    "/": primitive(divide, 2, float),
}
COMPARISONS = {
    "<": primitive(operator.lt, 2, bool),
    "<=": primitive(operator.le, 2, bool),
    ">": primitive(operator.gt, 2, bool),
    ">=": primitive(operator.ge, 2, bool),
    "==": primitive(operator.eq, 2, bool),
    "!=": primitive(operator.ne, 2, bool),
}
DIVIDE_BY_NONZERO = primitive(operator.truediv, 2, float)
NEGATE, REQUIRE_NUMBER = primitive(operator.neg, 1, float), primitive(operator.pos, 1, float)
IS_TRUTHY, IS_METHOD = primitive(is_truthy, 1, bool), primitive(is_method, 1, bool)
HAS_ATTRIBUTE = primitive(hasattr, 2, bool)
NEW, SUBCLASS = primitive(operator.call, 1), primitive(subclass, 2)
DEFINED, WRITE = primitive(defined, 1), primitive(write, 1)
SET_ITEM = primitive(operator.setitem, 3)
METHOD = primitive(method, 4)
THROWN = primitive(Thrown, 1)
NIL_FOR_UNIT = primitive(nil_for_unit, 1)
_GET, _SET = primitive(getattr, 2), primitive(setattr, 3)


def get(whole: Term, name: str) -> Term:
    return _GET(whole, Const(name))


def put(whole: Term, name: str, value: Term) -> Term:
    return _SET(whole, Const(name), value)
