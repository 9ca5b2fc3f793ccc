"""CPS Scheme in, direct Scheme out."""

from collections.abc import Callable, Iterable

from transforms.direct.dialects import Scheme
from transforms.direct.groups import Groups, Meetings
from transforms.direct.inference import Inference, Inferred
from transforms.direct.scheme.finishing import finished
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
    replaced = replaced_definitions(source)
    meetings = Meetings(source.program, source.host)
    meetings.direct += map(meetings.named, source.early)
    groups = Groups(source.program, meetings, False, [function for _, function in replaced.values()], None)
    required = known_in_cps(groups, replaced)
    groups.assigned |= {name for name in source.program.names if source.variables[name].assigned}

    def reading(last: bool) -> Inferred | TransformError:
        try:
            return Inference(source.program, groups, Scheme(source.names), last, required, source.has_runtime).infer()
        except TransformError as error:
            return error

    if source.has_runtime or continuation:
        inferred = reading(continuation == "last" and not source.has_runtime)
    else:
        inferred = _better(reading(True), reading(False))
    if isinstance(inferred, TransformError):
        raise inferred
    if source.has_runtime:
        check_nothing_is_left(groups, inferred)
    inferred.report(warn)
    return finished(source, inferred, groups.assigned, {unique: name for unique, (name, _) in replaced.items()})


def _better(last: Inferred | TransformError, first: Inferred | TransformError) -> Inferred | TransformError:
    """Many a procedure calls its first argument, so to take that for a continuation needs evidence."""
    if isinstance(first, TransformError) or not first.evidence:
        return last
    if isinstance(last, TransformError):
        return first if len(first.chosen) > first.operators else last
    return first if (first.evidence, len(first.chosen)) > (last.evidence, len(last.chosen)) else last
