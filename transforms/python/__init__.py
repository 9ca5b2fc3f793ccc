"""A term, or a program of the IR, in; Python out, as a script or as a function in this process.

`preparing` simplifies the cases, `plan` chooses each function's style, and `speculation` what it may assume.
`expressions` writes operations, `blocks` blocks, `structure` functions, and `module` the whole. `direct` and `segments`
write calls in the two styles that `twolevel/runtime/control.py` describes.
"""

from collections.abc import Callable, Mapping
from typing import Any

from transforms import pipeline
from transforms.ir import Program
from transforms.python.pausing.forkable import Forkable, ForkableClass
from transforms.python.pausing.records import SnapshotError
from transforms.python.pausing.steps import Done, Paused, Preempted, dumps, loads
from transforms.settings import Settings
from twolevel.runtime import DEPTH
from twolevel.semantics.options import Order, Strategy
from twolevel.term import Term

__all__ = [
    "Done",
    "Forkable",
    "ForkableClass",
    "Paused",
    "Preempted",
    "SnapshotError",
    "dumps",
    "loads",
    "to_callable",
    "to_resumable",
    "to_source",
]


def to_source(
    term: Term | Program,
    *,
    strategy: Strategy = "value",
    order: Order = "left",
    source_name: str = "<input>",
    depth: int = DEPTH,
    specialize: bool = True,
    max_steps: int | None = None,
    max_depth: int | None = None,
) -> str:
    """A module that needs only the standard library. As a script, it prints what `twolevel run` does."""
    settings = Settings(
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
    term: Term | Program,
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
    r"""A function that runs the program, and calls its value if it is given arguments.

    `bindings` gives Python functions and values to the free variables. `depth` is the most frames of Python's
    stack that the compiled code takes.

    >>> from twolevel import parse
    >>> to_callable(parse(r"\(a, b). biggest (a, b) + 1"), {"biggest": max})(3, 7)
    8
    """
    settings = Settings(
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
) -> Callable[..., Done | Paused]:
    """As `to_callable`, but the function stops at the first operation that the program does not handle.

    >>> from twolevel import parse
    >>> step = to_resumable(parse('1 + #ask "how many?"'))()
    >>> step.operation, step.argument
    ('ask', 'how many?')
    >>> step.resume(41)
    Done(value=42)
    """
    settings = Settings(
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
