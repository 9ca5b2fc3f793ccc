"""The rules of `flow.py` for terms: a term in; the class and the effects of each function and call out.

Each binder must have a name of its own. A rule merges the classes of values that may meet, and says which effects a
region of code causes, or takes on from what it calls.
"""

from collections.abc import Sequence

from transforms.analysis.flow import RESULT, Flow, Region, Values, effects
from twolevel import syntax as s
from twolevel.primitives import Standard
from twolevel.scheme.nodes import Apply, HostCall
from twolevel.term import Term, binders, children, walk
from twolevel.traversal import Task, each, run
from twolevel.values import is_constant

UNKNOWN = "unknown code"


class Analysis:
    """A free variable is unknown code, and so is the program's continuation if it is `continued`.

    With `direct_outside`, unknown code takes no continuation, and it gets the program's result.
    """

    extra_effects: tuple[str, ...] = ()  # further bits for a subclass, which do not call for CPS
    may_pause = False

    def __init__(self, term: Term, continued: bool = False, direct_outside: bool = False) -> None:
        parts = list(walk(term))
        clauses = [part.operation for part in parts if isinstance(part, s.Clause)]
        self.catches_errors = s.ERROR in clauses
        self.flow = flow = Flow(
            [part.level for part in parts if isinstance(part, s.Shift | s.Reset)],
            [*clauses, *[part.operation for part in parts if isinstance(part, s.Perform)], *self.extra_effects],
        )
        self.control = flow.any_effect & flow.past_handler(self.extra_effects)
        self.variables = {name: Values() for part in parts if part._shape.binders for name in binders(part)}
        self.classes: dict[int, Values] = {}  # of each function, and of each call's callee
        self.bodies: dict[int, Region] = {}
        self.primitives = Values(is_open=True)
        self.captured = {part.name for part in parts if isinstance(part, s.Shift | s.Escape)}
        self.captured |= {part.continuation for part in parts if isinstance(part, s.Clause) and part.continuation}
        self.passed: set[str] = set()  # the captured continuations that are not only called
        self.resumptions: list[tuple[s.Clause, int]] = []
        flow.causes(flow.unknown, 0 if direct_outside else flow.any_effect, UNKNOWN)
        flow.merge(run(self.visit(term, Region())), flow.answers)
        if continued or direct_outside:
            flow.merge(flow.answers, flow.unknown)
        for clause, operations in self.resumptions:
            if clause.continuation in self.passed:  # called in direct style, it would not be a tail call
                flow.causes(self.variables[clause.continuation], operations, clause)
        self.finish()
        flow.solve()

    def finish(self) -> None:
        """For rules that need all the others first."""

    def in_cps(self, values: Values) -> bool:
        """Whether the functions of a class take a continuation."""
        return bool(effects(values) & self.control)

    def noted(self, term: Term, values: Values) -> Values:
        """Record the class of a function, or of a call's callee."""
        return self.flow.merge(values, self.classes.setdefault(id(term), values))

    def named(self, name: str) -> Values:
        return self.variables.get(name) or self.flow.unknown

    def visit(self, term: Term, region: Region) -> Task[Values] | Values:
        """The class of the term's value. Its effects are added to the region."""
        if not isinstance(term, s.Var):
            return self.compound(term, region)
        if term.name in self.captured:
            self.passed.add(term.name)
        return self.named(term.name)

    def all(self, terms: Sequence[Term], region: Region) -> Task[list[Values]]:
        return each(lambda term: self.visit(term, region), terms)

    def joined(self, parts: Sequence[Values]) -> Values:
        """One class for all of them."""
        result = Values()
        for part in parts:
            self.flow.merge(result, part)
        return result

    def function(self, term: s.Function) -> Task[Values]:
        values = self.noted(term, Values())
        inside = self.bodies.setdefault(id(term), Region())
        for index, name in enumerate(term.parameters):
            self.flow.merge(values[index], self.named(name))
        self.flow.merge(values[RESULT], (yield self.visit(term.body, inside)))
        self.flow.depends(values, inside, term)
        return values

    def call(self, term: s.Call | Apply | HostCall, region: Region) -> Task[Values]:
        head = term.function
        if isinstance(term, s.App) and isinstance(head, s.Var):  # a continuation that is called is not passed on
            callee = self.noted(term, self.named(head.name))
        else:
            callee = self.noted(term, (yield self.visit(head, region)))
        for index, argument in enumerate((yield from self.all(term.arguments, region))):
            self.flow.merge(callee[index], argument)
        self.flow.depends(region, callee, term)
        return callee[RESULT]

    def escape(self, continuation: Values, result: Values, term: Term, region: Region) -> Values:
        self.flow.causes(region, self.flow.levels[1], term)
        self.flow.causes(continuation, self.flow.any_effect, term)
        return self.flow.merge(result, continuation[0])

    def compound(self, term: Term, region: Region) -> Task[Values]:
        flow = self.flow
        visit = self.visit
        result = Values()
        match term:
            case s.Const(value):
                return result if is_constant(value) else self.primitives
            case s.Lam() | s.MultiLam():
                return (yield from self.function(term))
            case s.App() | s.MultiApp():
                return (yield from self.call(term, region))
            case s.Prim(operator, operands):
                parts = yield from self.all(operands, region)
                if self.catches_errors and operator.performs_error:
                    flow.causes(region, flow.operations[s.ERROR], term)
                    result = flow.signatures[s.ERROR, RESULT]
                if isinstance(operator, Standard):
                    return flow.merge(result, flow.primitive(operator, parts))
                return self.joined([result, *parts, self.primitives])
            case s.Let(name, value, body):
                flow.merge(self.named(name), (yield visit(value, region)))
                result = yield visit(body, region)
            case s.LetRec(names, functions, body):
                for name, values in zip(names, (yield from self.all(functions, region)), strict=True):
                    flow.merge(self.named(name), values)
                result = yield visit(body, region)
            case s.If() | s.Case() | s.Switch() | s.Sequence() | s.ShortCircuit():
                first, *rest = yield from self.all(children(term), region)
                for name in binders(term):
                    flow.merge(self.named(name), first["payload"] if isinstance(term, s.Case) else first)
                result = self.joined(rest)
            case s.Assign():
                self.joined((yield from self.all(children(term), region)))
            case s.Throw(continuation):
                result = yield visit(continuation, region)
            case s.Escape(name, body):
                result = self.escape(self.named(name), (yield visit(body, region)), term, region)
            case s.CallCC(function):
                receiver = yield visit(function, region)
                flow.causes(receiver, flow.levels[1], term)
                flow.depends(region, receiver, term)
                result = self.escape(receiver[0], receiver[RESULT], term, region)
            case s.Reset(body, level):
                flow.depends(region, inside := Region(), None, flow.past_reset(level))
                result = flow.merge(flow.answers, (yield visit(body, inside)))
            case s.Shift(name, body, level):
                flow.causes(region, flow.levels[level], term)
                flow.causes(self.named(name), flow.past_reset(level), term)
                self.joined([flow.answers, self.named(name)[RESULT], (yield visit(body, region))])
                result = self.named(name)[0]
            case s.Perform(operation, argument):
                result = flow.perform(region, operation, (yield visit(argument, region)), term, self.may_pause)
            case s.Handle():
                result = yield from self.handle(term, region)
            case _:  # another compiler's node, whose rule might do anything
                flow.causes(region, flow.any_effect, term)
                flow.causes(flow.unknown, flow.any_effect, UNKNOWN)
                parts = yield from self.all(children(term), region)
                result = self.joined([flow.unknown, *parts, *map(self.named, binders(term))])
        return result

    def handle(self, term: s.Handle, region: Region) -> Task[Values]:
        flow = self.flow
        whole = Region()
        inside = Region()
        passing = flow.past_handler(clause.operation for clause in term.clauses)
        flow.depends(region, whole)
        flow.depends(whole, inside, None, passing)
        flow.merge(self.named(term.name), (yield self.visit(term.body, inside)))
        result = self.joined((yield from self.all([term.result, *[clause.body for clause in term.clauses]], whole)))
        for clause in term.clauses:
            flow.merge(self.named(clause.parameter), flow.signatures[clause.operation, 0])
            if clause.operation == s.RAISE:
                flow.merge(self.named(clause.parameter), self.primitives)
            if clause.continuation is not None:
                k = self.named(clause.continuation)
                flow.merge(k[0], flow.signatures[clause.operation, RESULT])
                flow.merge(k[RESULT], result)
                flow.depends(k, whole)
                self.resumptions.append((clause, ~passing))
        return result
