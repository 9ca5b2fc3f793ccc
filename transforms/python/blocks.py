"""A block of the IR in, its Python statements out. How it calls, returns and takes control is up to a `Style`."""

from typing import Protocol

from transforms import ir
from transforms.ir.facts import cell_of
from transforms.python import structure
from transforms.python.code import called
from transforms.python.expressions import Operations
from transforms.python.structure import END, Arm
from twolevel.operators.kinds import PLAIN, class_of


class Style(Protocol):
    """Each method that writes a transfer says where the code may go on."""

    operations: Operations
    is_whole: bool  # it writes a Python function of all the blocks

    def successors(self, transfer: ir.Transfer) -> list[str]:
        """Where it may go on in the same Python function."""

    def is_elsewhere(self, label: str) -> bool:
        """Whether the block is in another Python function."""

    def before_statements(self, block: ir.Block) -> None: ...

    def before_transfer(self, block: ir.Block) -> None: ...

    def go(self, label: str | None, values: list[str]) -> list[Arm]: ...

    def call(self, call: ir.Call) -> list[Arm]: ...

    def control(self, transfer: ir.Control) -> list[Arm]: ...


def write(style: Style, root: str) -> None:
    """Write all the blocks that the root reaches."""
    mark = style.operations.code.mark()
    function = style.operations.function
    structure.write(BlockWriter(style), root, function.tree if style.is_whole and len(function.blocks) > 1 else None)
    style.operations.code.forget(mark)


class BlockWriter:
    def __init__(self, style: Style) -> None:
        self.style = style
        self.operations = style.operations
        self.code = style.operations.code
        self.plan = style.operations.plan
        self.function = style.operations.function

    def successors(self, label: str) -> list[str]:
        return [] if label == END else self.style.successors(self.function.blocks[label].transfer)

    def leaves(self, label: str) -> bool:
        if is_elsewhere := self.style.is_elsewhere(label):
            self.style.go(label, [])
        return is_elsewhere

    def block(self, label: str) -> list[Arm]:
        operations = self.operations
        style = self.style
        block = self.function.blocks[label]
        style.before_statements(block)
        if label in self.plan.tested:
            operations.learn(*self.plan.tested[label])
        last = self.folded_operation(block)
        for statement in block.statements[:-1] if last else block.statements:
            if isinstance(statement, ir.Operation):
                operations.operation(statement)
            else:
                self.closures(statement)
        style.before_transfer(block)
        match transfer := block.transfer:
            case ir.Jump(target, arguments):
                return style.go(target, operations.values(arguments, transfer.position))
            case ir.Return(value):
                return style.go(None, operations.values([value], transfer.position))
            case ir.Branch():
                return [self.condition(transfer, last), Arm("", transfer.alternative)]
            case ir.Switch(subject, cases, default):
                return [*[Arm(self.matches(subject, case), target) for case, target in cases], Arm("", default)]
            case ir.Call():
                return style.call(transfer)
        return style.control(transfer)

    def closures(self, group: ir.Closures) -> None:
        names = self.operations.names
        members, needed = self.plan.closures(group)
        if members:
            maker = called(names.maker(members[0].name), *map(self.operations.variable, needed))
            self.code.emit(f"{', '.join(names.name(each.name) for each in members)} = {maker}")

    def folded_operation(self, block: ir.Block) -> ir.Operation | None:
        """The last one, if it can be the condition of the branch. Python runs a comparison faster there."""
        match block.statements[-1:], block.transfer:
            case [ir.Operation(target, operator) as last], ir.Branch(ir.Variable(test)):
                return (
                    last
                    if target == test
                    and target in self.operations.nestable
                    and not operator.attempts
                    and not cell_of(last)
                    else None
                )
        return None

    def condition(self, branch: ir.Branch, last: ir.Operation | None) -> Arm:
        operations = self.operations
        if last:
            expression, _ = operations.expression(last.operator, last)
            if operations.kind(branch.test) is bool:
                return Arm(expression.text, branch.consequent, operations.site(last.position))
            operations.assign(last.target, expression.text, operations.site(last.position))
        if operations.kind(branch.test) is bool:
            return Arm(operations.value(branch.test).text, branch.consequent)
        test = operations.named(branch.test, branch.position).text
        if isinstance(branch.test, ir.Variable):
            operations.learn(branch.test.name, bool)
        text = f"{test} is True or {test} is not False and truth({test})"
        return Arm(text, branch.consequent, operations.site(branch.position))

    def matches(self, subject: ir.Atom, case: ir.Constant) -> str:
        text = self.operations.repeatable(subject).enclosed()
        kind = type(case.value)
        equal = f"{text} == {self.operations.value(case).text}"
        is_known = class_of(self.operations.kind(subject)) is kind and kind in PLAIN
        return equal if is_known else f"type({text}) is {kind.__name__} and {equal}"
