"""Operations become Python expressions, after the statements that test their operands.

A result that is used once, in its own block, is written at that use if it has no effect and cannot fail.
"""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

from transforms import ir
from transforms.ir.facts import cell_of
from transforms.ir.nodes import variables
from transforms.python import templates
from transforms.python.code import Code, called
from transforms.python.inlining import Inliner
from transforms.python.names import Globals
from transforms.python.plan import FunctionPlan, Plan
from transforms.python.sources import SourceMapWriter
from transforms.python.templates import Template
from twolevel.errors import Position
from twolevel.operators.folding import needs_are_met, numeric_result, result_kind
from twolevel.operators.kinds import PLAIN, Kind, Refinement, class_of, kind_of, satisfies
from twolevel.primitives import GET_CELL, SET_CELL, Primitive, Standard
from twolevel.runtime.module import Site

MAX_NESTED = 8  # Python's compiler recurs on an expression


@dataclass
class Context:
    """What the writers of one module share. `kinds` is what is known on the path that is being written."""

    plan: Plan
    names: Globals
    source_map: SourceMapWriter
    inliner: Inliner
    kinds: dict[str, Kind]
    nestable: dict[FunctionPlan, set[str]] = field(default_factory=dict)
    handlers: dict[str, str] = field(default_factory=dict)  # the definitions of the functions that give their clauses


@dataclass(slots=True)
class Expression:
    text: str
    atomic: bool = True
    depth: int = 0

    def enclosed(self) -> str:
        return self.text if self.atomic else f"({self.text})"


def _used_once(plan: Plan, function: FunctionPlan) -> set[str]:
    """The variables whose only use is in the block that binds them."""
    uses = {label: plan.used(block) for label, block in function.blocks.items()}
    counts = Counter(chain.from_iterable(uses.values()))
    local = [set(uses[label]).intersection(plan.defined(block)) for label, block in function.blocks.items()]
    return {name for names in local for name in names if counts[name] == 1}


class Operations:
    """Writes the statements of blocks, and keeps track of what is known of each variable on the current path."""

    def __init__(self, context: Context, function: FunctionPlan, code: Code | None = None) -> None:
        if function not in context.nestable:
            context.nestable[function] = _used_once(context.plan, function)
        self.code = code or Code()
        self.context = context
        self.plan = context.plan
        self.names = context.names
        self.function = function
        self.nestable = context.nestable[function]
        self.unboxed: Container[str] = ()  # the cells whose variables hold their contents
        self.pending: dict[str, Expression] = {}  # results that are to be written at their one use

    def learn(self, name: str, kind: Kind) -> None:
        self.code.assume(self.context.kinds, name, kind)

    def kind(self, atom: ir.Atom) -> Kind | None:
        return self.context.kinds.get(atom.name) if isinstance(atom, ir.Variable) else kind_of(atom.value)

    def place(self, at: Position | None) -> int:
        return self.context.source_map.place(self.function.function.shown_name, at)

    def site(self, at: Position | None) -> Site:
        return (self.place(at),)

    # Operands

    def assign(self, name: str, text: str, site: Site | None = None) -> None:
        self.code.emit(f"{self.names.name(name)} = {text}", site)

    def variable(self, name: str) -> str:
        """Its Python name. A function's is that of the code that known calls use."""
        if expression := self.pending.pop(name, None):
            self.assign(name, expression.text)
        return self.names.name(name)

    def entry(self, name: str, in_cps: bool) -> str:
        """A known function, for any caller of that style."""
        function = self.plan.plans[name]
        if name in self.plan.parts and function.captured:
            text = called(self.names.maker(name), *map(self.variable, function.captured))
        else:
            text = self.variable(name)
        text += ".checked" if function.assumed else ""
        return text if function.in_cps == in_cps else called("as_cps" if in_cps else "as_direct", text)

    def value(self, atom: ir.Atom, at: Position | None = None) -> Expression:
        """For a value that is written once."""
        if isinstance(atom, ir.Constant):
            text = self.names.literal(atom.value, at)
            return Expression(text, atomic=not text.startswith("-"))
        if atom.name in self.plan.plans:
            return Expression(self.entry(atom.name, self.plan.held_in_cps(atom.name)))
        return self.pending.pop(atom.name, None) or Expression(self.names.name(atom.name))

    def values(self, atoms: Iterable[ir.Atom], at: Position | None) -> list[str]:
        return [self.value(atom, at).text for atom in atoms]

    def repeatable(self, atom: ir.Atom, at: Position | None = None) -> Expression:
        """For a value that may be written more than once."""
        if isinstance(atom, ir.Variable) and atom.name not in self.plan.plans:
            return Expression(self.variable(atom.name))
        return self.value(atom, at)

    def named(self, atom: ir.Atom, at: Position | None) -> Expression:
        """For a place where a literal will not do."""
        if isinstance(atom, ir.Constant):
            return Expression(self.names.outside("constant", atom.value, at))
        return self.repeatable(atom, at)

    def filled(self, template: Template, operands: Sequence[ir.Atom], at: Position | None) -> Expression:
        texts = []
        depth = 0
        for index, atom in enumerate(operands):
            if index in template.named:
                part = self.named(atom, at)
            elif index in template.repeated:
                part = self.repeatable(atom, at)
            else:
                part = self.value(atom, at)
            texts.append(part.text if part.atomic or index in template.bare else part.enclosed())
            depth = part.depth if part.depth > depth else depth
        return Expression(template.text.format(*texts), template.atomic, depth)

    def call_of(self, operator: Primitive, operands: Sequence[ir.Atom], at: Position | None) -> Expression:
        arguments = self.values(operands, at)
        function = operator.implementation
        if not ir.is_standard(operator):
            return Expression(called(self.names.outside(operator.name, function, at), *arguments))
        if isinstance(function, partial):
            return Expression(called(function.func.__name__, *map(repr, function.args), *arguments))
        return Expression(called(function.__name__, *arguments))

    # Operations

    def operation(self, operation: ir.Operation) -> None:
        target = operation.target
        at = operation.position
        if operation.operator.attempts:
            self.attempt(operation, operation.operator.attempts)
            return
        if (cell := cell_of(operation)) in self.unboxed:
            self.access(cell, operation)
            return
        expression, is_movable = self.expression(operation.operator, operation)
        if is_movable and target in self.nestable and expression.depth < MAX_NESTED:
            self.pending[target] = Expression(expression.text, expression.atomic, expression.depth + 1)
        elif target not in self.plan.all_used:
            if not is_movable:
                self.code.emit(expression.text, self.site(at))
        else:
            self.assign(target, expression.text, None if is_movable else self.site(at))

    def access(self, cell: str, operation: ir.Operation) -> None:
        target = operation.target
        value = self.value(operation.operands[-1], operation.position)
        if operation.operator is GET_CELL and target in self.nestable:
            self.pending[target] = value
        elif operation.operator is SET_CELL:
            for name in list(self.pending):  # they may read it
                self.variable(name)
            self.assign(cell, value.text)
            if target in self.plan.all_used:
                self.assign(target, "()")
        else:
            self.assign(target, value.text)

    def attempt(self, operation: ir.Operation, operator: Primitive) -> None:
        for atom in operation.operands:  # so that no other variable is bound inside the `try`
            self.repeatable(atom, operation.position)
        self.code.emit("try:")
        with self.code.indented():
            expression, _ = self.expression(operator, operation)
            self.assign(operation.target, called("Sum", "True", expression.text), self.site(operation.position))
        is_guarded = operation.operator.is_guarded
        self.code.emit(f"except {'BaseException' if is_guarded else 'Exception'} as error:")
        with self.code.indented():
            self.assign(operation.target, "Sum(False, error)" if is_guarded else "failed(error)")

    def expression(self, operator: Primitive, operation: ir.Operation) -> tuple[Expression, bool]:
        """Its value, after any statements that it needs; and whether that may be evaluated later, or never."""
        operands = operation.operands
        at = operation.position
        kinds = list(map(self.kind, operands))
        if operator is operation.operator and (result := result_kind(operator, kinds)):
            self.learn(operation.target, result)
        template = self.template(operator, operation)
        if template is None:
            return self.call_of(operator, operands, at), False
        if isinstance(operator, Standard) and not needs_are_met(operator, kinds):
            if operator.compares:
                return self.comparison(operator, template, operation), False
            if not self.test_operands(operator, operation):
                return self.call_of(operator, operands, at), False
        expression = self.filled(template, operands, at)
        if template.value is None:
            is_tested = isinstance(operator, Standard) and (operator.pure or operator.raises_error)
            return expression, is_tested or numeric_result(operator, kinds) is not None
        self.code.emit(expression.text, self.site(at))
        return Expression(template.value), template.value != "result"

    def template(self, operator: Primitive, operation: ir.Operation) -> Template | None:
        if isinstance(operator, Standard):
            return templates.of_text(operator.python, operator.arity) if operator.python else None
        constants = [atom.value if isinstance(atom, ir.Constant) else None for atom in operation.operands]
        if template := templates.of_builtin(operator.implementation, constants):
            return template
        classes = [class_of(self.kind(atom)) for atom in operation.operands]
        return self.context.inliner.template(operator.implementation, classes) if operator.inline else None

    def test_operands(self, operator: Standard, operation: ir.Operation) -> bool:
        """Write a test, that has the implementation refuse wrong operands. False if they are sure to be wrong."""
        at = operation.position
        doubtful = {
            atom: needed
            for atom, needed in zip(operation.operands, operator.needs, strict=True)
            if needed and not satisfies(self.kind(atom), needed)
        }
        tests = []
        for atom, needed in doubtful.items():
            known = class_of(self.kind(atom))
            if isinstance(atom, ir.Constant) or known not in (None, class_of(needed)):
                return False
            text = self.repeatable(atom).text
            base = needed.base if isinstance(needed, Refinement) else needed
            tests += [] if known else [f"type({text}) is not {base.__name__}"]
            tests += [needed.excludes.format(text)] if isinstance(needed, Refinement) else []
        pending = {name: self.pending[name] for name in variables(operation.operands) if name in self.pending}
        refusal = self.call_of(operator, operation.operands, at)
        self.pending |= pending  # the refusal does not return, so it may repeat them
        self.code.emit(f"if {' or '.join(tests)}: {refusal.text}", self.site(at))
        for atom, needed in doubtful.items():
            if isinstance(atom, ir.Variable):
                self.learn(atom.name, needed)
        return True

    def comparison(self, operator: Standard, template: Template, operation: ir.Operation) -> Expression:
        """Python's own operator, if both operands turn out to be of one plain class. Integers are the most common."""
        operands = operation.operands
        at = operation.position
        known = [cls for atom in operands if (cls := class_of(self.kind(atom)))]
        if len(known) == len(operands) or not set(known) <= set(PLAIN):
            return self.call_of(operator, operands, at)
        unknown = [atom for atom in operands if self.kind(atom) is None]
        for atom in operands:
            self.repeatable(atom, at)
        test = " is ".join([*[f"type({self.value(atom).text})" for atom in unknown], (known or [int])[0].__name__])
        quick = self.filled(template, operands, at)
        general = self.call_of(operator, operands, at)
        return Expression(f"{quick.text} if {test} else {general.text}", atomic=False)
