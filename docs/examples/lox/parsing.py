"""From tokens to a tree, by recursive descent. After an error it goes on from the next statement, to find more."""

from collections.abc import Callable
from typing import TypeVar

from lox import expressions as e
from lox import runtime as rt
from lox import statements as s
from lox.resolving import Resolver, Variable
from lox.scanning import Token, scan

Item = TypeVar("Item")

MOST_ARGUMENTS = 255
CONSTANTS = {"true": rt.TRUE, "false": rt.FALSE, "nil": None}
LEVELS = [["or"], ["and"], ["==", "!="], ["<", "<=", ">", ">="], ["+", "-"], ["*", "/"]]  # loosest first
PRECEDENCE = {sign: level for level, signs in enumerate(LEVELS) for sign in signs}
STARTS_A_STATEMENT = {"class", "fun", "var", "for", "if", "while", "print", "return"}


class CompileError(Exception):
    """Its arguments are the messages."""


class Stuck(Exception):
    """The current statement cannot be read."""


def parse(source: str, linked: bool = False) -> tuple[s.Block, list[Variable]]:
    """The program, and its global variables."""
    errors: list[str] = []
    parser = Parser(scan(source, errors), errors, Resolver(linked))
    try:
        program = s.Block(parser.declarations("end"))
    except RecursionError:
        raise CompileError(parser.next.error("Too much nesting.")) from None
    if errors or parser.resolver.errors:
        raise CompileError(*errors or parser.resolver.errors)
    return program, list(parser.resolver.globals.values())


class Tokens:
    def __init__(self, tokens: list[Token], errors: list[str]) -> None:
        self.tokens = tokens
        self.errors = errors
        self.index = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        token = self.next
        self.index += token.kind != "end"
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.next.kind in kinds else None

    def expect(self, kind: str, what: str) -> Token:
        if self.next.kind != kind:
            self.errors.append(self.next.error(f"Expect {what}."))
            raise Stuck
        return self.take()

    def listed(self, item: Callable[[], Item], what: str) -> tuple[tuple[Item, ...], Token]:
        """The items up to a closing parenthesis, and that."""
        items: list[Item] = []
        more = self.next.kind != ")"
        while more:
            if len(items) >= MOST_ARGUMENTS:
                self.errors.append(self.next.error(f"Can't have more than {MOST_ARGUMENTS} {what}."))
            items.append(item())
            more = bool(self.accept(","))
        return tuple(items), self.expect(")", f"')' after {what}")

    def skip_statement(self) -> None:
        while self.take().kind not in (";", "end") and self.next.kind not in STARTS_A_STATEMENT:
            pass


class ExpressionParser(Tokens):
    def __init__(self, tokens: list[Token], errors: list[str], resolver: Resolver) -> None:
        super().__init__(tokens, errors)
        self.resolver = resolver
        self.has_superclass = False  # the innermost class

    def expression(self) -> e.Expression:
        target = self.binary(0)
        if not (sign := self.accept("=")):
            return target
        value = self.expression()
        if isinstance(target, e.Name) and target.variable.name != "this":
            target.variable.is_assigned = True
            return e.Assignment(target, value, position=sign.position)
        if isinstance(target, e.Get) and not target.superclass:
            return e.Set(target.receiver, target.property, value, position=target.position)
        self.errors.append(sign.error("Invalid assignment target."))
        return target

    def binary(self, loosest: int) -> e.Expression:
        left = self.unary()
        while (level := PRECEDENCE.get(self.next.kind, -1)) >= loosest:
            sign = self.take()
            kind = e.Arithmetic if sign.kind in rt.ARITHMETIC else e.Comparison if sign.kind in rt.COMPARISONS else None
            left = (kind or e.Logical)(sign.kind, left, self.binary(level + 1), position=sign.position)
        return left

    def unary(self) -> e.Expression:
        if sign := self.accept("-", "!"):
            return (e.Negation if sign.kind == "-" else e.Not)(self.unary(), position=sign.position)
        result = self.primary()
        while sign := self.accept("(", "."):
            if sign.kind == "(":
                result = self.call(result)
            else:
                name = self.expect("name", "property name after '.'")
                result = e.Get(result, self.resolver.property(name), position=name.position)
        return result

    def call(self, callee: e.Expression) -> e.Expression:
        arguments, closing = self.listed(self.expression, "arguments")
        if isinstance(callee, e.Name) and callee.variable.arity == len(arguments):
            callee.variable.direct_calls += 1
        return e.Call(callee, arguments, position=closing.position)

    def primary(self) -> e.Expression:
        if token := self.accept("number", "string", *CONSTANTS):
            text = token.text
            return e.Literal(float(text) if token.kind == "number" else CONSTANTS.get(text, text[1:-1]))
        if token := self.accept("name"):
            return self.name(token)
        if token := self.accept("this"):
            return self.implicit("this", token)
        if token := self.accept("super"):
            return self.super(token)
        self.expect("(", "expression")
        inner = self.expression()
        self.expect(")", "')' after expression")
        return e.Group(inner)

    def name(self, token: Token) -> e.Name:
        variable = self.resolver.use(token, reads=self.next.kind != "=")
        return e.Name(variable, not variable.is_defined, position=token.position)

    def implicit(self, name: str, keyword: Token) -> e.Name:
        if (variable := self.resolver.local_named(name)) is None:
            self.resolver.refuse(keyword, f"Can't use '{keyword.text}' outside of a class.")
        return e.Name(variable or self.resolver.new(name))

    def super(self, keyword: Token) -> e.Expression:
        self.expect(".", "'.' after 'super'")
        name = self.expect("name", "superclass method name")
        base = self.implicit("super", keyword)
        if base.variable.is_defined and not self.has_superclass:
            self.resolver.refuse(keyword, "Can't use 'super' in a class with no superclass.")
        this = e.Name(self.resolver.local_named("this") or base.variable)
        return e.Get(this, self.resolver.property(name), base, position=name.position)


class Parser(ExpressionParser):
    def __init__(self, tokens: list[Token], errors: list[str], resolver: Resolver) -> None:
        super().__init__(tokens, errors, resolver)
        self.results: list[e.Expression] = []  # what a bare `return` gives, in each enclosing function

    def declarations(self, closing: str) -> tuple[s.Statement, ...]:
        found = []
        while self.next.kind not in (closing, "end"):
            try:
                found.append(self.declaration())
            except Stuck:
                self.skip_statement()
        return tuple(found)

    def declaration(self) -> s.Statement:
        if self.accept("class"):
            return self.class_declaration()
        if self.accept("fun"):
            name = self.expect("name", "function name")
            variable, is_first = self.define(name)
            return s.Fun(variable, is_first, self.code(name, "function", e.Literal(None), variable))
        return self.variable_declaration() if self.accept("var") else self.statement()

    def define(self, name: Token) -> tuple[Variable, bool]:
        """A variable that is in scope at once, and whether this is its first declaration."""
        variable = self.resolver.declare(name)
        is_first = not variable.is_defined
        variable.is_defined = True
        return variable, is_first

    def variable_declaration(self) -> s.Statement:
        variable = self.resolver.declare(self.expect("name", "variable name"))
        is_first = not variable.is_defined
        value = self.expression() if self.accept("=") else e.Literal(None)
        variable.is_defined = True
        self.expect(";", "';' after variable declaration")
        return s.Declare(variable, is_first, value)

    def code(self, name: Token, kind: str, result: e.Expression, variable: Variable | None = None) -> s.Code:
        self.expect("(", f"'(' after {kind} name")
        self.results.append(result)
        try:
            with self.resolver.scope():
                parameters, _ = self.listed(lambda: self.define(self.expect("name", "parameter name"))[0], "parameters")
                if variable:
                    variable.arity = len(parameters)
                self.expect("{", f"'{{' before {kind} body")
                return s.Code(name.text, parameters, self.rest_of_block(), result, position=name.position)
        finally:
            self.results.pop()

    def class_declaration(self) -> s.Statement:
        name = self.expect("name", "class name")
        variable, is_first = self.define(name)
        superclass = None
        if sign := self.accept("<"):
            parent = self.expect("name", "superclass name")
            if parent.text == name.text:
                self.resolver.refuse(parent, "A class can't inherit from itself.")
            superclass = e.Superclass(self.name(parent), position=sign.position)
        self.expect("{", "'{' before class body")
        base, methods = self.resolver.implicit("super"), []
        outer = self.has_superclass
        self.has_superclass = superclass is not None
        with self.resolver.scope(base):
            while self.next.kind not in ("}", "end"):
                methods.append(self.method())
        self.has_superclass = outer
        self.expect("}", "'}' after class body")
        return s.Class(variable, is_first, superclass, base, tuple(methods))

    def method(self) -> s.Method:
        name, this = self.expect("name", "method name"), self.resolver.implicit("this")
        member = self.resolver.property(name)
        member.is_method = True
        with self.resolver.scope(this):
            result = e.Name(this) if name.text == "init" else e.Literal(None)
            return s.Method(member, this, self.code(name, "method", result))

    def rest_of_block(self) -> s.Block:
        statements = self.declarations("}")
        self.expect("}", "'}' after block")
        return s.Block(statements)

    def statement(self) -> s.Statement:
        keyword = self.accept("print", "return", "if", "while", "for", "{")
        if keyword is None:
            return s.Evaluate(self.ended(self.expression(), "expression"))
        match keyword.kind:
            case "print":
                return s.Print(self.ended(self.expression(), "value"))
            case "return":
                return self.return_statement(keyword)
            case "if":
                test, consequent = self.condition("if", "if condition"), self.statement()
                return s.Branch(test, consequent, self.statement() if self.accept("else") else s.Block(()))
            case "while":
                return s.While(self.condition("while", "condition"), self.statement())
        with self.resolver.scope():
            return self.for_statement() if keyword.kind == "for" else self.rest_of_block()

    def ended(self, expression: e.Expression, what: str) -> e.Expression:
        self.expect(";", f"';' after {what}")
        return expression

    def condition(self, keyword: str, what: str) -> e.Expression:
        self.expect("(", f"'(' after '{keyword}'")
        test = self.expression()
        self.expect(")", f"')' after {what}")
        return test

    def return_statement(self, keyword: Token) -> s.Statement:
        has_value = self.next.kind != ";"
        if not self.results:
            self.resolver.refuse(keyword, "Can't return from top-level code.")
        elif has_value and isinstance(self.results[-1], e.Name):
            self.resolver.refuse(keyword, "Can't return a value from an initializer.")
        value = self.expression() if has_value else self.results[-1] if self.results else e.Literal(None)
        return s.Return(self.ended(value, "return value"))

    def for_statement(self) -> s.Statement:
        self.expect("(", "'(' after 'for'")
        start: s.Statement = s.Block(())
        if self.accept("var"):
            start = self.variable_declaration()
        elif not self.accept(";"):
            start = s.Evaluate(self.ended(self.expression(), "expression"))
        test = self.ended(e.Literal(rt.TRUE) if self.next.kind == ";" else self.expression(), "loop condition")
        step = e.Literal(None) if self.next.kind == ")" else self.expression()
        self.expect(")", "')' after for clauses")
        return s.Block((start, s.While(test, s.Block((self.statement(), s.Evaluate(step))))))
