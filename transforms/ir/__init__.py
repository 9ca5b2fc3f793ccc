"""A CPS intermediate representation for back ends: flat functions of blocks, with continuations as labels."""

from transforms import pipeline
from transforms.ir.facts import immediate_dominators, known_callees, known_types, live_variables, loop_headers
from transforms.ir.interpreter import run
from transforms.ir.nodes import (
    Atom,
    Block,
    Branch,
    Call,
    Clause,
    Closures,
    Constant,
    Control,
    Escape,
    Function,
    Handle,
    Jump,
    Operation,
    Perform,
    Program,
    Reset,
    Return,
    Shift,
    Statement,
    Switch,
    Transfer,
    Variable,
    atoms,
    size,
    targets,
)
from transforms.ir.passes import simplify
from transforms.ir.rewriting import Pass
from transforms.ir.serializing import from_json, to_json
from transforms.ir.summary import Summary, analyze
from transforms.ir.text import to_dot, to_text
from transforms.ir.verification import VerificationError, verify
from transforms.settings import ControlChoice, Settings
from twolevel.primitives import OPERATORS, is_standard
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term
from twolevel.values import RAISE, UNWIND

__all__ = [
    "OPERATORS",
    "RAISE",
    "UNWIND",
    "Atom",
    "Block",
    "Branch",
    "Call",
    "Clause",
    "Closures",
    "Constant",
    "Control",
    "Escape",
    "Function",
    "Handle",
    "Jump",
    "Operation",
    "Pass",
    "Perform",
    "Program",
    "Reset",
    "Return",
    "Shift",
    "Statement",
    "Summary",
    "Switch",
    "Transfer",
    "Variable",
    "VerificationError",
    "analyze",
    "atoms",
    "from_json",
    "immediate_dominators",
    "is_standard",
    "known_callees",
    "known_types",
    "live_variables",
    "loop_headers",
    "run",
    "simplify",
    "size",
    "targets",
    "to_dot",
    "to_ir",
    "to_json",
    "to_text",
    "verify",
]


def to_ir(
    term: Term,
    *,
    strategy: Strategy = "value",
    order: Order = "left",
    simplify: bool = False,
    control: ControlChoice = "keep",
    specialize: bool = False,
) -> Program:
    """The term as a program of the IR. With `control="none"` it has no control transfer.

    >>> from twolevel import parse
    >>> print(to_text(to_ir(parse("let twice f x = f (f x) in twice g 1"), simplify=True)))
    function program() free (g)
      start:
        call g(1) -> after
      after(v):
        tail call g(v)
    """
    settings = Settings(strategy=strategy, order=order, simplify=simplify, control=control, specialize=specialize)
    return pipeline.to_ir(term, settings)
