"""Where the equations are in a term, and what they have met there. `checking` reads that record."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from transforms.direct.faults import DROPPED, FOR_RESULT, NOT_LAST, OPERATOR_LEFT, Fault
from transforms.direct.reading import Group, Member, Shape
from twolevel import syntax as s
from twolevel.term import Term


@dataclass(eq=False)
class Exit:
    """A place that a value is returned to. If something jumps to it, `escape` gives it its name."""

    name: str = ""
    shape: Shape = (1,)
    is_jumped_to: bool = False


@dataclass(eq=False)
class Scope:
    """Code whose value goes to `exit`, or nowhere if it is in a failure continuation.

    A *frame* is a scope with an answer of its own. It is the body of a `function` in CPS, or else a *delimiter*, whose
    answer is wanted as a value: a statement, an operand, or the body of a direct function.
    """

    parent: "Scope | None"
    exit: Exit | None
    function: Member[str] | None = None
    is_delimiter: bool = False
    passed_to: Group | None = None  # it is the body of a continuation that such a call passes
    inner: "list[Scope]" = field(default_factory=list)
    calls: list[Member[Term]] = field(default_factory=list)  # in CPS
    returns: "list[tuple[Continuation, Term]]" = field(default_factory=list)
    drops: list[Term] = field(default_factory=list)  # the answers that no continuation is given
    values: list[tuple[Term, Group | s.Let | s.LetRec | None]] = field(default_factory=list)  # with what takes each

    def __post_init__(self) -> None:
        self.depth: int = self.parent.depth + 1 if self.parent else 0
        self.frame: Scope = self if self.is_frame or not self.parent else self.parent.frame
        self.has_calls = False  # of a frame
        if self.parent:
            self.parent.inner.append(self)

    @property
    def is_frame(self) -> bool:
        return self.is_delimiter or self.function is not None


@dataclass(eq=False)
class Continuation:
    """A parameter of a function in CPS, or a label. It returns to `exit`, through a function if it `is_function`."""

    name: str
    scope: Scope  # in which it is bound
    body: Scope  # of its function
    exit: Exit | None
    shape: Shape = (1,)
    is_function: bool = False
    uses: list[tuple[Scope, Term]] = field(default_factory=list)


def control_faults(scopes: list[Scope]) -> Iterator[Fault]:
    """What only shift and reset translate to."""
    for scope in scopes:
        frame = scope.frame
        yield from (Fault(term, OPERATOR_LEFT) for term, _ in scope.values if isinstance(term, s.CONTROL_NODES))
        if frame.is_delimiter and frame.parent:
            yield from (Fault(call.term, NOT_LAST) for call in scope.calls)
            yield from (Fault(use, FOR_RESULT) for k, use in scope.returns if k.scope.frame is not frame)
    yield from (Fault(answer, DROPPED) for scope in scopes if not scope.frame.is_delimiter for answer in scope.drops)


def jumps(scopes: list[Scope]) -> Iterator[Fault]:
    for scope in scopes:
        for k, use in scope.returns:
            if k.scope.frame is not scope.frame:
                yield Fault(use, "the meta-language has no jump to an outer continuation")
