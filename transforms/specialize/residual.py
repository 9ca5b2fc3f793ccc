"""The lower level of the specializer: making values, and writing the code that is left for run time.

Every operation that is left gets a `let` of its own, where it was evaluated, after Lawall and Danvy. So no effect and
no failure is dropped, repeated or moved. `finishing` nests them again afterwards.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from transforms.specialize import values as v
from transforms.specialize.restrictions import Restrictions
from transforms.specialize.source import ANONYMOUS, Source
from transforms.specialize.values import Context, Continuation, Meta, Value
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.nodes.containers import skeleton
from twolevel.operators.kinds import Kind, kind_of
from twolevel.primitives import Standard
from twolevel.scope.binding import Names
from twolevel.staging import Stage
from twolevel.term import Term
from twolevel.text.inlining import InlinedPosition
from twolevel.values import is_constant

# What one pass may spend, beside a multiple of the program's size: steps of evaluation, and operations written.
STEPS = 30_000
STEPS_PER_NODE = 12
OUTPUT = 2_000
OUTPUT_PER_NODE = 2


class OverBudget(Exception):
    """The pass has taken too many steps, or written too much."""


def kind_of_value(value: Value) -> Kind | None:
    if isinstance(value, v.Known):
        return kind_of(value.value)
    if isinstance(value, v.Data):
        return value.constructor.gives
    return value.kind if isinstance(value, v.Dynamic) else None


def placed(term: Term, context: Context) -> Position | None:
    """The position of a node of the source, with the calls that were unfolded on the way to it."""
    return InlinedPosition.at(term.position, context.inlining) if term.position else None


class Residualizer(Stage):
    """`function_code` gives the function that stands for a closure or a continuation at run time."""

    def __init__(
        self, source: Source, restrictions: Restrictions, function_code: Callable[[v.Structure], Term]
    ) -> None:
        super().__init__(Names(source.names))
        self.function_code = function_code
        self.source = source
        self.restrictions = restrictions
        self.steps = 0
        self.step_limit = STEPS + STEPS_PER_NODE * source.size
        self.output_limit = OUTPUT + OUTPUT_PER_NODE * source.size
        self.emitted = 0
        self.clock = count(1)
        self.bound = set(source.free)  # those of the source's names that the output has already
        self.temporaries: set[str] = set()  # the names that the source did not have
        self.removable: set[str] = set()  # those whose `let` has no effect, and cannot fail
        self.pending: deque[tuple[dict[str, Term], str, Callable[[], Term]]] = deque()
        self.returning: Continuation = lambda value, meta: self.reify(value)  # the end of a function, or of a branch

    def spend(self, steps: int = 1) -> None:
        self.steps += steps
        if self.steps > self.step_limit or self.emitted > self.output_limit:
            raise OverBudget

    def give(self, kappa: Continuation, value: Value, meta: Meta | None) -> Term:
        """κ v, in bounded stack."""
        if not self.fuel:
            return self.later(kappa, value, meta)
        self.fuel -= 1
        return kappa(value, meta)

    def finish(self, main: Callable[[], Term]) -> Term:
        """The output, once each definition that it needs is at its site."""
        result = self.build(main)
        while self.pending:
            definitions, name, compute = self.pending.popleft()
            definitions[name] = self.build(compute)
        return result

    # Names and values

    def temporary(self, hint: str = "v") -> str:
        self.temporaries.add(name := self.names.fresh(hint))
        return name

    def named_after(self, name: str) -> str:
        """A fresh name that will be given the source's back, if that captures nothing."""
        written = self.source.written(name)
        if written in self.source.invented:
            return self.temporary(written)
        if written in self.bound:
            return self.names.rename(written)
        self.bound.add(written)
        self.names.originals[written] = written
        return written

    def site(self) -> v.Site:
        return v.Site(next(self.clock))

    def known(self, value: object, sources: tuple[v.Known, ...] = ()) -> v.Known:
        shape = self.restrictions.shape(skeleton(value) if is_constant(value) else id(value))
        return v.Known(value, shape, next(self.clock) if sources else 0, sources)

    def data(self, constructor: Standard, fields: Sequence[Value], site: v.Site) -> v.Data:
        shape = self.restrictions.shape(constructor.tag, *[each.shape for each in fields])
        is_ground = all(isinstance(each, v.Known) or (isinstance(each, v.Data) and each.is_ground) for each in fields)
        return v.Data(site, shape, constructor, tuple(fields), is_ground)

    def partial(self, closure: v.Closure, given: Sequence[Value], levels: int, site: v.Site, at: Context) -> v.Partial:
        shape = self.restrictions.shape(levels, closure.shape, *[each.shape for each in given])
        return v.Partial(site, shape, closure, tuple(given), levels, at)

    def closures(self, definition: Term, context: Context, site: v.Site) -> tuple[list[v.Closure], Context]:
        """That of a function; or those of a `LetRec`, and the context in which they are bound."""
        inside = []
        if id(definition) in self.restrictions.opened:
            inside = [context.environment.lookup(name).shape for name in self.source.free_in(definition)]
            self.spend(len(inside))
        captured = self.restrictions.shape(*inside)
        functions = definition.functions if isinstance(definition, s.LetRec) else (definition,)
        made = []
        for function in functions:
            assert isinstance(function, s.Function)
            made.append(
                v.Closure(
                    site, self.restrictions.shape("closure", id(function), captured), function, definition, context
                )
            )
        for name, closure in zip(definition.names, made, strict=True) if isinstance(definition, s.LetRec) else ():
            context = context.bind(name, self.recursively_bound(name, closure))
        for closure in made:
            closure.context = context
        return made, context

    def recursively_bound(self, name: str, closure: v.Closure) -> Value:
        if name not in self.source.assigned:
            return closure
        return v.Location(self.materialized(closure), closure.site, self.restrictions.shape("location"))

    # Output

    def reify(self, value: Value, at: Position | None = None) -> s.Var | s.Const:
        """A variable or a constant of the output that stands for the value."""
        if isinstance(value, v.Known):
            return s.Const(value.value, position=at)
        if isinstance(value, v.Dynamic):
            atom = value.atom
            return s.Var(atom.name, position=at) if isinstance(atom, s.Var) else s.Const(atom.value, position=at)
        assert isinstance(value, v.Structure)
        return s.Var(self.materialized(value.original or value), position=at)

    def materialized(self, value: v.Structure) -> str:
        if value.name is None:
            self.emitted += 1
            if isinstance(value, v.Data):
                self.removable.add(name := self.temporary())
                self.pending.append((value.site.data, name, partial(self.construction, value)))
            else:
                name = self.function_name(value)
                self.pending.append((value.site.functions, name, partial(self.function_code, value)))
            value.name = name
        return value.name

    def construction(self, data: v.Data) -> Term:
        return s.Prim(data.constructor, tuple(map(self.reify, data.fields)))

    def function_name(self, value: v.Structure) -> str:
        closure = value.closure if isinstance(value, v.Partial) else value
        return self.name_for(closure.function) if isinstance(closure, v.Closure) else self.temporary("k")

    def name_for(self, function: s.Function) -> str:
        name = self.source.binders.get(id(function))
        return self.named_after(name) if name else self.anonymous()

    def anonymous(self) -> str:
        self.names.originals[name := self.names.fresh("f")] = ANONYMOUS
        return name

    def emit(
        self,
        computation: Term,
        kappa: Continuation,
        meta: Meta | None,
        kind: Kind | None = None,
        removable: bool = False,
    ) -> Term:
        """let a = computation in κ a"""
        self.emitted += 1
        if kappa is self.returning:
            return computation
        name = self.named_after(kappa.name) if isinstance(kappa, Naming) else self.temporary()
        if removable:
            self.removable.add(name)
        return s.Let(name, computation, self.give(kappa, v.Dynamic(s.Var(name), kind), meta))

    def bind_all(
        self, names: Sequence[str], given: Sequence[Value], context: Context, body: Callable[[Context], Term]
    ) -> Term:
        """The body, with the names bound. One that is assigned gets a new location, each time."""
        locations = []
        for name, value in zip(names, given, strict=True):
            if name in self.source.assigned:
                locations.append((location := self.location(self.named_after(name)), self.reify(value)))
                value = location
            context = context.bind(name, value)
        code = body(context)
        for location, initial in reversed(locations):
            code = s.Let(location.name, initial, v.Defining(location.site, code))
        return code

    def location(self, name: str) -> v.Location:
        return v.Location(name, self.site(), self.restrictions.shape("location"))

    def parameters(self, names: Sequence[str]) -> tuple[list[str], list[Value]]:
        """Fresh ones for a function of the output, and their values."""
        fresh = list(map(self.named_after, names))
        return fresh, [v.Dynamic(s.Var(name)) for name in fresh]


@dataclass(eq=False, slots=True)
class Naming:
    """The continuation of a `let`. If the value is left for run time, it keeps the source's name."""

    name: str
    rest: Continuation

    def __call__(self, value: Value, meta: Meta | None) -> Term:
        return self.rest(value, meta)
