"""A term in, its text out, which reads back as the same term.

Each kind of node has a *form*: how tightly it binds, and its pieces for `layout`. A piece may be a subterm with the
precedence that its place needs. A chain of continuations is laid out like a chain of lets: a call to a line.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

from twolevel import syntax as s
from twolevel import type_syntax as ts
from twolevel.datatypes import Constructor, Projection, written_name
from twolevel.errors import OptionError
from twolevel.lowering.exceptions import Finally, Raise, Try
from twolevel.matching.patterns import Pattern
from twolevel.notation import data_forms, type_forms
from twolevel.notation.bracketing import OPEN_ENDED, ends_in_a_match, hanging_continuation, is_pair, unbracketed
from twolevel.notation.data_names import DataNames
from twolevel.notation.lexicon import (
    APPLICATION,
    ATOM,
    COMPARISON,
    LINK,
    LOOSEST,
    PRECEDENCE,
    RIGHT_ASSOCIATIVE,
    Layout,
    Pieces,
    backquoted,
    composed,
    is_plain,
    listed,
    literal,
    stray_character,
)
from twolevel.primitives import PAIR, PRIMITIVES
from twolevel.scope.binding import free_variables
from twolevel.term import DISPLAY, Term, binders, bound_in, children, members, walk
from twolevel.text.layout import CLOSE, FILL, INDENT, LINE, OPEN, Mark, flatten, render
from twolevel.traversal import descend
from twolevel.values import RESERVED

WIDTH = 100
_STATEMENT = -2  # as loose as LOOSEST, but a sequence needs parentheses
_CONTROL = {s.CallCC: "callcc", s.Throw: "throw", ts.TypedCallCC: "callcc", ts.Abort: "abort"}
_UNICODE = {"\\": "λ", "/\\": "Λ", "forall ": "∀", "->": "→", "=>": "⇒", "<=": "⇐"}


def show(term: Term, *, width: int = WIDTH, unicode: bool = False) -> str:
    """The term in the notation. It reads back as the same term."""
    if width < 1:
        raise OptionError(f"width must be at least 1, not {width}")
    return render(Printer(term, unicode).pieces(), width)


def excerpt(term: Term, *, unicode: bool = False, length: int = 2000) -> str:
    """As `show`, but cut short, and quick on a huge term."""
    text = render(Printer(term, unicode).pieces(limit=2 * length), WIDTH)
    return text if len(text) <= length else text[:length] + "..."


def _html(term: Term) -> str:
    from html import escape

    return f"<pre>{escape(excerpt(term, unicode=True))}</pre>"


DISPLAY.update(text=show, excerpt=excerpt, html=_html)


class _HasData(Exception):
    """Printing must start again, now that the term is known to have constructors."""


class Printer:
    """`decorate` may give a subterm a pair of marks to stand between."""

    def __init__(
        self, root: Term, unicode: bool, decorate: Callable[[Term], tuple[Mark, Mark] | None] | None = None
    ) -> None:
        self.root = root
        self.unicode = unicode
        self.decorate = decorate
        self.spellings: dict[str, str] = {}
        self.data: DataNames | None = None  # it takes a walk of the term, which most terms are spared

    def pieces(self, limit: int | None = None) -> Pieces:
        try:
            return flatten([(self.root, LOOSEST)], self.expand, limit)
        except _HasData:
            self.data = DataNames(self.root)
            self.spellings = {}
        on_top = [] if isinstance(self.root, Pattern) else self.data.on_top
        headings = [piece for declaration in on_top for piece in data_forms.heading(self, declaration)]
        whole = [OPEN, *headings, (self.root, LINK), CLOSE] if headings else [(self.root, LOOSEST)]
        return flatten(whole, self.expand, limit)

    def type_name(self, key: str) -> str:
        """A declared type needs the names of the whole term, and a built-in one does not."""
        return self.data_names().type(key) if self.data or written_name(key) != key else key

    def data_names(self) -> DataNames:
        if self.data is None:
            raise _HasData
        return self.data

    def expand(self, item: tuple[Term, int]) -> Pieces:
        term, needed = item
        if type(term) is s.Var and not self.decorate:
            return [self.spellings.get(term.name) or self.name(term.name)]
        if needed == _STATEMENT:
            needed = _closed_if(isinstance(term, s.Sequence))
        binds, pieces = self.form(term)
        if needed == LINK and pieces[0] is OPEN and (binds == LINK or hanging_continuation(term) is not None):
            pieces = pieces[1:-1]
        pieces = self.marked(term, pieces)
        return ["(", *pieces, ")"] if max(binds, LOOSEST) < needed else pieces

    def form(self, term: Term) -> Layout:
        return _FORMS.get(type(term), Printer.foreign)(self, term)

    def marked(self, term: Term, pieces: Pieces) -> Pieces:
        marks = self.decorate and self.decorate(term)
        return [marks[0], *pieces, marks[1]] if marks else pieces

    def sign(self, text: str) -> str:
        return _UNICODE[text] if self.unicode else text

    @cached_property
    def contested(self) -> frozenset[str]:
        """The primitives' names that, without backquotes, would not read back as variables."""
        free = free_variables(self.root)
        used = set(free & s.BUILTINS)
        for term in walk(self.root):
            if isinstance(term, s.Prim | s.Builtin):
                used.add(term.operator.name if isinstance(term, s.Prim) else term.name)
            elif type(term) in _CONTROL:
                used.add(_CONTROL[type(term)])
            elif isinstance(term, ts.TypeApp) and "abort" in free:
                used.add("abort")
        return frozenset(used)

    def name(self, name: str) -> str:
        if name not in self.spellings:
            plain = is_plain(name) and not ((name in s.BUILTINS or name == "abort") and name in self.contested)
            plain &= not (self.data and name in self.data.constructors)
            self.spellings[name] = name if plain else backquoted(name)
        return self.spellings[name]

    def variable(self, term: s.Var) -> Layout:
        return ATOM, [self.name(term.name)]

    def constant(self, term: s.Const) -> Layout:
        text = literal(term.value)
        return LOOSEST if text.startswith("-") else ATOM, [text]

    def builtin(self, term: s.Builtin) -> Layout:
        return ATOM, [term.name]

    def header(self, term: Term) -> Pieces:
        """A function up to its dot."""
        start = self.sign("\\")
        if isinstance(term, ts.TypeLam):
            return type_forms.binder(self, "/\\", term)
        if isinstance(term, ts.TypedLam):
            return [f"{start}{self.name(term.parameter)}:", (term.annotation, LOOSEST + 1), "."]
        if isinstance(term, s.Lam):
            return [f"{start}{'!' if isinstance(term, s.StrictLam) else ''}{self.name(term.parameter)}."]
        return [start, *listed([self.name(name) for name in members(term, "parameters")]), "."]

    def function(self, term: s.Function | ts.TypeLam) -> Layout:
        pieces = [OPEN, *self.header(term)]
        ends: Pieces = []
        while True:
            body = term.body
            start = ""
            match body:  # a function that is returned at once goes on in the heading
                case s.App(s.Var(k), s.Lam(_, s.Lam() | s.MultiLam()) as returned) if not self.decorate:
                    body = returned
                    start = self.name(k) + " ("
            if not isinstance(body, s.Function | ts.TypeLam):
                return LOOSEST, [*pieces, INDENT, (body, LOOSEST), *reversed(ends), CLOSE]
            term = body
            marks = self.marked(body, [])
            pieces += FILL, OPEN, *marks[:1], *([start] if start else []), *self.header(term), CLOSE
            ends += [")"] if start else marks[1:]

    def variadic(self, term: s.VariadicLam) -> Layout:
        required = len(term.parameters) - len(term.defaults)
        names = list(map(self.name, term.parameters))
        optional = [[f"{name} = ", (each, LOOSEST)] for name, each in zip(names[required:], term.defaults, strict=True)]
        rest = [] if term.rest is None else ["..." + self.name(term.rest)]
        heading = [self.sign("\\"), *listed([*names[:required], *optional, *rest]), "."]
        return LOOSEST, [OPEN, *heading, INDENT, (term.body, LOOSEST), CLOSE]

    def spreading(self, term: s.SpreadApp) -> Layout:
        arguments = listed([*[(each, LOOSEST) for each in term.arguments], ["...", (term.spread, LOOSEST)]])
        return APPLICATION, [OPEN, (term.function, APPLICATION), FILL, OPEN, *arguments, CLOSE, CLOSE]

    def call(self, term: s.Call | ts.TypeApp) -> Layout:
        hanging = hanging_continuation(term)
        spine: list[s.Call | ts.TypeApp] = [term]
        while isinstance(spine[-1].function, s.Call | ts.TypeApp):
            spine.append(spine[-1].function)
        head = spine[-1].function
        pieces: Pieces = [(head, ATOM + 1 if isinstance(head, s.Builtin) else APPLICATION)]
        starts: Pieces = []
        for link in reversed(spine):
            if isinstance(link, ts.TypeApp):
                pieces += FILL, OPEN, "[", (link.argument, LOOSEST), "]", CLOSE
            elif hanging is not None and link is hanging[0]:
                pieces = [OPEN, *pieces, *self.hang(hanging[0], hanging[1])]
            elif link is term and isinstance(link, s.App) and isinstance(link.argument, s.Function):
                pieces += " ", (link.argument, ATOM)
            else:
                pieces += FILL, OPEN, *self.arguments(link.arguments), CLOSE
            if self.decorate and link is not term:
                marks = self.marked(link, [])
                starts += marks[:1]
                pieces += marks[1:]
        return APPLICATION, [OPEN, *reversed(starts), *pieces, CLOSE]

    def hang(self, call: s.Call, index: int) -> Pieces:
        """The arguments of a call whose continuation's body goes on the next line, not indented."""
        continuation = call.arguments[index]
        assert isinstance(continuation, s.Lam)
        before = [p for each in call.arguments[:index] for p in (OPEN, (each, LOOSEST), ",", CLOSE, FILL)]
        after = [p for each in call.arguments[index + 1 :] for p in (",", FILL, OPEN, (each, LOOSEST), CLOSE)]
        opening = [FILL, OPEN, "(", *before]
        inside = [*self.header(continuation), CLOSE, CLOSE, LINE, (continuation.body, LINK)]
        return [*opening, *self.marked(continuation, inside), *after, ")"]

    def arguments(self, arguments: Sequence[Term]) -> Pieces:
        if len(arguments) != 1:
            return listed([(argument, LOOSEST) for argument in arguments])
        (only,) = arguments
        looks_like_a_list = is_pair(only) or (isinstance(only, s.Const) and type(only.value) is tuple)
        return [(only, ATOM + 1 if looks_like_a_list else ATOM)]

    def primitive(self, term: s.Prim) -> Layout:
        name = term.operator.name
        operands = term.operands
        if term.operator is PAIR:
            items = [operands[0]]
            rest = operands[1]
            while isinstance(rest, s.Prim) and rest.operator is PAIR and not self.decorate:
                items.append(rest.operands[0])
                rest = rest.operands[1]
            return ATOM, listed([(item, LOOSEST) for item in (*items, rest)])
        if PRIMITIVES.get(name) is term.operator and name in PRECEDENCE:
            return self.infix(name, *operands)
        if isinstance(term.operator, Projection):
            name = f"{self.data_names().qualified(term.operator.constructor)}.{term.operator.index + 1}"
        elif isinstance(term.operator, Constructor):
            name = self.data_names().constructor(term.operator)
            if not operands:
                return ATOM, [name]
        inside = [(operands[0], ATOM)] if len(operands) == 1 else self.arguments(operands)
        return APPLICATION, [name, " ", *inside]

    def short_circuit(self, term: s.ShortCircuit) -> Layout:
        return self.infix(term.operator, term.left, term.right)

    def infix(self, operator: str, left: Term, right: Term) -> Layout:
        level = PRECEDENCE[operator]
        to_the_right = operator in RIGHT_ASSOCIATIVE
        first = (left, level + 1 if to_the_right or level == COMPARISON else level)
        if to_the_right:
            return level, [OPEN, OPEN, first, f" {operator}", CLOSE, LINE, (right, level), CLOSE]
        return level, [OPEN, first, FILL, OPEN, f"{operator} ", (right, level + 1), CLOSE, CLOSE]

    def conditional(self, term: s.If) -> Layout:
        test = [OPEN, "if ", (term.test, LOOSEST), " then", INDENT, (term.consequent, LOOSEST), CLOSE]
        otherwise = (term.alternative, _STATEMENT)
        if isinstance(term.alternative, s.If):
            return LINK, [OPEN, *test, LINE, "else ", (term.alternative, LINK), CLOSE]
        return LINK, [OPEN, *test, LINE, OPEN, "else", INDENT, otherwise, CLOSE, CLOSE]

    def case(self, term: s.Case) -> Layout:
        left = f"inl {self.name(term.left_name)}"
        right = f"inr {self.name(term.right_name)}"
        return self.arms(term.scrutinee, [(left, term.left), (right, term.right)])

    def arms(self, subject: Term, arms: Sequence[tuple[str | Pieces, Term]]) -> Layout:
        pieces: Pieces = [OPEN, "case ", (subject, LOOSEST), " of"]
        for index, (pattern, body) in enumerate(arms):
            bar = "| " if index else ""
            arrow = " " + self.sign("->")
            start = [bar + pattern + arrow] if isinstance(pattern, str) else [OPEN, bar, *pattern, arrow, CLOSE]
            would_take_the_rest = index < len(arms) - 1 and ends_in_a_match(body)
            pieces += LINE if index else INDENT, OPEN, *start, INDENT, (body, _closed_if(would_take_the_rest)), CLOSE
        return LOOSEST, [*pieces, CLOSE]

    def switch(self, term: s.Switch) -> Layout:
        arms = zip([data_forms.branch_heading(self, each) for each in term.constants], term.branches, strict=True)
        return self.arms(term.subject, [*arms, (self.name(term.name), term.default)])

    def strict_let(self, term: s.StrictLet) -> Layout:
        return self.arms(term.value, [(self.name(term.name), term.body)])

    def handle(self, term: s.Handle) -> Layout:
        arms = [(" ".join([_operation(c.operation), *map(self.name, binders(c))]), c.body) for c in term.clauses]
        return self.arms(term.body, [*arms, (self.name(term.name), term.result)])

    def perform(self, term: s.Perform) -> Layout:
        return APPLICATION, [_operation(term.operation), " ", (term.argument, ATOM)]

    def raise_(self, term: Raise) -> Layout:
        return APPLICATION, ["%raise ", (term.exception, ATOM)]

    def try_(self, term: Try | Finally) -> Layout:
        middle = f"%catch {self.name(term.name)} {self.sign('->')}" if isinstance(term, Try) else "%finally"
        body, last = ((part, LOOSEST) for part in children(term))
        return LOOSEST, [OPEN, OPEN, "%try", INDENT, body, CLOSE, LINE, OPEN, middle, INDENT, last, CLOSE, CLOSE]

    def sequence(self, term: s.Sequence) -> Layout:
        last = term.first
        while isinstance(last, s.Assign):
            last = last.value
        closed = last is not term.first and not isinstance(last, OPEN_ENDED)
        return LINK, [OPEN, OPEN, (term.first, _closed_if(not closed)), ";", CLOSE, LINE, (term.second, LINK), CLOSE]

    def assign(self, term: s.Assign) -> Layout:
        return LOOSEST, [OPEN, f"{self.name(term.name)} :=", INDENT, (term.value, _STATEMENT), CLOSE]

    def definition(self, start: str, value: Term, end: str, separated: bool = False) -> Pieces:
        gap = " " if isinstance(value, s.Function | ts.TypeLam) else INDENT
        bare_semicolon = separated and any(isinstance(part, s.Sequence) for part in descend(value, unbracketed))
        return [OPEN, start, gap, (value, _closed_if(bare_semicolon)), end, CLOSE, LINE]

    def let(self, term: s.Let | s.Def | s.Bind | ts.TypeLet) -> Layout:
        if isinstance(term, ts.TypeLet):
            start = f"type {type_forms.name_of(term.name)} ="
        else:
            sign = self.sign("<=") if isinstance(term, s.Bind) else "="
            start = f"{'def' if isinstance(term, s.Def) else 'let'} {self.name(term.name)} {sign}"
        return LINK, [
            OPEN,
            *self.definition(start, term.value, " in", isinstance(term, s.Let | s.Def)),
            (term.body, LINK),
            CLOSE,
        ]

    def let_rec(self, term: s.LetRec) -> Layout:
        pieces: Pieces = [OPEN]
        for index, (name, function) in enumerate(zip(term.names, term.functions, strict=True), start=1):
            start = f"{'let rec' if index == 1 else 'and'} {self.name(name)} ="
            pieces += self.definition(start, function, " in" if index == len(term.names) else "")
        return LINK, [*pieces, (term.body, LINK), CLOSE]

    def capture(self, term: s.Escape | s.Shift) -> Layout:
        keyword = "escape" if isinstance(term, s.Escape) else _leveled("shift", term.level)
        return LOOSEST, [OPEN, f"{keyword} {self.name(term.name)} in", INDENT, (term.body, LOOSEST), CLOSE]

    def reset(self, term: s.Reset) -> Layout:
        if self.unicode and term.level == 1:
            return ATOM, ["⟨", (term.body, LOOSEST), "⟩"]
        return APPLICATION, [_leveled("reset", term.level), " (", (term.body, LOOSEST), ")"]

    def control(self, term: s.CallCC | s.Throw) -> Layout:
        operand = term.function if isinstance(term, s.CallCC) else term.continuation
        return APPLICATION, [_CONTROL[type(term)], " ", (operand, ATOM)]

    def typed_control(self, term: ts.TypedCallCC | ts.Abort) -> Layout:
        start = [_CONTROL[type(term)], " [", (term.annotation, LOOSEST), "] "]
        return APPLICATION, [*start, *self.arguments([term.body])]

    def unit(self, term: s.Unit) -> Layout:
        return APPLICATION, ["[", (term.value, LOOSEST), "]"]  # as an argument it would be a type

    def total(self, term: s.Total) -> Layout:
        return ATOM, ["{", (term.body, LOOSEST), "}"]

    def foreign(self, term: Term) -> Layout:
        """Another compiler's node: its name, then its data, then each child after the names bound over it."""
        shape = term._shape
        items: Pieces = [repr(getattr(term, name)) for name in shape.data]
        for field, reaching in shape.scopes.items():
            bound = " ".join(self.name(name) for binder in reaching for name in bound_in(term, binder))
            inside = [(child, LOOSEST) for child in members(term, field)]
            held = getattr(term, field)
            pieces = inside if isinstance(held, Term | str) else _nested(held, field in shape.uses, iter(inside))
            items.append([f"{bound}. ", *pieces] if bound else pieces)
        return ATOM, [type(term).__name__, *listed(items)]


def _nested(held: object, uses: bool, terms: Iterator[object]) -> Pieces:
    if isinstance(held, tuple | list | Mapping):
        return listed([_nested(item, uses, terms) for item in (held.items() if isinstance(held, Mapping) else held)])
    return [next(terms) if isinstance(held, str if uses else Term) else repr(held)]


def _operation(name: str) -> str:
    if name in RESERVED:
        return "#" + RESERVED[name]
    return "#" + (name if stray_character(name) is None and name == composed(name) else backquoted(name))


def _closed_if(condition: bool) -> int:
    """The precedence that puts an open-ended form in parentheses, if the condition holds."""
    return LOOSEST + 1 if condition else LOOSEST


def _leveled(keyword: str, level: int) -> str:
    return keyword if level == 1 else f"{keyword}{level}"


_METHODS: dict[Callable[..., Layout], list[type]] = {
    Printer.variable: [s.Var],
    Printer.constant: [s.Const],
    Printer.builtin: [s.Builtin],
    Printer.function: [s.Lam, s.StrictLam, s.MultiLam, ts.TypedLam, ts.TypeLam],
    Printer.variadic: [s.VariadicLam],
    Printer.spreading: [s.SpreadApp],
    Printer.call: [s.App, s.MultiApp, ts.TypeApp],
    Printer.primitive: [s.Prim],
    Printer.short_circuit: [s.ShortCircuit],
    Printer.conditional: [s.If],
    Printer.case: [s.Case],
    Printer.switch: [s.Switch],
    Printer.strict_let: [s.StrictLet],
    Printer.handle: [s.Handle],
    Printer.perform: [s.Perform],
    Printer.raise_: [Raise],
    Printer.try_: [Try, Finally],
    Printer.sequence: [s.Sequence],
    Printer.assign: [s.Assign],
    Printer.let: [s.Let, s.Def, s.Bind, ts.TypeLet],
    Printer.let_rec: [s.LetRec],
    Printer.capture: [s.Escape, s.Shift],
    Printer.reset: [s.Reset],
    Printer.control: [s.CallCC, s.Throw],
    Printer.typed_control: [ts.TypedCallCC, ts.Abort],
    Printer.unit: [s.Unit],
    Printer.total: [s.Total],
}
_FORMS = {kind: method for method, kinds in _METHODS.items() for kind in kinds} | data_forms.FORMS | type_forms.FORMS
