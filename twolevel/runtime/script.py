"""A module that stands alone: the program, after the part of the run-time library that it uses."""

import ast
import inspect
import re
from collections.abc import Iterable
from functools import cache

from twolevel import errors, stacks, values
from twolevel.operators import arguments as signatures
from twolevel.operators import failures as reporting
from twolevel.operators import operations
from twolevel.runtime import (
    arguments,
    boundary,
    continuations,
    control,
    exits,
    failures,
    handlers,
    limits,
    module,
    running,
)

# Each comes after those that it imports.
_MODULES = [errors, stacks, values, reporting, signatures, operations]
_MODULES += module, control, continuations, handlers, failures, exits, limits, running, boundary, arguments
LIBRARY = {name: value for each in _MODULES for name, value in vars(each).items() if name[:2] != "__"}


@cache
def _library() -> tuple[dict[str, str], dict[str, tuple[str, set[str]]]]:
    """By name: each import of the standard library; and each definition, with the names that it mentions."""
    imports: dict[str, str] = {}
    definitions: dict[str, tuple[str, set[str]]] = {}
    try:
        sources = list(map(inspect.getsource, _MODULES))
    except (OSError, TypeError):
        raise errors.TransformError("to_source copies from twolevel's .py files, which are not installed") from None
    for source_text in sources:
        for statement in ast.parse(source_text).body:
            match statement:
                case ast.Import(names):
                    imports |= {each.name: f"import {each.name}" for each in names}
                case ast.ImportFrom(str(source), names) if not source.startswith("twolevel"):
                    imports |= {each.name: f"from {source} import {each.name}" for each in names}
                case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Assign([ast.Name(name)]):
                    mentioned = {each.id for each in ast.walk(statement) if isinstance(each, ast.Name)}
                    definitions[name] = ast.unparse(statement), mentioned
    return imports, definitions


def script(compiled: str, own_imports: Iterable[str]) -> str:
    imports, definitions = _library()
    needed: set[str] = set()
    unread = set(re.findall(r"\w+", compiled)) & definitions.keys()
    while unread:
        needed |= unread
        unread = {name for each in unread & definitions.keys() for name in definitions[each][1]} - needed
    lines = sorted(
        {*[imports[name] for name in needed & imports.keys()], *own_imports}, key=lambda line: (line[0] == "f", line)
    )
    library = [text for name, (text, _) in definitions.items() if name in needed]
    opening = '"""Compiled by twolevel: a small run-time library, and then the program."""'
    return "\n\n\n".join([f"{opening}\n\n" + "\n".join(lines), *library, compiled]) + "\n"
