"""Copies of higher-order functions, so that one use of `map` with control does not put the others in CPS.

Each call gets a copy, to be analysed by itself. After marking, the copies that came out alike are made one again.
The binders of the term must be named apart.
"""

from collections.abc import Callable

from transforms.analysis.variables import definitions, use_counts
from transforms.onepass.selective.candidates import candidates
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.scope.binding import Names, renamed, resolved
from twolevel.scope.rewriting import map_variables
from twolevel.term import Term, children, outline, rebuild, walk
from twolevel.traversal import Task, each, map_children, run

MAX_DEPTH = 4  # of copies that are made for calls inside copies
EXTRA_NODES = 20_000  # all the copies together may hold this many nodes more than the program

Variants = Callable[[str, Term], list[tuple[str, Term]]]


def _with_variants(term: Term, variants: Variants) -> Term:
    """The node, with each function that it defines replaced by its variants."""
    match term:
        case s.Let(name, s.Lam() | s.MultiLam() as value, body):
            for each_name, function in reversed(variants(name, value)):
                body = rebuild(term, [function, body], name=each_name)
            return body
        case s.LetRec(_, _, body):
            group = [pair for name, function in definitions(term) for pair in variants(name, function)]
            names = tuple(name for name, _ in group)
            functions = tuple(function for _, function in group)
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


class Clones:
    """`separated` makes the copies, before the second analysis; `merged` removes those that it did not tell apart."""

    def __init__(self, term: Term, is_mixed: Callable[[str], bool], names: Names, fixed: frozenset[str]) -> None:
        """`is_mixed` says whether a parameter may hold a function in CPS at one call, and a direct one at another."""
        self.names = names
        parts = list(walk(term))
        self.budget = EXTRA_NODES + len(parts)
        self.candidates = candidates(parts, is_mixed, fixed)
        self.copies: dict[str, list[tuple[str, Term]]] = {}
        self.originals: dict[str, str] = {}  # of each copy, callees first
        self.renamings: dict[str, str] = {}  # of the binders inside the copies

    def separated(self, term: Term) -> Term:
        return run(self.compound(term, ()))

    def visit(self, term: Term, within: tuple[str, ...]) -> Task[Term] | Term:
        """`within` has the innermost candidates whose definitions, or copies, the term is in."""
        return term if isinstance(term, s.Var | s.Const | n.Literal) else self.compound(term, within)

    def compound(self, term: Term, within: tuple[str, ...]) -> Task[Term]:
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
                self.originals[name] = head.name
                parts[0] = renamed(head, name)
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
        for name in filter(functions.__contains__, self.originals):  # a pass may have removed some
            key = [
                self.originals[name],
                *[_part_key(part, binder, name, same) for part, binder in resolved(functions[name])],
            ]
            same[name] = seen.setdefault(tuple(key), name)
        unused = self.unused_originals(parts, functions)
        final = {name: name for name in same.values()}
        for name in final:
            if self.originals[name] in unused:
                unused.remove(self.originals[name])
                final[name] = self.originals[name]
        replaced = {final[name] for name in final if final[name] != name}

        def variants(name: str, value: Term) -> list[tuple[str, Term]]:
            return [] if name in replaced or same.get(name, name) != name else [(final.get(name, name), value)]

        def visit(term: Term) -> Task[Term] | Term:
            if isinstance(term, s.Var):
                return renamed(term, final[same[term.name]]) if term.name in same else term
            return compound(term)

        def compound(term: Term) -> Task[Term]:
            if isinstance(term, n.Define):
                return rebuild(term, [term.variable, (yield visit(term.value))])
            return _with_variants((yield from map_children(term, visit)), variants)

        return run(compound(marked))

    def unused_originals(self, parts: list[Term], functions: dict[str, Term]) -> set[str]:
        """Those that only they themselves mention."""
        uses = use_counts(parts)
        uses.subtract(use_counts(part.variable for part in parts if isinstance(part, n.Define)))
        return {
            name
            for name in self.copies.keys() & functions.keys()
            if uses[name] == use_counts(walk(functions[name]))[name]
        }


def _part_key(part: Term, binder: int | None, own: str, same: dict[str, str]) -> object:
    """Equal for two parts that mean the same in two copies. A user's objects are compared by identity alone."""
    if isinstance(part, s.Prim):
        return repr(outline(part)), id(part.operator)
    if isinstance(part, s.Const):
        return repr(outline(part)), id(part)
    if not isinstance(part, s.Var):
        return repr(outline(part)), None
    if binder is not None:
        return binder
    return "" if part.name == own else same.get(part.name, part.name)
