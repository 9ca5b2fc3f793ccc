"""Terms to the machine's instructions, with each variable resolved to a depth in the environment.

An environment is a linked list of `(value, parent, shortcut)`. The shortcuts are those of Myers's
random-access stack, so a variable bound a million binders out is a few dozen links away. They
depend on the depth alone, so they are worked out here. A closure of a few free variables starts a new list of
just those, so that it keeps nothing else alive.
"""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import EvaluationError
from twolevel.lowering import Binder
from twolevel.primitives import Primitive, branch_key, is_constructor, is_standard
from twolevel.semantics.options import no_meaning
from twolevel.term import Term, binders, bound_in, members
from twolevel.traversal import Scope, Task, each

Code = tuple[Any, ...]  # an operation, then its fields

# The first four take no step and need no frame.
VARIABLE, CONSTANT, CLOSURE, SUSPEND = range(4)
CALL, PRIMITIVE, IF, CASE, LET, LET_REC, RESET, SHIFT, ESCAPE, CALLCC, ABORT = range(4, 15)
SEQUENCE, SWITCH, PERFORM, HANDLE, FORCE = range(15, 20)

# An assigned variable holds a list of its value.
_NEW = Primitive("new", 1, lambda value: [value], pure=True)
_READ = Primitive("read", 1, itemgetter(0), pure=True)
_WRITE = Primitive("write", 2, lambda location, value: location.__setitem__(0, value) or (), pure=True)


MAX_COPIED = 16


def few_free(term: Term, found: dict[int, tuple[str, ...]]) -> Task[set[str] | None] | set[str]:
    """The free variables, unless some subterm has too many. Those of each function are left in `found`."""
    if isinstance(term, s.Var):
        return set() if isinstance(term, ts.TypeVar) else {term.name}
    return _few_free(term, found)


def _few_free(term: Term, found: dict[int, tuple[str, ...]]) -> Task[set[str] | None]:
    free: set[str] | None = set()
    for field, reaching in term._shape.scopes.items():
        bound = {name for binder in reaching for name in bound_in(term, binder)}
        for child in members(term, field):
            inside = yield few_free(child, found)
            free = None if free is None or inside is None or len(free) > MAX_COPIED else free | (inside - bound)
    if free is not None and isinstance(term, s.Function):
        found[id(term)] = tuple(sorted(free))
    return free


class Compiler:
    def __init__(self, by_name: bool, right_to_left: bool, erase_types: bool) -> None:
        self.by_name = by_name
        self.right_to_left = right_to_left
        self.erase_types = erase_types
        self.depths: Scope[int] = Scope()
        self.assigned: set[Binder] = set()
        self.locations: set[int] = set()  # the depths that hold one
        self.copied: dict[int, tuple[str, ...]] = {}
        self.has_own_primitives = False
        self.depth = 0
        self.shortcuts = [0]  # for each depth, the depth that its shortcut leads to
        self.far = [False]  # and whether that is two shortcuts on from its parent

    def under(self, names: Iterable[str], visit: Any, *what: Any) -> Task[Any]:
        outer, shortcuts = self.depth, self.shortcuts
        bindings = [(name, depth) for depth, name in enumerate(names, start=outer + 1)]
        self.depth += len(bindings)
        for parent in range(len(shortcuts) - 1, self.depth):
            once = shortcuts[parent]
            self.far.append(parent - once == once - shortcuts[once])
            shortcuts.append(shortcuts[once] if self.far[-1] else parent)
        result = yield from self.depths.within(bindings, visit, *what)
        self.depth = outer
        return result

    def scoped(self, binder: Term | None, names: Sequence[str], body: Term) -> Task[Code]:
        """The body under the names. Each that is assigned is evaluated first, and bound again to a location."""
        assigned = (
            [name for name in names if (id(binder) if binder else 0, name) in self.assigned] if self.assigned else ()
        )
        return self.under(names, self.located, assigned, 0, body) if assigned else self.under(names, self.compile, body)

    def located(self, names: Sequence[str], index: int, body: Term) -> Task[Code]:
        if index == len(names):
            code: Code = yield self.compile(body)
            return code
        depth, value = self.depth, (yield self.compile(s.Var(names[index])))
        self.locations.add(depth + 1)
        rest = yield self.under([names[index]], self.located, names, index + 1, body)
        self.locations.remove(depth + 1)
        return LET, self.operands(PRIMITIVE, [value], None, _NEW, False), rest, depth

    def place(self, name: str, term: Term) -> Code:
        if (depth := self.depths.get(name)) is None:
            raise EvaluationError(f"unbound variable {s.Var(name)}", term.position)
        return VARIABLE, self.depth, depth

    def compile(self, term: Term) -> Task[Code] | Code:
        if type(term) is s.Var:
            place = self.place(term.name, term)
            return self.operands(PRIMITIVE, [place], None, _READ, True) if place[2] in self.locations else place
        return (CONSTANT, term.value) if type(term) is s.Const else self.compound(term)

    def function(self, term: s.Function) -> Task[Code]:
        outer, names, copies = (self.depth, self.locations), self.copied.get(id(term)), None
        if names is not None and all(self.depths.get(name) for name in names):
            copies = [self.place(name, term) for name in names]
            self.depth, self.locations = 0, {n for n, place in enumerate(copies, start=1) if place[2] in self.locations}
        depth = self.depth + len(copies or ())
        body = yield self.under(names or () if copies else (), self.scoped, term, term.parameters, term.body)
        self.depth, self.locations = outer
        return CLOSURE, body, len(term.parameters), depth, isinstance(term, s.StrictLam), copies

    def suspended(self, term: Term) -> Task[Code]:
        return SUSPEND, (yield self.compile(term))

    def operands(self, operation: int, codes: list[Code], *fields: Any) -> Code:
        backward = self.right_to_left and len(codes) > 1
        return operation, codes[::-1] if backward else codes, backward, *fields

    def compound(self, term: Term) -> Task[Code]:
        code: Code
        compile, scoped, depth, at = self.compile, self.scoped, self.depth, term.position
        match term:
            case s.App() | s.MultiApp():
                function = yield compile(term.function)
                arguments = yield each(self.suspended if self.by_name else compile, term.arguments)
                code = self.operands(CALL, [function, *arguments], at)
            case s.Lam() | s.MultiLam():
                code = yield self.function(term)
            case s.Prim(operator, operands):
                self.has_own_primitives |= not is_standard(operator)
                takes_a_step = not is_constructor(operator)
                code = self.operands(PRIMITIVE, (yield each(compile, operands)), at, operator, takes_a_step)
            case s.If(test, consequent, alternative):
                branches = yield each(compile, (test, consequent, alternative))
                code = IF, *branches, test.position
            case s.Let(name, value, body) | s.Def(name, value, body):
                lazy = type(term) is s.Def or (self.by_name and type(term) is not s.StrictLet)
                bound = yield self.suspended(value) if lazy else compile(value)
                code = LET, bound, (yield scoped(term, [name], body)), depth
            case s.LetRec(names, functions, body):
                located = {depth + n for n, name in enumerate(names, start=1) if (id(term), name) in self.assigned}
                self.locations |= located
                *closures, rest = yield self.under(names, each, compile, (*functions, body))
                self.locations -= located
                code = LET_REC, closures, rest, depth, not (isinstance(body, s.Var) and body.name in names), located
            case s.Sequence(first, second):
                code = SEQUENCE, (yield compile(first)), (yield compile(second))
            case s.Assign(name, value):
                code = PRIMITIVE, [self.place(name, term), (yield compile(value))], False, at, _WRITE, True
            case s.Switch(subject, constants, cases, name, default):
                first, *arms = yield each(compile, (subject, *cases))
                table = dict(reversed(list(zip(map(branch_key, constants), arms, strict=True))))
                code = SWITCH, first, table, (yield scoped(term, [name], default)), depth
            case s.Perform(operation, argument):
                code = PERFORM, (yield compile(argument)), operation, at
            case s.Handle(body, clauses, name, result):
                inside, table = (yield compile(body)), {}
                for clause in clauses:
                    table[clause.operation] = (yield scoped(clause, binders(clause), clause.body)), clause.continuation
                code = HANDLE, inside, table, (yield scoped(term, [name], result)), depth
            case s.Case(scrutinee, left_name, left, right_name, right):
                branches = [(yield compile(scrutinee)), (yield scoped(term, [left_name], left))]
                code = CASE, *branches, (yield scoped(term, [right_name], right)), depth, at
            case s.ShortCircuit():
                code = yield compile(s.unfold_short_circuit(term))
            case s.Builtin():
                unfolded = s.unfold_builtin(term)
                self.copied[id(unfolded)] = ()
                code = yield compile(unfolded)
                del self.copied[id(unfolded)]
            case s.Reset(body, level):
                code = RESET, (yield compile(body)), level
            case s.Shift(name, body, level):
                code = SHIFT, (yield scoped(term, [name], body)), depth, level, at
            case s.Escape(name, body):
                code = ESCAPE, (yield scoped(term, [name], body)), depth
            case s.CallCC(body) | ts.TypedCallCC(_, body):
                code = CALLCC, (yield compile(body)), at
            case ts.Abort(_, body):
                code = ABORT, (yield compile(body))
            case s.Throw(body) | ts.TypeLet(_, _, body):
                code = yield compile(body)
            case ts.TypeLam(_, _, body):
                code = yield compile(body if self.erase_types else s.MultiLam((), body, position=at))
            case ts.TypeApp(body, _):
                code = yield compile(body)
                if not self.erase_types:
                    code = CALL, [code], None, at  # None, for the direction, marks an instantiation
            case _:
                raise no_meaning(term)
        return code
