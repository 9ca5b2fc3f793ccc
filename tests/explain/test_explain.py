import os
import re
import shutil
import subprocess

import pytest
from generators import pure_terms
from helpers import assert_alpha_equal
from hypothesis import given
from hypothesis import strategies as st

from transforms.explain import explain
from transforms.explain.panels import Unreduced
from transforms.onepass import cps
from transforms.onepass.driver import RULES, prepare
from transforms.onepass.options import Options
from transforms.plotkin.reduction import Reducer
from twolevel import LimitError, parse

HOSTILE = parse(r'`</script>\\end` "<img src=x> & $%#_^~{} \\input{x} é"')


@given(pure_terms(), st.sampled_from(["value", "name"]))
def test_reducing_the_static_part_gives_the_one_pass_result(term, strategy):
    unreduced, resolved = prepare(term, RULES[strategy], Options(strategy, context="dynamic"), Unreduced)
    reduced = Reducer(unreduced.names, unreduced.static, (), {}).reduce(unreduced.transform(resolved))
    assert_alpha_equal(reduced, cps(term, strategy=strategy, context="dynamic"))


def test_text():
    text = explain(parse("f x"))
    assert "2 administrative redexes, which take 4 steps" in text
    assert r"\k. (\*k1. k1 f) (\v. (\*k2. k2 x) (\v1. v v1 k))" in text
    assert r"(\^c. c @^ f)" in text
    assert text.endswith(r"\k. f x k")
    assert re.sub("\x1b.*?m", "", explain(parse("f x"), colour=True)) == text != explain(parse("f x"), colour=True)


def test_a_users_text_stays_text():
    page = explain(HOSTILE, format="html")
    assert "<img" not in page
    assert page.count("</script>") == 1
    commands = set(re.findall(r"\\([a-z]+)", explain(HOSTILE, format="latex")))
    assert commands <= {
        "paragraph",
        "begin",
        "end",
        "ttfamily",
        "mbox",
        "lambda",
        "ast",
        "overline",
        "underline",
        "symbol",
    }
    assert not set("%#&_") & set(explain(HOSTILE, format="latex"))


def test_a_large_term_is_refused():
    with pytest.raises(LimitError, match="limit for explain is 500"):
        explain(parse("1" + " + 1" * 250))


@pytest.mark.slow
def test_pointing_at_the_source_lights_up_what_it_became(tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not browser:
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)("Chromium is not installed")
    probe = """<script>
      [...document.querySelectorAll("[data-size]")].find(span => span.textContent == "g x")
        .dispatchEvent(new MouseEvent("mouseover", {bubbles: true}));
      const leaves = [...document.querySelectorAll("section:last-child .lit")].filter(span => !span.children.length);
      document.title = leaves.map(span => span.textContent).join(" ");
    </script></body>"""
    page = tmp_path / "page.html"
    page.write_text(explain(parse("f (g x)"), format="html").replace("</body>", probe), encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        browser,
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ]
    assert "<title>g x v</title>" in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
