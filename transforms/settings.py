"""Every choice on the way from a term to the IR or to Python, as one object that each stage is handed."""

from dataclasses import dataclass
from typing import Literal

from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from twolevel.errors import OptionError, check_choice
from twolevel.runtime import DEPTH
from twolevel.semantics.options import Order, Strategy

ControlChoice = Literal["keep", "none"]
# What is stored with a compiled program, since it is not in the IR.
BACK_END_FIELDS = ("source_name", "depth", "may_pause", "linked", "max_steps", "max_depth", "pause_every", "handles")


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
    linked: bool = False  # other units may handle its operations, and perform theirs under it. It `may_pause` too
    max_steps: int | None = None
    max_depth: int | None = None
    pause_every: int | None = None
    handles: tuple[str, ...] = ()  # the operations that the source has a clause for

    def __post_init__(self) -> None:
        self.options.checked()
        check_choice("control", self.control, ControlChoice)
        if self.depth < 1:
            raise OptionError(f"depth must be at least 1, not {self.depth}")
        for name, least in ("max_steps", 0), ("max_depth", 1), ("pause_every", 1):
            if (limit := getattr(self, name)) is not None and (type(limit) is not int or limit < least):
                raise OptionError(f"{name} must be an integer of at least {least}, not {limit!r}")

    @property
    def counts(self) -> bool:
        """Whether the code counts its steps."""
        return self.max_steps is not None or self.pause_every is not None

    @property
    def is_open(self) -> bool:
        """Whether code outside the program may perform, shift or escape. Python's own code can only fail."""
        return self.linked or not self.for_python

    @property
    def options(self) -> Options:
        """Those of the one-pass rules."""
        return Options(self.strategy, "uncurried", order=self.order)

    def has_own_rule(self, kind: type) -> bool:
        """Whether a derived node stays when the term is lowered."""
        return self.rules is not None and self.rules.has_own_rule(kind)
