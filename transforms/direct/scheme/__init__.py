"""CPS Scheme in, direct Scheme out."""

from collections.abc import Iterable

from transforms.direct.dialects import Scheme
from transforms.direct.evidence import Origin
from transforms.direct.scheme.finishing import finished
from transforms.direct.scheme.generated import inverse_of_generated
from transforms.direct.scheme.source import Source
from transforms.direct.search import Search, best_search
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
    if source.has_runtime:
        return inverse_of_generated(source)
    source.inline_helpers()
    analysis = source.analysis()
    search = best_search(continuation, lambda last: Search(source.groups(analysis, last), Origin(is_scheme=True)))
    eliminator = search.delimiters.rewritten(Scheme(source.names, not search.groups.layout.last))
    report(search, None if source.is_linked else warn)  # `onepass` left the rest direct on purpose
    return finished(source, source.over(eliminator.results), eliminator, {})
