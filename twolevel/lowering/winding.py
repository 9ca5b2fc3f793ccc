"""Makes an escape run the cleanups that it passes, where an escape can only be a term: in the stepper, and in CPS.

Each entry into a `Finally` gets a number. An escape asks for the numbers of those around it, with `#inside`. Before it
jumps, it performs `#leave`, and each `Finally` up to the reset whose number it lacks takes that as an exit.
"""

from twolevel import syntax as s
from twolevel.lowering.building import UNIT, Builder, clauses_in, part, primitive
from twolevel.lowering.sugar import without_sugar
from twolevel.term import Term, rebuild, walk
from twolevel.traversal import Task, map_children, run
from twolevel.values import NIL


def takes_an_escape(term: Term) -> bool:
    return isinstance(term, s.Escape | s.CallCC) or (isinstance(term, s.Builtin) and term.name == "callcc")


def with_winding(term: Term) -> Term:
    """It is the term itself, unless that has both a cleanup and an escape."""
    if not (any(clause.operation == s.UNWIND for clause in clauses_in(term)) and any(map(takes_an_escape, walk(term)))):
        return term
    return _Winding(term).program(term)


class _Winding:
    def __init__(self, term: Term) -> None:
        self.make = make = Builder(term)
        self.inside, self.leave = map(make.operations.fresh, ("inside", "leave"))
        self.count, self.member = map(make.names.fresh, ("count", "member"))

    def program(self, term: Term) -> Term:
        x, items = (s.Var(self.make.names.fresh(hint)) for hint in ("x", "items"))
        further = s.MultiApp(s.Var(self.member), (x, part("tl", items)))
        is_here = primitive("=", part("hd", items), x)
        search = s.If(part("null", items), s.Const(False), s.If(is_here, s.Const(True), further))
        body = self.delimited(run(self.visit(run(without_sugar(term, self.make.names)))))
        body = s.LetRec((self.member,), (s.MultiLam((x.name, items.name), search),), body)
        return s.StrictLet(self.count, s.Const(0), body, position=term.position)

    def delimited(self, body: Term) -> Term:
        """An escape reaches no further than a reset."""
        make = self.make
        return make.handle(body, [make.answering(self.inside, s.Const(NIL)), make.answering(self.leave, UNIT)])

    def visit(self, term: Term) -> Task[Term]:
        result: Term = yield map_children(term, self.visit)
        match result:
            case s.Reset(body) | s.Shift(_, body):
                return rebuild(result, [self.delimited(body)])
            case s.Escape():
                return self.escape(result)
            case s.Handle(_, clauses) if any(clause.operation == s.UNWIND for clause in clauses):
                return self.cleanup(result)
        return result

    def escape(self, term: s.Escape) -> Term:
        # escape c in M  =  let kept = #inside () in escape c' in let rec c v = #leave (kept, λ(). c v); c' v in M
        make = self.make
        jump, c = make.names.fresh("jump"), make.names.fresh("c")

        def with_kept(kept: s.Var) -> Term:
            def leave(v: s.Var) -> Term:
                request = s.tuple_of([kept, s.MultiLam((), s.App(s.Var(c), v))])
                return s.Sequence(s.Perform(self.leave, request), s.App(s.Var(jump), v))

            body = s.LetRec((c,), (make.function(leave),), s.StrictLet(term.name, s.Var(c), term.body))
            return s.Escape(jump, body, position=term.position)

        return make.let(s.Perform(self.inside, UNIT), with_kept, "kept")

    def cleanup(self, term: s.Handle) -> Term:
        make = self.make
        (unwind,) = [clause for clause in term.clauses if clause.operation == s.UNWIND]

        def numbered(number: s.Var, on_exit: s.Var) -> Term:
            def inside(_: s.Var, k: s.Var) -> Term:
                return s.App(k, primitive("::", number, s.Perform(self.inside, UNIT)))

            def leave(request: s.Var, k: s.Var) -> Term:
                is_kept = s.MultiApp(s.Var(self.member), (number, part("fst", request)))
                return s.If(is_kept, s.App(k, s.Perform(self.leave, request)), s.App(on_exit, part("snd", request)))

            clauses = [clause for clause in term.clauses if clause is not unwind]
            clauses.append(make.clause(s.UNWIND, lambda exit: s.App(on_exit, exit)))
            clauses += make.resuming(self.inside, inside), make.resuming(self.leave, leave)
            return s.Handle(term.body, tuple(clauses), term.name, term.result, position=term.position)

        count = s.Var(self.count)
        next_number = s.Sequence(s.Assign(self.count, primitive("+", count, s.Const(1))), count)
        on_exit = s.StrictLam(unwind.parameter, unwind.body)
        return make.let(next_number, lambda number: make.let(on_exit, lambda f: numbered(number, f), "leave"), "number")
