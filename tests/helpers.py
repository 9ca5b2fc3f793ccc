import tomllib
from pathlib import Path

from hypothesis import reject

from twolevel import App, Lam, LimitError, Var, alpha_equal, evaluate, parse, show

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
IDENTITY = Lam("v", Var("v"))
DEEP = 20_000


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
