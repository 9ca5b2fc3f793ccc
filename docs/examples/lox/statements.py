"""Lox's statements. Each says what it means when it is followed by some code, `rest`, whose value is the function's.

So a `return` just leaves out the rest, and a loop is a function that calls itself last. The library turns such
functions back into loops and branches.
"""

from functools import reduce

from lox import runtime as rt
from lox.building import NIL, Fresh, assign, function_value, in_order, record, with_values
from lox.expressions import Assignment, Expression, Literal, Superclass, code_name, truth_of
from lox.resolving import Property, Variable
from twolevel import App, Const, Derived, If, Lam, Let, LetRec, Term, Var, abstraction, application, node


class Statement(Term):
    __slots__ = ()

    def before(self, rest: Term, fresh: Fresh) -> Term:
        return rest

    def may_return(self) -> bool:
        return False


@node("statement rest")
class Then(Derived):
    statement: Statement
    rest: Term

    def expand(self, fresh: Fresh) -> Term:
        return self.statement.before(self.rest, fresh)


def then(statement: Statement, rest: Term) -> Term:
    return Then(statement, rest, position=statement.position)


@node("statements")
class Block(Statement):
    statements: tuple[Statement, ...]

    def before(self, rest: Term, fresh: Fresh) -> Term:
        # Every variable has a name of its own, so the rest may stand in their scope.
        return reduce(lambda later, statement: then(statement, later), reversed(self.statements), rest)

    def may_return(self) -> bool:
        return any(statement.may_return() for statement in self.statements)


@node("expression")
class Evaluate(Statement):
    expression: Expression

    def before(self, rest: Term, fresh: Fresh) -> Term:
        if isinstance(self.expression, Assignment) and not self.expression.target.may_fail:  # its value is not wanted
            return in_order(assign(self.expression.target.variable, self.expression.value), rest)
        return in_order(self.expression, rest)


@node("expression")
class Print(Statement):
    expression: Expression

    def before(self, rest: Term, fresh: Fresh) -> Term:
        return in_order(rt.WRITE(self.expression), rest)


@node("value")
class Return(Statement):
    value: Expression

    def before(self, rest: Term, fresh: Fresh) -> Term:
        return self.value

    def may_return(self) -> bool:
        return True


@node("test consequent alternative")
class Branch(Statement):
    test: Expression
    consequent: Statement
    alternative: Statement

    def before(self, rest: Term, fresh: Fresh) -> Term:
        if isinstance(self.consequent, Return):
            return If(truth_of(self.test), then(self.consequent, NIL), then(self.alternative, rest))
        if not self.may_return():
            return in_order(If(truth_of(self.test), then(self.consequent, NIL), then(self.alternative, NIL)), rest)
        after = fresh("after")
        go_on = application(Var(after), [])
        branch = If(truth_of(self.test), then(self.consequent, go_on), then(self.alternative, go_on))
        return Let(after, abstraction([], rest), branch)

    def may_return(self) -> bool:
        return self.consequent.may_return() or self.alternative.may_return()


@node("test body")
class While(Statement):
    test: Expression
    body: Statement

    def before(self, rest: Term, fresh: Fresh) -> Term:
        loop = fresh("loop")
        again = application(Var(loop), [])
        return LetRec((loop,), (abstraction([], If(truth_of(self.test), then(self.body, again), rest)),), again)

    def may_return(self) -> bool:
        return self.body.may_return()


def declared(variable: Variable, is_first: bool, rest: Term, value: Term = NIL) -> Term:
    """A global that is used early is bound before the whole program, so its declaration only assigns it."""
    if is_first and not variable.is_used_early:
        return Let(variable.unique, value, rest)
    return in_order(assign(variable, value), rest)


@node("value")
class Declare(Statement):
    """`is_first` is false for a global that was declared before."""

    variable: Variable
    is_first: bool
    value: Expression

    def before(self, rest: Term, fresh: Fresh) -> Term:
        if not self.variable.is_assigned or isinstance(self.value, Literal):
            return declared(self.variable, self.is_first, rest, self.value)
        if self.is_first and not self.variable.is_used_early:  # its own initializer may assign it
            return Let(self.variable.unique, NIL, in_order(assign(self.variable, self.value), rest))
        return in_order(assign(self.variable, self.value), rest)


@node("body result")
class Code(Term):
    """Of a function or a method. `result` is what it returns if it reaches its end."""

    name: str
    parameters: tuple[Variable, ...]
    body: Block
    result: Expression

    def function(self, *first: Variable) -> Term:
        names = [variable.unique for variable in (*first, *self.parameters)]
        return abstraction(names, then(self.body, self.result), self.position)

    def value(self, code: Term, fresh: Fresh) -> Term:
        return function_value(f"<fn {self.name}>", len(self.parameters), code, fresh)


@node("code")
class Fun(Statement):
    variable: Variable
    is_first: bool
    code: Code

    def before(self, rest: Term, fresh: Fresh) -> Term:
        variable, arity = self.variable, len(self.code.parameters)
        name = code_name(variable)
        if not variable.is_known_function:
            value = self.code.value(Let(name, self.code.function(), Var(name)), fresh)
            return declared(variable, self.is_first, in_order(assign(variable, value), rest))
        if variable.uses == variable.direct_calls:
            return LetRec((name,), (self.code.function(),), rest)
        # Its value is made before its code, which may refer to that.
        empty = record(rt.function_class(arity), {"text": Const(f"<fn {variable.name}>")}, fresh)
        filled = in_order(rt.put(Var(variable.unique), rt.entry(arity), Var(name)), rest)
        return Let(variable.unique, empty, LetRec((name,), (self.code.function(),), filled))


@node("code")
class Method(Derived):
    """Its value is a `runtime.Method`."""

    property: Property
    this: Variable
    code: Code

    def expand(self, fresh: Fresh) -> Term:
        name, arity = self.code.name + "#method", len(self.code.parameters)

        def applied_to(receiver: Term) -> Term:
            parameters = [fresh("argument") for _ in range(arity)]
            forward = abstraction(parameters, application(Var(name), [receiver, *map(Var, parameters)]))
            return self.code.value(forward, fresh)

        this, cls = fresh("this"), fresh("cls")
        bind = Lam(this, applied_to(Var(this)))
        construct = Lam(cls, applied_to(rt.NEW(Var(cls)))) if self.property.name == "init" else NIL
        return Let(name, self.code.function(self.this), rt.METHOD(Const(arity), Var(name), bind, construct))


@node("superclass methods")
class Class(Statement):
    variable: Variable
    is_first: bool
    superclass: Superclass | None
    base: Variable  # which `super` names
    methods: tuple[Method, ...]

    def before(self, rest: Term, fresh: Fresh) -> Term:
        def with_methods(cls: Term) -> Term:
            methods = [rt.put(cls, rt.attribute(method.property.name), method) for method in self.methods]
            return in_order(*methods, self.value(cls, fresh))

        name, base = self.variable.name, self.base.unique
        made = with_values([rt.SUBCLASS(Const(name), Var(base))], fresh, with_methods)
        value = Let(base, self.superclass or Const(rt.Instance), made)
        return declared(self.variable, self.is_first, in_order(assign(self.variable, value), rest))

    def value(self, cls: Term, fresh: Fresh) -> Term:
        """A class is the function that makes its instances."""
        init = rt.attribute("init")
        plain = function_value("", 0, abstraction([], rt.NEW(cls)), fresh)
        constructor = If(rt.HAS_ATTRIBUTE(cls, Const(init)), App(rt.get(rt.get(cls, init), "construct"), cls), plain)

        def named(value: Term) -> Term:
            return in_order(rt.put(value, "text", Const(self.variable.name)), rt.put(value, "instances", cls), value)

        return with_values([constructor], fresh, named)
