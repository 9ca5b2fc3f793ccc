"""Programs of the notation whose size is linear in n, and on which a pass is tempted to be quadratic."""

from collections.abc import Callable


def _lets(n: int, value: Callable[[int], object]) -> str:
    return "".join(f"let x{i + 1} = {value(i)} in " for i in range(n))


def _total(n: int) -> str:
    return " + ".join(f"x{i + 1}" for i in range(n))


def _each(n: int, piece: Callable[[int], str]) -> str:
    return "".join(map(piece, range(n)))


def _joins(n: int) -> str:
    return r"\z. let x0 = 1 in " + _lets(n, lambda i: f"(if z then x{i} + 1 else 1 + x{i})") + f"x{n}"


def _assigned_functions(n: int, backwards: bool = False) -> str:
    assignments = [rf"x{i + 1} := (\x. 1 + x{i} x); " for i in range(n)]
    return (
        r"\z. let x0 = \x. x in " + _lets(n, lambda i: 0) + "".join(assignments[:: -1 if backwards else 1]) + f"x{n} z"
    )


def _variable_for_each_arm(n: int) -> str:
    arms = _each(n, lambda i: f"{i} -> x{i + 1} := 1 | ")
    return r"\z. " + _lets(n, lambda i: 0) + f"(case z of {arms}w -> ()); " + _total(n)


def _operations(n: int) -> str:
    functions = r"let x0 = \x. #o0 x in " + _lets(n, lambda i: rf"\x. x{i} (x{i} (#o{i + 1} x))")
    return functions + rf"\z. case x{n} z of " + _each(n + 1, lambda i: f"#o{i} x k -> k x | ") + "v -> v"


def _early_exits(n: int) -> str:
    steps = _lets(n, lambda i: f"(if z = {i} then out x{i} else if z < 0 then x{i} + 1 else 1 + x{i})")
    return r"\z. 1 + (escape out in let x0 = 1 in " + steps + f"x{n})"


def _nested_escapes(n: int) -> str:
    exits = _each(n, lambda i: f"if z = {i} then (total := total + 1; e{i} 0) else ")
    return r"\z. let total = 0 in " + _each(n, lambda i: f"1 + (escape e{i} in ") + exits + "0" + ")" * n + " + total"


def _loops(n: int) -> str:
    loop = "(let rec loop i = if i < z then (total := total + i; loop (i + 1)) else () in loop 0); "
    return r"\z. let total = 0 in " + loop * n + "total"


def _dead_loops(n: int) -> str:
    loop = "(let rec loop i = if i < z then loop (i + 1) else i in loop 0)"
    return r"\z. let x0 = 1 in " + _lets(n, lambda i: f"(if x{i} = 1 then 1 else {loop})") + f"x{n}"


SHAPES: dict[str, Callable[[int], str]] = {
    "joins of constants": _joins,
    "functions in assigned variables": _assigned_functions,
    "the same, assigned backwards": lambda n: _assigned_functions(n, backwards=True),
    "a variable for each arm": _variable_for_each_arm,
    "results kept across calls": lambda n: r"\f. " + _lets(n, lambda i: f"f {i}") + _total(n),
    "many operations": _operations,
    "a wide switch": lambda n: r"\z. 1 + (case z of " + _each(n, lambda i: f"{i} -> {i * 3} | ") + "w -> 0)",
    "early exits": _early_exits,
    "nested escapes": _nested_escapes,
    "loops in a row": _loops,
    "loops that never run": _dead_loops,
    "projections of pairs": lambda n: r"\x0. " + _lets(n, lambda i: f"fst (x{i}, {i})") + _total(n),
    "nested handlers": lambda n: r"\f. " + "case " * n + "f 0" + _each(n, lambda i: f" of #o{i} x -> x | v -> v + 1"),
}
