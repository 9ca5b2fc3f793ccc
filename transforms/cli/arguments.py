"""The command line's grammar. An option that is not given is absent, so the library's default holds."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from transforms.onepass.options import CHOICES
from twolevel import __version__


def _at_least(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not text.isascii() or not text.isdigit() or len(text) > 18 or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number, {least} or more, not {text!r}")
        return int(text)

    return number


def _flag(help: str) -> dict[str, Any]:
    return {"action": "store_true", "help": help}


def _choice(choices: str, help: str) -> dict[str, Any]:
    return {"choices": choices.split(), "help": help}


_SHAPE_HELP = {
    "strategy": "the evaluation order of the source (default: value)",
    "convention": "how a function takes its continuation (default: curried)",
    "continuation": "where the continuation goes (default: last)",
    "order": "the order of operands (default: left)",
    "context": r"dynamic gives \k. ... (default: empty; dynamic for plotkin, ml and monadic)",
}
_OPTIONS: dict[str, dict[str, Any]] = {  # a name, or name:variant
    **{name: {"choices": get_args(CHOICES[name]), "help": help} for name, help in _SHAPE_HELP.items()},
    "strategy:monadic": _choice(
        "value name reynolds reynolds-variant strictness totality", "the encoding (default: value)"
    ),
    "keep-eta": _flag(r"keep \a. k a, as figures 2 and 7 do"),
    "iterate": _flag("transform again until no control operator is left, and every call is a tail call"),
    "selective": _flag("give a continuation only to what may capture, escape or perform"),
    "selective:explain": _flag("say instead why each function is in CPS, under onepass --selective"),
    "primitive": {
        "action": "append",
        "metavar": "NAME",
        "help": "Scheme: a host procedure to call directly; may be repeated",
    },
    "free": _choice(
        "host cps error", "Scheme: what every free name is (default: the host's in a whole program, if it has it)"
    ),
    "include": {"action": "append", "metavar": "DIR", "help": "Scheme: also look for libraries there; may be repeated"},
    "reduce": _flag("remove the administrative redexes in a second pass"),
    "bootstrap": _flag("use the transformer as transformed by itself"),
    "naive": _flag("the paper's unoptimized transformation"),
    "types": _flag("show the source's type, its translation, and the type that the output was checked at"),
    "unrestricted": _flag("generalize every let, which is unsound by value"),
    "instantiation": _choice("trivial serious", "serious makes each use of a polymorphic variable a computation"),
    "polymorphism": _choice("standard ml", "ml evaluates under a type abstraction (default: standard)"),
    "polymorphism:run": _choice("standard ml ml-prime", "ml evaluates under a type abstraction; ml-prime is ML-CBN'"),
    "answer": _choice("int bool ans", "F-omega: the type that ans stands for"),
    "erase": _flag("F-omega: erase the types first"),
    "lazy-data": _flag("pairs and injections hold computations"),
    "analyze": _flag("mark the parameters that can be shown to be strict"),
    "no-normalize": {"action": "store_false", "dest": "normalize", "help": "keep the administrative lets"},
    "compact": _flag("also move contexts into redexes (let.ctxt)"),
    "emit": _choice("cps monadic anf", "what to give (default: cps)"),
    "emit:direct": _choice("direct monadic", "monadic stops at the meta-language, and takes any encoding"),
    "halt": {"metavar": "NAME", "help": "a free name that stands for the last continuation"},
    "check": _flag("only check that the term is in CPS"),
    "composable": _flag("with --check: admit the calls that shift and reset leave"),
    "max-steps": {
        "type": _at_least(0),
        "metavar": "N",
        "help": "stop after N steps (run: none; steps: 10,000; stats: 1,000,000)",
    },
    "max-steps:python": {
        "type": _at_least(0),
        "metavar": "N",
        "help": "the script stops after N calls and turns of loops",
    },
    "max-depth": {"type": _at_least(1), "metavar": "N", "help": "in the script, a call fails if N are under way"},
    "pattern": _choice("direct cps", "the evaluation pattern for a term of the meta-language"),
    "json": _flag("give JSON"),
    "format": _choice("text html latex", "(default: text)"),
    "format:ir": _choice("text json dot", "(default: text)"),
    "simplify": {"action": argparse.BooleanOptionalAction, "help": "apply the shrinking reductions"},
    "specialize": {"action": argparse.BooleanOptionalAction, "help": "specialize the term first"},
    "specialize:python": {"action": argparse.BooleanOptionalAction, "help": "specialize the term first (default: yes)"},
    "specialize:explain": _flag("say instead which handlers, resets and escapes the specializer leaves, and why"),
    "facts": _flag("with --format json: add live variables, dominators, loop headers, known callees and types"),
    "control": _choice("keep none", "none leaves no control transfer (default: keep)"),
    "width": {"type": _at_least(1), "metavar": "N", "help": "lay out to N columns (default: 100; steps: a line each)"},
    "unicode": _flag("print with Greek letters and arrows"),
}


class Command(NamedTuple):
    summary: str
    options: str
    examples: list[str]


_SHAPE = "strategy convention continuation order"
_PRINT = "width unicode"
_RUN = "strategy order max-steps polymorphism:run answer erase"
COMMANDS = {
    "onepass": Command(
        "transform into CPS, with no administrative redex",
        f"{_SHAPE} context keep-eta iterate selective primitive free include {_PRINT}",
        [
            r"-e '\f. f (g x)'",
            "--strategy name --context dynamic -e 'f x'",
            "--syntax scheme -e '(lambda (x) (f (g x)))'",
        ],
    ),
    "plotkin": Command(
        "Plotkin's transformation", f"{_SHAPE} context reduce iterate {_PRINT}", ["-e 'f x'", "--reduce -e 'f x'"]
    ),
    "metacircular": Command(
        "the transformer written with shift and reset", f"context bootstrap {_PRINT}", ["-e 'f (g x)'"]
    ),
    "ml": Command(
        "type-preserving CPS for Damas-Milner",
        f"strategy context naive unrestricted instantiation types {_PRINT}",
        ["--types -e 'let id x = x in (id 1, id true)'"],
    ),
    "fomega": Command(
        "type-preserving CPS for F-omega",
        f"strategy polymorphism naive answer types {_PRINT}",
        [r"--types -e '/\a. \x:a. x'"],
    ),
    "monadic": Command(
        "CPS by way of the monadic meta-language",
        f"strategy:monadic convention continuation order context lazy-data analyze no-normalize compact emit {_PRINT}",
        ["--emit anf -e 'f (g x) (h y)'", r"--strategy reynolds --emit monadic -e '\x. x'"],
    ),
    "direct": Command(
        "from CPS back to direct style",
        f"strategy:monadic convention continuation order context halt emit:direct check composable include {_PRINT}",
        [
            r"-e '\x. \k. g x (\a. f a k)'",
            r"--halt halt -e 'f 1 (\a. g a halt)'",
            r"--check --context dynamic -e '\k. f x k'",
        ],
    ),
    "run": Command("evaluate, and print the value", _RUN, ["-e '1 + reset (10 + shift c in c (c 100))'"]),
    "steps": Command("print each reduction step", f"{_RUN} pattern {_PRINT}", [r"-e '(\x. x + x) (1 + 2)'"]),
    "type": Command("print the type", f"strategy unrestricted answer {_PRINT}", [r"-e '\f. \x. f (f x)'"]),
    "stats": Command(
        "compare sizes, redexes and steps",
        f"{_SHAPE} context polymorphism answer max-steps json",
        [r"-e '(\x. x) (\y. y)'"],
    ),
    "specialize": Command(
        "do at compile time whatever is known then",
        _PRINT,
        [r"-e '\x. let rec power n = if n = 0 then 1 else x * power (n - 1) in power 3'"],
    ),
    "ir": Command(
        "give the IR for a back end",
        "strategy order specialize simplify control format:ir facts",
        [r"--simplify -e 'let rec f n = if n < 1 then 0 else f (n - 1) in f 9'", "--format json -e 'f x'"],
    ),
    "python": Command(
        "compile to a Python script",
        "strategy order specialize:python max-steps:python max-depth",
        [r"-e 'let f x = x * 2 in f 21'"],
    ),
    "explain": Command(
        "show the two levels",
        f"{_SHAPE} format selective:explain specialize:explain primitive free include {_PRINT}",
        [r"-e '\f. f (g x)'", "--format latex -e 'f x'"],
    ),
}


def parser_for(command: str) -> argparse.ArgumentParser:
    summary, options, examples = COMMANDS[command]
    parser = argparse.ArgumentParser(
        prog=f"twolevel {command}",
        usage="%(prog)s [options] [FILE | - | -e TEXT]",
        description=summary,
        epilog="examples:\n" + "\n".join(f"  twolevel {command} {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument(
        "file", nargs="?", default=None, metavar="FILE", help="the program; - or nothing for standard input"
    )
    parser.add_argument("-e", dest="text", default=None, metavar="TEXT", help="the program itself")
    parser.add_argument(
        "-o", "--output", default=None, metavar="FILE", help="write the result there, whole or not at all"
    )
    parser.add_argument(
        "--syntax",
        default=None,
        choices=["notation", "scheme"],
        help="default: scheme for .scm, .ss, .sps, .sld, .sls and .sch",
    )
    parser.add_argument("--each", action="store_true", help="take a term from each line, and give a result for each")
    for option in options.split():
        short = ["-I"] if option == "include" else []
        parser.add_argument(*short, "--" + option.partition(":")[0], **_OPTIONS[option])
    parser.add_argument("--version", action="version", version=f"twolevel {__version__}")
    return parser


def top_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:14}{command.summary}" for name, command in COMMANDS.items())
    examples = "\n".join(f"  twolevel {name} {COMMANDS[name].examples[0]}" for name in ("onepass", "run", "explain"))
    parser = argparse.ArgumentParser(
        prog="twolevel",
        usage="%(prog)s COMMAND [options] [FILE | - | -e TEXT]",
        description=f"Continuation-passing style, and back.\n\ncommands:\n{listing}",
        epilog=f"examples:\n{examples}\n  twolevel onepass --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="one of the above")
    parser.add_argument("--version", action="version", version=f"twolevel {__version__}")
    return parser
