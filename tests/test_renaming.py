"""Renaming bound variables changes no verdict and no result, in any pass. Nor does using one node in two places."""

import re
from functools import partial
from itertools import count

import pytest
from generators import OPTIONS, Programs, handwritten, mixed_programs, programs, randoms
from hypothesis import given
from hypothesis import strategies as st
from scheme_programs import HEADER, Program, plain
from schemes import transformed

from transforms import ir, metacircular, ml, monadic, onepass, plotkin
from transforms.direct import check_cps, direct_style, eliminate
from transforms.direct.scheme import direct_program
from transforms.ir.nodes import names
from transforms.specialize import specialize
from twolevel import Sequence, Term, TwoLevelError, parse, scheme, show
from twolevel.scope.binding import renamed
from twolevel.scope.rewriting import map_variables
from twolevel.term import children, rebuild
from twolevel.traversal import unshared


def with_names(term, name_for):
    numbers = count(1)
    return map_variables(term, lambda *_: (name_for(next(numbers)),) * 2, renamed)


def misleading(term, r):
    """The names are those that the passes give to their own variables."""
    return with_names(term, lambda number: f"{r.choice(['k', 'v', '_', 'j', 'x', 'c'])}{number}")


def with_sharing(term):
    """Equal subterms become one object, as in a term that a program builds."""
    seen = {}

    def visit(part):
        part = rebuild(part, [visit(child) for child in children(part)])
        return seen.setdefault(part, part)

    return visit(term)


def outcome(transform, term):
    """What it gives, up to names; or where it refuses."""
    try:
        result = transform(term)
    except TwoLevelError as error:
        return type(error), error.position
    if isinstance(result, ir.Program):
        numbers = {name: f"x{number}" for number, name in enumerate(names(result))}
        return re.sub(r"(?<=\s|\(|,)[\w']+", lambda word: numbers.get(word[0], word[0]), ir.to_text(result))
    return show(with_names(result, "x{}".format)) if isinstance(result, Term) else result


def meaning(transform, term):
    """A shared node has only one position."""
    found = outcome(transform, term)
    return found[0] if isinstance(found, tuple) else found


def assert_blind(transform, term, r):
    assert outcome(transform, misleading(term, r)) == outcome(transform, term)


PASSES = {
    "onepass": onepass.cps,
    "by name": partial(onepass.cps, strategy="name"),
    "selective": partial(onepass.cps, selective=True),
    "iterated": partial(onepass.cps, iterate=True),
    "plotkin": partial(plotkin.cps, reduce=True),
    "metacircular": metacircular.cps,
    "ml": ml.cps,
    "monadic": monadic.cps,
    "totality": partial(monadic.cps, strategy="totality"),
    "strictness": partial(monadic.cps, strategy="strictness", analyze=True),
    "specialize": specialize,
    "ir": partial(ir.to_ir, simplify=True),
}
sources = st.one_of(programs(4), programs(4, state=True), programs(4, levels=2, escapes=True), mixed_programs())


@pytest.mark.parametrize("name", PASSES)
@given(sources, randoms)
def test_a_transformation(name, term, r):
    assert_blind(PASSES[name], term, r)


@pytest.mark.parametrize("name", PASSES)
@given(sources)
def test_a_transformation_of_shared_nodes(name, term):
    twice = Sequence(term, term)
    assert meaning(PASSES[name], with_sharing(twice)) == meaning(PASSES[name], unshared(twice))


@given(randoms, sources, st.booleans())
def test_the_inverse_of_shared_nodes(r, source, selective):
    for term in parse(handwritten(r)), onepass.cps(source, selective=selective):
        assert meaning(direct_style, with_sharing(term)) == meaning(direct_style, term)


@given(sources, st.sampled_from([{}] * 8 + OPTIONS), st.booleans(), randoms)
def test_the_inverse_of_what_onepass_wrote(term, chosen, selective, r):
    assert_blind(partial(direct_style, **chosen), onepass.cps(term, **chosen, selective=selective), r)


@given(randoms)
def test_the_inverse_of_what_a_person_wrote(r):
    assert_blind(direct_style, parse(handwritten(r, helpers=r.random() < 0.5)), r)
    assert_blind(direct_style, parse(Programs(r).program(3)), r)


@given(programs(4), st.sampled_from(["value", "name", "totality"]), randoms)
def test_elimination(term, strategy, r):
    assert_blind(eliminate, monadic.cps(term, strategy=strategy), r)


@given(programs(4), randoms)
def test_the_check(term, r):
    assert check_cps(misleading(onepass.cps(term), r)) is None
    assert_blind(check_cps, term, r)


@pytest.mark.slow
@pytest.mark.parametrize("selective", [False, True])
def test_the_inverse_of_scheme(selective):
    """The names that onepass gives to continuations and to values change places, in its runtime too."""

    def swapped(text):
        return re.sub(r"(?<=[\s(])[kv](?=\d*[\s)])", lambda letter: "kv"[letter[0] == "k"], text)

    def shape(text):
        return re.sub(
            r"(?<=[\s(])(?:[kv_]|return)\d*(?=[\s)])", "x", " ".join(scheme.show(direct_program(text)).split())
        )

    for seed in range(12):
        text = transformed(HEADER + plain(Program(seed).text()), selective)
        assert shape(swapped(text)) == shape(text), f"seed {seed}"


@pytest.mark.parametrize("body", ["x", "(call/cc (lambda (c) (c x)))"])
@pytest.mark.parametrize("statement", ["(display (f 1))", "(f 1)", "(if (f 1) (f 2) (display 3))"])
def test_the_continuations_that_a_long_scheme_program_is_cut_into(body, statement):
    text = transformed(f"(define (f x) {body})" + statement * 45)
    renamed = text.replace("(rest", "(later").replace(" rest", " later")
    assert "(define (later1 " in renamed
    assert scheme.show(direct_program(renamed)) == scheme.show(direct_program(text))
    assert "later" not in scheme.show(direct_program(renamed))


def test_a_procedure_is_not_taken_for_such_a_continuation_by_its_name():
    text = "(define (rest x) (display 1))\n(rest 2)"
    assert scheme.show(direct_program(text)) == text
