"""The inverse of a program that `onepass` wrote, with its runtime.

The runtime gives way to the host's own control, which keeps the meaning only if nothing that reaches it is left in CPS.
So here the check allows no shift, and no call in CPS for its result.
"""

from collections.abc import Iterator

from transforms.analysis.tails import leaves, never_returns
from transforms.analysis.variables import use_counts
from transforms.direct.dialects import Scheme
from transforms.direct.evidence import Origin
from transforms.direct.groups import AnyCall
from transforms.direct.scheme import runtime
from transforms.direct.scheme.finishing import finished
from transforms.direct.scheme.source import Source
from transforms.direct.search import Search
from transforms.onepass.selective.cloning import Clones
from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.term import Term, walk


class Generated:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.replaced: dict[str, str] = {}  # the variables that have a stand-in, or that only such a one needs
        self.hidden: list[n.Procedure] = []  # their values
        for statement in source.program.statements:
            match statement:
                case n.Define(s.Var(unique), n.Procedure() as function):
                    if (name := source.variables[unique].name) in runtime.UNNEEDED or runtime.is_procedure(name):
                        self.replaced[unique] = name
                        self.hidden.append(function)
        self.groups = source.groups(source.analysis(), last=False, hidden=self.hidden)

    def reading(self) -> Search:
        """What a stand-in calls or belongs to must be in CPS, and so must what the host calls."""
        analysis = self.groups.analysis
        known = [*analysis.marked, *[analysis.free[name] for name in runtime.CALLED_IN_CPS if name in analysis.free]]
        known += [analysis.of(part) for function in self.hidden for part in _in_cps(function)]
        return Search(self.groups, Origin(is_scheme=True, is_generated=True), filter(None, map(self.groups.of, known)))

    def may_mix_styles(self, parameter: str) -> bool:
        group = self.groups.of(self.groups.analysis.named(parameter))
        return group is not None and bool(group.functions) and not self.groups.may_be_continuation(parameter)


def inverse_of_generated(source: Source) -> n.Program:
    generated = Generated(source)
    try:
        eliminator = generated.reading().delimiters.rewritten(Scheme(source.names, True))
        program: Term = source.over(eliminator.results)
    except TransformError:
        # Selective CPS tells apart the uses of a function that it then writes once, so direct code may seem to meet
        # code in CPS. The same copies tell them apart again.
        fixed = frozenset({*generated.replaced, *generated.groups.assigned})
        clones = Clones(source.program, generated.may_mix_styles, source.names, fixed)
        separated = clones.separated(source.program)
        source.take(separated, clones.renamings | clones.originals)
        eliminator = Generated(source).reading().delimiters.rewritten(Scheme(source.names, True))
        program = clones.merged(source.over(eliminator.results))
    return finished(source, program, eliminator, generated.replaced)


def _in_cps(definition: n.Procedure) -> Iterator[Term]:
    """Its procedures that take a continuation, and its calls that pass one. The rules suit the runtime's code only."""
    parts = list(walk(definition))
    calls = [part for part in parts if isinstance(part, AnyCall) and part.arguments]
    places = [call.arguments[0] for call in calls] + [call.function for call in calls if isinstance(call, s.App)]
    data = use_counts(parts) - use_counts(places)
    continuations: set[str] = set()
    literals: set[int] = set()  # the lambdas that are continuations themselves
    for part in parts:
        match part:
            case s.Let(name, n.Procedure((_,), _, False) as join) if name not in data:
                continuations.add(name)
                literals.add(id(join))
            case s.App(s.Var(name)) if name in continuations:
                pass
            case s.App() | s.MultiApp() | n.Apply():
                match part.arguments[:1]:
                    case [n.Procedure((_,), _, False) as literal]:
                        literals.add(id(literal))
                        yield part
                    case [s.Var(name)] if name in continuations:
                        yield part
            case n.Procedure((name, *others), body, variadic) if id(part) not in literals and (others or not variadic):
                if name not in data and all(isinstance(end, AnyCall) or never_returns(end) for end in leaves(body)):
                    continuations.add(name)
                    yield part
