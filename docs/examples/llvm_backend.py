"""A back end for first-order programs on integers: from the IR to LLVM, and through its JIT.

A block is a basic block, and a block's parameter is a phi. Integers have 64 bits, and a boolean is 0 or 1.
The program must be well typed; it traps if it overflows or divides by zero.
"""

import ctypes
from typing import Any

from llvmlite import binding
from llvmlite import ir as llvm

from transforms import ir
from twolevel import Term, TransformError, parse

WORD = llvm.IntType(64)
ARITHMETIC = {"+": "sadd_with_overflow", "-": "ssub_with_overflow", "*": "smul_with_overflow"}
COMPARISONS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "==", "<>": "!="}


class FunctionWriter:
    def __init__(self, function: ir.Function, functions: dict[str, Any]) -> None:
        self.functions = functions
        self.target = functions[function.name]
        self.values: dict[str, Any] = dict(zip(function.parameters, self.target.args, strict=True))
        self.blocks = {block.label: self.target.append_basic_block() for block in function.blocks}
        self.phis = {
            b.label: [llvm.IRBuilder(self.blocks[b.label]).phi(WORD) for _ in b.parameters] for b in function.blocks
        }
        for block in function.blocks:  # a block comes after those that dominate it
            self.values.update(zip(block.parameters, self.phis[block.label], strict=True))
            self.builder = llvm.IRBuilder(self.blocks[block.label])
            for statement in block.statements:
                if isinstance(statement, ir.Operation):  # the closure of a first-order function is just its name
                    self.values[statement.target] = self.operation(statement)
            self.transfer(block.transfer)

    def atom(self, atom: ir.Atom) -> Any:
        match atom:
            case ir.Constant(int(value)) if -(2**63) <= value < 2**63:
                return WORD(int(value))
            case ir.Variable(name) if name in self.values:
                return self.values[name]
        raise TransformError(f"{atom} is not a machine integer of this function")

    def trap_if(self, condition: Any) -> None:
        with self.builder.if_then(condition, likely=False):
            self.builder.call(
                self.target.module.declare_intrinsic("llvm.trap", fnty=llvm.FunctionType(llvm.VoidType(), [])), []
            )

    def operation(self, operation: ir.Operation) -> Any:
        builder, name = self.builder, operation.operator.name
        match list(map(self.atom, operation.operands)):
            case [a] if name == "not":
                return builder.xor(a, WORD(1))
            case [a, b] if name in COMPARISONS:
                return builder.zext(builder.icmp_signed(COMPARISONS[name], a, b), WORD)
            case [a, b] if name in ARITHMETIC:
                both = getattr(builder, ARITHMETIC[name])(a, b)
                self.trap_if(builder.extract_value(both, 1))
                return builder.extract_value(both, 0)
            case [a, b] if name in ("/", "mod"):  # LLVM rounds toward zero, and the notation down
                self.trap_if(builder.icmp_signed("==", b, WORD(0)))
                rest = builder.srem(a, b)
                inexact = builder.icmp_signed("!=", rest, WORD(0))
                low = builder.and_(inexact, builder.icmp_signed("<", builder.xor(rest, b), WORD(0)))
                if name == "mod":
                    return builder.select(low, builder.add(rest, b), rest)
                return builder.sub(builder.sdiv(a, b), builder.zext(low, WORD))
        raise TransformError(f"{name} is not an operation on integers", operation.position)

    def go(self, label: str | None, values: list[Any]) -> None:
        if label is None:
            self.builder.ret(*values)
            return
        for phi, value in zip(self.phis[label], values, strict=True):
            phi.add_incoming(value, self.builder.block)
        self.builder.branch(self.blocks[label])

    def transfer(self, transfer: ir.Transfer) -> None:
        match transfer:
            case ir.Jump(label, arguments):
                self.go(label, list(map(self.atom, arguments)))
            case ir.Return(value):
                self.go(None, [self.atom(value)])
            case ir.Branch(test, yes, no):
                self.builder.cbranch(
                    self.builder.trunc(self.atom(test), llvm.IntType(1)), self.blocks[yes], self.blocks[no]
                )
            case ir.Switch(subject, cases, default):
                switch = self.builder.switch(self.atom(subject), self.blocks[default])
                for constant, label in cases:
                    switch.add_case(self.atom(constant), self.blocks[label])
            case ir.Call(ir.Variable(name), arguments, after) if name in self.functions:
                self.go(
                    after,
                    [self.builder.call(self.functions[name], list(map(self.atom, arguments)), tail=after is None)],
                )
            case _:
                raise TransformError("only a known function can be called, and nothing captured", transfer.position)


def compile_to_llvm(program: ir.Program) -> str:
    module = llvm.Module()
    functions = {}
    for number, each in enumerate(program.functions):
        name = "entry" if each.name == program.entry else f"f{number}"
        functions[each.name] = llvm.Function(module, llvm.FunctionType(WORD, [WORD] * len(each.parameters)), name)
    for each in program.functions:
        FunctionWriter(each, functions)
    return str(module)


def execute(term: Term) -> int:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    module = binding.parse_assembly(compile_to_llvm(ir.simplify(ir.to_ir(term), grow=True)))
    module.verify()
    engine = binding.create_mcjit_compiler(module, binding.Target.from_default_triple().create_target_machine())
    engine.finalize_object()
    return int(ctypes.CFUNCTYPE(ctypes.c_int64)(engine.get_function_address("entry"))())


if __name__ == "__main__":
    print(execute(parse("let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in fib 35")))
