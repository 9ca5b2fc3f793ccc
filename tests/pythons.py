"""Random programs with try, finally, raise, return, break, loops, calls and generators: as Python, and as a term.

CPython runs the first, and is the judge. The translation shares nothing with the library but its nodes.
"""

import ast
import operator

from twolevel import (
    Assign,
    Clause,
    Const,
    Escape,
    Finally,
    Handle,
    If,
    Let,
    LetRec,
    Perform,
    Prim,
    Primitive,
    Raise,
    Sequence,
    Try,
    Var,
    abstraction,
    application,
)

UNIT = Const(())
CLASSES = {each.__name__: each for each in (KeyError, ValueError, ZeroDivisionError, Exception, KeyboardInterrupt)}


def random_source(r):
    """`main(p)` calls the functions before it. A generator is always run to its end, so no collector closes it."""
    serial = iter(range(10**6))

    def number(functions):
        forms = ["p", "a", "b", "a + 1", "a + p", "b - 2", str(r.randint(0, 4)), "6 // (a % 3)"]
        return r.choice([*forms, *[f"{name}({r.choice(forms)})" for name in functions] * 2])

    def block(depth, functions, generators, in_loop, yields):
        def inner(in_loop=in_loop):
            return ["    " + line for line in block(depth - 1, functions, generators, in_loop, yields)]

        def n():
            return number(functions)

        def attempt():
            catching = r.choice(["KeyError", "ValueError", "ZeroDivisionError", "Exception", "Exception"])
            again = ["    raise e"] * (r.random() < 0.3)
            handler = [f"except {catching} as e:", "    log(e)", *inner(), *again]
            cleanup = ["finally:", f"    log({next(serial)})", *inner()]
            return ["try:", *inner(), *r.choice([handler, cleanup, handler + cleanup])]

        def loop():
            i = f"i{next(serial)}"
            return [f"{i} = 0", f"while {i} < 3:", f"    {i} = {i} + 1", *inner(True)]

        simple = [lambda: [f"log({n()})"], lambda: [f"{r.choice('ab')} = {n()}"]] * 3
        exits = [f"return {n()}", f"raise {r.choice([*CLASSES, 'KeyError', 'ValueError'])}({next(serial)})"]
        exits += ["break", "continue"] * in_loop
        simple += [lambda: [f"if {n()} < {r.randint(1, 4)}:", "    " + r.choice(exits)]] * 4
        simple += [lambda: [f"yield {n()}"]] * (4 * yields)
        compound = [attempt] * 6 + [loop] * 2 + [lambda: [f"if {n()} < 2:", *inner(), "else:", *inner()]]
        compound += [lambda: [f"for b in {r.choice(generators)}({n()}):", "    log(b)"]] * (3 * bool(generators))
        return [line for _ in range(r.randint(1, 2)) for line in r.choice(simple + compound * (depth > 0))()]

    lines, functions, generators = [], [], []
    for name in ("f", "g", "h", "main"):
        yields = name != "main" and r.random() < 0.4
        body = ["a = p", "b = 1", *["yield 0"] * yields, *block(3, functions, generators, False, yields), "return a"]
        lines += [f"def {name}(p):", *["    " + line for line in body]]
        (generators if yields else functions).append(name)
    return "\n".join(lines)


def log(value):
    print(repr(value))
    return ()


def in_cpython(source, p):
    namespace = {"log": log}
    exec(source, namespace)
    return namespace["main"](p)


SIGNS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod}
PRIMITIVES = {f: Primitive(f.__name__, 2, f) for f in (*SIGNS.values(), operator.lt, isinstance, operator.call)}
PRIMITIVES[log] = Primitive("log", 1, log)


def primitive(function, *operands):
    return Prim(PRIMITIVES[function], operands)


class Translator:
    """A jump is an escape or an operation. An escape would take a generator back to the consumer that it had before."""

    def __init__(self, escapes):
        self.escapes = escapes

    def target(self, name, body):
        return Escape(name, body) if self.escapes else Handle(body, (Clause(name, "v", None, Var("v")),), "v", Var("v"))

    def jump(self, name, value):
        return application(Var(name), [value]) if self.escapes else Perform(name, value)

    def block(self, statements):
        result = UNIT
        for each in reversed(statements):
            result = Sequence(self.term(each), result)
        return result

    def term(self, source):
        term, block = self.term, self.block
        match source:
            case ast.Constant(value):
                return Const(value)
            case ast.Name(name):
                return Var(name)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return primitive(SIGNS.get(type(sign), operator.lt), term(left), term(right))
            case ast.Call(ast.Name("log"), [argument]):
                return primitive(log, term(argument))
            case ast.Call(ast.Name(name), [argument]) if name in CLASSES:
                return primitive(operator.call, Const(CLASSES[name]), term(argument))
            case ast.Call(callee, [argument]):
                return application(term(callee), [term(argument)])
            case ast.Expr(value):
                return term(value)
            case ast.Yield(value):
                return Perform("yield", term(value))
            case ast.Assign([ast.Name(name)], value):
                return Assign(name, term(value))
            case ast.Return(value):
                return self.jump("return", term(value))
            case ast.Break() | ast.Continue():
                return self.jump(ast.unparse(source), UNIT)
            case ast.Raise(exception):
                return Raise(term(exception))
            case ast.If(test, yes, no):
                return If(term(test), block(yes), block(no))
            case ast.While(test, body):
                again = application(Var("loop"), [])
                turn = If(term(test), Sequence(self.target("continue", block(body)), again), UNIT)
                return self.target("break", LetRec(("loop",), (abstraction([], turn),), again))
            case ast.For(ast.Name(name), ast.Call(callee, [argument]), body):
                turn = Sequence(Assign(name, Var("x")), Sequence(block(body), application(Var("k"), [UNIT])))
                running = Handle(application(term(callee), [Var("n")]), (Clause("yield", "x", "k", turn),), "v", UNIT)
                return Let("n", term(argument), running)
            case ast.Try(body, handlers, [], cleanup):
                result = block(body)
                for handler in handlers:
                    fits = primitive(isinstance, Var("caught"), Const(CLASSES[handler.type.id]))
                    result = Try(
                        result, "caught", If(fits, Let("e", Var("caught"), block(handler.body)), Raise(Var("caught")))
                    )
                return Finally(result, block(cleanup)) if cleanup else result


def as_term(source, escapes):
    """The function `main`."""
    functions = {}
    for definition in ast.parse(source).body:
        nodes = list(ast.walk(definition))
        translator = Translator(escapes and not any(isinstance(each, ast.Yield) for each in nodes))
        body = translator.target("return", translator.block(definition.body))
        for name in sorted(
            {each.id for each in nodes if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
        ):
            body = Let(name, UNIT, body)
        functions[definition.name] = abstraction(["p"], body)
    return LetRec(tuple(functions), tuple(functions.values()), Var("main"))
