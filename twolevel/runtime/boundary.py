"""Where compiled code meets ordinary Python.

A function that may leave compiled code is an object that Python can call as it is. So nothing is wrapped or searched
on the way out, and a function is one object on both sides. On the way in, Python's lists and None are converted,
except that a primitive deals in the program's own values.
"""

from types import MethodType
from typing import Any, ClassVar, Self, TypeGuard

from twolevel.errors import EvaluationError, LimitError, Position
from twolevel.runtime.control import (
    CALLBACK,
    Code,
    Run,
    as_direct,
    call_as_direct,
    check_call,
    divert,
    postpone,
    thread,
    without_adapters,
)
from twolevel.runtime.failures import with_stack
from twolevel.runtime.handlers import raising, resumer_of_errors
from twolevel.runtime.limits import meter_for
from twolevel.runtime.module import Link, Module, module_of
from twolevel.runtime.running import run_direct
from twolevel.stacks import StackEntry
from twolevel.values import Failure, Fault, Sum, make_list, mismatch

ATOMIC = frozenset([int, bool, str, float])


class CompiledFunction:
    """A function of the program, where Python can see it. `entry` is its code.

    Each link has its own subclass for each style. Compiled code makes one with no `__init__`.
    """

    __slots__ = ("__weakref__", "entry", "made_in")
    link: ClassVar[Link]
    in_cps: ClassVar[bool]
    entry: Code
    made_in: Run  # only set where it matters: in a program that shifts, and by `of`

    @classmethod
    def of(cls, code: Code) -> Self:
        """For a continuation, or an adapter."""
        function = cls()
        function.entry = code
        function.made_in = thread.run
        return function

    @property
    def module(self) -> Module:
        return self.link.module or module_of(code_of(self)) or self.made_in.module

    def __call__(self, *arguments: Any) -> Any:
        module = self.module
        caller = waiting_run(module.link)
        if caller:
            converts = caller.in_binding or not module.shares
        else:
            converts = code_of(self).__name__ not in module.unconverted
        if converts:
            arguments = tuple([inward(module, each) for each in arguments])
        # On another thread, it is taken for a callback for as long as the run that made it is under way.
        is_callback = caller or (hasattr(self, "made_in") and not self.made_in.is_over)
        delimiters = (CALLBACK, None, None, caller) if is_callback else None
        return run_direct(
            Run(module, delimiters, meter_for(module.limits, caller)), call_checked, direct_entry(self), *arguments
        )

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


def code_of(function: CompiledFunction) -> Code:
    """Behind every adapter."""
    code = without_adapters(function.entry)
    while type(adapter := getattr(code, "__self__", None)) is tuple and isinstance(adapter[0], CompiledFunction):
        code = without_adapters(adapter[0].entry)
    return code


def definition_of(function: CompiledFunction) -> StackEntry:
    module = function.module
    site = module.source_map.lines.get(code_of(function).__name__, {}).get(0)
    return next(iter(module.entries(site[0] if site else None)), StackEntry(None, None))


def direct_entry(function: CompiledFunction) -> Code:
    return as_direct(function.entry) if function.in_cps else function.entry


def function_classes(link: Link) -> tuple[type[CompiledFunction], ...]:
    """Of its direct functions, and of those in CPS."""
    if link.classes is None:
        attributes = [{"__slots__": (), "link": link, "in_cps": in_cps} for in_cps in (False, True)]
        link.classes = tuple([type("Function", (CompiledFunction,), each) for each in attributes])
    return tuple(link.classes)


def shared_link() -> Link:
    link = Link()
    function_classes(link)  # now, before two threads can ask at once
    return link


LINKED = shared_link()
LINKED_AND_COUNTED = shared_link()


def is_own(module: Module, value: object) -> TypeGuard[CompiledFunction]:
    return isinstance(value, CompiledFunction) and value.link is module.link


def waiting_run(link: Link) -> Run | None:
    """The innermost run of the program on this thread."""
    run: Run | None = thread.run
    while run and run.module.link is not link:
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
    if module.is_linked and isinstance(function, CompiledFunction) and function.link.module is None:
        raise LimitError("linked units must all count their steps, or none; give each max_steps or pause_every")
    converts = not module.shares or is_imported(module, function)
    try:
        run.in_binding = converts
        result = function(*arguments)
        return converted(module, result) if converts else result
    except Exception as error:
        if not (module.resumes_errors and resumer_of_errors(run)):
            raise
        return divert(raising, with_stack(error, run))
    finally:
        run.in_binding = False


def unknown(function: Any) -> Code:
    """What compiled code calls in its place."""
    if isinstance(function, CompiledFunction) and function.in_cps and function.link is thread.run.module.link:
        return MethodType(call_as_direct, function.entry)
    if function is None:
        raise mismatch("a call", "a function", function)
    return MethodType(call_unknown, function)


def call_value(depth: int, module: Module, function: Any, *arguments: Any) -> Any:
    """Call any value that Python can see."""
    if is_own(module, function):
        return call_checked(depth, direct_entry(function), *arguments)
    return call_unknown(function, depth, *arguments)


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
        module.link.imported[id(function)] = function
    except TypeError:
        module.link.imported_for_good[id(function)] = function


def is_imported(module: Module, function: Any) -> bool:
    return id(function) in module.link.imported or id(function) in module.link.imported_for_good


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
