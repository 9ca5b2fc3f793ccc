"""Where the equations are in a term, and what they have met there. `checking` reads that record."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from transforms.direct.faults import DROPPED, FOR_RESULT, NOT_LAST, OPERATOR_LEFT, Fault
from transforms.direct.reading import Group, Member, Shape
from twolevel import syntax as s
from twolevel.term import Term

Taker = Group | s.Let | s.LetRec | None  # the call in CPS that a value is part of, or the let that binds it


@dataclass(eq=False)
class Exit:
    """A place that a value is returned to. If something jumps to it, `escape` gives it its name."""

    name: str = ""
    shape: Shape = (1,)
    is_jumped_to: bool = False


class Scope:
    """Code whose value goes to `exit`, or nowhere if it is in a failure continuation.

    A *frame* is a scope with an answer of its own. It is the body of a `function` in CPS, or else a *delimiter*, whose
    answer is wanted as a value: a statement, an operand, or the body of a direct function.
    """

    has_control = False  # of a frame: whether it calls a function in CPS, or has an escape

    def __init__(
        self, parent: "Scope | None", exit: Exit | None, function: Member[str] | None = None, is_delimiter: bool = False
    ) -> None:
        self.parent = parent
        self.exit = exit
        self.function = function
        self.is_delimiter = is_delimiter
        self.frame: Scope = parent.frame if parent and not (is_delimiter or function) else self
        self.depth: int = parent.depth + 1 if parent else 0
        self.inner: list[Scope] = []
        if parent:
            parent.inner.append(self)

    @property
    def is_frame(self) -> bool:
        return self.is_delimiter or self.function is not None

    @property
    def is_operand(self) -> bool:
        """Whether it is delimited, and by more than its statement."""
        return self.frame.is_delimiter and self.frame.parent is not None


@dataclass(eq=False)
class Continuation:
    """A parameter of a function in CPS, or a label. It returns to `exit`, through a function if it `is_function`."""

    name: str
    scope: Scope  # in which it is bound
    body: Scope  # of its function
    exit: Exit | None
    is_function: bool = False
    uses: list[tuple[Scope, Term]] = field(default_factory=list)


class Record:
    def __init__(self) -> None:
        self.statements: list[Scope] = []
        self.continuations: dict[str, Continuation] = {}  # by each of their names
        self.binders: dict[str, Scope] = {}  # of the variables of lets, and of functions in CPS
        self.calls: list[tuple[Scope, Member[Term]]] = []  # in CPS
        self.literals: list[tuple[Scope, Group]] = []  # the bodies of the continuations that such calls pass
        self.drops: list[tuple[Scope, Term]] = []  # the answers that no continuation is given
        self.values: list[tuple[Scope, Term, Taker]] = []  # the variables and the functions
        self.operators: list[Term] = []  # the term's own

    def continuation(self, term: Term) -> Continuation | None:
        return self.continuations.get(term.name) if isinstance(term, s.Var) else None

    def returns(self) -> list[tuple[Scope, Continuation, Term]]:
        return [(scope, k, use) for k in dict.fromkeys(self.continuations.values()) for scope, use in k.uses]

    def control_faults(self) -> Iterator[Fault]:
        """What only shift and reset translate to."""
        yield from (Fault(term, OPERATOR_LEFT) for term in self.operators)
        yield from (Fault(call.term, NOT_LAST) for scope, call in self.calls if scope.is_operand)
        yield from (Fault(use, FOR_RESULT) for scope, use in self.jumps() if scope.is_operand)
        yield from (Fault(answer, DROPPED) for scope, answer in self.drops if not scope.frame.is_delimiter)

    def jumps(self) -> list[tuple[Scope, Term]]:
        return [(scope, use) for scope, k, use in self.returns() if k.scope.frame is not scope.frame]
