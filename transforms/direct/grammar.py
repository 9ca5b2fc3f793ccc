"""The grammar of CPS (Hatcliff and Danvy, figure 10), which gives a reading with no search.

    V ::= x | c | q(V, ...) | λx. λk. α                 values
    S ::= x | λk. α                                     suspended computations
    K ::= k | λx. α                                     continuations
    α ::= K V | S K | V A K | let k = K in α | let x = A in α | if V then α else α

An argument `A` is a `V` by value, and an `S` by name. Here any `V` may stand for an `α`, and the reverse, as after a
shift or a reset; the equations find out whether one does. Binders must be named apart.

A term's place nearly always says whether it is a continuation. The exceptions are what a let binds, and the two sides
of `K V` and `S K`. But whatever takes one argument is a continuation just if that argument is none, so unification
settles those too.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from transforms.analysis.flow import Flow, Values
from transforms.analysis.variables import definitions
from transforms.direct.analysis import CallAnalysis
from transforms.direct.elimination import Eliminator
from transforms.direct.faults import OPERATOR_LEFT, PASSES_NONE, TAKES_NONE, Fault, no_continuation
from transforms.direct.reading import AnyMember, Convention, Group, Member, Reading
from transforms.onepass.options import Options
from twolevel import syntax as s
from twolevel.lowering.variadics import refuse_adapters
from twolevel.primitives import Standard
from twolevel.scope.binding import Apart
from twolevel.semantics.options import Strategy
from twolevel.term import Term, binders, children

V = "a value"
S = "a suspended computation"
K = "a continuation"


class Place(NamedTuple):
    """Where a term stands. There are two sorts, `K` and the rest, and each is the one part of the other."""

    sort: Values
    kind: str | None  # what it wants if that is no continuation; a let takes either
    parent: Term | None = None  # the `K V` or `S K` that it is a side of, or else the variable that a let binds


Parts = list[tuple[Term, Place]]


def _unknown_sort() -> Values:
    sort = Values()
    sort[0].parts[0] = sort
    return sort


def _is_run(term: Term, place: Place) -> bool:
    return place.kind is S or (isinstance(place.parent, s.App) and place.parent.function is term)


class Grammar:
    """It raises `TransformError` for a term that is not in the grammar. With no `strategy`, the two may be mixed."""

    def __init__(self, apart: Apart, assigned: set[str], options: Options, strategy: Strategy | None) -> None:
        self.apart = apart
        self.strategy = strategy
        self.curried = options.convention == "curried"
        self.convention = Convention(options.continuation == "last")
        self.may_be_reduced = self.curried and self.convention.last and strategy != "value"
        self.passing = Group(Values())
        self.continuing = Group(Values())
        chosen = {self.passing: self.convention}
        self.reading = Reading([apart.term], assigned, chosen, lambda: CallAnalysis(apart.term, {}), bool(apart.free))
        self.merge = Flow().merge
        self.value = Place(_unknown_sort(), V)
        self.continuation = Place(self.value.sort[0], K)
        # Uncurried, a function of no argument looks like a suspended computation, and comes back as the same.
        self.suspension = Place(self.value.sort, S) if self.curried and strategy else self.value
        self.argument = self.suspension if strategy == "name" else self.value
        self.variables = dict.fromkeys(apart.free, self.argument)
        self.bound: dict[str, Term] = {}

        self.unsettled: Parts = []  # what is not plainly of the kind that its place wants
        waiting = [(apart.term, self.suspension if options.context == "dynamic" else self.value)]
        while waiting:
            term, place = waiting.pop()
            if type(term) is not s.Var or self.variables[term.name] is not place:
                waiting += reversed(self.parts(term, place))
        for term, place in sorted(self.unsettled, key=lambda each: each[1].kind is not None):  # binders first
            self.settle(term, place)
        self.reading.joins &= self.reading.labels

    @cached_property
    def trial(self) -> Eliminator:
        """The first run of the equations."""
        return Eliminator(self.reading)

    def parts(self, term: Term, place: Place) -> Parts:
        """The productions. Each gives the places of a term's parts."""
        if isinstance(term, s.Lam) and (place is self.continuation or self.is_unary(term, place)):
            return self.unary(term, place)
        found = self.variables[term.name] if isinstance(term, s.Var) else self.value
        if found is not place:
            self.unify(found.sort, place.sort)
            self.unsettled.append((term, place))
        if isinstance(term, (s.Var, s.Const)):
            return []
        if isinstance(term, s.Prim):
            if isinstance(term.operator, Standard) and term.operator.adapts:
                refuse_adapters(term, "direct")
            return [(operand, self.value) for operand in term.operands]
        if isinstance(term, s.Call):
            return self.call(term)
        if isinstance(term, s.Function):
            return self.unary(term, place) if self.curried and isinstance(term.body, s.Var) else self.function(term)
        if isinstance(term, s.Let | s.LetRec):
            self.bound |= (bound := dict(definitions(term)))
            for name, value in bound.items():
                is_open = isinstance(value, s.Var | s.Lam)
                self.variables[name] = Place(_unknown_sort(), None, s.Var(name)) if is_open else self.value
            self.reading.joins.update(bound if isinstance(term, s.Let) else ())
            return [*[(value, self.variables[name]) for name, value in bound.items()], (term.body, self.value)]
        if isinstance(term, s.Builtin):
            raise Fault(term, "a primitive must be applied").error()
        if isinstance(term, s.CONTROL_NODES) and not isinstance(term, s.Shift | s.Reset):
            raise Fault(term, OPERATOR_LEFT).error()
        self.variables |= dict.fromkeys(binders(term), self.continuation if isinstance(term, s.Shift) else self.value)
        if isinstance(term, s.Assign):
            return [(s.Var(term.name, position=term.position), Place(self.value.sort, None)), (term.value, self.value)]
        return [(part, self.value) for part in children(term)]

    def unary(self, term: s.Function, place: Place) -> Parts:
        # λx. α | λk. α
        if place is self.continuation:
            self.reading.functions[id(term)] = Member(term, self.continuing, (1,), term.parameters, term.body, term)
            self.variables[term.parameters[0]] = self.value
            return [(term.body, self.value)]
        self.unsettled.append((term, place))
        if not (self.curried and isinstance(term.body, s.Var)):
            self.variables[term.parameters[0]] = Place(place.sort[0], V)
            return [(term.body, self.value)]
        # It may be reduced, which only the sorts can tell.
        may_be_function = isinstance(term, s.MultiLam) or (self.may_be_reduced and not _is_run(term, place))
        self.variables |= dict.fromkeys(term.parameters, self.argument if may_be_function else Place(place.sort[0], V))
        self.unify(self.variables[term.body.name].sort, self.value.sort)
        return []

    def function(self, term: s.Function) -> Parts:
        # λx. λk. α
        inner = term.body if self.curried and isinstance(term.body, s.Function) else term
        levels = [term.parameters] if inner is term else [term.parameters, inner.parameters]
        function = Member(term, self.passing, tuple(map(len, levels)), sum(levels, ()), inner.body, term)
        self.reading.functions[id(term)] = function
        self.variables.update(zip(function.items, self.places(function, TAKES_NONE), strict=True))
        return [(inner.body, self.value)]

    def call(self, term: s.Call) -> Parts:
        inner = term.function if self.curried and isinstance(term.function, s.Call) else term
        if isinstance(inner.function, s.Call):
            raise Fault(inner.function, PASSES_NONE).error()
        if inner is term and isinstance(term, s.App):
            # K V | S K
            sort = self.variables[term.function.name].sort if isinstance(term.function, s.Var) else _unknown_sort()
            if sort is self.continuation.sort:
                self.reading.calls[id(term)] = Member(term, self.continuing, (1,), term.arguments, term.function, term)
                return [(term.argument, self.value)]
            return [(term.function, Place(sort, self.suspension.kind, term)), (term.argument, Place(sort[0], V, term))]
        # V A K
        levels = [term.arguments] if inner is term else [inner.arguments, term.arguments]
        call = Member(term, self.passing, tuple(map(len, levels)), sum(levels, ()), inner.function, inner)
        self.reading.calls[id(term)] = call
        return [(call.rest, self.value), *zip(call.items, self.places(call, PASSES_NONE), strict=True)]

    def places(self, member: AnyMember, problem: str) -> list[Place]:
        """Of its items. Curried, the continuation has a level to itself."""
        is_alone = len(member.shape) == 2 and member.shape[self.convention.last] == 1
        if not (is_alone if self.curried else len(member.items) > 1):
            raise Fault(member.term, problem).error()
        places = [self.argument] * len(member.items)
        places[self.convention.place(member)] = self.continuation
        return places

    def is_unary(self, term: s.Lam, place: Place) -> bool:
        """Whether it is `λx. α` or `λk. α`. Curried, any value starts with an even number of lambdas."""
        sort = place.sort.find()
        if not (self.curried and isinstance(term.body, s.Function)) or sort is self.continuation.sort:
            return True
        if sort is self.value.sort and place.kind:
            return place.kind is S
        lambdas = 1
        end: Term = term.body
        while isinstance(end, s.Function):
            lambdas += 1
            end = end.body
        return (lambdas + (self.may_be_reduced and isinstance(end, s.Var))) % 2 == 1

    def unify(self, first: Values, second: Values) -> None:
        """The two known sorts stay the roots of their classes. `settle` reports a mismatch."""
        if first is not second and first.find() is not second[0].find():
            is_known = first.find() in (self.value.sort, self.continuation.sort)
            self.merge(*((second, first) if is_known else (first, second)))

    def kind(self, place: Place) -> str | None:
        """What nothing shows to be a continuation is none."""
        self.unify(place.sort, self.value.sort)
        return K if place.sort.find() is self.continuation.sort else place.kind

    def settle(self, term: Term, place: Place) -> None:
        """Add to the reading what depends on the sorts, and see that the term suits its place."""
        wanted = self.kind(place)
        found = self.kind(self.variables[term.name]) if isinstance(term, s.Var) else V
        if isinstance(term, s.Function) and id(term) not in self.reading.functions:
            found = V if self.is_reduced(term, place) else self.settled_unary(term, place)
        match place.parent:
            case s.Var(name):
                self.variables[name] = place._replace(kind=found)
                if found is K and isinstance(term, s.Lam):
                    self.reading.labels.add(name)
            case s.App(function, argument) as call if function is term:
                group = self.continuing if wanted is K else self.passing
                self.reading.calls[id(call)] = Member(call, group, (1,), (argument,), function, call)
        if found is wanted or (wanted is None and found is not K):
            return
        if isinstance(place.parent, s.App) and wanted is not V:
            raise Fault(place.parent, PASSES_NONE).error()
        if wanted is K:
            raise no_continuation(term, self.apart.free).error()
        raise Fault(term, f"expected {wanted or V}, but this is {found}").error()

    def settled_unary(self, term: s.Function, place: Place) -> str | None:
        kind = self.kind(place) or self.suspension.kind
        is_value = kind is V and self.suspension is not self.value and term is not self.apart.term
        if is_value or isinstance(term, s.MultiLam):
            raise Fault(term, TAKES_NONE).error()
        group = self.continuing if kind is K else self.passing
        self.reading.functions[id(term)] = Member(term, group, (1,), term.parameters, term.body, term)
        if isinstance(term.body, s.Var):
            self.variables[term.parameter] = self.value if kind is K else self.continuation
            self.settle(term.body, self.value)
        return kind

    def is_reduced(self, term: s.Function, place: Place) -> bool:
        """Whether it is `λx. y` for `λx. λk. y k`, as Plotkin has it. Then it is read as that."""
        y = term.body
        if not (self.curried and self.convention.last and isinstance(y, s.Var)) or _is_run(term, place):
            return False
        if self.kind(place) is K or self.kind(self.variables[y.name]) is not self.suspension.kind:
            return False
        k = self.apart.names.fresh("k")
        call = s.App(y, s.Var(k), position=y.position)
        shape = (len(term.parameters), 1)
        self.reading.functions[id(term)] = Member(term, self.passing, shape, (*term.parameters, k), call, term)
        self.reading.calls[id(call)] = Member(call, self.passing, (1,), call.arguments, y, call)
        return True

    def faults(self) -> Iterator[Fault]:
        """What keeps it from being proper CPS."""
        yield from self.trial.record.control_faults()
        for name, label in self.trial.record.continuations.items():
            if not (label.uses or label.scope.frame.parent):  # it is more likely a direct function
                yield Fault(self.bound[name], TAKES_NONE)

    def is_plain(self) -> bool:
        """Whether it needs no control. A label that is not used twice is more likely a function of the user's."""
        are_joins = all(len(self.trial.record.continuations[name].uses) > 1 for name in self.reading.labels)
        return are_joins and not self.trial.has_operators and not any(self.trial.record.control_faults())
