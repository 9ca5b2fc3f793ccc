"""The specializer: what it removes, that it ends, and that the program still does the same."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

import pytest
from generators import ORDERS, STRATEGIES, mixed_programs, randoms
from handling import recursive_program, recursive_programs, state_passing_program
from helpers import EXAMPLES, expected_outcome, in_python
from hypothesis import given
from language import COMPILER, behaviour, in_the_ir, on_the_machine, open_programs

from benchmarks import specializing
from benchmarks.jobs import plain
from transforms import Compiler, ir
from transforms.explain import explain
from transforms.onepass import cps
from transforms.python import to_callable, to_source
from transforms.specialize import specialize
from transforms.specialize.arities import raise_arities
from twolevel import (
    App,
    Const,
    EvaluationError,
    If,
    Lam,
    LimitError,
    Term,
    Var,
    alpha_equal,
    evaluate,
    node,
    parse,
    show,
    size,
)
from twolevel import syntax as s
from twolevel.scope.binding import Names, survey
from twolevel.semantics.machine import Machine
from twolevel.term import walk

POWER = "let rec power n x = if n = 0 then 1 else x * power (n - 1) x in "
JOBS = specializing.SUITE | specializing.OTHERS


def has_control(term):
    return any(isinstance(part, s.Handle | s.Perform | s.Shift | s.Reset | s.Escape) for part in walk(term))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\y. case y + #ask () of #ask x k -> k 41 | v -> v", r"\y. y + 41"),
        (POWER + "power 5 x", "x * (x * (x * (x * (x * 1))))"),
        (r"\y. fst (y, 1) + hd (tl (y :: 2 :: y :: nil))", r"\y. y + 2"),
        (r"type t = A | B of int * t in \y. case B (y, A) of A -> 0 | B (n, A) -> n | _ -> 1", r"\y. y"),
        (r"\y. 1 + reset (y + shift k in k (k 2))", r"\y. 1 + (y + (y + 2))"),
        (r"\y. escape out in 1 + (if y then out 2 else out 3)", None),
        (r"\y. case 1 + #fail y of #fail x -> x * 2 | v -> v", r"\y. y * 2"),
        (r"let twice f x = f (f x) in twice g y", "g (g y)"),
        ("size (-3) + twice 4", "3 + twice 4"),
        ("let unused = twice y in let kept = note y in 0", "note y; 0"),
        ("let c = 0 / 0 in 0", "0 / 0; 0"),
        (r"\x. if x then 1 / 0 else 2", r"\x. if x then 1 / 0 else 2"),
        (r"(\x. x + x) (f 1)", "let v = f 1 in v + v"),
        (r"(\a. \b. b - a) (f 1) (f 2)", "let v = f 1 in f 2 - v"),
    ],
)
def test_what_is_known_is_gone(text, expected):
    result = COMPILER.specialize(COMPILER.parse(text))
    assert alpha_equal(result, COMPILER.parse(expected)) if expected else not has_control(result)


def test_an_interpreter_becomes_its_program():
    result = specialize(parse((EXAMPLES / "compiler.lam").read_text()))
    fib = r"\input. let rec f = \n. if n < 2 then n else f (n + (-1)) + f (n + (-2)) in f input"
    assert alpha_equal(result, parse(fib))


def test_a_bytecode_interpreter_loses_its_counter():
    text = r"""let code = ("dec", 0) :: ("add", 0) :: ("jump", 0) :: ("halt", 0) :: nil in
    let rec nth l i = if i = 0 then hd l else nth (tl l) (i - 1) in
    let rec run pc a b = let (op, to) = nth code pc in case op of
      "dec" -> run (pc + 1) (a - 1) b | "add" -> run (pc + 1) a (b + a)
    | "jump" -> (if a <> 0 then run to a b else run (pc + 1) a b) | _ -> b in \n. run 0 n 0"""
    result = specialize(parse(text))
    assert '"' not in show(result) and evaluate(result)(5) == 10


CPS_INTERPRETER = r"""type t = V of string | L of string * t | A of t * t in
let rec lookup (x, env) = let (y, v) = hd env in if x = y then v else lookup (x, tl env) in
let rec eval e env k = case e of
    V x -> k (lookup (x, env))
  | L (x, body) -> k (\v. \k. eval body ((x, v) :: env) (\a. k a))
  | A (m, n) -> eval m env (\m. eval n env (\n. m n (\a. k a))) in
\k. eval ({}) (("f", f) :: ("g", g) :: nil) (\a. k a)"""


def normal_term(r, depth, names):
    """With no redex, which the specializer would reduce and figure 2 would not; and the same as data."""
    if depth and r.random() < 0.3:
        body, data = normal_term(r, depth - 1, [*names, x := r.choice("xyz")])
        return Lam(x, body), f'L ("{x}", {data})'
    term, data = Var(x := r.choice(names)), f'V "{x}"'
    for _ in range(r.randint(0, 2) if depth else 0):
        argument, more = normal_term(r, depth - 1, names)
        term, data = App(term, argument), f"A ({data}, {more})"
    return term, data


@given(randoms)
def test_a_cps_interpreter_gives_figure_2(r):
    term, data = normal_term(r, 3, ["f", "g"])
    result = specialize(parse(CPS_INTERPRETER.format(data)))
    assert alpha_equal(result, cps(term, context="dynamic", keep_eta=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_the_jobs(name):
    term, job = specializing.program(name), JOBS[name]
    result = parse(show(specialize(term)))
    assert has_control(result) == (name == "handler_sieve")
    assert evaluate(result)(job.small) == to_callable(term)(job.small) == getattr(plain, name)(job.small) == job.result
    assert to_callable(term, specialize=False)(job.small) == job.result


def doubling(first):
    return f"let f0 x = {first} in " + "".join(f"let f{i + 1} x = f{i} (f{i} x) in " for i in range(30))


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        r"(\x. x x) (\x. x x)",
        r"let f = \p. fst p (fst p, p) in f (f, 1)",
        "let rec f n = f (n + 1) in f 0",
        "let rec f n = if n = x then n else f (n + 1) in f 0",
        "let rec f a = f (1 :: a) in f nil",
        r"let rec f k = f (\x. k (k x)) in f g",
        'let rec f a = f (a ^ a) in f "a"',
        "let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in fib 90",
        "let rec f n x = if n = 0 then x else f (n - 1) (x * x) in f 100 3",
        doubling("g x") + "f30 y",
        doubling("x + 1") + "f30 0",
        "reset (" + " + ".join(["(shift k in k 1 + k 2)"] * 40) + ")",
        "let two f x = f (f x) in two two two two two g y",
        "let rec f u = case f u of #a x k -> k (#a x) | v -> v in f 0",
        POWER + "power 1000000 x",
    ],
    ids=lambda text: text[:40],
)
def test_it_ends_and_stays_small(text):
    term = parse(text)
    result = specialize(term)
    assert size(result) < 2 * size(term) + 400 and len(show(result)) < 20_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "f (" * 5000 + "x" + ")" * 5000,
        "let x = y in " + "let x = x + 1 in " * 5000 + "x",
        r"\x. " * 5000 + "x",
        "if p then 1 else " * 5000 + "2",
        "case " * 1200 + "#a y" + " of #a x k -> k (#a x + 1) | v -> v" * 1200,
        "f (" + "y :: " * 5000 + "nil)",
    ],
    ids=lambda text: text[:20],
)
def test_any_depth(text):
    term = parse(text)
    assert size(specialize(term)) <= 2 * size(term)


@pytest.mark.parametrize(
    ("text", "printed", "result"),
    [
        (r"(\a. \b. b + b) (note 1) (note 2)", "note 1\nnote 2\n", "4"),
        ("snd (p / 0, note 1)", "", "1:8: division by zero"),
        ("case (case #a 1 of #a x k -> k (#a (x + p)) | v -> v) of #a x k -> k (x * 10) | v -> v", "", "40"),
        (
            "case (case #a 1 + #b 2 of #a x k -> (case k x of #b y j -> j 100 | v -> v) | v -> v) of #b x k -> k p | v -> v",
            "",
            "101",
        ),
        ("let c = p in case (#a 0; c := c + 1; c) of #a x k -> 10 * k 0 + k 0 | v -> v", "", "45"),
        (r"let make c = \u. (c := c + 1; c) in let a = make p in let b = make p in a 0; a 0; b 0", "", "4"),
        (r"let f = \x. x in let id y = y in same (id f, fst (f, 0))", "", "true"),
        (r"let make u = \x. x in same (make 0, make 0)", "", "false"),
        (
            r"let make (u, v) = (u; \x. x) in let rec l n f = if n = 0 then f else l (n - 1) f in let f = make (0, 0) in same (l p f, f)",
            "",
            "true",
        ),
        (
            "let b = box p in let c = box p in put (b, 0, 7); (item (b, 0), item (c, 0), same (b, b))",
            "",
            "(7, (3, true))",
        ),
    ],
)
def test_the_faults_of_other_optimizers(text, printed, result):
    term = COMPILER.parse(text)
    assert on_the_machine(term, {"p": 3}) == on_the_machine(specialize(term), {"p": 3}) == (printed, result)
    assert behaviour(to_callable(term, {"p": 3})) == (printed, result)


def without_position(outcome):
    printed, result = outcome
    return printed, result.split(": ", 1)[-1]


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(4))
def test_two_thousand_programs_do_the_same(batch):
    compared = with_control = left_with_control = 0
    for seed in range(500 * batch, 500 * batch + 500):
        term, inputs = recursive_program(Random(seed), depth=3)
        try:
            expected = behaviour(partial(Machine(max_steps=3000).evaluate, term, inputs))
        except LimitError:
            continue
        result = specialize(term)
        assert behaviour(partial(Machine(max_steps=100_000).evaluate, result, inputs)) == expected, seed
        compared += 1
        with_control += has_control(term)
        left_with_control += has_control(result)
    assert compared > 450 and left_with_control < with_control * 0.6


STATE = r"of #get u k -> (\s. k s s) | #put x k -> (\s. k 0 x) | v -> \s. s) 0"


def test_state_that_a_handler_passes_becomes_a_parameter():
    loop = r"\n. let rec loop i = if i = 0 then 0 else (#put (#get () + i); loop (i - 1)) in (case loop n "
    expected = r"""\n. let rec loop (i, k, s) = if i = 0 then k (0, s) else let t = s + i in loop (i - 1, k, t) in
        loop (n, \(v, s). s, 0)"""
    assert alpha_equal(specialize(parse(loop + STATE)), parse(expected))


@pytest.mark.parametrize(
    "use",
    [
        "f p (note 9)",
        r"let a = p + 1 in (if p > 0 then \t. (t := 7; t) else f p) a + a",
        r"(if p > 0 then f else \(a, b). \t. t) (p, p) 1",
        r"(if p > 0 then unknown else f) p 1",
    ],
    ids=["an argument with an effect", "an assigned parameter", "a wrong call", "unknown code"],
)
def test_an_argument_is_passed_early_only_if_nothing_can_tell(use):
    curried = r"let rec f i = (note i; if i < 1 then \s. s else f (i - 1)) in "
    term = COMPILER.parse(curried + use)
    raised = raise_arities(term, Names(survey(term)[0]))
    inputs = {"p": 2, "unknown": lambda x: lambda y: x + y}
    assert on_the_machine(raised, inputs) == on_the_machine(term, inputs)


def test_a_function_that_others_may_call_keeps_its_parameters():
    term = parse(r"let f x = \s. x + s in let y = f 1 2 in \z. unknown (y + z)")
    expected = parse(r"let f (x, s) = x + s in let y = f (1, 2) in \z. unknown (y + z)")
    assert alpha_equal(raise_arities(term, Names(survey(term)[0])), expected)


@pytest.mark.slow
def test_programs_that_pass_state_do_the_same():
    for seed in range(300):
        term, inputs = state_passing_program(Random(seed))
        expected = on_the_machine(term, inputs, 1_000_000)
        assert on_the_machine(specialize(term), inputs, 1_000_000) == expected, seed


@pytest.mark.slow
@given(open_programs(callbacks=True) | recursive_programs())
def test_the_result_reads_back(program):
    term, inputs = program
    expected = without_position(on_the_machine(term, inputs))
    assert without_position(on_the_machine(COMPILER.parse(show(specialize(term))), inputs, 100_000)) == expected


@pytest.mark.slow
@given(recursive_programs() | randoms.map(state_passing_program), ORDERS)
def test_compiled_code_does_the_same(program, order):
    term, inputs = program
    expected = on_the_machine(term, inputs, order=order)
    assert in_the_ir(ir.to_ir(term, order=order, specialize=True), inputs) == expected
    for flag in (True, False):
        assert behaviour(to_callable(term, inputs, order=order, specialize=flag)) == expected


@pytest.mark.slow
@given(mixed_programs(), STRATEGIES, ORDERS)
def test_a_script_does_the_same_in_any_order(term, strategy, order):
    assert expected_outcome(term, strategy, order) == in_python(term, strategy=strategy, order=order)


def test_unknown_code_may_perform():
    library = specialize(parse(r"\f. case f 1 + #ask 2 of #ask x k -> k (x * 10) | v -> v"))
    assert evaluate(App(library, parse(r"\x. #ask x"))) == 30


def test_a_failure_keeps_its_position_and_its_calls():
    text = "let first l = hd l in\nlet twice f x = f (f x) in\n\\y. 1 + twice first y"
    with pytest.raises(EvaluationError, match=r"^1:15: hd") as raised:
        to_callable(parse(text))(0)
    assert "in twice\n  at 1:15, in first" in raised.value.__notes__[0]


def test_a_clause_of_an_unknown_handler_runs_in_place():
    term = specializing.program("handler_sieve")
    assert to_source(term).count("IN_PLACE, None") == 2
    assert to_callable(term)(3000) == plain.handler_sieve(3000)
    # The clause in place is itself captured, and resumed twice under another handler.
    text = """case (case #a 1 + #c 0 of #a x k -> k (#b x) | v -> v * 2)
        of #b x k -> (case k 1 + k 10 of #c y j -> j 100 | v -> v) | v -> v"""
    assert to_callable(parse(text), specialize=False)() == evaluate(parse(text)) == 422


def test_explain_says_why_a_handler_stayed():
    text = "(case #a 1 of #a x k -> k x | v -> v) +\n(case f 1 of #b x -> x | v -> v)"
    assert explain(parse(text), specialize=True).splitlines() == [
        "1:2: the handler of #a is gone",
        "2:2: the handler of #b stays, because the function at 2:7 is not known",
    ]


def test_a_node_with_its_own_rule_is_left_to_it():
    @node(children="body")
    class Never(Term):
        body: Term

    compiler = Compiler()
    compiler.rule(Never)(lambda t, term, kappa: kappa(Const(0)))
    term = If(parse("1 < 2"), Never(parse("1 / 0")), Const(1))
    assert compiler.specialize(term) is term and compiler.to_callable(term)() == 0


def test_the_output_is_the_same_from_any_thread():
    term = specializing.program("tree_explore")
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: show(specialize(term)), range(8)))) == 1
