"""Choose between two readings of a term: one convention for every function, or an inferred one for each."""

from collections.abc import Callable

from transforms.direct.conventions import is_named_continuation
from transforms.direct.dialects import Notation
from transforms.direct.elimination import Eliminator, Kind, refuse
from transforms.direct.groups import Groups, Meetings, leaves
from transforms.direct.inference import Inference, Inferred, inferred_in
from transforms.direct.strategies import for_evaluation
from transforms.direct.unfolding import AmongEffects
from transforms.onepass.options import Convention, Options, Placement
from twolevel import syntax as s
from twolevel.binding import Apart
from twolevel.errors import TransformError
from twolevel.lowering import is_foreign
from twolevel.term import Term, walk
from twolevel.type_syntax import ANNOTATED


def best_reading(
    apart: Apart,
    options: Options,
    convention: Convention | None,
    continuation: Placement | None,
    eliminator: Eliminator,
    uniform: Term | TransformError,
    warn: Callable[[TransformError], object] | None,
) -> Term:
    """`uniform` is what the eliminator gave: an error, or a term with some control operator."""
    term, is_dynamic = apart.term, options.context == "dynamic"
    unknown_nodes = any(is_foreign(part) or isinstance(part, (*ANNOTATED, *s.META_NODES)) for part in walk(term))
    if unknown_nodes or (is_dynamic and not isinstance(term, s.Lam)):
        return _unless_error(uniform)
    if isinstance(uniform, Term) and any(isinstance(part, s.Shift | s.Reset) for part in walk(term)):
        return uniform  # what is left of a higher level
    groups = Groups(term, Meetings(term, {}), convention != "uncurried", (), term if is_dynamic else None)
    if options.strategy == "name" and groups.meetings.free:  # selective CPS would have left it all in CPS
        return _unless_error(uniform)
    whole = [groups.member[id(term)].group] if is_dynamic else []
    dialect = Notation(apart.names)

    def infer(last: bool) -> Inferred:
        inference = Inference(term, groups, dialect, last, whole, False)
        inference.conventions.takes_thunks = options.strategy != "name"  # by name, such a function is a suspension
        return inference.infer()

    try:
        inferred = inferred_in(continuation, infer)
    except TransformError:
        if isinstance(uniform, Term):
            return uniform
        raise
    if isinstance(uniform, Term) and _is_better(uniform, eliminator, groups, inferred):
        return uniform
    if not inferred.chosen and isinstance(value := next(leaves(term)), s.Function):
        refuse(value, "this function takes no continuation")
    inferred.report(warn)
    result = AmongEffects(inferred.term, groups.assigned, dialect.partial).unfold() if inferred.chosen else term
    if is_dynamic:
        assert isinstance(result, s.MultiLam)
        result = result.body
    return for_evaluation(result, options, groups.assigned, apart.names)


def _unless_error(reading: Term | TransformError) -> Term:
    if isinstance(reading, TransformError):
        raise reading
    return reading


def _is_better(uniform: Term, eliminator: Eliminator, groups: Groups, inferred: Inferred) -> bool:
    """The fewest control operators win, unless that leaves a function whose parameter says that it is in CPS."""
    found = {each.items[rule.place(each)] for group, rule in inferred.chosen.items() for each in group.functions}
    taken = {
        name: part
        for part in groups.parts
        if isinstance(part, s.Function)
        for name in part.parameters
        if eliminator.kinds.get(name) is Kind.CONTINUATION
    }
    called = {groups.of(part) for part in groups.parts if isinstance(part, s.Call)}
    further = taken.keys() - found
    telling = taken.keys() if eliminator.reading == "name" else further
    named = all(map(is_named_continuation, telling))
    if named and any(groups.of(taken[name]) in called for name in telling):
        return True
    if not found and isinstance(next(leaves(eliminator.term)), s.Function):
        return True
    return bool(inferred.chosen) and found <= taken.keys() and _operators(uniform) <= _operators(inferred.term)


def _operators(term: Term) -> int:
    return sum(isinstance(part, s.Shift | s.Reset | s.Escape) for part in walk(term))
