"""`Compiler`, the object through which another compiler adds its own primitives and one-pass rules."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from transforms.onepass import transformed
from transforms.onepass.continuations import Binding, Continuation, Dynamic, Empty
from transforms.onepass.options import Context, Convention, Options, Placement
from transforms.onepass.table import Rules
from transforms.onepass.transformer import Transformer
from transforms.settings import ControlChoice, Settings
from twolevel import Primitive, Term, TransformError, parse
from twolevel.notation.lexicon import is_plain
from twolevel.runtime import DEPTH
from twolevel.semantics.options import Order, Strategy

if TYPE_CHECKING:
    from transforms.ir.nodes import Program
    from transforms.python import Done, Paused

T = TypeVar("T")
Node = TypeVar("Node", bound=Term)
Rule = Callable[[Transformer, Node, Continuation], Term]


class Compiler:
    """The primitives and the one-pass rules of one language, and the transformations that use them.

    Nothing is registered anywhere else, so two compilers in one process do not affect each other.
    """

    def __init__(self) -> None:
        self._own = Rules()
        self._primitives: dict[str, Primitive] = {}

    def rule(self, kind: type[Node], *, continuation: type = object) -> Callable[[Rule[Node]], Rule[Node]]:
        """Register the rule for a kind of node. With `continuation=Dynamic`, it is for tail position only."""

        def register(rule: Rule[Node]) -> Rule[Node]:
            def guarded(t: Transformer, term: Node, kappa: Continuation) -> Term:
                t.may_copy = True
                return rule(t, term, _guard(t, term, kappa))

            self._own.rule(kind, continuation=continuation)(guarded)
            return rule

        return register

    def primitive(
        self,
        name: str,
        implementation: Callable[..., Any],
        *,
        arity: int,
        pure: bool = False,
        fold: bool = False,
        result: type | None = None,
        returns: bool = True,
        inline: bool = False,
    ) -> Primitive:
        """Declare a primitive, for `Prim` nodes and for `parse`. `Primitive` says what each keyword promises."""
        if name in self._primitives or not is_plain(name):
            raise TransformError(f"{name!r} is declared already, or is not a name of the notation")
        self._primitives[name] = Primitive(name, arity, implementation, pure, fold, result, returns, inline)
        return self._primitives[name]

    def parse(self, text: str) -> Term:
        """As `twolevel.parse`, with the names of this compiler's primitives."""
        return parse(text, primitives=self._primitives.values())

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
        return transformed(term, self._own_rules(), options, iterate, selective)

    def evaluate(self, term: Term, *, max_steps: int | None = None) -> Any:
        """Run the term's CPS form on the machine."""
        from twolevel import evaluate

        return evaluate(self.cps(term), max_steps=max_steps)

    def specialize(self, term: Term) -> Term:
        """As `transforms.specialize.specialize`. A term that needs a rule of this compiler's is left as it is."""
        from transforms.specialize.driver import as_term

        return as_term(term, Settings(rules=self._own_rules()))

    def to_ir(
        self,
        term: Term,
        *,
        strategy: Strategy = "value",
        order: Order = "left",
        simplify: bool = False,
        control: ControlChoice = "keep",
        specialize: bool = False,
    ) -> "Program":
        """As `transforms.ir.to_ir`, with this compiler's rules."""
        from transforms import pipeline

        settings = Settings(strategy=strategy, order=order, simplify=simplify, control=control, specialize=specialize)
        return pipeline.to_ir(term, replace(settings, rules=self._own_rules()))

    def _own_rules(self) -> Rules | None:
        return None if self._own.is_empty() else self._own

    def to_source(
        self,
        term: "Term | Program",
        *,
        strategy: Strategy = "value",
        order: Order = "left",
        source_name: str = "<input>",
        depth: int = DEPTH,
        specialize: bool = True,
        max_steps: int | None = None,
        max_depth: int | None = None,
    ) -> str:
        """As `transforms.python.to_source`, with this compiler's rules."""
        from transforms import pipeline

        settings = Settings(
            rules=self._own_rules(),
            strategy=strategy,
            order=order,
            source_name=source_name,
            depth=depth,
            specialize=specialize,
            max_steps=max_steps,
            max_depth=max_depth,
        )
        return pipeline.to_source(term, settings)

    def to_callable(
        self,
        term: "Term | Program",
        bindings: Mapping[str, Any] | None = None,
        *,
        order: Order = "left",
        depth: int = DEPTH,
        specialize: bool = True,
        linked: bool = False,
        source_name: str = "<input>",
        max_steps: int | None = None,
        max_depth: int | None = None,
    ) -> Callable[..., Any]:
        """As `transforms.python.to_callable`, with this compiler's rules."""
        from transforms import pipeline

        settings = Settings(
            rules=self._own_rules(),
            order=order,
            depth=depth,
            specialize=specialize,
            linked=linked,
            source_name=source_name,
            max_steps=max_steps,
            max_depth=max_depth,
        )
        return pipeline.to_callable(term, bindings or {}, settings)

    def to_resumable(
        self,
        term: Term,
        bindings: Mapping[str, Any] | None = None,
        *,
        order: Order = "left",
        depth: int = DEPTH,
        specialize: bool = True,
        linked: bool = False,
        source_name: str = "<input>",
        max_steps: int | None = None,
        max_depth: int | None = None,
        pause_every: int | None = None,
    ) -> Callable[..., "Done | Paused"]:
        """As `transforms.python.to_resumable`, with this compiler's rules."""
        from transforms import pipeline

        settings = Settings(
            rules=self._own_rules(),
            order=order,
            depth=depth,
            specialize=specialize,
            linked=linked,
            source_name=source_name,
            max_steps=max_steps,
            max_depth=max_depth,
            pause_every=pause_every,
        )
        return pipeline.to_resumable(term, bindings or {}, settings)


def _guard(t: Transformer, term: Term, kappa: Continuation) -> Continuation:
    """A static continuation that bounds the stack however it is called, and refuses to be copied."""
    used = False

    def once(function: Callable[[T], Term], argument: T) -> Term:
        nonlocal used
        if used:
            message = f"the rule for {type(term).__name__} uses its continuation twice; get a join point with t.share"
            raise TransformError(message, term.position)
        used = True
        return t.apply(function, argument)

    if isinstance(kappa, Binding):
        return Binding(kappa.name, lambda: once(lambda _: kappa.body(), None), kappa.position)
    return kappa if isinstance(kappa, Dynamic | Empty) else lambda value: once(kappa, value)
