"""A workflow that outlives its process. It keeps its snapshot in SQLite, and asks its questions on standard input.

    python docs/examples/pausing/workflow.py orders.db

Stop it at any point, and run it again: it goes on from the question that was not yet answered.
"""

import pickle
import sqlite3
import sys
from contextlib import closing

from transforms.python import Done, Paused, to_resumable
from twolevel import parse

ORDER = """
let rec approvals wanted =
  if wanted = 0 then nil
  else let name = #ask "Who approves?" in name :: approvals (wanted - 1) in
let item = #ask "What is ordered?" in
(item, approvals 2)
"""


def store(database: sqlite3.Connection, step: Done | Paused) -> None:
    with database:  # one transaction, so a crash leaves either the old step or the new one
        database.execute("INSERT OR REPLACE INTO workflow VALUES (1, ?)", [pickle.dumps(step)])


def stored_or_new(database: sqlite3.Connection) -> Done | Paused:
    database.execute("CREATE TABLE IF NOT EXISTS workflow (id INTEGER PRIMARY KEY, step BLOB)")
    row = database.execute("SELECT step FROM workflow").fetchone()
    step: Done | Paused = pickle.loads(row[0]) if row else to_resumable(parse(ORDER))()
    return step


def main(path: str) -> None:
    with closing(sqlite3.connect(path)) as database:
        step = stored_or_new(database)
        while isinstance(step, Paused):
            print(step.argument, flush=True)
            answer = sys.stdin.readline()
            if not answer:
                return
            step = step.resume(answer.strip())
            store(database, step)
        item, approvers = step.value
        print(f"{item}: approved by {' and '.join(approvers)}")


if __name__ == "__main__":
    main(sys.argv[1])
