"""A program that is meant by value and from left to right, written to mean the same under other options."""

from transforms.direct.unfolding import AmongEffects
from transforms.onepass.options import Options
from twolevel import syntax as s
from twolevel.binding import Names
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, run


def for_evaluation(term: Term, options: Options, assigned: set[str], names: Names) -> Term:
    by_name, is_inert = options.strategy == "name", AmongEffects(term, assigned).is_inert
    let = s.StrictLet if by_name else s.Let

    def visit(term: Term) -> Task[Term]:
        parts, at = (yield from each(visit, children(term))), term.position
        if by_name and isinstance(term, s.Lam):
            return s.StrictLam(term.parameter, parts[0], position=at)
        if by_name and isinstance(term, s.MultiLam):
            for name in reversed(term.parameters):
                parts = [let(name, s.Var(name), parts[0], position=at)]
        if isinstance(term, s.Let):
            return (let if by_name else type(term))(term.name, *parts, position=at)
        named = []
        # By name, a callee that is no function would fail before its argument could print, or escape.
        may_skip = by_name and isinstance(term, s.Call) and not isinstance(term.function, s.Function)
        if may_skip or (options.order == "right" and isinstance(term, s.Call | s.Prim)):
            inert = yield from each(is_inert, children(term))
            serious = [index for index, flag in enumerate(inert) if not flag]
            for index in serious if may_skip and serious != [0] else serious[:-1]:
                named.append((names.fresh("v"), parts[index]))
                parts[index] = s.Var(named[-1][0])
        result = rebuild(term, parts)
        for name, operand in reversed(named):
            result = let(name, operand, result, position=at)
        return result

    return run(visit(term)) if by_name or options.order == "right" else term
