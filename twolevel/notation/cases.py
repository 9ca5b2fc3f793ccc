"""The builder's methods for patterns, and for `case`, which is one of four nodes by what its arms are."""

from dataclasses import dataclass, field
from typing import NamedTuple

from twolevel import syntax as s
from twolevel.errors import ParseError, Position, RichPosition, ShapeError, count
from twolevel.matching import Match
from twolevel.matching import patterns as p
from twolevel.matching.trees import key_of
from twolevel.notation.declarations import DeclarationBuilder, plain_name, reference
from twolevel.notation.scanner import Token
from twolevel.notation.words import QUOTED, name_of, position_in
from twolevel.primitives import CONS, INL, INR, PAIR, Standard
from twolevel.term import Term
from twolevel.values import RESERVED

_INJECTIONS = {"inl": INL, "inr": INR}


class Parentheses(NamedTuple):
    """In a pattern: the fields of a constructor, or else a tuple."""

    items: list[p.Pattern]
    position: Position


class Bare(NamedTuple):
    """A name that binds, with no parentheses round it; alone, or after `inl` or `inr`."""

    name: str
    position: Position
    injection: Standard | None = None


class Constant(NamedTuple):
    """The name of a constructor, alone. As a whole parameter it is a variable instead."""

    constructor: Standard
    token: Token

    @property
    def position(self) -> Position:
        return self.token.position


class Aliased(NamedTuple):
    """`p as name`, with no parentheses round it. As in OCaml, it takes in the earlier items of a tuple."""

    pattern: p.Pattern
    alias: p.NamePattern

    @property
    def position(self) -> Position | None:
        return self.pattern.position


class ClauseHeading(NamedTuple):
    operation: str
    parameter: str
    continuation: str | None
    position: Position


class Guarded(NamedTuple):
    pattern: p.Pattern
    guard: Term

    @property
    def position(self) -> Position | None:
        return self.pattern.position


Written = p.Pattern | Parentheses | Bare | Constant | Aliased
Heading = Written | Guarded | ClauseHeading


@dataclass(slots=True)
class OpenCase:
    """A case whose last heading is waiting for its body."""

    position: Position
    subject: Term
    headings: list[Heading]
    bodies: list[Term] = field(default_factory=list)

    @property
    def is_sum(self) -> bool:
        """Whether its arms are `inl x` and `inr y`, in either order."""
        injections = [each.injection for each in self.headings[:3] if isinstance(each, Bare)]
        return len(self.headings) == 2 and set(injections) == {INL, INR}

    @property
    def ends_in_name(self) -> bool:
        last = self.headings[-1]
        return isinstance(last, Bare) and last.injection is None

    @property
    def is_complete(self) -> bool:
        """Whether a bar after the next body belongs to a case further out."""
        return self.ends_in_name or self.is_sum


def as_pattern(written: Written) -> p.Pattern:
    at = written.position
    if isinstance(written, Bare):
        inner = p.Wildcard(position=at) if written.name == "_" else p.NamePattern(written.name, position=at)
        return p.ConstructorPattern(written.injection, (inner,), position=at) if written.injection else inner
    if isinstance(written, Aliased):
        return p.AsPattern(*written, position=at)
    if isinstance(written, Constant):
        return _applied(written.constructor, [], written.token)
    if not isinstance(written, Parentheses):
        return written
    *firsts, result = written.items or [p.ConstantPattern((), position=at)]
    for item in reversed(firsts):
        result = p.ConstructorPattern(PAIR, (item, result), position=at)
    return result


def arm(heading: Written | Guarded, body: Term) -> p.Arm:
    pattern, guard = heading if isinstance(heading, Guarded) else (as_pattern(heading), None)
    try:
        return p.Arm(pattern, body, guard, position=heading.position)
    except ShapeError as error:
        raise ParseError(error.message, error.position) from None


class CaseBuilder(DeclarationBuilder):
    def named_constructor(self, token: Token) -> Standard | None:
        if token.type == "NAME":
            return None if token.text.startswith(QUOTED) else self.constructors.get(plain_name(token))
        wanted = reference(token)
        if wanted.field or (constructor := self.constructor_for(wanted, token.position)) is None:
            raise self.no_constructor(token)
        return constructor

    def name_pattern(self, token: Token) -> Written:
        constructor = self.named_constructor(token)
        if constructor and token.type != "NAME":
            return _applied(constructor, [], token)
        return Bare(name_of(token), token.position) if constructor is None else Constant(constructor, token)

    def applied_pattern(self, token: Token, operand: Written) -> Written:
        constructor = self.named_constructor(token) or _INJECTIONS.get(token.text)
        if constructor is None:
            raise self.no_constructor(token)
        if constructor in (INL, INR) and isinstance(operand, Bare):
            return Bare(operand.name, token.position, constructor)
        if isinstance(operand, Bare) and operand.name == "_" and constructor.arity:
            return _applied(constructor, [as_pattern(operand)] * constructor.arity, token)
        if isinstance(operand, Parentheses) and operand.items and constructor.arity != 1:
            return _applied(constructor, operand.items, token)
        return _applied(constructor, [as_pattern(operand)], token)

    def constant_pattern(self, constant: s.Const) -> Written:
        return p.ConstantPattern(constant.value, position=constant.position)

    def parentheses(self, opening: Token, *items: Written) -> Written:
        patterns: list[p.Pattern] = []
        for item in items:
            if isinstance(item, Aliased):
                whole = as_pattern(Parentheses([*patterns, item.pattern], opening.position))
                patterns = [p.AsPattern(whole, item.alias, position=opening.position)]
            else:
                patterns.append(as_pattern(item))
        return Parentheses(patterns, opening.position)

    def cons_pattern(self, first: Written, colons: Token, rest: Written) -> Written:
        return p.ConstructorPattern(CONS, (as_pattern(first), as_pattern(rest)), position=first.position)

    def or_pattern(self, left: Written, right: Written) -> Written:
        return p.OrPattern(as_pattern(left), as_pattern(right), position=left.position)

    def as_pattern(self, pattern: Written, name: Token) -> Written:
        if name.text == "_" or self.named_constructor(name):
            raise ParseError("expected a variable's name after as", name.position)
        alias = p.NamePattern(name_of(name), position=name.position)
        return Aliased(as_pattern(pattern), alias)

    def guarded(self, pattern: Written, keyword: Token, guard: Term) -> Heading:
        return Guarded(as_pattern(pattern), guard)

    def clause_heading(self, operation: Token, parameter: Token, continuation: Token | None = None) -> Heading:
        k = name_of(continuation) if continuation else None
        if continuation and operation.text[1] == "%":
            raise ParseError(f"{operation.text} is never resumed; expected '->'", continuation.position)
        return ClauseHeading(operation_name(operation), name_of(parameter), k, operation.position)

    def first_arm(self, keyword: Token, subject: Term, heading: Heading) -> OpenCase:
        return OpenCase(keyword.position, subject, [heading])

    def next_arm(self, case: OpenCase, body: Term, heading: Heading) -> OpenCase:
        case.bodies.append(body)
        case.headings.append(heading)
        return case

    def case(self, case: OpenCase, last: Term) -> Term:
        case.bodies.append(last)
        patterns = [heading for heading in case.headings if not isinstance(heading, ClauseHeading)]
        if len(patterns) < len(case.headings):
            return _handler(case)
        if case.is_sum:
            return _sum(case)
        return _switch(case) or Match(case.subject, tuple(map(arm, patterns, case.bodies)), position=case.position)


def _sum(case: OpenCase) -> Term:
    pairs = zip(case.headings, case.bodies, strict=True)
    arms = {heading.injection: (heading.name, body) for heading, body in pairs if isinstance(heading, Bare)}
    return s.Case(case.subject, *arms[INL], *arms[INR], position=case.position)


def operation_name(token: Token) -> str:
    if token.text[1] == "%":
        return next(name for name, written in RESERVED.items() if written == token.text[1:])
    if not (name := plain_name(Token("NAME", token.text[1:], position_in(token, 1)))):
        raise ParseError("expected a name here", position_in(token, 1))
    return name


def _applied(constructor: Standard, fields: list[p.Pattern], token: Token) -> p.Pattern:
    if constructor.arity != len(fields):
        takes = count(constructor.arity, "argument")
        raise ParseError(f"{constructor.name} takes {takes}, not {len(fields)}", token.position)
    return p.ConstructorPattern(constructor, tuple(fields), position=token.position)


def _handler(case: OpenCase) -> Term:
    *headings, last = case.headings
    clauses: dict[str, s.Clause] = {}
    for heading, body in zip(headings, case.bodies, strict=False):
        if not isinstance(heading, ClauseHeading):
            raise ParseError("a case has arms for values, or for operations, but not both", heading.position)
        if heading.operation in clauses:
            raise ParseError("an arm before this one takes the same; expected another", heading.position)
        clauses[heading.operation] = s.Clause(*heading[:3], body, position=heading.position)
    if not (isinstance(last, Bare) and case.ends_in_name):
        raise ParseError("a handler ends with an arm that is a bare name, as in | v -> v", last.position)
    return s.Handle(case.subject, tuple(clauses.values()), last.name, case.bodies[-1], position=case.position)


class _SwitchPosition(RichPosition):
    """It also knows where the name of the last arm is, for a warning about that."""

    of_name: Position


def name_position(switch: s.Switch) -> Position | None:
    return switch.position.of_name if isinstance(switch.position, _SwitchPosition) else switch.position


def _switch(case: OpenCase) -> Term | None:
    """If each arm but the last tests one level, and for something else."""
    *headings, last = case.headings
    heads = [None if isinstance(each, Guarded | ClauseHeading) else p.one_level(as_pattern(each)) for each in headings]
    distinct = {key_of(head): head for head in heads if head}
    if not (isinstance(last, Bare) and case.ends_in_name) or len(distinct) < len(heads):
        return None
    constants = [head.value if isinstance(head, p.ConstantPattern) else head.constructor for head in distinct.values()]
    at = _SwitchPosition(*case.position)
    at.of_name = last.position
    return s.Switch(case.subject, tuple(constants), tuple(case.bodies[:-1]), last.name, case.bodies[-1], position=at)
