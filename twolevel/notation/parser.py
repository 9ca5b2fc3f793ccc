"""Tokens in, a term out: run the LALR tables that `generate.py` made, and call the builder at each reduction."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from itertools import chain, pairwise, repeat
from typing import NamedTuple

from twolevel.notation.builder import Builder
from twolevel.notation.cases import OpenCase
from twolevel.notation.scanner import Token
from twolevel.term import Term
from twolevel.text.packaged import packaged


class Production(NamedTuple):
    name: str
    build: Callable[..., object] | None  # None if its children go into its parent's
    passes_through: bool
    symbols: str  # k, d or s: each is kept, dropped or spliced
    length: int
    keeps_all: bool


class Unexpected(Exception):
    def __init__(self, token: Token, accepted: set[str]) -> None:
        self.token = token
        self.accepted = accepted


@cache
def _tables() -> tuple[dict[str, list[int]], list[Production], list[dict[str, int]]]:
    tables = json.loads(packaged(__name__, "tables.json"))
    productions = [
        Production(name, method and getattr(Builder, method, None), alone, symbols, len(symbols), set(symbols) <= {"k"})
        for name, method, alone, symbols in tables["productions"]
    ]
    states = [{symbol: code for symbols, code in row.items() for symbol in symbols.split()} for row in tables["states"]]
    return tables["starts"], productions, states


def parse_tokens(tokens: Iterable[Token], start: str, text: str) -> Term:
    starts, productions, actions = _tables()
    first, last = starts[start]
    builder = Builder(text)
    states = [first]
    values: list[object] = []
    for token, following in pairwise(chain(tokens, [None])) if "as" in text else zip(tokens, repeat(None)):
        assert token
        kind = token.type
        # In no older text can two names follow a complete pattern, so `as` is an ordinary name anywhere else.
        if following and token.text == "as" and following.type == "NAME" and _accepts(states, values, "_AS", last):
            kind = "_AS"
        while (action := actions[states[-1]].get(kind)) is not None:
            if action >= 0:
                if kind != "_BAR" or not _ends_a_case(values):
                    break
                action = actions[states[-1]]["_RPAREN"]  # reduce, as before any closing sign
            name, build, passes_through, symbols, length, keeps_all = productions[~action]
            if not (passes_through and length == 1 and keeps_all):
                items = values[-length:] if keeps_all else _children(symbols, values[-length:])
                if passes_through and len(items) == 1:
                    values[-length:] = items
                else:
                    values[-length:] = [build(builder, *items) if build else items]
            del states[-length:]
            states.append(actions[states[-1]][name])
            if states[-1] == last and kind == "$END":
                assert isinstance(values[0], Term)
                return values[0]
        if action is None:
            raise Unexpected(token, {each for each in actions[states[-1]] if _accepts(states, values, each, last)})
        states.append(action)
        values.append(None if kind[0] == "_" else token)
    raise AssertionError("the tokens must end with $END")


def _ends_a_case(values: list[object]) -> bool:
    """Whether the last two are a complete case and the body of its last arm."""
    return len(values) > 1 and type(values[-2]) is OpenCase and values[-2].is_complete


def _children(symbols: str, values: list[object]) -> list[object]:
    items: list[object] = []
    for symbol, value in zip(symbols, values, strict=True):
        if symbol == "k":
            items.append(value)
        elif symbol == "s":
            assert isinstance(value, list)
            if items:
                items += value
            else:
                items = value  # a list that grows on the left is not copied
    return items


def _accepts(stack: list[int], values: list[object], terminal: str, last: int) -> bool:
    """A state may reduce on a terminal that is refused afterwards."""
    _, productions, actions = _tables()
    height = len(stack)
    top = stack[-1]
    while terminal.isupper() and (action := actions[top].get(terminal)) is not None:
        if action >= 0 and not (terminal == "_BAR" and _ends_a_case([*values[height - 3 : height - 2], None])):
            return True
        action = min(action, actions[top]["_RPAREN"]) if action >= 0 else action
        production = productions[~action]
        height -= production.length - 1
        top = actions[stack[height - 2]][production.name]
        if top == last and terminal == "$END":
            return True
    return False
