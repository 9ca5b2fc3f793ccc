"""`onepass` makes one chain of a program's statements, and turns late definitions into assignments. Undo both."""

from collections.abc import Sequence

from transforms.analysis.tails import tails
from transforms.analysis.variables import use_counts
from transforms.direct.groups import AnyCall
from transforms.onepass.scheme.rules import LINK_LENGTH
from twolevel import syntax as s
from twolevel.scheme import nodes as n
from twolevel.scheme.environment import Variable
from twolevel.scope.binding import free_variables
from twolevel.term import Term, binders, children, rebuild, walk
from twolevel.traversal import Task, descend, map_children, run

Statement = tuple[Variable | None, Term]


def with_links(statements: list[Statement], has_runtime: bool) -> list[Statement]:
    """A long chain is cut into *links*: continuations that are defined just before it, in order. Undo that."""
    if not statements or statements[-1][0]:
        return statements
    *before, (_, chain) = statements
    links: dict[str, n.Procedure] = {}
    # A constant leaves no step. With the runtime, a link that was missed would get the program refused.
    successors = _successors(chain, fewest_steps=2 if has_runtime else LINK_LENGTH // 2)
    while successors.isdisjoint(links):
        if not (before and (link := _link(*before.pop()))):
            return statements
        links |= link
    uses = use_counts(part for each in (chain, *links.values()) for part in walk(each))
    for name in [name for name in reversed(links) if uses[name] != 1]:  # a join point, inside the later ones
        chain = s.Let(name, links.pop(name), chain, position=chain.position)

    def visit(term: Term) -> Task[Term]:
        match term:
            case s.App(s.Var(name), value) if name in links:
                term = n.Begin(links[name].parameters[0], value, links.pop(name).body, position=term.position)
            case s.Var(name) if name in links:
                term = links.pop(name)
        return map_children(term, visit)

    result = [*before, (None, run(visit(chain)) if links else chain)]
    left = {variable.unique for variable, _ in statements[len(before) :] if variable}
    return statements if links or any(left & free_variables(value) for _, value in result if left) else result


def _successors(chain: Term, fewest_steps: int) -> set[str]:
    """What a chain may return to at its end, if it is long enough to have been cut."""
    steps = list(descend(chain, _next_steps))
    ends = [step for step in steps if isinstance(step, AnyCall) and not _next_steps(step)]
    names = {part.name for end in ends for part in children(end)[:2] if isinstance(part, s.Var)}
    return names if len(steps) >= fewest_steps else set()


def _next_steps(step: Term) -> tuple[Term, ...]:
    match step:
        case s.Let(_, n.Procedure((_,), join), body):
            return join, body
        case s.App() | s.MultiApp() | n.Apply() if step.arguments and isinstance(k := step.arguments[0], n.Procedure):
            return (k.body,)
    return tails(step)


def _link(variable: Variable | None, value: Term) -> dict[str, n.Procedure]:
    if not (variable and not variable.assigned and isinstance(value, n.Procedure)):
        return {}
    ignores_its_value = len(value.parameters) == 1 and value.parameters[0] not in free_variables(value.body)
    return {variable.unique: value} if ignores_its_value else {}


def _mentioned(terms: Sequence[Term]) -> list[str]:
    return [part.name for term in terms for part in walk(term) if isinstance(part, s.Var)]


def separated(chain: Term) -> list[Term]:
    """It is cut after each statement past which no let is needed. The binders must be named apart."""
    links: list[Term] = []
    waiting: list[n.Begin] = []  # each starts with a chain of its own
    while waiting or isinstance(chain, s.Let | s.LetRec):
        if isinstance(chain, n.Begin) and isinstance(chain.value, s.Let | s.LetRec):
            waiting.append(chain)
            chain = chain.value
            continue
        link = chain if isinstance(chain, s.Let | s.LetRec) else rebuild(waiting[-1], [chain, waiting.pop().body])
        links.append(link)
        chain = children(link)[-1]
    if not links:
        return [chain]
    needed = set(_mentioned([chain]))  # by what follows, of the lets that come before it
    bound = {name for link in links for name in binders(link)}
    needed &= bound
    statements = [chain]
    for each in reversed(links):
        if isinstance(each, n.Begin) and not needed:
            statements.append(each.value)
        else:
            statements[-1] = rebuild(each, [*children(each)[:-1], statements[-1]])
        needed.update(name for name in _mentioned(children(each)[:-1]) if name in bound)
        needed.difference_update(binders(each))
    return [each for each in reversed(statements) if not isinstance(each, n.Literal)]


def defined_in_place(statements: Sequence[Term]) -> list[Term]:
    """`(define x #f)` and a later `(set! x M)` become one, if nothing that runs in between can reach `x`."""
    result: list[Term | None] = list(statements)
    declared: dict[str, int] = {}
    waiting: dict[str, Term] = {}  # procedures that nothing has reached yet
    reached: set[str] = set()
    for index, statement in enumerate(statements):
        running = [statement.value if isinstance(statement, n.Define | n.Assign) else statement]
        match statement:
            case n.Define(s.Var(name), n.Procedure()) if name not in reached and name not in waiting:
                waiting[name] = running.pop()
        while running:
            for name in _mentioned([running.pop()]):
                reached.add(name)
                running += [waiting.pop(name)] if name in waiting else []
        match statement:
            case n.Define(s.Var(name), n.FALSE) if name not in reached:
                declared[name] = index
            case n.Assign(s.Var(name) as variable, value) if name in declared and name not in reached:
                result[declared.pop(name)] = None
                result[index] = n.Define(variable, value, position=statement.position)
    return [each for each in result if each is not None]
