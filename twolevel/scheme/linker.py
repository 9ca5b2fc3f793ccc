"""The expanded statements of a program and its libraries in; one closed `Program` out, ready for the CPS rules.

1. Each name that the program does not define gets an `Origin`: the host, the prelude, or somewhere else.
2. `references` replaces those names, and `runtime` adds the definitions that they reach.
3. The definitions move to the front. After the first call, the rest of the program is inside a continuation, where a
   `define` would no longer be at top level.
4. `crossing` lets the host call the program's procedures, if it may.
5. Each variable gets its own name back, where that captures nothing.
"""

from collections.abc import Iterable, Sequence

from twolevel import syntax as s
from twolevel.errors import ParseError, Position
from twolevel.operators.effects import Effect, Effects
from twolevel.scheme import nodes as n
from twolevel.scheme.crossing import Crossing
from twolevel.scheme.effects import evaluation
from twolevel.scheme.environment import STANDARD, TOP_LEVEL, Variable, is_numberable
from twolevel.scheme.expander import Expander, Statement, use
from twolevel.scheme.origins import Kind, Origin, Origins
from twolevel.scheme.prelude import internal_names, prelude, standard_names
from twolevel.scheme.references import References
from twolevel.scheme.runtime import PLACES, Runtime, features_for
from twolevel.scope.binding import restore_names
from twolevel.term import Term, walk


class Linker:
    """For one program. After `link`, `taken_as_cps` has the names that are taken to be defined elsewhere."""

    def __init__(self, expander: Expander, origins: Origins) -> None:
        self.expander = expander
        self.environment = expander.environment
        self.origins = origins
        self.outside: dict[Variable, Origin] = {}  # the names that are used, and never defined
        self.initial: dict[Variable, Origin] = {}  # the program's own that start with the value that their name had
        self.aliases: dict[str, tuple[str, str]] = {}  # for each renamed import, its library and its name there

    @property
    def taken_as_cps(self) -> list[str]:
        return sorted({each.name for each in self.outside.values() if each.kind is Kind.CPS})

    def link(self, header: list[n.Literal], statements: list[Statement]) -> n.Program:
        self._find_origins(statements)
        origins = [*self.outside.values(), *self.initial.values()]
        used = {origin.name for origin in origins if origin.kind is not Kind.CPS}
        crossing = any(origin.kind is Kind.CROSSING for origin in origins)
        delimited = any(isinstance(part, s.Shift | s.Reset) for each in statements for part in walk(each.value))
        features = features_for(used, crossing, delimited)
        runtime = Runtime(self.expander, self.outside, features, boxed=crossing and self.origins.whole)
        has_records = "%record" in used or "make-promise" in used
        in_program = References(runtime, self.origins, has_records, wraps_control=PLACES in features)
        in_prelude = References(runtime, self.origins, has_records, wraps_control=False)

        body = self._definitions_first(statements, in_program)
        if delimited and PLACES in features and self.origins.whole:  # the end of the program's own reset
            body.append(s.App(runtime.internal("%return"), n.FALSE))
        verbatim, definitions = runtime.definitions(in_prelude.resolved)
        forms = [*definitions, *body]
        if crossing:
            trial = Crossing(forms, runtime.boxed)
            trial.statements()
            for name in sorted(trial.helpers):  # they need more of the prelude, which must cross too
                runtime.of_host(Origin(Kind.FIRST_ORDER, name))
            verbatim, definitions = runtime.definitions(in_prelude.resolved)
            forms = Crossing([*definitions, *body], runtime.boxed).statements()

        self._check_free_names(set(runtime.names.values()))
        targets = [each.variable for each in forms if isinstance(each, n.Define)]
        defined = tuple(each.name for each in targets if isinstance(each, s.Var))
        preamble = (*header, *renaming_imports(self.aliases), *verbatim)
        return self._with_own_names(n.Program(preamble, defined, tuple(forms), position=Position(1, 1)), statements)

    def _find_origins(self, statements: Sequence[Statement]) -> None:
        early = needed_before_defined(statements, self.environment.variables)
        for variable in list(self.environment.variables.values()):
            is_used = variable.position is not None or variable.depth == STANDARD
            if not (is_used and (variable.free or variable.imported)):
                continue
            if variable.definitions and variable not in early:
                continue  # nothing can see what the name meant before
            outer = variable.replaces if isinstance(variable.replaces, Variable) else variable
            if outer.definitions and outer is not variable:
                message = f"{variable.name} is imported, and is used before it is defined again; rename one of the two"
                raise ParseError(message, variable.position)
            origin = self.origins.of(outer)
            if origin.alias and outer.imported:
                self.aliases[origin.alias] = outer.imported.library, origin.name
            if not variable.definitions:
                self.origins.check(variable, origin)
            if origin.kind is not Kind.CPS and (variable.definitions or variable.assigned):
                variable.assigned = True
                variable.definitions += 1
                self.initial[variable] = origin
            elif not variable.definitions:
                self.outside[variable] = origin

    def _definitions_first(self, statements: list[Statement], references: References) -> list[Term]:
        """Up to the first call, everything stays in place. A later definition moves ahead, or becomes an assignment."""
        leading: list[Term] = [
            n.Define(use(variable), references.value_of(origin, None, lazy=True))
            for variable, origin in self.initial.items()
        ]
        effects = Effects(evaluation)
        does_call = (effects.of(references.resolved(each.value)) >= Effect.CALLS for each in statements)
        first_call = next((index for index, calls in enumerate(does_call) if calls), len(statements))
        for variable, value, _, _ in statements[first_call:]:
            if variable and not isinstance(value, n.Procedure | n.Literal):
                variable.assigned = True  # a continuation may come back to its definition

        declared = set(self.initial)
        rest: list[Term] = []
        for index, (variable, written, _, _) in enumerate(statements):
            value = references.resolved(written)
            at = written.position
            if variable and variable not in declared:
                declared.add(variable)
                # A lambda or a literal has no effect, so it can be evaluated early.
                has_its_value = index < first_call or not variable.assigned
                leading.append(n.Define(use(variable), value if has_its_value else n.FALSE, position=at))
                if has_its_value:
                    continue
            forms = leading if index < first_call else rest
            forms.append(n.Assign(use(variable), value, position=at) if variable else value)
        return leading + rest

    def _check_free_names(self, reserved: set[str]) -> None:
        for variable, origin in self.outside.items():
            if origin.kind is Kind.CPS and origin.name in reserved:
                raise ParseError(f"{origin.name} is a name that the output needs; choose another", variable.position)

    def _with_own_names(self, program: n.Program, statements: Sequence[Statement]) -> n.Program:
        defined_at: dict[Variable | None, int] = {}  # by the expander's clock
        for variable, value, start, end in statements:
            defined_at.setdefault(variable, start if isinstance(value, n.Procedure) else end)
        variables = self.environment.variables.values()
        originals = {each.unique: each.name for each in variables if _may_keep_name(each, defined_at.get(each, 0))}
        result = restore_names(program, originals, self.environment.names)
        assert isinstance(result, n.Program)
        return result


def _may_keep_name(variable: Variable, defined_at: int) -> bool:
    """Chez would take a use before the definition for its own procedure or macro of that name, if it has one."""
    name = variable.name
    if variable.depth <= TOP_LEVEL:
        is_standard = name in standard_names() or name in prelude().keywords or name in internal_names()
        if is_standard or variable.depth == STANDARD or variable.first_use < defined_at:
            return False
        if variable.replaces or not variable.definitions:
            return False
    return is_numberable(name) and name not in n.SYNTAX


def renaming_imports(aliases: dict[str, tuple[str, str]]) -> list[n.Literal]:
    return [
        n.Literal(("(import", "(rename", f"(only {library} {name})", f"({name} {alias})))"))
        for alias, (library, name) in aliases.items()
    ]


def needed_before_defined(statements: Iterable[Statement], variables: dict[str, Variable]) -> set[Variable]:
    """The top-level variables that some statement may read, by way of any procedure, before their first definition."""
    unreached: dict[Variable, Term] = {}  # procedures that nothing has mentioned yet
    defined: set[Variable | None] = set()
    reached: set[Variable] = set()
    early: set[Variable] = set()
    for variable, value, _, _ in statements:
        worklist = [value]
        if variable and isinstance(value, n.Procedure):
            defined.add(variable)
            if variable not in reached and variable not in unreached:
                unreached[variable] = worklist.pop()
        while worklist:
            for used in (variables[part.name] for part in walk(worklist.pop()) if isinstance(part, s.Var)):
                reached.add(used)
                if used not in defined:
                    early.add(used)
                if used in unreached:
                    worklist.append(unreached.pop(used))
        defined.add(variable)
    return early
