"""The special forms. Those that only rearrange others are macros in the prelude."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

from twolevel import syntax as s
from twolevel.errors import ParseError
from twolevel.scheme import nodes as n
from twolevel.scheme.data import Datum, List, Symbol, Vector, make_list, malformed, name_of, parts, words
from twolevel.scheme.environment import Macro, Special, Variable
from twolevel.scheme.expander import HOST_MACRO, Expander, Statement, bind_in_sequence, refuse_host_macro, use
from twolevel.scheme.records import define_condition_type, define_record_type
from twolevel.scheme.rewrites import cond_expand, include, while_
from twolevel.scheme.standard import DECLARATIONS, REFUSED_SYNTAX
from twolevel.term import Term
from twolevel.traversal import Task

KEYWORDS: dict[str, Special | Macro] = {
    "cond-expand": Macro(cond_expand),
    "define-condition-type": Macro(define_condition_type),
    "define-record-type": Macro(define_record_type),
    "include": Macro(include),
    "include-ci": Macro(partial(include, fold_case=True)),
    "while": Macro(while_),
}
F = TypeVar("F", bound=Callable[..., Any])


def special(*names: str) -> Callable[[F], F]:
    """The function gets the expander, the form, and the standard name of its keyword."""

    def register(function: F) -> F:
        for name in names:
            KEYWORDS[name] = Special(name, lambda x, form, name=name: function(x, form, name))  # type: ignore[misc]
        return function

    return register


@special(*REFUSED_SYNTAX)
def refused(x: Expander, form: List, keyword: str) -> NoReturn:
    raise ParseError(
        f"{keyword} is not supported in a program to be transformed; {REFUSED_SYNTAX[keyword]}", form.position
    )


@special(*DECLARATIONS)
def declaration(x: Expander, form: List, keyword: str) -> NoReturn:
    raise ParseError(f"{keyword} is not supported here; move it to the top level of the program", form.position)


HOST_SYNTAX = Special(HOST_MACRO, lambda x, form: refuse_host_macro(name_of(form.items[0], form)))


@special("define", "define-syntax", "syntax-rules", "unquote", "unquote-splicing")
def misplaced(x: Expander, form: List, keyword: str) -> NoReturn:
    raise ParseError(f"{keyword} cannot stand here; expected an expression", form.position)


@special("syntax-error")
def syntax_error(x: Expander, form: List, keyword: str) -> NoReturn:
    message = " ".join(word for item in form.items[1:] for word in words(item, x.environment.spend))
    raise ParseError(f"syntax-error: {message[:500]}", form.position)


@special("quote")
def quote(x: Expander, form: List, keyword: str) -> Term:
    return x.literal(parts(form, "(quote datum)", 2, 2)[1])


@special("lambda")
def lambda_(x: Expander, form: List, keyword: str) -> Task[Term]:
    _, formals, *body = parts(form, "(lambda (parameter ...) body ...)", 3)
    return x.procedure(formals, body, form)


@special("if")
def if_(x: Expander, form: List, keyword: str) -> Task[Term]:
    test, *branches = yield from x.expressions(parts(form, "(if test then) or (if test then else)", 3, 4)[1:])
    return s.If(test, branches[0], branches[1] if branches[1:] else n.UNSPECIFIED, position=form.position)


@special("when", "unless")
def when(x: Expander, form: List, keyword: str) -> Task[Term]:
    test, *body = yield from x.expressions(parts(form, f"({keyword} test expression ...)", 3)[1:])
    branches = (n.sequence(body), n.UNSPECIFIED)
    return s.If(test, *(branches if keyword == "when" else branches[::-1]), position=form.position)


@special("set!")
def assign(x: Expander, form: List, keyword: str) -> Task[Term]:
    _, name, value = parts(form, "(set! name value)", 3, 3)
    variable = x.reference(name_of(name, form))
    variable.assigned = True
    return n.Assign(use(variable, name.position), (yield x.expression(value)), position=form.position)


@special("begin")
def begin(x: Expander, form: List, keyword: str) -> Task[Term]:
    return x.sequence(parts(form, "(begin expression ...)")[1:])


def _named(x: Expander, value: Term, body: Callable[[Term], Term]) -> Term:
    temporary = x.environment.variable("t")
    return s.Let(temporary.unique, value, body(use(temporary)), position=value.position)


def _either(x: Expander, first: Term, second: Term) -> Term:
    return _named(x, first, lambda t: s.If(t, t, second, position=first.position))


@special("and", "or")
def connective(x: Expander, form: List, keyword: str) -> Task[Term]:
    operands = yield from x.expressions(parts(form, f"({keyword} test ...)")[1:])
    identity = n.TRUE if keyword == "and" else n.FALSE
    result = operands.pop() if operands else identity
    for test in reversed(operands):
        result = s.If(test, result, n.FALSE, position=form.position) if keyword == "and" else _either(x, test, result)
    return result


def _clauses(x: Expander, clauses: Sequence[Datum], form: List, key: Term | None) -> Task[Term]:
    """Those of a cond or, given its key, a case."""
    means = x.environment.means
    shape = "a clause such as (test expression ...), with else last"
    expanded = []
    for clause in clauses:
        head, *body = parts(clause, shape, 1, within=form)
        otherwise = means(head, "else")
        arrow = bool(body) and means(body[0], "=>")
        if (otherwise and clause is not clauses[-1]) or (arrow and len(body) != 2) or (not body and (key or otherwise)):
            malformed(List(form.items[:1], None, clause.position), shape)
        if otherwise:
            test: Term = n.TRUE
        elif key:
            parts(head, "a clause such as ((datum ...) expression ...)", within=form)
            test = x.standard_call("memv", key, x.literal(head))
        else:
            test = yield x.expression(head)
        expanded.append((test, arrow, (yield x.sequence(body[arrow:])) if body else None))
    result: Term = n.UNSPECIFIED
    for test, arrow, then in reversed(expanded):
        if then is None:
            result = _either(x, test, result)
        elif arrow and not key:
            t = x.environment.variable("t")
            result = s.Let(t.unique, test, s.If(use(t), s.App(then, use(t)), result))
        else:
            then = s.App(then, key) if arrow and key else then
            result = then if test is n.TRUE else s.If(test, then, result, position=test.position)
    return result


@special("cond")
def cond(x: Expander, form: List, keyword: str) -> Task[Term]:
    return _clauses(x, parts(form, "(cond clause ...)", 2)[1:], form, None)


@special("case")
def case(x: Expander, form: List, keyword: str) -> Task[Term]:
    _, key, *clauses = parts(form, "(case key clause ...)", 3)
    t = x.environment.variable("key")
    return s.Let(
        t.unique, (yield x.expression(key)), (yield _clauses(x, clauses, form, use(t))), position=form.position
    )


def _bindings(bindings: Datum, form: List, most: int = 2) -> list[tuple[Datum, ...]]:
    shape = "bindings such as ((name value) ...)"
    return [parts(binding, shape, 2, most, within=form) for binding in parts(bindings, shape, within=form)]


def _loop(variable: Variable, procedure: Term, arguments: Sequence[Term]) -> Term:
    call = s.application(use(variable), arguments, procedure.position)
    return bind_in_sequence([Statement(variable, procedure, 0, 1 << 61)], call)


@special("let")
def let(x: Expander, form: List, keyword: str) -> Task[Term]:
    items = parts(form, "(let ((name value) ...) body ...)", 3)[1:]
    loop, (bindings, *body) = (items[0], items[1:]) if isinstance(items[0], Symbol) else (None, items)
    pairs = _bindings(bindings, form)
    names = [pair[0] for pair in pairs]
    values = yield from x.expressions([pair[1] for pair in pairs])
    variables = x.declare([loop] if loop else names, form)
    result: Term = yield x.procedure(make_list(names, None, None), body, form) if loop else x.body(body, form)
    x.environment.leave()
    if loop:
        return _loop(variables[0], result, values)
    # A location is made only once all the values are there, which re-entering one of them could tell.
    late = {variable: x.environment.variable("t") for variable in variables[:-1] if variable.assigned}
    for variable, temporary in late.items():
        result = s.Let(variable.unique, use(temporary), result)
    for variable, value in reversed(list(zip(variables, values, strict=True))):
        result = s.Let(late.get(variable, variable).unique, value, result, position=form.position)
    return result


@special("let*")
def let_in_sequence(x: Expander, form: List, keyword: str) -> Task[Term]:
    _, bindings, *body = parts(form, "(let* ((name value) ...) body ...)", 3)
    bound = []
    for name, value in _bindings(bindings, form):
        bound.append(((yield x.expression(value)), x.declare([name], form)[0]))
    result: Term = yield x.body(body, form)
    for term, variable in reversed(bound):
        x.environment.leave()
        result = s.Let(variable.unique, term, result, position=form.position)
    return result


@special("letrec", "letrec*")
def letrec(x: Expander, form: List, keyword: str) -> Task[Term]:
    _, bindings, *body = parts(form, f"({keyword} ((name value) ...) body ...)", 3)
    pairs = _bindings(bindings, form)
    variables = x.declare([pair[0] for pair in pairs], form)
    statements = yield from x.statements([(v, pair[1]) for v, pair in zip(variables, pairs, strict=True)])
    result = yield x.body(body, form)
    x.environment.leave()
    if keyword == "letrec":  # every value is computed before any is assigned
        functions = [statement._replace(start=0) for statement in statements if statement.is_function]
        others = [(each, x.environment.variable("t")) for each in statements if not each.is_function]
        for each, _temporary in others:
            assert each.variable
            each.variable.first_use = 0
        computed = [each._replace(variable=t) for each, t in others]
        statements = [*functions, *computed, *[each._replace(value=use(t)) for each, t in others]]
    return bind_in_sequence(statements, result)


@special("do")
def do(x: Expander, form: List, keyword: str) -> Task[Term]:
    shape = "(do ((name init step) ...) (test result ...) command ...)"
    _, bindings, ending, *commands = parts(form, shape, 3)
    triples = _bindings(bindings, form, 3)
    initial = yield from x.expressions([triple[1] for triple in triples])
    variables = x.declare([triple[0] for triple in triples], form)
    test, *results = yield from x.expressions(parts(ending, shape, 1, within=form))
    body = yield from x.expressions(commands)
    steps = yield from x.expressions([triple[2 if len(triple) == 3 else 0] for triple in triples])
    x.environment.leave()
    loop = x.environment.variable("loop")
    turn = s.If(test, n.sequence(results), n.sequence([*body, s.application(use(loop), steps)]))
    return _loop(loop, n.Procedure(tuple(v.unique for v in variables), turn, position=form.position), initial)


@special("let-syntax", "letrec-syntax", "%r7rs-let-syntax")
def let_syntax(x: Expander, form: List, keyword: str) -> Task[Term]:
    """As an expression. Among definitions, `Expander.spliced` takes the first two."""
    _, bindings, *body = parts(form, f"({keyword} ((name (syntax-rules ...)) ...) body ...)", 3)
    depth = x.environment.depth + 1 if keyword == "letrec-syntax" else x.environment.depth
    macros = [(name_of(name, form), x.macro(rules, depth)) for name, rules in _bindings(bindings, form)]
    x.environment.enter()
    for name, macro in macros:
        x.environment.bind(name.key, macro)
    result: Term = yield x.body(body, form)
    x.environment.leave()
    return result


@special("shift", "%escape")
def capture(x: Expander, form: List, keyword: str) -> Task[Term]:
    _, name, *body = parts(form, f"({keyword} name body ...)", 3)
    (variable,) = x.declare([name], form)
    inside = yield x.body(body, form)
    x.environment.leave()
    return (s.Shift if keyword == "shift" else s.Escape)(variable.unique, inside, position=form.position)


@special("reset")
def reset(x: Expander, form: List, keyword: str) -> Task[Term]:
    return s.Reset((yield x.body(parts(form, "(reset body ...)", 2)[1:], form)), position=form.position)


@special("%apply")
def apply(x: Expander, form: List, keyword: str) -> Task[Term]:
    function, *arguments = yield from x.expressions(form.items[1:])
    return n.Apply(function, tuple(arguments), position=form.position)


@special("quasiquote")
def quasiquote(x: Expander, form: List, keyword: str) -> Task[Term]:
    def tagged(datum: Datum | None, name: str) -> bool:
        return (
            isinstance(datum, List)
            and len(datum.items) == 2
            and not datum.tail
            and x.environment.means(datum.items[0], name)
        )

    def build(datum: Datum, level: int) -> Task[Term | None]:
        """None for a constant."""
        if not isinstance(datum, List | Vector):
            return None
        x.environment.spend(3 + len(datum.items))
        unquoted = tagged(datum, "unquote") or tagged(datum, "unquote-splicing")
        if unquoted and level == 1:
            if not tagged(datum, "unquote"):
                raise ParseError("unquote-splicing must stand inside a list or a vector", datum.position)
            value: Term = yield x.expression(datum.items[1])
            return value
        level += tagged(datum, "quasiquote") - unquoted
        items = datum.items
        tail = datum.tail if isinstance(datum, List) else None
        end = List(items[-2:], None, datum.position)  # (a . ,b) is read as (a unquote b)
        if (
            isinstance(datum, List)
            and len(items) > 2
            and not tail
            and (tagged(end, "unquote") or tagged(end, "quasiquote"))
        ):
            items = items[:-2]
            tail = end
        splices = [level == 1 and tagged(item, "unquote-splicing") for item in items]
        built = []
        for item, splice in zip(items, splices, strict=True):
            built.append((yield x.expression(parts(item, "")[1]) if splice else build(item, level)))
        last = (yield build(tail, level)) if tail else None
        if last is None and not any(built):
            return None
        segments: list[Term | list[Term]] = []
        for item, splice, term in zip(items, splices, built, strict=True):
            if not splice and not (segments and isinstance(segments[-1], list)):
                segments.append([])
            (segments if splice else segments[-1]).append(term or x.literal(item))  # type: ignore[union-attr]
        lists = [x.standard_call("list", *each) if isinstance(each, list) else each for each in segments]
        lists += [last or x.literal(tail)] if tail else []
        whole = lists[0] if len(lists) == 1 else x.standard_call("append", *lists)
        return x.standard_call("list->vector", whole) if isinstance(datum, Vector) else whole

    template = parts(form, "(quasiquote template)", 2, 2)[1]
    result: Term | None = yield build(template, 1)
    return result or x.literal(template)
