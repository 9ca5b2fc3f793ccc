"""From data to terms: expressions, bodies and definitions. Every variable gets a name of its own."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from twolevel import syntax as s
from twolevel.errors import ParseError, Position
from twolevel.scheme import nodes as n
from twolevel.scheme.data import (
    Atom,
    Datum,
    Key,
    Labeled,
    List,
    Mark,
    Symbol,
    Vector,
    make_list,
    malformed,
    name_of,
    parts,
    standard,
    with_keys,
    words,
)
from twolevel.scheme.environment import STANDARD, TOP_LEVEL, Environment, Macro, Meaning, Special, Variable
from twolevel.scheme.syntax_rules import SyntaxRules
from twolevel.term import Term
from twolevel.traversal import Task, each

_DEFINE = "(define name value) or (define (name parameter ...) body ...)"
HOST_MACRO = "a host's macro"


def refuse_host_macro(name: Symbol) -> NoReturn:
    message = f"{name.name} is a macro of the host, and is not supported; define it with syntax-rules, or do without it"
    raise ParseError(message, name.position)


class Statement(NamedTuple):
    """A definition or an expression, with the clock before and after its value was expanded."""

    variable: Variable | None
    value: Term
    start: int
    end: int

    @property
    def is_function(self) -> bool:
        return bool(self.variable and not self.variable.assigned and isinstance(self.value, n.Procedure))


def use(variable: Variable, position: Position | None = None) -> Term:
    return s.Var(variable.unique, position=position)


class Expander:
    def __init__(self, environment: Environment) -> None:
        self.environment = environment
        self.clock = 0
        self.open_calls: list[List] = []  # those whose operands are being expanded, outermost first

    def head(self, form: Datum) -> Meaning | None:
        if isinstance(form, List) and form.items and isinstance(form.items[0], Symbol):
            return self.environment.lookup(form.items[0].key)
        return None

    def rewritten(self, form: Datum) -> tuple[Datum, Meaning | None]:
        """The form once it no longer starts with a macro, and what it starts with."""
        while isinstance(meaning := self.head(form), Macro) and isinstance(form, List):
            self.environment.use_macro(form)
            form = meaning.rewrite(self.environment, form)
        return form, meaning

    def expression(self, form: Datum) -> Task[Term] | Term:
        form, meaning = self.rewritten(form)
        self.environment.spend(3)
        if isinstance(form, Symbol):
            return use(self.reference(form), form.position)
        if isinstance(form, Labeled):
            raise ParseError("a datum label may stand only in quoted data", form.position)
        if not isinstance(form, List):
            return self.literal(form)
        return meaning.expand(self, form) if isinstance(meaning, Special) else self.call(form)

    def expressions(self, forms: Sequence[Datum]) -> Task[list[Term]]:
        return each(self.expression, forms)

    def sequence(self, forms: Sequence[Datum]) -> Task[Term]:
        return n.sequence((yield from self.expressions(forms)))

    def call(self, form: List) -> Task[Term]:
        if not form.items or form.tail:
            raise ParseError("expected a call such as (f x); write a list as '(...)", form.position)
        self.open_calls.append(form)
        function, *arguments = yield from self.expressions(form.items)
        self.open_calls.pop()
        return s.application(function, arguments, form.position)

    def standard_call(self, name: str, *arguments: Term) -> Term:
        return s.application(use(self.environment.unbound(name, STANDARD)), arguments)

    def literal(self, datum: Datum) -> Term:
        first, *rest = words(datum, self.environment.spend, self.environment.label)
        plain = isinstance(datum, Atom) or (isinstance(datum, Vector) and datum.opener != "#(")
        return n.Literal((first if plain else "'" + first, *rest), position=datum.position)

    def reference(self, name: Symbol) -> Variable:
        meaning = self.environment.lookup(name.key)
        if isinstance(meaning, Special) and meaning.name == HOST_MACRO:
            refuse_host_macro(name)
        if not isinstance(meaning, Variable):
            raise ParseError(f"{name.name} is syntax, not a variable", name.position)
        if self.clock < meaning.first_use:
            meaning.first_use = self.clock
            meaning.position = name.position
        return meaning

    def declare(self, names: Sequence[Datum], form: Datum) -> list[Variable]:
        """Open a scope that binds the names. The caller leaves it."""
        environment = self.environment
        environment.enter()
        variables = []
        for name in (name_of(datum, form) for datum in names):
            if environment.here(name.key):
                raise ParseError(f"{name.name} is bound twice here; expected another name", name.position)
            variables.append(environment.variable(name.name))
            environment.bind(name.key, variables[-1])
        return variables

    def procedure(self, formals: Datum, body: Sequence[Datum], form: Datum) -> Task[Term]:
        fixed, rest = (formals.items, formals.tail) if isinstance(formals, List) else ((), formals)
        variables = self.declare([*fixed, rest] if rest else fixed, form)
        inside = yield self.body(body, form)
        self.environment.leave()
        return n.Procedure(tuple(v.unique for v in variables), inside, rest is not None, position=form.position)

    def macro(self, specification: Datum, depth: int) -> Macro:
        specification, meaning = self.rewritten(specification)
        if isinstance(meaning, Special) and meaning.name == "syntax-rules":
            return Macro(SyntaxRules(specification, depth, self.environment))
        if isinstance(specification, Symbol) and isinstance(other := self.environment.lookup(specification.key), Macro):
            return other
        message = "expected (syntax-rules ...); syntax-case and other procedural macros are not supported"
        raise ParseError(message, specification.position)

    def define(self, name: Symbol) -> Variable:
        environment = self.environment
        variable = environment.here(name.key)
        if not isinstance(variable, Variable):
            if environment.depth == TOP_LEVEL and not isinstance(name.key, Mark):
                variable = environment.unbound(name.key, environment.outermost)
            else:
                variable = environment.variable(name.name, environment.depth)
            environment.bind(name.key, variable)
        variable.definitions += 1
        variable.assigned |= variable.definitions > 1
        return variable

    def definition(self, form: Datum) -> tuple[Variable, Datum]:
        _, target, *body = parts(form, _DEFINE, 2)
        if isinstance(target, Symbol) and len(body) > 1:
            malformed(form, _DEFINE)
        while isinstance(target, List) and target.items:
            formals = make_list(target.items[1:], target.tail, target.position)
            if not body:
                malformed(form, _DEFINE)
            target = target.items[0]
            body = [List((standard("lambda", form.position), formals, *body), None, form.position)]
        return self.define(name_of(target, form)), body[0] if body else Atom("#f", form.position)

    def scan(self, forms: Sequence[Datum]) -> list[tuple[Variable | None, Datum]]:
        """Find the definitions among some forms, and bind their names, before any value is expanded."""
        found: list[tuple[Variable | None, Datum]] = []
        stack = list(reversed(forms))
        while stack:
            form, meaning = self.rewritten(stack.pop())
            keyword = meaning.name if isinstance(meaning, Special) else None
            if keyword == "begin":
                self.environment.spend(3)
                stack += parts(form, "(begin form ...)")[:0:-1]
            elif keyword in ("let-syntax", "letrec-syntax"):
                stack += reversed(self.spliced(form, keyword))
            elif keyword == "define-syntax":
                _, name, specification = parts(form, "(define-syntax name (syntax-rules ...))", 3, 3)
                self.environment.bind(name_of(name, form).key, self.macro(specification, self.environment.depth))
            else:
                self.environment.spend(3)
                found.append(self.definition(form) if keyword == "define" else (None, form))
        return found

    def spliced(self, form: Datum, keyword: str) -> Sequence[Datum]:
        """The body of a `let-syntax`, whose definitions belong to the scope around it.

        Its macros are bound in that scope too, but under new keys, which only the body has.
        """
        shape = f"({keyword} ((name (syntax-rules ...)) ...) body ...)"
        environment = self.environment
        _, bindings, *body = parts(form, shape, 2)
        pairs = [parts(each, shape, 2, 2, within=form) for each in parts(bindings, shape, within=form)]
        keys = [name_of(name, form).key for name, _ in pairs]
        new_keys = {key: Mark(key, environment.depth) for key in keys}

        def new_key(symbol: Symbol) -> Key:
            environment.spend(1)
            return new_keys.get(symbol.key, symbol.key)

        for key, (_, rules) in zip(keys, pairs, strict=True):
            scoped = with_keys(rules, new_key) if keyword == "letrec-syntax" else rules
            environment.bind(new_keys[key], self.macro(scoped, environment.depth))
        return [with_keys(each, new_key) for each in body]

    def statements(self, found: Sequence[tuple[Variable | None, Datum]]) -> Task[list[Statement]]:
        result = []
        for variable, form in found:
            start = self.clock = self.clock + 1
            value = yield self.expression(form)
            self.clock += 1
            result.append(Statement(variable, value, start, self.clock))
        return result

    def body(self, forms: Sequence[Datum], form: Datum) -> Task[Term]:
        self.environment.enter()
        found = self.scan(forms)
        if not found or found[-1][0]:
            malformed(form, "a body that ends with an expression")
        *statements, last = yield from self.statements(found)
        self.environment.leave()
        return bind_in_sequence(statements, last.value)


def bind_in_sequence(statements: Sequence[Statement], result: Term) -> Term:
    """letrec*: functions in a row share a letrec and a value gets a let; one that is needed sooner is assigned."""
    groups: list[list[Statement]] = []
    for statement in statements:
        if groups and statement.is_function and groups[-1][-1].is_function:
            groups[-1].append(statement)
        else:
            groups.append([statement])
    declared: dict[Variable, None] = {}
    for group in reversed(groups):
        functions = group[0].is_function
        bound: dict[str, Term] = {}
        for variable, value, _, end in reversed(group):
            if variable is None:
                result = n.sequence([value, result])
            elif variable.definitions > 1 or variable.first_use < (group[0].start if functions else end):
                variable.assigned = True
                declared[variable] = None
                result = n.sequence([n.Assign(use(variable), value, position=value.position), result])
            elif functions:
                bound[variable.unique] = value
            else:
                result = s.Let(variable.unique, value, result, position=value.position)
        if bound:
            result = s.LetRec(tuple(reversed(bound)), tuple(reversed(bound.values())), result)
    for variable in declared:
        result = s.Let(variable.unique, n.FALSE, result)
    return result
