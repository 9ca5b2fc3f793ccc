"""Units that are compiled apart, with `linked=True` and without."""

import gc
import pickle
import weakref
from functools import partial

import pytest
from generators import Programs, randoms
from handling import recursive_program
from helpers import peak_memory
from hypothesis import assume, given
from language import behaviour, on_the_machine, open_program
from units import cut

from transforms import Compiler
from transforms.python import Done, Paused, to_callable, to_resumable
from twolevel import EvaluationError, parse, source_stack

NOT_RESUMABLE = "another unit's own primitive"


def unit(text, name="<input>", **bindings):
    return to_callable(parse(text), bindings, linked=True, source_name=name)()


def program_with_exits(r):
    features = {name: r.random() < 0.6 for name in ("escapes", "state", "handlers")}
    return parse(Programs(r, levels=r.choice([0, 0, 1, 2]), exits=True, **features).program(4)), {}


def random_program(r):
    return r.choice([partial(open_program, depth=4), partial(recursive_program, depth=3), program_with_exits])(r)


def options(r):
    return {"linked": True, "depth": r.choice([1, 3, 180]), "specialize": r.random() < 0.7}


@pytest.mark.slow
@given(randoms)
def test_units_do_what_the_whole_does(r):
    term, inputs = random_program(r)
    expected = on_the_machine(term, inputs)
    main, units = cut(term, r, lambda part, bindings: to_callable(part, bindings, **options(r)))
    found = behaviour(to_callable(main, inputs | units, **options(r)))
    assume(NOT_RESUMABLE not in found[1])
    assert found == expected


@pytest.mark.slow
@given(randoms)
def test_units_can_be_preempted_forked_and_saved_at_any_step(r):
    term, inputs = random_program(r)
    expected = on_the_machine(term, inputs)
    assume("unhandled operation" not in expected[1] and "nobody" not in str(term))
    main, units = cut(term, r, lambda part, bindings: to_callable(part, bindings, max_steps=10**6, **options(r)))
    start = to_resumable(main, inputs | units, pause_every=r.randint(1, 6), **options(r))

    def run():
        step = start()
        while isinstance(step, Paused):
            assume(step.operation == "%preempt")
            step = r.choice([step.fork, partial(step.fork, deep=True), lambda: pickle.loads(pickle.dumps(step))])()  # noqa: B023
            step = step.resume()
        return step.value

    found = behaviour(run)
    assume(NOT_RESUMABLE not in found[1])
    assert found == expected


def test_a_continuation_is_resumed_twice_across_units():
    assert unit("case 1 + f 0 of #ask x k -> k 1 * k 2 | v -> v", f=unit(r"\x. 10 * #ask x")) == 231


def test_tail_calls_between_units_take_constant_space():
    ping = unit(r"\(n, other, own). if n = 0 then 0 else other (n - 1, own, other)")
    pong = unit(r"\(n, other, own). other (n, own, other)")
    value, peak = peak_memory(lambda: ping(100_000, pong, ping))
    assert value == 0 and peak < 200_000


def test_recursion_between_units_is_bounded_by_memory():
    apply = unit(r"\(f, x). 1 + f x")
    assert unit("let rec f n = if n = 0 then 0 else apply (f, n - 1) in f 50000", apply=apply) == 50_000


TRY = r"\f. case f 0 of #oops x -> x | v -> v"
UNDER_TRY = r"case try (\u. #oops 1) of #oops x -> 99 | v -> v"


def test_the_nearest_handler_runs():
    assert unit(UNDER_TRY, **{"try": unit(TRY)}) == 1


@pytest.mark.parametrize("handler", [TRY, r"\f. case f 0 of #oops x k -> k x | v -> v"])
@pytest.mark.parametrize("linked", [(False, False), (True, False), (False, True)])
def test_without_the_option_no_handler_is_passed_over(handler, linked):
    library = to_callable(parse(handler), linked=linked[0])()
    with pytest.raises(EvaluationError, match="linked=True"):
        to_callable(parse(UNDER_TRY), {"try": library}, linked=linked[1])()


def test_without_the_option_a_unit_with_no_such_handler_is_passed():
    library = to_callable(parse(r"\f. %try f 0 %finally print 1"))()
    assert behaviour(to_callable(parse(UNDER_TRY), {"try": library})) == ("1\n", "99")


def test_one_stack_names_each_source():
    library = unit(r"let half x = 1 + 1 / x in half", "library.lam")
    with pytest.raises(EvaluationError) as failure:
        unit("2 * half 0", "main.lam", half=library)
    assert [(entry.source, *entry) for entry in source_stack(failure.value)] == [
        ("main.lam", "<program>", (1, 5)),
        ("library.lam", "half", (1, 20)),
    ]
    assert "at library.lam:1:20, in half" in failure.value.__notes__[0]


def test_a_fork_and_a_snapshot_hold_the_variables_of_every_unit():
    counter = unit(r"let n = 0 in \x. (n := n + #ask x; n)")
    step = to_resumable(parse("count 1; count 2"), {"count": counter}, linked=True)().resume(10)
    copies = step.fork(), pickle.loads(pickle.dumps(step)), step
    assert [each.resume(answer) for answer, each in enumerate(copies)] == [Done(10), Done(11), Done(12)]


def test_a_failure_of_a_users_primitive_in_another_unit_is_not_resumed_silently():
    compiler = Compiler()
    compiler.primitive("number", int, arity=1)
    library = compiler.to_callable(compiler.parse(r"\s. number s"), linked=True)()
    with pytest.raises(EvaluationError, match=NOT_RESUMABLE):
        unit('case f "a" of #error m k -> k 0 | v -> v', f=library)


def test_a_unit_that_nothing_refers_to_is_freed():
    function = unit(r"\x. x + 1")
    module = weakref.ref(function.module)
    assert unit("f 1", f=function) == 2
    del function
    gc.collect()
    assert module() is None
