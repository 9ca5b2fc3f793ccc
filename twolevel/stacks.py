"""The source's call stack at a failure: how an exception carries it, and how it is shown. A script gets a copy."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from twolevel.errors import Position

PROGRAM = "<program>"  # the name of the code outside every function
LONGEST_CYCLE = 12  # of calls, for a repeat to be folded
MOST_LINES = 60


class StackEntry(NamedTuple):
    """A function of the source that was running, if its name is known; and where it had got to."""

    function: str | None
    position: Position | None

    @property
    def source(self) -> str | None:
        """The name of its unit, if that is a linked one."""
        return getattr(self, "unit", None)

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.source, self.position) if part)
        parts = [f"at {place}"] if place else []
        text = ", ".join([*parts, f"in {self.function}"] if self.function else parts)
        return "".join(c if c.isprintable() else "?" for c in text)


class UnitEntry(StackEntry):
    """It is still a pair, for code that takes one apart."""

    unit: str


def entry_in(source: str | None, function: str, position: Position | None) -> StackEntry:
    if source is None:
        return StackEntry(function, position)
    entry = UnitEntry(function, position)
    entry.unit = source
    return entry


class CaughtStack:
    """The stack of an exception that the program has caught. It stays as it is when that is raised again.

    Few are ever looked at, so `entries` may be a function that gives them. `owner` is the run that caught it, and
    `position` that of a fault.
    """

    __slots__ = ("entries", "owner", "position")

    def __init__(
        self,
        entries: Sequence[StackEntry] | Callable[[], Sequence[StackEntry]],
        owner: object = None,
        position: Position | None = None,
    ) -> None:
        self.entries = entries
        self.owner = owner
        self.position = position

    def __iter__(self) -> Iterator[StackEntry]:
        if callable(entries := self.entries):
            entries = self.entries = entries()
        return iter(entries)

    def __reduce__(self) -> tuple[object, ...]:
        return CaughtStack, (tuple(self), None, self.position)


def caught_stack(error: BaseException) -> CaughtStack | None:
    stack = vars(error).get("source_stack")
    return stack if isinstance(stack, CaughtStack) else None


def keep_source_stack(error: BaseException) -> None:
    vars(error)["source_stack"] = caught_stack(error) or CaughtStack(source_stack(error))


def source_stack(error: BaseException) -> tuple[StackEntry, ...]:
    """The calls of the program that were under way when it raised an exception, innermost last."""
    return tuple(vars(error).get("source_stack", ()))


def longest_repeat(stack: Sequence[StackEntry], start: int) -> tuple[int, int]:
    """The length of a cycle of entries from `start`, and how many times it stands there."""
    for length in range(1, LONGEST_CYCLE + 1):
        end = start + length
        while (
            end < len(stack) and stack[end] == stack[end - length] and stack[end].source == stack[end - length].source
        ):
            end += 1
        if (times := (end - start) // length) > 3:
            return length, times
    return 1, 1


def show_stack(stack: Sequence[StackEntry]) -> str:
    """A line for each entry, with long repeats folded."""
    lines: list[str] = []
    start = 0
    while start < len(stack):
        length, times = longest_repeat(stack, start)
        lines += map(str, stack[start : start + length])
        if times > 1:
            what = "that call" if length == 1 else f"those {length} calls"
            lines.append(f"... {what}, {times - 1:,} more times")
        start += length * times
    if len(lines) > MOST_LINES:
        half = MOST_LINES // 2
        lines[half:-half] = [f"... {len(lines) - MOST_LINES:,} more lines"]
    return "\n  ".join(["The program's calls, innermost last:", *lines])


def is_shallow(stack: Sequence[StackEntry]) -> bool:
    """Whether it says no more than a position does."""
    return len(stack) < 2 and all(entry.function in (None, PROGRAM) and not entry.source for entry in stack)


def set_source_stack(error: BaseException, stack: Sequence[StackEntry], note: str | None) -> None:
    """Let an exception carry the stack, and a note that Python's traceback prints. They replace any from before."""
    attributes = vars(error)  # the exception's class may forbid setting attributes
    notes = [each for each in attributes.get("__notes__", ()) if each != attributes.get("source_note")]
    attributes.update(source_stack=tuple(stack), source_note=note)
    if note or "__notes__" in attributes:
        attributes["__notes__"] = [*notes, note] if note else notes


def note_position(error: BaseException, position: Position | None) -> None:
    """For an evaluator that knows no more than where a primitive raised. A callback's own position is kept."""
    if not is_from_callback(error) and position and not caught_stack(error):
        set_source_stack(error, [StackEntry(None, position)], f"at {position} of the program")


def mark_from_callback(error: BaseException) -> None:
    vars(error)["source_is_callback"] = True


def is_from_callback(error: BaseException) -> bool:
    """Whether it was raised in a function of the program that Python called. It forgets that once it has been asked."""
    return bool(vars(error).pop("source_is_callback", False))
