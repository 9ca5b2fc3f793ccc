"""An environment machine. Its stack is a linked list, so a continuation can be resumed many times.

`frames` reaches to the nearest delimiter. `resets` lists the enclosing delimiters, each with its level and the
frames that wait outside it: resets, handlers, and last the Python call that the program is running under, if any.
A tail call pushes nothing.
"""

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from twolevel import values
from twolevel.errors import EvaluationError, Position
from twolevel.lowering import assigned_binders, lowered
from twolevel.primitives import PRINT, Primitive, Standard, can_fail, is_standard
from twolevel.semantics import code as c
from twolevel.semantics.options import Order, Polymorphism, Strategy, cannot_cross, check_semantics, out_of_steps
from twolevel.stacks import mark_from_callback, note_position
from twolevel.syntax import ERROR, Assign
from twolevel.term import Term
from twolevel.traversal import run


def evaluate(
    term: Term,
    *,
    strategy: Strategy = "value",
    order: Order = "left",
    polymorphism: Polymorphism = "standard",
    max_steps: int | None = None,
    output: Callable[[str], object] = print,
) -> Any:
    """The value of a closed term. `output` gets each line that the program prints."""
    return Machine(strategy, order, polymorphism, max_steps, output).evaluate(term)


class Thunk:
    __slots__ = ("code", "environment")

    def __init__(self, code: c.Code, environment: Any) -> None:
        self.code = code
        self.environment = environment


class Procedure:
    """A function value. Python may call it too."""

    __slots__ = ("machine", "was_result")
    machine: "Machine"
    was_result: bool  # set once Python has had it as a result, so that a later call of it is not a callback

    def __call__(self, *arguments: Any) -> Any:
        machine = self.machine
        call = c.CALL, [(c.CONSTANT, value) for value in (self, *arguments)], False, None
        if calls := vars(machine.thread).get("calls"):
            return machine.call_back(call, Delimiter(CALLBACK, None, None, calls[-1]))
        if machine.python_calls and not hasattr(self, "was_result"):
            return machine.call_back(call, Delimiter(OTHER_THREAD, None, None))
        return machine.result(machine.execute(call, None, None))

    def __repr__(self) -> str:
        return "<function>"


class Closure(Procedure):
    __slots__ = ("code", "environment")

    def __init__(self, machine: "Machine", code: c.Code, environment: Any) -> None:
        self.machine = machine
        self.code = code
        self.environment = environment


class Delimiter(NamedTuple):
    level: int  # a reset's; or one of those below
    frames: Any
    outer: "Delimiter | None"
    detail: Any = None  # a handler's code and environment; or, for a callback, the delimiters of the Python call


HANDLER = 0
CALLBACK, OTHER_THREAD = -1, -2  # a call from Python; and one for which another thread is waiting


class Continuation(Procedure):
    """Frames, with the delimiters among them. `base` is what a call puts under them; an escape has none.

    An escape replaces the caller's frames. One taken in a callback, with no reset, holds in that callback alone.
    """

    __slots__ = ("base", "callback", "crossed", "frames", "thread")

    def __init__(
        self, machine: "Machine", frames: Any, crossed: list[Delimiter], base: Delimiter | None, callback: Any = None
    ) -> None:
        self.machine = machine
        self.frames = frames
        self.crossed = crossed
        self.base = base
        self.callback = callback
        self.thread = threading.get_ident()


class Unwinding(BaseException):
    """Leaves a Python call, so that the machine which made it can run `code` in its place."""

    def __init__(self, code: c.Code) -> None:
        self.code = code


def _delimited(level: int, frames: Any, resets: Delimiter | None, detail: Any = None) -> Delimiter | None:
    redundant = level and frames is None and (resets is None or resets.level >= level)
    return resets if redundant else Delimiter(level, frames, resets, detail)


def _split(resets: Delimiter | None, passes: Callable[[Delimiter], bool]) -> tuple[list[Delimiter], Delimiter | None]:
    crossed = []
    while resets is not None and resets.level >= HANDLER and passes(resets):
        crossed.append(resets._replace(outer=None))
        resets = resets.outer
    return crossed, resets


def _handler(operation: str, resets: Delimiter | None) -> Delimiter | None:
    """The nearest with a clause for the operation, even outside a Python call."""
    while resets is not None and not (resets.level == HANDLER and operation in resets.detail[0][2]):
        resets = resets.detail if resets.level == CALLBACK else resets.outer
    return resets


_EMPTY: Any = [None] * 3
_EMPTY[2] = _EMPTY
_WAITING = frozenset([c.IF, c.LET, c.CASE, c.CALLCC, c.SEQUENCE, c.SWITCH, c.PERFORM])


class Machine:
    """`steps` counts reductions. Without control, assignment or types, the stepper takes just as many."""

    def __init__(
        self,
        strategy: Strategy = "value",
        order: Order = "left",
        polymorphism: Polymorphism = "standard",
        max_steps: int | None = None,
        output: Callable[[str], object] = print,
    ) -> None:
        check_semantics(strategy, order, polymorphism, max_steps)
        self.compiler = c.Compiler(strategy == "name", order == "right", polymorphism != "standard")
        self.max_steps = max_steps
        self.output = output
        self.steps = 0
        self.thread = threading.local()  # its `calls` has the delimiters of each Python call under way
        self.python_calls: list[None] = []  # an item for each, on any thread

    def evaluate(self, term: Term, free: Mapping[str, Any] | None = None) -> Any:
        free = free or {}
        term, _, kinds, *_ = lowered(term)
        self.compiler.assigned = assigned_binders(term) if Assign in kinds else set()
        self.compiler.copied = {}
        run(c.few_free(term, self.compiler.copied))
        code = run(self.compiler.scoped(None, list(free), term))
        environment = _EMPTY
        for depth, value in enumerate(free.values()):
            environment = self.extend(environment, depth, value)
        return self.result(self.execute(code, environment, None))

    def result(self, value: Any) -> Any:
        for function in values.functions_in(value) if self.compiler.has_own_primitives else ():
            if isinstance(function, Procedure):
                function.was_result = True
        return value

    def call_back(self, call: c.Code, callback: Delimiter) -> Any:
        try:
            return self.execute(call, None, callback)
        except Exception as error:
            mark_from_callback(error)
            raise

    def extend(self, environment: Any, depth: int, value: Any) -> Any:
        return value, environment, environment[2][2] if self.compiler.far[depth + 1] else environment

    def immediate(self, code: c.Code, environment: Any) -> Any:
        """The result of an instruction that takes no step. A variable may give a thunk."""
        operation = code[0]
        if operation == c.VARIABLE:
            _, depth, target = code
            shortcuts = self.compiler.shortcuts
            while depth > target:
                if shortcuts[depth] >= target:
                    environment, depth = environment[2], shortcuts[depth]
                else:
                    environment, depth = environment[1], depth - 1
            return environment[0]
        if operation == c.CONSTANT:
            return code[1]
        if operation == c.CLOSURE:
            return Closure(self, code, self.captured(code, environment))
        return self.immediate(code[1], environment) if code[1][0] < c.SUSPEND else Thunk(code[1], environment)

    def captured(self, code: c.Code, environment: Any) -> Any:
        if code[5] is None:
            return environment
        kept = _EMPTY
        for depth, place in enumerate(code[5]):
            kept = self.extend(kept, depth, self.immediate(place, environment))
        return kept

    def primitive(self, operator: Primitive, operands: tuple[Any, ...], resets: Delimiter | None) -> Any:
        if operator is PRINT:
            self.output(values.display(operands[0]))
            return ()
        if is_standard(operator):
            return operator.implementation(*operands)
        calls = vars(self.thread).setdefault("calls", [])
        calls.append(resets)
        self.python_calls.append(None)
        try:
            return operator.implementation(*operands)
        finally:
            self.python_calls.pop()
            calls.pop()

    def recursive(self, code: c.Code, environment: Any) -> Any:
        _, closures, _, depth, _, located = code
        made = [Closure(self, closure, None) for closure in closures]
        for at, closure in enumerate(made, start=depth):
            environment = self.extend(environment, at, [closure] if at + 1 in located else closure)
        for closure in made:
            closure.environment = self.captured(closure.code, environment)
        return environment

    def step(self) -> None:
        if self.steps == self.max_steps:
            raise out_of_steps(self.steps)
        self.steps += 1

    def execute(self, start: c.Code, environment: Any, resets: Any) -> Any:
        immediate, extend, step = self.immediate, self.extend, self.step
        code: Any = start
        frames: Any = None  # (code, environment, operands so far, older frames)
        done: tuple[Any, ...] = ()
        while True:
            operation = code[0]
            if operation in (c.CALL, c.PRIMITIVE):
                pending = None
                for operand in code[1][len(done) :] if done else code[1]:
                    if operand[0] > c.SUSPEND:
                        pending = operand, environment
                        break
                    value = immediate(operand, environment)
                    if type(value) is Thunk and operand[0] == c.VARIABLE:
                        pending = value.code, value.environment
                        break
                    done += (value,)
                if pending:
                    frames, done = (code, environment, done, frames), ()
                    code, environment = pending
                    continue
                operands, done = done[::-1] if code[2] else done, ()
                if operation == c.PRIMITIVE:
                    if code[5]:
                        step()
                    try:
                        value = self.primitive(code[4], operands, resets)
                    except Unwinding as unwinding:
                        code = unwinding.code
                        continue
                    except Exception as error:
                        if can_fail(code[4]) and _handler(ERROR, resets):
                            code = c.PERFORM, (c.CONSTANT, str(error)), ERROR, code[3]
                            continue
                        if isinstance(error, values.Fault):
                            raise EvaluationError(str(error), code[3]) from None
                        note_position(error, code[3])
                        raise
                else:
                    value = operands[0]
                    if type(value) is Closure and value.code[2] == len(operands) - 1:
                        _, body, _, depth, strict, _ = value.code
                    elif type(value) is Continuation and code[2] is None:  # it fits every result type
                        code = c.CONSTANT, value
                        continue
                    elif type(value) is Continuation and len(operands) == 2:
                        strict = True
                    elif type(value) is Continuation:
                        code = _with_one_argument(value, operands[1:], code[3])
                        continue
                    else:
                        raise _bad_call(value, len(operands) - 1, code[3])
                    if strict and type(operands[1]) is Thunk:
                        frames = (c.CALL, [None, None], False, code[3]), None, (value,), frames
                        code, environment = operands[1].code, operands[1].environment
                        continue
                    step()
                    if type(value) is Closure:
                        code, environment = body, value.environment
                        for argument in operands[1:]:
                            environment = extend(environment, depth, argument)
                            depth += 1
                        continue
                    resets = self.reinstated(value, operands[1], frames, resets, code[3])
                    frames, value = value.frames, operands[1]
            elif operation <= c.SUSPEND:
                value = immediate(code, environment)
                if type(value) is Thunk and operation == c.VARIABLE:
                    code, environment = value.code, value.environment
                    continue
            else:
                if operation in _WAITING:
                    frames = code, environment, (), frames
                    code = code[1]
                else:
                    code, environment, frames, resets = self.enter(code, environment, frames, resets)
                continue

            while frames is None:
                if resets is None:
                    return value
                level, frames, resets, detail = resets
                if level == HANDLER:
                    frames = *detail, (), frames
            code, environment, done, frames = frames
            if code[0] in (c.CALL, c.PRIMITIVE):
                done += (value,)
            elif code[0] == c.PERFORM:
                code, environment, frames, resets = self.perform(code, value, frames, resets)
            else:
                code, environment = self.resume(code, environment, value, frames, resets)

    def reinstated(self, k: Continuation, value: Any, frames: Any, resets: Any, at: Position | None) -> Any:
        if k.base:
            resets = _delimited(k.base.level, frames, resets, k.base.detail)
        else:
            _, resets = _split(resets, lambda each: each.level == HANDLER)
            if resets is not None and resets.level == CALLBACK and resets is not k.callback:
                raise Unwinding((c.CALL, [(c.CONSTANT, k), (c.CONSTANT, value)], False, at))
            leaves_thread = resets is not None and resets.level == OTHER_THREAD and resets is not k.callback
            waits_elsewhere = resets is None and self.python_calls and k.thread != threading.get_ident()
            if leaves_thread or waits_elsewhere or (k.callback is not None and resets is not k.callback):
                raise cannot_cross(at)
        for each in reversed(k.crossed):
            resets = each._replace(outer=resets)
        return resets

    def escape(self, frames: Any, resets: Any) -> Continuation:
        crossed, rest = _split(resets, lambda each: each.level == HANDLER)
        return Continuation(self, frames, crossed, None, rest if rest and rest.level < HANDLER else None)

    def enter(self, code: c.Code, environment: Any, frames: Any, resets: Any) -> tuple[Any, Any, Any, Any]:
        """The instructions that evaluate no operand first."""
        operation = code[0]
        if operation == c.FORCE:
            return code[1].code, code[1].environment, frames, resets
        if operation == c.HANDLE:
            return code[1], environment, None, Delimiter(HANDLER, frames, resets, (code, environment))
        if operation != c.LET_REC or code[4]:
            self.step()
        if operation == c.LET_REC:
            return code[2], self.recursive(code, environment), frames, resets
        if operation == c.RESET:
            return code[1], environment, None, _delimited(code[2], frames, resets)
        if operation == c.ABORT:
            return code[1], environment, None, None
        if operation == c.ESCAPE:
            return code[1], self.extend(environment, code[2], self.escape(frames, resets)), frames, resets
        crossed, resets = _split(resets, lambda each: each.level < code[3])
        if resets is not None and resets.level < HANDLER:
            raise cannot_cross(code[4])
        continuation = Continuation(self, frames, crossed, Delimiter(code[3], None, None))
        return code[1], self.extend(environment, code[2], continuation), None, resets

    def perform(self, code: c.Code, value: Any, frames: Any, resets: Any) -> tuple[Any, Any, Any, Any]:
        _, _, operation, at = code
        if (handler := _handler(operation, resets)) is None:
            raise EvaluationError(f"unhandled operation #{operation}", at)
        self.step()
        (_, _, clauses, _, depth), environment = handler.detail
        body, resumes = clauses[operation]
        crossed, reached = _split(resets, lambda each: each is not handler)
        if reached is not handler:
            raise (
                cannot_cross(at) if resumes is not None else Unwinding((c.PERFORM, (c.CONSTANT, value), operation, at))
            )
        environment = self.extend(environment, depth, value)
        if resumes is not None:
            base = Delimiter(HANDLER, None, None, handler.detail)
            environment = self.extend(environment, depth + 1, Continuation(self, frames, crossed, base))
        return body, environment, handler.frames, handler.outer

    def resume(self, code: c.Code, environment: Any, value: Any, frames: Any, resets: Any) -> tuple[c.Code, Any]:
        """The instructions that waited for one value."""
        operation = code[0]
        try:
            if operation == c.IF:
                code = code[2] if values.truth(value) else code[3]
            elif operation == c.LET:
                code, environment = code[2], self.extend(environment, code[3], value)
            elif operation == c.CASE:
                branch = code[2] if values.injection(value).is_left else code[3]
                code, environment = branch, self.extend(environment, code[4], value.value)
            elif operation == c.SEQUENCE:
                code = code[2]
            elif operation == c.SWITCH and (key := values.switch_key(value)) in code[2]:
                code = code[2][key]
            elif operation in (c.SWITCH, c.HANDLE):
                code, environment = code[3], self.extend(environment, code[4], value)
            else:
                escape = self.escape(frames, resets)
                code = c.CALL, [(c.CONSTANT, value), (c.CONSTANT, escape)], False, code[2]
        except values.Fault as fault:
            raise EvaluationError(str(fault), code[-1]) from None
        self.step()
        return code, environment


def _with_one_argument(k: Continuation, arguments: tuple[Any, ...], position: Position | None) -> c.Code:
    """A call of a continuation on unit, or on the tuple of the arguments. By name, those are still to be evaluated."""
    parts = [(c.FORCE, each) if type(each) is Thunk else (c.CONSTANT, each) for each in arguments]
    return c.CALL, [(c.CONSTANT, k), (c.PRIMITIVE, parts, False, position, _PACK, False)], False, position


_PACK = Standard("pack", 0, lambda *arguments: values.packed(arguments), pure=True)


def _bad_call(function: Any, given: int, position: Position | None) -> EvaluationError:
    if isinstance(function, Procedure):
        fault = values.wrong_count(function.code[2] if isinstance(function, Closure) else 1, given)
    else:
        fault = values.mismatch("a call", "a function", function)
    return EvaluationError(str(fault), position)
