"""Where compiled code meets ordinary Python.

A function that may leave compiled code is an object that Python can call as it is. So nothing is wrapped or searched
on the way out, and a function is one object on both sides. On the way in, Python's lists and None are converted,
except that a primitive deals in the program's own values.
"""

from types import MethodType
from typing import Any, ClassVar, Self, TypeGuard

from twolevel.errors import EvaluationError, Position
from twolevel.runtime.control import (
    CALLBACK,
    Code,
    Run,
    as_direct,
    call_as_direct,
    check_call,
    divert,
    postpone,
    raising,
    thread,
    without_adapters,
)
from twolevel.runtime.failures import with_stack
from twolevel.runtime.module import Module
from twolevel.runtime.running import run_direct
from twolevel.stacks import StackEntry
from twolevel.values import Failure, Fault, Sum, functions_in, make_list, mismatch

ATOMIC = frozenset([int, bool, str, float])


class CompiledFunction:
    """A function of the program, where Python can see it. `entry` is its code.

    Each module has its own subclass for each style. Compiled code makes one with no `__init__`, so the two marks start
    out unset.
    """

    __slots__ = ("__weakref__", "entry", "was_argument", "was_result")
    module: ClassVar[Module]
    in_cps: ClassVar[bool]
    entry: Code
    was_argument: bool  # of a Python function whose result is converted
    was_result: bool  # of a call from Python, so that a later call of it is not a callback

    @classmethod
    def of(cls, code: Code) -> Self:
        function = cls()
        function.entry = code
        return function

    def __call__(self, *arguments: Any) -> Any:
        module = self.module
        caller = waiting_run(module)
        was_result = hasattr(self, "was_result")
        converts = caller.in_binding if caller else was_result or hasattr(self, "was_argument")
        if converts or not module.shares:
            arguments = tuple([inward(module, each) for each in arguments])
        if caller or (module.calls_python and module.runs and not was_result):
            return run_direct(module, (CALLBACK, None, None, caller), call_checked, direct_entry(self), *arguments)
        return outward(module, run_direct(module, None, call_checked, direct_entry(self), *arguments))

    def __repr__(self) -> str:
        return "<function>"

    @property
    def __name__(self) -> str:
        """Its name in the source."""
        return definition_of(self).function or "<function>"

    @property
    def position(self) -> Position | None:
        """Where it is in the source."""
        return definition_of(self).position


def definition_of(function: CompiledFunction) -> StackEntry:
    code = without_adapters(function.entry)
    source_map = function.module.source_map
    site = source_map.lines.get(code.__name__, {}).get(0)
    return next(iter(source_map.entries(site[0] if site else None)), StackEntry(None, None))


def direct_entry(function: CompiledFunction) -> Code:
    return as_direct(function.entry) if function.in_cps else function.entry


def function_class(module: Module, in_cps: bool) -> type:
    return type("Function", (CompiledFunction,), {"__slots__": (), "module": module, "in_cps": in_cps})


def is_own(module: Module, value: object) -> TypeGuard[CompiledFunction]:
    return isinstance(value, CompiledFunction) and value.module is module


def waiting_run(module: Module) -> Run | None:
    """The innermost run of the module on this thread."""
    run: Run | None = thread.run
    while run and run.module is not module:
        run = run.outer
    return run


def call_checked(depth: int, function: Code, *arguments: Any) -> Any:
    check_call(function, 1, len(arguments))
    return function(depth, *arguments)


def call_unknown(function: Any, depth: int, *arguments: Any) -> Any:
    """The rest of a call of a value that Python can see: it is out of depth, or the value is Python's own."""
    run = thread.run
    module = run.module
    if is_own(module, function):
        return postpone(direct_entry(function), *arguments)
    if not callable(function):
        raise mismatch("a call", "a function", function)
    converts = not module.shares or is_imported(module, function)
    for argument in arguments if converts else ():
        if is_own(module, argument):
            argument.was_argument = True
    try:
        run.in_binding = converts
        result = function(*arguments)
        return converted(module, result) if converts else result
    except Exception as error:
        if not module.resumes_errors:
            raise
        return divert(raising, with_stack(error, run))
    finally:
        run.in_binding = False


def unknown(function: Any) -> Code:
    """What compiled code calls in its place."""
    if isinstance(function, CompiledFunction) and function.in_cps and function.module is thread.run.module:
        return MethodType(call_as_direct, function.entry)
    if function is None:
        raise mismatch("a call", "a function", function)
    return MethodType(call_unknown, function)


def call_value(depth: int, module: Module, function: Any, *arguments: Any) -> Any:
    """Call any value that Python can see."""
    if is_own(module, function):
        return call_checked(depth, direct_entry(function), *arguments)
    return call_unknown(function, depth, *arguments)


def outward(module: Module, result: Any, seen: dict[int, Any] | None = None) -> Any:
    """The result of a call from Python. Only a module that has callbacks needs to tell its results from those."""
    if module.calls_python and type(result) not in ATOMIC:
        for function in functions_in(result, seen):
            if is_own(module, function):
                function.was_result = True
    return result


def inward(module: Module, value: Any) -> Any:
    """As `converted`, for a caller in Python."""
    try:
        return converted(module, value)
    except Fault as fault:
        raise EvaluationError(str(fault)) from None


def convertible_parts(value: Any) -> Any:
    """A linked list is the program's own already, so a list is converted only once."""
    if type(value) is Sum:
        return (value.value,)
    return value if type(value) is list or (type(value) is tuple and len(value) == 2) else None


def rebuilt(value: Any, parts: list[Any]) -> Any:
    if type(value) is list:
        return make_list(parts)
    if all(new is old for new, old in zip(parts, convertible_parts(value), strict=True)):
        return value
    return Sum(value.is_left, *parts) if type(value) is Sum else tuple(parts)


def note_import(module: Module, function: Any) -> None:
    try:
        module.imported[id(function)] = function
    except TypeError:
        module.imported_for_good[id(function)] = function


def is_imported(module: Module, function: Any) -> bool:
    return id(function) in module.imported or id(function) in module.imported_for_good


def converted(module: Module, whole: Any) -> Any:
    """With linked lists for Python's, and `()` for None. What is shared is converted once, and only if it changes."""
    if type(whole) in ATOMIC:
        return whole
    done: dict[int, Any] = {}
    begun: set[int] = set()
    stack = [(whole, False)]
    while stack:
        value, finishing = stack.pop()
        parts = convertible_parts(value)
        if finishing:
            done[id(value)] = rebuilt(value, [done.get(id(part), part) for part in parts])
        elif id(value) in done:
            continue
        elif parts is None:
            done[id(value)] = () if value is None else value
            if module.shares and callable(value):
                note_import(module, value)
        elif id(value) in begun:
            raise Failure("a Python list that contains itself cannot be converted")
        else:
            begun.add(id(value))
            stack += (value, True), *[(part, False) for part in parts if type(part) not in ATOMIC]
    return done[id(whole)]
