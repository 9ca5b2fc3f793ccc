"""The one flow analysis: which code may capture a continuation, escape or perform.

Values that may meet are merged into one class, part by part, as in Steensgaard's analysis. Effects are bits that
travel along dependencies between regions of code and classes of functions. Each language only states its rules.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from typing import TypeVar

from twolevel.primitives import INJECTION, OPERATION_EXIT, REST, Standard
from twolevel.values import ERROR, FAILURES, RAISE

Key = TypeVar("Key")

RESULT = "result"  # the part of a function, or of an operation, that is what it gives
EVERYTHING = -1
FOREIGN = "\ud800foreign"  # stands for every operation and level that only code outside the program knows
MAX_BITS = 40  # a region's effects change once for each bit at most, so this keeps the analysis linear


class Region:
    """Code, or a class of functions. `cause` is the first reason that it had an effect, and where that came from."""

    __slots__ = ("cause", "effects")

    def __init__(self) -> None:
        self.effects = 0
        self.cause: tuple[object, Region | None] | None = None

    def reasons(self) -> Iterator[object]:
        region: Region | None = self
        while region and region.cause:
            reason, region = region.cause
            if reason is not None:
                yield reason


class Values(Region):
    """A class. Its parts are those of data, and of functions' calls. An open one is its own parts."""

    __slots__ = ("is_open", "link", "parts")

    def __init__(self, is_open: bool = False) -> None:
        super().__init__()
        self.is_open = is_open
        self.link: Values | None = None
        self.parts: dict[Hashable, Values] = {}

    def find(self) -> "Values":
        root = self
        at = self
        while root.link:
            root = root.link
        while at.link:
            at.link, at = root, at.link
        return root

    def inside(self) -> list["Values"]:
        """The classes of its parts."""
        return [part.find() for part in self.find().parts.values()]

    def __getitem__(self, key: Hashable) -> "Values":
        root = self.find()
        if root.is_open:
            return root
        if key not in root.parts:
            root.parts[key] = Values()
        return root.parts[key]


def _part(whole: Values, name: str) -> Values:
    return whole if name == REST else whole[name]


def _bits(keys: Iterable[Key], first: int) -> dict[Key, int]:
    return {key: 1 << (first + min(index, MAX_BITS)) for index, key in enumerate(keys)}


class Flow:
    """Each level and each operation has a bit. Past `MAX_BITS` of either, the rest share one."""

    def __init__(self, levels: Iterable[int] = (), operations: Iterable[str] = ()) -> None:
        self.levels = _bits(sorted({1, *levels}), 0)
        self.any_level = max(self.levels.values()) * 2 - 1
        self.operations = _bits(dict.fromkeys(operations), self.any_level.bit_length())
        self.any_effect = self.any_level | self.bits_of(self.operations)
        self.failure = self.operations.get(ERROR, 0)
        self._shared_level = 1 << MAX_BITS
        self._shared_operation = 1 << (self.any_level.bit_length() + MAX_BITS)
        self.unknown = Values(is_open=True)
        self.answers = Values()  # of every reset
        self.signatures = Values()  # its parts are what each operation takes and gives
        self._causes: list[tuple[Region, int, object]] = []
        self._dependencies: list[tuple[Region, Region, int, object]] = []

    def bits_of(self, operations: Iterable[str]) -> int:
        return sum({self.operations[name] for name in operations})

    def past_reset(self, level: int) -> int:
        """The effects that a reset does not end. A shared bit may stand for a higher level, so it passes."""
        return ~(self.levels[level] * 2 - 1) | (self._shared_level & self.any_level)

    def past_handler(self, operations: Iterable[str]) -> int:
        """The effects that a handler does not end. A shared bit may stand for another operation, so it passes."""
        return ~self.bits_of(operations) | self._shared_operation

    def merge(self, left: Values, right: Values) -> Values:
        pairs = [(left, right)]
        while pairs:
            a, b = pairs.pop()
            if (a := a.find()) is (b := b.find()):
                continue
            if a.is_open or (not b.is_open and len(a.parts) > len(b.parts)):
                a, b = b, a
            a.link = b
            for key, part in a.parts.items():
                pairs.append((part, b if b.is_open else b.parts.setdefault(key, part)))
            a.parts = {}
        return left

    def primitive(self, operator: Standard, operands: list[Values]) -> Values:
        """The result of a standard primitive, from the parts of data that it declares."""
        result = Values()
        if isinstance(operator.attempts, Standard):
            result.parts = {"payload": self.primitive(operator.attempts, operands)}
        if operator is OPERATION_EXIT:
            self.merge(result["snd"]["fst"], operands[1])
        if operator.adapts:  # any argument may then reach any parameter
            for each in (result, *operands):
                self.merge(each, self.unknown)
        if operator is INJECTION:
            return operands[0]
        if operator.selects:
            return _part(operands[0], operator.selects)
        if operator.stores:
            self.merge(operands[0][operator.stores], operands[1])
        for name, operand in zip(operator.builds, operands, strict=False):
            self.merge(_part(result, name), operand)
        return result

    def perform(self, region: Region, operation: str, argument: Values, reason: object, may_pause: bool) -> Values:
        """Its result. If it pauses, Python gets its argument, and answers it or makes it fail."""
        self.causes(region, self.operations[operation] | self.failure_of(operation, may_pause), reason)
        result = self.signatures[ERROR if operation == RAISE else operation, RESULT]
        self.merge(self.signatures[operation, 0], argument)
        if may_pause and operation not in FAILURES:
            self.merge(argument, self.unknown)
            self.merge(result, self.unknown)
        return result

    def open_signatures(self) -> None:
        """For a program whose operations may be performed, or handled, by code outside it."""
        self.merge(self.signatures, self.unknown)

    def failure_of(self, operation: str, may_pause: bool) -> int:
        """The bit of `#error`, if an operation of another name may reach a clause for that."""
        return self.failure if operation == RAISE or (may_pause and operation not in FAILURES) else 0

    def causes(self, region: Region, effects: int, reason: object) -> None:
        self._causes.append((region, effects, reason))

    def depends(self, region: Region, source: Region, reason: object = None, passing: int = EVERYTHING) -> None:
        self._dependencies.append((region, source, passing, reason))

    def solve(self) -> None:
        """Breadth first, so that a chain of reasons is a shortest one."""
        if not self._causes:
            return
        dependents: dict[Region, list[tuple[Region, int, object]]] = defaultdict(list)
        for region, source, passing, reason in self._dependencies:
            dependents[_root(source)].append((_root(region), passing, reason))
        waiting: deque[tuple[Region, int, object, Region | None]] = deque(
            (_root(region), effects, reason, None) for region, effects, reason in self._causes
        )
        while waiting:
            region, effects, reason, origin = waiting.popleft()
            if new := effects & self.any_effect & ~region.effects:
                region.effects |= new
                region.cause = region.cause or (reason, origin)
                for other, passing, why in dependents[region]:
                    waiting.append((other, region.effects & passing, why, region))


def _root(region: Region) -> Region:
    return region.find() if isinstance(region, Values) else region


def effects(region: Region) -> int:
    return _root(region).effects
