"""From a term, or a program of the IR, to a script or to a function in this process."""

from collections.abc import Callable, Container, Mapping
from typing import Any

from transforms import ir
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze, thaw
from transforms.ir.passes import LOCAL, run_passes, simplifying
from transforms.ir.translation import flattened, lower_for, specializing
from transforms.onepass.driver import refuse_foreign_calculus
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.python.module import ModuleWriter
from transforms.python.names import Globals
from twolevel.binding import free_occurrences
from twolevel.errors import EvaluationError, OptionError
from twolevel.lowering import Lowered, is_foreign
from twolevel.python.boundary import call_value, inward, outward
from twolevel.python.running import run_direct
from twolevel.python.script import LIBRARY, script
from twolevel.term import Term, Var


def optimized(
    source: Term | ir.Program, own: Rules | None, options: Options, bound: Container[str], specialize: bool
) -> ir.Program:
    """The program that Python is written from. `own` are a user's rules, and `bound` the names that may be free."""
    if isinstance(source, ir.Program):
        if options != Options():
            raise OptionError("a program of the IR has its strategy and its order already; give them to to_ir")
        ir.verify(source)
        graph = thaw(source)
        _refuse_unbound({name: Var(name) for name in graph.free}, bound)
    else:
        graph = translated(lower_for(source, own), own, options, bound, specialize)
        run_passes(graph, LOCAL)
    run_passes(graph, simplifying(grow=True))
    return freeze(graph)


def translated(source: Lowered, own: Rules | None, options: Options, bound: Container[str], specialize: bool) -> Graph:
    """The graph of a term, before any pass of the IR."""
    for kind, example in source.kinds.items():
        refuse_foreign_calculus(kind, example)
    uses = free_occurrences(source.term)
    if own is None or not any(map(is_foreign, source.kinds.values())):  # a rule may bind what looks free
        _refuse_unbound(uses, bound)
    if specialize:
        source, own, options = specializing(source, own, options, open_world=False)
    graph = flattened(source, own, options)
    _refuse_unbound({name: uses.get(name) or Var(name) for name in graph.free}, bound)
    return graph


def _refuse_unbound(uses: Mapping[str, Term], bound: Container[str]) -> None:
    for name, use in uses.items():
        if name not in bound:
            raise EvaluationError(f"unbound variable {use}", use.position)


def check_depth(depth: int) -> None:
    if depth < 1:
        raise OptionError(f"depth must be at least 1, not {depth}")


def as_script(program: ir.Program, source_name: str, depth: int) -> str:
    check_depth(depth)
    names = Globals(standalone=True)
    text = ModuleWriter(program, names).text(depth)
    constants = "\n".join(names.definitions) + "\n\n\n" if names.definitions else ""
    start = f'\n\nif __name__ == "__main__":\n    main(MODULE, ENTRY, {source_name!r})'
    return script(constants + text + start, names.imports)


def as_callable(program: ir.Program, bindings: Mapping[str, Any], depth: int) -> Callable[..., Any]:
    check_depth(depth)
    names = Globals(standalone=False)
    writer = ModuleWriter(program, names)
    code = compile(writer.text(depth), "<twolevel>", "exec")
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
