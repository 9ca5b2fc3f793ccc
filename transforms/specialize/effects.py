"""What each piece of the program may perform, as bits, from the shared flow analysis.

Each `escape` counts as an operation of its own, which its continuation performs and which it handles.
"""

from transforms.analysis.flow import FOREIGN, Region, Values, effects
from transforms.analysis.terms import Analysis
from transforms.settings import Settings
from twolevel import syntax as s
from twolevel.primitives import is_standard
from twolevel.term import Term, walk
from twolevel.traversal import Task

_MEASURED = (s.If, s.Case, s.Switch, s.App, s.MultiApp, s.Prim, s.Handle, s.Reset, s.Escape)


def operation_of(escape: s.Escape) -> str:
    return f"\0{escape.name}"  # no operation of the notation has that name


class Effects(Analysis):
    def __init__(self, term: Term, settings: Settings) -> None:
        parts = list(walk(term))
        escapes = [operation_of(part) for part in parts if isinstance(part, s.Escape)]
        self.extra_effects = (*escapes, FOREIGN) if settings.is_open else tuple(escapes)
        self.clauses = [part for part in parts if isinstance(part, s.Clause)]
        self.clause_bodies = {id(clause.body) for clause in self.clauses}
        self.open_world = settings.is_open
        self.may_pause = settings.may_pause
        self.for_python = settings.for_python
        self.regions: dict[int, Region] = {}
        self.callbacks: dict[int, Region] = {}  # of each call of a user's primitive: what it may call
        self.calls: list[s.Call] = []
        self.shift_bodies = Region()
        super().__init__(term, direct_outside=True)
        self.escapes = self.flow.bits_of(escapes)
        resumed = self.flow.bits_of(clause.operation for clause in self.clauses if clause.continuation)
        self.resumable = self.flow.any_effect & ~self.flow.any_level & ~self.escapes if settings.is_open else resumed
        others = {self.classes[id(call)].find() for call in self.calls if isinstance(call, s.MultiApp)}
        # A continuation takes any number of arguments, and the function that would stand for it takes one.
        self.packs_arguments = any(self.named(name).find() in others for name in self.captured)

    def of(self, term: Term) -> int:
        """Of a branch, a call, a primitive or a delimiter with all that is in it; or of a function's body."""
        region = self.bodies.get(id(term)) or self.regions.get(id(term))
        return region.effects if region else 0

    def of_clause(self, clause: s.Clause) -> int:
        return self.regions[id(clause.body)].effects

    def of_callee(self, call: s.Call) -> int:
        callee = self.classes[id(call)].find()
        return effects(callee) | (self.outside.effects if callee.is_open else 0)

    def of_callbacks(self, primitive: s.Prim) -> int:
        return self.callbacks[id(primitive)].effects if id(primitive) in self.callbacks else 0

    def inside(self, term: Term, outer: Region) -> Region:
        region = self.regions.setdefault(id(term), Region())
        self.flow.depends(outer, region)
        return region

    def compound(self, term: Term, region: Region) -> Task[Values]:
        flow = self.flow
        region = self.inside(term, region) if isinstance(term, _MEASURED) else region
        if isinstance(term, s.Call):
            self.calls.append(term)
        elif isinstance(term, s.Prim) and not is_standard(term.operator) and not term.operator.pure:
            flow.depends(region, self.callbacks.setdefault(id(term), Region()))
        elif isinstance(term, s.Reset):  # the body of a shift runs here, outside the handlers that it was written under
            flow.depends(region, self.shift_bodies, None, flow.past_reset(term.level))
        elif isinstance(term, s.Shift):
            flow.depends(region, body := Region())
            flow.depends(self.shift_bodies, body)
            region = body
        elif isinstance(term, s.Escape):
            return self.escaping(term, region)
        return super().compound(term, region)

    def visit(self, term: Term, region: Region) -> Task[Values] | Values:
        return super().visit(term, self.inside(term, region) if id(term) in self.clause_bodies else region)

    def escaping(self, term: s.Escape, region: Region) -> Task[Values]:
        flow = self.flow
        continuation = self.named(term.name)
        operation = operation_of(term)
        flow.depends(region, body := Region(), None, flow.past_handler([operation]))
        flow.causes(region, flow.levels[1], term)
        flow.causes(continuation, flow.operations[operation], term)
        return flow.merge(continuation[0], (yield self.visit(term.body, body)))

    def finish(self) -> None:
        flow = self.flow
        self.outside = Region()
        if self.open_world:
            flow.open_signatures()
        failing = flow.failure
        flow.causes(self.outside, flow.any_effect if self.open_world else failing, None)
        seen = Region()  # the functions of the program that the outside can get hold of
        for values in (flow.unknown, self.primitives):
            flow.depends(seen, values)
        flow.depends(self.outside, seen)
        for call in self.calls:
            if self.classes[id(call)].find().is_open:
                flow.depends(self.regions[id(call)], self.outside)
        # Of what unknown code does under a primitive, only an exception or an escape can get out.
        exceptions = flow.bits_of(clause.operation for clause in self.clauses if not clause.continuation)
        gets_unknown = self.open_world and self.primitives.find() is flow.unknown.find()
        for callback in self.callbacks.values():
            flow.depends(callback, seen)
            flow.causes(callback, (exceptions & ~failing) | flow.levels[1] if gets_unknown else 0, None)
