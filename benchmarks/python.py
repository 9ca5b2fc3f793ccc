"""Compiled Python, against what one would otherwise write."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from benchmarks import handwritten as hand
from benchmarks.chez import PROGRAMS
from benchmarks.measuring import Results, progress, ratio, require, rounds
from transforms.python import to_callable
from twolevel import parse

Action = Callable[[], Any]
FIB, TAK, CTAK = (PROGRAMS[name].notation for name in ("fib", "tak", "ctak"))
ACKERMANN = (
    "let rec ack (m, n) = if m = 0 then n + 1 else if n = 0 then ack (m - 1, 1) else ack (m - 1, ack (m, n - 1)) in ack"
)
CURRIED = "let rec loop i total = if i = 0 then total else loop (i - 1) (total + i) in loop"
ASSIGNING = r"""\n. let i = n; total = 0 in
    let rec loop u = if i = 0 then total else (total := total + i; i := i - 1; loop u) in loop 0"""
SUM = "let rec sum n = if n = 0 then 0 else n + sum (n - 1) in sum"
CLOSURES = r"""let rec map f l = if null l then nil else f (hd l) :: map f (tl l)
    and fold f a l = if null l then a else fold f (f a (hd l)) (tl l)
    and upto n = if n = 0 then nil else n :: upto (n - 1)
    and repeat n = if n = 0 then 0 else fold (\a x. a + x) 0 (map (\x. x * n) (upto 50)) + repeat (n - 1) in repeat"""
GENERATOR = r"""\n. let rec up i = if i > n then () else (#yield i; up (i + 1)) in
    let total = 0 in case up 1 of #yield x k -> (total := total + x; k x) | v -> total"""
SEARCH = r"""\n. let rec each k i = if i > n then 0 else k i + each k (i + 1) in
    case (let a = #choose 1 in let b = #choose a in let c = #choose b in if a * a + b * b = c * c then 1 else 0)
    of #choose low k -> each k low | v -> v"""


def _program(text: str, *arguments: int) -> Action:
    return partial(to_callable(parse(text)), *arguments)


def _rows(quick: bool) -> list[tuple[str, Action, str, Action, float | None]]:
    """What is measured and ours, what it is compared with and that, and the target."""
    n, turns, deep = (8, 100, 1000) if quick else (24, 300_000, 300_000)
    tak, ack = ((6, 4, 2), (2, 2)) if quick else ((18, 12, 6), (3, 6))
    fib, plain, trampoline = partial(hand.fib, n), "plain Python", "a hand-written trampoline"
    loop, ctak = partial(hand.counting, turns), partial(hand.trampoline, hand.ctak_cps, *tak)
    return [
        ("fib", _program(f"{FIB} {n}"), plain, fib, 1.5),
        ("fib, given its argument by Python", _program(FIB, n), plain, fib, 1.5),
        ("fib, from under a shift", _program(f"reset (shift k in k ({FIB} {n}))"), plain, fib, 1.5),
        ("tak", _program(TAK, *tak), plain, partial(hand.tak, *tak), 1.5),
        ("Ackermann", _program(ACKERMANN, *ack), plain, partial(hand.ackermann, *ack), 2),
        ("a curried counting loop", _program(f"{CURRIED} {turns} 0"), "a `while` loop", loop, 1.5),
        ("a loop with `:=`", _program(ASSIGNING, turns), "a `while` loop", loop, 1.5),
        ("map and fold with closures", _program(CLOSURES, 150), "comprehensions", partial(hand.mapping, 150), None),
        (
            f"recursion {deep:,} deep",
            _program(SUM, deep),
            trampoline,
            partial(hand.trampoline, hand.sum_cps, deep),
            1.2,
        ),
        ("ctak", _program(CTAK, *tak), trampoline, ctak, 0.8),
    ]


def _with_effectful(limit: int) -> int:
    from effectful.ops.semantics import handler
    from effectful.ops.syntax import defop

    produce, total = defop(int), [0]

    def consume(*items: int) -> int:
        total[0] += items[0]
        return 0

    with handler({produce: consume}):
        for i in range(1, limit + 1):
            produce(i)
    return total[0]


def _with_aleff(items: int, bound: int) -> tuple[Action, Action]:
    from aleff import create_handler, effect

    produce, choose = effect("produce"), effect("choose")

    def generate() -> int:
        handler, total = create_handler(produce), [0]
        handler.on(produce)(lambda k, item: total.__setitem__(0, total[0] + item) or k(None))
        handler(lambda: [produce(i) for i in range(1, items + 1)])
        return total[0]

    def triple() -> int:
        a = choose(1)
        b = choose(a)
        c = choose(b)
        return int(a * a + b * b == c * c)

    def search() -> Any:
        handler = create_handler(choose)
        handler.on(choose)(lambda k, low: sum([k(i) for i in range(low, bound + 1)]))
        return handler(triple)

    return generate, search


def _repeat(action: Action, times: int) -> None:
    for _ in range(times):
        action()


def measure(results: Results) -> None:
    rows, number = [], 1 if results.quick else 9
    for name, ours, rival, theirs, target in _rows(results.quick):
        progress(f"running {name}")
        require(ours() == theirs(), name)
        found = ratio(rounds({"ours": ours, "theirs": theirs}, number), "ours", "theirs")
        rows.append([name, rival, f"{found:.2f}"])
        if target:
            results.target(
                f"compiled Python, over {rival}: {name}", f"at most {target}", f"{found:.2f}", found <= target
            )
    results.table("python", ["", "over", "time"], rows)
    items, bound = (100, 5) if results.quick else (200, 20)
    contests: dict[str, dict[str, Action]] = {
        "a generator": {"ours": _program(GENERATOR, items), "generators": partial(hand.generating, items)},
        "a backtracking search": {"ours": _program(SEARCH, bound), "generators": partial(hand.searching, bound)},
    }
    if find_spec("effectful"):
        contests["a generator"]["effectful"] = partial(_with_effectful, items)
    if find_spec("aleff"):
        for contestants, action in zip(contests.values(), _with_aleff(items, bound), strict=True):
            contestants["aleff"] = action
    rows = []
    for name, contestants in contests.items():
        require(len({action() for action in contestants.values()}) == 1, name)
        repeats = 50 if name == "a generator" else 2  # once would take too little time to measure
        times = rounds(
            {each: partial(_repeat, action, repeats) for each, action in contestants.items()}, min(number, 3)
        )
        rows.append(
            [
                name,
                *[
                    f"{ratio(times, each, 'generators'):.1f}" if each in times else "not run"
                    for each in ("ours", "effectful", "aleff")
                ],
            ]
        )
    results.table("handlers", ["time, over Python's own generators", "twolevel python", "effectful", "aleff"], rows)
