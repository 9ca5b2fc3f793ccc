"""Selective CPS: a term in; a term out in which only what may capture, escape or perform takes a continuation.

`analysis` finds the functions that may meet at a call, and their effects. `cloning` copies higher-order functions so
that fewer meet. `marking` marks what stays direct, and the one-pass rules do the rest. The invariant is that a call
and every function that it may reach have the same style.
"""

from collections.abc import Callable
from functools import partial

from transforms.analysis.terms import Analysis
from transforms.onepass.driver import RULES, one_pass, refuse_foreign_calculus
from transforms.onepass.exits import has_exits, with_plain_exits
from transforms.onepass.options import Options
from transforms.onepass.selective.cloning import Clones
from transforms.onepass.selective.marking import DIRECT, Marker
from transforms.onepass.selective.reasons import reasons
from transforms.onepass.selective.thunks import by_value
from transforms.onepass.table import Rules
from twolevel import syntax as s
from twolevel.lowering import is_foreign, lowered
from twolevel.scope.binding import Apart, Names, free_variables, survey
from twolevel.term import Term, walk


class Selection:
    """A term with its copies of higher-order functions, analysed."""

    def __init__(self, term: Term, analyze: Callable[[Term], Analysis], fixed: frozenset[str] = frozenset()) -> None:
        self.apart = Apart(term)
        self.term = self.apart.term
        self.analysis = first = analyze(self.term)
        self.clones = Clones(self.term, lambda name: first.in_cps(first.named(name)), self.apart.names, fixed)
        if self.clones.candidates:
            self.term = self.clones.separated(self.term)
            self.analysis = analyze(self.term)

    def marked(self, make: Callable[[Analysis, Names], Marker]) -> Term:
        """The term with its direct parts marked, its equal copies merged, and its own names back."""
        marked = make(self.analysis, self.apart.names).mark(self.term)
        originals = self.apart.originals
        originals |= {new: originals.get(old, old) for new, old in self.clones.renamings.items()}
        return self.apart.restore(self.clones.merged(marked) if self.clones.copies else marked)

    def reasons(self, hidden: frozenset[str] = frozenset()) -> str:
        """Why each function, other than the hidden ones, is in CPS."""
        return reasons(
            self.term, self.analysis, self.apart.originals | self.clones.originals | self.clones.renamings, hidden
        )


def selection(term: Term, options: Options, direct_outside: bool = False) -> Selection:
    """The analysis of a lowered term of the notation. With `direct_outside`, unknown code takes no continuation."""
    term = with_plain_exits(term) if has_exits(term, survey(term)[1]) else term
    analyze = partial(Analysis, continued=options.context == "dynamic", direct_outside=direct_outside)
    return Selection(by_value(term, options.strategy == "name"), analyze)


def selective_pass(term: Term, table: Rules, options: Options) -> tuple[Term, bool]:
    """The result, and whether a control operator is left in it."""
    term, _, kinds, *_ = lowered(term, table.has_own_rule)
    for kind, example in kinds.items():
        refuse_foreign_calculus(kind, example)
    has_unknown = bool(free_variables(term)) or any(map(is_foreign, kinds.values()))
    builtins = {part.name for part in walk(term) if isinstance(part, s.Builtin)} if s.Builtin in kinds else set()
    has_control = "callcc" in builtins or any(kind in kinds for kind in s.CONTROL_NODES)
    if not (has_unknown or has_control) and (options.strategy, options.order, options.context) == (
        "value",
        "left",
        "empty",
    ):
        return term, False
    if has_unknown and options.strategy == "name":  # unknown code has its own kind of suspension, and may be given any
        return _with_verdict(one_pass(term, table, options)[0])
    return selected_pass(selection(term, options), table, options)


def selected_pass(chosen: Selection, table: Rules, options: Options) -> tuple[Term, bool]:
    """As `selective_pass`, for a term that is analysed already."""
    marked = chosen.marked(partial(Marker, right_to_left=options.order == "right"))
    rules = RULES["value"] if options.strategy == "name" else table
    return _with_verdict(one_pass(marked, rules.with_rules(DIRECT), options._replace(strategy="value"))[0])


def _with_verdict(result: Term) -> tuple[Term, bool]:
    return result, any(isinstance(part, s.Shift | s.Reset) for part in walk(result))
