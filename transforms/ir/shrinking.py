"""Kennedy's shrinking reductions. Each pass takes a fresh census, and says whether it changed anything."""

from transforms.ir import nodes as n
from transforms.ir.graph import RETURNED, Census, Exit, Node, Routine, Step, Value, constant
from twolevel import values
from twolevel.primitives import CONS, CONSTRUCTORS, INL, INR, PAIR

_LONGEST = 256  # bits or characters of a folded constant; squaring again and again must not fill the memory
_SELECTORS = {
    ("fst", PAIR): 0,
    ("snd", PAIR): 1,
    ("hd", CONS): 0,
    ("tl", CONS): 1,
    ("sum.value", INL): 0,
    ("sum.value", INR): 0,
}
_TESTS = {("null", CONS): False, ("sum.is_left", INL): True, ("sum.is_left", INR): False}


def release(dropped: list[Value | Node]) -> list[Value]:
    """Take back one use of each, and those made by whatever then has none. Returns the parameters left unused."""
    unused = []
    while dropped:
        item = dropped.pop().find()
        item.uses -= 1
        if item.uses:
            continue
        if isinstance(item, Node):
            for step in item.steps:
                if isinstance(step, Step) and not step.dead:
                    step.dead = True
                    dropped += step.operands
            dropped += (*item.exit.atoms, *item.exit.labels)
        elif isinstance(source := item.source, Step) and source.removable and not source.dead:
            source.dead = True
            dropped += source.operands
        elif isinstance(source, Routine) and not source.merged:
            dropped.append(source.entry)
        elif source is None:
            unused.append(item)
    return unused


def folded(step: Step) -> Value | None:
    """Its result, if that is known."""
    operator, sources = step.operator, [operand.source for operand in step.operands]
    if not n.is_standard(operator):
        return None
    if isinstance(made := sources[0], Step) and made.operator in CONSTRUCTORS:
        if (key := (operator.name, made.operator)) in _SELECTORS:
            return made.operands[_SELECTORS[key]].find()
        return constant(_TESTS[key]) if key in _TESTS else None
    known = [source.value for source in sources if type(source) is n.Constant and values.is_constant(source.value)]
    if len(known) < len(sources) or operator.name not in _FOLDED:
        return None
    try:
        result = operator.implementation(*known)
    except values.Fault:
        return None
    length = result.bit_length() if type(result) is int else len(result) if type(result) is str else 0
    return constant(result) if length <= _LONGEST else None


_FOLDED = frozenset(["+", "-", "*", "/", "mod", "<", "<=", ">", ">=", "=", "<>", "not", "null", "^"])


class _Contraction:
    """One walk forward, which keeps the counts right, so that one reduction can lead to the next."""

    def __init__(self, main: Routine) -> None:
        self.changed = False
        self.functions = [main]  # they wait until their maker is done, since it may yet inline them
        self.begun: set[Routine | Node] = set()
        self.arrivals: dict[Node, int] = {}

    def run(self) -> bool:
        while self.functions:
            routine = self.functions.pop()
            if not (routine.merged or routine in self.begun):
                self.begun.add(routine)
                self.function(routine)
        return self.changed

    def function(self, routine: Routine) -> None:
        ready, waiting = [routine.entry], list[Node]()
        while ready or waiting:
            block = (ready or waiting).pop()
            if block in self.begun or not block.uses or block.exit is RETURNED:
                continue
            self.begun.add(block)
            part: Node | None = block
            while part:
                for step in part.steps:
                    if type(step) is Step and not step.dead:
                        self.step(step)
                part = self.exit(block)
            for label in block.exit.labels:
                arrivals = self.arrivals[label] = self.arrivals.get(label, 0) + 1
                (ready if arrivals >= label.uses else waiting).append(label)

    def reach(self, atoms: list[Value]) -> None:
        self.functions += [value.source for value in atoms if type(value.source) is Routine]

    def step(self, step: Step) -> None:
        step.operands = [value.find() for value in step.operands]
        if result := folded(step):
            self.changed = step.dead = True
            step.target.become(result)
            release([*step.operands])
        else:
            self.reach(step.operands)

    def exit(self, block: Node) -> Node | None:
        """The block that is now the rest of this one, if there is any."""
        exit = block.exit
        atoms = exit.atoms = [value.find() for value in exit.atoms]
        labels = exit.labels = [label.find() for label in exit.labels]
        first = atoms[0].source if atoms else None
        if exit.kind is n.Call and type(first) is Routine and self.is_used_once(first, exit):
            first.merge(labels[0])
            labels[0].uses -= 1
            self.changed, exit = True, Exit(n.Jump, atoms[1:], [first.entry], exit.position)
        elif type(first) is n.Constant and (chosen := _chosen(exit, first.value)):
            chosen.uses += 1
            release([*labels])
            self.changed, exit = True, Exit(n.Jump, [], [chosen], exit.position)
        block.exit, target = exit, exit.labels[0]
        if exit.kind is n.Jump and target.uses == 1 and target.exit is not RETURNED and target not in self.begun:
            for parameter, argument in zip(target.parameters, exit.atoms, strict=True):
                parameter.become(argument)
            release([*exit.atoms])
            self.changed, block.exit = True, target.exit
            block.steps += target.steps
            return target
        self.reach(exit.atoms)
        return None

    def is_used_once(self, routine: Routine, call: Exit) -> bool:
        fits = len(call.atoms) == len(routine.entry.parameters) + 1
        return fits and routine.value.uses == 1 and routine not in self.begun


def _chosen(exit: Exit, value: object) -> Node | None:
    if exit.kind is n.Branch and type(value) is bool:
        return exit.labels[not value]
    if exit.kind is not n.Switch:
        return None
    key = values.switch_key(value)
    cases = zip(exit.detail, exit.labels, strict=False)
    return next((label for case, label in cases if values.switch_key(case.value) == key), exit.labels[-1])


def contract(census: Census) -> bool:
    """Functions and labels that are used once, and known constants and constructors."""
    return _Contraction(census.graph.main).run()


def eta(census: Census) -> bool:
    """A block that only passes its parameters on is its target. So is such a function, if the target is known."""
    changed = False
    for block, routine in census.owner.items():
        exit, parameters = block.exit, block.parameters
        if block.steps or any(parameter.uses != 1 for parameter in parameters):
            continue
        if block is routine.entry:
            callee = exit.atoms[0].find().source if exit.kind is n.Call else None
            if not isinstance(callee, Routine) or callee is routine or routine is census.graph.main:
                continue
            passes = exit.atoms[1:] == parameters and len(callee.entry.parameters) == len(parameters)
            if passes and exit.labels[0].find() is routine.returns:
                changed, routine.value.alias = True, callee.value
        elif exit.kind is n.Jump and exit.atoms == parameters and (target := exit.labels[0].find()) is not block:
            entered_by = block.entries[0].exit
            if not (entered_by.kind is n.Escape and entered_by.labels[1] is block):
                changed, block.alias = True, target
    return changed


def prune_parameters(census: Census) -> bool:
    """Drop those of a block that are not used, or that always get the same value."""
    blocks = [b for b in census.owner if b.parameters and b.entries and all(e.exit.kind is n.Jump for e in b.entries)]
    places = {parameter: (block, index) for block in blocks for index, parameter in enumerate(block.parameters)}
    waiting, dropped = list(places), set[Value]()
    while waiting:
        if (parameter := waiting.pop()) in dropped or parameter not in places:
            continue
        block, index = places[parameter]
        arguments = [entry.exit.atoms[index].find() for entry in block.entries]
        others = {
            value.source if type(value.source) is n.Constant else value: value
            for value in arguments
            if value is not parameter
        }
        if len(others) == 1:
            parameter.become(*others.values())
        elif parameter.uses > arguments.count(parameter):
            continue
        dropped.add(parameter)
        waiting += release([*arguments])
    for block in blocks if dropped else ():
        kept = [index for index, parameter in enumerate(block.parameters) if parameter not in dropped]
        for entry in block.entries:
            entry.exit.atoms = [entry.exit.atoms[index] for index in kept]
        block.parameters = [block.parameters[index] for index in kept]
    return bool(dropped)
