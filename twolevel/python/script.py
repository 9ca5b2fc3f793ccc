"""A module that stands alone: the program, after the part of the run-time library that it uses."""

import ast
import inspect
from functools import cache

from twolevel import values
from twolevel.python import runtime
from twolevel.python.generator import ENTRY, Generator
from twolevel.term import Term

RESERVED = frozenset([*vars(values), *vars(runtime)])


@cache
def _library() -> tuple[list[str], dict[str, ast.stmt]]:
    """The imports of the standard library, and each definition by its name."""
    imports: dict[str, None] = {}
    definitions: dict[str, ast.stmt] = {}
    for module in (values, runtime):
        for statement in ast.parse(inspect.getsource(module)).body:
            match statement:
                case ast.Import() | ast.ImportFrom() if "twolevel" not in ast.unparse(statement):
                    imports[ast.unparse(statement)] = None
                case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Assign([ast.Name(name)]):
                    definitions[name] = statement
    return sorted(imports, key=lambda line: (line.startswith("from"), line)), definitions


def text_of(statements: list[ast.stmt]) -> str:
    return "\n\n\n".join(ast.unparse(statement) for statement in statements)


def script(program: Term, source_name: str) -> str:
    imports, definitions = _library()
    compiled = Generator(RESERVED, {}, standalone=True).module(program)
    start = ast.parse(f"if __name__ == '__main__': main({ENTRY}, {source_name!r})").body
    needed: set[str] = set()
    unread = [*compiled, *start]
    while unread:
        mentioned = {each.id for each in ast.walk(unread.pop()) if isinstance(each, ast.Name)}
        unread += [definitions[name] for name in mentioned - needed if name in definitions]
        needed |= mentioned
    library = [statement for name, statement in definitions.items() if name in needed]
    opening = '"""Compiled by twolevel. Each function returns the next call, and a trampoline makes it."""'
    return f"{opening}\n\n" + "\n".join(imports) + f"\n\n\n{text_of([*library, *compiled, *start])}\n"
