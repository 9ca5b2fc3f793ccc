"""Check what `nodes.py` promises."""

from typing import NoReturn

from transforms.ir import nodes as n
from transforms.ir.dominators import Dominators
from twolevel.errors import Position, TwoLevelError, count
from twolevel.traversal import descend
from twolevel.values import is_constant


class VerificationError(TwoLevelError):
    """The IR is not well formed."""


def verify(program: n.Program) -> None:
    """Raise `VerificationError` unless names are unique, in scope and dominate their uses, and every arity is right."""
    functions = {function.name: function for function in program.functions}
    if (entry := functions.get(program.entry)) is None or entry.parameters:
        raise VerificationError(f"the entry, {program.entry!r}, must be one of the functions, with no parameter")
    names: set[str] = set()
    for name in (*entry.free, *[name for function in program.functions for name in _defined(function)]):
        if name in names:
            raise VerificationError(f"the name {name!r} is not unique")
        names.add(name)
    unmade = functions.keys() - {program.entry}
    for _ in descend(entry, lambda function: _Checker(function, functions, unmade).check()):
        pass
    if unmade:
        raise VerificationError(f"no closure of the function {min(unmade)!r} is made")


def _defined(function: n.Function) -> list[str]:
    names = [function.name, *function.parameters]
    for block in function.blocks:
        names += (block.label, *block.parameters, *[s.target for s in block.statements if isinstance(s, n.Operation)])
    return names


class _Checker:
    def __init__(self, function: n.Function, functions: dict[str, n.Function], unmade: set[str]) -> None:
        self.function = function
        self.functions = functions
        self.unmade = unmade
        self.blocks = {block.label: block for block in function.blocks}
        self.label = function.blocks[0].label if function.blocks else ""

    def refuse(self, problem: str, at: Position | None = None) -> NoReturn:
        where = f"in the function {self.function.name!r}" + (f", block {self.label!r}" if self.label else "")
        raise VerificationError(f"{where}: {problem}", at or self.function.position)

    def check(self) -> list[n.Function]:
        """Returns the functions that it makes."""
        function, start = self.function, self.label
        if not function.blocks or function.blocks[0].parameters:
            self.refuse("there must be a first block, with no parameter")
        if len(set(function.free)) < len(function.free):
            self.refuse("a free variable is listed twice")
        places = dict.fromkeys([*function.parameters, *function.free], (start, -1))
        made = []
        for block in function.blocks:
            self.label = block.label
            self.check_targets(block.transfer)
            bound = [(name, -1) for name in block.parameters]
            for index, statement in enumerate(block.statements):
                for name in statement.functions if isinstance(statement, n.Closures) else ():
                    if name not in self.unmade:
                        self.refuse(f"{name!r} is no function, or its closure is made twice", statement.position)
                    self.unmade.remove(name)
                    made.append(self.functions[name])
                bound += [
                    (name, index)
                    for name in (statement.functions if isinstance(statement, n.Closures) else [statement.target])
                ]
            for name, index in bound:
                if places.setdefault(name, (block.label, index)) != (block.label, index):
                    self.refuse(f"{name!r} is listed as free, but is bound here")
        tree = Dominators(start, lambda label: [to for to in n.targets(self.blocks[label].transfer) if to is not None])
        for block in function.blocks:
            self.label = block.label
            if block.label not in tree.rank:
                self.refuse("nothing reaches it")
            if isinstance(block.transfer, n.Escape) and len(tree.predecessors[block.transfer.body]) > 1:
                self.refuse("the body of an escape is another transfer's target too", block.transfer.position)
            for index, (name, at) in (
                (i, use) for i, each in enumerate((*block.statements, block.transfer)) for use in self.uses(each)
            ):
                if name not in places:
                    self.refuse(f"{name!r} is not in scope: it is neither bound here nor listed as free", at)
                home, defined = places[name]
                sibling = index < len(block.statements) and isinstance(block.statements[index], n.Closures)
                if not (defined < index + sibling if home == block.label else tree.dominates(home, block.label)):
                    self.refuse(f"the definition of {name!r} does not dominate this use", at)
        return made

    def uses(self, each: n.Statement | n.Transfer) -> list[tuple[str, Position | None]]:
        if isinstance(each, n.Closures):
            if not each.functions:
                self.refuse("a statement makes no closure", each.position)
            return [(name, each.position) for function in each.functions for name in self.functions[function].free]
        if isinstance(each, n.Operation) and len(each.operands) != each.operator.arity:
            takes = count(each.operator.arity, "operand")
            self.refuse(f"wrong arity: {each.operator.name} takes {takes}, not {len(each.operands)}", each.position)
        atoms = each.operands if isinstance(each, n.Operation) else n.atoms(each)
        if not all(isinstance(atom, n.Variable | n.Constant) for atom in atoms):
            self.refuse("an operand is not an atom", each.position)
        return [(atom.name, each.position) for atom in atoms if isinstance(atom, n.Variable)]

    def check_targets(self, transfer: n.Transfer) -> None:
        at = transfer.position
        given = (
            len(transfer.arguments)
            if isinstance(transfer, n.Jump)
            else int(not isinstance(transfer, n.Branch | n.Switch))
        )
        for label in n.targets(transfer):
            if label is None:
                continue
            if label not in self.blocks or label == self.function.blocks[0].label:
                self.refuse(f"the label {label!r} is not a block of this function, or is its first", at)
            if (takes := len(self.blocks[label].parameters)) != given:
                self.refuse(f"wrong arity: {label!r} takes {count(takes, 'argument')}, but is given {given}", at)
        if isinstance(transfer, n.Reset | n.Shift) and transfer.level < 1:
            self.refuse("a level must be 1 or more", at)
        if isinstance(transfer, n.Switch) and not all(is_constant(case.value) for case, _ in transfer.cases):
            self.refuse("a switch's constants must be ones that the notation can write", at)
        if isinstance(transfer, n.Handle) and len({each.operation for each in transfer.clauses}) < len(
            transfer.clauses
        ):
            self.refuse("two clauses are for one operation", at)
