"""Lox's expressions. Each node expands, one level at a time, into the library's own, so its depth does not matter."""

from typing import Any

from lox import runtime as rt
from lox.building import GLOBALS, Fresh, assign, call, in_order, with_values
from lox.resolving import Property, Variable
from twolevel import App, Const, Derived, If, Term, Var, application, node

PYTHON_FALSE, PYTHON_TRUE = Const(False), Const(True)


class Expression(Derived):
    """A node's position is that of a token which no other has."""

    __slots__ = ()

    def test(self, fresh: Fresh) -> Term:
        """Whether its value counts as true, as a boolean of Python's."""
        return rt.IS_TRUTHY(self)

    def failure(self, error: Exception) -> str:
        """What Lox says, where Python raised this."""
        return str(error)


class Condition(Expression):
    """One that is a test first, and has a value only if it is asked for one."""

    __slots__ = ()

    def expand(self, fresh: Fresh) -> Term:
        return If(self.test(fresh), Const(rt.TRUE), Const(rt.FALSE))


@node("expression")
class Test(Derived):
    expression: Expression

    def expand(self, fresh: Fresh) -> Term:
        return self.expression.test(fresh)


def truth_of(expression: Expression) -> Term:
    return Test(expression, position=expression.position)


@node()
class Literal(Expression):
    value: Any

    def expand(self, fresh: Fresh) -> Term:
        return Const(self.value)

    def test(self, fresh: Fresh) -> Term:
        return Const(rt.is_truthy(self.value))


@node("inner")
class Group(Expression):
    inner: Expression

    def expand(self, fresh: Fresh) -> Term:
        return self.inner

    def test(self, fresh: Fresh) -> Term:
        return truth_of(self.inner)


@node()
class Name(Expression):
    """`is_early`: the variable may not be defined yet, when this runs."""

    variable: Variable
    is_early: bool = False

    @property
    def may_fail(self) -> bool:
        return self.is_early or self.variable.is_shared

    def expand(self, fresh: Fresh) -> Term:
        if self.variable.is_shared:
            return rt.get(Var(GLOBALS), rt.attribute(self.variable.name))
        value = Var(self.variable.unique)
        return rt.DEFINED(value) if self.is_early else value

    def failure(self, error: Exception) -> str:
        return f"Undefined variable '{self.variable.name}'."


@node("target value")
class Assignment(Expression):
    target: Name
    value: Expression

    def expand(self, fresh: Fresh) -> Term:
        variable = self.target.variable
        return with_values([self.value], fresh, lambda value: in_order(self.target, assign(variable, value), value))


@node("operand")
class Negation(Expression):
    operand: Expression

    def expand(self, fresh: Fresh) -> Term:
        return rt.NEGATE(self.operand)

    def failure(self, error: Exception) -> str:
        return "Operand must be a number."


@node("operand")
class Not(Condition):
    operand: Expression

    def test(self, fresh: Fresh) -> Term:
        return If(truth_of(self.operand), PYTHON_FALSE, PYTHON_TRUE)


def _is_number(expression: Expression) -> bool:
    return isinstance(expression, Literal) and type(expression.value) is float


@node("left right")
class Arithmetic(Expression):
    sign: str
    left: Expression
    right: Expression

    def expand(self, fresh: Fresh) -> Term:
        nonzero = isinstance(self.right, Literal) and self.right.value
        operation = rt.DIVIDE_BY_NONZERO if self.sign == "/" and nonzero else rt.ARITHMETIC[self.sign]
        return operation(self.left, self.right)

    def failure(self, error: Exception) -> str:
        return "Operands must be two numbers or two strings." if self.sign == "+" else "Operands must be numbers."


@node("left right")
class Comparison(Condition):
    sign: str
    left: Expression
    right: Expression

    def test(self, fresh: Fresh) -> Term:
        compare = rt.COMPARISONS[self.sign]
        if self.sign in ("==", "!=") or _is_number(self.left) or _is_number(self.right):
            return compare(self.left, self.right)
        return compare(self.left, rt.REQUIRE_NUMBER(self.right))  # or Python would order two strings

    def failure(self, error: Exception) -> str:
        return "Operands must be numbers."


@node("left right")
class Logical(Expression):
    keyword: str
    left: Expression
    right: Expression

    def expand(self, fresh: Fresh) -> Term:
        def choose(left: Term) -> Term:
            if self.keyword == "and":
                return If(rt.IS_TRUTHY(left), self.right, left)
            return If(rt.IS_TRUTHY(left), left, self.right)

        return with_values([self.left], fresh, choose)

    def test(self, fresh: Fresh) -> Term:
        if self.keyword == "and":
            return If(truth_of(self.left), truth_of(self.right), PYTHON_FALSE)
        return If(truth_of(self.left), PYTHON_TRUE, truth_of(self.right))


@node("owner")
class Member(Expression):
    """A field or a method of an instance, or a method of a superclass, with no `this` bound."""

    owner: Term
    property: Property

    def expand(self, fresh: Fresh) -> Term:
        return rt.get(self.owner, rt.attribute(self.property.name))


@node("receiver superclass")
class Get(Expression):
    """`receiver.name`; or `super.name`, where the receiver is `this`."""

    receiver: Expression
    property: Property
    superclass: Name | None = None

    def member(self, receiver: Term) -> Term:
        return Member(self.superclass or receiver, self.property, position=self.position)

    def expand(self, fresh: Fresh) -> Term:
        if not self.property.is_method:
            return self.member(self.superclass or self.receiver)

        def bound(receiver: Term, member: Term) -> Term:
            return If(rt.IS_METHOD(member), App(rt.get(member, "bind"), receiver), member)

        return with_values(
            [self.receiver], fresh, lambda this: with_values([self.member(this)], fresh, lambda m: bound(this, m))
        )

    def failure(self, error: Exception) -> str:
        if self.superclass or (isinstance(error, AttributeError) and isinstance(error.obj, rt.Instance)):
            return f"Undefined property '{self.property.name}'."
        return "Only instances have properties."


@node("receiver value")
class Set(Expression):
    receiver: Expression
    property: Property
    value: Expression

    def expand(self, fresh: Fresh) -> Term:
        def store(receiver: Term, value: Term) -> Term:
            return in_order(rt.put(receiver, rt.attribute(self.property.name), value), value)

        return with_values([self.receiver, self.value], fresh, store)

    def failure(self, error: Exception) -> str:
        return "Only instances have fields."


@node("callee arguments")
class Call(Expression):
    callee: Expression
    arguments: tuple[Expression, ...]

    def expand(self, fresh: Fresh) -> Term:
        callee, arguments = self.callee, self.arguments
        if isinstance(callee, Name) and callee.variable.is_known_function and callee.variable.arity == len(arguments):
            return application(Var(code_name(callee.variable)), arguments)
        if isinstance(callee, Get) and callee.property.is_method:
            return with_values([callee.receiver], fresh, lambda this: self.invoke(callee.member(this), this, fresh))
        return with_values([callee, *arguments], fresh, lambda function, *values: call(function, values))

    def invoke(self, member: Term, this: Term, fresh: Fresh) -> Term:
        """A method is called without being bound first."""

        def either(callee: Term, *values: Term) -> Term:
            return If(rt.IS_METHOD(callee), call(callee, values, this), call(callee, values))

        return with_values([member, *self.arguments], fresh, either)

    def failure(self, error: Exception) -> str:
        if isinstance(error, AttributeError) and isinstance(error.obj, rt.Function | rt.Method):
            return f"Expected {error.obj.arity} arguments but got {(error.name or '').removeprefix('call')}."
        return "Can only call functions and classes."


def code_name(variable: Variable) -> str:
    """A known function's code has a variable of its own, beside that of its value."""
    return variable.unique + "#code"


@node("name")
class Superclass(Expression):
    """The Python class of its instances."""

    name: Name

    def expand(self, fresh: Fresh) -> Term:
        return rt.get(self.name, "instances")

    def failure(self, error: Exception) -> str:
        return "Superclass must be a class."
