"""Which functions may reach which calls: the flow analysis of selective CPS, as the inverse needs it.

A free name has a class of its own here, since it is not yet known whether it takes a continuation.
"""

from collections.abc import Mapping

from transforms.analysis.flow import RESULT, Region, Values
from transforms.onepass.scheme.selective import SchemeAnalysis
from twolevel import syntax as s
from twolevel.primitives import PRIMITIVES, Standard
from twolevel.scheme import nodes as n
from twolevel.term import Term
from twolevel.traversal import Task

_MAPPING = ("map", "for-each", "filter", "vector-map", "vector-for-each")
_MARKS_ITS_RESULT = ("%entry",)
_MARKS_ITS_ARGUMENT = ("%export", "%from-cps", "%to-cps")


class CallAnalysis(SchemeAnalysis):
    """The binders of the term must be named apart."""

    def __init__(self, term: Term, host: Mapping[str, bool]) -> None:
        self.host = host  # its procedures, with whether they are first-order
        self.free: dict[str, Values] = {}
        self.direct: list[Values] = []  # they hold a function that cannot be changed
        self.helpers: set[Values] = set()
        self.marked: list[Values] = []  # the output of onepass says that they are in CPS
        self.given_to_primitives = Values()  # of the user's, and what they give
        super().__init__(term)

    def of(self, term: Term) -> Values:
        """The class of a function, or of a call's callee."""
        return self.classes[id(term)].find()

    def leave_alone(self, helpers: Mapping[str, int]) -> None:
        """For the definitions of helpers that were inlined, each with its number of curried levels."""
        for name in helpers.keys() & self.variables.keys():
            values = self.variables[name]
            for _ in range(helpers[name]):
                self.helpers.add(values.find())
                values = values[RESULT]
        self.direct += self.helpers

    def finish(self) -> None:
        super().finish()
        self.direct += [self.flow.unknown, self.primitives, *map(self.named, self.captured)]

    def named(self, name: str) -> Values:
        if name in self.variables or name not in self.host:
            return self.variables.get(name) or self.free.setdefault(name, Values())
        if not self.host[name]:
            return self.flow.unknown
        self.direct.append(procedure := Values())
        self.gather(procedure, 0, procedure[RESULT])
        return procedure

    def compound(self, term: Term, region: Region) -> Task[Values]:
        flow = self.flow
        match term:
            case s.Builtin(name) if name not in ("callcc", "throw"):
                self.direct.append(primitive := Values())
                flow.merge(primitive[RESULT], flow.primitive(PRIMITIVES[name], [primitive[0]]))
                return primitive
            case s.CallCC(function):
                return self.joined([flow.unknown, (yield self.visit(function, region))])
            case s.Prim(operator, operands) if not isinstance(operator, Standard):
                self.given_to_primitives = self.joined(
                    [self.given_to_primitives, *(yield from self.all(operands, region))]
                )
                return self.given_to_primitives
            case s.Bind(name, value, body):
                term = s.Let(name, value, body)
            case n.Program(_, _, statements):
                yield from self.all(statements, region)
                return Values()
            case n.HostCall(s.Var(name), (argument,)) if name in (*_MARKS_ITS_RESULT, *_MARKS_ITS_ARGUMENT):
                given: Values = yield self.visit(argument, region)
                self.marked.append(result := Values() if name in _MARKS_ITS_RESULT else given)
                return Values() if name == "%export" else result
            case n.CrossingCall(s.Var(name), arguments):
                flow.causes(region, flow.any_effect, term)
                parts = yield from self.all(arguments, region)
                if name not in _MAPPING or not parts:
                    return self.joined([flow.unknown, *parts])
                self.direct.append(parts[0])
                for index, items in enumerate(parts[1:]):
                    flow.merge(parts[0][index], items)
                return parts[-1] if name == "filter" else parts[0][RESULT]
            case n.HostCall(s.Var(name), arguments, writes) if name[0] == "%":
                raises = name in ("%raise", "%error", "%violation")
                term = n.HostCall(s.Var("display" if raises else "list"), arguments, writes)
        return (yield from super().compound(term, region))
