"""The parts of a program that have an answer of their own, and whether a jump can ever leave one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from transforms.direct.dialects import Shape
from transforms.direct.groups import Group
from transforms.flow import Values


@dataclass(eq=False)
class Frame:
    """A function in CPS, of some group. With none, it is a delimiter: code whose answer is wanted as a value."""

    parent: "Frame | None"
    group: Group | None = None
    once: bool = False  # it is a statement of the program
    calls: bool = False  # it calls a function in CPS
    answer: "Exit | None" = None

    def __post_init__(self) -> None:
        self.depth: int = self.parent.depth + 1 if self.parent else 0


@dataclass(eq=False)
class Exit:
    """A continuation. A join point lies inside an `outer` one."""

    name: str
    frame: Frame
    shape: Shape = (1,)
    outer: "Exit | None" = None
    is_join: bool = False
    jumped: bool = False


class Use(NamedTuple):
    """Of a function, or of a variable that is bound in some frame. A downward one only calls it, or hands it on."""

    frame: Frame
    binder: Frame
    downward: bool


def stays_inside(jumps: Iterable[tuple[Frame, Frame]], uses: dict[Values, list[Use]], delimiters: list[Frame]) -> bool:
    """Whether each jump is made under the delimiter in which its continuation was captured, so that none is needed.

    That is so if there is only one, or if the functions that hold a continuation are never returned or stored.
    """
    if not delimiters or (len(delimiters) == 1 and delimiters[0].once):
        return True
    waiting, reached = list(jumps), dict[Frame, int]()
    while waiting:
        frame, binder = waiting.pop()
        while frame is not binder and reached.get(frame, frame.depth) > binder.depth:
            if frame.group is None or frame.parent is None:
                return False
            for use in uses.pop(frame.group.values, ()):
                if not use.downward:
                    return False
                waiting.append((use.frame, use.binder))
            reached[frame], frame = binder.depth, frame.parent
    return True
