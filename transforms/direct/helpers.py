"""Helpers that apply a continuation or build one are replaced by their bodies, before anything else is looked for.

    (define (return k . vs) (apply k vs))            (return k 0)  becomes  (k 0)
    (define (plus1 k) (lambda (n) (k (+ n 1))))      (plus1 k)     becomes  (lambda (n) (k (+ n 1)))

This is β, so it keeps the meaning whether or not they are continuations. The binders must be named apart, and stay so.
"""

from collections.abc import Mapping, Sequence
from itertools import compress, count, islice
from typing import NamedTuple

from transforms.analysis.variables import definitions
from transforms.direct.analysis import CallAnalysis
from transforms.direct.evidence import is_identity
from transforms.direct.faults import changes
from twolevel import syntax as s
from twolevel.operators.effects import ANYTHING, READING, Effect, Effects, Evaluation
from twolevel.scheme import nodes as n
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Names, renamed
from twolevel.scope.rewriting import map_variables
from twolevel.term import Term, children, rebuild, size, walk
from twolevel.traversal import Task, map_children, run

MAX_SIZE = 400  # of a helper that builds a continuation
EXTRA_NODES = 20_000  # all their copies together may hold this many nodes more than the program


class _Builder(NamedTuple):
    parameters: list[str]
    continuation: s.Function


class Inliner:
    """Afterwards `inlined` has the helpers that were used, and `copied` the old name of each copied binder."""

    def __init__(self, term: Term, host: Mapping[str, bool], names: Names, redefined: set[str]) -> None:
        self.term = term
        self.names = names
        self.inlined: set[str] = set()
        self.copied: dict[str, str] = {}
        parts = list(walk(term))
        self.budget = EXTRA_NODES + len(parts)
        self.effects = Effects(self._evaluation)
        self.assigned = redefined | assigned_names(parts)
        bound = (pair for part in parts for pair in definitions(part))
        self.functions = functions = {
            name: value for name, value in bound if isinstance(value, s.Function) and name not in self.assigned
        }
        self.appliers = {name: value for name, value in functions.items() if _applies_first(value)}
        wrapped = [part.function for part in parts if isinstance(part, s.App) and isinstance(part.argument, s.Function)]
        called = {each.name for each in wrapped if isinstance(each, s.Var)}
        self.wrappers = {
            name
            for name in called & functions.keys()
            if isinstance(functions[name], n.Procedure) and is_identity(functions[name])
        }
        procedures = [part.parameters for part in parts if isinstance(part, n.Procedure) and part.parameters[1:]]
        self.first_parameters = {each[0] for each in procedures}
        self.last_parameters = {each[-1] for each in procedures}
        self.builders = self._builders(parts, host)

    def _builders(self, parts: list[Term], host: Mapping[str, bool]) -> dict[str, _Builder]:
        """The functions whose call is an argument, and whose result is a lambda in the class of a parameter."""
        found = {}
        for argument in (inner for part in parts if isinstance(part, s.Call) for inner in part.arguments):
            name, rows = _spine(argument)
            function = self.functions.get(name)
            if function and name not in found and (builder := _as_builder(function, rows)):
                found[name] = builder
        if not found:
            return {}
        analysis = CallAnalysis(self.term, host)
        return {
            name: builder
            for name, builder in found.items()
            if self.assigned.isdisjoint(builder.parameters) and _builds_continuation(builder, analysis)
        }

    def result(self) -> Term:
        return run(self._visit(self.term, ())) if self.appliers or self.builders or self.wrappers else self.term

    def _visit(self, term: Term, within: tuple[str, ...]) -> Task[Term]:
        """`within` has the builders whose copies the term is in, so that recursion ends."""
        if not isinstance(term, s.Call):
            return (yield from map_children(term, lambda part: self._visit(part, within)))
        named: list[tuple[str, Term]] = []
        result: Term = yield self._call(term, within, named)
        for name, value in reversed(named):
            result = s.Let(name, value, result, position=term.position)
        match result:
            case s.App(s.Var(name), s.Lam() | s.MultiLam() as function) if name in self.wrappers:
                self.inlined.add(name)
                return function
            case s.App(s.Var(name), s.Var(k)) | s.MultiApp(s.Var(name), (s.Var(k), *_)):
                if name in self.appliers and self._is_continuation(k, self.appliers[name]):
                    self.inlined.add(name)
                    return s.application(result.arguments[0], result.arguments[1:], term.position)
        return result

    def _is_continuation(self, name: str, applier: s.Function) -> bool:
        """Where continuations come first, `(lambda (k v) (k v))` is the identity in CPS, and is inverted as such."""
        return name in self.last_parameters or (name in self.first_parameters and isinstance(applier.body, n.Apply))

    def _call(self, call: s.Call, within: tuple[str, ...], named: list[tuple[str, Term]]) -> Task[Term]:
        """A builder's arguments are computed before the call. So earlier operands are too, if the order can show."""
        levels = _levels(call)
        operands = [levels[0].function, *[each for level in levels for each in level.arguments]]
        computes = [self._computes(each) for each in operands]
        # Arguments cannot be computed before the earlier levels of a curried call, unless those do nothing.
        may_compute = any(computes) and (len(levels) == 1 or self._takes(*_spine(call)))
        has_order = may_compute and max(map(self.effects.of, operands)) > Effect.READS
        last = max(compress(count(), computes)) if has_order else 0
        results = []
        for index, operand in enumerate(operands):
            is_built = may_compute or not computes[index]
            result = yield self._built(operand, within, named) if is_built else self._visit(operand, within)
            if index < last and changes(result, self.assigned):
                named.append((self.names.fresh("v"), result))
                result = s.Var(named[-1][0], position=operand.position)
            results.append(result)
        rest = iter(results)
        whole: Term = next(rest)
        for level in levels:
            whole = rebuild(level, [whole, *islice(rest, len(level.arguments))])
        return whole

    def _computes(self, term: Term) -> bool:
        """Whether it calls a builder on more than names."""
        name, rows = _spine(term)
        arguments = [each for row in rows for each in row] if name in self.builders else []
        return not all(isinstance(each, s.Var) and each.name not in self.assigned for each in arguments)

    def _takes(self, name: str, rows: list[Sequence[Term]]) -> bool:
        function: Term | None = self.functions.get(name)
        for _ in rows[1:]:
            function = function.body if isinstance(function, s.Function) else None
        return isinstance(function, s.Function)

    def _evaluation(self, term: Term) -> Evaluation:
        name, rows = _spine(term)
        if rows and name in self.builders:
            return Effect.READS, [each for row in rows for each in row]
        if isinstance(term, n.HostCall | s.Prim) and not _writes(term):
            return Effect.READS, children(term)
        return READING if isinstance(term, s.Var | s.Const | n.Literal | s.Function) else ANYTHING

    def _built(self, term: Term, within: tuple[str, ...], named: list[tuple[str, Term]]) -> Task[Term]:
        name, rows = _spine(term)
        builder = self.builders.get(name)
        arguments = [each for row in rows for each in row]
        if not builder or len(arguments) != len(builder.parameters) or name in within or self.budget < 0:
            return (yield from self._visit(term, within))
        self.inlined.add(name)
        self.budget -= size(builder.continuation)
        given = {}
        for parameter, argument in zip(builder.parameters, arguments, strict=True):
            value = yield self._built(argument, within, named)
            if not isinstance(value, s.Var) or value.name in self.assigned:
                named.append((self._copy_of(parameter), value))
                value = s.Var(named[-1][0], position=argument.position)
            given[parameter] = value.name
        copy = map_variables(builder.continuation, lambda old, _: (self._copy_of(old),) * 2, renamed, given.items())
        return (yield from self._visit(copy, (*within, name)))

    def _copy_of(self, name: str) -> str:
        new = self.names.fresh(name)
        self.copied[new] = self.copied.get(name, name)
        for names in (self.assigned, self.last_parameters):
            if name in names:
                names.add(new)
        return new


def _builds_continuation(builder: _Builder, analysis: CallAnalysis) -> bool:
    """It extends the one that it is given; or it is given nothing, and makes the last."""
    if not builder.parameters:
        return is_identity(builder.continuation)
    return analysis.of(builder.continuation) in {analysis.named(each).find() for each in builder.parameters}


def _applies_first(function: s.Function) -> bool:
    """Whether it is a procedure that calls its first parameter on the others."""
    if not isinstance(function, n.Procedure) or not function.parameters:
        return False
    body = function.body
    form = n.Apply if function.variadic else s.Call
    return (
        isinstance(body, form)
        and children(body) == tuple(map(s.Var, function.parameters))
        and len(function.parameters) > 1
    )


def _levels(call: s.Call) -> list[s.Call]:
    """Of a curried call, innermost first."""
    levels = [call]
    while isinstance(inner := levels[-1].function, s.Call):
        levels.append(inner)
    return levels[::-1]


def _spine(term: Term) -> tuple[str, list[Sequence[Term]]]:
    """The name that a term calls, and the arguments of each level."""
    levels = _levels(term) if isinstance(term, s.Call) else []
    if not levels or not isinstance(levels[0].function, s.Var):
        return "", []
    return levels[0].function.name, [each.arguments for each in levels]


def _as_builder(function: s.Function, rows: list[Sequence[Term]]) -> _Builder | None:
    parameters: list[str] = []
    for row in rows:
        if len(function.parameters) != len(row) or getattr(function, "variadic", False):
            return None
        parameters += function.parameters
        if not isinstance(function.body, s.Function):
            return None
        function = function.body
    return _Builder(parameters, function) if len(list(islice(walk(function), MAX_SIZE + 1))) <= MAX_SIZE else None


def _writes(term: n.HostCall | s.Prim) -> bool:
    """A failure does not count: whichever of two comes first, the program fails."""
    return (
        term.writes if isinstance(term, n.HostCall) else not (term.operator.pure or term.operator.name in ("hd", "tl"))
    )
