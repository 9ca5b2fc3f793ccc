"""What each release offered and stored, as recorded from it in `cases/released*.json`."""

import ast
import base64
import graphlib
import importlib
import importlib.util
import inspect
import json
import pickle
from functools import partial, reduce

import pytest
from helpers import ROOT
from language import behaviour

from transforms import ir
from transforms.cli.arguments import parser_for
from transforms.onepass import cps
from transforms.python import to_callable
from twolevel import Position, StackEntry, parse, scheme, show, walk


def recorded(name):
    return json.loads((ROOT / "tests" / "cases" / f"{name}.json").read_text(encoding="utf-8"))


RELEASES = {"ff8241e": recorded("released"), **{name: recorded(f"released-{name}") for name in ("a67ce88", "0849b28")}}
FIRST, SECOND, THIRD = RELEASES.values()
PAUSED = recorded("released-paused")
TERMS = [row for release in RELEASES.values() for row in release["terms"]]
NAMED_BY_PICKLES = {
    "twolevel.term": "_unflatten _Link _Nested",
    "twolevel.syntax": "Var StrictLet Unit Bind Total",
    "twolevel.type_syntax": "TypeVar TypedLam",
    "twolevel.datatypes": "Constructor Declaration Definition Projection",
    "twolevel.primitives": "Primitive _standard attempted",
    "twolevel.values": "make_list from_table attempt",
    "twolevel.errors": "Position FilePosition",
    "twolevel.stacks": "StackEntry",
    "twolevel.matching": "Declare Match",
    "twolevel.matching.patterns": "Arm Wildcard",
    "twolevel.scheme.nodes": "Program",
    "transforms.ir.nodes": "Program _operator",
    "transforms.python.pausing.forkable": "Forkable ForkableClass",
    "transforms.python.pausing.records": "SavedUnit NamedUnit State Adapted Snapshot blank_function blank_instance blank_class fill data",
    "transforms.python.pausing.builders": "as_tuple cons data method proxy empty_class view iterator extend assign assign_hash append set_state insert try_to_insert insert_again check_members",
    "transforms.python.loading": "load",
    "transforms.python.pausing.steps": "Done load",
}


@pytest.mark.parametrize(("name", "parameters"), [row for each in RELEASES.values() for row in each["names"].items()])
def test_names_and_signatures(name, parameters):
    module, path = name.split(":")
    found = reduce(getattr, path.split("."), importlib.import_module(module))
    now = list(inspect.signature(found).parameters.values()) if parameters else []
    for index, written in enumerate(parameters or ()):
        kind, _, rest = written.partition(" ")
        old, _, default = rest.partition("=")
        new = next(each for each in now if each.name == old)
        inferred = path == "direct_style" and new.default is None  # the old default is still tried first
        assert kind == "K" or now[index] is new
        assert not default or (new.default is not new.empty and default in ("...", repr(new.default))) or inferred
    known = {each[2:].partition("=")[0] for each in parameters or ()}
    assert all(each.default is not each.empty for each in now if each.name not in known)


@pytest.mark.parametrize(("module", "names"), NAMED_BY_PICKLES.items())
def test_what_pickles_name(module, names):
    assert set(names.split()) <= vars(importlib.import_module(module)).keys()


def test_a_stored_stack():
    assert pickle.loads(base64.b64decode(THIRD["stack"])) == (StackEntry("f", Position(1, 2)),)


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_commands_and_flags(release):
    for command, flags in release["flags"].items():
        assert importlib.util.find_spec(f"transforms.{command}")
        assert set(flags) <= {flag for action in parser_for(command)._actions for flag in action.option_strings}


@pytest.mark.parametrize("row", TERMS, ids=range(len(TERMS)))
def test_texts_pickles_and_outputs(row):
    stored, term = pickle.loads(base64.b64decode(row["pickle"])), parse(row["text"])
    assert stored == term == parse(row["shown"])
    assert [each.position for each in walk(stored)] == [each.position for each in walk(term)]
    assert show(term) == row["shown"]
    assert "cps" not in row or show(cps(term, **row["options"])) == row["cps"]


@pytest.mark.parametrize("row", SECOND["programs"], ids=range(len(SECOND["programs"])))
def test_stored_programs_of_the_ir(row):
    program = ir.from_json(row["json"])
    assert pickle.loads(base64.b64decode(row["pickle"])) == program == ir.from_json(ir.to_json(program))
    for action in (partial(ir.run, program), partial(ir.run, ir.simplify(program)), to_callable(program)):
        assert behaviour(action) == (row["printed"], row["result"])


@pytest.mark.parametrize("row", PAUSED, ids=range(len(PAUSED)))
def test_stored_paused_programs(row):
    step = pickle.loads(base64.b64decode(row["pickle"]))
    assert [step.operation, str(step.argument)] == row["at"]
    for copy in (step.fork(), pickle.loads(pickle.dumps(step)), step):
        assert str(copy.resume(5).value) == row["given 5"]


def test_a_stored_scheme_program(host):
    assert host(scheme.show(cps(pickle.loads(base64.b64decode(FIRST["scheme"]))))) == "(1)"


def imports_in(package):
    """For each module, all that it imports, even inside functions."""
    imports = {}
    for path in (ROOT / package).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = [alias.name for each in nodes if isinstance(each, ast.Import) for alias in each.names]
        for each in (each for each in nodes if isinstance(each, ast.ImportFrom)):
            names += each.module, *[f"{each.module}.{alias.name}" for alias in each.names]
        imports[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names
    return imports


def test_the_languages_import_in_one_direction():
    """A package's own `__init__` only gathers names, so it does not count."""
    imports = imports_in("twolevel")
    assert "twolevel.term" in graphlib.TopologicalSorter(imports).static_order()
    assert not any(name.startswith("transforms") for names in imports.values() for name in names)


def test_no_package_of_the_transformations_imports_one_that_imports_it():
    packages = {}
    for module, names in imports_in("transforms").items():
        own = module.split(".")[1]
        if not module.endswith(
            ("__main__", "ir.__init__", "python.__init__")
        ):  # they start the command or the pipeline
            packages.setdefault(own, set()).update(
                {n.split(".")[1] for n in names if n.startswith("transforms.")} - {own}
            )
    assert "onepass" in packages["ir"] and "ir" in graphlib.TopologicalSorter(packages).static_order()
