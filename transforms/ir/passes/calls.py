"""Passes over known functions: one that always returns to one place becomes blocks, and a curried one takes all its
arguments at once.
"""

from itertools import pairwise

from transforms.ir.dominators import Dominators
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph

Place = g.Function | g.Block | None  # where a call returns: wherever a function does, to a block, or anywhere


def _returns_to(call: g.Call) -> Place:
    label = call.label.target
    if isinstance(label, g.ReturnLabel):
        return label.function
    assert isinstance(label, g.Block)
    return label


def contify(graph: Graph) -> bool:
    """Fluet and Weeks's analysis: a function returns where its dominator does, in the graph of where calls return."""
    anywhere: dict[Place, None] = {}
    callees: dict[Place, dict[Place, None]] = {None: anywhere}
    for function in graph.functions:
        calls = function.known_calls()
        if function is graph.main or len(calls) < len(function.variable.uses):
            anywhere[function] = None
            continue
        for place in map(_returns_to, calls):
            callees.setdefault(place, {})[function] = None
            if isinstance(place, g.Block):
                anywhere[place] = None
    tree: Dominators[Place] = Dominators(None, lambda place: callees.get(place, ()))
    labels: dict[g.Function, g.Label] = {}
    for place in tree.order:
        if isinstance(place, g.Function) and (above := tree.parent[place]) is not None:
            labels[place] = labels.get(above, above.returns) if isinstance(above, g.Function) else above
            _note_caller(place, above)
    for function, label in labels.items():
        calls = function.known_calls()
        graph.dissolve(function, label)
        for call in calls:
            graph.jump_instead(call, function.entry, call.arguments)
    return bool(labels)


def _note_caller(function: g.Function, dominator: g.Function | g.Block) -> None:
    """For stack traces. Where several calls lead into the function, its caller is known, but not the position."""
    entering = [call for call in function.known_calls() if call.label.target is not function.returns]
    if len(entering) > 1:
        entering = [call for call in entering if _returns_to(call) is dominator]
    function.origin.caller = entering[0].origin if len(entering) == 1 else dominator.origin
    function.origin.call = entering[0].position if len(entering) == 1 else None


def uncurry(graph: Graph, grow: bool) -> bool:
    """With `grow`, a function that is also used in other ways stays, as a wrapper round the uncurried one."""
    changed = False
    for function in list(graph.functions):
        if function not in graph.functions or not (calls := function.known_calls()):
            continue
        levels = _curried(function)
        series = [_applications(call, levels) for call in calls]
        depth = min(map(len, series)) if len(calls) == len(function.variable.uses) else 1
        if depth == 1 and grow and (depth := max(map(len, series))) > 1:
            levels[0] = _split_off_worker(graph, levels[:depth])
        if depth > 1:
            changed = True
            for applications in series:
                if len(applications) >= depth:
                    _call_at_once(graph, levels[0], applications[:depth])
            _take_at_once(graph, levels[:depth])
    return changed


def _curried(function: g.Function) -> list[g.Function]:
    """The function; then the one that it makes and returns, if it does nothing else; and so on."""
    levels = [function]
    while len(function.entry.statements) == 1:
        (made,) = function.entry.statements
        jump = function.entry.transfer
        if not (isinstance(made, g.Closures) and isinstance(jump, g.Jump) and jump.label.target is function.returns):
            break
        inner = next(iter(made.functions))
        if len(made.functions) > 1 or list(inner.variable.uses) != jump.arguments:
            break
        levels.append(function := inner)
    return levels


def _applications(call: g.Call, levels: list[g.Function]) -> list[g.Call]:
    """The call; then the call of its result, if that is the only use; and so on."""
    found = [call]
    while len(found) < len(levels):
        label = found[-1].label.target
        if not isinstance(label, g.Block) or len(label.predecessors) > 1 or len(label.parameters[0].uses) != 1:
            break
        (use,) = label.parameters[0].uses
        if not (isinstance(use.user, g.Call) and use.user.fits(use, levels[len(found)])):
            break
        found.append(use.user)
    return found


def _call_at_once(graph: Graph, callee: g.Function, applications: list[g.Call]) -> None:
    """The last call takes all the arguments. The others only made closures, so they become jumps."""
    *partial, last = applications
    arguments = [g.Use(use.atom) for call in applications for use in call.arguments]
    graph.replace_transfer(last, g.Call(g.Use(callee.variable), arguments, label=g.Edge(last.label.target)))
    for call in partial:
        call.label.target.parameters = []
        graph.jump_instead(call, call.label.target)


def _take_at_once(graph: Graph, levels: list[g.Function]) -> None:
    """The outermost function takes all the parameters, and has the body of the innermost."""
    outermost, *inner = levels
    for function in inner:
        outermost.parameters += function.parameters
        function.parameters = []
        function.origin.is_part = True
        function.origin.caller = outermost.origin
    for function in inner[:-1]:
        graph.remove_function(function)
    graph.dissolve(inner[-1], outermost.returns)
    graph.jump_instead(outermost.entry.transfer, inner[-1].entry)


def _split_off_worker(graph: Graph, levels: list[g.Function]) -> g.Function:
    """Move the outermost function to a new variable. The old one gets a curried function that calls it."""
    worker = levels[0]
    variables = [worker.variable, *[graph.variable("function") for _ in levels[1:]]]
    worker.variable = graph.variable(worker.variable.name)
    worker.variable.definition = worker
    wrappers = []
    for variable, level in zip(variables, levels, strict=True):
        entry = graph.block(graph.names.fresh("start"), (), g.Origin(""))
        parameters = [graph.variable(parameter.name) for parameter in level.parameters]
        wrappers.append(graph.function(variable, parameters, entry, level.position))
    assert worker.closures
    worker.closures.functions[wrappers[0]] = None
    wrappers[0].closures = worker.closures
    for outer, inner in pairwise(wrappers):
        graph.append(outer.entry, g.Closures({inner: None}))
        graph.end(outer.entry, g.Jump(g.Edge(outer.returns), [g.Use(inner.variable)]))
    arguments = [g.Use(parameter) for wrapper in wrappers for parameter in wrapper.parameters]
    graph.end(wrappers[-1].entry, g.Call(g.Use(worker.variable), arguments, label=g.Edge(wrappers[-1].returns)))
    return worker
