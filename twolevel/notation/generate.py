"""`python -m twolevel.notation.generate` has lark turn `grammar.lark` into `tables.json`, which `parser.py` runs.

So nothing is built, or written, when a text is read.
"""

import json
from pathlib import Path
from typing import Any

from lark import Lark
from lark.grammar import Rule, Symbol
from lark.parsers.lalr_analysis import Shift

STARTS = ["term", "type", "ml_type"]


def _fate(symbol: Symbol) -> str:
    """k, d or s: it is kept, dropped, or spliced into its parent."""
    if not symbol.name.startswith("_"):
        return "k"
    return "d" if symbol.is_term else "s"


def _production(rule: Rule) -> list[object]:
    """Its nonterminal; the builder's method; whether a lone child stands for it; and what becomes of each symbol."""
    name = str(rule.origin.name)
    method = None if name[0] == "_" else str(rule.alias or name)
    return [name, method, bool(rule.options.expand1 and not rule.alias), "".join(map(_fate, rule.expansion))]


def tables() -> str:
    """An action is a state to shift to, or the complement of a production's number. States are numbered as reached."""
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    parser: Any = Lark(grammar, parser="lalr", lexer="basic", start=STARTS).parser
    table = parser.parser._parse_table
    order = [table.start_states[start] for start in STARTS]
    numbers = {state: number for number, state in enumerate(order)}
    productions: list[list[object]] = []
    states = []
    for state in order:
        actions: dict[int, list[str]] = {}
        for symbol, (action, target) in sorted(table.states[state].items()):
            if action is Shift and target not in numbers:
                numbers[target] = len(order)
                order.append(target)
            if action is not Shift and _production(target) not in productions:
                productions.append(_production(target))
            code = numbers[target] if action is Shift else ~productions.index(_production(target))
            actions.setdefault(code, []).append(str(symbol))
        states.append({" ".join(symbols): code for code, symbols in actions.items()})
    ends = {start: [numbers[table.start_states[start]], numbers[table.end_states[start]]] for start in STARTS}
    return json.dumps({"starts": ends, "productions": productions, "states": states}, separators=(",", ":")) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("tables.json").write_text(tables(), encoding="utf-8")
