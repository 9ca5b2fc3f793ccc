"""Which functions are worth a copy for each call: small ones that call a function, in CPS, which they are given.

The choice decides only how much of the program is in CPS, and how long the analysis takes.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import islice

from transforms.analysis.variables import definitions, use_counts
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.scope.assignments import assigned_names
from twolevel.term import Term, children, walk
from twolevel.traversal import descend

MAX_SIZE = 400
TINY_SIZE = 16  # up to which a function is copied even if it only passes one on, as the identity does


def candidates(
    parts: list[Term], is_mixed: Callable[[str], bool], fixed: frozenset[str]
) -> dict[str, tuple[Term, int]]:
    """Each with its size. `parts` are all the subterms of the program."""
    values = dict(pair for part in parts for pair in definitions(part))
    parameters = {name: _curried_parameters(value) for name, value in values.items()}
    assigned = assigned_names(parts)
    called = _called_variables(parts, values, parameters)
    found = {}
    for name, value in values.items():
        in_cps = list(filter(is_mixed, parameters[name]))
        if in_cps and name not in fixed and name not in assigned:
            limit = TINY_SIZE if called.isdisjoint(in_cps) else MAX_SIZE
            inside = list(islice(walk(value), limit + 1))
            if len(inside) <= limit and _only_calls(inside, name):
                found[name] = value, len(inside)
    return found


def _called_variables(parts: list[Term], values: dict[str, Term], parameters: dict[str, list[str]]) -> set[str]:
    """Those that are called, or hold what is called, or are given for a parameter that is."""
    sources = defaultdict(list, {name: _selected_from(value) for name, value in values.items()})
    waiting = []
    inner: set[int] = set()  # the levels of a curried call, but for its last
    for part in parts:
        if not isinstance(part, s.Call | n.Apply) or id(part) in inner:
            continue
        levels = [part]
        while isinstance(head := levels[-1].function, s.Call):
            levels.append(head)
        inner.update(map(id, levels))
        waiting += _selected_from(head)
        arguments = [argument for level in reversed(levels) for argument in level.arguments]
        taking = parameters.get(head.name, []) if isinstance(head, s.Var) else []
        for parameter, argument in zip(taking, arguments, strict=False):
            sources[parameter] += _selected_from(argument)
    called = set()
    while waiting:
        called.add(name := waiting.pop())
        waiting += sources.pop(name, ())
    return called


def _selected_from(term: Term) -> list[str]:
    """The variable that a term is, or those that it has only primitives around, as `hd (tl fs)` has."""
    parts = descend(term, lambda part: children(part) if isinstance(part, s.Prim | n.HostCall) else ())
    return [part.name for part in parts if isinstance(part, s.Var)]


def _curried_parameters(function: Term) -> list[str]:
    names: list[str] = []
    while isinstance(function, s.Function):
        names += function.parameters
        function = function.body
    return names


def _only_calls(parts: list[Term], name: str) -> bool:
    """Whether a function only calls itself. Otherwise a copy could hand out an object that is not the original."""
    callees = [part.function for part in parts if isinstance(part, s.Call)]
    return use_counts(parts)[name] == use_counts(callees)[name]
