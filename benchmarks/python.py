"""Compiled Python, against what one would otherwise write."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks import handwritten as hand
from benchmarks.chez import PROGRAMS
from benchmarks.measuring import Results, progress, ratio, require, rounds, warm_up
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


def compiled(text: str, *arguments: int) -> Action:
    return partial(to_callable(parse(text)), *arguments)


def _rows(quick: bool) -> list[tuple[str, Action, str, Action, float | None]]:
    """What is measured and ours, what it is compared with and that, and the target."""
    n, turns, deep = (8, 100, 1000) if quick else (24, 300_000, 300_000)
    tak, ack = ((6, 4, 2), (2, 2)) if quick else ((18, 12, 6), (3, 6))
    fib, plain, trampoline = partial(hand.fib, n), "plain Python", "a hand-written trampoline"
    loop, ctak = partial(hand.counting, turns), partial(hand.trampoline, hand.ctak_cps, *tak)
    return [
        ("fib", compiled(f"{FIB} {n}"), plain, fib, 1.5),
        ("fib, given its argument by Python", compiled(FIB, n), plain, fib, 1.5),
        ("fib, from under a shift", compiled(f"reset (shift k in k ({FIB} {n}))"), plain, fib, 1.5),
        ("tak", compiled(TAK, *tak), plain, partial(hand.tak, *tak), 1.5),
        ("Ackermann", compiled(ACKERMANN, *ack), plain, partial(hand.ackermann, *ack), 2),
        ("a curried counting loop", compiled(f"{CURRIED} {turns} 0"), "a `while` loop", loop, 1.5),
        ("a loop with `:=`", compiled(ASSIGNING, turns), "a `while` loop", loop, 1.5),
        ("map and fold with closures", compiled(CLOSURES, 150), "comprehensions", partial(hand.mapping, 150), None),
        (
            f"recursion {deep:,} deep",
            compiled(SUM, deep),
            trampoline,
            partial(hand.trampoline, hand.sum_cps, deep),
            1.2,
        ),
        ("ctak", compiled(CTAK, *tak), trampoline, ctak, 0.8),
    ]


def measure(results: Results) -> None:
    rows, number = [], 1 if results.quick else 9
    for name, ours, rival, theirs, target in _rows(results.quick):
        progress(f"running {name}")
        require(ours() == theirs(), name)
        warm_up(theirs)
        found = ratio(rounds({"ours": ours, "theirs": theirs}, number), "ours", "theirs")
        rows.append([name, rival, f"{found:.2f}"])
        if target:
            results.target(
                f"compiled Python, over {rival}: {name}", f"at most {target}", f"{found:.2f}", found <= target
            )
    results.table("python", ["", "over", "time"], rows)
