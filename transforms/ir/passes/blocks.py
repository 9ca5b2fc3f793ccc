"""Passes that tidy the control flow: unreachable code, straight lines of blocks, and eta-redexes."""

from collections import defaultdict

from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph, blocks_from


def sweep(graph: Graph, drop_unused: bool) -> None:
    """Remove what the entry cannot reach. Counting uses misses that where it is a loop, or a recursive function."""
    reached: set[g.Block] = set()
    functions = {graph.main}
    waiting = [graph.main]
    needed: dict[g.Block, list[g.Function]] = defaultdict(list)
    for function in graph.functions:
        users = [use.user for use in function.variable.uses] if drop_unused else [function.closures]
        for user in filter(None, users):
            needed[user.block].append(function)
    while waiting:
        blocks = blocks_from(waiting.pop().entry)
        reached.update(blocks)
        for block in blocks:
            for function in needed.get(block, ()):
                if function not in functions:
                    functions.add(function)
                    waiting.append(function)
    for function in [each for each in graph.functions if each not in functions]:
        graph.remove_function(function)
    for block in [each for each in graph.blocks if each not in reached]:
        graph.remove_block(block)


def _continuation(block: g.Block) -> g.Block | None:
    """The block that it jumps to, if that is only the rest of this one."""
    jump = block.transfer
    if type(jump) is not g.Jump or jump.arguments:
        return None
    target = jump.label.target
    return target if type(target) is g.Block and len(target.predecessors) == 1 else None


def merge_blocks(graph: Graph) -> bool:
    continuations = {rest for block in graph.blocks if (rest := _continuation(block))}
    # Starting from the head of each line moves every statement once.
    for head in [block for block in graph.blocks if block not in continuations]:
        while rest := _continuation(head):
            graph.concatenate(head, rest)
    return bool(continuations)


def _passes_on(parameters: list[g.Variable], arguments: list[g.Use]) -> bool:
    """Whether the arguments are the parameters, and the only uses of them."""
    used_once = all(len(parameter.uses) == 1 for parameter in parameters)
    return used_once and [use.atom for use in arguments] == parameters


def eta_reduce(graph: Graph) -> bool:
    """A block that only passes its parameters on is its target. So is such a function, if the target is known."""
    reduced = [_reduce_block(graph, block) for block in graph.blocks if not block.statements]
    reduced += [_reduce_function(graph, function) for function in graph.functions]
    return any(reduced)


def _reduce_block(graph: Graph, block: g.Block) -> bool:
    jump = block.transfer
    if block.is_entry or not isinstance(jump, g.Jump) or not _passes_on(block.parameters, jump.arguments):
        return False
    edge = next(iter(block.predecessors))
    if jump.label.target is block or (isinstance(edge.source, g.Escape) and edge is edge.source.body):
        return False  # the body of an escape must be no other transfer's target
    graph.redirect(block, jump.label.target)
    return True


def _reduce_function(graph: Graph, function: g.Function) -> bool:
    call = function.entry.transfer
    if function is graph.main or function.entry.statements or not isinstance(call, g.Call):
        return False
    callee = g.definition(call.function.atom)
    if not isinstance(callee, g.Function) or callee is function or not call.fits(call.function, callee):
        return False
    if call.label.target is not function.returns or not _passes_on(function.parameters, call.arguments):
        return False
    if len(function.known_calls()) < len(function.variable.uses):  # as a value, it can be told from its target
        return False
    graph.replace(function.variable, callee.variable)
    return True


def cut_after_raising(graph: Graph, grow: bool) -> bool:
    """Nothing runs after a primitive that does not return. The IR has no transfer for that, so `Return` stands in."""
    raising = {block: found for block in graph.blocks if (found := _first_raising(block))}
    if not raising:
        return False
    changed = False
    for function, blocks in graph.layout().items():
        for block in filter(raising.__contains__, blocks):
            changed |= _cut(graph, raising[block], function.returns, grow)
    return changed


def _first_raising(block: g.Block) -> g.Operation | None:
    return next((each for each in block.statements if type(each) is g.Operation and not each.operator.returns), None)


def _cut(graph: Graph, operation: g.Operation, returns: g.ReturnLabel, grow: bool) -> bool:
    statements = list(operation.block.statements)
    transfer = operation.block.transfer
    after = statements[statements.index(operation) + 1 :]
    if not after:
        returns_it = isinstance(transfer, g.Jump) and transfer.label.target is returns
        if returns_it and transfer.uses()[0].atom is operation.target:
            return False
        if not (grow or transfer.uses()):  # the return's operand would add to the size
            return False
    for statement in after:
        graph.remove(statement)
    graph.replace_transfer(transfer, g.Jump(g.Edge(returns), [g.Use(operation.target)]))
    return True
