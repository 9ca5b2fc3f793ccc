"""The body of a user's primitive, as a template to write in place of its call.

The body is taken from the source file, and only if that still compiles to the function's own code. Its globals are
read from its own module each time, as they are in a call. Tests of a type that is known are folded away.
"""

import ast
import builtins
import copy
import inspect
import linecache
import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache
from types import CodeType, FunctionType
from typing import NamedTuple, cast

from transforms.python import templates
from transforms.python.names import Globals
from transforms.python.templates import Template
from twolevel.traversal import descend

FILES_KEPT = 8  # so that a prompt does not parse its primitives for each line
MAX_NODES = 200  # a larger body gains little, and is copied at each use
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_NOT_MOVABLE = (*_OWN_SCOPE, ast.Yield, ast.YieldFrom, ast.Await, ast.JoinedStr, ast.NamedExpr)
_TEMPLATE_STRING = "TemplateStr"  # a node of Python 3.14. Like an f-string, it has text that depends on its names
_SEE_THEIR_FRAME = frozenset(["locals", "globals", "vars", "dir", "eval", "exec", "super", "_getframe", "currentframe"])
_UNUSUAL = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE


class Inliner:
    """One for each compilation."""

    def __init__(self, names: Globals) -> None:
        self.names = names
        self.bodies: dict[CodeType, ast.expr | None] = {}
        self.templates: dict[tuple[object, ...], Template | None] = {}

    def template(self, function: object, classes: Sequence[type | None]) -> Template | None:
        """None if it must be called. `classes` has the class of each operand, where that is known."""
        if type(function) is not FunctionType or function.__code__.co_argcount != len(classes):
            return None
        if (key := (function, *classes)) not in self.templates:
            self.templates[key] = self.adapted(function, classes)
        return self.templates[key]

    def adapted(self, function: FunctionType, classes: Sequence[type | None]) -> Template | None:
        if (code := function.__code__) not in self.bodies:
            self.bodies[code] = self.body(function)
        if (body := self.bodies[code]) is None:
            return None
        parameters = dict(zip(code.co_varnames, classes, strict=False))
        folded = _TypeFolder(function, parameters).visit(copy.deepcopy(body))
        renamer = _Renamer(function, self.names)
        renamed = renamer.visit(folded)
        return None if renamer.failed else templates.of_tree(renamed)

    def body(self, function: FunctionType) -> ast.expr | None:
        code = function.__code__
        try:
            source = _read(code.co_filename, "".join(linecache.getlines(code.co_filename, function.__globals__)))
        except (SyntaxError, ValueError, RecursionError):
            return None
        if code not in source.codes or code.co_flags & _UNUSUAL or code.co_kwonlyargcount:
            return None
        found = [body for body in source.bodies.get((code.co_name, code.co_firstlineno), ()) if _spans(body, code)]
        # Of lambdas that nest on one line, the code's own is the innermost that spans it.
        body = min(found, key=lambda each: sum(1 for _ in ast.walk(each)), default=None)
        return body if body and _is_movable(body) else None


class _File(NamedTuple):
    codes: set[CodeType]  # all that it compiles to now
    bodies: dict[tuple[str, int], list[ast.expr]]  # of the functions that are one expression, by name and first line


@lru_cache(FILES_KEPT)
def _read(filename: str, text: str) -> _File:
    tree = ast.parse(text, filename)
    file = _File(set(codes_in(compile(tree, filename, "exec", dont_inherit=True))), {})
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda):
            file.bodies.setdefault(("<lambda>", node.lineno), []).append(node.body)
        elif isinstance(node, ast.FunctionDef):
            match node.body if ast.get_docstring(node) is None else node.body[1:]:
                case [ast.Return(ast.expr() as value)]:
                    first_line = min([node.lineno, *[each.lineno for each in node.decorator_list]])
                    file.bodies.setdefault((node.name, first_line), []).append(value)
    return file


def codes_in(whole: CodeType) -> Iterator[CodeType]:
    return descend(whole, lambda code: [each for each in code.co_consts if isinstance(each, CodeType)])


def _spans(body: ast.expr, code: CodeType) -> bool:
    """Whether the code's instructions lie in that body. Without columns, two lambdas on a line cannot be told apart."""
    if code.co_name != "<lambda>":
        return True
    starts = [(line, column) for line, _, column, end in code.co_positions() if line and column is not None and end]
    first = (body.lineno, body.col_offset)
    last = (body.end_lineno or 0, body.end_col_offset or 0)
    return bool(starts) and all(first <= start < last for start in starts)


def _is_movable(body: ast.expr) -> bool:
    """Whether it means the same in another function."""
    nodes = list(ast.walk(body))
    names = [node.id for node in nodes if isinstance(node, ast.Name)]
    names += [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    mangled = any(name.startswith("__") and not name.endswith("__") for name in names)  # if it is inside a class
    unusual = any(isinstance(node, _NOT_MOVABLE) or type(node).__name__ == _TEMPLATE_STRING for node in nodes)
    unusual |= not _SEE_THEIR_FRAME.isdisjoint(names)
    return len(nodes) <= MAX_NODES and not mangled and not unusual


def _is_builtin(function: FunctionType, name: str) -> bool:
    code = function.__code__
    own = name in code.co_varnames or name in code.co_freevars or name in function.__globals__
    return not own and name in vars(builtins) and not name.startswith("_")


class _TypeFolder(ast.NodeTransformer):
    """Folds `type(x) is C`, where `x` is an operand of a known class and `C` is built in."""

    def __init__(self, function: FunctionType, classes: dict[str, type | None]) -> None:
        self.function = function
        self.classes = classes

    def known_class(self, node: ast.expr) -> type | None:
        match node:
            case ast.Call(ast.Name("type"), [ast.Name(name)], []) if _is_builtin(self.function, "type"):
                return self.classes.get(name)
            case ast.Name(name) if _is_builtin(self.function, name) and isinstance(vars(builtins)[name], type):
                return cast(type, vars(builtins)[name])
        return None

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        operands = [node.left, *node.comparators]
        known = list(map(self.known_class, operands))
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.IsNot) and all(known):
            return ast.Constant(known[0] is not known[1])
        if not all(isinstance(each, ast.Is) for each in node.ops) or sum(map(bool, known)) < 2:
            return node
        unknown = [operand for operand, cls in zip(operands, known, strict=True) if cls is None]
        if not all(map(self.is_type_of_name, unknown)):  # anything else might have an effect, or fail
            return node
        if len({cls for cls in known if cls}) > 1 or not unknown:
            return ast.Constant(len(set(known)) == 1)
        cheapest = min((operand for operand in operands if operand not in unknown), key=lambda n: type(n) is ast.Call)
        return ast.Compare(unknown[0], [ast.Is() for _ in unknown], [*unknown[1:], cheapest])

    def is_type_of_name(self, node: ast.expr) -> bool:
        match node:
            case ast.Call(ast.Name("type"), [ast.Name(name)], []):
                return name in self.classes and _is_builtin(self.function, "type")
        return False

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        neutral = isinstance(node.op, ast.And)
        kept: list[ast.expr] = []
        for value in node.values:
            if not _is_constant(value, neutral) or (value is node.values[-1] and not (kept and _is_test(kept[-1]))):
                kept.append(value)
            if _is_constant(value, not neutral):
                break
        return kept[0] if len(kept) == 1 else ast.BoolOp(node.op, kept)

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        self.generic_visit(node)
        if _is_constant(node.test, True):
            return node.body
        return node.orelse if _is_constant(node.test, False) else node


def _is_constant(node: ast.expr, value: bool) -> bool:
    return isinstance(node, ast.Constant) and node.value is value


def _is_test(node: ast.expr) -> bool:
    """Whether its value is a boolean, so that `and True` after it changes nothing."""
    return isinstance(node, ast.Compare) and all(isinstance(each, ast.Is | ast.IsNot) for each in node.ops)


class _Renamer(ast.NodeTransformer):
    """Gives each name of the body the meaning that it has in the function. `failed` says that one cannot have it."""

    def __init__(self, function: FunctionType, names: Globals) -> None:
        self.function = function
        self.code = function.__code__
        self.names = names
        self.failed = False

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """A test of a type means Python's own `type` and classes, since it may have been folded elsewhere."""
        if not all(isinstance(each, ast.Is | ast.IsNot) for each in node.ops):
            return self.generic_visit(node)
        first, *others = map(self.tested, [node.left, *node.comparators])
        return ast.Compare(first, node.ops, others)

    def tested(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Call(ast.Name("type") as function, [operand], []) if _is_builtin(self.function, "type"):
                return ast.Call(function, [self.visit(operand)], [])
            case ast.Name(name) if _is_builtin(self.function, name):
                return node
        return cast(ast.expr, self.visit(node))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = node.id
        code = self.code
        namespace = self.function.__globals__
        if name in code.co_varnames:
            return ast.Name(templates.gap(code.co_varnames.index(name)))
        if _is_builtin(self.function, name):
            if self.names.standalone:
                return node
            held = self.held("namespace", namespace)  # the module may yet define the name
            is_defined = ast.Compare(ast.Constant(name), [ast.In()], [held])
            return ast.IfExp(is_defined, ast.Subscript(held, ast.Constant(name)), node)
        if name in code.co_freevars:
            cell = (self.function.__closure__ or ())[code.co_freevars.index(name)]
            return ast.Attribute(self.held(name, cell), "cell_contents")
        self.failed |= name not in namespace
        module = sys.modules.get(namespace.get("__name__", ""))
        if module is not None and vars(module) is namespace:
            return ast.Attribute(self.held(module.__name__, module), name)
        return ast.Subscript(self.held("namespace", namespace), ast.Constant(name))

    def held(self, hint: str, value: object) -> ast.expr:
        name = self.names.shared(hint, value)
        self.failed |= name is None
        return ast.Name(name or "")
