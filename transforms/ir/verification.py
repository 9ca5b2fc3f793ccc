"""A program in; an error out, unless it keeps what `nodes.py` promises.

It checks first that each field holds what its type says, and then names, scopes and arities.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, NoReturn, get_args, get_origin

from transforms.ir import nodes as n
from transforms.ir.dominators import Dominators
from twolevel.errors import Position, TwoLevelError, count
from twolevel.primitives import Primitive
from twolevel.traversal import descend
from twolevel.values import RESERVED, is_constant


class VerificationError(TwoLevelError):
    """The IR is not well formed."""


def verify(program: n.Program) -> None:
    """Raise `VerificationError` unless names are unique, in scope and dominate their uses, and every arity is right."""
    check_fields(program)
    functions = {function.name: function for function in program.functions}
    if (entry := functions.get(program.entry)) is None or entry.parameters:
        raise VerificationError(f"the entry, {program.entry!r}, must be one of the functions, with no parameter")
    names: set[str] = set()
    for name in n.names(program):
        if name in names or not name:
            raise VerificationError(f"the name {name!r} is {'not unique' if name else 'empty'}")
        names.add(name)
    unmade = functions.keys() - {program.entry}
    for _ in descend(entry, lambda function: _Checker(function, functions, unmade).check()):
        pass
    if unmade:
        raise VerificationError(f"no closure of the function {min(unmade)!r} is made")


@cache
def field_types(kind: type) -> dict[str, Any]:
    """The annotation of each field of a node that says what it means."""
    assert is_dataclass(kind)
    return {each.name: each.type for each in fields(kind) if each.compare}


def check_fields(program: n.Program) -> None:
    if problem := _mismatch(n.Program, program):
        raise VerificationError(f"the program{problem}")


def _mismatch(annotation: Any, held: object) -> str | None:
    """The path to a part that has the wrong type, and what is wrong. It goes no deeper than the annotations do."""
    if get_origin(annotation) is tuple:
        parts = get_args(annotation)
        if not isinstance(held, tuple | list) or (parts[1] is not ... and len(held) != len(parts)):
            return f" must be a {'tuple' if parts[1] is ... else 'pair'}"
        for index, item in enumerate(held):
            if problem := _mismatch(parts[0 if parts[1] is ... else index], item):
                return f"[{index}]{problem}"
        return None
    choices = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    if not isinstance(held, choices):
        expected = " or ".join("None" if each is NoneType else each.__name__ for each in choices)
        return f" must be {expected}, not {'None' if held is None else type(held).__name__}"
    if not is_dataclass(held) or isinstance(held, n.Constant | Primitive):
        return None
    kind: type = type(held)
    for name, part in field_types(kind).items():
        if problem := _mismatch(part, getattr(held, name)):
            return f".{name}{problem}"
    return None


class _Checker:
    """Of one function. A place is a block's label, and the index of a statement in it; a parameter's is -1."""

    def __init__(self, function: n.Function, functions: dict[str, n.Function], unmade: set[str]) -> None:
        self.function = function
        self.functions = functions
        self.unmade = unmade
        self.blocks = {block.label: block for block in function.blocks}
        self.label = function.blocks[0].label if function.blocks else ""  # of the block that is being checked
        self.places = dict.fromkeys([*function.parameters, *function.free], (self.label, -1))

    def refuse(self, problem: str, at: Position | None = None) -> NoReturn:
        where = f"in the function {self.function.name!r}" + (f", block {self.label!r}" if self.label else "")
        raise VerificationError(f"{where}: {problem}", at or self.function.position)

    def each_block(self) -> Iterator[n.Block]:
        for block in self.function.blocks:
            self.label = block.label
            yield block

    def check(self) -> list[n.Function]:
        """Returns the functions that it makes."""
        function = self.function
        if not function.blocks or function.blocks[0].parameters:
            self.refuse("there must be a first block, with no parameter")
        if len(set(function.free)) < len(function.free):
            self.refuse("a free variable is listed twice")
        for block in self.each_block():
            self.check_targets(block.transfer)
            self.check_definitions(block)
        tree = Dominators(function.blocks[0].label, lambda label: n.successors(self.blocks[label]))
        for block in self.each_block():
            if block.label not in tree.rank:
                self.refuse("nothing reaches it")
        for block in self.each_block():
            if isinstance(block.transfer, n.Escape) and len(tree.predecessors[block.transfer.body]) > 1:
                self.refuse("the body of an escape is another transfer's target too", block.transfer.position)
            self.check_uses(block, tree)
        return [self.functions[name] for name in n.made_by(function)]

    def check_definitions(self, block: n.Block) -> None:
        bound = [(name, -1) for name in block.parameters]
        for index, statement in enumerate(block.statements):
            bound += [(name, index) for name in n.bound_by(statement)]
            if isinstance(statement, n.Closures):
                self.check_closures(statement)
            elif len(statement.operands) != statement.operator.arity:
                takes = f"{statement.operator.name} takes {count(statement.operator.arity, 'operand')}"
                self.refuse(f"wrong arity: {takes}, not {len(statement.operands)}", statement.position)
        for name, index in bound:
            if name in self.places:
                self.refuse(f"{name!r} is listed as free, but is bound here")
            self.places[name] = block.label, index

    def check_closures(self, statement: n.Closures) -> None:
        if not statement.functions:
            self.refuse("a statement makes no closure", statement.position)
        for name in statement.functions:
            if name not in self.unmade:
                self.refuse(f"{name!r} is no function, or its closure is made twice", statement.position)
            self.unmade.remove(name)

    def check_uses(self, block: n.Block, tree: Dominators[str]) -> None:
        for index, each in enumerate((*block.statements, block.transfer)):
            last_visible = index if isinstance(each, n.Closures) else index - 1  # closures may refer to each other
            for name in n.used_by(each, self.functions):
                if name not in self.places:
                    self.refuse(f"{name!r} is not in scope: it is neither bound here nor listed as free", each.position)
                home, defined = self.places[name]
                if not (defined <= last_visible if home == block.label else tree.dominates(home, block.label)):
                    self.refuse(f"the definition of {name!r} does not dominate this use", each.position)

    def check_targets(self, transfer: n.Transfer) -> None:
        at = transfer.position
        if isinstance(transfer, n.Jump):
            given = len(transfer.arguments)
        else:
            given = 0 if isinstance(transfer, n.Branch | n.Switch) else 1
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
        if isinstance(transfer, n.Handle):
            operations = [clause.operation for clause in transfer.clauses]
            if len(set(operations)) < len(operations):
                self.refuse("two clauses are for one operation", at)
            if any(clause.resumes and clause.operation in RESERVED for clause in transfer.clauses):
                self.refuse("a clause for RAISE or UNWIND cannot resume", at)
