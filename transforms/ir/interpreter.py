"""A program of the IR in, its value out. It has only values and primitives in common with the machine for terms.

The continuation is one linked list, of frames that wait for a call and of delimiters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from transforms.ir import nodes as n
from twolevel import values
from twolevel.errors import EvaluationError, Position
from twolevel.operators.arguments import Adapter
from twolevel.operators.failures import NOT_FOR_CLAUSES, placed, raisable
from twolevel.primitives import PRINT
from twolevel.semantics.options import out_of_steps
from twolevel.stacks import keep_source_stack, mark_from_callback
from twolevel.values import ERROR, RAISE, UNWIND

Variables = dict[str, Any]


class Frame(NamedTuple):
    label: str
    variables: Variables
    captures: int  # how many there had been; after another, the frame may be entered twice


class Delimiter(NamedTuple):
    level: int


class Handler(NamedTuple):
    clauses: dict[str, tuple[Any, bool]]  # each function, and whether it resumes
    result: Any


Entry = Frame | Delimiter | Handler


@dataclass(slots=True, eq=False)
class Link:
    entry: Entry
    rest: "Link | None"
    base: "Link | None"  # the rest from its nearest `Delimiter` on


Stack = Link | None


@dataclass(slots=True, eq=False, repr=False)
class Procedure:
    """A function value. Python may call it too."""

    interpreter: "Interpreter"

    def __call__(self, *arguments: Any) -> Any:
        return self.interpreter.call(self, arguments)

    def __repr__(self) -> str:
        return "<function>"


@dataclass(slots=True, eq=False, repr=False)
class Closure(Procedure):
    function: n.Function
    variables: Variables


@dataclass(slots=True, eq=False, repr=False)
class Escape(Procedure):
    stack: Stack
    depth: int  # of calls from Python, when it was made


@dataclass(slots=True, eq=False, repr=False)
class Continuation(Procedure):
    """What a shift or an operation took off the stack, outermost first."""

    entries: list[Entry]


@dataclass(slots=True)
class AtBlock:
    block: n.Block
    variables: Variables
    stack: Stack


@dataclass(slots=True)
class AtCall:
    callee: Any
    arguments: tuple[Any, ...]
    stack: Stack


@dataclass(slots=True)
class Finished:
    value: Any


class Exit(NamedTuple):
    """It goes to a clause for the operation that does not resume; or to one for `RAISE`, if it has an `error`."""

    operation: str
    argument: Any
    error: BaseException | None


class Jumping(NamedTuple):
    """An escape, which runs the cleanup of each handler that is not among those that it `keeps`, by id."""

    escape: Escape
    value: Any
    keeps: set[int]


@dataclass(slots=True)
class Leaving:
    exit: Exit | Jumping
    stack: Stack


State = AtBlock | AtCall | Leaving | Finished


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
        handlers = [block.transfer for block in self.blocks.values() if isinstance(block.transfer, n.Handle)]
        self.has_cleanups = any(clause.operation == UNWIND for each in handlers for clause in each.clauses)
        self.entry = self.functions[program.entry]
        self.max_steps = max_steps
        self.output = output
        self.steps = 0
        self.captures = 0
        self.depth = 0  # of calls from Python
        self.at: Position | None = None

    def run(self, bindings: Mapping[str, Any]) -> Any:
        for name in self.entry.free:
            if name not in bindings:
                raise EvaluationError(f"unbound variable {name}", self.entry.position)
        return self.call(Closure(self, self.entry, dict(bindings)), ())

    def call(self, callee: Any, arguments: tuple[Any, ...]) -> Any:
        state: State = AtCall(callee, arguments, None)
        caller_at = self.at
        self.depth += 1
        try:
            while not isinstance(state, Finished):
                state = self.leave(state.exit, state.stack) if isinstance(state, Leaving) else self.advance(state)
            return state.value
        except Exception as error:
            if self.depth > 1:
                mark_from_callback(error)
            raise
        finally:
            self.at = caller_at
            self.depth -= 1

    def advance(self, state: AtBlock | AtCall) -> State:
        try:
            if isinstance(state, AtBlock):
                return self.execute(state.block, state.variables, state.stack)
            return self.enter(state.callee, state.arguments, state.stack)
        except BaseException as error:
            return self.failure(error, False, state.stack)

    def failure(self, error: BaseException, performs_error: bool, stack: Stack) -> State:
        if self.max_steps is not None and self.steps > self.max_steps:  # nothing may run any more
            raise error
        if performs_error and isinstance(error, Exception):
            return Leaving(Exit(ERROR, values.error_argument(error), placed(error, self.at)), stack)
        return Leaving(Exit(NOT_FOR_CLAUSES, (), placed(error, self.at)), stack)

    def leave(self, exit: Exit | Jumping, stack: Stack) -> State:
        while stack is not None and not (isinstance(exit, Jumping) and isinstance(stack.entry, Delimiter)):
            if isinstance(stack.entry, Handler) and (taken := _taken(exit, stack.entry)):
                return AtCall(taken[0], taken[1:], stack.rest)
            stack = stack.rest
        if isinstance(exit, Jumping):
            return self.deliver(exit.value, self.escaped(exit.escape, stack))
        raise (
            placed(values.unhandled_fault(exit.operation, exit.argument), self.at) if exit.error is None else exit.error
        )

    def enter(self, callee: Any, arguments: tuple[Any, ...], stack: Stack) -> State:
        if isinstance(callee, Closure):
            parameters = callee.function.parameters
            if len(parameters) != len(arguments):
                raise values.wrong_count(len(parameters), len(arguments))
            variables = callee.variables | dict(zip(parameters, arguments, strict=True))
            return AtBlock(callee.function.blocks[0], variables, stack)
        if isinstance(callee, Adapter):
            arity = len(callee.function.function.parameters) if isinstance(callee.function, Closure) else None
            return AtCall(callee.function, tuple(callee.signature.fitted(arguments, arity)), stack)
        if isinstance(callee, Continuation):
            return self.deliver(values.packed(arguments), self.pushed(callee.entries, stack))
        if isinstance(callee, Escape):
            if _base(stack) is None and self.depth > 1 and callee.depth != self.depth:
                raise values.Fault(values.CANNOT_CROSS)
            if not self.has_cleanups:
                return self.deliver(values.packed(arguments), self.escaped(callee, stack))
            kept, _ = _cut(callee.stack, lambda entry: isinstance(entry, Delimiter))
            return Leaving(Jumping(callee, values.packed(arguments), set(map(id, kept))), stack)
        if callable(callee):
            raise values.Fault("run cannot call a Python function; make it a primitive, or use to_callable")
        raise values.mismatch("a call", "a function", callee)

    def escaped(self, escape: Escape, stack: Stack) -> Stack:
        """The stack with the escape's frames in the place of those up to the nearest reset."""
        base = _base(stack)
        if base is _base(escape.stack):
            return escape.stack
        entries, _ = _cut(escape.stack, lambda entry: isinstance(entry, Delimiter))
        return self.pushed(entries, base)

    def pushed(self, entries: list[Entry], stack: Stack) -> Stack:
        for entry in entries:
            if not (isinstance(entry, Delimiter) and self.is_delimited(stack, entry.level)):  # or a loop would grow
                stack = Link(entry, stack, _base(stack))
        return stack

    def is_delimited(self, stack: Stack, level: int) -> bool:
        if stack is None:
            return self.depth == 1  # a program is inside a reset of every level, and a callback is not
        return isinstance(stack.entry, Delimiter) and stack.entry.level >= level

    def deliver(self, value: Any, stack: Stack) -> State:
        while stack is not None:
            entry = stack.entry
            stack = stack.rest
            if isinstance(entry, Handler):
                return AtCall(entry.result, (value,), stack)
            if isinstance(entry, Frame):
                block = self.blocks[entry.label]
                variables = entry.variables if entry.captures == self.captures else dict(entry.variables)
                variables[block.parameters[0]] = value
                return AtBlock(block, variables, stack)
        return Finished(value)

    def execute(self, block: n.Block, variables: Variables, stack: Stack) -> State:
        def get(atom: n.Atom) -> Any:
            return variables[atom.name] if isinstance(atom, n.Variable) else atom.value

        self.steps += len(block.statements) + 1
        if self.max_steps is not None and self.steps > self.max_steps:
            raise out_of_steps(self.max_steps)
        for statement in block.statements:
            self.at = statement.position
            if isinstance(statement, n.Closures):
                variables |= {name: Closure(self, self.functions[name], {}) for name in statement.functions}
                for name in statement.functions:
                    variables[name].variables = {free: variables[free] for free in self.functions[name].free}
            elif statement.operator is PRINT:
                self.output(values.display(get(statement.operands[0])))
                variables[statement.target] = ()
            else:
                try:
                    variables[statement.target] = statement.operator.implementation(*map(get, statement.operands))
                except Exception as error:
                    return self.failure(error, statement.operator.performs_error, stack)
        transfer = block.transfer
        self.at = transfer.position
        match transfer:
            case n.Jump(label, arguments):
                variables.update(list(zip(self.blocks[label].parameters, map(get, arguments), strict=True)))
                return AtBlock(self.blocks[label], variables, stack)
            case n.Branch(test, consequent, alternative):
                return AtBlock(self.blocks[consequent if values.truth(get(test)) else alternative], variables, stack)
            case n.Switch(subject, cases, default):
                key = values.switch_key(get(subject))
                label = next((label for case, label in cases if values.switch_key(case.value) == key), default)
                return AtBlock(self.blocks[label], variables, stack)
            case n.Return(value):
                return self.deliver(get(value), stack)
        outside = stack
        if transfer.label is not None:
            stack = Link(Frame(transfer.label, variables, self.captures), stack, _base(stack))
        match transfer:
            case n.Call(function, arguments):
                return AtCall(get(function), tuple(map(get, arguments)), stack)
            case n.Reset(level, body):
                return AtCall(get(body), (), self.pushed([Delimiter(level)], stack))
            case n.Handle(body, clauses, result):
                table = {each.operation: (get(each.function), each.resumes) for each in clauses}
                return AtCall(get(body), (), self.pushed([Handler(table, get(result))], stack))
            case n.Escape(label):
                self.captures += 1
                (parameter,) = self.blocks[label].parameters
                return AtBlock(self.blocks[label], variables | {parameter: Escape(self, stack, self.depth)}, outside)
            case n.Shift(level, body):
                return self.shift(level, get(body), stack)
        cause = None if transfer.cause is None else get(transfer.cause)
        return self.perform(transfer.operation, get(transfer.argument), cause, stack)

    def shift(self, level: int, body: Any, stack: Stack) -> State:
        self.captures += 1
        entries, stack = _cut(stack, lambda entry: isinstance(entry, Delimiter) and entry.level >= level)
        if stack is None and self.depth > 1:
            raise values.Fault(values.CANNOT_CROSS)
        return AtCall(body, (Continuation(self, [Delimiter(level), *entries]),), stack)

    def perform(self, operation: str, argument: Any, cause: Any, stack: Stack) -> State:
        if operation == UNWIND:
            if not isinstance(argument, Exit | Jumping):
                raise values.mismatch("#%unwind", "an exit", argument)
            return Leaving(argument, stack)
        if operation == RAISE:
            if not isinstance(cause := raisable(argument), Exception):
                raise cause
            operation, argument = ERROR, values.error_argument(cause)
        takers = {ERROR, RAISE} if operation == ERROR else {operation}
        entries, found = _cut(stack, lambda entry: isinstance(entry, Handler) and not takers.isdisjoint(entry.clauses))
        handler = found.entry if found and isinstance(found.entry, Handler) else Handler({}, None)
        function, resumes = handler.clauses.get(operation, (None, False))
        if found and resumes:
            self.captures += 1
            return AtCall(function, (argument, Continuation(self, [handler, *entries])), found.rest)
        if found and operation != ERROR:
            return Leaving(Exit(operation, argument, None), stack)
        error = values.unhandled_fault(operation, argument) if cause is None else values.exception_of(cause)
        return Leaving(Exit(ERROR if operation == ERROR else NOT_FOR_CLAUSES, argument, placed(error, self.at)), stack)


def _taken(exit: Exit | Jumping, handler: Handler) -> tuple[Any, Any] | None:
    """The function of the clause that takes it, and its argument."""
    clauses = {operation: function for operation, (function, resumes) in handler.clauses.items() if not resumes}
    if isinstance(exit, Jumping):
        return (clauses[UNWIND], exit) if UNWIND in clauses and id(handler) not in exit.keeps else None
    if exit.operation in clauses:
        return clauses[exit.operation], exit.argument
    if RAISE in clauses and isinstance(exit.error, Exception):
        keep_source_stack(exit.error)
        return clauses[RAISE], exit.error
    return (clauses[UNWIND], exit) if UNWIND in clauses else None


def _cut(stack: Stack, stops: Callable[[Entry], bool]) -> tuple[list[Entry], Stack]:
    """The entries above the first that stops, outermost first; and the stack from that one on."""
    entries = []
    while stack is not None and not stops(stack.entry):
        entries.append(stack.entry)
        stack = stack.rest
    return entries[::-1], stack


def _base(stack: Stack) -> Stack:
    return stack if stack is None or isinstance(stack.entry, Delimiter) else stack.base
