"""The door for another compiler: its own nodes and primitives, held by an object that it owns."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from transforms.onepass.continuations import Binding, Continuation, Dynamic, Empty
from transforms.onepass.driver import RULES, transform
from transforms.onepass.options import Context, Convention, Options, Placement
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import Primitive, Term, TransformError, parse
from twolevel.notation.lexicon import is_plain
from twolevel.semantics.options import Order, Strategy

Node = TypeVar("Node", bound=Term)
Rule = Callable[[Transformer, Node, Continuation], Term]


class Compiler:
    def __init__(self) -> None:
        self._own = Rules()
        self._tables: dict[str, Rules] = {}
        self._primitives: dict[str, Primitive] = {}

    def rule(self, kind: type[Node], *, continuation: type = object) -> Callable[[Rule[Node]], Rule[Node]]:
        """Register the rule for a kind of node. With `continuation=Dynamic`, it is for tail position only."""

        def register(rule: Rule[Node]) -> Rule[Node]:
            def guarded(t: Transformer, term: Node, kappa: Continuation) -> Term:
                t.unowned += 1  # the rule may put a result anywhere
                return rule(t, term, _guard(t, term, kappa))

            self._own.rule(kind, continuation=continuation)(guarded)
            self._tables = {}
            return rule

        return register

    def primitive(self, name: str, implementation: Callable[..., Any], *, arity: int, pure: bool = False) -> Primitive:
        """Declare a primitive, for `Prim` nodes and for `parse`. A pure one may be moved, so it must not fail."""
        if name in self._primitives or not is_plain(name):
            raise TransformError(f"{name!r} is declared already, or is not a name of the notation")
        self._primitives[name] = Primitive(name, arity, implementation, pure)
        return self._primitives[name]

    def parse(self, text: str) -> Term:
        return parse(text, primitives=self._primitives.values())

    def _rules(self, options: Options) -> Rules:
        if options.strategy not in self._tables:
            self._tables[options.strategy] = Rules(RULES[options.strategy], self._own)
        return self._tables[options.strategy]

    def cps(
        self,
        term: Term,
        *,
        strategy: Strategy = "value",
        convention: Convention = "curried",
        continuation: Placement = "last",
        order: Order = "left",
        context: Context = "empty",
        keep_eta: bool = False,
        iterate: bool = False,
    ) -> Term:
        """As `transforms.onepass.cps`, with this compiler's rules."""
        options = Options(strategy, convention, continuation, order, context, keep_eta).checked()
        return transform(term, self._rules(options), options, iterate)

    def evaluate(self, term: Term, *, max_steps: int | None = None) -> Any:
        """Run the term's CPS form on the machine."""
        from twolevel import evaluate

        return evaluate(self.cps(term), max_steps=max_steps)

    def _lowered(self, term: Term, strategy: Strategy, order: Order) -> Term:
        from transforms.python.lowering import lower

        options = Options(strategy, order=order).checked()
        return lower(term, self._rules(options), options)

    def to_source(
        self, term: Term, *, strategy: Strategy = "value", order: Order = "left", source_name: str = "<input>"
    ) -> str:
        """As `transforms.python.to_source`, with this compiler's rules."""
        from twolevel.python.script import script

        return script(self._lowered(term, strategy, order), source_name)

    def to_callable(
        self, term: Term, bindings: Mapping[str, Any] | None = None, *, order: Order = "left"
    ) -> Callable[..., Any]:
        """As `transforms.python.to_callable`, with this compiler's rules."""
        from twolevel.python.boundary import load

        return load(self._lowered(term, "value", order), bindings or {})


def _guard(t: Transformer, term: Term, kappa: Continuation) -> Continuation:
    """A static continuation that bounds the stack however it is called, and refuses to be copied."""
    used = False

    def once(function: Callable[[Any], Term], argument: Any) -> Term:
        nonlocal used
        if used:
            message = f"the rule for {type(term).__name__} uses its continuation twice; get a join point with t.share"
            raise TransformError(message, term.position)
        used = True
        return t.apply(function, argument)

    if isinstance(kappa, Binding):
        return Binding(kappa.name, lambda: once(lambda _: kappa.body(), None), kappa.position)
    return kappa if isinstance(kappa, Dynamic | Empty) else lambda value: once(kappa, value)
