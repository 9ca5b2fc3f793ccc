"""One function for each command. Each imports what it needs, so that the others cost it no start-up time."""

import json
import os
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, TextIO

import twolevel
from transforms.cli.arguments import COMMANDS
from transforms.cli.report import complain, report
from twolevel import OptionError, Term, TwoLevelError, show
from twolevel.scope.binding import survey
from twolevel.syntax import META_NODES
from twolevel.type_syntax import ANNOTATED

ONE_LINE = 1 << 60  # as a width
_CHUNK = 1 << 20


@dataclass
class Job:
    name: str
    options: dict[str, Any]  # those that were given, under the library's keywords
    layout: dict[str, Any]
    output: TextIO
    path: str | None = None
    source: str = ""

    def warn(self, note: str | TwoLevelError) -> None:
        message, position = (note, None) if isinstance(note, str) else (note.message, note.position)
        complain(report(TwoLevelError(f"warning: {message}", position), self.name, self.source))

    def write(self, line: str) -> None:
        for start in range(0, len(line), _CHUNK):  # or it would all be copied, to encode it
            self.output.write(line[start : start + _CHUNK])
        self.output.write("\n")

    def show(self, term: Term) -> None:
        self.write(show(term, **self.layout))

    def only(self, *names: str) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in names}

    def refuse(self, why: str, *names: str) -> None:
        for name in self.only(*names):
            raise OptionError(f"--{name.replace('_', '-')} does not apply {why}; leave it out")


_SCHEME_ONLY = ("primitive", "free", "include")


class Calculus(Enum):
    UNTYPED = "the notation with no annotation"
    FOMEGA = "F-omega"
    MONADIC = "the monadic meta-language"


def _calculus(term: Term) -> Calculus:
    kinds = survey(term)[1].keys()
    if kinds & set(ANNOTATED):
        return Calculus.FOMEGA
    return Calculus.MONADIC if kinds & set(META_NODES) else Calculus.UNTYPED


def onepass(job: Job, term: Term) -> None:
    from transforms.onepass import cps

    job.refuse("to the notation, only to Scheme", *_SCHEME_ONLY)
    term = cps(term, **job.options)  # so a huge source is freed before the result is laid out
    job.show(term)


def _check_scheme_options(job: Job, why: str, free: Container[str], fixed: Mapping[str, object]) -> None:
    job.refuse(why, *[name for name, value in job.options.items() if name not in free and fixed.get(name) != value])
    if job.layout.pop("unicode", False):
        raise OptionError("--unicode does not apply to Scheme; leave it out")


def _scheme_program(job: Job, text: str) -> Term:
    from transforms.onepass.scheme import OPTIONS
    from twolevel import scheme

    fixed = OPTIONS._asdict() | {"selective": True, "format": "text"}
    why = "to Scheme, which is always by value, left to right, uncurried and continuation first"
    _check_scheme_options(job, why, _SCHEME_ONLY, fixed)
    primitives = job.options.get("primitive", ())
    return scheme.parse(text, primitives=primitives, path=job.path, warn=job.warn, **job.only("free", "include"))


def onepass_scheme(job: Job, text: str) -> None:
    from transforms.onepass import cps
    from twolevel import scheme

    job.write(scheme.show(cps(_scheme_program(job, text), **job.only("selective")), **job.layout))


def explain_scheme(job: Job, text: str) -> None:
    from transforms.explain import explain

    if "selective" not in job.options:
        raise OptionError("explain applies to Scheme only with --selective")
    job.write(explain(_scheme_program(job, text), selective=True))


def plotkin(job: Job, term: Term) -> None:
    from transforms.plotkin import cps

    job.show(cps(term, **job.options))


def metacircular(job: Job, term: Term) -> None:
    from transforms.metacircular import cps

    job.show(cps(term, **job.options))


def _show_types(job: Job, *types: Term) -> None:
    """As comments, so that the output is still a term."""
    for label, written in zip(("source type", "translated ", "checked at "), types, strict=True):
        job.write(f"-- {label}: {show(written, **{**job.layout, 'width': ONE_LINE})}")


def ml(job: Job, term: Term) -> None:
    from transforms.ml import cps, translate_type
    from twolevel.types import check, infer

    wants_types = job.options.pop("types", False)
    if wants_types and job.options.get("context") == "empty":
        raise OptionError("--types needs the dynamic context, since the translated type takes a continuation")
    result = cps(term, **job.options)
    if wants_types:
        source = infer(term, **job.only("strategy", "unrestricted"))
        translated = translate_type(source, **job.only("strategy"))
        try:
            check(result, translated)
        except twolevel.TypeCheckError as error:
            raise twolevel.TypeCheckError(f"the CPS form has no type: {error.message}", error.position) from None
        _show_types(job, source, translated, translated)
    job.show(result)


def fomega(job: Job, term: Term) -> None:
    from transforms.fomega import cps, translate_type
    from twolevel.types import type_of
    from twolevel.types.limits import check_printable

    wants_types = job.options.pop("types", False)
    result = cps(term, **job.options)
    check_printable(result)
    if wants_types:
        source = type_of(term, **job.only("answer"))
        _show_types(
            job, source, translate_type(source, **job.only("strategy", "polymorphism", "answer")), type_of(result)
        )
    job.show(result)


def monadic(job: Job, term: Term) -> None:
    from transforms.monadic import cps

    job.show(cps(term, **job.options))


def direct(job: Job, term: Term) -> None:
    from transforms.direct import check_cps, direct_style, eliminate, with_halt

    shape = {"context": "empty", **job.only("convention", "continuation", "context")}
    job.refuse("to the notation, only to Scheme", "include")
    term = with_halt(term, job.options.get("halt"))
    if "check" not in job.options:
        job.refuse("without --check", "composable")
    if job.options.get("emit") == "monadic":
        job.refuse("with --emit monadic", "check")
        job.show(eliminate(term, **shape))
    elif job.options.get("strategy", "value") not in ("value", "name"):
        raise OptionError("only value and name come back to direct style; for another encoding add --emit monadic")
    elif "check" in job.options:
        check_cps(term, **shape, **job.only("strategy", "composable"))
    else:
        job.show(direct_style(term, **shape, **job.only("strategy", "order"), warn=job.warn))


def direct_scheme(job: Job, text: str) -> None:
    from transforms.direct.scheme import direct_program
    from twolevel import scheme

    fixed = {"strategy": "value", "convention": "uncurried", "order": "left", "context": "empty", "emit": "direct"}
    own = job.only("continuation", "halt", "include")
    _check_scheme_options(job, "to Scheme", own, fixed)
    job.write(scheme.show(direct_program(text, **own, path=job.path, warn=job.warn), **job.layout))


def _runnable(job: Job, term: Term) -> tuple[Term, bool]:
    """The term to run, and whether it is in the meta-language."""
    if _calculus(term) is Calculus.MONADIC:
        job.refuse(
            "to the meta-language, whose order is explicit", "strategy", "order", "polymorphism", "answer", "erase"
        )
        return term, True
    job.refuse("outside the meta-language", "pattern")
    if job.only("answer", "erase"):
        from twolevel.types import erase, type_of

        if "answer" in job.options:
            type_of(term, answer=job.options.pop("answer"))
        if job.options.pop("erase", False):
            term = erase(term)
    return term, False


def run(job: Job, term: Term) -> None:
    term, is_monadic = _runnable(job, term)
    if is_monadic:
        from transforms.monadic import introduce

        term = introduce(term, context="empty")
    job.write(twolevel.show_value(twolevel.evaluate(term, output=job.write, **job.options)))


def steps(job: Job, term: Term) -> None:
    term, is_monadic = _runnable(job, term)
    reduce: Callable[..., Iterable[Term]] = twolevel.steps
    if is_monadic:
        from transforms.monadic import steps as reduce
    reducts = reduce(term, output=job.write, **job.options)
    job.layout.setdefault("width", ONE_LINE)
    job.show(term)
    for reduct in reducts:
        job.write(f"-> {show(reduct, **job.layout)}")


def type_(job: Job, term: Term) -> None:
    from twolevel.types import infer, type_of

    calculus = Calculus.FOMEGA if "answer" in job.options else _calculus(term)
    if calculus is Calculus.UNTYPED:
        job.show(infer(term, **job.options))
        return
    job.refuse("outside Damas-Milner", "unrestricted")
    if calculus is Calculus.FOMEGA:
        job.show(type_of(term, **job.only("answer")))
    else:
        from transforms.monadic import infer as infer_monadic

        job.show(infer_monadic(term))


def stats(job: Job, term: Term) -> None:
    from transforms.stats import compare

    as_json = job.options.pop("json", False)
    if _calculus(term) is Calculus.FOMEGA:
        job.refuse("to F-omega", "convention", "continuation", "order", "context")
    rows = compare(term, **job.options)
    if as_json:
        job.write(json.dumps({name: row._asdict() for name, row in rows.items()}, indent=2))
        return
    table = [("", "size", "redexes", "eta-redexes", "steps", "CPS forms")]
    for name, row in rows.items():
        taken = {"value": "{}", "limit": "over {}", "stuck": "stuck after {}"}[row.outcome].format(row.steps)
        table.append(
            (name, str(row.size), str(row.redexes), str(row.eta_redexes), taken, " ".join(row.forms) or "none")
        )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *numbers, forms in table:
        job.write("  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), forms]))


def ir(job: Job, term: Term) -> None:
    from transforms.ir import to_dot, to_ir, to_json, to_text

    form = job.options.pop("format", "text")
    if form != "json":
        job.refuse("without --format json", "facts")
    facts = job.options.pop("facts", False)
    program = to_ir(term, **job.options)
    if form == "json":
        job.write(to_json(program, facts=facts))
    else:
        job.write(to_dot(program) if form == "dot" else to_text(program))


def specialize(job: Job, term: Term) -> None:
    from transforms.specialize import specialize

    job.show(specialize(term))


def python(job: Job, term: Term) -> None:
    from transforms.python import to_source

    job.output.write(to_source(term, source_name=job.name, **job.options))


def explain(job: Job, term: Term) -> None:
    from transforms.explain import explain

    job.refuse("to the notation, only to Scheme", *_SCHEME_ONLY)
    colour = job.output.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    job.write(explain(term, colour=colour, **job.options, **job.layout))


SCHEME_HANDLERS = {"onepass": onepass_scheme, "explain": explain_scheme, "direct": direct_scheme}
HANDLERS: dict[str, Callable[[Job, Term], None]] = {name: globals()[name.replace("type", "type_")] for name in COMMANDS}
