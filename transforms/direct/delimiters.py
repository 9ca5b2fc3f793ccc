"""What follows from the check: which labels are join points, and whether resets are needed."""

from collections import defaultdict
from collections.abc import Iterator

from transforms.analysis.flow import Values
from transforms.direct.checking import Check
from transforms.direct.dialects import Notation
from transforms.direct.elimination import Eliminator
from transforms.direct.faults import OPERATOR_LEFT, Fault, refuse
from transforms.direct.reading import Group
from transforms.direct.scopes import Scope
from twolevel import syntax as s


class Delimiters:
    def __init__(self, check: Check) -> None:
        self.check = check
        self.reading = reading = check.reading
        self.record = check.record
        self.scopes = scopes = check.scopes
        for scope in scopes:  # the check has made more of them frames
            scope.frame = scope.parent.frame if scope.parent and not scope.is_frame else scope
        returns = [(scope, k.scope) for scope, k, _ in self.record.returns() if k not in check.lost]
        self.returns = [(scope, binder) for scope, binder in returns if scope.frame is binder.frame]
        self.jumps = [(scope, binder) for scope, binder in returns if scope.frame is not binder.frame]
        bodies = [
            scope.function for scope in scopes if scope.function and (scope in check.dropped or scope.is_delimiter)
        ]
        self.shifting = [function for function in bodies if function.group in reading.chosen]
        calls = [scope for scope, call in self.record.calls if call.group in reading.chosen]
        # Control passes through the delimiters that call in CPS, and those that are jumped into.
        passed = calls + [binder for _, binder in self.jumps]
        self.delimiters = len({scope.frame for scope in passed if scope.frame.is_delimiter})
        self.has_inner = any(scope.is_operand for scope in passed)

    def rewritten(self, dialect: Notation) -> Eliminator:
        """The second run of the equations."""
        reading = self.reading
        reading.joins = set(self._joins())
        reading.writes_resets = self._are_needed()
        operators = self.record.operators
        has_jumps = self.jumps or any(convention.fails for convention in reading.chosen.values())
        # Shift and reset go up one level, past the new ones. Other operators would capture those.
        others = [each for each in operators if dialect.is_scheme or not isinstance(each, s.Shift | s.Reset)]
        if operators and (reading.writes_resets or has_jumps or (reading.is_throughout and not others)):
            refuse((Fault(each, OPERATOR_LEFT) for each in others), dialect.is_scheme)
            reading.writes_resets = True
        return Eliminator(reading, dialect)

    def _joins(self) -> Iterator[str]:
        """Every path in the label's scope must end in it. If one went past, that would need a jump."""
        reach = {scope: scope.depth for scope in self.scopes}  # the outermost continuation that it returns to
        for scope, binder in self.returns:
            reach[scope] = min(reach[scope], binder.depth)
        for scope in reversed(self.scopes):
            if scope.parent and not scope.is_frame:
                reach[scope.parent] = min(reach[scope.parent], reach[scope])
        for name in self.reading.joins & self.reading.labels:
            label = self.record.continuations[name]
            # Outside CPS, a function that is used once is more likely the user's own.
            stays = label.scope.frame.is_delimiter and (label.scope in self.check.dropped or len(label.uses) < 2)
            if reach[label.scope] == label.scope.depth and not stays:
                yield name

    def _are_needed(self) -> bool:
        """Whether resets must be written: for a shift, for unknown code's, or for a jump that may leave a delimiter."""
        if self.shifting or (self.has_inner and self.reading.is_open):
            return True
        return bool(self.jumps) and (self.has_inner or self.delimiters > 1) and not self._jumps_stay_inside()

    def _jumps_stay_inside(self) -> bool:
        """That is so if the functions that hold a continuation are never returned or stored."""
        analysis = self.reading.analysis()
        uses: dict[Values, list[tuple[Scope, Scope]]] = defaultdict(list)  # with where the function is bound
        escaping = set()
        for scope, term, taker in self.record.values:
            values = analysis.named(term.name).find() if isinstance(term, s.Var) else analysis.of(term)
            if binder := self.record.binders.get(term.name) if isinstance(term, s.Var) else scope:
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
                if (values := analysis.of(frame.function.first)) in escaping:
                    return False
                waiting += uses.pop(values, ())
                reached[frame] = binder.depth
                frame = frame.parent.frame
        return True
