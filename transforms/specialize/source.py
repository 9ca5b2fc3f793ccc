"""The program as the specializer takes it, and what it reads off that beforehand.

It is by value, each binder has a name of its own, and it has no `def`, `&&`, `callcc` or unapplied primitive.
"""

from transforms.analysis.clauses import always_resumes_last
from transforms.analysis.variables import use_counts
from transforms.onepass.selective.thunks import by_value
from twolevel import syntax as s
from twolevel.lowering import Lowered
from twolevel.lowering.sugar import SUGAR, without_sugar
from twolevel.primitives import is_constructor
from twolevel.scope.assignments import assigned_names
from twolevel.scope.binding import Apart, Names, free_occurrences, survey
from twolevel.term import Term, children, walk
from twolevel.traversal import run

ANONYMOUS = "<function>"
DELIMITERS = (s.Handle, s.Reset, s.Escape)


class Source:
    def __init__(self, lowered: Lowered, by_name: bool) -> None:
        term = lowered.term
        if by_name or s.Builtin in lowered.kinds or s.Def in lowered.kinds:
            term = by_value(term, by_name)
        if term is not lowered.term or not lowered.kinds.keys().isdisjoint(SUGAR):
            term = run(without_sugar(term, Names(survey(term)[0])))
        apart = Apart(term)
        self.term = apart.term
        self.originals = apart.originals
        self.names = lowered.names if term is lowered.term else survey(term)[0]
        self.invented = lowered.invented
        self.free = list(free_occurrences(self.term))
        parts = list(walk(self.term))
        self.size = len(parts)
        self.sizes: dict[int, int] = {}
        for part in reversed(parts):
            self.sizes[id(part)] = 1 + sum([self.sizes.get(id(child), 1) for child in children(part)])
        self.uses = use_counts(parts)
        self.assigned = assigned_names(parts)
        self.levels = {part.level for part in parts if isinstance(part, s.Shift | s.Reset)}
        self.has_control = any(isinstance(part, (s.Shift, *DELIMITERS)) for part in parts)
        self.binders: dict[int, str] = {}  # of the functions that are bound or assigned to a name
        self.inspected: set[str] = set()  # the variables of which a constant might let something be decided
        self.clauses: dict[tuple[int, str], s.Clause] = {}
        for part in parts:
            self.note(part)
        self._free_in: dict[int, tuple[str, ...]] = {}
        # The clauses that always resume last, and so can run where the operation is.
        self.in_place = {id(each) for each in self.clauses.values() if always_resumes_last(each, self.uses)}

    def note(self, term: Term) -> None:
        if isinstance(term, s.LetRec):
            self.binders |= zip(map(id, term.functions), term.names, strict=True)
        elif isinstance(term, s.Let | s.Assign) and isinstance(term.value, s.Function):
            self.binders[id(term.value)] = term.name
        elif isinstance(term, s.Handle):
            self.clauses |= {(id(term), clause.operation): clause for clause in term.clauses}
        if not isinstance(term, s.Prim) or term.operator.fold or is_constructor(term.operator):
            self.inspected.update([child.name for child in children(term) if type(child) is s.Var])

    def written(self, name: str) -> str:
        return self.originals.get(name, name)

    def shown_name(self, function: Term) -> str | None:
        """For stack traces. None if an expansion invented it, so that it is only a part of another."""
        name = self.written(self.binders.get(id(function), ANONYMOUS))
        return None if name in self.invented else name

    def clause_for(self, operation: str, delimiter: Term) -> s.Clause | None:
        return self.clauses.get((id(delimiter), operation))

    def curried(self, function: s.Function) -> list[s.Function]:
        """The function, and those that it returns at once. An assigned parameter is shared by what comes after it."""
        levels = [function]
        while isinstance(body := levels[-1].body, s.Function) and self.assigned.isdisjoint(levels[-1].parameters):
            levels.append(body)
        return levels

    def free_in(self, definition: Term) -> tuple[str, ...]:
        """The free variables of a function, or of the functions of a `LetRec`."""
        if id(definition) not in self._free_in:
            code = definition
            if isinstance(code, s.LetRec):
                code = s.LetRec(code.names, code.functions, s.Const(()))
            self._free_in[id(definition)] = tuple(free_occurrences(code))
        return self._free_in[id(definition)]
