"""What a user holds: the function that starts a program, and the `Done` or `Paused` that each step of it gives."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn, final

from transforms.python.pausing.execution import Execution
from transforms.python.pausing.forking import fork
from transforms.python.pausing.outside import Outside, picklers_with_ids
from transforms.python.pausing.records import VERSION, SnapshotError
from transforms.python.pausing.restoring import restore
from transforms.python.pausing.saving import save
from transforms.python.units import Unit
from twolevel import values
from twolevel.errors import EvaluationError
from twolevel.runtime.boundary import ATOMIC, call_value, inward
from twolevel.runtime.control import EMPTY, Code, Delimiters, Frame, directly, thread
from twolevel.runtime.failures import waiting_in, waiting_outside
from twolevel.runtime.handlers import failing, pause, raising
from twolevel.runtime.running import trampoline
from twolevel.stacks import StackEntry
from twolevel.values import ERROR, PREEMPT

MAGIC = b"twolevel"  # what `dumps` begins with


@final
@dataclass(frozen=True, slots=True)
class Done:
    """The program has finished, with this `value`."""

    value: Any

    def __repr__(self) -> str:
        """Python's own would recur along a chain of pairs."""
        is_deep = type(self.value) is tuple and values.is_deep(self.value)
        return f"Done(value={values.show_value(self.value) if is_deep else repr(self.value)})"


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
        state = thread.__dict__
        if state["run"] or execution.meter:
            return _step(execution, trampoline(execution, frame[0], (frame, value), execution.first_depth))
        # Most resumptions pause again at once, so the trampoline's first call and `_paused` are written out here.
        execution.outer = None
        execution.is_over = False
        try:
            state["run"] = execution
            code, given = frame[0](execution.first_depth, frame, value)
        except BaseException as error:
            state["saved"] = None
            code, given = _raise_again, (error,)
        finally:
            state["run"] = None
            execution.is_over = True
        if code is not pause:
            return _step(execution, trampoline(execution, code, given))
        step = Paused()
        step._frame, step.operation, step.argument = execution.paused_at = given
        step._execution = execution
        step._delimiters = execution.delimiters
        step._is_waiting = True
        return step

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

    def fork(self, *, deep: bool = False) -> "Paused":
        """A copy with its own variables, Python collections and `Forkable` objects; with `deep`, all its objects."""
        return _paused(fork(self._waiting_execution(), deep))

    @property
    def stack(self) -> tuple[StackEntry, ...]:
        """The calls of the source that are under way, innermost last."""
        entries = [*waiting_in(self._frame), *waiting_outside(self._delimiters)]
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
        outside = Outside({}, picklers_with_ids(sys._getframe().f_back))
        payload = save(self._waiting_execution(), outside)
        return load, (VERSION, payload, *outside.handed_on)

    def __repr__(self) -> str:
        return f"<Paused at #{self.operation} {values.abridged(self.argument)}>"


@final
class Preempted(Paused):
    """The program has taken its `pause_every` steps. No handler sees this pause."""

    __slots__ = ()

    def resume(self) -> "Done | Paused":  # type: ignore[override]
        """Go on."""
        return super().resume()

    def __repr__(self) -> str:
        return "<Preempted>"


def load(version: int, payload: bytes, *handed_on: Any) -> Paused:
    """Stored pickles name this function. A later format may give it more, and is still refused clearly."""
    return _paused(restore(version, payload, {}, list(handed_on)))


def _raise_again(depth: int, error: BaseException) -> NoReturn:
    raise error


def _refuse_second_use() -> NoReturn:
    raise EvaluationError("this step has been resumed already; to go on from it twice, fork() it first") from None


def _step(execution: Execution, result: Any) -> Done | Paused:
    """What to give the user, when the trampoline has returned `result`."""
    if result is execution:
        return _paused(execution)
    if arguments := execution.arguments:
        execution.arguments = ()
        return _run(execution, directly, EMPTY, call_value, execution.module, result, *arguments)
    return Done(result)


def _run(execution: Execution, code: Code, *arguments: Any) -> Done | Paused:
    return _step(execution, trampoline(execution, code, arguments))


def _paused(execution: Execution) -> Paused:
    frame, operation, argument = execution.paused_at
    step = Preempted() if operation == PREEMPT else Paused()  # an `__init__` would make each resumption slower
    step._frame = frame
    step.operation = "%preempt" if operation == PREEMPT else operation
    step.argument = argument
    step._execution = execution
    step._delimiters = execution.delimiters
    step._is_waiting = True
    return step


def started(unit: Unit, function: Code, given: Sequence[Any], arguments: tuple[Any, ...]) -> Done | Paused:
    """Call a direct function on what is `given`, and then its value on the `arguments`, if there are any."""
    execution = Execution(unit)
    execution.arguments = arguments
    return _run(execution, directly, EMPTY, function, *given)


def dumps(step: Paused, *, outside: Mapping[str, Any] | None = None) -> bytes:
    """A snapshot in which each object of `outside` is only a name. The compiled program may be one of them."""
    if not isinstance(step, Paused):
        raise SnapshotError(f"dumps takes a Paused, not a {type(step).__name__}")
    return MAGIC + bytes([VERSION]) + save(step._waiting_execution(), Outside(outside or {}, []))


def loads(data: bytes, *, outside: Mapping[str, Any] | None = None) -> Paused:
    """The step that `dumps` saved. `outside` has an object for each name in it."""
    header = bytes(data[: len(MAGIC) + 1])
    if header[:-1] != MAGIC:
        raise SnapshotError("the paused program is damaged, or was not written by dumps")
    return _paused(restore(header[-1], data[len(header) :], outside or {}, []))
