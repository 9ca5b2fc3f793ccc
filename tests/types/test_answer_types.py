import subprocess
from random import Random

import pytest
from generators import NAMES, Programs, programs, randoms
from helpers import EXAMPLES, IDENTITY, cases, expected_outcome, on_machine
from hypothesis import given
from schemes import tool

from transforms import ml
from transforms.onepass import cps
from twolevel import App, Reset, TypeCheckError, evaluate, parse, show, show_value
from twolevel import syntax as s
from twolevel.term import children
from twolevel.types import check, infer, parse_ml_type, parse_type

TYPED = {
    "append": "1 :: 2 :: 3 :: nil",
    "prefixes": "(1 :: nil) :: (1 :: 2 :: nil) :: (1 :: 2 :: 3 :: nil) :: nil",
    "printf": '"x has |||: yes"',
}


def example(name):
    return parse((EXAMPLES / "typed" / f"{name}.lam").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", cases("answer-types"), ids=lambda case: case["input"][:60])
def test_cases(case, cli):
    if "type" not in case:
        assert "type mismatch" in cli("type", "-e", case["input"]).err
        return
    assert cli("type", "-e", case["input"]).out == case["type"] + "\n"
    for flags in ([], ["--naive"], ["--instantiation", "serious"]):
        result = parse(cli("ml", "--types", *flags, "-e", case["input"]).out)
        assert evaluate(App(result, IDENTITY)) == evaluate(parse(case["input"]))


@pytest.mark.parametrize(
    ("text", "written"),
    [
        (r"\x. shift k in k x = 1", "'a / int -> 'a / bool"),
        (r"\x. reset (x + 1)", "int -> int"),
        (r"\(x, y). shift k in (k x, y)", "('a, 'b) / 'c -> 'a / 'c * 'b"),
        (r"\u. shift k in k", "'a / 'b -> 'c / ('c -> 'b)"),
        (r"\f. reset (f 1)", "(int / 'a -> 'a / 'b) -> 'b"),
        (r"reset (\f x. f x)", "('a / 'b -> 'c / 'd) -> 'a / 'b -> 'c / 'd"),
        ("1 + shift k in true", "bool"),
    ],
)
def test_principal_types(text, written):
    found = infer(parse(text))
    assert (show(found), parse_ml_type(written)) == (written, found)
    assert show(parse_type(written)) == written
    check(parse(text), parse_type(written))
    check(ml.cps(parse(text)), ml.translate_type(found))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "1 + reset (2 + shift k in true)",
            "1:5: answer type mismatch: expected int, but found bool; the shift at 1:16 and the reset at 1:5",
        ),
        ("reset (1 + shift k in not (k 1))", "answer type mismatch.*the shift at 1:12 and the reset at 1:1 "),
        (
            'let f x = shift k in "s" in reset ((shift k in k 1 + 1) + f 1)',
            "answer type mismatch.*the shift at 1:11 and the call at 1:59",
        ),
        ("reset2 (1)", "1:1: reset2 has no type"),
        ("reset (#ask 1)", "1:8: the operation #ask has no type"),
        ("def x = shift k in 1 in x", "1:1: .* def has a type only"),
        (r"reset (let f = callcc (\k. \x. throw k (\y. x)) in (\x. \y. y) (f 0) (f true))", "value restriction"),
        (r"let f = shift k in k (\x. k (\y. x); x) in (f 0; f true)", "type mismatch"),
        (r"let f = reset (let l = nil in \x. l := x :: l) in f 1; f true", "type mismatch"),
        ("1 + (escape c in if not (reset (c 1; true)) then 1 else 2)", "answer type mismatch"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(TypeCheckError, match=message):
        infer(parse(text))


def test_by_name_is_refused():
    with pytest.raises(TypeCheckError, match="only by value"):
        ml.cps(parse("reset (1)"), strategy="name")


def untyped(r, depth, scope):
    """Any term at all; the inference chooses among them."""
    if depth <= 0:
        return r.choice([*scope, *scope, "1", "true", "nil"])
    x = r.choice(NAMES)

    def e(*bound):
        return "(" + untyped(r, depth - r.randint(1, 3), [*scope, *bound]) + ")"

    forms = [
        lambda: f"shift {x} in {e(x)}",
        lambda: f"reset {e()}",
        lambda: rf"\{x}. {e(x)}",
        lambda: f"let {x} = {e()} in {e(x)}",
    ] * 2
    forms += [lambda: f"{r.choice(scope)} {e()}"] * 6 * bool(scope) + [lambda: f"{r.choice(scope)} := {e()}"] * bool(
        scope
    )
    forms += [lambda: f"{e()} {r.choice(['+', '::', '&&', ';', ',', ''])} {e()}"] * 4
    forms += [
        lambda: f"escape {x} in {e(x)}",
        lambda: rf"callcc (\{x}. {e(x)}; throw {x} {e(x)})",
        lambda: f"if {e()} then {e()} else {e()}",
    ]
    return r.choice(forms)()


def has_type(value, written):
    if written.name in ("list", "*"):
        return all(
            has_type(item, written.arguments[index % len(written.arguments)]) for index, item in enumerate(value)
        )
    return {"int": type(value) is int, "bool": type(value) is bool, "unit": value == ()}.get(
        written.name, callable(value)
    )


@pytest.mark.slow
def test_well_typed_programs_never_get_stuck():
    typed = 0
    for seed in range(3000):
        term = parse(f"({untyped(Random(seed), 5, [])})")
        try:
            written = infer(term)
        except TypeCheckError:
            continue
        typed += "shift" in show(term)
        assert has_type(evaluate(term, max_steps=100_000), written), term
        check(ml.cps(term), ml.translate_type(written))
    assert typed > 300


@given(randoms)
def test_the_cps_has_the_type_and_the_value(r):
    term = parse(Programs(r, levels=1, escapes=True, extras=False, state=True).program(4))
    result = ml.cps(term)
    check(result, ml.translate_type(infer(term)))
    assert expected_outcome(term) == on_machine(App(result, IDENTITY))


@given(programs(extras=False))
def test_a_reset_changes_no_type(term):
    assert infer(Reset(term)) == infer(term)


def as_ocaml(term):
    part = [as_ocaml(child) for child in children(term)]
    match term:
        case s.Var(name):
            return "v_" + name
        case s.Const(value):
            return show_value(value).replace("nil", "[]")
        case s.Prim(operator) if operator.arity == 1:
            return {"hd": "(List.hd {})", "tl": "(List.tl {})", "null": "({} = [])"}[operator.name].format(*part)
        case s.Prim(operator):
            return f"({part[0]} {operator.name} {part[1]})"
    forms = {s.Lam: "(fun v_{t.parameter} -> {0})", s.App: "({0} {1})", s.If: "(if {0} then {1} else {2})"}
    forms |= {s.Let: "(let v_{t.name} = {0} in {1})", s.LetRec: "(let rec v_{t.names[0]} = {0} in {1})"}
    return forms[type(term)].format(*part, t=term)


def ocaml(term, written, folder):
    (folder / "program.ml").write_text(f"type ans\nlet program : {written} = {as_ocaml(term)}\n", encoding="utf-8")
    return subprocess.run([tool("ocamlc"), "-i", "program.ml"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    "term",
    [*map(example, TYPED), *[parse(case["input"]) for case in cases("answer-types") if "type" in case]],
    ids=range(9),
)
def test_ocaml_accepts_the_cps_at_its_type(term, tmp_path):
    done = ocaml(ml.cps(term), show(ml.translate_type(infer(term))), tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("text", [case["input"] for case in cases("answer-types") if "type" not in case])
def test_ocaml_rejects_the_cps_of_the_others(text, tmp_path):
    assert "This expression has type" in ocaml(cps(Reset(parse(text)), context="dynamic"), "_", tmp_path).stderr


@pytest.mark.parametrize("name", TYPED)
def test_examples(name):
    assert show_value(evaluate(example(name))) == TYPED[name]
