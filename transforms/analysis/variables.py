"""How the variables of a term are defined and used. Its binders must be named apart."""

from collections import Counter
from collections.abc import Iterable, Iterator

from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.term import Term


def use_counts(parts: Iterable[Term]) -> Counter[str]:
    """How often each variable stands among these subterms. The target of an assignment counts."""
    return Counter([part.name for part in parts if isinstance(part, s.Var)])


def definitions(term: Term) -> Iterator[tuple[str, Term]]:
    """The names that one node binds to values."""
    if isinstance(term, s.Let):
        yield term.name, term.value
    elif isinstance(term, s.LetRec):
        yield from zip(term.names, term.functions, strict=True)
    elif isinstance(term, n.Define) and isinstance(term.variable, s.Var):
        yield term.variable.name, term.value
