"""From a graph of the IR to a script, or to a function in this process."""

from collections.abc import Callable, Mapping
from typing import Any

from transforms.ir.graph.editing import Graph
from transforms.python.module import ModuleWriter
from transforms.python.names import Globals
from transforms.python.plan import Plan
from twolevel.runtime.boundary import call_value, inward, outward
from twolevel.runtime.running import run_direct
from twolevel.runtime.script import LIBRARY, script


def as_script(graph: Graph) -> str:
    names = Globals(standalone=True)
    text = ModuleWriter(Plan(graph), names).text()
    constants = "\n".join(names.definitions) + "\n\n\n" if names.definitions else ""
    start = f'\n\nif __name__ == "__main__":\n    main(MODULE, ENTRY, {graph.settings.source_name!r})'
    return script(constants + text + start, names.imports)


def as_callable(graph: Graph, bindings: Mapping[str, Any]) -> Callable[..., Any]:
    names = Globals(standalone=False)
    writer = ModuleWriter(Plan(graph), names)
    code = compile(writer.text(), "<twolevel>", "exec")
    namespace: dict[str, Any] = LIBRARY | names.objects
    exec(code, namespace)
    module = namespace["MODULE"]
    entry = namespace["ENTRY"]
    namespace |= {names.name(name): inward(module, bindings[name]) for name in writer.plan.main.function.free}

    def call(*arguments: Any) -> Any:
        value = run_direct(module, None, entry)
        if arguments:
            value = run_direct(module, None, call_value, module, value, *[inward(module, each) for each in arguments])
        return outward(module, value)

    return call
