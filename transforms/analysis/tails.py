"""The tail positions of a lowered term, through its bindings, sequences and branches."""

from collections.abc import Iterator

from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term, children
from twolevel.traversal import descend

_ONE_OPERAND = (s.If, s.Case, s.Switch, s.Sequence, s.Let)
_NEVER_RETURN = ("error", "%error", "%violation", "errorf", "eopl:error", "assertion-violation", "exit")  # in Scheme


def tails(term: Term) -> tuple[Term, ...]:
    """The children in tail position, which are always the last ones."""
    if isinstance(term, _ONE_OPERAND):
        return children(term)[1:]
    return (term.body,) if isinstance(term, s.LetRec) else ()


def operands(term: Term) -> tuple[Term, ...]:
    """The children that are not in tail position."""
    return children(term)[: -len(tails(term)) or None]


def leaves(term: Term) -> Iterator[Term]:
    """Where the term's value may come from."""
    return (part for part in descend(term, tails) if not tails(part))


def never_returns(term: Term) -> bool:
    """Whether it is a call of a primitive that always raises."""
    if isinstance(term, s.Prim):
        return not term.operator.returns
    return isinstance(term, n.HostCall) and isinstance(term.function, s.Var) and term.function.name in _NEVER_RETURN
