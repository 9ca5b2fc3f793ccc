"""Every piece of the Scheme runtime goes through `onepass` and back."""

import re

import pytest
from helpers import cases
from schemes import transformed

from transforms.direct.scheme import direct_program
from twolevel import TransformError, scheme
from twolevel.scheme.prelude import host_definitions, prelude

PIECES = cases("runtime")
# A program that calls a procedure in CPS from another file, beside one of the host's.
FRAGMENT = "(import (rnrs)) (set! kept (lambda (x) x)) (display (twice (lambda (l) (list-sort < l)) '(2 1)))"


def there_and_back(text, selective, **options):
    warnings = []
    back = scheme.show(direct_program(transformed(text, selective, **options), warn=warnings.append))
    assert not warnings and not re.search("%entry|%export|%box", back)
    return back


@pytest.mark.slow
@pytest.mark.parametrize("selective", [False, True])
@pytest.mark.parametrize("case", PIECES, ids=lambda case: case["name"])
def test_a_piece_survives(case, selective, host):
    if host.name in case.get("hosts", [host.name]):
        assert host(there_and_back(case["program"], selective)) == case["prints"]


@pytest.mark.slow
@pytest.mark.parametrize("selective", [False, True])
def test_procedures_from_elsewhere_survive(selective, host):
    header, _, rest = there_and_back(FRAGMENT, selective, free="cps").partition("\n")
    assert host(f"{header} (define kept #f) (define (twice f x) (f (f x))) {rest} (display (kept 3))") == "(1 2)3"


def test_code_that_looks_into_several_values_is_refused():
    text = transformed(FRAGMENT + "(call-with-values (lambda () (values 1 2)) list)", free="cps")
    with pytest.raises(TransformError, match="several values") as raised:
        direct_program(f"{text}\n(define peek %values-tag)")
    assert raised.value.position == (text.count("\n") + 2, 14)


def test_the_pieces_are_the_whole_runtime():
    outputs = [transformed(case["program"]) for case in PIECES] + [transformed(FRAGMENT, free="cps")]
    defined = {name.strip("%1") for text in outputs for name in re.findall(r"^\(define \(?([^\s()]+)", text, re.M)}
    assert {name.partition("@")[0].strip("%1") for name in (*prelude().definitions, *host_definitions())} <= defined


@pytest.mark.parametrize(
    "text",
    [
        "(define (f k a b) (+ (k a) b)) (display (f - 1 2))",
        "(define (f a k) (+ (k a) 1)) (display (f 1 -))",
        "(define (second a b) b) (define (g x y) (second x y))",
        "(define (f a) a) (define (h p b) ((lambda (g) (p 2)) (lambda (x) b))) (display (h f 1))",
        "(define (my-map f l) (if (null? l) '() (cons (f (car l)) (my-map f (cdr l))))) (my-map (lambda (x) (- x)) '(1))",
    ],
)
def test_what_selective_cps_left_direct_comes_back_as_it_is(text):
    assert " ".join(there_and_back(text, selective=True).split()) == text


@pytest.mark.parametrize(
    "text",
    ["(define (say x) (display x) 0) (display (say 1))", "(define (f x) (shift c (c (c x)))) (display (reset (f 1)))"],
)
def test_what_onepass_wrote_with_no_runtime_is_recognized(text):
    assert text in re.sub(r"\bk\b", "c", " ".join(there_and_back(text, selective=False).split()))
