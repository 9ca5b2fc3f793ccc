"""What is not in CPS, and where."""

from collections.abc import Container, Iterable
from typing import NamedTuple

from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.notation.printer import excerpt
from twolevel.scheme import nodes as n
from twolevel.term import Term

TAKES_NONE = "this function takes no continuation"
PASSES_NONE = "this call passes no continuation"
FOR_RESULT = "this continuation is called for its result, not in tail position"
DROPPED = "this is not passed to the continuation"
NOT_LAST = "this call is not in tail position"
OPERATOR_LEFT = "a control operator is left"
AS_VALUE = "expected a value, but this is a continuation"
_INERT = (s.Const, n.Literal, s.Builtin, s.Lam, s.MultiLam)


class Fault(NamedTuple):
    term: Term
    problem: str

    def error(self, is_scheme: bool = False, consequence: str = "") -> TransformError:
        shown = "" if is_scheme else f": {excerpt(self.term, length=60).splitlines()[0]}"
        return TransformError(f"not in CPS: {self.problem}{shown}{consequence}", self.term.position)


def changes(term: Term, assigned: set[str]) -> bool:
    """Whether it matters when the term is evaluated."""
    return term.name in assigned if isinstance(term, s.Var) else not isinstance(term, _INERT)


def unknown_continuation(k: s.Var) -> Fault:
    return Fault(k, f"expected a continuation; if this is the last one, say so with --halt {k.name}")


def no_continuation(k: Term, free: Container[str]) -> Fault:
    return unknown_continuation(k) if isinstance(k, s.Var) and k.name in free else Fault(k, "expected a continuation")


def refuse(faults: Iterable[Fault], is_scheme: bool = False) -> None:
    for fault in faults:
        raise fault.error(is_scheme)
