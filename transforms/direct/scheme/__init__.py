"""CPS Scheme in, direct Scheme out."""

from collections.abc import Iterable

from transforms.direct.analysis import CallAnalysis
from transforms.direct.dialects import Scheme
from transforms.direct.evidence import Origin
from transforms.direct.helpers import Inliner
from transforms.direct.reading import Reading, best_reading
from transforms.direct.scheme.finishing import finished
from transforms.direct.scheme.generated import Generated, replaced_definitions
from transforms.direct.scheme.source import Source
from transforms.direct.shapes import Groups, Layout
from transforms.direct.warnings import Warn, report
from transforms.onepass.options import Placement
from twolevel.errors import check_choice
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
    warn: Warn | None = None,
) -> n.Program:
    """The direct-style program that some Scheme in CPS stands for. `twolevel.scheme.show` prints it.

    >>> from twolevel import scheme
    >>> print(scheme.show(direct_program("(define (f x k) (g x (lambda (y) (k (+ y 1)))))")))
    (define (f x) (+ (g x) 1))
    """
    check_choice("continuation", continuation or "last", Placement)
    source = Source(text, halt, path, include)
    redefined = {name for name in source.program.names if source.variables[name].assigned}
    inliner = Inliner(source.program, source.host, source.names, redefined)
    if not source.has_runtime:
        source.take_inlined(inliner)
    replaced = replaced_definitions(source)
    analysis = CallAnalysis(source.program, source.host)
    analysis.direct += map(analysis.named, source.early)
    analysis.leave_alone(inliner.inlined)

    def read(last: bool) -> Reading:
        groups = Groups(source.program, analysis, Layout(last), [function for _, function in replaced.values()])
        groups.assigned |= redefined
        known = Generated(groups, replaced).known if source.has_runtime else []
        return Reading(groups, Origin(is_scheme=True, is_generated=source.has_runtime), known)

    reading = best_reading("first" if source.has_runtime else continuation, read)
    program, eliminator = reading.rewritten(Scheme(source.names))
    report(reading, None if source.is_linked else warn)  # `onepass` left the rest direct on purpose
    return finished(source, program, eliminator, {unique: name for unique, (name, _) in replaced.items()})
