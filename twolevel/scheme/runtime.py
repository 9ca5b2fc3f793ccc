"""The part of `prelude.scm` and `host.scm` that one program reaches, as definitions for its output.

A definition may have variants, such as `%wind@driven`, and the program's *features* choose among them. So a program
pays only for what it uses.
"""

from collections.abc import Callable
from functools import lru_cache

from twolevel import syntax as s
from twolevel.errors import ParseError
from twolevel.scheme import nodes as n
from twolevel.scheme.data import Symbol
from twolevel.scheme.environment import STANDARD, TOP_LEVEL, Variable
from twolevel.scheme.expander import Expander
from twolevel.scheme.origins import Kind, Origin
from twolevel.scheme.prelude import host_definitions, mentions, prelude, variant
from twolevel.scheme.reader import read
from twolevel.term import Term
from twolevel.traversal import run

# The features, as the prelude's variants are named.
HANDLERS = "handlers"  # the program may handle an error, so the host's errors must come to it
DRIVEN = "driven"  # control may leave a call of the host, so a loop at the bottom of the host's stack goes on for it
PLACES = "places"  # each continuation knows which winds, handlers and resets it is inside

_HANDLING = {"%handle", "%guard", "%catch"}
_WINDING = {"%wind", "%swapping", "with-input-from-file", "with-output-to-file"}


def features_for(used: set[str], crossing: bool, delimited: bool) -> list[str]:
    """`used` has standard names. A program is `crossing` if the host may call it, and `delimited` if it has resets."""
    handles = not used.isdisjoint(_HANDLING)
    winds = not used.isdisjoint(_WINDING)
    jumps = "%capture" in used
    is_driven = handles or (crossing and (jumps or delimited or winds))
    has_places = is_driven or winds or (delimited and jumps)
    return [name for name, has in {HANDLERS: handles, DRIVEN: is_driven, PLACES: has_places}.items() if has]


class Runtime:
    """`outside` has the names that the program uses, and never defines."""

    def __init__(self, expander: Expander, outside: dict[Variable, Origin], features: list[str], boxed: bool) -> None:
        self.expander = expander
        self.environment = expander.environment
        self.outside = outside
        self.features = features
        self.boxed = boxed  # every procedure that is a value can be called by the host
        self.names: dict[Origin, str] = {}  # the definitions that are reached, with their names in the output
        self._worklist: list[Origin] = []
        self._verbatim: set[str] = set()
        self._values: dict[str, Term] = {}

    def defined(self, origin: Origin) -> s.Var:
        """A variable for a CPS procedure, which the output then defines."""
        if origin not in self.names:
            free = self.environment.free.get((origin.name, TOP_LEVEL))
            is_reusable = free is not None and self.outside.get(free) == origin
            variable = free if free and is_reusable else self.environment.variable(origin.name, STANDARD)
            is_internal = origin.kind is Kind.PRELUDE and origin.name.startswith("%")
            self.names[origin] = origin.name if is_internal else variable.unique
            self._worklist.append(origin)
        return s.Var(self.names[origin])

    def internal(self, name: str) -> s.Var:
        return self.defined(Origin(Kind.PRELUDE, name))

    def of_host(self, origin: Origin) -> s.Var:
        """A variable for the host's own value, or for what `host.scm` has in its place."""
        if variant(origin.name, self.features) in host_definitions():
            return self.internal(origin.name)
        return s.Var(origin.alias or spelled(origin.name))

    def definitions(self, resolve: Callable[[Term], Term]) -> tuple[list[n.Literal], list[Term]]:
        """Those of `host.scm`, which stay text, and the others. Resolving the names in one may reach more."""
        while self._worklist:
            origin = self._worklist.pop()
            chosen = variant(origin.name, self.features) if origin.kind is Kind.PRELUDE else None
            if chosen is None:
                self._values[self.names[origin]] = self._wrapper(origin)
            elif chosen in host_definitions():
                self._include(chosen)
            else:
                self._values[self.names[origin]] = resolve(self._expanded(chosen))
        verbatim = [n.Literal((text,)) for name, text in host_definitions().items() if name in self._verbatim]
        return verbatim, [n.Define(s.Var(name), self._values[name]) for name in sorted(self._values)]

    def _include(self, name: str) -> None:
        self._verbatim.add(name)
        for word in mentions(host_definitions()[name]):
            if word.startswith("%") and variant(word, self.features):
                self.internal(word)

    def _expanded(self, name: str) -> Term:
        definition = prelude().definitions[name]
        self.environment.start(definition)
        _, value = self.expander.definition(definition)
        return run(self.expander.expression(value))

    def _wrapper(self, origin: Origin) -> Term:
        """`(lambda arguments (apply f arguments))`: a host's procedure as a value, which must take a continuation."""
        arguments = s.Var(self.environment.variable("arguments").unique)
        call = n.CrossingCall if self.boxed and origin.kind is Kind.CROSSING else n.HostCall
        return n.Procedure((arguments.name,), call(s.Var("apply"), (self.of_host(origin), arguments), True), True)


@lru_cache
def spelled(name: str) -> str:
    """A free name as Scheme reads it."""
    try:
        plain = [datum.name for datum in read(name) if isinstance(datum, Symbol) and datum.text == name] == [name]
    except ParseError:
        plain = False
    return name if plain else "|" + "".join(c if c.isalnum() or c == " " else f"\\x{ord(c):x};" for c in name) + "|"
