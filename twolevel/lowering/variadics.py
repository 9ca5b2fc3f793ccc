"""Defaults, a rest parameter and spreading become adapters, which `twolevel/operators/arguments.py` describes.

A call that names its function, and fits it, needs no adapter: the defaults and the list are written at the call.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.operators.arguments import IGNORED, LISTED, REFUSED, Signature
from twolevel.primitives import ACCEPTING, CONS, SPREADING
from twolevel.scope.assignments import assigned_binders, used_binders
from twolevel.scope.binding import Names
from twolevel.scope.rewriting import Rewriter
from twolevel.term import Term, node, rebuild, walk
from twolevel.values import NIL


def refuse_adapters(term: Term, who: str) -> None:
    """For a pass that changes what a function's arguments are, other than by adding to their end."""
    for part in walk(term):
        if isinstance(part, s.Prim) and part.operator in (ACCEPTING, SPREADING):
            raise TransformError(f"{who} cannot take defaults, a rest parameter or spreading", part.position)


def listed(items: Sequence[Term]) -> Term:
    return reduce(lambda rest, item: s.Prim(CONS, (item, rest)), reversed(items), _EMPTY)


_EMPTY: Term = s.Const(NIL)


@node()
class _Callee(s.Var):
    """It means the function itself, and not its adapter."""


@dataclass
class _Named:
    """A function whose variable is never assigned. That holds the function itself, and `value` holds its adapter."""

    signature: Signature
    value: str
    is_used_as_value: bool = False


def _adapter(function: Term, signature: Signature, source: Term) -> Term:
    operands = function, s.Const(signature.named), s.Const(signature.rest), listed(signature.defaults)
    return s.Prim(ACCEPTING, operands, position=source.position)


class Variadics(Rewriter[_Named, Mapping[str, _Named]]):
    """The context of a binder has the functions that it names."""

    def __init__(self, term: Term, names: Names) -> None:
        super().__init__()
        self.names = names
        self.assigned = assigned_binders(term)
        self.used = used_binders(term)
        self.invented: list[str] = []

    def fresh(self, hint: str) -> str:
        self.invented.append(self.names.fresh(hint))
        return self.invented[-1]

    def fixed(self, function: s.VariadicLam) -> tuple[Term, Signature]:
        """The function of a fixed number of arguments that is behind the adapter."""
        parameters = function.parameters
        rest = REFUSED if function.rest is None else IGNORED
        if function.rest is not None and (id(function), function.rest) in self.used:
            parameters = (*parameters, function.rest)
            rest = LISTED
        signature = Signature(len(function.parameters), rest, function.defaults)
        return s.abstraction(parameters, function.body, function.position), signature

    def adapted(self, function: s.VariadicLam, name: str) -> Term:
        """The name is for stack traces. It is not in scope in the function."""
        fixed, signature = self.fixed(function)
        return s.Let(name, fixed, _adapter(s.Var(name), signature, function), position=function.position)

    def enter(self, term: Term, context: Mapping[str, _Named]) -> tuple[Term, Mapping[str, _Named]]:
        match term:
            case s.Let(name, s.VariadicLam() as function) if (id(term), name) not in self.assigned:
                fixed, signature = self.fixed(function)
                return rebuild(term, [fixed, term.body]), {name: _Named(signature, self.fresh(name))}
            case s.Let(name, s.VariadicLam() as function):
                return rebuild(term, [self.adapted(function, name), term.body]), {}
            case s.Assign(name, s.VariadicLam() as function):
                return s.Assign(name, self.adapted(function, name), position=term.position), {}
            case s.LetRec() if any(isinstance(each, s.VariadicLam) for each in term.functions):
                return self.recursive(term)
            case s.VariadicLam():
                return _adapter(*self.fixed(term), term), {}
            case s.SpreadApp(function, arguments, spread):
                adapter = s.Prim(SPREADING, (function, s.Const(len(arguments))), position=term.position)
                return s.application(adapter, [*arguments, spread], term.position), {}
            case s.App() | s.MultiApp():
                return self.call(term), {}
        return term, {}

    def recursive(self, group: s.LetRec) -> tuple[Term, Mapping[str, _Named]]:
        named = {}
        functions = list(group.functions)
        for index, (name, function) in enumerate(zip(group.names, functions, strict=True)):
            if isinstance(function, s.VariadicLam):
                functions[index], signature = self.fixed(function)
                named[name] = _Named(signature, self.fresh(name))
        assigned = [name for name in named if (id(group), name) in self.assigned]
        if not assigned:
            return rebuild(group, [*functions, group.body]), named
        # let f = () in (f := F; M), for each function of the group
        result = group.body
        for name, function in reversed(list(zip(group.names, group.functions, strict=True))):
            result = s.Sequence(s.Assign(name, function), result)
        for name in group.names:
            result = s.Let(name, s.Const(()), result, position=group.position)
        return result, {}

    def call(self, call: s.Call) -> Term:
        if type(call.function) is not s.Var or (named := self.scope.get(call.function.name)) is None:
            return call
        count, rest, defaults = named.signature
        if len(call.arguments) < count - len(defaults) or (len(call.arguments) > count and rest != LISTED):
            return call
        callee = _Callee(call.function.name, position=call.function.position)
        return s.application(callee, named.signature.fitted(call.arguments, as_list=listed), call.position)

    def bind(self, name: str, binder: Term, context: Mapping[str, _Named]) -> tuple[str, _Named | None]:
        return name, context.get(name)

    def variable(self, term: s.Var, context: Mapping[str, _Named]) -> Term:
        if type(term) is _Callee:
            return s.Var(term.name, position=term.position)
        if (named := self.scope.get(term.name)) is None:
            return term
        named.is_used_as_value = True
        return s.Var(named.value, position=term.position)

    def leave(self, term: Term, context: Mapping[str, _Named]) -> Term:
        for name, named in context.items():
            if not named.is_used_as_value:
                continue
            adapter = _adapter(s.Var(name), named.signature, term)
            if isinstance(term, s.Let):
                return rebuild(term, [term.value, s.Let(named.value, adapter, term.body)])
            assert isinstance(term, s.LetRec)
            term = rebuild(term, [*term.functions, s.Sequence(s.Assign(named.value, adapter), term.body)])
        for named in (each for each in context.values() if each.is_used_as_value):  # the functions may refer to it
            term = s.Let(named.value, s.Const(()), term, position=term.position)
        return term
