"""The functions that control transfers call. The translation makes each a known one, but a user's pass may not."""

from collections.abc import Sequence
from dataclasses import replace

from transforms.ir import nodes as n
from transforms.ir.rewriting import Pass


def control_operands(transfer: n.Transfer) -> list[tuple[n.Atom, int]]:
    """The functions that it calls, each with the number of arguments that it gives."""
    match transfer:
        case n.Reset(_, body):
            return [(body, 0)]
        case n.Shift(_, body):
            return [(body, 1)]
        case n.Handle(body, clauses, result):
            return [(body, 0), (result, 1), *[(each.function, 1 + each.resumes) for each in clauses]]
    return []


def _with_control_operands(transfer: n.Transfer, atoms: Sequence[n.Atom]) -> n.Transfer:
    if isinstance(transfer, n.Handle):
        clauses = [replace(each, function=atom) for each, atom in zip(transfer.clauses, atoms[2:], strict=True)]
        return replace(transfer, body=atoms[0], result=atoms[1], clauses=tuple(clauses))
    return replace(transfer, body=atoms[0]) if isinstance(transfer, n.Reset | n.Shift) else transfer


class _KnownOperands(Pass):
    def __init__(self, program: n.Program) -> None:
        self.arities = {n.Variable(each.name): len(each.parameters) for each in program.functions}

    def fits(self, atom: n.Atom, arity: int) -> bool:
        return isinstance(atom, n.Variable) and self.arities.get(atom) == arity

    def transfer(self, transfer: n.Transfer) -> n.Transfer:
        atoms = [self.known(atom, arity, transfer) for atom, arity in control_operands(transfer)]
        return _with_control_operands(transfer, atoms)

    def known(self, atom: n.Atom, arity: int, transfer: n.Transfer) -> n.Atom:
        if self.fits(atom, arity):
            return atom
        name = self.fresh("function")
        parameters = tuple(self.fresh() for _ in range(arity))
        call = n.Call(atom, tuple(map(n.Variable, parameters)), None, position=transfer.position)
        body = n.Block(self.fresh("start"), (), (), call)
        self.add_function(n.Function(name, parameters, (), (body,), source_name=self.function.shown_name))
        self.emit(n.Closures((name,)))
        return n.Variable(name)


def with_known_operands(program: n.Program) -> n.Program:
    rewrite = _KnownOperands(program)
    transfers = [block.transfer for function in program.functions for block in function.blocks]
    if all(rewrite.fits(*operand) for transfer in transfers for operand in control_operands(transfer)):
        return program
    return rewrite.run(program, check=False)
