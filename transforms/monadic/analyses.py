"""Simple, conservative analyses that feed the mixed encodings. They expect binders that are named apart."""

from collections.abc import Mapping

from transforms.analysis.variables import use_counts
from transforms.monadic.language import LAZY_CONSTRUCTORS, PROJECTIONS
from twolevel import syntax as s
from twolevel.primitives import Primitive, Standard
from twolevel.term import Term, binders, children, node, rebuild, walk
from twolevel.traversal import Task, descend, each, map_children, run


@node("body", {"parameter": "body"})
class EagerLam(s.StrictLam):
    """A strict function whose callers pass it a value."""


@node("function argument")
class EagerApp(s.App):
    pass


@node("body")
class Terminating(Term):
    """A function that is total and pure, or a call of one."""

    body: Term


def mark_strict(term: Term, right_to_left: bool = False, lazy_data: bool = False) -> Term:
    """Mark a parameter strict when its function, called by name, evaluates it before anything else.

    Evaluating it only once could be told by `print`, so in a program that prints it must also be used once.
    """
    uses = use_counts(walk(term))
    prints = any(isinstance(each, s.Prim) and _has_effect(each.operator) for each in walk(term))

    def visit(term: Term) -> Task[tuple[Term, str | None]]:
        """The marked term, and the variable that it evaluates first."""
        if isinstance(term, s.Var):
            return term, term.name
        visited = yield each(visit, children(term))
        result = rebuild(term, [part for part, _ in visited])
        firsts = [first for _, first in visited]
        if type(result) is s.Lam and firsts[0] == result.parameter and not (prints and uses[result.parameter] > 1):
            return s.StrictLam(result.parameter, result.body, position=term.position), None
        if isinstance(term, s.Prim) and not (lazy_data and term.operator in _LAZY):
            pairs = list(zip(term.operands, firsts, strict=True))[:: -1 if right_to_left else 1]
            return result, next((first for operand, first in pairs if not isinstance(operand, s.Const)), None)
        if isinstance(term, s.Let | s.Def | s.LetRec):
            return result, firsts[-1]
        return result, firsts[0] if isinstance(term, s.Call | s.If | s.Case) else None

    return run(visit(term))[0]


def _has_effect(operator: Primitive) -> bool:
    """Other than that it may fail."""
    return operator.writes if isinstance(operator, Standard) else not operator.pure


_LAZY = (*LAZY_CONSTRUCTORS, *PROJECTIONS)


def _call_depths(term: Term) -> Mapping[str, int]:
    """For each variable, the fewest calls in a row that any of its occurrences is the head of."""
    depths: dict[str, int] = {}

    def parts(item: tuple[Term, int]) -> list[tuple[Term, int]]:
        term, depth = item
        return [
            (child, depth + 1 if isinstance(term, s.Call) and not n else 0) for n, child in enumerate(children(term))
        ]

    for part, depth in descend((term, 0), parts):
        if isinstance(part, s.Var):
            depths[part.name] = min(depth, depths.get(part.name, depth))
    return depths


def mark_eager(term: Term) -> Term:
    """Single out the strict functions that are only ever called, and their calls."""
    depths = _call_depths(term)
    eager: set[str] = set()

    def known(function: Term, name: str | None = None) -> Term:
        if type(function) is not s.StrictLam or (name is not None and not depths.get(name)):
            return function
        eager.update([name] if name else [])
        return EagerLam(function.parameter, function.body, position=function.position)

    def visit(term: Term) -> Task[Term]:
        match term:
            case s.Let(name, value, body) | s.Def(name, value, body):
                term = rebuild(term, [known(value, name), body])
            case s.LetRec(names, functions, body):
                term = rebuild(term, [*map(known, functions, names), body])
            case s.App(function, argument):
                function = known(function)
                if isinstance(function, EagerLam) or (isinstance(function, s.Var) and function.name in eager):
                    term = EagerApp(function, argument, position=term.position)
        return map_children(term, visit)

    return run(visit(term))


def mark_total(term: Term, lazy_data: bool) -> Term:
    """Mark the functions that are only ever called, and that hold no effect, recursion or unknown call."""
    depths = _call_depths(term)
    total_calls: dict[str, int] = {}  # how many calls in a row of each function are total
    computations: set[str] = set()

    def function(term: Term, depth: int) -> Task[tuple[Term, int]]:
        """The marked function, and how many of its curried lambdas are total, given `depth` calls."""
        assert isinstance(term, s.Function)
        if isinstance(term.body, s.Function) and depth > 1:
            body, inner = yield function(term.body, depth - 1)
            total = True
        else:
            body, total, _ = yield visit(term.body, 0)
            inner = 0
        marked = rebuild(term, [body])
        return (Terminating(marked, position=term.position), inner + 1) if total else (marked, 0)

    def visit(term: Term, depth: int) -> Task[tuple[Term, bool, int]]:
        """The marked term, whether it is total, and how many more calls of its value are."""
        if isinstance(term, s.Var):
            return term, term.name not in computations, total_calls.get(term.name, 0)
        if isinstance(term, s.Function) and depth:
            marked, calls = yield function(term, depth)
            return marked, True, calls
        if isinstance(term, s.Def) or (lazy_data and isinstance(term, s.Case)):
            computations.update(binders(term))
        parts = []
        for index, child in enumerate(children(term)):
            called = depth + 1 if isinstance(term, s.Call) else 0
            if isinstance(term, s.Let):
                called = depths.get(term.name, 0)
            direct = index == 0 and (isinstance(term, s.Call) or isinstance(child, s.Function))
            parts.append((yield visit(child, called if direct else 0)))
            if isinstance(term, s.Let) and direct:
                total_calls[term.name] = parts[0][2]
        result = rebuild(term, [part[0] for part in parts])
        total = all(part[1] for part in parts)
        if isinstance(term, s.Call):
            calls = parts[0][2]
            return (Terminating(result, position=term.position), total, calls - 1) if calls else (result, False, 0)
        if isinstance(term, s.Prim):
            return result, total and term.operator.pure and not (lazy_data and term.operator in _LAZY), 0
        straight = isinstance(term, s.Const | s.If | s.Let) or (isinstance(term, s.Case) and not lazy_data)
        return result, isinstance(term, s.Function) or (total and straight), 0

    return run(visit(term, 0))[0]
