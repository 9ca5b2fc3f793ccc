"""Settle what each name is, add the part of the prelude that is reached, and put the definitions first."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from twolevel import syntax as s
from twolevel.binding import restore_names
from twolevel.errors import ParseError, Position
from twolevel.scheme import nodes as n
from twolevel.scheme.crossing import Crossing
from twolevel.scheme.data import Symbol
from twolevel.scheme.effects import Effect, Effects
from twolevel.scheme.environment import STANDARD, TOP_LEVEL, Variable, is_numberable
from twolevel.scheme.expander import Expander, Statement, use
from twolevel.scheme.origins import CONSTANTS, Kind, Origin, Origins
from twolevel.scheme.prelude import (
    assigned_names,
    host_definitions,
    internal_names,
    mentions,
    prelude,
    standard_names,
    variant,
)
from twolevel.scheme.reader import read
from twolevel.scheme.standard import READING
from twolevel.term import Term, walk
from twolevel.traversal import Task, each, map_children, run

_HOST_WITH_TWO_ARGUMENTS = ("assoc", "member")
_HANDLING = {"%handle", "%guard", "%catch"}
_WINDING = {"%wind", "%swapping", "with-input-from-file", "with-output-to-file"}


def _features(used: set[str], crossing: bool, delimited: bool) -> list[str]:
    """What a program has to pay for."""
    handlers, jumps = bool(used & _HANDLING), "%capture" in used
    driven = handlers or (crossing and (jumps or delimited or bool(used & _WINDING)))
    places = driven or bool(used & _WINDING) or (delimited and jumps)
    return [name for name, has in {"handlers": handlers, "driven": driven, "places": places}.items() if has]


class Linker:
    def __init__(self, expander: Expander, origins: Origins) -> None:
        self.expander = expander
        self.environment = expander.environment
        self.origins = origins
        self.features: list[str] = []
        self.hides_records = False
        self.boxed = False  # every procedure that is a value can be called by the host
        self.outside: dict[Variable, Origin] = {}  # the names that are used, and never defined
        self.taken_as_cps: list[str] = []
        self.library: dict[Origin, str] = {}  # the definitions that are reached, with their names in the output
        self.unwritten: list[Origin] = []
        self.aliases: dict[str, tuple[str, str]] = {}
        self.ready: dict[Variable | None, int] = {}  # when each is first defined, by the expander's clock
        self.verbatim: set[str] = set()
        self.written: dict[str, Term] = {}
        self.in_prelude = False

    def link(self, header: list[n.Literal], statements: list[Statement]) -> n.Program:
        for variable, value, start, end in statements:
            self.ready.setdefault(variable, start if isinstance(value, n.Procedure) else end)
        initial = self.settle_names(statements)
        origins = [*self.outside.values(), *initial.values()]
        used = {origin.name for origin in origins if origin.kind is not Kind.CPS}
        crossing = any(origin.kind is Kind.CROSSING for origin in origins)
        delimited = any(isinstance(part, s.Shift | s.Reset) for each in statements for part in walk(each.value))
        self.features, self.boxed = _features(used, crossing, delimited), crossing and self.origins.whole
        self.hides_records = "%record" in used or "make-promise" in used
        body = self.arranged(initial, statements)
        if delimited and "places" in self.features and self.origins.whole:  # the program's own reset
            body.append(s.App(self.reach(Origin(Kind.PRELUDE, "%return")), n.FALSE))
        verbatim, definitions = self.library_definitions()
        everything = [*definitions, *body]
        if crossing:
            trial = Crossing(everything, self.boxed)
            trial.statements()
            for name in sorted(trial.helpers):  # they need more of the prelude, which must cross too
                self.reach(Origin(Kind.FIRST_ORDER, name), called=True)
            verbatim, definitions = self.library_definitions()
            everything = Crossing([*definitions, *body], self.boxed).statements()
        for variable, origin in self.outside.items():
            if origin.kind is Kind.CPS and origin.name in self.library.values():
                raise ParseError(f"{origin.name} is a name that the output needs; choose another", variable.position)
        imports = renaming_imports(self.aliases)
        defined = [
            each.variable.name for each in everything if isinstance(each, n.Define) and isinstance(each.variable, s.Var)
        ]
        program = n.Program((*header, *imports, *verbatim), tuple(defined), tuple(everything), position=Position(1, 1))
        originals = {v.unique: v.name for v in self.environment.variables.values() if self.may_keep_name(v)}
        result = restore_names(program, originals, self.environment.names)
        assert isinstance(result, n.Program)
        return result

    def may_keep_name(self, variable: Variable) -> bool:
        """Chez would take a use before the definition for its own procedure or macro of that name, if it has one."""
        name = variable.name
        if variable.depth <= TOP_LEVEL:
            standard = name in standard_names() or name in prelude().keywords or name in internal_names()
            if standard or variable.depth == STANDARD or variable.first_use < self.ready.get(variable, 0):
                return False
            if variable.replaces or not variable.definitions:
                return False
        return is_numberable(name) and name not in n.SYNTAX

    def origin(self, variable: Variable) -> Origin:
        origin = self.origins.of(variable)
        if origin.alias and variable.imported:
            self.aliases[origin.alias] = variable.imported.library, origin.name
        return origin

    def settle_names(self, statements: Sequence[Statement]) -> dict[Variable, Origin]:
        """Fill in `outside`. Returns the program's variables that start with the value that their name had."""
        initial: dict[Variable, Origin] = {}
        early = needed_before_defined(statements, self.environment.variables)
        for variable in list(self.environment.variables.values()):
            if not (variable.free or variable.imported) or (variable.position is None and variable.depth != STANDARD):
                continue
            if variable.definitions and variable not in early:
                continue
            outer = variable.replaces if isinstance(variable.replaces, Variable) else variable
            if outer.definitions and outer is not variable:
                message = f"{variable.name} is imported, and is used before it is defined again; rename one of the two"
                raise ParseError(message, variable.position)
            origin = self.origin(outer)
            if not variable.definitions:
                self.origins.check(variable, origin)
            if origin.kind is not Kind.CPS and (variable.definitions or variable.assigned):
                variable.assigned = True
                variable.definitions += 1
                initial[variable] = origin
            elif not variable.definitions:
                self.outside[variable] = origin
        self.taken_as_cps = sorted({each.name for each in self.outside.values() if each.kind is Kind.CPS})
        return initial

    def arranged(self, initial: dict[Variable, Origin], statements: list[Statement]) -> list[Term]:
        """Up to the first call, everything stays in place. After it, the definitions move ahead of the rest."""
        leading: list[Term] = [
            n.Define(use(v), self.value_of(origin, None, lazy=True)) for v, origin in initial.items()
        ]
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

    def undefined(self, term: Term) -> Origin | None:
        if not isinstance(term, s.Var):
            return None
        variable = self.environment.variables[term.name]
        if variable.depth == STANDARD:
            return self.origins.of(variable)
        origin = self.outside.get(variable)
        hidden = origin and self.hides_records and origin[:2] == (Kind.FIRST_ORDER, "vector?")
        return Origin(Kind.PRELUDE, "%vector?") if hidden else origin

    def lower(self, term: Term) -> Task[Term] | Term:
        if isinstance(term, s.Var):
            return self.variable(term)
        if isinstance(term, n.Literal):
            return term
        if isinstance(term, n.Assign):
            return self.assignment(term)
        if isinstance(term, s.Call) and (origin := self.undefined(term.function)):
            return self.call(origin, term)
        if isinstance(term, s.Shift | s.Reset) and "places" in self.features and not self.in_prelude:
            return self.control(term)
        return map_children(term, self.lower)

    def control(self, term: s.Shift | s.Reset) -> Task[Term]:
        name, parameters = ("%shift", (term.name,)) if isinstance(term, s.Shift) else ("%reset", ())
        body = n.Procedure(parameters, (yield self.lower(term.body)), position=term.position)
        return s.App(self.reach(Origin(Kind.PRELUDE, name)), body, position=term.position)

    def variable(self, term: s.Var) -> Term:
        origin, at = self.undefined(term), term.position
        result = self.value_of(origin, at) if origin else term
        shared = origin and origin.kind is Kind.PRELUDE and origin.name in assigned_names()
        return n.Read(result, position=at) if shared or self.environment.variables[term.name].assigned else result

    def value_of(self, origin: Origin, at: Position | None, lazy: bool = False) -> Term:
        """With `lazy`, a procedure is not looked up until it is called: only one of the hosts may have it."""
        if origin.kind is Kind.VALUE and origin.name in CONSTANTS.values():
            return n.Literal((origin.name,), position=at)
        if origin.kind is Kind.CPS:
            return (n.Elsewhere if self.boxed else s.Var)(spelled(origin.name), position=at)
        if origin.kind is Kind.VALUE or (self.boxed and origin.kind is not Kind.PRELUDE and not lazy):
            return self.reach(origin, called=True)
        return self.reach(origin)

    def assignment(self, term: n.Assign) -> Task[Term]:
        target = self.lowered(term.variable)
        assert isinstance(target, n.Read)
        return n.Assign(target.variable, (yield self.lower(term.value)), position=term.position)

    def call(self, origin: Origin, call: s.Call) -> Task[Term]:
        arguments, at = tuple((yield each(self.lower, call.arguments))), call.position
        if origin.kind is Kind.PRELUDE and origin.name in _HOST_WITH_TWO_ARGUMENTS and len(arguments) == 2:
            origin = Origin(Kind.FIRST_ORDER, origin.name)
        if origin.kind is Kind.PRELUDE and origin.name == "apply" and len(arguments) > 1:
            return n.Apply(arguments[0], arguments[1:], position=at)
        if origin.kind is Kind.FIRST_ORDER:
            return n.HostCall(self.reach(origin, called=True), arguments, origin.name not in READING, position=at)
        if origin.kind is Kind.CROSSING:
            return n.CrossingCall(self.reach(origin, called=True), arguments, True, position=at)
        return s.application((yield self.lower(call.function)), arguments, at)

    def reach(self, origin: Origin, called: bool = False) -> s.Var:
        """A variable for a CPS procedure, which the output then defines; or, if `called`, for the host's own."""
        name = origin.name
        if called and variant(name, self.features) not in host_definitions():
            return s.Var(origin.alias or spelled(name))
        origin = Origin(Kind.PRELUDE, name) if called else origin
        if origin not in self.library:
            own = origin.kind is Kind.PRELUDE and name[0] == "%"
            free = self.environment.free.get((name, TOP_LEVEL))
            spare = free if free and self.outside.get(free) == origin else self.environment.variable(name, STANDARD)
            self.library[origin] = name if own else spare.unique
            self.unwritten.append(origin)
        return s.Var(self.library[origin])

    def library_definitions(self) -> tuple[list[n.Literal], list[Term]]:
        """Those of `host.scm`, and the others."""
        self.in_prelude = True
        while self.unwritten:
            origin = self.unwritten.pop()
            chosen = variant(origin.name, self.features) if origin.kind is Kind.PRELUDE else None
            if chosen in host_definitions():
                self.verbatim.add(chosen)
                for word in mentions(host_definitions()[chosen]):
                    if word[0] == "%" and variant(word, self.features):
                        self.reach(Origin(Kind.PRELUDE, word))
            elif chosen:
                self.environment.start(prelude().definitions[chosen])
                form = self.expander.definition(prelude().definitions[chosen])[1]
                self.written[self.library[origin]] = self.lowered(run(self.expander.expression(form)))
            else:
                rest = s.Var(self.environment.variable("arguments").unique)
                operands = (self.reach(origin, called=True), rest)
                form_of_call = n.CrossingCall if self.boxed and origin.kind is Kind.CROSSING else n.HostCall
                self.written[self.library[origin]] = n.Procedure(
                    (rest.name,), form_of_call(s.Var("apply"), operands, True), True
                )
        verbatim = [n.Literal((text,)) for name, text in host_definitions().items() if name in self.verbatim]
        return verbatim, [n.Define(s.Var(name), self.written[name]) for name in sorted(self.written)]


def renaming_imports(aliases: dict[str, tuple[str, str]]) -> list[n.Literal]:
    return [
        n.Literal(("(import", "(rename", f"(only {library} {name})", f"({name} {alias})))"))
        for alias, (library, name) in aliases.items()
    ]


def needed_before_defined(statements: Iterable[Statement], variables: dict[str, Variable]) -> set[Variable]:
    """The top-level variables that some statement may read, by way of any procedure, before their first definition."""
    waiting: dict[Variable, Term] = {}  # procedures that nothing has reached yet
    defined: set[Variable | None] = set()
    reached: set[Variable] = set()
    early: set[Variable] = set()
    for variable, value, _, _ in statements:
        running = [value]
        if variable and isinstance(value, n.Procedure):
            defined.add(variable)
            if variable not in reached and variable not in waiting:
                waiting[variable] = running.pop()
        while running:
            for used in (variables[part.name] for part in walk(running.pop()) if isinstance(part, s.Var)):
                reached.add(used)
                early.update([] if used in defined else [used])
                running += [waiting.pop(used)] if used in waiting else []
        defined.add(variable)
    return early


@lru_cache
def spelled(name: str) -> str:
    """A free name as Scheme reads it."""
    try:
        plain = [datum.name for datum in read(name) if isinstance(datum, Symbol) and datum.text == name] == [name]
    except ParseError:
        plain = False
    return name if plain else "|" + "".join(c if c.isalnum() or c == " " else f"\\x{ord(c):x};" for c in name) + "|"
