"""Scheme for the inverse. Macros are expanded, but nothing is linked in: a free name stays the host's own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from transforms.direct.analysis import CallAnalysis
from transforms.direct.groups import Groups, Layout
from transforms.direct.helpers import Inliner
from transforms.direct.reading import is_identity
from transforms.direct.scheme import runtime
from transforms.direct.scheme.statements import with_links
from transforms.onepass.scheme.unboxing import without_unused
from twolevel import syntax as s
from twolevel.errors import ParseError
from twolevel.scheme import hosts
from twolevel.scheme import nodes as n
from twolevel.scheme.data import Datum, List, parts, starts_with, words
from twolevel.scheme.environment import STANDARD, TOP_LEVEL, Variable
from twolevel.scheme.expander import use
from twolevel.scheme.files import Location
from twolevel.scheme.linker import needed_before_defined
from twolevel.scheme.origins import HOST_PREFIX, Origins
from twolevel.scheme.prelude import prelude, standard_names
from twolevel.scheme.program import opened
from twolevel.scheme.records import define_record_type, is_r6rs
from twolevel.scheme.runtime import spelled
from twolevel.scheme.standard import FIRST_ORDER, HOST, READING, RUNS_CODE
from twolevel.term import Term, children, rebuild
from twolevel.traversal import Task, each, map_children, run, unshared

_KEYWORDS = (*n.SYNTAX, *n.DERIVED_SYNTAX)
_DATA = ("%record", "%wrong-record", "%error", "%violation", "error", "force", "make-promise")


@cache
def host_names() -> frozenset[str]:
    return standard_names().union(hosts.provided())


class Source:
    def __init__(self, text: str, halt: str | None, path: Location | None, folders: Iterable[Location]) -> None:
        top, forms = opened(text, Origins(frozenset(), None), path, folders)
        self.halt = halt
        self.environment = top.environment
        self.environment.keywords |= runtime.macros()
        self.names = self.environment.names
        self.variables = self.environment.variables
        self.names.reserve(_KEYWORDS)
        self.host: dict[str, bool] = {}  # with whether each is first-order
        self.aliases: dict[str, tuple[str, str]] = {}
        self.first_order = set(_DATA)
        own = set(map(runtime.defined_name, forms))
        self.host_code = {str(runtime.defined_name(form)) for form in forms if runtime.is_host_code(form)}
        self.has_runtime = "%box" in self.host_code or "%here" in own or {"%capture", "%values-tag"} <= own
        self.is_linked = self.has_runtime or any(name[:1] == "%" for name in own & {*prelude().definitions} if name)
        records = [
            form for form in forms if starts_with(form, "define-record-type") and "define-record-type" not in own
        ]
        passed = list(map(self.record_type, records))
        left_out = {*map(id, records), *[id(form) for form in forms if runtime.is_host_code(form)]}
        top.expand_program([form for form in forms if id(form) not in left_out])
        self.whole = top.origins.whole
        early = needed_before_defined(top.statements, self.variables)
        self.early = sorted(each.unique for each in early if each.definitions and each.name in host_names())
        lowered = [(variable, run(self.lower(value))) for variable, value, _, _ in top.statements]
        statements = with_links(lowered, self.has_runtime)
        defined = dict.fromkeys(variable.unique for variable, _ in statements if variable)
        forms_of = [
            n.Define(use(variable), value, position=value.position) if variable else value
            for variable, value in statements
        ]
        self.program = n.Program((*top.header, *passed), tuple(defined), tuple(forms_of))
        self.redefined = {name for name in defined if self.variables[name].assigned}
        self.helpers: dict[str, int] = {}

    def take(self, program: Term, copied: Mapping[str, str]) -> None:
        """Go on with this form of it. `copied` has the old name of each new binder."""
        program = unshared(program)
        assert isinstance(program, n.Program)
        self.program = program
        self.variables |= {
            new: replace(self.variables[old], unique=new) for new, old in copied.items() if old in self.variables
        }

    def over(self, statements: Sequence[Term]) -> n.Program:
        return n.Program(self.program.header, self.program.names, tuple(statements))

    def inline_helpers(self) -> None:
        """A whole program loses the builders of continuations that it no longer uses."""
        inliner = Inliner(self.program, self.host, self.names, self.redefined)
        self.take(inliner.result(), inliner.copied)
        self.helpers = inliner.inlined
        if builders := set(inliner.inlined).intersection(inliner.builders, self.program.names if self.whole else ()):
            self.program = without_unused(self.program, builders)

    def analysis(self) -> CallAnalysis:
        analysis = CallAnalysis(self.program, self.host)
        analysis.direct += map(analysis.named, self.early)
        analysis.leave_alone(self.helpers)
        return analysis

    def groups(self, analysis: CallAnalysis, last: bool, hidden: Sequence[Term] = ()) -> Groups:
        groups = Groups(self.program, analysis, Layout(last), hidden)
        groups.assigned |= self.redefined
        return groups

    def record_type(self, form: Datum) -> n.Literal:
        """It passes through, and its procedures count as the host's."""
        assert isinstance(form, List)
        for clause in form.items[2:] if is_r6rs(form) else ():
            if starts_with(clause, "protocol"):  # its code might call a procedure that loses its continuation
                raise ParseError("direct does not support a record's protocol", clause.position)
        self.first_order.update(
            map(str, map(runtime.defined_name, parts(define_record_type(self.environment, form), "")))
        )
        return n.Literal(tuple(words(form)))

    def name_in_host(self, variable: Variable) -> str | None:
        """None if the program defines it."""
        if variable.depth > TOP_LEVEL or variable.definitions or not (variable.free or variable.imported):
            return None
        name = variable.name.removeprefix(HOST_PREFIX)
        imported = variable.imported
        internal = name[0] == "%" and variable.depth == STANDARD
        if internal and name not in runtime.standins():
            raise ParseError("direct does not support this macro; write what it stands for", variable.position)
        if name in RUNS_CODE:
            message = f"direct does not support {name}: the code that it runs would still pass continuations"
            raise ParseError(message, variable.position)
        written = spelled(name)
        if imported and imported.alias:
            self.aliases[written := imported.alias] = imported.library, name
        if name in runtime.CALLED_IN_CPS:
            return written
        if name in HOST or name in self.first_order or FIRST_ORDER.fullmatch(name):
            self.host[written] = not variable.assigned
        elif name in self.host_code or name in host_names() or imported or internal:
            self.host[written] = name in self.host_code and name != "%call"
        return written

    def lower(self, term: Term) -> Task[Term] | Term:
        if isinstance(term, s.If) and children(term) == (n.FALSE, n.FALSE, n.UNSPECIFIED):
            return n.UNSPECIFIED
        if isinstance(term, n.Begin):
            term = rebuild(term, children(term), name=self.names.fresh("_"))
        if not isinstance(term, s.Var):
            return self.call(term) if isinstance(term, s.Call) else map_children(term, self.lower)
        variable = self.variables[term.name]
        at = term.position
        if (name := self.name_in_host(variable)) is None:
            return term
        return self.identity(term) if variable.name == self.halt else s.Var(name, position=at)

    def identity(self, term: Term) -> Term:
        v = self.environment.variable("v").unique
        return n.Procedure((v,), s.Var(v), position=term.position)

    def call(self, term: s.Call) -> Task[Term]:
        operands: list[Term] = yield from each(self.lower, (term.function, *term.arguments))
        function, *arguments = operands
        at = term.position
        if isinstance(function, n.Procedure) and is_identity(function) and len(arguments) == 1:
            return arguments[0]
        if not (isinstance(function, s.Var) and function.name in self.host):
            return s.application(function, arguments, at)
        name = function.name
        if name == "apply" and len(arguments) > 1:
            if not (isinstance(arguments[0], s.Var) and self.host.get(arguments[0].name)):
                return n.Apply(arguments[0], tuple(arguments[1:]), position=at)
            name = arguments[0].name
        if self.host[name] and not (name in ("member", "assoc") and len(arguments) > 2):
            return n.HostCall(function, tuple(arguments), name not in READING, position=at)
        return n.CrossingCall(function, tuple(arguments), True, position=at)

    def originals(self) -> dict[str, str]:
        return {
            variable.unique: spelled(variable.name)
            for variable in self.variables.values()
            if variable.name not in _KEYWORDS
        }
