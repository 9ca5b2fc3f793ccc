"""Call by name, and `def`, as call by value with functions of no argument; so the analysis has one strategy to know."""

from twolevel import syntax as s
from twolevel.scope.assignments import bound_by_value
from twolevel.scope.binding import names_for
from twolevel.scope.rewriting import Rewriter
from twolevel.term import Term, children, rebuild


def by_value(term: Term, by_name: bool) -> Term:
    """It also unfolds the primitives that are used as functions."""
    thunks = _Thunks(term, by_name)
    return thunks.rewrite(bound_by_value(term, thunks.is_lazy))


def _delayed(term: Term) -> Term:
    return s.MultiLam((), term, position=term.position)


class _Thunks(Rewriter[bool, None]):
    def __init__(self, term: Term, by_name: bool) -> None:
        super().__init__()
        self.names = names_for(term)
        self.by_name = by_name

    def is_lazy(self, binder: Term) -> bool:
        return binder._shape.holds in ("computation", "argument" if self.by_name else "")

    def bind(self, name: str, binder: Term, context: None) -> tuple[str, bool]:
        return name, self.is_lazy(binder)

    def variable(self, term: s.Var, context: None) -> Term:
        return s.MultiApp(term, (), position=term.position) if self.scope.get(term.name) else term

    def enter(self, term: Term, context: None) -> tuple[Term, None]:
        return s.unfold_builtin(term) if isinstance(term, s.Builtin) else term, None

    def forcing(self, continuation: str, term: Term) -> Term:
        t = s.Var(self.names.fresh("t"))
        at = term.position
        return s.Lam(t.name, s.App(s.Var(continuation), s.MultiApp(t, ()), position=at), position=at)

    def leave(self, term: Term, context: None) -> Term:
        at = term.position
        match term:
            case s.Let(name, value, body) | s.Def(name, value, body):
                return s.Let(name, _delayed(value) if self.is_lazy(term) else value, body, position=at)
            case _ if not self.by_name:
                return term
            case s.StrictLam(name, body):
                t = self.names.fresh("t")
                return s.Lam(t, s.Let(name, s.MultiApp(s.Var(t), ()), body), position=at)
            case s.App() | s.MultiApp():
                return rebuild(term, [term.function, *map(_delayed, term.arguments)])
            case s.Escape(name) | s.Shift(name) | s.Clause(_, _, str(name)):
                return rebuild(term, [s.Let(name, self.forcing(name, term), children(term)[0])])
            case s.CallCC(function):
                f, c = self.names.fresh("f"), self.names.fresh("c")
                call = s.App(s.Var(f), _delayed(self.forcing(c, term)), position=at)
                return s.Let(f, function, s.Escape(c, call, position=at), position=at)
        return term
