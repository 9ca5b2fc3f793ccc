"""The tail positions of a lowered term, through its bindings, sequences and branches."""

from collections.abc import Iterator

from twolevel import syntax as s
from twolevel.term import Term, children
from twolevel.traversal import descend


def tails(term: Term) -> tuple[Term, ...]:
    """The children in tail position, which are always the last ones."""
    if isinstance(term, s.If | s.Case | s.Switch | s.Sequence | s.Let):
        return children(term)[1:]
    return (term.body,) if isinstance(term, s.LetRec) else ()


def leaves(term: Term) -> Iterator[Term]:
    """Where the term's value may come from."""
    return (part for part in descend(term, tails) if not tails(part))
