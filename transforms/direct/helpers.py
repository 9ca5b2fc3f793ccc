"""Helpers that apply a continuation or build one are replaced by their bodies, before anything else is looked for.

    (define (return k . vs) (apply k vs))            (return k 0)  becomes  (k 0)
    (define (plus1 k) (lambda (n) (k (+ n 1))))      (plus1 k)     becomes  (lambda (n) (k (+ n 1)))

This is β, so it keeps the meaning whether or not they are continuations. The binders must be named apart, and stay so.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from transforms.analysis.flow import RESULT, Values
from transforms.analysis.movement import movement_among
from transforms.analysis.tails import leaves
from transforms.analysis.variables import definitions
from transforms.direct.analysis import CallAnalysis
from transforms.direct.groups import AnyCall
from transforms.direct.reading import is_identity
from twolevel import syntax as s
from twolevel.lowering.building import Definitions, lets
from twolevel.operators.effects import ANYTHING, INERT, Effect, Evaluation
from twolevel.scheme import nodes as n
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Names, renamed
from twolevel.scope.rewriting import map_variables
from twolevel.term import Term, children, rebuild, size, walk
from twolevel.traversal import Task, later, map_children, run

MAX_SIZE = 400  # of a helper that builds a continuation
EXTRA_NODES = 20_000  # all their copies together may hold this many nodes more than the program

Within = tuple[str, ...]  # the helpers whose copies a term is in, so that recursion ends


class _Use(NamedTuple):
    """A call that gives a known function just the arguments of its first levels. `body` is what follows those."""

    call: Term
    name: str
    arguments: list[Term]
    parameters: list[str]
    body: Term

    def applies_first(self) -> bool:
        """Whether the function calls its first parameter on the others."""
        is_call = isinstance(self.body, AnyCall) and len(self.parameters) > 1
        return is_call and children(self.body) == tuple(map(s.Var, self.parameters))


class Inliner:
    """Afterwards `inlined` has each helper that was used, with its levels, and `copied` each new binder's old name."""

    def __init__(self, term: Term, host: Mapping[str, bool], names: Names, redefined: set[str]) -> None:
        self.term = term
        self.host = host
        self.names = names
        self.inlined: dict[str, int] = {}
        self.copied: dict[str, str] = {}
        self.parts = parts = list(walk(term))
        self.budget = EXTRA_NODES + len(parts)
        self.assigned = redefined | assigned_names(parts)
        self.effects = movement_among(self.assigned, _evaluation)
        self.bound = {name: value for part in parts for name, value in definitions(part) if name not in self.assigned}
        callees = {id(part.function) for part in parts if isinstance(part, s.Call)}
        uses = [use for part in parts if id(part) not in callees and (use := self._use(part))]
        self.appliers = _appliers([use for use in uses if use.applies_first()], parts)
        self.builders = {use.name: use.body for use in uses if self._builds(use)}

    @cached_property
    def analysis(self) -> CallAnalysis:
        return CallAnalysis(self.term, self.host)

    @cached_property
    def called_last(self) -> set[Values]:
        """The classes that are called as continuations are: always last, and on one value."""
        ends = [end for part in self.parts if isinstance(part, s.Function) for end in leaves(part.body)]
        returns = {id(end): end for end in ends if isinstance(end, s.App)}
        others = [part for part in self.parts if isinstance(part, s.Call) and id(part) not in returns]
        return set(map(self.analysis.of, returns.values())).difference(map(self.analysis.of, others))

    def result(self) -> Term:
        return run(self._visit(self.term, ())) if self.appliers or self.builders else self.term

    def _use(self, term: Term) -> _Use | None:
        levels = _levels(term)
        if not (levels and isinstance(head := levels[0].function, s.Var)):
            return None
        use = _Use(term, head.name, [], [], self.bound.get(head.name, head))
        for level in levels:
            if not (isinstance(function := use.body, s.Function) and _takes(function, len(level.arguments))):
                return None
            use.arguments.extend(level.arguments)
            use.parameters.extend(function.parameters)
            use = use._replace(body=function.body)
        return use

    def _builds(self, use: _Use) -> bool:
        """Whether it extends the continuation that it is given; or is given nothing, and makes the last."""
        if next(islice(walk(use.body), MAX_SIZE, None), None) or not self.assigned.isdisjoint(use.parameters):
            return False
        if isinstance(use.body, s.Var):  # a wrapper
            return use.parameters == [use.body.name] and isinstance(use.arguments[0], s.Function)
        end = use.body
        while type(end) is s.Let:
            end = end.body
        inner = self._use(end)
        if not (isinstance(end, s.Function) or (inner and isinstance(inner.body, s.Function | s.Var))):
            return False
        if not use.parameters:
            return is_identity(end)
        given = {self.analysis.named(name).find() for name in use.parameters}
        built = self.analysis.of(use.call)[RESULT].find()
        return built in given or (built in self.called_last and not given.isdisjoint(self.called_last))

    def _visit(self, term: Term, within: Within) -> Task[Term]:
        named: Definitions = []
        if type(term) is s.Let:
            value = yield self._built(term.value, within, named)
            return lets(named, rebuild(term, [value, (yield self._visit(term.body, within))]), term.position)
        if not (levels := _levels(term)):
            return (yield from map_children(term, lambda part: self._visit(part, within)))
        use = self._use(term)
        operands = yield self._operands(levels, use is not None, within, named)
        if use and use.name in self.appliers and use.applies_first():
            self.inlined[use.name] = len(levels)
            return lets(named, s.application(operands[1], operands[2:], term.position), term.position)
        rest = iter(operands)
        result: Term = next(rest)
        for level in levels:
            result = rebuild(level, [result, *islice(rest, len(level.arguments))])
        return lets(named, result, term.position)

    def _operands(self, levels: list[s.Call], is_known: bool, within: Within, named: Definitions) -> Task[list[Term]]:
        """What a builder computes goes before the call. So do the earlier operands, if the order can show."""
        needs: list[Definitions] = []
        results = []
        for operand in (levels[0].function, *[each for level in levels for each in level.arguments]):
            needs.append([])
            results.append((yield self._built(operand, within, needs[-1])))
        computed = [value for each in needs for _, value in each]
        if not any(map(self.effects.of, computed)):
            named += chain(*needs)
            return results
        if len(levels) > 1 and not is_known:  # an earlier level may do anything, so nothing with an effect can pass it
            return [lets(each, result, result.position) for each, result in zip(needs, results, strict=True)]
        has_order = max(map(self.effects.of, computed + results)) > Effect.READS
        last = max(index for index, each in enumerate(needs) if each)
        for index, result in enumerate(results):
            named += needs[index]
            if has_order and index < last and self.effects.of(result):
                named.append((self.names.fresh("v"), result))
                results[index] = s.Var(named[-1][0], position=result.position)
        return results

    def _built(self, term: Term, within: Within, named: Definitions) -> Task[Term]:
        """If the term calls a builder: the continuation, with what that needs added to `named`."""
        use = self._use(term)
        if not use or self.builders.get(use.name) is not use.body or use.name in within or self.budget < 0:
            return (yield from self._visit(term, within))
        self.inlined[use.name] = len(_levels(term))
        if isinstance(use.body, s.Var):
            return (yield from later(self._built(use.arguments[0], within, named)))
        self.budget -= size(use.body)
        given = {}
        for parameter, argument in zip(use.parameters, use.arguments, strict=True):
            value = yield self._built(argument, within, named)
            if not isinstance(value, s.Var) or value.name in self.assigned:
                named.append((self._copy_of(parameter), value))
                value = s.Var(named[-1][0], position=argument.position)
            given[parameter] = value.name
        copy = map_variables(use.body, lambda old, _: (self._copy_of(old),) * 2, renamed, given.items())
        within = (*within, use.name)
        while type(copy) is s.Let:
            named.append((copy.name, (yield self._built(copy.value, within, named))))
            copy = copy.body
        return (yield from later(self._built(copy, within, named)))

    def _copy_of(self, name: str) -> str:
        new = self.names.fresh(name)
        self.copied[new] = self.copied.get(name, name)
        if name in self.assigned:
            self.assigned.add(new)
        return new


def _appliers(uses: list[_Use], parts: list[Term]) -> set[str]:
    """Those that are given a continuation. Where that comes first, `(lambda (k v) (k v))` is the identity in CPS."""
    functions = [part for part in parts if isinstance(part, s.Function)]
    first = {each.parameters[0] for each in functions if len(each.parameters) > 1}
    last = {each.parameters[-1] for each in functions if len(each.parameters) > 1}
    last |= {each.body.parameter for each in functions if isinstance(each.body, s.Lam)}
    given = [(use, k.name) for use in uses if isinstance(k := use.arguments[0], s.Var)]
    return {use.name for use, k in given if k in last or (k in first and isinstance(use.body, n.Apply))}


def _takes(function: s.Function, number: int) -> bool:
    """A list of further arguments is accepted only if the body spreads it again."""
    if isinstance(function.body, n.Apply) != (isinstance(function, n.Procedure) and function.variadic):
        return False
    return number == len(function.parameters) or (
        isinstance(function.body, n.Apply) and number + 1 >= len(function.parameters)
    )


def _levels(term: Term) -> list[s.Call]:
    """Of a curried call, innermost first."""
    levels = []
    while isinstance(term, s.Call):
        levels.append(term)
        term = term.function
    return levels[::-1]


def _evaluation(term: Term) -> Evaluation:
    """A failure does not count as writing: whichever of two comes first, the program fails."""
    selects = isinstance(term, s.Prim) and term.operator.name in ("hd", "tl")
    if selects or (isinstance(term, n.HostCall) and not term.writes):
        return Effect.READS, children(term)
    return INERT if isinstance(term, n.Literal) else ANYTHING
