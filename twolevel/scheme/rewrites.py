"""The macros that `syntax-rules` could write only clumsily, or not at all."""

from functools import partial

from twolevel.errors import ParseError
from twolevel.scheme import hosts
from twolevel.scheme.data import (
    Atom,
    Datum,
    Key,
    List,
    Symbol,
    inside,
    malformed,
    moved_into,
    name_of,
    namespace_of,
    parts,
    standard,
    standard_list,
    words,
)
from twolevel.scheme.environment import Environment
from twolevel.scheme.reader import value_of
from twolevel.scheme.standard import FEATURES
from twolevel.traversal import Task, each, run


def cond_expand(environment: Environment, form: List) -> Datum:
    shape = "(cond-expand (requirement form ...) ...)"

    def holds(requirement: Datum) -> Task[bool]:
        environment.spend(3)
        if isinstance(requirement, Symbol):
            return requirement.name in FEATURES
        head, *rest = parts(requirement, shape, 1, within=form)
        name = name_of(head, form).name
        if name == "library" and len(rest) == 1:
            return is_available(environment, library_name(rest[0]))
        if name not in ("and", "or", "not"):
            raise ParseError("malformed cond-expand: expected and, or, not or library", head.position)
        results = yield each(holds, rest)
        return any(results) if name == "or" else all(results) == (name == "and")

    clauses = (parts(clause, shape, 1, within=form) for clause in parts(form, shape)[1:])
    chosen = next((clause[1:] for clause in clauses if run(holds(clause[0]))), ())
    return List((standard("begin", form.position), *chosen), None, form.position)


def library_name(written: Datum) -> tuple[str, ...]:
    """Its parts, without an R6RS version."""
    items = parts(written, "a library's name, such as (scheme base)", 1)
    items = items[:-1] if isinstance(items[-1], List) else items
    if not items or not all(isinstance(item, Symbol | Atom) for item in items):
        raise ParseError("expected a library's name, such as (scheme base)", written.position)
    return tuple(item.name if isinstance(item, Symbol) else words(item)[0] for item in items)


def is_available(environment: Environment, name: tuple[str, ...]) -> bool:
    return name in environment.libraries or bool(
        hosts.exports(hosts.canonical(name)) or environment.files.library(name)
    )


def include(environment: Environment, form: List, fold_case: bool = False) -> List:
    keyword, *names = parts(form, '(include "file" ...)', 2)
    namespace = namespace_of(name_of(keyword, form).key)
    forms: list[Datum] = []
    for name in names:
        match isinstance(name, Atom) and value_of(name):
            case "string", str(path):
                forms += environment.files.included(path, name.position, fold_case)
            case _:
                malformed(form, '(include "file" ...)')
    result = standard_list(form.position, "begin", *[moved_into(namespace, each) for each in forms])
    environment.allow_for(result)
    return result


def while_(environment: Environment, form: List) -> Datum:
    """Guile's. A loop pays for `break` and `continue` only if it mentions them."""
    _, test, *body = parts(form, "(while test expression ...)", 2)
    make = partial(standard_list, form.position)
    loop = standard("loop", form.position)
    false = Atom("#f", form.position)
    exits: dict[str, dict[Key, Symbol]] = {"break": {}, "continue": {}}
    for part in inside(form):
        environment.spend(1)
        if isinstance(part, Symbol) and part.name in exits:
            exits[part.name][part.key] = part

    def exiting(name: str, inside: Datum, usual: Datum) -> Datum:
        if not exits[name]:
            return inside
        jump, results = standard("jump", form.position), standard("results", form.position)
        leave = make(
            "lambda", results, make("if", make("null?", results), make(jump, usual), make("apply", jump, results))
        )
        return make("let/ec", jump, make("let", make(*[make(each, leave) for each in exits[name].values()]), inside))

    true = Atom("#t", form.position)
    turn = exiting("continue", make("and", test, make("begin", *body, true)), true)
    return exiting("break", make("let", loop, make(), make("if", turn, make(loop), false)), true)
