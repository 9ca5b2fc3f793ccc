"""What control costs in a dynamic language, whose functions live in a table and whose operations may fail."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.measuring import Results, progress, ratio, require, rounds, warm_up
from transforms import Compiler

COMPILER = Compiler()
for _name in "add", "sub", "lt", "truediv", "getitem":
    COMPILER.primitive(_name, getattr(operator, _name), arity=2)
COMPILER.primitive("setitem", operator.setitem, arity=3)
COMPILER.primitive("table", dict, arity=0)

FUNCTIONS = r"""let g = table () in
setitem (g, "fib", \n. if lt (n, 2) then n
  else add (getitem (g, "fib") (sub (n, 1)), getitem (g, "fib") (sub (n, 2))));
setitem (g, "next", \x. add (x, 1));
setitem (g, "share", \x. truediv (1, x));
setitem (g, "sum", \n. let i = 0; s = 0 in let rec go () = if lt (i, n)
  then (s := add (s, getitem (g, "next") i); i := add (i, 1); go ()) else s in go ());
"""
PROTECT = r"""setitem (g, "protect", \(f, x). case f x of #error message -> 0 | #throw value -> value | v -> v);
setitem (g, "down", \n. if lt (n, 1) then #throw 7 else add (1, getitem (g, "down") (sub (n, 1))));
"""
TRY = r"""setitem (g, "protect", \(f, x). %try f x %catch e -> 0);
"""
GENERATORS = r"""setitem (g, "yield", \x. #yield x);
setitem (g, "start", \f. case f 0 of #yield x k -> inr (x, k) | v -> inl v);
"""
COUNT = """let rec go (i, s) = if lt (i, {})
  then go (add (i, 1), add (s, getitem (g, "protect") (getitem (g, "{}"), {}))) else s in go (0, 0)"""
NUMBERS = r"""setitem (g, "numbers", \u. let rec go i = if lt (i, {})
  then (getitem (g, "yield") (add (getitem (g, "fib") 5, i)); go (add (i, 1))) else 0 in go 0);
let rec total (step, s) = case step of inl v -> s | inr p -> total (snd p (()), add (s, fst p)) in
total (getitem (g, "start") (getitem (g, "numbers")), 0)"""
DEEP = r"let rec deep n = if n = 0 then (#ready (); {}) else add (0, deep (n - 1)) in deep {}"


class Thrown(Exception):
    pass


def fib(n: int) -> Any:
    return n if n < 2 else g["fib"](n - 1) + g["fib"](n - 2)


def protect(f: Callable[[Any], Any], x: Any) -> Any:
    try:
        return f(x)
    except Thrown as thrown:
        return thrown.args[0]
    except Exception:
        return 0


def down(n: int) -> Any:
    if n < 1:
        raise Thrown(7)
    return 1 + g["down"](n - 1)


def total(n: int) -> Any:
    s = i = 0
    while i < n:
        s = s + g["next"](i)
        i = i + 1
    return s


def count(n: int, name: str, argument: int | None = None) -> Any:
    s = i = 0
    while i < n:
        s = s + g["protect"](g[name], i if argument is None else argument)
        i = i + 1
    return s


def numbers(n: int) -> Iterator[int]:
    i = 0
    while i < n:
        yield g["fib"](5) + i
        i = i + 1


g: dict[str, Any] = {"fib": fib, "protect": protect, "down": down, "next": lambda x: x + 1, "share": lambda x: 1 / x}


def _jobs(quick: bool) -> dict[str, tuple[str, str, Callable[[], object]]]:
    """What each defines, what it then does, and the same in plain Python."""
    n, turns = (5, 50) if quick else (23, 50_000)
    fibonacci, summing = f'getitem (g, "fib") {n}', f'getitem (g, "sum") {2 * turns}'
    failing = COUNT.format(turns // 5, "share", 0), partial(count, turns // 5, "share", 0)
    throwing = COUNT.format(turns // 10, "down", 10), partial(count, turns // 10, "down", 10)
    return {
        "fib": ("", fibonacci, partial(fib, n)),
        "fib under a try": (PROTECT, f'getitem (g, "protect") (getitem (g, "fib"), {n})', partial(protect, fib, n)),
        "fib beside a generator": (GENERATORS, fibonacci, partial(fib, n)),
        "assigned locals": ("", summing, partial(total, 2 * turns)),
        "assigned locals beside a try and a generator": (PROTECT + GENERATORS, summing, partial(total, 2 * turns)),
        "a try in a loop": (PROTECT, COUNT.format(turns, "next", "i"), partial(count, turns, "next")),
        "a failing primitive": (PROTECT, *failing),
        "the same, under `Try`": (TRY, *failing),
        "a throw through ten calls": (PROTECT, *throwing),
        "a generator that computes": (GENERATORS, NUMBERS.format(turns // 10), lambda: sum(numbers(turns // 10))),
    }


def _resumed(steps: list[Any]) -> Any:
    """Go on with the last one, as far as the pause that follows its job. That is kept, or freeing it would be timed."""
    steps.insert(0, steps.pop().resume())
    return steps[0].argument


def measure(results: Results) -> None:
    number, depth = (1, 200) if results.quick else (9, 100_000)
    found = {}
    for name, (definitions, job, plain) in _jobs(results.quick).items():
        progress(f"running {name}")
        start = COMPILER.to_resumable(COMPILER.parse(FUNCTIONS + definitions + DEEP.format(f"#done ({job})", depth)))
        contestants: dict[str, Callable[[], object]] = {
            "plain": plain,
            "ours": COMPILER.to_callable(COMPILER.parse(FUNCTIONS + definitions + job)),
            "deep": partial(_resumed, [start() for _ in range(number + 1)]),
        }
        require(len({action() for action in contestants.values()}) == 1, name)
        warm_up(plain)
        times = rounds(contestants, number)
        found[name] = ratio(times, "ours", "plain"), ratio(times, "deep", "plain")
    header = ["time, over plain Python", "`to_callable`", f"after a pause, {depth:,} calls deep"]
    results.table("control", header, [[name, f"{ours:.1f}", f"{deep:.1f}"] for name, (ours, deep) in found.items()])
    generator = max(found.pop("a generator that computes"))
    results.target("a generator that computes, over plain Python", "at most 6", f"{generator:.1f}", generator <= 6)
    worst = max(found, key=lambda name: max(found[name]))
    measured = f"{max(found[worst]):.1f} at worst ({worst})"
    results.target("the other jobs with control, over plain Python", "at most 3", measured, max(found[worst]) <= 3)
    bystanders = [(name, base) for base in ("fib", "assigned locals") for name in found if name.startswith(base + " ")]
    cost = max(found[name][0] / found[base][0] for name, base in bystanders)
    results.target("code that does not use the control beside it", "at most 1.2", f"{cost:.2f}", cost <= 1.2)
