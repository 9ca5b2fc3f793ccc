"""A function in a constructor's field is in CPS after the transformation, so the declarations are translated too."""

from collections.abc import Callable

from twolevel import syntax as s
from twolevel.datatypes import Constructor, Declaration, Definition, Projection, in_order, projection
from twolevel.matching.declaring import placement
from twolevel.term import Term, children, rebuild, walk
from twolevel.traversal import Task, each, run
from twolevel.type_syntax import MLType
from twolevel.types.ml import Inference


def with_translated_fields(result: Term, solved: Inference, translate: Callable[[Term], Term]) -> Term:
    """`result` has no match left. `translate` gives the type of a translated value."""
    declarations = in_order(placement(result)[0])
    translated = {old: _definitions(old, solved, translate) for old in declarations}
    if all(old.definitions == new for old, new in translated.items()):
        return result
    new_ones: dict[Declaration, Declaration] = {}
    owners = {key: old for old in declarations for key in old.types}
    for old in declarations:
        used = {owners[key]: None for key in _mentioned(translated[old]) if owners.get(key, old) is not old}
        if not used.keys() <= new_ones.keys():  # an answer type is one that is declared later
            whole = Declaration(*[definition for group in translated.values() for definition in group])
            new_ones = dict.fromkeys(declarations, whole)
            break
        new_ones[old] = Declaration(*translated[old], uses=map(new_ones.__getitem__, used))
    by_tag = {made.tag: made for declaration in set(new_ones.values()) for made in declaration.constructors}
    return run(_replaced(result, by_tag))


def _mentioned(definitions: tuple[Definition, ...]) -> list[str]:
    fields = [
        field
        for each in definitions
        for types in each.constructors.values()
        if not isinstance(types, int)
        for field in types
    ]
    return [part.name for field in fields for part in walk(field) if isinstance(part, MLType)]


def _definitions(old: Declaration, solved: Inference, translate: Callable[[Term], Term]) -> tuple[Definition, ...]:
    def translated(definition: Definition) -> Definition:
        constructors = old.types[definition.key]
        return definition._replace(
            constructors={c.name: tuple(map(translate, solved.fields_of(c))) for c in constructors}
        )

    return tuple(map(translated, old.definitions))


def _replaced(term: Term, by_tag: dict[str, Constructor]) -> Task[Term]:
    def new(old: object) -> object:
        if isinstance(old, Projection) and isinstance(old.constructor, Constructor):
            return projection(by_tag.get(old.constructor.tag, old.constructor), old.index)
        return by_tag.get(old.tag, old) if isinstance(old, Constructor) else old

    parts = yield each(lambda child: _replaced(child, by_tag), children(term))
    if isinstance(term, s.Prim):
        return rebuild(term, parts, operator=new(term.operator))
    return (
        rebuild(term, parts, constants=tuple(map(new, term.constants)))
        if isinstance(term, s.Switch)
        else rebuild(term, parts)
    )
