"""Import sets: which library, and under what names."""

from collections.abc import Iterable
from typing import NamedTuple

from twolevel.errors import ParseError
from twolevel.scheme.data import Atom, Datum, List, Symbol, malformed, name_of, parts, starts_with

_SHAPE = "a library such as (scheme base), perhaps under only, except, prefix or rename"


class Filter(NamedTuple):
    how: str
    pairs: list[tuple[Symbol, Symbol]]  # old and new names; the same twice unless it renames


class ImportSet(NamedTuple):
    written: Datum
    library: Datum
    filters: list[Filter]  # innermost first

    @property
    def renames(self) -> bool:
        return any(each.how == "prefix" or any(a.name != b.name for a, b in each.pairs) for each in self.filters)

    def visible(self, exported: Iterable[str], checked: bool) -> dict[str, str]:
        """The exported name behind each name that it gives."""
        names = {name: name for name in exported}
        for how, pairs in self.filters:
            for old, _ in pairs if checked and how != "prefix" else ():
                if old.name not in names:
                    raise ParseError(f"the library has no {old.name} to import here", old.position)
            listed = {old.name for old, _ in pairs}
            if how == "prefix":
                names = {pairs[0][0].name + name: original for name, original in names.items()}
            else:
                kept = {} if how == "only" else {name: names[name] for name in names if name not in listed}
                names = kept | {
                    new.name: names[old.name] for old, new in pairs if how != "except" and old.name in names
                }
        return names


def import_set(written: Datum, form: Datum) -> ImportSet:
    library = written
    filters = []
    while starts_with(library, "only", "except", "prefix", "rename", "for", "library"):
        head, inner, *arguments = parts(library, _SHAPE, 2, within=form)
        how = name_of(head, form).name
        if not isinstance(inner, List):
            break  # a library whose name starts with that word
        if how == "prefix" and len(arguments) != 1:
            malformed(library, "(prefix library name)")
        if how not in ("for", "library"):
            pairs = [parts(each, _SHAPE, 2, 2, within=form) if how == "rename" else (each, each) for each in arguments]
            filters.append(Filter(how, [(name_of(old, form), name_of(new, form)) for old, new in pairs]))
        library = inner
    return ImportSet(written, library, filters[::-1])


def module_set(written: Datum, form: Datum) -> ImportSet:
    """One of those that Guile's `use-modules` takes."""
    shape = "a module such as (srfi srfi-1), perhaps with #:select, #:hide or #:prefix"
    first, *options = parts(written, shape, 1, within=form)
    if not isinstance(first, List):
        return ImportSet(written, written, [])
    given = {key.text: value for key, value in zip(options[::2], options[1::2], strict=False) if isinstance(key, Atom)}
    if 2 * len(given) != len(options) or not given.keys() <= {"#:select", "#:hide", "#:prefix"}:
        malformed(form, shape)
    filters = []
    for key, how in ("#:hide", "except"), ("#:select", "only"), ("#:prefix", "prefix"):
        if key in given:
            pairs = [
                (each.items[0], each.tail) if isinstance(each, List) and each.tail else (each, each)
                for each in ([given[key]] if how == "prefix" else parts(given[key], shape, within=form))
            ]
            filters.append(Filter(how, [(name_of(old, form), name_of(new, form)) for old, new in pairs]))
    return ImportSet(written, first, filters)
