"""What linking, limits and optional arguments cost a program that has them turned on."""

from functools import partial
from statistics import geometric_mean

from benchmarks.lox.comparing import SIZES, printed, program_of
from benchmarks.measuring import Results, progress, ratio, require, rounds
from transforms.python import to_callable, to_resumable
from twolevel import parse

NEVER = 10**15
OPTIONS: dict[str, dict[str, int]] = {
    "linked": {"linked": True},
    "max_steps": {"max_steps": NEVER},
    "max_depth": {"max_depth": 100_000},
}
# Its callee comes out of a variable that is assigned, so no call is a known one.
FIB = r"""let fib = 0 in fib := (\({}). if n < 2 then n else fib (n - 1, 0) + fib (n - 2, 0));
\n. (keep fib; fib (n, 0))"""


def _options(results: Results) -> None:
    rows = {}
    for name, sizes in SIZES.items():
        progress(f"Lox with options: {name}")
        program = program_of(name, sizes[not results.quick])
        ways = {way: to_callable(program, **options) for way, options in OPTIONS.items()}  # type: ignore[arg-type]
        ways |= {"closed": to_callable(program), "resumable": to_resumable(program)}
        ways["pause_every"] = to_resumable(program, pause_every=NEVER)
        actions = {way: partial(printed, action) for way, action in ways.items()}
        require(len({action() for action in actions.values()}) == 1, f"Lox with options: {name}")
        times = rounds(actions, 1 if results.quick else 9)
        rows[name] = [*[ratio(times, way, "closed") for way in OPTIONS], ratio(times, "pause_every", "resumable")]
    header = ["time, over the same without it", *[f"`{name}`" for name in (*OPTIONS, "pause_every")]]
    results.table("options", header, [[name, *[f"{each:.2f}" for each in row]] for name, row in rows.items()])
    for what, columns, limit in (
        ("linked Lox, over closed", [0], 1.3),
        ("Lox with a limit, over without", [1, 2, 3], 1.5),
    ):
        costs = {name: max(row[column] for column in columns) for name, row in rows.items()}
        worst = max(costs, key=costs.__getitem__)
        measured = f"{geometric_mean(costs.values()):.2f}; {costs[worst]:.2f} at worst ({worst})"
        results.target(what, f"at most {limit}", measured, costs[worst] <= limit)


def _arguments(results: Results) -> None:
    n = 5 if results.quick else 24
    headings = {"fixed": "n, m", "optional": "n = 0, m = 0, ...rest"}
    ways = {way: partial(to_callable(parse(FIB.format(each)), {"keep": id}), n) for way, each in headings.items()}
    require(ways["fixed"]() == ways["optional"](), "optional arguments")
    found = ratio(rounds(ways, 1 if results.quick else 15), "optional", "fixed")
    results.target("defaults and an ignored rest, over fixed parameters", "at most 1.2", f"{found:.2f}", found <= 1.2)


def measure(results: Results) -> None:
    _options(results)
    _arguments(results)
