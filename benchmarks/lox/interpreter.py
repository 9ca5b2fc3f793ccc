"""What one would write for Lox with no library: each node becomes a Python closure, once, and then those run.

It shares only the parser with the compiler. Variables are resolved to slots, operators are chosen beforehand, and
`return` raises no exception: a statement gives None to go on, or else a tuple of the result.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from lox import expressions as e
from lox import runtime
from lox import statements as s
from lox.resolving import Variable
from twolevel import Term, walk

Frame = list[Any]  # the enclosing frame, then the variables
Code = Callable[[Frame], Any]

UNDEFINED = object()
OPERATORS = {"-": operator.sub, "*": operator.mul, "<": operator.lt, "<=": operator.le, ">": operator.gt}
OPERATORS |= {">=": operator.ge, "/": lambda a, b: a / b if b else a * math.copysign(math.inf, b)}


class Failure(Exception):
    """A message, and its line."""

    def __init__(self, message: str, node: Term) -> None:
        super().__init__(message, node.position and node.position.line)


class Function:
    __slots__ = ("arity", "body", "frame", "locals", "name")

    def __init__(self, name: str, arity: int, locals: Frame, body: Code, frame: Frame) -> None:
        self.name = name
        self.arity = arity
        self.locals = locals
        self.body = body
        self.frame = frame

    def bound(self, this: "Instance") -> "Function":
        return Function(self.name, self.arity, self.locals, self.body, [self.frame, this])


class Class:
    def __init__(self, name: str, methods: dict[str, Function]) -> None:
        self.name = name
        self.methods = methods


class Instance:
    __slots__ = ("cls", "fields")

    def __init__(self, cls: Class) -> None:
        self.cls = cls
        self.fields: dict[str, Any] = {}


def show(value: Any) -> str:
    match value:
        case None | bool():
            return {None: "nil", True: "true", False: "false"}[value]
        case float():
            return {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}.get(
                text := repr(value), text.removesuffix(".0")
            )
        case Function():
            return f"<fn {value.name}>"
        case Instance():
            return f"{value.cls.name} instance"
    return str(value.name if isinstance(value, Class) else value)


def prepare(program: s.Block, global_variables: Sequence[Variable]) -> Callable[[], object]:
    builder = Builder(global_variables)
    body = builder.statement(program)

    def run() -> None:
        builder.globals[:] = [UNDEFINED] * len(builder.globals)
        body([None] * builder.sizes[0])

    return run


class Builder:
    def __init__(self, global_variables: Sequence[Variable]) -> None:
        self.global_slots = {variable: slot for slot, variable in enumerate(global_variables)}
        self.globals = [UNDEFINED] * len(global_variables)
        self.slots: dict[Variable, tuple[int, int]] = {}  # the level of its frame, and its place there
        self.sizes = [1]  # of the frames that are open

    def declare(self, variable: Variable) -> None:
        if variable not in self.global_slots:
            self.slots[variable] = len(self.sizes), self.sizes[-1]
            self.sizes[-1] += 1

    def open_frame(self, *variables: Variable) -> None:
        self.sizes.append(1)
        for variable in variables:
            self.declare(variable)

    def holder(self, variable: Variable) -> tuple[Code | None, int]:
        """How to get the list that holds it, if that is not the current frame; and its place there."""
        if variable in self.global_slots:
            table = self.globals
            return (lambda frame: table), self.global_slots[variable]
        level, slot = self.slots[variable]
        hops = range(len(self.sizes) - level)

        def outward(frame: Frame) -> Frame:
            for _ in hops:
                frame = frame[0]
            return frame

        return (outward if len(hops) > 1 else operator.itemgetter(0) if hops else None), slot

    def read(self, node: e.Name) -> Code:
        holder, slot = self.holder(node.variable)
        table = self.globals

        def read_global(frame: Frame) -> Any:
            if (value := table[slot]) is UNDEFINED:
                raise Failure(f"Undefined variable '{node.variable.name}'.", node)
            return value

        if node.variable in self.global_slots:
            return read_global
        if holder is None:
            return lambda frame: frame[slot]
        if len(self.sizes) - self.slots[node.variable][0] == 1:
            return lambda frame: frame[0][slot]
        return lambda frame: holder(frame)[slot]

    def write(self, variable: Variable, value: Code, check: Code | None = None) -> Code:
        holder, slot = self.holder(variable)

        def write_local(frame: Frame) -> Any:
            frame[slot] = result = value(frame)
            return result

        def write_outer(frame: Frame) -> Any:
            result = value(frame)
            if check:
                check(frame)
            holder(frame)[slot] = result  # type: ignore[misc]
            return result

        return write_outer if holder else write_local

    def expression(self, node: Term) -> Code:
        match node:
            case e.Literal(value):
                constant = {runtime.TRUE: True, runtime.FALSE: False}.get(value, value)
                return lambda frame: constant
            case e.Group(inner):
                return self.expression(inner)
            case e.Name():
                return self.read(node)
            case e.Assignment(target, value):
                check = self.read(target) if target.is_early and target.variable in self.global_slots else None
                return self.write(target.variable, self.expression(value), check)
            case e.Not(operand):
                code = self.expression(operand)
                return lambda frame: (value := code(frame)) is None or value is False
            case e.Negation(operand):
                return negation(node, self.expression(operand))
            case e.Arithmetic(sign, left, right) | e.Comparison(sign, left, right) | e.Logical(sign, left, right):
                return binary(node, sign, self.expression(left), self.expression(right))
            case e.Get(receiver, _, superclass):
                return member(node, self.expression(receiver), self.read(superclass) if superclass else None)
            case e.Set(receiver, _, value):
                return store(node, self.expression(receiver), self.expression(value))
        assert isinstance(node, e.Call)
        return call(node, self.expression(node.callee), list(map(self.expression, node.arguments)))

    def function(self, node: s.Code) -> Code:
        self.open_frame(*node.parameters)
        body = block([*map(self.statement, node.body.statements), self.statement(s.Return(node.result))])
        name, arity = node.name, len(node.parameters)
        locals = [None] * (self.sizes.pop() - 1 - arity)
        return lambda frame: Function(name, arity, locals, body, frame)

    def cls(self, node: s.Class) -> Code:
        parent = self.expression(node.superclass.name) if node.superclass else None
        self.open_frame(node.base)
        makers = {}
        for method in node.methods:
            self.open_frame(method.this)
            makers[method.property.name] = self.function(method.code)
            self.sizes.pop()
        self.sizes.pop()

        def make(frame: Frame) -> Class:
            base = parent(frame) if parent else Class("", {})
            if type(base) is not Class:
                raise Failure("Superclass must be a class.", node.superclass or node)
            inside = [frame, base]
            return Class(node.variable.name, base.methods | {name: maker(inside) for name, maker in makers.items()})

        return make

    def statement(self, node: Term) -> Code:
        match node:
            case s.Evaluate(expression):
                return effect(self.expression(expression))
            case s.Print(expression):
                code = self.expression(expression)
                return lambda frame: print(show(code(frame)))
            case s.Return(expression):
                code = self.expression(expression)
                return lambda frame: (code(frame),)
            case s.Declare(variable, _, value):
                self.declare(variable)
                return effect(self.write(variable, self.expression(value)))
            case s.Fun(variable) | s.Class(variable):
                self.declare(variable)
                return effect(
                    self.write(variable, self.function(node.code) if isinstance(node, s.Fun) else self.cls(node))
                )
            case s.Branch(test, consequent, alternative):
                code, yes, no = self.expression(test), self.statement(consequent), self.statement(alternative)
                return lambda frame: no(frame) if (value := code(frame)) is None or value is False else yes(frame)
            case s.While(test, body):
                return loop(self.expression(test), self.statement(body))
        assert isinstance(node, s.Block)
        if not any(isinstance(each, s.Code) for each in walk(node)):  # no closure can tell that it shares a frame
            return block(list(map(self.statement, node.statements)))
        self.open_frame()
        code = block(list(map(self.statement, node.statements)))
        empty = [None] * (self.sizes.pop() - 1)
        return lambda frame: code([frame, *empty])


def effect(code: Code) -> Code:
    def run(frame: Frame) -> None:
        code(frame)

    return run


def block(statements: list[Code]) -> Code:
    def run(frame: Frame) -> Any:
        for statement in statements:
            if result := statement(frame):
                return result
        return None

    return statements[0] if len(statements) == 1 else run


def loop(test: Code, body: Code) -> Code:
    def run(frame: Frame) -> Any:
        while (value := test(frame)) is not False and value is not None:
            if result := body(frame):
                return result
        return None

    return run


def negation(node: Term, operand: Code) -> Code:
    def run(frame: Frame) -> float:
        if type(value := operand(frame)) is float:
            return -value
        raise Failure("Operand must be a number.", node)

    return run


def binary(node: Term, sign: str, left: Code, right: Code) -> Code:
    function: Any = OPERATORS.get(sign)

    def on_numbers(frame: Frame) -> Any:
        a, b = left(frame), right(frame)
        if type(a) is float is type(b):
            return function(a, b)
        raise Failure("Operands must be numbers.", node)

    def add(frame: Frame) -> Any:
        a, b = left(frame), right(frame)
        if type(a) is float is type(b) or type(a) is str is type(b):
            return a + b  # type: ignore[operator]
        raise Failure("Operands must be two numbers or two strings.", node)

    others: dict[str, Code] = {
        "+": add,
        "==": lambda frame: type(a := left(frame)) is type(b := right(frame)) and a == b,
        "!=": lambda frame: type(a := left(frame)) is not type(b := right(frame)) or a != b,
        "and": lambda frame: a if (a := left(frame)) is None or a is False else right(frame),
        "or": lambda frame: right(frame) if (a := left(frame)) is None or a is False else a,
    }
    return others.get(sign, on_numbers)


def member(node: e.Get, receiver: Code, superclass: Code | None) -> Code:
    name = node.property.name

    def run(frame: Frame) -> Any:
        this = receiver(frame)
        if type(this) is not Instance:
            raise Failure("Only instances have properties.", node)
        if superclass is None and name in this.fields:
            return this.fields[name]
        if method := (superclass(frame) if superclass else this.cls).methods.get(name):
            return method.bound(this)
        raise Failure(f"Undefined property '{name}'.", node)

    return run


def store(node: e.Set, receiver: Code, value: Code) -> Code:
    name = node.property.name

    def run(frame: Frame) -> Any:
        this, result = receiver(frame), value(frame)
        if type(this) is not Instance:
            raise Failure("Only instances have fields.", node)
        this.fields[name] = result
        return result

    return run


def call(node: Term, callee: Code, arguments: list[Code]) -> Code:
    count = len(arguments)

    def run(frame: Frame) -> Any:
        function = callee(frame)
        new: Frame = [None]
        for argument in arguments:
            new.append(argument(frame))
        if type(function) is not Function:
            if type(function) is not Class:
                raise Failure("Can only call functions and classes.", node)
            this = Instance(function)
            init = function.methods.get("init")
            function = init.bound(this) if init else Function("", 0, [], lambda frame: (this,), frame)
        if function.arity != count:
            raise Failure(f"Expected {function.arity} arguments but got {count}.", node)
        new[0] = function.frame
        return function.body(new + function.locals if function.locals else new)[0]

    return run
