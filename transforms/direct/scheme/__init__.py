"""CPS Scheme in, direct Scheme out."""

from collections.abc import Callable, Iterable

from transforms.direct.dialects import Scheme
from transforms.direct.groups import Groups, Meetings
from transforms.direct.inference import Inference, Inferred, inferred_in
from transforms.direct.scheme.finishing import finished
from transforms.direct.scheme.forwarding import without_forwarding
from transforms.direct.scheme.generated import check_nothing_is_left, known_in_cps, replaced_definitions
from transforms.direct.scheme.source import Source
from transforms.onepass.options import Placement
from twolevel.errors import TransformError, check_choice
from twolevel.scheme import nodes as n
from twolevel.scheme.files import Location

__all__ = ["direct_program"]


def direct_program(
    text: str,
    *,
    continuation: Placement | None = None,
    halt: str | None = None,
    path: Location | None = None,
    include: Iterable[Location] = (),
    warn: Callable[[TransformError], object] | None = None,
) -> n.Program:
    """The direct-style program that some Scheme in CPS stands for. `twolevel.scheme.show` prints it.

    >>> from twolevel import scheme
    >>> print(scheme.show(direct_program("(define (f x k) (g x (lambda (y) (k (+ y 1)))))")))
    (define (f x) (+ (g x) 1))
    """
    check_choice("continuation", continuation or "last", Placement)
    source = Source(text, halt, path, include)
    redefined = {name for name in source.program.names if source.variables[name].assigned}
    if continuation != "first" and not source.has_runtime:
        source.program = without_forwarding(source.program, redefined)
    replaced = replaced_definitions(source)
    meetings = Meetings(source.program, source.host)
    meetings.direct += map(meetings.named, source.early)
    groups = Groups(source.program, meetings, False, [function for _, function in replaced.values()], None)
    required = known_in_cps(groups, replaced)
    groups.assigned |= redefined

    def infer(last: bool) -> Inferred:
        return Inference(source.program, groups, Scheme(source.names), last, required, source.has_runtime).infer()

    inferred = inferred_in("first" if source.has_runtime else continuation, infer)
    if source.has_runtime:
        check_nothing_is_left(groups, inferred)
    inferred.report(warn)
    return finished(source, inferred, groups.assigned, {unique: name for unique, (name, _) in replaced.items()})
