"""A best-first search by forking: the cheapest way from 1 to a number, if adding one costs 1 and doubling costs 2.

The program only says what the choices are. The driver decides which to follow, and keeps the others paused.
"""

import heapq
from itertools import count
from typing import Any

from transforms.python import Done, Paused, to_resumable
from twolevel import parse

# `#choose` takes a list of alternatives, each a pair of its cost and its value.
CLIMB = r"""\goal.
let n = 1 in
let path = nil in
let rec climb _ =
  if n = goal then path
  else if n > goal then #choose nil
  else (n := #choose ((1, n + 1) :: (2, 2 * n) :: nil); path := n :: path; climb 0) in
climb 0
"""


def cheapest(first: Done | Paused) -> tuple[int, Any] | None:
    """The least total cost at which the program finishes, and its value there."""
    order = count()  # it breaks ties, so that steps are never compared
    frontier = [(0, next(order), first)]
    while frontier:
        cost, _, step = heapq.heappop(frontier)
        match step:
            case Done(value):
                return cost, value
            case Paused("choose", alternatives):
                for extra, value in alternatives:
                    heapq.heappush(frontier, (cost + extra, next(order), step.fork().resume(value)))
    return None


if __name__ == "__main__":
    print(cheapest(to_resumable(parse(CLIMB))(23)))
