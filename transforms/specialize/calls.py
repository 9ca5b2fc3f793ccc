"""Calls of known functions. Each is unfolded in place, or calls the function as it is, or calls a copy of it.

A copy is made for what is known of the arguments, and for the known delimiters that its effects reach. The unknown
parts of the arguments become its parameters. Whatever it refers to as that very object is an *anchor*, and the copy is
defined at the site of the youngest anchor, where all of them are in scope.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

from transforms.specialize import values as v
from transforms.specialize.continuations import Continuations, Reach, reach
from transforms.specialize.effects import Effects
from transforms.specialize.recursion import Recursions
from transforms.specialize.residual import placed
from transforms.specialize.values import Call, Context, Continuation, Meta, Path, Value
from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.term import Term
from twolevel.text.inlining import Inlining
from twolevel.traversal import Task, descend, run

SMALL = 40  # nodes of a function that is worth unfolding wherever it is called


Evaluate = Callable[[Term, Context, Continuation, Meta | None], Term]


class Calls:
    def __init__(
        self, continuations: Continuations, recursions: Recursions, effects: Effects | None, evaluate: Evaluate
    ) -> None:
        self.out = out = continuations.out
        self.source = out.source
        self.restrictions = out.restrictions
        self.continuations = continuations
        self.recursions = recursions
        self.effects = effects
        self.evaluate = evaluate
        self.top = out.site()
        self.copies: dict[Hashable, str] = {}

    def apply_function(
        self,
        callee: v.Closure | v.Partial,
        arguments: Sequence[Value],
        term: Term,
        context: Context,
        kappa: Continuation,
        meta: Meta | None,
    ) -> Term | None:
        """None if the number of arguments is wrong."""
        closure = callee.closure if isinstance(callee, v.Partial) else callee
        given, done = (callee.arguments, callee.levels) if isinstance(callee, v.Partial) else ((), 0)
        levels = self.source.curried(closure.function)
        if len(levels[done].parameters) != len(arguments):
            return None
        self.out.spend(len(given) // 8)
        if done + 1 == len(levels):
            return self.saturated(closure, [*given, *arguments], placed(term, context), context, kappa, meta)
        result = self.out.partial(closure, [*given, *arguments], done + 1, self.out.site(), context)
        return v.Defining(result.site, self.out.give(kappa, result, meta))

    def saturated(
        self,
        closure: v.Closure,
        arguments: list[Value],
        at: Position | None,
        context: Context,
        kappa: Continuation,
        meta: Meta | None,
    ) -> Term:
        function = closure.function
        levels = self.source.curried(function)
        names = [name for level in levels for name in level.parameters]
        parts = self.recursions.generalized(function, [closure, *arguments])
        handlers = reach(context.scope, self.effects.of(levels[-1]) if self.effects else 0)
        is_kept = id(function) in self.restrictions.kept or not self.is_worth_unfolding(closure, names, parts[1:])
        if is_kept and not handlers.known:
            return self.call_as_it_is(closure, arguments, at, kappa, meta)
        if is_kept:
            parts[1:] = map(self.recursions.unknown, parts[1:])
        call = self.recursions.new_call(function, parts, context)
        if not call.recursion.seen and id(function) in self.restrictions.unknown_constants:
            loop = self.recursions.new_call(
                function, self.recursions.without_numbers(parts), context
            )  # or its first round would be a copy
            if loop.shapes in self.restrictions.loops and call.shapes not in self.restrictions.loops:
                call = loop
        if is_kept or call.shapes in self.restrictions.loops:
            return self.call_copy(call, handlers, at, kappa, meta)
        if not call.recursion.seen:  # the outermost call is unfolded only once, so it may as well know everything
            call = self.recursions.new_call(function, [closure, *arguments], context)
        if not self.recursions.may_go_on(call):
            return self.out.emit(s.Const(()), kappa, meta)  # the rest of the pass may still have something to teach
        shown = self.source.shown_name(function)
        inlining = Inlining(shown, at, context.inlining) if shown else context.inlining
        return self.enter(call.parts, context._replace(call=call, inlining=inlining), kappa, meta)

    def is_worth_unfolding(self, closure: v.Closure, names: Sequence[str], arguments: Sequence[Value]) -> bool:
        source = self.source
        for name, value in zip(names, arguments, strict=True):
            if isinstance(value, v.Structure) or (isinstance(value, v.Known) and name in source.inspected):
                return True
        binder = source.binders.get(id(closure.function))
        if binder is None or source.uses[binder] == 1:
            return True
        if isinstance(closure.definition, s.LetRec):
            return False
        if source.sizes[id(closure.function)] <= SMALL:
            return True
        # The join points of a match are called from several branches, but on known data only one of those is taken.
        if source.shown_name(closure.function) is None:
            closure.unfoldings += 1
            if closure.unfoldings > 1:
                self.restrictions.add(self.restrictions.kept, id(closure.function))
        return closure.unfoldings == 1

    def enter(self, parts: Sequence[Value], context: Context, kappa: Continuation, meta: Meta | None) -> Term:
        """The body of a function, on all its arguments."""
        closure, *arguments = parts
        assert isinstance(closure, v.Closure)
        levels = self.source.curried(closure.function)
        names = [name for level in levels for name in level.parameters]
        inside = context._replace(environment=v.Environment(closure.context.environment))
        return self.out.bind_all(
            names, arguments, inside, lambda bound: self.evaluate(levels[-1].body, bound, kappa, meta)
        )

    def call_as_it_is(
        self, closure: v.Closure, arguments: list[Value], at: Position | None, kappa: Continuation, meta: Meta | None
    ) -> Term:
        code: Term = self.out.reify(closure, at)
        atoms = (self.out.reify(each, at) for each in arguments)
        for level in self.source.curried(closure.function):
            code = s.application(code, [next(atoms) for _ in level.parameters], at)
        return self.out.emit(code, kappa, meta)

    def function_code(self, value: v.Structure) -> Term:
        """Any code may call it, so it knows no delimiter."""
        assert isinstance(value, v.Closure | v.Partial)
        if value.passed:  # the caller has the real one, and this would be a second object
            self.restrictions.generalize(*value.passed)
        closure = value.closure if isinstance(value, v.Partial) else value
        levels = self.source.curried(closure.function)[value.levels if isinstance(value, v.Partial) else 0 :]
        parameters = [self.out.parameters(level.parameters) for level in levels]
        given = [each for _, values in parameters for each in values]
        context = value.context.undecided()._replace(scope=None, inlining=self.inlining_in(closure))
        if isinstance(value, v.Partial):
            code = self.saturated(closure, [*value.arguments, *given], None, context, self.out.returning, None)
        else:
            code = self.enter([closure, *given], context, self.out.returning, None)
        for level, (names, _) in reversed(list(zip(levels, parameters, strict=True))):
            code = s.abstraction(names, code, level.position)
        return code

    def inlining_in(self, closure: Value) -> Inlining | None:
        """For a function of the output. One that an expansion invented is a part of what it is written in."""
        assert isinstance(closure, v.Closure)
        return None if self.source.shown_name(closure.function) else closure.context.inlining

    # Copies

    def is_passed_in_parts(self, value: Value, call: Call) -> bool:
        is_old_data = isinstance(value, v.Data) and value.is_ground and value.site.birth < call.recursion.birth
        return self.recursions.is_opened(value) and not is_old_data

    def call_copy(
        self, call: Call, handlers: Reach, at: Position | None, kappa: Continuation, meta: Meta | None
    ) -> Term:
        def inside(value: Value) -> Sequence[Value]:
            self.out.spend()
            return self.recursions.parts_of(value) if self.is_passed_in_parts(value, call) else ()

        parts = [part for whole in call.parts for part in descend(whole, inside)]
        anchors = [
            part
            for part in parts
            if isinstance(part, v.Structure | v.Location) and not self.is_passed_in_parts(part, call)
        ]
        takers = [each if each.site else each.takes for each in handlers.takers] if handlers.known else []
        key = call.shapes, *anchors, *takers
        if key not in self.copies:
            if not self.recursions.may_go_on(call):
                return self.out.emit(s.Const(()), kappa, meta)
            self.recursions.note_copy(call)
            sites = [self.top, *[each.site for each in anchors], *[each.site for each in handlers.takers if each.site]]
            self.copies[key] = name = self.out.name_for(call.function)
            home = max(sites, key=lambda site: site.birth)
            self.out.pending.append((home.functions, name, partial(self.copy_code, call, handlers)))
        arguments = [self.out.reify(part, at) for part in parts if isinstance(part, v.Dynamic)]
        return self.continuations.call_passing(self.copies[key], arguments, handlers.levels, kappa, meta, at)

    def copy_code(self, call: Call, handlers: Reach) -> Term:
        parameters: list[str] = []
        sites: list[v.Site] = []

        def received(value: Value, path: Path, name: str | None) -> Task[Value]:
            if isinstance(value, v.Dynamic):
                parameters.append(self.out.named_after(name) if name else self.out.temporary())
                return v.Dynamic(s.Var(parameters[-1]))
            if not (isinstance(value, v.Structure) and self.is_passed_in_parts(value, call)):
                return value
            parts = []
            for index, part in enumerate(self.recursions.parts_of(value)):
                parts.append((yield received(part, (*path, index), None)))
            sites.append(self.out.site())
            made = self.recursions.remade(value, parts, sites[-1])
            made.passed = id(call.function), path
            return made

        names = [None, *[name for level in self.source.curried(call.function) for name in level.parameters]]
        call.parts = tuple(
            run(received(*each)) for each in zip(call.parts, [(n,) for n in range(len(names))], names, strict=True)
        )
        continuations, kappa, meta = self.continuations.entered(handlers.levels)
        scope = handlers.takers[0] if handlers.known else None
        code = self.enter(
            call.parts,
            call.context.undecided()._replace(scope=scope, call=call, inlining=self.inlining_in(call.parts[0])),
            kappa,
            meta,
        )
        for site in reversed(sites):
            code = v.Defining(site, code)
        return s.abstraction([*parameters, *continuations], code, call.function.position)
