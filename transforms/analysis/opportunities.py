"""Whether specializing a large program can pay. It takes longer than all the rest, and a dynamic language seldom gains.

It pays where something that is known reaches a place that looks at it, by way of a call; or where a handler may be
removed. The IR's passes do the rest. Names are not told apart by scope, which errs towards specializing.
"""

from collections import defaultdict

from twolevel import syntax as s
from twolevel.primitives import is_constructor
from twolevel.term import Term, children, walk
from twolevel.values import FAILURES

SMALL = 1500  # nodes. Such a program is specialized in a moment
_PLAIN = frozenset([s.Var, s.Const, s.Sequence])
_LOOKING = (s.If, s.Case, s.Switch, s.App, s.MultiApp, s.ShortCircuit)  # at their first child


def can_pay(term: Term) -> bool:
    parts = list(walk(term))
    folds = [part.operator.fold for part in parts if isinstance(part, s.Prim)]
    if len(parts) < SMALL or 2 * sum(folds) >= len(folds):  # or most of its operations could be computed
        return True
    functions = _named_functions(parts)
    looked_at: list[str] = []
    arguments: dict[str, list[Term]] = defaultdict(list)  # that each parameter is given, by a known call
    named_data: dict[str, Term] = {}
    called = set()  # the variables that a handler's body calls
    for part in [part for part in parts if type(part) not in _PLAIN]:
        if isinstance(part, s.Prim) and (part.operator.fold or is_constructor(part.operator)):
            looked_at += [each.name for each in part.operands if isinstance(each, s.Var)]
        elif isinstance(part, _LOOKING) and isinstance(first := children(part)[0], s.Var):
            looked_at.append(first.name)
        if isinstance(part, s.Let) and isinstance(part.value, s.Var | s.Prim):  # data that is named, and then passed
            named_data[part.name] = part.value
        elif isinstance(part, s.Call):
            for parameter, argument in _passed(part, functions):
                arguments[parameter].append(argument)
        elif isinstance(part, s.Shift | s.Reset):
            return True
        elif isinstance(part, s.Handle) and any(
            each.continuation or each.operation not in FAILURES for each in part.clauses
        ):
            if not isinstance(part.body, s.Call) or isinstance(part.body.function, s.Call | s.Function):
                return True
            called |= {part.body.function.name} if isinstance(part.body.function, s.Var) else set()
    seen = set(looked_at)
    for name in looked_at:
        for argument in arguments.pop(name, ()):
            argument = named_data.get(argument.name, argument) if isinstance(argument, s.Var) else argument
            if _is_known(argument, functions):
                return True
            if isinstance(argument, s.Var) and argument.name not in seen:
                seen.add(argument.name)
                looked_at.append(argument.name)
    return not called.isdisjoint(functions)


def _named_functions(parts: list[Term]) -> dict[str, s.Function]:
    named = [(part.name, part.value) for part in parts if isinstance(part, s.Let | s.Def)]
    named += [
        each for part in parts if isinstance(part, s.LetRec) for each in zip(part.names, part.functions, strict=True)
    ]
    return {name: value for name, value in named if isinstance(value, s.Function)}


def _passed(call: s.Call, functions: dict[str, s.Function]) -> list[tuple[str, Term]]:
    """Each parameter with its argument, if the callee is known. It may be curried, up to a few times."""
    head = call.function
    depth = 0
    while isinstance(head, s.Call) and depth < 8:
        head = head.function
        depth += 1
    callee: Term | None = functions.get(head.name) if isinstance(head, s.Var) else head
    for _ in range(depth):
        callee = callee.body if isinstance(callee, s.Function) else None
    return list(zip(callee.parameters, call.arguments, strict=False)) if isinstance(callee, s.Function) else []


def _is_known(argument: Term, functions: dict[str, s.Function]) -> bool:
    if isinstance(argument, s.Var):
        return argument.name in functions
    return isinstance(argument, s.Const | s.Function) or (
        isinstance(argument, s.Prim) and is_constructor(argument.operator)
    )
