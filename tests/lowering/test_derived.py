"""Another compiler's nodes, of every shape, against the same programs written without them."""

import math
import pickle
from dataclasses import dataclass
from typing import NamedTuple

import pytest
from generators import NAMES, OPTIONS, randoms
from helpers import DEEP, IDENTITY, in_python, on_machine, on_stepper
from hypothesis import given
from hypothesis import strategies as st

from transforms import Compiler, direct, fomega, metacircular, ml, monadic, plotkin
from transforms.explain import explain
from transforms.onepass import cps
from transforms.stats import compare
from twolevel import (
    PRIMITIVES,
    App,
    Assign,
    Const,
    Derived,
    If,
    Lam,
    Let,
    LimitError,
    MultiApp,
    MultiLam,
    ParseError,
    Position,
    Prim,
    Sequence,
    ShapeError,
    Term,
    TwoLevelError,
    Var,
    abstraction,
    alpha_equal,
    application,
    evaluate,
    free_variables,
    lower,
    node,
    parse,
    show,
    steps,
    substitute,
    walk,
)
from twolevel import syntax as s
from twolevel.scope.binding import Apart
from twolevel.types import infer


def prim(name, *operands):
    return Prim(PRIMITIVES[name], operands)


def total(terms):
    result = Const(0)
    for term in terms:
        result = prim("+", result, term)
    return result


@node(children="items")
class Total(Derived):
    items: list[Term]

    def expand(self, fresh):
        return total(self.items)


@node(children="first otherwise")
class Either(Derived):
    first: Term
    otherwise: Term | None = None

    def expand(self, fresh):
        t = fresh("v")
        return Let(t, self.first, If(prim(">", Var(t), Const(3)), Var(t), self.otherwise or Const(0)))


@node(children="fields")
class Weighed(Derived):
    fields: dict[str, Term]

    def expand(self, fresh):
        return Total([prim("*", Const(len(label)), value) for label, value in self.fields.items()])


@node(children="bindings body", binds={"bindings": "body"})
class Parallel(Derived):
    bindings: tuple[tuple[str, Term], ...]
    body: Term

    def expand(self, fresh):
        return application(abstraction([x for x, _ in self.bindings], self.body), [value for _, value in self.bindings])


@node(children="body", binds={"name": "body"})
class Arm(Term):
    below: int
    name: str
    body: Term


@node(children="subject arms")
class Match(Derived):
    subject: Term
    arms: list[Arm]

    def expand(self, fresh):
        t, result = fresh("k"), Const(0)
        for arm in reversed(self.arms):
            result = If(prim("<", Var(t), Const(arm.below)), Let(arm.name, Var(t), arm.body), result)
        return Let(t, self.subject, result)


@node(uses="name")
class Square(Derived):
    name: str

    def expand(self, fresh):
        return prim("*", Var(self.name), Var(self.name))


def twins(r, depth, scope):
    """A term with those nodes, and the text of its expansion."""
    if depth == 0:
        x = r.choice(scope)
        return r.choice([(Var(x), x), (Square(x), f"({x} * {x})"), (Const(5), "5")])
    x, y = r.sample(NAMES, 2)
    t = f"t{depth}"
    (a, ta), (b, tb) = (twins(r, r.randrange(depth), scope) for _ in range(2))
    (c, tc), (d, td) = (twins(r, depth - 1, [*scope, name, name]) for name in (x, y))
    term, text = r.choice(
        [
            (Total([a, b]), f"0 + {ta} + {tb}"),
            (Either(a, b), f"let {t} = {ta} in if {t} > 3 then {t} else {tb}"),
            (Either(a), f"let {t} = {ta} in if {t} > 3 then {t} else 0"),
            (Weighed({"ab": a, x: b}), f"0 + 2 * {ta} + {len(x)} * {tb}"),
            (Parallel(((x, a), (y, b)), c), rf"(\({x}, {y}). {tc}) ({ta}, {tb})"),
            (
                Match(a, [Arm(6, x, c), Arm(30, y, d)]),
                f"let {t} = {ta} in if {t} < 6 then (let {x} = {t} in {tc}) else if {t} < 30 then (let {y} = {t} in {td}) else 0",
            ),
            (App(Lam(x, c), prim("snd", prim(",", prim("print", a), b))), rf"(\{x}. {tc}) (snd (print {ta}, {tb}))"),
        ]
    )
    return term, f"({text})"


pairs = randoms.map(lambda r: twins(r, 3, ["x"])).map(
    lambda pair: (Let("x", Const(2), pair[0]), parse("let x = 2 in " + pair[1]))
)
PASSES = [plotkin.cps, ml.cps, monadic.cps, metacircular.cps, lambda term: direct.direct_style(cps(term)), infer]


@pytest.mark.slow
@given(pairs, st.sampled_from(OPTIONS))
def test_every_pass_agrees_with_the_expansion(pair, options):
    term, twin = pair
    semantics = {name: options[name] for name in ("strategy", "order")}
    assert on_machine(term, **semantics) == in_python(term, **semantics) == on_machine(twin, **semantics)
    assert on_stepper(term) == on_machine(twin)
    for transform in [lower, lambda each: cps(each, **options), *PASSES]:
        assert alpha_equal(transform(term), transform(twin))
    assert compare(term) == compare(twin)


@given(pairs)
def test_binding_sees_every_shape(pair):
    term, twin = (each.body for each in pair)
    assert free_variables(term) == free_variables(twin)
    for name in NAMES:
        assert alpha_equal(lower(substitute(term, {"x": Var(name)})), substitute(twin, {"x": Var(name)}))
    assert alpha_equal(Apart(term).term, term)
    stored = pickle.loads(pickle.dumps(term))
    assert (stored, hash(stored), show(stored)) == (term, hash(term), show(term))


@given(pairs)
def test_a_rule_wins_and_an_arm_needs_none(pair):
    term, twin = pair
    compiler, seen = Compiler(), []

    @compiler.rule(Match)
    def match(t, term, kappa):
        def test(v, k):
            seen.append(term)
            result = k(Const(0))
            for arm in reversed(term.arms):
                result = If(prim("<", v, Const(arm.below)), Let(arm.name, v, t.cps(arm.body, k)), result)
            return result

        return t.cps(term.subject, lambda m: t.let(m, lambda v: t.share(kappa, lambda k: test(v, k))))

    assert on_machine(compiler.cps(term)) == in_python(term, compiler) == on_machine(twin)
    assert bool(seen) == any(isinstance(part, Match) for part in walk(term))


def test_declared_roles_spare_a_renaming():
    @node(children="body", suspended="body")
    class Declared(Term):
        body: Term

    @node(children="body")
    class Undeclared(Term):
        body: Term

    compiler = Compiler()
    for kind in (Declared, Undeclared):
        compiler.rule(kind)(lambda t, term, kappa: kappa(t.suspend(term.body)))
    outputs = [show(compiler.cps(kind(parse("let x = x in x")))) for kind in (Declared, Undeclared)]
    assert outputs == [r"\k. let x = x in k x", r"\k. let x1 = x in k x1"]


def test_a_derived_assignment_is_read_in_order():
    @node(children="value", uses="name")
    class Becomes(Derived):
        name: str
        value: Term

        def expand(self, fresh):
            return Sequence(Assign(self.name, self.value), Var(self.name))

    term = Let("x", Const(1), prim("+", Var("x"), Becomes("x", Const(10))))
    assert evaluate(term) == evaluate(cps(term)) == 11


def test_depth_and_positions():
    term = Const(4)
    for _ in range(DEEP // 4):
        term = Either(term)
    assert evaluate(term) == evaluate(cps(term)) == evaluate(App(fomega.cps(Either(Const(4))), IDENTITY)) == 4
    misused = Either(Const(True), position=Position(3, 7))
    for action in (evaluate, infer, lambda each: list(steps(each))):
        with pytest.raises(TwoLevelError, match=r"^3:7: "):
            action(misused)
    assert "if" in explain(misused)


def test_a_list_is_as_good_as_a_tuple():
    assert MultiApp(MultiLam(["a", "b"], Var("a")), [Var("x"), Var("y")]) == parse(r"(\(a, b). a) (x, y)")
    assert Total([Var("x")]) == Total((Var("x"),)) != Total([[Var("x")]])
    assert Weighed({"a": Var("x")}) != Weighed({"b": Var("x")})
    assert show(Weighed({"a": Var("x")})) == "Weighed((('a', x)))"

    class Field(NamedTuple):
        label: str
        value: Term

    assert substitute(Total([Field("x", Var("x"))]), {"x": Const(1)}).items[0].value == Const(1)


@dataclass
class Plain:
    term: Term


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Arm([("a", Var("x"))], "x", Var("x")), 'Arm.below holds a term.*children="..."'),
        (lambda: Total([Plain(Var("x"))]), "Total.items is a child.*@node"),
        (lambda: Total({Var("x")}), "holds a set"),
        (lambda: Total(each for each in [Var("x")]), "holds a generator"),
        (lambda: Either(3), "holds a int"),
        (lambda: Square(Var("x")), "must hold names"),
        (lambda: substitute(Square("x"), {"x": Const(1)}), "only a variable can replace"),
    ],
)
def test_a_shape_that_cannot_be_followed(make, message):
    with pytest.raises(ShapeError, match=message):
        make()


@pytest.mark.parametrize(
    "action",
    [evaluate, lambda term: list(steps(term)), cps, explain, compare, fomega.cps, direct.direct_style, *PASSES],
)
def test_the_advice_is_to_derive(action):
    with pytest.raises(TwoLevelError, match=r"make Arm a subclass of twolevel\.Derived"):
        action(Arm(1, "x", Var("x")))


def test_an_expansion_that_never_ends():
    @node()
    class Forever(Derived):
        def expand(self, fresh):
            return App(IDENTITY, Forever())

    with pytest.raises(LimitError, match="Forever expands without end"):
        lower(Forever())


@given(st.floats(allow_nan=False))
def test_floats_read_back(value):
    term = App(Const(value), Const(value))
    assert parse(show(term)) == term


@pytest.mark.parametrize("value", [None, math.nan, b"a", (1, 2), [1], len, 1j, Position(1, 2)])
def test_other_constants_are_refused_on_reading(value):
    with pytest.raises(ParseError, match="no written form"):
        parse(show(App(App(Var("f"), Const(value)), Var("x"))))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: s.LetRec(("f",), (Const(1),), Var("f")), r"LetRec\.functions must hold functions only, not a Const"),
        (lambda: s.Prim("+", (Const(1), Const(2))), r"Prim\.operator must be a Primitive"),
        (lambda: s.App(Var("f"), 1), r"App\.argument must be a term, not 1"),
        (lambda: s.Lam(Var("x"), Var("x")), r"Lam\.parameter must be a string, not a Var"),
        (lambda: s.MultiLam("xy", Var("x")), r"MultiLam\.parameters must be a tuple or a list"),
        (lambda: s.MultiApp(Var("f"), (Var("x"), None)), r"MultiApp\.arguments must hold, in each place, a term"),
        (lambda: Var(1), r"Var\.name must be a string"),
        (lambda: s.Builtin("length"), r"Builtin\.name must be one of"),
        (lambda: s.ShortCircuit("and", Var("a"), Var("b")), r"ShortCircuit\.operator must be '&&' or"),
        (lambda: s.Shift("k", Var("k"), 0), r"Shift\.level must be 1 or more"),
        (lambda: s.Reset(Var("k"), "1"), r"Reset\.level must be an integer"),
        (lambda: s.Handle(Var("x"), (Var("c"),), "v", Var("v")), r"Handle\.clauses must hold, in each place, a Clause"),
        (lambda: s.Switch(Var("x"), ([],), (Var("a"),), "v", Var("v")), r"Switch\.constants does not fit"),
        (lambda: s.Primitive("f", 1, len, result="int"), r"Primitive\.result must be a class"),
    ],
    ids=range(14),
)
def test_an_ill_formed_tree_is_refused_by_node_and_field(build, message):
    with pytest.raises(ShapeError, match=message):
        build()


def test_a_name_may_be_of_a_subclass_of_str():
    class Token(str):
        pass

    assert evaluate(s.App(s.Lam(Token("ab"), Var(Token("ab"))), Const(1))) == 1
