"""For `explain`: what became of each handler, reset and escape."""

from transforms.settings import Settings
from transforms.specialize.driver import specialized
from twolevel.lowering import describe, lowered
from twolevel.syntax import Handle
from twolevel.term import Term


def _line(delimiter: Term, reason: str | None) -> str:
    where = f"{delimiter.position}: " if delimiter.position else ""
    what = describe(delimiter) if isinstance(delimiter, Handle) else f"the {describe(delimiter)}"
    return f"{where}{what} stays, because {reason}" if reason else f"{where}{what} is gone"


def reasons(term: Term, settings: Settings) -> str:
    result = specialized(lowered(term), settings)
    if result is None:
        return "everything stays, because the program is past the specializer's budget, or is not one that it takes"
    return "\n".join(_line(*each) for each in result.delimiters) or "there is no handler, reset or escape"
