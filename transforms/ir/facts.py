"""What most back ends need to know of a program that verifies: its loops, live variables, callees and types."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from transforms.ir import nodes as n
from transforms.ir.dominators import Dominators
from twolevel.datatypes import made_by
from twolevel.operators.folding import follows_operands, result_kind
from twolevel.operators.kinds import Kind, class_of, join, kind_of
from twolevel.primitives import GET_CELL, NEW_CELL, SET_CELL, TAG, Standard


def _tree(function: n.Function) -> Dominators[str]:
    blocks = {block.label: block for block in function.blocks}
    return Dominators(function.blocks[0].label, lambda label: n.successors(blocks[label]))


def immediate_dominators(function: n.Function) -> dict[str, str]:
    """For each block but the first, the nearest other block that every path to it passes."""
    return _tree(function).parent


def loop_headers(function: n.Function) -> tuple[str, ...]:
    """The blocks that a loop goes back to. Every cycle has one, even a cycle that can be entered in two places."""
    return tuple(_tree(function).loops)


def live_variables(program: n.Program) -> dict[str, tuple[str, ...]]:
    """For each block, the variables from before it that it, or a block after it, uses. Its parameters are not such."""
    functions = {function.name: function for function in program.functions}

    def used(block: n.Block) -> list[str]:
        return [name for each in (*block.statements, block.transfer) for name in n.used_by(each, functions)]

    found: dict[str, tuple[str, ...]] = {}
    for function in program.functions:
        homes: dict[str, str | None] = dict.fromkeys((*function.parameters, *function.free))
        for block in function.blocks:
            defined = [*block.parameters, *[name for each in block.statements for name in n.bound_by(each)]]
            homes |= dict.fromkeys(defined, block.label)
        found |= liveness(function.blocks, _tree(function).predecessors, homes, used) or {}
    return found


def liveness(
    blocks: Iterable[n.Block],
    predecessors: Mapping[str, Sequence[str]],
    homes: Mapping[str, str | None],
    used: Callable[[n.Block], Iterable[str]],
    limit: float = float("inf"),
) -> dict[str, tuple[str, ...]] | None:
    """Follow each use of a variable in `homes` back to the block that binds it. None past `limit` steps."""
    live: dict[str, dict[str, None]] = {label: {} for label in predecessors}
    for block in blocks:
        for name in used(block):
            waiting = [block.label] if name in homes else []
            while waiting:
                label = waiting.pop()
                limit -= 1
                if label != homes[name] and name not in live[label]:
                    live[label][name] = None
                    waiting += predecessors[label]
            if limit < 0:
                return None
    return {label: tuple(names) for label, names in live.items()}


def known_callee(transfer: n.Transfer, functions: Mapping[str, n.Function]) -> n.Function | None:
    """The function that a call names, if it gives that as many arguments as it takes."""
    if not (isinstance(transfer, n.Call) and isinstance(transfer.function, n.Variable)):
        return None
    callee = functions.get(transfer.function.name)
    return callee if callee and len(callee.parameters) == len(transfer.arguments) else None


def passed_by(transfer: n.Transfer, functions: Mapping[str, n.Function]) -> Iterable[tuple[n.Atom, str]]:
    """Each argument of a known call, with its parameter."""
    callee = known_callee(transfer, functions)
    return zip(n.atoms(transfer)[1:], callee.parameters, strict=True) if callee else ()


def known_callees(program: n.Program) -> dict[str, str]:
    """For each block that ends in a call of a known function, with the right number of arguments: that function."""
    functions = {function.name: function for function in program.functions}
    blocks = [block for function in program.functions for block in function.blocks]
    return {block.label: callee.name for block in blocks if (callee := known_callee(block.transfer, functions))}


def values_of(transfer: n.Transfer, functions: Mapping[str, n.Function]) -> Sequence[n.Atom]:
    """Its operands, but for the first few, which are the known functions that it calls."""
    return n.atoms(transfer)[1 if known_callee(transfer, functions) else len(n.arities(transfer)) :]


def used_as_values(program: n.Program) -> set[str]:
    """The functions that are used in any other way than by being called."""
    functions = {function.name: function for function in program.functions}
    blocks = [block for function in program.functions for block in function.blocks]
    used = [atom for block in blocks for operation in n.operations(block) for atom in operation.operands]
    used += [atom for block in blocks for atom in values_of(block.transfer, functions)]
    return functions.keys() & n.variables(used)


class _Computation(NamedTuple):
    """An operation whose result depends on the kinds of some variables."""

    operation: n.Operation
    inputs: list[str]
    given: Mapping[str, Kind | None]


def _result(operation: n.Operation, given: Mapping[str, Kind | None], kinds: Mapping[str, Kind | None]) -> Kind | None:
    def kind(atom: n.Atom) -> Kind | None:
        return kind_of(atom.value) if isinstance(atom, n.Constant) else given.get(atom.name, kinds.get(atom.name))

    return result_kind(operation.operator, list(map(kind, operation.operands)))


class Propagation:
    """Kinds flow from variable to variable. One starts with no value at all, and can get worse only twice.

    The result of a function is under the label of its first block.
    """

    def __init__(self, cells: Container[str] = ()) -> None:
        self._cells = cells
        self._feeds: dict[str, list[str]] = defaultdict(list)
        self._operands: dict[str, list[_Computation]] = defaultdict(list)
        self._facts: list[tuple[str, Kind | None]] = []

    def holds(self, name: str, kind: Kind | None) -> None:
        self._facts.append((name, kind))

    def flows(self, atom: n.Atom, name: str) -> None:
        if isinstance(atom, n.Variable):
            self._feeds[atom.name].append(name)
        else:
            self.holds(name, kind_of(atom.value))

    def computes(self, operation: n.Operation, given: Mapping[str, Kind | None]) -> None:
        operator = operation.operator
        if not isinstance(operator, Standard) and not follows_operands(operator):
            self.holds(operation.target, result_kind(operator, [None]))
            return
        inputs = [atom.name for atom in operation.operands if type(atom) is n.Variable and atom.name not in given]
        cell = cell_of(operation)
        if cell in self._cells and operator is SET_CELL:
            self.flows(operation.operands[1], cell)
        if cell in self._cells and operator is not SET_CELL:
            self.flows(operation.operands[0], operation.target)
        elif operator.result_kind or isinstance(operator, Standard) or not inputs:
            self.holds(operation.target, _result(operation, given, {}))
        else:
            for name in inputs:
                self._operands[name].append(_Computation(operation, inputs, given))

    def add_function(
        self, blocks: Sequence[n.Block], functions: Mapping[str, n.Function], given: Mapping[str, Kind | None]
    ) -> None:
        """All that follows from its blocks, except what it passes to other functions. `given` overrides variables."""

        def flows(atom: n.Atom, name: str) -> None:
            if isinstance(atom, n.Variable) and atom.name in given:
                self.holds(name, given[atom.name])
            else:
                self.flows(atom, name)

        parameters = {block.label: block.parameters for block in blocks}
        result = blocks[0].label
        for block in blocks:
            for statement in block.statements:
                if isinstance(statement, n.Closures):
                    self._facts += [(name, None) for name in statement.functions]
                elif statement.operator.returns:
                    self.computes(statement, given)
            match transfer := block.transfer:
                case n.Jump(label, arguments):
                    for argument, parameter in zip(arguments, parameters[label], strict=True):
                        flows(argument, parameter)
                case n.Return(value):
                    flows(value, result)
                case n.Call() if callee := known_callee(transfer, functions):
                    target = result if transfer.label is None else parameters[transfer.label][0]
                    self.flows(n.Variable(callee.blocks[0].label), target)
                case n.Branch() | n.Switch():
                    pass
                case _:
                    self._facts += [(result if to is None else parameters[to][0], None) for to in n.targets(transfer)]

    def solve(self) -> dict[str, Kind]:
        kinds: dict[str, Kind | None] = {}
        while self._facts:
            name, kind = self._facts.pop()
            new = join(kinds[name], kind) if name in kinds else kind
            if name not in kinds or new != kinds[name]:
                kinds[name] = new
                self._facts += [(target, new) for target in self._feeds.get(name, ())]
                for operation, inputs, given in self._operands.get(name, ()):
                    if all(map(kinds.__contains__, inputs)):
                        self.holds(operation.target, _result(operation, given, kinds))
        return {name: kind for name, kind in kinds.items() if kind}


def cell_of(operation: n.Operation) -> str:
    """The variable of the cell that it makes, reads or writes; or else the empty string."""
    if operation.operator is GET_CELL or operation.operator is SET_CELL:
        return cell.name if isinstance(cell := operation.operands[0], n.Variable) else ""
    return operation.target if operation.operator is NEW_CELL else ""


def plain_cells(program: n.Program) -> set[str]:
    """The cells that are only ever read and written."""
    blocks = [block for function in program.functions for block in function.blocks]
    operations = [each for block in blocks for each in n.operations(block)]
    if not (cells := {each.target for each in operations if each.operator is NEW_CELL}):
        return cells
    others = [
        atom for each in operations for atom in each.operands[each.operator is GET_CELL or each.operator is SET_CELL :]
    ]
    return cells.difference(n.variables([*others, *[atom for block in blocks for atom in n.atoms(block.transfer)]]))


def known_kinds(program: n.Program, cells: Container[str] = ()) -> dict[str, Kind]:
    """What is known of the contents of those `cells` stands under their own names."""
    functions = {function.name: function for function in program.functions}
    propagation = Propagation(cells)
    transfers = n.transfers(program)
    bodies = [name for each in transfers if n.arities(each) for name in n.variables(n.atoms(each)) if name in functions]
    unknown = [name for each in (*used_as_values(program), *bodies) for name in functions[each].parameters]
    for name in (*unknown, *functions[program.entry].free):
        propagation.holds(name, None)
    for function in program.functions:
        propagation.add_function(function.blocks, functions, {})
    for argument, parameter in (pair for each in transfers for pair in passed_by(each, functions)):
        propagation.flows(argument, parameter)
    kinds = propagation.solve()
    results = {function.blocks[0].label for function in program.functions}
    return {name: kinds[name] for name in n.names(program) if name in kinds and name not in results}


def known_types(program: n.Program) -> dict[str, type]:
    """The exact class of each variable that is sure to have one, from constants and the `result` of primitives."""
    return {name: cls for name, kind in known_kinds(program).items() if (cls := class_of(kind))}


def tested_kinds(program: n.Program) -> dict[str, tuple[str, Kind]]:
    """For each block that only a test of a variable's constructor leads to: the variable, and its kind."""
    blocks = [block for function in program.functions for block in function.blocks]
    entries = Counter(label for block in blocks for label in n.successors(block))
    found: dict[str, tuple[str, Kind]] = {}
    for block in blocks:
        match block.statements[-1:], block.transfer:
            case [n.Operation(test, Standard() as operator, (n.Variable(name),))], transfer:
                if n.variables(n.atoms(transfer)) != [test]:
                    continue
                if isinstance(transfer, n.Branch) and operator.recognizes:
                    found[transfer.consequent] = name, operator.recognizes
                elif isinstance(transfer, n.Switch) and operator is TAG:
                    tags = [(tag.value, label) for tag, label in transfer.cases if type(tag.value) is str and tag.value]
                    found |= {label: (name, made_by(tag)) for tag, label in tags}
    return {label: fact for label, fact in found.items() if entries[label] == 1}
