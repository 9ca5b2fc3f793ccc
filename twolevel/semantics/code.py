"""Terms to the machine's instructions, with each variable resolved to a depth in the environment.

An environment is a linked list of `(value, parent, shortcut)`. The shortcuts are those of Myers's
random-access stack, so a variable bound a million binders out is a few dozen links away. They
depend on the depth alone, so they are worked out here.
"""

from collections.abc import Iterable
from typing import Any

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.errors import EvaluationError
from twolevel.primitives import CONSTRUCTORS
from twolevel.semantics.options import no_meaning
from twolevel.term import Term
from twolevel.traversal import Scope, Task, each

Code = tuple[Any, ...]  # an operation, then its fields

# The first four take no step and need no frame.
VARIABLE, CONSTANT, CLOSURE, SUSPEND = range(4)
CALL, PRIMITIVE, IF, CASE, LET, LET_REC, RESET, SHIFT, ESCAPE, CALLCC, ABORT = range(4, 15)


class Compiler:
    def __init__(self, by_name: bool, right_to_left: bool, erase_types: bool) -> None:
        self.by_name = by_name
        self.right_to_left = right_to_left
        self.erase_types = erase_types
        self.depths: Scope[int] = Scope()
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

    def compile(self, term: Term) -> Task[Code] | Code:
        if type(term) is s.Var:
            depth = self.depths.get(term.name)
            if depth is None:
                raise EvaluationError(f"unbound variable {term}", term.position)
            return VARIABLE, self.depth, depth
        return (CONSTANT, term.value) if type(term) is s.Const else self.compound(term)

    def suspended(self, term: Term) -> Task[Code]:
        return SUSPEND, (yield self.compile(term))

    def operands(self, operation: int, codes: list[Code], *fields: Any) -> Code:
        backward = self.right_to_left and len(codes) > 1
        return operation, codes[::-1] if backward else codes, backward, *fields

    def compound(self, term: Term) -> Task[Code]:
        code: Code
        compile, under, depth, at = self.compile, self.under, self.depth, term.position
        match term:
            case s.App() | s.MultiApp():
                function = yield compile(term.function)
                arguments = yield each(self.suspended if self.by_name else compile, term.arguments)
                code = self.operands(CALL, [function, *arguments], at)
            case s.Lam() | s.MultiLam():
                body = yield under(term.parameters, compile, term.body)
                code = CLOSURE, body, len(term.parameters), depth, isinstance(term, s.StrictLam)
            case s.Prim(operator, operands):
                takes_a_step = not any(operator is constructor for constructor in CONSTRUCTORS)
                code = self.operands(PRIMITIVE, (yield each(compile, operands)), at, operator, takes_a_step)
            case s.If(test, consequent, alternative):
                branches = yield each(compile, (test, consequent, alternative))
                code = IF, *branches, test.position
            case s.Let(name, value, body) | s.Def(name, value, body):
                bound = yield self.suspended(value) if self.by_name or type(term) is s.Def else compile(value)
                code = LET, bound, (yield under([name], compile, body)), depth
            case s.LetRec(names, functions, body):
                *closures, rest = yield under(names, each, compile, (*functions, body))
                code = LET_REC, closures, rest, depth, not (isinstance(body, s.Var) and body.name in names)
            case s.Case(scrutinee, left_name, left, right_name, right):
                branches = [(yield compile(scrutinee)), (yield under([left_name], compile, left))]
                code = CASE, *branches, (yield under([right_name], compile, right)), depth, at
            case s.ShortCircuit():
                code = yield compile(s.unfold_short_circuit(term))
            case s.Builtin():
                code = yield compile(s.unfold_builtin(term))
            case s.Reset(body, level):
                code = RESET, (yield compile(body)), level
            case s.Shift(name, body, level):
                code = SHIFT, (yield under([name], compile, body)), depth, level
            case s.Escape(name, body):
                code = ESCAPE, (yield under([name], compile, body)), depth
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
