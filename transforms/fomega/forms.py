"""Recognizers for the paper's four CPS sublanguages (section 4), extended with data, if and let."""

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.term import Term, children
from twolevel.traversal import Task, each, run

FORMS = ("standard", "ml", "strict", "relaxed")
_NEITHER, _TERM, _VALUE = range(3)  # every value is a term


def cps_forms(term: Term) -> tuple[str, ...]:
    """Which of the standard, ml, strict and relaxed forms the term is in."""
    return tuple(form for form in FORMS if run(_classify(term, form)))


def _classify(term: Term, form: str) -> Task[int]:
    match term:
        case s.Builtin("callcc" | "throw"):
            return _NEITHER
        case s.Var() | s.Const() | s.Builtin():
            return _VALUE
        case s.Lam() | s.MultiLam():
            return _VALUE if (yield _classify(term.body, form)) else _NEITHER
        case ts.TypeLam(_, _, body) | ts.TypeLet(_, _, body):
            inside: int = yield _classify(body, form)
            if isinstance(term, ts.TypeLet) or inside != _TERM:
                return inside
            return {"standard": _VALUE, "strict": _NEITHER}.get(form, _TERM)
        case ts.TypeApp(function, _):
            inside = yield _classify(function, form)
            return inside if form == "relaxed" else min(inside, _TERM)
        case s.Assign(_, value):
            return _TERM if (yield _classify(value, form)) == _VALUE else _NEITHER
        case s.Sequence(first, second):
            done = yield _classify(first, form)
            return (
                _TERM
                if (done == _VALUE or (done and isinstance(first, s.Prim | s.Assign)))
                and (yield _classify(second, form))
                else _NEITHER
            )
        case s.Switch():
            parts = yield each(lambda child: _classify(child, form), children(term))
        case s.App() | s.MultiApp() | s.Prim() | s.ShortCircuit() | s.If() | s.Case() | s.Let() | s.LetRec():
            parts = yield each(lambda child: _classify(child, form), children(term))
        case _:
            return _NEITHER
    if isinstance(term, s.Let) and isinstance(term.value, s.Prim) and parts[0]:
        parts[0] = _VALUE  # a primitive that may fail, named
    if isinstance(term, s.Call):
        operands = parts[1:]
    else:
        operands = parts if isinstance(term, s.Prim | s.ShortCircuit) else parts[:1]
    if not all(parts) or any(operand != _VALUE for operand in operands):
        return _NEITHER
    return _VALUE if isinstance(term, s.ShortCircuit) or (isinstance(term, s.Prim) and term.operator.pure) else _TERM
