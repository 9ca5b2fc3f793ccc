"""A compiled program as Python code in a namespace of its own; and the form in which one is stored."""

import hashlib
import marshal
import pickle
from collections.abc import Mapping
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any, NamedTuple

from transforms import ir
from transforms.ir.graph.editing import Graph
from transforms.ir.graph.freezing import freeze, thaw
from transforms.ir.text import to_text
from transforms.python import hosts
from transforms.python.counting import Counting
from transforms.python.inlining import codes_in
from transforms.python.module import ModuleWriter
from transforms.python.names import Globals
from transforms.python.pausing.layout import Layout, layout_of
from transforms.python.pausing.records import PROTOCOL, SavedUnit
from transforms.python.plan import Plan
from transforms.python.storing import StoredProgram, read_program, stored
from transforms.settings import BACK_END_FIELDS, Settings
from twolevel.runtime.module import Module
from twolevel.runtime.script import LIBRARY

PROGRAMS_KEPT = 32
WORTH_CODE = 1500  # bytes of the IR. A smaller program compiles in a moment, and its code would triple its size


class Compiled(NamedTuple):
    """`names` has Python's name for each of the IR's that is needed later. `objects` are the code's other globals."""

    code: tuple[CodeType, ...]  # in pieces, since Python's compiler takes far more memory than its result
    names: dict[str, str]
    objects: dict[str, Any]
    layout: Layout | None  # if it may pause


def planned(graph: Graph) -> Plan:
    program = freeze(graph)
    settings = graph.settings
    if settings.counts:  # a linked unit may run under one that is preempted
        program = Counting(program, settings.linked or bool(settings.pause_every)).run(program, check=False)
    return Plan(graph, program)


def compiled(plan: Plan) -> Compiled:
    names = Globals(standalone=False)
    code = tuple([compile(piece, "<twolevel>", "exec") for piece in ModuleWriter(plan, names).pieces()])
    layout = layout_of(plan, names) if plan.may_pause else None
    needed = [name for name in names.identifiers if isinstance(name, str)] if layout else plan.main.function.free
    return Compiled(code, {name: names.name(name) for name in needed}, names.objects, layout)


class Unit:
    """`free` has the values of the program's free names."""

    def __init__(self, code: Compiled, source: ir.Program | SavedUnit, settings: Settings) -> None:
        self.compiled = code
        self.source = source
        self.settings = settings
        self.free: dict[str, Any] = {}
        self.binding_names: dict[int, str] = {}  # by the id of the value
        self.namespace: dict[str, Any] = {**LIBRARY, **code.objects, "UNIT": self}
        for piece in code.code:
            exec(piece, self.namespace)
        self.module: Module = self.namespace["MODULE"]

    def bind(self, free: Mapping[str, Any]) -> None:
        self.free = {name: value for name, value in free.items() if name in self.compiled.names}
        self.namespace |= {self.compiled.names[name]: value for name, value in self.free.items()}

    @property
    def layout(self) -> Layout:
        assert self.compiled.layout
        return self.compiled.layout

    @cached_property
    def variables(self) -> dict[str, str]:
        """By their names in Python."""
        return {python: name for name, python in self.compiled.names.items()}

    @cached_property
    def codes(self) -> dict[str, CodeType]:
        """Of each Python function, by its name."""
        return {code.co_name: code for piece in self.compiled.code for code in codes_in(piece)}

    @cached_property
    def program(self) -> ir.Program:
        source = self.source
        return read_program(source.program, source.hosts) if isinstance(source, SavedUnit) else source

    @cached_property
    def plan(self) -> Plan:
        """It is large, so it is made again in the rare case that needs it."""
        return Plan(thaw(self.program, self.settings), self.program)

    @cached_property
    def fingerprint(self) -> bytes:
        """The same for the same program, in any process."""
        constants = [hosts.description(value) for value in self.free.values()]
        text = repr([to_text(self.program), constants, self.settings.linked])
        return hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=12).digest()

    @cached_property
    def saved(self) -> SavedUnit:
        source = self.source
        program = StoredProgram(source.program, source.hosts) if isinstance(source, SavedUnit) else stored(source)
        options = {name: getattr(self.settings, name) for name in BACK_END_FIELDS}
        if len(program.data) < WORTH_CODE:
            return SavedUnit(program.data, program.hosts, self.free, options, b"", b"")
        code = _as_bytes(self.compiled, program.hosts)
        return SavedUnit(program.data, program.hosts, self.free, options, hosts.code_version(program.hosts), code)


def _as_bytes(code: Compiled, given: list[Any]) -> bytes:
    parts = marshal.dumps(code.code), code.names, hosts.references(code.objects, given), code.layout
    return pickle.dumps(parts, PROTOCOL)


@lru_cache(PROGRAMS_KEPT)
def _from_bytes(data: bytes) -> tuple[tuple[CodeType, ...], dict[str, str], dict[str, hosts.Reference], Layout | None]:
    """Nothing changes these parts, so all the snapshots of one program share them."""
    code, names, references, layout = pickle.loads(data)
    return marshal.loads(code), names, references, layout


@lru_cache(PROGRAMS_KEPT)
def _compiled_again(program: bytes, settings: Settings, version: bytes) -> list[bytes]:
    """A place for its code, so that many snapshots of one old program compile it once."""
    return []


def loaded(saved: SavedUnit) -> Unit:
    """Its code is used only if this process would compile the same."""
    settings = Settings(for_python=True, **saved.options)
    version = hosts.code_version(saved.hosts)
    kept = [saved.code] if saved.code_version == version else _compiled_again(saved.program, settings, version)
    if not kept:
        program = read_program(saved.program, saved.hosts)
        kept.append(_as_bytes(compiled(Plan(thaw(program, settings), program)), saved.hosts))
    code, names, references, layout = _from_bytes(kept[0])
    objects = hosts.resolved(references, saved.hosts)
    unit = Unit(Compiled(code, names, objects, layout), saved, settings)
    unit.bind(saved.free)
    unit.saved = saved if len(saved.program) < WORTH_CODE else saved._replace(code_version=version, code=kept[0])
    return unit
