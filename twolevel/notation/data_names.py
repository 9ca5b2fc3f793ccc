"""How one printed term names its constructors and its declared types, so that each reads back as itself.

Where a name is enough, it stands alone. `?A` is the constructor A, whatever variable has that name; and `?A@2` is the
second constructor, or type, that the text declares under that name.
"""

from twolevel import syntax as s
from twolevel.datatypes import BUILT_IN_CONSTRUCTORS, BUILT_IN_TYPES, constructor_name, written_name
from twolevel.matching.declaring import placement
from twolevel.notation.lexicon import quoted
from twolevel.primitives import CHECKED, CHECKING, Standard
from twolevel.scope.binding import survey
from twolevel.term import Term, walk
from twolevel.type_syntax import MLType


class DataNames:
    def __init__(self, root: Term) -> None:
        self.on_top, inside = placement(root)
        self.hoisted = set(self.on_top)
        self.constructors: dict[str, dict[Standard, int]] = {}  # of each name, with their serials in the text
        self.types: dict[str, dict[str, int]] = {}
        for declaration in (*self.on_top, *inside):
            for constructor in declaration.constructors:
                named = self.constructors.setdefault(constructor.name, {})
                named[constructor] = len(named) + 1
            for definition in declaration.definitions:
                keys = self.types.setdefault(definition.name, {})
                keys[definition.key] = len(keys) + 1
        fields = [field for each in (*self.on_top, *inside) for c in each.constructors for field in c.typing.fields]  # type: ignore[union-attr]
        self.type_keys: dict[str, set[str]] = {}  # of each name, those that are mentioned
        for part in (part for whole in (root, *fields) for part in walk(whole) if isinstance(part, MLType)):
            self.type_keys.setdefault(written_name(part.name), set()).add(part.name)
        used = [part.operator.name for part in walk(root) if isinstance(part, s.Prim) and part.operator not in self]
        self.contested = {*survey(root)[0], *used, *s.BUILTINS, "_"}  # what a plain name might mean instead

    def __contains__(self, operator: object) -> bool:
        return isinstance(operator, Standard) and operator in self.constructors.get(operator.name, ())

    def qualified(self, constructor: Standard) -> str:
        name = constructor_name(constructor)
        named = self.constructors.get(name, {})
        meanings = len(named) + 1 if name in BUILT_IN_CONSTRUCTORS else len(named)
        is_clear = meanings <= 1 and CHECKED + name not in CHECKING
        return f"?{quoted(name)}" + ("" if is_clear else f"@{named.get(constructor, 0)}")

    def constructor(self, constructor: Standard) -> str:
        name = constructor.name
        is_plain = name not in self.contested and len(self.constructors.get(name, ())) <= 1 and quoted(name) == name
        return name if is_plain else self.qualified(constructor)

    def type(self, key: str) -> str:
        name = written_name(key)
        declared = self.types.get(name, {})
        if len({*declared, *self.type_keys.get(name, ())}) <= 1:
            return quoted(name) if declared else name
        own_serial = key.removeprefix(name).removeprefix("@") or ("0" if name in BUILT_IN_TYPES else "1")
        return f"?{quoted(name)}@{declared.get(key, own_serial)}"
