import json
import pickle
import runpy
import subprocess
from dataclasses import replace
from itertools import pairwise

import pytest
from generators import ORDERS, STRATEGIES, closed_pure_terms, mixed_programs, randoms
from helpers import EXAMPLES, ROOT, SHAPES, cases, deep_text, expected_outcome, on_machine
from hypothesis import given
from inspecting import after_each_pass, has_control, operators, ran, transfers
from schemes import tool

from transforms import Compiler, ir
from transforms.ir.dominators import Dominators
from transforms.onepass.options import Options
from twolevel import (
    App,
    Const,
    EvaluationError,
    ParseError,
    Position,
    Term,
    TransformError,
    TwoLevelError,
    Var,
    evaluate,
    node,
    parse,
)


@pytest.mark.parametrize("case", cases("effects") + cases("control"), ids=lambda case: case["input"][:50])
@pytest.mark.parametrize("control", ["keep", "none"])
def test_cases(case, control):
    term = parse(case["input"])
    assert (
        ran(ir.to_ir(term, control=control)) == ran(ir.to_ir(term, control=control, simplify=True)) == on_machine(term)
    )


@given(mixed_programs(), STRATEGIES, ORDERS)
def test_each_pass_keeps_the_meaning(term, strategy, order):
    expected = expected_outcome(term, strategy, order)
    for program in after_each_pass(term, Options(strategy, order=order)):
        assert ran(program) == expected


@pytest.mark.slow
@given(mixed_programs(), STRATEGIES, ORDERS)
def test_simplify_shrinks_to_a_normal_form(term, strategy, order):
    expected, plain = expected_outcome(term, strategy, order), ir.to_ir(term, strategy=strategy, order=order)
    simple = ir.simplify(plain)
    assert ran(plain) == ran(simple) == ran(ir.from_json(ir.to_json(simple))) == expected
    assert ir.size(simple) <= ir.size(plain)
    assert ir.simplify(simple) == simple == pickle.loads(pickle.dumps(simple))
    assert ir.from_json(ir.to_json(plain)) == plain


@pytest.mark.slow
@given(mixed_programs(4), STRATEGIES, ORDERS)
def test_control_can_be_removed(term, strategy, order):
    expected = expected_outcome(term, strategy, order)
    for simplify in (False, True):
        program = ir.to_ir(term, strategy=strategy, order=order, control="none", simplify=simplify)
        assert (ran(program), has_control(program)) == (expected, False)


@given(closed_pure_terms())
def test_simplifying_ends_on_any_term(term):
    plain = ir.to_ir(term)
    ir.verify(simple := ir.simplify(plain))
    assert ir.size(simple) <= ir.size(plain)


@given(randoms)
def test_dominators_are_what_every_path_passes(r):
    edges = {n: r.sample(range(9), r.randint(0, 3)) for n in range(9)}

    def reached(without):
        seen = {0} - {without}
        for _ in edges:
            seen |= {to for n in seen for to in edges[n]} - {without}
        return seen

    tree = Dominators(0, edges.get)
    assert all(tree.dominates(a, b) == (b not in reached(a)) for a in tree.order for b in tree.order)
    later = {node: set(edges[node]) for node in tree.order}
    for _ in edges:
        later = {node: found.union(*[edges[each] for each in found]) for node, found in later.items()}
    assert tree.on_cycles() == {node for node in tree.order if node in later[node]}


@pytest.mark.parametrize(
    "text",
    [
        "let x = 1 + true in 2",
        "let x = fst 1 in print 1",
        "(1 / 0, print 1)",
        r"let f x = x in f (1, 2)",
        "if 1 then 2 else 2",
        r"let f = \x. 5 x in f",
    ],
)
def test_a_failure_is_not_dropped(text):
    assert ran(ir.to_ir(parse(text), simplify=True)) == on_machine(parse(text))


NESTED = """let rec outer i total = if i > n then total else
    let rec inner j sum = if j > i then sum else inner (j + 1) (sum + j) in outer (i + 1) (inner 1 total) in outer 1 0"""
ASSIGNING = (
    "let i = 0; sum = 0 in let rec loop u = if i < n then (i := i + 1; sum := sum + i; loop u) else sum in loop 0"
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (NESTED, 20),
        (ASSIGNING, 10),
        (
            "let rec even i = if i = 0 then true else odd (i - 1) and odd i = if i = 0 then false else even (i - 1) in not (even n)",
            False,
        ),
        ("1 + (escape out in let rec loop i = if i > n then out i else loop (i + 1) in loop 0)", 6),
        ("case (let rec loop i = if i > n then #stop i else loop (i + 1) in loop 0) of #stop i -> i | v -> 0", 5),
    ],
)
def test_loops_end_as_one_function_of_blocks(text, value):
    program = ir.to_ir(parse(text), simplify=True)
    assert (len(program.functions), ir.run(program, {"n": 4})) == (1, value)
    assert {type(each) for each in transfers(program)} == {ir.Jump, ir.Branch, ir.Return}
    assert not any(name.startswith("cell") for name in operators(program))


@pytest.mark.parametrize(
    ("text", "cell", "control"),
    [
        ("let x = 1 in (if f x then x := 2 else ()); x", False, False),
        (r"let x = 1 in f (\u. x := 2); x", True, False),
        ("let x = 1 in (shift k in k 1 + k 2); x := x + 1; x", True, True),
        ("1 + (escape c in if f 1 then c 2 else 3)", False, False),
        ("1 + (escape c in f c)", False, True),
        ("let x = 0 in case (x := 1; f (#fail x)) of #fail e -> x | v -> v", False, False),
        ("case 1 / n of #error e -> 0 | v -> v", False, False),
    ],
)
def test_what_is_local_needs_nothing_at_run_time(text, cell, control):
    program = ir.to_ir(parse(text))
    assert ("cell.new" in operators(program), has_control(program)) == (cell, control)


def test_an_escape_goes_back_to_its_own_context():
    term = parse("case (escape c in (#ask 0; c 1)) of #ask x k -> 10 + k 0 | v -> v")
    assert evaluate(term) == ir.run(ir.to_ir(term, simplify=True)) == 1


def test_switches_positions_and_types():
    (switch,) = [
        each
        for each in transfers(ir.to_ir(parse("\n case x of 0 -> a | 1 -> b | 2 -> c | y -> y")))
        if isinstance(each, ir.Switch)
    ]
    assert (len(switch.cases), switch.position) == (3, Position(2, 2))
    assert ir.run(ir.to_ir(parse(r"(/\a. \x:a. x) [int] 3"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        *[lambda n, shape=shape: deep_text(shape, n) for shape in SHAPES],
        lambda n: "let x = 0 in " + "(if p then x := x + 1 else ()); " * n + "x",
        lambda n: "(" + r"\x. " * n + "x)" + " 1" * n,
        lambda n: (
            "let rec "
            + " and ".join(f"f{i} x = if x < 1 then {i} else f{(i + 1) % n} (x - 1)" for i in range(n))
            + " in f0 7"
        ),
        lambda n: "case " * n + "#fail 1" + " of #fail x -> #fail x | v -> v" * (n - 1) + " of #fail x -> x | v -> v",
    ],
)
def test_depth_does_not_matter(text):
    term = parse("let p = hd (true :: nil) in " + text(2000))
    program = ir.to_ir(term, simplify=True)
    assert ran(ir.from_json(ir.to_json(program))) == on_machine(term)
    assert ir.simplify(program) == program


def changed(program, **changes):
    """With these changes in its last function's last block."""
    *others, function = program.functions
    blocks = (*function.blocks[:-1], replace(function.blocks[-1], **changes))
    return replace(program, functions=(*others, replace(function, blocks=blocks)))


BRANCHING = ir.to_ir(parse(r"\p. 1 + (if p then let y = p + 1 in y else 2)"))


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (changed(BRANCHING, transfer=ir.Return(ir.Variable("z"))), "nothing reaches it|'z' is not in scope"),
        (
            changed(BRANCHING, statements=(ir.Operation("z", ir.OPERATORS["not"], (ir.Variable("y"),)),)),
            "'y' does not dominate",
        ),
        (
            changed(BRANCHING, statements=(ir.Operation("p", ir.OPERATORS["not"], (ir.Constant(1),)),)),
            "'p' is not unique",
        ),
        (changed(BRANCHING, statements=(ir.Operation("z", ir.OPERATORS["+"], ()),)), r"\+ takes 2 operands"),
        (changed(BRANCHING, transfer=ir.Jump("join", ())), "'join' takes 1 argument, but is given 0"),
        (changed(BRANCHING, transfer=ir.Jump("elsewhere", ())), "'elsewhere' is not a block"),
        (replace(BRANCHING, entry="other"), "the entry"),
    ],
)
def test_verify_names_what_is_wrong(program, message):
    with pytest.raises(ir.VerificationError, match=message):
        ir.verify(program)


ODD = parse(
    r"""let `a"b\n\\l` = f "</x> \\N &amp; \"" in (`a"b\n\\l`, 1e999, -123456789012345678901234567890, nil, (), #`x y` 1.5)"""
)


def test_users_text_stays_text():
    program = ir.to_ir(ODD)
    assert ir.from_json(ir.to_json(program)) == program
    assert json.loads(ir.to_json(program)).keys() == {"version", "entry", "functions"}
    drawn = subprocess.run(
        [tool("dot"), "-Tjson"], input=ir.to_dot(program), capture_output=True, text=True, check=True
    )
    texts = [
        each["text"].strip() for box in json.loads(drawn.stdout)["objects"] for each in box["_ldraw_"] if "text" in each
    ]
    assert texts == [line.strip() for line in ir.to_text(program).splitlines()]


def test_every_key_is_documented():
    text = "".join(ir.to_json(ir.to_ir(parse(case["input"]))) for case in cases("effects")) + ir.to_json(ir.to_ir(ODD))
    page = (ROOT / "docs" / "ir-reference.md").read_text(encoding="utf-8")
    keys = {before.rpartition('"')[2] for before, _ in pairwise(text.split('": '))}
    assert len(keys) > 25 and [key for key in keys if f"`{key}`" not in page] == []
    assert [name for name in ir.OPERATORS if f"`{name}`" not in page.partition("## Operators")[2]] == []
    sample = page.partition("```json")[2].partition("```")[0]
    assert json.loads(sample) == json.loads(ir.to_json(ir.to_ir(parse("f (x + 1)"))))


@given(randoms)
def test_damaged_json_is_refused_or_runs(r):
    data = json.loads(ir.to_json(ir.to_ir(parse(r.choice(cases("effects")[:-1])["input"]))))
    places = [(data, key) for key in data]
    for holder, key in places:
        inner = holder[key]
        places += [
            (inner, each)
            for each in (inner if isinstance(inner, dict) else range(len(inner)) if isinstance(inner, list) else ())
        ]
    for holder, key in r.sample(places, r.randint(1, 2)):
        other, at = r.choice(places)
        holder[key] = r.choice([None, 0, "x", [], {}, True, 1.5, *[json.loads(json.dumps(other[at]))] * 12])
    try:
        program = ir.from_json(json.dumps(data))
        ir.verify(ir.simplify(program))
        ir.run(program, max_steps=2000)
    except TwoLevelError as error:
        assert error.message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "1:2: this is not JSON"),
        ('{"version": 3}', "version is 1"),
        ("[" * 100_000, "too deeply"),
        ('{"version": 1, "entry": "a", "functions": [3]}', r"functions\[0\] must be an object"),
    ],
    ids=range(4),
)
def test_bad_json(text, message):
    with pytest.raises(ParseError, match=message):
        ir.from_json(text)


def test_own_primitives_and_nodes():
    compiler = Compiler()
    double = compiler.primitive("double", lambda n: 2 * n, arity=1)
    text = ir.to_json(compiler.to_ir(compiler.parse("double 4")))
    assert ir.run(ir.from_json(text, primitives=[double])) == 8
    with pytest.raises(EvaluationError, match="double has no implementation"):
        ir.run(ir.from_json(text))

    @node()
    class Kept(Term):
        pass

    compiler.rule(Kept)(lambda t, term, kappa: kappa(term))
    for action in (compiler.to_ir, compiler.to_callable):
        with pytest.raises(TransformError, match="a rule left a Kept node"):
            action(App(Var("f"), Kept()))


def test_a_rule_may_use_a_continuation_in_another_function():
    @node(children="body", binds={"again": "body", "name": "body"})
    class Loop(Term):
        again: str
        name: str
        body: Term

    from twolevel import LetRec

    compiler = Compiler()

    @compiler.rule(Loop)
    def loop(t, term, kappa):
        def start(done):
            turn = t.procedure([term.name], lambda caller: t.cps(term.body, done))
            return LetRec((term.again,), (turn,), t.call(Var(term.again), [Const(0)], done))

        return t.share(kappa, start)

    term = App(parse(r"\x. x + 1"), Loop("again", "i", parse("if i < 5 then 100 + again (i + 1) else i")))
    assert compiler.evaluate(term) == ir.run(compiler.to_ir(term, simplify=True)) == compiler.to_callable(term)() == 6


@pytest.mark.parametrize(
    "text",
    [
        (EXAMPLES / "tak.lam").read_text(encoding="utf-8"),
        "let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in fib 15",
        "let n = 20 in " + NESTED,
        "let n = 20 in " + ASSIGNING,
        "let rec f n = case n mod 3 of 0 -> n / -2 | 1 -> 1 + f (n - 1) | m -> if not (m = 2) || n < 0 then 7 else 0 in f (-8) + f 4 + f 5 + f (-1)",
    ],
    ids=range(5),
)
def test_the_llvm_example(text):
    pytest.importorskip("llvmlite")
    example = runpy.run_path(str(EXAMPLES / "llvm_backend.py"))
    assert example["execute"](parse(text)) == evaluate(parse(text))
    assert len((EXAMPLES / "llvm_backend.py").read_text(encoding="utf-8").splitlines()) <= 150


@pytest.mark.parametrize("filler", ["print z; ", "let y = z in ", "let y = z + 1 in "])
def test_a_join_point_that_only_forwards_is_found_wherever_the_stack_runs_out(filler):
    for number in range(30):
        term = parse(rf"(\z. {filler * number} let x = if z < 0 then 1 else 2 in x) 5")
        assert ran(ir.to_ir(term)) == on_machine(term)
