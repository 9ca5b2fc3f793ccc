"""Operands in Scheme, whose hosts choose their own order.

A static continuation may be given any direct expression, not only a value, and must evaluate it at once.
Only operands wait for each other, so `all` names those that a later one could disturb. What is left nested
gives the same result in any order that the host picks.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

from transforms.onepass.options import Options
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import syntax as s
from twolevel.operators.effects import Effect, Effects
from twolevel.scheme import nodes as n
from twolevel.scheme.effects import evaluation
from twolevel.scope.binding import Names
from twolevel.term import Term


class SchemeTransformer(Transformer):
    """The transformer for Scheme, whose output must mean the same in any order of operands."""

    def __init__(self, rules: Rules, names: Names, options: Options) -> None:
        super().__init__(rules, names, options)
        self.effects = Effects(evaluation)

    def all(self, terms: Sequence[Term], then: Callable[[list[Term]], Term], immediate: bool = False) -> Term:
        """As `Transformer.all`, with a name for each operand that a later one could disturb."""
        effects = list(map(self.effects.of, terms))
        later = list(accumulate(reversed(effects), max, initial=Effect.NONE))[-2::-1]
        values: list[Term] = []

        def keep(value: Term) -> Term:
            values.append(value)
            return evaluate()

        def evaluate() -> Term:
            index = len(values)
            if index == len(terms):
                return then(values)
            if not later[index] or max(effects[index], later[index]) <= Effect.READS:
                return self.cps(terms[index], keep)
            return self.cps(
                terms[index], lambda m: keep(m) if isinstance(m, s.Var | n.Literal) else self.perform(m, keep)
            )

        return evaluate()
