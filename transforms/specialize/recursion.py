"""When to stop unfolding. Each call is compared with the calls of the same function that it is inside.

Data that was there before a recursion began has finitely many parts, so a walk over it may unfold, as an interpreter's
over its program does. The *signature* of a call says which of that data it has. Where a signature comes round again,
the rest of the arguments decide. If they have the same shapes, the call is a loop. If not, and a test at run time lies
between, whatever differs is generalized: it is taken to be unknown.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

from transforms.specialize import values as v
from transforms.specialize.residual import Residualizer
from transforms.specialize.values import Call, Context, Path, Value
from twolevel import syntax as s
from twolevel.term import binders
from twolevel.traversal import Task, descend, run

LOOK_BACK = 300  # calls; a tenth of that for a function with no `let rec`. A longer cycle is left to the budget
MAX_UNROLLED = 400  # operations that a recursion may write while only its numbers change
MAX_VARIANTS = 100  # times that it may go round under a test at run time, if those numbers decide other tests
MAX_REPEATS = 40  # times that a function may come round so, and one more for every two nodes of the program
SIGNATURE_DEPTH = 2
LOOK_INSIDE = 50  # parts of a value, for the value that it grew from


def _calls_round(context: Context, limit: int = LOOK_BACK) -> Iterator[Call]:
    call = context.call
    for _ in range(limit):
        if call is None:
            return
        yield call
        call = call.context.call


def _earlier(call: Call) -> Iterator[Call]:
    """The calls round it that have its function and its signature."""
    for each in _calls_round(call.context):
        if each.recursion is call.recursion and each.signature == call.signature:
            yield each


def _is_old_data(value: Value, call: Call) -> bool:
    return isinstance(value, v.Data) and value.site.birth < call.recursion.birth


def _is_number(value: Value) -> bool:
    return isinstance(value, v.Known) and type(value.value) in (int, float)


def _is_scalar(value: Value) -> bool:
    return isinstance(value, v.Known | v.Dynamic)


class Recursions:
    def __init__(self, out: Residualizer) -> None:
        self.out = out
        self.source = out.source
        self.restrictions = out.restrictions
        self.unfoldings: Counter[int] = Counter()  # of each function
        self.repeats: Counter[int] = Counter()  # those whose signature had come round
        self.copied: set[tuple[int, ...]] = set()  # the shapes of the calls that have a copy
        self.last_repeat: dict[int, tuple[Call, Call]] = {}

    def parts_of(self, value: Value) -> Sequence[Value]:
        if isinstance(value, v.Closure):
            return list(map(value.context.environment.lookup, self.source.free_in(value.definition)))
        return (value.closure, *value.arguments) if isinstance(value, v.Partial) else getattr(value, "fields", ())

    def remade(self, value: v.Structure, parts: Sequence[Value], site: v.Site) -> v.Data | v.Closure | v.Partial:
        """The same kind of value, over other parts."""
        if isinstance(value, v.Data):
            return self.out.data(value.constructor, parts, site)
        if isinstance(value, v.Partial):
            assert isinstance(parts[0], v.Closure)
            return self.out.partial(parts[0], parts[1:], value.levels, site, value.context)
        assert isinstance(value, v.Closure)
        environment = v.Environment(None)
        environment.variables.update(zip(self.source.free_in(value.definition), parts, strict=True))
        group, _ = self.out.closures(value.definition, value.context._replace(environment=environment), site)
        return next(closure for closure in group if closure.function is value.function)

    def is_opened(self, value: Value) -> bool:
        """Whether it is known by its parts, and not as that very object."""
        is_listed = isinstance(value, v.Closure) and id(value.definition) in self.restrictions.opened
        return is_listed or isinstance(value, v.Data | v.Partial)

    # Generalizing

    def generalized(self, function: s.Function, parts: list[Value]) -> list[Value]:
        restrictions = self.restrictions
        for paths, only_constants in ((restrictions.unknown_parts, False), (restrictions.unknown_constants, True)):
            for first, *rest in sorted(paths.get(id(function), ())):
                parts[first] = run(self.without(parts[first], tuple(rest), only_constants))
        return parts

    def without(self, value: Value, path: Path, only_constants: bool) -> Task[Value]:
        self.out.spend()
        if not path:
            return self.unknown(value) if isinstance(value, v.Known) or not only_constants else value
        parts = list(self.parts_of(value)) if self.is_opened(value) else []
        if path[0] >= len(parts) or (isinstance(value, v.Partial) and path == (0,)):
            return value
        old = parts[path[0]]
        parts[path[0]] = yield self.without(old, path[1:], only_constants)
        if parts[path[0]] is old:
            return value
        assert isinstance(value, v.Structure)
        made = self.remade(value, parts, value.site)
        made.original = value.original or value
        return made

    def without_numbers(self, parts: Sequence[Value]) -> list[Value]:
        return [self.unknown(part) if _is_number(part) else part for part in parts]

    def unknown(self, value: Value) -> Value:
        return value if isinstance(value, v.Dynamic | v.Location) else v.Dynamic(self.out.reify(value))

    # Comparing

    def signature(self, value: Value, since: int, depth: int = SIGNATURE_DEPTH) -> Hashable:
        """Which of the values from before that time it is, or holds near its top. Numbers are left out."""
        if isinstance(value, v.Known):
            return value.shape if value.birth < since and not _is_number(value) else None
        if not isinstance(value, v.Data | v.Closure | v.Partial):
            return None
        if value.site.birth < since:
            return value.shape if isinstance(value, v.Data) and value.is_ground else -value.site.birth
        parts = self.parts_of(value) if depth else ()
        self.out.spend(len(parts) // 4)
        maker = value.constructor.tag if isinstance(value, v.Data) else None
        return maker, *[self.signature(each, since, depth - 1) for each in parts]

    def new_call(self, function: s.Function, parts: Sequence[Value], context: Context) -> Call:
        outer = None
        if self.unfoldings[id(function)]:
            is_recursive = isinstance(parts[0], v.Closure) and isinstance(parts[0].definition, s.LetRec)
            calls = _calls_round(context, LOOK_BACK if is_recursive else LOOK_BACK // 10)
            outer = next((call for call in calls if call.function is function), None)
        recursion = outer.recursion if outer else v.Recursion(next(self.out.clock), self.out.emitted)
        signature = tuple([self.signature(part, recursion.birth) for part in parts])
        return Call(
            tuple(parts),
            function,
            tuple([part.shape for part in parts]),
            signature,
            recursion,
            context,
            next(self.out.clock),
        )

    def may_go_on(self, call: Call) -> bool:
        """Whether to specialize the call's body. If not, a restriction has been added."""
        recursion = call.recursion
        function = id(call.function)
        self.unfoldings[function] += 1
        keys = (call.signature, call.shapes), (call.signature,)
        same_shapes, same_signature = (key in recursion.seen for key in keys)
        recursion.seen.update(keys)
        before = next(_earlier(call), None) if same_signature else None
        if before is None:
            return True
        self.repeats[function] += 1
        self.last_repeat[function] = before, call
        if self.has_progressed(before, call):
            return True
        if same_shapes and (twin := next((each for each in _earlier(call) if each.shapes == call.shapes), None)):
            is_new_loop = self.restrictions.add(self.restrictions.loops, call.shapes)
            return not (self.generalize_differences(twin, call) or is_new_loop)
        is_long = before.repeats_code or self.out.emitted - recursion.emitted > MAX_UNROLLED
        is_long |= self.repeats[function] > MAX_REPEATS + self.source.size // 2
        if call.context.branches > before.context.branches:
            recursion.variants += 1
            is_long |= recursion.variants > MAX_VARIANTS or not self.only_deciding_constants_differ(before, call)
        return not (is_long and self.generalize_differences(before, call))

    def has_progressed(self, before: Call, after: Call) -> bool:
        """Whether it has older closures, or holds other parts of the old data, as a CPS interpreter does."""
        pairs = [(old, new) for old, new in zip(before.parts, after.parts, strict=True) if old is not new]
        closures = [new for _, new in pairs if isinstance(new, v.Closure)]
        if not closures or any(old.shape != new.shape for old, new in pairs if _is_scalar(new)):
            return False
        if all(new.site.birth < before.birth for _, new in pairs if isinstance(new, v.Structure)):
            return True
        return self.old_data_in(before) != self.old_data_in(after)

    def old_data_in(self, call: Call) -> set[Value]:
        seen = set(call.parts)
        waiting = list(call.parts)
        while waiting:
            self.out.spend()
            value = waiting.pop()
            if not _is_old_data(value, call):
                parts = [part for part in self.parts_of(value) if part not in seen]
                seen.update(parts)
                waiting += parts
        return {value for value in seen if _is_old_data(value, call)}

    def note_copy(self, call: Call) -> None:
        """A loop whose body holds another loop is not worth unrolling."""
        for outer in _calls_round(call.context) if call.shapes in self.copied else ():
            outer.repeats_code |= outer.function is not call.function
        self.copied.add(call.shapes)

    def differences(self, before: Call, after: Call) -> Iterator[tuple[Path, Value, Value, bool]]:
        """Each place where two calls are not alike, and whether the search went on inside it."""
        waiting: list[tuple[Path, Value, Value]] = [
            ((index,), old, new) for index, (old, new) in enumerate(zip(before.parts, after.parts, strict=True))
        ]
        while waiting:
            path, old, new = waiting.pop()
            self.out.spend()
            is_fixed = _is_scalar(old) or (isinstance(old, v.Data) and old.is_ground)
            if old is new or (is_fixed and old.shape == new.shape):
                continue
            inside = self.is_alike(old, new)
            yield path, old, new, inside
            pairs = zip(self.parts_of(old), self.parts_of(new), strict=True) if inside else ()
            waiting += [((*path, index), a, b) for index, (a, b) in enumerate(pairs)]

    def is_alike(self, old: Value, new: Value) -> bool:
        """Whether they are made in the same way, and the new one has not grown round the old."""
        if isinstance(old, v.Data) and isinstance(new, v.Data):
            same = old.constructor.tag == new.constructor.tag
        elif isinstance(old, v.Closure) and isinstance(new, v.Closure):
            pairs = zip(self.parts_of(old), self.parts_of(new), strict=False)
            # A location cannot be passed as an argument, so two closures over different ones must stay closures.
            same = old.function is new.function and all(a is b for a, b in pairs if isinstance(a, v.Location))
            same &= self.source.assigned.isdisjoint(
                binders(old.definition) if old.definition is not old.function else ()
            )
        elif isinstance(old, v.Partial) and isinstance(new, v.Partial):
            same = (old.closure.function, old.levels) == (new.closure.function, new.levels)
        else:
            return False
        return same and not self.holds(new, old)

    def holds(self, whole: Value, part: Value) -> bool:
        return any(each is part for each in islice(descend(whole, self.parts_of), LOOK_INSIDE))

    def only_deciding_constants_differ(self, before: Call, after: Call) -> bool:
        """As an interpreter's program counter does, where a loop's counter does not."""
        found = [(old, new) for _, old, new, inside in self.differences(before, after) if not inside]
        return all(isinstance(old, v.Known) and old.decides and isinstance(new, v.Known) for old, new in found)

    def generalize_differences(self, before: Call, after: Call) -> bool:
        """Whether there was any that was not generalized yet."""
        restrictions = self.restrictions
        function = id(after.function)
        found = list(self.differences(before, after))
        deciding = [each for each in found if isinstance(each[1], v.Known) and each[1].decides]
        added = False
        for spare_deciding in (True, False):  # the others may be all that keeps it from coming round
            for path, old, new, inside in (each for each in found if not (spare_deciding and each in deciding)):
                if inside:
                    added |= isinstance(old, v.Closure) and restrictions.add(restrictions.opened, id(old.definition))
                else:
                    added |= restrictions.generalize(function, path, only_constants=_is_scalar(old) and _is_scalar(new))
            if added:
                break
        return added
