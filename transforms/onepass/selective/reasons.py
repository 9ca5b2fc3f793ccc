"""For each function that is in CPS, the chain of calls that put it there."""

from itertools import islice

from transforms.analysis.terms import Analysis
from transforms.analysis.variables import definitions
from twolevel import syntax as s
from twolevel.lowering import describe
from twolevel.term import Term, walk

MAX_LINKS = 40


def reasons(term: Term, analysis: Analysis, originals: dict[str, str], hidden: frozenset[str] = frozenset()) -> str:
    """The positions inside the `hidden` definitions are not the program's."""

    def written(name: str) -> str:
        while name in originals:
            name = originals[name]
        return "".join(c if c.isprintable() else "?" for c in name)

    titles: dict[int, str] = {}
    unplaced: set[int] = set()
    for name, value in (pair for part in walk(term) for pair in definitions(part)):
        unplaced.update(map(id, walk(value)) if written(name) in hidden else ())
        while isinstance(value, s.Function):
            titles[id(value)] = written(name)
            value = value.body

    def at(part: Term) -> str:
        return f" at {part.position}" if part.position and id(part) not in unplaced else ""

    def title(function: Term) -> str:
        return titles.get(id(function), "the function") + at(function)

    def link(reason: object, previous: object) -> str:
        match reason:
            case s.Lam() | s.MultiLam():
                return ("which may be " if isinstance(previous, s.Call) else "may stand in for ") + title(reason)
            case s.App() | s.MultiApp():
                head: Term = reason
                while isinstance(head, s.Call):
                    head = head.function
                return f"calls {written(head.name) if isinstance(head, s.Var) else 'a function'}{at(reason)}"
            case s.Prim(operator):
                return f"may perform #error, with {operator.name}{at(reason)}"
            case s.Clause():
                return f"meets the continuation of the clause{at(reason)}"
            case Term():
                return f"reaches {describe(reason)}{at(reason)}"
        return "meets unknown code"

    sections: dict[str, None] = {}
    for function in walk(term):
        if isinstance(function, s.Function) and id(function) not in unplaced:
            values = analysis.classes[id(function)].find()
            own = analysis.bodies[id(function)]
            if analysis.in_cps(values):
                chain = list(islice((own if own.effects & analysis.control else values).reasons(), MAX_LINKS + 1))
                lines = [
                    link(reason, previous) for previous, reason in zip([None, *chain], chain[:MAX_LINKS], strict=False)
                ]
                if len(chain) > MAX_LINKS:
                    lines.append("...")
                sections["\n  ".join([title(function), *lines])] = None
    return "\n".join(sections) or "No function is in CPS."
