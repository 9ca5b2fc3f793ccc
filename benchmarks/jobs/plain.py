"""Each job with loops, generators, exceptions and recursion."""

from collections.abc import Callable, Iterable, Iterator

Tree = tuple["Tree", int, "Tree"] | None
Numbers = tuple[int, "Numbers"] | None


def countdown(n: int) -> int:
    """The state is behind two closures, as the program has it behind two operations."""
    cell = n

    def get() -> int:
        return cell

    def put(x: int) -> None:
        nonlocal cell
        cell = x

    while (now := get()) != 0:
        put(now - 1)
    return now


def fibonacci_recursive(n: int) -> int:
    return n if n < 2 else fibonacci_recursive(n - 1) + fibonacci_recursive(n - 2)


def product_early(n: int) -> int:
    """It is a loop, since the program's recursion is deeper than Python allows."""
    numbers: Numbers = None
    for i in range(1001):
        numbers = (i, numbers)

    def times(rest: Numbers) -> int:
        waiting = []
        while rest is not None:
            x, rest = rest
            if x == 0:
                return 0
            waiting.append(x)
        product = 0
        for x in reversed(waiting):
            product *= x
        return product

    return sum(times(numbers) for _ in range(n))


def iterator(n: int) -> int:
    def upto() -> Iterator[int]:
        i = 0
        while i <= n:
            yield i
            i += 1

    total = 0
    for x in upto():
        total += x
    return total


def nqueens(n: int) -> int:
    def fits(row: int, placed: tuple[int, ...]) -> bool:
        gap = 1
        for q in placed:
            if q == row or q == row + gap or q == row - gap:
                return False
            gap += 1
        return True

    def count(columns: int, placed: tuple[int, ...]) -> int:
        if columns == 0:
            return 1
        found = 0
        for row in range(1, n + 1):
            if fits(row, placed):
                found += count(columns - 1, (row, *placed))
        return found

    return count(n, ())


def _grow(height: int) -> Tree:
    tree: Tree = None
    for h in range(1, height + 1):
        tree = (tree, h, tree)
    return tree


def generator(n: int) -> int:
    def visit(tree: Tree) -> Iterator[int]:
        if tree is not None:
            left, value, right = tree
            yield from visit(left)
            yield value
            yield from visit(right)

    total = 0
    for x in visit(_grow(n)):
        total += x
    return total


def _mix(x: int, y: int) -> int:
    return abs(x - 503 * y + 37) % 1009


def tree_explore(n: int) -> int:
    state = 0

    def descend(tree: Tree) -> Iterator[int]:
        nonlocal state
        if tree is None:
            yield state
            return
        left, value, right = tree
        for child in (left, right):
            state = _mix(state, value)
            for result in descend(child):
                yield _mix(value, result)

    tree = _grow(n)
    for _ in range(10):
        state = max(descend(tree))
    return state


def triples(n: int) -> int:
    total = 0
    for a in range(n, 0, -1):
        for b in range(a - 1, 0, -1):
            for c in range(b - 1, 0, -1):
                if a + b + c == n:
                    total = (total + 53 * a + 2809 * b + 148877 * c) % 1000000007
    return total


def parsing_dollars(n: int) -> int:
    def file() -> Iterator[int]:
        for line in range(n + 1):
            for _ in range(line):
                yield 36
            yield 10

    def scan(characters: Iterable[int]) -> Iterator[int]:
        seen = 0
        for c in characters:
            if c == 36:
                seen += 1
            elif c == 10:
                yield seen
                seen = 0
            else:
                return

    return sum(scan(file()))


def resume_nontail(n: int) -> int:
    def ask(i: int, seed: int) -> int:
        return seed if i == 0 else _mix(i, ask(i - 1, seed))

    seed = 0
    for _ in range(1000):
        seed = ask(n, seed)
    return seed


def handler_sieve(n: int) -> int:
    """A chain of closures, one for each prime, newest first, as the handlers are."""

    def also(p: int, outer: Callable[[int], bool]) -> Callable[[int], bool]:
        return lambda m: m % p != 0 and outer(m)

    prime: Callable[[int], bool] = bool
    total = 0
    for i in range(2, n):
        if prime(i):
            prime, total = also(i, prime), total + i
    return total


def wrapped(n: int) -> int:
    state = 0
    for i in range(n, 0, -1):
        state = (state + i * 3) % 1009
    return state


def pipeline(n: int) -> int:
    return sum(x * x for x in range(1, n + 1) if x % 2 == 1)


def layers(n: int) -> int:
    logged = count = done = 0
    for i in range(1, n + 1):
        if i % 7 != 0:
            count += 1
            logged = (logged + count * 5 + 5) % 1009
            done += 1
    return done + logged


def state_passing(n: int) -> int:
    state = 0
    for i in range(n, 0, -1):
        state = (state + i) % 1009
    return state
