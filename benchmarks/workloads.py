"""The terms and programs that are measured."""

from pathlib import Path
from random import Random

from twolevel import App, Lam, Term, Var, parse

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
IDENTITY = Lam("v", Var("v"))


def example(name: str) -> Term:
    return parse((EXAMPLES / f"{name}.lam").read_text(encoding="utf-8"))


def random_term(random: Random, weight: int, depth: int = 0) -> Term:
    """A closed pure term with `weight` leaves and binders."""
    if weight <= 1 and depth:
        return Var(f"x{random.randrange(depth)}")
    if not depth or random.random() < 0.4:
        return Lam(f"x{depth}", random_term(random, weight - 1, depth + 1))
    left = random.randint(1, weight - 1)
    return App(random_term(random, left, depth), random_term(random, weight - left, depth))


def random_terms(number: int, weight: int) -> list[Term]:
    random = Random(1992)
    return [random_term(random, weight) for _ in range(number)]


def deep(nodes: int) -> Term:
    """f (f (... x))"""
    term: Term = Var("x")
    for _ in range(nodes // 2):
        term = App(Var("f"), term)
    return term


def bushy(nodes: int) -> Term:
    """A balanced tree of g M N."""
    calls = (nodes - 1) // 4  # each adds four nodes
    if calls == 0:
        return Var("x")
    left = (calls - 1) // 2
    return App(App(Var("g"), bushy(4 * left + 1)), bushy(4 * (calls - 1 - left) + 1))


def scheme_program(lines: int) -> str:
    """Copies of the test programs, each in a procedure of its own."""
    texts = [path.read_text(encoding="utf-8") for path in sorted((ROOT / "tests" / "programs").glob("*.scm"))]
    bodies = [text for text in texts if "(import" not in text and "(define-syntax" not in text]
    copies = -(-lines // bodies[0].count("\n"))
    return "".join(f"(define (copy{n})\n{bodies[0]})\n(copy{n})\n" for n in range(copies))
