"""`Raise`, `Try` and `Finally`. Each is a use of one of two reserved operations, which are never resumed."""

from collections.abc import Callable

from twolevel import syntax as s
from twolevel.lowering import Derived
from twolevel.term import Term, node


@node("exception", operands="exception")
class Raise(Derived):
    """`%raise M`: raises a Python exception, as Python's `raise` does."""

    exception: Term

    def expand(self, fresh: Callable[[str], str]) -> Term:
        """`#%raise M`"""
        return s.Perform(s.RAISE, self.exception)


@node("body handler", {"name": "handler"}, suspended="body handler")
class Try(Derived):
    """`%try M %catch e -> N`: if `M` fails or raises an `Exception`, `N` is evaluated, with the object named."""

    body: Term
    name: str
    handler: Term

    def expand(self, fresh: Callable[[str], str]) -> Term:
        """`case M of #%raise e -> N | v -> v`"""
        v = fresh("v")
        return s.Handle(self.body, (s.Clause(s.RAISE, self.name, None, self.handler),), v, s.Var(v))


@node("body cleanup", suspended="body cleanup")
class Finally(Derived):
    """`%try M %finally N`: runs `N` whenever `M` is left, but not when it is only suspended."""

    body: Term
    cleanup: Term

    def expand(self, fresh: Callable[[str], str]) -> Term:
        r"""`let f = \(). N in case M of #%unwind u -> (f (); #%unwind u) | v -> (f (); v)`"""
        f, u, v = map(fresh, ("cleanup", "exit", "v"))

        def after_cleanup(rest: Term) -> Term:
            return s.Sequence(s.MultiApp(s.Var(f), ()), rest)

        clause = s.Clause(s.UNWIND, u, None, after_cleanup(s.Perform(s.UNWIND, s.Var(u))))
        return s.Let(f, s.MultiLam((), self.cleanup), s.Handle(self.body, (clause,), v, after_cleanup(s.Var(v))))
