"""The output of `rules.py` in, a graph of blocks out. Every operand gets a name, and each assigned variable a cell.

A lambda of that output is a continuation, and so becomes a block. Operations are written in the order in which the
term evaluates them.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

from transforms.ir import nodes as n
from transforms.ir import rules as r
from transforms.ir.graph import nodes as g
from transforms.ir.graph.editing import Graph
from transforms.ir.nodes import Constant
from twolevel import syntax as s
from twolevel.datatypes import Constructor
from twolevel.errors import Position, TransformError
from twolevel.lowering import advice, describe, is_foreign
from twolevel.primitives import GET_CELL, IS_LEFT, NEW_CELL, PAYLOAD, SET_CELL, TAG, TESTS, Primitive, Standard
from twolevel.scope.assignments import Binder
from twolevel.stacks import PROGRAM
from twolevel.term import Term
from twolevel.traversal import Task, each, run

ANONYMOUS = "<function>"  # in stack traces
_LEAVES = (s.Var, s.Const)

Unfinished = Callable[[g.Edge], g.Transfer]  # a transfer that still lacks its label


class Cell(NamedTuple):
    """An assigned variable."""

    location: g.Atom


@dataclass
class Continuation:
    """`definition` is the block that ends where it is bound. That end is an escape if another function needs it."""

    label: g.Label
    owner: g.Function
    definition: g.Block | None = None


Meaning = g.Atom | Cell | Continuation


class Flattener:
    """A user's rule may have used a continuation as a value, or in another function.

    A function whose name is among the `invented` is, for stack traces, a part of the one that it is written in.
    """

    def __init__(self, graph: Graph, assigned: Container[Binder], invented: Container[str]) -> None:
        self.graph = graph
        self.names = graph.names
        self.free = dict.fromkeys(graph.free)
        self.assigned = assigned
        self.invented = invented
        self.foreign = graph.settings.rules is not None
        self.taken: set[str] = set()
        self.scope: dict[str, Meaning | None] = {}
        self.bound: list[tuple[str, Meaning | None]] = []  # the names in scope, innermost last, with what each hides
        self.function: g.Function
        self.block: g.Block

    def flatten(self, main: Term) -> Graph:
        assert isinstance(main, r.Procedure)
        self.graph.main = self.function = self.new_function(self.graph.variable("program"), PROGRAM, main.position)
        self.block = self.function.entry
        for name in self.free:
            self.bind(None, name, g.Variable(name))
        run(self.fill(self.function, main))
        return self.graph

    def variable(self, name: str) -> g.Variable:
        """It keeps the source's name if it is the first to have that."""
        unique = self.names.fresh(name) if name in self.taken or name in self.free else name
        self.taken.add(unique)
        self.names.reserve((unique,))
        return g.Variable(unique)

    def new_block(self, hint: str, *parameters: str) -> g.Block:
        return self.graph.block(self.names.fresh(hint), map(self.variable, parameters), self.function.origin)

    def new_function(self, variable: g.Variable, source_name: str | None, at: Position | None) -> g.Function:
        """With no `source_name` it is a part of the current function."""
        name = source_name and self.names.originals.get(source_name, source_name)
        origin = g.Origin(name) if name and name not in self.invented else g.Origin(self.function.origin.name, True)
        return self.graph.function(variable, [], self.graph.block(self.names.fresh("start"), (), origin), at)

    def operation(
        self, operator: Primitive, operands: Sequence[g.Atom], at: Position | None, name: str | None = None
    ) -> g.Variable:
        target = self.variable(name) if name else self.graph.variable("t")
        self.graph.append(self.block, g.Operation(target, operator, list(map(g.Use, operands)), position=at))
        return target

    def end(self, transfer: g.Transfer, at: Position | None) -> None:
        transfer.position = at
        self.graph.end(self.block, transfer)

    # Scopes

    def declare(self, name: str, meaning: Meaning) -> None:
        self.bound.append((name, self.scope.get(name)))
        self.scope[name] = meaning

    def bind(self, binder: Term | None, name: str, value: g.Atom) -> None:
        if (id(binder) if binder else 0, name) in self.assigned:
            self.declare(name, Cell(self.operation(NEW_CELL, [value], binder.position if binder else None, name)))
        else:
            self.declare(name, value)

    def declare_continuation(self, name: str, label: g.Label) -> None:
        self.declare(name, continuation := Continuation(label, self.function))
        if self.foreign:
            continuation.definition = self.block
            rest = self.new_block("rest")
            self.end(g.Jump(g.Edge(rest), []), None)
            self.block = rest

    def meaning(self, term: s.Var) -> Meaning:
        meaning = self.scope.get(term.name)
        assert meaning
        return meaning

    # Values

    def value(self, term: Term, name: str | None = None) -> Task[g.Atom] | g.Atom:
        """`name` is that of the variable that it is bound to, if any."""
        if isinstance(term, _LEAVES):
            return self.leaf(term, name)
        if isinstance(term, s.Prim) and all(map(isinstance, term.operands, repeat(_LEAVES))):  # this needs no task
            return self.operation(term.operator, list(map(self.leaf, term.operands)), term.position, name)
        return self.compound(term, name)

    def leaf(self, term: Term, name: str | None = None) -> g.Atom:
        if isinstance(term, s.Const):
            return Constant(term.value)
        assert isinstance(term, s.Var)
        meaning = self.meaning(term)
        if isinstance(meaning, Cell):
            return self.operation(GET_CELL, [meaning.location], term.position, name)
        return self.escape_to(meaning) if isinstance(meaning, Continuation) else meaning

    def compound(self, term: Term, name: str | None) -> Task[g.Atom]:
        value: g.Atom
        match term:
            case s.Prim(operator, operands):
                value = self.operation(operator, (yield from each(self.value, operands)), term.position, name)
            case r.Procedure():
                value = yield self.closure(term, name, name or ANONYMOUS)
            case s.Assign(variable, assigned):
                cell = self.scope.get(variable)
                assert isinstance(cell, Cell)
                self.operation(SET_CELL, [cell.location, (yield self.named_value(assigned, variable))], term.position)
                value = n.UNIT
            case s.Lam() if self.foreign:
                yield self.join(k := self.names.fresh("k"), term)
                value = yield self.value(s.Var(k))
            case _:
                raise _no_counterpart(term)
        return value

    def named_value(self, term: Term, source_name: str | None) -> Task[g.Atom] | g.Atom:
        """As `value`. If it is a function, stack traces show it by that name."""
        return self.closure(term, None, source_name) if isinstance(term, r.Procedure) else self.value(term)

    def part(self, term: Term) -> Task[g.Atom] | g.Atom:
        """A value that, if it is a function, was written as a part of the current one."""
        return self.named_value(term, None)

    def closure(self, term: r.Procedure, name: str | None, source_name: str | None) -> Task[g.Atom]:
        variable = self.variable(name) if name else self.graph.variable("function")
        function = self.new_function(variable, source_name, term.position)
        self.graph.append(self.block, g.Closures({function: None}))
        yield self.fill(function, term)
        return variable

    def fill(self, function: g.Function, term: r.Procedure) -> Task[None]:
        outer = self.function, self.block
        mark = len(self.bound)
        self.function = function
        self.block = function.entry
        function.parameters = list(map(self.variable, term.parameters))
        self.declare_continuation(term.continuation, function.returns)
        for name, parameter in zip(term.parameters, function.parameters, strict=True):
            self.bind(term, name, parameter)
        match term.body:
            case s.App(s.Var() as k, r.Procedure() as curried) if function is not self.graph.main:
                self.jump(k, (yield self.closure(curried, None, function.origin.name)), term.body.position)
                self.close_scopes(mark)
            case body:
                yield self.answer(body, mark)
        self.function, self.block = outer

    def recursive(self, term: s.LetRec) -> Task[None]:
        group = [
            self.new_function(self.variable(name), name, function.position)
            for name, function in zip(term.names, term.functions, strict=True)
        ]
        for name, function in zip(term.names, group, strict=True):
            self.bind(term, name, n.UNIT if (id(term), name) in self.assigned else function.variable)
        self.graph.append(self.block, g.Closures(dict.fromkeys(group)))
        for name, function, source in zip(term.names, group, term.functions, strict=True):
            if not isinstance(source, r.Procedure):
                raise TransformError("let rec binds functions only", source.position)
            if isinstance(cell := self.scope.get(name), Cell):
                self.operation(SET_CELL, [cell.location, function.variable], term.position)
            yield self.fill(function, source)

    # Continuations

    def escape_to(self, continuation: Continuation) -> g.Atom:
        """A function that leaves for the continuation's own function, and there calls its argument to get the value."""
        assert continuation.definition
        transfer = continuation.definition.transfer
        if isinstance(transfer, g.Jump):
            rest = transfer.label.target
            thunk = self.graph.variable("f")
            assert isinstance(rest, g.Block)
            arrival = self.graph.block(self.names.fresh("arrival"), [thunk], rest.origin)
            self.graph.end(arrival, g.Call(g.Use(thunk), [], label=g.Edge(continuation.label)))
            self.graph.add_parameters(rest, [self.graph.variable("c")])
            self.graph.replace_transfer(transfer, escape := g.Escape(g.Edge(rest), label=g.Edge(arrival)))
            transfer = escape
        assert isinstance(transfer, g.Escape)
        return transfer.body.target.parameters[0]

    def local_label(self, k: s.Var) -> g.Label | None:
        meaning = self.meaning(k)
        return meaning.label if isinstance(meaning, Continuation) and meaning.owner is self.function else None

    def leave(self, transfer: Unfinished, k: s.Var, at: Position | None) -> None:
        """End the block with a transfer that goes on to the continuation."""
        if label := self.local_label(k):
            self.end(transfer(g.Edge(label)), at)
            return
        meaning = self.meaning(k)
        if isinstance(meaning, Cell) or not self.foreign:
            raise _no_counterpart(k)
        escape = self.escape_to(meaning) if isinstance(meaning, Continuation) else meaning
        thunk = self.new_function(self.graph.variable("later"), None, at)
        self.graph.append(self.block, g.Closures({thunk: None}))
        self.end(g.Call(g.Use(escape), [g.Use(thunk.variable)], label=g.Edge(self.function.returns)), at)
        self.block = thunk.entry
        self.end(transfer(g.Edge(thunk.returns)), at)

    def jump(self, k: s.Var, value: g.Atom, at: Position | None) -> None:
        self.leave(lambda label: g.Jump(label, [g.Use(value)]), k, at)

    def join(self, name: str, term: s.Lam) -> Task[None]:
        here = self.block
        block = self.new_block("join", term.parameter)
        yield self.arm(block, term.body, term, term.parameter, block.parameters[0])
        self.block = here
        self.declare_continuation(name, block)

    # Answers

    def arm(
        self, block: g.Block, term: Term, binder: Term | None = None, name: str = "", value: g.Atom | None = None
    ) -> Task[None]:
        self.block = block
        mark = len(self.bound)
        if value:
            self.bind(binder, name, value)
        return self.answer(term, mark)

    def close_scopes(self, mark: int) -> None:
        while len(self.bound) > mark:
            name, hidden = self.bound.pop()
            self.scope[name] = hidden

    def answer(self, start: Term, mark: int) -> Task[None]:
        """Translate up to the end of each path, then close the scopes that were opened since `mark`."""
        term: Term | None = start
        while term is not None:
            if type(term) is s.Let:
                if type(term.value) is s.Lam:
                    yield self.join(term.name, term.value)
                elif continuation := self.aliased(term):
                    self.declare(term.name, continuation)
                else:
                    self.bind(term, term.name, (yield self.value(term.value, term.name)))
                term = term.body
            elif isinstance(term, r.Transfer) and not isinstance(term.form, n.Escape):
                term = self.continued((yield from self.transfer(term)), term.continuation, term.position)
            else:
                term = yield from self.other(term)
        self.close_scopes(mark)

    def aliased(self, term: s.Let) -> Continuation | None:
        """The continuation that the let gives another name. A join point that was put off may turn out to be one."""
        meaning = self.meaning(term.value) if isinstance(term.value, s.Var) else None
        return meaning if isinstance(meaning, Continuation) and (id(term), term.name) not in self.assigned else None

    def continued(self, transfer: Unfinished, k: Term, at: Position | None) -> Term | None:
        """What is left to translate, in the block that is current afterwards."""
        if isinstance(k, s.Var):
            self.leave(transfer, k, at)
            return None
        assert isinstance(k, s.Lam)
        after = self.new_block("after", k.parameter)
        self.end(transfer(g.Edge(after)), at)
        self.block = after
        self.bind(k, k.parameter, after.parameters[0])
        return k.body

    def transfer(self, term: r.Transfer) -> Task[Unfinished]:
        form = term.form
        assert not isinstance(form, n.Escape)
        are_bodies = form is not None and not isinstance(form, n.Perform)
        uses = list(map(g.Use, (yield from each(self.part if are_bodies else self.value, term.operands))))
        return lambda label: g.Control(form, uses, label=label) if form else g.Call(uses[0], uses[1:], label=label)

    def other(self, term: Term) -> Task[Term | None]:
        """What is left to translate, in the block that is current afterwards."""
        at = term.position
        match term:
            case s.App(s.Var() as k, argument):
                self.jump(k, (yield self.value(argument)), at)
                return None
            case s.If(test, consequent, alternative):
                value = yield self.value(test)
                yes, no = self.new_block("yes"), self.new_block("no")
                self.end(g.Branch(g.Use(value), g.Edge(yes), g.Edge(no)), at)
                yield self.arm(yes, consequent)
                self.block = no
                return alternative
            case s.Sequence(first, second):
                yield self.value(first)
                return second
            case s.LetRec():
                yield self.recursive(term)
                return term.body
            case s.Case(scrutinee, left_name, left, right_name, right):
                either = yield self.value(scrutinee)
                blocks = self.new_block("left"), self.new_block("right")
                self.end(g.Branch(g.Use(self.operation(IS_LEFT, [either], at)), *map(g.Edge, blocks)), at)
                for block, name, arm in zip(blocks, (left_name, right_name), (left, right), strict=True):
                    self.block = block
                    yield self.arm(block, arm, term, name, self.operation(PAYLOAD, [either], at, name))
                return None
            case s.Switch():
                yield self.switch(term)
                return term.default
            case r.Transfer(_, (s.Lam() as receiver,), s.Var() as k):
                self.escape(receiver, k, at)
                return receiver.body
        raise _no_counterpart(term)

    def switch(self, term: s.Switch) -> Task[None]:
        """The IR switches only on constants. So a declared constructor is known by its tag, and any other by a test."""
        subject = yield self.value(term.subject)
        at = term.position
        arms = [(head, self.new_block("case")) for head in term.constants]
        constants = [(head, block) for head, block in arms if not isinstance(head, Standard)]
        if constants or not arms:
            self.select(subject, constants, at)
        for head, block in arms:
            if isinstance(head, Standard) and head in TESTS:
                otherwise = self.new_block("default")
                self.end(
                    g.Branch(g.Use(self.operation(TESTS[head], [subject], at)), g.Edge(block), g.Edge(otherwise)), at
                )
                self.block = otherwise
        if tags := [(head.tag, block) for head, block in arms if isinstance(head, Constructor)]:
            self.select(self.operation(TAG, [subject], at), tags, at)
        default = self.block
        for (_, block), arm in zip(arms, term.branches, strict=True):
            yield self.arm(block, arm)
        self.block = default
        self.bind(term, term.name, subject)

    def select(self, subject: g.Atom, cases: Sequence[tuple[object, g.Block]], at: Position | None) -> None:
        """End the block with a switch, and go on in its default."""
        default = self.new_block("default")
        edges = [(Constant(constant), g.Edge(block)) for constant, block in cases]
        self.end(g.Switch(g.Use(subject), edges, g.Edge(default)), at)
        self.block = default

    def escape(self, receiver: s.Lam, k: s.Var, at: Position | None) -> None:
        here = self.block
        body = self.new_block("body", receiver.parameter)
        if (label := self.local_label(k)) is None:
            label = self.block = self.new_block("arrival", "v")
            self.jump(k, label.parameters[0], at)
        self.block = here
        self.end(g.Escape(g.Edge(body), label=g.Edge(label)), at)
        self.block = body
        self.bind(receiver, receiver.parameter, body.parameters[0])


def _no_counterpart(term: Term) -> TransformError:
    hint = advice(term) if is_foreign(term) else "build it with the transformer's methods, or translate it with t.cps"
    message = f"a rule left {describe(term)} in the output, and the IR has no counterpart of it; {hint}"
    return TransformError(message, term.position)
