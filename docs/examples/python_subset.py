"""A compiler for a small part of Python, with a `choose()` that returns many times.

The subset: functions, assignment, if, while, break, continue and return; integers, booleans, tuples,
arithmetic and comparisons. `choose(a, b, ...)` returns once for each argument, and `choose()` never returns.
Assignments become bindings, so each return finds the variables as they were. A generator could not do that:
its frame can be resumed only once.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from transforms import Compiler, Continuation, Transformer
from twolevel import (
    Const,
    If,
    Let,
    LetRec,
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


# A node of our own: its children, and what it binds over them.
@node(children="initial body", binds={"again": "body", "variables": "body"})
class Loop(Term):
    """Run `body` with `variables` set to `initial`. Calling `again` starts over, from wherever the call is."""

    again: str
    variables: tuple[str, ...]
    initial: tuple[Term, ...]
    body: Term


@compiler.rule(Loop)
def loop(t: Transformer, term: Loop, kappa: Continuation) -> Term:
    def start(values: list[Term], done: Continuation) -> Term:
        turn = t.procedure(term.variables, lambda caller: t.cps(term.body, done))  # it never returns to its caller
        return LetRec((term.again,), (turn,), t.call(Var(term.again), [t.argument(v) for v in values], done))

    return t.all(term.initial, lambda values: t.share(kappa, lambda done: start(values, done)))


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


class Exits(NamedTuple):
    """Where control can go from a statement. Each is a call that passes on all the function's variables."""

    variables: tuple[str, ...]
    leave: Term | None = None
    repeat: Term | None = None

    def jump(self, label: str) -> Term:
        return application(Var(label), [Var(name) for name in self.variables])


def block(statements: Sequence[ast.stmt], then: Term, exits: Exits) -> Term:
    for each in reversed(statements):
        then = statement(each, then, exits)
    return then


def statement(source: ast.stmt, then: Term, exits: Exits) -> Term:
    label = f"#after{source.lineno}"  # no Python name has a #
    match source:
        case ast.Assign([ast.Name(name)], value):
            return Let(name, expression(value), then)
        case ast.AugAssign(ast.Name(name) as target, sign, value):
            return Let(name, expression(ast.copy_location(ast.BinOp(target, sign, value), source)), then)
        case ast.Expr(value):
            return Let("#unused", expression(value), then)
        case ast.Return(returned):
            return expression(returned) if returned else Const(())
        case ast.Break() if exits.leave:
            return exits.leave
        case ast.Continue() if exits.repeat:
            return exits.repeat
        case ast.If(test, yes, no):
            after = exits.jump(label)
            branches = If(condition(test), block(yes, after, exits), block(no, after, exits))
            return Let(label, abstraction(exits.variables, then), branches)
        case ast.While(test, body, []):
            again = f"#again{source.lineno}"
            inside = exits._replace(leave=exits.jump(label), repeat=exits.jump(again))
            turn = If(condition(test), block(body, exits.jump(again), inside), exits.jump(label))
            current = tuple(Var(name) for name in exits.variables)
            return Let(label, abstraction(exits.variables, then), Loop(again, exits.variables, current, turn))
    raise unsupported(source)


def function(source: ast.FunctionDef) -> Term:
    parameters = [argument.arg for argument in source.args.args]
    stored = [each.id for each in ast.walk(source) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]
    variables = tuple(dict.fromkeys([*parameters, *stored]))
    body = block(source.body, Const(()), Exits(variables))
    for name in variables[len(parameters) :]:
        body = Let(name, Const(()), body)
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
