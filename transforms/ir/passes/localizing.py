"""Passes that turn control into jumps: an escape, or an exception, that stays inside one function."""

from transforms.ir import nodes as n
from transforms.ir.graph import nodes as g
from transforms.ir.graph.analysis import Analysis
from transforms.ir.graph.editing import Graph, Layout
from twolevel.traversal import Scope, Task, run
from twolevel.values import RESERVED


def localize_escapes(graph: Graph) -> bool:
    """A call of an escape in the function that took it is a jump. With no other use, the escape itself is one too."""
    if not any(type(transfer) is g.Escape for transfer in graph.transfers()):
        return False
    layout = graph.layout()
    resumes = any(clause.resumes for each in graph.transfers() for clause in _clauses(each))
    analysis = Analysis(graph, layout) if resumes or graph.settings.linked else None
    changes = [_localize_escapes_in(graph, blocks, analysis) for blocks in layout.values()]
    return any(changes)


def _localize_escapes_in(graph: Graph, blocks: list[g.Block], analysis: Analysis | None) -> bool:
    transfers = [block.transfer for block in blocks]
    escapes = {each.body.target.parameters[0]: each for each in transfers if isinstance(each, g.Escape)}
    calls = {
        each: escapes[callee]
        for each in transfers
        if isinstance(each, g.Call) and isinstance(callee := each.function.atom, g.Variable) and callee in escapes
    }
    # A resumed operation can move this function to another context, while an escape goes back to the old one.
    if analysis and any(analysis.effects(each) & analysis.resumed for each in transfers if each not in calls):
        calls = {}
    jumps = [call for call in calls if len(call.arguments) == 1]
    for call in jumps:
        graph.jump_instead(call, calls[call].label.target, call.arguments)
    unused = [escape for variable, escape in escapes.items() if not variable.uses]
    for escape in unused:
        escape.body.target.parameters = []
        graph.jump_instead(escape, escape.body.target)
    return bool(jumps or unused)


def _clauses(transfer: g.Transfer) -> tuple[n.Clause, ...]:
    return form.clauses if isinstance(form := g.form_of(transfer), n.Handle) else ()


def _never_resumes(transfer: g.Transfer) -> bool:
    """Nor is it a `Try` or a `Finally`, which takes what no analysis sees."""
    is_plain = not any(clause.resumes or clause.operation in RESERVED for clause in _clauses(transfer))
    return isinstance(g.form_of(transfer), n.Handle) and is_plain


def localize_exceptions(graph: Graph) -> bool:
    """Merge into its function each handler that resumes nothing, if only its body's own blocks can reach a clause."""
    if not any(map(_never_resumes, graph.transfers())):
        return False
    layout = graph.layout()
    localizer = _ExceptionLocalizer(graph, layout)
    for function in layout:
        if function in graph.functions:
            run(localizer.merge_handlers(function))
    return bool(localizer.local)


class _ExceptionLocalizer:
    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph = graph
        self.layout = layout
        self.analysis = Analysis(graph, layout)
        self.clauses: Scope[g.Block] = Scope()  # the block for each operation, where a `Perform` is to be a jump
        self.indirect: dict[g.Function, int] = {}  # the effects that it has by way of calls
        self.local: dict[g.Transfer, list[g.Function]] = {}  # each handler to merge: its body, last arm and clauses
        for function in reversed(layout):
            effects = 0
            for block in layout[function]:
                effects |= self.indirect_effects(block.transfer) | self.analysis.of_statements(block)
            self.indirect[function] = effects

    def indirect_effects(self, transfer: g.Transfer) -> int:
        if isinstance(form := g.form_of(transfer), n.Perform):
            return self.analysis.flow.failure_of(form.operation, self.analysis.may_pause)
        if not (_never_resumes(transfer) and (parts := self.mergeable(transfer))):
            return self.analysis.effects(transfer)
        self.local[transfer] = parts
        effects = 0
        for function in parts:
            effects |= self.indirect[function]
        return effects

    def mergeable(self, handler: g.Transfer) -> list[g.Function] | None:
        made = [g.definition(use.atom) for use in handler.uses()]
        parts = [each for each in made if isinstance(each, g.Function) and each in self.indirect]
        if len(parts) < len(made):
            return None
        body, *arms = parts
        fits = not body.parameters and all(len(arm.parameters) == 1 for arm in arms)
        private = all(len(function.variable.uses) == 1 for function in parts)
        caught = self.analysis.flow.bits_of(clause.operation for clause in _clauses(handler))
        return parts if fits and private and not self.indirect[body] & caught else None

    def merge_handlers(self, function: g.Function) -> Task[None]:
        for block in self.layout[function]:
            transfer = block.transfer
            if isinstance(form := g.form_of(transfer), n.Perform) and (clause := self.clauses.get(form.operation)):
                self.graph.jump_instead(transfer, clause, transfer.uses()[:1])
            elif isinstance(transfer, g.Control) and transfer in self.local:
                yield self.merge(transfer)

    def merge(self, handler: g.Control) -> Task[None]:
        body, result, *clauses = self.local[handler]
        for function in self.local[handler]:
            function.origin.is_part = True
            function.origin.caller = handler.origin
            self.graph.dissolve(function, result.entry if function is body else handler.label.target)
        self.graph.jump_instead(handler, body.entry)
        entries = [(clause.operation, arm.entry) for clause, arm in zip(_clauses(handler), clauses, strict=True)]
        yield self.clauses.within(entries, self.merge_handlers, body)
        for arm in (result, *clauses):  # an arm runs outside its own handler
            yield self.merge_handlers(arm)
