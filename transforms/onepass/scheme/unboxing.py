"""A linked Scheme program with no control, without what the linker added for CPS.

The linker boxes procedures that the host may call, packs several values into one, and wraps a host's procedure that
is used as a value. If nothing will be in CPS, the host's own procedures and values do as well, and cost nothing.
"""

from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.scheme.prelude import host_definitions, mentions
from twolevel.scope.binding import free_variables, names_for, renamed
from twolevel.scope.rewriting import Rewriter
from twolevel.term import Term, walk

_VALUES = ("%values", "%unpack", "%values-tag")
_CALLS_IN_CPS = ("%from-cps", "%to-cps", "%ready", "%restart")
_WITH_VALUES = s.Var("call-with-values")


def called_by_host_code(program: n.Program) -> frozenset[str]:
    """The runtime's names that the header defines or uses."""
    return frozenset(name for text in program.header for name in mentions(" ".join(text.words)) if name[0] == "%")


def is_boxed(program: n.Program) -> bool:
    return "%entry" in called_by_host_code(program)


def has_no_control(program: n.Program) -> bool:
    """Whether nothing in the program, or outside it, can want a continuation."""
    if "%within" in program.names or not called_by_host_code(program).isdisjoint(_CALLS_IN_CPS):
        return False  # a wind holds its body's values in a variable, so they must stay packed
    of_the_host: set[str] = set()
    for part in walk(program):
        match part:
            case s.Escape() | s.Shift() | s.Reset():
                return False
            case s.App(s.Var("%unpack"), s.Var()):  # the variable may hold several values
                return False
            case n.HostCall(s.Var("apply"), (s.Var(name), _)) | n.HostCall(s.Var(name)):
                of_the_host.add(name)
    # Unless procedures are boxed, a free name that is not called as the host's may be in CPS.
    return is_boxed(program) or free_variables(program) <= {"apply", *of_the_host}


def unboxed(program: n.Program) -> n.Program:
    """The program must have no control."""
    wrappers = dict(filter(None, map(_wrapped_procedure, program.statements)))
    if not (wrappers or is_boxed(program) or "%values-tag" in program.names):
        return program
    result = _Unboxer(program, wrappers).rewrite(program)
    assert isinstance(result, n.Program)
    return without_unused(result, {*wrappers, *_VALUES})


def _wrapped_procedure(statement: Term) -> tuple[str, str] | None:
    """The name that it defines and the host's procedure, if it is one of the linker's wrappers."""
    match statement:
        case n.Define(s.Var("%values")):
            return "%values", "values"
        case n.Define(s.Var(name), n.Procedure(_, body) | n.HostCall(s.Var("%export"), (n.Procedure(_, body),))):
            match body:
                case n.HostCall(s.Var("apply"), (s.Var(procedure), _)):
                    return name, procedure
                case n.Apply(s.Var("%values"), (s.Var(),)):
                    return name, "values"
    return None


class _Unboxer(Rewriter[str, bool]):
    """Its context says whether a term is, itself, the value or the variable of a definition."""

    def __init__(self, program: n.Program, wrappers: dict[str, str]) -> None:
        super().__init__()
        self.wrappers = wrappers
        self.names = names_for(program)
        self.as_list = n.Procedure(("items",), s.Var("items"), True)
        self.introduced = {*wrappers.values(), _WITH_VALUES.name}

    def bind(self, name: str, binder: Term, context: bool) -> tuple[str, str]:
        new = self.names.fresh(name) if name in self.introduced else name
        return new, new

    def inside(self, term: Term, field: str, context: bool) -> bool:
        return isinstance(term, n.Define)

    def variable(self, term: s.Var, context: bool) -> Term:
        # A definition would look the procedure up at once, and only one of the hosts may have it.
        if term.name in self.wrappers and not context and len(self.scope.meanings[term.name]) == 1:
            return renamed(term, self.wrappers[term.name])
        return renamed(term, self.scope.get(term.name))

    def leave(self, term: Term, context: bool) -> Term:
        at = term.position
        match term:
            case n.HostCall(s.Var("%export" | "%entry"), (procedure,)):
                return procedure
            case n.HostCall(s.Var("%call"), (procedure, *arguments)):
                return n.CrossingCall(procedure, tuple(arguments), True, position=at)
            case s.App(s.Var("%unpack"), producer):
                return n.CrossingCall(_WITH_VALUES, (n.Procedure((), producer), self.as_list), True, position=at)
            case n.Apply(s.Var() | n.Procedure() as consumer, (n.CrossingCall(_, (producer, receiver)),)) if (
                receiver is self.as_list
            ):
                return n.CrossingCall(_WITH_VALUES, (producer, consumer), True, position=at)
        return term


def without_unused(program: n.Program, removable: set[str]) -> n.Program:
    """Of the header's definitions and the `removable` ones, keep those that the rest reaches."""
    defining = {text: name.partition("@")[0] for name, text in host_definitions().items()}
    needs = {defining[line.words[0]]: mentions(line.words[0]) for line in program.header if line.words[0] in defining}
    waiting: list[str] = []
    for statement in program.statements:
        used = [part.name for part in walk(statement) if isinstance(part, s.Var)]
        if isinstance(statement, n.Define) and used[0] in removable:
            needs[used[0]] = used
        else:
            waiting += used
    while waiting:
        waiting += needs.pop(waiting.pop(), ())
    unused = needs.keys()
    header = [line for line in program.header if defining.get(line.words[0]) not in unused]
    statements = [each for each in program.statements if _defined_name(each) not in unused]
    names = [name for name in program.names if name not in unused]
    return n.Program(tuple(header), tuple(names), tuple(statements), position=program.position)


def _defined_name(statement: Term) -> str | None:
    return (
        statement.variable.name if isinstance(statement, n.Define) and isinstance(statement.variable, s.Var) else None
    )
