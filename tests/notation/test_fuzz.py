"""Mutated examples give a result or a positioned error. `EXAMPLES=100000` makes this a real fuzzing run."""

import re
from functools import partial

from generators import randoms
from helpers import EXAMPLES, ROOT, cases
from hypothesis import given

from transforms import direct, fomega, ir, metacircular, ml, monadic, onepass, plotkin
from transforms.direct.scheme import direct_program
from transforms.explain import explain
from transforms.python import to_source
from twolevel import LimitError, TwoLevelError, evaluate, parse, scheme, show, show_value, size, steps
from twolevel.scheme.reader import read

NOTATION = [
    *[path.read_text(encoding="utf-8") for path in sorted(EXAMPLES.rglob("*.lam"))],
    *[case["input"] for case in cases("shapes") + cases("control") + cases("types", "ml") + cases("types", "fomega")],
    *[case["output"] for case in cases("shapes")],
    *[case["input"] for case in cases("effects")[:-1] + cases("textbook") + cases("answer-types")],
    r"(\x y -> x == y) (fun é => shift k. −1 != 2) (escape c -> ?hd nil)",
    r"let x <= [{\y. y + 1}] in let z <= f ([x]) in if z then [{x 1}] else print (fst z)",
]
SCHEME = [
    *[
        form
        for path in sorted((ROOT / "tests" / "programs").glob("*.scm"))
        for form in path.read_text(encoding="utf-8").split("\n\n")
    ],
    *[case["program"] for case in cases("scheme") + cases("scheme", "library")] * 3,
    *[case["input"] for case in cases("textbook", "scheme")] * 8,
]
ODD = [
    *"()[]{}\\\"'`,.;:|#@!-_λ§\0\n",
    "...",
    "#\\",
    "#;",
    "#|",
    "#0=",
    "#0#",
    "#(",
    "()",
    "9" * 30,
    "`a b`",
    "shift0",
    " . ",
    *["“", "𝜆", "e\u0301", ";;", " or ", "(*", " := ", " fn ", " match ", " with "],
]


def mutated(random, texts):
    def tokens():
        return re.findall(r"\s+|[\w?!*<>=/-]+|.", random.choice(texts))

    result = tokens()
    for _ in range(random.randint(1, 3)):
        start, other = random.randrange(len(result) + 1), tokens()
        borrowed = other[random.randrange(len(other)) :][: random.choice([1, 1, 1, 3, 8])]
        result[start : start + random.choice([0, 1, 1, 2, 5])] = random.choice(
            [[], [random.choice(ODD)], borrowed, borrowed]
        )
    return "".join(result)


def attempt(action, *arguments):
    try:
        return action(*arguments)
    except LimitError:
        return None
    except TwoLevelError as error:
        assert error.position, error
        return None


def finished(term, limit=2000):
    """What a program prints and gives, unless it fails or goes on."""
    printed = []
    try:
        return show_value(evaluate(term, max_steps=limit, output=printed.append)), printed
    except TwoLevelError:
        return None


def reductions(step, term):
    for reduct in step(term, max_steps=10, output=len):
        if size(reduct) > 2000:
            return


USES = [
    *[module.cps for module in (onepass, plotkin, metacircular, ml, fomega, monadic)],
    *[direct.direct_style, direct.eliminate, to_source, explain, monadic.infer, fomega.cps_forms],
    lambda term: direct.direct_style(term, strategy="name", context="dynamic"),
    lambda term: direct.direct_style(term, convention="uncurried", continuation="first"),
    lambda term: monadic.cps(term, strategy="totality", lazy_data=True, emit="anf"),
    lambda term: onepass.cps(term, selective=True, iterate=True),
    lambda term: ir.verify(ir.from_json(ir.to_json(ir.to_ir(term, simplify=True)))),
    lambda term: evaluate(term, max_steps=200, output=len),
    lambda term: reductions(steps, term),
    lambda term: reductions(monadic.steps, term),
]


@given(randoms)
def test_the_notation(random):
    for _ in range(5):
        if (term := attempt(partial(parse, warn=str), mutated(random, NOTATION))) is not None:
            assert parse(show(term)) == term
            for use in random.sample(USES, 4):
                attempt(use, term)
            if (expected := finished(term)) and (back := attempt(direct.direct_style, term)):
                assert finished(back, 20_000) == expected


@given(randoms)
def test_scheme(random):
    for _ in range(5):
        if (program := attempt(scheme.parse, text := mutated(random, SCHEME))) is not None:
            assert isinstance(read(scheme.show(onepass.cps(program))), list)
        if (program := attempt(direct_program, text)) is not None:
            assert isinstance(read(scheme.show(program)), list)
