"""The built-in functions: `clock`, `input`, `load`, exceptions and generators.

`input()` pauses the program. Whoever runs it answers with a line of text, or with None for nil.

`load(path)` pauses it too. The answer is the function of a linked unit, which is then called on the globals.

`try(f, g)` calls `f()`. If that calls `throw(x)`, at any depth, the result is `g(x)`; for an error, `x` is its message.

`generator(f)` gives a function that runs `f` up to its next call of `yield(x)`, at any depth, and returns `x`; or nil,
once `f` has finished. The library does the work: this is one operation and one handler.
"""

import time
from collections.abc import Callable

from lox import runtime as rt
from lox.building import GLOBALS, NIL, Fresh, call, function_value, in_order
from lox.failures import caught
from twolevel import App, Assign, Clause, Handle, Lam, Let, Perform, Raise, Term, Try, Var, abstraction, application

NATIVE = "<native fn>"
SOURCES = "#sources"  # the variable that holds the program's text, or that of each unit
CAUGHT = rt.primitive(caught, 2)


def clock(fresh: Fresh) -> Term:
    return function_value(NATIVE, 0, abstraction([], rt.primitive(time.time, 0, float)()), fresh)


def input_(fresh: Fresh) -> Term:
    return function_value(NATIVE, 0, abstraction([], rt.NIL_FOR_UNIT(Perform("input", NIL))), fresh)


def load(fresh: Fresh) -> Term:
    return function_value(NATIVE, 1, Lam("path", App(Perform("load", Var("path")), Var(GLOBALS))), fresh)


def throw(fresh: Fresh) -> Term:
    return function_value(NATIVE, 1, Lam("x", Raise(rt.THROWN(Var("x")))), fresh)


def try_(fresh: Fresh) -> Term:
    handler = call(Var("g"), [CAUGHT(Var("e"), Var(SOURCES))])
    return function_value(NATIVE, 2, abstraction(["f", "g"], Try(call(Var("f"), []), "e", handler)), fresh)


def yield_(fresh: Fresh) -> Term:
    return function_value(NATIVE, 1, Lam("x", Perform("yield", Var("x"))), fresh)


def generator(fresh: Fresh) -> Term:
    r"""\f. let next = nil in
    next := \(). (case f () of #yield x k -> (next := \(). k nil; x) | _ -> nil);
    \(). let go = next in next := \(). nil; go ()
    """
    suspend = in_order(Assign("next", abstraction([], App(Var("k"), NIL))), Var("x"))
    start = abstraction([], Handle(call(Var("f"), []), (Clause("yield", "x", "k", suspend),), "_", NIL))
    step = Let("go", Var("next"), in_order(Assign("next", abstraction([], NIL)), application(Var("go"), [])))
    value = function_value("<generator>", 0, abstraction([], step), fresh)
    made = Let("next", NIL, in_order(Assign("next", start), value))
    return function_value(NATIVE, 1, Lam("f", made), fresh)


LIBRARY: dict[str, Callable[[Fresh], Term]] = {
    "clock": clock,
    "input": input_,
    "load": load,
    "yield": yield_,
    "generator": generator,
    "throw": throw,
    "try": try_,
}
