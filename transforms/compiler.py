"""The door for another compiler: its own nodes and primitives, held by an object that it owns."""

from collections.abc import Callable, Container, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from transforms.onepass.continuations import Binding, Continuation, Dynamic, Empty
from transforms.onepass.driver import RULES, chosen_pass, refuse_foreign_calculus, transform
from transforms.onepass.options import Context, Convention, Options, Placement
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from twolevel import EvaluationError, Primitive, Term, TransformError, Var, parse
from twolevel.binding import free_occurrences
from twolevel.lowering import lowered
from twolevel.notation.lexicon import is_plain
from twolevel.python import DEPTH
from twolevel.semantics.options import Order, Strategy

if TYPE_CHECKING:
    from transforms.ir.nodes import Program
    from transforms.ir.passes import ControlChoice

Node = TypeVar("Node", bound=Term)
Rule = Callable[[Transformer, Node, Continuation], Term]


class Compiler:
    def __init__(self) -> None:
        self._own = Rules()
        self._primitives: dict[str, Primitive] = {}

    def rule(self, kind: type[Node], *, continuation: type = object) -> Callable[[Rule[Node]], Rule[Node]]:
        """Register the rule for a kind of node. With `continuation=Dynamic`, it is for tail position only."""

        def register(rule: Rule[Node]) -> Rule[Node]:
            def guarded(t: Transformer, term: Node, kappa: Continuation) -> Term:
                t.unowned += 1  # the rule may put a result anywhere
                return rule(t, term, _guard(t, term, kappa))

            self._own.rule(kind, continuation=continuation)(guarded)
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
        return RULES[options.strategy] if self._own.is_empty() else self._own.over(RULES[options.strategy])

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
        selective: bool = False,
    ) -> Term:
        """As `transforms.onepass.cps`, with this compiler's rules."""
        options = Options(strategy, convention, continuation, order, context, keep_eta).checked()
        return transform(term, self._rules(options), options, iterate, chosen_pass(selective))

    def evaluate(self, term: Term, *, max_steps: int | None = None) -> Any:
        """Run the term's CPS form on the machine."""
        from twolevel import evaluate

        return evaluate(self.cps(term), max_steps=max_steps)

    def to_ir(
        self,
        term: Term,
        *,
        strategy: Strategy = "value",
        order: Order = "left",
        simplify: bool = False,
        control: "ControlChoice" = "keep",
    ) -> "Program":
        """As `transforms.ir.to_ir`, with this compiler's rules."""
        from transforms.ir.passes import translate

        own = None if self._own.is_empty() else self._own
        return translate(term, own, Options(strategy, order=order).checked(), simplify, control)

    def _for_python(self, term: Term, strategy: Strategy, order: Order, bound: Container[str]) -> "Program":
        from transforms.ir import simplify

        term, _, kinds = lowered(term, self._own.has_own_rule)
        for kind, example in kinds.items():
            refuse_foreign_calculus(kind, example)
        program = self.to_ir(term, strategy=strategy, order=order)
        for name in program.functions[0].free:
            if name not in bound:
                use = free_occurrences(term).get(name) or Var(name)
                raise EvaluationError(f"unbound variable {use}", use.position)
        return simplify(program, grow=True)

    def to_source(
        self,
        term: Term,
        *,
        strategy: Strategy = "value",
        order: Order = "left",
        source_name: str = "<input>",
        depth: int = DEPTH,
    ) -> str:
        """As `transforms.python.to_source`, with this compiler's rules."""
        from transforms.python.loading import source

        return source(self._for_python(term, strategy, order, ()), source_name, depth)

    def to_callable(
        self, term: Term, bindings: Mapping[str, Any] | None = None, *, order: Order = "left", depth: int = DEPTH
    ) -> Callable[..., Any]:
        """As `transforms.python.to_callable`, with this compiler's rules."""
        from transforms.python.loading import load

        return load(self._for_python(term, "value", order, bindings or ()), bindings or {}, depth)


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
