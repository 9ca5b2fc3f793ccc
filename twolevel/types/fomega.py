"""Kind and type checking for F-omega with callcc and abort, and erasure."""

from collections.abc import Mapping

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import ParseError, TypeCheckError
from twolevel.lowering import advice, describe, is_foreign, lower, lowered
from twolevel.notation.printer import excerpt
from twolevel.notation.reader import read
from twolevel.primitives import PRIMITIVES
from twolevel.scope.binding import names_for
from twolevel.term import Term, children, node, rebuild
from twolevel.traversal import Scope, Task, map_children, run
from twolevel.types.limits import Budget
from twolevel.types.normal import Kinded, Type, Types

Environment = Mapping[str, Term | str]
_SIGNATURES = {  # the type of the operands, and of the result
    name: signature
    for names, signature in [
        ("+ - * / mod", (ts.INT, ts.INT)),
        ("< <= > >=", (ts.INT, ts.BOOL)),
        ("= <>", (None, ts.BOOL)),
        ("not", (ts.BOOL, ts.BOOL)),
    ]
    for name in names.split()
}


def parse_type(text: str) -> Term:
    """Read a type such as `forall a. a -> a`; or one that only ML has, such as `'a / int -> 'a / bool`."""
    try:
        return read(text, "type")
    except ParseError:
        if not set(text) & set("/'*,"):
            raise
        try:
            return read(text, "ml_type")
        except ParseError:
            if "/" in text:
                raise
        raise


def as_type(written: Term | str) -> Term:
    return parse_type(written) if isinstance(written, str) else written


def has_annotations(term: Term) -> bool:
    """Whether the term is one of F-omega."""
    return any(issubclass(kind, ts.ANNOTATED) for kind in lowered(term)[2])


def type_of(term: Term, environment: Environment | None = None, *, answer: Term | str | None = None) -> Term:
    """The type, in normal form. `answer` is the type that `ans` stands for; without it, `ans` is abstract."""
    checker = Checker(term, environment, answer)
    return checker.written(checker.check().type)


def types_equal(left: Term | str, right: Term | str) -> bool:
    """Whether two closed types are equal up to beta and eta."""
    both = ts.Arrow(as_type(left), as_type(right))
    checker = Checker(both)
    first, second = (run(checker.kinded(written)) for written in children(both))
    return first.type.identity == second.type.identity


@node("term")
class Typed(Term):
    """A checked subterm. Inside it, abbreviations are gone and annotations are `Checked`."""

    term: Term
    type: Type


@node()
class Checked(Term):
    type: Type


class Checker:
    def __init__(self, term: Term, environment: Environment | None = None, answer: Term | str | None = None) -> None:
        found = lowered(term)
        if handler := found.kinds.get(s.Handle):  # before any node that it was expanded with
            raise TypeCheckError(_not_fomega(handler), handler.position)
        self.term = term = found.term
        given = {name: as_type(written) for name, written in (environment or {}).items()}
        self.budget = Budget(term)
        self.names = names_for(term, *given.values(), ts.INT, ts.BOOL, ts.ANS)
        self.types = Types(self.budget, self.names)
        self.constructors = Scope(
            (base.name, Kinded(self.types.atom(base.name), ts.STAR)) for base in (ts.INT, ts.BOOL, ts.ANS)
        )
        self.int, self.bool = run(self.proper(ts.INT)), run(self.proper(ts.BOOL))
        self.answer = run(self.proper(ts.ANS if answer is None else as_type(answer)))
        self.constructors.push(ts.ANS.name, Kinded(self.answer, ts.STAR))
        self.variables = Scope((name, run(self.proper(written))) for name, written in given.items())

    def check(self) -> Typed:
        return run(self.typed(self.term))

    def written(self, type: Type) -> Term:
        return run(self.types.written(type))

    def mismatch(self, expected: Type | str, found: Typed) -> TypeCheckError:
        wanted, got = (
            t if isinstance(t, str) else excerpt(self.written(t), length=200) for t in (expected, found.type)
        )
        return TypeCheckError(f"type mismatch: expected {wanted}, but found {got}", found.position)

    def atom_for(self, name: str) -> Type:
        """A variable that shadows another is renamed, since the outer one may still be in some type."""
        return self.types.atom(self.names.fresh(name) if self.constructors.get(name) else name)

    def kinded(self, written: Term) -> Task[Kinded]:
        self.budget.position = written.position or self.budget.position
        match written:
            case ts.TypeVar(name):
                if (meaning := self.constructors.get(name)) is None:
                    raise TypeCheckError(f"unbound type variable {written}", written.position)
                return meaning
            case ts.Arrow(domain, codomain):
                return Kinded(
                    self.types.make(ts.Arrow, (yield self.proper(domain)), (yield self.proper(codomain))), ts.STAR
                )
            case ts.Forall(name, kind, body) | ts.Operator(name, kind, body):
                atom = self.atom_for(name)
                inside = yield self.constructors.within([(name, Kinded(atom, kind))], self.kinded, body)
                if isinstance(written, ts.Forall):
                    _expect_kind(ts.STAR, inside.kind, body)
                result = yield self.types.abstract(type(written), name, kind, atom, inside.type)
                return Kinded(result, ts.STAR if isinstance(written, ts.Forall) else ts.KindArrow(kind, inside.kind))
            case ts.OperatorApp(function, argument):
                operator = yield self.kinded(function)
                if not isinstance(operator.kind, ts.KindArrow):
                    raise TypeCheckError("kind mismatch: expected a type operator, but found kind *", function.position)
                operand = yield self.proper(argument, operator.kind.domain)
                return Kinded((yield self.types.apply(operator.type, operand)), operator.kind.codomain)
        raise TypeCheckError(f"expected an F-omega type, but found {written!r}", written.position)

    def proper(self, written: Term, kind: Term = ts.STAR) -> Task[Type]:
        found: Kinded = yield self.kinded(written)
        _expect_kind(kind, found.kind, written)
        return found.type

    def against(self, expected: Type, term: Term) -> Task[Typed]:
        found: Typed = yield self.typed(term)
        if found.type.identity != expected.identity:
            raise self.mismatch(expected, found)
        return found

    def continuation_type(self, result: Type) -> Task[Type]:
        """forall u. A -> u"""
        u = self.types.atom(self.names.fresh("'u"))
        return self.types.abstract(ts.Forall, u.name, ts.STAR, u, self.types.make(ts.Arrow, result, u))

    def typed(self, term: Term) -> Task[Typed]:
        types = self.types
        at = term.position
        self.budget.position = at
        parts: list[Term] = []
        match term:
            case s.Var(name):
                if (result := self.variables.get(name)) is None:
                    raise TypeCheckError(f"unbound variable {term}", at)
            case s.Const(int() as value):
                result = self.bool if isinstance(value, bool) else self.int
            case ts.TypedLam(parameter, body, annotation):
                domain = yield self.proper(annotation)
                inside = yield self.variables.within([(parameter, domain)], self.typed, body)
                parts = [Checked(domain), inside]
                result = types.make(ts.Arrow, domain, inside.type)
            case s.App(function, argument):
                head = yield self.typed(function)
                if head.type.form is not ts.Arrow:
                    raise self.mismatch("a function", head)
                parts = [head, (yield self.against(head.type.parts[0], argument))]
                result = head.type.parts[1]
            case ts.TypeLam(name, kind, body):
                atom = self.atom_for(name)
                inside = yield self.constructors.within([(name, Kinded(atom, kind))], self.typed, body)
                result = yield types.abstract(ts.Forall, name, kind, atom, inside.type)
                return Typed(ts.TypeLam(atom.name, kind, inside, position=at), result, position=at)
            case ts.TypeApp(function, argument):
                head = yield self.typed(function)
                if head.type.form is not ts.Forall:
                    raise self.mismatch("a polymorphic value", head)
                assert head.type.kind
                instance = yield self.proper(argument, head.type.kind)
                parts = [head, Checked(instance)]
                result = yield types.instantiate(head.type, instance)
            case ts.TypeLet(name, value, body):
                return (yield from self.constructors.within([(name, (yield self.kinded(value)))], self.typed, body))  # type: ignore[no-any-return]
            case ts.TypedCallCC(annotation, body):
                result = yield self.proper(annotation)
                receiver = types.make(ts.Arrow, (yield self.continuation_type(result)), result)
                parts = [Checked(result), (yield self.against(receiver, body))]
            case ts.Abort(annotation, body):
                result = yield self.proper(annotation)
                parts = [Checked(result), (yield self.against(self.answer, body))]
            case s.Let(name, value, body) | s.Def(name, value, body):
                bound = yield self.typed(value)
                inside = yield self.variables.within([(name, bound.type)], self.typed, body)
                parts = [bound, inside]
                result = inside.type
            case s.If(test, consequent, alternative):
                condition = yield self.against(self.bool, test)
                first = yield self.typed(consequent)
                parts = [condition, first, (yield self.against(first.type, alternative))]
                result = first.type
            case s.ShortCircuit(operator, left, right):
                left = yield self.against(self.bool, left)
                right = yield self.against(self.bool, right)
                decided = Typed(s.Const(operator == "||"), self.bool)
                branches = (right, decided) if operator == "&&" else (decided, right)
                return Typed(s.If(left, *branches, position=at), self.bool, position=at)
            case s.Prim(operator, operands) if operator.name in _SIGNATURES and PRIMITIVES[operator.name] is operator:
                operand, outcome = _SIGNATURES[operator.name]
                first = yield self.typed(operands[0])
                boolean = operand is ts.BOOL or (operand is None and first.type.identity == self.bool.identity)
                needed = self.bool if boolean else self.int
                result = self.int if outcome is ts.INT else self.bool
                if first.type.identity != needed.identity:
                    raise self.mismatch(needed, first)
                parts = [first, *[(yield self.against(needed, operands[1]))]] if operands[1:] else [first]
            case s.Builtin("not"):
                body = Typed(s.Prim(PRIMITIVES["not"], (Typed(s.Var("x"), self.bool),)), self.bool)
                return Typed(
                    ts.TypedLam("x", body, Checked(self.bool)), types.make(ts.Arrow, self.bool, self.bool), position=at
                )
            case _:
                raise TypeCheckError(_not_fomega(term), at)
        assert result is not None
        return Typed(rebuild(term, parts), result, position=at)


def _expect_kind(expected: Term, found: Term, written: Term) -> None:
    if expected is not found and expected != found:
        wanted, got = excerpt(expected, length=200), excerpt(found, length=200)
        raise TypeCheckError(f"kind mismatch: expected kind {wanted}, but found kind {got}", written.position)


def _not_fomega(term: Term) -> str:
    if isinstance(term, s.Lam):
        return f"in F-omega a parameter needs its type, as in \\{term.parameter}:int. ..."
    if isinstance(term, s.CallCC):
        return "in F-omega callcc needs its type, as in callcc [int] M"
    if is_foreign(term):
        return f"F-omega has no type for {describe(term)}; {advice(term)}"
    what = describe(term) if isinstance(term, s.Perform | s.Handle) else excerpt(term, length=40)
    return f"F-omega has no type for {what}: it has functions, int, bool, if, let, callcc and abort"


def erase(term: Term) -> Term:
    """The term without its types. `abort M` becomes `shift _ in M`."""
    term = lower(term)
    names = names_for(term)

    def visit(term: Term) -> Task[Term]:
        at = term.position
        match term:
            case ts.TypeLam(_, _, body) | ts.TypeApp(body, _) | ts.TypeLet(_, _, body):
                inside: Term = yield visit(body)
                return inside
            case ts.TypedLam(parameter, body):
                term = s.Lam(parameter, body, position=at)
            case ts.TypedCallCC(_, body):
                term = s.CallCC(body, position=at)
            case ts.Abort(_, body):
                term = s.Shift(names.fresh("_"), body, position=at)
        return (yield from map_children(term, visit))

    return run(visit(term))
