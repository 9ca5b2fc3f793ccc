"""What a user holds: the function that starts a program, and the `Done` or `Paused` that each step of it gives."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn, final

from transforms.ir.graph.editing import Graph
from transforms.python.pausing.closing import close
from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forking import fork
from transforms.python.pausing.loaded import CompiledProgram, LoadedProgram
from transforms.python.pausing.records import VERSION
from transforms.python.pausing.restoring import restore
from transforms.python.pausing.saving import save
from transforms.python.plan import Plan
from twolevel import values
from twolevel.errors import EvaluationError
from twolevel.runtime.boundary import ATOMIC, call_value, direct_entry, inward, outward
from twolevel.runtime.control import EMPTY, Code, Delimiters, Frame, directly, failing, raising
from twolevel.runtime.failures import waiting_in, waiting_outside
from twolevel.runtime.running import run_direct, trampoline
from twolevel.stacks import StackEntry
from twolevel.syntax import ERROR


@final
@dataclass(frozen=True, slots=True)
class Done:
    """The program has finished, with this `value`."""

    value: Any


@final
class Paused:
    """The program waits at an `operation` that it does not handle, named without the `#`, with its `argument`.

    It can go on once, by `resume`, `fail`, `throw` or `close`. Until then, `fork` and `pickle.dumps` make copies of it.
    """

    __slots__ = ("_delimiters", "_execution", "_frame", "_is_waiting", "argument", "operation")
    __match_args__ = ("operation", "argument")

    operation: str
    argument: Any
    _execution: Execution
    _frame: Frame
    _delimiters: Delimiters
    _is_waiting: bool  # deleted when it goes on, which only one thread can do

    def resume(self, value: Any = ()) -> "Done | Paused":
        """Go on, with `value` as the result of the operation. It is converted as a binding is."""
        execution = self._execution
        if type(value) not in ATOMIC:
            value = inward(execution.module, value)
        try:
            del self._is_waiting
        except AttributeError:
            _refuse_second_use()
        frame = self._frame
        result = trampoline(execution, frame[0], (frame, value), execution.first_depth)
        return _paused(execution) if result is execution else _step(execution, result)

    def fail(self, message: Any) -> "Done | Paused":
        """Go on as if the operation had been `#error message`. If no handler takes that, it is an `EvaluationError`."""
        message = inward(self._execution.module, message)
        return self._go_on(failing, ERROR, message, values.Failure(values.display(message)))

    def throw(self, exception: BaseException | type[BaseException]) -> "Done | Paused":
        """Go on as if the operation had raised the exception. If the program does not catch that, it comes out here."""
        if not isinstance(exception, BaseException) and not (
            isinstance(exception, type) and issubclass(exception, BaseException)
        ):
            raise TypeError(f"exceptions must derive from BaseException, not be a {type(exception).__name__}")
        return self._go_on(raising, exception)

    def close(self) -> None:
        """Run the program's cleanups, by throwing `GeneratorExit`. If it has gone on already, this does nothing."""
        with suppress(GeneratorExit):
            if hasattr(self, "_is_waiting") and isinstance(step := self.throw(GeneratorExit()), Paused):
                raise RuntimeError(f"the program paused at #{step.operation} while it was being closed")

    def _go_on(self, code: Code, *arguments: Any) -> "Done | Paused":
        try:
            del self._is_waiting
        except AttributeError:
            _refuse_second_use()
        return _run(self._execution, code, self._frame, *arguments)

    def fork(self) -> "Paused":
        """A copy with its own variables, Python collections and `Forkable` objects. It shares the rest."""
        return _paused(fork(self._waiting_execution()))

    @property
    def stack(self) -> tuple[StackEntry, ...]:
        """The calls of the source that are under way, innermost last."""
        source_map = self._execution.module.source_map
        entries = [*waiting_in(self._frame, source_map), *waiting_outside(self._delimiters, source_map)]
        return tuple(reversed(entries))

    def _waiting_execution(self) -> Execution:
        if not hasattr(self, "_is_waiting"):
            _refuse_second_use()
        return self._execution

    def __copy__(self) -> "Paused":
        return self.fork()

    def __deepcopy__(self, memo: object) -> "Paused":
        return self.fork()

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (VERSION, save(self._waiting_execution()))

    def __repr__(self) -> str:
        return f"<Paused at #{self.operation} {values.abridged(self.argument)}>"


def load(version: int, payload: bytes, *later_fields: object) -> Paused:
    """Stored pickles name this function. A later format may give it more, and is still refused clearly."""
    return _paused(restore(version, payload))


def _refuse_second_use() -> NoReturn:
    raise EvaluationError("this step has been resumed already; to go on from it twice, fork() it first") from None


def _step(execution: Execution, result: Any) -> Done | Paused:
    """What to give the user, when the trampoline has returned `result`."""
    if result is execution:
        return _paused(execution)
    if arguments := execution.arguments:
        execution.arguments = ()
        return _run(execution, directly, EMPTY, call_value, execution.module, result, *arguments)
    return Done(outward(execution.module, result))


def _run(execution: Execution, code: Code, *arguments: Any) -> Done | Paused:
    return _step(execution, trampoline(execution, code, arguments))


def _paused(execution: Execution) -> Paused:
    step = Paused()  # an `__init__` would make each resumption slower
    step._frame, step.operation, step.argument = execution.paused_at
    step._execution = execution
    step._delimiters = execution.delimiters
    step._is_waiting = True
    if execution.module.calls_python and type(step.argument) not in ATOMIC:
        outward(execution.module, step.argument, execution.handed_out.for_next_walk())
    return step


def as_resumable(graph: Graph, bindings: Mapping[str, Any]) -> Callable[..., Done | Paused]:
    source = close(graph)
    program = LoadedProgram(CompiledProgram(Plan(graph)), source.constants, None)
    module = program.module
    bound = {name: inward(module, bindings[name]) for name in source.parameters if name not in source.mutable}
    program.binding_names = {id(value): name for name, value in bound.items()}
    outside = bound | source.mutable
    main = run_direct(module, None, program.namespace["ENTRY"])
    given = [outside[name] for name in source.parameters]

    def start(*arguments: Any) -> Done | Paused:
        execution = Execution(program)
        execution.arguments = tuple([inward(module, each) for each in arguments])
        return _run(execution, directly, EMPTY, direct_entry(main), *given)

    return start
