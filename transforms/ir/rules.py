"""The one-pass rules, for the IR. Functions and calls get nodes of their own, so every lambda that is left is a label.

Control is not translated away: each operator becomes a transfer, with its continuation as a label.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

from transforms.ir import nodes as n
from transforms.onepass.continuations import Continuation, Dynamic
from transforms.onepass.handlers import Failed, checked
from transforms.onepass.rules import atom, read
from transforms.onepass.scopes import Capturing
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Mutable, Transformer
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.lowering.building import part
from twolevel.primitives import is_standard
from twolevel.term import Term, node, rebuild


@node("body", {"parameters": "body", "continuation": "body"})
class Procedure(Term):
    parameters: tuple[str, ...]
    continuation: str
    body: Term


@node("operands continuation")
class Transfer(Term):
    """What will end a block, and give a value to `continuation`: a call, or else a control transfer of that `form`."""

    form: n.Control | None
    operands: tuple[Term, ...]
    continuation: Term


_BLANK = n.Constant(())  # in a form, where an operand is to go
_ESCAPE = n.Escape("", None)  # its body is a label, so its one operand is a lambda


class Labelling(Transformer):
    is_linked = False  # another unit may resume a failure. To allow that of a user's primitives would cost too much

    @cached_property
    def atoms(self) -> frozenset[type[Term]]:
        """The kinds of node whose rule only passes on a constant, or the value of a variable."""
        return frozenset(kind for kind in (s.Const, s.Var, Mutable) if self.by_node[kind] in (atom, read))

    def procedure(
        self, parameters: Sequence[str], body: Callable[[Continuation], Term], position: Position | None = None
    ) -> Term:
        k = self.fresh("k", position)
        return Procedure(tuple(parameters), k.name, self.apply(body, Dynamic(k)), position=position)

    def suspend(self, term: Term) -> Term:
        return super().suspend(term) if self.holds_computation(term) else self.function((), term, term.position)

    def argument(self, value: Term) -> Term:
        return self.procedure((), lambda k: k(value), value.position) if self.by_name else value

    def call(
        self, function: Term, arguments: Sequence[Term], kappa: Continuation, position: Position | None = None
    ) -> Term:
        return Transfer(None, (function, *arguments), self.reify(kappa, position), position=position)

    def force(self, computation: Term, kappa: Continuation) -> Term:
        return self.call(computation, (), kappa, computation.position)

    def transform(self, term: Term) -> Term:
        return self.build(self.function, (), term, term.position)

    def with_continuation(self, name: str, body: Callable[[], Term], at: Position | None) -> tuple[str, Term]:
        """The parameter for a captured continuation, and its scope. By name, the source's forces its argument."""
        if not self.by_name:
            return name, body()
        c = self.fresh("c", at)
        return c.name, s.Let(
            name, self.strict_procedure(lambda k: lambda a: self.call(c, [a], k, at), at), body(), position=at
        )

    def receiver(self, first: Sequence[str], name: str, body: Term, at: Position | None) -> Term:
        """A function whose last parameter is a captured continuation."""
        k = self.fresh("k", at)
        c, inside = self.with_continuation(name, lambda: self.cps(body, Dynamic(k)), at)
        return Procedure((*first, c), k.name, inside, position=at)


TRANSFERS = Rules()
rule = TRANSFERS.rule


@rule(s.Prim)
def primitive(t: Labelling, term: s.Prim, kappa: Continuation) -> Term:
    # Every primitive is named where it stands, so even a type error keeps its turn.
    if term.operator.performs_error and (t.catches_errors or (t.is_linked and is_standard(term.operator))):
        return t.apply_rule(checked(t, term), kappa)
    if all(map(t.atoms.__contains__, map(type, term.operands))):  # nothing runs between their reads and the operation
        return t.perform(term, kappa)
    return t.all(term.operands, lambda ms: t.perform(rebuild(term, ms), kappa))


@rule(s.ShortCircuit)
def short_circuit(t: Labelling, term: s.ShortCircuit, kappa: Continuation) -> Term:
    return t.apply_rule(s.unfold_short_circuit(term), kappa)


@rule(s.If)
def conditional(t: Labelling, term: s.If, kappa: Continuation) -> Term:
    def branch(p: Term, k: Continuation) -> Term:  # it fails where its test is
        return s.If(p, t.cps(term.consequent, k), t.cps(term.alternative, k), position=term.test.position)

    return t.cps(term.test, lambda p: t.share(kappa, lambda k: branch(p, k), term.position))


@rule(s.Reset)
def reset(t: Labelling, term: s.Reset, kappa: Continuation) -> Term:
    at = term.position
    body = t.function((), term.body, at)
    return Transfer(n.Reset(term.level, _BLANK, None), (body,), t.reify(kappa, at), position=at)


@rule(Capturing)
def capture(t: Labelling, term: Capturing, kappa: Continuation) -> Term:
    operator = term.operator
    at = term.position
    if isinstance(operator, s.Shift):
        body = t.receiver((), operator.name, operator.body, at)
        return Transfer(n.Shift(operator.level, _BLANK, None), (body,), t.reify(kappa, at), position=at)
    assert isinstance(operator, s.Escape)
    return escaping(t, operator.name, lambda k: t.cps(operator.body, k), kappa, at)


def escaping(
    t: Labelling, name: str, body: Callable[[Continuation], Term], kappa: Continuation, at: Position | None
) -> Term:
    def with_label(k: Continuation) -> Term:
        c, inside = t.with_continuation(name, lambda: body(k), at)
        return Transfer(_ESCAPE, (s.Lam(c, inside),), t.reify(k, at), position=at)

    return t.share(kappa, with_label, at)


@rule(s.CallCC)
def callcc(t: Labelling, term: s.CallCC, kappa: Continuation) -> Term:
    at = term.position
    c = t.fresh("c", term.position)
    return t.cps(term.function, lambda m: escaping(t, c.name, lambda k: t.call(m, [t.argument(c)], k, at), kappa, at))


@rule(s.Perform)
def perform(t: Labelling, term: s.Perform, kappa: Continuation) -> Term:
    at = term.position
    form = n.Perform(term.operation, _BLANK, None, None)
    return t.cps(term.argument, lambda m: Transfer(form, (m,), t.reify(kappa, at), position=at))


@rule(Failed)
def failed(t: Labelling, term: Failed, kappa: Continuation) -> Term:
    def raising(e: Term) -> Term:
        return Transfer(
            n.Perform(s.ERROR, _BLANK, _BLANK, None),
            (part("fst", e), part("snd", e)),
            t.reify(kappa),
            position=term.position,
        )

    return t.cps(term.failure, raising)


@rule(s.Handle)
def handle(t: Labelling, term: s.Handle, kappa: Continuation) -> Term:
    def arm(clause: s.Clause) -> Term:
        if clause.continuation is None:
            return t.function([clause.parameter], clause.body, clause.position)
        return t.receiver([clause.parameter], clause.continuation, clause.body, clause.position)

    at = term.position
    body = t.function((), term.body, at)
    result = t.function([term.name], term.result, at)
    arms = tuple(map(arm, term.clauses))
    clauses = tuple([n.Clause(each.operation, _BLANK, each.continuation is not None) for each in term.clauses])
    return Transfer(n.Handle(_BLANK, clauses, _BLANK, None), (body, result, *arms), t.reify(kappa, at), position=at)
