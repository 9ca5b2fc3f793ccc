"""What the check says of the result: which labels are join points, and whether resets are needed."""

from collections import defaultdict

from transforms.analysis.flow import Values
from transforms.direct.checking import Check, FunctionUse, Scope


class Delimiters:
    """A *frame* is a scope with an answer of its own: a delimiter, or the body of a function in CPS."""

    def __init__(self, check: Check) -> None:
        self.check = check
        self.frames: dict[Scope, Scope] = {}
        for scope in check.scopes:
            self.frames[scope] = self.frames[scope.parent] if scope.parent and not scope.has_own_answer else scope
        live = [each for each in dict.fromkeys(check.continuations.values()) if not each.is_lost]
        self.drops = [each.dropped for each in check.scopes if each.dropped and each.group and not each.is_delimiter]
        self.composes = [
            use for name, use in check.composed.items() if check.continuations[name].scope.group in check.chosen
        ]
        uses = [(scope, continuation.scope, use) for continuation in live for scope, use in continuation.uses]
        self.jumps = [each for each in uses if self.frames[each[0]] is not self.frames[each[1]]]
        calls = [(self.frames[scope], call.term) for group in check.chosen for call, scope in check.calls[group]]
        self.calling = {frame: call for frame, call in reversed(calls) if frame.is_delimiter}

        # For each scope, the depth of the outermost continuation of its frame that it returns to.
        self._reach = {scope: scope.depth for scope in check.scopes}
        for scope, binder, _ in uses:
            if self.frames[scope] is self.frames[binder]:
                self._reach[scope] = min(self._reach[scope], binder.depth)
        for scope in reversed(check.scopes):
            if scope.parent and not scope.has_own_answer:
                self._reach[scope.parent] = min(self._reach[scope.parent], self._reach[scope])

    def is_join(self, label: str) -> bool:
        """Whether every path in the label's scope ends in it. If one went past it, that would need a jump."""
        scope = self.check.continuations[label].scope
        frame = self.frames[scope]
        if frame.is_delimiter and scope.dropped:
            return False
        return self._reach[scope] == scope.depth

    def are_needed(self) -> bool:
        """Whether resets must be written: for a shift, for unknown code's, or for a jump that may leave a delimiter."""
        inner = self.calling.keys() - self.check.statements
        meets_unknown = self.check.roles.unknown and not self.check.roles.origin.is_scheme
        if self.drops or self.composes or (inner and meets_unknown):
            return True
        return (bool(inner) or len(self.calling) > 1) and not self._jumps_stay_inside()

    def _jumps_stay_inside(self) -> bool:
        """That is so if the functions that hold a continuation are never returned or stored."""
        uses: dict[Values, list[FunctionUse]] = defaultdict(list)
        for use in self.check.function_uses:
            uses[use.values.find()].append(use)
        waiting = [(scope, binder) for scope, binder, _ in self.jumps]
        reached: dict[Scope, int] = {}  # the depth out to which the frames around each have been looked at
        while waiting:
            frame, binder = (self.frames[scope] for scope in waiting.pop())
            while frame is not binder and reached.get(frame, frame.depth) > binder.depth:
                if frame.is_delimiter or frame.group is None or frame.parent is None:
                    return False
                for use in uses.pop(frame.group.values, ()):
                    if not (use.is_bound or use.receiver in self.check.chosen):
                        return False
                    waiting.append((use.scope, use.binder))
                reached[frame] = binder.depth
                frame = self.frames[frame.parent]
        return True
