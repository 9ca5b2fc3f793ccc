"""What it costs to pause a program, to fork it and to pickle it."""

import pickle
from collections.abc import Callable, Generator
from functools import partial

from benchmarks.measuring import Results, progress, ratio, require, rounds
from transforms.python import Done, Paused, to_callable, to_resumable
from twolevel import parse

# It goes `frames` calls deep, and then adds up `count` answers.
ASKING = r"""\(frames, count).
let rec total n sum = if n = 0 then sum else total (n - 1) (sum + #ask n) in
let rec down n = if n = 0 then total count 0 else 1 + down (n - 1) in
down frames
"""
FIB = "let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in fib"


def _asking(count: int) -> Generator[int, int, None]:
    total = 0
    for n in range(count, -1, -1):
        total += yield n


def _send(count: int) -> None:
    generator = _asking(count)
    next(generator)
    for _ in range(count):
        generator.send(1)


def _answered(step: Done | Paused, count: int) -> Paused:
    for _ in range(count):
        step = step.resume(1)  # type: ignore[union-attr]  # a test in the loop would be timed too
    assert isinstance(step, Paused)
    return step


def _resumption(results: Results, start: Callable[..., Done | Paused], frames: int) -> None:
    count, turns = (10, 1) if results.quick else (50_000, 7)
    step = start(frames, count * turns + 1)

    def resume() -> None:
        nonlocal step
        step = _answered(step, count)

    found = ratio(rounds({"send": partial(_send, count), "resume": resume}, turns), "resume", "send")
    require(isinstance(step, Paused) and step.resume(1) == Done(frames + count * turns + 1), "resuming")
    what = f"a pause and a resumption under {frames:,} frames, over a generator's `send`"
    results.target(what, "at most 10", f"{found:.1f}", found <= 10)


def _copies(results: Results, start: Callable[..., Done | Paused], frames: int, answers: int) -> list[str]:
    def replay() -> Paused:
        return _answered(start(frames, answers + 1), answers)

    turns = 1 if results.quick else 5
    steps = [replay() for _ in range(turns)]  # a step remembers which of its frames need no copy
    step = replay()
    snapshot = pickle.dumps(step)
    for copy in (step.fork(), pickle.loads(snapshot)):
        require(copy.resume(1) == Done(frames + answers + 1), "a copy")
    contestants: dict[str, Callable[[], object]] = {
        "replay": replay,
        "first fork": lambda: steps.pop().fork(),
        "later fork": step.fork,
        "dumps": partial(pickle.dumps, step),
        "loads": partial(pickle.loads, snapshot),
    }
    times = rounds(contestants, turns)
    ratios = [f"{ratio(times, name, 'replay'):.3g}" for name in contestants if name != "replay"]
    return [f"{answers:,} answers, {frames:,} frames", *ratios, f"{len(snapshot):,}"]


def _without_pauses(results: Results) -> None:
    n = 5 if results.quick else 26
    plain, resumable = to_callable(parse(FIB)), to_resumable(parse(FIB))
    require(resumable(n) == Done(plain(n)), "fib")
    times = rounds({"plain": partial(plain, n), "resumable": partial(resumable, n)}, 1 if results.quick else 7)
    row = ["fib, which never pauses", f"{ratio(times, 'resumable', 'plain'):.2f}"]
    results.table("resumable", ["", "`to_resumable`, over `to_callable`"], [row])


def measure(results: Results) -> None:
    progress("pausing")
    start = to_resumable(parse(ASKING))
    many = 100 if results.quick else 100_000
    for frames in (0, many):
        _resumption(results, start, frames)
    rows = [_copies(results, start, *sizes) for sizes in ((0, 10), (0, many // 10), (many // 100, 10), (many, 10))]
    header = ["time, over a replay", "first fork", "later fork", "`dumps`", "`loads`", "bytes"]
    results.table("snapshots", header, rows)
    _without_pauses(results)
