"""The terms and programs that are measured."""

from collections.abc import Callable
from pathlib import Path
from random import Random

from twolevel import App, Lam, Term, Var, parse

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
Scope = tuple[str, ...]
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


def ordinary_program(random: Random, depth: int, control: bool, numbers: Scope = (), functions: Scope = ()) -> str:
    """A closed program on integers, with few names, so that binders often hide each other."""
    if depth <= 0:
        return random.choice(numbers) if numbers and random.random() < 0.6 else str(random.randrange(10))
    x, y = random.sample(["a", "f", "k", "k0", "k1", "m", "v", "v0", "v1", "x"], 2)

    def part(number: str = "", function: str = "") -> str:
        names = [tuple(n for n in scope if n not in (number, function)) for scope in (numbers, functions)]
        scopes = [(*scope, new) if new else scope for scope, new in zip(names, (number, function), strict=True)]
        return f"({ordinary_program(random, depth - random.randint(1, 2), control, *scopes)})"

    forms: list[Callable[[], str]] = [
        lambda: f"{part()} {random.choice('+-')} {part()}",
        lambda: f"if {part()} < {part()} then {part()} else {part()}",
        lambda: f"let {x} = {part()} in {part(x)}",
        lambda: f"let {x} = \\{y}. {part(y)} in {part(function=x)}",
        *[lambda: f"(\\{x}. {part(x)}) {part()}"] * 2,
        *[lambda: f"{random.choice(functions)} {part()}"] * (2 if functions else 0),
    ]
    if control:
        forms += [lambda: f"reset {part()}", lambda: f"{random.choice(['shift', 'escape'])} {x} in {part(function=x)}"]
        forms += forms[-1:]
    return random.choice(forms)()


def ordinary_programs(number: int, control: bool) -> list[Term]:
    random = Random(2007)
    return [parse(ordinary_program(random, 6, control)) for _ in range(number)]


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
