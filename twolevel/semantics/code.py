"""Terms to the machine's instructions, with each variable resolved to a depth in the environment.

An environment is a linked list of `(value, parent, shortcut)`. The shortcuts are those of Myers's
random-access stack, so a variable bound a million binders out is a few dozen links away. They
depend on the depth alone, so they are worked out here. A closure of a few free variables starts a new list of
just those, so that it keeps nothing else alive.
"""

from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import EvaluationError, Position
from twolevel.primitives import Primitive, branch_key, is_constructor, is_standard
from twolevel.scope.assignments import Binder, assigned_binders
from twolevel.semantics import instructions as i
from twolevel.semantics.instructions import Code
from twolevel.semantics.options import no_meaning
from twolevel.term import Term, binders, bound_in, members
from twolevel.traversal import Scope, Task, each, run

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

    def program(self, term: Term, free: Sequence[str], assigns: bool) -> Code:
        """The code of a lowered term, for an environment that holds the values of `free`."""
        self.assigned = assigned_binders(term) if assigns else set()
        self.copied = {}
        run(few_free(term, self.copied))
        return run(self.scoped(None, free, term))

    def under(self, names: Iterable[str], visit: Callable[..., object], *what: object) -> Task[Any]:
        """`visit(*what)`, in the environment extended by the names."""
        outer = self.depth
        shortcuts = self.shortcuts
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
        owner = id(binder) if binder else 0
        if self.assigned and (assigned := [name for name in names if (owner, name) in self.assigned]):
            return self.under(names, self.located, assigned, 0, body)
        return self.under(names, self.compile, body)

    def located(self, names: Sequence[str], index: int, body: Term) -> Task[Code]:
        if index == len(names):
            code: Code = yield self.compile(body)
            return code
        depth = self.depth
        value = yield self.compile(s.Var(names[index]))
        self.locations.add(depth + 1)
        rest = yield self.under([names[index]], self.located, names, index + 1, body)
        self.locations.remove(depth + 1)
        return i.Let(self.operation(_NEW, [value], None, takes_a_step=False), rest, depth)

    def variable(self, name: str, term: Term) -> i.Variable:
        if (depth := self.depths.get(name)) is None:
            raise EvaluationError(f"unbound variable {s.Var(name)}", term.position)
        return i.Variable(self.depth, depth)

    def compile(self, term: Term) -> Task[Code] | Code:
        if type(term) is s.Var:
            variable = self.variable(term.name, term)
            is_location = variable.target in self.locations
            return self.operation(_READ, [variable], None, takes_a_step=True) if is_location else variable
        return i.Constant(term.value) if type(term) is s.Const else self.compound(term)

    def function(self, term: s.Function) -> Task[Code]:
        outer = self.depth, self.locations
        free = self.copied.get(id(term))
        copies = None
        if free is not None and all(self.depths.get(name) for name in free):
            copies = [self.variable(name, term) for name in free]
            self.depth = 0
            self.locations = {depth for depth, each in enumerate(copies, start=1) if each.target in self.locations}
        depth = self.depth + len(copies or ())
        body = yield self.under(free if free and copies else (), self.scoped, term, term.parameters, term.body)
        self.depth, self.locations = outer
        return i.Function(body, len(term.parameters), depth, isinstance(term, s.StrictLam), copies)

    def suspended(self, term: Term) -> Task[Code]:
        return i.Suspend((yield self.compile(term)))

    def in_order(self, operands: list[Code]) -> list[Code]:
        return operands[::-1] if self.right_to_left else operands

    def operation(self, operator: Primitive, operands: list[Code], at: Position | None, takes_a_step: bool) -> Code:
        return i.Operation(self.in_order(operands), at, self.right_to_left, operator, takes_a_step)

    def let_rec(self, term: s.LetRec) -> Task[Code]:
        numbered = enumerate(term.names, start=self.depth + 1)
        assigned = {depth for depth, name in numbered if (id(term), name) in self.assigned}
        self.locations |= assigned
        *functions, body = yield self.under(term.names, each, self.compile, (*term.functions, term.body))
        self.locations -= assigned
        is_value = isinstance(term.body, s.Var) and term.body.name in term.names  # as it is for the stepper
        return i.LetRec(functions, body, self.depth, not is_value, assigned)

    def handle(self, term: s.Handle) -> Task[Code]:
        body = yield self.compile(term.body)
        clauses = {}
        for clause in term.clauses:
            code = yield self.scoped(clause, binders(clause), clause.body)
            clauses[clause.operation] = i.Clause(code, resumes=clause.continuation is not None)
        return i.Handle(body, clauses, (yield self.scoped(term, [term.name], term.result)), self.depth)

    def compound(self, term: Term) -> Task[Code]:
        code: Code
        compile = self.compile
        scoped = self.scoped
        depth = self.depth
        at = term.position
        match term:
            case s.App() | s.MultiApp():
                function = yield compile(term.function)
                arguments = yield each(self.suspended if self.by_name else compile, term.arguments)
                code = i.Call(self.in_order([function, *arguments]), at, self.right_to_left)
            case s.Lam() | s.MultiLam():
                code = yield self.function(term)
            case s.Prim(operator, operands):
                self.has_own_primitives |= not is_standard(operator)
                code = self.operation(operator, (yield each(compile, operands)), at, not is_constructor(operator))
            case s.If(test, consequent, alternative):
                first, yes, no = yield each(compile, (test, consequent, alternative))
                code = i.If(first, yes, no, test.position)
            case s.Let(name, value, body) | s.Def(name, value, body):
                is_lazy = type(term) is s.Def or (self.by_name and type(term) is not s.StrictLet)
                bound = yield self.suspended(value) if is_lazy else compile(value)
                code = i.Let(bound, (yield scoped(term, [name], body)), depth)
            case s.LetRec():
                code = yield self.let_rec(term)
            case s.Sequence(first, second):
                code = i.Then((yield compile(first)), (yield compile(second)))
            case s.Assign(name, value):
                written = [self.variable(name, term), (yield compile(value))]
                code = i.Operation(written, at, is_reversed=False, operator=_WRITE, takes_a_step=True)
            case s.Switch(subject, constants, cases, name, default):
                first, *arms = yield each(compile, (subject, *cases))
                pairs = list(zip(map(branch_key, constants), arms, strict=True))
                table = dict(reversed(pairs))  # so that the first of two equal constants wins
                code = i.Switch(first, table, (yield scoped(term, [name], default)), depth)
            case s.Perform(operation, argument):
                code = i.Perform((yield compile(argument)), operation, at)
            case s.Handle():
                code = yield self.handle(term)
            case s.Case(scrutinee, left_name, left, right_name, right):
                first = yield compile(scrutinee)
                on_left = yield scoped(term, [left_name], left)
                on_right = yield scoped(term, [right_name], right)
                code = i.Case(first, on_left, on_right, depth, at)
            case s.ShortCircuit():
                code = yield compile(s.unfold_short_circuit(term))
            case s.Builtin():
                unfolded = s.unfold_builtin(term)
                self.copied[id(unfolded)] = ()
                code = yield compile(unfolded)
                del self.copied[id(unfolded)]
            case s.Reset(body, level):
                code = i.Reset((yield compile(body)), level)
            case s.Shift(name, body, level):
                code = i.Shift((yield scoped(term, [name], body)), depth, level, at)
            case s.Escape(name, body):
                code = i.Escape((yield scoped(term, [name], body)), depth)
            case s.CallCC(body) | ts.TypedCallCC(_, body):
                code = i.CallCC((yield compile(body)), at)
            case ts.Abort(_, body):
                code = i.Abort((yield compile(body)))
            case s.Throw(body) | ts.TypeLet(_, _, body):
                code = yield compile(body)
            case ts.TypeLam(_, _, body):
                code = yield compile(body if self.erase_types else s.MultiLam((), body, position=at))
            case ts.TypeApp(body, _):
                code = yield compile(body)
                if not self.erase_types:
                    code = i.Call([code], at, is_reversed=False, is_instantiation=True)
            case _:
                raise no_meaning(term)
        return code
