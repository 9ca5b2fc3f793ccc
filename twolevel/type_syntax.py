"""The nodes of types, kinds and F-omega terms. They are terms too, so binding works on them unchanged.

A type variable's name starts with an apostrophe, which keeps it apart from term variables.
"""

from twolevel.syntax import Lam, Var
from twolevel.term import Term, node

TYPE_PREFIX = "'"
EFFECTFUL = "/->"


@node()
class Star(Term):
    """The kind of types."""


@node("domain codomain")
class KindArrow(Term):
    domain: Term
    codomain: Term


@node()
class TypeVar(Var):
    """`int`, `bool` and `ans` are type variables that no program needs to bind."""


@node("domain codomain")
class Arrow(Term):
    domain: Term
    codomain: Term


@node("kind body", {"name": "body"})
class Forall(Term):
    name: str
    kind: Term
    body: Term


@node("kind body", {"name": "body"})
class Operator(Term):
    """A function from types to types."""

    name: str
    kind: Term
    body: Term


@node("function argument")
class OperatorApp(Term):
    function: Term
    argument: Term


@node("annotation body", {"parameter": "body"}, suspended="annotation")
class TypedLam(Lam):
    annotation: Term


@node("kind body", {"name": "body"}, suspended="kind body")
class TypeLam(Term):
    name: str
    kind: Term
    body: Term


@node("function argument")
class TypeApp(Term):
    function: Term
    argument: Term


@node("value body", {"name": "body"})
class TypeLet(Term):
    name: str
    value: Term
    body: Term


@node("annotation body")
class TypedCallCC(Term):
    annotation: Term
    body: Term


@node("annotation body")
class Abort(Term):
    annotation: Term
    body: Term


@node("arguments")
class MLType(Term):
    """A variable such as `'a`, or a constructor. The arguments of `->` end with its result.

    Those of `EFFECTFUL`, `A / X -> B / Y`, end with X, B and Y.
    """

    name: str
    arguments: tuple[Term, ...] = ()
    _has_variables = False


STAR = Star()
INT, BOOL, ANS = (TypeVar(TYPE_PREFIX + name) for name in ("int", "bool", "ans"))
ANNOTATED = (TypedLam, TypeLam, TypeApp, TypeLet, TypedCallCC, Abort)
