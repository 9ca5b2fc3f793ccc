"""Answers become statements, and values become expressions, after the statements that check their operands."""

import ast
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from twolevel import syntax as s
from twolevel import values
from twolevel.errors import EvaluationError, Position, TransformError
from twolevel.primitives import PAIR, PRIMITIVES
from twolevel.python.variables import SAVED, Local, Part, Variables
from twolevel.term import Term, node, walk
from twolevel.traversal import Scope, Task, each, run

MAX_NESTING = 14  # of blocks, of expressions, and of direct calls
ENTRY = "program"
Block = list[ast.stmt]

_ARITHMETIC = {"+": ast.Add(), "-": ast.Sub(), "*": ast.Mult()}
_COMPARISONS = {"<": ast.Lt(), "<=": ast.LtE(), ">": ast.Gt(), ">=": ast.GtE(), "=": ast.Eq(), "<>": ast.NotEq()}
_RESULTS = {"/": "int", "mod": "int", "::": "List", "tl": "List", "inl": "Sum", "inr": "Sum"}
_RESULTS |= dict.fromkeys(["=", "<>", "not", "null"], "bool")


@node("continuation body")
class Request(Term):
    """A `shift` or a `reset`, for the trampoline to carry out."""

    operator: str
    level: int
    continuation: Term
    body: Term


class Value(NamedTuple):
    """An expression that cannot fail."""

    code: ast.expr
    known: str | None = None
    depth: int = 0
    local: Local | None = None


class Loop(NamedTuple):
    function: Local
    parameters: list[Local]
    jumps: list[Term]


def _call(function: str | ast.expr, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function) if isinstance(function, str) else function, list(arguments), [])


def _assign(identifier: str, value: ast.expr) -> ast.stmt:
    return ast.Assign([ast.Name(identifier)], value, lineno=0)


def _define(name: str, parameters: Iterable[str], body: Block) -> ast.stmt:
    arguments = ast.arguments([], [ast.arg(each) for each in parameters], None, [], [], None, [])
    fields: dict[str, Any] = {"name": name, "args": arguments, "body": body, "decorator_list": [], "lineno": 0}
    return ast.FunctionDef(**fields)


def _where(position: Position | None) -> ast.expr:
    return ast.Tuple([ast.Constant(number) for number in position]) if position else ast.Constant(None)


def _bounce(function: ast.expr, arguments: Sequence[ast.expr], position: Position | None = None) -> ast.stmt:
    return ast.Return(ast.Tuple([function, ast.Tuple(list(arguments)), _where(position)]))


class Generator:
    """`foreign` collects what source text cannot hold: Python objects, by the global names that they need."""

    def __init__(self, reserved: Iterable[str], free: dict[str, Any], standalone: bool) -> None:
        self.variables = Variables([*reserved, ENTRY])
        self.standalone = standalone
        self.foreign: dict[str, Any] = {}
        self.scope = Scope((name, self.constant(name, value)) for name, value in free.items())
        self.definitions: Block = []
        self.learned: list[Local] = []  # the variables whose type the current path has checked
        self.height = 0
        self.loop: Loop | None = None

    def module(self, program: Term) -> Block:
        assert isinstance(program, s.Lam)
        main: Block = []
        run(self.function(Local(ENTRY, -1), program, main, 0))
        return main + self.definitions[::-1]

    def constant(self, hint: str, value: Any) -> Local:
        local = self.variables.new(hint, is_global=True)
        self.foreign[local.identifier] = value
        return local

    def outside(self, hint: str, value: Any, term: Term) -> ast.expr:
        if self.standalone:
            raise TransformError(
                f"{hint} is a Python object, which a script cannot hold; use to_callable", term.position
            )
        return ast.Name(self.constant(hint, value).identifier)

    def function(self, local: Local, term: s.Function, block: Block, depth: int, recursive: bool = False) -> Task[None]:
        parameters = [self.variables.new(name) for name in term.parameters]
        # A loop reassigns its variables, so it must make no closure.
        loops = recursive and not any(isinstance(inner, s.Function) for inner in walk(term.body))
        outer_height, outer_loop = self.height, self.loop
        loop = self.loop = Loop(local, parameters, []) if loops else None
        self.height = 0
        body = yield self.scope.within(zip(term.parameters, parameters, strict=True), self.block, term.body, depth + 1)
        if not recursive and self.height < MAX_NESTING:
            local.arity, local.height = len(parameters), self.height + 1
        self.height, self.loop = outer_height, outer_loop
        body = [ast.While(ast.Constant(True), body, [])] if loop and loop.jumps else body
        block.append(_define(local.identifier, [each.identifier for each in parameters], body))

    def block(self, term: Term, depth: int) -> Task[Block]:
        known = len(self.learned)
        block: Block = []
        yield self.new_part(term, block) if depth > MAX_NESTING else self.answer(term, block, depth)
        while len(self.learned) > known:
            self.learned.pop().known = None
        return block

    def new_part(self, term: Term, block: Block) -> Task[None]:
        parts, outer_loop, outer_height = self.variables.parts, self.loop, self.height
        name = self.variables.new("part", is_global=True).identifier
        parts.append(Part())
        self.loop = None
        body = yield self.block(term, 1)
        self.loop, self.height = outer_loop, outer_height
        part = parts.pop()
        unpacking = [_assign(each, ast.Subscript(ast.Name(SAVED), ast.Constant(each))) for each in part.taken]
        self.definitions.append(_define(name, [SAVED], unpacking + body))
        inherited = [(None, ast.Name(SAVED))] if len(parts) > 1 else []
        entries = [*inherited, *[(ast.Constant(each), ast.Name(each)) for each in part.given]]
        block.append(_bounce(ast.Name(name), [ast.Dict([key for key, _ in entries], [value for _, value in entries])]))

    def answer(self, term: Term, block: Block, depth: int) -> Task[None]:
        bound: list[str] = []

        def bind(name: str, local: Local) -> None:
            self.scope.push(name, local)
            bound.append(name)

        while isinstance(term, s.Let | s.LetRec | s.If | s.Case):
            if isinstance(term, s.Let):
                bind(term.name, self.named((yield self.value(term.value, block, depth, term.name)), block, term.name))
                term = term.body
            elif isinstance(term, s.LetRec):
                functions = [self.variables.new(name) for name in term.names]
                for name, local in zip(term.names, functions, strict=True):
                    bind(name, local)
                for local, function in zip(functions, term.functions, strict=True):
                    assert isinstance(function, s.Function)
                    yield self.function(local, function, block, depth, recursive=True)
                term = term.body
            elif isinstance(term, s.If):
                test = self.checked((yield self.value(term.test, block, depth)), "bool", block, term.test, "truth")
                block.append(ast.If(test.code, (yield self.block(term.consequent, depth + 1)), []))
                term = term.alternative
            else:
                either = self.checked((yield self.value(term.scrutinee, block, depth)), "Sum", block, term, "injection")
                tagged = self.variables.load(self.named(either, block))
                payload = self.named(Value(ast.Attribute(tagged, "value")), block, term.left_name)
                left = yield self.scope.within([(term.left_name, payload)], self.block, term.left, depth + 1)
                block.append(ast.If(ast.Attribute(tagged, "is_left"), left, []))
                bind(term.right_name, payload)
                term = term.right
        yield self.jump(term, block, depth)
        for name in bound:
            self.scope.pop(name)

    def jump(self, term: Term, block: Block, depth: int) -> Task[None]:
        if isinstance(term, Request):
            k, body = yield each(lambda part: self.value(part, block, depth, "k"), (term.continuation, term.body))
            block.append(
                _bounce(ast.Constant(None), [ast.Name(term.operator), ast.Constant(term.level), k.code, body.code])
            )
            return
        assert isinstance(term, s.Call)
        callee = yield self.value(term.function, block, depth)
        arguments = []
        for index, argument in enumerate(term.arguments):
            arguments.append(
                (
                    yield self.value(
                        argument, block, depth, "then" if isinstance(argument, s.Lam) and not index else "t"
                    )
                ).code
            )
        local, loop = callee.local, self.loop
        if loop and local is loop.function and len(arguments) == len(loop.parameters):
            pairs = zip(loop.parameters, arguments, strict=True)
            changed = [
                (ast.Name(p.identifier), a) for p, a in pairs if not (isinstance(a, ast.Name) and a.id == p.identifier)
            ]
            if changed:
                block.append(
                    ast.Assign([ast.Tuple([p for p, _ in changed])], ast.Tuple([a for _, a in changed]), lineno=0)
                )
            block.append(ast.Continue())
            loop.jumps.append(term)
        elif local and local.arity == len(arguments):
            self.height = max(self.height, local.height)
            block.append(ast.Return(_call(callee.code, *arguments)))
        else:
            block.append(_bounce(callee.code, arguments, term.position))

    def named(self, value: Value, block: Block, hint: str = "t") -> Local:
        if value.local:
            return value.local
        local = self.variables.new(hint)
        local.known = value.known
        block.append(_assign(local.identifier, value.code))
        return local

    def variable(self, local: Local) -> Value:
        return Value(self.variables.load(local), local.known, 0, local)

    def checked(self, value: Value, kind: str, block: Block, term: Term, check: str, *details: str) -> Value:
        """The value, once it is known to be of this Python type. `check` is what raises the error."""
        if kind in (value.known, value.local and value.local.known):
            return value
        local = self.named(value, block)
        code = self.variables.load(local)
        complaint = _call("attempt", _where(term.position), ast.Name(check), *map(ast.Constant, details), code)
        block.append(
            ast.If(ast.Compare(_call("type", code), [ast.IsNot()], [ast.Name(kind)]), [ast.Expr(complaint)], [])
        )
        local.known = kind
        self.learned.append(local)
        return self.variable(local)

    def value(self, term: Term, block: Block, depth: int, hint: str = "t") -> Task[Value]:
        match term:
            case s.Var(name):
                if (local := self.scope.get(name)) is None:
                    raise EvaluationError(f"unbound variable {term}", term.position)
                return self.variable(local)
            case s.Lam() | s.MultiLam():
                local = self.variables.new("function" if hint == "t" else hint)
                yield self.function(local, term, block, depth)
                return self.variable(local)
            case s.Const(constant):
                return self.literal(constant, term)
        assert isinstance(term, s.Prim)
        result = self.primitive(
            term, (yield each(lambda operand: self.value(operand, block, depth), term.operands)), block, hint
        )
        return self.variable(self.named(result, block)) if result.depth > MAX_NESTING else result

    def literal(self, constant: Any, term: Term) -> Value:
        kind = type(constant)
        if constant is values.NIL:
            return Value(ast.Name("NIL"), "List")
        if kind is int and constant.bit_length() > 2000:  # Python refuses long decimal literals
            return Value(_call("int", ast.Constant(hex(constant)), ast.Constant(16)), "int")
        if kind in (int, bool, str):
            return Value(ast.Constant(constant), kind.__name__)
        return Value(ast.Tuple([]) if kind is tuple and not constant else self.outside(kind.__name__, constant, term))

    def primitive(self, term: s.Prim, operands: list[Value], block: Block, hint: str) -> Value:
        operator, name = term.operator, term.operator.name
        standard = PRIMITIVES.get(name) is operator
        depth = 1 + max([operand.depth for operand in operands], default=0)
        integers = all(operand.known == "int" for operand in operands)
        if operator is PAIR:
            return Value(ast.Tuple([operand.code for operand in operands]), None, depth)
        if standard and (name in _ARITHMETIC or (name in _COMPARISONS and (integers or name not in ("=", "<>")))):
            left, right = (self.checked(each, "int", block, term, "integer", name).code for each in operands)
            if name in _ARITHMETIC:
                return Value(ast.BinOp(left, _ARITHMETIC[name], right), "int", depth)
            return Value(ast.Compare(left, [_COMPARISONS[name]], [right]), "bool", depth)
        if standard and name == "not":
            return Value(
                ast.UnaryOp(ast.Not(), self.checked(operands[0], "bool", block, term, "negate").code), "bool", depth
            )
        compares = standard and name in _COMPARISONS
        codes = [
            self.variables.load(self.named(each, block)) if compares and each.depth else each.code for each in operands
        ]
        implementation = operator.implementation
        function = ast.Name(implementation.__name__) if standard else self.outside(name, implementation, term)
        code = _call("attempt", _where(term.position), function, *codes)
        if compares:  # integers are by far the most common
            types = ast.Compare(
                _call("type", codes[0]), [ast.Is(), ast.Is()], [ast.Name("int"), _call("type", codes[1])]
            )
            code = ast.IfExp(types, ast.Compare(codes[0], [_COMPARISONS[name]], [codes[1]]), code)
        return self.variable(self.named(Value(code, _RESULTS.get(name) if standard else None), block, hint))
