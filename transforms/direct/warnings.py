"""Warnings of functions that look meant to be in CPS, and are left as they are. Only these take hints from names."""

import re
from collections.abc import Callable

from transforms.direct.faults import Fault
from transforms.direct.reading import Group
from transforms.direct.search import Search
from twolevel.errors import TransformError

Warn = Callable[[TransformError], object]

_USUAL_NAME = re.compile(r"(k|[ck]ont|continuation)\d*")


def report(search: Search, warn: Warn | None) -> None:
    if warn is None:
        return
    ignored = {each for group, rule in search.chosen.items() for each in rule.classes(group)}
    ignored |= search.groups.analysis.helpers
    for group in search.groups:
        if group not in search.chosen and group.values not in ignored and (fault := _fault(search, group)):
            warn(fault.error(search.is_scheme, "; so its function is left as it is"))


def _fault(search: Search, group: Group) -> Fault | None:
    found = search.wrong.get(group) or search.check.faults.get(group)
    evidence = search.roles.survey.get(group)
    if group in search.wrong or (found and evidence and evidence.is_extended and evidence.has_data):
        return found
    problem = _problem(search, group)
    return (found or Fault(group.functions[0].term, problem)) if problem else None


def _problem(search: Search, group: Group) -> str | None:
    """Why a function that returns to a parameter with a continuation's name was not inverted."""
    groups = search.groups
    survey = search.roles.survey
    for function in group.functions[:1]:
        for index, name in enumerate(function.items if len(function.items) > 1 else ()):
            item = survey.of(function.values(index))
            is_in_place = index == survey.plain.place(function)
            returns = item and (
                item.tail_calls or (is_in_place and item.group.calls and survey[group].is_given_identity)
            )
            if not (returns and _USUAL_NAME.fullmatch(name)):
                continue
            if group.values in groups.fixed:
                return "this function is given to the host"
            if not is_in_place:
                return f"the continuation is not its {'last' if survey.plain.last else 'first'} parameter"
            if name in groups.used_as_data:
                return "its continuation is stored, or is used as a value"
            return "a continuation is not used on every path, or is not passed by every call"
    return None
