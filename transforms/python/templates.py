"""A primitive in; a `Template` out, which is the Python code for a call of it, with a gap for each operand."""

import ast
import keyword
import operator
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_GAP = re.compile(r"_gap(\d+)_")
_SELF_CONTAINED = (ast.Name, ast.Attribute, ast.Subscript, ast.Call, ast.Tuple, ast.List, ast.Dict, ast.Set)


def gap(index: int) -> str:
    """What stands for an operand, while a template is parsed."""
    return f"_gap{index}_"


class Template(NamedTuple):
    """`text` is for `str.format`. It is an expression; or a statement, after which `value` is the result."""

    text: str
    value: str | None
    atomic: bool  # it needs no parentheses as an operand
    repeated: frozenset[int]  # the operands that it may evaluate twice
    named: frozenset[int]  # those that must be names: of a literal there, Python's compiler would warn
    bare: frozenset[int]  # those that need no parentheses


def of_tree(tree: ast.expr | ast.Module, value: str | None = None) -> Template:
    """For code in which `gap` names the operands."""
    counts: Counter[int] = Counter()
    named, enclosed = set(), set()
    for parent in ast.walk(ast.Expr(tree) if isinstance(tree, ast.expr) else tree):
        for child in ast.iter_child_nodes(parent):
            if isinstance(child, ast.Name) and (found := _GAP.fullmatch(child.id)):
                counts[index := int(found[1])] += 1
                if _needs_name(parent, child):
                    named.add(index)
                if not _delimits(parent, child):
                    enclosed.add(index)
                child.id = f"\0{index}\1"  # no literal is written with these characters in it
    text = ast.unparse(tree).replace("{", "{{").replace("}", "}}").replace("\0", "{").replace("\1", "}")
    repeated = frozenset(index for index, count in counts.items() if count > 1)
    atomic = isinstance(tree, _SELF_CONTAINED) and not (isinstance(tree, ast.Name) and counts)
    return Template(text.replace("\n", "; "), value, atomic, repeated, frozenset(named), frozenset(counts) - enclosed)


def _needs_name(parent: ast.AST, child: ast.expr) -> bool:
    if isinstance(parent, ast.Compare):
        return any(isinstance(each, ast.Is | ast.IsNot) for each in parent.ops)
    if isinstance(parent, ast.Call):
        return child is parent.func
    return isinstance(parent, ast.Attribute | ast.Subscript) and child is parent.value


def _delimits(parent: ast.AST, child: ast.expr) -> bool:
    if isinstance(parent, ast.Call | ast.Subscript):
        return not _needs_name(parent, child)
    return isinstance(parent, ast.Tuple | ast.List | ast.Assign | ast.Expr)


@lru_cache(maxsize=256)
def of_text(text: str, arity: int, value: str = "()") -> Template:
    """For code in which `{0}` is the first operand. `value` is the result if it is a statement."""
    module = ast.parse(text.format(*map(gap, range(arity))))
    first, *rest = module.body
    return of_tree(first.value) if isinstance(first, ast.Expr) and not rest else of_tree(module, value)


def _binary(signs: dict[str, str]) -> dict[object, tuple[str, int, str]]:
    return {getattr(operator, name): (f"{{0}} {sign} {{1}}", 2, "") for name, sign in signs.items()}


_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "//", "mod": "%", "pow": "**"}
_ARITHMETIC |= {"matmul": "@", "lshift": "<<", "rshift": ">>", "and_": "&", "or_": "|", "xor": "^"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=", "is_": "is", "is_not": "is not"}

# Python's own syntax for a function: the code, the number of operands, and the result if it is a statement.
_SYNTAX = _binary(_ARITHMETIC | _COMPARISONS) | {
    operator.neg: ("-{0}", 1, ""),
    operator.pos: ("+{0}", 1, ""),
    operator.invert: ("~{0}", 1, ""),
    operator.inv: ("~{0}", 1, ""),
    operator.not_: ("not {0}", 1, ""),
    operator.truth: ("not not {0}", 1, ""),
    operator.contains: ("{1} in {0}", 2, ""),
    operator.getitem: ("{0}[{1}]", 2, ""),
    operator.setitem: ("{0}[{1}] = {2}", 3, "None"),
    operator.delitem: ("del {0}[{1}]", 2, "None"),
}
_SYNTAX |= {
    getattr(operator, "i" + name.rstrip("_")): (f"result = {{0}}; result {sign}= {{1}}", 2, "result")
    for name, sign in _ARITHMETIC.items()
}


def is_attribute_name(name: object) -> bool:
    """Whether it can follow a dot. Python normalizes a name that is not ASCII."""
    plain = type(name) is str and name.isascii() and name.isidentifier()
    return plain and not keyword.iskeyword(str(name)) and name != "__debug__" and not _GAP.fullmatch(str(name))


def of_builtin(function: object, constants: Sequence[object]) -> Template | None:
    """If Python has syntax for it. `constants` has the value of each operand that is a constant, and else None."""
    if type(function) is not type(operator.add):  # a user's object need not have a hash
        return None
    if function in (getattr, setattr) and constants[1:] and is_attribute_name(name := constants[1]):
        found = (f"{{0}}.{name}", 2, "") if function is getattr else (f"{{0}}.{name} = {{2}}", 3, "None")
    elif function is operator.call and constants:
        found = ("{0}(" + ", ".join(f"{{{index}}}" for index in range(1, len(constants))) + ")", len(constants), "")
    else:
        found = _SYNTAX.get(function, ("", -1, ""))
    return of_text(*found) if found[1] == len(constants) else None
