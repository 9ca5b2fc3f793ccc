"""Textbooks often call a continuation through a helper, `(define (apply-cont k v) (k v))`. Call it directly."""

from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term, walk
from twolevel.traversal import Task, map_children, run


def without_forwarding(program: n.Program, assigned: set[str]) -> n.Program:
    """Only where the helper is given a last parameter, since it is also the identity with its continuation first."""
    helpers: set[str] = set()
    for statement in program.statements:
        match statement:
            case n.Define(s.Var(name), n.Procedure((k, v), s.App(s.Var(called), s.Var(given)), False)):
                helpers.update([name] if (called, given) == (k, v) and name not in assigned else [])
    if not helpers:
        return program
    last = {part.parameters[-1] for part in walk(program) if isinstance(part, n.Procedure) and part.parameters[1:]}

    def visit(term: Term) -> Task[Term]:
        match term := (yield from map_children(term, visit)):
            case s.MultiApp(s.Var(name), (s.Var(k) as continuation, value)) if name in helpers and k in last:
                return s.App(continuation, value, position=term.position)
        return term

    result = run(visit(program))
    assert isinstance(result, n.Program)
    return result
