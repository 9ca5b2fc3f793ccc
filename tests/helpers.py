import os
import tomllib
import tracemalloc
from pathlib import Path

from hypothesis import reject

from transforms import Compiler
from twolevel import (
    App,
    EvaluationError,
    Lam,
    LimitError,
    Primitive,
    Var,
    alpha_equal,
    evaluate,
    parse,
    show,
    show_value,
    steps,
)

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
IDENTITY = Lam("v", Var("v"))
DEEP = 12_000
HANDWRITTEN = int(os.environ.get("HANDWRITTEN", "120"))


def cases(name, table="case"):
    return tomllib.loads((ROOT / "tests" / "cases" / f"{name}.toml").read_text(encoding="utf-8"))[table]


def observe(term, **options):
    """A program's value, and what it prints."""
    printed = []
    return evaluate(term, output=printed.append, **options), printed


def observe_source(term, strategy="value", order="left", **_):
    """The same, for a random program. One that takes long is set aside."""
    try:
        return observe(term, strategy=strategy, order=order, max_steps=3000)
    except LimitError:
        reject()


def outcome(action):
    """What `action(output)` prints, and then its value or its error."""
    printed = []
    try:
        return show_value(action(printed.append)), printed
    except EvaluationError as error:
        return str(error), printed


def on_machine(term, **options):
    return outcome(lambda output: evaluate(term, output=output, **options))


def expected_outcome(term, strategy="value", order="left", **_):
    try:
        return on_machine(term, strategy=strategy, order=order, max_steps=3000)
    except LimitError:
        reject()


def on_stepper(term, **options):
    def reduce(output):
        return evaluate([term, *steps(term, output=output, max_steps=None, **options)][-1])

    return outcome(reduce)


def in_python(term, compiler=None, **options):
    """The script's last line is its value; a failing one exits with its message."""
    printed = []
    source = (compiler or Compiler()).to_source(term, source_name="", **options)
    try:
        exec(source, {"__name__": "__main__", "print": printed.append})
    except SystemExit as stop:
        return stop.code.lstrip(": "), printed
    return printed.pop(), printed


def peak_memory(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def observe_dynamic(term):
    return observe(App(term, IDENTITY))


def assert_alpha_equal(term, expected):
    expected = parse(expected) if isinstance(expected, str) else expected
    assert alpha_equal(term, expected), f"\n   found {show(term)}\nexpected {show(expected)}"


def deep_text(shape, n=DEEP):
    """Closed programs, n deep."""
    return {
        "calls": lambda: "let f = \\x. x + 1 in " + "f (" * n + "0" + ")" * n,
        "spine": lambda: "let rec f x = f in fst (1, f" + " 0" * n + ")",
        "lets": lambda: "let f = \\x. x + 1 in let x = 0 in " + "let x = f x in " * n + "x",
        "sums": lambda: "0" + " + 1" * n,
        "right sums": lambda: "1 + (" * n + "0" + ")" * n,
        "binders": lambda: "fst (1, " + "\\x. " * n + "x)",
        "conditionals": lambda: "1 + (if false then 0 else " * n + "0" + ")" * n,
        "conjunctions": lambda: "true && " * n + "(\\x. x) true",
        "lists": lambda: "hd (" + "1 :: " * n + "nil)",
    }[shape]()


SHAPES = ["calls", "spine", "lets", "sums", "right sums", "binders", "conditionals", "conjunctions", "lists"]
LOOP = "let rec up i = if i = 0 then 0 else (#tick i; up (i - 1)) in case (case up {} of #other x -> x | v -> v) of #tick x k -> k x | v -> v"


CALL = Primitive("call", 2, lambda f, x: f(x))
CALLBACKS = [
    (r"let r = escape e in 1 + call (\x. e 5, 0) in 1000 + r", 1005),
    (r"1 + call (\x. 10 + (escape e in 100 + call (\y. call (e, 5), 0)), 0)", 16),
    (r"1 + (case 10 + call (\x. #fail 5, 0) of #fail e -> e | v -> v)", 6),
    (r"case call (\x. 1 / x, 0) of #error m -> 7 | v -> v", 7),
    (r"1 + call (\x. reset (10 + shift k in k (k x)), 0)", 21),
    (r"1 + call (\x. shift k in k 1, 0)", None),
    (r"case call (\x. #ask x, 0) of #ask x k -> k 1 | v -> v", None),
    (r"call (\x. escape e in e, 0) 1", None),
]
