"""The passes of the specializer: evaluate, and start again for as long as a pass learns something."""

from typing import NamedTuple

from transforms.onepass.driver import refuse_foreign_calculus
from transforms.onepass.options import Options
from transforms.specialize import rules  # noqa: F401  (importing it registers them)
from transforms.specialize.effects import Effects
from transforms.specialize.evaluator import Evaluator
from transforms.specialize.finishing import finish
from transforms.specialize.lessons import Lessons
from transforms.specialize.residual import OverBudget
from transforms.specialize.source import ANONYMOUS, Source
from twolevel import syntax as s
from twolevel.binding import Names, free_occurrences, restore_names, survey
from twolevel.lowering import Lowered, is_foreign
from twolevel.term import Term, walk

MAX_PASSES = 16


class Specialized(NamedTuple):
    """A program to run by value, from left to right; and the delimiters of the source that stayed, with the reasons.

    Each binder has a name of its own, and `lowered.originals` says what the source called it.
    """

    lowered: Lowered
    staying: list[tuple[Term, str]]

    def readable(self) -> Term:
        """With the source's names, where they capture nothing."""
        originals = {new: old for new, old in self.lowered.originals.items() if old != ANONYMOUS}
        return restore_names(self.lowered.term, originals, Names([*self.lowered.names, *originals.values()]))


def specialized(source: Lowered, options: Options, open_world: bool) -> Specialized | None:
    """None if it must be left as it is. Unless `open_world`, code outside it cannot perform, shift or escape."""
    if any(map(is_foreign, source.kinds.values())):  # only its own rule knows what such a node means
        return None
    for kind, example in source.kinds.items():
        refuse_foreign_calculus(kind, example)
    by_name = options.strategy == "name"
    if by_name and free_occurrences(source.term):  # a free name is then a suspension
        return None
    program = Source(source, by_name)
    has_top_reset = s.Shift in source.kinds and program.levels == {1}
    term = s.Reset(program.term) if has_top_reset else program.term
    effects = Effects(term, open_world) if program.has_control else None
    lessons = _first_lessons(term, effects)
    for _ in range(MAX_PASSES):
        evaluator = Evaluator(program, effects, lessons, options.order == "right")
        try:
            residual = evaluator.specialize(program.term if has_top_reset and id(term) in lessons.staying else term)
        except OverBudget:
            evaluator.blame()
            residual = None
        if not lessons.commit():
            return None if residual is None else _finished(residual, evaluator)
    return None


def _first_lessons(term: Term, effects: Effects | None) -> Lessons:
    lessons = Lessons()
    for part in walk(term) if effects and effects.packs_arguments else ():
        if isinstance(part, s.Handle | s.Reset | s.Escape):
            lessons.stay(part, "a continuation that is handed on may be called with other than one argument")
    lessons.commit()
    return lessons


def _finished(residual: Term, evaluator: Evaluator) -> Specialized:
    originals, temporaries = evaluator.names.originals, evaluator.temporaries
    nestable = temporaries | {name for name, original in originals.items() if original == ANONYMOUS}
    term = finish(residual, nestable, evaluator.removable)
    staying = [(delimiter, reason) for delimiter, reason in evaluator.lessons.staying.values() if delimiter.position]
    return Specialized(Lowered(term, *survey(term), frozenset(temporaries), originals), staying)
