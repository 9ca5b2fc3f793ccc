"""Runs many Lox scripts in turns, keeps them in SQLite, and goes on after it is killed.

python scheduler.py DATABASE [COUNT]
"""

import sqlite3
import sys
from collections.abc import Callable
from contextlib import closing, redirect_stdout
from functools import cache
from io import StringIO
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from lox.compiling import read
from lox.failures import FAILURES, message
from transforms.python import Done, Paused, Preempted, dumps, loads, to_resumable

STEPS_IN_A_TURN = 2000
MOST_TURNS = 20
ENDLESS = "fun spin() { while (true) {} } fun again(e) { spin(); } try(spin, again);"
SCHEMA = "create table if not exists scripts (source, state, turns default 0, output default '', outcome)"


def sample(number: int) -> str:
    if number == 0:
        return ENDLESS
    return f"var sum = 0; for (var i = 1; i <= {number % 10 * 500}; i = i + 1) sum = sum + i; print sum;"


@cache
def compiled(source: str) -> Callable[[], Done | Paused]:
    return to_resumable(read(source), pause_every=STEPS_IN_A_TURN, max_depth=1000)


def turn(source: str, state: bytes | None) -> tuple[bytes | None, str | None]:
    """The new state, or else the outcome. A state names its program, so it is a few hundred bytes."""
    outside = {"program": compiled(source)}
    try:
        step = compiled(source)() if state is None else loads(state, outside=outside).resume()
    except FAILURES as error:
        return None, message(error, source)
    if isinstance(step, Preempted):
        return dumps(step, outside=outside), None
    return None, "finished" if isinstance(step, Done) else f"may not use {step.operation}"


def run_round(database: sqlite3.Connection) -> bool:
    """One transaction holds the states and the output, so a kill loses no output and repeats none."""
    waiting = database.execute("select rowid, source, state, turns from scripts where outcome is null").fetchall()
    with database:
        for number, source, old_state, turns in waiting:
            with redirect_stdout(StringIO()) as output:
                state, outcome = turn(source, old_state) if turns < MOST_TURNS else (None, "stopped")
            change = (
                "update scripts set state = ?, outcome = ?, turns = turns + 1, output = output || ? where rowid = ?"
            )
            database.execute(change, (state, outcome, output.getvalue(), number))
    return bool(waiting)


def main(path: str, count: str = "1000") -> None:
    with closing(sqlite3.connect(path)) as database:
        with database:
            database.execute(SCHEMA)
            if not database.execute("select * from scripts").fetchone():
                database.executemany(
                    "insert into scripts (source) values (?)", [[sample(n)] for n in range(int(count))]
                )
        while run_round(database):
            print("a round is saved", file=sys.stderr, flush=True)
        for outcome, number in database.execute("select outcome, count(*) from scripts group by 1"):
            print(number, outcome)


if __name__ == "__main__":
    main(*sys.argv[1:])
