"""Whether specializing a large program can pay. It takes longer than all the rest, and a dynamic language seldom gains.

It pays where something that is known reaches a place that looks at it, by way of a call; or where a handler may be
removed. The IR's passes do the rest. Names are not told apart by scope, which errs towards specializing.
"""

from collections import defaultdict

from transforms.analysis.variables import definitions
from twolevel import syntax as s
from twolevel.primitives import is_constructor
from twolevel.term import Term, children, walk
from twolevel.values import FAILURES

SMALL = 1500  # nodes. Such a program is specialized in a moment
_PLAIN = frozenset([s.Var, s.Const, s.Sequence])
_LOOKING = (s.If, s.Case, s.Switch, s.App, s.MultiApp, s.ShortCircuit)  # at their first child


def can_pay(term: Term) -> bool:
    parts = list(walk(term))
    if len(parts) < SMALL:
        return True
    parts = [part for part in parts if type(part) not in _PLAIN]
    operations = [part for part in parts if isinstance(part, s.Prim)]
    if 2 * sum(each.operator.fold for each in operations) >= len(operations):  # most could be computed
        return True
    others = [part for part in parts if not isinstance(part, s.Prim)]
    named = [each for part in others if isinstance(part, s.Let | s.LetRec) for each in definitions(part)]
    named += [(part.name, part.value) for part in others if isinstance(part, s.Def)]
    functions = {name: value for name, value in named if isinstance(value, s.Function)}
    if any(_may_be_removed(part, functions) for part in others if isinstance(part, s.Shift | s.Reset | s.Handle)):
        return True
    data = {name: value for name, value in named if isinstance(value, s.Var | s.Prim)}
    arguments: dict[str, list[Term]] = defaultdict(list)  # that each parameter is given, by a known call
    for call in [part for part in others if isinstance(part, s.Call)]:
        for parameter, argument in _passed(call, functions):
            arguments[parameter].append(data.get(argument.name, argument) if isinstance(argument, s.Var) else argument)
    waiting = _looked_at(operations, others)
    for name in waiting:
        given = arguments.pop(name, ())
        if any(_is_known(argument, functions) for argument in given):
            return True
        waiting += [argument.name for argument in given if isinstance(argument, s.Var)]
    return False


def _looked_at(operations: list[s.Prim], others: list[Term]) -> list[str]:
    """The variables whose values, if they were known, would decide something."""
    folding = [each for each in operations if each.operator.fold or is_constructor(each.operator)]
    subjects = [operand for each in folding for operand in each.operands]
    subjects += [children(part)[0] for part in others if isinstance(part, _LOOKING)]
    return [each.name for each in subjects if isinstance(each, s.Var)]


def _may_be_removed(control: Term, functions: dict[str, s.Function]) -> bool:
    """A handler of failures alone costs nothing already. Any other needs its body to be in sight."""
    if not isinstance(control, s.Handle):
        return True
    if not any(clause.continuation or clause.operation not in FAILURES for clause in control.clauses):
        return False
    if not isinstance(control.body, s.Call):
        return True
    callee = control.body.function
    return callee.name in functions if isinstance(callee, s.Var) else isinstance(callee, s.Call | s.Function)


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
