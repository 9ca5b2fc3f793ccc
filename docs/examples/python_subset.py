"""A compiler for a small part of Python, with a `choose()` that returns many times.

The subset: functions, assignment, if, while, break, continue and return; `raise Name` and `try ... except Name`;
`yield`, with `for x in generator(...)`; integers, booleans, tuples, arithmetic and comparisons. `choose(a, b, ...)`
returns once for each argument, and `choose()` never returns. Every return shares the variables.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from typing import Any

import twolevel
from transforms import Compiler
from twolevel import (
    Assign,
    Clause,
    Const,
    Derived,
    Escape,
    Handle,
    If,
    Let,
    LetRec,
    Perform,
    Position,
    Prim,
    Primitive,
    Reset,
    Shift,
    ShortCircuit,
    Term,
    TransformError,
    Var,
    abstraction,
    application,
    node,
)

compiler = Compiler()
NONE = Const(())


# A node of our own. It says once what it means, and then every pass takes it. No Python name has a #.
@node(children="test body", binds={"leave": "body", "skip": "body"})
class While(Derived):
    test: Term
    body: Term
    leave: str = "#break"
    skip: str = "#continue"

    def expand(self, fresh: Callable[[str], str]) -> Term:
        loop, leave = fresh("loop"), fresh("leave")
        again = application(Var(loop), [])
        turn = twolevel.Sequence(Let(self.leave, Var(leave), Escape(self.skip, self.body)), again)
        return Escape(leave, LetRec((loop,), (abstraction([], If(self.test, turn, NONE)),), again))


# Primitives of our own. Division can fail, so it is not pure, and runs where the source has it.
def pure(function: Callable[..., Any], arity: int = 2) -> Primitive:
    return compiler.primitive(function.__name__, function, arity=arity, pure=True)


OPERATORS: dict[type, Primitive] = {
    ast.Add: pure(operator.add),
    ast.Sub: pure(operator.sub),
    ast.Mult: pure(operator.mul),
    ast.FloorDiv: compiler.primitive("floordiv", operator.floordiv, arity=2),
    ast.Mod: compiler.primitive("remainder", operator.mod, arity=2),
    ast.Eq: pure(operator.eq),
    ast.NotEq: pure(operator.ne),
    ast.Lt: pure(operator.lt),
    ast.LtE: pure(operator.le),
    ast.Gt: pure(operator.gt),
    ast.GtE: pure(operator.ge),
    ast.USub: pure(operator.neg, 1),
    ast.Not: pure(operator.not_, 1),
}
TRUTH = pure(operator.truth, 1)
APPEND = compiler.primitive("append", lambda items, item: (*items, item), arity=2, pure=True)


def at(source: ast.stmt | ast.expr) -> Position:
    return Position(source.lineno, source.col_offset + 1)


def unsupported(source: ast.stmt | ast.expr) -> TransformError:
    return TransformError(f"not in the subset: {ast.unparse(source).splitlines()[0]}", at(source))


def choice(options: Sequence[Term]) -> Term:
    """Run the rest of the program once for each option. Each run gives a tuple of answers; join them."""
    names = [f"#option{index}" for index in range(len(options))]
    answers: Term = Const(())
    for name in names:
        answers = Prim(OPERATORS[ast.Add], (answers, application(Var("#rest"), [Var(name)])))
    return application(abstraction(names, Shift("#rest", answers)), options)


def condition(source: ast.expr) -> Term:
    return Prim(TRUTH, (expression(source),))


def expression(source: ast.expr) -> Term:
    match source:
        case ast.Constant(int() as value):
            return Const(value)
        case ast.Name(name):
            return Var(name, position=at(source))
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in OPERATORS:
            return Prim(OPERATORS[type(sign)], (expression(left), expression(right)), position=at(source))
        case ast.UnaryOp(unary, operand) if type(unary) in OPERATORS:
            return Prim(OPERATORS[type(unary)], (expression(operand),))
        case ast.BoolOp(connective, [*others, last]):
            result = condition(last)
            for other in reversed(others):
                result = ShortCircuit("&&" if isinstance(connective, ast.And) else "||", condition(other), result)
            return result
        case ast.Tuple(items):
            result = Const(())
            for item in items:
                result = Prim(APPEND, (result, expression(item)))
            return result
        case ast.Call(ast.Name("choose"), options, []):
            return choice([expression(option) for option in options])
        case ast.Call(callee, arguments, []):
            return application(expression(callee), [expression(each) for each in arguments], at(source))
    raise unsupported(source)


def block(statements: Sequence[ast.stmt]) -> Term:
    result: Term = NONE
    for each in reversed(statements):
        result = twolevel.Sequence(statement(each), result)
    return result


def clause(source: ast.ExceptHandler) -> Clause:
    """An exception is an operation that is not resumed. A primitive that fails performs #error."""
    match source:
        case ast.ExceptHandler(ast.Name(name), None, body):
            return Clause("error" if name == "ZeroDivisionError" else name, "#unused", None, block(body))
    raise TransformError("not in the subset: this kind of except", Position(source.lineno, source.col_offset + 1))


def statement(source: ast.stmt) -> Term:
    match source:
        case ast.Assign([ast.Name(name)], value):
            return Assign(name, expression(value))
        case ast.AugAssign(ast.Name(name) as target, sign, value):
            return Assign(name, expression(ast.copy_location(ast.BinOp(target, sign, value), source)))
        case ast.Expr(ast.Yield(ast.expr() as value)):
            return Perform("yield", expression(value), position=at(source))
        case ast.Expr(value):
            return expression(value)
        case ast.Return(returned):
            return application(Var("#return"), [expression(returned) if returned else NONE])
        case ast.Break() | ast.Continue():
            return application(Var("#" + ast.unparse(source), position=at(source)), [NONE])
        case ast.If(test, yes, no):
            return If(condition(test), block(yes), block(no))
        case ast.While(test, body, []):
            return While(condition(test), block(body), position=at(source))
        case ast.Raise(ast.Name(name), None):
            return Perform("error" if name == "ZeroDivisionError" else name, NONE, position=at(source))
        case ast.Try(body, handlers, otherwise, []):
            return Handle(block(body), tuple(map(clause, handlers)), "#unused", block(otherwise))
        case ast.For(ast.Name(name), ast.Call() as generator, body, []):
            turn = twolevel.Sequence(Assign(name, Var("#item")), Escape("#continue", block(body)))
            each = Clause("yield", "#item", "#next", twolevel.Sequence(turn, application(Var("#next"), [NONE])))
            return Escape("#break", Handle(expression(generator), (each,), "#unused", NONE))
    raise unsupported(source)


def function(source: ast.FunctionDef) -> Term:
    parameters = [argument.arg for argument in source.args.args]
    stored = [each.id for each in ast.walk(source) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]
    body: Term = Escape("#return", block(source.body))
    for name in sorted(set(stored) - set(parameters)):
        body = Let(name, NONE, body)
    return abstraction(parameters, body, at(source))


def answers(text: str, *arguments: int) -> list[Any]:
    """Compile a module of functions, and give every value that its `main` returns."""
    definitions = {}
    for source in ast.parse(text).body:
        if not isinstance(source, ast.FunctionDef):
            raise unsupported(source)
        definitions[source.name] = function(source)
    one_answer = Prim(APPEND, (Const(()), application(Var("main"), [Const(each) for each in arguments])))
    program = LetRec(tuple(definitions), tuple(definitions.values()), Reset(one_answer))
    return list(compiler.to_callable(program)())


TRIPLES = """
def between(low, high):
    while low < high:
        if choose(True, False):
            return low
        low += 1
    return high

def main(limit):
    a = between(1, limit)
    b = between(a, limit)
    c = b
    while True:
        c += 1
        if c * c >= a * a + b * b:
            break
    if c * c != a * a + b * b:
        choose()
    return (a, b, c)
"""

if __name__ == "__main__":
    print(answers(TRIPLES, 15))
