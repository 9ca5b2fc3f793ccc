"""A program's text in, a linked `Program` out. This module has the top level of the program, and of its libraries.

They all become one list of statements, in the order in which they run, for `linker.py`.
"""

import re
from collections.abc import Callable, Iterable, Sequence

from twolevel.errors import ParseError, Position
from twolevel.scheme import Free, hosts
from twolevel.scheme import nodes as n
from twolevel.scheme.data import (
    Atom,
    Datum,
    Key,
    List,
    Mark,
    Namespace,
    Symbol,
    key_in,
    malformed,
    moved_into,
    name_of,
    parts,
    starts_with,
    words,
)
from twolevel.scheme.environment import TOP_LEVEL, Environment, Imported, Meaning, Special, Variable
from twolevel.scheme.expander import Expander, Statement
from twolevel.scheme.files import Files, Location
from twolevel.scheme.forms import HOST_SYNTAX
from twolevel.scheme.imports import ImportSet, import_set, module_set
from twolevel.scheme.linker import Linker
from twolevel.scheme.origins import Origins
from twolevel.scheme.prelude import internal_names, prelude, standard_names
from twolevel.scheme.reader import read, script_header, value_of
from twolevel.scheme.rewrites import cond_expand, include, library_name
from twolevel.scheme.standard import (
    AUXILIARY_SYNTAX,
    DECLARATIONS,
    EVERYDAY_SYNTAX,
    LIKE_CALLS,
    REFUSED_PROCEDURES,
    REFUSED_SYNTAX,
    STANDARD_LIBRARY,
)
from twolevel.scope.binding import Names
from twolevel.text.source import normalize
from twolevel.traversal import Task, run

_NOT_R7RS = frozenset(
    [
        "shift",
        "reset",
        "include",
        "include-ci",
        "define-condition-type",
        *DECLARATIONS,
        *REFUSED_SYNTAX,
        *EVERYDAY_SYNTAX,
    ]
)
_LIBRARY = "(define-library (name ...) (export name ...) (import library ...) (begin definition ...))"


def read_program(
    text: str,
    primitives: Sequence[str],
    free: Free | None,
    path: Location | None,
    folders: Iterable[Location],
    warn: Callable[[str], object] | None,
) -> n.Program:
    top, forms = opened(text, Origins(frozenset(primitives), free), path, folders)
    top.expand_program(forms)
    top.environment.hide_program()
    linker = Linker(top.expander, top.origins)
    program = linker.link(top.header, top.statements)
    if warn and linker.taken_as_cps:
        warn(
            f"taken to be CPS procedures, or values, that are defined elsewhere: {' '.join(linker.taken_as_cps)}; "
            "if they are the host's, use --free host or --primitive NAME"
        )
    return program


def opened(
    text: str, origins: Origins, path: Location | None, folders: Iterable[Location]
) -> "tuple[TopLevel, list[Datum]]":
    """A top level that has seen the text's header, and the forms for it to expand."""
    text = normalize(text)
    forms = read(text)
    if not forms:
        raise ParseError("the input is empty; expected a Scheme program", Position(1, 1))
    spelled = re.findall(r"""[^\s()\[\]";'`,|]+""", f"{text} {text.casefold()}")
    reserved = [*standard_names(), *prelude().keywords, *internal_names(), *n.SYNTAX, *origins.primitives]
    environment = Environment(prelude().keywords, Names([*spelled, *reserved]), Files(path, folders, len(text)))
    top = TopLevel(environment, origins)
    top.opening(text)
    return top, forms


class TopLevel:
    def __init__(self, environment: Environment, origins: Origins) -> None:
        self.environment = environment
        self.origins = origins
        self.expander = Expander(environment)
        self.header: list[n.Literal] = []
        self.statements: list[Statement] = []
        self.defined: set[Key] = set()  # at some top level, sooner or later
        self.passed_through: set[str] = set()  # the host's libraries that the output imports whole

    def opening(self, text: str) -> None:
        script = script_header(text)
        if re.search(r"\bguile\b.*\s-e\s", script, re.DOTALL):
            message = (
                "-e would make Guile call a CPS procedure; drop it, and end the program with (main (command-line))"
            )
            raise ParseError(message, Position(1, 1))
        directive = re.match(r"(?:\s|;.*)*+(#!r6rs|#!chezscheme)", text[len(script) :])
        self.header += [n.Literal((line,)) for line in (script, directive and directive[1]) if line]
        self.origins.whole = bool(self.header)

    def keyword(self, form: Datum) -> str | None:
        meaning = self.expander.head(form)
        return meaning.name if isinstance(meaning, Special) else None

    def expand_program(self, forms: Sequence[Datum]) -> None:
        try:
            run(self.body(forms, None))
        except ParseError as error:
            heads = (form.items[0] for form in self.expander.open_calls)
            macro = next((head for head in heads if isinstance(head, Symbol) and self.is_unknown(head)), None)
            if macro is None:
                raise
            advice = "if it is a macro, define it with syntax-rules, or load the file that does"
            raise ParseError(
                f"{error.message}; this is inside {macro.name}, which is not defined: {advice}", error.position
            ) from None

    def is_unknown(self, name: Symbol) -> bool:
        meaning = self.environment.lookup(name.key)
        if not isinstance(meaning, Variable) or not meaning.free or meaning.definitions or name.key in self.defined:
            return False
        return not (
            name.name in standard_names() or name.name in hosts.provided() or name.name in self.origins.primitives
        )

    def body(self, forms: Sequence[Datum], namespace: Namespace | None) -> Task[None]:
        start = 0
        while start < len(forms) and self.keyword(forms[start]) in DECLARATIONS:
            yield self.declaration(forms[start], namespace)
            start += 1
        self.look_ahead(forms[start:], namespace)
        yield self.expand(forms[start:], namespace)

    def expand(self, forms: Sequence[Datum], namespace: Namespace | None) -> Task[None]:
        for form in forms:
            self.environment.start(form)
            for variable, value in self.expander.scan([form]):
                if variable is None and self.keyword(value) in DECLARATIONS:
                    yield self.declaration(value, namespace)
                elif variable is None and (loaded := self.loaded(value, namespace)) is not None:
                    yield self.expand(loaded, namespace)
                else:
                    self.statements += yield self.expander.statements([(variable, value)])

    def loaded(self, form: Datum, namespace: Namespace | None) -> list[Datum] | None:
        """The forms of the file, if this is the host's `load` of a literal name."""
        if namespace is not None or not isinstance(form, List) or len(form.items) != 2 or form.tail:
            return None  # in a library, it would define nothing for the library
        head = self.expander.head(form)
        if not isinstance(head, Variable) or head.name != "load" or head.definitions or head.assigned:
            return None
        name = form.items[1]
        match isinstance(name, Atom) and value_of(name):
            case "string", str(path):
                return self.environment.files.loaded(path, name.position)
        return None

    def look_ahead(self, forms: Sequence[Datum], namespace: Namespace | None) -> None:
        """Learn whether the forms run anything, and what they define: such a name is theirs from the start."""
        environment = self.environment
        origins = self.origins
        for name in (origins.primitives | (EVERYDAY_SYNTAX if origins.free == "cps" else set())) & EVERYDAY_SYNTAX:
            self.make_own(key_in(namespace, name))
        names = environment.names
        environment.names = Names()
        variables = environment.variables
        environment.variables = {}
        free = environment.free
        environment.free = dict(environment.free)
        environment.enter()
        run(self.scan_ahead(forms, namespace))
        environment.files.loads.clear()
        defined = [key for key, meaning in environment.leave() if isinstance(meaning, Variable)]
        environment.names = names
        environment.variables = variables
        environment.free = free
        self.defined.update(defined)
        if origins.uses_hosts:
            refused = [name for name, kind in hosts.provided().items() if kind == hosts.SYNTAX]
            for name in set(refused) - {*AUXILIARY_SYNTAX, *REFUSED_PROCEDURES, *origins.primitives}:
                environment.keywords.setdefault(name, HOST_SYNTAX)
        else:
            defined += sorted(LIKE_CALLS)
        for key in defined:
            self.make_own(key)

    def scan_ahead(self, forms: Sequence[Datum], namespace: Namespace | None) -> Task[None]:
        for form in forms:
            self.environment.start(form)
            try:
                expressions = [value for variable, value in self.expander.scan([form]) if variable is None]
                files = [self.loaded(value, namespace) for value in expressions]
            except ParseError:
                continue  # it is reported in its turn, unless a later definition mends it
            self.origins.whole |= any(isinstance(each, List) and self.keyword(each) != "lambda" for each in expressions)
            for loaded in filter(None, files):
                yield self.scan_ahead(loaded, namespace)

    def make_own(self, key: Key) -> None:
        if isinstance(key, Mark):
            return
        environment = self.environment
        name = key if isinstance(key, str) else key.name
        imported = environment.here(key)
        if imported or name in _NOT_R7RS or environment.keywords.get(name) is HOST_SYNTAX:
            own = environment.unbound(key, TOP_LEVEL)
            own.replaces = own.replaces if imported is own else imported
            environment.bind(key, own)

    def declaration(self, form: Datum, namespace: Namespace | None) -> Task[None]:
        self.origins.whole = True
        keyword = self.keyword(form)
        if keyword in ("define-library", "library"):
            yield self.library(form)
            return
        passed = []
        for written in parts(form, f"({keyword} library ...)", 2)[1:]:
            chosen = (import_set if keyword == "import" else module_set)(written, form)
            if (yield self.take(chosen, namespace)):
                passed += words(written)
        if passed:
            self.pass_through([f"({keyword}", *passed[:-1], passed[-1] + ")"])

    def pass_through(self, text: Sequence[str]) -> None:
        if (line := n.Literal(tuple(text))) not in self.header:
            self.header.append(line)

    def take(self, chosen: ImportSet, namespace: Namespace | None) -> Task[bool]:
        """Bind what it imports. True if the output is to import it in the same words."""
        environment = self.environment
        name = library_name(chosen.library)
        canonical = hosts.canonical(name)
        at = chosen.library.position
        is_standard = STANDARD_LIBRARY.fullmatch(canonical) and hosts.has_library(name)
        path = None if is_standard else environment.files.library(name)
        if name not in environment.libraries and (kinds := hosts.exports(canonical)) and not path:
            return self.take_from_host(chosen, canonical, kinds.items(), namespace)
        text = f"({' '.join(name)[:80]})"
        if name not in environment.libraries:
            if path is None:
                where = f"{'/'.join(name)[:80]}.sld or .sls is not in {environment.files.searched()}"
                raise ParseError(
                    f"cannot find the library {text}: no host has it, and {where}; add its folder with -I", at
                )
            for form in environment.files.forms(path, at):
                if not starts_with(form, "define-library", "library"):
                    raise ParseError(
                        f"expected the library {text}, written with define-library or library", form.position
                    )
                yield self.library(form)
            if name not in environment.libraries:
                raise ParseError(f"{path} does not define the library {text}", at)
        if (exported := environment.libraries[name]) is None:
            raise ParseError(f"circular import: the library {text} needs itself", at)
        for visible, original in chosen.visible(exported, checked=True).items():
            self.bind_import(key_in(namespace, visible), exported[original])
        return False

    def take_from_host(
        self, chosen: ImportSet, library: str, exported: Iterable[tuple[str, str]], namespace: Namespace | None
    ) -> bool:
        """The output is one file, so a name that could disturb another unit there is imported under a new one."""
        environment = self.environment
        kinds = dict(exported)
        standard = bool(STANDARD_LIBRARY.fullmatch(library))
        harmless = library.startswith("(scheme ") and library != "(scheme r5rs)"
        as_written = not chosen.renames and (namespace is None or harmless or library in self.passed_through)
        if as_written and not chosen.filters:
            self.passed_through.add(library)
        kinds |= {"<>": hosts.SYNTAX, "<...>": hosts.SYNTAX} if "cut" in kinds else {}
        text = " ".join(words(chosen.library))
        for visible, original in chosen.visible(kinds, checked=False).items():
            meaning: Meaning | None = prelude().keywords.get(original)
            usual = meaning or original in AUXILIARY_SYNTAX or (standard and original in standard_names())
            if (library, original) == ("(scheme base)", "let-syntax"):  # this one keeps its definitions to itself
                meaning = prelude().keywords["%r7rs-let-syntax"]
            elif as_written and usual:
                continue
            if meaning is None and kinds[original] == hosts.SYNTAX and not usual:
                meaning = HOST_SYNTAX
            elif meaning is None:
                meaning = environment.variable(original, TOP_LEVEL)
                meaning.imported = Imported(text, kinds[original], standard, None if as_written else meaning.unique)
            self.bind_import(key_in(namespace, visible), meaning)
        return as_written

    def bind_import(self, key: Key, meaning: Meaning) -> None:
        own = self.environment.free.get((key, TOP_LEVEL))
        if own is not None and own.definitions and self.environment.here(key) is own:
            return
        self.environment.bind(key, meaning)

    def library(self, form: Datum) -> Task[None]:
        environment = self.environment
        namespace = Namespace()
        _, written, *declarations = parts(moved_into(namespace, form), _LIBRARY, 2)
        if (name := library_name(written)) in environment.libraries:
            raise ParseError(f"the library ({' '.join(name)}) is defined twice", written.position)
        environment.libraries[name] = None
        exports: list[Datum] = []
        imports: list[Datum] = []
        body: list[Datum] = []
        waiting = declarations[::-1]
        while waiting:
            part = waiting.pop()
            if starts_with(part, "export"):
                exports += parts(part, _LIBRARY)[1:]
            elif starts_with(part, "import"):
                imports += [part] if parts(part, _LIBRARY)[1:] else []
            elif starts_with(form, "library") or starts_with(part, "include", "include-ci"):
                body.append(part)
            elif starts_with(part, "begin"):
                body += parts(part, _LIBRARY)[1:]
            elif isinstance(part, List) and starts_with(part, "cond-expand", "include-library-declarations"):
                environment.start(part)
                waiting += parts((cond_expand if starts_with(part, "cond-expand") else include)(environment, part), "")[
                    :0:-1
                ]
            else:
                raise ParseError("expected export, import, begin, include or cond-expand in a library", part.position)
        yield self.body([*imports, *body], namespace)
        environment.libraries[name] = dict(pair for each in exports for pair in self.exported(each, form))

    def exported(self, written: Datum, form: Datum) -> Iterable[tuple[str, Meaning]]:
        pairs: Sequence[Sequence[Datum]] = [(written, written)]
        if isinstance(written, List):
            items = parts(written, "(rename inner outer)", 2)[1:]
            pairs = [parts(each, "(inner outer)") for each in items] if isinstance(items[0], List) else [items]
        for pair in pairs:
            if len(pair) != 2 or (isinstance(written, List) and not starts_with(written, "rename")):
                malformed(written, "a name to export, or (rename inner outer)")
            inner, outer = (name_of(each, form) for each in pair)
            meaning = self.environment.lookup(inner.key)
            known = inner.name in standard_names() or inner.name in AUXILIARY_SYNTAX
            if isinstance(meaning, Variable) and not (meaning.definitions or meaning.imported or known):
                raise ParseError(f"the library exports {inner.name}, but does not define it", inner.position)
            yield outer.name, meaning
