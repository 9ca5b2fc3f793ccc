"""A table of rules, chosen by the kind of node and the kind of continuation."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import TypeVar

from twolevel.errors import TransformError
from twolevel.lowering import advice
from twolevel.syntax import App, Lam
from twolevel.term import Term, Var

Rule = Callable[..., Term]  # of a transformer, a node and a continuation; each rule says which kinds it takes
R = TypeVar("R", bound=Rule)


class _ByNode(dict[type, Rule]):
    """Most nodes have one rule for every continuation, and that is quicker to find."""

    def __init__(self, rules: "Rules") -> None:
        self.rules = rules

    def __missing__(self, kind: type) -> Rule:
        rules = self.rules
        if any(issubclass(kind, node) and continuation is not object for node, continuation in rules._declared):
            return self.setdefault(kind, lambda t, term, kappa: rules[kind, type(kappa)](t, term, kappa))
        return self.setdefault(kind, rules[kind, object])


class Rules(dict[tuple[type, type], Rule]):
    """Starts as a copy of its parents, and may override them. As a dict, it caches each choice."""

    def __init__(self, *parents: "Rules") -> None:
        self._own: set[tuple[type, type]] = set()
        self._declared: dict[tuple[type, type], Rule] = {}
        self._extended: dict[int, Rules] = {}
        self.by_node = _ByNode(self)
        for parent in parents:
            self._declared |= parent._declared

    def rule(self, *nodes: type[Term], continuation: type = object) -> Callable[[R], R]:
        def register(rule: R) -> R:
            for signature in [(kind, continuation) for kind in nodes]:
                if signature in self._own:
                    raise TransformError(f"{signature[0].__name__} has a rule already")
                self._own.add(signature)
                self._declared[signature] = rule
            self._extended = {}
            self.clear()
            self.by_node.clear()
            return rule

        return register

    def ignore(self, *nodes: type[Term]) -> None:
        """Admit nodes that occur in a term, but are never translated themselves."""
        self.rule(*nodes)(_no_rule)

    def declares(self, kind: type) -> bool:
        return (kind, object) in self._declared

    def has_own_rule(self, kind: type) -> bool:
        """Whether a derived node is to be kept for a rule, which must serve every continuation."""
        return any(issubclass(kind, declared) and any_ is object for declared, any_ in self._declared)

    def apply_to(self, kinds: Iterable[type]) -> bool:
        """Whether a term with those kinds of node, and the three of the lambda calculus, may use any of these."""
        return any(map(self.covers, [Var, Lam, App, *kinds]))

    def over(self, base: "Rules") -> "Rules":
        """As `with_rules`, where it is these that may still change, or be dropped."""
        if id(base) not in self._extended:
            self._extended[id(base)] = Rules(base, self)
        return self._extended[id(base)]

    def is_empty(self) -> bool:
        return not self._declared

    def with_rules(self, more: "Rules") -> "Rules":
        if id(more) not in self._extended:
            self._extended[id(more)] = Rules(self, more)
        return self._extended[id(more)]

    def covers(self, kind: type) -> bool:
        return any(issubclass(kind, declared) for declared, _ in self._declared)

    def __missing__(self, signature: tuple[type, type]) -> Rule:
        """As Python finds a method: by the order of the node's classes, and then of the continuation's."""
        kind, continuation = signature
        candidates = [each for each in product(kind.__mro__, continuation.__mro__) if each in self._declared]
        self[signature] = rule = self._declared[candidates[0]] if candidates else _no_rule
        return rule


def _no_rule(transformer: object, term: Term, kappa: object) -> Term:
    raise no_rule(term)


def no_rule(term: Term) -> TransformError:
    name = type(term).__name__
    message = (
        f"there is no rule for a {name} node; {advice(term)}, which serves every pass. "
        "Or add a rule to a transforms.Compiler, and use its methods:\n"
        f"    @compiler.rule({name})\n"
        f"    def rule(t: Transformer, term: {name}, kappa: Continuation) -> Term: ..."
    )
    return TransformError(message, term.position)
