"""A whole program: expand it, add the part of the prelude that it reaches, and settle what each name is."""

import re
from collections.abc import Iterable
from functools import lru_cache

from twolevel import syntax as s
from twolevel.binding import Names, restore_names
from twolevel.errors import ParseError, Position
from twolevel.scheme import nodes as n
from twolevel.scheme.data import Datum, List, Symbol
from twolevel.scheme.effects import Effect, Effects
from twolevel.scheme.environment import STANDARD, TOP_LEVEL, Environment, Variable, is_numberable
from twolevel.scheme.expander import Expander, Statement, use
from twolevel.scheme.imports import read_header, starts_with
from twolevel.scheme.prelude import prelude
from twolevel.scheme.reader import read
from twolevel.scheme.standard import HOST, READING, REFUSED_PROCEDURES, REFUSED_SYNTAX, SYNONYMS
from twolevel.term import Term
from twolevel.traversal import Task, each, map_children, run

_HOST_PREFIX = "%host:"
_HOST_WITH_TWO_ARGUMENTS = ("assoc", "member")


def read_program(text: str, primitives: Iterable[str]) -> n.Program:
    forms = read(text)
    if not forms:
        raise ParseError("the input is empty; expected a Scheme program", Position(1, 1))
    keywords, definitions = prelude()
    public = {name for name in (*HOST, *definitions, *SYNONYMS) if name[0] != "%"}
    header, renamed = read_header(forms, [*public, *keywords])
    words = re.findall(r"""[^\s()\[\]";'`,|]+""", f"{text} {text.casefold()}")
    names = Names([*words, *public, *keywords, *n.SYNTAX, *primitives])
    environment = Environment(keywords, names, len(text))
    for name in _plain_names(forms, keywords):
        environment.bind(name, environment.unbound(name, TOP_LEVEL))
    for name, original in renamed.items():
        if original in keywords:
            environment.bind(name, keywords[original])
    expander = Expander(environment)
    statements = []
    for form in forms:
        environment.spent = 0
        statements += run(expander.statements(expander.scan([form])))
    environment.hide_program()
    return Linker(expander, public, renamed, frozenset(primitives)).link(header, statements)


def _plain_names(forms: list[Datum], keywords: Iterable[str]) -> list[str]:
    """The keywords that R7RS lacks, and that are the program's own names: even before it defines them."""
    names = [name for name in keywords if name[0] == "%"]
    stack = list(forms)
    while stack:
        form = stack.pop()
        if isinstance(form, List) and starts_with(form, "begin"):
            stack += form.items
        elif isinstance(form, List) and starts_with(form, "define") and len(form.items) > 1:
            target = form.items[1]
            name = target.items[0] if isinstance(target, List) and target.items else target
            if isinstance(name, Symbol) and name.name in ("shift", "reset", *REFUSED_SYNTAX):
                names.append(name.name)
    return names


class Linker:
    def __init__(
        self, expander: Expander, public: set[str], renamed: dict[str, str], primitives: frozenset[str]
    ) -> None:
        self.expander = expander
        self.environment = expander.environment
        self.public = public
        self.renamed = renamed
        self.primitives = primitives
        self.library: dict[str, str] = {}  # the standard procedures that are used as values, with their new names
        self.unwritten: list[str] = []
        self.hides_records = False
        self.ready: dict[Variable | None, int] = {}  # when each is first defined, by the expander's clock

    def link(self, header: list[n.Literal], statements: list[Statement]) -> n.Program:
        for variable, value, start, end in statements:
            self.ready.setdefault(variable, start if isinstance(value, n.Procedure) else end)
        initial = self.redefined_standard_names()
        while True:
            self.library, self.hides_records = {}, "%record" in self.library
            body = self.arranged(initial, statements)
            library = self.library_definitions()
            asks = ("vector?", TOP_LEVEL) in self.environment.free
            if not asks or self.hides_records or "%record" not in self.library:
                break
        everything = (*library, *body)
        defined = [
            each.variable.name for each in everything if isinstance(each, n.Define) and isinstance(each.variable, s.Var)
        ]
        program = n.Program(tuple(header), tuple(defined), everything, position=Position(1, 1))
        originals = {v.unique: v.name for v in self.environment.variables.values() if self.may_keep_name(v)}
        result = restore_names(program, originals, self.environment.names)
        assert isinstance(result, n.Program)
        return result

    def may_keep_name(self, variable: Variable) -> bool:
        """Chez would take a use before the definition for its own procedure or macro of that name, if it has one."""
        name = variable.name
        if variable.depth <= TOP_LEVEL:
            standard = variable.depth == STANDARD or name in self.public or name in prelude().keywords
            if standard or variable.first_use < self.ready.get(variable, 0):
                return False
        return is_numberable(name) and name not in n.SYNTAX

    def standard_name(self, variable: Variable) -> str | None:
        """What a variable is when the program does not define it, if it is anything."""
        if variable.depth == STANDARD:
            return variable.name
        name = self.renamed.get(variable.name, variable.name)
        is_free = self.environment.free.get((variable.name, TOP_LEVEL)) is variable
        if not is_free or (name not in self.public and name not in self.primitives):
            return None
        return "%vector?" if name == "vector?" and self.hides_records else name

    def redefined_standard_names(self) -> list[Variable]:
        """Those that need their standard value first, since they are assigned, or used before their definition."""
        result = []
        for variable in self.environment.free.values():
            early = variable.first_use < self.ready[variable] if variable in self.ready else variable.assigned
            if early and variable.depth == TOP_LEVEL and self.standard_name(variable):
                variable.assigned = True
                variable.definitions += 1
                result.append(variable)
            elif variable.name in REFUSED_PROCEDURES and not variable.definitions and variable.position:
                raise ParseError(
                    f"{variable.name} is not supported: {REFUSED_PROCEDURES[variable.name]}", variable.position
                )
        return result

    def arranged(self, initial: list[Variable], statements: list[Statement]) -> list[Term]:
        """Up to the first call, everything stays in place. After it, the definitions move ahead of the rest."""
        leading: list[Term] = [n.Define(use(v), self.procedure(self.standard_name(v) or "")) for v in initial]
        declared = set(initial)
        direct, effects = 0, Effects()
        while direct < len(statements) and effects.of(self.lowered(statements[direct].value)) < Effect.CALLS:
            direct += 1
        for variable, value, _, _ in statements[direct:]:
            if variable and not isinstance(value, n.Procedure | n.Literal):
                variable.assigned = True  # a continuation may come back to its definition
        rest: list[Term] = []
        for index, (variable, value, _, _) in enumerate(statements):
            value, at = self.lowered(value), value.position
            if variable and variable not in declared:
                declared.add(variable)
                in_place = index < direct or not variable.assigned
                leading.append(n.Define(use(variable), value if in_place else n.FALSE, position=at))
                if in_place:
                    continue
            (leading if index < direct else rest).append(
                n.Assign(use(variable), value, position=at) if variable else value
            )
        return leading + rest

    def lowered(self, term: Term) -> Term:
        return run(self.lower(term))

    def lower(self, term: Term) -> Task[Term] | Term:
        if isinstance(term, s.Var):
            return self.variable(term)
        if isinstance(term, n.Literal):
            return term
        if isinstance(term, n.Assign):
            return self.assignment(term)
        if isinstance(term, s.Call) and isinstance(term.function, s.Var) and (name := self.undefined(term.function)):
            direct = name in _HOST_WITH_TWO_ARGUMENTS and len(term.arguments) == 2
            if direct or self.is_host(name) or (name == "apply" and len(term.arguments) > 1):
                return self.direct_call(name, term)
        return map_children(term, self.lower)

    def undefined(self, term: s.Var) -> str | None:
        variable = self.environment.variables[term.name]
        return None if variable.definitions and variable.depth != STANDARD else self.standard_name(variable)

    def is_host(self, name: str) -> bool:
        return SYNONYMS.get(name, name) not in prelude().definitions

    def variable(self, term: s.Var) -> Term:
        variable = self.environment.variables[term.name]
        result = term
        if name := self.undefined(term):
            result = self.procedure(name)
        elif variable.depth == TOP_LEVEL and not variable.definitions:
            result = s.Var(_spelled(variable.name), position=term.position)
        return n.Read(result, position=term.position) if variable.assigned or name in _ASSIGNED else result

    def assignment(self, term: n.Assign) -> Task[Term]:
        target = self.lowered(term.variable)
        assert isinstance(target, n.Read)
        return n.Assign(target.variable, (yield self.lower(term.value)), position=term.position)

    def direct_call(self, name: str, call: s.Call) -> Task[Term]:
        arguments = tuple((yield each(self.lower, call.arguments)))
        if name == "apply":
            return n.Apply(arguments[0], arguments[1:], position=call.position)
        return n.HostCall(
            s.Var(name.removeprefix(_HOST_PREFIX)), arguments, name not in READING, position=call.position
        )

    def procedure(self, name: str) -> s.Var:
        name = SYNONYMS.get(name, name)
        if name not in self.library:
            own = self.environment.free.get((name, TOP_LEVEL))
            self.library[name] = (
                own if own and not own.definitions else self.environment.unbound(name, STANDARD)
            ).unique
            self.unwritten.append(name)
        return s.Var(self.library[name])

    def library_definitions(self) -> list[Term]:
        written: dict[str, Term] = {}
        while self.unwritten:
            name = self.unwritten.pop()
            if self.is_host(name):
                rest = use(self.environment.variable("arguments"))
                assert isinstance(rest, s.Var)
                written[name] = n.Procedure((rest.name,), n.HostCall(s.Var("apply"), (s.Var(name), rest), True), True)
            else:
                self.environment.spent = 0
                _, form = self.expander.definition(prelude().definitions[name])
                written[name] = self.lowered(run(self.expander.expression(form)))
        return [n.Define(s.Var(self.library[name]), written[name]) for name in sorted(written)]


_ASSIGNED = ("%extents", "%handlers")


@lru_cache
def _spelled(name: str) -> str:
    """A free name as Scheme reads it."""
    try:
        plain = [datum.name for datum in read(name) if isinstance(datum, Symbol) and datum.text == name] == [name]
    except ParseError:
        plain = False
    return name if plain else "|" + "".join(c if c.isalnum() or c == " " else f"\\x{ord(c):x};" for c in name) + "|"
