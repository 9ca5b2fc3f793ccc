"""An environment machine: a closed term in, its value out. It is the reference for what a term means.

It is a CEK machine (code, environment, continuation), with a fourth register for the enclosing delimiters. `state.py`
has the registers, and `code.py` turns a term into `instructions`. A tail call pushes nothing.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, final

from twolevel import values
from twolevel.errors import EvaluationError, Position
from twolevel.lowering import lowered
from twolevel.lowering.variadics import refuse_adapters
from twolevel.operators.arguments import Adapter
from twolevel.operators.failures import NOT_FOR_CLAUSES, placed, raisable, reported
from twolevel.primitives import PRINT, Primitive, Standard, is_standard
from twolevel.semantics import instructions as i
from twolevel.semantics.code import Compiler
from twolevel.semantics.instructions import IMMEDIATE, Code
from twolevel.semantics.options import Order, Polymorphism, Strategy, check_semantics, out_of_steps
from twolevel.semantics.state import (
    CALLBACK,
    EMPTY,
    HANDLER,
    OTHER_THREAD,
    Delimiter,
    Divergence,
    Environment,
    Exit,
    Frames,
    Handler,
    Jump,
    Thunk,
    delimited,
    divergence,
    handler_of,
    resumer_of_errors,
    split,
)
from twolevel.stacks import mark_from_callback
from twolevel.syntax import ERROR, RAISE, UNWIND, Assign
from twolevel.term import Term

Registers = tuple[Code, Environment, Frames, Delimiter | None]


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


@dataclass(slots=True, eq=False, repr=False)
class Procedure:
    """A function value. Python may call it too."""

    machine: "Machine"
    was_result: bool = field(init=False)  # set once Python has had it as a result: a later call is no callback

    def __call__(self, *arguments: Any) -> Any:
        machine = self.machine
        call = i.call_of(self, arguments, None)
        if calls := vars(machine.thread).get("calls"):
            return machine.call_back(call, Delimiter(CALLBACK, caller=calls[-1]))
        if machine.python_calls and not hasattr(self, "was_result"):
            return machine.call_back(call, Delimiter(OTHER_THREAD))
        return machine.result(machine.execute(call, EMPTY, None))

    def __repr__(self) -> str:
        return "<function>"


@final
@dataclass(slots=True, eq=False, repr=False)
class Closure(Procedure):
    code: i.Function
    environment: Environment


@final
@dataclass(slots=True, eq=False, repr=False)
class Continuation(Procedure):
    """Frames, with the delimiters among them. `base` is what a call puts under them.

    An escape has no base, and keeps the delimiters where it was taken as its `target`. It replaces the caller's frames
    and handlers. One taken in a callback, with no reset, holds in that callback alone.
    """

    frames: Frames
    crossed: list[Delimiter]
    base: Delimiter | None
    target: Delimiter | None = None
    thread: int = field(default_factory=threading.get_ident)


class Unwinding(BaseException):
    """Leaves a Python call, so that the machine which made it can run `code` in its place."""

    def __init__(self, code: Code) -> None:
        self.code = code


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
        self.compiler = Compiler(strategy == "name", order == "right", polymorphism != "standard")
        self.by_name = strategy == "name"
        self.max_steps = max_steps
        self.output = output
        self.steps = 0
        self.thread = threading.local()  # its `calls` has the delimiters of each Python call under way
        self.python_calls: list[None] = []  # an item for each, on any thread

    def evaluate(self, term: Term, free: Mapping[str, Any] | None = None) -> Any:
        """The term's value, where its free variables have the given ones."""
        free = free or {}
        term, _, kinds, *_ = lowered(term)
        if self.by_name:
            refuse_adapters(term, "call by name")
        code = self.compiler.program(term, list(free), assigns=Assign in kinds)
        environment = EMPTY
        for depth, value in enumerate(free.values()):
            environment = self.extend(environment, depth, value)
        return self.result(self.execute(code, environment, None))

    def result(self, value: Any) -> Any:
        for function in values.functions_in(value) if self.compiler.has_own_primitives else ():
            if isinstance(function, Procedure):
                function.was_result = True
        return value

    def call_back(self, call: Code, callback: Delimiter) -> Any:
        try:
            return self.execute(call, EMPTY, callback)
        except Exception as error:
            mark_from_callback(error)
            raise

    def step(self) -> None:
        if self.steps == self.max_steps:
            raise out_of_steps(self.steps)
        self.steps += 1

    # Environments

    def extend(self, environment: Environment, depth: int, value: Any) -> Environment:
        shortcut = environment[2][2] if self.compiler.far[depth + 1] else environment
        return value, environment, shortcut

    def immediate(self, code: Code, environment: Environment) -> Any:
        """The result of an instruction that takes no step. A variable may give a thunk."""
        if type(code) is i.Variable:
            depth = code.depth
            target = code.target
            shortcuts = self.compiler.shortcuts
            while depth > target:
                if shortcuts[depth] >= target:
                    environment = environment[2]
                    depth = shortcuts[depth]
                else:
                    environment = environment[1]
                    depth -= 1
            return environment[0]
        if type(code) is i.Constant:
            return code.value
        if type(code) is i.Function:
            return Closure(self, code, self.captured(code, environment))
        assert type(code) is i.Suspend
        return self.immediate(code.body, environment) if type(code.body) in IMMEDIATE else Thunk(code.body, environment)

    def captured(self, function: i.Function, environment: Environment) -> Environment:
        if function.copies is None:
            return environment
        kept = EMPTY
        for depth, variable in enumerate(function.copies):
            kept = self.extend(kept, depth, self.immediate(variable, environment))
        return kept

    def recursive(self, code: i.LetRec, environment: Environment) -> Environment:
        closures = [Closure(self, function, EMPTY) for function in code.functions]
        for depth, closure in enumerate(closures, start=code.depth):
            environment = self.extend(environment, depth, [closure] if depth + 1 in code.assigned else closure)
        for closure in closures:
            closure.environment = self.captured(closure.code, environment)
        return environment

    # Transitions

    def execute(self, code: Code, environment: Environment, delimiters: Delimiter | None) -> Any:
        """Operands, calls and returns are most of the work, so they are written in the loop itself."""
        immediate = self.immediate
        frames: Frames = None
        done: tuple[Any, ...] = ()  # the values of the current instruction's first operands
        while True:
            try:
                if type(code) is i.Call or type(code) is i.Operation:
                    pending = None
                    for operand in code.operands[len(done) :] if done else code.operands:
                        if type(operand) not in IMMEDIATE:
                            pending = operand, environment
                            break
                        value = immediate(operand, environment)
                        if type(value) is Thunk and type(operand) is i.Variable:
                            pending = value.code, value.environment
                            break
                        done += (value,)
                    if pending:
                        frames = code, environment, done, frames
                        done = ()
                        code, environment = pending
                        continue
                    operands = done[::-1] if code.is_reversed else done
                    done = ()
                    if type(code) is i.Operation:
                        if code.takes_a_step:
                            self.step()
                        try:
                            value = self.primitive(code.operator, operands, delimiters)
                        except Unwinding as unwinding:
                            code = unwinding.code
                            continue
                        except Exception as error:
                            code = _failure(error, code.operator.performs_error, code.position, delimiters)
                            continue
                    elif type(callee := operands[0]) is Closure and callee.code.arity == len(operands) - 1:
                        function = callee.code
                        if function.is_strict and type(operands[1]) is Thunk:
                            code = i.Call([i.Constant(callee), operands[1]], code.position, is_reversed=False)
                            continue
                        self.step()
                        code = function.body
                        environment = callee.environment
                        depth = function.depth
                        for argument in operands[1:]:
                            environment = self.extend(environment, depth, argument)
                            depth += 1
                        continue
                    elif type(callee) is Adapter:
                        code = _adapted(callee, operands[1:], code.position)
                        continue
                    elif type(callee) is not Continuation:
                        raise _bad_call(callee, len(operands) - 1, code.position)
                    elif code.is_instantiation:  # a continuation fits every result type
                        value = callee
                    elif len(operands) != 2 or type(operands[1]) is Thunk:
                        code = _with_one_value(callee, operands[1:], code.position)
                        continue
                    else:
                        self.step()
                        value = operands[1]
                        if callee.base:
                            delimiters = _reinstated(callee.base, callee.crossed, frames, delimiters)
                        elif leaving := (way := divergence(delimiters, callee.target)).cleanups():
                            code = Jump(i.call_of(callee, [value], code.position), leaving, delimiters)
                            continue
                        else:
                            delimiters = self.arrived(callee, way, value, code.position)
                        frames = callee.frames
                elif type(code) in IMMEDIATE:
                    value = immediate(code, environment)
                    if type(value) is Thunk and type(code) is i.Variable:
                        code = value.code
                        environment = value.environment
                        continue
                elif isinstance(code, i.Waiting):
                    frames = code, environment, (), frames
                    code = code.first
                    continue
                else:
                    code, environment, frames, delimiters = self.enter(code, environment, frames, delimiters)
                    continue

                # Return the value to the innermost frame.
                while frames is None:
                    if delimiters is None:
                        return value
                    _, frames, delimiters, handler, _, _ = delimiters
                    if handler:
                        frames = handler.code, handler.environment, (), frames
                code, environment, done, frames = frames
                if type(code) is i.Call or type(code) is i.Operation:
                    done += (value,)
                elif type(code) is i.Perform:
                    code, environment, frames, delimiters = self.perform(code, value, frames, delimiters)
                else:
                    code, environment = self.resume(code, environment, value, frames, delimiters)
            except BaseException as error:
                if type(code) is Exit or self.steps == self.max_steps:  # nothing takes it; or nothing may run any more
                    raise
                code = Exit(NOT_FOR_CLAUSES, (), error)
                done = ()

    def primitive(self, operator: Primitive, operands: tuple[Any, ...], delimiters: Delimiter | None) -> Any:
        if operator is PRINT:
            self.output(values.display(operands[0]))
            return ()
        if is_standard(operator):
            return operator.implementation(*operands)
        calls = vars(self.thread).setdefault("calls", [])
        calls.append(delimiters)
        self.python_calls.append(None)
        try:
            return operator.implementation(*operands)
        finally:
            self.python_calls.pop()
            calls.pop()

    def enter(self, code: Code, environment: Environment, frames: Frames, delimiters: Delimiter | None) -> Registers:
        """The instructions that evaluate nothing first."""
        if type(code) is Thunk:
            return code.code, code.environment, frames, delimiters
        if type(code) is i.Handle:
            return code.body, environment, None, delimited(HANDLER, frames, delimiters, Handler(code, environment))
        if type(code) is Exit:
            return self.leave(code, delimiters)
        if type(code) is Jump:
            if code.leaving is None or delimiters is not code.expected:
                return code.call, environment, frames, delimiters
            inner, others = code.leaving
            return self.clause(inner, inner.clause_for(UNWIND), Jump(code.call, others, inner.outer))
        if type(code) is i.LetRec:
            if code.takes_a_step:
                self.step()
            return code.body, self.recursive(code, environment), frames, delimiters
        self.step()
        if type(code) is i.Reset:
            return code.body, environment, None, delimited(code.level, frames, delimiters)
        if type(code) is i.Abort:
            return code.body, environment, None, None
        if type(code) is i.Escape:
            return (
                code.body,
                self.extend(environment, code.depth, Continuation(self, frames, [], None, delimiters)),
                frames,
                delimiters,
            )
        assert type(code) is i.Shift
        level = code.level
        crossed, delimiters = split(delimiters, lambda each: each.level < level)
        if delimiters is not None and delimiters.level < HANDLER:
            raise EvaluationError(values.CANNOT_CROSS, code.position)
        continuation = Continuation(self, frames, crossed, Delimiter(level))
        return code.body, self.extend(environment, code.depth, continuation), None, delimiters

    def resume(
        self, code: Code, environment: Environment, value: Any, frames: Frames, delimiters: Delimiter | None
    ) -> tuple[Code, Environment]:
        """The instructions that waited for one value."""
        if type(code) is i.If:
            code = code.consequent if _checked(values.truth, value, code.position) else code.alternative
        elif type(code) is i.Let:
            environment = self.extend(environment, code.depth, value)
            code = code.body
        elif type(code) is i.Case:
            injection = _checked(values.injection, value, code.position)
            environment = self.extend(environment, code.depth, injection.value)
            code = code.left if injection.is_left else code.right
        elif type(code) is i.Then:
            code = code.second
        elif type(code) is i.Switch and (key := values.switch_key(value)) in code.cases:
            code = code.cases[key]
        elif type(code) is i.Switch:
            environment = self.extend(environment, code.depth, value)
            code = code.default
        elif type(code) is i.Handle:
            environment = self.extend(environment, code.depth, value)
            code = code.result
        else:
            assert type(code) is i.CallCC
            code = i.call_of(value, [Continuation(self, frames, [], None, delimiters)], code.position)
        self.step()
        return code, environment

    # Control

    def perform(self, code: i.Perform, value: Any, frames: Frames, delimiters: Delimiter | None) -> Registers:
        operation = code.operation
        if operation == UNWIND:
            if not isinstance(value, Exit | Jump):
                raise EvaluationError(str(values.mismatch("#%unwind", "an exit", value)), code.position)
            return value, EMPTY, frames, delimiters
        if operation == RAISE:
            return _failure(raisable(value), True, code.position, delimiters), EMPTY, frames, delimiters
        found = resumer_of_errors(delimiters) if operation == ERROR else handler_of(operation, delimiters)
        if found is None:
            fault = values.unhandled_fault(operation, value)
            return _failure(fault, operation == ERROR, code.position, None), EMPTY, frames, delimiters
        clause = found.clause_for(operation)
        if not (clause and clause.resumes):
            return Exit(operation, value, None), EMPTY, frames, delimiters
        crossed, reached = split(delimiters, lambda each: each is not found)
        if reached is not found:
            raise EvaluationError(values.CANNOT_CROSS, code.position)
        return self.clause(
            found, clause, value, Continuation(self, frames, crossed, Delimiter(HANDLER, handler=found.handler))
        )

    def clause(self, delimiter: Delimiter, clause: i.Clause | None, *given: Any) -> Registers:
        """Enter it, outside its handler."""
        assert delimiter.handler and clause
        self.step()
        handle, environment = delimiter.handler
        for depth, value in enumerate(given, start=handle.depth):
            environment = self.extend(environment, depth, value)
        return clause.body, environment, delimiter.frames, delimiter.outer

    def leave(self, exit: Exit, delimiters: Delimiter | None) -> Registers:
        while delimiters is not None and delimiters.level >= HANDLER:
            if taken := exit.taken_by(delimiters):
                return self.clause(delimiters, *taken)
            delimiters = delimiters.outer
        if exit.error is None and delimiters is not None and delimiters.level == CALLBACK:
            raise Unwinding(exit)
        raise (
            reported(values.unhandled_fault(exit.operation, exit.argument), None) if exit.error is None else exit.error
        )

    def arrived(self, escape: Continuation, way: Divergence, value: Any, at: Position | None) -> Delimiter | None:
        """The delimiters once the escape has been called."""
        _, entered, here, there = way
        if here is not there and here is not None and here.level == CALLBACK:
            raise Unwinding(i.call_of(escape, [value], at))
        in_a_callback = any(each and each.level < HANDLER for each in (here, there))
        waits_elsewhere = here is None and self.python_calls and escape.thread != threading.get_ident()
        if waits_elsewhere or (here is not there and in_a_callback):
            raise EvaluationError(values.CANNOT_CROSS, at)
        return escape.target if here is there else _pushed(entered, here)


def _pushed(crossed: list[Delimiter], delimiters: Delimiter | None) -> Delimiter | None:
    for each in reversed(crossed):
        delimiters = each.over(delimiters)
    return delimiters


def _reinstated(base: Delimiter, crossed: list[Delimiter], frames: Frames, outer: Delimiter | None) -> Delimiter | None:
    return _pushed(crossed, delimited(base.level, frames, outer, base.handler))


def _failure(error: BaseException, performs_error: bool, at: Position | None, delimiters: Delimiter | None) -> Code:
    """What runs in the place of code that has raised."""
    if not (performs_error and isinstance(error, Exception)):
        return Exit(NOT_FOR_CLAUSES, (), placed(error, at))
    argument = values.error_argument(error)
    if resumer_of_errors(delimiters):
        return i.Perform(i.Constant(argument), ERROR, at)
    return Exit(ERROR, argument, placed(error, at))


_PACK = Standard("pack", 0, lambda *arguments: values.packed(arguments), pure=True)


def _with_one_value(k: Continuation, arguments: tuple[Any, ...], position: Position | None) -> Code:
    """A continuation is strict, and takes one value: unit for no argument, and a tuple for several."""
    parts = [each if type(each) is Thunk else i.Constant(each) for each in arguments]
    packed = i.Operation(parts, position, is_reversed=False, operator=_PACK, takes_a_step=False)
    return i.Call([i.Constant(k), parts[0] if len(parts) == 1 else packed], position, is_reversed=False)


def _adapted(adapter: Adapter, arguments: tuple[Any, ...], position: Position | None) -> Code:
    function = adapter.function
    arity = function.code.arity if type(function) is Closure else None
    return i.call_of(
        function, _checked(lambda given: adapter.signature.fitted(given, arity), arguments, position), position
    )


def _checked(check: Callable[[Any], Any], value: Any, position: Position | None) -> Any:
    try:
        return check(value)
    except values.Fault as fault:
        raise EvaluationError(str(fault), position) from None


def _bad_call(function: Any, given: int, position: Position | None) -> EvaluationError:
    if isinstance(function, Closure):
        fault = values.wrong_count(function.code.arity, given)
    else:
        fault = values.mismatch("a call", "a function", function)
    return EvaluationError(str(fault), position)
