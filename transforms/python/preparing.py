"""Rewrites of the IR that leave the writer fewer cases. A program that verifies in, and one that means the same out.

Afterwards a function that Python can see is held in an object, no switch is wide, and no two calls return to the same
block.
"""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeGuard

from transforms import ir
from transforms.ir.facts import used_as_values, values_of
from transforms.ir.nodes import operations, transfers, variables, with_atoms
from twolevel import values
from twolevel.operators.arguments import LISTED, Signature
from twolevel.primitives import ACCEPTING, CONS, PRIMITIVES, Standard

Waiting = ir.Call | ir.Reset | ir.Shift | ir.Perform | ir.Handle
MAX_CHAIN = 6  # the arms of a switch that are tested one by one

# These exist only as the Python that they are written as.
_written_only = partial(Standard, implementation=values.fail)
NEW_FUNCTION = _written_only("function.new", 0, writes=True, python="Function()")
NEW_CPS_FUNCTION = _written_only("function.new_cps", 0, writes=True, python="CpsFunction()")
SET_ENTRY = _written_only("function.entry", 2, writes=True, python="{0}.entry = {1}")
SET_RUN = _written_only("function.made_in", 1, writes=True, python="{0}.made_in = thread.run")
_SAME = _written_only("same", 1, pure=True, python="{0}")
_SINGLETONS = {values.List: "{0} is NIL", tuple: "type({0}) is tuple and not {0}"}


def is_catching(transfer: ir.Transfer) -> TypeGuard[ir.Handle]:
    """Whether it is a handler that resumes nothing."""
    return isinstance(transfer, ir.Handle) and not any(clause.resumes for clause in transfer.clauses)


def _own_signatures(program: ir.Program) -> tuple[dict[str, Signature], set[str]]:
    """The functions whose Python definitions can do the work of their adapters; and the targets of those adapters."""
    blocks = [block for function in program.functions for block in function.blocks]
    made = {each.target: each for block in blocks for each in operations(block)}
    adapters = [each for each in made.values() if each.operator is ACCEPTING]
    if not adapters:
        return {}, set()
    functions = {function.name: function for function in program.functions}
    as_values = [atom for each in made.values() for atom in each.operands]
    uses = Counter(
        variables([*as_values, *[atom for block in blocks for atom in values_of(block.transfer, functions)]])
    )
    signatures = {}
    targets = set()
    for adapter in adapters:
        function, named, rest, defaults = adapter.operands
        atoms = [named, rest]
        while isinstance(defaults, ir.Variable) and (cell := made.get(defaults.name)) and cell.operator is CONS:
            first, defaults = cell.operands
            atoms.append(first)
        constants = [atom.value for atom in (*atoms, defaults) if isinstance(atom, ir.Constant)]
        # Another use of the function as a value must still take only its own number of arguments.
        if isinstance(function, ir.Variable) and function.name in functions and uses[function.name] == 1:
            is_known = len(constants) == len(atoms) + 1 and constants[-1] is values.NIL
            if is_known and constants[1] != LISTED and constants[0] == len(functions[function.name].parameters):
                signatures[function.name] = Signature(constants[0], constants[1], tuple(constants[2:-1]))
                targets.add(adapter.target)
    return signatures, targets


class Preparation(ir.Pass):
    """`objects` has the variable of each function's object, for those of the `exposed` that are used as values."""

    def __init__(self, program: ir.Program, exposed: Container[str], capturing: Container[str]) -> None:
        self.capturing = capturing
        self.functions = {function.name: function for function in program.functions}
        self.objects: dict[str, str] = {}
        self.boxed = {name for name in used_as_values(program) if name in exposed}
        ends = transfers(program)
        self.signatures, self.adapters = _own_signatures(program)
        self.shifts = any(isinstance(each, ir.Shift) for each in ends)
        self.returns = Counter(each.label for each in ends if isinstance(each, Waiting))
        self.bodies = set(variables([each.body for each in ends if is_catching(each)]))

    def value(self, atom: ir.Atom) -> ir.Atom:
        if not (isinstance(atom, ir.Variable) and atom.name in self.boxed):
            return atom
        if atom.name not in self.objects:
            self.objects[atom.name] = self.fresh(atom.name + "_object")
        return ir.Variable(self.objects[atom.name])

    def values(self, atoms: Sequence[ir.Atom]) -> tuple[ir.Atom, ...]:
        return tuple(map(self.value, atoms))

    def statement(self, statement: ir.Statement) -> None:
        if isinstance(statement, ir.Operation) and statement.target in self.adapters:
            self.emit(ir.Operation(statement.target, _SAME, self.values(statement.operands[:1])))
            return
        if isinstance(statement, ir.Operation):
            is_same = not self.boxed or self.boxed.isdisjoint(variables(statement.operands))
            self.emit(statement if is_same else replace(statement, operands=self.values(statement.operands)))
            return
        boxed = [ir.Variable(name) for name in statement.functions if name in self.boxed]
        for function in boxed:  # the objects come first, since the functions may refer to them
            (name,) = variables([self.value(function)])
            self.emit(ir.Operation(name, NEW_CPS_FUNCTION if function.name in self.capturing else NEW_FUNCTION, ()))
        self.emit(statement)
        for function in boxed:
            self.compute(SET_ENTRY, self.value(function), function)
            if self.shifts:
                self.compute(SET_RUN, self.value(function))

    def transfer(self, transfer: ir.Transfer) -> ir.Transfer:
        transfer = self.with_objects(transfer) if self.boxed else transfer
        if isinstance(transfer, ir.Switch) and len(transfer.cases) > MAX_CHAIN:
            return self.binary_search(transfer)
        if isinstance(transfer, Waiting) and transfer.label is not None and self.returns[transfer.label] > 1:
            # A saved frame knows only its block, and a stack trace must tell from that which call it waits for.
            label, result = self.fresh("after"), self.fresh()
            self.add_block(ir.Block(label, (result,), (), ir.Jump(transfer.label, (ir.Variable(result),))))
            return replace(transfer, label=label)
        may_be_unhandled = isinstance(transfer, ir.Perform) and self.function.name not in self.capturing
        is_no_tail = self.function.name in self.bodies or may_be_unhandled
        if isinstance(transfer, Waiting) and transfer.label is None and is_no_tail:
            # To a reader of the source this is no tail call, so it keeps a frame for stack traces.
            label, result = self.fresh("after"), self.fresh()
            self.add_block(ir.Block(label, (result,), (), ir.Return(ir.Variable(result))))
            return replace(transfer, label=label)
        return transfer

    def with_objects(self, transfer: ir.Transfer) -> ir.Transfer:
        atoms = ir.atoms(transfer)
        if self.boxed.isdisjoint(variables(atoms)):
            return transfer
        called = len(atoms) - len(values_of(transfer, self.functions))
        return with_atoms(transfer, [*atoms[:called], *self.values(atoms[called:])])

    def binary_search(self, switch: ir.Switch) -> ir.Transfer:
        """Look up the number of the arm in a table, and then halve the arms until one is left."""
        labels = [*[label for _, label in switch.cases], switch.default]
        index = self.arm_number(switch)

        def choose(low: int, high: int) -> ir.Block:
            middle = (low + high) // 2
            test = self.fresh("t")
            comparison = ir.Operation(test, PRIMITIVES["<"], (index, ir.Constant(middle)))
            branch = ir.Branch(ir.Variable(test), label_for(low, middle), label_for(middle, high))
            return ir.Block(self.fresh("arms"), (), (comparison,), branch)

        def label_for(low: int, high: int) -> str:  # its recursion is only as deep as the logarithm of the arms
            if high - low == 1:
                return labels[low]
            self.add_block(block := choose(low, high))
            return block.label

        return ir.Jump(label_for(0, len(labels)), ())

    def arm_number(self, switch: ir.Switch) -> ir.Atom:
        tables: dict[type, dict[object, int]] = {}  # one for each type, since Python takes 1, 1.0 and True for one key
        for number, (constant, _) in enumerate(switch.cases):
            tables.setdefault(type(constant.value), {}).setdefault(constant.value, number)
        default = len(switch.cases)
        operands = [switch.subject]
        choices = []
        for kind, table in tables.items():
            if kind in _SINGLETONS:
                choices.append(f"{min(table.values())} if {_SINGLETONS[kind]}")
            else:
                choices.append(f"{{{len(operands)}}}.get({{0}}, {default}) if type({{0}}) is {kind.__name__}")
                operands.append(ir.Constant(table))
        python = " else ".join([*choices, str(default)])
        return self.compute(_written_only("switch.arm", len(operands), result=int, python=python), *operands)
