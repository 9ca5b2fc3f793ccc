"""From a term to the program of the IR that a snapshot holds.

A pause gives a value to Python, takes one back, and may fail. The optimizers know all that of a call of a free name,
so each operation stands between two such calls until they have run.

The program that comes out holds no host object. What a fork must copy is in variables: the entry returns a function of
the bindings and the mutable constants. Any other host object is a free name.

It has no tail call of a function by itself, and no `Perform` in tail position, so what the back end saves in a frame
is what the IR says is live there.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from transforms import ir
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze
from transforms.ir.nodes import map_atoms, names, with_free_lists
from transforms.ir.passes import LOCAL, run_passes, simplifying
from transforms.ir.passes.blocks import merge_blocks
from transforms.ir.passes.calls import contify
from transforms.ir.passes.shrinking import shrink
from transforms.ir.translation import lower_for
from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.python.loading import translated
from transforms.python.pausing.forking import holds_mutable
from transforms.python.plan import with_jump_for_self_call
from twolevel import syntax as s
from twolevel.binding import Names, survey
from twolevel.rewriting import Rewriter
from twolevel.term import Term, rebuild
from twolevel.values import is_constant


class Pausable(NamedTuple):
    """`parameters` are those of the function that the entry returns. `mutable` has values for some of them."""

    program: ir.Program
    parameters: tuple[str, ...]
    mutable: dict[str, Any]
    constants: dict[str, Any]  # for the free names


def pausable(term: Term, own: Rules | None, options: Options, bound: Collection[str], specialize: bool) -> Pausable:
    source = lower_for(term, own)
    outside = Names([*source.names, *bound]).fresh("outside")
    marked = _Marking(outside).rewrite(source.term)
    marked_names, kinds = survey(marked)
    source = source._replace(term=marked, names=marked_names, kinds=kinds)
    graph = translated(source, own, options, {*bound, outside}, specialize)
    if own is None or not own.apply_to(kinds):  # a user's rule may write an operation, which is then not marked
        run_passes(graph, LOCAL)
        run_passes(graph, simplifying(grow=True))
    _unmark(graph, outside)
    run_passes(graph, [shrink, merge_blocks, contify])  # these ask nothing about effects
    lifting = _Lifting()
    return _closed(lifting.run(_with_loops(freeze(graph)), check=False), lifting.values)


class _Marking(Rewriter[None, None]):
    """`#op M` becomes `outside (#op (outside M))`."""

    def __init__(self, outside: str) -> None:
        super().__init__()
        self.outside = outside

    def leave(self, term: Term, context: None) -> Term:
        if not isinstance(term, s.Perform) or term.operation == s.ERROR:
            return term
        return self.marked(rebuild(term, [self.marked(term.argument, term)]), term)

    def marked(self, term: Term, at: Term) -> Term:
        return s.App(s.Var(self.outside), term, position=at.position)


def _unmark(graph: Graph, outside: str) -> None:
    for call in list(graph.transfers()):
        if isinstance(call, g.Call) and isinstance(callee := call.function.atom, g.Variable) and callee.name == outside:
            graph.jump_instead(call, call.label.target, call.arguments)


def _with_loops(program: ir.Program) -> ir.Program:
    """Each tail call of a function by itself becomes a jump."""
    supply = Names(names(program))

    def looping(function: ir.Function) -> ir.Function:
        first, *others = function.blocks
        blocks = [replace(first, parameters=function.parameters), *others]
        jumping = [with_jump_for_self_call(block, function) for block in blocks]
        if all(new is old for new, old in zip(jumping, blocks, strict=True)):
            return function
        parameters = tuple(map(supply.fresh, function.parameters))
        start = ir.Block(supply.fresh("start"), (), (), ir.Jump(first.label, tuple(map(ir.Variable, parameters))))
        return replace(function, parameters=parameters, blocks=(start, *jumping))

    return replace(program, functions=tuple(map(looping, program.functions)))


class _Lifting(ir.Pass):
    """Makes each host object a free variable, and gives each `Perform` a block to return to."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.atoms: dict[ir.Constant, ir.Atom] = {}

    def lifted(self, atom: ir.Atom) -> ir.Atom:
        if isinstance(atom, ir.Variable) or atom.value is None or is_constant(atom.value):
            return atom
        if atom not in self.atoms:
            name = self.fresh("constant")
            self.values[name] = atom.value
            self.atoms[atom] = ir.Variable(name)
        return self.atoms[atom]

    def statement(self, statement: ir.Statement) -> None:
        if isinstance(statement, ir.Operation):
            statement = replace(statement, operands=tuple(map(self.lifted, statement.operands)))
        self.emit(statement)

    def transfer(self, transfer: ir.Transfer) -> ir.Transfer:
        if isinstance(transfer, ir.Perform) and transfer.label is None:
            label, answer = self.fresh("after"), self.fresh()
            self.add_block(ir.Block(label, (answer,), (), ir.Return(ir.Variable(answer))))
            transfer = replace(transfer, label=label)
        return map_atoms(transfer, self.lifted)


def _closed(program: ir.Program, lifted: dict[str, Any]) -> Pausable:
    mutable = {name: value for name, value in lifted.items() if holds_mutable(value)}
    constants = {name: value for name, value in lifted.items() if name not in mutable}
    supply = Names(names(program))
    main, *others = program.functions
    parameters = tuple([name for name in main.free if name not in constants])
    start = ir.Block(supply.fresh("start"), (), (ir.Closures((main.name,)),), ir.Return(ir.Variable(main.name)))
    entry = ir.Function(supply.fresh("entry"), (), (), (start,), source_name="")
    functions = with_free_lists([entry, replace(main, parameters=parameters), *others])
    return Pausable(ir.Program(entry.name, functions), parameters, mutable, constants)
