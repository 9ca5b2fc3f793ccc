"""Selective CPS for Scheme: its own nodes in the flow analysis, and its marks.

A direct call is like a call of the host, so the usual rules keep operands in order. The analysis also finds which
functions write, so that the operands of the others stay nested.
"""

import re
from functools import partial

from transforms.analysis.flow import Region, Values, effects
from transforms.analysis.terms import Analysis
from transforms.onepass.scheme.rules import DirectCall, DirectProcedure
from transforms.onepass.scheme.unboxing import called_by_host_code, has_no_control, is_boxed, unboxed
from transforms.onepass.selective import Selection
from transforms.onepass.selective.marking import Marker
from twolevel import syntax as s
from twolevel.operators.effects import Effect, Effects
from twolevel.scheme import hosts
from twolevel.scheme import nodes as n
from twolevel.scheme.effects import evaluation
from twolevel.scheme.standard import FIRST_ORDER, HOST
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, run

_WRITES = "writes"
_KEEPS_NOTHING = re.compile(
    r"[-+*/<>=]+|.*\?|.*length|not|display|write|newline|quotient|remainder|modulo|min|max|abs|1[-+]"
)
# The inverse knows these by name, so they are not copied.
_CONTROL = frozenset(
    ["%capture", "%guard", "%handling", "%reset", "%return", "%shift", "%signal", "%travel", "%within"]
)
_BOXING = ("%export", "%entry")
_CONVERTING = (*_BOXING, "%from-cps", "%to-cps", "%call")  # they call, in CPS, what they are given
_RAISING = ("%error", "%violation", "%raise")
_INDEXED = re.compile(r"(vector|list)-(ref|set!|tail)")


class SchemeAnalysis(Analysis):
    """A list or a vector is in one class with what it holds."""

    extra_effects = (_WRITES,)

    def __init__(self, program: Term, direct_outside: bool = False) -> None:
        from_host = called_by_host_code(program) if isinstance(program, n.Program) else frozenset()
        self.boxed = isinstance(program, n.Program) and is_boxed(program)
        self.crosses = self.boxed or direct_outside  # the host may call any procedure that it gets
        self.sees_irritants = self.crosses or "%signal" in from_host
        self.spread: list[Values] = []  # the functions that take or get some arguments as one list
        super().__init__(program, direct_outside=direct_outside)

    def gather(self, function: Values, start: int, items: Values) -> None:
        self.spread.append(function)
        self.flow.merge(function["rest", start], items)

    def finish(self) -> None:
        self.flow.causes(self.flow.unknown, self.flow.operations[_WRITES], None)
        changed = True
        while changed:
            changed = False
            for function in dict.fromkeys(map(Values.find, self.spread)):
                parts = list(function.parts.items())
                for start, items in [(key[1], part) for key, part in parts if isinstance(key, tuple)]:
                    for key, part in parts:
                        index = key[1] if isinstance(key, tuple) else key
                        if isinstance(index, int) and index >= start and part.find() is not items.find():
                            changed = True
                            self.flow.merge(part, items)

    def compound(self, term: Term, region: Region) -> Task[Values]:
        flow = self.flow
        if isinstance(term, n.Assign) or (isinstance(term, n.HostCall) and term.writes):
            flow.depends(region, writing := Region())
            flow.causes(writing, flow.operations[_WRITES], None)
        match term:
            case n.Literal():
                return Values()
            case n.Read() | n.Assign() | n.Define():
                both = self.joined((yield from self.all(children(term), region)))
                return both if isinstance(term, n.Read) else Values()
            case n.HostCall(s.Var("apply"), (s.Var(name), *arguments)) | n.HostCall(s.Var(name), [*arguments]):
                return self.host_call(term, name, (yield from self.all(arguments, region)))
            case n.Procedure(parameters, _, True):
                values = yield from self.function(term)
                self.gather(values, len(parameters) - 1, self.named(parameters[-1]))
                return values
            case n.Apply(_, arguments):
                result = yield from self.call(term, region)
                self.gather(self.classes[id(term)], len(arguments) - 1, Values())
                return result
            case n.Program(_, _, statements):
                for name in called_by_host_code(term):
                    flow.merge(self.named(name), flow.unknown)
                return self.joined((yield from self.all(statements, region))[-1:])
        return (yield from super().compound(term, region))

    def host_call(self, term: n.HostCall, name: str, parts: list[Values]) -> Values:
        if self.boxed and name in _BOXING:  # the marker drops it, unless the procedure meets the host
            return self.noted(term, parts[0])
        if name in _RAISING:
            self.joined([*parts, self.flow.unknown] if self.sees_irritants else [])
            return Values()
        if name in _CONVERTING or (self.crosses and _is_crossing(term, name)):
            return self.joined([*parts, self.flow.unknown])
        if _KEEPS_NOTHING.fullmatch(name):
            return Values()
        return self.joined(parts[::2] if _INDEXED.fullmatch(name) else parts)


def _is_crossing(call: n.HostCall, name: str) -> bool:
    """A program that the first releases stored has no `CrossingCall`, so the name counts too."""
    return isinstance(call, n.CrossingCall) or not (name[0] == "%" or name in HOST or FIRST_ORDER.fullmatch(name))


class SchemeMarker(Marker):
    def mark(self, term: Term) -> Term:
        return run(self.compound(term))

    def direct_function(self, parameters: tuple[str, ...], body: Term, source: Term) -> Term:
        return DirectProcedure(
            parameters, body, isinstance(source, n.Procedure) and source.variadic, position=source.position
        )

    def marked(self, term: Term) -> Task[Term] | Term:
        return term if isinstance(term, s.Var | n.Literal) else self.compound(term)

    def compound(self, term: Term) -> Task[Term]:
        analysis = self.analysis
        wraps = self.needs_wrapper(term)
        parts = yield each(self.marked, children(term))
        if isinstance(term, n.HostCall) and id(term) in analysis.classes:
            meets_host = analysis.classes[id(term)].find() is analysis.flow.unknown.find()
            return rebuild(term, parts) if meets_host else parts[1]
        if isinstance(term, n.Procedure) and not analysis.in_cps(analysis.classes[id(term)]):
            return self.direct_function(term.parameters, parts[0], term)
        if isinstance(term, s.Call | n.Apply) and self.is_direct(term):
            function, *arguments = [s.Var("apply"), *parts] if isinstance(term, n.Apply) else parts
            return DirectCall(
                function, tuple(arguments), bool(effects(analysis.classes[id(term)])), position=term.position
            )
        return self.with_wrapper(term, parts[0]) if wraps and isinstance(term, s.Shift) else rebuild(term, parts)


def selection(program: n.Program) -> Selection:
    if has_no_control(program):
        return Selection(unboxed(program), partial(SchemeAnalysis, direct_outside=True))
    return Selection(program, SchemeAnalysis, called_by_host_code(program) | _CONTROL)


def marked(program: n.Program) -> n.Program:
    result = selection(program).marked(SchemeMarker)
    assert isinstance(result, n.Program)
    return _defined_in_place(result)


def _defined_in_place(program: n.Program) -> n.Program:
    """Linking made a definition that follows a call into an assignment. Before the first call in CPS, undo that."""
    statements: list[Term | None] = list(program.statements)
    declared: dict[tuple[Term, object], int] = {}
    known = Effects(evaluation)
    for index, statement in enumerate(program.statements):
        if known.of(statement) == Effect.CALLS:
            break
        match statement:
            case n.Define(s.Var(name) as variable, n.Literal(("#f",), position=None)) if name not in hosts.provided():
                declared[variable, statement.position] = index
            case n.Assign(variable, value) if (variable, statement.position) in declared:
                statements[declared.pop((variable, statement.position))] = None
                statements[index] = n.Define(variable, value, position=statement.position)
    return n.Program(program.header, program.names, tuple(filter(None, statements)), position=program.position)
