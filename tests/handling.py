"""Random programs in which control meets recursion on unknown numbers, higher-order functions and data."""

from functools import partial

from generators import randoms
from language import COMPILER, OpenPrograms


class RecursivePrograms(OpenPrograms):
    def integer(self, depth, scope):
        r = self.random
        scope = {"p": "int", "q": "int"} | scope
        if depth <= 0 or r.random() < 0.45:
            return super().integer(depth, scope)
        x, y, f, g = (f"{name}{depth}" for name in "xyfg")

        def n(*integers, functions=()):
            bound = dict.fromkeys(integers, "int") | dict.fromkeys(functions, "fun")
            return f"({self.integer(depth - r.randint(1, 2), scope | bound)})"

        def count():
            return r.choice(["(p mod 3)", "(q mod 4)", "2", "3", f"({n()} mod 3)"])

        def function():
            return self.function(depth - 1, scope)

        def clause(operation):
            k = f"k{depth}"
            body = r.choice(
                [
                    lambda: f"{k} {n(x)}",
                    lambda: f"{k} (#{operation} {x} + 1)",
                    lambda: f"if {n(x)} < 3 then {k} {n(x)} else {r.choice([k + ' ', ''])}{n(x)}",
                    lambda: f"{k} {n(x)} + {k} 1",
                    lambda: f"{n(x)} + {k} {x}",
                    lambda: f"(case {k} {n(x)} of #tell z j -> j (z + 2) | z -> z)",
                    lambda: f"(let rec {g} i = if i < 1 then 0 else {k} i + {g} (i - 1) in {g} {count()})",
                    lambda: n(x, functions=[k]),
                ]
            )()
            return f"#{operation} {x} {k} -> {body}"

        def clauses():
            chosen = [clause(each) for each in r.sample(["ask", "tell"], r.randint(1, 2))]
            return " | ".join(chosen + [f"#fail {x} -> {n(x)}"] * (r.random() < 0.3) + [f"{y} -> {n(y)} + {y}"])

        forms = [
            lambda: f"let rec {f} {x} = if {x} < 1 then {n(x)} else {n(x)} + {f} ({x} - 1) in {f} {count()}",
            lambda: f"let rec {f} {x} {y} = if {x} < 1 then {y} else {f} ({x} - 1) {n(x, y)} in {f} {count()} {n()}",
            lambda: (
                f"let rec {f} {x} {g} = if {x} < 1 then {g} {n()} else {f} ({x} - 1) "
                f"(\\{y}. {n(x, y, functions=[g])}) in {f} {count()} {function()}"
            ),
            lambda: (
                f"let rec {f} {x} s = if {x} < 1 then fst s + snd s 1 else {f} ({x} - 1) "
                f"((snd s {n(x)}, {r.choice(['snd s', function()])})) in {f} {count()} (({n()}, {function()}))"
            ),
            lambda: (
                f"let rec {f} {x} = if {x} < 1 then nil else {n(x)} :: {f} ({x} - 1) in "
                f"let rec {g} h l = if null l then 0 else h (hd l) + {g} h (tl l) in {g} {function()} ({f} {count()})"
            ),
            lambda: (
                f"let {f} {x} = \\{y}. ({x} := {x} + {n(x, y)}; {x}) in let a = {f} 1 in let b = {f} {n()} in "
                f"a 1 + b {n(functions=['a'])} + a 2"
            ),
            lambda: f"let {f} {g} {x} = {g} ({g} {n(x)}) in {f} {function()} {n()} + {f} {function()} 1",
            lambda: f"let {f} = if {n()} < 3 then {function()} else {function()} in {f} {n(functions=[f])}",
            lambda: f"let {f} {x} = {n(x)} in {n(functions=[f])} + {f} {n()} + {n(functions=[f])}",
            lambda: (
                f"let rec {f} {x} {g} h = if {x} < 1 then (if same ({g}, h) then 1 else 0) else "
                f"{f} ({x} - 1) {r.choice([g, 'h', function()])} {g} in let a = {function()} in {f} {count()} a a"
            ),
        ]
        if self.handlers:
            forms += [lambda: f"#{r.choice(['ask', 'tell'])} {n()}"] * 4 + [lambda: f"case {n()} of {clauses()}"] * 4
            forms += [
                lambda: f"let {f} {g} = case {g} 1 of {clauses()} in {f} {function()} + {f} {function()}",
                lambda: f"let rec {f} i = if i < 1 then {n()} else (case {f} (i - 1) of {clauses()}) in {f} {count()}",
                lambda: (
                    f"let rec {f} s = case s of inl {x} -> {x} | inr s -> fst s + {f} (snd s {n()}) in "
                    f"{f} (case {n()} of #tell {x} k -> inr ({x}, k) | {x} -> inl {x})"
                ),
                lambda: f"(case {n()} of #ask {x} k -> (\\s. k s (s + {x})) | {x} -> \\s. {x} + s) {n()}",
                lambda: f"(case \\{x}. {n(x)} of #ask {x} k -> k 5 | h -> h) {n()}",
            ]
        return r.choice(forms)()


def recursive_program(r, depth=4):
    """A term, and values for its free names."""
    features = {"escapes": r.random() < 0.3, "state": r.random() < 0.5, "handlers": r.random() < 0.8}
    programs = RecursivePrograms(
        r, r.random() < 0.3, levels=r.choice([0, 0, 0, 1, 2]), data=r.random() < 0.3, **features
    )
    return COMPILER.parse(programs.program(depth)), {"p": r.randint(-2, 6), "q": r.randint(0, 9)}


def recursive_programs(depth=4):
    return randoms.map(lambda r: recursive_program(r, depth))


def state_passing_program(r):
    """A recursion on an unknown number, under a handler that passes state, and now and then does so wrongly."""

    def number(*names):
        return r.choice([*names, *names, "q", "2", "c", f"({r.choice(names)} + q)", f"(6 / {r.choice(names)})"])

    def action(depth):
        forms = [
            lambda: f"#put ((#get () + {number('i')}) mod 7)",
            lambda: "#get ()",
            lambda: f"#put {number('i')}",
            lambda: f"note {number('i')}",
            lambda: "(c := c + 1; c)",
            lambda: number("i"),
            lambda: "f (i - 1)",
            lambda: "f (i - 2)",
        ]
        if depth:
            inner = partial(action, depth - 1)
            forms += [
                lambda: f"({inner()}; {inner()})",
                lambda: f"({inner()}; f (i - 1))",
                lambda: f"(if #get () < q then {inner()} else {inner()})",
                lambda: f"(if i mod 2 = 0 then {inner()} else {inner()})",
                lambda: f"(let y = {inner()} in ({inner()}; y))",
            ] * 3
        return r.choice(forms)()

    def clause(usual, *unusual):
        return r.choice(unusual) if r.random() < 0.25 else usual

    get = clause(
        r"\s. k s s",
        r"\s. k s (s + 1)",
        r"\s. k s c",
        r"\s. (s := s + 1; k s s)",
        r"\s. (k s s, k 1 s)",
        r"\s. let g = k s in (g s, g 1)",
        r"\s. (note s; k s s)",
        r"\s. k s (s, s)",
    )
    put = clause(r"\s. k 0 x", r"\s. if x = 3 then s else k s x", "x", r"if x = 3 then 0 else \s. k 0 x", r"\s. k 0 q")
    result = clause(r"\s. (v, s)", "v", r"if v = 0 then 1 / v else \s. s", r"\(s, t). s", r"(c := 5; \s. s)")
    start = r.choice(["0", "p", "c", "(6 / q)", "(note 1)"])
    text = f"""let c = 1 in let rec f i = if i < 1 then {r.choice(["0", "#get ()"])} else {action(2)} in
        (case f p of #get u k -> ({get}) | #put x k -> ({put}) | v -> {result}) {start}"""
    inputs = {"p": r.randint(0, 4), "q": r.randint(0, 5)}
    return COMPILER.parse(f"let q = q + 0 in {text}"), inputs
