"""The macros that `syntax-rules` could write only clumsily, or not at all."""

from functools import partial

from twolevel.errors import ParseError, Position
from twolevel.scheme import hosts
from twolevel.scheme.data import (
    Atom,
    Datum,
    Key,
    List,
    Symbol,
    inside,
    key_in,
    malformed,
    moved_into,
    name_of,
    namespace_of,
    parts,
    standard,
    starts_with,
    words,
)
from twolevel.scheme.environment import Environment
from twolevel.scheme.reader import value_of
from twolevel.scheme.standard import FEATURES
from twolevel.traversal import Task, each, run

_R6RS_CLAUSES = ("fields", "parent", "parent-rtd", "protocol", "sealed", "opaque", "nongenerative")


def _make(at: Position | None, *items: Datum | str | int) -> List:
    data = [standard(i, at) if isinstance(i, str) else Atom(str(i), at) if isinstance(i, int) else i for i in items]
    return List(tuple(data), None, at)


def _from_r6rs(form: List) -> List:
    shape = "(define-record-type name (fields field ...))"
    keyword, heading, *clauses = parts(form, shape, 2)
    name, *given = [heading] if isinstance(heading, Symbol) else parts(heading, shape, 3, 3, within=form)
    record = name_of(name, form)

    def named(text: str) -> Symbol:
        return Symbol(text, text, key_in(namespace_of(record.key), text), form.position)

    fields = []
    for clause in clauses:
        if starts_with(clause, "parent", "parent-rtd", "protocol") or not starts_with(clause, *_R6RS_CLAUSES):
            raise ParseError("a record's parent and protocol are not supported; expected (fields ...)", clause.position)
        for field in parts(clause, shape)[1:] if starts_with(clause, "fields") else ():
            label, *procedures = [field] if isinstance(field, Symbol) else parts(field, shape, 2, 4, within=form)[1:]
            accessor = f"{record.name}-{name_of(label, form).name}"
            usual = [named(accessor), named(accessor + "-set!")][: 1 + starts_with(field, "mutable")]
            fields.append(_make(form.position, label, *(procedures or usual)))
    return _make(
        form.position, keyword, record, *(given or [named("make-" + record.name), named(record.name + "?")]), *fields
    )


def define_record_type(environment: Environment, form: List) -> Datum:
    """A record is a vector of the prelude's tag, its type, and its fields."""
    shape = "(define-record-type name (constructor field ...) predicate (field accessor modifier) ...)"
    if all(starts_with(clause, *_R6RS_CLAUSES) for clause in form.items[2:]):
        form = _from_r6rs(form)
    _, written, constructor, predicate, *specifications = parts(form, shape, 4)
    at = form.position
    make = partial(_make, at)
    name, own_type = name_of(written, form), standard("type", at)
    fields = [(each,) if isinstance(each, Symbol) else parts(each, shape, 1, 3, within=form) for each in specifications]
    names = [name_of(field[0], form) for field in fields]
    record, value = standard("record", at), standard("value", at)
    result = [make("define", own_type, make("list", make("quote", name))), make("define", name, own_type)]
    if not isinstance(constructor, Atom):
        maker, *given = (
            (constructor, *names) if isinstance(constructor, Symbol) else parts(constructor, shape, 1, within=form)
        )
        parameters = {name_of(each, form).key: standard(name_of(each, form).name, at) for each in given}
        if len(parameters) < len(given) or not parameters.keys() <= {each.key for each in names}:
            malformed(List(form.items[:1], None, constructor.position), "a constructor of distinct, declared fields")
        contents = [parameters.get(each.key, Atom("#f", at)) for each in names]
        result.append(make("define", make(maker, *parameters.values()), make("vector", "%record", own_type, *contents)))
    if not isinstance(predicate, Atom):
        result.append(make("define", make(predicate, record), make("%is?", record, own_type)))
    for index, (_, *procedures) in enumerate(fields, start=2):
        actions = ((make("vector-ref", record, index), ()), (make("vector-set!", record, index, value), (value,)))
        for procedure, (action, extra) in zip(procedures, actions, strict=False):
            complaint = make("%wrong-record", make("quote", procedure), record)
            result.append(
                make(
                    "define",
                    make(procedure, record, *extra),
                    make("if", make("%is?", record, own_type), action, complaint),
                )
            )
    return make("begin", *result)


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
    result = _make(form.position, "begin", *[moved_into(namespace, each) for each in forms])
    environment.allow_for(result)
    return result


def while_(environment: Environment, form: List) -> Datum:
    """Guile's. A loop pays for `break` and `continue` only if it mentions them."""
    _, test, *body = parts(form, "(while test expression ...)", 2)
    make, loop, false = partial(_make, form.position), standard("loop", form.position), Atom("#f", form.position)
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
