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
    match term:
        case s.Let(name, value) | n.Define(s.Var(name), value):
            yield name, value
        case s.LetRec(names, functions):
            yield from zip(names, functions, strict=True)
