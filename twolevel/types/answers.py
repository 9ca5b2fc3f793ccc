"""Danvy and Filinski's answer types, with Asai and Kameyama's polymorphism.

A function of type `A / X -> B / Y` needs a continuation that answers X, and then the reset gets a Y. Inference follows
evaluation, and `answer` is the type that the rest of the computation, up to its reset, must answer.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count as numbers
from typing import Any

from twolevel import syntax as s
from twolevel.datatypes import Constructor
from twolevel.errors import TypeCheckError, count
from twolevel.lowering import describe
from twolevel.term import Term, binders, walk
from twolevel.traversal import Task, each, run
from twolevel.type_syntax import EFFECTFUL, MLType
from twolevel.types import unification as u
from twolevel.types.ml import Environment, Inference
from twolevel.types.unification import GENERIC, Cell, constructor

_DELAY = "bind a function, as in let f () = ..., and call f () at each use"


def arrow(parameters: list[Cell], needs: Cell, result: Cell, gives: Cell) -> Cell:
    return constructor(EFFECTFUL, *parameters, needs, result, gives)


def _at(what: str, term: Term) -> str:
    return f"the {what} at {term.position}" if term.position else f"a {what}"


class AnswerInference(Inference):
    advice = _DELAY.capitalize()

    def __init__(self, term: Term, environment: Environment, restricted: bool, careful: bool) -> None:
        self.numbers: Iterator[int] = numbers()
        self.field_answers: list[Cell] = []
        super().__init__(term, environment, restricted, careful)
        self.answer = self.fresh()
        self.shift: Term | None = None  # the one that `answer` is owed to, for an error to name
        self.shifts: dict[str, Term | None] = {}  # likewise, for a call of each let-bound function
        self.inner_shift: Term | None = None  # and of the function that was last inferred
        self.reset_shifts: dict[int, Term | None] = {}

    def read(self, written: Term, rigid: bool = False) -> Cell:
        """A plain arrow has any one answer type. If it takes a function, that has the same."""
        arrows = [part for part in walk(written) if isinstance(part, MLType) and part.name == "->"]
        higher = any(
            isinstance(inner, MLType) and "->" in inner.name
            for part in arrows
            for taken in part.arguments[:-1]
            for inner in walk(taken)
        )
        shared = next(self.numbers)

        def explicit(part: MLType) -> Task[Term]:
            inside = yield each(explicit, part.arguments)
            answer = MLType(f"'answer {shared if higher or part.name == 'cont' else next(self.numbers)}")
            if part.name == "->":
                return MLType(EFFECTFUL, (*inside[:-1], answer, inside[-1], answer))
            return MLType(part.name, (*inside, *[answer] * (part.name == "cont" and len(inside) == 1)))

        assert isinstance(written, MLType)
        return u.from_syntax(run(explicit(written)), rigid)

    def field_scheme(self, fields: MLType, level: int) -> Cell:
        """A plain arrow in a declaration has one answer type, which the whole program decides."""
        answers: dict[str, Cell] = {}

        def explicit(part: MLType) -> Task[Term]:
            inside = yield each(explicit, part.arguments)
            if part is fields or not (part.name == "->" or (part.name == "cont" and len(inside) == 1)):
                return MLType(part.name, inside)
            answers[name := f"'answer {len(answers)}"] = Cell(level)
            answer = MLType(name)
            if part.name == "cont":
                return MLType("cont", (*inside, answer))
            return MLType(EFFECTFUL, (*inside[:-1], answer, inside[-1], answer))

        written = run(explicit(fields))
        self.field_answers += answers.values()
        return u.from_syntax(written, scopes=self.scopes, given=answers)

    def settle_field_answers(self) -> None:
        """What nothing has decided of them is `ans`, since a declaration can have no other variable."""
        while self.field_answers:
            for cell in u.reachable(self.field_answers.pop()):
                cell.name = cell.name or "ans"

    def fields_of(self, made_by: Constructor) -> Sequence[Term]:
        assert made_by.typing
        *fields, result = self.scheme(made_by, self.term).arguments
        self.settle_field_answers()
        writer = u.Writer(result, *fields)
        for cell, parameter in zip(result.arguments, made_by.typing.result.arguments, strict=True):
            assert isinstance(parameter, MLType)
            writer.written[cell] = parameter, 1
        writer.mentions.clear()  # so that no arrow is written as a plain one
        return [run(writer.write(cell))[0] for cell in fields]

    def run(self, expected: Term | None) -> None:
        super().run(expected)
        self.settle_field_answers()

    def leave_scope(self, result: Cell) -> None:
        super().leave_scope(result)
        u.lower(self.answer, self.level)

    def guard(self, term: Term) -> Task[None]:
        """A later arm may be reached with or without it, so it must leave the answer type as it was."""
        before = self.answer
        yield super().guard(term)
        self.agree(before, self.answer, "guard", term)

    def program(self) -> Task[Cell]:
        return self.delimited(self.fresh(), self.infer(self.term), "reset around the program", self.term)

    def agree(self, expected: Cell, found: Cell, what: str, term: Term, shift: Term | None = None) -> None:
        try:
            super().expect(expected, found, term)
        except TypeCheckError as error:
            parties = (
                f"{_at('shift', shift)} and {_at(what, term)} disagree"
                if (shift := shift or self.shift)
                else f"at {_at(what, term)}"
            )
            raise TypeCheckError(f"answer {error.message}; {parties}", error.position) from None

    def expect(self, expected: Cell, found: Cell, term: Term) -> None:
        """The type of a reset is an answer type."""
        if shift := self.reset_shifts.get(id(term)):
            return self.agree(expected, found, "reset", term, shift)
        return super().expect(expected, found, term)

    def delimited(self, answer: Cell, body: Task[Cell], what: str, term: Term) -> Task[Cell]:
        """The body's own value is what its continuation answers."""
        outer = (self.answer, self.shift)
        self.answer = answer
        self.shift = None
        value = yield body
        self.agree(self.answer, value, what, term)
        if isinstance(term, s.Reset):
            self.reset_shifts[id(term)] = self.shift
        self.answer, self.shift = outer
        return answer

    def arm(self, fork: list[Cell], branch: Term, task: Task[Any]) -> Task[Any]:
        fork += [] if fork else [self.answer]
        self.answer = fork[0]
        result = yield task
        fork += [] if fork[1:] else [self.answer]
        self.agree(fork[1], self.answer, "branch", branch)
        return result

    def call(self, function: Cell, head: Term, arguments: tuple[Term, ...]) -> Task[Cell]:
        function = u.find(function)
        if function.name == "->":  # a primitive's
            return (yield from super().call(function, head, arguments))
        if function.name == EFFECTFUL and len(function.arguments) != len(arguments) + 3:
            takes = count(len(function.arguments) - 3, "argument")
            raise TypeCheckError(f"the function takes {takes}, but is given {len(arguments)}", head.position)
        parts = function.arguments
        if function.name != EFFECTFUL:
            parts = tuple(self.fresh() for _ in range(len(arguments) + 3))
            self.expect(constructor(EFFECTFUL, *parts), function, head)
        for parameter, argument in zip(parts, arguments, strict=False):
            yield self.against(parameter, argument)
        callee = head
        while isinstance(callee, s.Call):
            callee = callee.function
        own = self.shifts.get(callee.name) if isinstance(callee, s.Var) else None
        self.agree(self.answer, parts[-1], "call", head, own)
        self.answer = parts[-3]
        self.shift = own or self.shift
        return parts[-2]

    def let(self, term: s.Let | s.Def) -> Task[Cell]:
        if isinstance(term, s.Def) and not isinstance(term.value, s.Function | s.Const):
            message = f"with shift or reset, def has a type only if it binds a function; {_DELAY}"
            raise TypeCheckError(message, term.position)
        return super().let(term)

    def under(self, bindings: Mapping[str, Cell], body: Term, values: bool = True) -> Task[Cell]:
        u.lower(self.answer, self.level)  # what a computation left there is not for a let to generalize
        return super().under(bindings, body, values)

    def function(self, term: s.Function) -> Task[Cell]:
        outer = (self.answer, self.shift)
        gives = self.fresh()
        self.answer = gives
        self.shift = None
        parameters = {name: self.fresh() for name in term.parameters}
        result = yield self.under(parameters, term.body)
        cell = arrow(list(parameters.values()), self.answer, result, gives)
        self.inner_shift = self.shift or (self.inner_shift if isinstance(term.body, s.Function) else None)
        self.answer, self.shift = outer
        self.values.add(id(term))
        return cell

    def generalized(self, cell: Cell, binder: Term) -> Cell:
        if isinstance(binder, s.LetRec) or (isinstance(binder, s.Let | s.Def) and isinstance(binder.value, s.Function)):
            self.shifts |= dict.fromkeys(binders(binder), self.inner_shift)
        u.lower(self.answer, self.level)
        return super().generalized(cell, binder)

    def infer(self, term: Term) -> Task[Cell]:
        if isinstance(term, s.Function) and not hasattr(term, "annotation"):
            return self.function(term)
        return self.control(term) if isinstance(term, _CONTROL) else super().infer(term)

    def control(self, term: Term) -> Task[Cell]:
        value, needs = self.fresh(), self.fresh()
        self.values.discard(id(term))
        match term:
            case s.Shift(level=level) | s.Reset(level=level) if level > 1:
                raise TypeCheckError(
                    f"{describe(term)}{level} has no type: answer types are for level 1", term.position
                )
            case s.Reset(body):
                return (yield from self.delimited(value, self.infer(body), "reset", term))
            case s.Shift(name, body):  # the continuation is polymorphic in its own answer
                any_ = self.fresh() if (id(term), name) in self.assigned else Cell(GENERIC)
                yield self.delimited(
                    self.answer, self.under({name: arrow([value], any_, needs, any_)}, body), "body of the shift", term
                )
                self.answer = needs
                self.shift = term
            case s.Escape(name, body):  # it never returns, and gives its caller's reset the answer of its own
                first, second = (self.fresh() if (id(term), name) in self.assigned else Cell(GENERIC) for _ in "ab")
                self.expect(value, (yield self.under({name: arrow([value], first, second, needs)}, body)), body)
                self.agree(needs, self.answer, "escape", term)
            case s.CallCC(function):
                receiver = yield self.infer(function)
                self.expect(arrow([constructor("cont", value, needs)], needs, value, self.answer), receiver, function)
                self.answer = needs
            case s.Throw(continuation):
                yield self.against(constructor("cont", value, needs), continuation)
                return arrow([value], self.fresh(), self.fresh(), needs)
            case s.Perform(s.ERROR | s.RAISE):
                return (yield from super().infer(term))
            case s.ShortCircuit():
                return (yield from self.infer(s.unfold_short_circuit(term)))
            case _:
                message = f"{describe(term)} has no type in a program with shift or reset"
                raise TypeCheckError(message, term.position)
        return value


_CONTROL = (*s.CONTROL_NODES, s.ShortCircuit)
