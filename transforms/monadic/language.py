"""The meta-language's grammar. Which of the two a term is depends on where it stands.

    values        V ::= x | c | λx. M | q(V, ...) for pure q | {λx. V} | {V V} | {if ...} | {let ...} | M
    computations  M ::= [V] | let x <= M in M | V V | q(V, ...) | x | if V then M else M | case ...
                      | let x = V in M | let rec f = λx. M in M | x := V

A computation in the place of a value is suspended: that is how an argument is passed by name.
"""

from twolevel import syntax as s
from twolevel.datatypes import projection
from twolevel.errors import TransformError
from twolevel.lowering import advice, describe, is_foreign, lowered
from twolevel.notation.printer import excerpt
from twolevel.primitives import INL, INR, PAIR, PRIMITIVES
from twolevel.term import Term

LAZY_CONSTRUCTORS = (PAIR, INL, INR)  # with lazy data, these hold computations
PROJECTIONS = (PRIMITIVES["fst"], PRIMITIVES["snd"], projection(INL, 0), projection(INR, 0))
_VALUES = (s.Var, s.Const, s.Lam, s.MultiLam, s.ShortCircuit, s.Total)
_OTHER_NODES = (
    s.Const,
    s.MultiLam,
    s.MultiApp,
    s.Prim,
    s.ShortCircuit,
    s.If,
    s.Case,
    s.Let,
    s.LetRec,
    s.Switch,
    s.Assign,
)


def checked(term: Term) -> tuple[Term, set[str]]:
    """The term, lowered, and its names. A node of another calculus is refused."""
    term, names, kinds, *_ = lowered(term)
    for kind, example in kinds.items():
        if kind not in s.META_NODES and kind not in _OTHER_NODES:
            raise foreign(example)
    return term, names


def foreign(term: Term) -> TransformError:
    what = excerpt(term, length=30).splitlines()[0] if isinstance(term, s.Builtin) else describe(term)
    hint = advice(term) if is_foreign(term) else "use onepass or fomega"
    return TransformError(f"the meta-language has no counterpart of {what}; {hint}", term.position)


def is_suspended(value: Term) -> bool:
    """Whether a term in the place of a value is a computation."""
    if isinstance(value, s.Prim):
        return not value.operator.pure
    return not isinstance(value, _VALUES)
