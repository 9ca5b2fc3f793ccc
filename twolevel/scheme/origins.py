"""A name that the program does not define in; its `Origin` out: the prelude, the host, or CPS code elsewhere."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from twolevel.errors import ParseError
from twolevel.scheme import Free, hosts
from twolevel.scheme.environment import STANDARD, Variable
from twolevel.scheme.prelude import host_definitions, prelude, standard_names
from twolevel.scheme.standard import FIRST_ORDER, HOST_SYNONYMS, REFUSED_HOST_PROCEDURES, REFUSED_PROCEDURES, SYNONYMS

HOST_PREFIX = "%host:"
CONSTANTS = {"true": "#t", "false": "#f", "nil": "'()"}  # SICP's


class Kind(Enum):
    PRELUDE = "a definition of the prelude, or one in CPS in host.scm"
    FIRST_ORDER = "a procedure of the host that calls none"
    CROSSING = "a procedure of the host that may call one, or return one"
    VALUE = "some other value of the host"
    CPS = "defined elsewhere, in CPS"


class Origin(NamedTuple):
    kind: Kind
    name: str
    alias: str | None = None


@dataclass
class Origins:
    primitives: frozenset[str]
    free: Free | None
    whole: bool = False  # the program runs something, or has a header

    @property
    def uses_hosts(self) -> bool:
        return self.free == "host" or (self.whole and self.free is None)

    def of(self, variable: Variable) -> Origin:
        name = variable.name
        imported = variable.imported
        alias = imported.alias if imported else None
        if name.startswith(HOST_PREFIX) and variable.depth == STANDARD:
            return Origin(Kind.FIRST_ORDER, name.removeprefix(HOST_PREFIX))
        if variable.depth == STANDARD or (name in standard_names() and (not imported or imported.standard)):
            own = SYNONYMS.get(name, name)
            if own in prelude().definitions or (own == name and own in host_definitions()):
                return Origin(Kind.PRELUDE, own)
            return Origin(Kind.FIRST_ORDER, own, alias if own == name else None)
        if name in self.primitives:
            return Origin(Kind.CROSSING, name, alias)
        provided = hosts.provided() if self.uses_hosts and not imported else {}
        kind = imported.kind if imported else provided.get(name)
        if kind and name in HOST_SYNONYMS:
            return Origin(Kind.PRELUDE, HOST_SYNONYMS[name])
        if self.uses_hosts and not imported and name in CONSTANTS:
            return Origin(Kind.VALUE, CONSTANTS[name])
        if kind == hosts.VALUE:
            return Origin(Kind.VALUE, name, alias)
        if kind or self.free == "host":
            return Origin(Kind.FIRST_ORDER if kind and FIRST_ORDER.fullmatch(name) else Kind.CROSSING, name, alias)
        return Origin(Kind.CPS, name)

    def check(self, variable: Variable, origin: Origin) -> None:
        """Refuse the use of a name that the program never defines, if it cannot work."""
        name = variable.name
        at = variable.position
        refused = REFUSED_PROCEDURES.get(name)
        if origin.kind is Kind.CROSSING and name not in self.primitives:
            refused = refused or REFUSED_HOST_PROCEDURES.get(name)
        if refused:
            raise ParseError(f"{name} is not supported: {refused}", at)
        if origin.kind is Kind.CPS and self.free == "error":
            raise ParseError(f"{name} is not defined; define it, import it, or name it with --primitive", at)
        if variable.assigned and (variable.imported or origin.kind is Kind.VALUE):
            raise ParseError(f"{name} is not the program's own, so it cannot be assigned", at)
