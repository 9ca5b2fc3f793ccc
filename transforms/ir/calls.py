"""Known functions: those that always return to one place become blocks, and curried ones take all their arguments."""

from transforms.ir import nodes as n
from transforms.ir.dominators import Dominators
from transforms.ir.graph import RETURNED, Census, Exit, Node, Routine, Value


def contify(census: Census) -> bool:
    """Fluet and Weeks's analysis: a function goes where its dominator does, in the graph of where functions return."""
    returns_through: dict[Routine | Node | None, list[Routine | Node]] = {None: []}
    for routine in census.blocks:
        calls = census.known_calls(routine)
        if len(calls) < routine.value.uses or routine is census.graph.main:
            returns_through[None].append(routine)
            continue
        for block in calls:
            label = block.exit.labels[0]
            source = census.owner[block] if label.exit is RETURNED else label
            if source is label and label not in returns_through:
                returns_through[None].append(label)
            returns_through.setdefault(source, []).append(routine)
    tree: Dominators[Routine | Node | None] = Dominators(None, lambda each: returns_through.get(each, ()))
    changed = False
    for each in tree.order:
        if isinstance(each, Routine) and (above := tree.parent[each]) is not None:
            for block in census.known_calls(each):
                block.exit = Exit(n.Jump, block.exit.atoms[1:], [each.entry], block.exit.position)
            each.merge(above.returns if isinstance(above, Routine) else above)
            changed = True
    return changed


def uncurry(census: Census, wrap: bool = False) -> bool:
    """With `wrap`, a function that is also used in other ways stays, as a wrapper; that can make the program larger."""
    exits = {value: [block.exit for block in blocks] for value, blocks in census.calls.items()}
    changed = False
    for routine in census.blocks:
        calls = [exit for exit in exits.get(routine.value, ()) if len(exit.atoms) == len(routine.entry.parameters) + 1]
        whole = len(calls) == routine.value.uses and all(call.kind is n.Call for call in calls)
        while not routine.merged and (inner := _returned_function(routine)):
            pairs = [(call, second) for call in calls if (second := _second_call(exits, call, inner))]
            if not pairs or not (wrap or (whole and len(pairs) == len(calls))):
                break
            if not whole or len(pairs) < len(calls):
                routine, whole = _worker(census, routine, inner), True
            changed, inner.merged, routine.returns = True, True, inner.returns
            routine.entry.parameters += inner.entry.parameters
            routine.entry.steps, routine.entry.exit = inner.entry.steps, inner.entry.exit
            for first, second in pairs:
                first.atoms[0] = routine.value
                first.atoms += second.atoms[1:]
                first.kind, second.atoms, first.atoms, first.labels[0].parameters = n.Jump, first.atoms, [], []
            calls = [second for _, second in pairs]
    return changed


def _returned_function(routine: Routine) -> Routine | None:
    """The function that it makes and returns, if it does nothing else."""
    match routine.entry.steps, routine.entry.exit:
        case [[inner]], Exit(n.Jump, [value], [label]) if value is inner.value and label is routine.returns:
            return inner if value.uses == 1 else None
    return None


def _second_call(exits: dict[Value, list[Exit]], first: Exit, inner: Routine) -> Exit | None:
    """The call of the first one's result, if that is its only use."""
    label = first.labels[0]
    if first.kind is not n.Call or label.exit is RETURNED or label.uses != 1 or label.parameters[0].uses != 1:
        return None
    (second,) = exits.get(label.parameters[0]) or (None,)
    return second if second and len(second.atoms) == len(inner.entry.parameters) + 1 else None


def _worker(census: Census, routine: Routine, inner: Routine) -> Routine:
    """Move the function to a new name, and leave under the old one a curried function that calls it."""
    graph = census.graph

    def like(model: Routine, hint: str) -> Routine:
        parameters = [graph.value(parameter.name) for parameter in model.entry.parameters]
        made = Routine(graph.value(hint), Node(graph.names.fresh("start"), parameters), model.position)
        made.value.source = made
        return made

    worker, rest = like(routine, routine.value.name), like(inner, "function")
    worker.entry, routine.entry = routine.entry, worker.entry
    routine.entry.steps, routine.entry.exit = [[rest]], Exit(n.Jump, [rest.value], [routine.returns])
    rest.entry.exit = Exit(n.Call, [worker.value, *routine.entry.parameters, *rest.entry.parameters], [rest.returns])
    census.groups[routine].append(worker)
    census.groups[worker] = census.groups[routine]
    return worker
