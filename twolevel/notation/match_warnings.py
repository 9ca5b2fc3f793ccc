"""Warnings about matches: a missing case, an arm that is never reached, and a name that looks like a constructor."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from twolevel import syntax as s
from twolevel.errors import ParseError
from twolevel.matching import Match
from twolevel.matching import patterns as p
from twolevel.matching.coverage import coverage, siblings
from twolevel.matching.expansion import OTHER_TYPE
from twolevel.notation.cases import name_position
from twolevel.notation.printer import excerpt
from twolevel.primitives import Standard
from twolevel.term import Term, walk


def match_warnings(term: Term) -> Iterator[ParseError]:
    for part in walk(term):
        if isinstance(part, Match):
            yield from _about(part.arms, part)
        elif isinstance(part, s.Switch) and _may_cover_its_type(part) and not part.name.startswith(OTHER_TYPE):
            yield from _about(_arms_of(part), part)


def _may_cover_its_type(switch: s.Switch) -> bool:
    return any(type(each) not in (int, float, str) for each in switch.constants)


def _arms_of(switch: s.Switch) -> list[p.Arm]:
    heads = [
        p.ConstructorPattern(each, (p.Wildcard(),) * each.arity)
        if isinstance(each, Standard)
        else p.ConstantPattern(each)
        for each in switch.constants
    ]
    at = name_position(switch)
    arms = [p.Arm(head, branch) for head, branch in zip(heads, switch.branches, strict=True)]
    return [*arms, p.Arm(p.NamePattern(switch.name, position=at), switch.default, position=at)]


def _about(arms: Sequence[p.Arm], match: Term) -> Iterator[ParseError]:
    yield from _misspelled(arms)
    found = coverage(arms)
    if found is None:
        yield ParseError("this case is too large to check for missing values and unused arms; gave up", match.position)
        return
    if found.missing:
        example = " ".join(excerpt(found.missing, length=300).split())
        guards = ", unless a guard takes it" if any(arm.guard for arm in arms) else ""
        yield ParseError(f"this case is not exhaustive: it is missing an arm for {example}{guards}", match.position)
    for arm in found.unreached:
        yield ParseError("this arm is never reached: those before it take all that it would", arm.position)


def _misspelled(arms: Sequence[p.Arm]) -> Iterator[ParseError]:
    parts = [(arm, part) for arm in arms for part in walk(arm.pattern)]
    names = [(arm.variables[part.index], part) for arm, part in parts if isinstance(part, p.Slot)]
    capitalized = [(name, slot) for name, slot in names if name[:1].isupper()]
    tested = (
        {part.constructor: None for _, part in parts if isinstance(part, p.ConstructorPattern)} if capitalized else {}
    )
    known = list({each.name: None for constructor in tested for each in siblings(constructor)})
    for name, slot in capitalized if known else ():
        (meant,) = get_close_matches(name, known, 1, cutoff=0)
        yield ParseError(f"{name} is no constructor, so it binds a variable; did you mean {meant}?", slot.position)
