"""Let procedures cross between the program and its host.

In a whole program each procedure that is a value is boxed: the host can call the box, and the program calls its entry.
A fragment's procedures are called from outside in CPS, so there a procedure is boxed on its way to the host, if it
plainly is one.
"""

from collections.abc import Sequence

from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, each, map_children, run


class Crossing:
    """Binders must be named apart."""

    def __init__(self, statements: Sequence[Term], boxed: bool) -> None:
        self.terms = statements
        self.boxed = boxed
        self.helpers = {"%export", "%entry"} if boxed else set()
        self.procedures: set[str] = set()  # bound to a lambda, or to a continuation
        self.called: set[str] = set()
        values: set[str] = set()
        for term in (part for statement in statements for part in walk(statement)):
            match term:
                case n.Define(s.Var(name), n.Procedure()) | s.Let(name, n.Procedure()) | s.Escape(name) | s.Shift(name):
                    self.procedures.add(name)
                case s.LetRec(names):
                    self.procedures.update(names)
            names_first = isinstance(term, s.Call | n.Apply | n.Define)
            for index, child in enumerate(children(term)):
                if isinstance(child, s.Var):
                    (self.called if names_first and not index else values).add(child.name)
                    if isinstance(term, n.Define) and not index:
                        self.called.discard(child.name)
        self.bare = self.procedures - values  # only ever called, so never boxed

    def statements(self) -> list[Term]:
        return [run(self.visit(term) if self.boxed else self.outward(term)) for term in self.terms]

    def helper(self, name: str, *arguments: Term, writes: bool = False) -> Term:
        self.helpers.add(name)
        return n.HostCall(s.Var(name), arguments, writes, position=arguments[0].position)

    def outward(self, term: Term) -> Task[Term]:
        term = yield from map_children(term, self.outward)
        if not isinstance(term, n.CrossingCall):
            return term
        arguments = [
            self.helper("%from-cps", each)
            if isinstance(each, n.Procedure)
            or (isinstance(each, s.Var) and (each.name in self.procedures or each.name in self.called))
            else each
            for each in term.arguments
        ]
        return n.HostCall(term.function, tuple(arguments), True, position=term.position)

    def bound(self, name: str, value: Term) -> Task[Term]:
        return map_children(value, self.visit) if name in self.bare else self.visit(value)

    def operand(self, term: Term) -> Task[Term]:
        """Where one value is wanted, the host deals with any other number in its own way."""
        return self.visit(term, single=True)

    def visit(self, term: Term, single: bool = False) -> Task[Term]:
        match term:
            case n.Elsewhere(name):
                return self.helper("%from-cps", s.Var(name, position=term.position))
            case n.Read(n.Elsewhere()):
                return (yield from self.visit(term.variable))
            case n.Procedure():
                return self.helper("%export", (yield map_children(term, self.visit)))
            case n.Define(s.Var(name), value):
                return rebuild(term, [term.variable, (yield self.bound(name, value))])
            case n.Assign(n.Elsewhere(name), value):
                return rebuild(term, [s.Var(name), self.helper("%to-cps", (yield self.operand(value)))])
            case s.Let(name, value, body):
                return rebuild(term, [(yield self.bound(name, value)), (yield self.visit(body, single))])
            case s.LetRec(names, functions, body):
                bound = yield each(lambda pair: self.bound(*pair), zip(names, functions, strict=True))
                return rebuild(term, [*bound, (yield self.visit(body, single))])
            case s.If(test, yes, no):
                return rebuild(
                    term, [(yield self.operand(test)), (yield self.visit(yes, single)), (yield self.visit(no, single))]
                )
            case n.HostCall(function, operands):
                arguments = tuple((yield each(self.operand, operands)))
                if isinstance(term, n.CrossingCall) and not single:
                    return self.helper("%call", function, *arguments, writes=True)
                return rebuild(term, [function, *arguments])
            case s.App() | s.MultiApp() | n.Apply():
                return (yield from self.call(term))
        return (yield from map_children(term, self.visit))

    def call(self, term: s.Call | n.Apply) -> Task[Term]:
        function = term.function
        arguments = yield each(self.operand, term.arguments)
        if isinstance(function, n.Elsewhere) and not isinstance(term, n.Apply):
            converted = [self.helper("%to-cps", argument) for argument in arguments]
            return self.helper("%from-cps", rebuild(term, [s.Var(function.name), *converted]))
        if isinstance(function, n.Procedure):
            function = yield map_children(function, self.visit)
        elif not (isinstance(function, s.Var) and (function.name in self.bare or function.name in _WRITTEN_IN_CPS)):
            function = self.helper("%entry", (yield self.operand(function)))
        return rebuild(term, [function, *arguments])


_WRITTEN_IN_CPS = ("%ready", "%restart")
