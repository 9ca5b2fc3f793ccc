"""Run compiled code in this process, and pass values between it and ordinary Python."""

from collections.abc import Callable, Mapping
from typing import Any

from twolevel import values
from twolevel.errors import EvaluationError, Position
from twolevel.python import runtime
from twolevel.python.generator import ENTRY, Generator
from twolevel.python.script import RESERVED, text_of
from twolevel.term import Term
from twolevel.traversal import Task, each, run


def load(program: Term, bindings: Mapping[str, Any]) -> Callable[..., Any]:
    generator = Generator(RESERVED, {name: _inward(value) for name, value in bindings.items()}, standalone=False)
    code = compile(text_of(generator.module(program)), "<twolevel>", "exec")
    namespace = {**vars(values), **vars(runtime), **generator.foreign}
    exec(code, namespace)
    start = _as_python(namespace[ENTRY])

    def call(*arguments: Any) -> Any:
        value = start()
        if arguments and not callable(value):
            raise EvaluationError(str(values.mismatch("a call", "a function", value)))
        return value(*arguments) if arguments else value

    return call


def _as_python(compiled: Any) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return _outward(runtime.trampoline(compiled, runtime.finish, *map(_inward, arguments)))
        except runtime.Failure as failure:
            message, where = failure.args
            raise EvaluationError(message, where and Position(*where)) from None

    return call


def _as_compiled(function: Callable[..., Any]) -> Any:
    return lambda k, *arguments: (k, (_inward(function(*map(_outward, arguments))),), None)


def _inward(value: Any) -> Any:
    return run(_convert(value, _as_compiled))


def _outward(value: Any) -> Any:
    return run(_convert(value, _as_python))


def _convert(value: Any, adapt: Callable[[Any], Any]) -> Task[Any]:
    def convert(part: Any) -> Any:
        return part if type(part) is int else _convert(part, adapt)

    if type(value) is tuple and len(value) == 2:
        return tuple((yield each(convert, value)))
    if type(value) in (list, values.List):
        return values.make_list((yield each(convert, value)))
    if type(value) is values.Sum:
        return values.Sum(value.is_left, (yield convert(value.value)))
    return () if value is None else adapt(value) if callable(value) else value
