"""An environment machine. Its stack is a linked list, so a continuation can be resumed many times.

`frames` reaches to the nearest reset. `resets` lists the enclosing resets, each with its level and the
frames that wait outside it. A tail call pushes nothing.
"""

from collections.abc import Callable, Mapping
from typing import Any

from twolevel import values
from twolevel.errors import EvaluationError, Position
from twolevel.primitives import PRINT, Primitive
from twolevel.semantics import code as c
from twolevel.semantics.options import Order, Polymorphism, Strategy, check_semantics, out_of_steps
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

    __slots__ = ("machine",)
    machine: "Machine"

    def __call__(self, *arguments: Any) -> Any:
        operands = [(c.CONSTANT, value) for value in (self, *arguments)]
        return self.machine.execute((c.CALL, operands, False, None), None)

    def __repr__(self) -> str:
        return "<function>"


class Closure(Procedure):
    __slots__ = ("code", "environment")

    def __init__(self, machine: "Machine", code: c.Code, environment: Any) -> None:
        self.machine = machine
        self.code = code
        self.environment = environment


class Continuation(Procedure):
    """Frames, with the resets among them. Level 0 is an escape: it replaces the caller's frames."""

    __slots__ = ("frames", "level", "resets")

    def __init__(self, machine: "Machine", frames: Any, level: int, resets: list[Any]) -> None:
        self.machine = machine
        self.frames = frames
        self.level = level
        self.resets = resets


def _delimited(level: int, frames: Any, resets: Any) -> Any:
    redundant = frames is None and (resets is None or resets[0] >= level)
    return resets if redundant else (level, frames, resets)


class Machine:
    """`steps` counts reductions. Without control operators or types, the stepper takes just as many."""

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

    def evaluate(self, term: Term, free: Mapping[str, Any] | None = None) -> Any:
        free = free or {}
        code = run(self.compiler.under(free, self.compiler.compile, term))
        root: list[Any] = [None] * 3
        root[2] = root
        environment: Any = root
        for depth, value in enumerate(free.values()):
            environment = self.extend(environment, depth, value)
        return self.execute(code, environment)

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
            return Closure(self, code, environment)
        return self.immediate(code[1], environment) if code[1][0] < c.SUSPEND else Thunk(code[1], environment)

    def primitive(self, operator: Primitive, operands: tuple[Any, ...], position: Position | None) -> Any:
        if operator is PRINT:
            self.output(values.display(operands[0]))
            return ()
        try:
            return operator.implementation(*operands)
        except values.Fault as fault:
            raise EvaluationError(str(fault), position) from None

    def recursive(self, closures: list[c.Code], environment: Any, depth: int) -> Any:
        made = [Closure(self, code, None) for code in closures]
        for offset, closure in enumerate(made):
            environment = self.extend(environment, depth + offset, closure)
        for closure in made:
            closure.environment = environment
        return environment

    def step(self) -> None:
        if self.steps == self.max_steps:
            raise out_of_steps(self.steps)
        self.steps += 1

    def execute(self, start: c.Code, environment: Any) -> Any:
        immediate, extend, step = self.immediate, self.extend, self.step
        code: Any = start
        frames: Any = None  # (code, environment, operands so far, older frames)
        resets: Any = None  # (level, frames, outer resets)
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
                    value = self.primitive(code[4], operands, code[3])
                else:
                    value = operands[0]
                    if type(value) is Closure and value.code[2] == len(operands) - 1:
                        _, body, _, depth, strict = value.code
                    elif type(value) is Continuation and code[2] is None:  # it fits every result type
                        code = c.CONSTANT, value
                        continue
                    elif type(value) is Continuation and len(operands) == 2:
                        strict = True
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
                    if value.level:
                        resets = _delimited(value.level, frames, resets)
                        for level, outside in reversed(value.resets):
                            resets = level, outside, resets
                    frames, value = value.frames, operands[1]
            elif operation <= c.SUSPEND:
                value = immediate(code, environment)
                if type(value) is Thunk and operation == c.VARIABLE:
                    code, environment = value.code, value.environment
                    continue
            else:
                if operation in (c.IF, c.LET, c.CASE, c.CALLCC):
                    frames = code, environment, (), frames
                    code = code[1]
                else:
                    code, environment, frames, resets = self.enter(code, environment, frames, resets)
                continue

            while frames is None:
                if resets is None:
                    return value
                _, frames, resets = resets
            code, environment, done, frames = frames
            if code[0] in (c.CALL, c.PRIMITIVE):
                done += (value,)
            else:
                code, environment = self.resume(code, environment, value, frames)

    def enter(self, code: c.Code, environment: Any, frames: Any, resets: Any) -> tuple[Any, Any, Any, Any]:
        """The instructions that evaluate no operand first."""
        operation = code[0]
        if operation != c.LET_REC or code[4]:
            self.step()
        if operation == c.LET_REC:
            return code[2], self.recursive(code[1], environment, code[3]), frames, resets
        if operation == c.RESET:
            return code[1], environment, None, _delimited(code[2], frames, resets)
        if operation == c.ABORT:
            return code[1], environment, None, None
        if operation == c.ESCAPE:
            return (code[1], self.extend(environment, code[2], Continuation(self, frames, 0, [])), frames, resets)
        crossed = []
        while resets is not None and resets[0] < code[3]:
            level, outside, resets = resets
            crossed.append((level, outside))
        continuation = Continuation(self, frames, code[3], crossed)
        return code[1], self.extend(environment, code[2], continuation), None, resets

    def resume(self, code: c.Code, environment: Any, value: Any, frames: Any) -> tuple[c.Code, Any]:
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
            else:
                escape = Continuation(self, frames, 0, [])
                code = c.CALL, [(c.CONSTANT, value), (c.CONSTANT, escape)], False, code[2]
        except values.Fault as fault:
            raise EvaluationError(str(fault), code[-1]) from None
        self.step()
        return code, environment


def _bad_call(function: Any, given: int, position: Position | None) -> EvaluationError:
    if isinstance(function, Procedure):
        fault = values.wrong_count(function.code[2] if isinstance(function, Closure) else 1, given)
    else:
        fault = values.mismatch("a call", "a function", function)
    return EvaluationError(str(fault), position)
