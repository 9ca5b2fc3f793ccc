"""Run what the manual shows."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def shell(command, folder):
    python = shlex.quote(sys.executable)
    preamble = f'python() {{ {python} "$@"; }}; twolevel() {{ python -m transforms "$@"; }}; exec 2>&1; '
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run(
        ["bash", "-c", preamble + command], cwd=folder, env=environment, stdout=subprocess.PIPE, encoding="utf-8"
    ).stdout


@pages_with("pycon")
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {"__name__": __name__}, page.name, None, 0
    )
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.slow
@pages_with("console")
def test_console_examples(page, tmp_path):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        command, _, expected = example.partition("\n")
        if "guile" in command and not shutil.which("guile"):
            pytest.skip("guile is not installed")
        assert shell(command, tmp_path) == expected, command


@pytest.mark.parametrize(
    "name", ["onepass", "plotkin", "ml", "fomega", "monadic", "direct", "direct.scheme", "python", "ir"]
)
def test_docstrings(name):
    outcome = doctest.testmod(importlib.import_module(f"transforms.{name}"))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [each.lower().replace(" ", "-") for each in headings], (path, anchor)


def test_the_papers_table_names_what_exists():
    references = re.findall(r"`([\w/.]+)::(\w+)`", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    assert references
    for path, name in references:
        folder = "" if path.startswith("twolevel/") else "tests/*/" if path.startswith("test_") else "transforms/"
        (file,) = ROOT.glob(folder + path)
        assert re.search(rf"(def|class|rec) {name}\b", file.read_text(encoding="utf-8")), (path, name)


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1] in (ROOT / ".ci" / "run").read_text(encoding="utf-8")


def test_every_public_name_has_a_docstring():
    modules = ["twolevel", "twolevel.scheme", "twolevel.types", "transforms"]
    modules += [f"transforms.{each.name}" for each in pkgutil.iter_modules([str(ROOT / "transforms")]) if each.ispkg]
    public = [
        getattr(each, name) for each in map(importlib.import_module, modules) for name in getattr(each, "__all__", ())
    ]
    classes = list(filter(inspect.isclass, public))
    methods = [member for each in classes for name, member in vars(each).items() if not name.startswith("_")]
    functions = list(filter(inspect.isfunction, public + methods))
    assert len(classes) > 50 and len(functions) > 100
    assert [each for each in classes if (each.__doc__ or each.__name__).partition("(")[0] == each.__name__] == []
    assert [each for each in functions if not each.__doc__] == []
