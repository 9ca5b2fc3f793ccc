"""The IR's meaning. It has only values and primitives in common with the machine.

The continuation is one linked list, of frames that wait for a call and of delimiters.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from transforms.ir import nodes as n
from twolevel import values
from twolevel.errors import EvaluationError, Position, TwoLevelError
from twolevel.primitives import PRINT
from twolevel.semantics.options import out_of_steps
from twolevel.stacks import mark_from_callback, note_position

Variables = dict[str, Any]
Stack = Any  # None, or (a Frame, a Delimiter or a Handler, the rest, the rest from its nearest Delimiter on)


class Frame(NamedTuple):
    label: str
    variables: Variables
    captures: int  # how many there had been; after another, the frame may be entered twice


class Delimiter(NamedTuple):
    level: int


class Handler(NamedTuple):
    clauses: dict[str, tuple[Any, bool]]
    result: Any


class Procedure:
    """A closure, if it has a function. Otherwise `variables` are an escape's stack, or a continuation's entries."""

    def __init__(
        self, interpreter: "Interpreter", function: n.Function | None, variables: Any, escapes: bool = False
    ) -> None:
        self.interpreter = interpreter
        self.function = function
        self.variables = variables
        self.escapes = escapes
        self.depth = interpreter.depth

    def __call__(self, *arguments: Any) -> Any:
        return self.interpreter.call(self, arguments)

    def __repr__(self) -> str:
        return "<function>"


def run(
    program: n.Program,
    bindings: Mapping[str, Any] | None = None,
    *,
    max_steps: int | None = None,
    output: Callable[[str], object] = print,
) -> Any:
    """The value of a program that verifies. `bindings` gives data to its free variables."""
    return Interpreter(program, max_steps, output).run(bindings or {})


class Interpreter:
    """`steps` counts statements and transfers."""

    def __init__(
        self, program: n.Program, max_steps: int | None = None, output: Callable[[str], object] = print
    ) -> None:
        self.functions = {function.name: function for function in program.functions}
        self.blocks = {block.label: block for function in program.functions for block in function.blocks}
        self.entry = self.functions[program.entry]
        self.max_steps = max_steps
        self.output = output
        self.steps = self.captures = 0
        self.depth = 0  # of calls from Python
        self.at: Position | None = None

    def run(self, bindings: Mapping[str, Any]) -> Any:
        for name in self.entry.free:
            if name not in bindings:
                raise EvaluationError(f"unbound variable {name}", self.entry.position)
        return self.call(Procedure(self, self.entry, dict(bindings)), ())

    def call(self, callee: Any, arguments: tuple[Any, ...]) -> Any:
        stack: Stack = None
        caller_at = self.at
        self.depth += 1
        try:
            while True:
                state = self.enter(callee, arguments, stack)
                while isinstance(state[0], n.Block):
                    state = self.execute(*state)
                if state[0] is _FINISHED:
                    return state[1]
                callee, arguments, stack = state
        except values.Fault as fault:
            raise EvaluationError(str(fault), self.at) from None
        except TwoLevelError:
            raise
        except Exception as error:
            note_position(error, self.at)
            if self.depth > 1:
                mark_from_callback(error)
            raise
        finally:
            self.at = caller_at
            self.depth -= 1

    def enter(self, callee: Any, arguments: tuple[Any, ...], stack: Stack) -> tuple[Any, Any, Stack]:
        if callable(callee) and not isinstance(callee, Procedure):
            raise values.Fault("run cannot call a Python function; make it a primitive, or use to_callable")
        if not isinstance(callee, Procedure):
            raise values.mismatch("a call", "a function", callee)
        function = callee.function
        if function is None:
            arguments = (values.packed(arguments),)
        elif len(function.parameters) != len(arguments):
            raise values.wrong_count(len(function.parameters), len(arguments))
        else:
            return function.blocks[0], callee.variables | dict(zip(function.parameters, arguments, strict=True)), stack
        if callee.escapes:
            base = _base(stack)
            if base is None and callee.depth != self.depth > 1:
                raise values.Fault(values.CANNOT_CROSS)
            if base is _base(callee.variables):
                return self.deliver(arguments[0], callee.variables)
            entries, stack = _cut(callee.variables, lambda entry: isinstance(entry, Delimiter))[0], base
        else:
            entries = callee.variables
        for entry in entries:
            stack = _pushed(entry, stack, self.depth)
        return self.deliver(arguments[0], stack)

    def deliver(self, value: Any, stack: Stack) -> tuple[Any, Any, Stack]:
        while stack is not None:
            entry, stack, _ = stack
            if isinstance(entry, Handler):
                return entry.result, (value,), stack
            if isinstance(entry, Frame):
                block = self.blocks[entry.label]
                variables = entry.variables if entry.captures == self.captures else dict(entry.variables)
                variables[block.parameters[0]] = value
                return block, variables, stack
        return _FINISHED, value, None

    def execute(self, block: n.Block, variables: Variables, stack: Stack) -> tuple[Any, Any, Stack]:
        """The next block and its variables; or the next callee and its arguments."""

        def get(atom: n.Atom) -> Any:
            return variables[atom.name] if isinstance(atom, n.Variable) else atom.value

        self.steps += len(block.statements) + 1
        if self.max_steps is not None and self.steps > self.max_steps:
            raise out_of_steps(self.max_steps)
        for statement in block.statements:
            self.at = statement.position
            if isinstance(statement, n.Closures):
                variables |= {name: Procedure(self, self.functions[name], None) for name in statement.functions}
                for name in statement.functions:
                    variables[name].variables = {free: variables[free] for free in self.functions[name].free}
            elif statement.operator is PRINT:
                self.output(values.display(get(statement.operands[0])))
                variables[statement.target] = ()
            else:
                variables[statement.target] = statement.operator.implementation(*map(get, statement.operands))
        transfer = block.transfer
        self.at = transfer.position
        match transfer:
            case n.Jump(label, arguments):
                variables.update(list(zip(self.blocks[label].parameters, map(get, arguments), strict=True)))
                return self.blocks[label], variables, stack
            case n.Branch(test, consequent, alternative):
                return self.blocks[consequent if values.truth(get(test)) else alternative], variables, stack
            case n.Switch(subject, cases, default):
                key = values.switch_key(get(subject))
                label = next((label for case, label in cases if values.switch_key(case.value) == key), default)
                return self.blocks[label], variables, stack
            case n.Return(value):
                return self.deliver(get(value), stack)
        if transfer.label is not None:
            stack = _pushed(Frame(transfer.label, variables, self.captures), stack, self.depth)
        if isinstance(transfer, n.Call):
            return get(transfer.function), tuple(map(get, transfer.arguments)), stack
        return self.control(transfer, get, variables, stack)

    def control(
        self, transfer: n.Control, get: Callable[[n.Atom], Any], variables: Variables, stack: Stack
    ) -> tuple[Any, Any, Stack]:
        match transfer:
            case n.Reset(level, body):
                return get(body), (), _pushed(Delimiter(level), stack, self.depth)
            case n.Handle(body, clauses, result):
                handler = Handler({each.operation: (get(each.function), each.resumes) for each in clauses}, get(result))
                return get(body), (), _pushed(handler, stack, self.depth)
            case n.Escape(label):
                self.captures += 1
                escape = Procedure(self, None, stack, escapes=True)
                outside = stack if transfer.label is None else stack[1]
                return self.blocks[label], variables | {self.blocks[label].parameters[0]: escape}, outside
            case n.Shift(level, body):
                self.captures += 1
                entries, stack = _cut(stack, lambda entry: isinstance(entry, Delimiter) and entry.level >= level)
                if stack is None and self.depth > 1:
                    raise values.Fault(values.CANNOT_CROSS)
                return get(body), (Procedure(self, None, [Delimiter(level), *entries]),), stack
        name = transfer.operation
        entries, stack = _cut(stack, lambda entry: isinstance(entry, Handler) and name in entry.clauses)
        if stack is None:
            values.unhandled(name) if transfer.cause is None else values.fail(get(transfer.cause))
        handler, stack, _ = stack
        function, resumes = handler.clauses[name]
        self.captures += resumes
        return function, (get(transfer.argument), Procedure(self, None, [handler, *entries]))[: 1 + resumes], stack


_FINISHED = object()


def _cut(stack: Stack, stops: Callable[[Any], bool]) -> tuple[list[Any], Stack]:
    entries = []
    while stack is not None and not stops(stack[0]):
        entry, stack, _ = stack
        entries.append(entry)
    return entries[::-1], stack


def _pushed(entry: Any, stack: Stack, depth: int) -> Stack:
    if isinstance(entry, Delimiter):
        below = stack[0] if stack else Delimiter(entry.level if depth == 1 else 0)
        if isinstance(below, Delimiter) and below.level >= entry.level:
            return stack
    return entry, stack, _base(stack)


def _base(stack: Stack) -> Stack:
    return stack if stack is None or isinstance(stack[0], Delimiter) else stack[2]
