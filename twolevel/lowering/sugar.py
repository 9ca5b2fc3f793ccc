"""For a pass with fewer rules: `&&`, `||`, unapplied primitives, `callcc` and `throw`, written with other nodes."""

from twolevel import syntax as s
from twolevel.scope.binding import Names
from twolevel.term import Term
from twolevel.traversal import Task, map_children

SUGAR = (s.ShortCircuit, s.Builtin, s.CallCC, s.Throw)


def without_sugar(term: Term, names: Names) -> Task[Term]:
    unfolded = s.unfold_builtin(term) if isinstance(term, s.Builtin) else term
    at = term.position
    match term := (yield map_children(unfolded, lambda child: without_sugar(child, names))):
        case s.ShortCircuit():
            return s.unfold_short_circuit(term)
        case s.CallCC(function):
            f, c = names.fresh("f"), names.fresh("c")
            return s.Let(f, function, s.Escape(c, s.App(s.Var(f), s.Var(c), position=at), position=at), position=at)
    return term.continuation if isinstance(term, s.Throw) else term
