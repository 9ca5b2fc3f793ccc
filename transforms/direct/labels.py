"""Which let-bound functions are continuations: join points, and loops."""

from collections.abc import Mapping

from transforms.direct.conventions import Convention, is_named_continuation
from transforms.direct.groups import Group, Groups, Member, tails
from twolevel import syntax as s
from twolevel.term import Term, children
from twolevel.traversal import descend

# A term in tail position; what it is the tail of; and the let-bound function that it is in, if any.
Place = tuple[Term, Term | None, str | None]


def bound_functions(term: Term) -> list[tuple[str, Term]]:
    if isinstance(term, s.LetRec):
        return list(zip(term.names, term.functions, strict=True))
    return [(term.name, term.value)] if isinstance(term, s.Let) and isinstance(term.value, s.Function) else []


class Labels:
    """One is only ever called last, or passed as a continuation, by code that has the answer of its binder."""

    def __init__(self, term: Term, groups: Groups, chosen: Mapping[Group, Convention], refuted: set[str]) -> None:
        self.groups, self.chosen = groups, chosen
        self.passed: dict[str, int] = {}  # how often, as a continuation
        self._homes: dict[str, Term | None] = {}  # None stands for any function in CPS
        self._used: set[str] = set()
        self._needed_by: dict[str | None, list[str]] = {}
        self._refuted = [*refuted, *groups.assigned]
        start: Place = (term, term, None)
        for _ in descend(start, self._visit):
            pass
        for name, home in self._homes.items():
            plain = name in self.passed or (home is None and name in self._used)
            if not (plain or is_named_continuation(name)):
                self._refuted.append(name)
        self.names = set(self._homes)
        while self._refuted:
            self.names.discard(name := self._refuted.pop())
            self._refuted += self._needed_by.pop(name, ())

    def _use(self, name: str, home: Term | None, owner: str | None) -> None:
        if name in self._homes and name != owner:
            self._used.add(name)
        if name in self._homes and home is not None and home is not self._homes[name]:
            self._refuted.append(name)
        self._needed_by.setdefault(owner, []).append(name)

    def _visit(self, place: Place) -> list[Place]:
        term, home, owner = place
        if isinstance(term, s.Var):
            self._refuted.append(term.name)
            return []
        if member := self.groups.member.get(id(term)):
            if not isinstance(term, s.Function):
                return self._call(member, home, owner)
            return [(member.rest, None if member.group in self.chosen else term, None)]
        result: list[Place] = []
        functions = bound_functions(term)
        for name, function in functions:
            member = self.groups.member.get(id(function))
            if member and member.group not in self.chosen and not member.spreads:
                self._homes[name] = home
                result.append((member.rest, home, name))
            else:
                result.append((function, function, None))
        parts, last = children(term), tails(term)
        operands = () if functions else parts[: len(parts) - len(last)]
        return [*result, *[(each, each, None) for each in operands], *[(each, home, owner) for each in last]]

    def _call(self, call: Member, home: Term | None, owner: str | None) -> list[Place]:
        convention = self.chosen.get(call.group)
        places = convention.places(call) if convention else ()
        result: list[Place] = []
        for index, item in enumerate([call.rest, *call.items], -1):
            continues = index in places or (index < 0 and not (convention or call.spreads))
            if continues and isinstance(item, s.Var):
                self._use(item.name, home, owner)
                if index >= 0:
                    self.passed[item.name] = self.passed.get(item.name, 0) + 1
            elif continues and isinstance(item, s.Function) and id(item) in self.groups.member:
                result.append((self.groups.member[id(item)].rest, home, owner))
            else:
                result.append((item, item, None))
        return result
