"""The adapters of `twolevel/operators/arguments.py`, in compiled code. Each is a direct function."""

from types import MethodType
from typing import Any

from twolevel.operators.arguments import SPREAD, Signature
from twolevel.runtime.boundary import call_value, function_classes
from twolevel.runtime.control import arity_of, postpone, thread


def adapted(function: Any, named: int, rest: str, defaults: Any) -> Any:
    direct_class, _ = function_classes(thread.run.module.link)
    return direct_class.of(MethodType(call_adapted, (function, named, rest, tuple(defaults))))


def spread_into(function: Any, named: int) -> Any:
    return adapted(function, named, SPREAD, ())


def call_adapted(adapter: tuple[Any, ...], depth: int, *arguments: Any) -> Any:
    function, named, rest, defaults = adapter
    arity = None if rest == SPREAD else arity_of(function.entry, function.in_cps)
    fitted = Signature(named, rest, defaults).fitted(arguments, arity)
    if depth < 1:
        return postpone(call_value, thread.run.module, function, *fitted)
    return call_value(depth - 1, thread.run.module, function, *fitted)
