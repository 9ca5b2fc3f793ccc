"""The `import` header."""

from collections.abc import Iterable

from twolevel.errors import ParseError
from twolevel.scheme.data import Datum, List, Symbol, name_of, parts, words
from twolevel.scheme.nodes import Literal
from twolevel.scheme.standard import LIBRARIES

_SHAPE = "a library such as (scheme base), perhaps under only, except, prefix or rename"


def starts_with(form: Datum, *names: str) -> bool:
    return (
        isinstance(form, List) and bool(form.items) and isinstance(head := form.items[0], Symbol) and head.name in names
    )


def read_header(forms: list[Datum], known: Iterable[str]) -> tuple[list[Literal], dict[str, str]]:
    """Take the imports off the front. Returns them, and the standard name behind each renamed one."""
    header: list[Literal] = []
    renamed: dict[str, str] = {}
    known = list(known)
    while forms and starts_with(forms[0], "import"):
        form = forms.pop(0)
        header.append(Literal(tuple(words(form))))
        for library in parts(form, _SHAPE, 2)[1:]:
            filters = []
            while starts_with(library, "only", "except", "prefix", "rename"):
                filters.append(parts(library, _SHAPE, 2, within=form))
                library = filters[-1][1]
            text = " ".join(words(library))
            if text not in LIBRARIES:
                message = f"{text[:60]} is not a standard library; put its definitions into the program"
                raise ParseError(f"{message}, or drop it and name its procedures with --primitive", library.position)
            names = _visible(known, filters, form)
            renamed |= {name: original for name, original in names.items() if name != original}
            if any(name_of(each[0], form).name != "except" for each in filters):
                header.append(Literal(("(import", f"{text})")))  # the output uses the standard names
    return header, renamed


def _visible(known: list[str], filters: list[tuple[Datum, ...]], form: Datum) -> dict[str, str]:
    names = {name: name for name in known} if filters else {}
    for kind, _, *arguments in reversed(filters):
        how = name_of(kind, form).name
        if how == "rename":
            pairs = [
                [name_of(name, form).name for name in parts(pair, _SHAPE, 2, 2, within=form)] for pair in arguments
            ]
            new = dict(pairs)
            names = {new.get(name, name): original for name, original in names.items()}
            continue
        listed = [name_of(argument, form).name for argument in arguments]
        if how == "prefix":
            names = {"".join(listed) + name: original for name, original in names.items()}
        else:
            names = {name: original for name, original in names.items() if (name in listed) == (how == "only")}
    return names
