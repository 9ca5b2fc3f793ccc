"""Terms to Scheme text. The body of a continuation or of a let is not indented, so a chain stays flat."""

from collections.abc import Sequence
from itertools import islice

from twolevel import syntax as s
from twolevel.errors import TransformError
from twolevel.scheme import nodes as n
from twolevel.term import Term, children, walk
from twolevel.text.layout import CLOSE, FILL, INDENT, LINE, OPEN, concatenated, flatten, render

Pieces = list[object]  # text, layout, terms, and one-item tuples for terms that continue a chain


def show(term: Term, *, width: int = 100) -> str:
    """A program or an expression as Scheme text."""
    forms = (*term.header, *term.statements) if isinstance(term, n.Program) else (term,)
    expand = _natural if isinstance(term, n.DirectProgram) else _expand
    return "\n".join(render(flatten([form], expand), width) for form in forms)


def _expand(item: Term | tuple[Term]) -> Pieces:
    if not isinstance(item, tuple):
        return _form(item)
    (term,) = item
    if isinstance(term, n.Begin):  # a body needs no begin
        return [term.value, LINE, (term.body,)]
    pieces = _form(term)
    return pieces[1:-1] if isinstance(term, s.Let | s.LetRec) or _continuation(term) else pieces


def _filled(items: Sequence[object]) -> Pieces:
    return [piece for item in items for piece in (FILL, OPEN, item, CLOSE)]


def _formals(term: s.Function, name: str | None = None) -> str:
    names = [name, *term.parameters] if name else list(term.parameters)
    if not (isinstance(term, n.Procedure) and term.variadic):
        return f"({' '.join(names)})"
    return f"({' '.join(names[:-1])} . {names[-1]})" if names[1:] else names[0]


def _continuation(term: Term) -> s.Lam | None:
    first = term.arguments[0] if isinstance(term, s.Call) and term.arguments else None
    return first if isinstance(first, s.Lam) and not isinstance(first.body, s.Var | n.Literal) else None


def _block(start: Pieces, body: Term) -> Pieces:
    """A form whose body is a chain, or a sequence, of its own."""
    return [OPEN, *start, INDENT, OPEN, (body,), CLOSE, ")", CLOSE]


def _form(term: Term) -> Pieces:
    match term:
        case s.Var(name) | n.Read(s.Var(name)):
            return [name]
        case n.Literal(words):
            return [OPEN, words[0], *_filled(words[1:]), CLOSE]
        case s.App() | s.MultiApp() if k := _continuation(term):
            start = [OPEN, "(", term.function, f" (lambda ({k.parameter})", CLOSE]
            return [OPEN, *start, LINE, (k.body,), ")", *_filled(term.arguments[1:]), ")", CLOSE]
        case s.App() | s.MultiApp() | n.HostCall():
            return [OPEN, "(", term.function, *_filled(term.arguments), ")", CLOSE]
        case n.Apply(function, arguments):
            return [OPEN, "(apply ", function, *_filled(arguments), ")", CLOSE]
        case s.Lam() | s.MultiLam():
            return _block(["(lambda ", _formals(term)], term.body)
        case n.Begin():
            return _block(["(begin"], term)
        case s.Let(name, value, body):
            return [OPEN, OPEN, f"(let (({name} ", value, ")", ")", CLOSE, LINE, (body,), ")", CLOSE]
        case s.LetRec(names, functions, body):
            bindings = [
                [OPEN, f"({name} ", function, ")", CLOSE] for name, function in zip(names, functions, strict=True)
            ]
            inside = concatenated(bindings, INDENT)
            return [OPEN, OPEN, "(letrec (", *inside, ")", CLOSE, LINE, (body,), ")", CLOSE]
        case s.If(test, consequent, alternative):
            rest = [] if alternative == n.UNSPECIFIED else [INDENT, alternative]
            return [OPEN, "(if ", test, INDENT, consequent, *rest, ")", CLOSE]
        case n.Define(s.Var(name), s.Lam() | s.MultiLam() as function):
            return _block(["(define ", _formals(function, name)], function.body)
        case n.Define(variable, value) | n.Assign(variable, value):
            return [
                OPEN,
                "(define " if isinstance(term, n.Define) else "(set! ",
                variable,
                *_filled([value]),
                ")",
                CLOSE,
            ]
        case s.Shift(name, body, 1):
            return _block([f"(shift {name}"], body)
        case s.Reset(body, 1):
            return _block(["(reset"], body)
        case s.Escape(name, body):
            return ["(call/cc ", s.Lam(name, body), ")"]
    raise TransformError(f"a {type(term).__name__} node has no Scheme syntax", term.position)


def _natural(item: Term | tuple[Term]) -> Pieces:
    """As a person would write it: with derived forms, and with every body indented."""
    if isinstance(item, tuple):
        return [item[0].value, LINE, (item[0].body,)] if isinstance(item[0], n.Begin) else [item[0]]
    match item:
        case n.Or():
            return _connective("or", item)
        case s.If(_, _, alternative) if alternative == n.FALSE:
            return _connective("and", item)
        case s.If(test, body, n.UNSPECIFIED):
            return _block(["(when ", test], body)
        case s.If(test, n.UNSPECIFIED, body):
            return _block(["(unless ", test], body)
        case s.If(_, consequent, alternative) if isinstance(alternative, s.If | n.Begin) or isinstance(
            consequent, n.Begin
        ):
            return _cond(item)
        case s.Let() if not isinstance(item, n.Begin):
            pairs = []
            rest = item
            while type(rest) is s.Let:
                pairs.append((rest.name, rest.value))
                rest = rest.body  # type: ignore[assignment]
            return _block(["(let* " if pairs[1:] else "(let ", *_bindings(pairs)], rest)
        case s.LetRec((name,), (n.Procedure(parameters, body, False),), s.App() | s.MultiApp() as call) if _starts(
            name, parameters, call
        ):
            return _block([f"(let {name} ", *_bindings(list(zip(parameters, call.arguments, strict=True)))], body)
        case s.LetRec(names, functions, body):
            return _block(["(letrec ", *_bindings(list(zip(names, functions, strict=True)))], body)
    return _form(item)


def _starts(name: str, parameters: Sequence[str], call: s.Call) -> bool:
    """Whether the call is the start of a named let. A large one is not searched for the name."""
    inside = list(islice(walk(call), 2, 200))
    mentioned = len(inside) == 198 or s.Var(name) in [part for part in inside if isinstance(part, s.Var)]
    return call.function == s.Var(name) and len(parameters) == len(call.arguments) and not mentioned


def _bindings(pairs: Sequence[tuple[str, Term]]) -> Pieces:
    rows = [[OPEN, f"({name} ", value, ")", CLOSE] for name, value in pairs]
    return [OPEN, "(", *concatenated(rows, INDENT), ")", CLOSE]


def _connective(keyword: str, term: Term) -> Pieces:
    operands = []
    while isinstance(term, n.Or) if keyword == "or" else isinstance(term, s.If) and term.alternative == n.FALSE:
        first, term, *_ = children(term)
        operands.append(first)
    return [OPEN, f"({keyword} ", operands[0], *_filled([*operands[1:], term]), ")", CLOSE]


def _cond(term: Term) -> Pieces:
    clauses: Pieces = []
    while isinstance(term, s.If):
        clauses += [INDENT, *_block(["(", term.test], term.consequent)]
        term = term.alternative
    last = [] if term == n.UNSPECIFIED else [INDENT, *_block(["(else"], term)]
    return [OPEN, "(cond", *clauses, *last, ")", CLOSE]
