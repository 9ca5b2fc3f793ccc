"""Which variables are sure to hold a value of one Python type, so that no test is needed.

A direct function that loops or recurs takes for granted that the parameters which it does arithmetic on are integers.
A caller that is not sure of that goes through a test, and on to the version in CPS if the test fails.
"""

from collections import defaultdict
from collections.abc import Iterator

from transforms import ir
from transforms.python.routines import Plan, Routine, operations
from twolevel.values import NIL

ON_INTEGERS = frozenset(["+", "-", "*", "/", "mod", "<", "<=", ">", ">="])
RESULTS = {
    name: kind
    for kind, names in {
        "int": "+ - * / mod",
        "bool": "< <= > >= = <> not null sum.is_left",
        "str": "^",
        "pair": ",",
        "List": ":: tl",
        "Sum": "inl inr ?/ ?mod ?hd ?tl",
    }.items()
    for name in names.split()
}
Types = dict[str, str]
_UNDECIDED = "?"


def type_of(atom: ir.Atom, types: Types) -> str | None:
    if isinstance(atom, ir.Variable):
        return types.get(atom.name)
    return "List" if atom.value is NIL else type(atom.value).__name__ if type(atom.value) in (int, bool, str) else None


def intrinsic(plan: Plan) -> Types:
    """What holds in every version of a function: the type of an operation's result."""
    everything = (
        each for routine in plan.routines.values() for block in routine.blocks.values() for each in operations(block)
    )
    return {
        each.target: RESULTS[each.operator.name]
        for each in everything
        if ir.is_standard(each.operator) and each.operator.name in RESULTS
    }


def _passed(plan: Plan, routine: Routine) -> Iterator[tuple[ir.Atom, str]]:
    for block in routine.blocks.values():
        if isinstance(transfer := block.transfer, ir.Jump):
            yield from zip(transfer.arguments, routine.blocks[transfer.label].parameters, strict=True)
        elif isinstance(transfer, ir.Call) and (callee := plan.known(transfer)):
            yield from zip(transfer.arguments, callee.function.parameters, strict=True)


def speculate(plan: Plan) -> None:
    sources: dict[str, list[ir.Atom]] = defaultdict(list)
    waiting: list[ir.Atom] = []
    for routine in plan.routines.values():
        for argument, parameter in _passed(plan, routine):
            sources[parameter].append(argument)
        for each in (each for block in routine.blocks.values() for each in operations(block)):
            compares = each.operator.name in ("=", "<>") and "int" in [type_of(atom, {}) for atom in each.operands]
            waiting += (
                each.operands
                if ir.is_standard(each.operator) and (compares or each.operator.name in ON_INTEGERS)
                else ()
            )
    wanted = set()
    for atom in waiting:
        if isinstance(atom, ir.Variable) and atom.name not in wanted:
            wanted.add(atom.name)
            waiting += sources[atom.name]
    groups = [
        s.functions
        for r in plan.routines.values()
        for b in r.blocks.values()
        for s in b.statements
        if isinstance(s, ir.Closures)
    ]
    for group in map(frozenset, groups):
        for routine in map(plan.routines.__getitem__, group):
            repeats = not group.isdisjoint(routine.function.free) or any(map(routine.tree.back_edges, routine.blocks))
            if repeats and not routine.in_cps:
                routine.assumed = [name for name in routine.function.parameters if name in wanted]


def infer(plan: Plan, certain: Types) -> Types:
    """What holds in direct versions. Every variable starts undecided, and can only get worse. A function's result is
    under the name of its first block.
    """
    feeds: dict[str, list[str]] = defaultdict(list)
    guards: dict[str, list[str]] = defaultdict(list)  # unless the key is an integer, nothing is known of these
    facts: list[tuple[str, str | None]] = []
    for routine in (each for each in plan.routines.values() if not each.in_cps):
        parameters = {name for block in routine.blocks.values() for name in block.parameters}
        facts += [(name, "int" if name in routine.assumed else None) for name in routine.function.parameters]
        flows = [
            (a, p)
            for b in routine.blocks.values()
            if isinstance(jump := b.transfer, ir.Jump)
            for a, p in zip(jump.arguments, routine.blocks[jump.label].parameters, strict=True)
        ]
        flows += [
            (b.transfer.value, routine.entry) for b in routine.blocks.values() if isinstance(b.transfer, ir.Return)
        ]
        for atom, target in flows:
            if isinstance(atom, ir.Variable) and atom.name in parameters:
                feeds[atom.name].append(target)
            else:
                facts.append((target, type_of(atom, certain)))
        for call in routine.calls:
            target, callee = routine.blocks[call.label].parameters[0] if call.label else routine.entry, plan.known(call)
            if callee is None or callee.in_cps:
                facts.append((target, None))
                continue
            feeds[callee.entry].append(target)
            for atom, name in zip(call.arguments, callee.function.parameters, strict=True):
                if name in callee.assumed and isinstance(atom, ir.Variable) and atom.name in parameters:
                    guards[atom.name].append(target)
                elif name in callee.assumed and type_of(atom, certain) != "int":
                    facts.append((target, None))
    types: dict[str, str | None] = {}
    for name, kind in facts:
        old = types.get(name, _UNDECIDED)
        if (new := kind if old in (kind, _UNDECIDED) else None) != old:
            types[name] = new
            facts += [(target, new) for target in feeds[name]]
            facts += [(target, None) for target in guards[name] if new != "int"]
    return {name: kind for name, kind in types.items() if kind}
