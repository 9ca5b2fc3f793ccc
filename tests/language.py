"""A user's primitives, of every declaration; and random programs that use them, and whose inputs are unknown."""

import io
import operator
from contextlib import redirect_stdout
from random import Random

from generators import Programs, randoms
from hypothesis import reject

from transforms import Compiler, ir
from twolevel import EvaluationError, LimitError, show_value, source_stack
from twolevel.semantics.machine import Machine

SCALE = 3


def half(n):
    if n % 2:
        raise ValueError(f"{n} is odd")
    return n // 2


def scaled(n):
    """It has a docstring, and a global."""
    return n * SCALE if type(n) is int else None


def stop(n):
    raise KeyError(n)


def note(n):
    print("note", n)
    return n


def twice(n):
    return 2 * n


def small(n):
    return type(n) is int and n < 4


def ratio(a, b):
    return a // (q if (q := b % 3) < 2 else 1)


def box(x):
    return [x]


def call(f, x):
    return f(x)


COMPILER = Compiler()  # its primitives have names, so that a paused program can be pickled
PRIMITIVES = [
    COMPILER.primitive("twice", twice, arity=1, pure=True),
    COMPILER.primitive("half", half, arity=1, fold=True, result=int),
    COMPILER.primitive("size", abs, arity=1, pure=True, fold=True, result=int),
    COMPILER.primitive("scaled", scaled, arity=1, pure=True, inline=True),
    COMPILER.primitive("small", small, arity=1, result=bool, inline=True),
    COMPILER.primitive("ratio", ratio, arity=2, inline=True, fold=True),
    COMPILER.primitive("stop", stop, arity=1, returns=False),
    COMPILER.primitive("note", note, arity=1),
    COMPILER.primitive("minus", operator.sub, arity=2),
    COMPILER.primitive("below", operator.lt, arity=2),
    COMPILER.primitive("same", operator.is_, arity=2),
    COMPILER.primitive("box", box, arity=1, result=list, inline=True),
    COMPILER.primitive("item", operator.getitem, arity=2),
    COMPILER.primitive("put", operator.setitem, arity=3),
    COMPILER.primitive("call", call, arity=2),
]


class OpenPrograms(Programs):
    """With `callbacks`, any function may be called by a primitive. Otherwise only one with no control is."""

    def __init__(self, random, callbacks, **features):
        super().__init__(random, **features)
        self.callbacks = callbacks

    def integer(self, depth, scope):
        r = self.random
        scope = {"p": "int", "q": "int"} | scope
        if depth <= 0 or r.random() < 0.7:
            return super().integer(depth, scope)

        def n():
            return f"({self.integer(depth - r.randint(1, 2), scope)})"

        def f():
            return self.function(depth - 1, scope)

        constants = r.sample([*range(-2, 8), "1.0", "2.0", "true", "nil", "()", '"1"'], 9)
        arms = " | ".join(f"{constant} -> {number}" for number, constant in enumerate(constants))
        return r.choice(
            [
                lambda: f"{r.choice(['twice', 'half', 'size', 'scaled', 'note', 'note'])} {n()}",
                lambda: f"{r.choice(['ratio', 'minus'])} ({n()}, {n()})",
                lambda: f"if small {n()} then {n()} else {n()}",
                lambda: f"if below ({n()}, {n()}) then {n()} else {n()}",
                lambda: f"if {n()} = 3 then stop {n()} else {n()}",
                lambda: f"let b = box {n()} in put (b, 0, {n()}); item (b, 0)",
                lambda: f"item (box {f()}, 0) {n()}",
                lambda: f"let g = {f()} in if same (item (box g, 0), {r.choice(['g', f()])}) then g {n()} else 0",
                lambda: f"call ({f() if self.callbacks else '(fun z -> z + p)'}, {n()})",
                lambda: f"case {n()} of {arms} | z -> {n()}",
            ]
        )()


def open_program(r: Random, callbacks=False, depth=5):
    features = {name: r.random() < 0.6 for name in ("escapes", "state", "handlers", "data")}
    text = OpenPrograms(r, callbacks, levels=r.choice([0, 0, 1, 2]), **features).program(depth)
    return COMPILER.parse(text), {"p": r.randint(-2, 6), "q": r.randint(0, 9)}


def open_programs(callbacks=False, depth=5):
    """A term, and values for its free names."""
    return randoms.map(lambda r: open_program(r, callbacks, depth))


def behaviour(action):
    """What it prints; and its value, or its failure and where that is."""
    with redirect_stdout(io.StringIO()) as printed:
        try:
            result = show_value(action())
        except EvaluationError as error:
            result = str(error)
        except (ValueError, KeyError, TypeError, ZeroDivisionError) as error:
            result = f"{source_stack(error)[-1].position}: {error!r}"
    return printed.getvalue(), result


def on_the_machine(term, inputs, max_steps=3000, **options):
    try:
        return behaviour(lambda: Machine(max_steps=max_steps, **options).evaluate(term, inputs))
    except LimitError:
        reject()


def in_the_ir(program, inputs):
    return behaviour(lambda: ir.run(program, inputs))
