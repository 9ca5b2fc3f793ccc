"""`Raise`, `Try` and `Finally`, on every route. The judges are CPython and the machine."""

import io
import json
import pickle
from contextlib import redirect_stdout, suppress

import pytest
from generators import ORDERS, STRATEGIES, Programs, randoms
from handling import RecursivePrograms
from helpers import IDENTITY
from hypothesis import assume, given, reject
from inspecting import work
from pythons import as_term, in_cpython, random_source

from transforms import Compiler, fomega, ir, metacircular, ml, monadic, plotkin
from transforms.onepass import cps
from transforms.python import Done, Paused, to_callable, to_resumable, to_source
from transforms.specialize import specialize
from twolevel import (
    App,
    Const,
    EvaluationError,
    Finally,
    LimitError,
    ParseError,
    Raise,
    Try,
    TwoLevelError,
    TypeCheckError,
    Var,
    evaluate,
    parse,
    show,
    show_value,
    size,
    source_stack,
    steps,
)
from twolevel.semantics.machine import Machine
from twolevel.types import check, infer


def interrupt():
    raise KeyboardInterrupt


def chained():
    try:
        raise KeyError("context")
    except KeyError:
        raise ValueError("outer") from OSError("cause")


def guarded(f):
    try:
        return f(0)
    except Exception:
        return "Python's"
    finally:
        print("Python's cleanup")


def kind(error):
    return type(error).__name__


COMPILER = Compiler()
for function, arity in (interrupt, 0), (chained, 0), (guarded, 1), (kind, 1), (source_stack, 1):
    COMPILER.primitive(function.__name__, function, arity=arity)


def stepped(term, **options):
    return evaluate([term, *steps(term, max_steps=None, **options)][-1])


def finished(step):
    """An operation that nothing handles pauses the program, where it would otherwise fail."""
    while isinstance(step, Paused):
        step = pickle.loads(pickle.dumps(step.fork())).throw(EvaluationError(f"unhandled operation #{step.operation}"))
    return step.value


COMPILED = {
    "Python": lambda term: to_callable(term)(),
    "not specialized": lambda term: to_callable(term, specialize=False)(),
    "depth 1": lambda term: to_callable(term, depth=1, specialize=False)(),
    "depth 3": lambda term: to_callable(term, depth=3)(),
    "Python from the IR": lambda term: to_callable(ir.to_ir(term))(),
    "resumable": lambda term: finished(to_resumable(term, depth=4)()),
}
ROUTES = COMPILED | {
    "machine": evaluate,
    "specialized": lambda term: evaluate(specialize(term)),
    "CPS": lambda term: evaluate(cps(term)),
    "selective": lambda term: evaluate(cps(term, selective=True)),
    "IR": lambda term: ir.run(ir.to_ir(term)),
    "simplified": lambda term: ir.run(ir.to_ir(term, simplify=True, specialize=True)),
}
SLOW_ROUTES = {
    "stepper": stepped,
    "Plotkin": lambda term: evaluate(plotkin.cps(term, context="empty", reduce=True)),
    "no control": lambda term: ir.run(ir.to_ir(term, control="none")),
}
every_route = pytest.mark.parametrize("route", (ROUTES | SLOW_ROUTES).values(), ids=ROUTES | SLOW_ROUTES)
compiled_routes = pytest.mark.parametrize("route", COMPILED.values(), ids=COMPILED)


def observed(action, *arguments, **options):
    with redirect_stdout(io.StringIO()) as printed:
        try:
            result = show_value(action(*arguments, **options))
        except LimitError:
            reject()
        except EvaluationError as error:
            result = error.message
        except (Exception, KeyboardInterrupt) as error:
            result = repr(error)
    return printed.getvalue().split("\n")[:-1], result


# Random programs


@pytest.mark.slow
@given(randoms)
def test_cpython_agrees(r):
    source = random_source(r)
    main = as_term(source, escapes=r.random() < 0.5)
    compiled = [to_callable(main, depth=r.choice([2, 180]), specialize=each) for each in (True, False)]
    for p in r.sample(range(6), 3):
        expected = observed(in_cpython, source, p)
        assert [observed(each, p) for each in compiled] == [expected] * 2, source
    for name, route in r.sample(sorted(ROUTES.items()), 5):
        assert observed(route, App(main, Const(p))) == expected, (name, source)


def mixed_text(r, programs, depth, **options):
    features = {name: r.random() < 0.5 for name in ("escapes", "state", "handlers", "data")}
    return programs(r, levels=r.choice([0, 0, 1, 2]), exits=True, **features, **options).program(depth)


@pytest.mark.slow
@given(randoms)
def test_every_route_agrees_with_the_machine(r):
    term = parse(mixed_text(r, Programs, 5))
    assert parse(show(term)) == term
    assume("%" in show(term).replace("%raise", ""))  # or a wrong operand may be met later in CPS
    expected = observed(evaluate, term, max_steps=2000)
    routes = ROUTES | (SLOW_ROUTES if size(term) < 120 else {})
    assert {name: observed(route, term) for name, route in routes.items()} == dict.fromkeys(routes, expected)


@pytest.mark.slow
@given(randoms, STRATEGIES, ORDERS)
def test_so_do_the_strategies_and_the_orders(r, strategy, order):
    term = parse(f"%try ({mixed_text(r, Programs, 4)}) %finally 0")
    options = {"strategy": strategy, "order": order}
    expected = observed(evaluate, term, max_steps=1000, **options)
    text = show(cps(term, **options, selective=r.random() < 0.5))
    assert observed(evaluate, parse(text)) == expected
    assert observed(ir.run, ir.from_json(ir.to_json(ir.to_ir(term, **options)))) == expected
    assert observed(to_callable(ir.to_ir(term, specialize=True, **options))) == expected


@pytest.mark.slow
@given(randoms)
def test_unknown_inputs_and_callbacks(r):
    from language import COMPILER

    term = COMPILER.parse(mixed_text(r, RecursivePrograms, 4, callbacks=True))
    inputs = {"p": r.randint(-2, 6), "q": r.randint(0, 9)}
    expected = observed(Machine(max_steps=3000).evaluate, term, inputs)
    for options in {}, {"specialize": False}, {"depth": 2}:
        assert observed(to_callable(term, inputs, **options)) == expected


# The meaning


@every_route
@pytest.mark.parametrize(
    ("text", "printed", "result"),
    [
        ("%try 1 / 0 %catch e -> kind e", [], '"EvaluationError"'),
        ("%try 1 + true %catch e -> kind e", [], '"EvaluationError"'),
        ("%try #error 1 %catch e -> kind e", [], '"EvaluationError"'),
        ("%try #nobody 1 %catch e -> kind e", [], '"EvaluationError"'),
        ("%try %raise 1 %catch e -> kind e", [], '"TypeError"'),
        ("case (%try #stop 1 %catch e -> 0) of #stop x -> x | v -> v", [], "1"),
        ("case (%try 1 / 0 %catch e -> 1) of #error m k -> k 2 | v -> v", [], "1"),
        ("%try (case 1 / 0 of #error m -> m | v -> v) %catch e -> 0", [], '"division by zero"'),
        ("case (%try #error (1, 2) %catch e -> %raise e) of #error m -> m | v -> v", [], "(1, 2)"),
        ("case (%try 1 + true %finally print 0) of #error m -> 0 | v -> v", ["0"], "+ needs an integer, not true"),
        ("case (%try #ask 1 %catch e -> 0) of #ask x k -> k (1 / 0) | v -> v", [], "division by zero"),
        ("#error (1, 2)", [], "unhandled operation #error (1, 2)"),
        ("%try 1 %finally print 2", ["2"], "1"),
        ("escape out in %try %try out 1 %finally print 2 %finally print 3", ["2", "3"], "1"),
        ("%try (1 + escape out in out 1) %finally print 2", ["2"], "2"),
        ("escape out in %try 1 / 0 %finally out 2", [], "2"),
        ("case (%try #stop 1 %finally print 2) of #stop x -> print 3; x | v -> v", ["2", "3"], "1"),
        ("case (%try #ask 1 %finally print 2) of #ask x k -> 5 | v -> v", [], "5"),
        ("reset (%try shift k in k 1 + k 2 %finally print 3)", ["3", "3"], "3"),
        ("case (%try (%try #stop 1 %finally 1 / 0) %catch e -> 7) of #stop x -> x | v -> v", [], "7"),
        ("%try (%try interrupt () %catch e -> print 1) %finally print 2", ["2"], "KeyboardInterrupt()"),
    ],
)
def test_cases(route, text, printed, result):
    assert observed(route, COMPILER.parse(text)) == (printed, result)


@pytest.mark.parametrize("route", [*COMPILED.values(), evaluate, stepped, ROUTES["IR"]])
@pytest.mark.parametrize("call", ["1 2", r"(\x. x) (1, 2)", r"hd ((\(). 0) :: nil) 1"])
def test_a_wrong_call_is_caught_by_a_try_alone(route, call):
    assert (
        route(COMPILER.parse(f"%try (case {call} of #error m -> 0 | v -> v) %catch e -> kind e")) == "EvaluationError"
    )


@every_route
def test_an_exception_stays_itself(route):
    with pytest.raises(ValueError, match="outer") as raised:
        route(COMPILER.parse("%try (%try chained () %catch e -> %raise e) %finally 0"))
    assert (repr(raised.value.__cause__), repr(raised.value.__context__)) == ("OSError('cause')", "KeyError('context')")
    assert source_stack(raised.value)[-1].position == (1, 12)
    error = KeyError("this one")
    assert route(Try(Finally(Raise(Const(error)), Const(0)), "e", Var("e"))) is error


@compiled_routes
@pytest.mark.parametrize("depth", [0, 500])
def test_an_exception_keeps_its_stack(route, depth):
    down = f"let rec down n = if n = 0 then 1 / n else 1 + down (n - 1) in let again e = 1 + %raise e in 1 + {{}}down {depth}{{}}"
    stacks = []
    for before, after in ("     ", ""), ("%try ", " %catch e -> 2 * again e"), ("%try ", " %finally 0"):
        with pytest.raises(EvaluationError) as raised:
            route(parse(down.format(before, after)))
        stacks.append(source_stack(raised.value))
    stacks.append(
        route(COMPILER.parse(down.format("%try ", " %catch e -> source_stack e").replace("in 1 + %try", "in     %try")))
    )
    assert len(stacks[0]) == depth + 2
    assert stacks == [stacks[0]] * 4


@pytest.mark.parametrize("route", [*COMPILED.values(), evaluate])
@pytest.mark.parametrize(
    ("body", "printed", "result"),
    [
        ("1 / x", ["Python's cleanup", "outer"], '"Python\'s"'),
        ("#error 1", ["Python's cleanup", "outer"], '"Python\'s"'),
        ("%try #stop 1 %finally print 0", ["0", "Python's cleanup", "outer"], "1"),
        ("%try out 2 %finally print 0", ["0", "Python's cleanup", "outer"], "2"),
    ],
)
def test_python_has_its_turn_first(route, body, printed, result):
    inner = rf'%try guarded (\x. {body}) %finally print "outer"'
    text = f"escape out in case {inner} of #error m -> m | #stop x -> x | v -> v"
    assert observed(route, COMPILER.parse(text)) == (printed, result)


@pytest.mark.slow
@pytest.mark.parametrize("route", [COMPILED["Python"], COMPILED["resumable"], evaluate])
@pytest.mark.parametrize("exit", ["1 / n", "#stop 0", "out 0"])
def test_a_hundred_thousand_cleanups(route, exit):
    text = f"""let count = 0 in (%try escape out in
        let rec down n = if n = 0 then {exit} else %try down (n - 1) %finally count := count + 1 in
        case down 100000 of #stop x -> x | v -> v %catch e -> 0); count"""
    assert route(parse(text)) == 100_000


@pytest.mark.parametrize("route", [evaluate, COMPILED["not specialized"]])
def test_an_escape_takes_no_time_for_the_handlers_outside_it(route):
    def cost(n):
        text = rf"""let jump = hd ((\(c, x). c x) :: nil) in let rec down n = if n = 0 then 0 else
            case (escape c in case jump (c, 1) of #other x k -> k x | v -> v) + down (n - 1) of #ask x k -> k x | v -> v
            in down {n}"""
        result, calls = work(lambda: route(parse(text)))
        assert result == n
        return calls

    assert cost(1600) < 5 * cost(400)


def test_no_function_is_in_cps_because_it_may_fail():
    text = r"""\p. let rec f n = if n = 0 then #stop (1 / p) else 1 + f (n - 1) in
        case (%try (%try f p %catch e -> %raise e) %finally print 0) of #stop x -> x | #error m -> 0 | v -> v"""
    source = to_source(parse(text), specialize=False)
    assert "def f(depth, n)" in source and "handle(" not in source


def test_a_failure_to_print_is_not_an_error_of_the_program(monkeypatch):
    closed = io.StringIO()
    closed.write = lambda text: (_ for _ in ()).throw(BrokenPipeError())
    monkeypatch.setattr("sys.stdout", closed)
    for route in COMPILED["not specialized"], evaluate:
        with pytest.raises(BrokenPipeError):
            route(
                parse("let rec f n = if n = 0 then print (1 / 1) else f (n - 1) in case f 3 of #error m -> 0 | v -> v")
            )


def test_a_resumed_continuation_shares_the_locals_that_direct_code_kept():
    text = r"""\call. let count () = (let n = 0 in n := n + 1; call 0; n := n + 1; n) in
        case hd (count :: call :: nil) () of #flip x k -> (k 0, k 0) | v -> v"""
    assert to_callable(parse(rf"let call = \x. #flip x in ({text}) (same call)"), {"same": lambda f: f})() == (2, 3)


# Pausing


def test_throw_and_close(capsys):
    start = to_resumable(COMPILER.parse("%try (%try #ask 1 %catch e -> #caught (kind e)) %finally print 0"))
    assert start().throw(KeyError).argument == "KeyError"
    assert start().fail("no").argument == "EvaluationError"
    assert start().throw(ValueError()).resume(5) == Done(5)
    with pytest.raises(KeyboardInterrupt):
        start().throw(KeyboardInterrupt())
    step = start()
    with pytest.raises(TypeError):
        step.throw(3)
    assert (step.close(), step.close(), capsys.readouterr().out) == (None, None, "0\n" * 3)
    with pytest.raises(EvaluationError, match="already"):
        step.resume(1)
    with pytest.raises(RuntimeError, match="#late"):
        to_resumable(parse("%try #ask 1 %finally #late 2"))().close()


@pytest.mark.parametrize("exit", ["out 1", "#stop 1", "1 / 0"])
def test_a_cleanup_can_pause_and_be_copied(exit):
    text = f"""let n = 0 in (%try escape out in case %try %try {exit} %finally n := n + #ask 0 %finally n := n * #ask 1
        of #stop x -> x | v -> v %catch e -> 1) + n"""
    step = to_resumable(parse(text))()
    for copy in step.fork(), pickle.loads(pickle.dumps(step)), step:
        assert pickle.loads(pickle.dumps(copy.resume(3))).resume(5) == Done(16)


# The notation, the IR and types


def test_the_notation():
    assert parse("%try f x %catch e -> %raise e") == Try(parse("f x"), "e", Raise(Var("e")))
    assert parse("let x = %try a; b %finally c; y = 1 in x").value == Finally(parse("a; b"), Var("c"))
    assert show(parse(r"\(try, raise). #finally (try raise)")) == r"\(try, raise). #finally (try raise)"
    with pytest.raises(ParseError, match="1:7: expected '%catch' or '%finally'"):
        parse("%try x")
    with pytest.raises(ParseError, match="never resumed"):
        parse("case 1 of #%raise e k -> 1 | v -> v")


def test_only_a_program_that_needs_it_has_the_second_version_of_json():
    documents = [json.loads(ir.to_json(ir.to_ir(parse(text)))) for text in ("#error 1", "%raise e")]
    assert [each["version"] for each in documents] == [1, 2]
    assert documents[1]["functions"][0]["blocks"][0]["transfer"]["operation"] == {"exit": "raise"}


@pytest.mark.parametrize("transform", [monadic.cps, metacircular.cps, fomega.cps, ml.cps])
def test_a_pass_that_takes_no_handlers_refuses(transform):
    with pytest.raises(TwoLevelError, match=r"1:5: .*the %finally"):
        transform(parse("1 + %try 2 %finally 3"))


def test_a_failure_has_any_type():
    text = r'(\x. if x then 1 else #error "a", \x. if x then true else #error "b", \e. %try 1 %catch c -> %raise c)'
    assert show(infer(parse(text))) == "(bool -> int) * ((bool -> bool) * ('a -> int))"
    assert show(infer(parse("%try nil %catch e -> e :: nil"))) == "exn list"
    with pytest.raises(TypeCheckError):
        infer(parse('case (1 + #error "a", not (#error "b")) of #error m k -> k 1 | v -> v'))


@pytest.mark.slow
@given(randoms, STRATEGIES)
def test_ml_keeps_the_type_and_the_meaning(r, strategy):
    class Failing(Programs):
        def integer(self, depth, scope):
            if depth <= 0 or r.random() < 0.6:
                return super().integer(depth, scope)
            a, b = (f"({self.integer(depth - 1, scope)})" for _ in "ab")
            return r.choice(
                [
                    f"%try {a} %catch e -> print 100; {b}",
                    f"%try {a} %catch e -> print {b}; %raise e",
                    f"case {a} of #error m -> print m; {b} | v -> v + 1",
                    f"case {a} + #stop 1 of #stop s -> s + {b} | v -> v",
                    f"{a} / ({b} mod 2)",
                    f'if {a} < 3 then #error "small" else {b}',
                    f"if {a} < 3 then %raise 0 else {b}",
                ]
            )

    term = parse(Failing(r, escapes=True, extras=False, state=r.random() < 0.5).program(4))
    expected = observed(evaluate, term, strategy=strategy, max_steps=2000)
    written = None
    with suppress(TypeCheckError):
        written = infer(term, strategy=strategy)
    assume(written)
    result = parse(show(ml.cps(term, strategy=strategy, naive=r.random() < 0.3)))
    check(result, ml.translate_type(written, strategy=strategy))
    assert observed(evaluate, App(result, IDENTITY)) == expected
