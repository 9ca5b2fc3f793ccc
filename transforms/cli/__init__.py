"""The `twolevel` command. Exit status: 0; 1 for a faulty program; 2 for a faulty command line."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from dataclasses import replace

from transforms.cli.arguments import COMMANDS, parser_for, top_parser
from transforms.cli.commands import HANDLERS, ONE_LINE, SCHEME_HANDLERS, Job
from transforms.cli.files import as_text, opened_output, read_input
from transforms.cli.report import complain, report
from twolevel import OptionError, TwoLevelError, parse, parse_each

__all__ = ["main"]

_SCHEME_SUFFIXES = (".scm", ".ss", ".sps", ".sld", ".sls", ".sch")


def main(command: str | None = None) -> int:
    """The entry point. The process is the command's own, so it may tune it."""
    gc.set_threshold(200_000, 50, 100)  # terms have no cycles, and scanning them would double the time
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            return run([command, *sys.argv[1:]] if command else sys.argv[1:])
        finally:
            gc.freeze()  # nor need they be scanned on the way out
            _flush()
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        for descriptor in (1, 2):  # or Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        return 141 if isinstance(error, BrokenPipeError) else 1


def _flush() -> None:
    if sys.stdout is not None:
        sys.stdout.flush()


def _with_text_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take the program in `-e -1+2` for an option."""
    result: list[str] = []
    for argument in arguments:
        if result[-1:] == ["-e"] and argument.startswith("-"):
            result[-1] += argument
        else:
            result.append(argument)
    return result


def run(arguments: Sequence[str]) -> int:
    command = arguments[0] if arguments and arguments[0] in COMMANDS else top_parser().parse_args(arguments[:1]).command
    parser = parser_for(command)
    options = vars(parser.parse_args(_with_text_attached(arguments[1:])))
    path, text, output, syntax = (options.pop(name) for name in ("file", "text", "output", "syntax"))
    if path is not None and text is not None:
        parser.error("give a FILE or -e TEXT, not both")
    if path is None and text is None and sys.stdin and sys.stdin.isatty():
        parser.error("give a FILE, -e TEXT, or - for standard input")
    is_scheme = syntax == "scheme" or (syntax is None and (path or "").lower().endswith(_SCHEME_SUFFIXES))
    if is_scheme and command not in SCHEME_HANDLERS:
        parser.error(f"{command} does not apply to Scheme; use twolevel onepass, and run its output in a Scheme system")
    each = options.pop("each", False)
    if each and is_scheme:
        parser.error("--each does not apply to Scheme; leave it out")
    name = "<stdin>" if path in (None, "-") else path
    if text is not None:
        name = "<text>"
    layout: dict[str, object] = {key: options.pop(key) for key in ("width", "unicode") if key in options}
    source = ""
    try:
        source = read_input(path) if text is None else as_text(text)
        with opened_output(output) as stream:
            job = Job(name, options, layout, stream, None if path == "-" else path, source)
            if is_scheme:
                SCHEME_HANDLERS[command](job, source)
            elif each:
                for term in parse_each(source, warn=job.warn):
                    HANDLERS[command](replace(job, options=dict(options), layout={"width": ONE_LINE, **layout}), term)
            else:
                HANDLERS[command](job, parse(source, warn=job.warn))
    except OptionError as error:
        parser.error(error.message)
    except TwoLevelError as error:
        message = report(error, name, source)
    except MemoryError:
        message = f"{name}: out of memory"
    else:
        return 0
    try:
        _flush()  # what the program printed comes before its error
    finally:
        complain(message)
    return 1
