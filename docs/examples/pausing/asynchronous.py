"""A driver for asyncio. Each operation is a coroutine function, and the program needs no `async` or `await`."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from transforms.python import Done, Paused, to_resumable
from twolevel import parse

TOTAL = r"""
let rec total names =
  if null names then 0
  else (case #fetch (hd names) of #error message -> (print message; 0) | size -> size) + total (tl names) in
total
"""


async def drive(step: Done | Paused, operations: Mapping[str, Callable[[Any], Awaitable[Any]]]) -> Any:
    while isinstance(step, Paused):
        try:
            answer = await operations[step.operation](step.argument)
        except OSError as error:
            step = step.fail(str(error))
        else:
            step = step.resume(answer)
    return step.value


async def fetch(name: str) -> int:
    await asyncio.sleep(0)
    print("fetching", name)
    if name == "missing":
        raise OSError(f"{name} is not there")
    return len(name)


async def main() -> None:
    total = to_resumable(parse(TOTAL))
    jobs = [["a", "bb"], ["ccc", "missing"]]
    print(await asyncio.gather(*[drive(total(names), {"fetch": fetch}) for names in jobs]))


if __name__ == "__main__":
    asyncio.run(main())
