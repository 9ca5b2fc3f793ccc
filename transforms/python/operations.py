"""Operations become Python expressions, after the statements that test their operands."""

from collections import Counter
from typing import Any, NamedTuple

from transforms import ir
from transforms.python.inference import ON_INTEGERS, Types, type_of
from transforms.python.names import Globals, unattempted
from transforms.python.routines import Plan
from transforms.python.structure import Blocks
from twolevel import values
from twolevel.errors import Position

ATOM, PRODUCT, SUM, COMPARISON, NEGATION = range(5)  # how loosely an expression binds
MAX_NESTED = 8
_INFIX = {"*": ("*", PRODUCT), "+": ("+", SUM), "-": ("-", SUM), "/": ("//", PRODUCT), "mod": ("%", PRODUCT)}
_INFIX |= {name: (name, COMPARISON) for name in ("<", "<=", ">", ">=")} | {
    "=": ("==", COMPARISON),
    "<>": ("!=", COMPARISON),
}
_UNARY = {  # the type that the operand must have, the function that refuses any other, and the expression
    "not": ("bool", "negate", "not {}", NEGATION),
    "fst": ("pair", "first", "{}[0]", ATOM),
    "snd": ("pair", "second", "{}[1]", ATOM),
    "null": ("List", "is_null", "{} is NIL", COMPARISON),
    "hd": ("cons", "head", "{}.head", ATOM),
    "tl": ("cons", "tail", "{}.tail", ATOM),
    "sum.is_left": ("Sum", "injection", "{}.is_left", ATOM),
    "sum.value": ("Sum", "injection", "{}.value", ATOM),
}
_CONSTRUCTORS = {",": "({}, {})", "inl": "Sum(True, {})", "inr": "Sum(False, {})"}
_WRONG = {"pair": "type({0}) is not tuple or len({0}) != 2", "cons": "type({0}) is not List or {0} is NIL"}


class Expression(NamedTuple):
    """It cannot fail, and has no effect."""

    text: str
    binds: int = ATOM
    depth: int = 0

    def within(self, level: int) -> str:
        return f"({self.text})" if self.binds > level else self.text


class Operations(Blocks):
    def __init__(self, plan: Plan, names: Globals, types: Types) -> None:
        self.plan = plan
        self.names = names
        self.types = types
        self.learned: list[
            tuple[str, str | None]
        ] = []  # variables that this path has tested, with what was known before
        self.pending: dict[str, Expression] = {}  # results that are to be written at their one use
        self.nestable: set[str] = set()
        self.lines, self.indent = [], 1

    def learn(self, name: str, kind: str) -> None:
        self.learned.append((name, self.types.get(name)))
        self.types[name] = kind

    def mark(self) -> int:
        return len(self.learned)

    def forget(self, mark: int) -> None:
        while len(self.learned) > mark:
            name, known = self.learned.pop()
            self.types.pop(name) if known is None else self.types.update({name: known})

    def find_nestable(self, blocks: list[ir.Block]) -> None:
        uses = Counter(name for block in blocks for name in self.plan.used(block))
        for block in blocks:
            self.nestable |= {
                name for name in set(self.plan.used(block)).intersection(self.plan.defined(block)) if uses[name] == 1
            }

    def site(self, at: Position | None, *call: Any) -> tuple[Any, ...]:
        return (at and tuple(at), *call)

    def variable(self, name: str) -> str:
        """Its Python name; a function's is that of the entry for known calls."""
        if expression := self.pending.pop(name, None):
            self.assign(name, expression.text)
        return self.names.name(name)

    def assign(self, name: str, text: str, site: tuple[Any, ...] | None = None) -> None:
        self.emit(f"{self.names.name(name)} = {text}", site)

    def function(self, name: str, in_cps: bool) -> str:
        """A known function, for any caller of that style."""
        routine = self.plan.routines[name]
        text = self.variable(name) + ".checked" * bool(routine.assumed)
        return text if routine.in_cps == in_cps else f"{'as_cps' if in_cps else 'as_direct'}({text})"

    def value(self, atom: ir.Atom, at: Position | None = None) -> Expression:
        if isinstance(atom, ir.Constant):
            text = self.names.literal(atom.value, at)
            if self.plan.summary.primitives_see_functions and not values.is_constant(atom.value):
                return Expression(f"BOUNDARY.inward({text}, False)")
            return Expression(text, SUM if text[0] == "-" else ATOM)
        if atom.name in self.plan.routines:
            return Expression(self.function(atom.name, self.plan.held_in_cps(atom.name)))
        return self.pending.pop(atom.name, None) or Expression(self.variable(atom.name))

    def named(self, atom: ir.Atom, at: Position | None = None) -> str:
        """For a value that is used more than once."""
        if isinstance(atom, ir.Variable) and atom.name not in self.plan.routines:
            return self.variable(atom.name)
        return self.value(atom, at).within(ATOM)

    def checked(self, atom: ir.Atom, kind: str, refusal: str, at: Position | None) -> Expression:
        """`refusal` is a call, with {} for the value, that raises the error."""
        known = type_of(atom, self.types)
        if known == kind or (known, kind) == ("cons", "List"):
            return self.value(atom, at)
        text = self.named(atom, at)
        if isinstance(atom, ir.Constant):  # as it stands, Python's compiler would warn of it
            self.emit(f"result = {text}")
            text = "result"
        else:
            self.learn(atom.name, kind)
        wrong = "{0} is NIL" if (known, kind) == ("List", "cons") else _WRONG.get(kind, "type({0}) is not " + kind)
        self.emit(f"if {wrong.format(text)}: {refusal.format(text)}", self.site(at))
        return Expression(text, ATOM, MAX_NESTED * (text == "result"))

    def operation(self, operation: ir.Operation) -> None:
        target, expression = operation.target, self.expression(operation)
        if isinstance(expression, str):
            self.assign(target, expression, self.site(operation.position))
        elif target in self.nestable and expression.depth < MAX_NESTED:
            self.pending[target] = expression._replace(depth=expression.depth + 1)
        else:
            self.assign(target, expression.text)

    def expression(self, operation: ir.Operation) -> Expression | str:
        """Plain text for one that must run here."""
        name, operands, at = operation.operator.name, operation.operands, operation.position
        if not ir.is_standard(operation.operator) or name[0] == "?":
            return self.call_of_primitive(operation)
        if name in _INFIX and (result := self.infix(operation)):
            return result
        if name in _UNARY:
            kind, refusal, template, binds = _UNARY[name]
            operand = self.checked(operands[0], kind, refusal + "({})", at)
            return Expression(template.format(operand.within(ATOM)), binds, operand.depth)
        if name == "cell.get":
            return f"{self.named(operands[0])}[0]"
        if name == "cell.set":
            self.emit(f"{self.named(operands[0])}[0] = {self.value(operands[1], at).text}")
            return Expression("()")
        if name == "::":
            rest = self.checked(operands[1], "List", "cons(None, {})", at)
            item = self.value(operands[0], at)
            return Expression(f"List({item.text}, {rest.text})", ATOM, max(item.depth, rest.depth))
        parts = [self.value(atom, at) for atom in operands]
        if name in _CONSTRUCTORS:
            return Expression(
                _CONSTRUCTORS[name].format(*[each.text for each in parts]), ATOM, max(each.depth for each in parts)
            )
        listed = ", ".join(each.text for each in parts)
        return f"[{listed}]" if name == "cell.new" else f"{operation.operator.implementation.__name__}({listed})"

    def infix(self, operation: ir.Operation) -> Expression | str | None:
        name, operands, at = operation.operator.name, operation.operands, operation.position
        (sign, binds), kinds = _INFIX[name], [type_of(atom, self.types) for atom in operands]
        if name in ON_INTEGERS:
            wrong = any(
                isinstance(atom, ir.Constant) and kind != "int" for atom, kind in zip(operands, kinds, strict=True)
            )
            if wrong:  # the test of the other operand must still come in its turn
                self.emit("; ".join(f"integer({name!r}, {self.named(atom, at)})" for atom in operands), self.site(at))
                return Expression("None")
            left, right = (self.checked(atom, "int", f"integer({name!r}, {{}})", at) for atom in operands)
            if name in ("/", "mod") and not (isinstance(operands[1], ir.Constant) and operands[1].value):
                right = right if right.text.isidentifier() else self.stored(operands[1], right)
                self.emit(f"if {right.text} == 0: divisor({name!r}, 0)", self.site(at))
        elif kinds[0] == kinds[1] and kinds[0] in ("int", "bool", "str"):
            left, right = (self.value(atom, at) for atom in operands)
        elif any(kind in ("pair", "List", "cons", "Sum") for kind in kinds) or None not in kinds:
            return None
        else:  # integers and strings are by far the most common
            a, b = (self.named(atom, at) for atom in operands)
            kind = kinds[0] or kinds[1] or "int"
            test = " is ".join(
                [*[f"type({text})" for text, known in zip((a, b), kinds, strict=True) if not known], kind]
            )
            return f"{a} {sign} {b} if {test} else {operation.operator.implementation.__name__}({a}, {b})"
        text = f"{left.within(binds - (binds == COMPARISON))} {sign} {right.within(binds - 1)}"
        return Expression(text, binds, max(left.depth, right.depth))

    def stored(self, atom: ir.Atom, expression: Expression) -> Expression:
        if isinstance(atom, ir.Constant):
            return expression
        self.assign(atom.name, expression.text)
        return Expression(self.names.name(atom.name))

    def call_of_primitive(self, operation: ir.Operation) -> str:
        operator, at = operation.operator, operation.position
        inner = unattempted(operator.implementation)
        function = inner or operator.implementation
        if ir.is_standard(operator):
            callees = [function.__name__]
        else:
            converts = self.plan.summary.primitives_see_functions
            callees = [*["BOUNDARY.primitive"] * converts, self.names.outside(operator.name, function, at)]
        first, *rest = *["attempt"] * bool(inner), *callees, *[self.value(atom, at).text for atom in operation.operands]
        return f"{first}({', '.join(rest)})"
