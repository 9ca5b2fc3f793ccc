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
from transforms.direct.elimination import Eliminator
from transforms.direct.faults import AS_VALUE, OPERATOR_LEFT, PASSES_NONE, TAKES_NONE, Fault, no_continuation, refuse
from transforms.direct.reading import AnyMember, Convention, Group, Member, Reading, is_identity
from transforms.direct.scopes import control_faults
from transforms.onepass.options import Options
from twolevel import syntax as s
from twolevel.scope.binding import Names
from twolevel.semantics.options import Strategy
from twolevel.term import Term, binders, children, rebuild
from twolevel.traversal import Task, map_children, run

_SUSPENDED = "expected a value, but this is a suspended computation"


class Place(NamedTuple):
    """Where a term stands. There are two sorts, continuations and the rest, and each is the one part of the other."""

    sort: Values
    is_suspended: bool = False  # unless a continuation stands there
    binder: str | None = None  # of a let, which takes a value or a suspended computation
    call: s.App | None = None  # the `K V` or `S K` that it is a side of


def _unknown_sort() -> Values:
    sort = Values()
    sort[0].parts[0] = sort
    return sort


def _is_run(term: Term, place: Place) -> bool:
    return place.is_suspended or bool(place.call and place.call.function is term)


class Grammar:
    """It raises `TransformError` for a term that is not in the grammar. With no `strategy`, the two may be mixed."""

    def __init__(self, term: Term, free: set[str], assigned: set[str], options: Options, strategy: Strategy | None):
        self.term = term
        self.free = free
        self.strategy = strategy
        self.curried = options.convention == "curried"
        self.last = options.continuation == "last"
        self.may_be_reduced = self.curried and self.last and strategy != "value"
        # Uncurried, a function of no argument looks like a suspended computation, and comes back as the same.
        self.tells_suspensions = self.curried and strategy is not None
        self.passing = Group(Values())
        self.continuing = Group(Values())
        self.reading = Reading([term], assigned, {self.passing: Convention(self.last)})
        self.unify = Flow().merge
        self.value = Place(_unknown_sort())
        self.computation = Place(self.value.sort, is_suspended=True) if self.tells_suspensions else self.value
        self.continuation = Place(self.value.sort[0])
        self.argument = self.computation if strategy == "name" else self.value
        self.sorts = dict.fromkeys(free, self.value.sort)
        self.suspended = set(free if strategy == "name" else ())
        self.labels: dict[str, Term] = {}
        self.reduced: set[int] = set()  # each `λx. y` that stands for `λx. λk. y k`, as Plotkin has it

        found = []
        waiting = [(term, self.computation if options.context == "dynamic" else self.value)]
        while waiting:
            found.append(waiting.pop())
            waiting += self.parts(*found[-1])[::-1]
        wrong = [fault for part, place in found if (fault := self.settled(part, place))]
        refuse(() if self.reduced else wrong)
        self.reading.labels = self.reading.joins = set(self.labels)

    def parts(self, term: Term, place: Place) -> list[tuple[Term, Place]]:
        """The productions: each gives the places of a term's parts."""
        if isinstance(term, s.Lam) and self.is_unary(term, place):
            # λx. α | λk. α
            self.reading.functions[id(term)] = Member(term, self.passing, (1,), term.parameters, term.body, term)
            may_be_function = self.may_be_reduced and is_identity(term) and not _is_run(term, place)
            self.sorts[term.parameter] = self.value.sort if may_be_function else place.sort[0]
            return [(term.body, self.value)]
        sort = self.sorts[term.name] if isinstance(term, s.Var) else self.value.sort
        if sort is not place.sort and sort.find() is not place.sort[0].find():  # `settled` reports a mismatch
            self.unify(sort, place.sort)
        if isinstance(term, s.Var | s.Const):
            return []
        if isinstance(term, s.Function):
            return [] if self.curried and isinstance(term.body, s.Var) else self.function(term)
        if isinstance(term, s.Call):
            return self.call(term)
        if isinstance(term, s.Let | s.LetRec):
            self.sorts |= {name: _unknown_sort() for name, _ in definitions(term)}
            bound = [(value, Place(self.sorts[name], binder=name)) for name, value in definitions(term)]
            return [*bound, (term.body, self.value)]
        if isinstance(term, s.Builtin):
            raise Fault(term, "a primitive must be applied").error()
        if isinstance(term, s.CONTROL_NODES) and not isinstance(term, s.Shift | s.Reset):
            raise Fault(term, OPERATOR_LEFT).error()
        for name in binders(term):
            self.sorts[name] = self.continuation.sort if isinstance(term, s.Shift) else self.value.sort
        target = [s.Var(term.name, position=term.position)] if isinstance(term, s.Assign) else []
        return [(part, self.value) for part in (*target, *children(term))]

    def function(self, term: s.Function) -> list[tuple[Term, Place]]:
        # λx. λk. α
        inner = term.body if self.curried and isinstance(term.body, s.Function) else term
        levels = [term.parameters] if inner is term else [term.parameters, inner.parameters]
        function = Member(term, self.passing, tuple(map(len, levels)), sum(levels, ()), inner.body, term)
        k = function.items[self.place_of_continuation(function, TAKES_NONE)]
        self.reading.functions[id(term)] = function
        self.sorts |= {name: self.continuation.sort if name == k else self.value.sort for name in function.items}
        self.suspended.update(function.items if self.strategy == "name" else ())
        return [(inner.body, self.value)]

    def call(self, term: s.Call) -> list[tuple[Term, Place]]:
        inner = term.function if self.curried and isinstance(term.function, s.Call) else term
        if isinstance(inner.function, s.Call):
            raise Fault(inner.function, PASSES_NONE).error()
        if inner is term and isinstance(term, s.App):
            # K V | S K
            sort = self.sorts[term.function.name] if isinstance(term.function, s.Var) else _unknown_sort()
            callee = Place(sort, self.tells_suspensions, call=term)
            return [(term.function, callee), (term.argument, Place(sort[0], call=term))]
        # V A K
        levels = [term.arguments] if inner is term else [inner.arguments, term.arguments]
        call = Member(term, self.passing, tuple(map(len, levels)), sum(levels, ()), inner.function, inner)
        places = [self.argument] * len(call.items)
        places[self.place_of_continuation(call, PASSES_NONE)] = self.continuation
        self.reading.calls[id(term)] = call
        return [(call.rest, self.value), *zip(call.items, places, strict=True)]

    def place_of_continuation(self, member: AnyMember, problem: str) -> int:
        is_alone = len(member.shape) == 2 and member.shape[self.last] == 1
        if not (is_alone if self.curried else len(member.items) > 1):
            raise Fault(member.term, problem).error()
        return self.reading.chosen[self.passing].place(member)

    def is_unary(self, term: s.Lam, place: Place) -> bool:
        """Whether it is `λx. α` or `λk. α`. Curried, any value starts with an even number of lambdas."""
        sort = place.sort.find()
        if not (self.curried and isinstance(term.body, s.Function)) or sort is self.continuation.sort.find():
            return True
        if sort is self.value.sort.find() and not place.binder:
            return place.is_suspended
        lambdas = 1
        end: Term = term.body
        while isinstance(end, s.Function):
            lambdas += 1
            end = end.body
        return (lambdas + (self.may_be_reduced and isinstance(end, s.Var))) % 2 == 1

    def is_continuation(self, sort: Values) -> bool:
        """If nothing says so, it is none."""
        if sort is not self.value.sort and sort.find() is not self.continuation.sort.find():
            self.unify(sort, self.value.sort)
        return sort.find() is not self.value.sort.find()

    def settled(self, term: Term, place: Place) -> Fault | None:
        """Add to the reading what depends on the sorts. The fault is for a term that does not suit its place."""
        is_wanted = self.is_continuation(place.sort)
        group = self.continuing if is_wanted else self.passing
        is_continuation = is_suspended = False
        if isinstance(term, s.Var):
            is_continuation = self.is_continuation(self.sorts[term.name])
            is_suspended = term.name in self.suspended
        elif isinstance(term, s.Function) and id(term) not in self.reading.functions:
            return None if self.is_reduced(term, place) else Fault(term, TAKES_NONE)
        elif isinstance(term, s.Lam) and (function := self.reading.functions[id(term)]).shape == (1,):
            self.reading.functions[id(term)] = function._replace(group=group)
            is_continuation = is_wanted
            is_suspended = not (is_wanted or self.is_reduced(term, place))
            if is_wanted and place.binder:
                self.labels[place.binder] = term
        if (call := place.call) and call.function is term:
            self.reading.calls[id(call)] = Member(call, group, (1,), call.arguments, term, call)
        if is_suspended and place.binder:
            self.suspended.add(place.binder)
        takes_either = place.binder or (term is self.term and is_suspended) or not self.tells_suspensions
        if is_continuation == is_wanted and (is_wanted or takes_either or is_suspended == place.is_suspended):
            return None
        if call and (is_wanted or place.is_suspended):
            return Fault(call, PASSES_NONE)
        if is_wanted:
            return no_continuation(term, self.free)
        if is_continuation:
            return Fault(term, AS_VALUE)
        if not is_suspended:
            return Fault(term, "expected a suspended computation")
        return Fault(term, _SUSPENDED if isinstance(term, s.Var) else TAKES_NONE)

    def is_reduced(self, function: s.Function, place: Place) -> bool:
        if not (self.curried and self.last and isinstance(function.body, s.Var)) or _is_run(function, place):
            return False
        name = function.body.name
        if self.may_be_reduced if name in function.parameters else name in self.suspended or self.strategy is None:
            self.reduced.add(id(function))
        return id(function) in self.reduced

    @cached_property
    def trial(self) -> Eliminator:
        return Eliminator(self.reading)

    def faults(self) -> Iterator[Fault]:
        """What keeps it from being proper CPS."""
        yield from control_faults(self.trial.scopes)
        for name, term in self.labels.items():
            label = self.trial.continuations[name]
            if not (label.uses or label.scope.frame.parent):  # it is more likely a direct function
                yield Fault(term, TAKES_NONE)

    @property
    def is_plain(self) -> bool:
        """Whether it needs no control. A label that is not used twice is more likely a function of the user's."""
        are_joins = all(len(self.trial.continuations[name].uses) > 1 for name in self.labels)
        return are_joins and not self.trial.has_operators and not any(self.faults())

    def levels(self) -> dict[int, int]:
        members: list[AnyMember] = [*self.reading.functions.values(), *self.reading.calls.values()]
        return {id(each.first): len(each.shape) for each in members if each.group is self.passing}

    def expanded(self, names: Names) -> Term:
        """The term, with `λx. λk. y k` for each `λx. y` that stands for that."""

        def visit(term: Term) -> Task[Term] | Term:
            if id(term) not in self.reduced:
                return map_children(term, visit)
            k = names.fresh("k")
            return rebuild(term, [s.Lam(k, s.App(children(term)[0], s.Var(k), position=term.position))])

        return run(visit(self.term))
