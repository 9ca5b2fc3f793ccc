"""From the rewritten term to a program that a host runs: its control operators, and what they need."""

from collections.abc import Mapping

from transforms.analysis.variables import use_counts
from transforms.direct.dialects import with_values
from transforms.direct.elimination import Eliminator
from transforms.direct.scheme import runtime
from transforms.direct.scheme.nesting import Nester
from transforms.direct.scheme.source import Source, host_names
from transforms.direct.scheme.statements import defined_in_place, separated
from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.scheme.linker import renaming_imports
from twolevel.scheme.prelude import internal_names, mentions
from twolevel.scope.binding import free_occurrences, restore_names
from twolevel.term import Term, walk
from twolevel.traversal import Task, map_children, reachable, run

_TAGGING = ("%values", "%unpack", "%values-tag")
_WITH_VALUES = s.Var("call-with-values")
_AS_LIST = s.Var("list")
_CALL_CC = ("call/cc", "call-with-current-continuation")


def finished(source: Source, program: Term, eliminator: Eliminator, replaced: Mapping[str, str]) -> n.Program:
    """`replaced` gives the stand-in for each of the program's variables that has one."""
    assert isinstance(program, n.Program)
    used = {replaced.get(name, name) for name in _reached(source, program, {})}
    used |= {source.variables[name].name for name in used.intersection(program.names)}
    # Where procedures were boxed, the host may see several values, so they become its own again.
    tagged = not used.isdisjoint(_TAGGING) and "%box" not in source.host_code
    defined = {source.variables[name].name for name in program.names}
    call_cc = next((name for name in _CALL_CC if name not in defined), _CALL_CC[0])
    of_the_host = {} if tagged else {"%capture": call_cc, "%values": "values"}
    spelling = {unique: of_the_host.get(name, name) for unique, name in replaced.items()}
    host = source.host | dict.fromkeys([*spelling.values(), "call-with-values", "list", "%ready"], False)
    plain = run(_Unlinking(program, spelling, tagged).visit(program))
    nested = Nester(plain, host, eliminator.reading.assigned, source.whole).unfold()
    result = run(_Control(source, call_cc, eliminator.reading.writes_resets).visit(nested))
    assert isinstance(result, n.Program)

    texts = runtime.support(tagged)
    needed = _reached(source, result, texts)
    own = {source.variables[name].name for name in result.names if name in needed and name not in replaced}
    statements = [each for each in result.statements if (name := _runtime_name(source, each)) is None or name in needed]
    if not tagged:
        _refuse_tags(source, statements)
    if source.has_runtime and "%shift" in needed:  # the program's own reset
        statements[-1] = s.Reset(statements[-1])
    support = [n.Literal((text,)) for name, text in texts.items() if name in needed and name not in own]
    header = [*result.header, *renaming_imports(source.aliases)]
    delimited = "%reset" in needed or any(
        isinstance(part, s.Shift | s.Reset) for each in statements for part in walk(each)
    )
    if delimited and not any("(ice-9 control)" in " ".join(line.words) for line in header):
        header.append(n.Literal(("(use-modules", "(ice-9", "control))")))
    if not (eliminator.has_operators or needed & {*_CALL_CC}):  # a continuation would not come back to a later form
        statements = defined_in_place([part for each in statements for part in separated(each)])
    names = tuple(name for name in result.names if name not in replaced)
    unused = {
        part.name: "_"
        for each in statements
        for part in walk(each)
        if isinstance(part, s.Shift) and part.name[0] == "_"
    }
    originals = unused | source.originals()
    mentioned = {word for line in support for word in mentions(line.words[0])} & host_names()
    for name in names:  # a stand-in is plain text, which a definition of the same name would capture
        if originals.get(name) in mentioned:
            del originals[name]
    whole = restore_names(n.DirectProgram((*header, *support), names, tuple(statements)), originals, source.names)
    assert isinstance(whole, n.Program)
    return whole


def _refuse_tags(source: Source, statements: list[Term]) -> None:
    """Several values are the host's own now, so nothing may still look for them in a list."""
    tags = {"%unpack"} | {name for name in source.program.names if source.variables[name].name == "%values-tag"}
    code = [each.value if isinstance(each, n.Define) else each for each in statements]
    for part in (part for each in code for part in walk(each)):
        if isinstance(part, s.Var) and part.name in tags:
            raise TransformError("direct cannot tell which procedures give several values", part.position)


def _runtime_name(source: Source, statement: Term) -> str | None:
    """The variable that a statement defines, if that is part of the runtime, and so is needed only if it is used."""
    match statement:
        case n.Define(s.Var(unique)) if source.has_runtime and (name := source.variables[unique].name)[0] == "%":
            return unique if name in internal_names() else None
    return None


def _reached(source: Source, program: n.Program, texts: Mapping[str, str]) -> set[str]:
    roots: list[str] = []
    needs: dict[str, list[str]] = {}
    for statement in program.statements:
        if unique := _runtime_name(source, statement):
            needs[unique] = list(free_occurrences(statement))
            needs[source.variables[unique].name] = [unique]
        else:
            roots += free_occurrences(statement)
    # The program's own definitions take the place of any in `texts`.
    return set(reachable(roots, lambda name: needs[name] if name in needs else mentions(texts.get(name, ""))))


class _Unlinking:
    def __init__(self, program: Term, spelling: Mapping[str, str], tagged: bool) -> None:
        self.spelling = spelling
        self.tagged = tagged
        parts = [] if tagged else list(walk(program))
        unpack = [s.Var(unique) for unique, name in spelling.items() if name == "%unpack"]
        calls = [part for part in parts if isinstance(part, s.App) and isinstance(part.function, s.Var)]
        unpacked = use_counts(call.argument for call in calls if call.function in unpack)
        uses = use_counts(parts)
        # A variable that is only unpacked may have held several values, so it gets their list.
        self.lists = {
            part.name for part in parts if isinstance(part, s.Bind) and unpacked[part.name] == uses[part.name] > 0
        }

    def visit(self, term: Term) -> Task[Term]:
        at = term.position
        match term := (yield from map_children(term, self.visit)):
            case s.Var(name) if name in self.spelling:
                return s.Var(self.spelling[name], position=at)
            case s.App(s.Var("%return"), value):
                return value
            case n.HostCall(s.Var(name), (procedure,)) if name in runtime.CONVERSIONS:
                return procedure
            case n.HostCall(s.Var("%call"), (procedure, *arguments)):
                return n.CrossingCall(procedure, tuple(arguments), True, position=at)
            case s.App(s.Var("%unpack"), value) if not self.tagged:
                return value if isinstance(value, s.Var) and value.name in self.lists else _listed(value)
            case s.Bind(name, value, body) if name in self.lists:
                return s.Bind(name, _listed(value), body, position=at)
        return term


def _listed(producer: Term) -> Term:
    return with_values(producer, _AS_LIST, producer.position)


class _Control:
    def __init__(self, source: Source, call_cc: str, delimits: bool) -> None:
        self.fresh = source.names.fresh
        self.call_cc = s.Var(call_cc)
        self.delimits = delimits

    def visit(self, term: Term) -> Task[Term]:
        term = yield from map_children(term, self.visit)
        match term:
            case n.Apply(s.Var() | n.Procedure() as consumer, (n.CrossingCall(_, (producer, last)),)) if (
                last is _AS_LIST
            ):
                return n.CrossingCall(_WITH_VALUES, (producer, consumer), True, position=term.position)
        if not isinstance(term, s.Escape):
            return term
        if not self.delimits:
            return s.App(self.call_cc, n.Procedure((term.name,), term.body), position=term.position)
        # Unlike call/cc, it must stop at a reset: escape k in M = shift c in c (let k = λv. shift _ in c v in M)
        c, v = s.Var(self.fresh("k")), s.Var(self.fresh("v"))
        jump = n.Procedure((v.name,), s.Shift(self.fresh("_"), n.Apply(c, (v,))), True)
        body = n.Procedure((), s.Let(term.name, jump, term.body))
        return s.Shift(c.name, s.MultiApp(_WITH_VALUES, (body, c)), position=term.position)
