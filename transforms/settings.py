"""Every choice on the way from a term to the IR or to Python, as one object that each stage is handed."""

from dataclasses import dataclass
from typing import Literal

from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from twolevel.errors import OptionError, check_choice
from twolevel.runtime import DEPTH
from twolevel.semantics.options import Order, Strategy

ControlChoice = Literal["keep", "none"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The manual describes the keywords of the same names."""

    rules: Rules | None = None  # a user's own
    strategy: Strategy = "value"
    order: Order = "left"
    specialize: bool = False
    simplify: bool = False
    control: ControlChoice = "keep"
    source_name: str = "<input>"
    depth: int = DEPTH
    for_python: bool = False  # the back end gets the result, and has Python's own `try`
    may_pause: bool = False  # an operation that nothing handles goes to Python, which answers it or makes it fail

    def __post_init__(self) -> None:
        self.options.checked()
        check_choice("control", self.control, ControlChoice)
        if self.depth < 1:
            raise OptionError(f"depth must be at least 1, not {self.depth}")

    @property
    def is_open(self) -> bool:
        """Whether code outside the program may perform, shift or escape. Python's own code can only fail."""
        return not self.for_python

    @property
    def options(self) -> Options:
        """Those of the one-pass rules."""
        return Options(self.strategy, "uncurried", order=self.order)

    def has_own_rule(self, kind: type) -> bool:
        """Whether a derived node stays when the term is lowered."""
        return self.rules is not None and self.rules.has_own_rule(kind)
