"""The two macros that `syntax-rules` could write only clumsily."""

from twolevel.errors import ParseError
from twolevel.scheme.data import Atom, Datum, List, Symbol, malformed, name_of, parts, standard, words
from twolevel.scheme.environment import Environment
from twolevel.scheme.standard import FEATURES, LIBRARIES
from twolevel.traversal import Task, each, run


def define_record_type(environment: Environment, form: List) -> Datum:
    """A record is a vector of the prelude's tag, its type, and its fields."""
    shape = "(define-record-type name (constructor field ...) predicate (field accessor modifier) ...)"
    _, written, constructor, predicate, *specifications = parts(form, shape, 4)
    at = form.position

    def make(*items: Datum | str | int) -> List:
        data = [standard(i, at) if isinstance(i, str) else Atom(str(i), at) if isinstance(i, int) else i for i in items]
        return List(tuple(data), None, at)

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
            return " ".join(words(rest[0], environment.spend)) in LIBRARIES
        if name not in ("and", "or", "not"):
            raise ParseError("malformed cond-expand: expected and, or, not or library", head.position)
        results = yield each(holds, rest)
        return any(results) if name == "or" else all(results) == (name == "and")

    clauses = (parts(clause, shape, 1, within=form) for clause in parts(form, shape)[1:])
    chosen = next((clause[1:] for clause in clauses if run(holds(clause[0]))), ())
    return List((standard("begin", form.position), *chosen), None, form.position)
