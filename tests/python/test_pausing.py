"""Programs that pause, fork and pickle. The judge of the random ones is the machine, under a handler that answers."""

import contextlib
import copy
import importlib
import operator
import pickle
import signal
import subprocess
import sys
import zlib
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import count

import pytest
from generators import randoms
from handling import RecursivePrograms
from helpers import EXAMPLES, ROOT
from hypothesis import given, reject
from language import COMPILER, behaviour, box

from benchmarks.lox import comparing  # noqa: F401  (which makes the package `lox` importable)
from transforms import Compiler, ir
from transforms.python import Done, Forkable, ForkableClass, Paused, SnapshotError, to_callable, to_resumable, units
from transforms.python.pausing import steps
from twolevel import (
    NIL,
    Const,
    EvaluationError,
    LimitError,
    Perform,
    Primitive,
    TwoLevelError,
    parse,
    source_stack,
    substitute,
)
from twolevel.scope.rewriting import Rewriter
from twolevel.semantics.machine import Machine

LONG = 100_000


def pickled(step):
    return pickle.loads(pickle.dumps(step))


def itself(step):
    return step


copiers = pytest.mark.parametrize("copied", [Paused.fork, pickled])
any_route = pytest.mark.parametrize("copied", [itself, Paused.fork, pickled])


def start(text, *arguments, **bindings):
    return to_resumable(COMPILER.parse(text), bindings)(*arguments)


def answered(step, *answers):
    for answer in answers:
        step = step.resume(answer)
    return step


# Random programs


class Answers:
    """It prints each question, and fails at every fifth."""

    def __init__(self):
        self.numbers = count(1)

    def __call__(self, operation, argument):
        print(operation, argument)
        number = next(self.numbers)
        return "refused" if number % 5 == 0 else (argument + number) % 7


class FailingWhereRefused(Rewriter):
    def leave(self, term, context):
        if not isinstance(term, Perform) or term.operation == "error":
            return term
        return substitute(parse('case answer of "refused" -> #error "refused" | other -> other'), {"answer": term})


def judged(term, inputs):
    clauses = " | ".join(f'#{each} x k -> k (answer ("{each}", x))' for each in ("ask", "tell", "fail"))
    handler = parse(f"case reset2 body of {clauses} | v -> v", primitives=[Primitive("answer", 2, Answers())])
    whole = substitute(handler, {"body": FailingWhereRefused().rewrite(term)})
    try:
        return behaviour(lambda: Machine(max_steps=6000).evaluate(whole, inputs))
    except LimitError:
        reject()


def driven(step, copy_of):
    answers = Answers()
    while isinstance(step, Paused):
        step, other = copy_of(step)
        behaviour(lambda other=other: other.resume(3))  # it must not disturb the one that goes on
        answer = answers(step.operation, step.argument)
        step = step.fail(answer) if answer == "refused" else step.resume(answer)
    return step.value


def comparable(outcome):
    printed, result = outcome
    return printed, "refused" if result.endswith("refused") or "unhandled operation #error" in result else result


@pytest.mark.slow
@given(randoms)
def test_random_programs_pickled_and_forked_at_every_pause(r):
    features = {name: r.random() < 0.5 for name in ("escapes", "state", "data")}
    programs = RecursivePrograms(r, False, levels=r.choice([0, 0, 1, 2]), handlers=True, **features)
    declaration = "type t = A | B of int | C of t * int | F of (int -> int) in "
    term = COMPILER.parse(
        f"{declaration} let p = #ask p in ({programs.integer(4, {})}) + #tell ({programs.integer(3, {})})"
    )
    inputs = {"p": r.randint(-2, 6), "q": r.randint(0, 9)}
    expected = comparable(judged(term, inputs))
    begin = to_resumable(term, inputs, depth=r.choice([1, 3, 180]), specialize=r.random() < 0.5)
    for copy_of in (
        lambda step: (step, step.fork()),
        lambda step: (step.fork(), step),
        lambda step: (pickled(step), step),
        lambda step: (pickled(step.fork()).fork(), step),
    ):
        assert comparable(behaviour(lambda copy_of=copy_of: driven(begin(), copy_of))) == expected


# Steps


def test_steps_work_with_match():
    match start(r"\(a, b). a + #ask b", 1, [2, None]):
        case Paused("ask", argument) as step:
            assert argument == [2, ()] and repr(step) == "<Paused at #ask 2 :: () :: nil>"
    match step.resume(41):
        case Done(value):
            assert value == 42
    assert start("1 + 1") == Done(2)


@any_route
def test_arguments_wait_for_the_program_to_give_its_function(copied):
    step = copied(start(r"let a = #ask 1 in \l. a + hd l + #ask 2", [10]))
    assert copied(step.resume(1)).resume(100) == Done(111)


@any_route
def test_the_programs_own_handlers_stay_in_place(copied):
    step = start("case #ask 1 + #double 5 of #double x k -> k (2 * x) + #ask 2 | v -> v * 100")
    assert copied(copied(step).resume(1)).resume(7) == Done(1107)


@any_route
def test_an_operation_that_is_only_aborted_elsewhere_can_be_resumed(copied):
    step = start(r"let f = \x. #stop x + 1 in (case f 1 of #stop x -> x | v -> v) + f 2")
    assert copied(step).resume(10) == Done(12)


@any_route
def test_fail_performs_error_where_the_program_waits(copied):
    assert copied(start('case #ask 0 of #error m -> m ^ "!" | v -> v')).fail("no") == Done("no!")
    assert copied(start("case 1 + #ask 0 of #error m k -> k 5 | v -> v")).fail("no") == Done(6)
    step = copied(start("let f x = 1 + #ask x in\n2 * f 0"))
    with pytest.raises(EvaluationError, match=r"^1:15: no answer") as caught:
        step.fail("no answer")
    assert source_stack(caught.value) == step.stack


def test_an_unhandled_error_is_no_pause():
    for text in ('#error "x"', "1 / #ask 0"):
        with pytest.raises(EvaluationError):
            start(text).resume(0)


@any_route
def test_the_stack(copied):
    text = "let rec down n =\n if n = 0 then #ask 0 else\n 1 + down (n - 1) in\nlet g x = reset (1 + down x) in\n\\n. 2 * g n"
    stack = [(name, position.line) for name, position in copied(start(text, 300)).stack]
    assert stack[-301:] == [("down", 3)] * 300 + [("down", 2)]
    assert {("g", 4)} == set(stack[1:-301]) and stack[0][1] == 5


@pytest.mark.parametrize("again", [lambda s: s.resume(1), lambda s: s.fail("x"), Paused.fork, pickle.dumps])
def test_a_step_goes_on_once(again):
    step = start("#a 1 + #b 2")
    following = step.resume(1)
    with pytest.raises(EvaluationError, match="fork"):
        again(step)
    assert following.resume(2) == Done(3)


def test_an_answer_that_is_refused_leaves_the_step_waiting():
    step, endless = start("#ask 1"), []
    endless.append(endless)
    with pytest.raises(EvaluationError, match="contains itself"):
        step.resume(endless)
    assert step.resume(None) == Done(())


@pytest.mark.parametrize(
    "text",
    [
        r"apply (\x. #ask x)",
        r"call (\x. #ask x, 1)",
        r"case apply (\x. #ask x) of #tell x k -> k (case #ask 1 of #ask y -> y | v -> v) | v -> v",
    ],
)
def test_a_pause_inside_a_callback_is_an_error(text):
    with pytest.raises(EvaluationError, match=r"^1:\d+: #ask cannot pause the program inside a function that Python"):
        start(text, apply=lambda f: f(1))


@any_route
def test_functions_cross_a_pause_both_ways(copied):
    step = copied(start(r"let n = 0 in let f = \x. (n := n + x; n) in let g = #swap f in (same (f, g), g 1 + f 10)"))
    assert step.argument(100) == 100
    assert step.resume(step.argument) == Done((True, 212))
    assert copied(start("(#ask 0) (1 :: nil)")).resume(len) == Done(1)


@any_route
def test_an_escape_out_of_a_callback_works_after_a_pause(copied):
    step = start(r"1 + escape out in (#wait 0; call (\x. out x, 5) + 100)")
    assert copied(step).resume() == Done(6)


@pytest.mark.parametrize("depth", [1, 2, 3, 180])
def test_a_wrong_call_says_where_at_any_depth(depth):
    term = parse(r"let f = #ask (\x. #ask x) in case f (1, 2) of #other x -> x | v -> v")
    step = to_resumable(term, depth=depth)()
    with pytest.raises(EvaluationError, match=r"^1:35: wrong number of arguments"):
        step.resume(step.argument)


def test_a_program_of_the_ir_is_refused():
    with pytest.raises(TwoLevelError, match="takes a term"):
        to_resumable(ir.to_ir(parse("1")))


def test_the_method_of_a_compiler():
    compiler = Compiler()
    compiler.primitive("negated", operator.neg, arity=1)
    step = compiler.to_resumable(compiler.parse("negated (#a 1 + #b 2)"), order="right")()
    assert step.operation == "b" and answered(pickled(step), 1, 2) == Done(-3)


# Copies


@pytest.mark.parametrize("copied", [Paused.fork, pickled, copy.copy, copy.deepcopy])
def test_closures_that_shared_a_variable_still_do(copied):
    step = start(r"let n = 0 in let both = item (box (\x. n := n + x, \x. n), 0) in fst both (#ask 0); snd both 0")
    other = copied(step)
    assert (other.resume(5), step.resume(7)) == (Done(5), Done(7))


@copiers
def test_stored_continuations_are_copied(copied):
    step = start(r"let n = 0 in let k = reset ((shift k in k); n := n + 1; n) in k 0; #ask 0; k 0")
    assert copied(step).resume() == step.resume() == Done(2)


def test_a_fork_shares_immutable_data_and_host_objects():
    host = object()
    step = start(r"\(l, h). let n = 0 in n := #ask l; (l, (h, n))", list(range(50)), host)
    other = step.fork()
    assert other.argument is step.argument
    assert other.resume(1).value[1][0] is host


class Account(Forkable):
    __slots__ = ("__dict__", "balance")

    def __init__(self):
        self.balance = 0
        self.history = defaultdict(deque)
        self.owner = self


@dataclass(frozen=True)
class Key(Forkable):
    name: str


def deposit(account, amount):
    account.balance += amount
    account.history[Key("in")].append(amount)
    return account


@copiers
def test_a_languages_own_objects_are_copied(copied):
    program = substitute(parse("deposit (a, 1); deposit (a, #ask 0)"), {"a": Const(Account())})
    step = to_resumable(program, {"deposit": deposit})()
    first, second = copied(step).resume(10).value, step.resume(20).value
    assert (first.balance, second.balance) == (11, 21)
    assert first.owner is first and first.history == {Key("in"): deque([1, 10])}


def test_state_that_no_attribute_shows_is_refused():
    with pytest.raises(TwoLevelError, match="both Forkable and a dict"):
        ForkableClass("Table", (Forkable, dict), {})


@copiers
def test_forking_lox_forks_its_instances_and_classes(copied, capsys):
    text = "var total = 0; class Base { count() { total = total + 1; return total; } } class Log < Base {}"
    text += 'var a = Log(); a.text = ""; a.on = true; var b = a;'
    text += "while (true) { a.text = a.text + input(); if (b.on == true) print b.text; print Log().count(); }"
    step = to_resumable(importlib.import_module("lox.running").read(text))().resume("a")
    answered(copied(step), "b", "c")
    step.resume("x")
    assert capsys.readouterr().out.split() == ["a", "1", "ab", "2", "abc", "3", "ax", "2"]


@pytest.mark.slow
@copiers
@pytest.mark.parametrize(
    ("text", "size", "result"),
    [
        ("let rec f l = if null l then #ask 0 else f (tl l) + size (hd l) in f", LONG, LONG),
        (r"\l. #ask 0 + length l", LONG, LONG),
        (r"let rec f l k = if null l then k (#ask 0) else f (tl l) (\v. k (v + 1)) in \l. f l (\v. v)", 5000, 5000),
        (r"let rec f l p = if null l then #ask 0 + snd p else f (tl l) ((p, 1)) in \l. f l ((0, 0))", 5000, 1),
        ("let rec f l = if null l then #ask 0 else (case f (tl l) of #other x -> x | v -> v + 1) in f", 5000, 5000),
    ],
    ids=["frames", "list", "closures", "pairs", "handlers"],
)
def test_depth(copied, text, size, result):
    assert copied(start(text, [1] * size, length=len)).resume(0) == Done(result)


class Holder:
    def __init__(self, held):
        self.held = held


def test_a_host_object_may_hold_long_data_and_functions():
    step = start(r"\l. let n = 1 in let h = hold (l, \x. n) in n := #ask 0; (h, l)", [1] * 5000, hold=held_pair)
    holder, items = pickled(step).resume(9).value
    assert holder.held[0] is items and holder.held[1](0) == 9


def held_pair(left, right):
    return Holder((left, right))


def test_a_function_with_many_live_variables():
    names = [f"x{i}" for i in range(150)]
    step = start("".join(f"let {name} = #ask 0 in " for name in names) + " + ".join(reversed(names)))
    for i in range(150):
        step = (pickled(step) if i % 2 else step.fork()).resume(i)
    assert step == Done(sum(range(150)))


# Snapshots


def test_only_live_variables_are_saved():
    step = start(r"\big. let n = length big in let rec f i = f (#ask i + n) in f 0", list(range(5000)), length=len)
    early = answered(step, 1, 1)
    size = len(pickle.dumps(early))
    assert len(pickle.dumps(answered(early, *[1] * 500))) == size < 2000


def test_sharing_and_constructors_survive():
    text = r"type t = Leaf | Node of t * int in \l. let v = (Node (Leaf, hd l), (0 :: l, l)) in (#keep v = v, (v, case fst v of Node (Leaf, n) -> n | _ -> 0))"
    step = pickled(start(text, [7]))
    equal, ((_, (longer, shorter)), matched) = step.resume(pickled(step.argument)).value
    assert equal and matched == 7 and longer.tail is shorter and shorter.tail is NIL


@pytest.mark.parametrize(
    ("text", "holder"),
    [
        ("#ask 0 + local 1", "the binding local"),
        ("let rows = opened 3 in #ask 0 + first rows", "the variable rows"),
        (r"let rows = opened 3 in let f = item (box (\x. first rows), 0) in #ask 0 + f 0", "the variable rows"),
        ("#ask 0 + unnamed 1", "the primitive unnamed"),
        ("#ask 0 + other 1", "the binding other"),
    ],
)
def test_what_cannot_be_pickled_is_named(text, holder):
    compiler = Compiler()
    compiler.primitive("unnamed", lambda x: x, arity=1)
    compiler.primitive("box", box, arity=1)
    compiler.primitive("item", operator.getitem, arity=2)
    bindings = {"local": lambda x: x, "opened": ones, "first": next, "other": to_callable(parse(r"\x. x"))()}
    step = to_resumable(compiler.parse(text), bindings)()
    with pytest.raises(pickle.PicklingError, match=f"^cannot pickle {holder}: "):
        pickle.dumps(step)
    assert step.resume(1) == Done(2)


def ones(number):
    return (1 for _ in range(number))


def test_each_load_has_its_own_stateful_primitive_and_compiles_once(capsys):
    compiler = Compiler()
    compiler.primitive("tick", [2, 1, 0].pop, arity=0)
    step = compiler.to_resumable(compiler.parse("print 1; tick (); #a 0; print 2; #b 0; tick () + 100 * tick ()"))()
    snapshots = [pickle.dumps(step), pickle.dumps(step.resume())]
    capsys.readouterr()
    before = units._compiled_again.cache_info().misses
    first, second, third = map(pickle.loads, [*snapshots, snapshots[1]])
    assert units._compiled_again.cache_info().misses == before + 1
    assert capsys.readouterr().out == ""
    assert answered(first, 0, 0) == second.resume() == third.resume() == Done(201)


def decompressed(payload):
    with contextlib.suppress(zlib.error):
        return zlib.decompress(payload, wbits=31)


def test_a_snapshot_that_is_too_new_or_damaged():
    _, (version, payload) = start("1 + #ask 0").__reduce__()
    with pytest.raises(SnapshotError, match=f"format {version + 1}.*upgrade"):
        steps.load(version + 1, b"", "more")
    flipped = [payload[:i] + bytes([payload[i] ^ 16]) + payload[i + 1 :] for i in range(10, len(payload) - 9, 7)]
    harmless = [each for each in flipped if decompressed(each) == decompressed(payload)]  # another way to write it
    assert len(harmless) < 3
    for damaged in (*[each for each in flipped if each not in harmless], payload[:-1], b"", None):
        with pytest.raises(SnapshotError, match="damaged"):
            steps.load(version, damaged)
    with pytest.raises(SnapshotError, match="cannot load"):
        steps.load(version, zlib.compress(b"not a pickle", wbits=31))


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=ROOT, **options)


def test_a_fresh_process_needs_only_the_package_and_the_primitives(tmp_path):
    load = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).resume(4))"
    path = tmp_path / "step"
    path.write_bytes(pickle.dumps(start("minus (#ask 0, 1)")))
    assert python("-c", load, path).stdout == "Done(value=3)\n"
    path.write_bytes(pickle.dumps(start("half (#ask 0)")))
    assert "cannot load the paused program: ModuleNotFoundError" in python("-c", load, path).stderr.splitlines()[-1]


def test_the_workflow_is_killed_and_goes_on(tmp_path):
    command = [EXAMPLES / "pausing" / "workflow.py", tmp_path / "orders.db"]
    with subprocess.Popen([sys.executable, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        run.stdin.write("a lamp\nAda\n")
        run.stdin.flush()
        assert [run.stdout.readline() for _ in range(3)] == ["What is ordered?\n", *["Who approves?\n"] * 2]
        run.kill()
    assert run.returncode == -signal.SIGKILL
    assert python(*command, input="Alan\n").stdout == "Who approves?\na lamp: approved by Ada and Alan\n"
