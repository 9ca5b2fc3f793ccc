"""The search for a reading of a term that may mix the two styles, with the continuation last or first."""

from collections.abc import Callable, Iterable

from transforms.direct.checking import Check
from transforms.direct.delimiters import Delimiters
from transforms.direct.doubts import Doubts
from transforms.direct.elimination import Eliminator
from transforms.direct.evidence import Origin
from transforms.direct.faults import Fault, refuse
from transforms.direct.groups import Groups
from transforms.direct.mistakes import faults_with_unknown_code, wrong_calls
from transforms.direct.reading import Group
from transforms.direct.roles import Roles
from transforms.onepass.options import Placement
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.term import Term, walk


class Search:
    """It raises `TransformError` if what must be in CPS is not. `known` has groups that must be."""

    def __init__(self, groups: Groups, origin: Origin, known: Iterable[Group] = ()) -> None:
        self.groups = groups
        self.is_scheme = origin.is_scheme
        self.roles = Roles(groups, origin, known)
        self.wrong = wrong = wrong_calls(self.roles)
        if faults := list(faults_with_unknown_code(self.roles)):
            self.refuse([*wrong.values(), *faults])  # a wrong call is the likelier cause
        self.reading = self.roles.reading()
        self.check = Check(Eliminator(self.reading), Doubts(self.roles, self.reading, wrong))
        self.chosen = self.reading.chosen
        self.refuse(fault for group, fault in self.check.faults.items() if group in self.roles.required)
        if not self.chosen:  # a wrong call costs only its own function, unless that leaves nothing to do
            self.refuse(fault for fault in wrong.values() if not self.is_scheme or self._is_run_at_once(fault.term))
        self.delimiters = Delimiters(self.check)

    def refuse(self, faults: Iterable[Fault]) -> None:
        refuse(faults, self.is_scheme)

    def _is_run_at_once(self, term: Term) -> bool:
        """Whether it is outside every definition of a Scheme program."""
        statements = [each for each in self.groups.statements if not isinstance(each, n.Define)]
        return any(part is term for statement in statements for part in walk(statement))

    def evidence(self) -> tuple[int, int]:
        """How many groups are plainly in CPS, and how many are in all."""
        with_functions = [group for group in self.chosen if group.functions or group in self.roles.required]
        plainly = sum(map(self.roles.is_plainly_cps, with_functions))
        is_alone = len(with_functions) == 1 and not (self.is_scheme or self.roles.plain.last or self.roles.required)
        if is_alone and not self.roles.survey[with_functions[0]].is_evident:
            plainly = 0  # it more likely takes a function first
        return plainly, len(self.chosen)

    def calls_unknown_code(self) -> bool:
        """And each such call passes a continuation, and is outside every direct function."""
        is_inside = self.delimiters.has_inner
        return bool(self.roles.unknown) and not is_inside and all(group in self.chosen for group in self.roles.unknown)


def best_search(place: Placement | None, read: Callable[[bool], Search]) -> Search:
    """`read` is told whether the continuation is last. First needs evidence, since many functions take a function."""
    if place:
        return read(place == "last")
    try:
        last = read(True)
    except TransformError as error:
        first = _attempt(read)
        if first and first.evidence()[0] and len(first.chosen) > len(first.delimiters.shifting):
            return first
        raise error from None
    is_regular = last.chosen and all(last.roles.survey[group].is_regular for group in last.chosen)
    first = None if is_regular and last.roles.is_throughout else _attempt(read)
    if first and first.evidence()[0] and first.evidence() > last.evidence():
        return first
    return first if first and first.calls_unknown_code() and not last.chosen else last


def _attempt(read: Callable[[bool], Search]) -> Search | None:
    try:
        return read(False)
    except TransformError:
        return None
