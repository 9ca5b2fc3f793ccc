"""The passes of the specializer: evaluate, and start again for as long as a pass adds a restriction."""

from collections.abc import Sequence
from typing import NamedTuple

from transforms.analysis.clauses import takes_exits
from transforms.onepass.driver import refuse_foreign_calculus
from transforms.settings import Settings
from transforms.specialize import rules  # noqa: F401  (importing it registers them)
from transforms.specialize.arities import raise_arities
from transforms.specialize.effects import Effects
from transforms.specialize.evaluator import Evaluator
from transforms.specialize.finishing import Finisher
from transforms.specialize.residual import OverBudget
from transforms.specialize.restrictions import Restrictions
from transforms.specialize.source import ANONYMOUS, DELIMITERS, Source
from twolevel import syntax as s
from twolevel.lowering import Lowered, is_foreign, lowered
from twolevel.lowering.variadics import refuse_adapters
from twolevel.matching.declaring import redeclared
from twolevel.scope.binding import Names, free_occurrences, restore_names, survey
from twolevel.term import Term, walk
from twolevel.traversal import run

# No pass is begun once the passes have taken so many.
ALL_STEPS = 150_000
ALL_STEPS_PER_NODE = 30
MAX_PASSES = 16
PASSES_WITH_DELIMITERS = 13  # then it gives up on those, so that the rest may still be done


class Specialized(NamedTuple):
    """A program to run by value, from left to right; and each delimiter of the source, with why it stayed, if it did.

    Each binder has a name of its own, and `lowered.originals` says what the source called it.
    """

    lowered: Lowered
    delimiters: Sequence[tuple[Term, str | None]]

    def readable(self) -> Term:
        """With the source's names, where they capture nothing."""
        originals = {new: old for new, old in self.lowered.originals.items() if old != ANONYMOUS}
        return restore_names(self.lowered.term, originals, Names([*self.lowered.names, *originals.values()]))


def specialized(source: Lowered, settings: Settings) -> Specialized | None:
    """None if it must be left as it is."""
    has_own_rule = settings.rules is not None and settings.rules.apply_to(source.kinds)
    if has_own_rule or any(map(is_foreign, source.kinds.values())):  # only that rule knows what the node means
        return None
    for kind, example in source.kinds.items():
        refuse_foreign_calculus(kind, example)
    by_name = settings.strategy == "name"
    if by_name:
        refuse_adapters(source.term, "call by name")
    if by_name and free_occurrences(source.term):  # a free name is then a suspension
        return None
    program = Source(source, by_name)
    has_top_reset = s.Shift in source.kinds and program.levels == {1}
    term = s.Reset(program.term) if has_top_reset else program.term
    effects = Effects(term, settings) if program.has_control else None
    restrictions = Restrictions()
    for part in filter(takes_exits, walk(term)) if s.Handle in source.kinds else ():
        restrictions.staying[id(part)] = "anything under it may raise"
    if effects and settings.for_python and _only_throws_from_recursion(effects, source):
        for handler in (part for part in walk(term) if isinstance(part, s.Handle)):
            restrictions.staying.setdefault(id(handler), "Python's own try is quicker than a closure for each call")
    if effects and effects.packs_arguments:
        _keep_delimiters(
            term, restrictions, "a continuation that is handed on may be called with other than one argument"
        )
    steps_left = ALL_STEPS + ALL_STEPS_PER_NODE * program.size
    for number in range(MAX_PASSES):
        if number == PASSES_WITH_DELIMITERS:
            _keep_delimiters(term, restrictions, f"the specializer had not finished after {number} passes")
        evaluator = Evaluator(program, effects, restrictions, settings.order == "right")
        try:
            residual = evaluator.specialize(
                program.term if has_top_reset and id(term) in restrictions.staying else term
            )
        except OverBudget:
            evaluator.restrict_costliest()
            residual = None
        if not restrictions.commit():
            return None if residual is None else _finished(residual, evaluator)
        steps_left -= evaluator.out.steps
        if steps_left < 0:
            break
    return None


def _only_throws_from_recursion(effects: Effects, source: Lowered) -> bool:
    """Removing a handler may put a recursion in CPS. That pays only if something takes a continuation."""
    captures = s.Shift in source.kinds or any(clause.continuation for clause in effects.clauses)
    return s.LetRec in source.kinds and not captures


def as_term(term: Term, settings: Settings) -> Term:
    """The specialized term, with the source's names and declarations."""
    result = specialized(lowered(term, settings.has_own_rule), settings)
    return term if result is None else redeclared(term, result.readable())


def _keep_delimiters(term: Term, restrictions: Restrictions, reason: str) -> None:
    for part in walk(term):
        if isinstance(part, DELIMITERS) and id(part) not in restrictions.staying:
            restrictions.keep_delimiter(part, reason)
    restrictions.commit()


def _finished(residual: Term, evaluator: Evaluator) -> Specialized:
    originals = evaluator.out.names.originals
    temporaries = evaluator.out.temporaries
    nestable = temporaries | {name for name, original in originals.items() if original == ANONYMOUS}
    term = run(Finisher(residual, nestable, evaluator.out.removable).chain(residual))
    if evaluator.source.has_control:
        term = raise_arities(term, evaluator.out.names)
    staying = evaluator.restrictions.staying
    parts = walk(evaluator.source.term) if evaluator.source.has_control else ()
    delimiters = [(part, staying.get(id(part))) for part in parts if isinstance(part, DELIMITERS)]
    names, kinds = survey(term)
    originals = {name: original for name, original in originals.items() if name in names}
    return Specialized(Lowered(term, names, kinds, frozenset(temporaries & names), originals), delimiters)
