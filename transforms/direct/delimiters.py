"""What follows from the check: which labels are join points, and whether resets are needed."""

from collections import defaultdict

from transforms.analysis.flow import Values
from transforms.direct.checking import Check
from transforms.direct.reading import Group
from transforms.direct.scopes import Scope
from twolevel import syntax as s


class Delimiters:
    def __init__(self, check: Check) -> None:
        self.check = check
        self.reading = reading = check.reading
        self.scopes = scopes = check.trial.scopes
        for scope in scopes:  # the check has made more of them frames
            scope.frame = scope.parent.frame if scope.parent and not scope.is_frame else scope
        returns = [(scope, k.scope) for scope in scopes for k, _ in scope.returns if k not in check.lost]
        self.returns = [(scope, binder) for scope, binder in returns if scope.frame is binder.frame]
        self.jumps = [(scope, binder) for scope, binder in returns if scope.frame is not binder.frame]
        bodies = [scope for scope in scopes if scope.function and scope.function.group in reading.chosen]
        self.shifts = sum(scope in check.dropped or scope.is_delimiter for scope in bodies)
        calling = {scope.frame for scope in scopes for call in scope.calls if call.group in reading.chosen}
        self.calling = [frame for frame in calling if frame.is_delimiter]
        self.has_inner = any(frame.parent for frame in self.calling)  # that is no statement

    def joins(self) -> set[str]:
        """The labels in which every path of their scope ends. If one went past, that would need a jump."""
        reach = {scope: scope.depth for scope in self.scopes}  # the outermost continuation that it returns to
        for scope, binder in self.returns:
            reach[scope] = min(reach[scope], binder.depth)
        for scope in reversed(self.scopes):
            if scope.parent and not scope.is_frame:
                reach[scope.parent] = min(reach[scope.parent], reach[scope])
        groups = self.check.roles.groups
        found = set()
        for name in self.reading.labels.intersection(groups.let_bound):
            scope = self.check.trial.continuations[name].scope
            value = groups.let_bound[name]
            # Outside CPS, a function that is used once is more likely the user's own.
            stays = scope.frame.is_delimiter and (scope in self.check.dropped or groups.uses[name] < 2)
            fits = self.reading.literal(value, self.check.roles.shape(groups.analysis.of(value)))
            if reach[scope] == scope.depth and fits and not stays:
                found.add(name)
        return found

    def are_needed(self) -> bool:
        """Whether resets must be written: for a shift, for unknown code's, or for a jump that may leave a delimiter."""
        meets_unknown = self.check.roles.unknown and not self.check.roles.origin.is_scheme
        if self.shifts or (self.has_inner and meets_unknown):
            return True
        return (self.has_inner or len(self.calling) > 1) and not self._jumps_stay_inside()

    def _jumps_stay_inside(self) -> bool:
        """That is so if the functions that hold a continuation are never returned or stored."""
        analysis = self.check.roles.groups.analysis
        uses: dict[Values, list[tuple[Scope, Scope]]] = defaultdict(list)  # with where the function is bound
        escaping = set()
        for scope in self.scopes:
            for term, taker in scope.values:
                if isinstance(term, s.Function):
                    values, binder = analysis.of(term), scope
                elif isinstance(term, s.Var) and term.name in self.check.trial.binders:
                    values, binder = analysis.named(term.name).find(), self.check.trial.binders[term.name]
                else:
                    continue
                uses[values].append((scope, binder))
                if taker is None or (isinstance(taker, Group) and taker not in self.reading.chosen):
                    escaping.add(values)
        waiting = list(self.jumps)
        reached: dict[Scope, int] = {}  # the depth out to which the frames around each have been looked at
        while waiting:
            frame, binder = (scope.frame for scope in waiting.pop())
            while frame is not binder and reached.get(frame, frame.depth) > binder.depth:
                if frame.is_delimiter or not (frame.function and frame.parent):
                    return False
                if frame.function.group.values in escaping:
                    return False
                waiting += uses.pop(frame.function.group.values, ())
                reached[frame] = binder.depth
                frame = frame.parent.frame
        return True
