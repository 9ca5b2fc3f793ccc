"""The IR to read: as text, and as a picture for Graphviz."""

from collections.abc import Iterable

from transforms.ir import nodes as n
from twolevel.datatypes import Constructor
from twolevel.notation.lexicon import PRECEDENCE, literal, quoted
from twolevel.primitives import PAIR, is_standard
from twolevel.values import RESERVED


def _atom(atom: n.Atom) -> str:
    if isinstance(atom, n.Variable):
        return quoted(atom.name)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in literal(atom.value))


def _listed(items: Iterable[str]) -> str:
    return f"({', '.join(items)})"


def _operation(name: str) -> str:
    return RESERVED.get(name) or quoted(name)


def _statement(statement: n.Statement) -> str:
    if isinstance(statement, n.Closures):
        return "closure " + ", ".join(map(quoted, statement.functions))
    operator = statement.operator
    operands = list(map(_atom, statement.operands))
    if not is_standard(operator):
        text = f"primitive {quoted(operator.name)}{_listed(operands)}"
    elif isinstance(operator, Constructor):
        text = quoted(operator.name) + _listed(operands)
    elif operator.name in PRECEDENCE:
        text = f" {operator.name} ".join(operands)
    else:
        text = ("" if operator is PAIR else operator.name) + _listed(operands)
    return f"{quoted(statement.target)} = {text}"


def _transfer(transfer: n.Transfer) -> str:
    match transfer:
        case n.Jump(label, arguments):
            return f"jump {quoted(label)}{_listed(map(_atom, arguments))}"
        case n.Branch(test, consequent, alternative):
            return f"branch {_atom(test)} ? {quoted(consequent)} : {quoted(alternative)}"
        case n.Switch(subject, cases, default):
            arms = [*[f"{_atom(case)}: {quoted(label)}" for case, label in cases], f"else {quoted(default)}"]
            return f"switch {_atom(subject)} {_listed(arms)}"
        case n.Return(value):
            return f"return {_atom(value)}"
        case n.Call(function, arguments):
            text = f"call {_atom(function)}{_listed(map(_atom, arguments))}"
        case n.Escape(body):
            text = f"escape {quoted(body)}"
        case n.Reset(level, body) | n.Shift(level, body):
            text = f"{type(transfer).__name__.lower()} {level} {_atom(body)}"
        case n.Perform(operation):
            text = f"perform #{_operation(operation)}{_listed(map(_atom, n.atoms(transfer)))}"
        case n.Handle(body, clauses, result):
            arms = [
                f"#{_operation(each.operation)}{' resumes' * each.resumes}: {_atom(each.function)}" for each in clauses
            ]
            text = f"handle {_atom(body)} {_listed([*arms, f'else {_atom(result)}'])}"
    return f"tail {text}" if transfer.label is None else f"{text} -> {quoted(transfer.label)}"


def _heading(function: n.Function) -> str:
    free = f" free {_listed(map(quoted, function.free))}" if function.free else ""
    return f"function {quoted(function.name)}{_listed(map(quoted, function.parameters))}{free}"


def _lines(block: n.Block) -> list[str]:
    parameters = _listed(map(quoted, block.parameters)) if block.parameters else ""
    return [
        f"{quoted(block.label)}{parameters}:",
        *["  " + line for line in (*map(_statement, block.statements), _transfer(block.transfer))],
    ]


def to_text(program: n.Program) -> str:
    """The program as text for a person to read. It does not read back; `to_json` does."""
    return "\n\n".join(
        "\n  ".join([_heading(function), *[line for block in function.blocks for line in _lines(block)]])
        for function in program.functions
    )


def _label(lines: Iterable[str]) -> str:
    """dot takes at most 16,384 bytes in one pair of quotes, and reads entities in them."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\l"})
    text = "".join(line + "\n" for line in lines)
    return " + ".join(f'"{text[start : start + 2000].translate(escapes)}"' for start in range(0, len(text), 2000))


def to_dot(program: n.Program) -> str:
    """A box for each block, in one for each function. The edge to a return label is dashed."""
    numbers = {block.label: n for n, block in enumerate(block for each in program.functions for block in each.blocks)}
    lines = [
        "digraph program {",
        '  graph [fontname="monospace", labeljust="l"]; node [shape=box, fontname="monospace"];',
    ]
    for index, function in enumerate(program.functions):
        lines += f"  subgraph cluster_{index} {{", f"    label={_label([_heading(function)])};"
        for block in function.blocks:
            source = f"b{numbers[block.label]}"
            transfer = block.transfer
            style = "" if isinstance(transfer, n.Jump | n.Branch | n.Switch) else " [style=dashed]"
            lines.append(f"    {source} [label={_label(_lines(block))}];")
            lines += [
                f"    {source} -> b{numbers[label]}{style};" for label in n.targets(transfer) if label is not None
            ]
        lines.append("  }")
    return "\n".join([*lines, "}"])
