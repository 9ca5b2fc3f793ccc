"""The macros that define record types, R7RS's and R6RS's, and condition types. Each gives a `begin` of definitions.

A record is a vector of the prelude's tag, its type, and its fields, inherited ones first. A type is a list of its
name and its ancestors. The name of an R6RS type is bound to a descriptor, which `prelude.scm` describes.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from twolevel.errors import ParseError
from twolevel.scheme import hosts
from twolevel.scheme.data import (
    Atom,
    Datum,
    List,
    Symbol,
    key_in,
    malformed,
    name_of,
    namespace_of,
    parts,
    standard,
    standard_list,
    starts_with,
)
from twolevel.scheme.environment import TOP_LEVEL, Environment, Variable

_R7RS = "(define-record-type name (constructor field ...) predicate (field accessor modifier) ...)"
_R6RS = "(define-record-type name (fields field ...) (parent name) (protocol procedure))"
_CONDITION = "(define-condition-type name parent constructor predicate (field accessor) ...)"
_R6RS_CLAUSES = ("fields", "parent", "parent-rtd", "protocol", "sealed", "opaque", "nongenerative")
_FIRST_FIELD = 2  # after the tag and the type


class _Field(NamedTuple):
    name: Symbol
    procedures: Sequence[Datum]  # its accessor and its modifier, if it has them


def is_r6rs(form: List) -> bool:
    return all(starts_with(clause, *_R6RS_CLAUSES) for clause in form.items[2:])


def define_record_type(environment: Environment, form: List) -> Datum:
    definitions = _r6rs_record(environment, form) if is_r6rs(form) else _r7rs_record(form)
    return standard_list(form.position, "begin", *definitions)


def _r7rs_record(form: List) -> list[Datum]:
    _, written, constructor, predicate, *specifications = parts(form, _R7RS, 4)
    make = partial(standard_list, form.position)
    name = name_of(written, form)
    own_type = standard("type", form.position)
    rows = [(each,) if isinstance(each, Symbol) else parts(each, _R7RS, 1, 3, within=form) for each in specifications]
    fields = [_Field(name_of(row[0], form), row[1:]) for row in rows]
    result: list[Datum] = [make("define", own_type, make("list", make("quote", name))), make("define", name, own_type)]
    if not isinstance(constructor, Atom):
        result.append(_constructor(form, constructor, own_type, fields))
    return result + _procedures(form, "%is?", own_type, predicate, fields, None)


def _r6rs_record(environment: Environment, form: List) -> list[Datum]:
    _, heading, *written = parts(form, _R6RS, 2)
    make = partial(standard_list, form.position)
    first, *given = [heading] if isinstance(heading, Symbol) else parts(heading, _R6RS, 3, 3, within=form)
    name = name_of(first, form)
    constructor, predicate = given or [_beside(name, f"make-{name.name}"), _beside(name, f"{name.name}?")]
    clauses = _clauses(form, written)
    fields = [_r6rs_field(form, name, each) for each in clauses.get("fields", ())]
    absent = Atom("#f", form.position)
    (parent,) = clauses.get("parent", [absent])
    (protocol,) = clauses.get("protocol", [absent])
    if parent is not absent and not _is_own(environment, name_of(parent, form)):
        message = "a record's parent must be one of the program's; for a condition, use define-condition-type"
        raise ParseError(message, parent.position)

    own_type = standard("type", form.position)
    new_type = make("list", make("quote", name))
    size: Datum = Atom(str(len(fields)), form.position)
    if parent is not absent:
        new_type = make("%subtype", make("quote", name), parent)
        size = make("+", make("%size-of", parent), size)
    if "nongenerative" in clauses and (clauses["nongenerative"] or environment.depth > TOP_LEVEL):
        identity = clauses["nongenerative"] or [standard(environment.names.fresh("%type"), form.position)]
        new_type = make("%type-named", make("quote", *identity), new_type)
    result: list[Datum] = [
        make("define", own_type, new_type),
        make("define", name, make("vector", own_type, size, parent, protocol)),
    ]
    if parent is absent and protocol is absent:
        result.append(_constructor(form, constructor, own_type, fields))
    else:
        result.append(make("define", constructor, make("%record-constructor", name)))
    inherited = None if parent is absent else standard("inherited", form.position)
    if inherited:
        result.append(make("define", inherited, make("%size-of", parent)))
    return result + _procedures(form, "%extends?", own_type, predicate, fields, inherited)


def _clauses(form: List, written: Sequence[Datum]) -> dict[str, Sequence[Datum]]:
    found: dict[str, Sequence[Datum]] = {}
    for clause in written:
        head, *rest = parts(clause, _R6RS, within=form)
        keyword = name_of(head, form).name
        if keyword == "parent-rtd":
            raise ParseError("parent-rtd is not supported; expected (parent name)", clause.position)
        if keyword in found or (keyword in ("parent", "protocol") and len(rest) != 1):
            malformed(List(form.items[:1], None, clause.position), _R6RS)
        found[keyword] = rest
    return found


def _r6rs_field(form: List, record: Symbol, written: Datum) -> _Field:
    label, *procedures = [written] if isinstance(written, Symbol) else parts(written, _R6RS, 2, 4, within=form)[1:]
    name = name_of(label, form)
    usual = [_beside(record, f"{record.name}-{name.name}")]
    if starts_with(written, "mutable"):
        usual.append(_beside(record, f"{record.name}-{name.name}-set!"))
    return _Field(name, procedures or usual)


def _beside(other: Symbol, text: str) -> Symbol:
    """A name as though it had been written where the other was."""
    return Symbol(text, text, key_in(namespace_of(other.key), text), other.position)


def _is_own(environment: Environment, name: Symbol) -> bool:
    meaning = environment.lookup(name.key)
    return isinstance(meaning, Variable) and meaning.definitions > 0


def _constructor(form: List, written: Datum, own_type: Symbol, fields: Sequence[_Field]) -> Datum:
    """`written` is its name, or a list of its name and the fields that it takes."""
    at = form.position
    make = partial(standard_list, at)
    names = [field.name for field in fields]
    maker, *given = (written, *names) if isinstance(written, Symbol) else parts(written, _R7RS, 1, within=form)
    parameters = {name_of(each, form).key: standard(name_of(each, form).name, at) for each in given}
    if len(parameters) < len(given) or not parameters.keys() <= {each.key for each in names}:
        malformed(List(form.items[:1], None, written.position), "a constructor of distinct, declared fields")
    contents = [parameters.get(each.key, Atom("#f", at)) for each in names]
    return make("define", make(maker, *parameters.values()), make("vector", "%record", own_type, *contents))


def _procedures(
    form: List, test: str, own_type: Symbol, predicate: Datum, fields: Sequence[_Field], inherited: Symbol | None
) -> list[Datum]:
    """The predicate, accessors and modifiers. `inherited` is a variable for the number of the parent's fields."""
    make = partial(standard_list, form.position)
    record = standard("record", form.position)
    value = standard("value", form.position)
    has_type = make(test, record, own_type)

    def checked(procedure: Datum, parameters: Sequence[Symbol], action: Datum) -> Datum:
        complaint = make("%wrong-record", make("quote", procedure), record)
        return make("define", make(procedure, *parameters), make("if", has_type, action, complaint))

    result: list[Datum] = [] if isinstance(predicate, Atom) else [make("define", make(predicate, record), has_type)]
    for place, field in enumerate(fields, _FIRST_FIELD):
        index = make("+", inherited, place) if inherited else place
        for accessor in field.procedures[:1]:
            result.append(checked(accessor, [record], make("vector-ref", record, index)))
        for modifier in field.procedures[1:]:
            result.append(checked(modifier, [record, value], make("vector-set!", record, index, value)))
    return result


def define_condition_type(environment: Environment, form: List) -> Datum:
    """The type is the host's, so that the host's `condition`, `error?` and the like know its conditions."""
    _, name, written, constructor, predicate, *specifications = parts(form, _CONDITION, 5)
    make = partial(standard_list, form.position)
    fields = [parts(each, _CONDITION, 2, 2, within=form) for each in specifications]
    parent = name_of(written, form)
    if _is_own(environment, parent):
        parent_type: Datum = parent
    elif parent.name[0] == "&" and parent.name in (hosts.exports("(rnrs)") or ()):
        parent_type = make("%host:%standard-condition", make("quote", parent))
    else:
        raise ParseError(f"{parent.name} is not a condition type of the program's, or of R6RS", parent.position)
    labels = make("quote", make(*[make("immutable", label) for label, _ in fields]))
    condition = standard("condition", form.position)
    values = standard("values", form.position)
    definitions = [
        make("define", name, make("%host:%condition-type", make("quote", name), parent_type, labels)),
        make("define", constructor, make("lambda", values, make("%host:%make-condition", name, values))),
        make("define", make(predicate, condition), make("%host:%condition-of?", name, condition)),
    ]
    for index, (_, accessor) in enumerate(fields):
        definitions.append(
            make("define", make(accessor, condition), make("%host:%condition-ref", name, index, condition))
        )
    return make("begin", *definitions)
