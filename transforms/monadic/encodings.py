"""Evaluation orders, as encodings into the meta-language (Hatcliff and Danvy, figures 7 and 8, section 4)."""

from collections.abc import Callable, Sequence
from typing import cast

from transforms.monadic import analyses
from transforms.monadic.language import LAZY_CONSTRUCTORS, PROJECTIONS, foreign
from transforms.onepass.transformer import Evaluated, Mutable, Suspended
from twolevel import syntax as s
from twolevel.lowering.building import lets
from twolevel.scope.assignments import assigned_binders
from twolevel.scope.binding import Names, survey
from twolevel.scope.rewriting import map_variables
from twolevel.staging import Stage
from twolevel.term import Term, children, rebuild


class Encoding(Stage):
    """Call by value. Another order overrides `holds_value`, `function` and `call`, and inherits the rest."""

    def __init__(self, names: Names, right_to_left: bool, lazy_data: bool) -> None:
        super().__init__(names)
        self.right_to_left = right_to_left
        self.lazy_data = lazy_data

    def analyze(self, term: Term) -> Term:
        """A chance to mark the source before it is encoded."""
        return term

    def holds_value(self, binder: Term) -> bool:
        """Whether the variables that this node binds hold values, or else computations."""
        return not isinstance(binder, s.Def)

    def function(self, term: s.Function) -> Term:
        """The value that stands for a function of the source."""
        # E<λx. e> = λx. E e
        return s.abstraction(term.parameters, self.encode(term.body), term.position)

    def call(self, term: s.Call) -> Term:
        """The computation that stands for a call."""
        # E (e0 e1) = let x0 <= E e0 in let x1 <= E e1 in x0 x1
        return self.evaluate(children(term), lambda xs: s.application(xs[0], xs[1:], term.position))

    def encode(self, term: Term) -> Term:
        """E e. Put the result in a node, but do not look into it."""
        return self.apply(self.translate, term)

    def bind(self, computation: Term, body: Callable[[s.Var], Term]) -> Term:
        """let x <= computation in body(x), for a fresh x."""
        x = self.fresh("v", computation.position)
        return s.Bind(x.name, computation, self.apply(body, x), position=computation.position)

    def evaluate(self, terms: Sequence[Term], then: Callable[[list[Term]], Term]) -> Term:
        """Encode and bind each term, in the chosen order."""
        names = [self.fresh("v", term.position) for term in terms]
        result = then(list(names))
        for x, term in list(zip(names, terms, strict=True))[:: 1 if self.right_to_left else -1]:
            result = s.Bind(x.name, self.encode(term), result, position=term.position)
        return result

    def translate(self, term: Term) -> Term:
        """The rules. Override it for a node that `analyze` introduces, and recur through `encode`."""
        encode = self.encode
        at = term.position
        match term:
            case Suspended(name):
                return s.Var(name, position=at)
            case Mutable(name):  # E x = let v = x in [v], and normalization keeps a let
                return self.let(s.Var(name, position=at), lambda v: s.Unit(v, position=at), "v", at)
            case s.Var(name):
                return s.Unit(s.Var(name, position=at), position=at)
            case s.Const():
                return s.Unit(term, position=at)
            case s.Lam() | s.MultiLam():
                return s.Unit(self.function(term), position=at)
            case s.App() | s.MultiApp():
                return self.call(term)
            case s.Prim(operator, operands) if self.lazy_data and operator in LAZY_CONSTRUCTORS:
                return s.Unit(rebuild(term, list(map(encode, operands))), position=at)
            case s.Prim(operator, operands):
                returns = operator.pure and not (self.lazy_data and operator in PROJECTIONS)
                return self.evaluate(
                    operands, lambda xs: s.Unit(rebuild(term, xs), position=at) if returns else rebuild(term, xs)
                )
            case s.If(test, left, right) | s.Case(test, _, left, _, right):
                return self.bind(encode(test), lambda x: rebuild(term, [x, encode(left), encode(right)]))
            case s.Switch():
                subject, *arms = children(term)
                return self.bind(encode(subject), lambda x: rebuild(term, [x, *map(encode, arms)]))
            case s.Sequence(first, second):
                return self.bind(encode(first), lambda _: encode(second))
            case s.Assign(name, value):
                return self.bind(encode(value), lambda x: s.Assign(name, x, position=at))
            case s.Let(name, value, body) | s.Def(name, value, body):
                form = s.Bind if isinstance(term, s.StrictLet) or self.holds_value(term) else s.Let
                return form(name, encode(value), encode(body), position=at)
            case s.LetRec(_, functions, body):
                values = [self.apply(self.function, cast(s.Function, each)) for each in functions]
                return rebuild(term, [*values, encode(body)])
        raise foreign(term)

    def encode_program(self, term: Term) -> Term:
        """The whole term as a computation of the meta-language."""
        assigns = s.Assign in survey(term)[1]
        term = term if assigns else self.analyze(term)  # the analyses know nothing of assignment
        assigned = assigned_binders(term) if assigns else set()

        def kind(name: str, binder: Term | None) -> type[s.Var]:
            if (id(binder) if binder else 0, name) in assigned:
                return Mutable
            if isinstance(binder, s.StrictLet | s.Switch):
                return Evaluated
            lazy = self.lazy_data and isinstance(binder, s.Case)
            return Evaluated if self.holds_value(binder or parameter) and not lazy else Suspended

        def classify(variable: s.Var, known: type[s.Var] | None) -> Term:
            return (known or kind(variable.name, None))(variable.name, position=variable.position)

        parameter = s.Lam("x", s.Var("x"))  # a free variable is like one
        return self.build(self.encode, map_variables(term, lambda name, binder: (name, kind(name, binder)), classify))


class ByName(Encoding):
    def holds_value(self, binder: Term) -> bool:
        return isinstance(binder, s.Case | s.LetRec | s.StrictLam)

    def function(self, term: s.Function) -> Term:
        return self.forcing(term, self.encode(term.body)) if isinstance(term, s.StrictLam) else super().function(term)

    def call(self, term: s.Call) -> Term:
        # E (e0 e1) = let x0 <= E e0 in x0 (E e1)
        return self.bind(
            self.encode(term.function),
            lambda x: s.application(x, list(map(self.encode, term.arguments)), term.position),
        )

    def forcing(self, term: s.Function, body: Term, names: Sequence[str] | None = None) -> Term:
        """λt. let x <= t in body"""
        thunks = [self.fresh("t", term.position) for _ in term.parameters]
        body = lets(zip(names or term.parameters, thunks, strict=True), body, term.position, s.Bind)
        return s.abstraction([thunk.name for thunk in thunks], body, term.position)


class Reynolds(ByName):
    """By value, as Algol 60 has it: the callee evaluates its argument, and wraps it up again (4.2)."""

    def holds_value(self, binder: Term) -> bool:
        return not isinstance(binder, s.Function | s.Def)

    def function(self, term: s.Function) -> Term:
        # E<λx. e> = λt. let x1 <= t in (λx. E e) [x1]
        values = [self.fresh("v", term.position) for _ in term.parameters]
        body = s.application(Encoding.function(self, term), list(map(s.Unit, values)), term.position)
        return self.forcing(term, body, [value.name for value in values])


class ReynoldsVariant(ByName):
    """The callee evaluates its argument, and keeps the value (4.3)."""

    holds_value = Encoding.holds_value

    def function(self, term: s.Function) -> Term:
        # E<λx. e> = λt. let x <= t in E e
        return self.forcing(term, self.encode(term.body))


class Strictness(ByName):
    """By name, but by value for a marked function (4.4). Where all its calls are known, the caller evaluates."""

    def analyze(self, term: Term) -> Term:
        return analyses.mark_eager(term)

    def function(self, term: s.Function) -> Term:
        return (Encoding if isinstance(term, analyses.EagerLam) else ByName).function(self, term)

    def call(self, term: s.Call) -> Term:
        if not isinstance(term, analyses.EagerApp):
            return super().call(term)
        return self.bind(
            self.encode(term.function),
            lambda f: self.bind(self.encode(term.argument), lambda x: s.App(f, x, position=term.position)),
        )


class Totality(Encoding):
    """By value. A function that is shown to be total and pure returns a value, not a computation (4.5)."""

    def analyze(self, term: Term) -> Term:
        return analyses.mark_total(term, self.lazy_data)

    def translate(self, term: Term) -> Term:
        at = term.position
        if (
            isinstance(term, s.Let)
            and isinstance(term.value, analyses.Terminating)
            and isinstance(term.value.body, s.Function)
        ):
            return rebuild(term, [self.trivial(term.value), self.encode(term.body)])
        if not isinstance(term, analyses.Terminating):
            return super().translate(term)
        calls: list[s.Call] = []
        while isinstance(term, analyses.Terminating) and isinstance(term.body, s.Call):
            calls.append(term.body)
            term = term.body.function
        calls.reverse()

        def call(values: list[Term]) -> Term:
            result = self.trivial(term)
            rest = iter(values)
            for each in calls:
                result = s.Total(rebuild(each, [result, *[next(rest) for _ in each.arguments]]), position=at)
            return s.Unit(result, position=at)

        return self.evaluate([argument for each in calls for argument in each.arguments], call)

    def trivial(self, term: Term) -> Term:
        """A total term stays in direct style."""
        if isinstance(term, s.Var):
            return s.Var(term.name, position=term.position)
        if isinstance(term, s.Function):
            return self.function(term)
        inside = term.body if isinstance(term, analyses.Terminating) else term
        parts = [self.apply(self.trivial, child) for child in children(inside)]
        value = (
            s.Lam(inside.parameter, *parts, position=inside.position)
            if isinstance(inside, s.Lam)
            else rebuild(inside, parts)
        )
        return value if isinstance(value, s.Const | s.Prim) else s.Total(value, position=term.position)


ENCODINGS: dict[str, type[Encoding]] = {
    "value": Encoding,
    "name": ByName,
    "reynolds": Reynolds,
    "reynolds-variant": ReynoldsVariant,
    "strictness": Strictness,
    "totality": Totality,
}
