"""From what the evaluator wrote to an ordinary term: definitions go to their sites, and needless names go.

A temporary that is used once is nested into its use only if it is the last one to be computed before that, as on a
stack. So the order of all effects and failures is the one that the evaluator wrote.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

from transforms.analysis.variables import use_counts
from transforms.specialize.values import Defining
from twolevel import syntax as s
from twolevel.scope.assignments import assigned_names
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, descend, each


class Binding(NamedTuple):
    """A `let`; or, with several names or if it `is_recursive`, a `let rec`."""

    names: tuple[str, ...]
    values: tuple[Term, ...]
    is_recursive: bool = False


def _parts(term: Term) -> Sequence[Term]:
    if isinstance(term, Defining):
        return *term.site.data.values(), *term.site.functions.values(), term.body
    return children(term)


def _operand_places(term: Term, parts: Sequence[Term]) -> Sequence[int]:
    """Those of its children that it evaluates, in order, before it does anything else."""
    if isinstance(term, s.Prim | s.App | s.MultiApp):
        return range(len(parts))
    if isinstance(term, s.Assign):
        return [place for place, part in enumerate(parts) if part is term.value]
    return [0] if isinstance(term, s.If | s.Case | s.Switch | s.Perform) else []


class Finisher:
    """`nestable` names may lose their `let`, and `removable` ones may be dropped."""

    def __init__(self, term: Term, nestable: Container[str], removable: Container[str]) -> None:
        self.nestable = nestable
        self.removable = removable
        parts = list(descend(term, _parts))
        self.uses = use_counts(parts)
        self.assigned = assigned_names(parts)
        self.dropped: set[str] = set()
        self.drop_unused(parts)
        self.open_groups: dict[str, list[bool]] = {}  # for the functions being finished: whether one is mentioned

    def drop_unused(self, parts: Sequence[Term]) -> None:
        """Later bindings come first, since they may be the only users of earlier ones."""
        for part in reversed(parts):
            if isinstance(part, s.Let):
                self.drop_if_unused(part.name, part.value)
            for name, value in part.site.data.items() if isinstance(part, Defining) else ():
                self.drop_if_unused(name, value)

    def drop_if_unused(self, name: str, value: Term) -> None:
        if not self.uses[name] and name in self.removable and isinstance(value, s.Prim | s.Var):
            self.dropped.add(name)
            self.uses.subtract(use_counts([value, *children(value)]))

    def chain(self, term: Term) -> Task[Term]:
        """A run of lets and sites, and what ends it."""
        done: list[Binding] = []
        while isinstance(term, s.Let | Defining):
            if isinstance(term, Defining):
                for name, value in term.site.data.items():
                    yield self.bind(name, value, done)
                if term.site.functions:
                    yield self.define(term.site.functions, done)
            else:
                yield self.bind(term.name, term.value, done)
            term = term.body
        if isinstance(term, s.Var) and done and done[-1].names == (term.name,) and self.is_last_use(done[-1]):
            result = done.pop().values[0]
        else:
            result = yield self.computation(term, done)
        for names, values, is_recursive in reversed(done):
            if is_recursive:
                result = s.LetRec(names, values, result, position=values[0].position)
            elif self.uses[names[0]]:
                result = s.Let(names[0], values[0], result, position=values[0].position)
            elif not isinstance(values[0], s.Function):
                result = s.Sequence(values[0], result, position=values[0].position)
        return result

    def is_last_use(self, binding: Binding) -> bool:
        (name,) = binding.names
        (value,) = binding.values
        keeps_its_name = isinstance(value, s.Function) and name not in self.nestable
        return self.uses[name] == 1 and not binding.is_recursive and not keeps_its_name and name not in self.assigned

    def bind(self, name: str, value: Term, done: list[Binding]) -> Task[None]:
        if name not in self.dropped:
            done.append(Binding((name,), ((yield self.computation(value, done)),)))

    def define(self, functions: dict[str, Term], done: list[Binding]) -> Task[None]:
        is_mentioned = [False]
        self.open_groups |= dict.fromkeys(functions, is_mentioned)
        values = yield each(self.chain, functions.values())
        for name in functions:
            del self.open_groups[name]
        if is_mentioned[0]:
            done.append(Binding(tuple(functions), tuple(values), is_recursive=True))
        else:
            done += [Binding((name,), (value,)) for name, value in zip(functions, values, strict=True)]

    def computation(self, term: Term, done: list[Binding]) -> Task[Term]:
        if isinstance(term, s.Let | Defining):
            return (yield from self.chain(term))
        if isinstance(term, s.Var) and term.name in self.open_groups:
            self.open_groups[term.name][0] = True
        parts = list(children(term))
        places = _operand_places(term, parts)
        for place in reversed(places):
            parts[place] = yield self.operand(parts[place], term, done)
        for place, part in enumerate(parts):
            if place not in places:
                parts[place] = yield self.chain(part)
        return rebuild(term, parts)

    def operand(self, term: Term, user: Term, done: list[Binding]) -> Task[Term] | Term:
        if not isinstance(term, s.Var):
            return self.computation(term, done)
        if term.name in self.open_groups:
            self.open_groups[term.name][0] = True
        last = len(done) - 1
        while last > 0 and done[last].names != (term.name,) and self.is_join_point(done[last]):
            last -= 1  # it is only ever called, so nothing can tell when it was made
        if not (done and done[last].names == (term.name,) and term.name in self.nestable):
            return term
        value = done[last].values[0]
        # A test that is no boolean fails at its own position.
        is_boolean = isinstance(value, s.Prim) and value.operator.result is bool
        moves_failure = isinstance(user, s.If) and not is_boolean and value.position != term.position
        return done.pop(last).values[0] if self.is_last_use(done[last]) and not moves_failure else term

    def is_join_point(self, binding: Binding) -> bool:
        return binding.names[0] in self.removable and isinstance(binding.values[0], s.Function)
