"""From text to a compiled program: a whole one, or a unit that is linked with others."""

from collections.abc import Callable
from functools import cache
from typing import Any

from lox import runtime as rt
from lox.building import GLOBALS, NIL, Fresh, in_order
from lox.failures import report
from lox.library import LIBRARY, SOURCES
from lox.parsing import parse
from lox.resolving import Variable
from lox.statements import Block, then
from transforms.python import Done, Paused, to_callable, to_resumable
from twolevel import App, Const, Derived, Lam, Let, LetRec, Perform, Term, Try, Var, abstraction, application, node

MAX_DEPTH = 100_000
REPORT = rt.primitive(report, 2)


@node("body")
class Program(Derived):
    body: Block
    globals: tuple[Variable, ...]
    text: str

    def expand(self, fresh: Fresh) -> Term:
        term = then(self.body, NIL)
        for variable in self.globals:
            if variable.is_used_early:
                built_in = LIBRARY.get(variable.name)
                term = Let(variable.unique, built_in(fresh) if built_in else Const(rt.UNDEFINED), term)
        return Let(SOURCES, Const(self.text), term)

    def uses(self, built_in: str) -> bool:
        return any(variable.name == built_in and variable.is_used_early for variable in self.globals)


@node()
class Session(Derived):
    """It makes the globals, and then runs each unit that `#next` is answered with. `#failed` reports a failure."""

    def expand(self, fresh: Fresh) -> Term:
        run = Try(App(Var("unit"), Var(GLOBALS)), "e", Perform("failed", REPORT(Var("e"), Var(SOURCES))))
        again = application(Var("session"), [])
        loop = abstraction([], Let("unit", Perform("next", NIL), in_order(run, again)))
        built_in = [rt.put(Var(GLOBALS), rt.attribute(name), make(fresh)) for name, make in LIBRARY.items()]
        body = in_order(*built_in, LetRec(("session",), (loop,), again))
        return Let(GLOBALS, rt.NEW(Const(rt.Globals)), Let(SOURCES, rt.get(Var(GLOBALS), "sources"), body))


def read(source: str) -> Program:
    body, variables = parse(source)
    return Program(body, tuple(variables), source)


def whole(source: str) -> Callable[[], Any] | None:
    """None if it loads other files."""
    program = read(source)
    if program.uses("load"):
        return None
    return (to_resumable if program.uses("input") else to_callable)(program, max_depth=MAX_DEPTH)


def unit(source: str, name: str) -> Callable[[], Any]:
    """Its value is a function of the globals."""
    body, _ = parse(source, linked=True)
    keep_text = rt.SET_ITEM(rt.get(Var(GLOBALS), "sources"), Const(name), Const(source))
    function = Let("#unit", Lam(GLOBALS, in_order(keep_text, then(body, NIL))), Var("#unit"))
    return to_callable(function, linked=True, source_name=name)


@cache
def _session() -> Callable[[], Done | Paused]:
    return to_resumable(Session(), linked=True, max_depth=MAX_DEPTH)


def new_session() -> Paused:
    """It waits for its first unit."""
    step = _session()()
    assert isinstance(step, Paused)
    return step
