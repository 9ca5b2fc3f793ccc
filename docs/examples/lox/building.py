"""Short ways to build the terms that several nodes expand into."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import twolevel
from lox import runtime as rt
from lox.resolving import Variable
from twolevel import Assign, Const, Let, Term, Var, application

Fresh = Callable[[str], str]
NIL = Const(None)
GLOBALS = "#globals"  # the variable for the object that holds the globals of linked units


def in_order(*terms: Term) -> Term:
    """Its value is the last one's."""
    return reduce(lambda rest, first: twolevel.Sequence(first, rest), reversed(terms))


def assign(variable: Variable, value: Term) -> Term:
    if variable.is_shared:
        return rt.put(Var(GLOBALS), rt.attribute(variable.name), value)
    return Assign(variable.unique, value)


def with_values(terms: Sequence[Term], fresh: Fresh, use: Callable[..., Term]) -> Term:
    """Evaluate the terms in order, and give `use` a variable for each."""
    names = [fresh("v") for _ in terms]
    body = use(*map(Var, names))
    for name, term in reversed(list(zip(names, terms, strict=True))):
        body = Let(name, term, body)
    return body


def record(cls: type, attributes: Mapping[str, Term], fresh: Fresh) -> Term:
    """A new object of a Python class, with those attributes."""

    def filled(new: Term) -> Term:
        return in_order(*[rt.put(new, name, value) for name, value in attributes.items()], new)

    return with_values([rt.NEW(Const(cls))], fresh, filled)


def function_value(text: str, arity: int, code: Term, fresh: Fresh) -> Term:
    """A function of Lox. `text` is how it prints."""
    return record(rt.function_class(arity), {"text": Const(text), rt.entry(arity): code}, fresh)


def call(callee: Term, arguments: Sequence[Term], *receiver: Term) -> Term:
    """A call of a function of Lox; or of a method, on a receiver."""
    return application(rt.get(callee, rt.entry(len(arguments))), [*receiver, *arguments])
