"""Scheme's own nodes. The rest of a program is the notation's: Var, App, If, Let, LetRec, Shift and so on."""

from collections.abc import Sequence

from twolevel.syntax import Let, MultiLam, Var
from twolevel.term import Term, node

SYNTAX = ("apply", "begin", "define", "if", "import", "lambda", "let", "letrec", "quote", "set!")  # what is printed
DERIVED_SYNTAX = ("and", "cond", "else", "let*", "or", "reset", "shift", "unless", "when")  # in direct style too


@node()
class Literal(Term):
    """A constant, as the words of its text."""

    words: tuple[str, ...]


@node("body", {"parameters": "body"})
class Procedure(MultiLam):
    """If it is `variadic`, its last parameter takes the remaining arguments."""

    variadic: bool = False

    def __post_init__(self) -> None:
        """Any number of parameters will do."""


@node("function arguments")
class Apply(Term):
    """A call whose last argument is a list of further ones."""

    function: Term
    arguments: tuple[Term, ...]


@node("function arguments")
class HostCall(Term):
    """A direct call of one of the host's procedures. It `writes` if it changes data or does input or output."""

    function: Term
    arguments: tuple[Term, ...]
    writes: bool


@node("function arguments")
class CrossingCall(HostCall):
    """A call of a host's procedure that may call, or return, a procedure."""


@node()
class Elsewhere(Var):
    """While linking: a free name that is taken to be in CPS."""


@node("variable")
class Read(Term):
    """The value of a variable that is assigned somewhere."""

    variable: Term


@node("variable value")
class Assign(Term):
    variable: Term
    value: Term


@node("variable value")
class Define(Term):
    variable: Term
    value: Term


@node("value body", {"name": "body"})
class Begin(Let):
    """A let whose variable is not used."""


@node("statements", {"names": "statements"})
class Program(Term):
    """Text that passes through, then statements, of which the definitions come before the first call."""

    header: tuple[Literal, ...]
    names: tuple[str, ...]
    statements: tuple[Term, ...]


@node("statements", {"names": "statements"})
class DirectProgram(Program):
    """What the inverse gives: nothing is linked into it, and it is printed with `cond`, `let*` and the like."""


@node("first second")
class Or(Term):
    """Only in a `DirectProgram`."""

    first: Term
    second: Term


UNSPECIFIED = Literal(("(if", "#f", "#f)"))
FALSE = Literal(("#f",))
TRUE = Literal(("#t",))


def sequence(terms: Sequence[Term]) -> Term:
    result = terms[-1] if terms else UNSPECIFIED
    for term in reversed(terms[:-1]):
        result = Begin("_", term, result, position=term.position)
    return result
