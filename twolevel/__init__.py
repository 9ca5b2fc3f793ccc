"""Terms, their notation and their meaning. The transformations are in the package `transforms`."""

from typing import TYPE_CHECKING

from twolevel.datatypes import Constructor, Declaration, Definition, Representation
from twolevel.errors import (
    EvaluationError,
    LimitError,
    OptionError,
    ParseError,
    Position,
    ShapeError,
    TransformError,
    TwoLevelError,
    TypeCheckError,
)
from twolevel.lowering import Derived, lower
from twolevel.lowering.exceptions import Finally, Raise, Try
from twolevel.matching import Declare, Match
from twolevel.matching.patterns import (
    Arm,
    AsPattern,
    ConstantPattern,
    ConstructorPattern,
    NamePattern,
    OrPattern,
    Pattern,
    Wildcard,
)
from twolevel.notation import parse, parse_each, show
from twolevel.primitives import PRIMITIVES, Primitive
from twolevel.scope.binding import alpha_equal, free_variables, substitute
from twolevel.stacks import StackEntry, source_stack
from twolevel.syntax import (
    App,
    Assign,
    Builtin,
    CallCC,
    Case,
    Clause,
    Const,
    Def,
    Escape,
    Handle,
    If,
    Lam,
    Let,
    LetRec,
    MultiApp,
    MultiLam,
    Perform,
    Prim,
    Reset,
    Sequence,
    Shift,
    ShortCircuit,
    SpreadApp,
    StrictLam,
    Switch,
    Throw,
    Var,
    VariadicLam,
    abstraction,
    application,
)
from twolevel.term import Term, node, size, walk
from twolevel.values import NIL, Variant, show_value

if TYPE_CHECKING:
    from twolevel.semantics.machine import evaluate
    from twolevel.semantics.stepper import steps
else:

    def __getattr__(name: str) -> object:
        """A program that only transforms does not pay for importing the semantics."""
        if name not in ("evaluate", "steps"):
            raise AttributeError(f"module 'twolevel' has no attribute {name!r}")
        from twolevel.semantics import machine, stepper

        return machine.evaluate if name == "evaluate" else stepper.steps


__version__ = "0.2.0"
__all__ = [
    "NIL",
    "PRIMITIVES",
    "App",
    "Arm",
    "AsPattern",
    "Assign",
    "Builtin",
    "CallCC",
    "Case",
    "Clause",
    "Const",
    "ConstantPattern",
    "Constructor",
    "ConstructorPattern",
    "Declaration",
    "Declare",
    "Def",
    "Definition",
    "Derived",
    "Escape",
    "EvaluationError",
    "Finally",
    "Handle",
    "If",
    "Lam",
    "Let",
    "LetRec",
    "LimitError",
    "Match",
    "MultiApp",
    "MultiLam",
    "NamePattern",
    "OptionError",
    "OrPattern",
    "ParseError",
    "Pattern",
    "Perform",
    "Position",
    "Prim",
    "Primitive",
    "Raise",
    "Representation",
    "Reset",
    "Sequence",
    "ShapeError",
    "Shift",
    "ShortCircuit",
    "SpreadApp",
    "StackEntry",
    "StrictLam",
    "Switch",
    "Term",
    "Throw",
    "TransformError",
    "Try",
    "TwoLevelError",
    "TypeCheckError",
    "Var",
    "VariadicLam",
    "Variant",
    "Wildcard",
    "abstraction",
    "alpha_equal",
    "application",
    "evaluate",
    "free_variables",
    "lower",
    "node",
    "parse",
    "parse_each",
    "show",
    "show_value",
    "size",
    "source_stack",
    "steps",
    "substitute",
    "walk",
]
