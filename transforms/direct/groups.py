"""Which functions may meet which calls. They form a group, and must all take their continuation in one way.

Curried levels that always come together count as one, so `λx. λy. λk. M` has three parameters, like `λ(x, y, k). M`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from transforms.flow import Region, Values
from transforms.onepass.scheme.selective import SchemeAnalysis
from transforms.onepass.selective.analysis import RESULT
from twolevel import syntax as s
from twolevel.primitives import PRIMITIVES
from twolevel.scheme import nodes as n
from twolevel.term import Term, children
from twolevel.traversal import Task, descend

AnyCall = s.App | s.MultiApp | n.Apply
_MAPPING = ("map", "for-each", "filter", "vector-map", "vector-for-each")
_MARKS_ITS_RESULT, _MARKS_ITS_ARGUMENT = ("%entry",), ("%export", "%from-cps", "%to-cps")


class Meetings(SchemeAnalysis):
    """The analysis of selective CPS, in which a free name has a class of its own, for its uses to settle."""

    def __init__(self, term: Term, host: Mapping[str, bool]) -> None:
        self.host = host  # its procedures, with whether they are first-order
        self.free: dict[str, Values] = {}
        self.direct: list[Values] = []  # they hold a function that cannot be changed
        self.marked: list[Values] = []  # the output of onepass says that they are in CPS
        super().__init__(term)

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
                term = n.HostCall(s.Var("display" if name in ("%raise", "%error") else "list"), arguments, writes)
        return (yield from super().compound(term, region))


class Member(NamedTuple):
    """A function, with its parameters and its body; or a call, with its arguments and its callee."""

    term: Term
    group: "Group"
    shape: tuple[int, ...]  # how many items each level has
    items: tuple[Any, ...]
    rest: Term
    spreads: bool  # its last item is a list of further ones

    def values(self, index: int) -> Values:
        """The class of one item."""
        level = self.group.values
        for width in self.shape:
            if index < width:
                break
            level, index = level[RESULT], index - width
        return level[index].find()


@dataclass(eq=False)
class Group:
    values: Values
    functions: list[Member] = field(default_factory=list)
    calls: list[Member] = field(default_factory=list)

    @property
    def members(self) -> list[Member]:
        return [*self.functions, *self.calls]


def tails(term: Term) -> tuple[Term, ...]:
    """The children in tail position, which are always the last ones."""
    if isinstance(term, s.If | s.Case | s.Switch | s.Sequence | s.Let):
        return children(term)[1:]
    return (term.body,) if isinstance(term, s.LetRec) else ()


def leaves(term: Term) -> Iterator[Term]:
    """Where the term's value may come from."""
    return (part for part in descend(term, tails) if not tails(part))


class Groups:
    """The binders of the term must be named apart. What is `hidden` counts for the flow of values alone."""

    def __init__(self, term: Term, meetings: Meetings, curried: bool, hidden: Sequence[Term], whole: Term | None):
        self.meetings = meetings
        self.hidden = set(map(id, hidden))
        self.parts = list(descend(term, lambda part: () if id(part) in self.hidden else children(part)))
        self.captured: set[str] = set()  # continuations that have become ordinary functions
        self.by_class: dict[Values, Group] = {}
        self.member: dict[int, Member] = {}
        nodes: list[Any] = [part for part in self.parts if isinstance(part, s.Function | AnyCall)]
        joining = self._joining(nodes, whole) if curried else set()
        inner: set[int] = set()
        for part in nodes:
            if id(part) not in inner:
                levels = self._levels(part, joining)
                inner.update(map(id, levels[1:]))
                self._add(levels)
        targets = [part.variable for part in self.parts if isinstance(part, n.Assign)]
        self.assigned = {part.name for part in self.parts if isinstance(part, s.Assign)}
        self.assigned |= {part.name for part in targets if isinstance(part, s.Var)}

    def of(self, term: Term) -> Values:
        return self.meetings.classes[id(term)].find()

    def _joining(self, nodes: list[Any], whole: Term | None) -> set[Values]:
        """The classes whose result is always a function that is made, and is called, at once."""
        count: dict[Values, int] = {}
        pairs: dict[tuple[Values, Values], int] = {}
        for part in nodes:
            own = self.of(part)
            count[own] = count.get(own, 0) + 1
            if isinstance(part, s.Function) and isinstance(part.body, s.Function) and part is not whole:
                pair = own, self.of(part.body)
            elif isinstance(part, s.Call) and isinstance(part.function, s.Call):
                pair = self.of(part.function), own
            else:
                continue
            pairs[pair] = pairs.get(pair, 0) + 1
        fixed = set(map(Values.find, self.meetings.direct))
        return {
            first
            for (first, second), number in pairs.items()
            if count[first] == number == count[second] and first not in fixed and second not in fixed
        }

    def _levels(self, part: Any, joining: set[Values]) -> list[Any]:
        """From the outermost node inward."""
        levels = [part]
        if isinstance(part, s.Function):
            while self.of(levels[-1]) in joining:
                levels.append(levels[-1].body)
        else:
            while isinstance(callee := levels[-1].function, s.Call) and self.of(callee) in joining:
                levels.append(callee)
        return levels

    def _add(self, levels: list[Any]) -> None:
        whole, last = levels[0], levels[-1]
        is_function = isinstance(whole, s.Function)
        values = self.of(whole if is_function else last)
        group = self.by_class.get(values) or self.by_class.setdefault(values, Group(values))
        rows = [each.parameters for each in levels] if is_function else [each.arguments for each in levels[::-1]]
        spreads = isinstance(whole, n.Apply) or (isinstance(whole, n.Procedure) and whole.variadic)
        items = tuple(item for row in rows for item in row)
        member = Member(
            whole, group, tuple(map(len, rows)), items, last.body if is_function else last.function, spreads
        )
        self.member[id(whole)] = member
        (group.functions if is_function else group.calls).append(member)
