"""What terms mean: a stepper to read, and a machine for real work. Neither goes through CPS."""

from twolevel.semantics.machine import evaluate
from twolevel.semantics.stepper import steps

__all__ = ["evaluate", "steps"]
