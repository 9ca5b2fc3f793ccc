"""Cuts a program into units, at random, and links them again."""

from twolevel import Var, abstraction, application, walk
from twolevel import syntax as s
from twolevel.lowering import lower
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import free_variables
from twolevel.term import children, rebuild


def cut(term, r, compile_unit):
    """The main unit, and its bindings. A subterm becomes a call of another unit, on its free variables."""
    term = lower(term)
    # An argument is passed by value, so these stay in their own unit.
    assigned = assigned_names(walk(term)) | {part.name for part in walk(term) if isinstance(part, s.Def)}
    bindings = {}

    def visit(part, may_cut):
        is_group = isinstance(part, s.LetRec)
        inside = children(part)
        part = rebuild(part, [visit(each, not is_group or each is inside[-1]) for each in inside])
        free = sorted(free_variables(part) - bindings.keys())
        if not (may_cut and inside and r.random() < 0.15 and assigned.isdisjoint(free)) or isinstance(part, s.Clause):
            return part
        name = f"unit#{len(bindings)}"
        bindings[name] = compile_unit(abstraction(free, part), bindings)()
        return application(Var(name), list(map(Var, free)), part.position)

    return visit(term, False), bindings
