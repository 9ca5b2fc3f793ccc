"""Data types and patterns, on every route; against OCaml, and against a matcher that tries each arm in turn."""

import copy
import operator
import pickle
import re
import subprocess
from random import Random

import pytest
from generators import OPTIONS, ORDERS, STRATEGIES, Programs, randoms
from helpers import EXAMPLES, cases, expected_outcome, in_python, on_machine, on_stepper, outcome
from hypothesis import assume, given
from hypothesis import strategies as st
from inspecting import operators, ran, transfers
from schemes import tool

from transforms import ir, ml, monadic, plotkin
from transforms.direct import direct_style
from transforms.onepass import cps
from transforms.python import to_callable, to_source
from twolevel import (
    App,
    Arm,
    Const,
    ConstantPattern,
    ConstructorPattern,
    Declaration,
    Definition,
    EvaluationError,
    Lam,
    Match,
    NamePattern,
    OrPattern,
    ParseError,
    Prim,
    Primitive,
    Representation,
    ShapeError,
    TypeCheckError,
    Var,
    Variant,
    Wildcard,
    alpha_equal,
    evaluate,
    lower,
    parse,
    show,
    show_value,
    size,
    substitute,
    walk,
)
from twolevel.matching import trees
from twolevel.types import check, infer

TREE = "type 'a tree = Leaf | Node of 'a tree * 'a * 'a tree in "
OPTION = "type 'a option = None | Some of 'a in "


def warnings_of(text):
    found = []
    parse(text, warn=found.append)
    return list(map(str, found))


@pytest.mark.slow
@pytest.mark.parametrize("case", cases("patterns"), ids=lambda case: case["prints"])
def test_cases_on_every_route(case, cli):
    text, prints = case["program"], case["prints"] + "\n"
    has_control = bool(re.search("shift|#", text))
    routes = [["onepass", *flags.split()] for flags in ["", "--iterate", "--selective", "--convention uncurried"]]
    routes += [["plotkin", "--context", "empty"], ["plotkin", "--context", "empty", "--reduce"]]
    routes += [["monadic", "--context", "empty"], ["monadic", "--emit", "anf"]] * (not has_control)
    assert cli("run", "-e", text).out == prints
    for route in routes:
        transformed = cli(*route, "-e", text).out
        assert cli("run", stdin=transformed) == (0, prints, ""), route
    assert cli("run", stdin=cli("direct", stdin=cli("onepass", "-e", text).out).out).out == prints
    term = parse(text)
    assert parse(show(term)) == term == pickle.loads(pickle.dumps(term))
    assert on_stepper(term) == in_python(term) == ran(ir.from_json(ir.to_json(ir.to_ir(term)))) == on_machine(term)
    assert cli("explain", "--format", "html", "-e", text).status == 0
    if "type" in case:
        assert cli("type", "-e", text).out == case["type"] + "\n"
        assert "#" in text or cli("ml", "--types", "-e", text).status == 0


@pytest.mark.parametrize("case", cases("patterns", "warns"), ids=lambda case: case["says"])
def test_cases_that_warn(case, cli):
    done = cli("run", "-e", case["program"])
    assert (done.status, case["says"] in done.err, done.err.count("warning")) == (0, True, 1)


@pytest.mark.parametrize("case", cases("patterns", "refused"), ids=lambda case: case["says"])
def test_cases_that_are_refused(case, cli):
    done = cli("run", "-e", case["program"])
    assert (done.status, case["says"] in done.err.splitlines()[0]) == (1, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OPTION + "Some", None),
        (OPTION + "None 1", "None takes no argument"),
        (TREE + "Node (Leaf, 1)", "Node takes 3 arguments, not 2"),
        (TREE + "case Leaf of Node x -> 1", "Node takes 3 arguments, not 1"),
        (TREE + "case Leaf of Nod (l, x, r) -> 1", "Nod is not a constructor; did you mean Node?"),
        ("type t = A | A in 1", "A is declared twice"),
        ("type t = A of 'a in 1", "'a is not a parameter of t"),
        ("type t = A of tre in 1", "there is no type tre"),
        ("type t = A of list in 1", "the type list takes 1 argument, not 0"),
        ("type t = A of int -> int in 1", "put the type of a function in parentheses"),
        ("case 1 of x -> 1 | 2 -> 3", "a case ends after an arm that is a bare name"),
        ("case 1 of #a x k -> 1", "a handler ends with an arm that is a bare name"),
        ("def (a, b) = (1, 2) in a", "def binds a name"),
        ("let rec (a, b) = (1, 2) in a", "let rec binds functions only"),
        (OPTION + "?Some.2 1", "Some has 1 field"),
    ],
)
def test_errors(text, message):
    if message is None:
        assert evaluate(App(parse(text), Const(1))).fields == (1,)
        return
    with pytest.raises(ParseError, match=re.escape(message)):
        parse(text)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("case inl 1 of inl a -> case a of 1 -> 2 | b -> 3 | inr c -> 4", "2"),
        ("case 2 of 1 -> case inl 1 of inl a -> a | inr b -> b | c -> 9", "9"),
        ("type t = A | B in case B of A -> (case A of A -> 1 | B -> 2) | B -> 3", "3"),
        ("let f p = case p of (a, b) if a > b -> a | (_, b) -> b; g = 1 in f ((g, 2))", "2"),
        ("let f = type t = A of int in A; g = 1 in f g", "A 1"),
        ("type t = | A in let A = 1 in (A, ?A)", "(1, A)"),
        ("let A = 1 in type t = | A in A", "A"),
        ("type t = | A in let a = A in type t = | A in (a = A, case a of A -> 1 | _ -> 2, a)", "(false, (2, A))"),
        ("type t = A of int | hd in case ?hd nil of inr _ -> hd | _ -> A (-1)", "hd"),
        ("type t = k | v of int in let f x = case x of k -> 1 | v n -> n in f (v (f k))", "1"),
        (
            OPTION + "(Some (Some (-1)), Some (1, 2), Some (), Some (1 :: nil) :: nil)",
            "(Some (Some (-1)), (Some (1, 2), (Some (), Some (1 :: nil) :: nil)))",
        ),
        (
            'let f v = case v of (a, _) -> a | 1.5 | "s" | () -> 2 | inr (x :: nil) -> x | _ -> 0 in (f 1, f "s", f (inr (7 :: nil)), f fst)',
            "(0, (2, (7, 0)))",
        ),
        ("let x = (1, 2) in case x of (a, _) if (x := (5, 6); false) -> 0 | (a, b) -> a + b", "3"),
        ("let x = 5 in case (1, 2) of (x, 3) | (_, x) if (x := x + 1; x > 9) -> 0 | _ -> x", "5"),
        ("case 1 :: nil of x :: _ if (x := 7; true) -> x | _ -> 0", "7"),
        ("case (case 1 of 2 -> 0) + 1 of #error m k -> k 4 | v -> v", "5"),
        ("case #get () of #get u k -> k () | v -> v", "()"),
        (
            "fst (reset (shift k in let r = k in r (1, 2, 3))) + fst (escape c in c (4, 5)) + callcc (\\k. throw k 6)",
            "11",
        ),
    ],
    ids=range(18),
)
def test_programs(text, printed):
    term = parse(text)
    assert on_machine(term) == on_stepper(term) == in_python(term) == (printed, [])
    for each in (term, cps(term), plotkin.cps(term, context="empty"), lower(term)):
        assert on_machine(parse(show(each))) == (printed, [])
    assert parse(show(term)) == term


@pytest.mark.parametrize(("call", "printed"), [("saved ()", "()"), ("snd (saved (1, \\x. shift k in 2)) 0", "2")])
def test_a_continuation_that_is_handed_on_takes_any_number_too(call, printed):
    term = parse(f"let saved = 0 in reset (shift k in saved := k); {call}")
    assert on_machine(term) == ran(ir.to_ir(term)) == in_python(term) == (printed, [])
    assert on_machine(term, strategy="name") == (printed, [])


def data_programs(control=True):
    def make(r):
        features = {name: control and r.random() < 0.5 for name in ("escapes", "handlers", "levels")}
        return parse(Programs(r, data=True, state=r.random() < 0.5, **features).program(4))

    return randoms.map(make)


def without_position(result):
    return re.sub(r"^\d+:\d+: ", "", result[0]), result[1]


@pytest.mark.slow
@given(data_programs(), st.sampled_from(OPTIONS), st.booleans())
def test_cps_keeps_the_meaning_and_reads_back(term, options, selective):
    expected = without_position(expected_outcome(term, **options))
    assert parse(show(term)) == term
    for result in (cps(term, selective=selective, **options), plotkin.cps(term, context="empty", **options)):
        assert without_position(on_machine(parse(show(result)))) == expected
        assert warnings_of(show(result)) == []


@pytest.mark.slow
@given(data_programs(), STRATEGIES, ORDERS)
def test_the_ir_and_python_agree(term, strategy, order):
    options = {"strategy": strategy, "order": order}
    assert (
        expected_outcome(term, **options) == ran(ir.to_ir(term, simplify=True, **options)) == in_python(term, **options)
    )


@pytest.mark.slow
@given(data_programs(), STRATEGIES, ORDERS)
def test_the_stepper_agrees(term, strategy, order):
    assume(size(term) <= 300)
    assert expected_outcome(term, strategy, order) == on_stepper(term, strategy=strategy, order=order)


@pytest.mark.slow
@given(data_programs(control=False), STRATEGIES)
def test_the_monadic_and_typed_routes_and_the_inverse_agree(term, strategy):
    expected = without_position(expected_outcome(term, strategy))
    typed = ml.cps(term, strategy=strategy)
    check(parse(show(typed)), ml.translate_type(infer(term, strategy=strategy), strategy=strategy))
    assert without_position(on_machine(App(typed, Lam("v", Var("v"))))) == expected
    assert without_position(on_machine(monadic.cps(term, strategy=strategy, context="empty"))) == expected
    inverse = direct_style(cps(term, strategy=strategy), strategy=strategy)
    assert without_position(on_machine(parse(show(inverse)), strategy=strategy)) == expected


class Typed:
    """Random types, values and patterns, as Python data, which `text` writes in the notation or in OCaml."""

    def __init__(self, r, suffix=""):
        self.r, self.types = r, {f"t{n}{suffix}": {} for n in range(r.randint(1, 2))}
        for name, constructors in self.types.items():
            for n in range(r.randint(1, 3)):
                constructors[f"C{n}{name}"] = [self.type(1, "'a") for _ in range(r.randint(0, 2) * bool(n))]

    def type(self, depth, parameter="int"):
        simple = [("int",), ("bool",), (parameter,), *[(name, (parameter,)) for name in self.types] * 2]
        if depth > 0 and self.r.random() < 0.5:
            return self.r.choice(
                [
                    ("*", self.type(depth - 1, parameter), self.type(depth - 1, parameter)),
                    ("list", self.type(depth - 1, parameter)),
                ]
            )
        return self.r.choice(simple)

    def shape(self, type, depth, part):
        """A head, and what `part` makes of the types of its fields."""
        r, name = self.r, type[0]
        if name in ("int", "'a", "bool"):
            return (r.choice(["true", "false"] if name == "bool" else "012"),)
        if name == "list" and (depth <= 0 or r.random() < 0.4):
            return ("nil",)
        if name in ("*", "list"):
            return (",", part(type[1]), part(type[2])) if name == "*" else ("::", part(type[1]), part(type))
        head = r.choice(list(self.types[name])[: None if depth > 0 else 1])
        return (head, *map(part, self.types[name][head]))

    def value(self, type, depth=3):
        return self.shape(type, depth, lambda inner: self.value(inner, depth - 1))

    def pattern(self, type, names, depth=3):
        """With `names`, it may bind an integer to the next of them."""
        chance = self.r.random()
        if names and type[0] in ("int", "'a") and chance < 0.5:
            return ("var", names.pop())
        if names and type[0] in ("int", "'a") and chance < 0.7:
            return ("as", self.pattern(type, [], max(depth - 1, 0)), ("var", names.pop()))
        if depth <= 0 or (chance > 0.75 and depth < 3):
            return ("_",)
        if chance < 0.15:
            return ("|", self.pattern(type, [], depth - 1), self.pattern(type, [], depth - 1))
        return self.shape(type, depth, lambda inner: self.pattern(inner, names, depth - 1))

    def arm_pattern(self, type):
        """It binds x, or nothing; and so do both alternatives, if it has two."""
        options = [(self.pattern(type, names := ["x"]), not names) for _ in range(2)]
        (first, binds), (second, also) = options
        return ("|", first, second) if binds == also and self.r.random() < 0.4 else first, binds

    def declarations(self):
        def written(type):
            inside = [f"({written(each)})" for each in type[1:]]
            return " * ".join(inside) if type[0] == "*" else " ".join([*inside, type[0]])

        def alternative(name, fields):
            return name + " of " * bool(fields) + " * ".join(f"({written(each)})" for each in fields)

        return "type " + " and ".join(
            f"'a {name} = | " + " | ".join(alternative(*each) for each in constructors.items())
            for name, constructors in self.types.items()
        )


def text(tree, nil="nil"):
    head, *parts = tree
    inside = [each if head == "var" else text(each, nil) for each in parts]
    if head == "as":
        return f"({inside[0]} as {parts[1][1]})"
    if head in (",", "::", "|", "var"):
        return f"({f' {head} '.join(inside)})"
    return f"({head} ({', '.join(inside)}))" if parts else nil if head == "nil" else head


def fit(pattern, value):
    """Its bindings, or None."""
    head, *parts = pattern
    if head in ("_", "var"):
        return dict.fromkeys(parts, value[0])
    if head == "as":
        return None if fit(parts[0], value) is None else fit(parts[1], value)
    if head == "|":
        return next((found for each in parts if (found := fit(each, value)) is not None), None)
    found = [fit(*each) for each in zip(parts, value[1:], strict=False)] if head == value[0] else [None]
    return None if None in found else {name: bound for each in found for name, bound in each.items()}


@pytest.mark.slow
@pytest.mark.parametrize("budget", [None, 12, 0])
@given(randoms)
def test_guards_run_as_if_each_arm_were_tried_in_turn(budget, r):
    typed = Typed(r)
    type = ("*", typed.type(2), typed.type(1))
    arms = [
        (*typed.arm_pattern(type), r.choice([None, None, "false", "#flip ()", "#flip ()"]))
        for _ in range(r.randint(1, 6))
    ]
    value, other = typed.value(type), typed.value(type)
    written = [
        text(pattern)
        + (f" if (print {n}; s := {text(other)}; {guard})" if guard else "")
        + f" -> print (({n}, {'x' if binds else 9}))"
        for n, (pattern, binds, guard) in enumerate(arms)
    ]
    program = f'{typed.declarations()} in let s = {text(value)} in case (case (case s of {" | ".join(written)}) of #error m -> print "none" | v -> v) of #flip u k -> (k true; k false) | v -> v'
    expected = []
    for n, (pattern, _, guard) in enumerate(arms):
        if (bindings := fit(pattern, value)) is not None:
            expected += [str(n)] * bool(guard) + [f"({n}, {bindings.get('x', 9)})"] * (guard != "false")
            if not guard:
                break
    else:
        expected.append("none")
    with pytest.MonkeyPatch.context() as patch:
        if budget is not None:
            patch.setattr(trees, "WORK_AT_LEAST", budget * 10)
            patch.setattr(trees, "WORK_PER_NODE", 0)
        term = lower(parse(program))
    assert on_machine(term) == in_python(term) == ("()", expected)
    assert sum(isinstance(each, Prim) and each.operator.name == "print" for each in walk(term)) <= 1 + sum(
        1 + bool(guard) for _, _, guard in arms
    )


@pytest.mark.slow
def test_values_types_and_exhaustiveness_are_ocamls(tmp_path):
    ours, theirs = [], []
    for number in range(400):
        typed = Typed(r := Random(number), f"_{number}")
        type = typed.type(2)
        arms = [(*typed.arm_pattern(type), r.random() < 0.15) for _ in range(r.randint(1, 5))]
        values = [typed.value(type) for _ in range(4)]

        def function(nil, word, arms=arms):
            return " | ".join(
                f"{text(pattern, nil)}{f' {word} flag' * guard} -> "
                + (f"({n}, x :: {nil})" if binds else f"({n}, {nil})")
                for n, (pattern, binds, guard) in enumerate(arms)
            )

        start = f"{typed.declarations()} in let flag = {str(number % 2 == 0).lower()} in let f v = case v of {function('nil', 'if')} in "
        results = [
            outcome(lambda _, value=value, start=start: evaluate(parse(f"{start} fst (f {'(' + text(value) + ')'})")))[
                0
            ]
            for value in values
        ]
        warnings = warnings_of(start + "f")
        ours.append(
            (
                str(infer(parse(start + "f"))),
                any("exhaustive" in each for each in warnings),
                sum("never reached" in each for each in warnings),
                ["none" if "no arm" in each else each for each in results],
            )
        )
        calls = "; ".join(
            f'print_endline (try string_of_int (fst (f{number} {text(value, "[]")})) with Match_failure _ -> "none")'
            for value in values
        )
        theirs.append(
            f"{typed.declarations()} let flag = {str(number % 2 == 0).lower()} let f{number} v = match v with {function('[]', 'when')} let () = {calls}"
        )
    (tmp_path / "cases.ml").write_text("\n".join(theirs))
    interface = subprocess.run(
        [tool("ocamlc"), "-i", "-error-style", "short", "cases.ml"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    printed = []
    for start in range(0, len(theirs), 10):
        (tmp_path / "some.ml").write_text("\n".join(theirs[start : start + 10]))
        run = subprocess.run([tool("ocaml"), "some.ml"], cwd=tmp_path, capture_output=True, text=True, check=False)
        has_crashed = "Matching.comp_exit" in run.stderr  # OCaml 4.13 cannot compile some matches that it accepts
        assert has_crashed or run.returncode == 0, run.stderr
        printed += [None] * 40 if has_crashed else run.stdout.split()
    assert printed.count(None) <= len(printed) / 5
    ours = [(*each[:3], [None] * 4) if printed[4 * n] is None else each for n, each in enumerate(ours)]
    types = re.findall(r"val f\d+ : (.*?)(?= type | val |$)", " ".join(interface.stdout.split()))
    warned = re.findall(r"line (\d+), characters [\d-]+:\s+Warning (\d+)", interface.stderr)
    expected = [
        (types[n], (str(n + 1), "8") in warned, warned.count((str(n + 1), "11")), printed[4 * n : 4 * n + 4])
        for n in range(len(theirs))
    ]
    assert ours == expected
    assert 50 < sum(missing for _, missing, _, _ in expected) < 350


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TREE + "Node", "('a tree, 'a, 'a tree) -> 'a tree"),
        ("type 'a list = Nil | Cons of 'a * 'a list in Cons (1, Nil)", "int list"),
        (r"\x. case x of (_, _) -> 0 | (a, true) -> a", "int * bool -> int"),
        (OPTION + "let none = None in (Some 1 :: none :: nil, Some true = none)", "int option list * bool"),
        (r"\x. type t = A of int in case A x of A y -> y", "int -> int"),
        (OPTION + "case #get () of #get u k -> k (Some 1) | v -> v", "int option"),
        ("type s = End | More of int * (unit -> s) in reset ((shift k in More (1, k)); End)", "s"),
        ("type t = A | B in (case (case A of A -> 1 | B -> 2) of #error m k -> k true | v -> v)", "int"),
        (r"\x. type t = | A in case x of A -> 1", "the type t would escape"),
        ("let x = type t = | A in A in 1", "the type t would escape"),
        ("let r = nil in let f u = (type t = | A in r := A :: nil) in 1", "the type t would escape"),
        ("type t = | A in let a = A in type t = | A in a = A", "expected t, but found t; two declarations"),
        ('case (1, "a") of (x, _) | (_, x) -> 0', "expected int, but found string"),
        ("case 1 of 1 if 2 -> 3 | _ -> 4", "expected bool, but found int"),
        ("let x = reset (nil) in (1 :: x, true :: x)", "as in let f () = ..., and call f () at each use"),
        ("def x = reset (nil) in (1 :: x, true :: x)", "as in let f () = ..., and call f () at each use"),
        ("let x () = reset (nil) in (1 :: x (), true :: x ())", "int list * bool list"),
    ],
)
def test_types(text, expected):
    term = parse(text)
    try:
        principal = infer(term)
    except TypeCheckError as error:
        assert expected in error.message and not re.match("'a|int|s$", expected)
        return
    assert str(principal) == expected
    if "#" not in text:
        check(parse(show(ml.cps(term))), ml.translate_type(principal))


def test_ml_translates_the_functions_in_a_declaration():
    text = "type t = F of (int -> int) in case F (\\x. x) of F f -> f 1"
    assert show(ml.cps(parse(text))).startswith("type t = F of (int -> (int -> ans) -> ans) in")


def test_values_from_python():
    value = evaluate(parse(TREE + "Node (Leaf, 1, Leaf)"))
    match value:
        case Variant("Node", (Variant("Leaf", ()), item, _)):
            assert (item, value.name, repr(value)) == (1, "Node", "Node (Leaf, 1, Leaf)")
        case _:
            raise AssertionError
    assert to_callable(parse(TREE + r"\t. case t of Leaf -> 0 | Node (_, x, _) -> x"))(value) == 1
    deep = to_callable(parse(OPTION + "let rec f n = if n = 0 then None else Some (inl (f (n - 1) :: nil), n) in f"))
    one, other = deep(5000), deep(5000)
    assert one == other == pickle.loads(pickle.dumps(one)) == copy.deepcopy(one) != deep(4999)
    assert hash(one) == hash(other) and len(show_value(one)) > 100_000
    shared = evaluate(
        parse(TREE + "let rec f n = if n = 0 then Leaf else let t = f (n - 1) in Node (t, n, t) in f 200")
    )
    assert len(pickle.dumps(shared)) < 10_000


def test_another_compiler_hands_over_its_matches():
    shapes = Declaration(Definition("shape", {"Dot": 0, "Box": 2}))
    box = ConstructorPattern(shapes["Box"], (NamePattern("w"), OrPattern(ConstantPattern(1), ConstantPattern(2))))
    term = Lam("s", Match(Var("s"), [Arm(box, Var("w"), guard=parse("w > y")), Arm(Wildcard(), Var("y"))]))
    closed = substitute(term, {"y": Var("w")})
    assert [to_callable(closed, {"w": 3})(shapes["Box"].value(w, 2)) for w in (5, 2)] == [5, 3]
    assert alpha_equal(parse(show(closed)).body, closed)
    with pytest.raises(ShapeError, match="Box takes 2 arguments, not 0"):
        ConstructorPattern(shapes["Box"])


def test_a_representation_of_ones_own():
    def primitive(function):
        return Primitive("own", 1, function, pure=True)

    sequences = Representation(
        {
            "Empty": (primitive(operator.not_), []),
            "More": (primitive(bool), [primitive(lambda s: s[0]), primitive(lambda s: s[1:])]),
        }
    )

    def more(first, rest):
        return ConstructorPattern(sequences["More"], (first, rest))

    arms = [
        Arm(ConstantPattern("no"), Const("constant")),
        Arm(more(NamePattern("c"), ConstructorPattern(sequences["Empty"])), Var("c")),
        Arm(more(ConstantPattern("a"), NamePattern("rest")), Var("rest")),
        Arm(ConstantPattern("late"), Const("constant")),
    ]
    term = Lam("s", Match(Var("s"), arms))
    for function in (evaluate(term), to_callable(term)):
        assert list(map(function, ["no", "z", "abc", "late"])) == ["constant", "z", "bc", "constant"]
        with pytest.raises(EvaluationError, match='no arm of the case fits ""'):
            function("")


def test_a_match_on_constructors_is_one_switch():
    text = "type t = A | B of int | C of t * t in \\v. case v of A -> 0 | B n if n > 0 -> n | C (l, _) -> l | B _ -> 1"
    program = ir.to_ir(parse(text), simplify=True)
    assert [len(each.cases) for each in transfers(program) if isinstance(each, ir.Switch)] == [3]
    assert len(program.functions) == 2 and "field_of" not in to_source(parse(text))
    assert operators(ir.to_ir(parse(text.replace("\\v. case v", "case B (hd (n :: nil))")), simplify=True)) == [">"]


def wide(n, places):
    def row(arm):
        return "(" + ", ".join("true" if column in places(arm) else "_" for column in range(2 * n)) + f") -> {arm}"

    return "\\v. case v of " + " | ".join(map(row, range(n))) + " | _ -> -1"


@pytest.mark.slow
@pytest.mark.parametrize(
    "places", [lambda n: (2 * n, 2 * n + 1), lambda n: (n, 79 - n), lambda n: Random(n).sample(range(80), 4)]
)
def test_a_wide_match_is_not_exponential(places):
    term = parse(wide(40, places))
    assert size(lower(term)) < 30 * size(term)
    function = to_callable(term, specialize=False)
    for seed in range(30):
        bits = [Random(seed * 100 + column).random() < 0.3 for column in range(80)]
        value = evaluate(parse(f"({', '.join(map(str, bits)).lower()})"))
        assert function(value) == next((arm for arm in range(40) if all(bits[at] for at in places(arm))), -1)


def test_the_check_says_when_it_gives_up():
    (warning,) = warnings_of(wide(40, lambda n: Random(n).sample(range(80), 4)))
    assert "too large to check" in warning
    assert warnings_of(wide(40, lambda n: (2 * n, 2 * n + 1))) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        lambda n: "case " + "1 :: " * n + "nil of " + "".join(f"x{i} :: " for i in range(n)) + "nil -> x0",
        lambda n: OPTION + "case " + "Some (" * n + "1" + ")" * n + " of " + "Some (" * n + "x" + ")" * n + " -> x",
        lambda n: "case 1 of " + " | ".join(map(str, range(n))) + " -> 1",
        lambda n: "case (1, 1) of " + " | ".join(f"({i}, x) if x > 0 -> x" for i in range(n)),
        lambda n: (
            "case (" + "(1, 2), " * n + "1) of (" + "".join(f"(x{i}, 1) | (_, x{i}), " for i in range(n)) + "y) -> y"
        ),
        lambda n: "let (x, y) = (1, 2) in " * n + "x",
        lambda n: "type t = | A in " + "type t = B of int | A in " * n + "1",
    ],
    ids=range(7),
)
def test_depth_does_not_matter(text):
    term = parse(text(1200), warn=lambda _: None)
    assert evaluate(term) == evaluate(cps(term)) == 1
    assert parse(show(term)) == term and str(infer(term)) == "int"
    assert size(lower(term)) < 30 * size(term)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            "case x of (true, _) | (_, true) -> 1",
            "1:1: this case is not exhaustive: it is missing an arm for (false, false)",
        ),
        ("case x of 0 :: _ -> 1 | nil -> 2", "1:1: this case is not exhaustive: it is missing an arm for 1 :: _"),
        ("type t = A | B in case x of A -> 1 | B -> 2 | y -> 3", "1:47: this arm is never reached"),
        ("case x of 1 -> 1 | 1 -> 2 | y -> 3", "1:20: this arm is never reached"),
        (
            OPTION + "case x of Some (Non, 1) -> 1 | _ -> 2",
            "1:55: Non is no constructor, so it binds a variable; did you mean None?",
        ),
    ],
)
def test_warnings(text, warning):
    (found,) = warnings_of(text)
    assert found.startswith(warning)


def test_the_examples():
    red_black, generator = (
        parse((EXAMPLES / "typed" / f"{name}.lam").read_text()) for name in ("red-black", "generator")
    )
    assert (evaluate(red_black), str(infer(red_black))) == ((list(range(1, 16)), 6), "int list * int")
    assert (evaluate(generator), str(infer(generator))) == ([1, 4, 9], "int list")


PATTERNS_AS_IN_OCAML = [
    "let f (x :: _) = x in f (7 :: nil)",
    "let f ((a, b) :: _ as l) = a + b + (case l of _ :: nil -> 100 | _ -> 0) in f ((1, 2) :: nil)",
    "case (1, 2) of (a, b as whole) -> a + snd whole",
    "case 1 :: 2 :: nil of _ :: (_ :: _ as rest) | (nil as rest) -> (case rest of x :: _ -> x | _ -> 0) | _ -> 9",
    "let p = 5 in let f (0 | 1) (_ :: q :: _) = p + q in f 1 (1 :: 2 :: nil)",
]


@pytest.mark.slow
@pytest.mark.parametrize("program", PATTERNS_AS_IN_OCAML)
def test_aliases_and_patterns_as_parameters(program, tmp_path):
    in_ocaml = program.replace("case", "match").replace(" of ", " with ").replace("nil", "[]")
    (tmp_path / "p.ml").write_text(f"print_int ({in_ocaml})")
    done = subprocess.run([tool("ocaml"), tmp_path / "p.ml"], capture_output=True, text=True, check=True)
    term = parse(program)
    assert on_machine(term) == in_python(term) == (done.stdout, []) and parse(show(term)) == term
    assert show(infer(term)) == "int"


def test_older_texts_keep_their_reading():
    assert on_machine(parse("let as = 1 in case inl as of inl as -> as | inr as -> as")) == ("1", [])
    assert on_machine(parse(r"type t = | A in (\(A). A) 3")) == ("3", [])


@pytest.mark.parametrize(
    ("program", "advice"),
    [
        ("type t = P of int * int in let P (a, b) = 1 in 2", "write let (P (...)) = ..."),
        ("let l = [1] in l", "write a list as"),
    ],
)
def test_what_an_ml_programmer_would_misread(program, advice):
    found = []
    parse(program, warn=found.append)
    assert [advice in each.message for each in found] == [True]
