"""Defaults, a rest parameter and spreading, on every route. CPython's own calls are the judge."""

import pickle

import pytest
from generators import ORDERS, randoms
from helpers import in_python
from hypothesis import given

from transforms import ir, metacircular, monadic, plotkin
from transforms.direct import direct_style
from transforms.onepass import cps
from transforms.python import Paused, to_callable, to_resumable, to_source
from transforms.specialize import specialize
from twolevel import (
    App,
    Const,
    EvaluationError,
    ParseError,
    TransformError,
    Var,
    abstraction,
    application,
    evaluate,
    parse,
    show,
    steps,
)


def random_calls(r):
    """The text of a program, with one unknown `p`; and a Python function of `p` for the same, or None if a call is wrong."""
    texts, sources, names = [], [], []

    def call(scope):
        name, least, most = r.choice(names)
        count = r.randint(least, most) if r.random() < 0.95 else r.randint(0, 4)
        arguments = [r.choice([*scope, "p", "1", "2"]) for _ in range(count)]
        callee = r.choice([(name, name), (f"(if p < 9 then {name} else p)", name)])
        split = r.randint(0, count) if r.random() < 0.3 else None
        if split is None:
            return f"{callee[0]} ({', '.join(arguments)})", f"{callee[1]}({', '.join(arguments)})"
        first, spread = arguments[:split], arguments[split:]
        text = ", ".join([*first, "..." + " :: ".join([*spread, "nil"])])
        return f"{callee[0]} ({text})", f"{callee[1]}({', '.join([*first, '*[' + ', '.join(spread) + ']'])})"

    for number in range(r.randint(1, 4)):
        parameters = ["a", "b", "c"][: r.randint(0, 3)]
        required = r.randint(0, len(parameters))
        formals = [name + f" = {5 + index}" * (index >= required) for index, name in enumerate(parameters)]
        rest = r.choice([None, "ignored", "used"])
        terms = [(f"{10**index} * {name}",) * 2 for index, name in enumerate(parameters)] + [("0", "0")]
        terms += [("1000 * total more", "1000 * sum(more)")] * (rest == "used")
        terms += [call(parameters)] if names else []
        terms += [r.choice([("#ask 3", "4"), ("(escape e in 1 + e 2)", "2"), ("1", "1")])]
        heading = ", ".join(formals + ["...more"] * bool(rest))
        name, body = f"f{number}", " + ".join(text for text, _ in terms)
        texts.append(
            f"let {r.choice(['', 'rec '])}{name} ({heading}) = {body} in {f'{name} := {name}; ' * (r.random() < 0.2)}"
        )
        sources.append(f"def {name}({heading.replace('...', '*')}): return {' + '.join(each for _, each in terms)}")
        names.append((name, required, 4 if rest else len(parameters)))
    text, source = call([])
    namespace = {"p": 3}
    exec("\n".join(sources), namespace)
    try:
        expected = eval(source, namespace)
    except TypeError:
        expected = None
    total = "let rec total l = if null l then 0 else hd l + total (tl l) in "
    return f"{total}{''.join(texts)} {text}", expected


def value(action):
    try:
        return action()
    except EvaluationError as error:
        assert "wrong number of arguments" in str(error)
        return None


def paused_at_each_ask(step):
    while isinstance(step, Paused):
        step = pickle.loads(pickle.dumps(step.fork())).resume(4)
    return step.value


@pytest.mark.slow
@given(randoms, ORDERS)
def test_every_route_calls_as_python_does(r, order):
    text, expected = random_calls(r)
    function = parse(rf"\p. case ({text}) of #ask x k -> k (x + 1) | v -> v")
    assert parse(show(function)) == function
    term = App(function, Const(3))
    convention = r.choice(["curried", "uncurried"])
    routes = [
        lambda: evaluate(term, order=order),
        lambda: [*steps(term, order=order)][-1].value,
        lambda: evaluate(parse(show(cps(term, order=order, convention=convention, iterate=True)))),
        lambda: evaluate(cps(term, order=order, convention=convention, selective=True)),
        lambda: evaluate(App(specialize(function), Const(3))),
        lambda: ir.run(ir.from_json(ir.to_json(ir.to_ir(term, order=order, simplify=True)))),
        lambda: ir.run(ir.to_ir(term, control="none")),
        lambda: to_callable(function, order=order, depth=r.choice([1, 2, 180]), specialize=r.random() < 0.5)(3),
        lambda: to_callable(function, linked=True)(3),
        lambda: paused_at_each_ask(to_resumable(parse(rf"\p. {text}"), specialize=r.random() < 0.5)(3)),
    ]
    assert [value(route) for route in routes] == [expected] * len(routes)
    assert expected is None or in_python(term, specialize=False) == (str(expected), [])


def test_the_constructors():
    function = abstraction(["a", "b"], parse("(a, b, more)"), defaults=[None], rest="more")
    assert to_callable(function)(1) == (1, (None, []))
    assert to_callable(function)()(1, 2, 3, 4) == (1, (2, [3, 4]))
    spread = application(function, [Const(1)], spread=Var("items"))
    assert to_callable(spread, {"items": (2, 3, 4)})() == (1, (2, [3, 4]))
    assert to_callable(parse("biggest (1, ...7 :: 3 :: nil)"), {"biggest": max})() == 7


def test_defaults_and_an_ignored_rest_are_pythons_own():
    assert "(depth, a=nil, b=2, *_):".replace("nil", "NIL") in to_source(parse(r"\(a = nil, b = 2, ...more). (a, b)"))


def test_a_recursive_function_is_one_object_with_its_name():
    function = to_callable(parse("let rec f (n = 0) = if n = 0 then f else f () in f"))()
    assert function(1) is function and function.__name__ == "f"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (r"(\(a, b = 1). a) ()", "takes 1 to 2, but is given 0"),
        (r"(\(a, ...r). a) ()", "takes at least 1, but is given 0"),
        (r"(\(a, ...r). r) ()", "takes at least 1, but is given 0"),
        (r"(\x. x) (...1)", "spreading needs a list, not 1"),
    ],
)
def test_a_call_that_does_not_fit(text, message):
    for run in (lambda: evaluate(parse(text)), to_callable(parse(text))):
        with pytest.raises(EvaluationError, match=f"1:1: .*{message}"):
            run()


@pytest.mark.parametrize(
    "text", [r"\(a = 1, b). a", r"\(...r, a). a", r"\(a, ...a). a", "(1, ...l)", "hd (...l)", r"\(a = b). a"]
)
def test_what_does_not_parse(text):
    with pytest.raises((ParseError, EvaluationError)):
        evaluate(parse(f"let l = nil in {text}"))


@pytest.mark.parametrize(
    "transform",
    [
        monadic.cps,
        metacircular.cps,
        direct_style,
        lambda term: cps(term, strategy="name"),
        lambda term: cps(term, continuation="first"),
        lambda term: plotkin.cps(term, strategy="name"),
        lambda term: evaluate(term, strategy="name"),
        lambda term: to_source(term, strategy="name"),
    ],
)
def test_a_pass_that_would_move_the_arguments_refuses(transform):
    with pytest.raises(TransformError, match=r"1:1: .*cannot take defaults"):
        transform(parse(r"\(a = 1). a"))
