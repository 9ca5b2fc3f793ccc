"""From what the rules give to a graph of blocks: name every operand, and put each assigned variable in a cell."""

from collections.abc import Collection, Container
from dataclasses import dataclass
from typing import Any, NamedTuple

from transforms.ir import nodes as n
from transforms.ir.graph import Exit, Graph, Node, Routine, Step, Value, constant
from transforms.ir.rules import Escaping, Procedure, Transfer
from twolevel import syntax as s
from twolevel.binding import Names
from twolevel.errors import Position, TransformError
from twolevel.lowering import Binder, advice, describe, is_foreign
from twolevel.primitives import Primitive
from twolevel.term import Term
from twolevel.traversal import Scope, Task, run


class Cell(NamedTuple):
    value: Value


@dataclass
class Label:
    node: Node
    owner: Routine
    gate: Exit | None = None  # a jump at its definition, which becomes an escape if another function needs the label


class Flattener:
    """With `gated`, rules of another compiler's may have used a continuation as a value, or in another function."""

    def __init__(self, names: Names, free: Collection[str], assigned: Container[Binder], gated: bool) -> None:
        self.names = names
        self.assigned = assigned
        self.gated = gated
        self.taken: set[str] = set()
        self.free = free
        self.scope: Scope[Value | Cell | Label] = Scope()
        self.bound: list[str] = []
        self.routine: Routine
        self.block: Node

    def graph(self, main: Term) -> Graph:
        assert isinstance(main, Procedure)
        self.routine = self.new_routine("program", main.position)
        self.block = self.routine.entry
        for name in self.free:
            self.bind(None, name, Value(name))
        run(self.fill(self.routine, main))
        return Graph(self.routine, self.names)

    def unique(self, name: str, own: bool = True) -> str:
        """The source's own name the first time."""
        name = self.names.fresh(name) if not own or name in self.taken or name in self.free else name
        self.taken.add(name)
        self.names.reserve([name])
        return name

    def node(self, hint: str, *parameters: str) -> Node:
        return Node(self.names.fresh(hint), [Value(self.unique(name)) for name in parameters])

    def new_routine(self, name: str, at: Position | None, own: bool = False) -> Routine:
        routine = Routine(Value(self.unique(name, own)), self.node("start"), at)
        routine.value.source = routine
        return routine

    def step(self, operator: Primitive, operands: list[Value], at: Position | None, name: str | None = None) -> Value:
        target = Value(self.unique(name) if name else self.names.fresh("t"))
        target.source = step = Step(target, operator, operands, at)
        self.block.steps.append(step)
        return target

    def declare(self, name: str, meaning: Value | Cell | Label) -> None:
        self.scope.push(name, meaning)
        self.bound.append(name)

    def bind(self, binder: Term | None, name: str, value: Value) -> None:
        located = (id(binder) if binder else 0, name) in self.assigned
        self.declare(
            name, Cell(self.step(n.NEW, [value], binder.position if binder else None, name)) if located else value
        )

    def declare_label(self, name: str, node: Node) -> None:
        self.declare(name, label := Label(node, self.routine))
        if self.gated:
            label.gate = self.block.exit = Exit(n.Jump, [], [rest := self.node("rest")])
            self.block = rest

    def fill(self, routine: Routine, term: Procedure) -> Task[None]:
        outer, mark = (self.routine, self.block), len(self.bound)
        self.routine, self.block = routine, routine.entry
        routine.entry.parameters = [Value(self.unique(name)) for name in term.parameters]
        self.declare_label(term.continuation, routine.returns)
        for name, value in zip(term.parameters, routine.entry.parameters, strict=True):
            self.bind(term, name, value)
        yield self.answer(term.body, mark)
        self.routine, self.block = outer

    def branch(
        self, node: Node, term: Term, binder: Term | None = None, name: str = "", value: Value | None = None
    ) -> Task[None]:
        self.block, mark = node, len(self.bound)
        if value:
            self.bind(binder, name, value)
        return self.answer(term, mark)

    def variable(self, term: s.Var) -> Value | Cell | Label:
        meaning = self.scope.get(term.name)
        assert meaning
        return meaning

    def value(self, term: Term, name: str | None = None) -> Task[Value] | Value:
        if isinstance(term, s.Var):
            meaning = self.variable(term)
            if isinstance(meaning, Cell):
                return self.step(n.GET, [meaning.value], term.position, name)
            return self.escape_to(meaning) if isinstance(meaning, Label) else meaning
        return constant(term.value) if isinstance(term, s.Const) else self.compound(term, name)

    def values(self, terms: tuple[Term, ...]) -> Task[list[Value]]:
        results = []
        for term in terms:
            value = self.value(term)
            results.append(value if isinstance(value, Value) else (yield value))
        return results

    def compound(self, term: Term, name: str | None) -> Task[Value]:
        match term:
            case s.Prim(operator, operands):
                return self.step(operator, (yield from self.values(operands)), term.position, name)
            case Procedure():
                self.block.steps.append([routine := self.new_routine(name or "function", term.position, bool(name))])
                yield self.fill(routine, term)
                return routine.value
            case s.Assign(variable, assigned):
                cell = self.scope.get(variable)
                assert isinstance(cell, Cell)
                self.step(n.SET, [cell.value, (yield self.value(assigned))], term.position)
                return constant(())
            case s.Lam() if self.gated:
                yield self.join(k := self.names.fresh("k"), term)
                return (yield self.value(s.Var(k)))  # type: ignore[no-any-return]
        raise _no_counterpart(term)

    def escape_to(self, label: Label) -> Value:
        """A function that leaves for the label's own function, and there calls its argument to get the value."""
        gate = label.gate
        assert gate
        if gate.kind is n.Jump:
            arrival = Node(self.names.fresh("arrival"), [Value(self.names.fresh("f"))])
            arrival.exit = Exit(n.Call, arrival.parameters[:], [label.node])
            gate.labels[0].parameters = [Value(self.names.fresh("c"))]
            gate.kind, gate.labels = n.Escape, [arrival, gate.labels[0]]
        return gate.labels[1].parameters[0]

    def leave(self, exit: Exit, continuation: s.Var) -> None:
        """End the block with an exit that goes on to the continuation."""
        target = self.variable(continuation)
        if isinstance(target, Label) and target.owner is self.routine:
            self.block.exit, exit.labels = exit, [target.node]
            return
        if isinstance(target, Cell) or not self.gated:
            raise _no_counterpart(continuation)
        later = self.new_routine("later", exit.position)
        later.entry.exit, exit.labels = exit, [later.returns]
        self.block.steps.append([later])
        escape = self.escape_to(target) if isinstance(target, Label) else target
        self.block.exit = Exit(n.Call, [escape, later.value], [self.routine.returns], exit.position)

    def join(self, name: str, term: s.Lam) -> Task[None]:
        here, node = self.block, self.node("join", term.parameter)
        yield self.branch(node, term.body, term, term.parameter, node.parameters[0])
        self.block = here
        self.declare_label(name, node)

    def recursive(self, term: s.LetRec) -> Task[None]:
        group = [
            self.new_routine(name, each.position, True) for name, each in zip(term.names, term.functions, strict=True)
        ]
        for name, routine in zip(term.names, group, strict=True):
            self.bind(term, name, constant(()) if (id(term), name) in self.assigned else routine.value)
        self.block.steps.append(group)
        for name, routine, function in zip(term.names, group, term.functions, strict=True):
            if not isinstance(function, Procedure):
                raise TransformError("let rec binds functions only", function.position)
            if isinstance(cell := self.scope.get(name), Cell):
                self.step(n.SET, [cell.value, routine.value], term.position)
            yield self.fill(routine, function)

    def answer(self, term: Any, mark: int) -> Task[None]:
        """Translate up to the end of each path, then close the scopes that were opened since `mark`."""
        while term is not None:
            kind, at = type(term), term.position
            if kind is s.Let and type(term.value) is s.Lam:
                yield self.join(term.name, term.value)
                term = term.body
            elif kind is s.Let:
                self.bind(term, term.name, (yield self.value(term.value, term.name)))
                term = term.body
            elif kind is Transfer:
                exit, k = (
                    Exit(term.kind, (yield from self.values(term.operands)), [], at, term.detail),
                    term.continuation,
                )
                if isinstance(k, s.Var):
                    self.leave(exit, k)
                    break
                self.block.exit, exit.labels = exit, [self.node("after", k.parameter)]
                self.block, term = exit.labels[0], k.body
                self.bind(k, k.parameter, self.block.parameters[0])
            else:
                term = yield from self.other(term)
        while len(self.bound) > mark:
            self.scope.pop(self.bound.pop())

    def other(self, term: Term) -> Task[Term | None]:
        """What is left to translate in the block that is current afterwards."""
        at = term.position
        match term:
            case s.App(s.Var() as k, argument):
                self.leave(Exit(n.Jump, [(yield self.value(argument))], [], at), k)
                return None
            case s.If(test, consequent, alternative):
                atoms, yes, no = [(yield self.value(test))], self.node("yes"), self.node("no")
                self.block.exit = Exit(n.Branch, atoms, [yes, no], at)
                yield self.branch(yes, consequent)
                self.block = no
                return alternative
            case s.Sequence(first, second):
                yield self.value(first)
                return second
            case s.LetRec():
                yield self.recursive(term)
                return term.body
            case s.Case(scrutinee, left_name, left, right_name, right):
                either, nodes = (yield self.value(scrutinee)), [self.node("left"), self.node("right")]
                self.block.exit = Exit(n.Branch, [self.step(n.IS_LEFT, [either], at)], nodes, at)
                for node, name, arm in zip(nodes, (left_name, right_name), (left, right), strict=True):
                    self.block = node
                    yield self.branch(node, arm, term, name, self.step(n.PAYLOAD, [either], at, name))
                return None
            case s.Switch(subject, constants, arms, name, default):
                value, nodes = (yield self.value(subject)), [*[self.node("case") for _ in arms], self.node("default")]
                self.block.exit = Exit(n.Switch, [value], nodes, at, list(map(n.Constant, constants)))
                for node, arm in zip(nodes, arms, strict=False):
                    yield self.branch(node, arm)
                self.block = nodes[-1]
                self.bind(term, name, value)
                return default
            case Escaping(name, s.Var() as k, body):
                here, inside, target = self.block, self.node("body", name), self.variable(k)
                if not (isinstance(target, Label) and target.owner is self.routine):
                    self.block = Node(self.names.fresh("arrival"), [Value(self.names.fresh("v"))])
                    target = Label(self.block, self.routine)
                    self.leave(Exit(n.Jump, self.block.parameters[:], [], at), k)
                here.exit, self.block = Exit(n.Escape, [], [target.node, inside], at), inside
                self.bind(term, name, inside.parameters[0])
                return body
        raise _no_counterpart(term)


def _no_counterpart(term: Term) -> TransformError:
    hint = advice(term) if is_foreign(term) else "build it with the transformer's methods, or translate it with t.cps"
    return TransformError(
        f"a rule left {describe(term)} in the output, and the IR has no counterpart of it; {hint}", term.position
    )
