"""From the IR to a script, or to a function in this process."""

from collections.abc import Callable, Mapping
from typing import Any

from transforms import ir
from transforms.python.module import Writer
from transforms.python.names import Globals
from twolevel import values
from twolevel.errors import EvaluationError, OptionError, Position
from twolevel.python.boundary import Boundary
from twolevel.python.runtime import Module
from twolevel.python.script import LIBRARY, script


def check_depth(depth: int) -> None:
    if depth < 1:
        raise OptionError(f"depth must be at least 1, not {depth}")


def source(program: ir.Program, source_name: str, depth: int) -> str:
    check_depth(depth)
    names = Globals(standalone=True)
    writer = Writer(program, names)
    text = writer.text()
    ending = [f"MODULE = Module(globals(), SITES, {depth})", *["BOUNDARY = Boundary(MODULE)"] * ("BOUNDARY" in text)]
    start = f'\nif __name__ == "__main__":\n    main(MODULE, {writer.entry()}, {source_name!r})'
    return script("\n".join([*names.definitions, *[""] * bool(names.definitions), text, *ending, start]), names.imports)


def load(program: ir.Program, bindings: Mapping[str, Any], depth: int) -> Callable[..., Any]:
    check_depth(depth)
    names = Globals(standalone=False)
    writer = Writer(program, names)
    namespace = dict(LIBRARY)
    code = compile(f"{writer.text()}\nENTRY = {writer.entry()}", "<twolevel>", "exec")
    exec(code, namespace)
    module = Module(namespace, namespace["SITES"], depth)
    boundary = Boundary(module, lambda message, where: EvaluationError(message, where and Position(*where)))
    namespace |= {**names.objects, "BOUNDARY": boundary}

    def inward(value: Any) -> Any:
        try:
            return boundary.inward(value)
        except values.Fault as fault:
            raise EvaluationError(str(fault)) from None

    namespace |= {names.name(name): inward(bindings[name]) for name in writer.plan.main.function.free}

    def call(*arguments: Any) -> Any:
        value = boundary.call(namespace["ENTRY"], (), fresh=True)
        return boundary.outward(boundary.call(value, tuple(map(inward, arguments)), fresh=True) if arguments else value)

    return call
