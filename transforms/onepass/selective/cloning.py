"""One use of `map` with control must not put the others in CPS. So each call gets a copy to be analysed by itself,
and the copies that come out alike are made one again.
"""

from collections.abc import Callable, Iterator

from transforms.onepass.selective.analysis import Analysis
from twolevel import syntax as s
from twolevel.binding import Names, renamed, resolved
from twolevel.rewriting import map_variables
from twolevel.scheme import nodes as n
from twolevel.term import Term, children, outline, rebuild, walk
from twolevel.traversal import Task, each, map_children, run

MAX_SIZE, MAX_DEPTH = 400, 4
NODES, NODES_PER_NODE = 20_000, 5  # what all the copies together may hold

Variants = Callable[[str, Term], list[tuple[str, Term]]]


def definitions(term: Term) -> Iterator[tuple[str, Term]]:
    match term:
        case s.Let(name, value) | n.Define(s.Var(name), value):
            yield name, value
        case s.LetRec(names, functions):
            yield from zip(names, functions, strict=True)


def _with_variants(term: Term, variants: Variants) -> Term:
    """The node, with each function that it defines replaced by its variants."""
    match term:
        case s.Let(name, s.Lam() | s.MultiLam() as value, body):
            for each_name, function in reversed(variants(name, value)):
                body = rebuild(term, [function, body], name=each_name)
            return body
        case s.LetRec(_, _, body):
            group = [pair for name, function in definitions(term) for pair in variants(name, function)]
            names, functions = tuple(name for name, _ in group), tuple(function for _, function in group)
            return s.LetRec(names, functions, body, position=term.position) if group else body
        case n.Program(header, _, old):
            statements: list[Term] = []
            for statement in old:
                pairs = [pair for defined in definitions(statement) for pair in variants(*defined)]
                new = [n.Define(s.Var(name), value, position=statement.position) for name, value in pairs]
                statements += new if isinstance(statement, n.Define) else [statement]
            defined = tuple(name for each in statements if isinstance(each, n.Define) for name, _ in definitions(each))
            return n.Program(header, defined, tuple(statements), position=term.position)
    return term


def _only_calls(function: Term, name: str) -> bool:
    """Whether it only calls itself. Otherwise a copy could hand out an object that is not the original."""
    parts = list(walk(function))
    callees = [part.function for part in parts if isinstance(part, s.Call)]
    return parts.count(s.Var(name)) == callees.count(s.Var(name))


class Clones:
    def __init__(self, term: Term, analysis: Analysis, names: Names, fixed: frozenset[str] = frozenset()) -> None:
        self.names = names
        parts = list(walk(term))
        self.budget = NODES + NODES_PER_NODE * len(parts)
        assigned = {
            children(part)[isinstance(part, s.Assign)] for part in parts if isinstance(part, s.Assign | n.Assign)
        }
        self.candidates: dict[str, tuple[Term, int]] = {}
        for name, value in (pair for part in parts for pair in definitions(part)):
            inner, takes_control = value, False
            while isinstance(inner, s.Function):
                takes_control |= any(analysis.in_cps(analysis.named(each)) for each in inner.parameters)
                inner = inner.body
            nodes = sum(1 for _ in zip(range(MAX_SIZE + 1), walk(value), strict=False)) if takes_control else 0
            if 0 < nodes <= MAX_SIZE and name not in fixed and s.Var(name) not in assigned and _only_calls(value, name):
                self.candidates[name] = value, nodes
        self.copies: dict[str, list[tuple[str, Term]]] = {}
        self.originals: dict[str, str] = {}  # of each copy, callees first
        self.renamings: dict[str, str] = {}  # of the binders inside the copies

    def separated(self, term: Term) -> Term:
        return run(self.visit(term, ()))

    def visit(self, term: Term, within: tuple[str, ...]) -> Task[Term]:
        own = {id(value): name for name, value in definitions(term) if name in self.candidates}
        parts = yield each(
            lambda part: self.visit(part, (*within[-MAX_DEPTH:], own[id(part)]) if id(part) in own else within),
            children(term),
        )
        head = term.function if isinstance(term, s.Call) else None
        if (
            isinstance(head, s.Var)
            and head.name in self.candidates
            and head.name not in within
            and len(within) < MAX_DEPTH
        ):
            function, nodes = self.candidates[head.name]
            if self.budget >= nodes:
                self.budget -= nodes
                name = self.names.fresh(head.name)
                copy = yield self.visit(
                    map_variables(function, self.rename, renamed, [(head.name, name)]), (*within, head.name)
                )
                self.copies.setdefault(head.name, []).append((name, copy))
                self.originals[name], parts[0] = head.name, renamed(head, name)
        return _with_variants(rebuild(term, parts), lambda name, value: [(name, value), *self.copies.get(name, ())])

    def rename(self, name: str, binder: Term) -> tuple[str, str]:
        self.renamings[new := self.names.fresh(name)] = name
        return new, new

    def merged(self, marked: Term) -> Term:
        """The first that is used of each function's variants takes its name."""
        parts = list(walk(marked))
        functions = dict(pair for part in parts for pair in definitions(part))
        same: dict[str, str] = {}
        seen: dict[tuple[object, ...], str] = {}
        for name in self.originals:
            key = [
                self.originals[name],
                *[_part_key(part, binder, name, same) for part, binder in resolved(functions[name])],
            ]
            same[name] = seen.setdefault(tuple(key), name)
        unused = self.unused_originals(marked, functions)
        final = {name: name for name in same.values()}
        for name in final:
            if self.originals[name] in unused:
                unused.remove(self.originals[name])
                final[name] = self.originals[name]
        replaced = {final[name] for name in final if final[name] != name}

        def variants(name: str, value: Term) -> list[tuple[str, Term]]:
            return [] if name in replaced or same.get(name, name) != name else [(final.get(name, name), value)]

        def visit(term: Term) -> Task[Term]:
            if isinstance(term, s.Var):
                return renamed(term, final[same[term.name]]) if term.name in same else term
            if isinstance(term, n.Define):
                return rebuild(term, [term.variable, (yield visit(term.value))])
            return _with_variants((yield from map_children(term, visit)), variants)

        return run(visit(marked))

    def unused_originals(self, marked: Term, functions: dict[str, Term]) -> set[str]:
        """Those that only they themselves mention."""
        uses = dict.fromkeys(self.copies, 0)
        for whole, name, step in [(marked, None, 1), *[(functions[name], name, -1) for name in uses]]:
            for part in walk(whole):
                defined = isinstance(part, n.Define)
                variable = part.variable if isinstance(part, n.Define) else part
                if isinstance(variable, s.Var) and variable.name in uses and name in (None, variable.name):
                    uses[variable.name] += -step if defined else step
        return {name for name, count in uses.items() if not count}


def _part_key(part: Term, binder: int | None, own: str, same: dict[str, str]) -> object:
    if not isinstance(part, s.Var):
        return repr(outline(part)), id(
            part.operator if isinstance(part, s.Prim) else part if isinstance(part, s.Const) else None
        )
    return binder if binder is not None else "" if part.name == own else same.get(part.name, part.name)
