"""`syntax-rules`. Each name that a template introduces gets a mark of its own, which makes it hygienic."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from twolevel.errors import ParseError, Position
from twolevel.scheme.data import Atom, Datum, Key, Labeled, List, Mark, Symbol, Vector, make_list, name_of, parts
from twolevel.scheme.environment import Environment
from twolevel.scheme.reader import value_of
from twolevel.traversal import Task, each, run

_SHAPE = "(syntax-rules (literal ...) (pattern template) ...)"


@dataclass(eq=False)
class Slot:
    """One occurrence of a pattern variable. `depth` is how many ellipses it still needs."""

    key: Key
    depth: int = 0


class SequencePattern(NamedTuple):
    source: List | Vector
    before: "list[Pattern]"
    repeated: "Pattern | None"  # None without an ellipsis
    after: "list[Pattern]"
    tail: "Pattern | None"
    repeated_keys: list[Key]


class SequenceTemplate(NamedTuple):
    source: List | Vector
    items: "list[tuple[Template, list[list[Slot]]]]"  # each with, for each of its ellipses, the slots that drive it
    tail: "Template | None"


Pattern = Slot | SequencePattern | Datum
Template = Slot | SequenceTemplate | Datum
Matched = Datum | Sequence["Matched"]  # what a pattern variable stands for: one level of sequence for each ellipsis


class Rule(NamedTuple):
    pattern: Pattern
    template: Template
    slots: list[Slot]


@dataclass
class Variables:
    """Those of the rule that is being compiled: how many ellipses each is under, and its uses in the template."""

    depths: dict[Key, int] = field(default_factory=dict)
    slots: list[Slot] = field(default_factory=list)


class SyntaxRules:
    """Without an environment, `...` and `_` have their standard meanings."""

    def __init__(self, form: Datum, depth: int, environment: Environment | None = None) -> None:
        self.environment = environment
        items = list(parts(form, _SHAPE, 2)[1:])
        self.depth = depth
        self.ellipsis = items.pop(0) if isinstance(items[0], Symbol) and len(items) > 1 else None
        self.literals = {name_of(literal, form).key for literal in parts(items[0], _SHAPE, within=form)}
        self.rules = [self.compile(*parts(rule, _SHAPE, 2, 2, within=form)) for rule in items[1:]]

    def is_ellipsis(self, datum: Datum) -> bool:
        if not isinstance(datum, Symbol) or datum.key in self.literals:
            return False
        return datum.key == self.ellipsis.key if isinstance(self.ellipsis, Symbol) else self.means(datum, "...")

    def means(self, symbol: Symbol, name: str) -> bool:
        return self.environment.means(symbol, name) if self.environment else symbol.name == name

    def compile(self, pattern: Datum, template: Datum) -> Rule:
        if not isinstance(pattern, List) or not pattern.items:
            raise ParseError("malformed syntax-rules: expected a pattern such as (_ a b)", pattern.position)
        variables = Variables()
        operands = run(self.pattern(List(pattern.items[1:], pattern.tail, pattern.position), 0, variables))
        compiled, waiting = run(self.template(template, variables, escaped=False))
        if waiting:
            raise ParseError("a pattern variable needs more ellipses after it in this template", template.position)
        return Rule(operands, compiled, variables.slots)

    def pattern(self, datum: Datum, depth: int, variables: Variables) -> Task[Pattern]:
        if isinstance(datum, Symbol) and datum.key not in self.literals:
            if datum.key in variables.depths or self.is_ellipsis(datum):
                raise ParseError(f"{datum.name} cannot stand here in a pattern, or stands twice", datum.position)
            if not self.means(datum, "_"):
                variables.depths[datum.key] = depth
            return Slot(datum.key)
        while isinstance(datum, Labeled):
            datum = datum.datum
            if not isinstance(datum, Atom | Labeled):
                raise ParseError("a datum label cannot stand in a pattern", datum.position)
        if not isinstance(datum, List | Vector):
            return datum
        items = datum.items
        dots = next((index for index, item in enumerate(items) if index and self.is_ellipsis(item)), None)
        before = yield each(lambda item: self.pattern(item, depth, variables), items[: dots and dots - 1])
        repeated = None
        keys = []
        after = []
        if dots:
            known = len(variables.depths)
            repeated = yield self.pattern(items[dots - 1], depth + 1, variables)
            keys = list(variables.depths)[known:]
            after = yield each(lambda item: self.pattern(item, depth, variables), items[dots + 1 :])
        tail = (yield self.pattern(datum.tail, depth, variables)) if isinstance(datum, List) and datum.tail else None
        return SequencePattern(datum, before, repeated, after, tail, keys)

    def template(self, datum: Datum, variables: Variables, escaped: bool) -> Task[tuple[Template, list[Slot]]]:
        """The compiled template, and its slots that still need an ellipsis."""
        if isinstance(datum, Symbol) and datum.key in variables.depths:
            slot = Slot(datum.key, variables.depths[datum.key])
            variables.slots.append(slot)
            return slot, [slot] if slot.depth else []
        if not isinstance(datum, List | Vector):
            return datum, []
        if not escaped and isinstance(datum, List) and len(datum.items) == 2 and self.is_ellipsis(datum.items[0]):
            return (yield from self.template(datum.items[1], variables, True))
        items: list[tuple[Template, list[list[Slot]]]] = []
        waiting: list[Slot] = []
        last: list[Slot] = []
        for item in datum.items:
            if escaped or not self.is_ellipsis(item):
                waiting += last
                compiled, last = yield self.template(item, variables, escaped)
                items.append((compiled, []))
                continue
            if not last:
                raise ParseError("this ellipsis follows no pattern variable that repeats", item.position)
            items[-1][1].insert(0, last)
            for slot in last:
                slot.depth -= 1
            last = [slot for slot in last if slot.depth]
        waiting += last
        tail = None
        if isinstance(datum, List) and datum.tail:
            tail, last = yield self.template(datum.tail, variables, escaped)
            waiting += last
        return SequenceTemplate(datum, items, tail), waiting

    def __call__(self, environment: Environment, form: List) -> Datum:
        operands = make_list(form.items[1:], form.tail, form.position)
        for rule in self.rules:
            expansion = _Expansion(environment, self.depth, form.position)
            found: dict[Key, Matched] = {}
            if run(expansion.match(rule.pattern, operands, found)):
                values = {slot: found[slot.key] for slot in rule.slots}
                filled: Task[Datum] | Datum = expansion.fill(rule.template, values)
                return run(filled) if isinstance(filled, Generator) else filled
        name = form.items[0].name if isinstance(form.items[0], Symbol) else ""
        raise ParseError(f"malformed {name}: none of its patterns matches", form.position)


class _Expansion:
    def __init__(self, environment: Environment, depth: int, position: Position | None) -> None:
        self.environment = environment
        self.depth = depth
        self.position = position
        self.marks: dict[Key, Mark] = {}

    def match(self, pattern: Pattern, datum: Datum, found: dict[Key, Matched]) -> Task[bool] | bool:
        if type(pattern) is Slot:
            found[pattern.key] = datum
            return True
        while type(datum) is Labeled:
            datum = datum.datum
        if type(pattern) is Symbol:
            return self.environment.means(datum, pattern.key, self.depth)
        if type(pattern) is SequencePattern:
            return self.match_sequence(pattern, datum, found)
        if not (isinstance(pattern, Atom) and isinstance(datum, Atom)):
            return False
        return pattern.text == datum.text or value_of(pattern) == value_of(datum)

    def match_sequence(self, pattern: SequencePattern, datum: Datum, found: dict[Key, Matched]) -> Task[bool]:
        if isinstance(pattern.source, Vector) and not (
            isinstance(datum, Vector) and (datum.opener == "#(") == (pattern.source.opener == "#(")
        ):
            return False
        whole = isinstance(datum, type(pattern.source))
        items = datum.items if whole and isinstance(datum, List | Vector) else ()
        tail = None if whole else datum  # an atom is a list of no items, with itself as its tail
        if isinstance(datum, List):
            tail = datum.tail
        start = len(pattern.before)
        spare = len(items) - start - len(pattern.after)
        if spare < 0 or (pattern.tail is None and (tail is not None or (spare and pattern.repeated is None))):
            return False
        self.environment.spend(2 + start + spare // 16)
        fixed = zip([*pattern.before, *pattern.after], items[:start] + items[start + spare :], strict=True)
        for part, item in fixed:
            if not (yield self.match(part, item, found)):
                return False
        middle = items[start : start + spare]
        if type(pattern.repeated) is Slot:
            found[pattern.repeated.key] = middle
        elif pattern.repeated is not None:
            rounds: list[dict[Key, Matched]] = [{} for _ in middle]
            for item, inner in zip(middle, rounds, strict=True):
                if not (yield self.match(pattern.repeated, item, inner)):
                    return False
            found |= {key: [inner[key] for inner in rounds] for key in pattern.repeated_keys}
        if pattern.tail is None:
            return True
        rest = make_list(middle if pattern.repeated is None else (), tail, datum.position)
        return bool((yield self.match(pattern.tail, rest, found)))

    def fill(self, template: Template, values: dict[Slot, Matched]) -> Task[Datum] | Datum:
        if isinstance(template, Slot):
            return cast(Datum, values[template])  # `compile` has checked that no ellipsis is missing
        if type(template) is Symbol:
            mark = self.marks.setdefault(template.key, Mark(template.key, self.depth))
            return Symbol(template.name, template.text, mark, self.position)
        return self.fill_sequence(template, values) if isinstance(template, SequenceTemplate) else template

    def fill_sequence(self, template: SequenceTemplate, values: dict[Slot, Matched]) -> Task[Datum]:
        items: list[Datum] = []
        for item, drivers in template.items:
            if drivers:
                yield self.repeat(item, drivers, values, items)
            else:
                items.append((yield self.fill(item, values)))
        self.environment.spend(3 + len(template.items) + len(items) // 16)
        if isinstance(template.source, Vector):
            return Vector(tuple(items), template.source.opener, self.position)
        tail = (yield self.fill(template.tail, values)) if template.tail else None
        return make_list(items, tail, self.position)

    def repeat(
        self, item: Template, drivers: list[list[Slot]], values: dict[Slot, Matched], items: list[Datum]
    ) -> Task[None]:
        slots, *inner = drivers
        sequences = [cast("Sequence[Matched]", values[slot]) for slot in slots]
        if len(set(map(len, sequences))) > 1:
            raise ParseError("pattern variables under one ellipsis matched different numbers of forms", self.position)
        if type(item) is Slot and not inner:
            items += cast("Sequence[Datum]", sequences[0])
            return
        for turn in zip(*sequences, strict=True):
            values.update(zip(slots, turn, strict=True))
            if inner:
                yield self.repeat(item, inner, values, items)
            else:
                items.append((yield self.fill(item, values)))
        values.update(zip(slots, sequences, strict=True))
